"""The stationary law of a model, in its limit or at a scale: the entry point."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.steps import steps_in_bar
from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.numerics.law.checks import ReferenceValues, exact_moments, with_guess, with_tails, with_tests
from qhawkes.numerics.law.granularity import distance_from_limit
from qhawkes.numerics.law.memory import law_with_memory
from qhawkes.numerics.law.problem import LawProblem, as_it_stands, problem_of
from qhawkes.numerics.law.result import StationaryLaw
from qhawkes.numerics.law.simulated.solver import Simulator, by_simulation, with_bar
from qhawkes.numerics.law.solvers import (
    BAR_HINT,
    NO_PRICE_FOR_BAR,
    LawRequest,
    SolvedLaw,
    in_plane,
    of_constant_variance,
    on_line,
)
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError, NotStationaryError
from qhawkes.theory.law.reduction import deterministic
from qhawkes.theory.parsing import Term
from qhawkes.theory.system.record import System

METHODS = ("auto", "simulation")
MOST_FRACTIONS = 1000
_NO_PRICE = "there are no returns, since the limit has no price whose variance is stationary"


def stationary_law(
    model: Model,
    *,
    of: str | None = None,
    top: Sequence[Number] = (0.5, 0.01, 1e-4),
    scale: Number | None = None,
    bar: Number | None = None,
    method: str = "auto",
    seed: int | None = None,
    effort: Number = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> StationaryLaw:
    """Return the stationary law of what a model observes, and of its returns, in the limit or at a scale.

    In the limit, the Fokker-Planck equation is solved by quadrature if one variable drives the quantity, and by a
    spectral method if two do. The error comes from refinement, and must cover the exact moments and the tail exponent
    where those are known. All else is simulated by a weighted ensemble, and the errors are standard errors. A
    fractional or power-law memory is simulated by long paths, which do not reach as far into the tails.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    of : str, optional
        An expression in the state, such as "h + z^2", to observe instead.
    top : sequence of numbers between 0 and 1
        The probabilities at which the quantiles and Hill's exponent are given, with their errors.
    scale : number, optional
        T, for the jump process as it stands. A process that does not depend on T needs none.
    bar : number, optional
        A time. With it, `returns` is the change of the price over that time, and not the size of an instantaneous one.
    method : {"auto", "simulation"}
    seed : int, optional
        For a simulation. If there is none, one is drawn and returned with the result.
    effort : number
        Multiplies the length of a simulation. Below 1 it also goes less far into the tails. The least
        that counts is 0.1.
    executor : concurrent.futures.Executor, optional
        Where a simulation runs. By default on all local cores.
    progress : callable, optional
        Called with the fraction done.

    Raises
    ------
    NotStationaryError
        If there is no stationary law.
    NotConvergedError
        If not even the top half could be solved to a relative error of 1e-5, or a simulation did not settle. A top
        fraction that is not resolved is NaN.
    NoAnswerError
        If the model has no limit, no noise reaches the quantity, or the mass of its wells cannot be told.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> law = stationary_law(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, zumbach_rate=0.5), top=[0.01])
    >>> round(law.quantiles[0], 4), round(law.hill[0], 4), round(law.exponent, 4), round(law.amplitude, 4)
    (12.6948, 2.2602, 2.213, 2.5966)
    >>> round(float(law.sf(100)), 8), round(law.mean(), 5)
    (9.809e-05, 3.33333)
    """
    check_model(model)
    fractions = _fractions(top)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be {' or '.join(METHODS)}, not {str(method)[:40]!r}")
    seed = secrets.randbits(32) if seed is None else as_integer(seed, "seed", most=2**128 - 1)
    effort = float(positive(effort, "effort"))
    size = None if scale is None else positive(scale, "scale")
    length = None if bar is None else float(positive(bar, "bar"))
    model = without_exponential_memories(model)
    definition = memory_definition(model, of) if has_memory(model) else definition_of(model, of, periodic=True)
    request = LawRequest(
        name=definition.observed_name,
        top=fractions,
        has_one_well=model.as_kernels() is not None,
        progress=part_of(progress, 0.1, 1 if bar is None else 0.5),
    )
    process = definition.numeric
    is_limit = size is None and (process.is_scaled or not process.events)
    simulator = Simulator(model=model, scale=size, seed=seed, effort=effort, executor=executor)
    if process.memories:
        request = replace(request, progress=part_of(progress, 0.1, 1))
        return _result(law_with_memory(simulator, of, request, is_limit=is_limit, bar=length), is_limit, size, length)
    problem = problem_of(model, of) if is_limit else None
    system = problem.limit if problem else as_it_stands(definition, size)
    if length is not None and system.price is None and (is_limit or process.price is None):
        raise NoAnswerError(NO_PRICE_FOR_BAR)
    if length is not None and system.interval is not None:
        steps_in_bar(length, float(system.interval))  # refuses a wrong length before anything is simulated
    if problem:
        solved = _in_limit(
            problem, of, request, simulator, always_simulate=method == "simulation", with_returns=bar is None
        )
    else:
        solved = _at_scale(system, of, request, simulator, with_returns=bar is None)
    if length is not None:
        solved = with_bar(solved, simulator, system, length, replace(request, progress=part_of(progress, 0.5, 1)))
    return _result(solved, is_limit, size, length)


def _result(solved: SolvedLaw, is_limit: bool, size: Number | None, bar: float | None) -> StationaryLaw:
    return StationaryLaw(
        **vars(solved.observed),
        returns=solved.returns,
        method=solved.method,
        boundaries=solved.boundaries,
        closed_form=solved.closed_form,
        checks=solved.checks,
        seed=solved.seed,
        scale=None if is_limit else float(size or 1),
        bar=bar,
        notes=tuple(solved.notes),
        _picture=solved.picture,
    )


def _fractions(top: object) -> tuple[float, ...]:
    shares = [top] if isinstance(top, str) or not isinstance(top, Iterable) else list(top)
    if not 0 < len(shares) <= MOST_FRACTIONS:
        raise InputError(f"top must hold from 1 to {MOST_FRACTIONS} fractions, such as 0.5 and 0.01")
    fractions = tuple(float(positive(share, "each top fraction")) for share in shares)
    if max(fractions) >= 1:
        raise InputError(f"each top fraction must be below 1, such as 0.01 for the top 1%, not {max(fractions):g}")
    return fractions


def _at_scale(
    whole: System, of: str | None, request: LawRequest, simulator: Simulator, *, with_returns: bool
) -> SolvedLaw:
    """Simulate the process with its events. The tail solver knows its exponent only if it does not depend on T."""
    model, system = simulator.model, whole.feeding()
    if (kernels := model.as_kernels()) is not None and (norm := kernels.as_qhawkes().hawkes_norm) >= 1:
        raise NotStationaryError(f"n_H = {norm:g} is not below 1, so there is no stationary law; weaken the feedback")
    known = ReferenceValues(exact_moments(model, of, simulator.scale))
    if (len(system.state) == 1 and not system.jumps) or not definition_of(model, of, periodic=True).numeric.is_scaled:
        known = with_tails(known, model, of, system)
    else:
        known = with_tests(known, system)
    solved = by_simulation(simulator, whole, of, replace(request, known=known))
    if with_returns and whole.price is not None:
        solved.notes.append(BAR_HINT)
    return solved


def _in_limit(
    problem: LawProblem,
    of: str | None,
    request: LawRequest,
    simulator: Simulator,
    *,
    always_simulate: bool,
    with_returns: bool,
) -> SolvedLaw:
    """Solve the limit if few variables drive the quantity, and else simulate it. So too for the variance of returns."""
    model, variance = simulator.model, problem.variance

    def law_of(system: System, quantity: str | Term | None, whole: System, own: LawRequest) -> SolvedLaw:
        if always_simulate or len(system.state) > 2 or deterministic(system):  # or a transient leaves a trace
            return by_simulation(simulator, whole, quantity, own)
        if len(system.state) == 1:
            return on_line(system, own)
        if guess := with_guess(own.known, model, quantity):
            with suppress(NotConvergedError):
                return in_plane(system, replace(own, known=guess))
        return in_plane(system, own)

    known = ReferenceValues(exact_moments(model, of))
    known = with_tails(known, model, of, problem.system)
    request = replace(request, factor=problem.factor if with_returns else None, known=known)
    solved = law_of(problem.system, of, problem.limit, request)
    solved.notes.extend(distance_from_limit(model, of, request.name))
    if not with_returns or problem.factor is not None:
        return solved
    try:
        if variance is None:
            return replace(solved, notes=[*solved.notes, _NO_PRICE])
        if not variance.state:
            return replace(solved, returns=of_constant_variance(float(variance.observed), request.top))
        term = None if problem.is_usual else problem.variance_term
        known = with_tails(ReferenceValues(), model, term, variance)
        own = replace(request, name="the variance", factor=1.0, known=known, progress=part_of(None, 0, 1))
        other = law_of(variance, problem.variance_term, replace(problem.limit, observed=problem.variance_rate), own)
        return replace(solved, returns=other.returns, seed=solved.seed if other.seed is None else other.seed)
    except NoAnswerError as error:
        return replace(solved, notes=[*solved.notes, f"there are no returns: {error}"])
