"""A system as numerical functions, and the steps that follow it. States run along the last axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.linalg import expm

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.theory.functions import VectorFunction
from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.system.record import System, Values
from qhawkes.theory.tail.scaling import highest_order
from qhawkes.theory.tail.splitting import floored, split

Field = Callable[..., Array]
Entries = list[Array]  # one array for each variable, which saves the time to stack them


def field_of(variables: Sequence[sp.Symbol], expressions: Sequence[sp.Expr], values: Values) -> VectorFunction:
    """Return some expressions as a function, in which no root is taken of a negative number."""
    return VectorFunction.of(variables, floored(tuple(expressions)), values)


@dataclass(frozen=True)
class NumericJump:
    """A kind of event: its `rate`(*state), and the state `moved`(*state, mark) to which it leads.

    `ceiling` is the power of the radius from which one jump has no moment.
    """

    rate: Field
    moved: Field
    mark: Mark
    ceiling: float = math.inf


@dataclass(frozen=True)
class ExponentialIntegrator:
    """The linear part of the drift over one time step, and the response to the rest at the step's start and end."""

    free: Array
    early: Array
    late: Array


@dataclass(frozen=True, kw_only=True)
class NumericSystem:
    """dx = (linear x + rest(x)) dt + sum_k noises[k](x) dW_k in Stratonovich's sense, with the `events`.

    It is defined where the `radicands` are not negative.
    """

    linear: Array
    rest: Field | None = None
    noises: tuple[VectorFunction, ...] = ()
    events: tuple[NumericJump, ...] = ()
    radicands: Field | None = None

    @classmethod
    def of(cls, system: System, values: Values, weights: Sequence[int] = ()) -> NumericSystem:
        """Return a system at some values. The weights of a top part tell how heavy its jumps' tails are."""
        state, (linear, rest, radicands) = system.state, split(system)
        events = []
        for jump in system.jumps:
            moved = field_of([*state, MARK], [x + size for x, size in zip(state, jump.sizes, strict=True)], values)
            orders = [w * highest_order(jump, size) for w, size in zip(weights, jump.sizes, strict=False) if w]
            ceiling = float(min(orders, default=sp.oo))
            events.append(NumericJump(field_of(state, [jump.rate], values), moved, jump.mark, ceiling))
        return cls(
            linear=field_of([MARK], linear, values)(0.0).reshape(len(state), -1),
            rest=field_of(state, rest, values) if any(entry != 0 for entry in rest) else None,
            noises=tuple(field_of(state, noise, values) for noise in system.noises),
            events=tuple(events),
            radicands=field_of(state, radicands, values) if radicands else None,
        )

    @property
    def ceiling(self) -> float:
        """The power of the radius from which a single jump has no moment."""
        return min((events.ceiling for events in self.events), default=math.inf)

    def is_defined(self, state: Array) -> Mask:
        """Return which states are finite, with no negative variance or rate."""
        finite: Mask = np.asarray(np.isfinite(state).all(axis=0))
        return finite if self.radicands is None else finite & (self.radicands(*state) >= 0).all(axis=0)

    def flow(self, step: float) -> ExponentialIntegrator:
        """Return the matrices of `drifted` for a time step."""
        # Two more sets of variables, a source and its constant slope, turn the forced equation into a free one.
        size = len(self.linear)
        forced = np.eye(3 * size, k=size)
        forced[:size, :size] = self.linear * step
        free, constant, ramp = np.split(expm(forced)[:size], 3, axis=1)
        return ExponentialIntegrator(free, step * (constant - ramp), step * ramp)

    def drifted(self, state: Array, flow: ExponentialIntegrator) -> Array:
        """Follow the drift: its linear part exactly, however stiff, and the rest to second order."""
        moved = flow.free @ state
        if self.rest is None:
            return moved
        before = self.rest(*state)
        moved += flow.early @ before
        return moved + flow.late @ self.rest(*(moved + flow.late @ before))


def displaced(state: Entries, noise: VectorFunction, slopes: Entries, length: Array | float) -> Entries:
    """Return a state after a straight step. Only the variables that the noise moves are touched: often few of many."""
    point = state.copy()
    for row in noise.nonzero:
        point[row] = point[row] + length * slopes[row]
    return point


def follow_noise(noise: VectorFunction, state: Entries, first: Entries, wiener: Array) -> None:
    """Move a state in place by the increment `wiener`, by Runge and Kutta's rule. `first` is the noise at the state."""
    half = wiener / 2
    second = noise.entries(*displaced(state, noise, first, half))
    third = noise.entries(*displaced(state, noise, second, half))
    last = noise.entries(*displaced(state, noise, third, wiener))
    # An entry of the noise can be a variable itself, so all are read before any variable moves.
    sums, sixth = [first[row] + 2 * (second[row] + third[row]) + last[row] for row in noise.nonzero], wiener / 6
    for row, total in zip(noise.nonzero, sums, strict=True):
        state[row] += sixth * total
