"""What a fit can do: filter, score, forecast, test itself, and save its model."""

import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qhawkes.numerics import fit_events, fit_returns, load_model, model_gradient, model_tail, save_model, simulate
from qhawkes.numerics.market.modelfit.residuals import rejected, residual_tests
from qhawkes.numerics.market.modelfit.tail import _mean_square


@pytest.fixture(scope="module")
def returns(kit):
    return pd.Series(kit.gjr_returns(3000, seed=4), pd.bdate_range("2010-01-01", periods=3000))


@pytest.fixture(scope="module")
def fit(kit, returns):
    return fit_returns(returns[:2000], kit.gjr, checks=False)


def variances(fit, returns):
    omega, alpha, gamma, beta = fit.estimates.values()
    found = [1.0]
    for step in returns:
        found.append(omega + (alpha + gamma * (step < 0)) * step**2 + beta * found[-1])
    return np.array(found)


def test_new_data_are_filtered_and_scored_on_their_own_index(fit, returns):
    frame, variance = pickle.loads(pickle.dumps(fit)).filter(returns, level=0.05), variances(fit, returns)[:-1]
    terms = stats.norm(0, np.sqrt(variance)).logpdf(returns)
    assert frame.index.equals(returns.index)
    assert frame["variance"].tolist() == pytest.approx(variance)
    assert frame["value_at_risk"].tolist() == pytest.approx(1.6448536 * np.sqrt(variance))
    assert frame["log_likelihood"].tolist() == pytest.approx(terms)
    assert fit.score(returns, burn_in=2000) == pytest.approx(terms[2000:].sum())
    assert fit.filter([0.5, 0.7])["return"].tolist() == [0.5, 0.7]  # two rises are no closes


def test_the_forecast_of_returns_is_that_of_the_recursion_of_means(fit, returns):
    omega, alpha, gamma, beta = fit.estimates.values()
    means = [variances(fit, returns)[-1]]
    for _ in range(19):
        means.append(omega + (alpha + gamma / 2 + beta) * means[-1])
    forecast = fit.forecast([1, 20], returns).loc[returns.index[-1]]
    assert abs(forecast["variance"][20] - sum(means)) < 4 * forecast["variance_error"][20] < 0.08 * sum(means)
    assert forecast.loc[1].tolist() == pytest.approx([0, 0, means[0], 0, 2.3263479 * np.sqrt(means[0]), 0])


def test_the_simulated_value_at_risk_is_that_of_a_normal_sum(kit, returns):
    fit = fit_returns(returns, kit.daily({"s": 1}, {"p": "s * xi"}), checks=False)
    found, expected = fit.forecast(4).iloc[0], 2.3263479 * 2 * fit.estimates["s"]
    assert abs(found["value_at_risk"] - expected) < 4 * found["value_at_risk_error"] < 0.12 * expected


@pytest.mark.parametrize("degrees", [1.5, 3, 8])
def test_a_forecast_has_only_the_moments_that_its_marks_have(kit, degrees):
    model = kit.daily({"s": 1}, {"p": "s * xi"}, law={"law": "student", "nu": degrees})
    fit = fit_returns(np.random.default_rng(1).standard_t(degrees, 500), model, checks=False)
    (_, one), (_, two) = fit.forecast([1, 2]).iterrows()
    assert one["variance"] == pytest.approx(fit.estimates["s"] ** 2 * stats.t(degrees).var())
    assert np.isfinite(two[["variance", "variance_error"]]).tolist() == [degrees > 2, degrees > 4]
    assert np.isfinite(two["value_at_risk_error"])


@pytest.mark.slow
def test_egarch_with_student_marks_has_no_variance_beyond_the_next_bar(kit, returns):
    jump = {"p": "exp(v / 2) * xi", "v": "a * (abs(xi) - 1) - v / 20"}
    fit = fit_returns(returns, kit.daily({"a": 0.1}, jump, law={"law": "student", "nu": 8}), checks=False)
    assert np.isfinite(fit.forecast([1, 2])["variance"]).tolist() == [True, False]


