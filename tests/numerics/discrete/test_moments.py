"""The moments of a chain and of its returns, against closed forms and against sums over all paths."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp

from qhawkes.numerics import InputError, NoAnswerError, ProcessModel, intensity_moments, return_moments, simulate


def test_the_stationary_moments_of_garch(chains):
    moments = intensity_moments(chains.gjr(), order=5, formulas=True)
    alpha, beta, omega = sp.Rational(1, 10), sp.Rational(17, 20), sp.Rational(1, 50)
    square = omega**2 * (1 + alpha + beta) / (1 - alpha - beta) / (1 - beta**2 - 2 * alpha * beta - 3 * alpha**2)
    assert moments.exact[:2] == (sp.Rational(2, 5), square)
    assert math.isfinite(moments.values[3]) and math.isinf(moments.values[4])  # mu is 4.54
    assert {x.name for x in moments.formulas[0].free_symbols} >= {"omega", "alpha", "beta"}


@pytest.mark.parametrize(("time", "steps"), [(0.05, 0), (0.1, 1), (0.3, 3), (0.39, 3), (70, 700)])
def test_the_mean_at_a_time_is_a_power(chains, time, steps):
    moments = intensity_moments(chains.gjr(0.03, 0.12, 0.9, every=0.1), order=1, at=time, formulas=True)
    assert moments.values[0] == pytest.approx(2 - 0.99**steps, rel=1e-12) and not any(moments.formulas)


def test_a_heavy_mark_takes_a_moment_away_even_from_a_start_at_zero(chains):
    assert math.isinf(intensity_moments(chains.gjr(0.01, nu=5, first=0), order=3).values[2])
    assert math.isinf(return_moments(chains.gjr(0.01, nu=3.5, first=0)).kurtosis)


def test_a_mean_that_swings_ever_wider_is_not_given(chains):
    assert math.isnan(intensity_moments(chains.of({"x": "1 + xi - 2.5 * x"}), order=1).values[0])
    assert math.isnan(intensity_moments(chains.of({"x": "y + xi", "y": "1 - x"}), order=1).values[0])


def test_returns_may_depend_on_a_regime(chains):
    signs = {"values": [-1, 1], "probabilities": ["1/2", "1/2"]}
    returns = return_moments(
        chains.of({"s": "xi - s", "p": "(2 + max(s, 0)) * xi"}, law=signs, start={"s": 1}), lags=[1, 2]
    )
    assert (returns.variance, returns.kurtosis) == pytest.approx((6.5, 48.5 / 6.5**2))
    assert returns.leverage == pytest.approx((2.5 * 2.5, 0), abs=1e-12)


def test_a_price_with_no_mark_has_no_returns(chains):
    with pytest.raises(NoAnswerError, match="same amount"):
        return_moments(chains.of({"p": "0.1"}))


def test_a_cycle_is_pooled_and_noted(chains):
    moments = intensity_moments(chains.of({"s": "1 - 2 * s"}), order=2)
    assert moments.values == (0.5, 0.5) and any("phases" in note for note in moments.notes)


def test_kinds_at_one_instant_are_composed_in_their_order():
    shock, decay = {"every": 1, "jump": {"x": "xi"}}, {"every": 1, "jump": {"x": "-x / 2"}}
    orders = {"shock": shock, "decay": decay}, {"decay": decay, "shock": shock}
    models = [ProcessModel(state=["x"], events=events) for events in orders]
    assert [intensity_moments(model).exact[1] for model in models] == [sp.Rational(1, 3), sp.Rational(4, 3)]
    assert models[0] != models[1]
    run = simulate(models[0], horizon=1e4, seed=1)
    assert run.observed_squares[0] == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize("nu", [None, 9.123456789012345])
def test_the_kurtosis_and_the_autocorrelation_of_garch(chains, nu):
    alpha, beta, own = 0.1, 0.85, 3 if nu is None else 3 * (nu - 2) / (nu - 4)
    returns, rest = return_moments(chains.gjr(nu=nu), lags=[1, 4]), 1 - (alpha + beta) ** 2
    first = alpha * (1 - alpha * beta - beta**2) / (1 - 2 * alpha * beta - beta**2)
    assert returns.variance == pytest.approx(0.4, rel=1e-12)
    assert returns.kurtosis == pytest.approx(own * rest / (rest - (own - 1) * alpha**2), rel=1e-11)
    assert returns.autocorrelation == pytest.approx([first, first * 0.95**3], rel=1e-10)
    assert returns.bars == (1, 2, 4, 8, 16, 32, 64) and returns.leverage == (0, 0)


def test_gjr_gives_what_closes_and_says_what_does_not(chains):
    model = chains.gjr(0.03, 0.12, 0.88)
    day, week = return_moments(model), return_moments(model, bar=5)
    square = 0.88**2 + 2 * 0.88 * 0.09 + 3 * (0.03**2 + 0.15**2) / 2
    assert day.kurtosis == pytest.approx(3 * (1 - 0.97**2) / (1 - square), rel=1e-11) and day.bars == (1,)
    assert week.variance == pytest.approx(10 / 3, rel=1e-12) and math.isnan(week.kurtosis)
    assert math.isnan(day.leverage[0]) and any("`leverage` is not given" in note for note in day.notes)
    with pytest.raises(InputError, match="whole multiple of the interval 1, such as 2"):
        return_moments(model, bar=1.6)


def test_bars_of_several_steps_equal_a_sum_over_all_paths(chains):
    # The state is the last two marks, so eight marks hold all of two bars of two steps that lie one bar apart.
    values, chances = np.array([-1.0, 2.0]), np.array([0.6, 0.4])
    jump = {"x": "xi - x", "y": "x - y", "p": "0.3 + x / 2 + (1 + y / 4) * xi"}
    model = chains.of(jump, law={"values": [-1, 2], "probabilities": ["3/5", "2/5"]})
    exact = return_moments(model, bar=2, lags=[1, 2])
    paths = np.array(list(itertools.product((0, 1), repeat=8)))
    marks, weights = values[paths], chances[paths].prod(axis=1)
    gains = 1 + marks[:, :-2] / 4
    steps, variances = 0.3 + marks[:, 1:-1] / 2 + gains * marks[:, 2:], gains**2 * 0.24 * 9
    r, accrued = (part.reshape(-1, 3, 2).sum(axis=2).T for part in (steps, variances))
    r -= (r @ weights)[:, None]

    def covariance(a, b):
        return (a * b) @ weights - (a @ weights) * (b @ weights)

    assert exact.variance == pytest.approx(r[0] ** 2 @ weights)
    assert exact.kurtosis == pytest.approx(r[0] ** 4 @ weights / exact.variance**2)
    for place, later in enumerate((1, 2)):
        squares = r[0] ** 2, r[later] ** 2
        asymmetry = covariance(squares[0], accrued[later]) - covariance(accrued[0], squares[1])
        expected = covariance(*squares) / covariance(squares[0], squares[0]), covariance(r[0], squares[1]), asymmetry
        found = exact.autocorrelation[place], exact.leverage[place], exact.zumbach[place]
        assert found == pytest.approx(expected, abs=1e-12)


def test_the_error_of_a_leverage_covers_the_rounding_of_the_mean_return(chains):
    found = return_moments(chains.of({"e": "xi - e", "p": "0.3 + xi + e / 2"}), lags=[1])
    assert abs(found.leverage[0]) <= found.errors["leverage"][0] < 1e-12  # normal returns have no leverage


@pytest.mark.parametrize("step", ["3.2 * x * (1 - x)", "x * exp(2.2 * (1 - x))"])
def test_a_map_whose_exact_orbit_gets_ever_longer_is_not_followed(chains, step):
    with pytest.raises(NoAnswerError, match="do not close"):
        intensity_moments(chains.of({"x": f"{step} - x"}, start={"x": 0.3}))
