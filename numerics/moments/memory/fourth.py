"""The third and fourth stationary moments of one variable with a memory, whose variance rate is quadratic in it.

Their equations close on no finite set of means, but they do on a function of two lags. Write the variable, less its
mean, as z = the sum of w_j y_j, with dy_j = -r_j y_j dt + dM and d<M> = C(z) dt. By Ito's formula,

    E[y_i y_j y_k y_l] (r_i + r_j + r_k + r_l) = the sum over the six pairs of E[C y y].

Summing over k and l gives a linear equation for P_ij = E[C y_i y_j]. Each 1 / (sum of rates) is written as an integral
over the lag, so that a step is a few products of matrices. Every y_j is scaled by sqrt(r_j), and is then of order 1.
"""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.exponentials.mixture import mixture_of
from qhawkes.numerics.moments.memory.means import DivergesError, Means, refined
from qhawkes.numerics.moments.memory.resolvent import Resolution
from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.memory.closure import VolterraSystem

_SETTLED = 1e-12  # chosen: the change in the ratio of two terms of a series, once the rest is geometric
_MOST_STEPS = 500  # chosen
_NEAR_EDGE = 1e-5  # chosen: a hundred times the error of that ratio


def beyond_closure(process: VolterraSystem, function: sp.Expr) -> tuple[float, float] | None:
    """Return the stationary mean of a polynomial, and its error. Return None unless this module's equations apply."""
    system = process.system.feeding(function)
    if len(system.state) != 1 or system.jumps or system.state[0] not in process.kernels:
        return None
    (z,) = system.state
    parts = (function, system.drift[0], system.covariance[0, 0])
    if not all(
        part.is_polynomial(z) and sp.degree(part, z) <= most for part, most in zip(parts, (4, 1, 2), strict=True)
    ):
        return None
    first = Means(process.closure(z**2))
    first.in_long_run()  # which shows that the variable settles, with a finite variance
    centre, feedback = first.first_means()[0], float(system.drift[0].diff(z))
    target, _, variance = (
        np.array([float(part.diff(z, k).subs(z, centre)) / math.factorial(k) for k in range(5)]) for part in parts
    )
    if variance[2] < 0:
        return None

    def solve(resolution: Resolution) -> Array:
        efolds = resolution.efolds - 9
        terms = target * _central_moments(*mixture_of(process.kernels[z], feedback, efolds), variance, efolds)
        return np.array([terms.sum(), np.abs(terms).sum()])

    try:
        values, errors = refined(solve, sizes=lambda values: np.full(2, values[1]))
    except DivergesError:
        if not target[4]:
            raise NoAnswerError(f"E[{z}^4] is infinite, and no lower moment is shown to be finite without it") from None
        raise
    return float(values[0]), float(errors[0])


def _central_moments(logs: Array, weights: Array, variance: Array, efolds: float) -> Array:
    """Return E[z^k] for k up to 4, where C = variance[0] + variance[1] z + variance[2] z^2."""
    step = math.pi**2 / (efolds + 4)
    products = np.add.outer(np.arange(-logs.max() - efolds, math.log(2 * efolds) - logs.min(), step), logs)
    decays = np.exp(-np.exp(np.minimum(products, 10)))  # exp(-rate lag), with a row for each lag
    waves = math.sqrt(step) * np.exp(np.minimum(products, 10) / 2) * decays  # times the root of rate d(lag)
    for matrix in (decays, waves):
        matrix[matrix < 1e-60] = 0  # products of subnormal numbers are slow
    kernel, sums = waves @ weights, decays * weights
    constant, linear, square = variance[:3]
    mean_rate = constant / (1 - square * (kernel @ kernel))

    # Third order: q_i = E[C y_i], and by_square @ q = E[z^2 y_i].
    by_square = np.diag(kernel**2 @ decays) + 2 * (waves.T * kernel) @ sums
    q = np.linalg.solve(np.eye(logs.size) - square * by_square, linear * mean_rate * (kernel @ waves))
    crossed = (waves.T * kernel) @ decays * q
    source = (waves.T * (constant * mean_rate + linear * (sums @ q))) @ waves + linear * (crossed + crossed.T)
    own = (decays.T * kernel**2) @ decays

    def with_square(p: Array) -> Array:
        """Return E[z^2 y_i y_j]. The pair that C joins is z and z, y and y, or one of each."""
        half = sums @ p
        mixed = 2 * (waves.T * kernel) @ (decays * half)
        return own * p + (waves.T * np.sum(half * sums, axis=1)) @ waves + mixed + mixed.T  # type: ignore[no-any-return]

    # The Neumann series of P = source + square * with_square(P). Its terms soon fall, or grow, geometrically.
    fourth, last, ratio, p = 0.0, math.nan, math.nan, source
    for _ in range(_MOST_STEPS):
        p = with_square(p)
        term = float(weights @ p @ weights)
        fourth, change, ratio, last, p = fourth + term, abs(term / last - ratio), term / last, term, square * p
        if abs(term) <= _SETTLED * abs(fourth) or not square:
            break
        if ratio > 1 + _NEAR_EDGE and change < _NEAR_EDGE * (ratio - 1):
            raise DivergesError
        if change < _SETTLED:
            if ratio > 1 - _NEAR_EDGE:
                raise NotConvergedError("it is too close to diverging to tell whether it is finite")
            fourth += term * ratio / (1 - ratio)
            break
    else:
        raise NotConvergedError("the series for it does not settle")
    return np.array([1, 0, mean_rate * (kernel @ kernel), weights @ by_square @ q, fourth])
