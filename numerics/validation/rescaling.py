"""The time-rescaling test: on the clock of its own integrated rate, any point process is a unit Poisson process.

The rate is rebuilt here from the event times, the marks and the model's definition, with none of the simulator's
state. Paths start empty, so the test needs no stationarity. They are laid end to end, each with its unfinished last
gap, so stopping them at a horizon brings no bias.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.exponentials.up_to_horizon import approximate
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.validation.model_under_test import ModelUnderTest
from qhawkes.numerics.validation.results import Check, Findings, LeftOut
from qhawkes.numerics.validation.scores import normal_score
from qhawkes.theory.functions import VectorFunction
from qhawkes.theory.process import MARK, SCALE

_FEWEST_GAPS = 1000
_KOLMOGOROV_MEAN = math.sqrt(math.pi / 2) * math.log(2)
_KOLMOGOROV_DEVIATION = math.sqrt(math.pi**2 / 12 - _KOLMOGOROV_MEAN**2)


class _Replay(Protocol):
    """The state of several paths, moved from event to event."""

    def wait(self, times: Array) -> Array:
        """Let a time pass on each path, and return the integral of the rate of each kind of event: a row a kind."""

    def jump(self, kinds: Integers, marks: Array) -> None:
        """Add an event to each path. One of the kind -1 is no event."""


class _KernelReplay:
    def __init__(self, model: QHawkes, scale: int, paths: int, horizon: float) -> None:
        def terms(kernel: Any) -> Exponentials:
            if kernel is None:
                return Exponentials(amplitudes=[0], rates=[1])
            return approximate(kernel, horizon=horizon, tolerance=1e-7).kernel

        self.model, self.scale = model, scale
        kernels = [terms(kernel) for kernel in (model.hawkes, model.leverage, *model.zumbach)]
        self.amplitudes = [np.array(kernel.amplitudes) for kernel in kernels]
        self.rates = [np.array(kernel.rates) for kernel in kernels]
        self.sums = [np.zeros((paths, rates.size)) for rates in self.rates]

    def wait(self, times: Array) -> Array:
        integral = self.model.baseline * times
        for place, (values, rates) in enumerate(zip(self.sums, self.rates, strict=True)):
            lost = -values * np.expm1(-np.outer(times, rates))
            if place < 2:
                integral += lost @ (1 / rates)
            else:
                integral += np.sum((lost @ (1 / np.add.outer(rates, rates))) * (2 * values - lost), axis=1)
            values -= lost
        return self.scale * integral[None]

    def jump(self, kinds: Integers, marks: Array) -> None:
        for place, (values, amplitudes) in enumerate(zip(self.sums, self.amplitudes, strict=True)):
            values += np.outer((marks / math.sqrt(self.scale)) ** (1 if place else 2), amplitudes)


class _ProcessReplay:
    def __init__(self, definition: Definition, scale: int, paths: int) -> None:
        process = definition.numeric.substitute({SCALE: scale})
        rates = [process.clock * event.intensity for event in process.events]
        self.flow = VectorFunction.of(process.state, [*process.flow, *rates])
        self.increments = [VectorFunction.of([*process.state, MARK], event.jump) for event in process.events]
        start = [float(value.subs(SCALE, scale)) for value in definition.start]
        self.state = np.repeat(np.array(start)[:, None], paths, axis=1)

    def wait(self, times: Array) -> Array:
        """Each path's wait is stretched to the unit interval, so that one call of the solver moves them all."""
        size, kinds = len(self.state), len(self.increments)

        def slope(_: float, flat: Array) -> Array:
            return np.ravel(times * self.flow(*flat.reshape(-1, times.size)[:size]))

        start = np.concatenate([self.state.ravel(), np.zeros(kinds * times.size)])
        sizes = np.r_[np.abs(self.state).max(axis=1), np.ones(kinds)].repeat(times.size)
        with np.errstate(all="ignore"):
            solution = solve_ivp(slope, (0, 1), start, first_step=1, rtol=1e-7, atol=1e-9 * np.where(sizes, sizes, 1))
        if not solution.success:
            raise LeftOut("the flow between events could not be integrated independently")
        end = solution.y[:, -1].reshape(-1, times.size)
        self.state = end[:size]
        return end[size:]

    def jump(self, kinds: Integers, marks: Array) -> None:
        for kind in np.unique(kinds[kinds >= 0]):
            chosen = kinds == kind
            self.state[:, chosen] += self.increments[kind](*self.state[:, chosen], marks[chosen])


