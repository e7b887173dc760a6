"""The default step of a diffusion: a small share of the shortest time scale that its paths meet.

It is a guess, and changes only the size of the bias. Pilot paths find the states at which to measure the time scales.
They have a seed of their own, so the step does not depend on the seed or the number of paths of the run.
"""

import math
from contextlib import suppress

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.simulation.plan import STEPS_A_TIME_SCALE, Plan
from qhawkes.numerics.simulation.process.engine import ProcessEngine
from qhawkes.numerics.simulation.process.evaluation import NUMPY, Evaluator
from qhawkes.numerics.simulation.process.expressions import Translator, as_float
from qhawkes.numerics.simulation.process.program import Sparse
from qhawkes.numerics.simulation.process.translation import Dynamics
from qhawkes.numerics.simulation.recording import run_paths
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.marks import MARK
from qhawkes.theory.process import Event, JumpProcess

# All tuned.
_FEWEST_STEPS = 100  # of a run
_PILOT_PATHS, _PILOT_CELLS, _STEPS_A_CELL, _PILOT_EVENTS = 16, 8, 64, 1e6
_MOST_PILOTS = 5
_MOST_GROWING_PILOTS, _WORTH_GROWING = 100, 2.0
_STEEPEST_POLE = 8  # the slope of 1 / g^n is n times its size over g
_AFTER_FAILURE = 1 / 8  # of the step, when a pilot path leaves the domain
GOOD_ENOUGH = 0.7  # a step is kept if its pilot asks for no less than this share of it
_SHARE_OF_STATES = 0.75  # the rate is this quantile over the states: those next to a wall may have any rate
_NO_RATE = 1e-10  # of the fastest one: the rounding of a finite difference
_NUDGE = 1e-3  # of a variable's size, for finite differences


def _typical_jump(event: Event, index: int) -> sp.Expr:
    if event.mark.values:
        return event.mark.expectation(event.jump[index])
    marks = (-1, 1) if event.mark.support[0] == -sp.oo else (event.mark.moment(1),)
    return sp.Add(*(event.jump[index].subs(MARK, mark) for mark in marks)) / len(marks)


def _drift_by_events(process: JumpProcess, index: int) -> sp.Expr:
    events = (event for event in process.events if not event.is_periodic)
    drift = sp.Add(*(process.clock * event.intensity * _typical_jump(event, index) for event in events))
    return sp.S.Zero if drift.has(sp.I, sp.zoo, sp.nan) else drift  # the jump has no value at a typical mark


