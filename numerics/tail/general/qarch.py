"""A QARCH model at large states, where the baseline and the leverage no longer count.

The state x holds the last q returns, newest first. One bin maps it to (xi sqrt(x.K.x), x_1, ..., x_(q-1)). A moment
keeps its size from bin to bin exactly if it does so when the bins come as events at the rate 1. So a few lags are a
process like any other. Many lags go to the particles alone, with K as a matrix.
"""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.numerics.tail.general.dynamics import Dynamics, Events
from qhawkes.numerics.tail.general.region import Rates
from qhawkes.numerics.tail.general.swarm import Guide, Swarm
from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.tail.motion import Jump, Motion

MOST_SPECTRAL_LAGS = 3  # tuned: beyond it the polynomials converge more slowly than the particles
_STARTS = 256
_DISCOUNTS = (1.0, 0.9, 0.7, 0.4)  # tuned: how much less each later bin counts in a guide


def used_kernel(model: QARCH) -> Array:
    """Return K without the longest lags if they are zero."""
    lags = len(np.trim_zeros(np.diag(model.kernel), "b"))
    return model.kernel[:lags, :lags]


def _residuals(model: QARCH) -> tuple[Mark, float]:
    """Return the law of the marks, and the factor that gives them unit variance."""
    if math.isinf(model.dof):
        return Mark(), 1.0
    return Mark(law="student", parameters=(sp.Rational(repr(model.dof)),)), math.sqrt(1 - 2 / model.dof)


def motion_of(model: QARCH) -> Motion:
    """Return the bins as events at the rate 1. The variance is observed."""
    kernel, (mark, unit) = used_kernel(model), _residuals(model)
    x = sp.symbols(f"r_1:{len(kernel) + 1}", real=True)
    variance = sp.Add(*(sp.Rational(repr(float(k))) * x[i] * x[j] for (i, j), k in np.ndenumerate(kernel)))
    moved = (sp.Rational(repr(unit)) * MARK * sp.sqrt(variance), *x[:-1])
    jump = Jump(sp.S.One, tuple(new - old for new, old in zip(moved, x, strict=True)), mark)
    zeros, ones = (sp.S.Zero,) * len(x), (sp.S.One,) * len(x)
    return Motion(state=x, drift=zeros, noises=(), jumps=(jump,), observed=variance, start=ones)


def _quadratic(matrix: Array) -> Guide:
    return lambda state: np.einsum("in,in->n", state, matrix @ state)


def swarm_of(model: QARCH) -> Swarm:
    """Return the model in discrete time, for the particles."""
    kernel, (mark, unit) = used_kernel(model), _residuals(model)
    lags, variance = len(kernel), _quadratic(kernel)

    def moved(*state_and_mark: Array) -> Array:
        *past, xi = state_and_mark
        sigma = np.sqrt(np.maximum(variance(np.reshape(past, (lags, -1))), 0)).reshape(xi.shape)
        return np.array([unit * xi * sigma, *past[:-1]])

    def guide(discount: float) -> Guide:
        """The variances that the state would give in all later bins, with no further return, discounted."""
        total = kernel.copy()
        for lag in reversed(range(lags - 1)):
            total[lag, :-1] += discount * total[lag + 1, 1:]
        return _quadratic(total)

    bins = Events(lambda *state: np.ones((1, *state[0].shape)), moved, mark, ceiling=model.dof)
    return Swarm(
        dynamics=Dynamics(linear=np.zeros((0, 0)), events=(bins,), discrete=True),
        weights=np.ones(lags),
        order=2,
        degree=2,
        directions=np.random.default_rng(0).standard_normal((lags, _STARTS)),
        rates=Rates(slowest=1 / lags, fastest=1.0, noise=0.0),
        sizes=lambda power: [guide(discount) for discount in _DISCOUNTS[:lags]],
    )
