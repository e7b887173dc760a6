"""The moments of what a model with a memory observes, order by order, once their conditions are checked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.deadline import deadline
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.definition import Definition, fresh_symbol
from qhawkes.numerics.moments.conditions import check_start, doubts_in, doubts_of_kernels
from qhawkes.numerics.moments.formulas import FORMULA_SECONDS, agrees, start_symbols, values_behind
from qhawkes.numerics.moments.ladder import Moment, exact_moment
from qhawkes.numerics.moments.memory.fourth import beyond_closure
from qhawkes.numerics.moments.memory.means import DivergesError, Means
from qhawkes.numerics.moments.power_law import mean_from_norms, power_law_moment
from qhawkes.numerics.moments.powers import Powers
from qhawkes.numerics.moments.result import Moments
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.memory.closure import VolterraSystem
from qhawkes.theory.memory.formulas import formula_at, stationary_formula
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.memory.transforms import is_integrable
from qhawkes.theory.moments.monomials import NotClosedError, TooLargeError
from qhawkes.theory.system.region import without_kinks

_VOLTERRA = "the Volterra equations of the moments, with the exact Laplace transform of each kernel"


def checked_process(model: Model, definition: Definition, scale: Fraction | None) -> tuple[VolterraSystem, list[str]]:
    """Return a process in numbers, and the doubts that remain. Without a scale, the definition is that of a limit."""
    scaled = definition if scale is None else definition.at_scale(scale)
    process = VolterraSystem.of(scaled.numeric, scaled.start).smoothed()
    check_start(process.system, process.system.at_start)
    doubts = list(doubts_in(process.system, process.region))
    # For kernels there is a sharper test, which follows a history of events from an empty start.
    if isinstance(model, QHawkes) and not any(definition.start):
        doubts = doubts_of_kernels(model, scale)
    return process, doubts


class MemoryPowers(Powers):
    """The moments from the Volterra equations, at a time or in the long run."""

    def __init__(
        self, model: Model, definition: Definition, scale: Fraction | None, time: Fraction | None, *, is_intensity: bool
    ) -> None:
        self.process, doubts = checked_process(model, definition, scale)
        super().__init__(self.process.system, self.process.region, doubts, is_intensity=is_intensity)
        # The stationary intensity of a model by kernels has two more methods, which take any number of terms.
        is_plain = is_intensity and time is None and not any(definition.start)
        self.kernels = model if is_plain and isinstance(model, QHawkes) else None
        self.definition, self.scale, self.time = definition, scale, time
        self.is_at_start = time == 0
        self._beyond_closure: dict[int, str] = {}  # by order, the method where the equations do not close

    def method(self, moments: Sequence[Moment]) -> str:
        first = min((order for order in self._beyond_closure if order <= len(moments)), default=None)
        return _VOLTERRA if first is None else f"{_VOLTERRA}; from order {first} on, {self._beyond_closure[first]}"

    def _moment(self, order: int) -> Moment:
        if self.kernels and order == 1:
            return mean_from_norms(self.kernels)
        try:
            if self.time is not None:
                return Moment(*Means(self.process.closure(self.observed**order)).at(float(self.time)), fate="remembers")
            moment = self.long_run(self.observed, order)
        except DivergesError:
            return self._diverged(order)
        except NotClosedError:
            if self.kernels is None:
                raise
            self._beyond_closure[order] = "two sums of exponentials for the power law"
            return power_law_moment(self.kernels, order, self.scale)
        if not self._exists(order):
            self._withhold(order)
        return moment

    def _long_run(self, function: sp.Expr, order: int) -> Moment:
        try:
            closure = self.process.closure(function**order)
        except NotClosedError:
            if function == self.observed:
                self._beyond_closure[order] = "an integral equation in two lags"
            if (found := beyond_closure(self.process, function**order)) is None:
                raise
            return Moment(*found)
        value, error = Means(closure).in_long_run()
        for row, (single, kernel) in enumerate(zip(closure.singles, closure.kernels, strict=True)):
            if order == 1 and closure.drift[row, :].is_zero_matrix and not is_integrable(kernel, Values({}), power=2):
                self._note(f"nothing pulls {single} back: its mean stays at the start, and is no stationary one")
        with suppress(NoAnswerError), deadline(FORMULA_SECONDS, TooLargeError()):
            exact = stationary_formula(closure, Values({}))
            if exact is not None and not exact.has(sp.Function, sp.Float) and agrees(exact, value, error):
                return exact_moment(sp.expand(exact))
        return Moment(value, error)

    def formulas(self, moments: Moments) -> tuple[sp.Expr | None, ...]:
        """Solve in symbols. A formula is kept only if it gives the number that was found without it."""
        definition, time = self.definition, fresh_symbol("t", self.definition)
        start = tuple(start_symbols(definition).values())
        values = Values(values_behind(moments, definition, time))
        written: list[sp.Expr | None] = [None] * len(moments.values)
        with suppress(NoAnswerError, InputError), deadline(FORMULA_SECONDS, TooLargeError()):
            general = VolterraSystem.of(definition.general, start)
            process = VolterraSystem(without_kinks(general.system, self.region), general.kernels)
            for place in range(sum(map(math.isfinite, moments.values))):
                closure = process.closure(process.system.observed ** (place + 1))
                formula = stationary_formula(closure, values) if self.time is None else formula_at(closure, time)
                if formula is not None and agrees(values.put_in(formula), moments.values[place], moments.errors[place]):
                    written[place] = formula
        return tuple(written)
