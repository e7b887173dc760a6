import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.numerics import InputError, NoAnswerError
from qhawkes.numerics.common.hill import hill


def pareto(seed, size, exponent=3.0):
    return 1 + np.random.default_rng(seed).pareto(exponent, size=size)


def test_independent_pareto_has_the_textbook_error():
    estimate = hill(pareto(1, 200_000), fraction=0.05)
    assert estimate.count == 10_000
    assert estimate.error == pytest.approx(3 / np.sqrt(10_000), rel=0.08)
    assert abs(estimate.value - 3) < 4 * estimate.error < abs(estimate.value - 3.3)


def test_error_matches_the_scatter_of_clustered_samples_and_the_textbook_error_does_not():
    runs, cluster = 300, 9
    days = np.repeat(np.arange(100), 20 * cluster)
    samples = [np.repeat(pareto(seed, 2000), cluster) for seed in range(runs)]
    estimates = [hill(sample, fraction=0.1, groups=days) for sample in samples]
    scatter = np.std([estimate.value for estimate in estimates], ddof=1)
    assert np.mean([estimate.error for estimate in estimates]) == pytest.approx(scatter, rel=4 / np.sqrt(2 * runs))
    assert hill(samples[0], fraction=0.1).error < scatter / 2


@given(unit=st.floats(1e-100, 1e100), power=st.floats(0.25, 2))
def test_units_do_not_matter_and_a_power_divides_the_exponent(unit, power):
    sample, names = pareto(2, (20, 100)), np.repeat(list("abcdefghijklmnopqrst"), 100).reshape(20, 100)
    plain, changed = (hill(values, fraction=0.1, groups=names) for values in (sample, unit * sample**power))
    assert (changed.value * power, changed.error * power) == pytest.approx((plain.value, plain.error))


@pytest.mark.parametrize(
    ("values", "options", "failure"),
    [
        ([1.0, -1.0], {}, InputError),
        ([1.0, np.nan], {}, InputError),
        (["one"], {}, InputError),
        ([1.0, 2.0], {"groups": [0]}, InputError),
        ([1.0, 2.0], {"fraction": 1}, InputError),
        ([], {}, NoAnswerError),
        (np.ones(5000), {}, NoAnswerError),
        (np.r_[np.zeros(5000), 1:20], {}, NoAnswerError),
        (np.arange(5000), {"groups": np.arange(5000) // 100}, NoAnswerError),
    ],
)
def test_refusals(values, options, failure):
    with pytest.raises(failure):
        hill(values, **options)
