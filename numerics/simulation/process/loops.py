"""The two event loops for a process defined outright. Compiled once, they call the model's functions by address.

`thin` is exact. It serves when each variable follows dx/dt = drive - decay x. Such a variable is monotone between
events, so the state stays in a known box, and a bound on the intensity over that box gives Ogata's thinning.

`integrate` serves for any flow. It follows the state and the integral of the rate with Dormand and Prince's pair of
orders 5 and 4, until that integral reaches an exponential draw.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.compiling import cached_kernel
from qhawkes.numerics.simulation.streams import exponential, normal, uniform

Stream = NDArray[np.uint64]
Outcome = tuple[int, float, int, float, float]  # status, time, events, and the integrals of lambda and lambda^2

FINE, NEGATIVE, UNDEFINED, STALLED = range(4)
TOLERANCE = 1e-10
_RESOLUTION = 1e-14  # a hundred steps in a row that are this small beside the time mean an explosion
_MOST_STEPS = 1_000_000  # in one call, so that Ctrl-C is heard

_TABLEAU = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


class Dynamics(NamedTuple):
    """The addresses of a model's compiled functions, and its numbers."""

    intensity: int
    between: int  # the bound on the intensity for `thin`; the flow and then the intensity for `integrate`
    jump: int
    clock: float
    drive: Array
    decay: Array
    mark_values: Array  # empty for the normal law
    mark_levels: Array  # cumulative probabilities


