"""Diffusions and jump-diffusions, by splitting with a fixed step h.

The flow and the noise act at once, in the middle of each step. In between, the state changes only at events, which
the direct method makes. That is Strang's splitting, of weak order 2. The continuous part is split again: half a step
of the drift by Heun's method, each Brownian motion in turn by Platen's scheme, and the other half of the drift. The
order of the Brownian motions is reversed at every other step. "euler" takes one Euler step for each part instead.

Nothing is clamped. Near a wall, a normal increment could carry the path out, and a law of two points takes its place.
Near a barrier, which is a pole of the drift, the step is divided into parts that shrink with the distance.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import and_, or_
from types import SimpleNamespace
from typing import NamedTuple

from qhawkes.numerics.simulation.engine import STATE, TIME
from qhawkes.numerics.simulation.lanes import Lanes, Variable, anywhere, fma, larger, sqrt, where
from qhawkes.numerics.simulation.process.code.direct import GoOn, look, take_event, wait_for
from qhawkes.numerics.simulation.process.code.functions import ARITHMETIC, Draws
from qhawkes.numerics.simulation.process.code.paths import AT_BARRIER, BAD_STEP, Paths, State
from qhawkes.numerics.simulation.process.evaluation import Evaluator
from qhawkes.numerics.simulation.process.program import ORIGIN, ROOT_STEP, STEP, NoiseSource

__all__ = ["look", "step"]

# A path is near a wall within this many deviations of one step's noise. From further out, a step lands outside only if
# its normal number is beyond 5 (derived for a square root, where Platen's step is a square less h / 4).
_NEAR = {"splitting": 3.0, "euler": 5.0}
# Derived: where the noise vanishes as a square root, a step has the skewness 3/2 times its deviation over the gap.
_SKEW = 1.5
_ROOT_ROUNDING = 1e-13  # tuned: on a wall, what should be zero under a root may be rounded this far below it
# Derived: in one part of a step, the gap to a barrier is 8 deviations of the noise or more. Chosen: the drift changes
# it by 1/16 at most.
_PARTS_BY_NOISE, _PARTS_BY_DRIFT = 64.0, 16.0
_SHORTEST_NOISY = 1e-12  # chosen: as a share of the step. The gap is then 1e-5 of the deviation of a whole step
_FELLER_SLACK = 1e-3  # chosen: room for the smooth part of the drift, beside a pole that is only just strong enough
_MOST_PARTS = 2.0**22  # tuned: of one step. It is far more than a path needs to reach the shortest and to return

# The method's rows: the steps taken, their parity, whether this one met a wall, and a normal number for each source.
_DONE, _ODD, _WAS_NEAR, _SPARES = range(4)

_AT_WALLS = SimpleNamespace(
    **vars(ARITHMETIC) | {"sqrt": lambda x: sqrt(where(x > -_ROOT_ROUNDING, larger(x, 0.0), x))}
)


class Kick(NamedTuple):
    """The variables that a step `moved`, 1 where it came `near` a wall, and where it ended `outside` of each."""

    moved: dict[int, Lanes]
    near: Lanes
    outside: Sequence[Lanes] = ()


Kicker = Callable[[Paths, State, Lanes, Draws], Kick]


def values_at_walls(paths: Paths, state: State) -> Evaluator:
    """Return the evaluator of a state, whose roots allow for rounding if there is a wall."""
    walled = any(source.walls for source in paths.program.sources)
    return Evaluator(_AT_WALLS if walled else ARITHMETIC, paths.number, state)


def _shifted(state: State, direction: dict[int, Lanes], length: Lanes) -> State:
    return [fma(direction[index], length, x) if index in direction else x for index, x in enumerate(state)]


def _drift(paths: Paths, state: State, length: Lanes) -> State:
    """Heun's step is the mean of the state and of two Euler steps, so it stays in a convex domain if they do."""
    values = values_at_walls(paths, state)
    slopes = {index: values(flow) for index, flow in paths.program.flow}
    guess = _shifted(state, slopes, length)
    if paths.program.method == "euler":
        return guess
    values = values_at_walls(paths, guess)
    return _shifted(state, {index: slopes[index] + values(flow) for index, flow in paths.program.flow}, 0.5 * length)


def _normal_step(paths: Paths, source: NoiseSource, values: Evaluator, normal: Lanes, root: Lanes) -> State:
    """Follow dx = sigma(x) dW for one step. Platen's scheme gets the derivatives of sigma from x +- sigma sqrt(h)."""
    state = list(values.state)
    sigma = {index: values(coefficient) for index, coefficient in source.coefficients}
    if source.additive or paths.program.method == "euler":
        return _shifted(state, sigma, normal * root)
    above, below = (values_at_walls(paths, _shifted(state, sigma, length)) for length in (root, -root))
    linear, quadratic = 0.25 * root * normal, 0.25 * root * fma(normal, normal, -1.0)
    for index, coefficient in source.coefficients:
        up, down = above(coefficient), below(coefficient)
        state[index] = fma(fma(sigma[index], 2.0, up + down), linear, fma(up - down, quadratic, state[index]))
    return state