def rescaled_gaps(replay: _Replay, run: Simulation, most: int) -> Array:
    """Return the gaps between events of the same kind, each on its kind's clock, from a path's first `most` events.

    On their own clocks the kinds are independent Poisson processes (Meyer's theorem), so their gaps can be pooled.
    """
    counts = np.minimum(run.event_counts, most)
    longest = min(most, counts.max() + 1)
    times, marks = np.full((longest, run.paths), float(run.horizon)), np.zeros((longest, run.paths))
    kinds = np.full((longest, run.paths), -1)
    for path, count in enumerate(counts):
        times[:count, path], marks[:count, path] = (values[:count] for values in run.path_events(path))
        kinds[:count, path] = run.path_kinds(path)[:count]
    integrals = []
    for step, waits in enumerate(np.diff(times, axis=0, prepend=0)):
        integrals.append(replay.wait(waits))
        replay.jump(kinds[step], marks[step])
    running = np.arange(longest) <= counts[:, None]
    gaps = []
    for kind, by_path in enumerate(np.transpose(integrals, (1, 2, 0))):
        clock = np.where(running, by_path, 0).cumsum()
        gaps.append(np.diff(clock[kinds.T.ravel() == kind], prepend=0))
    return np.concatenate(gaps)


def _horizon(tested: ModelUnderTest, scale: int, events: int) -> float:
    """Find, by trial runs with another seed, the time in which a path has about so many events."""
    horizon = 1e-9
    while horizon < 1e15:
        count = np.mean(tested.simulate("trial", scale, horizon=horizon, paths=16).event_counts)
        if count >= 0.6 * events:
            return horizon
        # Small steps once there are events, as their number may grow exponentially.
        horizon *= 1.4 if count > 2 else 2 if count > 0.2 else 8
    raise LeftOut("the paths have too few events")


def check_event_times(tested: ModelUnderTest) -> Findings:
    """Test the rescaled gaps against the unit exponential law: their mean, and their Kolmogorov-Smirnov distance."""
    tested.require_events()
    if tested.is_process and not tested.definition.numeric.events:
        raise LeftOut("the model has no events")
    events = 250 if tested.is_process else 1000
    paths = 16 * math.ceil(min(200_000 * tested.effort, 4e6) / events / 16)

    def at(scale: int) -> Findings:
        horizon = _horizon(tested, scale, events)
        run = tested.simulate("event times", scale, horizon=horizon, paths=paths, record="events")
        replay: _Replay = (
            _ProcessReplay(tested.definition, scale, paths)
            if tested.is_process
            else _KernelReplay(tested.kernels, scale, paths, horizon)
        )
        gaps = rescaled_gaps(replay, run, 2 * events)
        if gaps.size < _FEWEST_GAPS:
            raise LeftOut("the paths have too few events")
        yield from score_gaps(gaps, scale)

    return tested.at_each_scale("event times", at)


def score_gaps(gaps: Array, scale: int) -> Findings:
    """Score gaps by the exact laws that their sum and their distance have if they are unit exponentials."""
    root, total, law = math.sqrt(gaps.size), gaps.sum(), stats.gamma(gaps.size)
    distance = stats.ks_1samp(gaps, stats.expon.cdf, method="asymp")
    rows = [
        ("mean rescaled gap", 1.0, gaps.mean(), 1 / root, min(law.cdf(total), law.sf(total))),
        (
            "distance of rescaled gaps to Exp(1)",
            _KOLMOGOROV_MEAN / root,
            distance.statistic,
            _KOLMOGOROV_DEVIATION / root,
            min(distance.pvalue, 1 - distance.pvalue),
        ),
    ]
    for name, theory, estimate, error, chance in rows:
        z = math.copysign(normal_score(2 * chance), estimate - theory)
        yield Check(
            name=name, scale=scale, theory=theory, estimate=float(estimate), standard_error=error, allowance=0.0, z=z
        )
