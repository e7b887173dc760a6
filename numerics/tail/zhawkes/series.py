"""mu in double precision, as the root of the gap between two solutions that Taylor series carry along a grid.

The cost grows only with log(chi n_Z / n_H), where that of the continued fraction grows in proportion. This code also
runs compiled, for many points at once. So it reports a failure by a status, and not by an exception.
"""

import math

from qhawkes.numerics.tail.zhawkes.bracket import LARGEST_ORDER, Parameters, highest_finite_moment, search_interval
from qhawkes.numerics.tail.zhawkes.grid import grid
from qhawkes.numerics.tail.zhawkes.taylor import least_gap, transfer

EPSILON = 2.0**-52  # the spacing of doubles at 1
SOLVED, NOT_STATIONARY, NOT_CONVERGED = 0, 1, 2

_DAMPING = 40.0  # derived: a wrong start shrinks by exp(-40), which is below EPSILON / 50
_SERIES_TOLERANCE = EPSILON / 50  # tuned: the truncation errors of a whole grid then stay below one rounding
# Tuned. Over a step a solution changes by about exp(reach), and cancellation costs that factor. The root is found on
# the first grid. The other two have other points, and so other rounding errors.
_REACH, _SECOND_REACH, _THIRD_REACH = 2.0, 1.8, 1.6
_NUDGE = 4 * EPSILON  # derived, with a margin: a parameter is rounded by at most EPSILON / 2
_MOST_ITERATIONS = 100  # derived, with a margin: bisection alone would end in about 50
_SETTLED = 16 * EPSILON  # tuned: a relative move of p this small is rounding noise
_SLOPE_STEPS = (1e-8, 1e-5, 1e-2)  # tuned: relative steps in p, over which the gap's slope is measured
_CLEAR_OF_NOISE = 10  # tuned: a gap this many times the noise gives that slope to a tenth
_ERROR_MARGIN = 4  # tuned against values to 18 digits: the noise is only a sample of two
_ERROR_FLOOR = 2 * _SETTLED  # derived: the search stops within _SETTLED of the root


def gap_at(p: float, model: Parameters, reach: float = _REACH) -> tuple[bool, float, float]:
    """Return whether the grid is short enough, a gap with the sign of -Lambda(p), and the u at which it is measured."""
    n_h, n_z, chi = model
    points, reaches_far = grid(p, n_h, n_z, chi, _DAMPING, reach)
    if len(points) < 2:
        return False, 0.0, 0.0
    steps = range(len(points) - 1)
    matrices = [transfer(points[i], points[i + 1], p, n_h, n_z, chi, _SERIES_TOLERANCE) for i in steps]
    gap, index = least_gap(points, matrices, reaches_far, p, model, _SERIES_TOLERANCE)
    return True, gap, points[index]


def nudged_gaps(p: float, model: Parameters) -> tuple[bool, float, float]:
    """Return whether both were found, and the gaps on two other grids, with the parameters moved either way."""
    n_h, n_z, chi = model
    up, down = 1 + _NUDGE, 1 - _NUDGE
    found_first, first, _ = gap_at(p, (n_h * up, n_z * up, chi * down), _SECOND_REACH)
    found_second, second, _ = gap_at(p, (n_h * down, n_z * down, chi * up), _THIRD_REACH)
    return found_first and found_second, first, second


def root_between(low: float, low_gap: float, high: float, high_gap: float, model: Parameters) -> tuple[bool, float]:
    """Return whether the gap could be followed, and its root. The gap is positive at `low` and negative at `high`.

    A secant step is taken if it stays inside the bracket and is under half of the recent moves. Otherwise we bisect.
    """
    old, old_gap, p, gap = low, low_gap, high, high_gap
    last_move = 2 * (high - low)
    for _ in range(_MOST_ITERATIONS):
        target = (low + high) / 2
        if gap != old_gap and math.isfinite(gap) and math.isfinite(old_gap):
            secant = p - gap * (p - old) / (gap - old_gap)
            if low <= secant <= high and abs(secant - p) < last_move / 2:
                target = secant
        last_move = max(abs(target - p), abs(p - old))
        old, old_gap, p = p, gap, target
        if abs(p - old) <= _SETTLED * p:
            break
        found, gap, _ = gap_at(p, model, _REACH)
        if not found:
            return False, p
        low, high = (p, high) if gap > 0 else (low, p)
    return True, p


def error_of_root(p: float, model: Parameters) -> float:
    """Return a bound on the error of a root: the gap's noise there, over its slope. It is infinite if none is found."""
    found, first, second = nudged_gaps(p, model)
    if not found:
        return math.inf
    size, noise = max(p, 1.0), abs(first) + abs(second)
    for step in _SLOPE_STEPS:
        found, beyond, _ = gap_at(p + step * size, model, _REACH)
        if found and -math.inf < beyond < -_CLEAR_OF_NOISE * noise:
            return size * (_ERROR_MARGIN * step * noise / -beyond + _ERROR_FLOOR)
    return math.inf


def solve(n_h: float, n_z: float, chi: float) -> tuple[float, float, int]:
    """Return mu, a bound on its error, and a status, for 0 < n_H < 1 and positive finite n_Z and chi.

    Unless the status is `SOLVED`, the two numbers are 0 and infinity, and mean nothing.
    """
    model = (n_h, n_z, chi)
    order = highest_finite_moment(n_h, n_z, chi)
    low, high = search_interval(order)
    found, low_gap, _ = gap_at(low, model, _REACH)
    if order == LARGEST_ORDER or not found:
        return 0.0, math.inf, NOT_CONVERGED
    if order == 0 and low_gap <= 0:
        # `low` is then all but zero, where the gap has the sign of minus the Lyapunov exponent.
        found, first, second = nudged_gaps(low, model)
        return 0.0, math.inf, NOT_STATIONARY if found and first < 0 and second < 0 else NOT_CONVERGED
    found, high_gap, _ = gap_at(high, model, _REACH)
    if not (found and low_gap > 0 > high_gap):
        return 0.0, math.inf, NOT_CONVERGED
    found, mu = root_between(low, low_gap, high, high_gap, model)
    error = error_of_root(mu, model) if found else math.inf
    if error == math.inf:
        return 0.0, math.inf, NOT_CONVERGED
    return mu, error, SOLVED
