"""The tail of a chain, against Kesten's equation, the exact moments, the QARCH solver and simulation."""

import math

import pytest
from scipy import integrate, optimize, stats

from qhawkes.numerics import (
    QARCH,
    NoAnswerError,
    NotStationaryError,
    intensity_moments,
    model_growth_rate,
    model_tail,
    particle_growth_rate,
    particle_lyapunov_exponent,
    particle_tail_exponent,
    simulate_tail,
    stationary_law,
)


def mean(function, nu=None, kink=0.0):
    law = stats.norm() if nu is None else stats.t(nu, scale=math.sqrt(1 - 2 / nu))
    ends = (-math.inf, kink), (kink, math.inf)
    return sum(
        integrate.quad(lambda x: function(x) * law.pdf(x), *each, epsabs=1e-12, epsrel=1e-12)[0] for each in ends
    )


def factor(alpha, gamma, beta, kink=0.0):
    return lambda x: alpha * x**2 + gamma * min(x - kink, 0) ** 2 + beta


def are_shown(tail):
    return all(condition.status == "shown" for condition in tail.conditions.values())


@pytest.mark.parametrize(
    ("alpha", "gamma", "beta", "nu"),
    [(0.1, 0, 0.85, None), (0.03, 0.12, 0.88, None), (0, 0.17345678901234567, 0.8812345678901234, 7.123456789012345)],
)
def test_the_exponent_solves_kestens_equation(chains, alpha, gamma, beta, nu):
    tail, multiplier = model_tail(chains.gjr(alpha, gamma, beta, nu=nu)), factor(alpha, gamma, beta)
    below, above = (mean(lambda x, p=tail.mu + shift: multiplier(x) ** p, nu) for shift in (-1e-7, 1e-7))
    assert below < 1 < above and tail.error < 1e-9 and are_shown(tail)


def test_a_kink_away_from_zero_is_within_its_error(chains):
    tail = model_tail(chains.of({"v": "0.02 + (0.1 * min(xi - 0.5, 0)^2 - 0.15) * v"}), seed=1)
    multiplier = factor(0, 0.1, 0.85, 0.5)
    exact = optimize.brentq(lambda p: mean(lambda x: multiplier(x) ** p, kink=0.5) - 1, 2, 6, xtol=1e-9)
    assert abs(tail.mu - exact) <= tail.error < 0.01


def test_a_variance_that_is_positive_by_a_square_needs_no_simulation(chains):
    assert are_shown(model_tail(chains.of({"v": "0.02 + (0.08 * (xi - 0.7)^2 - 0.15) * v"})))
    assert are_shown(model_tail(chains.zhawkes(n_h=0, n_z=0.26)))


def test_integrated_garch_is_stationary_with_the_exponent_one(chains):
    assert model_tail(chains.gjr(0.1, 0, 0.9)).mu == pytest.approx(1, abs=1e-10)


def test_nelsons_condition_decides_stationarity(chains):
    edge = 2 * math.exp(0.5772156649015329)  # ARCH(1): E[log(alpha xi^2)] = 0
    assert 0 < model_tail(chains.gjr(0.98 * edge, 0, 0)).mu < 0.01
    with pytest.raises(NotStationaryError):
        model_tail(chains.gjr(1.02 * edge, 0, 0))


def test_the_return_has_twice_the_exponent_of_its_variance(chains):
    model = chains.of({"v": "0.02 + (0.1 * xi^2 - 0.15) * v", "r": "sqrt(v) * xi - r"}, observe="r")
    tail = model_tail(model, method="spectral")
    assert tail.mu == pytest.approx(2 * 4.535887, abs=1e-6) and are_shown(tail)


@pytest.mark.slow
def test_lagged_returns_give_the_exponent_of_qarch(chains):
    nu = 8
    jump = {"x": "sqrt(s) * u * xi - x", "y": "x - y"}
    tail = model_tail(chains.of(jump, nu=nu, observe="s", s="1 + 0.3 * x^2 + 0.2 * x * y + 0.2 * y^2"), seed=1)
    known = model_tail(QARCH(baseline=1, kernel=[[0.3, 0.1], [0.1, 0.2]], dof=nu), method="particles", seed=1)
    assert abs(tail.mu - known.mu) < known.error + tail.error < 0.1 and are_shown(tail)


def test_garch_of_a_higher_order_loses_its_second_moment_at_the_exponent_two(chains):
    # With a_1 = b_2 = 0, the second moments of (v, e) grow by the root of this polynomial in the lag.
    beta, kurtosis = 0.8, 3 * (6.5 - 2) / (6.5 - 4)
    alpha = optimize.brentq(lambda a: beta**2 + kurtosis * a**2 + 2 * a * beta**2 / (1 - a) - 1, 0, 0.2, xtol=1e-15)
    jump = {"v": "0.02 + alpha * e + (beta - 1) * v", "e": "v * (u * xi)^2 - e"}
    tail = model_tail(chains.of(jump, nu=6.5, alpha=alpha, beta=beta))
    assert tail.mu == pytest.approx(2, abs=1e-8) and are_shown(tail)


