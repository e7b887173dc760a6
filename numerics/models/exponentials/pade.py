"""A few exponentials that share a Laplace transform at some rates: its multipoint Pade approximant.

For a mixture of exponentials with positive weights, the approximant has real rates and positive weights too. It is the
one that `krylov` finds from a long sum. This way needs only the transform, which a closed loop has in closed form.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath
import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.kernels import Memory, PowerKernel

# The equations lose a few digits for each rate. The context is this module's own, so no caller's precision changes.
PRECISE = mpmath.mp.clone()
PRECISE.dps = 100
_EXACT = 1e-40  # chosen: a relative misfit that is rounding, at that precision
_DISTINCT = 1e-8  # chosen: the terms of two rates that are relatively closer cancel in double precision


class Rational(NamedTuple):
    """The transform `instant` + the sum of amplitudes[j] / (s + rates[j]). It `is_exact` if it needs no more terms."""

    instant: float
    amplitudes: Array
    rates: Array
    is_exact: bool

    @property
    def square_integral(self) -> float:
        """That of the sum of exponentials."""
        return float(self.amplitudes @ (1 / np.add.outer(self.rates, self.rates)) @ self.amplitudes)


def precise_transform(kernel: Memory | None, s: Any) -> Any:
    """Return the Laplace transform of a kernel at a positive number of `PRECISE`. None stands for the constant 1."""
    if kernel is None:
        return 1 / s
    if isinstance(kernel, PowerKernel):
        amplitude, exponent, time_scale = (PRECISE.mpf(float(part)) for part in kernel.parts)
        return amplitude * time_scale * PRECISE.exp(time_scale * s) * PRECISE.expint(exponent, time_scale * s)
    terms = zip(kernel.amplitudes, kernel.rates, strict=True)
    return sum(float(amplitude) * (s + float(rate)) ** -PRECISE.mpf(float(kernel.order)) for amplitude, rate in terms)


def pade(transform: Callable[[Any], Any], points: Sequence[float]) -> Rational:
    """Match a transform at 2 n points with n terms, or at 2 n + 1 with an instant part too. Fewer terms may do.

    >>> found = pade(lambda s: 1 / (s + 1) + 2 / (s + 3), [1, 2, 3, 4, 5, 6])
    >>> found.amplitudes.round(9), found.rates.round(9), found.is_exact
    (array([1., 2.]), array([1., 3.]), True)
    """
    pairs = [(s := PRECISE.mpf(point), transform(s)) for point in points]
    most, instant = divmod(len(points), 2)
    for count in range(1 - instant, most + 1):
        # The numerator P and the monic denominator Q obey P(s) = f(s) Q(s), which is linear in their coefficients.
        used = pairs[len(pairs) - 2 * count - instant :]
        rows = [[s**k for k in range(count + instant)] + [-f * s**k for k in range(count)] for s, f in used]
        solved = list(PRECISE.lu_solve(PRECISE.matrix(rows), PRECISE.matrix([f * s**count for s, f in used])))
        top, bottom = solved[: count + instant][::-1], [1, *solved[count + instant :][::-1]]
        misfits = (PRECISE.polyval(top, s) / PRECISE.polyval(bottom, s) / f - 1 for s, f in pairs)
        if count == most or all(abs(misfit) < _EXACT for misfit in misfits):
            break
    poles = sorted(PRECISE.polyroots(bottom, maxsteps=500, extraprec=400), key=abs) if count else []
    is_double = any(abs(later - earlier) <= _DISTINCT * abs(later) for earlier, later in pairwise(poles))
    if is_double or any(pole.imag or pole.real >= 0 for pole in poles):
        raise NotConvergedError(
            "a kernel is not close to any sum of decaying exponentials; give an order below 2, or write a whole order "
            "as a chain of ordinary variables"
        )
    residues = [PRECISE.polyval(top, pole) / PRECISE.polyval(bottom, pole, derivative=True)[1] for pole in poles]
    at_once = float(top[0]) if instant and abs(top[0]) > _EXACT * abs(pairs[0][1]) else 0.0
    return Rational(at_once, np.array(residues, dtype=float), -np.array(poles, dtype=float), count < most)
