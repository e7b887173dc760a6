"""The moments of what a model with a memory observes, order by order, once their conditions are checked."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.deadline import deadline
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.definition import Definition, fresh_symbol
from qhawkes.numerics.moments.conditions import doubts_in, doubts_of_kernels
from qhawkes.numerics.moments.formulas import FORMULA_SECONDS, agrees, start_symbols
from qhawkes.numerics.moments.ladder import INFINITE, UNDEFINED, Moment, exact_moment
from qhawkes.numerics.moments.memory.fourth import beyond_closure
from qhawkes.numerics.moments.memory.means import DivergesError, Means
from qhawkes.numerics.moments.power_law import mean_from_norms, power_law_moment
from qhawkes.numerics.moments.result import Moments
from qhawkes.numerics.moments.solver import jumps_too_heavily
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.memory.closure import VolterraSystem
from qhawkes.theory.memory.formulas import formula_at, stationary_formula
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.memory.transforms import is_integrable
from qhawkes.theory.moments.monomials import HeavyMarkError, NotClosedError, TooLargeError
from qhawkes.theory.moments.weights import linear_weights
from qhawkes.theory.process import SCALE
from qhawkes.theory.system.region import without_kinks

_VOLTERRA = "the Volterra equations of the moments, with the exact Laplace transform of each kernel"
_BY_TWO_LAGS = "from order {} on, an integral equation in two lags"
_BY_SUMS = "from order {} on, two sums of exponentials for the power law"


def checked_process(model: Model, definition: Definition, scale: Fraction | None) -> tuple[VolterraSystem, list[str]]:
    """Return a process in numbers, and the doubts that remain. Without a scale, the definition is that of a limit."""
    scaled = definition if scale is None else definition.at_scale(scale)
    process = VolterraSystem.of(scaled.numeric, scaled.start).smoothed()
    for part, name in process.system.nonnegative:
        if part.xreplace(process.system.at_start).is_negative:
            raise NoAnswerError(f"{name} is negative at the start; choose another start, or a larger scale")
    doubts = list(doubts_in(process.system, process.region))
    # For kernels there is a sharper test, which follows a history of events from an empty start.
    if isinstance(model, QHawkes) and not any(definition.start):
        doubts = doubts_of_kernels(model, scale)
    return process, doubts


class MemoryPowers:
    """E[f], E[f^2], ... for the observed f, at a time or in the long run. `notes` grow as they are drawn."""

    def __init__(
        self, model: Model, definition: Definition, scale: Fraction | None, time: Fraction | None, *, is_intensity: bool
    ) -> None:
        # The stationary intensity of a model by kernels has two more methods, which take any number of terms.
        is_plain = is_intensity and time is None and not any(definition.start)
        self.kernels = model if is_plain and isinstance(model, QHawkes) else None
        self.definition, self.scale, self.time = definition, scale, time
        self.process, self.doubts = checked_process(model, definition, scale)
        self.system, self.observed = self.process.system, self.process.system.observed
        assumed = [part for part, _ in self.system.nonnegative]
        is_assumed = any(sp.expand(self.observed - part) == 0 for part in (*assumed, sp.Add(*assumed)))
        self.nonnegative = is_intensity or is_assumed or self.process.region.is_nonnegative(self.observed)
        self.notes: list[str] = []
        self.method = _VOLTERRA

    def __iter__(self) -> Iterator[Moment]:
        drivers = self.system.ancestors(self.observed)
        if self.time == 0 or self.system.is_absorbing({x: self.system.at_start[x] for x in drivers}):
            if self.time != 0 and drivers:
                self.notes.append("the start is an absorbing state: the process never leaves it")
            value = self.observed.xreplace(self.system.at_start)
            yield from (exact_moment(sp.expand(value**order), "remembers") for order in itertools.count(1))
        linear_weights(self.system, self.process.region, drivers)
        last = Moment(0.0)
        for order in itertools.count(1):
            yield (last := self._checked(order) if math.isfinite(last.value) else self._diverged(order))

    def _diverged(self, order: int) -> Moment:
        return INFINITE if self.nonnegative or order % 2 == 0 else UNDEFINED

    def _checked(self, order: int) -> Moment:
        if self.kernels and order == 1:
            return mean_from_norms(self.kernels)
        try:
            moment = self._moment(order)
        except DivergesError:
            return self._diverged(order)
        except HeavyMarkError:
            if not jumps_too_heavily(self.system, self.observed, order):
                raise
            self.notes.append(f"from order {order} on, a single jump has no such moment: the mark's tail is too heavy")
            return self._diverged(order)
        except NotClosedError:
            if self.kernels is None:
                raise
            self.method += f"; {_BY_SUMS.format(order)}" * (self.method == _VOLTERRA)
            return power_law_moment(self.kernels, order, self.scale)
        if (self.nonnegative or order % 2 == 0) and moment.value < -moment.error:
            raise NoAnswerError("it comes out negative, so an intensity or a variance does turn negative")
        return moment

    def _moment(self, order: int) -> Moment:
        try:
            closure = self.process.closure(self.observed**order)
        except NotClosedError:
            if self.time is not None or (found := beyond_closure(self.process, self.observed**order)) is None:
                raise
            self.method += f"; {_BY_TWO_LAGS.format(order)}" * (self.method == _VOLTERRA)
            return Moment(*found)
        if self.time is not None:
            return Moment(*Means(closure).at(float(self.time)), fate="remembers")
        value, error = Means(closure).in_long_run()
        for row, (single, kernel) in enumerate(zip(closure.singles, closure.kernels, strict=True)):
            if order == 1 and closure.drift[row, :].is_zero_matrix and not is_integrable(kernel, Values({}), power=2):
                self.notes.append(f"nothing pulls {single} back: its mean stays at the start, and is no stationary one")
        with suppress(NoAnswerError), deadline(FORMULA_SECONDS, TooLargeError()):
            exact = stationary_formula(closure, Values({}))
            if exact is not None and not exact.has(sp.Function, sp.Float) and agrees(exact, value, error):
                return exact_moment(sp.expand(exact))
        return Moment(value, error)

    def formulas(self, moments: Moments) -> tuple[sp.Expr | None, ...]:
        """Solve in symbols. A formula is kept only if it gives the number that was found without it."""
        definition, time = self.definition, fresh_symbol("t", self.definition)
        start = tuple(start_symbols(definition).values())
        table = {
            **definition.values,
            **{x: value for x, value in zip(start, definition.start, strict=True) if x != value},
        }
        table |= {x: sp.Rational(value) for x, value in ((SCALE, self.scale), (time, self.time)) if value is not None}
        values, written = Values(table), list[sp.Expr | None]([None] * len(moments.values))
        with suppress(NoAnswerError, InputError), deadline(FORMULA_SECONDS, TooLargeError()):
            general = VolterraSystem.of(definition.general, start)
            process = VolterraSystem(without_kinks(general.system, self.process.region), general.kernels)
            for place in range(sum(map(math.isfinite, moments.values))):
                closure = process.closure(process.system.observed ** (place + 1))
                formula = stationary_formula(closure, values) if self.time is None else formula_at(closure, time)
                if formula is not None and agrees(values.put_in(formula), moments.values[place], moments.errors[place]):
                    written[place] = formula
        return tuple(written)
