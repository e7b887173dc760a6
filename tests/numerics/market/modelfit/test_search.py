"""The search, its refusals, and the errors that it gives."""

import math

import numpy as np
import pytest

from qhawkes.numerics import InputError, NoAnswerError, PowerLaw, QHawkes, fit_events, fit_returns, load_model, simulate


@pytest.mark.parametrize("size", [1e-5, 0.01, 1e4])
def test_the_estimates_do_not_depend_on_the_unit_of_the_returns(kit, size):
    returns = kit.gjr_returns(2000, seed=1)
    plain = fit_returns(returns, kit.gjr, burn_in=500, checks=False)
    scaled = fit_returns(size * returns, kit.gjr, burn_in=500, checks=False)
    assert not scaled.warnings
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood - 1500 * math.log(size), abs=1e-4)
    expected = plain.estimates | {"omega": plain.estimates["omega"] * size**2}
    assert scaled.estimates == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_the_estimates_do_not_depend_on_the_unit_of_time(kit, ticks, size):
    times, signs, _ = ticks
    plain, scaled = (fit_events(unit * times, kit.up_and_down, changes=signs, checks=False) for unit in (1, size))
    rates = {name: plain.estimates[name] / size for name in ("baseline", "beta", "omega")}
    assert scaled.estimates == pytest.approx(plain.estimates | rates, rel=1e-3, abs=0)


def test_a_start_that_dominates_gets_a_warning_whose_remedies_work(kit):
    returns = kit.gjr_returns(2000, seed=1) / 100
    assert "start does not suit these data" in " ".join(fit_returns(returns, kit.gjr, checks=False).warnings)
    jump = kit.gjr.events["day"]["jump"]
    own_start = kit.daily({**kit.gjr.parameters, "v0": 1}, jump, start={"v": "v0"})
    for fit in fit_returns(returns, kit.gjr, unit=0.01, checks=False), fit_returns(returns, own_start, checks=False):
        assert not fit.warnings
        assert abs(fit.estimates["beta"] - 0.88) < 3 * fit.standard_errors["beta"]


def test_a_rival_maximum_is_reported(kit):
    """One exponential can follow either term of a kernel whose two terms lie far apart."""
    two = kit.process(
        {}, state=["x", "y"], intensity="0.2 + x + y", flow={"x": "-300 * x", "y": "-y / 2"}, jump={"x": 30, "y": 0.35}
    )
    times = simulate(two, horizon=3000, seed=1, record="events").path_events(0)[0]
    fit = fit_events(times, kit.hawkes, checks=False, starts=8)
    rates = sorted([fit.estimates["k"], fit.rivals[0]["estimates"]["k"]])
    assert rates[0] < 5 < 50 < rates[1]
    assert fit.rivals[0]["deficit"] > 0
    assert "rival maximum" in fit.summary()


def test_what_loses_its_effect_on_a_bound_is_named(kit):
    fit = fit_events(
        np.arange(200.0) + np.random.default_rng(0).random(200) / 9, kit.hawkes.with_values(k=1), checks=False
    )
    assert fit.estimates["n"] == 0 or math.isnan(fit.standard_errors["n"])
    assert math.isnan(fit.standard_errors["k"]) and fit.standard_errors["b"] > 0
    assert "flat in" in " ".join(fit.warnings)
    assert fit.as_dict()["standard_errors"]["k"] is None


def test_a_likelihood_that_grows_without_limit_is_refused(kit):
    """A variance that vanishes after a return of zero makes the next zero infinitely likely."""
    returns = np.append(kit.gjr_returns(200, seed=1), np.zeros(200))
    with pytest.raises(NoAnswerError, match="keeps growing towards the bound of omega"):
        fit_returns(returns, kit.gjr, checks=False)


