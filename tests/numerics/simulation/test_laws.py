"""Means of the jump process against closed forms. Each comparison must also reject a wrong value."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qhawkes.numerics import Exponentials, JumpLaw, PowerLaw, QHawkes, ZHawkes, check_positivity, simulate

MODEL = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5)


def score(samples, expected):
    return abs(samples.mean() - expected) / stats.sem(samples)


@pytest.mark.parametrize("model", [MODEL, MODEL.as_qhawkes()], ids=["markov", "general"])
@pytest.mark.parametrize(("scale", "square"), [(1, 23149 / 4014), (4, 83389 / 16056)])
def test_the_first_two_moments_at_a_finite_scale(model, scale, square):
    run = simulate(model, horizon=8000, burn_in=50, scale=scale, paths=64, seed=1)
    assert score(run.path_means, 20 / 9) < 4 < score(run.path_means, 1 / (1 - 0.5 - 0.055))
    assert score(run.event_counts / (8000 * scale), 20 / 9) < 4
    assert score(run.path_squares, square) < 4 < score(run.path_squares, 10040 / 2007)


@pytest.mark.parametrize("law", [JumpLaw(), JumpLaw(kurtosis=4), JumpLaw(name="normal")], ids=str)
def test_rank_two_with_leverage_has_the_predicted_mean(law):
    model = QHawkes(
        hawkes=Exponentials(amplitudes=[0.4, 0.02], rates=[2, 0.2]),
        zumbach=[Exponentials(amplitudes=[0.3], rates=[1]), Exponentials(amplitudes=[0.4, -0.4], rates=[0.5, 2])],
        leverage=Exponentials(amplitudes=[-0.3, -0.2, 0.2], rates=[1, 0.5, 2]),
        jumps=law,
    )
    trace = 0.2 + 0.1 + 0.09 / 2 + 0.16 * (1 - 2 / 2.5 + 1 / 4)
    assert check_positivity(model).verdict == "positive"
    run = simulate(model, horizon=8000, burn_in=100, paths=32, seed=2, record="grid", spacing=0.5)
    assert score(run.path_means, 1 / (1 - trace)) < 4 < score(run.path_means, 1 / (1 - trace + 0.02))
    leverage = np.mean(np.diff(run.price) * run.intensity[:, 1:], axis=1)
    assert leverage.mean() < -10 * stats.sem(leverage)


def test_the_papers_power_law_has_the_mean_of_its_finite_horizon():
    """The mean solves m = 1 + (phi + k^2) * m, here by the trapezoid rule with the true power law."""
    hawkes = PowerLaw(amplitude=0.0016, exponent=1.2, time_scale=100)
    zumbach = Exponentials(amplitudes=[math.sqrt(2 * 0.1 * 0.03)], rates=[0.03])
    lags = np.arange(5001.0)
    kernel, mean = hawkes(lags) + zumbach(lags) ** 2, np.ones(len(lags))
    for n in range(1, len(lags)):
        mean[n] = (1 + kernel[n:0:-1] @ mean[:n] - kernel[n] / 2) / (1 - kernel[0] / 2)
    run = simulate(QHawkes(hawkes=hawkes, zumbach=[zumbach]), horizon=5000, paths=200, seed=3)
    expected = np.trapezoid(mean) / 5000
    assert score(run.path_means, expected) < 4 < score(run.path_means, 1.02 * expected)
    assert 0 < run.kernel_error <= 1e-6
    assert any("power laws" in note for note in run.notes)


@pytest.mark.parametrize("law", [JumpLaw(), JumpLaw(kurtosis=2.5), JumpLaw(name="normal")], ids=str)
@pytest.mark.parametrize("general", [False, True])
def test_marks_have_their_law(law, general):
    model = replace(MODEL, jumps=law)
    marks = simulate(model.as_qhawkes() if general else model, horizon=5e4, seed=4, record="events").marks
    for order in (1, 2, 3, 4):
        assert abs(np.mean(marks**order) - law.moment(order)) <= 4 * stats.sem(marks**order)
    assert score(marks[1:] * marks[:-1], 0) < 4


@pytest.mark.parametrize("rate", [1e-6, 1e-20])
def test_a_kernel_that_barely_decays_gives_a_birth_process(rate):
    model = QHawkes(hawkes=Exponentials(amplitudes=[0.01], rates=[rate]))
    means = simulate(model, horizon=100, paths=200, seed=5).path_means
    assert score(means, math.e - 1) < 4 < score(means, 1.1 * (math.e - 1))


@pytest.mark.parametrize("paths", [1, 16])
def test_the_standard_error_is_that_of_repeated_runs(paths):
    runs = [simulate(MODEL, horizon=4000 / paths, burn_in=30, paths=paths, seed=seed, threads=1) for seed in range(200)]
    scores = np.array([(run.mean_intensity - 20 / 9) / run.mean_intensity_error for run in runs])
    assert score(scores**2, stats.t(15).var()) < 4 < score(scores**2, 2 * stats.t(15).var())
