"""Where the Taylor series of the adjoint eigenfunction are taken: a grid in u = h/y, always laid out in floats.

In log u the equation is g'' + B g' + C g = 0. Taking out the factor exp(-integral of B / 2) leaves Schroedinger's form,
with a potential. In a *well* of that potential the solutions oscillate. Elsewhere one of them outgrows the other by
exp(2 sqrt(potential)) per unit of log u, so that a wrong start is soon forgotten.

No constant here enters the result. A poor choice costs time or accuracy, and the accuracy is measured.
"""

import math

from qhawkes.numerics.generated import tail as generated

_MOST_POINTS = 6000  # tuned: a longer grid means parameters far outside the tested range
_LONGEST_STEP = 0.22  # derived: exp(0.22) - 1 is a quarter of the radius of convergence, which is u
_LEFTMOST = 1e-60  # tuned: far below any well of the parameters that are allowed
_STRONG_PULL = 20  # tuned: where B exceeds this times p + 1, B^2 / 4 far outweighs C
_NEARLY_DOUBLE = 1.9  # derived, less a margin: left of every well B is n_H / (2 chi n_Z u), and doubles as u halves
_FAR_FACTOR = 4  # tuned: each term of the series in 1/u should be about this much smaller than the last
_SECOND_LOWERING = 6  # derived: the factor n (2n - 1) that lowers y^n is 6 times larger at n = 2 than at n = 1
_PROBE, _PER_PROBE = 1e-7, 1e7  # tuned: the step of a finite difference in log u, and its inverse
_TINY = 1e-300  # keeps a flat potential from dividing by zero
_LONGEST_STRIDE = 0.5  # tuned: in log u, of the search for a well
_SHORTEST_STRIDE = 0.25  # tuned: the same, in units of Airy's length, which is the narrowest that a well can be
_MOST_SHORTENINGS = 60  # tuned: 60 halvings take a step below rounding
_STEP_MARGIN = 0.95  # tuned: aims below the allowed change, so that the next trial is accepted


def outer_points(p: float, n_h: float, n_z: float, chi: float) -> tuple[float, float]:
    """Return a u to the left of every potential well, and a u beyond which the series in 1/u converges fast."""
    left = 1.0
    while left > _LEFTMOST:
        slope = generated.logarithmic_form(left, p, n_h, n_z, chi)[0]
        further = generated.logarithmic_form(left / 2, p, n_h, n_z, chi)[0]
        if slope > _STRONG_PULL * (p + 1) and further > _NEARLY_DOUBLE * slope:
            break
        left /= 2
    # The first terms of the series in 1/u fall by these ratios, each divided by u. Its radius of convergence is 1.
    _, first, raised = generated.monomial(0, p, n_h, n_z, chi)
    lowered, second, _ = generated.monomial(1, p, n_h, n_z, chi)
    ratio = max(1.0, abs(first / lowered), abs(second / lowered) / _SECOND_LOWERING, math.sqrt(abs(raised / lowered)))
    return left, _FAR_FACTOR * ratio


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
        steepness = abs(generated.potential(u * (1 + _PROBE), p, n_h, n_z, chi) - height) * _PER_PROBE + _TINY
        # Go half of the way to where the tangent reaches zero, so as not to stride over a narrow well.
        stride = max(0.5 * height / steepness, _SHORTEST_STRIDE * steepness ** (-1 / 3))
        u *= math.exp(direction * min(_LONGEST_STRIDE, stride))
    return lowest_at


def step_at(u: float, reach: float, p: float, n_h: float, n_z: float, chi: float) -> float:
    """Return a step in log u over which no solution changes by much more than exp(reach)."""
    step = _LONGEST_STEP
    for _ in range(_MOST_SHORTENINGS):
        rate = 0.0
        for place in (u * (1 - step), u * (1 + step)):
            slope, level = generated.logarithmic_form(place, p, n_h, n_z, chi)
            # This bounds both roots r of r^2 + B r + C = 0, whether they are real or not.
            rate = max(rate, abs(slope) / 2 + math.sqrt(abs(slope * slope / 4 - level)))
        if rate * step <= reach:
            break
        step = max(_STEP_MARGIN * reach / rate, step / 2)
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
        points.reverse()  # leftwards first, then rightwards: each pass appends
        u, damped = first, 0.0
        while damped < damping and (direction < 0 or u < right):
            if len(points) > _MOST_POINTS:
                return points[:0], False
            step = step_at(u, reach, p, n_h, n_z, chi)
            if direction < 0 or u >= last:  # between two wells, damping does not count
                height = generated.potential(u * math.exp(direction * step / 2), p, n_h, n_z, chi)
                damped += 2 * step * math.sqrt(max(height, 0.0))
            u *= math.exp(direction * step)
            points.append(u)
    return points, points[-1] >= right
