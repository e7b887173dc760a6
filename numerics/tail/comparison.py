"""Running the methods that a call asks for, and holding their answers against each other."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.problems import TailProblem
from qhawkes.numerics.tail.result import ModelTail, no_power_tail, power_tail
from qhawkes.numerics.tail.tuning import CHOICE, MOMENTS
from qhawkes.numerics.tail.whole_moments.bracket import Bracket
from qhawkes.theory.errors import NoAnswerError, NotConvergedError, NotStationaryError


def best_of_methods(problem: TailProblem) -> ModelTail:
    """Return the estimate with the least error, once the others and the bracket are seen to agree with it."""
    estimates, failures = _estimates(problem)
    method = min(estimates, key=lambda name: estimates[name].error, default="bracket")
    best = estimates.get(method, Estimate(math.nan, math.nan))
    if math.isinf(best.value):
        return no_power_tail("scaling", *problem.notes)
    if estimates:
        _check_agreement(best, estimates, problem.notes)
        bracket = _narrowed(best, problem)
    else:
        try:
            bracket = problem.found_bracket or problem.bracket()
        except NoAnswerError as failure:
            raise [*failures, failure][0] from None
        # With no finite moment, only a root can show that there is a stationary law.
        if not bracket.lower and (failures or not problem.spectral()):
            raise [*failures, NoAnswerError("no moment is shown to be finite: use the method 'particles'")][0]
    return replace(
        power_tail(best, method, *problem.notes, bracket=bracket),
        estimates={name: (float(each.value), float(each.error)) for name, each in estimates.items()},
        seed=problem.request.seed if "particles" in estimates else None,
    )


def _estimates(problem: TailProblem) -> tuple[dict[str, Estimate], list[NoAnswerError]]:
    """Run the methods. A failure becomes a note, unless it is that of the only method or finds no stationary law."""
    estimates: dict[str, Estimate] = {}
    failures: list[NoAnswerError] = []
    methods = {
        "spectral": problem.spectral,
        "particles": lambda: problem.particles(estimates.get("spectral")),
        "moments": problem.moments,
    }
    wanted, track = problem.request.method, problem.request.continuation
    for name in methods if wanted == "auto" else [wanted]:
        is_accurate = any(each.is_within(CHOICE.accurate, CHOICE.accurate) for each in estimates.values())
        if is_accurate and track and not track.cross_checks:
            break
        try:
            if estimate := methods[name]():
                estimates[name] = estimate
        except NoAnswerError as failure:
            if name == wanted or (isinstance(failure, NotStationaryError) and not estimates):
                raise
            if failure not in failures:  # A model with no scaling fails two methods for one cause.
                failures.append(failure)
                problem.notes.append(f"no estimate by {name}: {failure}")
    return estimates, failures


def _check_agreement(best: Estimate, estimates: dict[str, Estimate], notes: list[str]) -> None:
    for name, other in estimates.items():
        gap, allowed = abs(other.value - best.value), other.error + best.error
        if gap > CHOICE.disagreement * allowed:
            raise NotConvergedError(
                f"the routes disagree: mu = {with_error(best.value, best.error)}, but {name} gives "
                f"{with_error(other.value, other.error)}; choose one method, and please report this model"
            )
        if gap > allowed:
            notes.append(f"the estimate by {name} is a little outside its error: try another seed or method")


def _narrowed(mu: Estimate, problem: TailProblem) -> Bracket:
    """Return the whole numbers around an estimate. If one lies within its error, the moments tell on which side."""
    around, exact = Bracket.around(mu), problem.found_bracket
    if exact is None and around.lower + 1 < around.upper <= MOMENTS.exact_order:
        with suppress(NoAnswerError):
            exact = problem.bracket(around.lower + 1)
    if exact is None:
        return around
    if exact.lower >= around.upper or exact.upper <= around.lower:
        raise NotConvergedError(
            f"mu = {with_error(mu.value, mu.error)} contradicts the moments, which give {exact.lower} < mu <= "
            f"{exact.upper:g}; choose the method 'moments', and please report this model"
        )
    return Bracket(max(around.lower, exact.lower), min(around.upper, exact.upper))
