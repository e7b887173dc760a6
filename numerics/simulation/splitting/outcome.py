"""From a run to what it saw: a law that was measured, or the reason why there is none."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qhawkes.numerics.simulation.result import ExplosionError
from qhawkes.numerics.simulation.splitting.driver import Driver
from qhawkes.numerics.simulation.splitting.ensemble import Sample
from qhawkes.numerics.simulation.splitting.histograms import Histograms
from qhawkes.numerics.simulation.splitting.reach import bulk_changes, reach_of, unsteady_probability
from qhawkes.numerics.simulation.splitting.slopes import Verdict, beside_drivers, judge
from qhawkes.numerics.simulation.splitting.tuning import JUDGING

_BULK_DEPTH = 3.0  # a law is measured only if every coordinate has settled so far
_DOUBLINGS, _BALLISTIC = 3, 1.7  # a law drifts if its median grew by this factor in each of the last doublings of time
_RELAXATIONS = 5.0  # a run that is shorter than so many relaxation times has not shown that a law drifts,
_LEAST_PACE = 0.25  # unless it would keep this share of its pace
_FURTHER = np.geomspace(1, 1e30, 61) - 1  # at these multiples of its last move further on


@dataclass(frozen=True, kw_only=True, eq=False)
class Side:
    """One tail of a law: what it does, and the least probability that is resolved on it."""

    verdict: Verdict
    resolved: float = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedLaw:
    """What a weighted ensemble saw of a quantity.

    Attributes
    ----------
    histograms : Histograms or None
        None if no stationary law was seen. Then both sides have the same verdict, "rests", "drifts" or "unclear".
    upper, lower : Side
        The verdict of the lower side is about minus the quantity.
    sample : Sample
        The last walkers of all the ensembles. The first rows of their states are the variables in `state_names`:
        those of the process, or of its limit, that drive the quantity.
    time : float
        The length of the run, with its burn-in.
    step : float or None
        The shorter time step, if there is one.
    """

    name: str
    histograms: Histograms | None
    upper: Side
    lower: Side
    sample: Sample
    state_names: tuple[str, ...]
    time: float
    step: float | None
    is_limit: bool
    seed: int


def outcome_of(driver: Driver, seed: int) -> SimulatedLaw:
    """Run the burn-in and, if the law has settled, the measurement."""
    try:
        found = _measured(driver)
    except ExplosionError as error:
        found = _unsettled(driver, str(error))
    histograms, upper, lower = (None, Side(verdict=found), Side(verdict=found)) if isinstance(found, Verdict) else found
    samples, settings = [ensemble.sample for ensemble in driver.ensembles], driver.settings
    states, values, weights = (np.hstack(parts) for parts in zip(*samples, strict=True))
    return SimulatedLaw(
        name=driver.subject.name,
        histograms=histograms,
        upper=upper,
        lower=lower,
        sample=Sample(states, values, weights / len(samples)),
        state_names=driver.subject.engine.state_names,
        time=driver.time,
        step=settings.stretch / settings.steps(settings.stretch) if driver.subject.engine.program.stepped else None,
        is_limit=driver.subject.is_limit,
        seed=seed,
    )


def _measured(driver: Driver) -> tuple[Histograms, Side, Side] | Verdict:
    """Return the law with its two sides, or else the reason why there is none."""
    while True:
        driver.burn_in()
        if verdict := _at_rest(driver):
            return verdict
        if driver.steady.min() < min(_BULK_DEPTH, driver.settings.depth):
            if driver.thin():
                continue
            return _unsettled(driver, _still_changes(driver, int(driver.steady.argmin()) - 2))
        try:
            found = _when_steady(driver)
            if not (isinstance(found, Verdict) and driver.thin()):
                return found
        except ExplosionError as error:
            driver.shorten_step(error)


def _when_steady(driver: Driver) -> tuple[Histograms, Side, Side] | Verdict:
    """Measure until all that is well sampled is steady too, or the budget is spent."""
    name, aim = driver.subject.name, driver.aim
    signs = (1, -1) if aim.two_sided else (aim.sign,)
    for earlier, later in driver.blocks():
        unsteady = [unsteady_probability(earlier, later, place) for place in range(len(later.drivers))]
        least, pair = max(unsteady, default=0.0), (earlier.quantity, later.quantity)
        pairs = [pair, (pair[0].mirrored(), pair[1].mirrored())][: len(signs)]
        reaches = [reach_of(old, new, driver.settings.depth, least) for old, new in pairs]
        moved = bulk_changes(earlier, later) * aim.two_sided  # a slope does not need the bulk so accurately
        if all(reach.resolved == reach.sampled for reach in reaches) and not moved.any():
            break
    if moved.max() > JUDGING.bulk_change:
        return Verdict(seen="unclear", description=_still_changes(driver, int(moved.argmax()) - 1))
    if least > math.exp(-_BULK_DEPTH):
        return Verdict(seen="unclear", description=_still_changes(driver, int(np.argmax(unsteady))))
    names = (driver.subject.engine.names[row] for row in driver.subject.drivers)
    drivers = {each: law.pooled() for each, law in zip(names, later.drivers, strict=True) if each != name}
    sides = [
        Side(
            verdict=beside_drivers(judge(old, new, reach, {1: name, 0: f"|{name}|", -1: f"-({name})"}[sign]), drivers),
            resolved=float(new.pooled().above[reach.resolved - 1]) if reach.resolved else 1.0,
        )
        for (old, new), reach, sign in zip(pairs, reaches, signs, strict=True)
    ]
    return replace(later.quantity, earlier=earlier.quantity.sums), sides[0], sides[-1]


def _at_rest(driver: Driver) -> Verdict | None:
    """The quantity rests if its bulk has one value, and any other weight is draining into that."""
    first, last = driver.censuses[0], driver.censuses[-1]
    if not last.is_at_rest or driver.steady[2:].min(initial=math.inf) < min(_BULK_DEPTH, driver.settings.depth):
        return None
    away = [each.weights[np.abs(each.rows[0] - last.centres[0]) > last.resolutions[0]].sum() for each in (first, last)]
    if away[1] > away[0] / 10:
        return None
    value = 0.0 if abs(last.centres[0]) <= last.resolutions[0] else last.centres[0] * (driver.aim.sign or 1)
    name = driver.subject.name if driver.aim.sign or not value else f"|{driver.subject.name}|"
    return Verdict(seen="rests", description=f"{name} has come to rest at {value:.6g} by the time {driver.time:.3g}")


def _still_changes(driver: Driver, place: int) -> str:
    """Name the driver in this place, or the quantity if the place is negative."""
    subject = driver.subject
    what = subject.name if place < 0 else subject.engine.names[subject.drivers[place]]
    has_walls = any(source.walls for source in subject.engine.program.sources)
    doubt = ", or piles up where a noise vanishes, closer than a time step resolves" if has_walls else ""
    return f"the law of {what} still changes at the time {driver.time:.3g}{doubt}; if it settles later, raise --effort"


def _unsettled(driver: Driver, cause: str) -> Verdict:
    """Only a median that keeps moving at a steady pace, or faster, counts as a drift. A law that merely spreads may
    be that of a process near the edge of stationarity, and so may one that a weak force has had no time to act on."""
    if len(driver.sizes) > 1:
        times, sizes = np.transpose(driver.sizes)
        past = np.interp(times[-1] / 2.0 ** np.arange(_DOUBLINGS + 1), times, sizes, left=math.inf)
        states = np.median(driver.states(), axis=0)
        has_relaxed = driver.scales.decay_rates(states).min(initial=math.inf) * times[-1] > _RELAXATIONS
        if (past[:-1] > _BALLISTIC * past[1:]).all() and (has_relaxed or _is_pushed_on(driver)):
            said = (
                f"the median of |{driver.subject.name}| keeps growing, to {sizes[-1]:.3g} at the time {times[-1]:.3g}"
            )
            return Verdict(seen="drifts", description=said)
    return Verdict(seen="unclear", description=cause)


def _is_pushed_on(driver: Driver) -> bool:
    """Whether the variables that have outrun their own spread would keep a good part of their pace, however far on."""
    first, last, rows = driver.censuses[0], driver.censuses[-1], list(driver.subject.drivers)
    (top, centres, bottom), states = last.quantiles[1:].T, np.tile(driver.subject.start, (len(_FURTHER), 1))
    moves = centres - first.centres[1:]
    is_moving = np.abs(moves) > top - bottom
    states[:, rows] = centres + _FURTHER[:, None] * moves * is_moving
    drifts = driver.scales.drift(states[:, : driver.subject.engine.shown])[:, rows]
    paces = 1 + (drifts - drifts[0])[:, is_moving] * (last.time - first.time) / moves[is_moving]
    return bool(is_moving.any() and (paces > _LEAST_PACE).all())
