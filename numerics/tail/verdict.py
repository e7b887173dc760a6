"""The tail of a process: from the exact tests where they settle it, and otherwise by a simulation of the whole."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import part_of
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.tail.comparison import best_of_methods
from qhawkes.numerics.tail.conditions import Condition, Conditions
from qhawkes.numerics.tail.continuation import UnconfirmedError
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.problems import MarkovProblem
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.result import ModelTail, no_power_tail, power_tail
from qhawkes.numerics.tail.whole_moments.bracket import Bracket
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.tail.argument import CONDITIONS, Argument, Finding, argument, may_cross_over, root_argument, runaway
from qhawkes.theory.tail.one_variable import OneVariableTail

if TYPE_CHECKING:
    from qhawkes.numerics.simulation.splitting.api import SimulatedTail

_BEFORE_SIMULATION = 0.3  # of the progress bar
_DIES = "the motion dies out: the process ends at rest"


def process_problem(model: Model, of: Observed | None, request: TailRequest) -> MarkovProblem:
    """Return the problem of a process, which leaves part of the progress bar to a simulation."""
    return MarkovProblem(model, of, replace(request, progress=part_of(request.progress, 0, _BEFORE_SIMULATION)))


def process_tail(problem: MarkovProblem, request: TailRequest) -> ModelTail:
    """Return the tail of any quantity of any Markov model, with how its conditions stand.

    The exact tests come first, and may settle it. Otherwise the methods find the root of Lambda, which is the answer
    if the tests have shown every condition, and is held against a simulation if not.
    """
    system = problem.system
    found = _argument_within_limits(lambda: argument(system, request.side))
    if found.density:
        return replace(_by_density(found.density, problem), conditions=_stated(found))
    if found.runs_away:
        raise NotStationaryError(f"not stationary: {found.findings['stable'].reason}; strengthen what pulls it back")
    if found.is_light:
        return _light(found, problem, request)
    try:
        root = best_of_methods(problem)
    except NoAnswerError as failure:
        if found.is_complete and (isinstance(failure, NotStationaryError) or request.method != "auto"):
            raise
        _check_may_simulate(found, request, failure)
        root = None
        if found.is_complete:  # Only a root could have shown that large states shrink.
            found = Argument(found.findings | {"stable": Finding("not shown", "no root of Lambda was found")})
    if root and found.is_complete:
        return replace(root, conditions=_stated(found))
    _check_may_simulate(found, request, root)
    return _by_simulation(root, found, problem, request)


def _check_may_simulate(found: Argument, request: TailRequest, guess: ModelTail | NoAnswerError | None) -> None:
    """Raise `UnconfirmedError` if the call is part of a search over many models that forbids simulations."""
    if request.continuation and not request.continuation.may_simulate:
        raise UnconfirmedError(str(guess) if found.is_complete else _doubt(found), guess)


def growth_conditions(problem: MarkovProblem) -> Conditions:
    """Return how the conditions of Lambda(p) stand. If they are not shown, its root must prove to be the tail."""
    system = problem.system
    found = _argument_within_limits(lambda: root_argument(system, from_far=True))
    if found.is_complete:
        return _stated(found)
    with suppress(NoAnswerError):
        tail = process_tail(problem, problem.request)
        if tail.method in ("spectral", "particles"):
            return tail.conditions
    raise NoAnswerError(f"{_doubt(found)}, and no tail confirms the leading terms: ask for the tail exponent instead")


def _doubt(found: Argument) -> str:
    """Name the first condition that is not shown, by the alphabet. That puts last stability, which rests on others."""
    name = min(name for name, finding in found.findings.items() if finding.status == "not shown")
    return f"the condition '{name}' is not shown ({found.findings[name].reason})"


def _refusal(found: Argument) -> str:
    return f"{_doubt(found)}, and no exponent is given"


def _argument_within_limits(derive: Callable[[], Argument]) -> Argument:
    try:
        with derivation_deadline():
            return derive()
    except NoAnswerError as error:
        return Argument(dict.fromkeys(CONDITIONS, Finding("not shown", str(error))))


def _stated(found: Argument, simulation: str = "") -> Conditions:
    """Return the conditions of a result. Those that are not shown rest on the `simulation`."""
    return {
        name: Condition("simulated", f"not shown, as {finding.reason}; {simulation}")
        if finding.status == "not shown"
        else Condition(finding.status, finding.reason)
        for name, finding in found.findings.items()
    }


def _agrees(tail: ModelTail, mu: Estimate) -> bool:
    """Whether an estimate meets a result: its exponent, or else its bracket."""
    if math.isnan(tail.mu):
        return tail.lower < mu.value + mu.error and mu.value - mu.error <= tail.upper
    return abs(tail.mu - mu.value) <= tail.error + mu.error


def _by_density(density: OneVariableTail, problem: MarkovProblem) -> ModelTail:
    """The density decides. A method that was asked for by name is reported if it finds the same."""
    if density.kind == "not stationary":
        raise NotStationaryError(f"not stationary: {density.reason}")
    if density.exponent is None:
        return no_power_tail("density", *[_DIES] * (density.kind == "dies"))
    if not density.exponent:
        raise NoAnswerError(f"the tail is heavier than any power, so it has no exponent: {density.reason}")
    value, upper = float(density.exponent.evalf(30)), int(sp.ceiling(density.exponent))
    mu = Estimate(value, 0.0 if sp.Rational(value) == density.exponent else math.ulp(value))
    exact = power_tail(mu, "density", bracket=Bracket(upper - 1, upper))
    if problem.request.method == "auto":
        return exact
    with suppress(NoAnswerError):
        if _agrees(tail := best_of_methods(problem), mu):
            return tail
    return replace(exact, notes=(*exact.notes, f"the method '{problem.request.method}' does not find this exponent"))


def _simulate(model: Model, of: Observed | None, request: TailRequest) -> SimulatedTail:
    from qhawkes.numerics.simulation.splitting.api import simulate_tail  # slow to import

    options = {name: getattr(request, name) for name in ("scale", "side", "effort", "seed", "progress")}
    return simulate_tail(model, of=of, **options)


def simulated_tail(model: Model, of: Observed | None, request: TailRequest) -> ModelTail:
    """Return what the simulation alone finds."""
    run = _simulate(model, of, request)
    conditions = dict.fromkeys(
        CONDITIONS, Condition("simulated", "the whole process is simulated, with no term dropped")
    )
    tail = _as_seen(run, "no exponent is given")
    note = "a heavier tail may begin beyond what was simulated: the method 'auto' also looks at the leading terms"
    return replace(tail, notes=(*tail.notes, note), conditions=conditions)


def _as_seen(run: SimulatedTail, refusal: str) -> ModelTail:
    if run.seen == "drifts":
        raise NotStationaryError(f"the simulation finds no stationary law: {run.description}")
    if run.seen == "unclear":
        raise NoAnswerError(f"{refusal}, as the simulation cannot decide: {run.description}")
    mu = Estimate(run.mu, run.error)
    tail = power_tail(mu, "simulation") if run.seen == "settles" else no_power_tail("simulation")
    return replace(tail, seed=run.seed, simulation=run)


def _simulation_for(found: Argument, problem: MarkovProblem, request: TailRequest) -> SimulatedTail:
    """Run the simulation that must decide what an argument leaves open."""
    request = replace(request, progress=part_of(request.progress, _BEFORE_SIMULATION, 1))
    try:
        run = _simulate(problem.model, problem.of, request)
    except NoAnswerError as failure:
        raise NoAnswerError(f"{_refusal(found)}, as the model cannot be simulated: {failure}") from None
    with derivation_deadline():  # A law that looks steady may be that of a well, which is left much later.
        if run.seen != "drifts" and (reason := runaway(problem.system)):
            remedy = "if what is observed settles all the same, write the model in variables that do, such as ratios"
            raise NoAnswerError(f"no exponent is given, as {reason}; {remedy}")
    return run


def _light(found: Argument, problem: MarkovProblem, request: TailRequest) -> ModelTail:
    """Every moment is shown to be finite. So a slope does not count, as it may lie below a cap, but steadiness does."""
    tail = no_power_tail("trap", _DIES) if found.is_trapped else no_power_tail("drift condition")
    if found.is_complete:
        return replace(tail, conditions=_stated(found))
    _check_may_simulate(found, request, tail)
    run = _simulation_for(found, problem, request)
    if not len(run.levels):  # No steady law was measured. This refuses, unless the process is at rest.
        _as_seen(run, _refusal(found))
    return replace(tail, seed=run.seed, simulation=run, conditions=_stated(found, "the simulated law is steady"))


def _by_simulation(root: ModelTail | None, found: Argument, problem: MarkovProblem, request: TailRequest) -> ModelTail:
    """Give the root if the simulated slope agrees with it, or else what the simulation saw, or else refuse."""
    refusal, run = _refusal(found), _simulation_for(found, problem, request)
    seen = _as_seen(run, refusal)
    # A bracket with no upper end leaves room for a light tail.
    if root is None or math.isinf(root.mu) or (math.isinf(root.upper) and math.isinf(seen.mu)):
        return replace(seen, conditions=_stated(found, "the simulation decides"))
    if run.seen == "settles" and _agrees(root, Estimate(run.mu, run.error)):
        if math.isnan(root.mu) and request.method == "auto":
            return replace(seen, conditions=_stated(found, "the simulation decides, and the moments agree"))
        if any(root.mu + 2 * root.error < other <= run.mu + run.error for other in problem.exponents):
            return replace(seen, conditions=_stated(found, "the simulated slope fits the roots of two groups"))
        estimates = root.estimates | seen.estimates if root.estimates else {}
        conditions = _stated(found, "the simulated slope agrees")
        return replace(root, estimates=estimates, seed=run.seed, simulation=run, conditions=conditions)
    # A slope that still grows may be on its way to the root, and a rare excursion may lie beyond a level never passed.
    highest = root.upper if math.isnan(root.mu) else root.mu + root.error
    is_short = run.seen == "grows" and not run.mu_at_least > highest
    is_unbounded = found.findings["reached"].status == found.findings["seen"].status == "shown"
    with derivation_deadline():
        is_hidden = run.seen != "rests" and seen.mu > highest and may_cross_over(problem.system)
    if is_hidden or is_short or (is_unbounded and run.seen in ("bounded", "rests")):
        hint = "; a heavier tail may begin further out, so ask for that of each variable with --of" * is_hidden
        raise NoAnswerError(
            f"{refusal}, as the simulation neither confirms nor rules out {_claim(root)}: {run.description}{hint}"
        )
    note = f"the leading terms give {_claim(root)}, which the simulation contradicts"
    return replace(seen, notes=(*seen.notes, note), conditions=_stated(found, "the simulation decides"))


def _claim(root: ModelTail) -> str:
    return (
        f"{root.lower:g} < mu <= {root.upper:g}" if math.isnan(root.mu) else f"mu = {with_error(root.mu, root.error)}"
    )
