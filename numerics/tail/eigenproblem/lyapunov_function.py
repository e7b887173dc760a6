"""A first, rough solution that is on the principal eigenvalue, and a Lyapunov function V that suits it.

V measures the size of a state: it is positive, and grows like a power of the radius, as a h + b z^2 does for ZHawkes.
Lower eigenvalues have roots too, and Newton's method converges to them just as well. But the solution g of
(L_0 - s) V^q g = -V^q is positive exactly while s is above the principal eigenvalue. So that eigenvalue is approached
from above, or its root from below, with the sign of g as the test. After each step V is fitted to V g^(1/q), until V^q
is nearly the eigenfunction. Any V gives the same answers; a good one leaves the polynomials little to do, and the
particles' weights little to vary.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.tail.eigenproblem.galerkin import PolynomialGalerkin
from qhawkes.numerics.tail.eigenproblem.jets import VALUE, SampledGenerator
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.tuning import SEARCH, limits_for

_DIFFERENCE = 1e-6  # the relative step of a derivative that only steers


@dataclass(frozen=True)
class LyapunovFunction:
    """V as `coefficients` of the sphere's terms, for which V^`power` grows at nearly the rate `power` * `rate`."""

    coefficients: Array
    power: float
    rate: float


def _safe_share(change: Array, coefficients: Array, terms: Array) -> float:
    """Return how much of a change leaves V well above zero at every point, given the values of its terms there."""
    lowest = float((change @ terms / (coefficients @ terms)).min())
    return min(1.0, (1 - 1 / SEARCH.largest_refit) / max(-lowest, 1e-9))


def _rough_sample(sphere: Sphere) -> SampledGenerator:
    count = SEARCH.points_with_jumps if sphere.dynamics.events else SEARCH.points
    return SampledGenerator(sphere, sphere.directions[:, :count], SEARCH.mark_step)


def typical_units(values: Array) -> Array:
    """Return the factor that makes each of some functions typically 1, given a row of its values in many directions.

    The median would not do. A variable can all but vanish in most directions, and V would then hold little else.
    """
    sizes = np.abs(values)
    return np.asarray(1 / np.maximum(np.quantile(sizes, SEARCH.typical, axis=1), 1e-9 * sizes.mean(axis=1) + 1e-100))


def plain_function(sphere: Sphere) -> LyapunovFunction:
    """Return a V that suits no power, but is positive in every direction."""
    units = typical_units(sphere.terms.values(*sphere.directions))
    return LyapunovFunction(units * (np.arange(len(units)) < sphere.positive_terms), 0.0, 0.0)


class Discretisation(Protocol):
    """The equation at some points, for one V, as `PolynomialGalerkin` has it."""

    speed: Array

    def growth(self, power: float) -> Array: ...

    def resolvent(self, power: float, rate: float, source: Array) -> Array: ...


class ResolventSearch(ABC):
    """The approach to the principal eigenvalue, for any way to solve the equation and to fit V."""

    sphere: Sphere
    problem: Discretisation

    @abstractmethod
    def fit(self, chosen: Mask, factors: Array) -> None:
        """Make V larger by about some factors, at the chosen points of the problem."""

    def is_above(self, power: float, rate: float, source: Array) -> Array | None:
        """Return the resolvent g if it is positive, and then fit V to it. Otherwise return None."""
        g = self.problem.resolvent(power, rate, source)
        positive = g > 0
        if positive.mean() < 1 - SEARCH.negative_share or not np.isfinite(g).all():
            return None
        self.fit(
            positive,
            np.exp(np.clip(np.log(g[positive] / np.median(g)) / power, -SEARCH.largest_log, SEARCH.largest_log)),
        )
        return g

    def power_below_root(self) -> float:
        """Return a power just below the root. It is 0 if there may be no root above 0, and infinite if none was met."""
        low, high, power = 0.0, self.sphere.ceiling, min(1.0, self.sphere.ceiling / 2)
        for _ in range(SEARCH.first_fits):
            self.is_above(power, float(np.median(self.problem.speed)) / 2, np.ones(len(self.problem.speed)))
        while high - low > SEARCH.bracket_width * low and high > SEARCH.smallest_power:
            if power > SEARCH.largest_power:
                return math.inf
            if self.is_above(power, 0.0, self.problem.speed) is None:
                high = power
            else:
                low = power
            power = min(1.5 * low + 0.5, (low + high) / 2)  # Short steps, as each V is fitted at the power before.
        return low

    def rate_above(self, power: float) -> float:
        """Return a rate just above ell at a given power, by Noda's iteration."""
        power, ones = max(power, SEARCH.smallest_power), np.ones(len(self.problem.speed))
        rate = trial = float(self.problem.growth(power).max() + np.median(self.problem.speed))
        for _ in range(SEARCH.noda_steps):
            if (g := self.is_above(power, trial, ones)) is None:
                trial = (rate + trial) / 2
                continue
            # ell lies between trial - 1 / g at the lowest and at the highest g.
            rate, trial = trial, trial - SEARCH.noda_share / g.max()
            if 1 / np.median(g) < SEARCH.bracket_width * max(abs(rate), self.sphere.rates.slowest):
                break
        return rate


