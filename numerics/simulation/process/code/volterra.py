"""Variables with a memory, by a fixed step h. Events come between the steps, as in `stepping`.

A step gathers each variable's input dy, from its flow and its noises. The kernel is replaced by its mean k_n over each
step, so the *resolved* value is the start plus the sum of k_n times the input of n steps before. The first mean is an
exact integral, and the later ones are sums of exponentials that decay exactly. So no rate is too fast for the step.
What varies within a step, in a singular kernel a good part of its square, is a *residual* with the right variance. It
is added to give the value at a point in time, and is not remembered.

A noise c sqrt(g) dW, which vanishes with a gap g, takes Abi Jaber and Attal's implicit step: it runs for the time h G,
where G is the resolved gap at the end of the step. That makes h G the time at which a Brownian motion first meets a
line, whose law is inverse Gaussian. So G > 0 with no clamp. The means k_n of a completely monotone kernel are
log-convex, and by Kaluza's theorem the next forecast of the gap is then a sum of the past G with no negative weight.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

from qhawkes.numerics.simulation.lanes import Lanes, fma, sqrt, where
from qhawkes.numerics.simulation.process.code import stepping
from qhawkes.numerics.simulation.process.code.direct import GoOn, look
from qhawkes.numerics.simulation.process.code.functions import Draws
from qhawkes.numerics.simulation.process.code.paths import AT_WALL, BAD_STEP, Paths, State
from qhawkes.numerics.simulation.process.evaluation import Evaluator
from qhawkes.numerics.simulation.process.program import ROOT_STEP, STEP, Clock, Volterra

__all__ = ["look", "step"]

Vector = dict[int, Lanes]  # by the index of a variable


class _Passage(NamedTuple):
    """The `gap` at the end of a step, the increment of each Brownian motion, and whether the edge was `near`."""

    gap: Lanes
    increments: list[Lanes]
    near: Lanes


def _normals(draws: Draws) -> Iterator[Lanes]:
    while True:
        yield from draws.normals()


def _total(vectors: Sequence[Mapping[int, Lanes]], factors: Sequence[Lanes]) -> Vector:
    total: Vector = {}
    for vector, factor in zip(vectors, factors, strict=True):
        for row, entry in vector.items():
            total[row] = fma(entry, factor, total[row]) if row in total else entry * factor
    return total


def _over(a: Lanes | float, b: Lanes) -> Lanes:
    return where(b > 0.0, a / b, 0.0)


def first_passage(mean: Lanes, pushes: Sequence[Lanes], root: Lanes, normals: list[Lanes], level: Lanes) -> _Passage:
    """Solve G = mean + sum of pushes[k] B_k(h G), where h is `root` squared.

    Along the pushes B(h G) = +-|n| sqrt(h G) for a normal n, and each sign gives one G. They are chosen between as by
    Michael, Schucany and Haas. Across the pushes, B is normal with the variance h G.
    """
    size = sqrt(reduce(add, (push * push for push in pushes)))
    inverse = _over(1.0, size)
    along = reduce(add, (push * normal for push, normal in zip(pushes, normals, strict=True))) * inverse
    half = 0.5 * size * root * abs(along)
    upper = half + sqrt(fma(half, half, mean))  # the larger root of G. The product of the two is the mean
    is_up = level * fma(upper, upper, mean) < mean
    chosen = where(is_up, upper, _over(mean, upper))
    turn, length = (where(is_up, abs(along), -abs(along)) - along) * inverse, chosen * root
    increments = [length * fma(push, turn, normal) for push, normal in zip(pushes, normals, strict=True)]
    return _Passage(chosen * chosen, increments, size * size * root * root > mean)


class _Step:
    """One step of some paths, from the state of `values`."""

    def __init__(self, paths: Paths, scheme: Volterra, values: Evaluator, time: Lanes, draws: Draws) -> None:
        self.paths, self.scheme, self.values, self.time, self.draws = paths, scheme, values, time, draws
        self.normals, self.length, self.one = _normals(draws), paths.number(STEP), time.filled(1.0)
        self.noises = [{row: values(node) for row, node in noise} for noise in scheme.noises]
        self.state, self.gains = list(values.state), {}  # The state becomes that at the end of the step.
        for variable, factors, slot in scheme.convolutions:
            self.state[variable] = paths.number(slot) + reduce(add, (values.state[place] for place in factors))
            self.gains[variable] = paths.number(slot + 1)
        self.inputs: Vector = {}
        self.near = time.filled(0.0)

    def feed(self, inputs: Vector) -> None:
        """Add to the step's input, which acts at once by the first mean of a kernel."""
        self.inputs = _total([self.inputs, inputs], [self.one, self.one])
        for row, entry in inputs.items():
            self.state[row] = fma(entry, self.gains.get(row, self.one), self.state[row])

    def across(self, clock: Clock, vector: Mapping[int, Lanes], gains: Mapping[int, Lanes]) -> Lanes:
        """Return the change of a gap, for some inputs and their gains."""
        rows = [(row, slot) for slot, row in enumerate(clock.rows, clock.slot + 2) if row in vector]
        terms = [self.paths.number(slot) * gains.get(row, self.one) * vector[row] for row, slot in rows]
        return reduce(add, terms) if terms else self.one.filled(0.0)

    def set_gap(self, clock: Clock, gap: Lanes) -> None:
        """Write the pivot from the gap. A sum of its inputs would lose a tiny gap, and its sign, to rounding."""
        others = self.across(clock, {row: self.state[row] for row in clock.rows[1:]}, {})
        constant, slope = self.paths.number(clock.slot + 1), self.paths.number(clock.slot + 2)
        self.state[clock.rows[0]] = (gap - (constant + others)) / slope

    def follow(self, clock: Clock) -> tuple[Lanes, list[Vector]]:
        """Take the implicit step of one gap. Return it, and the coefficients of the noises on its clock."""
        paths, slopes = self.paths, {row: self.values(node) for row, node in clock.slopes}
        forecast = paths.number(clock.slot + 1) + self.across(clock, dict(enumerate(self.state)), {})
        paths.fail(forecast < paths.number(clock.slot), AT_WALL, self.time, self.values.state)
        damping = 1.0 - self.length * self.across(clock, slopes, self.gains)
        paths.fail(damping <= 0.0, BAD_STEP, self.time, self.values.state)
        inverse = 1.0 / damping
        mean = where(forecast < 0.0, 0.0, forecast) * inverse  # Only rounding is left below 0.
        # A coefficient that is no multiple of the root is frozen, in such a way that it keeps its variance.
        noises = [
            {
                row: _over(self.values(node), sqrt(mean)) if is_whole else self.values(node)
                for row, node, is_whole in noise
            }
            for noise in clock.noises
        ]
        pushes = [self.across(clock, noise, self.gains) * inverse for noise in noises]
        normals = [next(self.normals) for _ in noises]
        passage = first_passage(mean, pushes, paths.number(ROOT_STEP), normals, self.draws.uniform())
        self.feed(_total([slopes, *noises], [self.length * passage.gap, *passage.increments]))
        self.set_gap(clock, passage.gap)
        self.near = where(passage.near, 1.0, self.near)
        return passage.gap, noises

    def shift(self, gains: Vector, noises: Sequence[Vector], increments: Sequence[Lanes]) -> None:
        """Add a residual to the variables that have one."""
        for row, entry in _total(noises, increments).items():
            self.state[row] = fma(entry, gains[row], self.state[row])

    def add_residuals(self, clocked: list[tuple[Lanes, list[Vector]]]) -> None:
        """Each column of the residuals acts as a further step, of length 1, with no flow and with gains of its own."""
        for column in self.scheme.residuals:
            gains = {row: self.paths.number(slot) for row, slot in column}
            noises = _restricted(self.noises, gains)
            self.shift(gains, noises, [next(self.normals) for _ in noises])
            for place, (clock, (gap, whole)) in enumerate(zip(self.scheme.clocks, clocked, strict=True)):
                if noises := _restricted(whole, gains):
                    pushes, normals = (
                        [self.across(clock, n, gains) for n in noises],
                        [next(self.normals) for _ in noises],
                    )
                    passage = first_passage(gap, pushes, self.one, normals, self.draws.uniform())
                    self.shift(gains, noises, passage.increments)
                    self.set_gap(clock, passage.gap)
                    clocked[place] = passage.gap, whole

    def taken(self) -> State:
        """Return the state after the step."""
        paths, scheme = self.paths, self.scheme
        flow = {row: self.values(node) for row, node in scheme.flow}
        increments = [next(self.normals) * paths.number(ROOT_STEP) for _ in self.noises]
        self.feed(_total([flow, *self.noises], [self.length, *increments]))
        self.add_residuals([self.follow(clock) for clock in scheme.clocks])
        # Heun's correction of the flow. It would not keep the sign of a gap, whose variables go without.
        later = stepping.values_at_walls(paths, list(self.state))
        changes = {row: later(node) - flow[row] for row, node in scheme.flow if row in scheme.corrected}
        self.feed(_total([changes], [0.5 * self.length]))
        for variable, factors, first in scheme.convolutions:
            for slot, place in zip(range(first + 2, first + 2 + 2 * len(factors), 2), factors, strict=True):
                self.state[place] = self.state[place] * paths.number(slot)
                if variable in self.inputs:
                    self.state[place] = fma(self.inputs[variable], paths.number(slot + 1), self.state[place])
        return self.state


def _restricted(noises: Sequence[Vector], rows: Mapping[int, Lanes]) -> list[Vector]:
    return [own for noise in noises if (own := {row: entry for row, entry in noise.items() if row in rows})]


def _kick(paths: Paths, before: State, time: Lanes, draws: Draws) -> stepping.Kick:
    assert paths.program.volterra is not None
    taking = _Step(paths, paths.program.volterra, stepping.values_at_walls(paths, before), time, draws)
    moved = {index: new for index, new in enumerate(taking.taken()) if new is not before[index]}
    return stepping.Kick(moved, taking.near)


def step(paths: Paths, stop: Lanes, go_on: GoOn) -> None:
    """Make the next event of each path, or else take a step."""
    stepping.step(paths, stop, go_on, _kick)
