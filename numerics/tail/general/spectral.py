"""The principal eigenvalue of a scale-free part, and its root, by refining the polynomials until the digits stay.

Each refinement has more polynomials, other points and a finer rule for the marks. A solution counts only if its
eigenfunction is positive at every point, which no eigenvalue but the principal one allows.

The points are first spread over all the directions that the process can reach. If that converges slowly, they are
drawn from where the process spends its time on the way to a large state, which is what the eigenvalue depends on most.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.tail.general.basis import well_spread
from qhawkes.numerics.tail.general.collocation import Collocation, Eigenpair
from qhawkes.numerics.tail.general.sample import Sample
from qhawkes.numerics.tail.general.size import LARGEST_POWER, SMALLEST_POWER, Size, size_at, size_at_root
from qhawkes.numerics.tail.general.sphere import Sphere
from qhawkes.numerics.tail.general.swarm import visited
from qhawkes.theory.errors import NotConvergedError

TOLERANCE = 1e-10  # the relative error at which refinement stops

# Tuned for speed: the number of polynomials at first, its growth, and its limit by the number of variables.
_FIRST, _GROWTH = 6, 1.5
_MOST = {1: 16, 2: 240, 3: 540}
_MOST_OF_ALL = 1000
_MOST_ENTRIES = 2e7  # in the jets of the basis, which jumps make long
_POINTS_EACH, _SPARE_POINTS = 4, 100
_SPREADING = 100  # polynomials by which the points are chosen
_MARK_STEPS = (1 / 5, 1 / 6, 1 / 8, 1 / 10, 1 / 12, 1 / 16)
_MOST_FAILURES = 4  # refinements in a row with no positive solution
_GOOD_ENOUGH = {1: 3e-9, 2: 3e-9, 3: 3e-9}  # a relative error at which the second set of points is not tried
_GOOD_ENOUGH_OF_ALL = 3e-6

# Tuned on models whose exponent is known, so that the error covers the true one with room to spare.
_SAFETY = 3.0
_RESIDUAL_SHARE = 0.02  # of the typical residual, which mostly cancels in the eigenvalue
_ROUNDING = 2e-14  # of the typical rate
_USELESS = 0.05  # A relative error above this says nothing about convergence.


@dataclass(frozen=True)
class Refined:
    """A number with a bound on its error."""

    value: float
    error: float

    def times(self, factor: float) -> Refined:
        """Return the number in another unit."""
        return Refined(self.value * factor, self.error * abs(factor))


def _solutions(sphere: Sphere, size: Size, *, for_power: bool, progress: Progress) -> Iterator[Eigenpair]:
    """Yield the positive solutions on ever more polynomials."""
    points, generator = well_spread(sphere, size.coefficients, _SPREADING), np.random.default_rng(0)
    limit = _MOST.get(len(sphere.weights), _MOST_OF_ALL)
    power, rate, most, count, failures = size.power, size.rate, _FIRST, 0, 0
    for level in range(_MOST_OF_ALL):
        progress(min(1.0, most / limit) ** 2)
        wanted = _POINTS_EACH * most + _SPARE_POINTS
        pool = points[:, : 2 * wanted]  # a random half, so that two refinements do not share the luck of their points
        chosen = generator.permutation(pool, axis=1)[:, :wanted]
        sample = Sample(sphere, chosen, _MARK_STEPS[min(level, len(_MARK_STEPS) - 1)])
        if most * sample.rows * wanted > _MOST_ENTRIES:
            return
        problem = Collocation(sample, size.coefficients, most)
        if problem.counts[-1] > count or problem.is_complete:
            count = problem.counts[-1]
            with np.errstate(all="ignore"):
                pair = problem.solve(power, rate, for_power=for_power)
            if pair.is_principal:
                power, rate, failures = pair.power, pair.rate, 0
                yield pair
            elif (failures := failures + 1) == _MOST_FAILURES + 2 * (len(sphere.weights) <= 3):
                return
        if level >= len(_MARK_STEPS) - 1 if problem.is_complete else most >= limit:
            return
        most = most if problem.is_complete else min(limit, math.ceil(_GROWTH * most))


def _refine(sphere: Sphere, size: Size, tolerance: float, *, for_power: bool, progress: Progress) -> Refined:
    """Return the power or the rate with the least error. The error is infinite if too few refinements succeeded."""
    best = Refined(math.nan, math.inf)
    pairs: list[Eigenpair] = []
    for pair in _solutions(sphere, size, for_power=for_power, progress=progress):
        pairs.append(pair)
        if len(pairs) < 3:
            continue
        oldest, older, value = (each.power if for_power else each.rate for each in pairs[-3:])
        # Two refinements can agree by chance. So the change before the last counts too, as far as the residual has
        # not fallen since, and so does the residual itself.
        fall = min(1.0, pair.residual / (pairs[-2].residual + 1e-300))
        change = max(abs(value - older), abs(older - oldest) * fall)
        floor = pair.unsettled + _ROUNDING * (pair.speed * pair.sensitivity + abs(value))
        error = _SAFETY * change + _RESIDUAL_SHARE * pair.residual * pair.sensitivity + floor
        # A finer solution outside the interval of a coarser one shows that interval to be too narrow.
        if error < best.error or abs(value - best.value) > best.error:
            best = Refined(value, error)
        if error <= max(tolerance * _unit(sphere, value, for_power=for_power), 4 * floor):
            break
    return best


def _unit(sphere: Sphere, value: float, *, for_power: bool) -> float:
    """What an error is measured against. A rate may be zero, so it is held against the model's own rates too."""
    return abs(value) if for_power else max(abs(value), sphere.rates.slowest)