class _PolynomialSearch(ResolventSearch):
    """V as a sum of the sphere's terms, fitted over the directions that the process reaches."""

    problem: PolynomialGalerkin

    def __init__(self, sphere: Sphere) -> None:
        self.sphere, self.everywhere = sphere, sphere.terms.values(*sphere.directions)
        self.sample = _rough_sample(sphere)
        self.terms = self.everywhere[:, : self.sample.points.shape[1]]
        self.units = typical_units(self.terms)
        self._use(self.units * (np.arange(len(self.units)) < sphere.positive_terms))

    def _use(self, coefficients: Array) -> None:
        self.coefficients = coefficients
        most = limits_for(len(self.sphere.weights)).rough_polynomials
        self.problem = PolynomialGalerkin(self.sample, coefficients, most)

    def fit(self, chosen: Mask, factors: Array) -> None:
        rows = self.terms[:, chosen] * self.units[:, None] / (self.problem.size[VALUE, chosen] * factors)
        change = self.units * np.linalg.lstsq(rows.T, np.ones(rows.shape[1]), rcond=1e-12)[0] - self.coefficients
        self._use(self.coefficients + change * _safe_share(change, self.coefficients, self.everywhere))


def kept_positive(sphere: Sphere, old: LyapunovFunction, new: LyapunovFunction) -> LyapunovFunction:
    """Return a new V, or one part of the way back to the old one if it is not positive in every direction."""
    terms, change = sphere.terms.values(*sphere.directions), new.coefficients - old.coefficients
    if (new.coefficients @ terms).min() > 0:
        return new
    return replace(new, coefficients=old.coefficients + change * _safe_share(change, old.coefficients, terms))


def fitted_at_root(sphere: Sphere) -> LyapunovFunction:
    """Return V with the power of `ResolventSearch.power_below_root`."""
    search = _PolynomialSearch(sphere)
    power = search.power_below_root()
    return LyapunovFunction(search.coefficients, power, 0.0)


def fitted_at_power(sphere: Sphere, power: float) -> LyapunovFunction:
    """Return V with the rate of `ResolventSearch.rate_above`."""
    search = _PolynomialSearch(sphere)
    rate = search.rate_above(power)
    return LyapunovFunction(search.coefficients, power, rate)


def refitted(sphere: Sphere, size: LyapunovFunction) -> LyapunovFunction:
    """Make the growth of V^q as even as can be over the directions that particles visit, by Gauss and Newton's method.

    The eigenfunction grows at one rate everywhere. That rate is fitted too.
    """
    sample = _rough_sample(sphere)
    terms, everywhere = sample.jets(sphere.terms), sphere.terms.values(*sphere.directions)
    coefficients, power, rate = size.coefficients, size.power, size.rate
    for _ in range(SEARCH.gauss_newton_steps):
        jet = np.tensordot(coefficients, terms, 1)
        growth, units = sample.growth(jet, power), 1 / (np.abs(terms[:, VALUE]) / jet[VALUE] + 1e-300).max(axis=1)
        rows = [sample.growth(jet + _DIFFERENCE * unit * term, power) for unit, term in zip(units, terms, strict=True)]
        rows.append(growth - _DIFFERENCE)
        slopes = (np.array(rows) - growth) / _DIFFERENCE
        if not np.isfinite(slopes).all():
            break
        # A multiple of V grows as V does. `rcond` drops that direction, which the differences blur.
        step = np.linalg.lstsq(slopes.T, rate - growth, rcond=10 * _DIFFERENCE)[0]
        share = _safe_share(units * step[:-1], coefficients, everywhere)
        coefficients = coefficients + share * units * step[:-1]
        rate += share * float(step[-1])
    return LyapunovFunction(coefficients, power, rate)
