"""One weighted ensemble, moved through some cycles under fixed settings. It is the task that a worker gets."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.simulation.process.stretches import Arrival, Stretches
from qhawkes.numerics.simulation.result import ExplosionError
from qhawkes.numerics.simulation.splitting.rare_events import RareEvents
from qhawkes.numerics.simulation.splitting.resampling import (
    POWERS,
    is_lower,
    ranks_of,
    record,
    resample,
    strata_for,
    stratify,
)
from qhawkes.numerics.simulation.splitting.subject import Subject
from qhawkes.numerics.simulation.splitting.tuning import BUDGET, SAMPLING

LANES = 16  # the number of walkers is a multiple of this, as each engine's lanes divide it
# Measured: the cost of a step or an event, by the engine's method, and whether time without events costs too.
_COSTS = {"splitting": (1, True), "direct": (1, False), "thinning": (3, False), "time change": (10, True)}
_COSTS["chain"] = _COSTS["direct"]
_WALKERS_A_SCOUT = 2
_SCOUTED = 0.25  # the chance that a stretch has scouts, which then stand for those of the others too
_CYCLES_A_LOOK = 4  # at the drivers, which are recorded only to see that they are steady


class Sample(NamedTuple):
    """Weighted states, one a column, and the value of the quantity in each."""

    states: Array
    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Walkers, whose weights add up to 1, and their own random numbers. A coarse one takes the longer time step."""

    sample: Sample
    random: np.random.Generator
    is_coarse: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """How ensembles are moved and resampled. None of it but the `step` can change the mean of a weight.

    The quantity is `sign` times what is observed or, with the sign 0, its absolute value. `levels` and `centres` are
    those of `stratify`, and `middle` is the median of the quantity. Values are recorded if there are `edges`.
    """

    sign: int
    bulk: float
    stretch: float
    step: float
    walkers: int
    depth: float
    levels: Array
    centres: Array
    middle: float
    edges: Array | None = None

    def steps(self, length: float) -> int:
        """Return the number of short steps in a time. Long ones come in pairs, as the scheme alternates."""
        pair = 2 * SAMPLING.step_ratio
        return pair * max(1, math.ceil(length / self.step / pair - 1e-9))

    def bar_parts(self, subject: Subject) -> list[float]:
        """Return the length of each stretch in a bar. With two or more, a return can be split on its way."""
        if (bar := subject.bar) is None:
            return []
        parts = min(math.ceil(max(2, self.depth / 2, bar / self.stretch)), SAMPLING.most_bar_parts)
        if subject.interval is None:
            return [bar / parts] * parts
        steps = np.diff(np.rint(np.linspace(0, bar / subject.interval, parts + 1)))
        return list(steps[steps > 0] * subject.interval)


class TaskResult(NamedTuple):
    """An ensemble after its cycles, the histograms of the quantity and of the drivers, and the work done.

    `moved` is the mean change of a walker's rank in one stretch, and `apart` the mean difference between two walkers.
    `strata` is the number that are occupied.
    """

    ensemble: Ensemble
    sums: Array
    of_drivers: Array
    work: float
    moved: float
    apart: float
    strata: int


def run_cycles(subject: Subject, settings: Settings, ensemble: Ensemble, cycles: int) -> TaskResult:
    """Move a copy of an ensemble. A cycle is one stretch, followed by a bar if the quantity is a return."""
    with np.errstate(all="ignore"):
        return _Run(subject, settings, ensemble).through(cycles)


