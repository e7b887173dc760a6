"""Rises and falls that excite each other: the weights and the moments need the difference of two variables."""

import math

import pytest

from qhawkes.numerics import ProcessModel, intensity_moments, model_tail, simulate
from qhawkes.numerics.tail.problems import MarkovProblem
from qhawkes.numerics.tail.request import TailRequest


def ticks(n=0.05, same=0.5, other=0.125):
    def kind(own, rest, sign):
        rate = f"1 + {same} * {own} + {other} * {rest} + {n} * z^2 / 2"
        return {"intensity": rate, "jump": {own: 1, "z": sign}}

    events = {"up": kind("u", "d", 1), "down": kind("d", "u", -1)}
    return ProcessModel(state=["u", "d", "z"], clock=1, flow={"u": "-u", "d": "-d", "z": "-z / 2"}, events=events)


def root(model):
    return MarkovProblem(model, None, TailRequest(method="spectral", seed=0, effort=1.0, progress=None)).spectral()


def test_the_mean_agrees_with_a_simulation_and_not_with_independent_signs():
    mean = intensity_moments(ticks(), order=1).values[0]
    run = simulate(ticks(), horizon=2000, burn_in=100, paths=32, seed=1)
    independent = 2 / (1 - 0.625 - 0.05)
    assert abs(run.mean_intensity - mean) < 4 * run.mean_intensity_error < abs(run.mean_intensity - independent)


@pytest.mark.slow
@pytest.mark.parametrize("n", [0.04, 0.07, 0.1])
def test_the_root_lies_where_the_moments_end(n):
    mu = root(ticks(n))
    values = intensity_moments(ticks(n), order=math.ceil(mu.value)).values
    assert mu.error < 1e-5 and all(map(math.isfinite, values[:-1])) and values[-1] == math.inf


@pytest.mark.slow
def test_the_tail_is_the_root_and_a_simulation_confirms_it():
    tail = model_tail(ticks(), seed=1)
    assert tail.method == "spectral" and tail.conditions["dominant"].status == "shown"
    assert tail.simulation.seen == "settles"
