"""The generated likelihood against direct computations, and its derivatives against differences."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

from qhawkes.numerics import NoAnswerError, NotConvergedError, fit_events, fit_returns, simulate
from qhawkes.numerics.market.modelfit.likelihood import OPENING, DataRows, Likelihood
from qhawkes.theory.likelihood.flows import Decay
from qhawkes.theory.likelihood.recursion import GAP, Recursion, Transition

slow = pytest.mark.slow


def check_derivatives(fit):
    """Away from the maximum, in units of the standard errors."""
    likelihood = Likelihood(fit._run.recursion, fit._run.run[0])
    point = fit._run.vector * (1 + 0.02 * np.cos(np.arange(len(fit._run.vector))))
    here, steps = likelihood(point), np.diag(1e-6 * np.abs(point))
    gradient = [(likelihood.value(point + h) - likelihood.value(point - h)) / (2 * h.sum()) for h in steps]
    hessian = [(likelihood(point + h).gradient - likelihood(point - h).gradient) / (2 * h.sum()) for h in steps]
    sizes = np.sqrt(np.abs(here.information.diagonal()))
    assert np.abs((gradient - here.gradient) / sizes).max() < 1e-4
    assert np.abs((hessian + here.information) / np.outer(sizes, sizes)).max() < 1e-5
    assert likelihood.scores(point, fit._run.run[0].groups).sum(axis=0) == pytest.approx(here.gradient, abs=1e-6)


@pytest.mark.parametrize("rates", [(2, 0.5), (2, 2), (2, 2 + 1e-9), (1e-9, 3), (0, 0), (700, 1e-3), (-0.2, 1)])
@pytest.mark.parametrize("time", [1e-8, 0.03, 5.0])
def test_a_convolution_of_decays_is_right_wherever_its_rates_meet(rates, time):
    k, m = sp.symbols("k m", real=True)
    recursion = Recursion(
        state=(), parameters=(k, m), start=(), every_row=Transition(term=Decay(GAP, k, m, 0)), by_kind=()
    )
    zeros = np.zeros(2, np.int64)
    rows = DataRows(
        kinds=np.array([OPENING, 0]), gaps=np.array([0, time]), values=np.zeros(2), slots=zeros, groups=zeros
    )

    def exact(*nodes):
        """Opitz's formula: the corner of the exponential of a bidiagonal matrix."""
        with mpmath.workdps(50):
            matrix = mpmath.diag([-mpmath.mpf(node) for node in nodes]) + mpmath.matrix(np.eye(len(nodes), k=1))
            return float(mpmath.expm(time * matrix)[0, len(nodes) - 1])

    found, (a, b) = Likelihood(recursion, rows)(np.array(rates, float)), rates
    assert found.value == pytest.approx(exact(a, b, 0), rel=1e-10, abs=0)
    assert found.gradient[0] == pytest.approx(-exact(a, a, b, 0), rel=1e-8, abs=0)
    assert found.information[0, 1] == pytest.approx(-exact(a, a, b, b, 0), rel=1e-7, abs=0)


def by_ode(times, end, flow, rate, jump, state):
    """Integrate the flow and the rate from event to event."""
    total, now = 0.0, 0.0
    for time in [*times, end]:
        path = integrate.solve_ivp(
            lambda _, y: [*flow(*y[:-1]), rate(*y[:-1])], (now, time), [*state, 0], "DOP853", rtol=1e-9, atol=1e-11
        )
        *state, integral = path.y[:, -1]
        total += (math.log(rate(*state)) if time < end else 0) - integral
        state, now = np.add(state, jump), time
    return total


FLOWS = {
    "equal rates and a constant": ("b + x", {"x": "k * (y - x) + 0.1", "y": "-k * y"}, True),
    "fed by a square": ("b + x + y^2 / 9", {"x": "y^2 / 4 - k * x", "y": "-y"}, True),
    "a cycle": ("b + x", {"x": "y - k * x", "y": "x / 2 - k * y"}, False),
    "a rate that is no polynomial": ("b + 3 * tanh(x / 3)", {"x": "k * (y - x)", "y": "-2 * y"}, False),
    "a flow that is not linear": ("b + y", {"x": "0", "y": "-k * y - y^2"}, False),
}


