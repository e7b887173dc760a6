"""The adjoint eigenfunction, carried along a grid by Taylor series.

h^p g(u), with u = h/y, is harmonic for the scale-free generator when g solves a second-order equation with polynomial
coefficients. Its Taylor series at one point carry it to the next. One solution starts from the left, far enough for
its starting error to die out, and one from the power series at y = 0. At p = mu they are the same and have no node.

The same code runs on floats, on mpmath numbers and, compiled, in numba. So a zero is written `0 * x`, which has the
type of x. "Slope" always means the logarithmic slope u g'/g.
"""

import math
from typing import Any

from qhawkes.numerics.generated import tail as generated

Real = Any  # a float or an mpmath number


def transfer(
    u: Real, end: Real, p: Real, n_h: Real, n_z: Real, chi: Real, tolerance: Real
) -> tuple[Real, Real, Real, Real]:
    """Return the matrix, by rows, that carries (g, u g') from u to `end`.

    The equation is a g'' + b g' + q g = 0, for polynomials a, b and q whose Taylor coefficients at u are a0, a1, ...
    Let t_k be the k-th term of the series of g at `end`, so that g(end) = sum t_k and step g'(end) = sum k t_k.
    The power k - 1 of the equation then reads

        (k + 1) k t_(k+1) = w1 t_k + w2 t_(k-1) + w3 t_(k-2) + w4 t_(k-3).
    """
    step = end - u
    (q0, q1, q2), (b0, b1, b2, b3), (a0, a1, a2, a3, a4) = generated.ratio_polynomials(u, p, n_h, n_z, chi)
    # Each coefficient is divided by -a0, and takes one power of the step for each term that it reaches back.
    s1 = -step / a0
    s2, s3, s4 = s1 * step, s1 * step**2, s1 * step**3
    a1, b0, a2, b1, q0 = a1 * s1, b0 * s1, a2 * s2, b1 * s2, q0 * s2
    a3, b2, q1, a4, b3, q2 = a3 * s3, b2 * s3, q1 * s3, a4 * s4, b3 * s4, q2 * s4
    # f and g are the last four terms of the solutions that start as (1, 0) and (0, 1), the newest first.
    zero = 0 * step
    f1, f2, f3, f4 = zero, zero + 1, zero, zero
    g1, g2, g3, g4 = step / u, zero, zero, zero
    f, f_slope, f_size, g, g_slope, g_size = f2, zero, zero, g1, g1, abs(g1)
    # Two small terms in a row end a series, since one may vanish by chance. The size is the sum of their moduli.
    k = 1
    while k < 4 or abs(f1) + abs(f2) > tolerance * f_size or abs(g1) + abs(g2) > tolerance * g_size:
        # A term t_j enters with the factor j (j - 1) through a, with j through b, and with 1 through q.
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


def far_slope(u: Real, p: Real, n_h: Real, n_z: Real, chi: Real, tolerance: Real) -> Real:
    """Return u g'/g for the solution that is a power series in 1/u.

    Its n-th term is a multiple of h^(p-n) y^n. The generator lowers, keeps or raises that power of y, so each power of
    the equation links three terms, and gives the last of them.
    """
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


def local_slope(u: Real, side: int, p: Real, n_h: Real, n_z: Real, chi: Real) -> Real:
    """Return the larger (side = 1) or smaller (side = -1) root of the characteristic equation, without cancellation.

    With its coefficients frozen at u, the equation has solutions u^r, where r^2 + slope r + level = 0. If the usual
    formula would subtract two nearly equal numbers, r comes from the other root: their product is `level`.
    """
    slope, level = generated.logarithmic_form(u, p, n_h, n_z, chi)
    root = side * abs(slope * slope - 4 * level) ** 0.5
    return -2 * level / (slope + root) if slope * root > 0 else (root - slope) / 2


def least_gap(points: Any, matrices: Any, reaches_far: bool, p: Real, model: Any, tolerance: Real) -> tuple[Real, int]:
    """Return the least gap between the slopes of the two solutions, which has the sign of -Lambda(p), and its index.

    `matrices` are the transfers between neighbouring points, and `model` is (n_H, n_Z, chi). Only points that both
    solutions reach without a node count. If there is none, p is well above mu, and the gap is -infinity.
    """
    n_h, n_z, chi = model
    # From the left. With g = 1 at one point, g = a + b slope at the next: if that is not positive, g had a node.
    slopes = [local_slope(points[0], 1, p, n_h, n_z, chi)]
    for a, b, c, d in matrices:
        if not a + b * slopes[-1] > 0:
            break
        slopes.append((c + d * slopes[-1]) / (a + b * slopes[-1]))
    # From the right, by the inverse matrices. Their determinants are positive, and cancel in a slope.
    end = points[-1]
    slope = far_slope(end, p, n_h, n_z, chi, tolerance) if reaches_far else local_slope(end, -1, p, n_h, n_z, chi)
    least, least_at = -math.inf, 0
    for index in range(len(points) - 1, 0, -1):
        if index < len(slopes):
            # Both slopes vanish with p, and like 1/u at large u. Neither kind of smallness means that they agree.
            gap = (slopes[index] - slope) * (1 + points[index]) / p
            if abs(gap) < abs(least):
                least, least_at = gap, index
        a, b, c, d = matrices[index - 1]
        if not d - b * slope > 0:
            break
        slope = (a * slope - c) / (d - b * slope)
    return least, least_at