def test_a_parameter_with_no_effect_of_its_own_is_refused(kit, ticks):
    fields = {"state": ["h"], "flow": {"h": "-h"}, "jump": {"h": "a"}}
    with pytest.raises(InputError, match="c: no effect"):
        fit_events(ticks[0], kit.process({"b": 1, "a": 0.5, "c": 1}, intensity="b + h", **fields))
    with pytest.raises(InputError, match="do not determine a, c, as only a combination"):
        fit_events(ticks[0], kit.process({"b": 1, "a": 0.5, "c": 1}, intensity="b + c * h", **fields))


def test_models_that_the_data_do_not_determine_are_refused(kit, ticks, request):
    returns, examples = kit.gjr_returns(300, seed=1), request.config.rootpath / "docs" / "examples"
    noisy = kit.process({"b": 1}, state=["x"], intensity="b + x^2", jump={}, noises={"W": {"x": 1}})
    hidden = kit.process(
        {"b": 1}, state=["x"], events={name: {"intensity": "b + x", "jump": {"x": 0}} for name in "ab"}
    )
    for refused, reason in [
        (lambda: fit_returns(returns, load_model(examples / "heston.toml")), "do not determine the state"),
        (lambda: fit_returns(returns, kit.up_and_down), "bars hide the times"),
        (lambda: fit_returns(returns, kit.daily({"s": 1}, {"p": "s * (xi + xi^2)"})), "one to one"),
        (lambda: fit_returns(returns, kit.daily({"s": 1}, {"p": "s * abs(xi)"})), "one to one"),
        (lambda: fit_returns(returns, kit.daily({"s": 1}, {"p": "s * xi"}, law={"kurtosis": 3})), "are discrete"),
        (
            lambda: fit_returns(returns, kit.daily({"s": 9}, {"p": "xi"}, law={"law": "uniform", "high": "s"})),
            "not smooth",
        ),
        (lambda: fit_returns(returns, kit.daily({"s": 1}, {"p": "s * xi"}, law={"law": "exponential"})), "impossible"),
        (lambda: fit_returns(returns[:30], kit.gjr), "take at least 50"),
        (lambda: fit_events(ticks[0], noisy), "the noise W moves x"),
        (lambda: fit_events(ticks[0], hidden, kind=["a"] * len(ticks[0])), "no event 'b'"),
        (lambda: fit_events(ticks[0], kit.gjr), "use `qhawkes fit`"),
        (lambda: fit_events(ticks[0], QHawkes(hawkes=PowerLaw(amplitude=0.1, exponent=1.5))), "variables that decay"),
    ]:
        with pytest.raises(NoAnswerError, match=reason):
            refused()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"free": "delta"}, "no parameter 'delta'"),
        ({"free": []}, "no parameter to fit"),
        ({"bar": 2}, "one interval of `every`"),
        ({"unit": 0}, "unit must be positive"),
        ({"horizons": 1.5}, "whole numbers"),
        ({"only": "X"}, "no symbol"),
    ],
)
def test_bad_options_are_refused(kit, options, reason):
    with pytest.raises(InputError, match=reason):
        fit_returns(kit.gjr_returns(100, seed=1), kit.gjr, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gjr", "up_and_down"])
def test_intervals_cover_the_truth_and_reject_a_wrong_value(kit, name):
    model, scores = getattr(kit, name), []
    truth = np.array([float(value) for value in model.parameters.values()])
    for seed in range(200):
        if name == "gjr":
            fit = fit_returns(kit.gjr_returns(5000, seed), model, checks=False)
        else:
            fit = fit_events(simulate(model, horizon=10_000, seed=seed, record="events"), model, checks=False)
        estimates, errors = (np.array(list(part.values())) for part in (fit.estimates, fit.standard_errors))
        scores.append([(estimates - value) / errors for value in (truth, 1.5 * truth)])
    right, wrong = np.mean(np.abs(scores) < 1.96, axis=0)  # an estimate on a bound has no interval, and is a miss
    print(name, dict(zip(model.parameters, right.tolist(), strict=True)))
    assert np.all((right >= 0.9) & (right <= 0.99))
    assert np.all(wrong < 0.8)
