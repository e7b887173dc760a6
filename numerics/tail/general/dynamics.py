"""A derived motion as numerical functions, and the steps that follow it. States run along the last axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
import sympy as sp
from scipy.linalg import expm

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.theory.parsing import exp
from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.tail.motion import Motion
from qhawkes.theory.tail.scaling import highest_order

Field = Callable[..., Array]
FLOOR = 1e-200  # under a root. A step of finite length may overshoot an edge that the process only touches.
_CLIPPED = sp.Function("clipped")


def is_root(term: sp.Basic) -> bool:
    return bool(term.is_Pow and term.free_symbols and not term.exp.is_Integer)


def _step(u: Array, at_zero: float = 0.5) -> Array:
    return np.heaviside(u, at_zero)


@dataclass(frozen=True, eq=False)
class Formula:
    """Some expressions with their code. A call takes an array for each argument, and stacks the values."""

    arguments: tuple[sp.Symbol, ...]
    expressions: tuple[sp.Expr, ...]
    function: Callable[..., list[Array]]

    @cached_property
    def nonzero(self) -> list[int]:
        """The places of the expressions that are not 0."""
        return [place for place, expression in enumerate(self.expressions) if expression != 0]

    def __call__(self, *values: Array) -> Array:
        """Evaluate the expressions."""
        out = np.empty((len(self.expressions), *values[0].shape))
        for row, value in enumerate(self.function(*values)):
            out[row] = value
        return out


def compiled(arguments: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]) -> Field:
    """Generate the code of some expressions."""
    clipped = sp.Tuple(*expressions).replace(exp, sp.exp).replace(is_root, lambda root: _CLIPPED(root.base) ** root.exp)
    # Older versions of sympy print these for arrays of one shape only, which a number beside an array is not.
    clipped = clipped.replace(sp.Max, sp.Function("largest")).replace(sp.Min, sp.Function("least"))
    numbers = {term: term.evalf(17) for term in clipped.atoms(sp.Pow, sp.exp) if term.is_number}
    names = {
        "clipped": partial(np.maximum, FLOOR),
        "Heaviside": _step,
        "largest": lambda *values: reduce(np.maximum, values),
        "least": lambda *values: reduce(np.minimum, values),
    }
    function = sp.lambdify(
        arguments, list(clipped.xreplace(numbers)), [names, "numpy"], cse=True, dummify=True, docstring_limit=0
    )
    return Formula(tuple(arguments), tuple(expressions), function)


@dataclass(frozen=True)
class Events:
    """A kind of event: its `rate`(*state), and the state `moved`(*state, mark) to which it leads.

    `ceiling` is the power of the radius from which one jump has no moment.
    """

    rate: Field
    moved: Field
    mark: Mark
    ceiling: float = math.inf


@dataclass(frozen=True)
class Flow:
    """The linear part of the drift over one time step, and the response to the rest at the step's start and end."""

    free: Array
    early: Array
    late: Array


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """dx = (linear x + rest(x)) dt + sum_k noises[k](x) dW_k in Stratonovich's sense, with the `events`.

    It is defined where the `radicands` are not negative. If `discrete`, one event comes in each unit of time.
    """

    linear: Array
    rest: Field | None = None
    noises: tuple[Field, ...] = ()
    events: tuple[Events, ...] = ()
    radicands: Field | None = None
    discrete: bool = False

    @classmethod
    def of(cls, motion: Motion, weights: Sequence[int] = ()) -> Dynamics:
        """Generate the code of a motion. The weights of a top part tell how heavy its jumps' tails are."""
        state = motion.state
        drift = [sp.expand(entry) for entry in motion.stratonovich_drift()]
        terms = [[term.as_independent(*state, as_Add=False) for term in sp.Add.make_args(entry)] for entry in drift]
        linear = [[sum(number for number, shape in row if shape == x) for x in state] for row in terms]
        rest = [sp.Add(*(number * shape for number, shape in row if shape not in state)) for row in terms]
        roots = sp.Tuple(*motion.expressions()).find(is_root)
        radicands = [*{root.base for root in roots if not root.has(MARK)}, *(jump.rate for jump in motion.jumps)]
        radicands += [x for x in state if x.is_nonnegative]
        events = []
        for jump in motion.jumps:
            moved = compiled([*state, MARK], [x + size for x, size in zip(state, jump.sizes, strict=True)])
            orders = [w * highest_order(jump, size) for w, size in zip(weights, jump.sizes, strict=False) if w]
            events.append(Events(compiled(state, [jump.rate]), moved, jump.mark, float(min(orders, default=sp.oo))))
        return cls(
            linear=np.array(linear, dtype=float),
            rest=compiled(state, rest) if any(entry != 0 for entry in rest) else None,
            noises=tuple(compiled(state, noise) for noise in motion.noises),
            events=tuple(events),
            radicands=compiled(state, radicands) if radicands else None,
        )

    def is_defined(self, state: Array) -> Mask:
        """Return which states are finite, with no negative variance or rate."""
        finite: Mask = np.asarray(np.isfinite(state).all(axis=0))
        return finite if self.radicands is None else finite & (self.radicands(*state) >= 0).all(axis=0)

    def flow(self, step: float) -> Flow:
        """Return the matrices of `drifted` for a time step."""
        # Two more sets of variables, a source and its constant slope, turn the forced equation into a free one.
        size = len(self.linear)
        forced = np.eye(3 * size, k=size)
        forced[:size, :size] = self.linear * step
        free, constant, ramp = np.split(expm(forced)[:size], 3, axis=1)
        return Flow(free, step * (constant - ramp), step * ramp)

    def drifted(self, state: Array, flow: Flow) -> Array:
        """Follow the drift: its linear part exactly, however stiff, and the rest to second order."""
        moved = flow.free @ state
        if self.rest is None:
            return moved
        before = self.rest(*state)
        moved += flow.early @ before
        return moved + flow.late @ self.rest(*(moved + flow.late @ before))


def along_noise(noise: Field, state: Array, first: Array, wiener: Array) -> Array:
    """Follow a noise for the increment `wiener`, by Runge and Kutta's rule. `first` is the noise at the state."""
    half = wiener / 2
    if isinstance(noise, Formula) and 2 * len(rows := noise.nonzero) < len(state):  # as with many assets
        slopes, point, moved = [first[rows]], list(state), state.copy()
        for length in (half, half, wiener):
            for row, slope in zip(rows, slopes[-1], strict=True):
                point[row] = state[row] + length * slope
            values = noise.function(*point)
            slopes.append(np.array([np.broadcast_to(values[row], wiener.shape) for row in rows]))
        moved[rows] += wiener / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        return moved
    second = noise(*(state + half * first))
    third = noise(*(state + half * second))
    second += third
    return state + wiener / 6 * (first + 2 * second + noise(*(state + wiener * third)))
