"""The exact ZHawkes process, by Ogata's thinning, for one path or for sixteen across SIMD lanes.

Between events H and Z only decay, so the intensity now bounds the intensity until the next event. A candidate is drawn
at the rate of that bound, and is an event with probability lambda / bound. A path whose candidate falls after the next
stop is left untouched, with its stream, and draws the same candidate again later: looking at a path never changes it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.models import JumpLaw, ZHawkes
from qhawkes.numerics.simulation.elementary import compiled, expm1, fraction, inlined, minus_log, signed
from qhawkes.numerics.simulation.engine import (
    COUNT,
    HIGH,
    INTEGRAL,
    INTENSITY,
    LANES,
    LOW,
    PRICE,
    SQUARE,
    STATE,
    TIME,
    Array,
    Leg,
    Tape,
    new_state,
)
from qhawkes.numerics.simulation.streams import choose_stream, draw, draw_normals, load_stream, store_stream
from qhawkes.numerics.simulation.vectors import (
    anywhere,
    fma,
    larger,
    load,
    ramp,
    repeat,
    scatter,
    smaller,
    store,
    where,
)

_H, _Z, _LOSSES = STATE, STATE + 1, STATE + 2


class Marks(NamedTuple):
    """A jump law for compiled code: normal, or else +-size with probability `chance` and 0 otherwise."""

    normal: bool
    size: float
    chance: float


def marks_of(law: JumpLaw) -> Marks:
    """Describe a jump law to compiled code."""
    kurtosis = float(law.moment(4))
    return Marks(True, 1.0, 1.0) if law.name == "normal" else Marks(False, math.sqrt(kurtosis), 1 / kurtosis)


@inlined
def draw_candidate(stream: Any, marks: Marks, lanes: Any) -> Any:
    """Return a unit exponential, a uniform level, a mark that is not zero, and the stream after them.

    The candidate is an event if level * bound < lambda, and moves the price if level * bound < chance * lambda.
    """
    first, stream = draw(stream)
    second, stream = draw(stream)
    mark = signed(repeat(marks.size, lanes), second)
    if marks.normal:
        mark, _, stream = draw_normals(stream)
    return minus_log(fraction(first)), fraction(second), mark, stream


class _Constants(NamedTuple):
    baseline: float
    beta: float
    omega: float
    hawkes_jump: float
    zumbach_jump: float
    scale: float


@inlined
def _decay(h: Any, z: Any, wait: Any, losses: Any, model: _Constants) -> Any:
    """Let time pass, and add up what H, Z^2, H^2, Z^4 and H Z^2 lose: each loss is a decay rate times an integral."""
    a, c = expm1(wait * -model.beta), expm1(wait * -model.omega)
    y, b = z * z, c * (c + 2.0)
    losses = (
        fma(h, a, losses[0]),
        fma(y, b, losses[1]),
        fma(h * h, a * (a + 2.0), losses[2]),
        fma(y * y, b * (b + 2.0), losses[3]),
        fma(h * y, fma(a, b, a + b), losses[4]),
    )
    return fma(h, a, h), fma(z, c, z), losses


@compiled
def _advance(state: Array, streams: Any, leg: Leg, tape: Tape, model: _Constants, marks: Marks, lanes: Any) -> int:
    stops, position, on_grid, table, budget = leg
    times, sizes, filled = tape
    recording = times.shape[1] > 0
    starts = ramp(times.shape[1], lanes)
    place = starts + load(filled, 0, lanes)
    stream = load_stream(streams, lanes)
    time, count, price = load(state, TIME, lanes), load(state, COUNT, lanes), load(state, PRICE, lanes)
    high, low = load(state, HIGH, lanes), load(state, LOW, lanes)
    h, z = load(state, _H, lanes), load(state, _Z, lanes)
    losses = (
        load(state, _LOSSES, lanes),
        load(state, _LOSSES + 1, lanes),
        load(state, _LOSSES + 2, lanes),
        load(state, _LOSSES + 3, lanes),
        load(state, _LOSSES + 4, lanes),
    )
    bound = fma(z, z, h + model.baseline)
    period = 1 / model.scale

    while position < len(stops) and budget > 0:
        budget -= 1
        stop = stops[position]
        pause, level, mark, after = draw_candidate(stream, marks, lanes)
        wait = pause * period / bound
        moving = time + wait < stop
        if anywhere(moving):
            stream = choose_stream(moving, after, stream)
            wait = where(moving, wait, 0.0)
            time += wait
            h, z, losses = _decay(h, z, wait, losses, model)
            intensity = fma(z, z, h + model.baseline)
            level = level * bound
            event = moving & (level < intensity)
            jumps = moving & (level * (1 / marks.chance) < intensity)
            # Both outcomes are ready before the choice, which keeps the chain of dependent operations short.
            h_after, z_after = fma(mark * model.hawkes_jump, mark, h), fma(mark, model.zumbach_jump, z)
            bound = where(jumps, fma(z_after, z_after, h_after + model.baseline), intensity)
            h, z, mark = where(jumps, h_after, h), where(jumps, z_after, z), where(jumps, mark, 0.0)
            count += where(event, 1.0, 0.0)
            price += mark
            high, low = larger(high, price), smaller(low, price)
            if recording:
                scatter(times, place, time)
                scatter(sizes, place, mark)
                place = where(event, place + 1, place)
            continue

        h_now, z_now, lost = _decay(h, z, stop - time, losses, model)
        feedback = lost[0] / -model.beta - lost[1] / (2 * model.omega)
        square = lost[2] / (-2 * model.beta) - lost[3] / (4 * model.omega) - lost[4] / (model.beta / 2 + model.omega)
        row = position * _LOSSES
        store(table, row + COUNT, count)
        store(table, row + INTEGRAL, feedback + model.baseline * stop)
        store(table, row + SQUARE, square + model.baseline * (2.0 * feedback + model.baseline * stop))
        store(table, row + PRICE, price)
        store(table, row + HIGH, high)
        store(table, row + LOW, low)
        store(table, row + INTENSITY, fma(z_now, z_now, h_now + model.baseline))
        store(table, row + _H, h_now)
        store(table, row + _Z, z_now)
        if on_grid:
            high, low = price, price
        position += 1

    store_stream(streams, stream)
    store(filled, 0, place - starts)
    store(state, TIME, time)
    store(state, COUNT, count)
    store(state, PRICE, price)
    store(state, HIGH, high)
    store(state, LOW, low)
    store(state, INTENSITY, bound)
    store(state, _H, h)
    store(state, _Z, z)
    for index in range(5):
        store(state, _LOSSES + index, losses[index])
    return position


@dataclass(frozen=True)
class MarkovEngine:
    """The engine of a `ZHawkes` model at a scale T."""

    constants: _Constants
    marks: Marks
    state_names = ("H", "Z")
    lanes = LANES
    method = "exact thinning"

    @classmethod
    def of(cls, model: ZHawkes, scale: float) -> "MarkovEngine":
        """An event adds n_H beta xi^2 / T to H, and sqrt(2 n_Z omega / T) xi to Z."""
        beta, omega = float(model.hawkes_rate), float(model.zumbach_rate)
        jumps = float(model.hawkes_norm) * beta / scale, math.sqrt(2 * float(model.zumbach_norm) * omega / scale)
        return cls(_Constants(float(model.baseline), beta, omega, *jumps, scale), marks_of(model.jumps))

    def start(self, width: int, time: float) -> Array:
        """Return empty paths."""
        return new_state(7, width, time)

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg."""
        return _advance(state, streams, leg, tape, self.constants, self.marks, (0,) * state.shape[1])
