"""The tail exponent of a fitted model's returns, with the error that the fit gives it."""

from __future__ import annotations

import math
from collections.abc import Mapping

import sympy as sp

from qhawkes.numerics.common.deadline import deadline
from qhawkes.numerics.market.events.tail import FittedTail
from qhawkes.numerics.market.modelfit.filtering import Filter
from qhawkes.numerics.market.modelfit.problem import as_text
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.study.gradient import model_gradient
from qhawkes.numerics.tail.api import solve_tail
from qhawkes.numerics.tail.continuation import UnconfirmedError
from qhawkes.numerics.tail.request import Continuation, TailRequest
from qhawkes.numerics.tail.result import ModelTail
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.likelihood.marks import straight
from qhawkes.theory.likelihood.returns import shock
from qhawkes.theory.process import Event, JumpProcess

_SECONDS = 60  # chosen: a fit does not wait longer for its tail
_Z_95 = 1.959964


def _variance(process: JumpProcess) -> sp.Expr:
    """Return what grows as the variance of returns does. With no price, that is the total intensity."""
    if process.price is None:
        return process.intensity
    total = sp.Add(*(shock(process, noise) ** 2 for noise in process.noises))
    for event in process.events:
        if (line := straight(shock(process, event))) is None:
            raise NoAnswerError("the step of the price is not linear in xi, so its tail is not that of a variance")
        total += event.intensity * (line[1] if line[1] != 0 else line[0]) ** 2
    return total


def _heaviest_marks(run: Filter) -> float:
    """Return the least degrees of freedom of the Student marks that move the price."""
    process, values = run.problem.process, run.vector[: len(run.problem.names)]

    def counts(event: Event) -> bool:
        return event.mark.law == "student" and process.price is not None and shock(process, event) != 0

    return min((run.problem.at(e.mark.parameters[0], values) for e in process.events if counts(e)), default=math.inf)


def _refuse_simulation_alone(model: ProcessModel, of: str | None) -> None:
    """Many models of events have no root to differentiate, and their simulation takes far longer than their fit."""
    try:
        solve_tail(model, of, TailRequest(method="auto", continuation=Continuation(may_simulate=False)))
    except UnconfirmedError as doubt:
        if not isinstance(doubt.guess, ModelTail):
            raise NoAnswerError(f"{doubt}; `qhawkes tail` on the saved model tries a simulation") from None


def fitted_tail(
    model: ProcessModel, run: Filter, covariance: Mapping[str, Mapping[str, float]], seed: int
) -> FittedTail:
    """Return nu = 2 mu, where mu is the exponent of the variance. Its error comes from the gradient of mu."""
    process = model.definition.general
    _, variance = _variance(process).as_independent(*process.state, as_Add=False)
    if not variance.has(*process.state):
        raise NoAnswerError("the variance of returns does not depend on the state")
    is_observed = not (variance / process.observed).has(*process.state)
    slow = NoAnswerError(
        f"it takes more than {_SECONDS} s: save the model with --out, and run `qhawkes tail --gradient`"
    )
    of = None if is_observed else as_text(variance)
    with deadline(_SECONDS, slow):
        if run.bar is None:
            _refuse_simulation_alone(model, of)
        found = model_gradient(model, of=of, names=list(covariance), seed=seed)
    nu, solver_error = 2 * found.mu, 2 * found.error
    if (degrees := _heaviest_marks(run)) < nu:
        raise NoAnswerError(f"the marks' own exponent, {degrees:.3g}, is below the {nu:.3g} that the variance gives")
    error = math.hypot(2 * found.standard_error(covariance), solver_error)
    reach = _Z_95 * error / nu
    interval = nu / (1 + reach), nu / (1 - reach) if reach < 1 else math.inf
    return FittedTail(nu=nu, error=error, interval=interval, solver_error=solver_error)
