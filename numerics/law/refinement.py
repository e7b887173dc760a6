"""The numbers of a law, each with the error that two solutions of different accuracy show."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.law.distribution import ORDERS, Distribution, ProbabilityLaw, hill_limit
from qhawkes.numerics.law.mixture import Mixture
from qhawkes.numerics.law.returns import log_amplitude_gain, size_of_return

# Tuned on the exact moments. The finer solution is as a rule far better than the difference, but not where the two
# happen to agree, hence a margin and a floor.
_MARGIN = 3.0
# Chosen: the two solutions cross here and there, so they are also compared at these multiples of a probability.
_NEARBY = np.array([0.4, 0.7, 1.3, 1.7])
_TINY = 1e-300
_ROUNDING = 1e-15  # derived: the error of log(X / u), whose mean is tiny next to an upper end
_DEPTHS = 10.0 ** -np.array([*range(1, 17), 20, 30, 50, 100, 200, 300])
# Chosen: a probability is resolved if the two solutions agree this well on it, or on the level that has it.
_AGREEMENT, _POWER_AGREEMENT, _SAME_LEVEL = 1e-2, 1e-4, 1e-5
_SAME_EXPONENT = 1e-6  # chosen: a moment this close below the exponent, relatively, is taken to be at it


@dataclass(frozen=True, eq=False)
class LawWithTail:
    """A law, and its tail: P(X > v) ~ exp(`log_amplitude`) v^(-`exponent`)."""

    law: Mixture
    exponent: float
    log_amplitude: float = math.nan
    cuts: tuple[float, float] = (0.0, 0.0)  # the probabilities, below and above, at which a light tail was cut off

    def of_returns(self, factor: float, tolerance: float) -> LawWithTail:
        """Return the same for the size of a return whose variance is `factor` times X."""
        law = size_of_return(self.law, factor, is_heavy=math.isfinite(self.exponent), tolerance=tolerance)
        cuts = (0.0 if self.law.support[0] > 0 else self.cuts[0], self.cuts[1])
        if not math.isfinite(self.exponent):
            return LawWithTail(law, self.exponent, cuts=cuts)
        return LawWithTail(law, 2 * self.exponent, self.log_amplitude + log_amplitude_gain(self.exponent, factor), cuts)

    def moments(self) -> Array:
        """Return E[X^k] for each of `ORDERS`."""
        found = np.array([self.law.expect(partial(_power, int(order))) for order in ORDERS])
        diverges = self.exponent * (1 - _SAME_EXPONENT) <= ORDERS
        two_sided = (self.law.support[0] == -math.inf) & (ORDERS % 2 == 1)
        return np.where(diverges & np.isfinite(found), np.where(two_sided, np.nan, np.inf), found)


def _power(order: int, value: Array) -> Array:
    return value**order


@dataclass(frozen=True, eq=False)
class ErrorByRefinement:
    """Two solutions. No relative error is put below `floor`, and the tails are `resolved` only so far."""

    fine: Mixture
    coarse: Mixture
    floor: float
    resolved: tuple[float, float]

    def error(self, value: Array, *, of_density: bool) -> Array:
        """Return the error of the density at each value, or that of the probability on either side of it."""
        found, is_high = np.zeros(value.shape), self.fine.tail(value, upper=True) < 0.5
        inside = (self.fine.support[0] < value) & (value < self.fine.support[1])
        for upper in (False, True):
            if (chosen := inside & (is_high == upper)).any():
                found[chosen] = self._in_tail(value[chosen], upper=upper, of_density=of_density)
        return found

    def _in_tail(self, value: Array, *, upper: bool, of_density: bool) -> Array:
        def of(law: Mixture, points: Array) -> Array:
            return law.pdf(points) if of_density else law.tail(points, upper=upper)

        share, least = np.maximum(self.fine.tail(value, upper=upper), _TINY), self.resolved[upper]
        points = np.vstack([value, self.fine.quantile(_NEARBY[:, None] * share, upper=upper)])
        # Differences of the densities may cancel in a probability by chance, so both are compared.
        new, old = (np.vstack([of(law, points), law.pdf(points)]) for law in (self.fine, self.coarse))
        with np.errstate(all="ignore"):
            change = np.where(new > 0, np.abs(old / new - 1), 0).max(axis=0)
            # This turns an error of the level into one of the share.
            steepness = np.abs(value) * self.fine.pdf(value) / share
            error = new[0] * (_MARGIN * change + self.floor * (1 - np.log(share) + steepness))
        # Past what is resolved, all that is known is that the tail is smaller than where it was last seen.
        last = of(self.fine, self.fine.quantile(np.array([least]), upper=upper))
        return np.where(share < least, np.maximum(last, new[0]), error)


def _resolved(fine: LawWithTail, coarse: LawWithTail, *, upper: bool) -> float:
    """The smallest probability down to which the two laws agree, in it or in the level that has it."""
    levels, others = (each.law.quantile(_DEPTHS, upper=upper) for each in (fine, coarse))
    allowed = _POWER_AGREEMENT if upper and math.isfinite(fine.exponent) else _AGREEMENT
    agree = np.abs(coarse.law.tail(levels, upper=upper) / _DEPTHS - 1) < allowed
    agree |= np.isfinite(levels) & np.isclose(levels, others, rtol=_SAME_LEVEL, atol=0)
    count = int(np.cumprod(agree & (fine.cuts[upper] <= _DEPTHS)).sum())
    return float(_DEPTHS[count - 1]) if count else 0.5


def compared(name: str, fine: LawWithTail, coarse: LawWithTail, top: tuple[float, ...], floor: float) -> Distribution:
    """Return the finer solution with its errors. No relative error is put below `floor`."""

    def error(new: Array, old: Array, size: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(new) & (new == old), 0, _MARGIN * np.abs(new - old) + floor * np.abs(size))

    pair = (fine, coarse)
    levels, old_levels = (each.law.quantile(np.array(top), upper=True) for each in pair)
    hill, old_hill = (np.array([hill_limit(each.law, share) for share in top]) for each in pair)
    moments, old_moments = (each.moments() for each in pair)
    exponent_error = float(error(*np.array([fine.exponent, coarse.exponent, fine.exponent])))
    # A level or an odd moment may be zero, so its error is measured against the width of the law too.
    width = _spread(fine.law)
    level_errors = error(levels, old_levels, (np.abs(levels) + width) * max(1, 1 / fine.exponent))
    hill[levels <= level_errors] = math.nan
    with np.errstate(all="ignore"):
        amplitude = float(np.exp(fine.log_amplitude))
        # A moment just below the exponent is that much more sensitive.
        nearness = np.nan_to_num(np.abs(fine.exponent / (fine.exponent - ORDERS)), nan=1.0, posinf=1.0)
        moment_sizes = (np.abs(moments) + (ORDERS * width) ** ORDERS) * ORDERS * nearness
    log_amplitude_error = error(*np.array([fine.log_amplitude, coarse.log_amplitude, 1 + abs(fine.exponent)]))
    resolved = _resolved(fine, coarse, upper=False), _resolved(fine, coarse, upper=True)
    found = Distribution(
        name=name,
        top=top,
        quantiles=tuple(levels.tolist()),
        quantile_errors=tuple(level_errors.tolist()),
        hill=tuple(hill.tolist()),
        hill_errors=tuple(
            (error(hill, old_hill, hill * (1 + np.minimum(hill, 100) / 10)) + _ROUNDING * hill**2).tolist()
        ),
        exponent=fine.exponent,
        exponent_error=exponent_error,
        amplitude=amplitude,
        amplitude_error=amplitude * float(log_amplitude_error),
        moments=tuple(moments.tolist()),
        moment_errors=tuple(error(moments, old_moments, moment_sizes).tolist()),
        resolved=resolved,
        _law=fine.law,
        _accuracy=ErrorByRefinement(fine.law, coarse.law, floor, resolved),
    )
    return withheld(found, (np.array(top) < resolved[1]) | (1 - np.array(top) < resolved[0]))


def withheld(found: Distribution, rows: Mask) -> Distribution:
    """Return the law with some of its top fractions marked as not resolved."""
    columns = ("quantiles", "quantile_errors", "hill", "hill_errors")
    kept: dict[str, Any] = {name: tuple(np.where(rows, np.nan, getattr(found, name)).tolist()) for name in columns}
    return replace(found, **kept)


def _spread(law: ProbabilityLaw) -> float:
    """Return the distance between the quartiles, or 0 for a law that is never negative."""
    return float(np.ptp(law.quantile(np.array([0.25, 0.75]), upper=False))) if law.support[0] < 0 else 0.0


def relative_errors(found: Distribution) -> Array:
    """Return the larger relative error, of the level and of Hill's exponent, at each top fraction.

    It is infinite where the fraction is not resolved.
    """
    width = _spread(found._law)
    levels, hill = np.array(found.quantiles), np.array(found.hill)
    with np.errstate(all="ignore"):
        of_hill = np.where((levels > width) & (found.support()[1] == math.inf), found.hill_errors / hill, 0)
        return np.where(np.isnan(levels), np.inf, np.fmax(found.quantile_errors / (np.abs(levels) + width), of_hill))
