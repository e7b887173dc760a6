"""A value and its error, from a series of ever finer solutions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

from qhawkes.numerics.tail.tuning import REFINEMENT

if TYPE_CHECKING:
    from qhawkes.numerics.tail.sphere.directions import Sphere


class Eigenvectors(Protocol):
    """The right and left eigenvectors of one discretisation at a root."""

    def root_shift(self, sphere: Sphere) -> float:
        """Return how far the root moves, to first order, under the slightly different motion of another sphere.

        With the eigenvectors g and pi, that is -<pi, dL g> / <pi, (dL / dq) g>.
        """


@dataclass(frozen=True, kw_only=True)
class Eigenpair:
    """A solution: the `power` q and the `rate` ell = Lambda / q, of which one was unknown.

    Attributes
    ----------
    negative_share : float
        The share of the sum of |g| that comes from where g is negative. It is 1 if Newton's method did not settle.
    noise : float
        The size of the error in g, by its residual, as a share of the mean of |g|.
    residual, speed : float
        The typical size of the equation's residual over g, and of its terms. Both are rates.
    sensitivity : float
        The change in the unknown for a unit change in ell.
    amplification : float
        The unknown is a weighted sum over the points. This is the sum of the weights' sizes over their sum: near 1 if
        they are a probability, as the exact ones are, and large once the polynomials outrun the points.
    unsettled : float
        The size of the step that Newton's method would take next in the unknown.
    vectors : Eigenvectors or None
        They are kept for derivatives, and as the first guess for a nearby model.
    """

    power: float
    rate: float
    negative_share: float
    noise: float
    residual: float
    speed: float
    sensitivity: float
    amplification: float
    unsettled: float
    vectors: Eigenvectors | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Estimate:
    """A number with its error, which is an estimate with a margin, and any `series` of solutions that gave it."""

    value: float
    error: float
    series: tuple[Eigenpair, ...] = field(default=(), compare=False, repr=False)

    @property
    def has_failed(self) -> bool:
        """Whether there is no number at all."""
        return math.isnan(self.value)

    def times(self, factor: float) -> Estimate:
        """Return the number in another unit."""
        return replace(self, value=float(self.value * factor), error=float(self.error * abs(factor)))

    def is_within(self, share: float, least_unit: float = 0.0) -> bool:
        """Whether the error is at most a share of the number, or of another unit if that is larger."""
        return self.error <= share * max(abs(self.value), least_unit)


FAILED = Estimate(math.nan, math.inf)


def agreed(*estimates: Estimate) -> Estimate:
    """Return the estimate with the least error. If another contradicts it, the error grows to span them both."""
    best = min(estimates, key=lambda each: each.error)
    gaps = [gap + each.error for each in estimates if (gap := abs(each.value - best.value)) > each.error + best.error]
    return replace(best, error=max([best.error, *gaps]))


def highest(estimates: Sequence[Estimate]) -> Estimate:
    """Return the highest of some numbers. Its error reaches as far up as that of any other does."""
    top = max(estimates, key=lambda each: each.value)
    if math.isinf(top.value):
        return top
    return Estimate(top.value, max(top.error, *(each.value + each.error - top.value for each in estimates)))


def refined(solutions: Iterable[Eigenpair], tolerance: float, *, for_power: bool, least_unit: float = 0.0) -> Estimate:
    """Return the power, or else the rate, with the least error, or `FAILED`. Stop once it is within the tolerance.

    A rate may be zero, so its error is held against `least_unit` too.
    """
    best = FAILED
    pairs: list[Eigenpair] = []
    for pair in solutions:
        pairs.append(pair)
        if len(pairs) < 3:
            continue
        oldest, older, value = (each.power if for_power else each.rate for each in pairs[-3:])
        # Two refinements can agree by chance. So the change before the last counts too, as far as the residual has
        # not fallen since, and so does the residual itself.
        fall = min(1.0, pair.residual / (pairs[-2].residual + 1e-300))
        change = max(abs(value - older), abs(older - oldest) * fall)
        floor = pair.unsettled + REFINEMENT.rounding * (pair.speed * pair.sensitivity + abs(value))
        error = (
            REFINEMENT.safety * change
            + REFINEMENT.residual_share * pair.residual * pair.sensitivity * pair.amplification
            + floor
        )
        # A finer solution outside the interval of a coarser one shows that interval to be too narrow.
        if error < best.error or abs(value - best.value) > best.error:
            best = Estimate(value, error, tuple(pairs))
        if Estimate(value, error).is_within(tolerance, least_unit) or error <= 4 * floor:  # or little but rounding
            break
    return best if best.is_within(REFINEMENT.useless, least_unit) else FAILED