def _on_either_points(
    sphere: Sphere, start: Callable[[Sphere], Size], tolerance: float, *, for_power: bool, progress: Progress | None
) -> Refined:
    """Refine on the directions that can be reached, and if need be on those that are visited."""

    def refine(points: Sphere, size: Size, report: Progress) -> Refined:
        if math.isinf(size.power):
            return Refined(math.nan, math.inf)
        return _refine(points, size, tolerance, for_power=for_power, progress=report)

    size = start(sphere)
    if math.isinf(size.power):
        raise NotConvergedError(
            f"no moment diverges up to the order {LARGEST_POWER:g} or so: the tail is too thin to solve, or is no power"
        )
    best = refine(sphere, size, part_of(progress, 0, 0.5))
    enough = max(tolerance, _GOOD_ENOUGH.get(len(sphere.weights), _GOOD_ENOUGH_OF_ALL))
    if not best.error <= enough * _unit(sphere, best.value, for_power=for_power) and len(sphere.weights) > 1:
        often = visited(sphere, size)
        if math.isinf(best.error) and math.isfinite((again := start(often)).power):
            often = visited(often, again)  # The first guess at the power may have been far out.
        other = refine(often, start(often), part_of(progress, 0.5, 1))
        gap = abs(other.value - best.value)
        if gap > other.error + best.error:
            best = Refined(min(best, other, key=lambda each: each.error).value, _SAFETY * gap)
        elif other.error < best.error:
            best = other
    if not best.error <= _USELESS * _unit(sphere, best.value, for_power=for_power):
        raise NotConvergedError("the spectral method did not converge on a positive eigenfunction: use the particles")
    return best


def rate_per_power(sphere: Sphere, power: float, *, progress: Progress | None = None) -> Refined:
    """Return Lambda(p) / p, where E[R^p] grows like exp(Lambda(p) t). At p = 0 it is the Lyapunov exponent of R."""
    rate = _on_either_points(
        sphere, lambda points: size_at(points, power / sphere.order), TOLERANCE, for_power=False, progress=progress
    )
    return rate.times(1 / sphere.order)


def root(
    sphere: Sphere,
    on_growth: Callable[[Refined], None],
    *,
    tolerance: float = TOLERANCE,
    progress: Progress | None = None,
) -> Refined:
    """Return the power of the radius R at which Lambda changes sign.

    Where there may be no such power, `on_growth` is given the Lyapunov exponent, and must raise unless it is negative.
    """

    def start(points: Sphere) -> Size:
        size = size_at_root(points, 0.0)
        if size.power > 0:
            return size
        on_growth(rate_per_power(sphere, 0.0))
        return Size(size.coefficients, SMALLEST_POWER, 0.0)

    return _on_either_points(sphere, start, tolerance, for_power=True, progress=progress).times(sphere.order)
