"""The generated fit against arch, tick and the built-in calibration."""

import math
import random

import numpy as np
import pytest

from qhawkes.numerics import EventSession, Ticks, ZHawkes, calibrate, fit_events, fit_returns, simulate


@pytest.mark.parametrize("asymmetric", [0, 1])
@pytest.mark.parametrize("law", ["normal", pytest.param("t", marks=pytest.mark.slow)])
def test_garch_and_gjr_equal_those_of_arch(kit, asymmetric, law):
    from arch import arch_model
    from arch.data import sp500

    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    peer = arch_model(returns, mean="Zero", o=asymmetric, dist=law).fit(disp="off", backcast=1.5, tol=1e-12)
    shrink, student = ("(dof - 2) / dof", {"dof": 8}) if law == "t" else ("1", {})
    model = kit.daily(
        {"omega": 0.1, "alpha": 0.1, "gamma": 0, "beta": 0.8} | student,
        {
            "p": f"sqrt({shrink} * v) * xi",
            "v": f"omega + ({shrink} * (alpha * xi^2 + gamma * min(xi, 0)^2) + beta - 1) * v",
        },
        law={"law": "student", "nu": "dof"} if student else None,
        start={"v": "omega + (alpha + gamma / 2 + beta) * 1.5"},  # what arch makes of its backcast
    )
    free = [name for name in model.parameters if asymmetric or name != "gamma"]
    fit = fit_returns(returns, model, free=free, checks=False)
    assert fit.log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-4)
    assert np.all(np.abs(list(fit.estimates.values()) - peer.params.to_numpy()) < 0.01 * peer.std_err.to_numpy())
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic, peer.bic), abs=1e-3)
    assert fit.on_bound == ("alpha",) * asymmetric
    if not asymmetric:  # arch gives an error to what is on a bound, which changes the others
        assert list(fit.standard_errors.values()) == pytest.approx(peer.std_err.tolist(), rel=0.01)


def two_streams():
    """Two linear Hawkes streams by thinning, up to the time 2000."""
    draw, norms = random.Random(1).random, ((0.3, 0.2), (0.1, 0.4))
    time, excess, times, kinds = 0.0, [0.0, 0.0], [], []
    while True:
        ceiling = 0.5 + sum(excess)
        wait = -math.log(1 - draw()) / ceiling
        time, excess = time + wait, [x * math.exp(-2 * wait) for x in excess]
        if time > 2000:
            return np.array(times), kinds
        if (level := draw() * ceiling) < 0.5 + sum(excess):
            kind = int(level > 0.3 + excess[0])
            excess = [x + 2 * row[kind] for x, row in zip(excess, norms, strict=True)]
            times.append(time)
            kinds.append("ab"[kind])


def test_two_streams_at_fixed_decays_equal_the_maximum_of_tick(kit):
    """The reference is the maximum of ModelHawkesExpKernLogLik(decay=2) in tick 0.8.0.2, on these events."""
    model = kit.process(
        dict.fromkeys(["ma", "mb", "aa", "ab", "ba", "bb"], 0.1),
        state=["x", "y"],
        flow={"x": "-2 * x", "y": "-2 * y"},
        events={
            "a": {"intensity": "ma + aa * x + ab * y", "jump": {"x": 2}},
            "b": {"intensity": "mb + ba * x + bb * y", "jump": {"y": 2}},
        },
    )
    times, kinds = two_streams()
    fit = fit_events(times, model, kind=kinds, start=0, end=2000, checks=False)
    assert fit.log_likelihood == pytest.approx(-2858.2128643, abs=1e-6)
    assert list(fit.estimates.values()) == pytest.approx(
        [0.287004, 0.194076, 0.321388, 0.173976, 0.094045, 0.42633], abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("pieces", [1, 4])
def test_zhawkes_as_a_process_equals_the_built_in_calibration(pieces):
    model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1, hawkes_rate=2, zumbach_rate=0.2)
    run = simulate(model, horizon=1000, paths=3, seed=1, record="events")
    sessions = [
        EventSession(symbol="", day=None, times=times, changes=1e-4 * signs, opens=0, closes=1000)
        for times, signs in map(run.path_events, range(3))
    ]
    built_in = calibrate(Ticks(sessions=sessions), terms=1, pieces=pieces, checks=False)
    far_off = ZHawkes(hawkes_norm=0.2, zumbach_norm=0.2, hawkes_rate=300, zumbach_rate=5, baseline=100)
    fit = fit_events(Ticks(sessions=sessions), far_off, pieces=pieces, checks=False)

    assert fit.mark_log_likelihood == pytest.approx(run.events * math.log(1 / 2))
    assert fit.log_likelihood - fit.mark_log_likelihood == pytest.approx(built_in.log_likelihood, abs=1e-5)
    for name, key in [*((name, name) for name in ("baseline", "n_h", "n_z", "omega")), ("beta", "hawkes_rates")]:
        value, error = (float(np.squeeze(x)) for x in (getattr(built_in, key), built_in.standard_errors[key]))
        assert abs(fit.estimates[name] - value) < 0.01 * error
        assert fit.standard_errors[name] == pytest.approx(error, rel=0.02)  # they count degrees of freedom differently
    assert fit.estimates["baseline"] * fit.shape == pytest.approx(built_in.baselines, rel=1e-4)
