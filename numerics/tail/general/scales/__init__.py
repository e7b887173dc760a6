"""The root of Lambda for kernels with terms at many time scales, and a heavy tail.

With a long memory, a burst of activity can lie dormant in the slow terms, and flare up again much later. No one size V
describes both kinds of state. But there is a natural size for each time scale: the intensity that the state holds in
store over that time. The eigenfunction is nearly a sum of their powers V_i^q, and what is left is a low polynomial in
their ratios. The number of unknowns grows with the number of scales, and not with that of the variables.

`horizon` gives a power law its terms, and `stores` holds the sizes. `cascade` draws states of every scale, `galerkin`
solves the equation on them once, and `series` does so ever more finely.
"""
