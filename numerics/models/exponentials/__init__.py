"""Every way to write a kernel as a sum of exponentials. Each keeps what its users need.

`up_to_horizon` keeps a power law's values, with as few terms as it can, and `memories` does so for the kernel of any
variable. `common_rates` keeps the transforms of several power laws on one grid of rates. They apply the trapezoid rule
to the power law's mixture of exponentials. `krylov` shortens a long sum, and keeps its Laplace transform at a few
rates. `pade` does the same from the transform alone. `mixture` keeps the integral of a square, over all lags.
"""
