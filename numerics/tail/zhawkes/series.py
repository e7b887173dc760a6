"""The adjoint eigenfunction, continued by Taylor series.

h^p g(u), with u = h/y, is harmonic for the scale-free generator when g solves a second-order equation with polynomial
coefficients. Its Taylor series at one point carry it to the next. One solution starts from the left, far enough for
its starting error to die out, and one from the power series at y = 0. At p = mu they are the same and have no node.

The cost grows only with log(chi n_Z / n_H), where that of the continued fraction grows in proportion. The same code
runs on floats, on mpmath numbers and, compiled, in numba. The grid is always laid out in floats.
"""

import math
from typing import Any

from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes.bracket import LARGEST_ORDER, highest_finite_moment, search_interval

EPSILON = 2.0**-52  # the spacing of doubles at 1
SOLVED, NOT_STATIONARY, NOT_CONVERGED = 0, 1, 2
_MOST_POINTS = 6000
_LONGEST_STEP = 0.22  # in log u: a quarter of the radius of convergence


def outer_points(p: float, n_h: float, n_z: float, chi: float) -> tuple[float, float]:
    """Return a u to the left of every potential well, and a u beyond which the series in 1/u converges fast."""
    left = 1.0
    while left > 1e-60:
        slope = generated.logarithmic_form(left, p, n_h, n_z, chi)[0]
        if slope > 20 * (p + 1) and generated.logarithmic_form(left / 2, p, n_h, n_z, chi)[0] > 1.9 * slope:
            break
        left /= 2
    _, first, raised = generated.monomial(0, p, n_h, n_z, chi)
    lowered, second, _ = generated.monomial(1, p, n_h, n_z, chi)
    return left, 4 * max(1.0, abs(first / lowered), abs(second / lowered) / 6, math.sqrt(abs(raised / lowered)))


def first_well(start: float, stop: float, p: float, n_h: float, n_z: float, chi: float) -> float:
    """Walk from `start` towards `stop` until the potential is negative. If it never is, return its lowest point."""
    direction = 1.0 if stop > start else -1.0
    u, lowest, lowest_at = start, math.inf, start
    for _ in range(_MOST_POINTS):
        height = generated.potential(u, p, n_h, n_z, chi)
        if height < lowest:
            lowest, lowest_at = height, u
        if height <= 0 or (stop - u) * direction <= 0:
            break
        steepness = abs(generated.potential(u * (1 + 1e-7), p, n_h, n_z, chi) - height) * 1e7 + 1e-300
        u *= math.exp(direction * min(0.5, max(0.5 * height / steepness, 0.25 * steepness ** (-1 / 3))))
    return lowest_at


def step_at(u: float, reach: float, p: float, n_h: float, n_z: float, chi: float) -> float:
    """Return a step in log u over which no solution changes by much more than exp(reach)."""
    step = _LONGEST_STEP
    for _ in range(60):
        rate = 0.0
        for place in (u * (1 - step), u * (1 + step)):
            slope, level = generated.logarithmic_form(place, p, n_h, n_z, chi)
            rate = max(rate, abs(slope) / 2 + math.sqrt(abs(slope * slope / 4 - level)))
        if rate * step <= reach:
            break
        step = max(0.95 * reach / rate, step / 2)
    return step


def grid(p: float, n_h: float, n_z: float, chi: float, damping: float, reach: float) -> tuple[list[float], bool]:
    """Return increasing values of u, and whether they reach the series at y = 0. No values means too many.

    They cover every well, and go on at each side until a wrong start is damped by exp(-damping).
    """
    left, right = outer_points(p, n_h, n_z, chi)
    first = first_well(left, right, p, n_h, n_z, chi)
    last = max(first, first_well(right, first, p, n_h, n_z, chi))
    points = [first]
    for direction in (-1.0, 1.0):
        points.reverse()
        u, phase = first, 0.0
        while phase < damping and (direction < 0 or u < right):
            if len(points) > _MOST_POINTS:
                return points[:0], False
            step = step_at(u, reach, p, n_h, n_z, chi)
            if direction < 0 or u >= last:
                height = generated.potential(u * math.exp(direction * step / 2), p, n_h, n_z, chi)
                phase += 2 * step * math.sqrt(max(height, 0.0))
            u *= math.exp(direction * step)
            points.append(u)
    return points, points[-1] >= right


def transfer(u: Any, end: Any, p: Any, n_h: Any, n_z: Any, chi: Any, tolerance: Any) -> tuple[Any, Any, Any, Any]:
    """Return the matrix, by rows, that carries (g, u g') from u to `end`."""
    step = end - u
    (q0, q1, q2), (b0, b1, b2, b3), (a0, a1, a2, a3, a4) = generated.ratio_polynomials(u, p, n_h, n_z, chi)
    s1 = -step / a0
    s2, s3, s4 = s1 * step, s1 * step**2, s1 * step**3
    a1, b0, a2, b1, q0 = a1 * s1, b0 * s1, a2 * s2, b1 * s2, q0 * s2
    a3, b2, q1, a4, b3, q2 = a3 * s3, b2 * s3, q1 * s3, a4 * s4, b3 * s4, q2 * s4
    # f and g are the last four terms of the solutions that start as (1, 0) and (0, 1), the newest first.
    zero = 0 * step
    f1, f2, f3, f4 = zero, zero + 1, zero, zero
    g1, g2, g3, g4 = step / u, zero, zero, zero
    f, f_slope, f_size, g, g_slope, g_size = f2, zero, zero, g1, g1, abs(g1)
    k = 1
    while k < 4 or abs(f1) + abs(f2) > tolerance * f_size or abs(g1) + abs(g2) > tolerance * g_size:
        w1 = (a1 * (k - 1) + b0) * k
        w2 = (a2 * (k - 2) + b1) * (k - 1) + q0
        w3 = (a3 * (k - 3) + b2) * (k - 2) + q1
        w4 = (a4 * (k - 4) + b3) * (k - 3) + q2
        k += 1
        inverse = 1 / (zero + k * (k - 1))
        f1, f2, f3, f4 = (w1 * f1 + (w2 * f2 + w3 * f3 + w4 * f4)) * inverse, f1, f2, f3
        g1, g2, g3, g4 = (w1 * g1 + (w2 * g2 + w3 * g3 + w4 * g4)) * inverse, g1, g2, g3
        f, f_slope, f_size = f + f1, f_slope + k * f1, f_size + abs(f1)
        g, g_slope, g_size = g + g1, g_slope + k * g1, g_size + abs(g1)
    return f, g, f_slope * end / step, g_slope * end / step


