"""The moments of returns for a model with a memory: which exist, and which equations give them."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.moments.memory.cumulants import Cumulants
from qhawkes.numerics.moments.memory.fourth import beyond_closure
from qhawkes.numerics.moments.memory.means import DivergesError, Means
from qhawkes.numerics.moments.memory.observed import checked_process
from qhawkes.numerics.moments.memory.quadratic import QuadraticBars
from qhawkes.numerics.moments.return_solver import ReturnSolver
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.memory.closure import VolterraSystem
from qhawkes.theory.moments.monomials import HeavyMarkError, NotClosedError
from qhawkes.theory.moments.returns import ACCRUED, RETURN
from qhawkes.theory.moments.weights import jumps_too_heavily, linear_weights

_VARIANCE_ALONE = "only the variance is found, and the rest is left undefined though it may exist, since {}"


class MemoryReturns(ReturnSolver):
    """Returns from the cumulants of an affine model, or else from the equations of a martingale price."""

    def __init__(self, model: Model, definition: Definition, scale: Fraction | None) -> None:
        process, doubts = checked_process(model, definition, scale)
        if remembering := [x for x in process.kernels if process.system.observed.has(x)]:
            raise NoAnswerError(f"the price holds {remembering[0]}, which has a memory; give it a variable of its own")
        super().__init__(process.system, process.region, doubts)
        self.process = VolterraSystem(self.system, process.kernels)
        if self.system.observed is not sp.oo:
            linear_weights(self.system, process.region, self.system.ancestors(RETURN, ACCRUED))

    def solve(self, bar: float, lags: Sequence[int], progress: Progress | None) -> tuple[Array, Array]:
        try:
            return self._statistics(bar, lags, progress)
        except DivergesError:
            self.finite = 0
            return np.array([np.inf]), np.zeros(1)
        except NoAnswerError as reason:
            raise type(reason)(f"no moments of returns: {reason}; estimate them by simulation") from None

    def _statistics(self, bar: float, lags: Sequence[int], progress: Progress | None) -> tuple[Array, Array]:
        if self.system.observed is sp.oo:
            if jumps_too_heavily(self.system, RETURN, 2):
                raise DivergesError
            raise HeavyMarkError("the price may make jumps that have no variance")
        self.finite = 2 if jumps_too_heavily(self.system, RETURN, 4) else 4
        rate, error = self._mean(self.system.observed)
        if rate <= error:
            raise NoAnswerError("in the long run the price has no noise")
        try:
            with derivation_deadline():
                cumulants = Cumulants(self.process, self.finite)
        except NotClosedError:
            if self.process.drift(RETURN).keys() - {sp.S.One}:
                raise
            self._note_trend(float(self.process.drift(RETURN).get(sp.S.One, 0)))
            if self.finite == 4 and (found := self._of_martingale(bar, lags, progress)) is not None:
                return found
            return np.array([bar * rate]), np.array([bar * error])  # the variance that accrues
        self._note_trend(cumulants.mean if abs(cumulants.mean) > error else 0)
        return cumulants.statistics(bar, lags, progress)

    def _of_martingale(self, bar: float, lags: Sequence[int], progress: Progress | None) -> tuple[Array, Array] | None:
        """Return the statistics of a price with a constant drift, if its fourth moment is finite and they close."""
        square = self.system.observed**2
        try:
            try:
                self._mean(square)
            except NotClosedError:
                beyond_closure(self.process, square)
                raise
            with derivation_deadline():
                bars = QuadraticBars(self.process)
            return bars.statistics(bar, lags, progress)
        except DivergesError:
            self.finite = 2
        except NoAnswerError as reason:
            self.notes.append(_VARIANCE_ALONE.format(reason))
        return None

    def _mean(self, function: sp.Expr) -> tuple[float, float]:
        with derivation_deadline():
            closure = self.process.closure(function)
        return Means(closure).in_long_run() if closure.singles else (float(closure.target[0]), 0.0)
