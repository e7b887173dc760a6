import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.numerics import Exponentials, JumpLaw, PowerLaw, QHawkes, ZHawkes, check_positivity, simulate
from qhawkes.numerics.simulation.result import NegativeIntensityError


def kernel(*terms):
    return Exponentials(amplitudes=terms[::2], rates=terms[1::2])


def test_zhawkes_stays_above_its_baseline():
    found = check_positivity(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1, baseline=2))
    assert (found.verdict, found.lower_bound) == ("positive", 2)


@pytest.mark.parametrize(("baseline", "verdict"), [(1.25, "positive"), (1.3, "positive"), (1.2, "undecided")])
def test_leverage_in_the_span_of_the_factors_completes_the_squares(baseline, verdict):
    factors = [kernel(0.3, 1), kernel(0.2, 0.1)]
    found = check_positivity(QHawkes(baseline=baseline, zumbach=factors, leverage=kernel(-0.6, 1, 0.2, 0.1)))
    assert found.verdict == verdict
    assert found.lower_bound == pytest.approx(baseline - (2**2 + 1**2) / 4, abs=1e-11)


def test_the_hawkes_term_takes_a_share_of_the_leverage():
    model = QHawkes(baseline=0.5, hawkes=kernel(0.4, 1), zumbach=[kernel(0.5, 1)], leverage=kernel(-0.9, 1))
    assert check_positivity(model).lower_bound == pytest.approx(0.5 - ((0.9 - 0.4) / 0.5) ** 2 / 4)
    assert check_positivity(model.at_scale(1e4)).verdict == "negative"


def test_only_jumps_that_cannot_be_small_let_the_hawkes_term_dominate():
    kernels = {"hawkes": kernel(0.5, 1), "leverage": kernel(-0.9, 2)}
    verdicts = [
        check_positivity(QHawkes(**kernels, jumps=law)).verdict
        for law in (JumpLaw(), JumpLaw(kurtosis=4), JumpLaw(name="normal"))
    ]
    assert verdicts == ["negative", "positive", "negative"]


def test_a_leverage_that_outlasts_the_other_kernels_is_never_certified():
    hawkes = PowerLaw(amplitude=0.1, exponent=1.5)
    assert (
        check_positivity(QHawkes(hawkes=hawkes, leverage=PowerLaw(amplitude=0.1, exponent=1.6))).verdict == "positive"
    )
    assert (
        check_positivity(QHawkes(hawkes=hawkes, leverage=PowerLaw(amplitude=1e-3, exponent=1.4))).verdict != "positive"
    )
    assert check_positivity(QHawkes(hawkes=kernel(0.5, 1), leverage=kernel(1e-6, 0.9999))).verdict != "positive"


def test_a_hawkes_kernel_may_have_negative_terms_but_not_negative_values():
    assert check_positivity(QHawkes(hawkes=kernel(1, 1, -1, 2))).verdict == "positive"
    assert check_positivity(QHawkes(hawkes=kernel(1, 1, -1.1, 2))).verdict == "negative"
    found = check_positivity(QHawkes(hawkes=kernel(-0.5, 1)))
    assert (found.verdict, found.lower_bound) == ("negative", -math.inf)


def test_the_condition_in_the_papers_footnote_is_not_sufficient():
    model = QHawkes(hawkes=kernel(0.1, 1), leverage=kernel(-0.6, 1))
    lags = np.linspace(0, 50, 501)
    assert np.all(model.hawkes(lags) - np.abs(model.leverage(lags)) + model.baseline > 0)
    assert check_positivity(model).verdict == "negative"
    with pytest.raises(NegativeIntensityError):
        simulate(model, horizon=1e4, seed=1)


@given(st.floats(0, 1), st.floats(0.01, 1), st.floats(-1, 1), st.floats(1, 3), st.floats(0.1, 3))
def test_no_history_goes_below_the_bound(hawkes, zumbach, leverage, rate, baseline):
    hawkes, leverage = round(hawkes, 6), round(leverage, 6)
    model = QHawkes(
        baseline=baseline, hawkes=kernel(hawkes, 1), zumbach=[kernel(zumbach, 1.5)], leverage=kernel(leverage, rate)
    )
    found = check_positivity(model)
    random = np.random.default_rng(0)
    lags = random.exponential(size=(200, 40)) * random.uniform(0, 3, (200, 1))
    marks = np.where(random.random((200, 40)) < random.random((200, 1)), 1, -1)
    linear = np.cumsum(model.hawkes(lags) + model.leverage(lags) * marks, axis=1)
    least = (baseline + linear + np.cumsum(model.zumbach[0](lags) * marks, axis=1) ** 2).min()
    assert least >= found.lower_bound - 1e-9
    assert (found.verdict == "positive") == (found.lower_bound >= 0)
