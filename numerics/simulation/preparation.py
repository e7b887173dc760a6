"""From a model to the engine that simulates it, with what a reader of the result should know."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from qhawkes.numerics.common.values import Number, positive
from qhawkes.numerics.models.builtin import QHawkes, ZHawkes, check_model
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.numerics.models.positivity import check_positivity
from qhawkes.numerics.models.power_law import approximate
from qhawkes.numerics.simulation.engine import Engine
from qhawkes.numerics.simulation.general import GeneralEngine
from qhawkes.numerics.simulation.markov import MarkovEngine
from qhawkes.numerics.simulation.stepper import StepperEngine


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """An engine and its description. `trace` is Tr K, and is infinite where it does not bound the growth."""

    engine: Engine
    parameters: Mapping[str, Any]
    notes: tuple[str, ...]
    kernel_error: float = 0.0
    trace: float = math.inf
    first_intensity: float = 0.0
    least_intensity: float = 0.0


def describe(value: Any) -> Any:
    """Turn a model into what JSON can hold."""
    if is_dataclass(value):
        return {"type": type(value).__name__, **{f.name: describe(getattr(value, f.name)) for f in fields(value)}}
    if isinstance(value, tuple):
        return [describe(item) for item in value]
    return float(value) if isinstance(value, Fraction) else value


def start_notes(trace: float, baseline: float) -> tuple[str, ...]:
    """Say how the mean over a finite horizon stands to the stationary one."""
    if not baseline:
        return ("the baseline is 0, so nothing happens on a path that starts empty",)
    if trace >= 1:
        return (f"Tr K = {trace:g} is not below 1: there is no finite stationary mean for this one to settle on",)
    return (
        f"this is the mean over a finite horizon: it nears the stationary mean, {baseline / (1 - trace):.6g}, once the "
        "start is forgotten, and its standard error holds only if E[lambda^2] is finite",
    )


def prepare(model: Any, *, scale: Fraction, duration: float, tolerance: Number) -> Prepared:
    """Choose the engine of a jump process that is to run for the time `duration`."""
    if isinstance(model, ZHawkes):
        trace, baseline = float(model.hawkes_norm + model.zumbach_norm), float(model.baseline)
        return Prepared(
            engine=MarkovEngine.of(model, float(scale)),
            parameters=describe(model),
            notes=start_notes(trace, baseline),
            trace=trace,
            first_intensity=baseline,
            least_intensity=baseline,
        )
    if isinstance(model, QHawkes):
        return _prepare_kernels(model, float(scale), duration, tolerance)
    check_model(model)
    from qhawkes.numerics.simulation.process.stepper import stepper_of  # loads sympy

    stepper = stepper_of(model, scale)
    return Prepared(
        engine=StepperEngine(stepper, tuple(stepper.state_names), stepper.method),
        parameters=dict(stepper.parameters),
        notes=("this is the mean over a finite horizon, and its standard error holds only if E[lambda^2] is finite",),
        first_intensity=max(0.0, stepper.intensity(np.array(stepper.initial, dtype=float))),
    )


def _prepare_kernels(model: QHawkes, scale: float, duration: float, tolerance: Number) -> Prepared:
    errors = [0.0]

    def exponentials(kernel: Kernel) -> Exponentials:
        fit = approximate(kernel, horizon=duration, tolerance=tolerance)
        errors.append(fit.error)
        return fit.kernel

    positivity = check_positivity(model.at_scale(scale))
    engine = GeneralEngine.of(
        exponentials(model.hawkes) if model.hawkes else None,
        [exponentials(kernel) for kernel in model.zumbach],
        exponentials(model.leverage) if model.leverage else None,
        baseline=model.baseline,
        jumps=model.jumps,
        scale=scale,
        duration=duration,
        watch=positivity.verdict != "positive",
    )
    notes, parameters = start_notes(model.trace, model.baseline), describe(model)
    if positivity.verdict != "positive":
        notes += (f"the intensity never fell below zero in this run, but it may in another: {positivity.reason}",)
    if max(errors):
        parameters["tolerance"] = float(positive(tolerance, "tolerance"))
        beyond = _mass_beyond(model.hawkes, 1, duration) + sum(_mass_beyond(k, 2, duration) for k in model.zumbach)
        notes += (
            f"power laws are forgotten slowly: {beyond:.2g} of Tr K = {model.trace:g} lies at lags beyond the run",
        )
    return Prepared(
        engine=engine,
        parameters=parameters,
        notes=notes,
        kernel_error=max(errors),
        # A Hawkes kernel that is positive at first and negative later can explode whatever its integral.
        trace=model.trace if positivity.verdict == "positive" else math.inf,
        first_intensity=model.baseline,
        least_intensity=max(positivity.lower_bound, 0.0),
    )


def _mass_beyond(kernel: Kernel | None, power: int, lag: float) -> float:
    if not isinstance(kernel, PowerLaw) or not kernel.amplitude:
        return 0.0
    mass = kernel.integral if power == 1 else kernel.square_integral
    return mass * (1 + lag / kernel.time_scale) ** (1 - power * kernel.exponent)
