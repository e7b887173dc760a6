"""The law of one quantity, as every method gives it: with the methods of a frozen distribution of scipy.stats."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError

ORDERS = np.arange(1, 5)  # of the moments that are given
Estimate = tuple[float, float]  # a value and its error
UNKNOWN, LIGHT = (math.nan, math.nan), (math.inf, 0.0)  # an exponent that is not known, and that of no power tail

_SLACK = 0.05  # chosen: the last level that is resolved, given back to `sf`, may come out this much less likely
_ROUNDING = float(np.finfo(float).eps)


class ProbabilityLaw(Protocol):
    """What a solver or a sample gives."""

    support: tuple[float, float]

    def pdf(self, value: Array) -> Array: ...
    def tail(self, value: Array, *, upper: bool) -> Array: ...
    def quantile(self, probability: Array, *, upper: bool) -> Array: ...
    def draw(self, generator: np.random.Generator, count: int) -> Array: ...
    def expect(self, function: Callable[[Array], Array], low: float = ..., high: float = ...) -> float: ...


class ErrorModel(Protocol):
    """The error of a law's density at a value, or that of the probability on either side of the value."""

    def error(self, value: Array, *, of_density: bool) -> Array: ...


def hill_limit(law: ProbabilityLaw, fraction: float) -> float:
    """Return 1 / E[log(X / u) | X > u] at the level u with this fraction above it. NaN unless u is positive."""
    level = float(law.quantile(np.array([fraction]), upper=True)[0])
    if not 0 < level < law.support[1]:
        return math.nan
    excess = law.expect(lambda value: np.log(value) - math.log(level), level)
    return fraction / excess if excess > 0 else math.nan


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        if not (np.iscomplexobj(values) or np.ma.is_masked(values)):
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a real number, or an array of them with none masked")


def _generator(random_state: Any) -> np.random.Generator:
    """Take a source of randomness as scipy.stats does. numpy's legacy states, its global one too, give a seed."""
    state: Any = np.random if random_state is None else random_state
    if state is np.random or isinstance(state, np.random.RandomState):
        state = int.from_bytes(state.bytes(16))
    return np.random.default_rng(state)