class _Run:
    """The work of one task."""

    def __init__(self, subject: Subject, settings: Settings, ensemble: Ensemble) -> None:
        self.subject, self.settings, self.work = subject, settings, 0.0
        self.ensemble = copy.deepcopy(ensemble)  # a task may be run again, if its worker is lost
        self.random, self.drivers = self.ensemble.random, np.array(subject.drivers, dtype=np.intp)
        self.scouts = LANES * math.ceil(settings.walkers / _WALKERS_A_SCOUT / LANES) if subject.rare else 0
        widths = {settings.walkers, settings.walkers + self.scouts}
        self.stretches = {width: Stretches(subject.engine, width) for width in widths}
        self.states, self.weights = np.empty((len(subject.start), settings.walkers)), np.empty(settings.walkers)

    def through(self, cycles: int) -> TaskResult:
        settings, sample, lengths = self.settings, self.ensemble.sample, self.settings.bar_parts(self.subject)
        parts = len(lengths)
        sums = np.zeros((0 if settings.edges is None else len(settings.edges) + 1, POWERS))
        of_drivers = np.zeros((len(self.drivers), settings.levels.shape[1] + 1, POWERS))
        for cycle in range(cycles):
            before = self.resample(self.opened(sample))
            sample = self.opened(self.move(self.stretch()))
            if cycle == cycles - 1:
                old, new = ranks_of(before), ranks_of(self.strata(sample)[: len(before)])
                # The least values, as of a square, may be left at once. No stretch is short enough for those.
                counted = ~is_lower(before) | is_lower(before).all()
                old, new = old[counted], new[counted]
            for part, length in enumerate(lengths):
                # A return on its way is ranked by how rare it is so far: its spread grows as the root of the time.
                scaled = (sample.values - settings.middle * part / parts) / math.sqrt((part or 1) / parts)
                self.resample(sample._replace(values=settings.middle + scaled) if part else sample)
                sample = self.move(length)
            if settings.edges is not None:
                record(sample.values, sample.weights, settings.edges, sums)
                if cycle % _CYCLES_A_LOOK == 0:
                    for row, centre, levels, own in zip(
                        self.drivers, settings.centres, settings.levels[2:], of_drivers, strict=True
                    ):
                        record(np.abs(sample.states[row] - centre), sample.weights, levels, own)
        moved, apart = (float(np.abs(new - other).mean()) for other in (old, self.random.permutation(old)))
        return TaskResult(
            replace(self.ensemble, sample=sample), sums, of_drivers, self.work, moved, apart, len(np.unique(before))
        )

    def stretch(self) -> float:
        """Return the length of the next stretch. That of a chain varies, so that it cannot keep time with a cycle."""
        if (interval := self.subject.interval) is None:
            return self.settings.stretch
        return interval * (max(1, math.floor(self.settings.stretch / interval)) + int(self.random.integers(2)))

    def opened(self, sample: Sample) -> Sample:
        """Open a new bar, if there are bars. Its return then says nothing of how rare a walker is."""
        if self.subject.bar is None:
            return sample
        sample.states[self.subject.opening] += sample.values
        return sample._replace(values=np.full_like(sample.values, self.settings.middle))

    def strata(self, sample: Sample) -> NDArray[np.intp]:
        strata = np.empty(len(sample.weights), np.intp)
        stratify(sample.values, sample.states, self.drivers, self.settings.centres, self.settings.levels, strata)
        return strata

    def resample(self, sample: Sample) -> NDArray[np.intp]:
        """Draw the next walkers from a sample, and return their strata."""
        uniforms, strata = self.random.random(strata_for(self.settings.levels)), self.strata(sample)
        return resample(sample.states, sample.weights, strata, self.settings.bulk, uniforms, self.states, self.weights)

    def move(self, length: float) -> Sample:
        """Move the walkers by a stretch."""
        if self.subject.rare is None:
            arrival, weights = self.advance(self.states, length), self.weights.copy()
        else:
            arrival, weights = self.move_with_scouts(self.subject.rare, length)
        if not math.isfinite(arrival.observed.sum()):
            raise ExplosionError(
                f"{self.subject.name} overflows or is not defined on some path; check its roots, logs and divisions"
            )
        sign = self.settings.sign
        return Sample(arrival.states, sign * arrival.observed if sign else np.abs(arrival.observed), weights)

    def move_with_scouts(self, rare: RareEvents, length: float) -> tuple[Arrival, Array]:
        """See `rare_events`. What the scouts add makes up for what is dropped only on average, so the weights are
        scaled back to 1. That biases them by about the chance of a rare mark, over the number of walkers."""
        chances = rare.set_thresholds(self.states, self.weights, length)
        thresholds, states, left, shares = self.states[rare.rows], self.states, length, np.empty(0)
        if self.random.random() < _SCOUTED:
            # In a chain, a scout's jump takes the place of one of the steps.
            step = self.subject.interval or 0.0
            steps = round(length / step) if step else 0
            left = step * int(self.random.integers(steps)) if step else length * self.random.uniform(1e-9, 1)
            states = self.advance(states, step * (steps - 1 - round(left / step)) if step else length - left).states
            weights = self.weights * (states[rare.rows] == thresholds).all(axis=0)
            born, shares = rare.scouts(
                states, weights, chances, self.scouts, length / _SCOUTED, self.settings.depth, self.random
            )
            states = np.hstack([self.advance(states.copy(), step).states if step else states, born])
        arrival = self.advance(states, left)
        kept = (arrival.states[rare.rows, : len(self.weights)] == thresholds).all(axis=0)
        weights = np.concatenate([self.weights * kept, shares])
        self.work += len(weights) * BUDGET.resampling * len(rare.kinds)
        return arrival, weights / weights.sum()

    def advance(self, states: Array, length: float) -> Arrival:
        width, steps = states.shape[1], self.settings.steps(length)
        if self.ensemble.is_coarse:
            steps //= SAMPLING.step_ratio
        arrival = self.stretches[width].advance(states, length, steps, self.random)
        cost, is_stepped = _COSTS[self.subject.engine.program.method]
        self.work += max(width, SAMPLING.fewest_walkers) * BUDGET.resampling
        self.work += cost * (arrival.events + width * (steps if is_stepped else 2))
        return arrival
