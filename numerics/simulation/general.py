"""The exact QHawkes process for kernels that are sums of exponentials, by thinning, with SIMD across the terms.

Each kernel is a group of terms x_i, which decay at the rates r_i and jump by a_i xi^2 (Hawkes) or a_i xi (Zumbach and
leverage). Until the next event a group stays between the sum of its negative terms and that of its positive terms,
which bounds the intensity whatever the signs. As in `markov`, looking at a path never changes it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.builtin import JumpLaw
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.simulation.candidates import POOL, POOL_SIZE, Marks, fill_pool, marks_of
from qhawkes.numerics.simulation.elementary import SLIGHT, compiled, decay, inlined, slight_decay
from qhawkes.numerics.simulation.engine import (
    COUNT,
    HIGH,
    INTEGRAL,
    INTENSITY,
    LOW,
    PRICE,
    SQUARE,
    STATE,
    TIME,
    Layout,
    Leg,
    Tape,
    new_state,
)
from qhawkes.numerics.simulation.result import NegativeIntensityError
from qhawkes.numerics.simulation.streams import ONE_LANE
from qhawkes.numerics.simulation.vectors import fma, keep_branch, larger, load, repeat, store, total

_WIDTH = 8
_BLOCK = (0,) * _WIDTH
_ROUNDING = 1e-12  # tuned: an intensity that touches zero may be computed this far below it, relative to its bound
_FINEST = 2.0**-20  # tuned: of the wait between two candidates. A shorter dip below zero may go unseen
_LEAST_DECAY = 1e-6  # tuned: a term that loses less than this share in a run gives its integral to under ten digits
_TERMS_A_LEG = 2**25  # tuned: candidates times terms. It keeps a leg short enough for Ctrl-C
_NEGATIVE = -1  # in place of a position: the intensity fell below zero


class _Terms(NamedTuple):
    """Group g is the blocks edges[g]:edges[g + 1]. Group 0 is H, the next `factors` are the Z_j, and a last is L.

    Rates fall within a group. With `watch`, the sign of lambda is followed between candidates. With `counted`, the
    integral of lambda is estimated from the number of events.
    """

    rates: Array
    amplitudes: Array
    edges: NDArray[np.uint32]
    factors: int
    baseline: float
    scale: float
    watch: bool
    counted: bool


@inlined
def _decay(x: Array, decayed: Array, wait: float, terms: _Terms) -> Any:
    """Put the terms as they are after `wait` into `decayed`. Return the intensity then."""
    intensity = terms.baseline
    for group in range(len(terms.edges) - 1):
        sums = repeat(0.0, _BLOCK)
        for block in range(terms.edges[group], terms.edges[group + 1]):
            value, exponent = load(x, block, _BLOCK), load(terms.rates, block, _BLOCK) * wait
            fastest = total(load(terms.rates, _WIDTH * block, ONE_LANE))
            if fastest * wait < SLIGHT:
                value = slight_decay(value, exponent)
            else:
                keep_branch()
                value, _ = decay(value, exponent, 1.0)
            store(decayed, block, value)
            sums += value
        part = total(sums)
        intensity += part * part if 0 < group <= terms.factors else part
    return intensity


@inlined
def _jump(x: Array, crossed: Array, mark: float, terms: _Terms) -> Any:
    """Add an event's jumps, and add mark * x to `crossed`. Return a bound on the intensity until the next event."""
    bound = terms.baseline
    for group in range(len(terms.edges) - 1):
        ups = downs = repeat(0.0, _BLOCK)
        if 0 < group <= terms.factors:
            for block in range(terms.edges[group], terms.edges[group + 1]):
                value = load(x, block, _BLOCK)
                store(crossed, block, fma(value, mark, load(crossed, block, _BLOCK)))
                value = fma(load(terms.amplitudes, block, _BLOCK), mark, value)
                store(x, block, value)
                ups, downs = ups + larger(value, 0.0), downs + larger(0.0 - value, 0.0)
            bound += max(total(ups), total(downs)) ** 2
        else:
            size = mark if group else mark * mark
            for block in range(terms.edges[group], terms.edges[group + 1]):
                keep_branch()
                value = fma(load(terms.amplitudes, block, _BLOCK), size, load(x, block, _BLOCK))
                store(x, block, value)
                ups += larger(value, 0.0)
            bound += total(ups)
    return bound