def far_slope(u: Any, p: Any, n_h: Any, n_z: Any, chi: Any, tolerance: Any) -> Any:
    """Return u g'/g for the solution that is a power series in 1/u."""
    zero = 0 * u
    term, previous, raised, total, slope, size = zero + 1, zero, zero, zero + 1, zero, zero
    power = 0
    while power < 3 or abs(term) + abs(previous) > tolerance * size:
        _, diagonal, following = generated.monomial(power, p, n_h, n_z, chi)
        power += 1
        lowered = generated.monomial(power, p, n_h, n_z, chi)[0]
        term, previous, raised = -(diagonal * term + raised * previous / u) / (lowered * u), term, following
        total, slope, size = total + term, slope - power * term, size + abs(term)
    return slope / total


def local_slope(u: Any, side: int, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """Return the larger (side = 1) or smaller (side = -1) root of the characteristic equation, without cancellation."""
    slope, level = generated.logarithmic_form(u, p, n_h, n_z, chi)
    root = side * abs(slope * slope - 4 * level) ** 0.5
    return -2 * level / (slope + root) if slope * root > 0 else (root - slope) / 2


def mismatch(points: Any, reaches_far: bool, p: Any, n_h: Any, n_z: Any, chi: Any, tolerance: Any) -> Any:
    """Return a number with the sign of -Lambda(p): the least gap between the slopes of the two solutions.

    Only points that both reach without a node count. If there is none, p is well above mu: the result is -infinity.
    """
    matrices = [transfer(points[i], points[i + 1], p, n_h, n_z, chi, tolerance) for i in range(len(points) - 1)]
    slopes = [local_slope(points[0], 1, p, n_h, n_z, chi)]
    for a, b, c, d in matrices:
        if not a + b * slopes[-1] > 0:
            break
        slopes.append((c + d * slopes[-1]) / (a + b * slopes[-1]))
    end = points[-1]
    slope = far_slope(end, p, n_h, n_z, chi, tolerance) if reaches_far else local_slope(end, -1, p, n_h, n_z, chi)
    least = -math.inf
    for index in range(len(points) - 1, 0, -1):
        if index < len(slopes):
            gap = (slopes[index] - slope) * (1 + points[index]) / p
            if abs(gap) < abs(least):
                least = gap
        a, b, c, d = matrices[index - 1]
        if not d - b * slope > 0:
            break
        slope = (a * slope - c) / (d - b * slope)
    return least


def residual(p: float, n_h: float, n_z: float, chi: float, reach: float) -> float:
    """Return the mismatch in double precision, or NaN if the grid would be too long."""
    points, reaches_far = grid(p, n_h, n_z, chi, 40.0, reach)
    return mismatch(points, reaches_far, p, n_h, n_z, chi, EPSILON / 50) if len(points) > 1 else math.nan  # type: ignore[no-any-return]


def solve(n_h: float, n_z: float, chi: float) -> tuple[float, float, int]:
    """Return mu, a bound on its error, and a status, for 0 < n_H < 1 and positive finite n_Z and chi.

    The root is found by secant steps inside a bracket. Its error is measured on two other grids, whose rounding errors
    differ, with the parameters moved up and down by more than their own rounding.
    """
    order = highest_finite_moment(n_h, n_z, chi)
    low, high = search_interval(order)
    old, old_value = low, residual(low, n_h, n_z, chi, 2.0)
    if order == 0 and old_value <= 0:
        return math.nan, math.nan, NOT_STATIONARY
    p, value = high, residual(high, n_h, n_z, chi, 2.0)
    if order == LARGEST_ORDER or not old_value > 0 > value:
        return math.nan, math.nan, NOT_CONVERGED
    last_move = 2 * (high - low)
    for _ in range(100):
        target = p - value * (p - old) / (value - old_value) if value != old_value else math.nan
        if not (low <= target <= high and math.isfinite(old_value) and abs(target - p) < last_move / 2):
            target = (low + high) / 2
        last_move = max(abs(target - p), abs(p - old))
        old, old_value, p = p, value, target
        if abs(p - old) <= 16 * EPSILON * p:
            break
        value = residual(p, n_h, n_z, chi, 2.0)
        low, high = (p, high) if value > 0 else (low, p)
    size, nudge = max(p, 1.0), 4 * EPSILON
    above = residual(p, n_h * (1 + nudge), n_z * (1 + nudge), chi * (1 - nudge), 1.8)
    below = residual(p, n_h * (1 - nudge), n_z * (1 - nudge), chi * (1 + nudge), 1.6)
    noise = abs(above) + abs(below)
    for step in (1e-8, 1e-5, 1e-2):  # the first that rises clear of the noise gives the slope
        beyond = residual(p + step * size, n_h, n_z, chi, 2.0)
        if -math.inf < beyond < -10 * noise:
            return p, size * (4 * step * noise / -beyond + 32 * EPSILON), SOLVED
    return math.nan, math.nan, NOT_CONVERGED
