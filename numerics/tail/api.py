"""The tail exponent of any model: the entry point."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import Number, checked_effort, positive
from qhawkes.numerics.models.builtin import JumpLaw, Model, QHawkes, ZHawkes, check_baseline
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.numerics.models.positivity import doubts_of_tail
from qhawkes.numerics.models.processes import definition_of, has_memory
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.numerics.models.recognition import without_leverage
from qhawkes.numerics.models.zhawkes_part import zhawkes_part
from qhawkes.numerics.moments.conditions import equations_of
from qhawkes.numerics.tail.comparison import best_of_methods
from qhawkes.numerics.tail.conditions import NO_ZUMBACH_TERM, OF_KERNELS, OF_QARCH, all_moments
from qhawkes.numerics.tail.groups import refuse_negative_hawkes_kernel
from qhawkes.numerics.tail.long_memory.few_terms import needs_reduction
from qhawkes.numerics.tail.problems import LongKernelProblem, QarchProblem, ShortKernelProblem
from qhawkes.numerics.tail.request import TailRequest, check_model_or_qarch, drawn_seed
from qhawkes.numerics.tail.result import ModelTail, no_power_tail
from qhawkes.numerics.tail.verdict import process_problem, process_tail, simulated_tail
from qhawkes.numerics.tail.volterra.solve import volterra_tail
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.theory.errors import InputError, NoAnswerError, NotStationaryError
from qhawkes.theory.system.recognition import zhawkes_kernels

METHODS = ("auto", "spectral", "moments", "particles", "simulation")


def model_tail(
    model: Model | QARCH,
    *,
    of: str | None = None,
    method: str = "auto",
    scale: Number | None = None,
    seed: int | None = None,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> ModelTail:
    """Return the tail exponent of what a model observes, by default its intensity, in the continuum limit.

    The terms of the generator that dominate at large states are derived from the model. Under them the moment of order
    p grows at a rate Lambda(p), and mu is the positive root of Lambda if four conditions hold. Each is shown by an
    exact test, or else a simulation of the whole process decides. The result's `conditions` say which.

    Parameters
    ----------
    model : ZHawkes, QHawkes, ProcessModel or QARCH
        A process that does not depend on the scale T is its own limit. Of a QARCH model, the variance is observed. With
        a fractional or power-law memory, the limit must be linear, or quadratic Hawkes at large states.
    of : str, optional
        An expression in the state, such as "h + z^2", to observe instead.
    method : {"auto", "spectral", "moments", "particles", "simulation"}
        "spectral" is the quickest and the most accurate for a few variables. "particles" suits any number. "moments"
        gives an exact bracket and, for kernels with mu > 1, an estimate inside it. "simulation" measures the slope
        of the whole process's far tail. "auto" uses the solver of `tail_exponent` for ZHawkes, with or without
        leverage, and the density for a diffusion in one variable. Otherwise it holds the first three against each
        other, but leaves out the particles where the root is accurate and they would add little or take long.
    scale : number, optional
        With the method "simulation", the scale T at which the process is simulated, in place of its limit.
    seed, effort, progress
        As for `particle_tail_exponent`. They serve the simulation too. With "spectral" and "moments" the seed is 0
        unless given.

    Raises
    ------
    NoAnswerError
        If there is no stationary law (`NotStationaryError`), or neither the tests nor the simulation decide.

    Examples
    --------
    >>> model = QHawkes(hawkes=Exponentials(amplitudes=[1.2, 0.075], rates=[4, 0.25]),
    ...                 zumbach=[Exponentials(amplitudes=[0.15**0.5], rates=[0.5])])
    >>> tail = model_tail(model, method="spectral")
    >>> tail.lower, tail.upper, round(tail.mu, 8)
    (2, 3, 2.69186776)
    >>> round(model_tail(QARCH(baseline=1, kernel=[[0.5]]), method="spectral").nu, 6)
    4.730299
    """
    check_model_or_qarch(model, of)
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)} for this model, not {str(method)[:40]!r}")
    if scale is not None and method != "simulation":
        raise InputError("only the method 'simulation' takes a scale: ask for it, or leave the scale out")
    if seed is None and method in ("spectral", "moments"):  # These always give the same digits.
        seed = 0
    request = TailRequest(method=method, seed=drawn_seed(seed), effort=checked_effort(effort), progress=progress)
    return solve_tail(model, of, request if scale is None else replace(request, scale=positive(scale, "scale")))


def solve_tail(model: Model | QARCH, of: Observed | None, request: TailRequest) -> ModelTail:
    """Choose how a model is solved, as the first table of docs/methods/general-tail.md does."""
    if isinstance(model, QARCH):
        return replace(_of_qarch(model, request), observed="sigma^2", is_limit=False)
    model = without_exponential_memories(model)
    if has_memory(model) and (of is not None or not isinstance(model, QHawkes)):
        return volterra_tail(model, of, request)
    kernels = model.as_kernels() if of is None else None
    if request.method == "simulation":
        tail = simulated_tail(model, of, request)
    elif kernels is None or request.side == "lower":
        tail = _of_process(model, of, request)
    else:
        tail = _of_kernels(model, kernels, request)
    if kernels:
        doubts = doubts_of_tail(kernels)
        tail = replace(tail, notes=(*tail.notes, *doubts), is_doubted=bool(doubts))
    else:
        tail = _described(tail, model, of)
    return tail if request.scale is None else replace(tail, is_limit=False)


def _of_qarch(model: QARCH, request: TailRequest) -> ModelTail:
    if request.method == "simulation" or request.side == "lower":
        raise InputError("a QARCH model is solved for the upper tail of its variance, by 'spectral' or 'particles'")
    if not model.kernel.any():
        return replace(no_power_tail("no feedback"), conditions=all_moments("the variance is constant"))
    return replace(best_of_methods(QarchProblem(model, request)), conditions=OF_QARCH)


def _of_kernels(model: Model, kernels: ZHawkes | QHawkes, request: TailRequest) -> ModelTail:
    check_baseline(kernels)
    if request.method == "auto" and (part := zhawkes_part(model)):
        return _of_zhawkes(part.model)
    feedback = feedback_alone(kernels.as_qhawkes())
    if not feedback.zumbach:
        refuse_negative_hawkes_kernel(feedback)
        return replace(no_power_tail("no Zumbach term"), conditions=NO_ZUMBACH_TERM)
    if needs_reduction(feedback):
        return replace(best_of_methods(LongKernelProblem(feedback, request)), conditions=OF_KERNELS)
    return replace(best_of_methods(ShortKernelProblem(feedback, None, request)), conditions=OF_KERNELS)


def _of_process(model: Model, of: Observed | None, request: TailRequest) -> ModelTail:
    if isinstance(model, ZHawkes | QHawkes):
        check_baseline(model)
    problem = process_problem(model, of, request)
    if request.method == "auto" and request.side != "lower":
        with derivation_deadline():
            kernels = zhawkes_kernels(problem.system)
        if kernels and (simple := without_leverage(kernels, JumpLaw())):
            return _of_zhawkes(simple)
    return process_tail(problem, request)


def _described(tail: ModelTail, model: Model, of: Observed | None) -> ModelTail:
    """Return a result with what it needs to say of a process: what it observes, and any rate that may turn negative."""
    definition, doubts = definition_of(model, of, periodic=True), []
    with suppress(NoAnswerError), derivation_deadline():
        doubts = list(equations_of(model, definition, None).doubts)
    return replace(
        tail,
        notes=(*(doubt.replace("these moments hold", "this tail holds") for doubt in doubts), *tail.notes),
        observed=definition.observed_name,
        has_returns=definition.written.price is not None or model.as_kernels() is not None,
        is_limit=definition.numeric.is_scaled,
        is_doubted=bool(doubts),
    )


def feedback_alone(model: QHawkes) -> QHawkes:
    """Return a model without what plays no part in its tail. Refuse it if its Hawkes kernel alone explodes."""
    if model.hawkes_norm >= 1:
        raise NotStationaryError(f"n_H = {model.hawkes_norm:g} is not below 1, so there is no stationary state")
    hawkes = model.hawkes if model.hawkes_norm or isinstance(model.hawkes, Exponentials) else None
    zumbach = [kernel for kernel in model.zumbach if kernel.square_integral > 0]
    return replace(model, baseline=1, hawkes=hawkes, zumbach=zumbach, leverage=None)


def _of_zhawkes(model: ZHawkes) -> ModelTail:
    tail = tail_exponent(model)
    lower = math.inf if tail.finite_moments is None else tail.finite_moments
    shared = {name: getattr(tail, name) for name in ("mu", "error", "method", "a_star", "a_star_error", "notes")}
    estimates = {tail.method: (tail.mu, tail.error)}
    return ModelTail(**shared, lower=lower, upper=lower + 1, estimates=estimates, conditions=tail.conditions)