def _wall_step(paths: Paths, source: NoiseSource, values: Evaluator, level: Lanes, root: Lanes) -> State:
    """Move along sigma by one of two amounts, whose mean is 0, whose variance is h, and whose skewness is the true one.

    In units of sqrt(h) these are `away` from the nearest wall, and 1 / away towards it, with away - 1 / away equal to
    the skewness. Then 1 / away is under 2/3 of the distance to the wall, so the path stays inside.
    """
    nearness = level.filled(0.0)
    for wall in source.walls:
        own = values(wall.crossing) * root / larger(values(wall.gap), 0.0)  # positive if dW > 0 leads away
        nearness = where(abs(own) > abs(nearness), own, nearness)
    skewness = _SKEW * abs(nearness)
    away = 0.5 * (skewness + sqrt(fma(skewness, skewness, 4.0)))
    move = where(level * fma(away, away, 1.0) < 1.0, away, -1.0 / away) * where(nearness < 0.0, -root, root)
    return _shifted(list(values.state), {index: values(node) for index, node in source.coefficients}, move)


def _outside(paths: Paths, source: NoiseSource, state: State) -> Lanes:
    values = values_at_walls(paths, state)
    return ~reduce(and_, (values(wall.gap) >= paths.number(wall.floor) for wall in source.walls))


def _shake(
    paths: Paths, source: NoiseSource, state: list[Variable], root: Lanes, normal: Lanes, level: Lanes | None
) -> None:
    """Apply one Brownian motion to the state, for the time `root` squared."""
    values = values_at_walls(paths, [x.get() for x in state])
    new = _normal_step(paths, source, values, normal, root)
    for index, _ in source.coefficients:
        state[index].set(new[index])
    if level is None:
        return
    near, reach = _outside(paths, source, new), _NEAR[paths.program.method] * root
    for wall in source.walls:
        near |= abs(values(wall.crossing)) * reach > larger(values(wall.gap), 0.0)
    with paths.code.when(near):
        bounded = _wall_step(paths, source, values, level, root)
        for index, _ in source.coefficients:
            state[index].set(where(near, bounded[index], new[index]))
        paths.update(near, {paths.rows.own + _WAS_NEAR: normal.filled(1.0)})


def _noise(paths: Paths, start: State, root: Lanes, normals: list[Lanes], odd: Lanes, draws: Draws) -> State:
    """Apply every Brownian motion, each with its normal number. At an `odd` step their order is reversed."""
    state, sources = [Variable(x) for x in start], paths.program.sources
    turns = [(s, n, draws.uniform() if s.walls else None) for s, n in zip(sources, normals, strict=True)]
    for source, normal, level in turns[:-1]:
        with paths.code.when(~odd):
            _shake(paths, source, state, root, normal, level)
    for source, normal, level in turns[-1:]:
        _shake(paths, source, state, root, normal, level)
    for source, normal, level in reversed(turns[:-1]):
        with paths.code.when(odd):
            _shake(paths, source, state, root, normal, level)
    return [x.get() for x in state]


def _paired_normals(paths: Paths, draws: Draws) -> tuple[list[Lanes], Lanes]:
    """Return a step's normal numbers, and whether it is odd. An even step draws them for the next one too."""
    sources, code = paths.program.sources, paths.code
    odd_row, near_row, spare_rows = (paths.rows.own + row for row in (_ODD, _WAS_NEAR, _SPARES))
    odd = anywhere(paths[odd_row] > 0.0)
    paths[odd_row], paths[near_row] = 1.0 - paths[odd_row], 0.0
    normals = [Variable(paths[spare_rows + place]) for place in range(len(sources))]
    words = [Variable(word) for word in draws.words]
    with code.when(~odd):
        for place, variable in enumerate(normals):
            first, paths[spare_rows + place] = draws.normals()
            variable.set(first)
        for variable, word in zip(words, draws.words, strict=True):
            variable.set(word)
    draws.words = tuple(variable.get() for variable in words)
    return [variable.get() for variable in normals], odd


def _move(
    paths: Paths, state: State, length: Lanes, root: Lanes, normals: list[Lanes], odd: Lanes, draws: Draws
) -> State:
    """Apply the flow for the time `length`, and the noise for `root` squared."""
    if paths.program.method == "euler":
        return _noise(paths, _drift(paths, state, length), root, normals, odd, draws)
    half = 0.5 * length
    return _drift(paths, _noise(paths, _drift(paths, state, half), root, normals, odd, draws), half)