@pytest.mark.parametrize(
    "name", [name if name == "equal rates and a constant" else pytest.param(name, marks=slow) for name in FLOWS]
)
def test_the_likelihood_of_events_is_that_of_a_solver_of_equations(kit, name):
    intensity, flow, is_exact = FLOWS[name]
    model = kit.process(
        {"b": 0.5, "a": 0.9, "k": 2},
        state=["x", "y"],
        intensity=intensity,
        flow=flow,
        jump={"y": "a"},
        bounds=dict.fromkeys("bak", (0, 20)),
    )
    times = simulate(kit.hawkes, horizon=150, seed=3, record="events").path_events(0)[0]
    fit = fit_events(times, model, start=0, end=150, checks=False)

    def function(text):
        return sp.lambdify(sp.symbols("x y"), sp.sympify(text, fit.estimates.copy()))

    direct = by_ode(
        times, 150, function(f"[{flow['x']}, {flow['y']}]"), function(intensity), [0, fit.estimates["a"]], [0, 0]
    )
    assert (fit.quadrature_error == 0) == is_exact
    assert fit.log_likelihood == pytest.approx(direct, abs=1e-6 + fit.quadrature_error)
    check_derivatives(fit)


@slow
def test_a_quadrature_does_not_step_over_a_fast_decay(kit):
    """exp(x) is no polynomial, and its excess over 1 lasts for a thousandth of a gap."""
    model = kit.process({"b": 1}, state=["x"], intensity="b * exp(x)", flow={"x": "-3000 * x"}, jump={"x": 1})
    times = np.arange(1.0, 201)
    fit = fit_events(times, model, start=0, end=200.5, checks=False)
    excess = integrate.quad(lambda x: math.expm1(x) / x, 0, 1)[0] / 3000
    assert fit.log_likelihood == pytest.approx(
        200 * math.log(200 / (200.5 + 200 * excess)) - 200, abs=fit.quadrature_error
    )
    assert fit.quadrature_error < 200 * excess / 5


def test_up_and_down_has_the_likelihood_of_a_sum_over_pairs(kit, ticks):
    times, signs = (part[:600] for part in ticks[:2])
    fit = fit_events(times, kit.up_and_down, changes=signs, start=0, checks=False)
    b, same, other, beta, n_z, omega = fit.estimates.values()
    lags, left = times[:, None] - times, times[-1] - times
    fast, slow_ = (np.tril(np.exp(-rate * np.abs(lags)), -1) for rate in (beta, omega))
    alike = np.outer(signs, signs)
    rates = b + beta * (fast * np.where(alike > 0, same, other)).sum(axis=1) + n_z * omega * (slow_ @ signs) ** 2
    of_pairs = alike * np.exp(-omega * np.abs(lags)) * -np.expm1(-2 * omega * np.minimum.outer(left, left))
    integral = 2 * b * times[-1] - (same + other) * np.expm1(-beta * left).sum() + n_z * of_pairs.sum()
    assert fit.log_likelihood == pytest.approx(np.log(rates).sum() - integral, abs=1e-8)
    frame = fit.filter()
    assert np.where(signs > 0, frame["intensity_up"], frame["intensity_down"]) == pytest.approx(rates)


@slow
def test_the_shape_of_the_day_has_its_derivatives(kit, ticks):
    fit = fit_events(ticks[0], kit.up_and_down, changes=ticks[1], pieces=3, checks=False)
    assert fit.shape.mean() == pytest.approx(1)
    assert np.all(np.abs(fit.shape - 1) < 4 * fit.shape_errors)
    check_derivatives(fit)


