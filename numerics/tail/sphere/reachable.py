"""The directions that a process can reach, found by steering it.

By the support theorem, a diffusion comes near every point to which its drift and its noises, each followed for any
time, can lead. Controlled paths take such moves at every time scale of the model. They keep to the region that the
process reaches, and visit its remote corners far more often than the process does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.tail.sphere.dynamics import Field, NumericSystem, follow_noise
from qhawkes.numerics.tail.sphere.quadrature import MarkRule, mark_rule
from qhawkes.numerics.tail.tuning import REACH


@dataclass(frozen=True)
class Rates:
    """The `slowest` and the `fastest` rate of the drift and the events, and the highest rate of the `noise`."""

    slowest: float
    fastest: float
    noise: float


def _jacobian_diagonal(field: Field, state: Array) -> Array:
    """Return the derivative of each entry of a field by its own variable: a rate that no change of units alters."""
    steps = 1e-6 * np.abs(state) + 1e-100
    rows = []
    for i, step in enumerate(steps):
        change = np.zeros_like(state)
        change[i] = step
        rows.append((field(*(state + change))[i] - field(*(state - change))[i]) / (2 * step))
    return np.array(rows)


@np.errstate(all="ignore")  # A far state may overflow.
def rates_of(dynamics: NumericSystem, state: Array) -> Rates:
    """Measure the time scales of a motion at some states."""

    def high(values: Array) -> float:  # not the largest, which may come from beside a singular edge
        return float(np.quantile(np.abs(values), 0.9))

    rates = [*np.abs(np.diag(dynamics.linear)), *np.abs(np.linalg.eigvals(dynamics.linear))]
    rates += [high(events.rate(*state)) for events in dynamics.events]
    noise = sum(high(_jacobian_diagonal(field, state).sum(axis=0)) ** 2 for field in dynamics.noises)
    fastest = max(*rates, *([] if dynamics.rest is None else map(high, _jacobian_diagonal(dynamics.rest, state))))
    fastest = fastest or noise or 1.0
    slowest = min((rate for rate in rates if rate > 1e-14 * fastest), default=fastest)
    return Rates(float(slowest), float(fastest), noise)


def on_sphere(state: Array, weights: Array) -> Array:
    """Scale each state so that its largest growing variable has the size 1."""
    growing = weights > 0
    radius = (np.abs(state[growing]) ** (1 / weights[growing, None])).max(axis=0)
    return np.asarray(state / radius ** weights[:, None])


def _drift(dynamics: NumericSystem, state: Array, rates: Rates, generator: np.random.Generator) -> Array:
    """Let each path drift for its own time. The steps double, so that fast transients are over before long ones."""
    growth = max(np.linalg.eigvals(dynamics.linear).real.max(), rates.slowest)
    doublings = math.ceil(math.log2(REACH.drift_times[1] / growth * rates.fastest / REACH.drift_times[0]))
    step, state = REACH.drift_times[0] / rates.fastest * 2 ** -generator.random(), generator.permutation(state, axis=1)
    for j in range(doublings):
        moving = slice(state.shape[1] * j // doublings, None)
        state[:, moving] = dynamics.drifted(state[:, moving], dynamics.flow(step * 2**j))
    return state


def _push(dynamics: NumericSystem, state: Array, rates: Rates, generator: np.random.Generator) -> Array:
    """Push each path along every noise, by amounts far beyond the usual."""
    state, count = state.copy(), state.shape[1]
    # A noise that leaves its own strength alone, as that of a kernel which starts at 0, has no time scale of its own.
    unit = 1 / math.sqrt(rates.noise if rates.noise > REACH.weak_noise * rates.slowest else rates.fastest)
    for noise in dynamics.noises:
        strength = np.exp(generator.uniform(math.log(REACH.pushes[0]), math.log(REACH.pushes[1]), count))
        push = unit * strength * generator.uniform(-1, 1, count) / REACH.push_steps
        for _ in range(REACH.push_steps):
            follow_noise(noise, list(state), noise.entries(*state), push)
    return state


def _jump(dynamics: NumericSystem, state: Array, rules: list[MarkRule], generator: np.random.Generator) -> Array:
    """Give every other path an event of each kind that can happen to it."""
    count = state.shape[1]
    for events, rule in zip(dynamics.events, rules, strict=True):
        chances = rule.masses**REACH.mark_flattening
        marks = generator.choice(rule.nodes, count, p=chances / chances.sum())
        happens = (events.rate(*state)[0] > 0) & (generator.random(count) < 0.5)
        state = np.where(happens, events.moved(*state, marks), state)
    return state


@on_one_thread()
def controlled_paths(
    dynamics: NumericSystem, state: Array, weights: Array | None, moves: int, generator: np.random.Generator
) -> Array:
    """Steer some paths, and return the states of the second half of their moves. With weights, only directions.

    A path that leaves the region where the motion is defined is replaced by a copy of another. The result is empty
    if all leave it.
    """
    rates, count = rates_of(dynamics, state), state.shape[1]
    rules = [mark_rule(events.mark, REACH.mark_step) for events in dynamics.events]
    visited = []
    for move in range(moves):
        with np.errstate(all="ignore"):
            if move % 2:
                state = _jump(dynamics, _push(dynamics, state, rates, generator), rules, generator)
            else:
                state = _drift(dynamics, state, rates, generator)
            state = state if weights is None else on_sphere(state, weights)
            alive = np.flatnonzero(dynamics.is_defined(state))
        if not alive.size:
            return state[:, :0]
        state = state[:, np.r_[alive, generator.choice(alive, count - alive.size)]]
        if 2 * move >= moves:
            visited.append(state[:, : alive.size])
    return generator.permutation(np.hstack(visited), axis=1)
