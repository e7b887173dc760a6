"""Importance sampling of the marks that are too rare for a walker to draw.

Splitting cannot help where one huge jump makes the tail. So each stretch is parted by whether it holds a rare mark: one
beyond a threshold, on either side of its law. A walker that draws one is dropped. Its place is taken by scouts: copies
of walkers, made at a uniform time in the stretch, that jump by a rare mark from a far heavier law and are weighed by
the likelihood ratio. From then on they are ordinary paths. The sum of both parts is the law of the process, whatever
the thresholds. Where a whole kind of event is rare, all its marks are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import special

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.simulation.process.evaluation import NUMPY, Evaluator
from qhawkes.numerics.simulation.process.expressions import Translator, as_float
from qhawkes.numerics.simulation.process.program import Node, Sparse
from qhawkes.numerics.simulation.splitting.tuning import SAMPLING
from qhawkes.theory.marks import MARK, SIGNS, Mark
from qhawkes.theory.process import Event, JumpProcess

_SIDES = (1, -1)
_UNIFORM_DEPTH = math.log(1e12)  # doubles resolve the ends of an interval to 1e-16 of it, and a margin is left


@dataclass(frozen=True, eq=False)
class MarkQuantiles:
    """The law of a mark. The `parameters` of a listed one are two rows: its rising values, and their chances."""

    law: str
    parameters: Array

    @classmethod
    def of(cls, mark: Mark) -> MarkQuantiles:
        """Return the law in floats."""
        pairs = sorted(zip(map(as_float, mark.values), map(as_float, mark.probabilities), strict=True))
        if mark.law == "poisson":  # listed as far as their chances matter
            mean = as_float(mark.parameters[0])
            counts = np.arange(max(0, math.floor(mean - 15 * mean**0.5)), mean + 15 * mean**0.5 + 60)
            pairs = list(zip(counts, np.exp(counts * math.log(mean) - mean - special.gammaln(counts + 1)), strict=True))
        return cls(mark.law, np.transpose(pairs) if pairs else np.array([as_float(each) for each in mark.parameters]))

    def level(self, chance: Array, side: int) -> Array:
        """Return the innermost mark that is passed, upwards (1) or downwards (-1), with at most this chance."""
        match self.law, tuple(self.parameters):
            case "normal", _:
                return -side * special.ndtri(chance)
            case "lognormal", (mu, sigma):
                return np.exp(mu - side * sigma * special.ndtri(chance))
            case "exponential", _:
                return -np.log(chance) if side > 0 else -np.log1p(-chance)
            case "student", (nu,):
                return side * np.sqrt(nu * np.maximum(1 / special.betaincinv(nu / 2, 0.5, 2 * chance) - 1, 0))
            case "uniform", (low, high):
                inside = np.nextafter(low, high), np.nextafter(high, low)
                return np.clip((high if side > 0 else low) - side * chance * (high - low), *inside)
            case "geometric", (p,):
                counts = (np.log(chance) if side > 0 else np.log1p(-chance)) / math.log1p(-p)
                return np.ceil(counts) if side > 0 else np.floor(counts) + 1
        values, probabilities = self.parameters[:, ::-side]
        return values[np.searchsorted(np.cumsum(probabilities), chance, side="right")]


@dataclass(frozen=True)
class RareKind:
    """A kind of event. The rows `row` and `row + 1` hold the highest and the lowest of its thresholds and its marks."""

    rate: Node
    jump: Sparse
    marks: MarkQuantiles
    row: int


@dataclass(frozen=True, eq=False)
class RareEvents:
    """The kinds of event that have rare marks, with the numbers of their expressions."""

    kinds: tuple[RareKind, ...]
    numbers: Array

    @property
    def rows(self) -> slice:
        """The rows of the state that follow the extreme marks."""
        return slice(self.kinds[0].row, None)

    @property
    def most_depth(self) -> float:
        """The depth to which the marks can be drawn."""
        return _UNIFORM_DEPTH if any(kind.marks.law == "uniform" for kind in self.kinds) else math.inf

    def _values(self, states: Array, marks: Array | None = None) -> Evaluator:
        return Evaluator(NUMPY, self.numbers.__getitem__, list(states), marks)

    def set_thresholds(self, states: Array, weights: Array, length: float) -> Array:
        """Write into the states the marks beyond which they are dropped. Return the chances of these, by kind."""
        values, chances = self._values(states), np.empty((len(self.kinds), states.shape[1]))
        for kind, chance in zip(self.kinds, chances, strict=True):
            # A low rate may rise within the stretch, so none counts as lower than the mean. The chances are powers of
            # two, so that there are few quantiles to compute.
            rates = values(kind.rate) * np.ones_like(weights)
            halvings = np.maximum(np.frexp(np.maximum(rates, rates @ weights) * length / SAMPLING.rare)[1], 1)
            ladder = 0.5 ** np.arange(1, halvings.max() + 1)
            chance[:] = ladder[halvings - 1]
            for row, side in enumerate(_SIDES, kind.row):
                states[row] = kind.marks.level(ladder, side)[halvings - 1]
        return chances

    def scouts(
        self,
        states: Array,
        weights: Array,
        chances: Array,
        count: int,
        length: float,
        depth: float,
        random: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Return the states and the weights of `count` scouts. Walkers that were dropped must have the weight 0."""
        choice = 0.5 * (weights / weights.sum() + 1 / len(weights))  # common and rare states both have a part to play
        parents = np.searchsorted(np.cumsum(choice)[:-1], random.random(count))
        channels = random.integers(2 * len(self.kinds), size=count)
        born = states[:, parents]
        # The chance of being passed by a mark is drawn with a uniform logarithm, over this range.
        span = depth + SAMPLING.beyond_depth
        passed = chances[channels // 2, parents] * np.exp(-span * random.random(count))
        shares = (weights / choice)[parents] * passed * (span * length * 2 * len(self.kinds) / count)
        # Russian roulette, so that no work goes into states far beyond the deepest level.
        least, lots = math.exp(-depth) / (10 * len(weights)), random.random(count)
        for place, kind in enumerate(self.kinds):
            for channel, side in enumerate(_SIDES, 2 * place):
                own = np.flatnonzero(channels == channel)
                marks = kind.marks.level(passed[own], side)
                is_rare = side * marks > side * born[kind.row + channel % 2, own]  # not so on an atom at the threshold
                share = shares[own] * is_rare * np.maximum(self._values(born[:, own])(kind.rate), 0)
                lives = share > least * lots[own]
                shares[own] = lives * np.maximum(share, least)
                self._jump(kind, born, own[lives], marks[lives])
        return born, shares

    def _jump(self, kind: RareKind, states: Array, columns: NDArray[np.intp], marks: Array) -> None:
        values = self._values(states[:, columns], marks)
        for row, jump in kind.jump:
            states[row, columns] += values(jump)


def _has_rare_marks(event: Event, expected: float) -> bool:
    """Whether a stretch with so many events leaves out some of the marks."""
    return not event.mark.values or 0 < expected * min(map(as_float, event.mark.probabilities)) < SAMPLING.rare


def with_rare_events(
    process: JumpProcess, start: tuple[sp.Expr, ...], stretch: float
) -> tuple[JumpProcess, tuple[sp.Expr, ...], RareEvents | None]:
    """Return a process that also follows the extreme marks of each kind with rare ones, its start, and the kinds."""
    translator, at_start = Translator(process.state), dict(zip(process.state, start, strict=True))
    kinds = []
    for place, event in enumerate(process.events):
        if not any(jump.has(MARK) for jump in event.jump):
            event = replace(event, mark=SIGNS)  # as it has no effect, any law will do that has two sides
        if not _has_rare_marks(event, stretch * as_float((process.clock * event.intensity).xreplace(at_start))):
            continue
        rate, jump = translator.formula(process.clock * event.intensity), translator.vector(event.jump)
        kinds.append(RareKind(rate, jump, MarkQuantiles.of(event.mark), len(process.state)))
        high, low = sp.Dummy("highest", real=True), sp.Dummy("lowest", real=True)
        process = process.with_constants([high, low])
        own = process.events[place].jump[:-2]
        followed = replace(event, jump=(*own, sp.Max(MARK - high, 0), sp.Min(MARK - low, 0)))
        process = replace(process, events=(*process.events[:place], followed, *process.events[place + 1 :]))
    rare = RareEvents(tuple(kinds), np.array(translator.numbers)) if kinds else None
    return process, (*start, *[sp.S.Zero] * (2 * len(kinds))), rare