@dataclass(frozen=True, kw_only=True, eq=False)
class Distribution:
    """The stationary law of a quantity X. Its methods take numbers or arrays, as those of scipy.stats do.

    Attributes
    ----------
    name : str
    top : tuple of float
        The probabilities that were asked for.
    quantiles, quantile_errors : tuple of float
        The levels that X exceeds with those probabilities. They are NaN where a probability is not resolved.
    hill, hill_errors : tuple of float
        What Hill's estimator of the tail exponent tends to, in a long sample, on each of those top fractions. It is
        NaN where the level is not positive.
    exponent, exponent_error, amplitude, amplitude_error : float
        P(X > v) ~ amplitude * v^(-exponent) far out. Without a power tail the exponent is infinite, and it is NaN if
        it is not known. The amplitude is then NaN.
    moments, moment_errors : tuple of float
        E[X], ..., E[X^4]. A moment is NaN where it is not known, or has no value.
    resolved : (float, float)
        The smallest probabilities that are resolved in the lower and in the upper tail. Beyond them `pdf`, `cdf` and
        `sf` have only that absolute accuracy, and `ppf`, `isf` and `hill_at` raise `NotConvergedError`. In a
        power tail, `pdf` and `sf` then give a `RuntimeWarning`. `error_of` gives the error at any point.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes, stationary_law
    >>> size = stationary_law(ZHawkes(hawkes_norm=0, zumbach_norm=0.25)).returns
    >>> round(size.exponent, 9), round(size.expect(lambda r: r**2), 9)
    (5.0, 1.333333333)
    """

    name: str
    top: tuple[float, ...]
    quantiles: tuple[float, ...]
    quantile_errors: tuple[float, ...]
    hill: tuple[float, ...]
    hill_errors: tuple[float, ...]
    exponent: float
    exponent_error: float
    amplitude: float
    amplitude_error: float
    moments: tuple[float, ...]
    moment_errors: tuple[float, ...]
    resolved: tuple[float, float]
    _law: ProbabilityLaw = field(repr=False)
    _accuracy: ErrorModel = field(repr=False)

    def _at(self, function: Callable[[Array], Array], values: Array, valid: np.ndarray) -> Array:
        found = np.full(values.shape, np.nan)
        if valid.any():
            found[valid] = function(values[valid])
        return found[()]

    def _of_value(self, function: Callable[[Array], Array], x: ArrayLike) -> Array:
        values = _numbers(x, "x")
        return self._at(function, values, ~np.isnan(values))

    def _above(self, x: ArrayLike) -> Array:
        return self._of_value(lambda values: self._law.tail(values, upper=True), x)

    def _warn_if_unresolved(self, x: ArrayLike, above: Array) -> None:
        """A power tail is expected to keep its relative accuracy, so say where it does not. `above` is P(X > x)."""
        is_past = (above < self.resolved[1] * (1 - _SLACK)) & np.isfinite(_numbers(x, "x"))
        if math.isfinite(self.exponent) and is_past.any():
            last = float(self._law.quantile(np.array([self.resolved[1]]), upper=True)[0])
            warnings.warn(
                f"the tail of {self.name} is resolved only up to {last:.3g}, a probability of {self.resolved[1]:.2g}; "
                "beyond that, see error_of",
                RuntimeWarning,
                stacklevel=3,
            )

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density at x."""
        self._warn_if_unresolved(x, self._above(x))
        return self._of_value(self._law.pdf, x)

    def cdf(self, x: ArrayLike) -> Array:
        """Return P(X <= x)."""
        return self._of_value(lambda values: self._law.tail(values, upper=False), x)

    def sf(self, x: ArrayLike) -> Array:
        """Return P(X > x), the survival function."""
        above = self._above(x)
        self._warn_if_unresolved(x, above)
        return above

    def _check_resolved(self, shares: Array, *, upper: bool) -> None:
        for tail, least in ((shares, self.resolved[upper]), (1 - shares, self.resolved[not upper])):
            if np.any((tail > 0) & (tail < least)):
                raise NotConvergedError(
                    f"that tail of {self.name} is resolved only down to a probability of {least:.2g}; ask for no less"
                )

    def _of_share(self, q: ArrayLike, *, upper: bool) -> Array:
        shares = _numbers(q, "q")
        self._check_resolved(shares, upper=upper)
        inner = self._at(lambda share: self._law.quantile(share, upper=upper), shares, (shares > 0) & (shares < 1))
        return np.select([shares == upper, shares == (not upper)], self.support(), inner)[()]

    def ppf(self, q: ArrayLike) -> Array:
        """Return the level that X stays below with the probability q."""
        return self._of_share(q, upper=False)

    def isf(self, q: ArrayLike) -> Array:
        """Return the level that X exceeds with the probability q."""
        return self._of_share(q, upper=True)

    def error_of(self, method: Literal["pdf", "cdf", "sf", "ppf", "isf"], at: ArrayLike) -> Array:
        """Return the absolute error of what a method gives at these points. For a simulation it is a standard error.

        Examples
        --------
        >>> from qhawkes.numerics import ZHawkes, stationary_law
        >>> law = stationary_law(ZHawkes(hawkes_norm=0, zumbach_norm=0.25))
        >>> bool(0 < law.error_of("sf", 1e6) < 1e-8 * law.sf(1e6))
        True
        """
        if not isinstance(method, str) or method not in ("pdf", "cdf", "sf", "ppf", "isf"):
            raise InputError(f"method must be pdf, cdf, sf, ppf or isf, not {str(method)[:40]!r}")

        def of_value(values: Array) -> Array:
            error = self._accuracy.error(values, of_density=method == "pdf")
            return error if method == "pdf" else error + _ROUNDING * self._law.tail(values, upper=method == "sf")

        def of_level(levels: Array) -> Array:
            error, density = self._accuracy.error(levels, of_density=False), self._law.pdf(levels)
            with np.errstate(all="ignore"):
                return np.where(error > 0, error / density, 0) + _ROUNDING * np.abs(levels)

        if method in ("ppf", "isf"):
            return self._of_value(of_level, self._of_share(at, upper=method == "isf"))
        return self._of_value(of_value, at)

    def hill_at(self, fraction: ArrayLike) -> Array:
        """Return 1 / E[log(X / u) | X > u], where u is exceeded with the probability `fraction`."""
        shares = _numbers(fraction, "fraction")
        self._check_resolved(shares, upper=True)
        valid = (shares > 0) & (shares < 1)
        return self._at(lambda each: np.array([hill_limit(self._law, share) for share in each]), shares, valid)

    def support(self) -> tuple[float, float]:
        """Return the ends of the range of X."""
        return self._law.support

    def mean(self) -> float:
        """Return E[X]."""
        return self.moments[0]

    def median(self) -> float:
        """Return the level that X exceeds half of the time."""
        return float(self.isf(0.5))

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> Array:
        """Return independent draws, in an array of the shape `size`.

        `random_state` is a seed, a `Generator` or a `RandomState`. Without it, `np.random.seed` fixes the draws.
        """
        try:
            generator, values = _generator(random_state), np.empty(() if size is None else size)
        except (TypeError, ValueError):
            raise InputError("size must be a whole number or a shape, and random_state a seed of 0 or more") from None
        return self._law.draw(generator, values.size).reshape(values.shape)[()]

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """Return the integral of a smooth function against the law, from `lb` to `ub`.

        With `conditional`, divide it by the probability of that range. Put a jump or a kink of the function at `lb`
        or `ub`. An integral that diverges is infinite.
        """
        low, high = (
            float(_numbers(end, "lb and ub"))
            for end in (-math.inf if lb is None else lb, math.inf if ub is None else ub)
        )
        if low == high:
            return math.nan if conditional else 0.0
        if not low < high:
            raise InputError(f"lb must be below ub, but they are {low:g} and {high:g}")

        def at(value: float) -> float:
            try:
                return value if func is None else func(value)
            except OverflowError:
                return math.inf

        total = self._law.expect(np.vectorize(at, otypes=[float]), low, high)
        if not conditional:
            return total
        share = self._law.expect(np.ones_like, low, high)
        return total / share if share else math.nan


@dataclass(frozen=True, kw_only=True, eq=False)
class BarReturn(Distribution):
    """The `Distribution` of the change r of the price over a bar, with its sign. Its exponent is nu, on the upper side.

    Attributes
    ----------
    shortfalls, shortfall_errors : tuple of float
        The expected shortfall: the mean of r over each top fraction. It is NaN where that is not known.
    kurtosis, kurtosis_error : float
        About the mean. It is 3 for a normal law.
    losses : BarReturn or None
        The law of -r, which has the quantiles, shortfalls and exponents of the lower side. Its own `losses` is None.
    """

    shortfalls: tuple[float, ...]
    shortfall_errors: tuple[float, ...]
    kurtosis: float
    kurtosis_error: float
    losses: BarReturn | None


@dataclass(frozen=True, eq=False)
class DensityPlotData:
    """One or two variables, their `places` on a grid that may be curved, and the `density` there."""

    names: tuple[str, ...]
    places: tuple[Array, ...]
    density: Array


def atom_at(value: float) -> NoAnswerError:
    """Return the refusal of a quantity that a cap or a floor holds at one value."""
    return NoAnswerError(
        f"the observed quantity is constant with a positive probability: a cap or a floor puts an atom at {value:.9g}, "
        "so there is no density; use --method simulation, which keeps atoms"
    )
