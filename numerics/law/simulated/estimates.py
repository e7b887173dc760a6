"""The numbers of a simulated law. Each error is a standard error, joined with an allowance for the known biases."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.distribution import ORDERS, UNKNOWN, Distribution, Estimate, hill_limit
from qhawkes.numerics.law.simulated.cells import CellLaw
from qhawkes.numerics.simulation.splitting.histograms import Histogram, Histograms

# All chosen.
_NOISE_OF_CHANGE = 3.0  # errors: the earlier block is short, so a change has 2.2 times the noise of a value
_LEFT_OF_CHANGE = 0.5  # as when the start is forgotten in half the length of the later block
_SURELY = 4.0  # errors
_ROUNDING = 1e-11  # relative, of an atom's place after many jumps
_LARGEST_ERROR = 0.5  # relative, of an amplitude that is given
_NEAR_POWER = 0.1  # the amplitude is read only where Hill's exponent is this close to mu
_ABOVE_RESOLVED = 100.0  # the far tail is extrapolated from the resolved probability, and from this multiple of it
_SLOWEST_DECAY = 0.05  # of a moment's integrand with the depth. If it falls more slowly, the moment is not known
_BESIDE = 2.0  # the factor on the odds of a level, at which its neighbours lie


@dataclass(frozen=True, eq=False)
class EnsembleLaw:
    """The histograms of independent ensembles, and the least probabilities that they resolve, below and above.

    It `is_rough` if the bias falls more slowly than the step.
    """

    histograms: Histograms
    resolved: tuple[float, float]
    is_rough: bool = False

    @cached_property
    def at_no_step(self) -> Histogram:
        """The histogram whose log odds are extrapolated to a step of zero."""
        fine = self.histograms.pooled()
        with np.errstate(all="ignore"):
            odds = self.histograms.estimate(_log_odds).value
            odds = np.where(np.isfinite(odds), odds, _log_odds(fine))
            # In the unresolved ends the extrapolation is noise, so it is made monotonic from the median outwards.
            middle = int(np.abs(odds).argmin())
            odds[middle:], odds[middle::-1] = (
                np.maximum.accumulate(odds[middle:]),
                np.minimum.accumulate(odds[middle::-1]),
            )
            below, above = (
                1 / (1 + np.exp(sign * np.concatenate([[-math.inf], odds, [math.inf]]))) for sign in (-1, 1)
            )
            mass = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
            return Histogram(fine.edges, fine.sums * np.where(fine.mass > 0, mass / fine.mass, 0)[:, None])

    @cached_property
    def law(self) -> CellLaw:
        """The law that is reported."""
        return CellLaw(self.at_no_step)

    def mirrored(self) -> EnsembleLaw:
        """Return the law of minus the quantity."""
        return replace(self, histograms=self.histograms.mirrored(), resolved=self.resolved[::-1])

    def estimate(self, statistic: Callable[[Histogram], ArrayLike]) -> tuple[Array, Array]:
        """Return a statistic of the reported law, with the scatter of the ensembles and two biases.

        One is that of the step. The other is what is left of the start: a share of the change since the earlier block.
        """
        histograms = self.histograms
        measured = histograms.estimate(statistic)
        with np.errstate(all="ignore"):
            error = np.hypot(measured.standard_error, measured.bias)
            if histograms.earlier is not None:
                pair = (histograms, replace(histograms, sums=histograms.earlier))
                change = np.abs(np.subtract(*(np.asarray(statistic(each.pooled())) for each in pair)))
                error = np.hypot(error, _LEFT_OF_CHANGE * np.fmax(change - _NOISE_OF_CHANGE * error, 0))
            return np.asarray(statistic(self.at_no_step), dtype=float), error

    def _estimate_at(self, statistic: Callable[[Array, Histogram], ArrayLike], shares: Array) -> tuple[Array, Array]:
        """Return `estimate` for a statistic at some top fractions. If rough, its bias is at least its neighbours' mean.

        The laws at two steps cross at some level, where they show no bias. But that level moves on as the step falls.
        """
        values, errors = self.estimate(partial(statistic, shares))
        if not self.is_rough:
            return values, errors
        beside = (shares * odds / (1 - shares + shares * odds) for odds in (1 / _BESIDE, _BESIDE))
        lower, upper = (self.histograms.estimate(partial(statistic, other)).bias for other in beside)
        lower, upper = (np.where(np.isfinite(a), a, b) for a, b in ((lower, upper), (upper, lower)))
        return values, np.maximum(errors, np.nan_to_num((lower + upper) / 2, posinf=0))

    def error(self, value: Array, *, of_density: bool) -> Array:
        """Return the error of the density at each value, or that of the probability on either side of it.

        Past what is resolved, it is the size of what was last resolved.
        """
        own = self.law.tail(value, upper=True)
        is_high = own < 0.5

        def statistic(shares: Array, histogram: Histogram) -> Array:
            law, at = CellLaw(histogram), value if shares is own else self.law.quantile(shares, upper=True)
            return law.pdf(at) if of_density else np.where(is_high, *(law.tail(at, upper=u) for u in (True, False)))

        cell = self.law.cell_of(value)
        shape = self.law.pdf(value) * np.abs(self.law.tilt[cell] / 6 if of_density else self.law.offset[cell])
        error = np.hypot(self._estimate_at(statistic, own)[1], shape)
        for upper in (False, True):
            last = self.law.quantile(np.array([self.resolved[upper]]), upper=upper)
            size = self.law.pdf(last) if of_density else self.resolved[upper]
            error = np.where(value > last if upper else value < last, np.fmax(size, error), error)
        return error

    def _scatter(self, value: Array) -> Array:
        return self.estimate(lambda histogram: CellLaw(histogram).tail(value, upper=True))[1]

    def is_resolved(self, shares: Array) -> np.ndarray:
        """Whether each of some top fractions is resolved."""
        return (shares >= self.resolved[1]) & (1 - shares >= self.resolved[0])

    def levels(self, shares: Array) -> tuple[Array, Array]:
        """Return the levels that are exceeded with some probabilities. The values in a cell may lie on a lattice.

        At an atom the jackknife sees no scatter, so the error of the probability is mapped to the level (Woodruff).
        """
        levels, errors = self._estimate_at(lambda at, histogram: CellLaw(histogram).quantile(at, upper=True), shares)
        cells = self.law.cell_of(levels)
        errors, is_atom = np.hypot(errors, self.law.offset[cells]), self.law.width[cells] == 0
        if is_atom.any():
            near = _ROUNDING * (np.abs(levels) + np.ptp(self.law.quantile(np.array([0.1, 0.9]), upper=True)))
            beside = (
                self.law.quantile(shares - sign * _SURELY * self._scatter(levels + sign * near), upper=True)
                for sign in (-1, 1)
            )
            gaps = np.max([np.abs(other - levels) for other in beside], axis=0)
            errors = np.where(is_atom, np.where(gaps > near, gaps / _SURELY, 0), errors)
            levels = np.where(is_atom, [float(f"{level:.12g}") for level in levels * (np.abs(levels) > near)], levels)
        return _kept(self.is_resolved(shares), levels, errors)

    def hill(self, shares: Array) -> tuple[Array, Array]:
        """Return Hill's exponent on some top fractions."""
        levels, errors = self.levels(shares)

        def statistic(at: Array, histogram: Histogram) -> list[float]:
            return list(map(partial(hill_limit, CellLaw(histogram)), at))

        return _kept(levels > _SURELY * errors, *self._estimate_at(statistic, shares))

    def unseen(self, order: int, *, upper: bool) -> float:
        """Return how much of E[|X|^order] may lie beyond what is resolved on one side. It is NaN if that has no bound.

        With the level u(p) at the probability p, it is the integral of p |u|^order over the depth -log p. That
        integrand is continued at the rate at which it was last seen to fall.
        """
        shares = np.minimum(self.resolved[upper] * np.array([1, _ABOVE_RESOLVED]), 0.5)
        levels = self.law.quantile(shares, upper=upper)
        if (levels[0] <= 0) if upper else (levels[0] >= 0):  # this side runs towards zero
            return 0.0
        last, before = shares * np.abs(levels) ** order
        with np.errstate(all="ignore"):
            decay = np.log(before / last) / np.log(shares[1] / shares[0])
        # A level that was zero, as in a queue, gives no rate. The end of the law is then an atom, or it is not known.
        decay = 1.0 if before == 0 and self.law.width[-1 if upper else 0] == 0 else decay
        return float(last / min(decay, 1)) if decay > _SLOWEST_DECAY else math.nan

    def moments(self, exponent: Estimate, exponent_of_size: Estimate) -> tuple[Array, Array]:
        """Return E[X^k] for each of `ORDERS`, given the tail exponents of X and of |X|."""
        values, errors = self.estimate(lambda histogram: histogram.sums[:, 1:].sum(axis=0))
        errors = np.hypot(errors, [self.unseen(k, upper=False) + self.unseen(k, upper=True) for k in ORDERS.tolist()])
        heaviest = np.fmin(exponent[0] - 3 * exponent[1], exponent_of_size[0] - 3 * exponent_of_size[1])
        values, errors = _kept(np.isfinite(errors) & ~(heaviest <= ORDERS), values, errors)
        is_even = (ORDERS % 2 == 0) | (self.law.support[0] >= 0)
        is_infinite = is_even & (
            np.fmin(exponent[0] + 3 * exponent[1], exponent_of_size[0] + 3 * exponent_of_size[1]) <= ORDERS
        )
        return np.where(is_infinite, math.inf, values), np.where(is_infinite, 0, errors)

    def amplitude(self, mu: float, mu_error: float) -> Estimate:
        """Return C = p u^mu, far out. Its error includes how much it has moved since a tenth of that level."""
        share = np.array([_ABOVE_RESOLVED * self.resolved[1]])
        if not (math.isfinite(mu) and share[0] < 0.01 and abs(self.hill(share)[0][0] / mu - 1) < _NEAR_POWER):
            return UNKNOWN
        (level,), (error,) = self.levels(share)
        nearer = np.maximum(level / 10, self.law.quantile(np.array([0.1]), upper=True))
        drift = math.log(self.law.tail(nearer, upper=True)[0] / share[0]) + mu * math.log(nearer[0] / level)
        with np.errstate(over="ignore"):
            amplitude = float(share[0] * level**mu)
        relative = math.hypot(mu * error / level, math.expm1(min(mu_error * abs(math.log(level)), 1)), drift)
        return (amplitude, amplitude * relative) if relative < _LARGEST_ERROR else UNKNOWN

    def distribution(
        self, name: str, top: tuple[float, ...], exponent: Estimate, exponent_of_size: Estimate = UNKNOWN
    ) -> Distribution:
        """Return the law with all its numbers, given the tail exponents of X and of |X|."""
        shares = np.array(top)
        columns = (*self.levels(shares), *self.hill(shares), *self.moments(exponent, exponent_of_size))
        levels, level_errors, hill, hill_errors, moments, moment_errors = (tuple(each.tolist()) for each in columns)
        amplitude, amplitude_error = self.amplitude(*exponent)
        return Distribution(
            name=name,
            top=top,
            quantiles=levels,
            quantile_errors=level_errors,
            hill=hill,
            hill_errors=hill_errors,
            exponent=exponent[0],
            exponent_error=exponent[1],
            amplitude=amplitude,
            amplitude_error=amplitude_error,
            moments=moments,
            moment_errors=moment_errors,
            resolved=self.resolved,
            _law=self.law,
            _accuracy=self,
        )


def rounded_up(probability: float) -> float:
    """Return a probability that is resolved, to one digit."""
    unit = 10.0 ** math.floor(math.log10(probability))
    return float(f"{math.ceil(probability / unit - 1e-9) * unit:.0e}")


def _log_odds(histogram: Histogram) -> Array:
    return np.log(histogram.below) - np.log(histogram.above)


def _kept(is_kept: np.ndarray, values: Array, errors: Array) -> tuple[Array, Array]:
    return np.where(is_kept, values, math.nan), np.where(is_kept, errors, math.nan)
