"""A whole run: a burn-in in rounds, which tunes the settings to the walkers, and then the measurement."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.simulation.process.step_size import TimeScales
from qhawkes.numerics.simulation.result import ExplosionError
from qhawkes.numerics.simulation.splitting.census import Census
from qhawkes.numerics.simulation.splitting.ensemble import LANES, Ensemble, Sample, Settings, TaskResult
from qhawkes.numerics.simulation.splitting.histograms import LATER_BLOCK, Block, Histograms
from qhawkes.numerics.simulation.splitting.subject import Subject
from qhawkes.numerics.simulation.splitting.tuning import BUDGET, JUDGING, SAMPLING
from qhawkes.theory.errors import NoAnswerError

# Runs `run_cycles` on each tuple of arguments, and returns the outcomes in their order.
Workers = Callable[[Sequence[tuple[Subject, Settings, Ensemble, int]]], list[TaskResult]]

_SHORTEST_ROUND, _ROUNDS_A_DOUBLING = 8, 6  # in stretches; later rounds are longer, in proportion to the time so far
_EARLIER = 0.6  # of the time: the census that the present one is held against
_BURN_IN_SHARE = 1 / 3  # of the most work
_AFTER_BURN_IN = 2.0  # the least length of the measurement, over that of the burn-in
_STATES_FOR_STEP = 256
_SHORTER = 4  # times, after a failure


@dataclass(frozen=True, kw_only=True)
class Aim:
    """What a run is for. `sign` and `bulk` are as in `Settings`. With no `depth`, it goes as deep as a slope needs."""

    sign: int
    two_sided: bool
    bulk: float
    depth: float | None
    effort: float


class Driver:
    """The ensembles of a run, and what the burn-in has found so far."""

    def __init__(
        self, subject: Subject, scales: TimeScales, aim: Aim, seed: int, workers: Workers, progress: Progress
    ) -> None:
        self.subject, self.scales, self.aim, self.workers, self.progress = subject, scales, aim, workers, progress
        start = Sample(subject.start[:, None].copy(), np.zeros(1), np.ones(1))
        coarse = SAMPLING.coarse_ensembles if subject.engine.program.stepped else 0
        self.ensembles = [
            Ensemble(start, np.random.Generator(np.random.SFC64(own)), is_coarse=place < coarse)
            for place, own in enumerate(np.random.SeedSequence(seed).spawn(SAMPLING.ensembles))
        ]
        self.most_work = BUDGET.most * max(aim.effort, math.sqrt(aim.effort))
        self.time = self.work = self.cycle_work = 0.0
        self.longest_step, self.failures, self.is_thinned = math.inf, 0, False
        self.censuses: list[Census] = []  # the last of them, back to the earlier one
        self.sizes: list[tuple[float, float]] = []  # the time and the size of the median, at each census
        self.steady = np.zeros(2)  # the depth to which each coordinate has settled
        self.settings = Settings(
            sign=aim.sign,
            bulk=aim.bulk,
            stretch=subject.first_stretch,
            step=self._step(scales.start),
            walkers=SAMPLING.fewest_walkers,
            depth=SAMPLING.stratum,
            levels=np.full((2 + len(subject.drivers), 1), math.inf),
            centres=np.zeros(len(subject.drivers)),
            middle=0.0,
        )
        pace = subject.first_rate + subject.engine.program.stepped / self.settings.step
        if (subject.bar or 0) * pace * BUDGET.fewest_bars * self.settings.walkers * SAMPLING.ensembles > self.most_work:
            raise NoAnswerError(
                f"a bar holds {pace * (subject.bar or 0):.2g} steps or events, too many to simulate often; shorten it, "
                "or raise --effort"
            )

    @property
    def cycle(self) -> float:
        """The length of a cycle."""
        return self.settings.stretch + (self.subject.bar or 0.0)

    def _step(self, states: Array) -> float:
        rate = SAMPLING.steps_a_time_scale * self.scales.fastest(
            states, np.abs(states) + np.median(np.abs(states), axis=0) / 100
        )
        return min(1 / rate if rate else math.inf, self.longest_step)

    def _run(self, cycles: int) -> list[TaskResult]:
        """Move every ensemble. If one fails, none has moved."""
        outcomes = self.workers([(self.subject, self.settings, each, cycles) for each in self.ensembles])
        self.ensembles, work = [outcome.ensemble for outcome in outcomes], sum(outcome.work for outcome in outcomes)
        self.time, self.work, self.cycle_work = self.time + cycles * self.cycle, self.work + work, work / cycles
        return outcomes

    def _cycles_a_task(self) -> int:
        return max(1, int(BUDGET.task * len(self.ensembles) / self.cycle_work)) if self.cycle_work else _SHORTEST_ROUND

    def shorten_step(self, error: ExplosionError) -> None:
        """After a walker has left the domain, try a shorter step, or raise the error if that cannot help."""
        self.failures += 1
        if not self.subject.engine.program.stepped or self.failures > BUDGET.failures:
            raise error
        stretch = self.settings.stretch
        self.longest_step = stretch / self.settings.steps(stretch) / _SHORTER
        self.settings = replace(self.settings, step=self.longest_step, stretch=stretch / _SHORTER)

    def thin(self) -> bool:
        """Go on with few walkers and a new budget, which then lasts far longer. Only a law may be so shallow, once."""
        if self.aim.depth is None or self.is_thinned:
            return False
        self.aim, self.is_thinned = replace(self.aim, depth=min(self.aim.depth, SAMPLING.thinned_depth)), True
        self.work, depth = 0.0, min(self.settings.depth, SAMPLING.thinned_depth)
        levels = self.censuses[-1].levels(depth)
        self.settings = replace(self.settings, walkers=SAMPLING.thinned_walkers, depth=depth, levels=levels)
        return True

    def burn_in(self) -> None:
        """Go deeper round by round, until the levels are those of an earlier time, or the budget is spent."""
        while self.work < _BURN_IN_SHARE * self.most_work:
            length = max(_SHORTEST_ROUND * self.settings.stretch, self.time / _ROUNDS_A_DOUBLING)
            try:
                outcomes = self._run(min(math.ceil(length / self.cycle), self._cycles_a_task()))
            except ExplosionError as error:
                self.shorten_step(error)
                continue
            self.take_census()
            depth = self.settings.depth
            wanted = self._wanted_depth()
            if self.steady.min() >= depth >= wanted - SAMPLING.stratum:
                self._retune(outcomes, depth)
                return
            # Strata far beyond those that have settled would cost work, and be of no use yet.
            useful = max(depth, BUDGET.head_start + self.steady.min() / _EARLIER)
            self._retune(outcomes, min(wanted, depth + BUDGET.deepening, useful))
            self.progress(_BURN_IN_SHARE * (1 - math.exp(-self.work / (BUDGET.least * self.aim.effort))))

    def take_census(self) -> None:
        """Pool the walkers, and find how far their levels have settled."""
        samples, drivers = [ensemble.sample for ensemble in self.ensembles], list(self.subject.drivers)
        peaks = self.censuses[-1].peaks if self.censuses else np.abs([0.0, *self.subject.start[drivers]])
        census = Census.of(samples, drivers, self.time, peaks, two_sided=self.aim.two_sided)
        earlier = [each for each in self.censuses if each.time <= _EARLIER * self.time][-1:]
        self.censuses = [*earlier, *(each for each in self.censuses if each.time > _EARLIER * self.time), census]
        if earlier:
            self.steady = census.steady_depths(earlier[0], self.settings.depth)
        self.sizes.append((self.time, abs(census.centres[0])))

    def _wanted_depth(self) -> float:
        """Return the depth that the aim asks for, as far as the marks and the budget allow."""
        depth, law = self.settings.depth, self.censuses[-1].coordinates[0]
        stretches = 1 + len(self.settings.bar_parts(self.subject))
        if self.cycle_work / stretches * BUDGET.stretches_a_depth * depth > self.most_work:
            return max(depth - 1, SAMPLING.stratum)
        wanted = self.aim.depth
        if wanted is None:
            # The burn-in costs the square of the depth, and the most work falls as the root of a small effort.
            share = min(1.0, self.aim.effort**0.25)
            depths = np.arange(share * JUDGING.least_depth, min(law.reach, share * JUDGING.most_depth))
            top, median, _ = self.censuses[-1].quantiles[0]
            spanned = depths[law.level(depths) > JUDGING.span**share * max(abs(top), top - median)]
            wanted = spanned[0] if len(spanned) else share * JUDGING.most_depth
        return min(wanted, self.subject.rare.most_depth if self.subject.rare else math.inf)

    def _retune(self, outcomes: list[TaskResult], depth: float) -> None:
        census, stretch = self.censuses[-1], self.settings.stretch
        # A walker should cross about one stratum in a stretch, but not so many that it forgets where it began.
        moved, apart = np.mean([(outcome.moved, outcome.apart) for outcome in outcomes], axis=0)
        if apart:
            wanted = min(SAMPLING.mobility / SAMPLING.stratum, apart / 2)
            stretch *= float(np.clip(wanted / max(moved, wanted / 2), 1 / 2, 2))
        strata = np.mean([outcome.strata for outcome in outcomes])
        walkers = max(SAMPLING.fewest_walkers, SAMPLING.walkers_a_stratum * strata / (1 - self.aim.bulk))
        self.settings = replace(
            self.settings,
            stretch=max(stretch, self.subject.interval or 0),
            step=self._step(self.states()),
            walkers=SAMPLING.thinned_walkers if self.is_thinned else LANES * math.ceil(walkers / LANES),
            depth=depth,
            levels=census.levels(depth),
            centres=census.centres[1:].copy(),
            middle=float(census.centres[0]),
        )

    def states(self) -> Array:
        """Return some of the walkers' states, one a row, with rare ones as often as common ones."""
        states = np.hstack([each.sample.states[: self.subject.engine.shown] for each in self.ensembles]).T
        return states[:: max(1, len(states) // _STATES_FOR_STEP) | 1]

    def blocks(self) -> Iterator[tuple[Block, Block]]:
        """Yield what is seen in two blocks of time, then in the second and a longer one, while the budget lasts."""
        self.settings = replace(self.settings, edges=self.censuses[-1].edges())
        wanted = max(_AFTER_BURN_IN * self.time / self.cycle, BUDGET.least * self.aim.effort / self.cycle_work)
        allowed = (1 - _BURN_IN_SHARE) * self.most_work / self.cycle_work
        cycles = math.ceil(min(wanted, allowed) / (1 + LATER_BLOCK))
        middle = _BURN_IN_SHARE + (1 - _BURN_IN_SHARE) / (1 + LATER_BLOCK)
        earlier = self._block(cycles, part_of(self.progress, _BURN_IN_SHARE, middle))
        progress = part_of(self.progress, middle, 1)
        while True:
            later = self._block(cycles := LATER_BLOCK * cycles, progress)
            yield earlier, later
            if self.work + LATER_BLOCK * cycles * self.cycle_work > self.most_work:
                return
            earlier, progress = later, part_of(self.progress, 1, 1)

    def _block(self, cycles: int, progress: Progress) -> Block:
        start, sums, of_drivers, done = self.time, np.zeros(1), np.zeros(1), 0
        while done < cycles:
            outcomes = self._run(part := min(cycles - done, self._cycles_a_task()))
            sums = sums + np.array([outcome.sums for outcome in outcomes])
            of_drivers = of_drivers + np.stack([outcome.of_drivers for outcome in outcomes], axis=1)
            progress((done := done + part) / cycles)
        coarse = np.array([ensemble.is_coarse for ensemble in self.ensembles])
        assert self.settings.edges is not None
        laws = zip([self.settings.edges, *self.settings.levels[2:]], [sums, *of_drivers], strict=True)
        quantity, *drivers = (
            Histograms(edges, own / own[..., :1].sum(axis=1, keepdims=True), coarse) for edges, own in laws
        )
        return Block(start, self.time, quantity, drivers)
