"""The tail exponent of a fitted model's returns, with the error that the fit gives it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache

import sympy as sp

from qhawkes.numerics.common.deadline import deadline
from qhawkes.numerics.market.events.tail import FittedTail, with_interval
from qhawkes.numerics.market.modelfit.filtering import Filter
from qhawkes.numerics.models.definition import DerivedQuantity
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.study.gradient import model_gradient
from qhawkes.numerics.tail.api import solve_tail
from qhawkes.numerics.tail.continuation import UnconfirmedError
from qhawkes.numerics.tail.groups import reduced_system
from qhawkes.numerics.tail.request import Continuation, TailRequest
from qhawkes.numerics.tail.result import ModelTail
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.likelihood.returns import shock, variance_and_drift
from qhawkes.theory.process import Event, JumpProcess
from qhawkes.theory.tail.large_states import large_states

_SECONDS = 60  # chosen: a fit does not wait longer for its tail


def _variance_with_drift(power: int | None) -> DerivedQuantity:
    """Return the variance of returns plus a power of their drift, if one is given, without any constant factor."""

    @cache
    def of(process: JumpProcess) -> sp.Expr:
        variance, drift = variance_and_drift(process)
        total = variance if power is None else variance + (sp.Abs(drift) if power % 2 else drift) ** power
        return sp.factor_terms(total).as_independent(*process.state, as_Add=False)[1]

    return DerivedQuantity(of)


def _mean_square(model: ProcessModel) -> DerivedQuantity:
    """Return what grows as the mean square of a return does.

    That is the variance, if the weights of large states show that the square of the drift grows no faster. Otherwise it
    is their sum: where the mean grows as the variance, as in GARCH-in-mean, it sets the tail.
    """
    if variance_and_drift(model.definition.general)[1] == 0:
        return _variance_with_drift(None)

    def degrees(power: int) -> list[sp.Expr | None]:
        return [part.degree for part in large_states(reduced_system(model, _variance_with_drift(power))).scaling.parts]

    with suppress(NoAnswerError):
        # Both sums hold the same variables. Squaring the drift changes the degree only if it then leads.
        if None not in (squared := degrees(2)) and squared == degrees(1):
            return _variance_with_drift(None)
    return _variance_with_drift(2)


def _heaviest_marks(run: Filter) -> float:
    """Return the least degrees of freedom of the Student marks that move the price."""
    process, values = run.problem.process, run.vector[: len(run.problem.names)]

    def counts(event: Event) -> bool:
        return event.mark.law == "student" and process.price is not None and shock(process, event) != 0

    return min((run.problem.at(e.mark.parameters[0], values) for e in process.events if counts(e)), default=math.inf)


def _refuse_simulation_alone(model: ProcessModel, of: DerivedQuantity | None) -> None:
    """Many models of events have no root to differentiate, and their simulation takes far longer than their fit."""
    try:
        solve_tail(model, of, TailRequest(method="auto", continuation=Continuation(may_simulate=False)))
    except UnconfirmedError as doubt:
        if not isinstance(doubt.guess, ModelTail):
            raise NoAnswerError(f"{doubt}; `qhawkes tail` on the saved model tries a simulation") from None


def _of_state(model: ProcessModel, run: Filter, covariance: Mapping[str, Mapping[str, float]], seed: int) -> FittedTail:
    process = model.definition.general
    slow = NoAnswerError(
        f"it takes more than {_SECONDS} s: save the model with --out, and run `qhawkes tail --gradient`"
    )
    with deadline(_SECONDS, slow):
        quantity = _mean_square(model)
        if not (square := quantity.of(process)).has(*process.state):
            raise NoAnswerError("the variance of returns does not depend on the state")
        is_observed = not (square / sp.factor_terms(process.observed)).has(*process.state)
        of = None if is_observed else quantity
        if run.bar is None:
            _refuse_simulation_alone(model, of)
        found = model_gradient(model, of=of, names=list(covariance), seed=seed)
    return with_interval(2 * found.mu, 2 * found.standard_error(covariance), 2 * found.error)


def fitted_tail(
    model: ProcessModel, run: Filter, covariance: Mapping[str, Mapping[str, float]], seed: int
) -> FittedTail:
    """Return nu = 2 mu, where mu is the exponent of a return's mean square. Its error comes from the gradient of mu."""
    degrees = _heaviest_marks(run)
    try:
        tail = _of_state(model, run, covariance, seed)
    except NoAnswerError as error:
        if math.isinf(degrees):
            raise
        raise NoAnswerError(f"the marks' own exponent is {degrees:.3g}, and as for the state's, {error}") from None
    if degrees < tail.nu:
        raise NoAnswerError(f"the marks' own exponent, {degrees:.3g}, is below the {tail.nu:.3g} that the state gives")
    return tail
