"""What a process observes at a fixed time after its start. These checks need no stationary state.

Where the moment equations close, the first two moments are compared with their exact values at each scale. Whether they
close or not, the process is compared with its limit: with the limit diffusion or, if that has no noise, with the rate
equation and the linear noise around it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.validation.convergence import SHARE_RESOLUTION, Measured, check_convergence, soft_step
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, Runs, final_values, needing_theory
from qhawkes.numerics.validation.results import Findings, LeftOut, Omission
from qhawkes.numerics.validation.scores import compare
from qhawkes.theory.fluctuations import linear_noise
from qhawkes.theory.functions import function_of
from qhawkes.theory.generator import limit

_MOMENTS = {1: "mean", 2: "second moment"}
_QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
_RELATIVE_RESOLUTION = 0.1  # chosen: the largest relative allowance with which a check still counts
_ODE_TOLERANCE = 1e-9


def check_moments_from_start(tested: ModelUnderTest) -> Findings:
    """Compare the first two moments, at one time after the start, with their exact values at each scale."""
    time = tested.natural_time

    def at(scale: int) -> Findings:
        runs = tested.runs_from_start(scale)
        for order, words in _MOMENTS.items():
            with needing_theory():
                exact = intensity_moments(tested.model, order=2 * order, scale=scale, at=time)
            theory, square = exact.values[order - 1], exact.values[2 * order - 1]
            name = f"{words} at time {time:g}"
            if not math.isfinite(square):
                yield Omission(name=name, scales=(scale,), reason="its variance is infinite")
                continue
            found = runs.measure(lambda run, order=order: final_values(run) ** order)  # type: ignore[misc]
            # A sample that has missed the rare large values is too low and understates its error. The exact variance
            # covers that case, and the sample's own covers the other.
            exact_error = math.sqrt(max(square - theory**2, 0) / found.groups)
            yield compare(
                name,
                scale,
                theory=theory,
                estimate=found.value,
                standard_error=max(found.error, exact_error),
                groups=found.groups,
                allowance=found.bias + exact.errors[order - 1],
            )

    return tested.at_each_scale("moments from the start", at)


def check_limit(tested: ModelUnderTest) -> Findings:
    """Check that the law of what is observed, at one time after the start, tends to that of the derived limit."""
    with needing_theory():
        is_deterministic = limit(tested.definition.numeric).is_deterministic
    runs: dict[int, Runs] = {}

    def collect(scale: int) -> Findings:
        runs[scale] = tested.runs_from_start(scale)
        yield from ()

    yield from tested.at_each_scale("approach to the limit", collect)
    if runs:
        yield from (_against_rate_equation if is_deterministic else _against_diffusion)(tested, runs)


def _soft_step(level: float, width: float) -> Callable[[Simulation], Array]:
    return lambda run: soft_step(final_values(run), level, width)


def _against_diffusion(tested: ModelUnderTest, runs: dict[int, Runs]) -> Findings:
    with needing_theory():
        reference = tested.limit_from_start()
    values = final_values(reference.run)
    width = float(np.subtract(*np.quantile(values, [0.9, 0.1]))) / 2
    if not width:
        raise LeftOut("what is observed does not vary in the limit: observe another quantity")
    for words, share in _QUARTILES.items():
        step = _soft_step(float(np.quantile(values, share)), width)
        name = f"limit at time {tested.natural_time:g}: soft share near its {words}"
        measured = {scale: at_scale.measure(step) for scale, at_scale in runs.items()}
        yield from check_convergence(name, measured, reference.measure(step), resolution=SHARE_RESOLUTION, label=words)


def gaussian_limit(definition: Definition, time: float) -> tuple[float, float, float]:
    """Return the rate equation's value of what is observed, the variance V of its linear noise, and that noise's power.

    At a large scale T the variance is V / T^(2 power). The covariance C follows dC/dt = J C + C J' + covariance.
    """
    noise = linear_noise(definition.numeric)
    equation = noise.rate_equation
    state, size = equation.state, len(equation.state)
    numeric = partial(function_of, [state])
    drift, jacobian, added = map(numeric, (list(equation.drift), noise.jacobian, noise.covariance))

    def slope(_: float, flat: Array) -> Array:
        point, covariance = flat[:size], flat[size:].reshape(size, size)
        pull = jacobian(point) @ covariance
        return np.concatenate([drift(point), (pull + pull.T + added(point)).ravel()])

    start = np.concatenate([[float(value) for value in equation.start_from(definition.start)], np.zeros(size**2)])
    solution = solve_ivp(slope, (0, time), start, method="LSODA", rtol=_ODE_TOLERANCE, atol=_ODE_TOLERANCE**2)
    if not solution.success:
        raise LeftOut("the rate equation could not be integrated")
    point, covariance = solution.y[:size, -1], solution.y[size:, -1].reshape(size, size)
    value, *gradient = numeric([equation.observed, *(equation.observed.diff(x) for x in state)])(point)
    return float(value), float(np.array(gradient) @ covariance @ np.array(gradient)), float(noise.power)


def _against_rate_equation(tested: ModelUnderTest, runs: dict[int, Runs]) -> Findings:
    time = tested.natural_time
    with needing_theory():
        value, variance, power = gaussian_limit(tested.definition, time)
    means = {scale: at_scale.measure(final_values) for scale, at_scale in runs.items()}
    size = max(abs(value), math.sqrt(variance))
    target = Measured(value, 0.0, bias=100 * _ODE_TOLERANCE * size)
    name = f"mean at time {time:g}, against the rate equation"
    yield from check_convergence(name, means, target, resolution=_RELATIVE_RESOLUTION * size, label="mean")

    def scaled_squares(run: Simulation) -> Array:
        values = final_values(run)
        return (values - values.mean()) ** 2 * run.scale ** (2 * power)

    name = f"scaled variance at time {time:g}, against the linear noise"
    if not variance:
        yield Omission(name=name, reason="what is observed has no linear noise")
        return
    variances = {scale: at_scale.measure(scaled_squares) for scale, at_scale in runs.items()}
    target = Measured(variance, 0.0, bias=100 * _ODE_TOLERANCE * variance)
    yield from check_convergence(
        name, variances, target, resolution=_RELATIVE_RESOLUTION * variance, label="scaled variance"
    )
