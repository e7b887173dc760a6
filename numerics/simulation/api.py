"""The two simulators: the process at a scale T, and the diffusion that it tends to."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.results import Json
from qhawkes.numerics.common.values import Number, non_negative_or_infinite, positive
from qhawkes.numerics.models.builtin import Model, QHawkes, ZHawkes, check_model
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.simulation.diffusion import SCHEMES
from qhawkes.numerics.simulation.ensemble import run_ensemble
from qhawkes.numerics.simulation.plan import EVENT_BYTES, MOST_STEPS, Plan, make_plan
from qhawkes.numerics.simulation.preparation import prepare_kernels, prepare_zhawkes, prepare_zhawkes_limit
from qhawkes.numerics.simulation.prepared import Prepared
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.theory.errors import InputError, NoAnswerError

_OWN_START = (0, 0)  # the default of `initial`, told by its identity: the start of ZHawkes, and any other model's own
# Tuned. The default event limit is the first, plus the second times the events that the first intensity would give.
_SPARE_EVENTS, _EVENT_FACTOR = 1e8, 100
_MOST_FEEDBACK = 20  # tuned: the greatest factor by which feedback enlarges the first buffers
_SURE = 10  # standard deviations
_ROUNDING = 1e-13  # tuned: time averages that differ by less than this share differ only by their rounding


def simulate(
    model: Model,
    *,
    horizon: Number,
    scale: Number = 1,
    seed: int | None = None,
    paths: int = 1,
    record: str = "statistics",
    spacing: Number | None = None,
    burn_in: Number = 0,
    of: str | None = None,
    step: Number | None = None,
    tolerance: Number = 1e-6,
    event_limit: Number | None = None,
    memory_limit: Number = 2e9,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate a model at the scale T. Events are exact, at a cost linear in their number; a noise takes a step.

    Time is that of the limit. In a model given by kernels, events come at the rate T lambda, and one with the mark xi
    adds phi xi^2 / T to H, k_j xi / sqrt(T) to Z_j and L xi / sqrt(T) to the leverage term.

    Parameters
    ----------
    model : Model
    horizon : number
        Paths leave their start, or an empty history, at the time -burn_in, and are recorded from 0 to `horizon`.
    scale : number
        T.
    seed : int, optional
        From 0 to 2^128 - 1. If there is none, one is drawn and returned with the result. A path depends on the seed
        and its own number, and not on `paths`, `threads` or `executor`. Nor does it depend on `record`, unless the
        spacing shortens a step. Under a flow that is not linear, `record` and `paths` can change its last digits.
    paths : int
    record : {"statistics", "events", "grid", "bars"}
        What to keep besides the statistics, whose memory does not grow with the horizon.
    spacing : number, optional
        The time between two points of the grid, or the length of a bar. It must divide the horizon.
    burn_in : number
    of : str, optional
        The quantity to observe, as an expression in the model's names. By default, the model's own.
    step : number, optional
        For a model with noise, or with a fractional kernel. See `simulate_diffusion`.
    tolerance : number
        The relative error allowed to the sum of exponentials that stands for a power law or a fractional kernel, over
        the whole run.
    event_limit : number, optional
        The most events of one path. By default there is no limit if Tr K <= 1 and lambda is sure to stay positive,
        as no path can then explode. Otherwise it is 1e8 plus 100 times the events that the first intensity would give.
    memory_limit : number
        The most bytes of records. Growing or joining them briefly takes as much again.
    threads : int, optional
        By default, one for each core.
    executor : concurrent.futures.Executor, optional
        Runs the paths in place of the local threads.
    progress : callable, optional
        Called in this thread with the fraction done.

    Raises
    ------
    NoAnswerError
        If a path explodes, its intensity falls below zero, or the records pass the memory limit.

    Examples
    --------
    >>> run = simulate(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), horizon=1e5, burn_in=50, seed=1)
    >>> abs(run.mean_intensity - 1 / (1 - 0.5 - 0.1)) < 4 * run.mean_intensity_error < 0.1
    True
    """
    plan = make_plan(
        horizon=horizon, burn_in=burn_in, seed=seed, paths=paths, record=record, spacing=spacing, memory=memory_limit
    )
    check_model(model)
    size = positive(scale, "scale")
    positive(tolerance, "tolerance")
    if of is None and step is None and isinstance(model, ZHawkes):
        prepared = prepare_zhawkes(model, plan, float(size))
    elif of is None and step is None and isinstance(model, QHawkes):
        prepared = prepare_kernels(model, plan, float(size), tolerance)
    else:
        from qhawkes.numerics.simulation.process.preparation import prepare_process  # loads sympy

        prepared = prepare_process(model, plan, scale=size, of=of, step=step, tolerance=tolerance)
    prepared = replace(prepared, plan=_with_event_limit(prepared, event_limit))
    return _run(prepared, scale=float(size), threads=threads, executor=executor, progress=progress)


