"""The tail of the stationary law, from the generator. For any model there are two entries.

`large_states` finds the terms that lead, by `scaling`. `angles` and `splitting` prepare those for the solvers.

`argument` runs the exact tests: `one_variable`, `traps`, `lamperti` and `light`, and then the conditions of a power
tail. These are in `kesten`, with variants in `linear_control` and `garch`.

`equations`, `adjoint` and `limits` are about ZHawkes alone.
"""
