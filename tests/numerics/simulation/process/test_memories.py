"""Simulating variables with a memory: the lift, and the scheme for singular kernels."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from qhawkes.numerics import (
    InputError,
    NoAnswerError,
    ProcessModel,
    intensity_moments,
    load_model,
    load_simulation,
    save_simulation,
    simulate,
    simulate_diffusion,
)

EXAMPLES = Path(__file__).parents[4] / "docs" / "examples"
ONE_CORE = {"seed": 1, "threads": 1}
ROUGH_HESTON = load_model(EXAMPLES / "rough_heston.toml")


def tells_apart(sample, right, wrong):
    return abs(sample.mean() - right) < 4 * stats.sem(sample) < abs(sample.mean() - wrong)


def mittag_leffler(alpha, x):
    return sum(x**k / math.gamma(alpha * k + 1) for k in range(80))


def rough(noise, order=0.7, flow="1 - v", start=1, **memory):
    memory = {"v": {"order": order, **memory}}
    return ProcessModel(state=["v"], flow={"v": flow}, start={"v": start}, noises={"W": {"v": noise}}, memory=memory)


@pytest.mark.parametrize("order", [0.3, 0.6, 1.5])
def test_a_fractional_relaxation_is_a_mittag_leffler_function(order):
    run = simulate(rough(0, order, flow="-v"), horizon=2, step=1e-3, record="grid", spacing=0.5)
    assert run.observed[0] == pytest.approx([mittag_leffler(order, -(t**order)) for t in run.grid], abs=5e-4)
    exact = integrate.quad(lambda t: mittag_leffler(order, -(t**order)), 0, 2)[0] / 2
    assert run.step_error[0] / (run.mean_observed - exact) > 0.5 and abs(run.step_error[0]) < 5e-4


def test_what_varies_within_a_step_is_put_back():
    """The means of four steps hold two thirds of the variance. Two kernels share the noise, and so their residuals."""
    memory = {"x": {"order": 0.6}, "y": {"order": 0.9}}
    model = ProcessModel(state=["x", "y", "w"], noises={"W": {"x": 1, "y": 1, "w": 1}}, memory=memory)
    ends = simulate(model, horizon=1, step=0.25, paths=20_000, **ONE_CORE).final_states.T
    orders = (0.6, 0.9, 1)
    for i, j in zip(*np.triu_indices(3), strict=True):
        exact = 1 / ((orders[i] + orders[j] - 1) * math.gamma(orders[i]) * math.gamma(orders[j]))
        assert tells_apart(ends[i] * ends[j], exact, 0.9 * exact)


@pytest.mark.slow
def test_rough_heston_has_its_prices_and_its_variance():
    """The prices solve the fractional Riccati equation."""
    run = simulate(ROUGH_HESTON, horizon=1, paths=200_000, **ONE_CORE)
    variance, stock = run.final_states[:, 0], 100 * np.exp(run.final_states[:, 1])
    for strike, price, wrong in ((75, 28.394103, 28.3), (100, 8.336636, 8.42), (130, 0.202295, 0.24)):
        payoff = np.maximum(stock - strike * math.exp(-0.03), 0)
        assert tells_apart(payoff - np.cov(payoff, stock)[0, 1] / stock.var() * (stock - 100), price, wrong)
    assert tells_apart((variance - 0.04) ** 2, 0.0117631872, 0.85 * 0.0117631872)  # the latter lacks the residual
    assert variance.min() >= 0 and run.boundary_share > 0.5 and 0 < run.kernel_error <= 1e-6


def riccati_price(steps):
    """The call at the money under the scheme itself. Each step's transform is that of a first passage."""
    kappa, theta, nu, rho, step = 0.3, 0.04, 0.4, -0.7, 1 / steps
    means = np.diff(np.arange(steps + 1.0) ** 0.6) * step**-0.4 / math.gamma(1.6)
    damping, frequencies = 1 + kappa * means[0] * step, np.arange(0.025, 150, 0.05)
    push, u = means[0] * nu / damping, 0.5 + 1j * frequencies
    weights, total = np.zeros((steps, len(u)), complex), 0.03j * frequencies
    for n in range(steps):  # backwards in time
        later = means[n:0:-1] @ weights[:n]
        of_noise = u * rho + nu * later
        rate = step * (u * (u * (1 - rho**2) - 1) / 2 - kappa * later + of_noise**2 / 2)
        linear = 1 - step * of_noise * push
        weights[n] = 2 * rate / (linear + np.sqrt(linear**2 - 2 * step * push**2 * rate)) / damping
        total = total + theta * (weights[n] * damping + later * kappa * step)
    return 100 - 100 * math.exp(-0.015) / math.pi * 0.05 * np.sum(np.exp(total).real / (frequencies**2 + 0.25))