def _with_event_limit(prepared: Prepared, event_limit: Number | None) -> Plan:
    """Refuse a run that is sure to have too many events, and say in the plan how many to expect and to allow."""
    plan = prepared.plan
    unfed = prepared.first_rate * (plan.horizon + plan.burn_in)
    if unfed > MOST_STEPS:
        raise InputError(f"a path would have {unfed:.3g} events or more: lower the horizon, the scale or the baseline")
    if event_limit is None:
        limit = math.inf if prepared.trace <= 1 else _SPARE_EVENTS + _EVENT_FACTOR * unfed
    else:
        limit = float(non_negative_or_infinite(event_limit, "event limit"))
    if plan.record == "events":
        least = prepared.least_rate * plan.horizon * plan.paths
        plan.check_memory(EVENT_BYTES * (least - _SURE * math.sqrt(least)))
    feedback = min(1 / (1 - prepared.trace), _MOST_FEEDBACK) if prepared.trace < 1 else 1
    return replace(plan, event_limit=limit, expected_events=prepared.first_rate * plan.horizon * feedback)


def simulate_diffusion(
    model: Model,
    *,
    horizon: Number,
    step: Number | None = None,
    scheme: str = "splitting",
    seed: int | None = None,
    paths: int = 1,
    record: str = "statistics",
    spacing: Number | None = None,
    burn_in: Number = 0,
    of: str | None = None,
    initial: ArrayLike | dict[str, Number] = _OWN_START,
    tolerance: Number = 1e-6,
    memory_limit: Number = 2e9,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate the limit of a model as T grows. For ZHawkes, lambda = baseline + H + Z^2 and

        dH = beta (n_H lambda - H) dt,    dZ = -omega Z dt + sqrt(2 n_Z omega lambda) dW.

    For any other model the limit is derived, and has only the slow variables. Options that are not listed here are
    those of `simulate`.

    Parameters
    ----------
    step : number, optional
        By default 0.02 over the fastest rate of the model. It is shortened to divide the spacing or the horizon, and
        the burn-in is lengthened to a whole number of steps.
    scheme : {"splitting", "euler"}
        Of weak order 2 and 1. Neither clamps a variable. Standard errors leave out their bias: halve the step to see
        it. A fractional memory, or a power law with noise, has a scheme of its own, whose default step is half as long
        and whose bias is measured.
    record : {"statistics", "grid"}
    initial : sequence or mapping of numbers, optional
        The state at the time -burn_in: (H, Z) for ZHawkes, and else the limit's variables, in order or by name. By
        default, the model's own start.

    Raises
    ------
    NoAnswerError
        If the model has no limit, or a path leaves its domain.

    Examples
    --------
    >>> run = simulate_diffusion(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), horizon=10, record="grid", spacing=0.5)
    >>> run.state("H").shape, bool(run.state("H").min() >= 0)
    ((1, 21), True)
    """
    check_model(model)
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(f"scheme must be one of {', '.join(SCHEMES)}, not {scheme!r}")
    if isinstance(record, str) and record in ("events", "bars"):
        raise InputError(f"the diffusion has no {record}: record its grid, or simulate the jump process")
    plan = make_plan(
        horizon=horizon, burn_in=burn_in, seed=seed, paths=paths, record=record, spacing=spacing, memory=memory_limit
    )
    positive(tolerance, "tolerance")
    if of is None and isinstance(model, ZHawkes):
        prepared = prepare_zhawkes_limit(model, plan, scheme=scheme, step=step, initial=initial)
    else:
        from qhawkes.numerics.simulation.process.preparation import prepare_limit  # loads sympy

        method: Literal["euler", "splitting"] = "euler" if scheme == "euler" else "splitting"
        start = None if initial is _OWN_START else initial
        prepared = prepare_limit(model, plan, of=of, scheme=method, step=step, initial=start, tolerance=tolerance)
    return _run(prepared, scale=math.inf, threads=threads, executor=executor, progress=progress)


def has_events(model: Model) -> bool:
    """Whether a model has events. Only a diffusion that is given outright has none."""
    return not isinstance(model, ProcessModel) or bool(model.numeric.events)


def _check_record(prepared: Prepared) -> None:
    layout, record = prepared.engine.layout, prepared.plan.record
    if record == "events" and not layout.kind_names:
        raise InputError("this model has no events: record its grid")
    if record == "bars" and not layout.priced:
        raise InputError("this model has no price, so no bars: name one in process.price, or record the grid")


def _mean_and_error(means: Array, batches: Array | None, *, random: bool) -> tuple[float, float]:
    mean, samples = float(means.mean()), means if batches is None else batches
    if not random:
        return mean, 0.0 if math.isfinite(mean) else math.nan
    if samples.size < 2:
        return mean, math.nan
    deviation = float(samples.std(ddof=1))
    return mean, 0.0 if deviation < _ROUNDING * abs(mean) else deviation / math.sqrt(samples.size)


def _step_error(prepared: Prepared, fine: tuple[float, float], **options: Any) -> dict[str, Json]:
    """Return the bias of the mean of what is observed, from an independent run with a longer step."""
    assert prepared.coarser is not None
    engine, plan, gain = prepared.coarser
    fields = run_ensemble(engine, replace(plan, event_limit=prepared.plan.event_limit), **options)
    name = "observed" if engine.layout.observes else "path"
    mean, error = _mean_and_error(fields[f"{name}_means"], fields.get(f"{name}_batches"), random=prepared.random)
    error = math.hypot(error, fine[1]) / gain
    return {"bias": (mean - fine[0]) / gain, "error": error if math.isfinite(error) else None}


def _run(
    prepared: Prepared, *, scale: float, threads: int | None, executor: Executor | None, progress: Progress | None
) -> Simulation:
    _check_record(prepared)
    plan, engine, notes = prepared.plan, prepared.engine, prepared.notes
    share = plan.steps / (plan.steps + prepared.coarser.plan.steps) if prepared.coarser else 1.0
    first = part_of(progress, 0, share) if prepared.coarser and callable(progress) else progress
    fields: dict[str, Any] = run_ensemble(engine, plan, threads=threads, executor=executor, progress=first)
    batches = fields.pop("path_batches", None)
    if batches is not None and prepared.random:
        notes += (
            f"the standard error comes from {batches.shape[1]} batches a path, and is too small unless a batch, of "
            f"length {plan.horizon / batches.shape[1]:.3g}, outlasts the memory; 16 paths or more avoid this",
        )
    if not prepared.has_intensity:
        notes += ("the intensity grows without limit with T, so it is not reported",)
        for name in {"path_means", "path_squares", "intensity"} & set(fields):
            fields[name].fill(math.nan)
        batches = None
    estimate = _mean_and_error(fields["path_means"], batches, random=prepared.random)
    fields["mean_intensity"], fields["mean_intensity_error"] = estimate
    if engine.layout.observes:
        batches = fields.pop("observed_batches", None)
        estimate = _mean_and_error(fields["observed_means"], batches, random=prepared.random)
        fields["mean_observed"], fields["mean_observed_error"] = estimate
    parameters = dict(prepared.parameters)
    if prepared.coarser:
        try:
            options = {"threads": threads, "executor": executor, "progress": part_of(progress, share, 1)}
            parameters["step_error"] = _step_error(prepared, estimate, **options)
            notes += ("the step error is that of this mean alone: halve the step to measure it for anything else",)
        except NoAnswerError:
            notes += (f"the step error is not known, as a run fails with a step of {prepared.coarser.plan.step:.3g}",)
    if wall_steps := np.sum(fields.pop("wall_steps", 0)):
        fields["boundary_share"] = float(wall_steps) / (plan.paths * plan.steps)
    if plan.record == "events":
        fields["offsets"] = np.append(0, np.cumsum(fields["event_counts"]))
    if plan.cells:
        fields["grid"] = plan.grid(0, plan.cells + 1)
    return Simulation(
        seed=plan.seed,
        horizon=plan.horizon,
        scale=scale,
        burn_in=plan.burn_in,
        paths=plan.paths,
        record=plan.record,
        method=engine.method,
        parameters=parameters,
        notes=notes,
        kernel_error=prepared.kernel_error,
        state_names=engine.state_names,
        kind_names=engine.layout.kind_names if math.isfinite(scale) else (),
        observed_name=prepared.observed_name,
        **fields,
    )