@slow
@pytest.mark.parametrize(
    ("law", "log_density"),
    [
        ({"law": "lognormal", "sigma": "s"}, lambda marks, s: stats.lognorm(s).logpdf(marks)),
        ({"law": "poisson", "mean": "s"}, lambda marks, s: stats.poisson(s).logpmf(marks)),
        ({"law": "geometric", "p": "s"}, lambda marks, s: stats.geom(s).logpmf(marks)),
        ({"values": [1, 3], "probabilities": ["1 - s", "s"]}, lambda marks, s: np.log(np.where(marks > 2, s, 1 - s))),
    ],
)
def test_the_law_of_the_marks_is_fitted_with_the_times(kit, law, log_density):
    parameters = {"b": 0.5, "a": 0.4, "s": 0.6, "g": 0.7}
    model = kit.process(
        parameters, state=["h"], intensity="b + h", flow={"h": "-2 * h"}, jump={"h": "a * (1 + xi)^g"}, jumps=law
    )
    run = simulate(model, horizon=2000, seed=1, record="events")
    fit = fit_events(run, model, checks=False)
    assert fit.mark_log_likelihood == pytest.approx(log_density(run.marks, fit.estimates["s"]).sum())
    assert all(abs(fit.estimates[name] - value) < 4 * fit.standard_errors[name] for name, value in parameters.items())
    check_derivatives(fit)


@slow
def test_a_change_of_price_is_undone_to_give_its_mark(kit):
    """COGARCH: the events are Poisson, and their sizes alone tell the state."""
    trade = {"intensity": 1, "jumps": {"law": "normal"}, "jump": {"p": "sqrt(v) * xi", "v": "a * v * xi^2"}}
    model = kit.process(
        {"w": 0.1, "a": 0.1},
        state=["v", "p"],
        price="p",
        flow={"v": "w - v / 5"},
        start={"v": 1},
        events={"trade": trade},
    )
    times, marks = simulate(model, horizon=3000, seed=1, record="events").path_events(0)

    def sizes(w, a, changes=None):
        variance, found = 1.0, []
        for place, gap in enumerate(np.diff(times, prepend=0)):
            variance = 5 * w + (variance - 5 * w) * math.exp(-gap / 5)
            found.append(math.sqrt(variance))
            variance += a * (variance * marks[place] ** 2 if changes is None else changes[place] ** 2)
        return np.array(found)

    changes = sizes(0.1, 0.1) * marks
    fit = fit_events(times, model, changes=changes / 1000, unit=0.001, start=0, checks=False)
    direct = stats.norm(0, sizes(*fit.estimates.values(), changes)).logpdf(changes).sum() - times[-1]
    assert fit.log_likelihood == pytest.approx(direct)
    assert abs(fit.estimates["a"] - 0.1) < 4 * fit.standard_errors["a"] < 0.1


