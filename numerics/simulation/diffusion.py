"""The limit of ZHawkes as T grows. With lambda = baseline + H + Z^2 and gamma^2 = 2 n_Z omega,

    dH = beta (n_H lambda - H) dt,    dZ = -omega Z dt + gamma dP,    dP = sqrt(lambda) dW.

The splitting scheme is Ninomiya and Victoir's, of weak order 2. In Stratonovich form both parts are solved exactly:
half a step of the drift, which is linear in (H, Z^2) with coefficients that are never negative, so that H >= 0; the
noise, which turns (Z, sqrt(lambda)) hyperbolically by the angle gamma dW; then the other half step of the drift.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.builtin import ZHawkes
from qhawkes.numerics.simulation.elementary import compiled, expm1, inlined
from qhawkes.numerics.simulation.engine import (
    INTEGRAL,
    INTENSITY,
    PRICE,
    SQUARE,
    STATE,
    TIME,
    Layout,
    Leg,
    Tape,
    new_state,
)
from qhawkes.numerics.simulation.streams import draw_normals, load_stream
from qhawkes.numerics.simulation.vectors import fma, keep_branch, load, repeat, sqrt, store
from qhawkes.theory.errors import InputError

_H, _Z, _SPARE, _STEPS = range(STATE, STATE + 4)
_LARGEST_GROWTH = 100  # tuned: a rate times the step. Beyond it the exponentials of one step come near to overflow
_LEAST_GAMMA = 1e-100  # stands for 0, so that P stays defined when n_Z = 0
SCHEMES = {"splitting": "splitting scheme of weak order 2", "euler": "Euler scheme of weak order 1"}


class Step(NamedTuple):
    """The drift moves H to h_h H + h_y Z^2 + h_one, Z to z_z Z and P by p_z Z. It is half a step, or Euler's whole."""

    splitting: bool
    length: float
    baseline: float
    gamma: float
    h_h: float
    h_y: float
    h_one: float
    z_z: float
    p_z: float


def _decay_integral(rate: float, time: float) -> float:
    return -math.expm1(-rate * time) / rate if rate else time


def step_of(model: ZHawkes, length: float, scheme: str) -> Step:
    """Return the coefficients of one step."""
    baseline, omega = float(model.baseline), float(model.zumbach_rate)
    gain, relaxation = float(model.hawkes_norm * model.hawkes_rate), float((1 - model.hawkes_norm) * model.hawkes_rate)
    gamma = math.sqrt(2 * model.zumbach_norm * omega)
    if scheme == "euler":
        if length * max(relaxation, omega) > 1:
            raise InputError(f"Euler's scheme needs a step of at most {1 / max(relaxation, omega):.3g}: shorten it")
        drift = 1 - relaxation * length, gain * length, gain * baseline * length, 1 - omega * length, 0.0
        return Step(False, length, baseline, gamma, *drift)
    if length * max(-relaxation, gamma**2) > _LARGEST_GROWTH:
        raise InputError(f"the step must be well below {1 / max(-relaxation, gamma**2):.3g}: shorten it")
    half, decay = length / 2, omega + gamma**2 / 2
    slower, gap = min(relaxation, 2 * decay), abs(relaxation - 2 * decay)
    return Step(
        *(True, length, baseline, gamma),
        h_h=math.exp(-relaxation * half),
        h_y=gain * math.exp(-slower * half) * _decay_integral(gap, half),
        h_one=gain * baseline * _decay_integral(relaxation, half),
        z_z=math.exp(-decay * half),
        p_z=-gamma / 2 * _decay_integral(decay, half),
    )


@inlined
def _drift(h: Any, z: Any, price: Any, step: Step) -> Any:
    return fma(h, step.h_h, fma(z * z, step.h_y, step.h_one)), z * step.z_z, fma(z, step.p_z, price)


@inlined
def take_step(h: Any, z: Any, price: Any, noise: Any, step: Step) -> Any:
    """Return H, Z and P one step later, given the increment `noise` of W."""
    if not step.splitting:
        keep_branch()
        move = sqrt(fma(z, z, h + step.baseline)) * noise
        h, z, price = _drift(h, z, price, step)
        return h, fma(move, step.gamma, z), price + move
    h, z, price = _drift(h, z, price, step)
    gamma = max(step.gamma, _LEAST_GAMMA)
    rise = expm1(noise * gamma)
    # With a = gamma dW, Z gains Z (cosh a - 1) + sqrt(lambda) sinh a. That is gamma * move, written in rise = e^a - 1.
    move = fma(z, rise, sqrt(fma(z, z, h + step.baseline)) * (rise + 2.0)) * (rise / ((2 * gamma) * (rise + 1.0)))
    return _drift(h, fma(move, step.gamma, z), price + move, step)


@compiled
def _advance(state: Array, streams: Any, leg: Leg, step: Step, origin: float, lanes: Any) -> int:
    stops, position, _, table, budget = leg
    stream = load_stream(streams, lanes)
    h, z, price = load(state, _H, lanes), load(state, _Z, lanes), load(state, PRICE, lanes)
    sums, squares, spare = load(state, INTEGRAL, lanes), load(state, SQUARE, lanes), load(state, _SPARE, lanes)
    done, root = int(state[_STEPS, 0]), math.sqrt(step.length)
    intensity, last = fma(z, z, h + step.baseline), done + budget

    while position < len(stops):
        goal = round((stops[position] - origin) / step.length)
        while done < min(goal, last):
            noise = spare
            if done & 1 == 0:
                noise, spare, stream = draw_normals(stream)
            sums, squares = sums + intensity, fma(intensity, intensity, squares)
            h, z, price = take_step(h, z, price, noise * root, step)
            intensity = fma(z, z, h + step.baseline)
            done += 1
        if done < goal:
            break
        # The trapezoid rule, up to a constant that cancels between two stops.
        integrals = fma(intensity, 0.5, sums) * step.length, fma(intensity * intensity, 0.5, squares) * step.length
        store(table, position * _SPARE + INTEGRAL, integrals + (price,))
        store(table, position * _SPARE + INTENSITY, (intensity, h, z))
        position += 1

    store(streams, 0, stream)
    store(state, TIME, repeat(origin + done * step.length, lanes))
    store(state, INTEGRAL, (sums, squares, price))
    store(state, INTENSITY, (intensity, h, z, spare, repeat(done, lanes)))
    return position


@dataclass(frozen=True)
class DiffusionEngine:
    """The engine of the limit diffusion. Its paths start from `initial` at the time `origin`."""

    step: Step
    initial: tuple[float, float]
    origin: float
    method: str
    state_names = ("H", "Z")
    lanes = 16
    layout = Layout()

    def start(self, width: int, time: float) -> Array:
        """Return new paths."""
        return new_state(4, width, time, self.initial)

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg, whose stops are whole numbers of steps after the origin."""
        return _advance(state, streams, leg, self.step, self.origin, (0,) * state.shape[1])
