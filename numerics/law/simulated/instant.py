"""The size R = sqrt(V) |N| of the return over a short time, from the histograms of the variance V. N is normal."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gamma, gammainc, gammaincc

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.simulated.estimates import EnsembleLaw

_CELLS = 400  # chosen: of R, between the levels that are resolved
_SMALLEST, _LARGEST = 1e-7, 8.0  # chosen: the values of |N| between which the cells lie
_MARGIN = 30.0  # chosen: R is resolved to this multiple of V's probability, so V leaves at most 3% of it open
_LEAST_BELOW = 1e-6


def size_of_return(variance: EnsembleLaw, factor: float) -> EnsembleLaw:
    """Return the law of R if V is `factor` times a quantity that is not negative. Given V, R^2 / (2 V) is a Gamma."""
    histograms, pooled = variance.histograms, variance.histograms.sums.mean(axis=0)
    filled = pooled[:, 0] > 0
    # Two points stand for each cell, with its mean and its variance.
    means, squares = (pooled[filled, order] / pooled[filled, 0] for order in (1, 2))
    spreads = np.minimum(np.sqrt(np.maximum(squares - means**2, 0)), means)
    scales = np.sqrt(2 * factor * np.maximum(means + np.array([[-1], [1]]) * spreads, 1e-300))[..., None]

    low, middle, high = np.sqrt(factor * variance.law.quantile(np.array([0.99, 0.5, variance.resolved[1]]), upper=True))
    middle = middle or high
    small = np.geomspace(_SMALLEST * (low or middle), middle / 4, _CELLS // 2, endpoint=False)
    edges = np.append(small, np.geomspace(middle / 4, _LARGEST * high, _CELLS))
    with np.errstate(over="ignore"):
        ends = (np.concatenate([[0], edges, [math.inf]]) / scales) ** 2
    kernels = []
    for order in range(histograms.sums.shape[-1]):
        shape = (order + 1) / 2
        shares = np.where(ends[..., 1:] < shape, np.diff(gammainc(shape, ends)), -np.diff(gammaincc(shape, ends)))
        kernels.append((scales**order * shares).mean(axis=0) * gamma(shape) / math.sqrt(math.pi))

    def mixed(sums: Array) -> Array:
        return np.stack([sums[:, filled, 0] @ kernel for kernel in kernels], axis=-1)

    # A variance that can be very small makes the lower tail, which is otherwise that of |N|.
    below = _LEAST_BELOW if factor * variance.law.support[0] > (low / 10) ** 2 else _MARGIN * variance.resolved[0]
    resolved = (min(max(below, _LEAST_BELOW), 0.5), min(_MARGIN * variance.resolved[1], 0.5))
    earlier = None if histograms.earlier is None else mixed(histograms.earlier)
    histograms = replace(histograms, edges=edges, sums=mixed(histograms.sums), earlier=earlier)
    return replace(variance, histograms=histograms, resolved=resolved)
