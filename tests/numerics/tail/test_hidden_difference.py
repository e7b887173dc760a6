"""Rises and falls that excite each other: the weights and the moments need the difference of two variables."""

import math

import pytest
from scipy.optimize import brentq

from qhawkes.numerics import ProcessModel, intensity_moments, model_tail, simulate
from qhawkes.theory.system.coordinates import adapted
from qhawkes.theory.tail.argument import root_argument


def ticks(n=0.05, same=0.5, other=0.125):
    def kind(own, rest, sign):
        rate = f"1 + {same} * {own} + {other} * {rest} + n * z^2 / 2"
        return {"intensity": rate, "jump": {own: 1, "z": sign}}

    events = {"up": kind("u", "d", 1), "down": kind("d", "u", -1)}
    flow = {"u": "-u", "d": "-d", "z": "-z / 2"}
    return ProcessModel(state=list(flow), parameters={"n": n}, clock=1, flow=flow, events=events)


def test_the_mean_agrees_with_a_simulation_and_not_with_independent_signs():
    mean = intensity_moments(ticks(), order=1).values[0]
    run = simulate(ticks(), horizon=2000, burn_in=100, paths=32, seed=1)
    independent = 2 / (1 - 0.625 - 0.05)
    assert abs(run.mean_intensity - mean) < 4 * run.mean_intensity_error < abs(run.mean_intensity - independent)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "same", "other"), [(2, 0.5, 0.125), (1, 0.125, 0.5), (2, 0.25, 0.1875)])
def test_the_exponent_is_whole_where_that_moment_is_lost(order, same, other):
    model = ticks(same=same, other=other)
    edge = brentq(
        lambda n: model_tail(model.with_values(n=n), method="spectral").mu - order, 0.04, 0.6 / order, rtol=1e-6
    )
    below, above = (model.with_values(n=round(edge * factor, 7)) for factor in (0.9999, 1.0001))
    assert math.isfinite(intensity_moments(below, order=order).values[-1])
    assert intensity_moments(above, order=order).values[-1] == math.inf


@pytest.mark.slow
def test_a_simulation_of_the_whole_process_finds_the_root():
    tail, seen = model_tail(ticks(0.1)), model_tail(ticks(0.1), method="simulation", seed=1)
    assert {condition.status for condition in tail.conditions.values()} == {"shown"}
    assert abs(seen.mu - tail.mu) < seen.error < tail.mu / 4


def direction(flow, variance, noise):
    """Return how the condition 'reached' stands for two trends x and y, and the activity h."""
    model = ProcessModel(
        state=["x", "y", "h"],
        parameters={"v": variance},
        flow={**flow, "h": "v / 4 - h"},
        noises={"W": {name: f"{size} * sqrt(v) / 4" for name, size in noise.items()}},
        observe="v",
    )
    return root_argument(model.definition.system()).findings["reached"].status


@pytest.mark.parametrize(
    ("flow", "variance", "noise", "status"),
    [
        ({"x": "-x", "y": "-2 * y"}, "1 + h + x^2 + y^2", {"x": 1, "y": 1}, "shown"),
        ({"x": "-x", "y": "x - y"}, "1 + h + y^2", {"x": 1}, "shown"),
        # x - y has no noise, and is only pushed by a constant.
        ({"x": "1 - x", "y": "-y"}, "1 + h + x^2 + y^2", {"x": 1, "y": 1}, "not shown"),
        # The variance vanishes wherever both trends do.
        ({"x": "-x", "y": "-2 * y"}, "1 + x^2 + y^2 + tanh(h)", {"x": 1, "y": 1}, "not shown"),
        # The trends are not linear at large states.
        ({"x": "-x", "y": "abs(x) - 2 * y"}, "1 + h + x^2 + y^2", {"x": 1, "y": 1}, "not shown"),
    ],
)
def test_one_variance_must_control_linear_trends(flow, variance, noise, status):
    assert direction(flow, variance, noise) == status


@pytest.mark.parametrize("ratio", [2, 7])
def test_the_rounding_of_a_quadrature_does_not_pass_for_control(ratio):
    """The noise holds a decimal, the root of E[tanh(xi)^2]. It does not move y - ratio * x."""
    model = ProcessModel(
        state=["x", "y", "h"],
        parameters={"v": "1 + h + x^2 + y^2"},
        intensity="v / 16",
        flow={"x": "1 - x", "y": "-y", "h": "v / 4 - h"},
        jump={"x": "tanh(xi) / sqrt(T)", "y": f"{ratio} * tanh(xi) / sqrt(T)"},
        jumps={"law": "normal"},
        observe="v",
    )
    assert root_argument(model.definition.system()).findings["reached"].status == "not shown"


def test_long_forms_that_differ_only_in_the_middle_are_different_coordinates():
    flow = {name: f"x^2 + y^2 - {name}" for name in "abcde"}
    flow |= {"x": "a + b + c + d - 4 * e - x", "y": "a + b + 3 * c - d - 4 * e - y"}
    system = adapted(ProcessModel(state=list(flow), flow=flow, noises={"W": {"x": 1}}).definition.system())
    x, y = (next(v for v in system.state if v.name == name) for name in "xy")
    assert len(set(system.state)) == 7 and system.inputs[x] - {x} != system.inputs[y] - {y}