def test_the_bias_of_a_price_is_that_of_a_discrete_riccati_equation():
    assert [n * (riccati_price(n) / 8.336636 - 1) for n in (25, 100)] == pytest.approx([-0.069] * 2, abs=1e-3)
    stock = 100 * np.exp(simulate(ROUGH_HESTON, horizon=1, step=0.5, paths=50_000, **ONE_CORE).final_states[:, 1])
    assert tells_apart(np.maximum(stock - 100 * math.exp(-0.03), 0), riccati_price(2), 8.336636)


def test_a_variance_stays_positive_with_no_clamp():
    """With no source and a strong noise, a clamp would raise the mean."""
    run = simulate(
        rough("3 * sqrt(v)", 0.55, flow=0), horizon=1, paths=20_000, record="grid", spacing=0.25, step=0.05, **ONE_CORE
    )
    assert run.observed.min() >= 0 and tells_apart(run.observed[:, -1], 1, 1.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "floor"),
    [
        (rough("sqrt(2 + v)", flow="-1 - v", start=0), -2),  # an edge away from 0
        (rough("sqrt(-v)", flow="-1 - v", start=-1), None),  # an edge above
        (rough("sqrt(v)", 0.8, flow="1 - v / 2", rate=2), 0),
        (rough("sqrt(1 + v^2 / 4)", 0.6), None),
        (replace(rough("sqrt(v)"), memory={"v": {"exponent": 0.4, "time_scale": 1e-6, "amplitude": 100}}), 0),
        (replace(rough("sqrt(v)"), memory={"v": {"rate": [1, 5], "amplitude": [1, 0.5]}}), 0),
        (rough("sqrt(1 + v^2 / 4)", 1.3, rate=1), None),
    ],
)
def test_the_scheme_has_the_exact_moments(model, floor):
    values = simulate(model, horizon=1, paths=20_000, **ONE_CORE).final_states[:, 0]
    mean, square = intensity_moments(model, order=2, at=1).values
    assert tells_apart(values, mean, mean + 0.1) and (floor is None or values.min() >= floor - 1e-12)
    assert tells_apart((values - mean) ** 2, square - mean**2, 1.2 * (square - mean**2))


@pytest.mark.slow
def test_two_variances_and_events_beside_them():
    model = ProcessModel(
        state=["u", "v", "p"],
        flow={"u": "v - u", "v": "1 - v"},
        start={"u": 2, "v": 0.5},
        noises={"A": {"u": "sqrt(u)", "p": "sqrt(u)"}, "B": {"v": "sqrt(v)", "p": 1}},
        events={"crash": {"intensity": "u", "jump": {"p": "-1/2", "v": "1/4"}}},
        memory={"u": {"order": 0.7}, "v": {"exponent": 1.5}},
        clock=1,
    )
    u, v, p = simulate(model, horizon=1, paths=20_000, **ONE_CORE).final_states.T
    for of, values in (("u", u), ("v", v), ("p", p), ("u^2", u**2), ("u * v", u * v)):
        exact = intensity_moments(model, of=of, order=1, at=1).values[0]
        assert tells_apart(values, exact, 1.15 * exact)


