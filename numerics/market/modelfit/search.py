"""Finding the maxima of a likelihood, from the model's own values and from other starts.

The file's values may be out by powers of ten, as when they suit per cent and the returns are plain. So they are first
brought to the scale of the data. Newton's method then climbs from there and from seeded starts around, roughly and on
the first part of long data. Each distinct maximum is finished on all the data.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.optimiser import Box, maximise
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.market.modelfit.likelihood import Evaluation, Likelihood
from qhawkes.numerics.market.modelfit.problem import Problem

# Gains of log-likelihood that a step may yet promise. A point is within sqrt(2 * gain) standard errors of the maximum.
_ROUGH, _FINE = 0.05, 1e-9
REACHED = 1e-3  # a kink, or rounding, may stop the steps before _FINE
# All tuned.
_STEPS = 200  # of Newton's method
_TRUST = 1.5  # in a logarithm
_MARGIN = 1e-9  # of a parameter's size: the search stays so far inside a bound, where a root has no derivative
_INSIDE = 0.01  # a value that starts on a bound is moved in by this share of the range, or of 1
_OUT_OF_SCALE = 0.01  # the gain for each observation that shows a value to be out by a power of ten
_MOST_DECADES = 40  # by which a value may be out
_TIME_SPREAD = 2.5  # decades, on either side of a time scale, over which the starts are spread
_SPREAD = 0.7  # the standard deviation of the logarithm of any other parameter's distance from its bound
_CANDIDATES = 3  # a start is the likeliest of so many draws
_SUBSAMPLE, _SUBSAMPLE_SHARE = 15_000, 0.1  # the first part of long data: so many observations, or this share
_SAME = 2.0  # standard errors: rough maxima that are nearer to each other are one


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak:
    """Where a climb ended, what one more step would gain, and which entries of the vector are at a bound."""

    at: Evaluation
    gain: float
    at_lower: Mask
    at_upper: Mask

    @property
    def value(self) -> float:
        return self.at.value

    def is_near(self, other: Peak) -> bool:
        step = self.at.vector - other.at.vector
        return all(abs(step @ peak.at.information @ step) < _SAME**2 for peak in (self, other))


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The range of the search, around a `centre` that has the scale of the data."""

    problem: Problem
    centre: Array

    def _limits(self, likelihood: Likelihood) -> tuple[Array, Array, Mask]:
        """The level of the busiest piece of the day stays at 1, since only their ratios count."""
        problem, levels = self.problem, likelihood.levels
        margins = [
            _MARGIN
            * np.where(np.isfinite(end), np.minimum(np.abs(self.centre - end), np.abs(self.centre) + np.abs(end)), 0)
            for end in (problem.lower, problem.upper)
        ]
        lower = np.append(problem.lower + margins[0], np.full(levels, _MARGIN))
        upper = np.append(problem.upper - margins[1], np.full(levels, math.inf))
        if levels:
            busiest = np.bincount(likelihood.rows.slots[likelihood.rows.counted]).argmax()
            lower[likelihood.count + busiest] = upper[likelihood.count + busiest] = 1.0
        return lower, upper, np.append(problem.logged, np.zeros(levels, bool))

    def climb(self, likelihood: Likelihood, starts: Iterable[Array], tolerance: float) -> list[Peak]:
        """Return the distinct maxima that are reached from some starts, highest first. Missing levels start at 1."""
        lower, upper, logged = self._limits(likelihood)

        def coordinates(vector: Array) -> Array:
            return np.log(vector, out=vector.copy(), where=logged)

        def evaluate(point: Array) -> Evaluation:
            return likelihood(np.exp(point, out=point.copy(), where=logged))

        def derivatives(here: Evaluation, _: object) -> tuple[Array, Array]:
            if not logged.any():
                return here.gradient, here.information
            stretch = np.where(logged, here.vector, 1.0)
            gradient = here.gradient * stretch
            return gradient, here.information * np.outer(stretch, stretch) - np.diag(gradient * logged)

        box = Box(coordinates(lower), coordinates(upper), np.where(logged, _TRUST, math.inf))

        def step(point: Array, gradient: Array, information: Array) -> tuple[Array, float]:
            try:
                return box.step(point, gradient, information)
            except np.linalg.LinAlgError:  # the information overflows, so the climb ends here
                return point, math.inf

        options = {"observations": likelihood.rows.observations, "tolerance": tolerance, "steps": _STEPS}
        peaks = []
        for start in starts:
            vector = np.append(start, np.ones(len(lower) - len(start)))
            if likelihood.levels:
                vector[likelihood.count :] /= vector[lower == upper][-1]
            with np.errstate(all="ignore"):
                top = maximise(evaluate, derivatives, step, coordinates(np.clip(vector, lower, upper)), **options)  # type: ignore[arg-type]
            if top.value > -math.inf:
                point = top.evaluation.vector
                at_lower, at_upper = (np.abs(point - end) <= 1e-14 * np.abs(point) for end in (lower, upper))
                peaks.append(Peak(at=top.evaluation, gain=top.gain, at_lower=at_lower, at_upper=at_upper))
        distinct: list[Peak] = []
        for peak in sorted(peaks, key=lambda peak: -peak.value):
            if not any(peak.is_near(other) for other in distinct):
                distinct.append(peak)
        return distinct

    def finish(self, likelihood: Likelihood, starts: Iterable[Array]) -> list[Peak]:
        return self.climb(likelihood, starts, _FINE)

    def scattered(self, generator: np.random.Generator, spread: Array | float = _SPREAD) -> Array:
        """Draw a point around the centre, within the bounds."""
        lower, upper, centre = self.problem.lower, self.problem.upper, self.centre
        noise = spread * generator.standard_normal(len(centre))
        factor, below, above = np.exp(noise), centre - lower, upper - centre
        with np.errstate(invalid="ignore"):  # each choice is NaN where it does not apply
            between = lower + (upper - lower) * below * factor / (below * factor + above)
            choices = [between, lower + below * factor, upper - above * factor]
        cases = [np.isfinite(below + above), np.isfinite(below), np.isfinite(above)]
        return np.select(cases, choices, centre * (1 + 2 * noise))