class TimeScales:
    """How fast the flow, the events' mean effect, and the variance of the noise change with the state."""

    def __init__(self, dynamics: Dynamics) -> None:
        process, indices = dynamics.process, range(dynamics.shown)
        self._translator = Translator(process.state)
        by_events = [_drift_by_events(process, index) for index in indices]
        variances = [sp.Add(*(noise.coefficients[i] ** 2 for noise in process.noises)) for i in indices]
        self._flow, self._by_events, self._variances = (
            self._translator.vector(entries) for entries in (process.flow[: dynamics.shown], by_events, variances)
        )
        self.start = np.array([[as_float(value) for value in dynamics.start[: dynamics.shown]]])

    def _at(self, vector: Sparse, states: Array) -> Array:
        values = Evaluator(NUMPY, self._translator.numbers.__getitem__, list(np.moveaxis(states, -1, 0)))
        result = np.zeros_like(states)
        for index, node in vector:
            result[..., index] = values(node)
        return result

    def fastest(self, states: Array, sizes: Array | None = None) -> float:
        """Return the fastest rate over some states, one a row.

        It is the spectral radius of a drift's Jacobian, or of half the second derivatives of the variances. For
        dx = -k x dt + a x dW these are k and a^2. Neither depends on the units of the variables. The `sizes` of
        the variables, for all the states or for each, set the finite differences.
        """
        return self.radius(self._derivatives(states, np.abs(states).mean(axis=0) if sizes is None else sizes))

    @staticmethod
    def radius(stacks: list[Array]) -> float:
        """Return the largest typical spectral radius of some stacks of matrices."""
        rates = [0.0]
        for stack in stacks:
            if len(defined := stack[np.isfinite(stack).all(axis=(1, 2))]):
                rates.append(float(np.quantile(np.abs(np.linalg.eigvals(defined)).max(axis=1), _SHARE_OF_STATES)))
        return max(rates)

    def drift(self, states: Array) -> Array:
        """Return the flow plus the events' mean effect, at some states."""
        with np.errstate(all="ignore"):
            return self._at(self._flow, states) + self._at(self._by_events, states)

    def decay_rates(self, state: Array) -> Array:
        """Return the rates at which the whole drift pulls neighbours of a state together."""
        flow, by_events, _ = self._derivatives(state[None], np.abs(state))
        rates = -np.linalg.eigvals(np.nan_to_num(flow + by_events, posinf=0, neginf=0))[0].real
        return rates[rates > _NO_RATE * np.abs(rates).max()]

    def _derivatives(self, states: Array, sizes: Array) -> list[Array]:
        """Return the three matrices of `fastest` at each state, by finite differences."""
        nudges = _NUDGE * np.where(sizes > 0, sizes, 1.0)[..., None]
        here, shifts = states[:, None, :], nudges * np.eye(states.shape[1])
        above, below = here + shifts, here - shifts
        with np.errstate(all="ignore"):
            drifts = [(self._at(v, above) - self._at(v, here)) / nudges for v in (self._flow, self._by_events)]
            bend = sum(weight * self._at(self._variances, at) for weight, at in ((1, above), (-2, here), (1, below)))
            return [*drifts, np.abs(bend) / (2 * nudges**2)]


def pilot_states(engine: ProcessEngine, step: float, duration: float) -> Array:
    """Return the states that some paths visit, one a row."""
    steps = _PILOT_CELLS * min(_STEPS_A_CELL, math.ceil(duration / step / _PILOT_CELLS))
    plan = Plan(
        horizon=steps * step,
        burn_in=0.0,
        seed=0,
        paths=_PILOT_PATHS,
        record="grid",
        cells=_PILOT_CELLS,
        memory_limit=math.inf,
        steps=steps,
        event_limit=_PILOT_EVENTS,
    )
    (states,) = run_paths(engine.stepping(step, 0.0), plan, 0, _PILOT_PATHS, lambda paths, stored: None)["states"]
    return states[:, 1:].reshape(-1, engine.shown)


def starts_at_barrier(engine: ProcessEngine, scales: TimeScales) -> bool:
    """Whether a barrier sets the fastest rate at the start. That binds no step, as steps near one are divided."""
    values = engine.values([*scales.start[0], *engine.initial[engine.shown :]])
    pushes = (abs(values(barrier.drift) / values(barrier.gap)) for barrier in engine.program.barriers)
    return any(_STEEPEST_POLE * push > scales.fastest(scales.start) for push in pushes)


def default_step(engine: ProcessEngine, scales: TimeScales, duration: float) -> float:
    """Return the step for a run of a given duration."""

    def allowed(states: Array) -> float:
        return 1 / max(STEPS_A_TIME_SCALE * scales.fastest(states), _FEWEST_STEPS / duration)

    step = allowed(scales.start)
    with suppress(NoAnswerError):  # Ever longer pilots follow the paths away from a barrier.
        for _ in range(_MOST_GROWING_PILOTS if starts_at_barrier(engine, scales) else 0):
            if (wanted := allowed(pilot_states(engine, step, duration))) < _WORTH_GROWING * step:
                break
            step = wanted
    first = step
    for _ in range(_MOST_PILOTS):
        try:
            wanted = allowed(pilot_states(engine, step, duration))
        except NoAnswerError:
            step *= _AFTER_FAILURE
            continue
        if wanted >= GOOD_ENOUGH * step:
            return step
        step = first = wanted
    return first  # no pilot got through: the run itself will say why