@pytest.mark.slow
def test_quadratic_rough_heston_keeps_the_whole_norm():
    model = load_model(EXAMPLES / "quadratic_rough_heston.toml").with_values(n=0.25, H=0.05)
    run = simulate(model, horizon=5, burn_in=1, paths=400, **ONE_CORE)
    assert tells_apart(run.observed_means, 0.02 / 0.75, 0.02 / 0.8)


@pytest.mark.slow
def test_events_through_a_power_law_give_its_sum_over_the_past():
    model = load_model(EXAMPLES / "rough_hawkes.toml")
    events, grid = (
        simulate(model, horizon=2, scale=30, paths=3, record=what, spacing=spacing, **ONE_CORE)
        for what, spacing in (("events", None), ("grid", 0.5))
    )
    times, gap = events.path_events(2)[0], special.gamma(0.3) / 30**0.7
    direct = [np.sum((1 + 30 * (t - times[times < t])) ** -1.7) * (1 - gap) * 0.7 * 30**-0.4 for t in grid.grid]
    assert len(times) > 50 and grid.state("x")[2] == pytest.approx(direct, rel=grid.kernel_error)
    assert grid.state_names == ("x",) and grid.observed == pytest.approx(gap + grid.state("x"))


@pytest.mark.slow
def test_a_limit_has_its_exact_mean():
    model = load_model(EXAMPLES / "rough_hawkes.toml")
    run = simulate_diffusion(model, horizon=1, paths=10_000, **ONE_CORE)
    at_scale = intensity_moments(model, order=1, at=1, scale=1000).values[0]
    assert tells_apart(run.final_states[:, 0], 1 - mittag_leffler(0.7, -1), at_scale)


@pytest.mark.slow
def test_the_limit_of_a_power_law_kernel_has_the_mean_of_its_events():
    model, options = load_model(EXAMPLES / "power_law.toml"), {"horizon": 1000, "paths": 1000, **ONE_CORE}
    events, limit = simulate(model, **options), simulate_diffusion(model, **options)
    error = math.hypot(events.mean_intensity_error, limit.mean_intensity_error)
    assert abs(events.mean_intensity - limit.mean_intensity) < 4 * error < 0.02


def test_a_path_depends_on_its_seed_alone_and_is_stored_with_its_errors(tmp_path, cli):
    few, many = (simulate(ROUGH_HESTON, horizon=1, step=0.1, paths=n, seed=3, threads=k) for n, k in ((5, 1), (40, 2)))
    assert np.array_equal(few.final_states, many.final_states[:5])
    save_simulation(many, tmp_path / "run.npz")
    assert load_simulation(tmp_path / "run.npz").step_error == many.step_error
    words = "--horizon", 1, "--step", 0.1, "--paths", 40, "--seed", 3, "--diffusion", "--json"
    found = cli("simulate", "--model", EXAMPLES / "rough_heston.toml", *words).json
    assert tuple(found["step_error"].values()) == many.step_error and found["kernel_error"] == many.kernel_error > 0


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (rough("sqrt(v)", 1.2), "lets v fall below 0"),
        (rough("1 + sqrt(v)"), "carries v below 0"),
        (rough("sqrt(v * (2 - v))"), "one edge only"),
        (rough(1, 2), "must be below 2"),
        (rough("sqrt(v)", flow="-1 - v"), "must not point outwards"),
    ],
)
def test_what_cannot_stay_in_its_domain_is_refused(model, cause):
    with pytest.raises(NoAnswerError, match=cause):
        simulate(model, horizon=5, step=0.05, paths=16, **ONE_CORE)


def test_bad_options_are_refused():
    with pytest.raises(InputError, match="well below"):
        simulate(rough("sqrt(v)"), horizon=10, step=2)
    with pytest.raises(InputError, match="scheme of its own"):
        simulate_diffusion(ROUGH_HESTON, horizon=1, scheme="euler")
