"""Events at fixed intervals, beside any method. The method stops at each instant, and starts afresh after the event.

A kind with the interval h comes at the times k h. A path holds the last k, so no rounding adds up. Kinds that meet at
an instant come in their order, and each sees the state that the one before it left.
"""

import math
from collections.abc import Callable
from functools import reduce
from types import ModuleType

from qhawkes.numerics.common.steps import SAME_TIME
from qhawkes.numerics.simulation.engine import STATE, TIME
from qhawkes.numerics.simulation.lanes import Lanes, Variable, fma, larger, smaller, where
from qhawkes.numerics.simulation.process.code.paths import Paths

_LOOKED_AT = 2  # the most random numbers that a method reads for a step that it does not take


def _is_reached(instant: Lanes, time: Lanes) -> Lanes:
    return instant <= fma(abs(time), SAME_TIME, time)


def _instants(paths: Paths) -> list[Lanes]:
    """Return the next time of each kind in the schedule. With the interval in two parts, it is correctly rounded."""
    counts = (paths[row] + 1.0 for row in paths.rows.instants)
    slots = (entry.slot for entry in paths.program.schedule)
    return [fma(k, paths.number(slot), k * paths.number(slot + 1)) for k, slot in zip(counts, slots, strict=True)]


def _fire(paths: Paths, method: ModuleType, instants: list[Lanes], time: Lanes) -> None:
    """Bring the paths to `time`, which is before the method's next event, and make the first event that is due."""
    real, draws = paths[TIME] < math.inf, paths.draws()
    state, integrals = method.look(paths, time)
    paths.update(real, integrals | {STATE + glide.variable: state[glide.variable] for glide in paths.program.glides})
    paths.update(real, paths.later(larger(time, paths[TIME])) | paths.extremes(state))
    rates, unmade = [time.filled(0.0)] * len(paths.program.kinds), time.filled(1.0)
    for entry, row, instant in zip(paths.program.schedule, paths.rows.instants, instants, strict=True):
        rates[entry.kind] = chosen = where(_is_reached(instant, time), unmade, 0.0)
        paths[row], unmade = paths[row] + chosen, unmade - chosen
    if paths.program.method != "chain":
        draws.skip(_LOOKED_AT)  # The wait that was too long is spent, as the rates are about to change.
    fired = paths.fire(real, paths.values(state), time.filled(0.5), draws, rates)
    paths.spend(real, draws)
    if hasattr(method, "draw_ahead") and paths.program.method != "chain":
        method.draw_ahead(paths)
    paths.check((paths.values(paths.state()), time))
    paths.record(fired)


def follow(
    paths: Paths, method: ModuleType, stop: Lanes, steps: Variable, budget: Lanes, move: Callable[[Lanes], None]
) -> None:
    """Move the paths to a stop, with the events at the stop itself. `move` takes the method's steps up to a time."""
    with paths.code.loop() as go_on:
        instants = _instants(paths)
        first = reduce(smaller, instants)
        time = smaller(first, stop)
        if paths.program.method != "chain":
            move(time)
        go_on(steps.get() < budget)
        go_on(_is_reached(first, stop))
        _fire(paths, method, instants, time)
        steps.set(steps.get() + 1)
