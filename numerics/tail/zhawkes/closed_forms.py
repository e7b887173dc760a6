"""The edges of the parameter space, where mu needs no solver."""

import math
from fractions import Fraction

from qhawkes.numerics.common.values import Number
from qhawkes.numerics.generated import limits
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes.results import Solution
from qhawkes.theory.errors import NotStationaryError


def closed_form(n_h: Fraction, n_z: Fraction, chi: Number) -> Solution | None:
    """Return mu exactly if a parameter is zero or infinite, and otherwise None."""
    if n_h and n_z and 0 < chi < math.inf:
        return None
    if n_h >= 1:
        raise NotStationaryError(
            f"not stationary: at n_H = {float(n_h):g} the Hawkes feedback alone explodes; lower it"
        )
    if n_z == 0:
        return Solution(math.inf, 0.0, "closed form")
    if n_h == 0:
        return Solution(generated.exponent(Fraction(0), n_h, n_z, chi), 0.0, "closed form")
    if chi == 0:
        return Solution(generated.exponent(limits.fast_hawkes(n_h, n_z, chi)[0], n_h, n_z, chi), 0.0, "limit chi -> 0")
    # With chi infinite, h sees only the mean of y, and grows at a rate with the sign of n_H + n_Z - 1.
    if n_h + n_z > 1:
        raise NotStationaryError("not stationary: with chi infinite, h explodes when n_H + n_Z > 1; lower the norms")
    mu = Fraction(1) if n_h + n_z == 1 else generated.exponent(Fraction(0), n_h, n_z, chi)
    return Solution(mu, 0.0, "limit chi -> inf")
