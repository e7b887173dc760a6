"""The four limit formulas for a*, evaluated at given parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qhawkes.numerics.common.values import Number
from qhawkes.numerics.generated import limits
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes.results import LARGEST, SMALLEST, exact_point


@dataclass(frozen=True)
class Limit:
    """What one limit formula gives: an approximation, whose error is its distance from `tail_exponent`.

    `printed_a_star` is the value of the paper's formula for the same limit.
    """

    name: str
    a_star: float
    mu: float
    printed_a_star: float


def _largest_root(polynomial: Sequence[float]) -> float:
    return float(max(np.roots(polynomial).real))


def tail_limits(*, hawkes_norm: Number, zumbach_norm: Number, chi: Number) -> tuple[Limit, ...]:
    """Return the limit formulas that can be evaluated here, however far the parameters are from each limit.

    They are "chi -> 0" (to first order), "chi -> inf" (for n_Z < 1/3 and n_H + n_Z < 1), "n_H -> 0" (for n_Z < 1) and
    "n_Z -> 0". All need 0 < n_H < 1 and a positive, finite n_Z and chi. One that gives a negative a* is left out.

    Examples
    --------
    >>> last = tail_limits(hawkes_norm=0.8, zumbach_norm=0.001, chi=1)[-1]
    >>> last.name, round(last.a_star, 5), round(last.printed_a_star, 3)
    ('n_Z -> 0', 0.90983, 0.811)
    """
    model = n_h, n_z, ratio = exact_point(hawkes_norm, zumbach_norm, chi)
    if n_h >= 1 or not SMALLEST <= min(model) <= max(model) <= LARGEST:
        return ()
    zeroth, first, _ = limits.fast_hawkes(*model)
    pairs = {"chi -> 0": (zeroth + ratio * first, limits.printed_fast_hawkes(*model))}
    if n_z < Fraction(1, 3) and n_h + n_z < 1:
        pairs["chi -> inf"] = limits.slow_hawkes(*model), limits.printed_slow_hawkes(*model)
    if n_z < 1:
        pairs["n_H -> 0"] = limits.weak_hawkes(*model), limits.printed_weak_hawkes(*model)
    growth = _largest_root([float(entry) for entry in limits.weak_zumbach_condition(*model)])
    if growth > 0:
        printed = _largest_root([float(entry) for entry in limits.printed_weak_zumbach_condition(*model)])
        pairs["n_Z -> 0"] = 1 / limits.weak_zumbach(Fraction(growth), *model) - 1, printed
    return tuple(
        Limit(name, float(ours), float(generated.exponent(ours, *model)), float(printed))
        for name, (ours, printed) in pairs.items()
        if 0 <= ours < math.inf
    )