@compiled
def _first_dip(x: Array, wait: float, floor: float, terms: _Terms) -> float:
    """Return a time within `wait` at which the intensity is below `floor`, or -1. Each term is monotone in time."""
    start, step = 0.0, wait
    while start < wait:
        step = min(step, wait - start)
        now = least = terms.baseline
        for group in range(len(terms.edges) - 1):
            part = low = high = 0.0
            for term in range(_WIDTH * terms.edges[group], _WIDTH * terms.edges[group + 1]):
                if x[term]:
                    early = x[term] * np.exp(-terms.rates[term] * start)
                    late = early * np.exp(-terms.rates[term] * step)
                    part, low, high = part + early, low + min(early, late), high + max(early, late)
            squared = 0 < group <= terms.factors
            now += part * part if squared else part
            least += max(low, -high, 0.0) ** 2 if squared else low
        if now < floor:
            return start
        if least >= floor or step < _FINEST * wait:
            start, step = start + step, 2 * step
        else:
            step /= 2
    return -1.0


@inlined
def _feedback_integral(x: Array, crossed: Array, price: float, squares: float, terms: _Terms) -> float:
    """Integrate lambda - baseline from the start: what x_i, or x_i x_k, gained at events and has since lost."""
    rates, amplitudes, integral = terms.rates, terms.amplitudes, 0.0
    for group in range(len(terms.edges) - 1):
        first, last = _WIDTH * terms.edges[group], _WIDTH * terms.edges[group + 1]
        for i in range(first, last):
            if 0 < group <= terms.factors:
                for k in range(first, last):
                    # An event adds xi (a_i x_k + a_k x_i) + a_i a_k xi^2 to x_i x_k, and the sum is symmetric in i, k.
                    gained = amplitudes[i] * (2 * crossed[k] + amplitudes[k] * squares)
                    integral += (gained - x[i] * x[k]) / (rates[i] + rates[k])
            else:
                integral += (amplitudes[i] * (price if group else squares) - x[i]) / rates[i]
    return integral


@inlined
def _observe(row: Array, state: Array, seen: Array, terms: _Terms) -> None:
    for index in range(INTENSITY):
        row[index] = state[index]
    for group in range(len(terms.edges) - 1):
        row[STATE + group] = 0.0
        for block in range(terms.edges[group], terms.edges[group + 1]):
            row[STATE + group] += total(load(seen, block, _BLOCK))


@compiled
def _advance(state: Array, streams: Any, leg: Any, tape: Tape, terms: _Terms, marks: Marks) -> int:
    """`state` ends with the sum of squared marks, the pool, x, `crossed`, and scratch room of the same size."""
    stops, position, on_grid, table, budget = leg
    times, sizes, _, filled = tape
    size = len(terms.rates)
    squares = len(state) - 3 * size - POOL_SIZE - 1
    pool = state[squares + 1 : -3 * size]
    x, crossed, seen = state[-3 * size : -2 * size], state[-2 * size : -size], state[-size:]
    time, bound, index = state[TIME], _jump(x, crossed, 0.0, terms), POOL - int(pool[-1])

    while position < len(stops) and budget > 0:
        budget -= 1
        if index == POOL:
            fill_pool(pool, streams, marks, terms.scale)
            index = 0
        stop, wait = stops[position], pool[index] / bound
        dip = _first_dip(x, min(wait, stop - time), -_ROUNDING * bound, terms) if terms.watch else -1.0
        if dip >= 0:
            state[TIME], state[INTENSITY] = time + dip, _decay(x, seen, dip, terms)
            return _NEGATIVE
        if time + wait < stop:
            time += wait
            intensity, threshold, mark = _decay(x, x, wait, terms), pool[POOL + index] * bound, 0.0
            if threshold < intensity:  # an event, whose mark is not 0 if the level lies in the lowest part
                if threshold < marks.chance * intensity:
                    mark = pool[2 * POOL + index]
                state[COUNT] += 1
                # Events come at the rate T lambda, so lambda / T summed over them has the mean of the integral.
                state[SQUARE] += intensity * (1 / terms.scale)
                state[squares] += mark * mark
                state[PRICE] += mark
                state[HIGH], state[LOW] = max(state[HIGH], state[PRICE]), min(state[LOW], state[PRICE])
                if times.shape[1]:
                    times[0, filled[0]], sizes[0, filled[0]] = time, mark
                    filled[0] += np.uint64(1)
            bound = _jump(x, crossed, mark, terms)
            index += 1
            continue

        table[position, INTENSITY] = _decay(x, seen, stop - time, terms)
        if terms.counted:
            state[INTEGRAL] = state[COUNT] / terms.scale
        elif not on_grid:
            feedback = _feedback_integral(seen, crossed, state[PRICE], state[squares], terms)
            state[INTEGRAL] = terms.baseline * stop + feedback
        _observe(table[position], state, seen, terms)
        if on_grid:
            state[HIGH] = state[LOW] = state[PRICE]
        position += 1

    state[TIME], state[INTENSITY], pool[-1] = time, bound, POOL - index
    return position


