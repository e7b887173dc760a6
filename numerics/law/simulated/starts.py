"""A run of the weighted ensemble that has settled, and that does not depend on the well in which it began."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.law.distribution import LIGHT, Estimate
from qhawkes.numerics.law.simulated.cells import CellLaw
from qhawkes.numerics.law.simulated.estimates import EnsembleLaw, rounded_up
from qhawkes.numerics.law.wells import MOST_WELLS, Wells, wells_of
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.simulation.splitting.api import simulate_law
from qhawkes.numerics.simulation.splitting.outcome import Side, SimulatedLaw
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError, NotStationaryError
from qhawkes.theory.law.counts import absorbing_counts, spacing_of
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.record import System

# All chosen.
ALARM = 5.0  # errors
_COMPARED = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])  # the top fractions at which two starts must agree
_SHALLOW = 1e-4  # the least probability of a run from another start
LEAST_EFFORT = 0.1
_OUTER_CELLS = 10.0  # a probability is resolved only if it is this multiple of the last cell's, unless that is an atom
_PAST_AN_ATOM = 1e-5  # the probability beyond an atom that no walker ever passed


@dataclass(frozen=True, eq=False)
class EnsembleRun:
    """What a simulation saw, and the law that it measured."""

    outcome: SimulatedLaw
    measured: EnsembleLaw

    @classmethod
    def of(cls, outcome: SimulatedLaw) -> EnsembleRun:
        """Return a run, or raise if it saw no stationary law."""
        verdict, histograms = outcome.upper.verdict, outcome.histograms
        if verdict.seen == "drifts":
            raise NotStationaryError(
                f"{verdict.description}, so there seems to be no stationary law; weaken the feedback"
            )
        if verdict.seen == "rests":
            raise NoAnswerError(f"{verdict.description}, so it has no spread; add a source, or observe another")
        if histograms is None:
            raise NotConvergedError(verdict.description)
        law = CellLaw(histograms.pooled())
        low, high = (
            _resolved(side, law.mass[end] * (law.width[end] > 0))
            for side, end in ((outcome.lower, 0), (outcome.upper, -1))
        )
        if min(low, high) >= 0.5:
            raise NotConvergedError(
                f"not even the median of {outcome.name} is resolved: it depends on the time step, or still changes; "
                "raise --effort, or leave out --method simulation if you gave it"
            )
        return cls(outcome, EnsembleLaw(histograms, (low, high)))

    def exponent(self, *, upper: bool) -> Estimate:
        """Return the exponent that was seen on one side: infinite without a power tail, and NaN if it is unclear."""
        verdict = (self.outcome.upper if upper else self.outcome.lower).verdict
        if verdict.seen in ("grows", "bounded"):
            return LIGHT
        return verdict.mu, math.hypot(verdict.standard_error, verdict.bias)

    @property
    def exponent_of_size(self) -> Estimate:
        """The lesser of the two exponents that were seen."""
        return min(self.exponent(upper=True), self.exponent(upper=False), key=lambda mu: (math.isnan(mu[0]), mu))


def _resolved(side: Side, outer: float) -> float:
    least = _PAST_AN_ATOM if side.verdict.seen == "bounded" and outer == 0 else 1.0
    return rounded_up(min(max(min(side.resolved, least), _OUTER_CELLS * outer), 1))


def trusted_run(
    model: Model, drivers: System | None, *, is_stationary: bool, progress: Progress, effort: float, **options: Any
) -> EnsembleRun:
    """Simulate from the model's start. Then compare the laws from the other places that the `drivers` may stay in.

    `drivers` is None if there is only one well. Unless the model `is_stationary`, a way of escape is tried too.
    """
    wells = Wells(()) if drivers is None else wells_of(analyse(drivers).system)
    if len(wells.points) > MOST_WELLS:
        raise wells.undivided("there are too many to compare; simulate from each with `simulate`")
    others = [
        *(wells.points * (len(wells.points) > 1)),
        *([] if is_stationary or wells.escape is None else [wells.escape]),
    ]
    share = 1 / (1 + len(others) / 2)
    run = EnsembleRun.of(
        simulate_law(model, effort=max(effort, LEAST_EFFORT), progress=part_of(progress, 0, share), **options)
    )
    if drivers is not None:
        _refuse_before_absorption(drivers, run.outcome)
    options |= {"least": _SHALLOW, "seed": run.outcome.seed, "effort": max(effort / 3, LEAST_EFFORT)}
    for place, point in enumerate(others):
        assert drivers is not None
        part = part_of(progress, *(share * (1 + end / 2) for end in (place, place + 1)))
        with suppress(InputError):  # The drift can lead to a state at which the model makes no sense.
            other = simulate_law(model, start=_start_at(drivers, point), progress=part, **options).histograms
            if other is not None and _agree(run.measured, replace(run.measured, histograms=other)):
                continue
        if point is wells.escape:
            raise NoAnswerError(
                f"from {wells.name(point)} the process is not seen to come back, so the law near its start may not "
                "last; strengthen the drift far out"
            )
        raise wells.undivided("runs that start in different ones disagree; raise the noise, so that paths pass between")
    return run


def _refuse_before_absorption(drivers: System, outcome: SimulatedLaw) -> None:
    """A population that can die out may look steady for longer than any run, and yet have no other long run."""
    states = dict(zip(outcome.state_names, outcome.sample.states, strict=False))
    for x, end in absorbing_counts(drivers):
        half = float(spacing_of(drivers, drivers.state.index(x))) / 2
        if x.name in states and outcome.sample.weights @ (np.abs(states[x.name] - float(end)) > half) > _SHALLOW:
            raise NoAnswerError(
                f"{x} can reach {end} and never leaves it, so the law that is seen may last only until then; "
                "add an event that leads away from there, such as immigration"
            )


def _agree(first: EnsembleLaw, second: EnsembleLaw) -> bool:
    levels = first.law.quantile(_COMPARED, upper=True)
    gaps = first.law.tail(levels, upper=True) - second.law.tail(levels, upper=True)
    return bool(
        np.all(np.abs(gaps) <= ALARM * np.hypot(*(law.error(levels, of_density=False) for law in (first, second))))
    )


def _start_at(system: System, point: Array) -> dict[str, float]:
    """Return the nearest state that the process can have: on its plane, and on the lattice of what only jumps."""
    analysis = analyse(system)
    fewest, values = analysis.system, {}
    for place, x in enumerate(fewest.state):
        spacing = spacing_of(fewest, place)
        move = sp.Float(point[place]) - fewest.start[place]
        values[x] = fewest.start[place] + (round(move / spacing) * spacing if spacing else move)
    values |= {x: value.xreplace(values) for x, value in analysis.eliminated.items()}
    return {x.name: float(value) for x, value in values.items()}
