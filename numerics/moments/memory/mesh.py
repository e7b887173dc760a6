"""Piecewise polynomials on a graded mesh, and their convolution with singular kernels, by product integration."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.moments.memory.resolvent import LagTable, Resolution

_RATIO = 2.5  # tuned: of the lengths of neighbouring panels
_WIDEST_PIECE = 1.5  # tuned: e-folds of the lag that one Gauss rule takes


def graded(shortest: float, longest: float) -> Array:
    """Return edges from 0 to `longest` that crowd geometrically towards 0."""
    return np.append(0, longest * _RATIO ** -np.arange(math.ceil(math.log(longest / shortest, _RATIO)), -1, -1.0))


def from_start(shortest: float, horizon: float, shift: float, opening: float, resolution: Resolution) -> Mesh:
    """Return a mesh whose even panels follow growth and oscillation, and whose graded ones the powers of t at 0."""
    even = np.linspace(0, horizon, 1 + math.ceil((1 + resolution.level) * (shift * horizon + 1 / opening) / 2))
    return Mesh(np.append(graded(min(shortest, even[1]) * math.exp(-resolution.depth), even[1]), even[2:]), resolution)


class Mesh:
    """Panels between some `edges`. A function is given by its values at the Gauss `nodes` of each."""

    def __init__(self, edges: Array, resolution: Resolution) -> None:
        self.edges, self.widths, self.resolution = edges, np.diff(edges), resolution
        self.size = resolution.nodes
        points, weights = leggauss(self.size)
        self.nodes = (edges[:-1, None] + self.widths[:, None] * (1 + points) / 2).ravel()
        self.weights = (self.widths[:, None] * weights / 2).ravel()
        self._from_legendre = np.linalg.inv(legvander(points, self.size - 1))

    def _basis(self, shares: Array) -> Array:
        """Return the Lagrange polynomials of a panel's nodes, at some shares of its width."""
        return legvander(2 * shares - 1, self.size - 1) @ self._from_legendre

    def interpolate(self, values: Array, points: Array) -> Array:
        """Evaluate functions, a column each. They are 0 beyond the mesh."""
        inside = points < self.edges[-1]
        panel = np.searchsorted(self.edges, points[inside], side="right") - 1
        basis = self._basis((points[inside] - self.edges[panel]) / self.widths[panel])
        found = np.zeros((points.size, values.shape[1]))
        found[inside] = np.einsum("ij,ijk->ik", basis, values.reshape(-1, self.size, values.shape[1])[panel])
        return found

    def convolution(self, kernels: LagTable, targets: Array) -> Array:
        """Return the matrices W for which (k * f)(targets) = W f, one for each kernel k."""
        longest, shortest = targets[:, None] - self.edges[:-1], targets[:, None] - self.edges[1:]
        matrices = np.zeros((*longest.shape, self.size, kernels.values.shape[1]))
        # Far from its singularity a kernel is smooth, and the panel's own Gauss rule will do.
        is_far = 2 * shortest >= longest
        row, panel = np.nonzero(is_far)
        lags = targets[row, None] - self.nodes.reshape(-1, self.size)[panel]
        matrices[row, panel] = kernels(lags) * self.weights.reshape(-1, self.size, 1)[panel]
        row, panel = np.nonzero(~is_far & (longest > 0))
        matrices[row, panel] = self._near(kernels, shortest[row, panel], longest[row, panel], self.widths[panel])
        return np.ascontiguousarray(np.moveaxis(matrices.reshape(targets.size, self.nodes.size, -1), -1, 0))

    def _near(self, kernels: LagTable, shortest: Array, longest: Array, widths: Array) -> Array:
        """Integrate over panels in the logarithm of the lag. Over the very shortest lags the function is constant."""
        low = np.maximum(shortest, longest * math.exp(-self.resolution.depth))
        spans = np.log(longest / low)
        counts = np.ceil(spans / _WIDEST_PIECE).astype(int)
        owner, firsts = np.repeat(np.arange(counts.size), counts), np.cumsum(counts) - counts
        points, weights = leggauss(self.size + 2)
        piece = (spans / counts)[owner, None]
        lags = low[owner, None] * np.exp(piece * ((np.arange(owner.size) - firsts[owner])[:, None] + (1 + points) / 2))
        basis = self._basis((longest[owner, None] - lags) / widths[owner, None])
        masses = kernels(lags) * (lags * piece * weights / 2)[..., None]
        found = np.add.reduceat(basis.transpose(0, 2, 1) @ masses, firsts)
        cut = low > shortest
        head = kernels.integral_to(low[cut])
        outside = shortest[cut] > 0
        head[outside] -= kernels.integral_to(shortest[cut][outside])
        found[cut] += self._basis((longest[cut] - low[cut] / 2) / widths[cut])[:, :, None] * head[:, None, :]
        return found  # type: ignore[no-any-return]
