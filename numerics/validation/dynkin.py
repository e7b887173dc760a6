"""Dynkin's formula: the mean change of any function f of the state is the mean of A f, added up over time.

This holds the simulated paths against the generator A, and needs neither closed moments nor a limit. It is made on a
chain, or a model with a Brownian noise, whose event times cannot be tested. Here f is a bump, 1 / (1 + u^2), where u
measures one variable, or the sum of all, from its upper quartile. A bump is bounded, so that heavy tails do no harm,
and it feels both the drift and the noise.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Findings, LeftOut
from qhawkes.numerics.validation.scores import compare_mean
from qhawkes.theory.chain import one_step
from qhawkes.theory.functions import VectorFunction
from qhawkes.theory.process import MARK, SCALE, JumpProcess, Mark

_CELLS = 32  # of the grid on which A f is added up
_MOST_VALUES = 1_000_000  # of the state on that grid, at the effort 1
_PILOT_PATHS = 256
_FEWEST_PATHS = 500


def _draw_marks(mark: Mark, generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    parameters = [float(parameter) for parameter in mark.parameters]
    if mark.values:
        return generator.choice(np.array(mark.values, float), shape, p=np.array(mark.probabilities, float))
    draw = getattr(generator, {"student": "standard_t"}.get(mark.law, mark.law))
    return np.asarray(draw(*parameters, size=shape))


def _bump(u: Array) -> Array:
    return 1 / (1 + u**2)


class _Motion:
    """The coefficients of a process at the recorded states. Each event draws one mark there, which adds no bias."""

    def __init__(self, process: JumpProcess, run: Simulation, seed: int) -> None:
        self.states, generator = np.asarray(run.states), np.random.default_rng(seed)
        shape = self.states.shape[:2]

        def values(expressions: Sequence[sp.Expr], marks: Array | float = 0.0) -> Array:
            function = VectorFunction.of([*process.state, MARK], expressions)
            return np.moveaxis(function(*np.moveaxis(self.states, -1, 0), marks), 0, -1)

        self.drift = values(process.flow)
        self.noises = [values(noise.coefficients) for noise in process.noises]
        self.rates = [values([process.clock * event.intensity])[..., 0] for event in process.events]
        self.jumps = [values(event.jump, _draw_marks(event.mark, generator, shape)) for event in process.events]

    def bump_and_rate(self, weights: Array, centre: float) -> tuple[Array, Array]:
        """Return f and A f, for u = weights . x - centre."""
        u = self.states @ weights - centre
        bump = _bump(u)
        slope, curvature = -2 * u * bump**2, (6 * u**2 - 2) * bump**3
        rate = slope * (self.drift @ weights) + curvature * sum((noise @ weights) ** 2 for noise in self.noises) / 2
        for event_rate, jump in zip(self.rates, self.jumps, strict=True):
            rate += event_rate * (_bump(u + jump @ weights) - bump)
        return bump, rate


def _directions(pilot: Simulation) -> dict[str, tuple[Array, float]]:
    """Return the weights and the centre of u, for each variable that varies and for their sum."""
    ends = pilot.final_states
    widths = np.subtract(*np.quantile(ends, [0.9, 0.1], axis=0))
    units = np.diag(np.divide(1, widths, out=np.zeros_like(widths), where=widths > 0))
    weights = {name: row for name, row in zip(pilot.state_names, units, strict=True) if row.any()}
    if len(weights) > 1:
        weights["all variables"] = units.sum(axis=0) / len(weights)
    return {name: (row, float(np.quantile(ends @ row, 0.75))) for name, row in weights.items()}


def check_dynkin(tested: ModelUnderTest) -> Findings:
    """Check that the change of a bump since the start, less the integral of its generator, has the mean 0."""

    def at(scale: int) -> Findings:
        with needing_theory():
            process = one_step(tested.definition.numeric.substitute({SCALE: scale}))
        time = _CELLS * float(process.intervals[0]) if process.is_discrete else tested.natural_time
        stored = _MOST_VALUES * min(tested.effort, 10) / (_CELLS * len(process.state))
        paths = tested.affordable_paths(scale, most=max(stored, _FEWEST_PATHS))
        directions = _directions(tested.simulate("pilot", scale, horizon=time, paths=_PILOT_PATHS))
        if not directions:
            raise LeftOut("no variable varies from path to path")
        runs = tested.runs("Dynkin", scale, horizon=time, spacing=time / _CELLS, record="grid", paths=paths)
        motions = [
            _Motion(process, run, tested.seed_for(f"marks at {scale}")) for run in (runs.run, runs.coarse) if run
        ]

        def remainders(motion: _Motion, direction: tuple[Array, float], stride: int = 1) -> Array:
            bump, rate = motion.bump_and_rate(*direction)
            if process.is_discrete:  # Each cell is one step, so the sum is exact.
                return bump[:, -1] - bump[:, 0] - rate[:, :-1].sum(axis=1) * time / _CELLS
            return bump[:, -1] - bump[:, 0] - np.trapezoid(rate[:, ::stride], dx=stride * time / _CELLS)

        for name, direction in directions.items():
            found = remainders(motions[0], direction)
            # The bias of the time step and that of the trapezoid rule are each allowed as the change on doubling them.
            rougher = [remainders(motions[0], direction, 2), remainders(motions[-1], direction)]
            allowance = sum(abs(float(found.mean() - other.mean())) for other in rougher)
            yield compare_mean(f"Dynkin's formula for {name}", scale, found, theory=0.0, allowance=allowance)

    return tested.at_each_scale("Dynkin's formula", at)
