"""One model at one point of its parameters: a number with its error, or the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import Number, exact
from qhawkes.numerics.models.builtin import Model, check_baseline, check_model
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.positivity import doubts_of_tail
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.models.zhawkes_part import zhawkes_part
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.study.result import STATUSES
from qhawkes.numerics.study.zhawkes_points import solve_points
from qhawkes.numerics.tail.api import solve_tail
from qhawkes.numerics.tail.conditions import are_simulated
from qhawkes.numerics.tail.continuation import UnconfirmedError
from qhawkes.numerics.tail.request import Continuation, TailRequest
from qhawkes.numerics.tail.result import ModelTail
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError, NotStationaryError
from qhawkes.theory.parsing import MOST_DENOMINATOR

UNCONFIRMED = "unconfirmed"  # the conditions of an outcome that only steers a search

Point = Mapping[str, Number]


@dataclass(frozen=True)
class Outcome:
    """A `status`, with a `value` and how its `conditions` stand, or else with the `reason` why there is no value."""

    status: str
    value: float = math.nan
    error: float = math.nan
    conditions: str = ""
    reason: str = ""


def _refusal(error: Exception) -> Outcome:
    kinds = {InputError: "invalid", NotStationaryError: "not_stationary", NotConvergedError: "not_converged"}
    status = next((name for kind, name in kinds.items() if isinstance(error, kind)), "no_answer")
    is_ours = isinstance(error, InputError | NoAnswerError)
    return Outcome(status, reason=str(error) if is_ours else f"the solver failed with {error!r}; please report this")


def _of_tail(tail: ModelTail) -> Outcome:
    if math.isnan(tail.mu):
        return Outcome("not_converged", reason=f"only {tail.lower:g} < mu <= {tail.upper:g} is known")
    weaknesses = ["simulated"] * are_simulated(tail.conditions) + ["doubted"] * tail.is_doubted
    status = "ok" if math.isfinite(tail.mu) else "no_power_tail"
    return Outcome(status, tail.mu, tail.error, " and ".join(weaknesses) or "shown")


def _as_meant(value: Number) -> Number:
    """Return the simple fraction that a float stands for, if any: only 1/3 itself is a power, or cancels a term."""
    if not (isinstance(value, float) and math.isfinite(value)):
        return value
    simple = (decimal := Fraction(str(value))).limit_denominator(MOST_DENOMINATOR)
    return simple if simple != decimal and float(simple) == value else value


def _outcome_at(model: Model, point: Point, solve: Callable[[Model], Outcome]) -> Outcome:
    """No point ends a run, not even one on which a solver breaks."""
    try:
        return solve(model.with_values({name: _as_meant(value) for name, value in point.items()}))
    except CancelledError:
        raise
    except Exception as error:
        return _refusal(error)


@dataclass(frozen=True)
class TailSolver:
    """`model_tail` at one point after another, each started from the last. The conditions are tested at every one."""

    model: Model
    of: Observed | None
    seed: int
    continuation: Continuation
    progress: Progress | None = None

    def __call__(self, point: Point) -> Outcome:
        """Return the tail of the model with some values changed."""
        return _outcome_at(self.model, point, self._solve)

    def _solve(self, model: Model) -> Outcome:
        if self.of is None and (part := zhawkes_part(model)):  # the fast case, for the compiled solver
            check_baseline(simple := part.model)
            row = [simple.hawkes_norm, simple.zumbach_norm, simple.chi]
            mu, _, error, index = solve_points(np.array([row], dtype=float), self.progress)[0].tolist()
            if math.isnan(mu):
                return Outcome(STATUSES[int(index)], reason="the solver for ZHawkes finds no exponent")
            if math.isfinite(mu):  # The parameters were rounded, and mu feels that most where n_H is near 1.
                error += 4 * math.ulp(max(mu, 1.0)) / float(1 - simple.hawkes_norm)
            is_doubted = part.has_leverage and doubts_of_tail(model.as_qhawkes())
            return Outcome(STATUSES[int(index)], mu, error, "doubted" if is_doubted else "shown")
        request = TailRequest(method="auto", seed=self.seed, progress=self.progress, continuation=self.continuation)
        try:
            return _of_tail(solve_tail(model, self.of, request))
        except UnconfirmedError as doubt:
            guess = _of_tail(doubt.guess) if isinstance(doubt.guess, ModelTail) else _refusal(doubt.guess or doubt)
            return replace(guess, conditions=UNCONFIRMED, reason=str(doubt))


def moment_at(model: Model, point: Point, *, order: int, of: str | None, scale: Number | None) -> Outcome:
    """Return a stationary moment of the model with some values changed."""

    def solve(changed: Model) -> Outcome:
        moments = intensity_moments(changed, order=order, of=of, scale=scale)
        value, conditions = moments.values[-1], "doubted" if moments.doubts else "shown"
        if math.isnan(value):
            return Outcome("no_answer", reason="the moment has no value, or is not shown to have one")
        return Outcome("ok" if math.isfinite(value) else "infinite", value, moments.errors[-1], conditions)

    return _outcome_at(model, point, solve)


def check_study(model: Model, names: Iterable[str], of: Observed | None) -> None:
    """Refuse at once what would be wrong at every point: the model, a parameter's name, or what is observed."""
    check_model(model)
    known = model.parameters
    model.with_values({name: known.get(name, 0) for name in names})
    if of is not None:
        with suppress(NoAnswerError):
            (model.definition if isinstance(model, ProcessModel) else definition_of(model)).observing(of)


def parameter_values(model: Model) -> dict[str, Fraction]:
    """Return the parameters that are numbers. An abbreviation is left out, as it follows from them."""
    if not isinstance(model, ProcessModel):
        return {name: exact(value, name) for name, value in model.parameters.items()}
    values = model.definition.values.items()
    return {x.name: Fraction(str(value if value.is_Rational else value.evalf(20))) for x, value in values}


def value_of(model: Model, name: str) -> Fraction:
    """Return the value of one of the model's parameters, which must be a number."""
    if name not in (values := parameter_values(model)):
        raise InputError(f"{name} is an abbreviation, not a number: give it a value, or use {', '.join(values)}")
    return values[name]
