"""The principal eigenvalue of a scale-free part, and its root.

Three discretisations are tried in turn, until one is accurate enough. Each yields ever finer solutions, and only those
whose eigenfunction is positive, which no eigenvalue but the principal one allows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.tail.eigenproblem.galerkin import PolynomialVectors
from qhawkes.numerics.tail.eigenproblem.lyapunov_function import LyapunovFunction, fitted_at_power, fitted_at_root
from qhawkes.numerics.tail.eigenproblem.refinement import FAILED, Eigenpair, Estimate, agreed, refined
from qhawkes.numerics.tail.groups import OnGrowth, ScaleFreeModel
from qhawkes.numerics.tail.spectral.grid.eigenpair import GridVectors
from qhawkes.numerics.tail.spectral.grid.series import grid_solutions
from qhawkes.numerics.tail.spectral.polynomials import reachable_solutions, visited_solutions
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.tuning import CHOICE, POLYNOMIALS, REFINEMENT, limits_for
from qhawkes.theory.errors import NotConvergedError


class LostTrackError(Exception):
    """The solution of a nearby model does not lead to an accurate one of this model."""


def _is_stiff(sphere: Sphere) -> bool:
    return sphere.rates.fastest > CHOICE.stiff * sphere.rates.slowest


def _failure(sphere: Sphere) -> NotConvergedError:
    if _is_stiff(sphere):  # The particles would fail too.
        return NotConvergedError("the time scales are too far apart for the spectral method: drop the slowest term")
    return NotConvergedError("the spectral method did not converge on this model: use the method 'particles'")


def _first_guess(sphere: Sphere, power: float | None) -> LyapunovFunction:
    rough = fitted_at_root(sphere) if power is None else fitted_at_power(sphere, power)
    if math.isinf(rough.power):
        raise NotConvergedError(
            "no moment diverges up to an order of thousands: the tail is no power law, or too thin to solve"
        )
    return rough


def _principal(found: list[Estimate], *, for_power: bool) -> Estimate:
    """Choose among solutions. Two that are far apart are two eigenvalues, and only the higher one counts."""
    sign = -1 if for_power else 1  # The higher eigenvalue has the lower root.

    def is_lower(one: Estimate, other: Estimate) -> bool:
        return sign * (other.value - one.value) > POLYNOMIALS.distinct * (other.error + one.error)

    return agreed(*(one for one in found if not any(is_lower(one, other) for other in found)))


@on_one_thread()
@np.errstate(all="ignore")  # A refinement that overflows has no positive solution, and is passed over.
def _solve(sphere: Sphere, power: float | None, tolerance: float, progress: Progress | None) -> Estimate:
    """Return the rate Lambda / q at a power q of V or, given none, the root."""
    for_power, limits = power is None, limits_for(len(sphere.weights))
    tolerance, least_unit = max(tolerance, limits.tolerance), 0.0 if for_power else sphere.rates.slowest
    found = [FAILED]

    def best_with(solutions: Iterator[Eigenpair]) -> Estimate:
        found.append(refined(solutions, tolerance, for_power=for_power, least_unit=least_unit))
        return _principal(found, for_power=for_power)

    # 1. A Fourier series on a grid of all the directions, if the model allows one.
    if sphere.variables is not None:
        best = best_with(grid_solutions(sphere, power, tolerance, part_of(progress, 0, 0.3)))
        if best.is_within(max(tolerance, limits.grid_enough), least_unit):
            return best
    # 2. Polynomials, on directions that are spread over all that the process can reach.
    with suppress(np.linalg.LinAlgError):  # V itself has overflowed.
        guess = _first_guess(sphere, power)
        best = best_with(reachable_solutions(sphere, guess, for_power, part_of(progress, 0.3, 0.5)))
        if len(sphere.weights) == 1 or best.is_within(max(tolerance, POLYNOMIALS.enough), least_unit):
            return best
        # 3. Polynomials, where it spends its time on the way to a large state, which the eigenvalue depends on most.
        with suppress(NotConvergedError):  # The particles that show those directions cannot follow its jumps.
            near = replace(guess, power=max(best.value, 0.0)) if for_power and not best.has_failed else guess
            best_with(visited_solutions(sphere, near, for_power, part_of(progress, 0.5, 1)))
    return _principal(found, for_power=for_power)


def spectral_rate(sphere: Sphere, power: float) -> Estimate:
    """Return Lambda(p) / p, where E[R^p] grows like exp(Lambda(p) t). At p = 0 it is the Lyapunov exponent of R."""
    rate = _solve(sphere, power / sphere.order, 0.0, None)
    if rate.has_failed:
        raise _failure(sphere)
    return rate.times(1 / sphere.order)


def spectral_root(
    sphere: Sphere, on_growth: OnGrowth, *, tolerance: float = 0.0, progress: Progress | None = None
) -> Estimate:
    """Return the power of the radius R at which Lambda changes sign. A `tolerance` asks for fewer digits than usual.

    Where there may be no such power, `on_growth` is given the Lyapunov exponent, and must raise unless it is negative.
    """
    found = _solve(sphere, None, tolerance, progress)
    if not found.value > found.error:
        on_growth(spectral_rate(sphere, 0.0))
        raise _failure(sphere)
    # A very slow variable keeps Lambda just below 0 over a range of powers. Every series is exact at a whole power and
    # errs by more than that beside it, so all of them may cross zero there, and agree.
    if _is_stiff(sphere) and abs(found.value - max(1, round(found.value))) < REFINEMENT.safety * found.error:
        raise _failure(sphere)
    return found.times(sphere.order)


def spectral_exponent(model: ScaleFreeModel, tolerance: float = 0.0, progress: Progress | None = None) -> Estimate:
    """Return the exponent of a model, from the `spectral_root` of each of its groups."""
    return model.exponent(
        lambda group: spectral_root(group.sphere, group.require_decay, tolerance=tolerance, progress=progress)
    )


def _continued(sphere: Sphere, near: Eigenpair, power: float | None, tolerance: float) -> Iterator[Eigenpair]:
    if isinstance(near.vectors, GridVectors):
        return grid_solutions(sphere, power, tolerance, lambda fraction: None, near.vectors.solution)
    if isinstance(near.vectors, PolynomialVectors) and len(sphere.weights) == 1:
        # This model's jumps may have fewer moments than its neighbour's, so the first power stays clear of their limit.
        guess = LyapunovFunction(near.vectors.coefficients, min(near.power, 0.9 * sphere.ceiling), 0.0)
        guess = guess if power is None else replace(guess, power=power)
        return reachable_solutions(sphere, guess, power is None, lambda fraction: None)
    raise LostTrackError  # The points of the polynomials must lie where this very model goes.


@np.errstate(all="ignore")
def continued_root(sphere: Sphere, on_growth: OnGrowth, near: Sequence[Eigenpair], tolerance: float) -> Estimate:
    """Do as `spectral_root` does, from the series of a nearby model, or raise `LostTrackError`."""
    if not near or _is_stiff(sphere):
        raise LostTrackError
    limits = limits_for(len(sphere.weights))
    tolerance = max(tolerance, limits.tolerance)
    # A neighbour with no root has kept its Lyapunov exponent, at the power 0. This model is likely on the same side.
    root, sign = (None, tolerance), (0.0, max(tolerance, REFINEMENT.for_sign))
    for power, wanted in (*((root, sign) if near[-1].power else (sign, root)), (0.0, limits.tolerance)):
        # Near the edge of stationarity both are near 0, and no refinement would reach a relative error.
        for_power, unit = power is None, 1.0 if power is None else sphere.rates.slowest
        with suppress(np.linalg.LinAlgError):
            solutions = _continued(sphere, near[0], power, wanted)
            found = refined(solutions, wanted, for_power=for_power, least_unit=unit)
            if found.value > found.error and found.is_within(max(wanted, limits.grid_enough), unit):
                if for_power:
                    return found.times(sphere.order)
                on_growth(found.times(1 / sphere.order))
    raise LostTrackError
