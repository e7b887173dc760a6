"""The moments of returns for a Markov model: which exist, and which equations give them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.moments.bars import BarEquations
from qhawkes.numerics.moments.blocks import ROUNDING
from qhawkes.numerics.moments.chain_returns import ChainBars
from qhawkes.numerics.moments.conditions import ROUNDED_TO_ZERO, Equations
from qhawkes.numerics.moments.evolution import with_errors
from qhawkes.numerics.moments.return_solver import ReturnSolver
from qhawkes.numerics.moments.solver import InLongRun
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.mark_means import in_decimals
from qhawkes.theory.moments.returns import RETURN, mean_drift
from qhawkes.theory.moments.weights import jumps_too_heavily
from qhawkes.theory.quadrature import Quadrature, UndefinedMeanError


class MarkovReturns(ReturnSolver):
    """Returns in continuous time or in a chain. The generator is `centred`: it takes their `mean` out."""

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations.system, equations.region, equations.doubts)
        self.equations, self.mean, self.centred = equations, 0.0, equations.generator.on(self.system)
        self._find_order_and_mean()
        is_needed = self.finite and self.system.interval is None
        self.bars = BarEquations(self.centred, fourth=self.finite == 4) if is_needed else None
        self.chain: ChainBars | None = None
        if self.centred.rounds_to_zero:
            self.doubts.append(ROUNDED_TO_ZERO)

    def _find_order_and_mean(self) -> None:
        variance_rate = self.system.observed
        if variance_rate is sp.oo:
            if not jumps_too_heavily(self.system, RETURN, 2):
                raise NoAnswerError("the price may make jumps that have no variance; give it a lighter mark")
            return
        # Over a short bar, r^2 has the size of the variance rate v, and r that of the drift b. So the moment 2 n of
        # returns is finite only if E[v^n] and E[b^(2 n)] are. The equations of the bar then show the converse.
        drift = mean_drift(self.system)
        rates, drifts = self._moments(variance_rate, 2), self._moments(in_decimals(drift), 4)
        if rates[0] == 0:
            raise NoAnswerError("in the long run the price has no noise; if it has some at a scale T, give that scale")
        if not all(map(math.isfinite, (rates[0], drifts[1]))):
            return
        replace(self.equations, generator=self.centred).weights(RETURN)
        light = not jumps_too_heavily(self.system, RETURN, 4)
        self.finite = 4 if light and all(map(math.isfinite, (rates[1], drifts[3]))) else 2
        if drifts[0] != 0:
            self.mean = drifts[0]
            *others, of_return, of_accrued = self.system.drift
            # A constant from a quadrature is taken out whole, or all its digits would be spent in the difference.
            fixed = sp.Add(*(term for term in sp.Add.make_args(drift) if term.is_number and term.has(Quadrature)))
            centred = (*others, of_return - fixed - sp.Rational(drifts[0] - float(in_decimals(fixed))), of_accrued)
            self.centred = self.equations.generator.on(replace(self.system, drift=centred))
            self._note_trend(self.mean)

    def _moments(self, function: sp.Expr, order: int) -> list[float]:
        generator = self.equations.generator.on(replace(self.equations.system, observed=function))
        powers = InLongRun(replace(self.equations, generator=generator, doubts=()), exact=False)
        try:
            moments = list(itertools.islice(powers, order))
        except UndefinedMeanError:
            raise
        except NoAnswerError as error:
            raise type(error)(f"no moments of returns: {error}; estimate them by simulation") from None
        if any(moment.fate == "oscillates" for moment in moments):
            self.notes.append("the model oscillates for ever; bars are pooled over all its phases")
        if powers.doubts:
            self.doubts.append("the moments that the state tends to are not shown to be those of a stationary law")
        return [0.0 if abs(moment.value) <= moment.error else moment.value for moment in moments]

    def solve(self, bar: float, lags: Sequence[int], progress: Progress | None) -> tuple[Array, Array]:
        if self.system.interval is not None:
            self.chain = ChainBars(self.centred, bar)
            values, errors = self.chain.statistics(self.finite, lags)
            self.notes += self.chain.notes
        elif (bars := self.bars) is None:
            return np.array([math.inf]), np.zeros(1)
        elif self.finite == 2:
            values, errors = with_errors(lambda shake: bars.variance(shake, bar), progress)
        else:
            values, errors = with_errors(lambda shake: bars.statistics(shake, bar, lags), progress)
        if not np.isfinite(errors).all():
            raise OverflowError
        if self.finite == 4:
            # Centring leaves some d of each return. That adds 2 d Cov(r, r') to the leverage, which may else be 0.
            leverage = slice(-2 * len(lags), -len(lags))
            errors[leverage] += np.where(np.isnan(values[leverage]), 0, 2 * ROUNDING * abs(self.mean) * bar * values[0])
        return values, errors

    def lengths(self, bar: float) -> list[float]:
        return self.chain.lengths if self.chain else super().lengths(bar)