STEPS = {
    "log(1 + s * xi / 9)": lambda r, s: stats.norm(1, s / 9).logpdf(np.exp(r)) + r,
    "exp(s * xi) - 1": lambda r, s: stats.lognorm(s, loc=-1).logpdf(r),
    "s * xi^3": lambda r, s: stats.norm.logpdf(np.cbrt(r / s)) - np.log(3 * s * np.cbrt(r / s) ** 2),
    "max(xi, 0) + s * min(xi, 0)": lambda r, s: stats.norm(0, np.where(r > 0, 1, s)).logpdf(r),
    "-s * xi": lambda r, s: stats.norm(0, s).logpdf(r),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_step_that_is_not_linear_has_its_jacobian(kit, step):
    shocks = np.random.default_rng(0).standard_normal(400)
    names = {"xi": shocks, "s": 0.7, "log": np.log, "exp": np.exp, "max": np.maximum, "min": np.minimum}
    returns = eval(step.replace("^", "**"), names)
    fit = fit_returns(returns, kit.daily({"s": 1}, {"p": step}), checks=False)
    assert fit.log_likelihood == pytest.approx(STEPS[step](returns, fit.estimates["s"]).sum())
    assert abs(fit.estimates["s"] - 0.7) < 4 * fit.standard_errors["s"]


@slow
def test_a_fitted_power_has_derivatives_at_returns_of_zero_and_can_be_saved(kit, tmp_path):
    model = kit.daily(
        {"w": 0.05, "a": 0.08, "g": 0.4, "b": 0.88, "d": 1.5},
        {"p": "v^(1 / d) * xi", "v": "w + (a * (abs(xi) - g * xi)^d + b - 1) * v"},
    )
    returns = np.round(kit.gjr_returns(3000, seed=1), 1)
    fit = fit_returns(returns, model, checks=False)
    assert np.sum(returns == 0) > 100
    assert abs(fit.estimates["d"] - 2) < 4 * fit.standard_errors["d"]
    check_derivatives(fit)
    fit.save(tmp_path / "fitted.toml")
    assert float(fit.model.parameters["d"]) == pytest.approx(fit.estimates["d"], abs=1e-3)


def test_a_diffusion_has_the_quasi_likelihood_of_eulers_scheme(kit):
    """The price is the logarithm of a variable, so its drift has Ito's term."""
    model = kit.process(
        {"c": 0.2, "k": 10, "m": 0.1},
        signed=["m"],
        state=["z", "s"],
        price="log(s)",
        start={"s": 1},
        flow={"z": "-k * z", "s": "m * s"},
        noises={"W": {"z": "2 * sqrt(c^2 + z^2)", "s": "s * sqrt(c^2 + z^2)"}},
    )
    returns = kit.gjr_returns(1000, seed=2) / 100
    fit = fit_returns(returns, model, bar="1/250", checks=False)
    (c, k, m), z, direct = fit.estimates.values(), 0.0, 0.0
    for step in returns:
        variance = c**2 + z**2
        shock = step - (m - variance / 2) / 250
        direct -= (math.log(2 * math.pi * variance / 250) + 250 * shock**2 / variance) / 2
        z += 2 * shock - k * z / 250
    assert fit.log_likelihood == pytest.approx(direct)
    assert "quasi-likelihood of Euler's scheme" in fit.summary()


def test_a_parameter_may_change_its_sign(kit):
    """At the file's value, sympy would read abs(m) as m."""
    returns = np.random.default_rng(1).normal(-1, 2, 500)
    fit = fit_returns(returns, kit.daily({"m": 0.5}, {"p": "m + (1 + abs(m)) * xi"}, signed=["m"]), checks=False)
    assert abs(fit.estimates["m"] + 1) < 4 * fit.standard_errors["m"] < 0.5


@slow
def test_a_rate_cannot_be_negative_at_an_event_or_between_two(kit):
    fields = {"state": ["x", "y"], "flow": {"x": "-k * x", "y": "-1000 * y"}, "signed": ["a"]}
    floored = kit.process({"b": 1, "a": -3, "k": 1}, intensity="max(b + x, 0)", jump={"x": "a"}, **fields)
    run = simulate(floored, horizon=1000, seed=1, record="events")
    fit = fit_events(run, floored, checks=False)
    assert abs(fit.estimates["a"] + 3) < 4 * fit.standard_errors["a"]
    with pytest.raises(NotConvergedError, match=r"write the intensity as max\(..., 0\)"):
        fit_events(run, kit.process({"b": 1, "a": -0.1, "k": 1}, intensity="b + x", jump={"x": "a"}, **fields))
    # Just after an event y hides the dip, and by the next one it has passed.
    dipping = kit.process({"b": 1, "a": -2, "k": 50}, intensity="b + x + y", jump={"x": "a", "y": 9}, **fields)
    with pytest.raises(NoAnswerError, match="at the estimates, a rate is not positive at or before event 2"):
        fit_events(np.arange(1.0, 400, 4), dipping, free="b")
