"""Over 200 simulated samples, the intervals cover the truth and the test of the Zumbach term keeps its level.

Run with -s to see the figures.
"""

import numpy as np
import pytest
from scipy import stats

from qhawkes.numerics import Exponentials, JumpLaw, QHawkes, ZHawkes, calibrate, simulate
from qhawkes.numerics.market.events.history import make_history
from qhawkes.numerics.market.events.inputs import as_ticks
from qhawkes.numerics.market.events.likelihood import HawkesLikelihood
from qhawkes.numerics.market.events.search import search
from qhawkes.numerics.market.events.shuffles import shuffle_test

pytestmark = pytest.mark.slow

SAMPLES = 200
KERNELS = {"hawkes_norm": 0.5, "zumbach_norm": 0.1, "hawkes_rate": 2, "zumbach_rate": 0.2}
TRUE = {"baseline": 0.4, "n_h": 0.5, "n_z": 0.1, "omega": 0.2, "hawkes_rates": 2, "trace": 0.6}


def samples(model, **shape):
    return (simulate(model, **shape, seed=seed, record="events", threads=1) for seed in range(SAMPLES))


def coverage(fits, name, value):
    estimates, errors = np.transpose([np.ravel([getattr(fit, name), fit.standard_errors[name]]) for fit in fits])
    return float(np.mean(np.abs(estimates - value) <= 1.96 * errors))


@pytest.mark.parametrize("shape", [{"horizon": 10_000}, {"horizon": 150, "paths": 60}], ids=["one session", "sixty"])
def test_the_intervals_cover_the_truth(shape):
    fits = [calibrate(run, checks=False, threads=1) for run in samples(ZHawkes(baseline=0.4, **KERNELS), **shape)]
    chosen = [fit for fit in fits if fit.terms == 1]
    assert len(chosen) >= 0.98 * SAMPLES
    shares = {name: coverage(chosen if name == "hawkes_rates" else fits, name, value) for name, value in TRUE.items()}
    print(shares)
    assert all(0.9 <= share <= 0.99 for share in shares.values()), shares
    assert coverage(fits, "n_h", 0.55) < 0.5


def test_the_intervals_cover_with_sizes_and_leverage():
    """The marks are normal, and scaled by their own mean square, whose error the intervals must include."""
    kernels = {
        "hawkes": Exponentials(amplitudes=[0.8], rates=[2]),
        "leverage": Exponentials(amplitudes=[-0.15], rates=[0.2]),
    }
    trend = Exponentials(amplitudes=[(2 * 0.15 * 0.2) ** 0.5], rates=[0.2])
    model = QHawkes(baseline=0.45, zumbach=[trend], jumps=JumpLaw(name="normal"), **kernels)
    options = {"terms": 1, "marks": "sizes", "leverage": True, "checks": False, "threads": 1}
    fits = [calibrate(run, **options) for run in samples(model, horizon=10_000)]
    true = {"baseline": 0.45, "n_h": 0.4, "n_z": 0.15, "omega": 0.2, "leverage": -0.15}
    shares = {name: coverage(fits, name, value) for name, value in true.items()}
    print(shares)
    assert all(0.9 <= share <= 0.99 for share in shares.values()), shares


def p_values(model):
    """Run the test as `calibrate` does with one Hawkes term, without the rest of its work."""
    for seed, run in enumerate(samples(model, horizon=3000)):
        history = make_history(as_ticks(run, None, start=None, end=None), marks="signs", only=None)
        likelihood = HawkesLikelihood(history.sample(1))
        yield shuffle_test(likelihood, search(likelihood, terms=1, zumbach=False).best, 199, seed).p_value


@pytest.mark.parametrize(
    "hawkes",
    [Exponentials(amplitudes=[1.2], rates=[2]), Exponentials(amplitudes=[6, 0.2, 0.006], rates=[30, 1, 0.03])],
    ids=["right kernel", "three terms fitted by one"],
)
def test_the_zumbach_test_keeps_its_level(hawkes):
    found = np.array(list(p_values(QHawkes(baseline=0.4, hawkes=hawkes))))
    print("rejected at 5%:", np.mean(found <= 0.05))
    assert stats.binomtest(int(np.sum(found <= 0.05)), SAMPLES, 0.05).pvalue > 0.01
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_the_zumbach_test_finds_a_weak_effect():
    found = np.array(list(p_values(ZHawkes(baseline=0.4, **KERNELS | {"zumbach_norm": 0.04}))))
    print("rejected at 5%:", np.mean(found <= 0.05))
    assert np.mean(found <= 0.05) > 0.5
