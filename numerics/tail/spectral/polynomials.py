"""Solutions by Galerkin's method on ever more polynomials, each with other points and a finer rule for the marks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.tail.eigenproblem.basis import well_spread
from qhawkes.numerics.tail.eigenproblem.galerkin import PolynomialGalerkin
from qhawkes.numerics.tail.eigenproblem.jets import SampledGenerator
from qhawkes.numerics.tail.eigenproblem.lyapunov_function import LyapunovFunction, refitted
from qhawkes.numerics.tail.eigenproblem.refinement import Eigenpair, refined
from qhawkes.numerics.tail.particles.importance import visited
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.tuning import IMPORTANCE, POLYNOMIALS, SEARCH, limits_for


def reachable_solutions(
    sphere: Sphere, guess: LyapunovFunction, for_power: bool, progress: Progress
) -> Iterator[Eigenpair]:
    """Yield the solutions on directions from all over the region that the process reaches."""
    variables = len(sphere.weights)
    limit = int(limits_for(variables).most_polynomials * (POLYNOMIALS.reachable_share if variables > 1 else 1))
    return _positive(_discretisations(sphere, guess, limit, progress), guess, for_power=for_power, on_visits=False)


def visited_solutions(
    sphere: Sphere, guess: LyapunovFunction, for_power: bool, progress: Progress
) -> Iterator[Eigenpair]:
    """Yield the solutions on the directions that weighted particles visit."""
    if for_power:
        often, guess = _visited_near_root(sphere, guess)
    else:
        often = visited(sphere, guess)
        guess = refitted(often, guess)
    return _on_visited(often, guess, for_power, progress)


def _on_visited(often: Sphere, guess: LyapunovFunction, for_power: bool, progress: Progress) -> Iterator[Eigenpair]:
    problems = _discretisations(often, guess, limits_for(len(often.weights)).most_polynomials, progress)
    return _positive(problems, guess, for_power=for_power, on_visits=True)


def _visited_near_root(sphere: Sphere, size: LyapunovFunction) -> tuple[Sphere, LyapunovFunction]:
    """Return the directions that particles visit just above the root, and a V that suits them.

    Rare bursts of a fast variable may set the root. Below it the particles sit where the slow variables lead, and would
    show those variables' root. Just above it the bursts take over the population. So the particles are run again until
    a rough root on their directions lies just below their own power.
    """
    root, stride = size.power, POLYNOMIALS.stride
    for _ in range(IMPORTANCE.most_fits):
        above = min(POLYNOMIALS.above_root * root + SEARCH.smallest_power, (root + sphere.ceiling) / 2)
        often = visited(sphere, replace(size, power=above))
        size = refitted(often, replace(size, power=above))
        solutions = _on_visited(often, replace(size, rate=0.0), True, lambda fraction: None)
        rough = refined(solutions, POLYNOMIALS.rough_root, for_power=True)
        if rough.has_failed:  # The rate that was fitted with V still tells on which side the root lies.
            root = above * stride if size.rate < 0 else root / stride
            continue
        root = max(rough.value, 0.0)
        if above / stride - SEARCH.smallest_power <= root <= above:
            break
    return often, LyapunovFunction(size.coefficients, root, 0.0)


def _discretisations(
    sphere: Sphere, guess: LyapunovFunction, limit: int, progress: Progress
) -> Iterator[PolynomialGalerkin]:
    """Yield the equation on the polynomials of ever higher degree, up to a `limit` on their number."""
    points, generator = well_spread(sphere, guess.coefficients), np.random.default_rng(0)
    most, count, last_level = POLYNOMIALS.first, 0, len(POLYNOMIALS.mark_steps) - 1
    for level in itertools.count():
        progress((most / limit) ** 2)
        wanted = POLYNOMIALS.points_each * most + POLYNOMIALS.spare_points
        # A random half of the best points, so that the sampling errors of two refinements are nearly independent.
        chosen = generator.permutation(points[:, : 2 * wanted], axis=1)[:, :wanted]
        sample = SampledGenerator(sphere, chosen, POLYNOMIALS.mark_steps[min(level, last_level)])
        if most * sample.rows * wanted > POLYNOMIALS.most_entries:
            return
        problem = PolynomialGalerkin(sample, guess.coefficients, most)
        if problem.counts[-1] > count or problem.is_complete:
            count = problem.counts[-1]
            yield problem
        if problem.is_complete:  # The sphere is a few points. Only the rule for the marks is left to refine.
            if level >= last_level:
                return
            continue
        # Each degree adds more polynomials than the last, by a factor that falls. So `needed` has room for one more.
        before, last = np.diff([0, 0, *problem.counts])[-2:]
        if most >= limit or count + last > limit:
            return
        angles = len(sphere.generators.degrees)
        needed = count + min(count * angles // len(problem.counts), last * last // before if before else angles)
        most = min(limit, max(math.ceil(POLYNOMIALS.growth * most), int(needed)))


def _positive(
    problems: Iterator[PolynomialGalerkin], guess: LyapunovFunction, *, for_power: bool, on_visits: bool
) -> Iterator[Eigenpair]:
    """Solve each equation from the last solution, and yield the solutions whose eigenfunction g is positive.

    Where g is tiny, its sign is lost in its error, so a small share of it may be negative. On visited directions that
    can hide no other eigenfunction, as all of those have the mean 0 there. On reachable directions it can, so there the
    share is allowed only once a solution has been positive at every point.
    """
    power, rate, failures = guess.power, guess.rate, 0
    allowed = SEARCH.negative_share if on_visits else 0.0
    changes: list[float] = []  # of the eigenvalue, at each solution that was yielded
    for problem in problems:
        pair, count = problem.solve(power, rate, for_power=for_power, on_visits=on_visits), problem.counts[-1]
        change = abs(pair.power - power) + abs(pair.rate - rate)
        if len(changes) > 2 and change < max(changes[-2:]) / 2 and _may_continue(pair, on_visits):
            is_good = True  # It carries on the convergence of the others, so it belongs to their eigenvalue.
        else:
            is_good = (
                pair.negative_share <= max(allowed, min(pair.noise, SEARCH.negative_share))
                and pair.power > guess.power / 2 - 1  # Newton's method can run off to a root below 0.
                and (not on_visits or pair.amplification < POLYNOMIALS.overfitted)
            )
        if is_good and not _hides_a_higher_eigenvalue(problem, pair, change, for_power):
            power, rate, failures = pair.power, pair.rate, 0
            if not pair.negative_share and count > 1:  # A constant is always positive, which shows nothing.
                allowed = SEARCH.negative_share
            changes.append(change)
            yield pair
        elif count > POLYNOMIALS.few:
            failures += 1
            if failures == POLYNOMIALS.most_failures or (on_visits and pair.amplification > POLYNOMIALS.hopeless):
                return


def _hides_a_higher_eigenvalue(problem: PolynomialGalerkin, pair: Eigenpair, change: float, for_power: bool) -> bool:
    """Whether a solution that has settled is not the principal one, though its g passes for positive.

    The eigenfunction of a trap, a region that the process enters for good, can all but vanish on the other directions.
    The resolvent cannot, as its source is positive everywhere. Just above the principal eigenvalue it is positive too.
    """
    gap = SEARCH.bracket_width * (pair.power if for_power else max(abs(pair.rate), problem.sample.sphere.rates.slowest))
    if change > gap or pair.power < SEARCH.smallest_power:
        return False
    power, rate = (pair.power - gap, 0.0) if for_power else (pair.power, pair.rate + gap)
    return bool((problem.resolvent(power, rate, problem.speed) < 0).mean() > POLYNOMIALS.negative_resolvent)


def _may_continue(pair: Eigenpair, on_visits: bool) -> bool:
    """The weaker test, for a solution that carries on a convergent series though it is poor at the region's fringe."""
    if not math.isfinite(pair.unsettled):
        return False
    if on_visits:
        return pair.amplification < POLYNOMIALS.overfitted_if_converging
    return pair.negative_share <= max(SEARCH.negative_share, POLYNOMIALS.distinct * pair.noise)
