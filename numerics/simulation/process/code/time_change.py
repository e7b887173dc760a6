"""Events under any flow: the next one comes when the integral of the rate reaches an exponential draw.

The state and that integral are followed by Dormand and Prince's Runge-Kutta pair of orders 5 and 4. Each lane has its
own step. Steps end at the stops, so here the last digits of a path depend on where it is looked at.
"""

import math
from collections.abc import Sequence

from qhawkes.numerics.simulation.engine import INTEGRAL, STATE, TIME
from qhawkes.numerics.simulation.lanes import Lanes, fma, larger, maximum, smaller, where
from qhawkes.numerics.simulation.process.code.direct import GoOn
from qhawkes.numerics.simulation.process.code.functions import ARITHMETIC
from qhawkes.numerics.simulation.process.code.paths import Changes, Paths, State
from qhawkes.numerics.simulation.process.program import TICK

TOLERANCE = 1e-10  # of one step: relative for the state, and absolute for the integral of the rate
_SLACK = 100 * TOLERANCE  # tuned: how far below zero, relative to its peak, these errors may carry an intensity
_SMALL_VARIABLE = 1e-6  # tuned: a variable below this share of the largest is held to that share's tolerance
_TINY = 1e-290  # keeps the tolerance of a state of zeros above zero
# The usual controller (Hairer, Norsett and Wanner): the error grows as step^5, and a step changes by a bounded factor.
_ORDER, _SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 5, 0.9, 0.1, 5.0

_TABLEAU = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR_WEIGHTS = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def _own_rows(paths: Paths) -> range:
    """The integral of the intensity that is left until the next event; whether that has been drawn yet; the step that
    the error allows, or 0 if none is known; a shorter one that aims at the event, or 0."""
    return range(paths.rows.own, paths.rows.own + 4)


def _slopes(paths: Paths, state: State) -> Changes:
    """Return the time derivative of each row that has one."""
    values = paths.values(state)
    slopes = {STATE + index: values(flow) for index, flow in paths.program.flow}
    for integral, square, value in paths.averaged(values):
        slopes |= {integral: value, square: value * value}
    return slopes


def _mix(stages: Sequence[Changes], weights: Sequence[float], row: int) -> Lanes:
    total = stages[0][row] * weights[0]
    for stage, weight in zip(stages[1:], weights[1:], strict=False):
        if weight:
            total = fma(stage[row], weight, total)
    return total


def _trial(paths: Paths, state: State, length: Lanes) -> tuple[State, list[Changes], Lanes]:
    """Return the state after one step, the slopes at the stages, and the error over its tolerance."""
    moved = [index for index, _ in paths.program.flow]
    stages, new = [_slopes(paths, state)], list(state)
    for weights in _TABLEAU:
        for index in moved:
            new[index] = fma(_mix(stages, weights, STATE + index), length, state[index])
        stages.append(_slopes(paths, list(new)))
    sizes = {index: maximum(abs(state[index]), abs(new[index])) for index in moved}
    largest = length.filled(_TINY)
    for size in sizes.values():
        largest = larger(size, largest)
    excess = abs(_mix(stages, _ERROR_WEIGHTS, INTEGRAL)) / paths.number(TICK)
    for index, size in sizes.items():
        error = abs(_mix(stages, _ERROR_WEIGHTS, STATE + index)) / larger(_SMALL_VARIABLE * largest, size)
        excess = maximum(excess, fma(size, 0.0, error))
    # The time averages are held to a relative error too. One that is not defined is left for the driver to report.
    for row, _, _ in paths.averaged(paths.values(state))[bool(paths.program.kinds) :]:
        size = abs(paths[row]) / length + larger(abs(stages[0][row]), abs(stages[-1][row])) + _TINY
        excess = where((error := abs(_mix(stages, _ERROR_WEIGHTS, row)) / size) > excess, error, excess)
    return new, stages, smaller(excess * length / TOLERANCE, math.inf)  # what is not defined counts as infinite


def _integrate(paths: Paths, mask: Lanes, stop: Lanes) -> None:
    """Try one step in the lanes of a mask, and keep it if it is accurate and does not pass the next event."""
    left_row, _, planned_row, aim_row = _own_rows(paths)
    state, left, room = paths.state(), paths[left_row], stop - paths[TIME]
    planned, aim = (where(paths[row] > 0.0, paths[row], math.inf) for row in (planned_row, aim_row))
    to_event = left / abs(paths.intensity(paths.values(state)))  # Newton's step
    length = smaller(to_event, smaller(smaller(planned, aim), room))
    new, stages, excess = _trial(paths, state, length)

    factor = smaller(larger(_SAFETY * ARITHMETIC.power(excess, -1 / _ORDER), _LEAST_FACTOR), _MOST_FACTOR)
    accurate, proposal = excess <= 1.0, larger(length * factor, _TINY)
    # A step that was cut short by an event or a stop says little about how long the next may be.
    paths.update(mask, {planned_row: where(accurate & (length < planned), larger(planned, proposal), proposal)})

    gains = {row: _mix(stages, _TABLEAU[-1], row) * length for row in stages[0]}
    beyond = gains[INTEGRAL] - left
    passed = beyond > TOLERANCE * paths.number(TICK)
    newton, chord = length - beyond / stages[-1][INTEGRAL], length * left / gains[INTEGRAL]
    paths.update(mask & accurate, {aim_row: where(passed, where((newton > 0.0) & (newton < length), newton, chord), 0)})

    kept = mask & accurate & ~passed
    time = where(kept, where(length < room, paths[TIME] + length, stop), paths[TIME])
    paths.update(kept, {row: paths[row] + gain for row, gain in gains.items()} | {left_row: -beyond})
    paths.update(kept, paths.extremes(new))
    paths.update(mask, paths.later(time))


def step(paths: Paths, stop: Lanes, go_on: GoOn) -> None:
    """Make an event where one is due, and take a Runge-Kutta step elsewhere."""
    left_row, drawn_row, _, _ = _own_rows(paths)
    values = paths.values(paths.state())
    paths.check((values, paths[TIME]), slack=_SLACK)
    moving = paths[TIME] < stop
    go_on(moving)
    due = moving & (paths[left_row] <= TOLERANCE * paths.number(TICK))
    with paths.code.when(due):
        draws = paths.draws()
        if paths.program.kinds:
            level = draws.uniform() * paths.intensity(values)
            paths.record(paths.fire(due & (paths[drawn_row] > 0.0), values, level, draws))
        paths.update(due, {left_row: draws.exponential() * paths.number(TICK), drawn_row: stop.filled(1.0)})
        paths.spend(due, draws)
    with paths.code.when(moving & ~due):
        _integrate(paths, moving & ~due, stop)


def look(paths: Paths, stop: Lanes) -> tuple[State, Changes]:
    """Every path is at the stop already."""
    return paths.state(), {}
