"""The exact ZHawkes process, by Ogata's thinning, for one path or for eight across SIMD lanes.

Between events H and Z only decay, so a bound on the intensity now holds until the next event. A candidate is drawn at
the rate of that bound, and is an event with probability lambda / bound. A candidate that falls after the next stop is
kept for later, so looking at a path never changes it.

A path is the tuple of the state's rows, up to Z. Its INTENSITY is the bound, and its INTEGRAL and SQUARE are those of
lambda - baseline, which are exact: the integral of a term that decays is what it has lost, over its rate.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.builtin import ZHawkes
from qhawkes.numerics.simulation.candidates import POOL, POOL_SIZE, Marks, draw_candidate, fill_pool, marks_of
from qhawkes.numerics.simulation.elementary import compiled, decay, inlined
from qhawkes.numerics.simulation.engine import INTENSITY, PRICE, STATE, TIME, Layout, Leg, Tape, new_state
from qhawkes.numerics.simulation.streams import ONE_LANE, load_stream
from qhawkes.numerics.simulation.vectors import (
    anywhere,
    fma,
    keep_branch,
    larger,
    load,
    load_rows,
    ramp,
    scatter,
    smaller,
    store,
    total,
    where,
)

_ROWS = STATE + 2
_PATH, _CANDIDATE = (0,) * _ROWS, (0,) * 3


class _Constants(NamedTuple):
    baseline: float
    beta: float
    omega: float
    hawkes_jump: float
    zumbach_jump: float
    scale: float


@inlined
def _flow(path: Any, wait: Any, model: _Constants) -> Any:
    """Return H, Z and the two integrals after a time without events."""
    _, _, integral, square, _, _, _, _, h, z = path
    h_later, change = decay(h, wait, model.beta)
    dh = h * change
    # H decays at the rate beta, so it adds -dH / beta to one integral, and -d(H^2) / (2 beta) to the other.
    integral, square = fma(dh, -1 / model.beta, integral), fma(dh * (h + h_later), -0.5 / model.beta, square)
    if model.zumbach_jump:
        keep_branch()
        # Likewise y = Z^2, y^2 and the cross term 2 H y decay at the rates 2 omega, 4 omega and beta + 2 omega.
        y = z * z
        z, change = decay(z, wait, model.omega)
        dy = y * change * (change + 2.0)
        integral, square = fma(dy, -0.5 / model.omega, integral), fma(dy * fma(y, 2.0, dy), -0.25 / model.omega, square)
        square = fma(fma(dh, y, h_later * dy), -2 / (model.beta + 2 * model.omega), square)
    return h_later, z, integral, square


@inlined
def _next_bound(path: Any, candidate: Any, model: _Constants, marks: Marks) -> Any:
    """Bound lambda from the candidate on, using exp(-x) <= 1 / (1 + x).

    This needs no exponential, so the processor can start on the next candidate while it still decides this one.
    """
    _, _, _, _, _, _, _, bound, h, z = path
    pause, level, mark = candidate
    # The wait is pause / bound, so H keeps at most the share bound / (bound + beta pause). `still` is without a jump.
    still = fma(h, bound / fma(pause, model.beta, bound), model.baseline)
    jumped = fma(mark * mark, model.hawkes_jump, still)
    if model.zumbach_jump:
        keep_branch()
        z, jump = z * (bound / fma(pause, model.omega, bound)), mark * model.zumbach_jump
        # The true Z lies between 0 and this z, and a square is greatest at an end.
        still, jumped = fma(z, z, still), jumped + larger((z + jump) * (z + jump), larger(z * z, jump * jump))
    return where(level * (1 / marks.chance) * bound < still, jumped, still)


@inlined
def _step(path: Any, candidate: Any, wait: Any, model: _Constants, marks: Marks) -> Any:
    """Return the path after its next candidate, whether that is an event, and its mark."""
    time, count, _, _, price, high, low, bound, _, _ = path
    _, level, mark = candidate
    next_bound = _next_bound(path, candidate, model, marks)
    h, z, integral, square = _flow(path, wait, model)
    # level * bound < lambda makes an event, and level * bound < chance * lambda one whose mark is not 0.
    event = fma(level, bound, -model.baseline) < fma(z, z, h)
    jumps = fma(level * (1 / marks.chance), bound, -model.baseline) < fma(z, z, h)
    h, z = where(jumps, h + mark * mark * model.hawkes_jump, h), where(jumps, z + mark * model.zumbach_jump, z)
    mark = where(jumps, mark, 0.0)
    count, price = count + where(event, 1.0, 0.0), price + mark
    high, low = larger(high, price), smaller(low, price)
    return (time + wait, count, integral, square, price, high, low, next_bound, h, z), event, mark


@inlined
def _observe(path: Any, leg: Leg, position: int, model: _Constants) -> Any:
    """Fill a row of the table. Return the path, with a new bar opened if the stop is on the grid."""
    time, count, _, _, price, high, low, _, _, _ = path
    stop, baseline = leg.stops[position], model.baseline
    h, z, integral, square = _flow(path, stop - time, model)
    square += baseline * (2.0 * integral + baseline * stop)
    seen = (time, count, integral + baseline * stop, square, price, high, low, fma(z, z, h) + baseline, h, z)
    store(leg.table, position * _ROWS, seen)
    return path[:PRICE] + (price, price, price) + path[INTENSITY:] if leg.on_grid else path


@compiled
def _advance_one(state: Array, streams: Any, leg: Leg, tape: Tape, model: _Constants, marks: Marks) -> int:
    """The path is followed in `state` by its pool of candidates."""
    path, pool = load_rows(state, 0, _PATH, ONE_LANE), state[_ROWS:]
    position, budget, index, filled = leg.position, leg.budget, POOL - int(pool[-1]), np.int64(tape.filled[0])
    while position < len(leg.stops) and budget > 0:
        if index == POOL:
            fill_pool(pool, streams, marks, model.scale)
            index = 0
        stop, first, last = leg.stops[position], index, min(POOL, index + budget)
        while index < last:
            pause = load(pool, index, ONE_LANE)
            wait = pause / path[INTENSITY]
            if not total(path[TIME] + wait) < stop:
                break
            level, mark = load(pool, POOL + index, ONE_LANE), load(pool, 2 * POOL + index, ONE_LANE)
            path, event, mark = _step(path, (pause, level, mark), wait, model, marks)
            if tape.times.shape[1]:
                store(tape.times, filled, path[TIME])
                store(tape.marks, filled, mark)
                filled += anywhere(event)
            index += 1
        budget -= index - first
        if index < last:
            path = _observe(path, leg, position, model)
            position += 1
    store(state, 0, path)
    pool[-1], tape.filled[0] = POOL - index, filled
    return position


@compiled
def _advance_many(state: Array, streams: Any, leg: Leg, tape: Tape, model: _Constants, marks: Marks, lanes: Any) -> int:
    """The paths are followed in `state` by their next candidates. A lane that has reached the stop waits there."""
    path, candidate = load_rows(state, 0, _PATH, lanes), load_rows(state, _ROWS, _CANDIDATE, lanes)
    stream, starts = load_stream(streams, lanes), ramp(tape.times.shape[1], lanes)
    position, budget, place = leg.position, leg.budget, starts + load(tape.filled, 0, lanes)
    while position < len(leg.stops) and budget > 0:
        stop = leg.stops[position]
        while budget > 0:
            wait = candidate[0] / path[INTENSITY]
            moving = path[TIME] + wait < stop
            if not anywhere(moving):
                break
            later, event, mark = _step(path, candidate, wait, model, marks)
            path = where(moving, later, path)
            if tape.times.shape[1]:
                scatter(tape.times, place, path[TIME])
                scatter(tape.marks, place, mark)
                place = where(moving & event, place + 1, place)
            drawn, after = draw_candidate(stream, marks, model.scale, lanes)
            candidate, stream = where(moving, drawn, candidate), where(moving, after, stream)
            budget -= 1
        if budget > 0:
            path = _observe(path, leg, position, model)
            position += 1
    store(state, 0, path + candidate)
    store(streams, 0, stream)
    store(tape.filled, 0, place - starts)
    return position


@dataclass(frozen=True)
class MarkovEngine:
    """The engine of a `ZHawkes` model at a scale T."""

    constants: _Constants
    marks: Marks
    state_names = ("H", "Z")
    lanes = 8
    layout = Layout()
    method = "exact thinning"

    @classmethod
    def of(cls, model: ZHawkes, scale: float) -> "MarkovEngine":
        """An event adds n_H beta xi^2 / T to H, and sqrt(2 n_Z omega / T) xi to Z."""
        beta, omega = float(model.hawkes_rate), float(model.zumbach_rate)
        jumps = float(model.hawkes_norm) * beta / scale, math.sqrt(2 * float(model.zumbach_norm) * omega / scale)
        return cls(_Constants(float(model.baseline), beta, omega, *jumps, scale), marks_of(model.jumps))

    def start(self, width: int, time: float) -> Array:
        """Return empty paths: one with an empty pool, or many whose first candidate comes at once and is refused."""
        state = new_state(2 + POOL_SIZE, 1, time) if width == 1 else new_state(5, width, time, (0, 0, 0, math.inf))
        state[INTENSITY] = self.constants.baseline
        return state

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg."""
        if state.shape[1] == 1:
            return _advance_one(state.reshape(-1), streams, leg, tape, self.constants, self.marks)
        return _advance_many(state, streams, leg, tape, self.constants, self.marks, (0,) * state.shape[1])