def test_a_forecast_of_several_symbols_names_its_own(kit, returns):
    fit = fit_returns(pd.DataFrame({"A": returns, "B": -returns}), kit.gjr, checks=False, horizons=1)
    assert "the forecast is of B alone: choose another with --only" in fit.warnings


def test_the_forecast_of_events_starts_from_the_state_at_the_end(kit):
    times = simulate(kit.hawkes, horizon=1000, seed=1, record="events").path_events(0)[0]
    fit = fit_events(times, kit.hawkes, checks=False)
    (b, n, k), burst = fit.estimates.values(), np.linspace(5, 5.5, 10)
    mean, excess = b / (1 - n), b + n * k * np.exp(-k * (5.6 - burst)).sum() - b / (1 - n)
    expected = 2 * mean - excess * np.expm1(-2 * k * (1 - n)) / (k * (1 - n))
    forecast = fit.forecast(2, burst, end=5.6).iloc[0]
    assert abs(forecast["events"] - expected) < 4 * forecast["events_error"] < 0.05 * expected
    assert fit.filter()["log_likelihood"].sum() == pytest.approx(fit.log_likelihood)
    assert list(forecast.index) == ["events", "events_error"]  # neither the model nor the data have a price


def test_residuals_pass_the_right_model_and_reject_a_wrong_one(kit, fit, returns, ticks):
    assert not rejected(residual_tests(fit._run))
    steady = fit_returns(returns, kit.daily({"s": 1}, {"p": "s * xi"}), checks=False)
    assert "sizes of the residuals" in rejected(residual_tests(steady._run))
    options = {"changes": ticks[1], "checks": False}
    assert not rejected(residual_tests(fit_events(ticks[0], kit.up_and_down, **options)._run))
    poisson = fit_events(ticks[0], kit.up_and_down.with_values(same=0, other=0, n_z=0), free="baseline", **options)
    assert rejected(residual_tests(poisson._run)) == ["rescaled gaps of up", "rescaled gaps of down"]


@pytest.fixture
def files(kit, returns, tmp_path):
    (50 * np.exp(returns.cumsum() / 100)).rename("Close").to_csv(tmp_path / "closes.csv", index_label="Date")
    save_model(kit.gjr, tmp_path / "gjr.toml")
    return "fit", tmp_path / "closes.csv", "--model", tmp_path / "gjr.toml"


def test_the_command_fits_what_is_free_and_saves_it(cli, files, tmp_path):
    flags = "--unit", 0.01, "--set", "gamma=0", "--free", "omega,alpha", "--free=beta", "--no-checks", "--json"
    outcome = cli(*files, *flags, "--out", tmp_path / "fitted.toml")
    saved = tomllib.loads((tmp_path / "fitted.toml").read_text())
    assert (outcome.status, outcome.err) == (0, "")
    assert saved["parameters"] == pytest.approx(outcome.json["estimates"] | {"gamma": 0}, rel=1e-9)
    assert "in units of 0.01" in saved["note"]
    assert "only a starting value" in cli(*files, "--set", "gamma=0", "--no-checks").err


def test_flags_that_would_do_nothing_are_refused(cli, files):
    for words, reason in [
        ((*files, "--lags", 3), "--lags is for the built-in fit"),
        ((*files, "--out", files[-1]), "will not replace"),
        ((*files[:2], "--nights"), "--nights is for the fit of a model file"),
        (("calibrate", *files[1:], "--terms", 0), "--terms is for the built-in fit"),
        (("calibrate", files[1], "--kind", "x"), "--kind is for the fit of a model file"),
    ]:
        outcome = cli(*words)
        assert outcome.status == 2 and reason in outcome.err


