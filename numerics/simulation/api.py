"""The two simulators: the jump process at a scale T, and the diffusion that it tends to."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.values import Number, exact, non_negative, non_negative_or_infinite, positive
from qhawkes.numerics.models.builtin import ZHawkes
from qhawkes.numerics.simulation.diffusion import SCHEMES, DiffusionEngine, step_of
from qhawkes.numerics.simulation.ensemble import Progress, run_ensemble
from qhawkes.numerics.simulation.plan import EVENT_BYTES, Plan, make_plan
from qhawkes.numerics.simulation.preparation import Prepared, describe, prepare, start_notes
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.theory.errors import InputError

_MOST_STEPS = 1e15  # beyond this, double precision cannot tell the times of two steps or events apart


def simulate(
    model: Any,
    *,
    horizon: Number,
    scale: Number = 1,
    seed: int | None = None,
    paths: int = 1,
    record: str = "statistics",
    spacing: Number | None = None,
    burn_in: Number = 0,
    tolerance: Number = 1e-6,
    event_limit: Number | None = None,
    memory_limit: Number = 2e9,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate the jump process exactly, at a cost linear in the number of events.

    Time is that of the limit. At the scale T, events come at the rate T lambda, and one with the mark xi adds
    phi xi^2 / T to H, k_j xi / sqrt(T) to Z_j and L xi / sqrt(T) to the leverage term.

    Parameters
    ----------
    model : ZHawkes, QHawkes, or a model from `load_model`
    horizon : number
        Paths start with no history at the time -burn_in, and are recorded from 0 to `horizon`.
    scale : number
        T.
    seed : int, optional
        From 0 to 2^128 - 1. If there is none, one is drawn and returned with the result. A path of a model given by
        kernels depends on the seed and its own number, and not on `paths`, `record`, `threads` or `executor`.
    paths : int
    record : {"statistics", "events", "grid", "bars"}
        What to keep besides the statistics, whose memory does not grow with the horizon.
    spacing : number, optional
        The time between two points of the grid, or the length of a bar. It must divide the horizon.
    burn_in : number
    tolerance : number
        The relative error allowed to the sum of exponentials that stands for a power law, over the whole run.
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
    size = positive(scale, "scale")
    prepared = prepare(model, scale=size, duration=plan.horizon + plan.burn_in, tolerance=tolerance)
    rate = float(size) * prepared.first_intensity
    unfed = rate * (plan.horizon + plan.burn_in)
    if unfed > _MOST_STEPS:
        raise InputError(f"a path would have {unfed:.3g} events or more: lower the horizon, the scale or the baseline")
    if event_limit is None:
        limit = math.inf if prepared.trace <= 1 else 1e8 + 100 * unfed
    else:
        limit = float(non_negative_or_infinite(event_limit, "event limit"))
    if plan.record == "events":
        # Ten standard deviations below the mean that the baseline gives without feedback.
        least = float(size) * prepared.least_intensity * plan.horizon * plan.paths
        plan.check_memory(EVENT_BYTES * (least - 10 * math.sqrt(least)))
    expected = rate * plan.horizon / (max(1 - prepared.trace, 0.05) if prepared.trace < 1 else 1)
    plan = replace(plan, scale=float(size), event_limit=limit, expected_events=expected)
    arrays = run_ensemble(prepared.engine, plan, threads=threads, executor=executor, progress=progress)
    return _result(prepared, plan, arrays, scale=plan.scale)


def simulate_diffusion(
    model: ZHawkes,
    *,
    horizon: Number,
    step: Number | None = None,
    scheme: str = "splitting",
    seed: int | None = None,
    paths: int = 1,
    record: str = "statistics",
    spacing: Number | None = None,
    burn_in: Number = 0,
    initial: tuple[Number, Number] = (0, 0),
    memory_limit: Number = 2e9,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate the limit of ZHawkes, in which lambda = baseline + H + Z^2 and

        dH = beta (n_H lambda - H) dt,    dZ = -omega Z dt + sqrt(2 n_Z omega lambda) dW.

    Options that are not listed here are those of `simulate`.

    Parameters
    ----------
    step : number, optional
        By default 0.02 over the fastest of the rates beta, n_H beta, 2 omega and 2 n_Z omega. It is shortened to
        divide the spacing or the horizon, and the burn-in is lengthened to a whole number of steps.
    scheme : {"splitting", "euler"}
        Of weak order 2 and 1. Both keep H >= 0. Standard errors leave out their bias: halve the step to see it.
    record : {"statistics", "grid"}
    initial : pair of numbers
        H and Z at the time -burn_in.

    Examples
    --------
    >>> run = simulate_diffusion(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), horizon=10, record="grid", spacing=0.5)
    >>> run.state("H").shape, bool(run.state("H").min() >= 0)
    ((1, 21), True)
    """
    if not isinstance(model, ZHawkes):
        raise InputError("the diffusion is simulated for ZHawkes only: simulate other models at a large scale")
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(f"scheme must be one of {', '.join(SCHEMES)}, not {scheme!r}")
    if isinstance(record, str) and record in ("events", "bars"):
        raise InputError(f"the diffusion has no {record}: record its grid, or simulate the jump process")
    if not isinstance(initial, tuple | list | np.ndarray) or len(initial) != 2:
        raise InputError("initial must be the pair (H, Z)")
    start = float(non_negative(initial[0], "the initial H")), float(exact(initial[1], "the initial Z"))
    plan = make_plan(
        horizon=horizon, burn_in=burn_in, seed=seed, paths=paths, record=record, spacing=spacing, memory=memory_limit
    )
    parameters = describe(model)
    fastest = max(model.hawkes_rate * max(1, model.hawkes_norm), 2 * model.zumbach_rate * max(1, model.zumbach_norm))
    longest = 0.02 / float(fastest) if step is None else float(positive(step, "step"))
    if (plan.horizon + plan.burn_in) / min(longest, plan.horizon / (plan.cells or 1)) > _MOST_STEPS:
        raise InputError(f"a path would take over {_MOST_STEPS:g} steps: shorten the run, or lengthen the step")
    steps = (plan.cells or 1) * max(1, math.ceil(plan.horizon / (plan.cells or 1) / longest * (1 - 1e-12)))
    length = plan.horizon / steps
    burn_in_steps = math.ceil(plan.burn_in / length * (1 - 1e-12))
    if not math.isclose(burn_in_steps * length, plan.burn_in, rel_tol=1e-12):
        plan = replace(plan, burn_in=burn_in_steps * length)
    plan = replace(plan, steps=steps)

    engine = DiffusionEngine(step_of(model, length, scheme), start, -plan.burn_in, SCHEMES[scheme])
    trace = float(model.hawkes_norm + model.zumbach_norm)
    bias = f"the standard error leaves out the bias of the step {length:.3g}: halve the step to measure it"
    prepared = Prepared(
        engine=engine,
        parameters={**parameters, "scheme": scheme, "step": length, "initial": list(start)},
        notes=(*start_notes(trace, float(model.baseline)), bias),
    )
    arrays = run_ensemble(engine, plan, threads=threads, executor=executor, progress=progress)
    return _result(prepared, plan, arrays, scale=math.inf)


def _result(prepared: Prepared, plan: Plan, arrays: Mapping[str, NDArray], *, scale: float) -> Simulation:
    fields: dict[str, Any] = dict(arrays)
    notes = prepared.notes
    samples = fields.pop("batch_means", fields["path_means"])
    if samples.ndim > 1:
        notes += (
            f"the standard error comes from {samples.shape[1]} batches a path, and is too small unless a batch, of "
            f"length {plan.horizon / samples.shape[1]:.3g}, outlasts the memory; 16 paths or more avoid this",
        )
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
        method=prepared.engine.method,
        parameters=prepared.parameters,
        notes=notes,
        kernel_error=prepared.kernel_error,
        mean_intensity=float(fields["path_means"].mean()),
        mean_intensity_error=float(samples.std(ddof=1)) / math.sqrt(samples.size) if samples.size > 1 else math.nan,
        state_names=prepared.engine.state_names,
        **fields,
    )
