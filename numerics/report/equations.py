"""The paper's two versions of the equations for C and D, each evaluated on the exact solution."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.correlations.curves import three_point, two_point
from qhawkes.numerics.correlations.exact import exact_correlations, solve_curves
from qhawkes.numerics.models.builtin import ZHawkes
from qhawkes.numerics.report.entries import Section, compare, formula
from qhawkes.numerics.report.setting import Setting

_MODEL = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1, zumbach_rate=0.7)
_FIRST, _SECOND = 0.5, 2.0
# Every integrand falls at least like exp(-u), so nothing is left beyond this.
_FAR = 40.0
_NODES = 40


def _integral(integrand: Callable[[Array], Array], *edges: float) -> Array:
    """Integrate along the last axis by Gauss's rule, between edges at which the integrand may have a kink."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    starts, halves = np.array(edges[:-1])[:, None], np.diff(edges)[:, None] / 2
    return integrand((starts + halves * (1 + nodes)).ravel()) @ (halves * weights).ravel()


def right_sides() -> dict[str, tuple[Array, Array]]:
    """Return C(tau1) and D(tau1, tau2) by the right sides of each version, term by term as printed, with kappa = 1."""
    model, lag, gap = _MODEL.as_qhawkes(), _FIRST, _SECOND - _FIRST
    curves, mean, (k,), phi = solve_curves(model, 3 * _FAR)[1], model.mean_intensity, model.zumbach, model.hawkes
    assert phi is not None

    def diagonal(u: ArrayLike) -> Array:
        return phi(u) + k(u) ** 2

    def c(u: ArrayLike) -> Array:
        return two_point(curves, np.abs(np.atleast_1d(u))).value

    def d(u: ArrayLike, apart: ArrayLike) -> Array:
        """Return D(u, u + apart)."""
        start, step = np.broadcast_arrays(u, apart)
        return three_point(curves, np.minimum(start, start + step).ravel(), np.abs(step).ravel()).value.reshape(
            step.shape
        )

    def inner(u: Array) -> Array:
        return _integral(lambda step: k(lag + u[:, None] + step) * d(u[:, None], step), 0, _FAR)

    c_shared = mean * diagonal(lag) + 2 * _integral(lambda u: k(lag + u) * inner(u), 0, _FAR)
    d_shared = 2 * k(lag) * k(_SECOND) * (c(gap)[0] + mean**2)
    d_shared += _integral(lambda u: diagonal(_SECOND - u) * d(u - gap, gap), gap, _SECOND)
    return {
        "the main text": (
            c_shared + _integral(lambda u: diagonal(u) * c(lag + u), 0, _FAR),
            d_shared + 2 * k(lag) * _integral(lambda u: k(_SECOND + u) * d(gap, u), gap, _FAR),
        ),
        "appendix A": (
            c_shared + _integral(lambda u: diagonal(lag - u) * c(u), -_FAR, 0, lag),
            d_shared + 2 * k(lag) * _integral(lambda u: k(_SECOND - u) * d(gap, -u), -_FAR, 0, gap),
        ),
    }


def equations(setting: Setting) -> Section:
    """Set the right side of each printed equation beside its left side."""
    exact = exact_correlations(_MODEL, [_FIRST, _SECOND])
    left_sides = {
        f"C({_FIRST:g})": (exact.C[0], exact.C_error[0]),
        f"D({_FIRST:g}, {_SECOND:g})": (exact.D[0, 1], exact.D_error[0, 1]),
    }
    return Section(
        title="The equations for C and D (section 2 and appendix A)",
        text=(
            "The paper prints each equation twice, and no number for it. Its column shows the equation's right side, "
            "which we integrate over the exact C and D. Ours shows the left side. "
            "The main text has a sign slip in each: u stands for -u in "
            "the first integral for C, and in the last for D. Our solver follows the appendix, and `qhawkes validate` "
            "checks it against simulated events. The model has baseline 1, n_H = 0.5, beta = 1, n_Z = 0.1 and "
            "omega = 0.7."
        ),
        entries=tuple(
            compare(f"{name} by the equation of {source}", formula(float(right), tolerance=1e-7), *left_sides[name])
            for source, sides in right_sides().items()
            for name, right in zip(left_sides, sides, strict=True)
        ),
    )
