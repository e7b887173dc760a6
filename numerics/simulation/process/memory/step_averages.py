"""What a scheme with a fixed step keeps of a kernel, and what it leaves out. The integrals are by Gauss's rule."""

from collections.abc import Sequence

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.exponentials.memories import order_of, values_of
from qhawkes.theory.kernels import Memory

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_HALVINGS = 80  # chosen: of the first step, towards the lag 0. What is left is taken for a pure power
_LATER_STEPS = 64  # derived: what the later ones leave out falls with the cube of their number, or faster


def _rule(edges: Array) -> tuple[Array, Array]:
    """Return the nodes and the weights of each interval between some edges, one interval a row."""
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (1 + _NODES), halves * _WEIGHTS


def integral(kernels: Sequence[Memory], lag: float) -> float:
    """Return the integral of a product of kernels, from 0 to a lag."""
    edges = lag * np.exp2(np.arange(-_HALVINGS, 1.0))
    lags, weights = _rule(edges)
    power = 1 + sum(order_of(kernel) - 1 for kernel in kernels)
    nearest = np.prod([values_of(kernel, edges[0]) for kernel in kernels]) * edges[0] / power
    return float(np.sum(weights * np.prod([values_of(kernel, lags) for kernel in kernels], axis=0)) + nearest)


def unresolved(kernels: Sequence[Memory], step: float) -> Array:
    """Return the integrals of the products of K - K_h, for each pair of kernels. K_h is K's mean over each step."""
    firsts = np.array([integral([kernel], step) for kernel in kernels])
    products = np.array([[integral([one, other], step) for other in kernels] for one in kernels])
    lags, weights = _rule(step * np.arange(1.0, _LATER_STEPS))
    values = np.array([values_of(kernel, lags) for kernel in kernels])
    rests = values - (values * weights).sum(axis=-1, keepdims=True) / step
    return np.asarray(products - np.outer(firsts, firsts) / step + np.einsum("isn,jsn,sn->ij", rests, rests, weights))