@pytest.mark.slow
def test_zhawkes_with_leverage_and_no_baseline_has_its_exponent(chains):
    others = {"nu": 7.123456789012345, "mean": 0.0345678912345}
    assert model_tail(chains.zhawkes(n_h=0.74, n_z=0.26, **others)).mu == pytest.approx(1, abs=1e-6)
    model = chains.zhawkes(n_h=0.6123456789012345, n_z=0.2612345678912345, **others)
    tail, seen = model_tail(model), simulate_tail(model, seed=1, effort=0.2)
    assert are_shown(tail) and tail.error < 1e-5
    assert seen.seen == "settles" and abs(seen.mu - tail.mu) < seen.error < 0.2
    finite = [math.isfinite(value) for value in intensity_moments(model, order=3).values]
    assert finite == [order < tail.mu for order in (1, 2, 3)]


def test_a_linear_chain_has_the_tail_of_its_marks(chains):
    assert math.isinf(model_tail(chains.of({"x": "xi - 1.5 * x + 0.2 * y", "y": "x - y"})).mu)
    tail = model_tail(chains.of({"x": "xi - 0.1 * x"}, nu=5))
    assert tail.mu == 5 and are_shown(tail)
    with pytest.raises(NotStationaryError):  # At random times its mean would decay, at the rate 2.5.
        model_tail(chains.of({"x": "xi - 2.5 * x"}))


def test_exponential_garch_has_every_moment(chains):
    lognormal = chains.of({"h": "0.2 * (abs(xi) - 0.8) - 0.1 * xi - 0.1 * h"}, observe="exp(h)")
    tail = model_tail(lognormal)
    assert math.isinf(tail.mu) and tail.simulation is None


@pytest.mark.slow
def test_exponential_marks_give_an_exponential_a_power_tail(chains):
    power = model_tail(
        chains.of({"h": "xi / 3 - h / 2"}, law={"law": "exponential"}, observe="exp(h)"), seed=1, effort=0.2
    )
    assert abs(power.mu - 3) < power.error < 0.3


def test_moments_grow_by_a_factor_at_each_step(chains):
    model = chains.gjr(0.3, 0, 0.5, every="1/4")
    assert model_growth_rate(model, 2).value == pytest.approx(4 * math.log(0.25 + 0.3 + 0.27), rel=1e-9)


@pytest.mark.slow
def test_the_particles_measure_the_same_rates(chains):
    model = chains.gjr(0.3, 0, 0.5, every="1/4")
    measured = {
        4 * math.log(0.8): particle_growth_rate(model, 1, seed=1),  # At random times it is -0.8.
        4 * mean(lambda x: math.log(0.3 * x**2 + 0.5)): particle_lyapunov_exponent(model, seed=1),
        model_tail(model).mu: particle_tail_exponent(model, seed=1),
    }
    for exact, estimate in measured.items():
        assert abs(estimate.value - exact) < estimate.error < 0.05


@pytest.mark.slow
def test_the_simulated_slope_is_the_root(chains):
    model = chains.gjr(0.1, 0.2, 0.75)
    seen = model_tail(model, method="simulation", seed=2, effort=0.2)
    assert abs(seen.mu - model_tail(model).mu) < seen.error < 0.15


@pytest.mark.slow
def test_the_return_over_a_bar_has_a_sure_number_of_steps(chains):
    steps = 2
    # Without feedback it is normal. With a Poisson number of steps its kurtosis would be 3 + 3 / steps.
    model = chains.of({"v": "xi - v / 2", "p": "xi"}, every=0.5)
    law = stationary_law(model, bar=steps / 2, top=[1e-2, 1e-5], seed=1, effort=0.1)
    for each, deviation in ((law, math.sqrt(4 / 3)), (law.returns, math.sqrt(steps))):
        for top, level, error in zip(each.top, each.quantiles, each.quantile_errors, strict=True):
            assert abs(level - deviation * stats.norm.isf(top)) < 4 * error < 0.04 * level


@pytest.mark.slow
def test_the_law_of_a_chain_that_cycles_is_pooled_over_its_phases(chains):
    law = stationary_law(chains.of({"s": "1 - 2 * s", "x": "xi + 6 * s - x"}, observe="x"), seed=1, effort=0.1)
    assert law.sf(3) == pytest.approx(0.5, abs=0.03)


def test_a_growth_rate_needs_a_moment_of_the_mark(chains):
    with pytest.raises(NoAnswerError, match="no moment of order 3"):
        model_growth_rate(chains.gjr(nu=5), 3)


def test_a_factor_of_either_sign_needs_no_simulation(chains):
    tail = model_tail(chains.of({"x": "1 + 0.9 * xi * x - x"}))
    assert tail.error_kind == "bound"
    assert mean(lambda xi: abs(0.9 * xi) ** tail.mu) == pytest.approx(1, abs=1e-9)