@intrinsic
def _call(typing: Any, address: Any, x: Any, out: Any) -> Any:
    """Call the C function void f(double *x, double *out) at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.DoubleType().as_pointer()] * 2)
        data = [context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (1, 2)]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), data)
        return context.get_dummy_value()

    return types.void(address, x, out), generate


@cached_kernel(error_model="numpy")
def _fire(model: Dynamics, state: Array, stream: Stream, point: Array, out: Array) -> float:
    """Draw a mark and make the jump. Return the mark, or NaN if the new state is not finite."""
    size = len(state)
    if len(model.mark_values):
        level, index = uniform(stream), 0
        while index < len(model.mark_values) - 1 and level >= model.mark_levels[index]:
            index += 1
        mark = model.mark_values[index]
    else:
        mark = normal(stream)
    for i in range(size):
        point[i] = state[i]
    point[size] = mark
    _call(model.jump, point, out)
    for i in range(size):
        state[i] += out[i]
        if not math.isfinite(state[i]):
            mark = math.nan
    return mark


@cached_kernel(error_model="numpy")
def _glide(drive: Array, decay: Array, state: Array, lapse: float, out: Array) -> None:
    for i in range(len(state)):
        if decay[i] == 0:
            out[i] = state[i] + drive[i] * lapse
        elif state[i] == drive[i] / decay[i]:
            out[i] = state[i]
        else:
            out[i] = state[i] * math.exp(-decay[i] * lapse)
            if drive[i] != 0:
                out[i] -= drive[i] / decay[i] * math.expm1(-decay[i] * lapse)


@cached_kernel(error_model="numpy")
def thin(
    model: Dynamics, state: Array, stream: Stream, time: float, until: float, times: Array, marks: Array
) -> Outcome:
    """Advance one path. The integrals are unbiased: each stretch between candidates is sampled at one uniform time."""
    size, drive, decay = len(state), model.drive, model.decay
    point, out, box = np.empty(size + 1), np.empty(size + 1), np.empty(2 * size)
    count, integral, square, peak, window, stuck = 0, 0.0, 0.0, 0.0, math.inf, 0
    for _ in range(_MOST_STEPS):
        _call(model.intensity, state, out)
        now = out[0]
        if not math.isfinite(now):
            return UNDEFINED, time, count, integral, square
        peak = max(peak, now)
        if now < -1e-12 * peak:
            return NEGATIVE, time, count, integral, square
        if time >= until or count == len(times):
            break
        window = min(2 * window, until - time, 4 / (model.clock * abs(now)))
        _glide(drive, decay, state, window, point)
        for i in range(size):
            box[i], box[size + i] = min(state[i], point[i]), max(state[i], point[i])
        _call(model.between, box, out)
        bound = max(out[0], 0.0)
        stuck = stuck + 1 if window <= _RESOLUTION * abs(time) else 0
        if stuck > 100:
            return STALLED, time, count, integral, square
        if math.isnan(out[0]) or bound * model.clock * window > 16:
            window /= 8
            continue
        wait = exponential(stream) / (bound * model.clock)
        lapse = min(wait, window)
        _glide(drive, decay, state, lapse * uniform(stream), point)
        _call(model.intensity, point, out)
        if not out[0] >= -1e-12 * max(peak, bound):
            return NEGATIVE if out[0] < 0 else UNDEFINED, time, count, integral, square
        integral, square = integral + lapse * out[0], square + lapse * out[0] ** 2
        _glide(drive, decay, state, lapse, state)
        time = until if lapse >= until - time else time + lapse
        if wait < window:
            _call(model.intensity, state, out)
            if uniform(stream) * bound < out[0]:
                times[count], marks[count] = time, _fire(model, state, stream, point, out)
                if math.isnan(marks[count]):
                    return UNDEFINED, time, count, integral, square
                count += 1
    return FINE, time, count, integral, square


@cached_kernel(error_model="numpy")
def _step(address: int, old: Array, step: float, slopes: Array, new: Array, out: Array) -> None:
    """One step for the state followed by the integrals of lambda and lambda^2. The last row of slopes is at `new`."""
    width = len(old)
    for stage in range(7):
        for i in range(width):
            change = 0.0
            for earlier in range(stage):
                change += _TABLEAU[stage - 1, earlier] * slopes[earlier, i]
            new[i] = old[i] + step * change
        _call(address, new, out)
        out[width - 1] = out[width - 2] ** 2
        for i in range(width):
            slopes[stage, i] = out[i]


@cached_kernel(error_model="numpy")
def _excess(old: Array, new: Array, slopes: Array, step: float, clock: float) -> float:
    """Return the local error over its tolerance: relative for the state, and absolute for the integral of the rate."""
    size, largest, worst = len(old) - 2, 1e-290, 0.0
    for i in range(size):
        largest = max(largest, abs(old[i]), abs(new[i]))
    for i in range(size + 1):
        error = 0.0
        for stage in range(7):
            error += _ERROR_WEIGHTS[stage] * slopes[stage, i]
        unit = 1 / clock if i == size else max(abs(old[i]), abs(new[i]), 1e-6 * largest)
        ratio = abs(step * error) / (TOLERANCE * unit)
        worst = max(worst, ratio) if math.isfinite(ratio) and math.isfinite(new[i]) else math.inf
    return worst


@cached_kernel(error_model="numpy")
def integrate(
    model: Dynamics, state: Array, stream: Stream, time: float, until: float, times: Array, marks: Array
) -> Outcome:
    """Advance one path, with a local error below `TOLERANCE` at each step."""
    size = len(state)
    old, new, out, slopes = np.zeros(size + 2), np.empty(size + 2), np.empty(size + 2), np.empty((7, size + 2))
    count, integral, square, peak, planned, stuck = 0, 0.0, 0.0, 0.0, math.inf, 0
    left, aim = exponential(stream) / model.clock, math.inf  # the integral of lambda until the next event
    for _ in range(_MOST_STEPS):
        _call(model.between, state, out)
        for i in range(size + 1):
            if not math.isfinite(out[i]):
                return UNDEFINED, time, count, integral, square
        now = out[size]
        peak = max(peak, now)
        if now < -100 * TOLERANCE * peak:
            return NEGATIVE, time, count, integral, square
        if time >= until or count == len(times):
            break
        if left * model.clock <= TOLERANCE:
            times[count], marks[count] = time, _fire(model, state, stream, new, out)
            if math.isnan(marks[count]):
                return UNDEFINED, time, count, integral, square
            count, left = count + 1, exponential(stream) / model.clock
            continue
        step = min(planned, aim, until - time, left / abs(now))  # Newton's step towards the event
        stuck = stuck + 1 if step <= _RESOLUTION * abs(time) else 0
        if stuck > 100:
            return STALLED, time, count, integral, square
        for i in range(size):
            old[i] = state[i]
        _step(model.between, old, step, slopes, new, out)
        excess = _excess(old, new, slopes, step, model.clock)
        proposal = step * min(5.0, max(0.1, 0.9 * excess**-0.2))
        planned = proposal if excess > 1 or step == planned else max(planned, proposal)
        if excess > 1:
            continue
        if (new[size] - left) * model.clock > TOLERANCE:  # past the event: go back, by Newton's step or the chord
            aim = step - (new[size] - left) / slopes[6, size]
            if not 0 < aim < step:
                aim = step * left / new[size]
            continue
        for i in range(size):
            state[i] = new[i]
        left, integral, square, aim = left - new[size], integral + new[size], square + new[size + 1], math.inf
        time = until if step >= until - time else time + step
    return FINE, time, count, integral, square
