import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qhawkes.numerics.validation.rescaling import score_gaps
from qhawkes.numerics.validation.results import Validation
from qhawkes.numerics.validation.scores import compare, compare_distance, compare_mean


def score(estimate, **options):
    return compare("x", 1, **{"theory": 0, "estimate": estimate, "standard_error": 1, "groups": 64} | options)


def validation(*checks):
    return Validation(checks=checks, omitted=(), seed=0, effort=1)


def test_the_threshold_shares_the_false_alarm_rate_among_the_checks():
    assert 2 * 60 * stats.norm.sf(validation(*[score(0)] * 60).threshold) == pytest.approx(1e-3)
    assert not validation(score(4)).passed
    assert validation(score(4), *[score(0)] * 59).passed


def test_nothing_passes_by_default():
    assert not validation().passed
    assert not validation(score(math.nan)).passed
    assert not validation(score(1, standard_error=math.nan)).passed
    assert not validation(score(1, standard_error=0)).passed
    assert not validation(compare_distance("x", 1, np.full((64, 3), math.nan), allowance=0)).passed


@given(estimate=st.floats(0, 1e3), more=st.floats(0, 1e3), allowance=st.floats(0, 10), skewness=st.floats(-8, 8))
def test_the_score_is_odd_and_grows_with_the_difference(estimate, more, allowance, skewness):
    z = score(estimate, allowance=allowance, skewness=skewness).z
    assert score(-estimate, allowance=allowance, skewness=-skewness).z == -z
    assert estimate <= allowance or score(estimate + more, allowance=allowance, skewness=skewness).z >= z - 1e-9


def test_skewed_values_raise_no_more_alarms_than_normal_ones_but_would_with_a_plain_t_test():
    runs, rate = 4000, 0.01
    samples = np.random.default_rng(1).exponential(size=(runs, 64))
    scores = np.array([compare_mean("x", 1, sample, theory=1).z for sample in samples])
    plain = stats.ttest_1samp(samples, 1, axis=1, alternative="less").pvalue
    noise = 3.5 * math.sqrt(rate / runs)
    for side in (scores, -scores):
        assert abs(np.mean(side > stats.norm.isf(rate)) - rate) < noise
    assert np.mean(plain < rate) > rate + noise


def test_a_distance_allows_for_the_number_of_its_levels():
    random, runs = np.random.default_rng(1), 300
    scores = np.array([compare_distance("x", 1, random.normal(size=(64, 9)), allowance=0).z for _ in range(runs)])
    assert abs(np.mean(scores > stats.norm.isf(0.05)) - 0.1) < 3.5 * math.sqrt(0.1 / runs)


def test_gaps_are_scored_by_their_mean_and_their_shape():
    random = np.random.default_rng(1)

    def failed(gaps):
        return [check.name.split()[0] for check in validation(*score_gaps(gaps, 1)).failed]

    assert failed(random.exponential(size=50_000)) == []
    assert "mean" in failed(random.exponential(1.04, size=50_000))
    assert failed(random.gamma(1.1, 1 / 1.1, size=50_000)) == ["distance"]