def _aligned(array: Array) -> Array:
    """Return a copy that ends on a cache line, so that none of the blocks at its end lies across two."""
    room = np.empty(array.size + _WIDTH)
    skip = -(room.ctypes.data // 8 + array.size) % _WIDTH
    room[skip : skip + array.size] = array.ravel()
    return room[skip : skip + array.size].reshape(array.shape)


@dataclass(frozen=True)
class GeneralEngine:
    """The engine of a `QHawkes` model at a scale T."""

    terms: _Terms
    marks: Marks
    state_names: tuple[str, ...]
    lanes = 1
    layout = Layout()
    method = "exact thinning over sums of exponentials"

    @classmethod
    def of(
        cls,
        hawkes: Exponentials | None,
        zumbach: list[Exponentials],
        leverage: Exponentials | None,
        *,
        baseline: float,
        jumps: JumpLaw,
        scale: float,
        duration: float,
        watch: bool,
    ) -> "GeneralEngine":
        """Lay the kernels out in blocks."""
        groups = {"H": hawkes, **{f"Z{j + 1}" if zumbach[1:] else "Z": kernel for j, kernel in enumerate(zumbach)}}
        if leverage is not None:
            groups["L"] = leverage
        rates: list[float] = []
        amplitudes: list[float] = []
        edges = [0]
        for name, kernel in groups.items():
            kernel = kernel or Exponentials(amplitudes=[0], rates=[1])
            padding = -len(kernel.rates) % _WIDTH
            pairs = [*zip(kernel.rates, kernel.amplitudes, strict=True), *[(min(kernel.rates), 0.0)] * padding]
            for rate, amplitude in sorted(pairs, reverse=True):
                rates.append(rate)
                amplitudes.append(amplitude / (scale if name == "H" else math.sqrt(scale)))
            edges.append(len(rates) // _WIDTH)
        arrays = np.array(rates), np.array(amplitudes), np.array(edges, dtype=np.uint32)
        # What a term has lost gives its integral, unless it barely decays in the run: rounding then hides the loss.
        counted = any(a and rate * duration < _LEAST_DECAY for rate, a in zip(rates, amplitudes, strict=True))
        return cls(_Terms(*arrays, len(zumbach), baseline, scale, watch, counted), marks_of(jumps), tuple(groups))

    def start(self, width: int, time: float) -> Array:
        """Return an empty path."""
        return _aligned(new_state(len(self.state_names) + 1 + POOL_SIZE + 3 * len(self.terms.rates), width, time))

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg, or a part of it if there are many terms."""
        # Arrays that crossed a network may be read-only, which numba would compile for anew.
        terms = _Terms._make(item.copy() if isinstance(item, np.ndarray) else item for item in self.terms)
        budget = min(leg.budget, 1 + _TERMS_A_LEG // len(terms.rates))
        flat = leg._replace(table=leg.table.reshape(len(leg.table), -1), budget=budget)
        position = _advance(state.reshape(-1), streams, flat, tape, terms, self.marks)
        if position == _NEGATIVE:
            raise NegativeIntensityError(
                f"the intensity fell to {state[INTENSITY, 0]:.3g} at time {state[TIME, 0]:.6g}, so the model is not a "
                "point process: raise the baseline, or weaken the leverage or the negative part of the Hawkes kernel"
            )
        return position
