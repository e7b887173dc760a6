"""Ogata's thinning, which is exact where each variable follows dx/dt = drive - decay x.

Such a variable is monotone between events, so over a window of time the state stays in a known box. Candidates come
at the rate of a bound on the intensity over that box, and each is an event with the probability intensity / bound.
The windows change the cost, never the law. The integrals are unbiased: each stretch is sampled at one uniform time.
"""

import math

from qhawkes.numerics.simulation.engine import STATE, TIME
from qhawkes.numerics.simulation.process.code.direct import GoOn, draw_wait
from qhawkes.numerics.simulation.process.code.functions import EXPONENT_RANGE, exp_and_change
from qhawkes.numerics.simulation.process.code.intervals import Bounds
from qhawkes.numerics.simulation.process.code.lanes import Lanes, fma, larger, side_by_side, smaller, where
from qhawkes.numerics.simulation.process.code.paths import Changes, Paths, State
from qhawkes.numerics.simulation.process.program import FIRST_WINDOW, LONGEST_WINDOW, TICK

_CANDIDATES_A_WINDOW = 6.0  # tuned: more widen the box, and fewer leave windows without a candidate
_FASTEST_SHRINKING = 1 / 8  # tuned: of a window, in one step


def _glide(paths: Paths, state: State, *lapses: Lanes) -> list[State]:
    """Return the state after each of some times without events."""
    decays = {glide.group: paths.number(glide.slot + 1) for glide in paths.program.glides if glide.group is not None}
    exponents = {
        (place, group): lapse * -decay for place, lapse in enumerate(lapses) for group, decay in decays.items()
    }
    results = side_by_side(lambda x: exp_and_change(larger(x, -EXPONENT_RANGE)), list(exponents.values()))
    factors, states = dict(zip(exponents, results, strict=True)), [list(state) for _ in lapses]
    for place, (lapse, later) in enumerate(zip(lapses, states, strict=True)):
        for variable, slot, driven, group in paths.program.glides:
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
    for variable, slot, _, _ in paths.program.glides:
        x = state[variable]
        velocity = fma(x, -paths.number(slot + 1), paths.number(slot))
        end = fma(velocity, smaller(window * paths.number(slot + 3), paths.number(slot + 4)), x)
        box[variable] = smaller(x, end), larger(x, end)
    bounds = Bounds(paths.number, box)
    first, *others = (bounds(kind.intensity)[1] for kind in paths.program.kinds)
    # A bound that is infinite or undefined gives a candidate at once, which is refused, and then a shorter window.
    return larger(smaller(sum(others, first), math.inf), 0.0)


def step(paths: Paths, stop: Lanes, go_on: GoOn) -> None:
    """Move each path to its next candidate, or to the end of its window, if that comes before the stop."""
    state, draws, window_row = paths.state(), paths.draws(), paths.rows.own
    paths.check(paths.values(state))
    share, window = draws.uniform(), paths[window_row]
    bound = _bound(paths, state, window)
    wait = draw_wait(paths, bound, draws)
    lapse = smaller(wait, window)
    start, time = paths[TIME], paths[TIME] + lapse
    moving = time < stop
    go_on(moving)

    sample, values = map(paths.values, _glide(paths, state, lapse * share, lapse))
    paths.require_sound(sample, fma(lapse, share, start), moving)
    paths.require_sound(values, time, moving)
    glided = {STATE + glide.variable: values.state[glide.variable] for glide in paths.program.glides}
    paths.update(moving, paths.integrals(sample, lapse) | paths.later(time) | glided)
    if paths.program.price is not None:
        paths.update(moving, paths.extremes(list(values.state)))
    event = paths.fire(moving, values, where(wait < window, draws.uniform() * bound, math.inf), draws)
    paths.spend(moving, draws)

    # Windows start short after an event and then double, so that the samples follow the relaxation.
    longest = where(event, paths.number(FIRST_WINDOW), smaller(window + window, paths.number(LONGEST_WINDOW)))
    wanted = larger(_CANDIDATES_A_WINDOW * paths.number(TICK) / bound, _FASTEST_SHRINKING * window)
    paths.update(moving, {window_row: smaller(wanted, longest)})


def look(paths: Paths, stop: Lanes) -> tuple[State, Changes]:
    """Follow the flow to the stop, which comes before the next candidate."""
    state, lapse = paths.state(), stop - paths[TIME]
    sample, seen = _glide(paths, state, lapse * paths.draws().uniform(), lapse)
    paths.require_sound(paths.values(seen), stop)
    return seen, paths.integrals(paths.values(sample), lapse)