def _inside(problem: Problem) -> Array:
    reach = _INSIDE * np.minimum(problem.upper - problem.lower, np.maximum(np.abs(problem.first), 1))
    return problem.first + reach * (problem.first <= problem.lower) - reach * (problem.first >= problem.upper)


def _rescaled(likelihood: Likelihood, problem: Problem) -> Array:
    """Move one parameter at a time by powers of ten, from its bound or from 0, while that gains much. Best first."""
    values = _inside(problem)
    anchors = np.where(
        np.isfinite(problem.lower), problem.lower, np.where(np.isfinite(problem.upper), problem.upper, 0)
    )
    anchors[(problem.lower < 0) & (problem.upper > 0)] = 0
    best, least = likelihood.value(likelihood.with_levels(values)), _OUT_OF_SCALE * likelihood.rows.observations

    def walk(place: int, factor: float) -> tuple[float, Array]:
        reached = best, values
        for _ in range(_MOST_DECADES):
            moved = reached[1].copy()
            moved[place] = anchors[place] + (moved[place] - anchors[place]) * factor
            if not problem.lower[place] < moved[place] < problem.upper[place] or moved[place] == reached[1][place]:
                break
            if not (value := likelihood.value(likelihood.with_levels(moved))) > reached[0] + least:
                break
            reached = value, moved
        return reached

    for _ in range(2 * len(values)):
        found = max((walk(place, f) for place in range(len(values)) for f in (0.1, 10)), key=lambda pair: pair[0])
        if found[1] is values:
            break
        best, values = found
    return values


def _other_starts(likelihood: Likelihood, space: SearchSpace, count: int, seed: int) -> Iterator[Array]:
    """Rival maxima differ mostly in their time scales, so each of those takes a value in every stratum of its range."""
    problem, generator = space.problem, np.random.default_rng(seed)
    strata = generator.permuted(np.tile((np.arange(count) + 0.5) / count, (len(space.centre), 1)), axis=1).T
    for shares in strata:
        spread_out = np.clip(space.centre * 10 ** (_TIME_SPREAD * (2 * shares - 1)), problem.lower, problem.upper)
        is_usable = problem.logged & (spread_out > problem.lower) & (spread_out < problem.upper)
        draws = [np.where(is_usable, spread_out, space.scattered(generator)) for _ in range(_CANDIDATES)]
        yield max(draws, key=lambda values: likelihood.value(likelihood.with_levels(values)))


def search(
    likelihood: Likelihood, problem: Problem, *, starts: int, seed: int, progress: Progress
) -> tuple[SearchSpace, list[Peak]]:
    """Return the distinct maxima that so many starts reach, highest first. There is none if no start is possible."""
    rows = likelihood.rows.first(max(_SUBSAMPLE, int(_SUBSAMPLE_SHARE * likelihood.rows.observations)))
    trial = likelihood if rows is likelihood.rows else Likelihood(likelihood.recursion, rows)
    space = SearchSpace(problem, _rescaled(trial, problem))
    if starts == 1 and trial is likelihood:
        return space, space.finish(likelihood, [space.centre])

    def reported(points: Iterable[Array]) -> Iterator[Array]:
        for done, point in enumerate(points):
            progress(done / (starts + 1))
            yield point

    points = [space.centre, *_other_starts(trial, space, starts - 1, seed)]
    rough = space.climb(trial, reported(points), _ROUGH)
    # What suits the first part of the data may be impossible for the rest.
    return space, space.finish(likelihood, (peak.at.vector for peak in rough)) or space.finish(likelihood, points)
