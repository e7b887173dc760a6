"""Ogata's thinning, which is exact where each variable follows dx/dt = drive - decay x.

Such a variable is monotone between events, so over a window of time the state stays in a known box. Candidates come
at the rate of a bound on the intensity over that box, and each is an event with the probability intensity / bound.
The windows change the cost, never the law. The integrals are unbiased: each stretch is sampled at one uniform time.
"""

import math

from qhawkes.numerics.simulation.engine import STATE, TIME
from qhawkes.numerics.simulation.lanes import Lanes, fma, larger, only, side_by_side, smaller, where
from qhawkes.numerics.simulation.process.code import direct
from qhawkes.numerics.simulation.process.code.direct import PAUSE, GoOn, wait_for
from qhawkes.numerics.simulation.process.code.functions import growth_and_change
from qhawkes.numerics.simulation.process.code.intervals import Bounds
from qhawkes.numerics.simulation.process.code.paths import Changes, Paths, State
from qhawkes.numerics.simulation.process.program import FIRST_WINDOW, LONGEST_WINDOW, TICK

_CANDIDATES_A_WINDOW = 6.0  # tuned: more widen the box, and fewer leave windows without a candidate
_FASTEST_SHRINKING = 1 / 8  # tuned: of a window, in one step
WINDOW = PAUSE + 1  # the method's row for the length of the next window


def _glide(paths: Paths, state: State, *lapses: Lanes) -> list[State]:
    """Return the state after each of some times without events."""
    slots = {glide.group: glide.slot for glide in paths.program.glides if glide.group is not None}
    calls = {
        (place, group): (lapse, paths.number(slot + 5), paths.number(slot + 6))
        for place, lapse in enumerate(lapses)
        for group, slot in slots.items()
    }
    results = side_by_side(lambda time, rate, most: growth_and_change(smaller(time, most), rate), list(calls.values()))
    factors, states = dict(zip(calls, results, strict=True)), [list(state) for _ in lapses]
    for place, (lapse, later) in enumerate(zip(lapses, states, strict=True)):
        for variable, slot, driven, group, *_ in paths.program.glides:
            x = state[variable]
            if group is None:
                later[variable] = fma(paths.number(slot), lapse, x)
                continue
            factor, change = factors[place, group]
            later[variable] = fma(x - paths.number(slot + 2), change, x) if driven else x * factor
    return states


def _bound(paths: Paths, state: State, window: Lanes) -> Lanes:
    """Return a bound on the total intensity over a window. The box comes from the tangent, with no exponential."""
    box = [(x, x) for x in state]
    for variable, slot, _, _, sense, _ in paths.program.glides:
        x = state[variable]
        velocity = fma(x, -paths.number(slot + 1), paths.number(slot))
        end = fma(velocity, smaller(window * paths.number(slot + 3), paths.number(slot + 4)), x)
        box[variable] = (smaller(x, end), larger(x, end)) if sense == 0 else (x, end) if sense > 0 else (end, x)
    # What is known in advance gives the same bound sooner, and each step must wait for it.
    sizes = {glide.variable: abs(state[glide.variable]) for glide in paths.program.glides if glide.fades}
    bounds = Bounds(paths.number, box, sizes)
    first, *others = (bounds(kind.intensity)[1] for kind in paths.program.kinds)
    # A bound that is infinite or undefined gives a candidate at once, which is refused, and then a shorter window.
    return larger(smaller(sum(others, first), math.inf), 0.0)


def draw_ahead(paths: Paths) -> None:
    """A step draws the time of its sample before its wait."""
    direct.draw_ahead(paths, skipped=1)


def step(paths: Paths, stop: Lanes, go_on: GoOn) -> None:
    """Move each path to its next candidate, or to the end of its window, if that comes before the stop."""
    state, draws, window_row = paths.state(), paths.draws(), paths.rows.own + WINDOW
    share, start, window = draws.uniform(), paths[TIME], paths[window_row]
    draws.skip(1)  # it was drawn ahead
    bound = _bound(paths, state, window)
    wait = wait_for(paths, bound, paths[paths.rows.own + PAUSE])
    moving = start + smaller(wait, window) < stop
    go_on(moving)

    lapse = where(moving, smaller(wait, window), 0.0)  # the others stay exactly as they are, with no further mask
    values, sample = map(paths.values, _glide(paths, state, lapse, lapse * share))
    # What is observed may be infinite in a state that lasts no time, and 0 times that is not 0.
    paths.update(None if paths.program.observed is None else moving, paths.integrals(sample, lapse))
    paths.update(moving, paths.later(start + lapse) | paths.extremes(list(values.state)))
    paths.update(None, {STATE + glide.variable: values.state[glide.variable] for glide in paths.program.glides})
    fired = paths.fire(moving, values, where(wait < window, draws.uniform() * bound, math.inf), draws)
    paths.spend(moving, draws)
    draw_ahead(paths)

    # Windows start short after an event and then double, so that the samples follow the relaxation.
    event = only(fired.choice, window.filled(1.0)) > 0.0  # a single path would branch on a comparison of words
    longest = where(event, paths.number(FIRST_WINDOW), smaller(window + window, paths.number(LONGEST_WINDOW)))
    wanted = larger(_CANDIDATES_A_WINDOW * paths.number(TICK) / bound, _FASTEST_SHRINKING * window)
    paths.update(moving, {window_row: smaller(wanted, longest)})

    # These two branch. They come last, so that LLVM can interleave all of the above.
    sampled = [(sample, fma(lapse, share, start))] if paths.program.averages else []
    paths.check((paths.values(state), start), *sampled, (values, start + lapse))
    paths.record(fired)


def look(paths: Paths, stop: Lanes) -> tuple[State, Changes]:
    """Follow the flow to the stop, which comes before the next candidate."""
    state, lapse = paths.state(), stop - paths[TIME]
    seen, sample = _glide(paths, state, lapse, lapse * paths.draws().uniform())
    paths.check((paths.values(state), paths[TIME]), (paths.values(seen), stop))
    return seen, paths.integrals(paths.values(sample), lapse)
