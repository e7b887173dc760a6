"""The compiled steps of the particles against those in numpy."""

import math

import numpy as np
import pytest

from qhawkes.numerics import ProcessModel
from qhawkes.numerics.tail.general import swarm
from qhawkes.numerics.tail.general.groups import far_field
from qhawkes.numerics.tail.general.machine import machine_of
from qhawkes.numerics.tail.general.run import Run
from qhawkes.numerics.tail.general.size import size_at

KINKED = ProcessModel(
    state=["x", "y"],
    flow={"x": "-x + abs(y)/3", "y": "-2*y + max(x, 0)"},
    noises={"A": {"x": "sqrt(1 + x^2 + y^2)/2"}, "B": {"y": "1 + max(x, y)/2"}},
    observe="x",
)


@pytest.mark.parametrize("seed", [221, pytest.param(203, marks=pytest.mark.slow), None])
def test_machine_code_takes_the_same_steps(make_model, monkeypatch, seed):
    (group,) = far_field(make_model(seed) if seed else KINKED).groups
    sphere, rates = group.sphere, []
    guide = swarm._guide(sphere, size_at(sphere, 1.0))
    run = Run(power=1.0, step=0.1 / sphere.rates.fastest, particles=32, blocks=3, stages=3)
    for steps in (math.inf, 0):
        monkeypatch.setattr(swarm, "_WORTH_COMPILING", steps)
        rates.append(swarm.Swarm.on(sphere, group.degree).grow(guide, run, 2, np.random.default_rng(1)))
    machine = machine_of(sphere.dynamics.rest, sphere.dynamics.noises, sphere.terms.values)
    assert machine.drift.signatures and all(step.signatures for step in machine.noises)  # They did run.
    assert rates[1] == pytest.approx(rates[0], rel=1e-7, abs=1e-9)
