"""The moments of the returns of a chain, over bars of a whole number of steps.

The mean of a monomial at the end of a bar is a polynomial in the state at its start, its response. Going back from the
end, each step but the first applies 1 + h A. The first starts from r = I = 0, so it needs fewer terms to close: one
day of GJR has a kurtosis here, though a week needs E[r v^(3/2)]. So each statistic stands or falls by itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import add

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.steps import steps_in_bar
from qhawkes.numerics.moments.blocks import ROUNDING
from qhawkes.numerics.moments.chain import iterate, step_matrix
from qhawkes.numerics.moments.evolution import MOST_DENSE, Shaker, with_errors
from qhawkes.numerics.moments.ladder import MomentLadder
from qhawkes.numerics.moments.return_result import BY_LAG
from qhawkes.numerics.moments.return_solver import lengths_around
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.mark_means import mean_over_mark
from qhawkes.theory.moments.monomials import HeavyMarkError, MomentGenerator, NotClosedError
from qhawkes.theory.moments.returns import in_steps
from qhawkes.theory.polynomials import Monomial, Polynomial

Response = dict[Monomial, float]


class ChainBars:
    """Bars of some length, for a generator whose last two variables are r and I.

    `notes` grows with each statistic whose equations do not close. `lengths` are those that have a kurtosis.
    """

    def __init__(self, centred: MomentGenerator, bar: float) -> None:
        self.generator = centred.on(in_steps(centred.system))
        self.ladder, self.bar, self.notes = MomentLadder(self.generator, exact=False), bar, list[str]()
        self.lengths: list[float] = []
        self.steps = steps_in_bar(bar, float(self.generator.system.interval or 0))
        self._rounded_mean = ROUNDING * bar * float(centred.system.drift[-2])  # what centring may leave of a return
        one = self.generator.one
        self.r, self.r2, self.r4, self.accrued = ((*one[:-2], *end) for end in ((1, 0), (2, 0), (4, 0), (0, 1)))
        self._first_step, self._stationary = cache(self._derived_first_step), cache(self.ladder.needed_by_returns)

    def _derived_first_step(self, monomial: Monomial) -> Polynomial:
        system = self.generator.system
        (jump,) = system.jumps
        after = dict(zip(system.state, map(add, (*system.state[:-2], 0, 0), jump.sizes), strict=True))
        if (mean := mean_over_mark(self.generator.function(monomial).xreplace(after), jump.mark)) is sp.oo:
            raise HeavyMarkError("returns depend on a moment that the mark lacks; give it a lighter tail")
        return self.generator.polynomial(sp.expand(mean), "of a return")

    def _back(self, polynomial: Response, steps: int, shake: Shaker) -> Response:
        """Return the mean of a polynomial some steps later, as a polynomial."""
        if not steps:
            return polynomial
        monomials = [self.generator.one, *self.ladder.closure(dict.fromkeys(polynomial), most=MOST_DENSE)]
        change = shake.matrix(step_matrix(self.ladder.rounded, monomials)).T.tocsr()
        weights = iterate(change, np.array([polynomial.get(monomial, 0.0) for monomial in monomials]), steps)
        return dict(zip(monomials, weights, strict=True))

    def _response(self, monomial: Monomial, steps: int, shake: Shaker) -> Response:
        response: Response = {}
        for later, weight in self._back({monomial: 1.0}, steps - 1, shake).items():
            terms = self._first_step(later)
            for earlier, value in zip(terms, shake.values(np.array([*map(float, terms.values())])), strict=True):
                response[earlier] = response.get(earlier, 0.0) + weight * value
        return response

    def _expected(self, polynomial: Response, shake: Shaker) -> float:
        means, errors = np.reshape([self._stationary(monomial) for monomial in polynomial], (-1, 2)).T
        return float(np.array([*polynomial.values()]) @ shake.values(means, errors))

    def _mean(self, monomial: Monomial, steps: int, shake: Shaker) -> float:
        return self._expected(self._response(monomial, steps, shake), shake)

    def _covariances(self, past: Monomial, future: Monomial, lags: Sequence[int], shake: Shaker) -> Array:
        """Return the covariances of a monomial in one bar with another in later ones."""
        response, mean = self._response(future, self.steps, shake), self._mean(past, self.steps, shake)

        @cache
        def with_past(x: Monomial) -> float:
            together = self._mean(tuple(map(add, past, x)), self.steps, shake)
            return together - mean * self._expected({x: 1.0}, shake)

        waits = (self._back(response, (lag - 1) * self.steps, shake) for lag in lags)
        return np.array([sum(weight * with_past(x) for x, weight in wait.items() if any(x)) for wait in waits], float)

    def _kurtoses(self, counts: Sequence[int], shake: Shaker) -> list[float]:
        return [self._mean(self.r4, steps, shake) / self._mean(self.r2, steps, shake) ** 2 for steps in counts]

    def _by_lag(self, name: str, lags: Sequence[int], shake: Shaker) -> Array:
        if name == "leverage":
            return self._covariances(self.r, self.r2, lags, shake)
        if name == "zumbach":
            forwards = self._covariances(self.r2, self.accrued, lags, shake)
            return forwards - self._covariances(self.accrued, self.r2, lags, shake)
        spread = self._mean(self.r4, self.steps, shake) - self._mean(self.r2, self.steps, shake) ** 2
        return self._covariances(self.r2, self.r2, lags, shake) / spread

    def _solved(self, name: str | None, compute: Callable[[Shaker], object], size: int) -> Array:
        """Return the values and, in a second row, the errors. Only a statistic that has a `name` may be left out."""
        try:
            with derivation_deadline():
                found = np.array(with_errors(lambda shake: np.array(compute(shake), float).ravel()))
        except NotClosedError as error:
            if name is None:
                raise
            self.notes.append(f"{name} is not given: {error}; estimate it by simulation")
            return np.array([[math.nan], [0.0]]).repeat(size, axis=1)
        if np.isinf(found).any():
            raise OverflowError
        return np.where(np.isnan(found), [[math.nan], [0.0]], found)  # a square that never varies has no correlation

    def statistics(self, finite: int, lags: Sequence[int]) -> Array:
        """Return the statistics above their errors, for returns that have moments up to the order `finite`."""
        if not finite:
            return np.array([[math.inf], [0.0]])
        variance = self._solved(None, lambda shake: self._mean(self.r2, self.steps, shake), 1)
        if variance[0] <= variance[1] + self._rounded_mean**2:
            raise NoAnswerError("the price changes by the same amount in every bar; give its jump a mark")
        counts = [int(n) for n in lengths_around(self.steps) if n.is_integer()]
        lengths = self.bar * (np.array(counts) / self.steps)
        if finite == 2:
            self.lengths = lengths.tolist()
            return variance
        groups = {"one step": [n for n in counts if n == 1], "several steps": [n for n in counts if n > 1]}
        kurtosis = np.hstack(
            [self._solved(f"the kurtosis of {k}", partial(self._kurtoses, n), len(n)) for k, n in groups.items()]
        )
        by_lag = [self._solved(f"`{name}`", partial(self._by_lag, name, lags), len(lags)) for name in BY_LAG]
        known = ~np.isnan(kurtosis[0])
        self.lengths = lengths[known].tolist()
        return np.hstack([variance, kurtosis[:, known], *by_lag])
