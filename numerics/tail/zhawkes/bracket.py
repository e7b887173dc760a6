"""The whole part of mu, from the moments that are finite.

The generator keeps polynomials of degree k in (h, y). On those of top degree it is a tridiagonal matrix with positive
entries off the diagonal, whose top eigenvalue Lambda(k) is negative exactly when every pivot of its negative is
positive. With fractions that test is exact. These functions also compile with numba.
"""

from typing import Any

from qhawkes.numerics.generated import tail as generated

Parameters = tuple[float, float, float]  # n_H, n_Z and chi
LARGEST_ORDER = 1 << 15  # tuned: the solvers' work grows with mu
_MARGIN = 0.01  # tuned: rounding may misjudge a moment only if mu is far nearer than this to its order
_ALMOST_ZERO = 1e-30  # stands for p = 0, by which the solvers divide


def moment_is_finite(order: int, n_h: Any, n_z: Any, chi: Any) -> bool:
    """Tell whether Lambda(order) < 0."""
    _, diagonal, raised = generated.monomial(0, order, n_h, n_z, chi)
    pivot = -diagonal
    for power in range(1, order + 1):
        if not pivot > 0:
            return False
        lowered, diagonal, following = generated.monomial(power, order, n_h, n_z, chi)
        pivot, raised = -diagonal - lowered * raised / pivot, following
    return bool(pivot > 0)


def highest_finite_moment(n_h: float, n_z: float, chi: float) -> int:
    """Return the k with k < mu <= k + 1, up to rounding; 0 if the mean is infinite; at most `LARGEST_ORDER`."""
    finite, infinite = 0, 1
    while moment_is_finite(infinite, n_h, n_z, chi):
        if infinite == LARGEST_ORDER:
            return infinite
        finite, infinite = infinite, 2 * infinite
    while infinite - finite > 1:
        middle = (finite + infinite) // 2
        if moment_is_finite(middle, n_h, n_z, chi):
            finite = middle
        else:
            infinite = middle
    return finite


def search_interval(order: int) -> tuple[float, float]:
    """Return an interval that holds mu, given the highest finite moment. Its margin covers rounding."""
    return max(order - _MARGIN, _ALMOST_ZERO), order + (1 + _MARGIN)