@pytest.mark.slow
def test_the_checks_give_nu_with_the_error_of_the_delta_method(cli, files, tmp_path):
    out, plot = tmp_path / "fitted.toml", tmp_path / "fit.png"
    found = cli(*files, "--unit", 0.01, "--horizons", 5, "--json", "--out", out, "--plot", plot).json
    model, nu = load_model(out), found["tail"]["nu"]

    def kesten(values):
        from scipy import integrate, optimize

        def growth(mu):
            def factor(x):
                return ((values["alpha"] + values["gamma"] * (x < 0)) * x**2 + values["beta"]) ** mu * stats.norm.pdf(x)

            return integrate.quad(factor, -20, 0)[0] + integrate.quad(factor, 0, 20)[0] - 1

        return 2 * optimize.brentq(growth, 0.5, 20)

    estimates, covariance = found["estimates"], found["covariance"]
    slopes = {
        name: (kesten(estimates | {name: estimates[name] + 1e-6}) - kesten(estimates)) / 1e-6 for name in covariance
    }
    error = np.sqrt(sum(slopes[a] * covariance[a][b] * slopes[b] for a in slopes for b in slopes))
    assert (nu, found["tail"]["error"]) == pytest.approx((kesten(estimates), error), rel=2e-3)
    assert model_tail(model).nu == pytest.approx(nu, rel=1e-3)
    comparison = found["comparison"]
    assert all(
        comparison["low"][key] < comparison["data"][key] < comparison["high"][key] for key in ("variance", "hill")
    )
    assert found["forecast"]["horizon"] == [5] and plot.stat().st_size > 10_000


@pytest.mark.slow
def test_a_mean_that_grows_as_the_variance_halves_nu(kit, returns):
    from scipy import optimize

    jump = {"p": "premium * v + sqrt(v) * xi", "v": "w + (a * xi^2 + b - 1) * v"}
    fit = fit_returns(returns + 0.1, kit.daily({"premium": 0.1, "w": 0.02, "a": 0.1, "b": 0.8}, jump))
    _, _, a, b = fit.estimates.values()
    kesten = optimize.brentq(lambda mu: stats.norm.expect(lambda x: (a * x**2 + b) ** mu) - 1, 0.5, 20)
    assert fit.tail.nu == pytest.approx(kesten, rel=1e-4)


@pytest.mark.slow
def test_a_mean_that_grows_as_the_volatility_leaves_the_variance_to_set_nu(kit):
    jump = {"p": "m * sqrt(v) + sqrt(v) * xi", "v": "w + (a * xi^2 + b - 1) * v"}
    model = kit.daily({"m": 0.1, "w": 0.02, "a": 0.1, "b": 0.8}, jump)
    assert model.definition.observing(_mean_square(model)).observed_name == "v"


@pytest.mark.slow
def test_the_variance_of_returns_follows_a_parameter_in_its_power(kit):
    jump = {"p": "v^d * xi", "v": "w + (a * xi^2 + b - 1) * v"}
    model = kit.daily({"d": 0.75, "w": 0.02, "a": 0.1, "b": 0.8}, jump)
    found = model_gradient(model, of=_mean_square(model), names=["d"])
    assert found.mu == pytest.approx(model_tail(model, of="v").mu / 1.5, rel=1e-5)
    assert found.gradient["d"] == pytest.approx(-found.mu / 0.75, rel=1e-4)


@pytest.mark.slow
def test_returns_are_not_made_of_marks_that_were_not_read(kit, ticks):
    assert not any("comparison" in warning for warning in fit_events(ticks[0], kit.hawkes).warnings)
    model = kit.process({"b": 1}, state=["p"], price="p", intensity="b", jump={"p": "1 + xi"})
    fit = fit_events(ticks[0], model)
    assert fit.comparison is None and "does not follow from the fitted events" in fit.warnings[0]


@pytest.mark.slow
def test_a_part_that_has_no_answer_leaves_the_fit_standing(kit, returns):
    fit = fit_returns(returns, kit.daily({"s": 1}, {"p": "s * xi"}))
    assert fit.tail is None and fit.comparison.data["kurtosis"] > fit.comparison.high["kurtosis"]
    assert "the tail exponent is left out: the variance of returns does not depend on the state" in fit.warnings


def test_the_plot_shows_the_returns_and_their_residuals(fit, returns, drawn):
    curves = drawn(fit.plot())
    assert curves["return"][1].tolist() == pytest.approx(returns[:2000].tolist())
    assert np.mean(curves["return"][1] < curves["its foretold 1% quantile"][1]) == pytest.approx(0.01, abs=0.009)
