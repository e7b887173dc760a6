"""The tail of models with a memory."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qhawkes.numerics import (
    NoAnswerError,
    NotStationaryError,
    PowerLaw,
    ProcessModel,
    QHawkes,
    ZHawkes,
    load_model,
    model_tail,
    return_moments,
    tail_exponent,
)

EXAMPLES = Path(__file__).parents[4] / "docs" / "examples"
QUADRATIC, ZHAWKES = (load_model(EXAMPLES / f"{name}.toml") for name in ("quadratic_rough_heston", "rough_zhawkes"))


def covers(tail, truth, slack=0.0):
    return abs(tail.mu - truth) <= tail.error + slack and tail.error < 0.01 * truth


def rough(flow="1 - v", noise="sqrt(v)", order=0.7, **more):
    return ProcessModel(
        state=["v"], flow={"v": flow}, noises={"W": {"v": noise}}, memory={"v": {"order": order}}, **more
    )


# The norms at which a whole moment diverges are reference values, computed outside this package.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("hurst", "norm", "mu"),
    [(0.25, 0.35081, 2), (0.25, 0.21293, 3), (0.1, 0.42821, 2), (0.1, 0.27472, 3), (0.068, 0.47924, 2), (0.1, 1, 1)],
)
def test_quadratic_rough_heston_at_whole_orders(hurst, norm, mu):
    tail = model_tail(QUADRATIC.with_values(H=hurst, n=norm))
    assert covers(tail, mu) and {condition.status for condition in tail.conditions.values()} == {"shown"}


def norm_at_three_halves(hurst):
    """Return the norm at which E[u^3] stops decaying, for the positive u = k * (u dW), on a long sum of exponentials.

    With factors y_j, the steady means a_k = E[u^2 y_k] are an eigenvector, whose eigenvalue is 1 over that norm.
    """
    extra = np.exp(np.arange(-20, 8 / hurst))
    weights, rates = extra ** (0.5 - hurst), 1 + extra
    weights[0] /= 1 - math.exp(hurst - 0.5)
    pairs = np.add.outer(rates, rates)
    weights /= math.sqrt(weights @ (1 / pairs) @ weights)
    sums, roots = np.array([weights @ (1 / (pairs + rate)) for rate in rates]), np.sqrt(weights)
    return 1 / np.linalg.eigvalsh(np.diag(sums @ weights) + 2 * np.outer(roots, roots) * sums)[-1]


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.25, 0.068, 0.03])
def test_quadratic_rough_heston_between_whole_orders(hurst):
    assert covers(model_tail(QUADRATIC.with_values(H=hurst, n=round(norm_at_three_halves(hurst), 7))), 1.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "of", "cause"),
    [
        (ZHAWKES.with_values(n=4), None, "no stationary law is found"),
        (QUADRATIC, "min(v, 1)", "'seen'"),
        (ZHAWKES, "x - z^2", "'seen'"),
    ],
)
def test_refusals_that_come_from_the_ladder(model, of, cause):
    with pytest.raises(NoAnswerError, match=cause):
        model_tail(model, of=of)


@pytest.mark.slow
@pytest.mark.parametrize(("norm", "mu"), [(0.62990552, 2), (1, 1)])
def test_rough_zhawkes_at_whole_orders(norm, mu):
    assert covers(model_tail(ZHAWKES.with_values(alpha=0.75, n=norm)), mu)


@pytest.mark.slow
def test_the_exponent_passes_two_where_the_exact_kernel_loses_the_kurtosis():
    for norm, is_finite in ((0.4065, True), (0.409, False)):
        model = QUADRATIC.with_values(H=0.12, n=norm)
        tail, kurtosis = model_tail(model), return_moments(model, lags=[1]).kurtosis
        assert abs(tail.mu - 2) < 0.02 and (tail.lower == 2) == is_finite == (kurtosis != math.inf)


@pytest.mark.slow
def test_only_the_roughness_and_the_norm_matter():
    other = QUADRATIC.with_values(H=0.25, n=0.27, decay=0.003, floor=7, shift=-2)
    assert covers(model_tail(other), 2.462, slack=5e-4)
    assert covers(model_tail(other, of="abs(z)^3"), 2.462 * 2 / 3, slack=5e-4)


@pytest.mark.slow
def test_between_whole_orders_a_nearly_exponential_loop_is_zhawkes():
    model = ProcessModel(
        state=["h", "z"],
        parameters={"v": "1 + h + z^2"},
        flow={"h": "v / 2 - h", "z": "-z / 2"},
        noises={"W": {"z": "sqrt(0.35 * v)"}},
        memory={name: {"order": "1 - 1e-6"} for name in "hz"},
        observe="v",
    )
    truth = tail_exponent(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.35, zumbach_rate=0.5)).mu
    assert 1.2 < truth < 1.8 and covers(model_tail(model), truth)


@pytest.mark.slow
def test_power_laws_written_as_memories_meet_the_solver_for_kernels():
    kernels = QHawkes(hawkes=PowerLaw(amplitude=0.25, exponent=1.5), zumbach=[PowerLaw(amplitude=0.2**0.5, exponent=1)])
    assert covers(
        model_tail(kernels, of="intensity"), 2.5892, slack=0.0011
    )  # by `model_tail(kernels)`, which is slower


@pytest.mark.slow
def test_a_finite_mean_lag_gives_the_tail_of_a_markov_limit():
    """The kernel has the mean lag 1 / T, so the limit is dx = (1 + z^2 - x) dt + sqrt(x) dW, beside the trend."""
    ticks = ProcessModel(
        state=["x", "z"],
        clock="T^2",
        intensity="(1 + z^2) / T + x",
        flow={"z": "-z"},
        jump={"x": "1 / T^2", "z": "xi / T"},
        memory={"x": {"exponent": 3, "time_scale": "1 / T", "norm": "1 - 1 / T"}},
    )
    noises = {"A": {"x": "sqrt(x)"}, "B": {"z": "sqrt(x)"}}
    limit = ProcessModel(state=["x", "z"], flow={"x": "1 + z^2 - x", "z": "-z"}, noises=noises)
    assert covers(model_tail(ticks), model_tail(limit, method="spectral").mu)


def test_an_exponential_memory_is_solved_exactly():
    assert model_tail(QUADRATIC.with_values(H=0.5, n=0.25)).mu == pytest.approx(2.5, rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        load_model(EXAMPLES / "rough_heston.toml"),
        load_model(EXAMPLES / "rough_hawkes.toml"),
        ZHAWKES.with_values(n=0),
        rough("-v", 1, observe="exp(v)"),
        rough("-v", "log(2 + v^2)", observe="1 / (1 + v^2)"),
    ],
)
def test_a_stable_linear_loop_has_no_power_tail(model):
    tail = model_tail(model)
    assert tail.mu == math.inf and "bounded by lower ones" in tail.conditions["reached"].reason


@pytest.mark.parametrize(
    ("model", "of", "error", "cause"),
    [
        (rough("1 + v"), None, NotStationaryError, "pulls v back"),
        (rough(0, 1), None, NotStationaryError, "pulls v back"),
        (rough("-v", 1, 1.5), None, NoAnswerError, "not completely monotone"),
        (rough("1 - v^3", 1), None, NoAnswerError, "neither linear nor quadratic"),
        (rough(), "exp(v)", NoAnswerError, "'seen'"),
        (rough(), "1 / v", NoAnswerError, "'seen'"),
        (QUADRATIC, "exp(v)", NoAnswerError, "'seen'"),
        (QUADRATIC, "x", NoAnswerError, "nothing pulls x back"),
        (QUADRATIC.with_values(H=1.5, n=0.3), None, NoAnswerError, "give an order below 2"),
        (QUADRATIC.with_values(floor=0, shift=0), None, NoAnswerError, "no source"),
        (QUADRATIC.with_values(floor=-0.001), None, NoAnswerError, "may turn negative"),
        (replace(rough(), noises={"W": {"v": "sqrt(1 + v^4)"}}), None, NoAnswerError, "neither linear nor quadratic"),
    ],
)
def test_no_exponent_is_given_unless_its_conditions_are_shown(model, of, error, cause):
    with pytest.raises(error, match=cause):
        model_tail(model, of=of)


def test_an_activity_that_the_trend_never_feeds_does_not_count_as_large():
    model = ProcessModel(
        state=["z", "f", "g"],
        flow={"f": "1 + g - 2 * f", "g": "f - g"},
        noises={"W": {"z": "sqrt(1 + z^2) / 2"}},
        memory={"z": {"order": 0.7, "rate": 1}},
    )
    with pytest.raises(NoAnswerError, match="does not feed f"):
        model_tail(model, of="f + z")


@pytest.mark.parametrize("method", ["simulation", "particles", "moments"])
def test_methods_that_need_a_markov_state_say_so(cli, method):
    outcome = cli("tail", "--model", EXAMPLES / "rough_zhawkes.toml", "--method", method)
    assert outcome.status == 1 and "use the method 'auto'" in outcome.err
