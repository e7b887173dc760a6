"""The histograms of a process with a memory, from long paths. Its state is too large for the weighted ensemble.

A power-law memory forgets its start too slowly for any run. So where the stationary means are known, the past before
the run is set to its mean: what is left to forget is only the randomness of that past, which fades much faster.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.law.simulated.estimates import EnsembleLaw, rounded_up
from qhawkes.numerics.models.exponentials.memories import order_of
from qhawkes.numerics.moments.memory.means import Means
from qhawkes.numerics.simulation.ensemble import run_ensemble
from qhawkes.numerics.simulation.plan import Plan
from qhawkes.numerics.simulation.process.memory.preparation import needs_scheme
from qhawkes.numerics.simulation.process.memory.time_scales import MemoryScales
from qhawkes.numerics.simulation.process.preparation import prepare_dynamics
from qhawkes.numerics.simulation.process.translation import Dynamics
from qhawkes.numerics.simulation.splitting.census import Census
from qhawkes.numerics.simulation.splitting.histograms import LATER_BLOCK, Extrapolated, Histogram, Histograms
from qhawkes.numerics.simulation.splitting.resampling import POWERS, record
from qhawkes.numerics.simulation.splitting.tuning import JUDGING, SAMPLING
from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.memory.closure import VolterraSystem
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.memory.transforms import is_integrable, norm_of

# All chosen.
_PATHS = 16  # of an ensemble
_WORK, _EVENT_COST = 2.5e8, 10  # the steps of a run at the effort 1, and the cost of an event in steps
_STEPS_A_TIME_SCALE, _STEP_RATIO = 200, 16  # for the shorter step; a wide ratio shows a bias that falls slowly
_POINTS, _MOST_BARS, _FEWEST_BARS = 2**14, 2**17, 64  # that are recorded of a path
_BURN_IN = 0.1  # of the horizon
_SHORTEST_FOR_BARS = 1 / 16  # of the horizon that the effort affords
_TOLERANCE = 1e-5  # of the kernels
_FOREVER = 1e12  # no time scale is sought beyond it


@dataclass(frozen=True, eq=False)
class _SlowlyConverging(Histograms):
    """Histograms whose bias falls at least as the power `order` of the step."""

    order: float = 1.0

    def estimate(self, statistic: Callable[[Histogram], ArrayLike]) -> Extrapolated:
        """Extrapolate at the order 1. The allowance is the whole bias at the least order.

        Noise can hide a change between the steps as large as its own standard error, so the change counts as no less.
        """
        fine, error = self.at_one_step(statistic)
        if not self.coarse.any():
            return Extrapolated(fine, error, np.zeros_like(fine))
        coarse, coarse_error = self.at_one_step(statistic, coarse=True)
        share = 1 / (_STEP_RATIO - 1)
        with np.errstate(invalid="ignore"):
            change = fine - coarse
        bias = np.maximum(np.abs(change), np.hypot(error, coarse_error)) / (_STEP_RATIO**self.order - 1)
        return Extrapolated(fine + share * change, np.hypot((1 + share) * error, share * coarse_error), bias)


def from_mean_past(dynamics: Dynamics, wanted: sp.Expr) -> Dynamics:
    """Return the part of a process that feeds an expression. A variable with a memory starts at its mean m, if that is
    known, and its flow loses the mean input (m - start) / (the kernel's integral)."""
    process = dynamics.process
    with derivation_deadline():
        volterra = VolterraSystem.of(process, dynamics.start).smoothed()
        feeding = [x in volterra.system.ancestors(wanted) for x in process.state]
    memories = tuple((x, kernel) for x, kernel in process.memories if feeding[process.state.index(x)])
    flow, start = list(process.flow), list(dynamics.start)
    for x, kernel in memories:
        with suppress(NoAnswerError), derivation_deadline():
            row, mean = process.state.index(x), sp.Float(Means(volterra.closure(x)).in_long_run()[0])
            if is_integrable(kernel, Values({})) and norm_of(kernel) != 0:
                flow[row] -= (mean - start[row]) / norm_of(kernel)
            start[row] = mean

    def kept(entries: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return tuple(entry if feeds else sp.S.Zero for entry, feeds in zip(entries, feeding, strict=True))

    part = replace(
        process,
        flow=kept(tuple(flow)),
        events=tuple(replace(event, jump=kept(event.jump)) for event in process.events),
        noises=tuple(replace(noise, coefficients=kept(noise.coefficients)) for noise in process.noises),
        observe=wanted,
        price=None,
        memories=memories,
    )
    return Dynamics(process=part, start=tuple(start), shown=dynamics.shown, intensity=sp.S.Zero)


@dataclass(frozen=True, kw_only=True, eq=False)
class LongPaths:
    """Independent ensembles of paths, which measure what `dynamics` observes or, with a `bar`, its change over that."""

    dynamics: Dynamics
    name: str
    bar: float | None
    seed: int
    effort: float
    executor: Executor | None

    def measured(self, progress: Progress) -> tuple[EnsembleLaw, str]:
        """Return the law, and the method in a few words."""
        plan, step = self._plan()
        coarse = np.arange(SAMPLING.ensembles) >= SAMPLING.ensembles - SAMPLING.coarse_ensembles * bool(step)
        lengths = [step, step and _STEP_RATIO * step]
        runs = [
            prepare_dynamics(self.dynamics, plan, scheme="splitting" if h else None, step=h, tolerance=_TOLERANCE)
            for h in lengths
        ]
        edges, sums = np.zeros(0), np.zeros(0)
        for place, seed in enumerate(np.random.SeedSequence(self.seed).generate_state(len(coarse), np.uint64).tolist()):
            run, part = runs[int(coarse[place])], part_of(progress, place / len(coarse), (place + 1) / len(coarse))
            own = replace(run.plan, seed=seed)
            values = run_ensemble(run.engine, own, threads=None, executor=self.executor, progress=part)["observed"]
            values = values if self.bar is None else np.diff(values)
            if not place:
                edges = self._edges(values.ravel())
                sums = np.zeros((2, len(coarse), len(edges) + 1, POWERS))
            for which, block in enumerate(np.hsplit(values, [values.shape[1] // (1 + LATER_BLOCK)])):
                record(block.flatten(), np.full(block.size, 1 / block.size), edges, sums[which, place])
        histograms = _SlowlyConverging(edges, sums[1], coarse, sums[0], self._order())
        self._check_steady(histograms, plan.horizon)
        steps = f", with a step of {step:.2g} and a longer one" if step else ""
        method = f"simulation of {_PATHS * len(coarse)} paths over a time of {plan.horizon:.3g}{steps}"
        resolved = (_resolved(histograms.mirrored()), _resolved(histograms))
        return EnsembleLaw(histograms, resolved, is_rough=histograms.order < 1), method

    def _order(self) -> float:
        """Return the power of the step with which a kernel's mass within one step falls: its square's, under noise."""
        process, orders = self.dynamics.process, [1.0]
        for x, kernel in process.memories:
            is_noisy = any(noise.coefficients[process.state.index(x)] != 0 for noise in process.noises)
            orders.append(2 * order_of(kernel) - 1 if is_noisy else order_of(kernel))
        return min(orders)

    def _plan(self) -> tuple[Plan, float | None]:
        """Return the longest run that the effort affords, and its shorter step."""
        process, step = self.dynamics.process, None
        events = float(process.rate.xreplace(dict(zip(process.state, self.dynamics.start, strict=True))))
        pace = MemoryScales(self.dynamics, _FOREVER).fastest(
            np.array([self.dynamics.start[: self.dynamics.shown]], float)
        )
        pace = pace or (1 / self.bar if self.bar else 0.0)
        is_stepped = needs_scheme(process) or any(any(noise.coefficients) for noise in process.noises)
        if not pace and (is_stepped or not events):
            raise NoAnswerError(f"nothing pulls {self.name} back, so no time is known after which its law settles")
        if is_stepped:
            step = 1 / (_STEPS_A_TIME_SCALE * pace)
        work = _EVENT_COST * (events + pace) + (1 / step if step else 0)
        afforded = _WORK * self.effort / (work * _PATHS * (SAMPLING.ensembles - SAMPLING.coarse_ensembles * bool(step)))
        spacing = self.bar or afforded / _POINTS
        if step and self.bar:
            step = self.bar / _STEP_RATIO / math.ceil(self.bar / (_STEP_RATIO * step))
            afforded *= min(1.0, step * _STEPS_A_TIME_SCALE * pace)
        elif step:
            spacing = _STEP_RATIO * step * math.ceil(spacing / (_STEP_RATIO * step))
        cells = min(round(afforded / spacing), _MOST_BARS)
        if cells < _FEWEST_BARS:
            raise NoAnswerError("a bar holds too many steps or events to simulate often; shorten it, or raise --effort")
        if cells * spacing * work * _PATHS * SAMPLING.ensembles < _SHORTEST_FOR_BARS * _WORK * min(self.effort, 1):
            raise NoAnswerError("the bar is too short beside the memory: leave it out, for the return over an instant")
        horizon = cells * spacing
        burn_in = math.ceil(_BURN_IN * cells) * spacing
        options = {"seed": 0, "paths": _PATHS, "cells": cells}
        limit = _WORK * self.effort  # of one path, which has far fewer unless it explodes
        return Plan(
            horizon=horizon, burn_in=burn_in, record="grid", memory_limit=math.inf, event_limit=limit, **options
        ), step

    def _edges(self, values: Array) -> Array:
        census = Census(0.0, values[None], np.full(len(values), 1 / len(values)), np.abs(values[:1]), two_sided=True)
        if census.is_at_rest:
            raise NoAnswerError(f"{self.name} rests at {census.centres[0]:.6g}, so it has no spread; observe another")
        return census.edges()

    def _check_steady(self, histograms: Histograms, horizon: float) -> None:
        assert histograms.earlier is not None
        moved = np.abs(replace(histograms, sums=histograms.earlier).pooled().above - histograms.pooled().above).max()
        if moved > JUDGING.bulk_change:
            raise NotConvergedError(
                f"the law of {self.name} still changes at the time {horizon:.3g}; raise --effort, or lower any --scale"
            )


def _resolved(histograms: Histograms) -> float:
    """Return the least probability, rounded up, down to which the upper tail is well sampled and both steps agree."""
    above, errors = histograms.at_one_step(lambda histogram: histogram.above)
    other = histograms.pooled(coarse=bool(histograms.coarse.any())).above
    is_good = (errors < JUDGING.relative_error * above) & (
        np.maximum(above, other) < JUDGING.step_factor * np.minimum(above, other)
    )
    return rounded_up(float(above[: np.append(is_good | (above > 0.5), False).argmin()].min(initial=1.0)))