def _next_part(paths: Paths, state: State, left: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the part of the time `left` that barriers allow, the root of its noisy time, and where one is met.

    Near a barrier the gap g is a Bessel process. It never reaches 0 if 2 g drift >= variance (Feller's test), yet it
    may come nearer than a double can tell. So there the shortest parts have no noise, and the drift leads the path
    out. If the test fails, the true process meets the pole.
    """
    values, fastest = values_at_walls(paths, state), 1 / (_SHORTEST_NOISY * paths.number(STEP))
    rates, reached = [], []
    for gap, drift, variance in (map(values, barrier) for barrier in paths.program.barriers):
        push, spread = drift / gap, variance / (gap * gap)
        rates.append(larger(_PARTS_BY_NOISE * spread, _PARTS_BY_DRIFT * abs(push)))
        reached.append((rates[-1] > fastest) & ~(2.0 * push >= (1 - _FELLER_SLACK) * spread))
    rate = reduce(larger, rates)
    length = where(rate * left > 1.0, 1.0 / rate, left)
    return length, where(rate > fastest, 0.0, sqrt(length)), reduce(or_, reached)


def _move_in_parts(paths: Paths, start: State, normals: list[Lanes], odd: Lanes, draws: Draws) -> tuple[State, Lanes]:
    """Return the state after a step in a model with barriers, and where it failed.

    The length of each part is set before its noise is drawn, so no outcome is favoured. Far off, one part is the step.
    """
    length, root, reached = _next_part(paths, start, paths.number(STEP))
    state = [Variable(x) for x in _move(paths, start, length, root, normals, odd, draws)]
    left, failed, reverse = Variable(paths.number(STEP) - length), Variable(reached), Variable(~odd)
    words, parts = [Variable(word) for word in draws.words], Variable(length.filled(1.0))
    with paths.code.loop() as go_on:
        moving = (left.get() > 0.0) & ~failed.get()
        go_on(moving)
        here, fresh = [x.get() for x in state], Draws(tuple(word.get() for word in words))
        length, root, reached = _next_part(paths, here, left.get())
        moved = _move(paths, here, length, root, [fresh.normals()[0] for _ in normals], reverse.get(), fresh)
        for variable, new in zip((*state, *words, left), (*moved, *fresh.words, left.get() - length), strict=True):
            variable.set(where(moving, new, variable.get()))
        parts.set(parts.get() + 1.0)
        failed.set(failed.get() | (moving & (reached | (parts.get() > _MOST_PARTS))))
        reverse.set(~reverse.get())
    draws.words = tuple(word.get() for word in words)
    return [x.get() for x in state], failed.get()


def _kick(paths: Paths, before: State, time: Lanes, draws: Draws) -> Kick:
    """Apply a whole step of the flow and the noise."""
    program = paths.program
    normals, odd = _paired_normals(paths, draws)
    if program.barriers:
        state, at_barrier = _move_in_parts(paths, before, normals, odd, draws)
        paths.fail(at_barrier, AT_BARRIER, time, before)
    else:
        state = _move(paths, before, paths.number(STEP), paths.number(ROOT_STEP), normals, odd, draws)
    outside = [_outside(paths, source, state) for source in program.sources if source.walls]
    return Kick({index: state[index] for index in program.continuous}, paths[paths.rows.own + _WAS_NEAR], outside)


def _take(kick: Kicker, paths: Paths, values: Evaluator, time: Lanes, draws: Draws) -> None:
    """Wait until `time`, the middle of a step, then make a kick. It fails if it leaves the model's domain."""
    before = list(values.state)
    paths.update(None, paths.integrals(values, time - paths[TIME]))
    moved, near, outside = kick(paths, before, time, draws)
    state = [moved.get(index, x) for index, x in enumerate(before)]
    paths[paths.rows.extra.wall_steps] += near
    crossed = (values(pole) * paths.values(state)(pole) < 0.0 for pole in paths.program.poles)
    paths.fail(reduce(or_, [~paths.finite(paths.values(state)), *outside, *crossed]), BAD_STEP, time, before)
    paths.update(None, {STATE + index: x for index, x in moved.items()} | paths.extremes(state))
    paths[TIME] = larger(paths[TIME], time)  # a spare lane stays at infinity
    paths[paths.rows.own + _DONE] += 1.0
    paths.spend(None, draws)


def step(paths: Paths, stop: Lanes, go_on: GoOn, kick: Kicker = _kick) -> None:
    """Make the next event of each path. Once none has one before the middle of the step, all take that step."""
    values, draws = paths.values(paths.state()), paths.draws()
    middle = fma(paths[paths.rows.own + _DONE] + 0.5, paths.number(STEP), paths.number(ORIGIN))
    if not paths.program.kinds:
        go_on(middle < stop)
        _take(kick, paths, values, middle, draws)
        return
    paths.check((values, paths[TIME]))
    wait = wait_for(paths, paths.intensity(values), draws.exponential())
    arrival, after_wait = paths[TIME] + wait, Draws(draws.words)
    moving = (arrival < middle) & (arrival < stop)
    go_on(moving | (middle < stop))
    with paths.code.when(moving):
        take_event(paths, moving, values, wait, draws)
    with paths.code.when(~anywhere(moving)):
        # The wait that was too long is spent, as the rates are about to change.
        _take(kick, paths, paths.values(values.state), middle, after_wait)
