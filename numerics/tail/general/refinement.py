"""A value and its error, from a series of ever finer solutions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from qhawkes.numerics.tail.general.collocation import Eigenpair

# Tuned on models whose exponent is known, so that the error covers the true one with room to spare.
SAFETY = 3.0
_RESIDUAL_SHARE = 0.02  # of the typical residual, which mostly cancels in the eigenvalue
_ROUNDING = 2e-14  # of the typical rate
_USELESS = 0.05  # A relative error above this says nothing about convergence.
_PAST_THE_BEST = 10  # the growth of the error at which refinement stops


@dataclass(frozen=True)
class Refined:
    """A number with its error, which is an estimate with a margin."""

    value: float
    error: float

    def times(self, factor: float) -> Refined:
        """Return the number in another unit."""
        return Refined(float(self.value * factor), float(self.error * abs(factor)))

    def is_within(self, share: float, least_unit: float = 0.0) -> bool:
        """Whether the error is at most a share of the number, or of another unit if that is larger."""
        return self.error <= share * max(abs(self.value), least_unit)


FAILED = Refined(math.nan, math.inf)


def refined_power(solutions: Iterable[Eigenpair], tolerance: float) -> Refined:
    """Return the power with the least error, or `FAILED`. No more solutions are drawn once it is within tolerance."""
    return _refined(solutions, lambda pair: pair.power, tolerance, 0.0)


def refined_rate(solutions: Iterable[Eigenpair], tolerance: float, slowest: float) -> Refined:
    """Return the rate likewise. It may be zero, so its error is held against the model's `slowest` rate too."""
    return _refined(solutions, lambda pair: pair.rate, tolerance, slowest)


def _refined(
    solutions: Iterable[Eigenpair], unknown: Callable[[Eigenpair], float], tolerance: float, least_unit: float
) -> Refined:
    best = FAILED
    pairs: list[Eigenpair] = []
    for pair in solutions:
        pairs.append(pair)
        if len(pairs) < 3:
            continue
        oldest, older, value = map(unknown, pairs[-3:])
        # Two refinements can agree by chance. So the change before the last counts too, as far as the residual has
        # not fallen since, and so does the residual itself.
        fall = min(1.0, pair.residual / (pairs[-2].residual + 1e-300))
        change = max(abs(value - older), abs(older - oldest) * fall)
        floor = pair.unsettled + _ROUNDING * (pair.speed * pair.sensitivity + abs(value))
        error = SAFETY * change + _RESIDUAL_SHARE * pair.residual * pair.sensitivity * pair.amplification + floor
        # A finer solution outside the interval of a coarser one shows that interval to be too narrow.
        if error < best.error or abs(value - best.value) > best.error:
            best = Refined(value, error)
        if Refined(value, error).is_within(tolerance, least_unit) or error <= 4 * floor:
            break
        # Past the best, the polynomials fit the points in more ways than one, and further ones only add noise.
        if error > _PAST_THE_BEST * best.error:
            break
    return best if best.is_within(_USELESS, least_unit) else FAILED
