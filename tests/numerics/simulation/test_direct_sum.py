"""The compiled kernels against the model's definition: plain sums over the whole history."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from qhawkes.numerics import Exponentials, JumpLaw, PowerLaw, QHawkes, ZHawkes, simulate
from qhawkes.numerics.simulation.streams import draw, seed_streams

ZHAWKES = ZHawkes(hawkes_norm=0.4, zumbach_norm=0.2, hawkes_rate=1.5, zumbach_rate=0.6, baseline=0.8)
RANK_TWO = QHawkes(
    baseline=0.9,
    hawkes=Exponentials(amplitudes=[0.6, -0.3, 0.01], rates=[2, 3, 0.1]),
    zumbach=[Exponentials(amplitudes=[0.4], rates=[1]), Exponentials(amplitudes=[0.6, -0.5], rates=[0.5, 2])],
    leverage=Exponentials(amplitudes=[-0.4], rates=[1]),
)
POWER_LAWS = QHawkes(
    hawkes=PowerLaw(amplitude=0.1, exponent=1.2),
    zumbach=[PowerLaw(amplitude=0.2, exponent=0.7)],
    leverage=PowerLaw(amplitude=-0.1, exponent=0.7),
)
CASES = {
    "linear": (ZHawkes(hawkes_norm=0.6, zumbach_norm=0), 1, 1),
    "zhawkes": (ZHAWKES, 1, 1),
    "lanes at a scale": (ZHAWKES, 3, 8),
    "kurtosis": (replace(ZHAWKES, jumps=JumpLaw(kurtosis=3)), 1, 8),
    "normal": (replace(ZHAWKES, jumps=JumpLaw(name="normal")), 2, 1),
    "rank two with leverage": (RANK_TWO, 2, 1),
    "rank two, normal": (replace(RANK_TWO, jumps=JumpLaw(name="normal")), 1, 1),
    "power laws": (POWER_LAWS, 2, 1),
}


def value(kernel, lag):
    if kernel is None:
        return 0.0
    if isinstance(kernel, PowerLaw):
        return kernel.amplitude * (1 + lag / kernel.time_scale) ** -kernel.exponent
    return sum(a * math.exp(-r * lag) for a, r in zip(kernel.amplitudes, kernel.rates, strict=True))


def parts(model, scale, history, time):
    """H, each Z and the leverage term, from the events before `time`."""
    past = [(time - when, mark / math.sqrt(scale)) for when, mark in history if when < time]
    hawkes = sum(value(model.hawkes, lag) * jump**2 for lag, jump in past)
    return hawkes, *(sum(value(k, lag) * jump for lag, jump in past) for k in (*model.zumbach, model.leverage))


def intensity(model, scale, history, time):
    hawkes, *factors, leverage = parts(model, scale, history, time)
    return model.baseline + hawkes + leverage + sum(z * z for z in factors)


@pytest.mark.parametrize(("model", "scale", "paths"), CASES.values(), ids=CASES)
def test_states_and_time_averages_equal_the_direct_sum(model, scale, paths):
    options = {"horizon": 10, "scale": scale, "seed": 3, "paths": paths, "tolerance": 1e-12, "threads": 1}
    events = simulate(model, record="events", **options)
    grid = simulate(model, record="grid", spacing=0.25, **options)
    times, marks = events.path_events(paths - 1)
    history, kernels = list(zip(times, marks, strict=True)), model.as_qhawkes()
    assert len(history) >= 5

    def direct(time):
        return intensity(kernels, scale, history, time)

    states = np.array([parts(kernels, scale, history, time) for time in grid.grid])
    np.testing.assert_allclose(grid.states[-1], states[:, : len(grid.state_names)], rtol=0, atol=1e-10)
    np.testing.assert_allclose(grid.intensity[-1], [direct(time) for time in grid.grid], rtol=1e-10)
    np.testing.assert_allclose(grid.price[-1] * scale**0.5, [marks[times < t].sum() for t in grid.grid], atol=1e-12)
    gaps = list(zip([0, *times], [*times, 10], strict=True))
    assert grid.path_means[-1] == pytest.approx(sum(quad(direct, *gap)[0] for gap in gaps) / 10, rel=1e-9)
    if isinstance(model, ZHawkes):
        square = sum(quad(lambda time: direct(time) ** 2, *gap)[0] for gap in gaps)
    else:
        square = sum(map(direct, times)) / scale
    assert grid.path_squares[-1] == pytest.approx(square / 10, rel=1e-9)


def uniforms(stream):
    while True:
        (word,), stream = draw(stream)
        yield ((int(word) >> 12) + 0.5) / 2**52


def test_plain_thinning_with_the_same_random_numbers_gives_the_same_events():
    model = replace(POWER_LAWS, zumbach=[], leverage=None, jumps=JumpLaw(kurtosis=2))
    uniform, time, history = uniforms(tuple(seed_streams(5, 0, 1))), 0.0, []
    bound = model.baseline
    while (time := time - math.log(next(uniform)) / bound) < 100:
        level, bound = next(uniform) * bound, intensity(model, 1, history, time)
        if level < bound:
            history.append((time, math.sqrt(2) if level < bound / 2 else 0.0))
            bound += value(model.hawkes, 0) * history[-1][1] ** 2
    times, marks = simulate(model, horizon=100, seed=5, record="events", tolerance=1e-13).path_events()
    np.testing.assert_allclose(np.column_stack([times, np.abs(marks)]), history, rtol=1e-9)


@pytest.mark.parametrize(("model", "scale"), [case[:2] for case in CASES.values()], ids=CASES)
def test_events_come_at_the_rate_of_the_direct_sum(model, scale):
    """In the time measured by the compensator, the first 30 waits of each path are unit exponentials."""
    run = simulate(model, horizon=90 / scale, scale=scale, seed=11, paths=400, record="events")
    kernels, (nodes, weights) = model.as_qhawkes(), np.polynomial.legendre.leggauss(8)
    times, marks = np.array([np.array(run.path_events(path))[:, :30] for path in range(run.paths)]).transpose(1, 0, 2)
    gaps, jumps = np.diff(times, prepend=0), marks / math.sqrt(scale)
    feedback = np.zeros_like(gaps)
    for event in range(1, 30):
        points = times[:, event, None] - gaps[:, event, None] * (1 + nodes) / 2
        lags, past = points[..., None] - times[:, None, :event], jumps[:, None, :event]
        rate = np.sum(kernels.hawkes(lags) * past**2 + (kernels.leverage or np.zeros_like)(lags) * past, axis=2)
        rate += sum(np.sum(kernel(lags) * past, axis=2) ** 2 for kernel in kernels.zumbach)
        feedback[:, event] = rate @ weights * gaps[:, event] / 2

    def fit(strength):
        return stats.kstest(scale * (kernels.baseline * gaps + strength * feedback).ravel(), "expon").pvalue

    assert fit(1.0) > 1e-3 > fit(1.4)
