"""The principal eigenvalue of a scale-free part, and its root, by refining the polynomials until the digits stay.

Each refinement has more polynomials, other points and a finer rule for the marks. A solution counts only if its
eigenfunction is positive at every point, which no eigenvalue but the principal one allows.

A grid of all the directions is tried first, if the model allows one. Otherwise the points are spread over those that
the process can reach. If either converges slowly, they are drawn from where the process spends its time on the way to a
large state, which is what the eigenvalue depends on most.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.tail.general.basis import well_spread
from qhawkes.numerics.tail.general.collocation import HOPELESS, Collocation, Eigenpair
from qhawkes.numerics.tail.general.grid.series import grid_solutions
from qhawkes.numerics.tail.general.refinement import FAILED, SAFETY, Refined, refined_power, refined_rate
from qhawkes.numerics.tail.general.sample import Sample
from qhawkes.numerics.tail.general.size import SMALLEST_POWER, Size, refitted, size_at, size_at_root
from qhawkes.numerics.tail.general.sphere import Sphere
from qhawkes.numerics.tail.general.swarm import visited
from qhawkes.theory.errors import NotConvergedError

TOLERANCE = 1e-10  # the relative error at which refinement stops
_TOLERANCE_OF_MANY = 3e-7  # tuned: with more than three variables, each further digit doubles the time
_TOLERANCE_OF_GRIDS = 4e-9  # tuned: the same, for three variables that have a grid

# Tuned for speed: the number of polynomials at first, its growth, and its limit by the number of variables.
_FIRST, _GROWTH = 6, 1.5
_MOST = {1: 16, 2: 240, 3: 560}
_MOST_OF_ALL = 720
_MOST_ENTRIES = 2e7  # in the jets of the basis, which jumps make long
_POINTS_EACH, _SPARE_POINTS = 4, 100
_SPREADING = 70  # polynomials by which the points are chosen
_MARK_STEPS = (1 / 5, 1 / 6, 1 / 8, 1 / 10, 1 / 12, 1 / 16)
_MOST_FAILURES, _CHEAP = 2, 60  # so many in a row with no positive solution, on more polynomials than that
_STRAYS = 0.01  # the share of |g| that may be negative, as the polynomial for a tiny g is here and there
_RAGGED = 10  # More of g than this many times its own error is truly negative.
_OVERFITTED = 12  # the amplification from which a solution on the visited directions is passed over
_OVERFITTED_IF_CONFIRMED = 120  # the same, for one that carries on the convergence of the others
_FIRST_SHARE = 1 / 3  # of the limit, for the first set of points
_GOOD_ENOUGH = 1e-9  # a relative error at which the second set is not tried
_WORTH_MORE = 1e-8  # and one above which the first set is tried again
_UNBEATEN, _UNBEATEN_OF_MANY = 1e-6, 3e-5  # Polynomials seldom beat a grid this good: of three variables, and of more.
_FAIR = 1e-5  # a relative error that is not worth a slow try with poor chances
_FAR_BETTER = 100  # a ratio of two errors
_MOST_VISITS, _STRIDE = 4, 1.4  # the tries at the power for the particles, and the factor between two
_ABOVE, _ROUGHLY = 1.08, 3e-2  # that power over the root, and the tolerance of the root meanwhile

_DISTINCT = 10  # Two values that are this many errors apart are no two estimates of one eigenvalue.
_STIFF = 1e4  # the ratio of time scales from which a root at a whole power is not believed


_NO_ROOT = Refined(math.inf, math.inf)
_NOT_CONVERGED = "the spectral method did not converge on this model: use the method 'particles'"


@dataclass(frozen=True)
class _Pass:
    """One series of refinements: on visited or on reachable directions, and up to what share of the limit."""

    on_visits: bool
    share: float = 1.0


_QUICK, _FULL, _ON_VISITS = _Pass(False, _FIRST_SHARE), _Pass(False), _Pass(True)


def _solutions(sphere: Sphere, size: Size, way: _Pass, *, for_power: bool, progress: Progress) -> Iterator[Eigenpair]:
    """Yield the positive solutions on ever more polynomials."""
    limit = int(_MOST.get(len(sphere.weights), _MOST_OF_ALL) * way.share)
    # Every other eigenfunction has the mean 0 over the visited directions, so there a few strays cannot hide one.
    # Over the reachable directions they can, until a solution has been positive at every point.
    allowed, overfitted = (_STRAYS, _OVERFITTED) if way.on_visits else (0.0, math.inf)
    changes: list[float] = []
    points, generator = well_spread(sphere, size.coefficients, _SPREADING), np.random.default_rng(0)
    power, rate, most, count, failures = size.power, size.rate, _FIRST, 0, 0
    for level in itertools.count():
        progress((most / limit) ** 2)
        wanted = _POINTS_EACH * most + _SPARE_POINTS
        # A random half of the best points, so that two refinements do not share their luck.
        chosen = generator.permutation(points[:, : 2 * wanted], axis=1)[:, :wanted]
        sample = Sample(sphere, chosen, _MARK_STEPS[min(level, len(_MARK_STEPS) - 1)])
        if most * sample.rows * wanted > _MOST_ENTRIES:
            return
        problem = Collocation(sample, size.coefficients, most)
        if problem.counts[-1] > count or problem.is_complete:
            count, pair = problem.counts[-1], problem.solve(power, rate, for_power=for_power, on_visits=way.on_visits)
            is_near = pair.power > size.power / 2 - 1  # Newton's method can stray to a root below 0.
            # Where g is tiny, as it is in places at a large power, its sign is lost in its error.
            is_positive = pair.strays <= max(allowed, min(pair.noise, _STRAYS))
            # A solution that is ragged on the fringe still counts if it carries on the convergence of the others.
            change = abs(pair.power - power) + abs(pair.rate - rate)
            confirms = len(changes) > 2 and change < max(changes[-2:]) / 2 and math.isfinite(pair.unsettled)
            if way.on_visits:
                confirms = confirms and pair.amplification < _OVERFITTED_IF_CONFIRMED
            else:
                confirms = confirms and pair.strays <= max(_STRAYS, _RAGGED * pair.noise)
            if confirms or (is_positive and is_near and pair.amplification < overfitted):
                power, rate, failures = pair.power, pair.rate, 0
                allowed = allowed if pair.strays or count == 1 else _STRAYS  # A constant is always positive.
                changes.append(change)
                yield pair
            elif count > _CHEAP:
                failures += 1
                if failures == _MOST_FAILURES or (way.on_visits and pair.amplification > HOPELESS):
                    return
        if (level >= len(_MARK_STEPS) - 1) if problem.is_complete else (most >= limit):
            return
        if not problem.is_complete:
            # Each degree adds more polynomials than the last, by a factor that falls. So this has room for one more.
            before, last = np.diff([0, 0, *problem.counts])[-2:]
            angles = len(sphere.generators.degrees)
            needed = count + min(count * angles // len(problem.counts), last * last // before if before else angles)
            if count + last > limit:
                return
            most = min(limit, max(math.ceil(_GROWTH * most), int(needed)))


def _refined(sphere: Sphere, solutions: Iterator[Eigenpair], tolerance: float, *, for_power: bool) -> Refined:
    return (
        refined_power(solutions, tolerance) if for_power else refined_rate(solutions, tolerance, sphere.rates.slowest)
    )


def _visited_near_root(sphere: Sphere, size: Size) -> tuple[Sphere, Size]:
    """Return the directions that particles visit just above the root, and a size that suits them.

    Rare bursts of a fast variable may set the root. Below it the particles sit where the slow variables lead, and
    would show those variables' root. Above it the bursts take over the population.
    """
    guess = size.power
    for _ in range(_MOST_VISITS):
        above = replace(size, power=min(_ABOVE * guess + SMALLEST_POWER, (guess + sphere.ceiling) / 2))
        often = visited(sphere, above)
        size = refitted(often, above)
        solutions = _solutions(often, replace(size, rate=0.0), _ON_VISITS, for_power=True, progress=lambda _: None)
        rough = refined_power(solutions, _ROUGHLY)
        if rough is FAILED:
            guess = size.power * _STRIDE if size.rate < 0 else guess / _STRIDE
            continue
        guess = max(rough.value, 0.0)
        if size.power / _STRIDE - SMALLEST_POWER <= guess <= size.power:
            break
    return often, Size(size.coefficients, guess, 0.0)


def _principal(*found: Refined, for_power: bool) -> Refined:
    """Choose among solutions. Two that are far apart are two eigenvalues, and only the higher one counts."""
    sign = -1 if for_power else 1  # The higher eigenvalue has the lower root.
    kept = [
        each
        for each in found
        if not any(sign * (other.value - each.value) > _DISTINCT * (other.error + each.error) for other in found)
    ]
    best = min(kept, key=lambda each: each.error)
    # A far rougher value on the side of the lower eigenvalues may be one of them, and casts no doubt on the best.
    rivals = [each for each in kept if sign * (each.value - best.value) > 0 or each.error < _FAR_BETTER * best.error]
    gaps = [gap for each in rivals if (gap := abs(each.value - best.value)) > each.error + best.error]
    return Refined(best.value, SAFETY * max(gaps)) if gaps else best


@on_one_thread()
def _on_either_points(sphere: Sphere, power: float | None, tolerance: float, progress: Progress | None) -> Refined:
    """Return ell at a power of V or, given none, the root: on the reachable directions, and if need be the visited."""
    for_power, alone = power is None, len(sphere.weights) == 1
    if len(sphere.weights) > max(_MOST):
        tolerance = max(tolerance, _TOLERANCE_OF_MANY)
    elif len(sphere.weights) > 2 and sphere.variables is not None:
        tolerance = max(tolerance, _TOLERANCE_OF_GRIDS)

    def refine(points: Sphere, start: Size, way: _Pass, done: tuple[float, float], enough: float = 0.0) -> Refined:
        solutions = _solutions(points, start, way, for_power=for_power, progress=part_of(progress, *done))
        return _refined(points, solutions, max(tolerance, enough), for_power=for_power)

    def is_within(found: Refined, share: float) -> bool:
        return found.is_within(max(tolerance, share), 0.0 if for_power else sphere.rates.slowest)

    on_grid = FAILED
    if sphere.variables is not None:
        solutions = grid_solutions(sphere, power, tolerance, part_of(progress, 0, 0.1))
        on_grid = _refined(sphere, solutions, tolerance, for_power=for_power)
        if is_within(on_grid, _UNBEATEN if len(sphere.weights) in _MOST else _UNBEATEN_OF_MANY):
            return on_grid
    size = size_at_root(sphere) if power is None else size_at(sphere, power)
    if math.isinf(size.power):
        return _NO_ROOT
    first = refine(sphere, size, _FULL if alone else _QUICK, (0.1, 0.2))
    if alone or is_within(first, _GOOD_ENOUGH):
        return first
    spread, first = first, _principal(first, on_grid, for_power=for_power)
    if is_within(first, _FAIR) and spread.error > _FAR_BETTER * first.error:  # Polynomials lag far behind the grid.
        return first
    if for_power:
        near = size if first is FAILED else replace(size, power=max(first.value, 0.0))
        often, fitted = _visited_near_root(sphere, near)
    else:
        often = visited(sphere, size)
        fitted = refitted(often, size)
    found = [spread, on_grid, refine(often, fitted, _ON_VISITS, (0.3, 0.7))]
    best = _principal(*found, for_power=for_power)
    # If the first points did about as well with fewer polynomials, they may do better with all. A few
    # variables with no grid are always worth that try.
    is_cheap = on_grid is FAILED and len(sphere.weights) in _MOST
    if not is_within(best, _WORTH_MORE) and (is_cheap or spread.error < _FAR_BETTER * best.error):
        enough = 0.0 if on_grid is FAILED or len(sphere.weights) in _MOST else _FAIR  # The grid has had much time.
        best = _principal(*found, refine(sphere, size, _FULL, (0.7, 1), enough), for_power=for_power)
    return best


def _solve(sphere: Sphere, power: float | None, tolerance: float, progress: Progress | None) -> Refined:
    try:
        with np.errstate(all="ignore"):  # A refinement that overflows has no positive solution, and is passed over.
            return _on_either_points(sphere, power, tolerance, progress)
    except np.linalg.LinAlgError:  # V itself has overflowed.
        return FAILED


def rate_per_power(sphere: Sphere, power: float, *, progress: Progress | None = None) -> Refined:
    """Return Lambda(p) / p, where E[R^p] grows like exp(Lambda(p) t). At p = 0 it is the Lyapunov exponent of R."""
    rate = _solve(sphere, power / sphere.order, TOLERANCE, progress)
    if rate is FAILED:
        raise NotConvergedError(_NOT_CONVERGED)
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
    found = _solve(sphere, None, tolerance, progress)
    if found is _NO_ROOT:
        raise NotConvergedError(
            "no moment diverges up to an order of thousands: the tail is no power law, or too thin to solve"
        )
    if not found.value > found.error:
        on_growth(rate_per_power(sphere, 0.0))
        raise NotConvergedError(_NOT_CONVERGED)
    # A very slow variable keeps Lambda just below 0 over a range of powers. Every series is exact at a whole power and
    # errs by more than that beside it, so all of them may cross zero there, and agree.
    is_stiff = sphere.rates.fastest > _STIFF * sphere.rates.slowest
    if is_stiff and abs(found.value - max(1, round(found.value))) < SAFETY * found.error:
        raise NotConvergedError("the time scales are too far apart for the spectral method: drop the slowest term")
    return found.times(sphere.order)
