"""The stationary equation by spectral elements.

The density in the chart is written P = W Phi, with the weight W = size^(-exponent), so that Phi tends to a function of
`across` alone. With the flux W F and g = grad log W, the equation is div F + g . F = 0, where
F = (velocity - spread g) Phi - spread grad Phi. The exponent only guides: any value gives the same P in the end.

Phi is one Legendre series across, and a Legendre series on each of a row of elements along. The elements are joined by
upwind fluxes (a discontinuous Galerkin method). Rounding and truncation errors are thus relative to the size of Phi in
each element, not to its size in the bulk. No probability flows through the walls. Where a power tail goes on beyond the
last element, that element is joined to a copy of itself, since Phi there changes only by the stretch of the chart.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lapack

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.law.plane.chart import Chart, Flux
from qhawkes.theory.errors import NotConvergedError

_PICTURED = (1e-6, 0.998)  # chosen: the shares of the law between which it is drawn
_PICTURE_POINTS = 160
_SEARCH_POINTS = 20_001


class Basis:
    """Polynomials on [-1, 1], held by their values at Gauss's nodes."""

    def __init__(self, count: int) -> None:
        self.nodes, self.weights = legendre.leggauss(count)
        self.to_series = (np.arange(count) + 0.5)[:, None] * legendre.legvander(self.nodes, count - 1).T * self.weights
        self.slope = legendre.legvander(self.nodes, count - 2) @ legendre.legder(self.to_series)
        # The divergence after integration by parts, without the terms at the ends.
        self.weak_slope = -self.slope.T * self.weights / self.weights[:, None]
        self.at_ends = self.interpolation(np.array([-1.0, 1.0]))

    def interpolation(self, points: Array) -> Array:
        """Return the matrix that takes the nodal values to those at `points`."""
        return legendre.legvander(points, len(self.nodes) - 1) @ self.to_series


basis = lru_cache(maxsize=64)(Basis)


@dataclass(frozen=True, eq=False, kw_only=True)
class ElementMesh:
    """The elements' `breaks` along, the `walls` across, and the numbers of nodes in an element in each direction.

    An end along is open if a power tail goes on beyond it.
    """

    breaks: Array
    walls: tuple[float, float]
    open_ends: tuple[bool, bool]
    along_count: int
    across_count: int

    @cached_property
    def along(self) -> Array:
        """The nodes along, a row for each element."""
        return self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * (1 + basis(self.along_count).nodes) / 2

    @cached_property
    def across(self) -> Array:
        """The nodes across."""
        return self.walls[0] + (self.walls[1] - self.walls[0]) * (1 + basis(self.across_count).nodes) / 2


class _Operator:
    """The discrete equations. Unknowns of an element are ordered by the node along, then by the node across."""

    def __init__(self, chart: Chart, exponent: float, mesh: ElementMesh) -> None:
        self.along, self.across = basis(mesh.along_count), basis(mesh.across_count)
        self.halves = np.diff(mesh.breaks) / 2
        half = (mesh.walls[1] - mesh.walls[0]) / 2
        self.slope_across, self.weak_across = self.across.slope / half, self.across.weak_slope / half
        self.inner, self.tilt = _weighted(chart, exponent, mesh.along[:, :, None], mesh.across)
        self.faces = _weighted(chart, exponent, mesh.breaks[:, None], mesh.across)[0]

    def interior(self, element: int) -> Array:
        """Return the matrix of div F + g . F within an element."""
        velocity, spread, tilt = (
            [part[element] for part in parts] for parts in (self.inner.velocity, self.inner.spread, self.tilt)
        )
        p, n = velocity[0].shape
        slope = self.along.slope / self.halves[element]
        # d/d(along) + g_1 on each line of fixed `across`, and d/d(across) + g_2 on each line of fixed `along`.
        first = self.along.weak_slope / self.halves[element] + tilt[0].T[:, :, None] * np.eye(p)
        second = self.weak_across + tilt[1][:, :, None] * np.eye(n)
        matrix = np.zeros((p, n, p, n))
        if spread[1].any():
            matrix -= (first * spread[1].T[:, None, :]).transpose(1, 0, 2)[..., None] * self.slope_across[:, None, :]
            matrix -= (second * spread[1][:, None, :])[:, :, None, :] * slope[:, None, :, None]
        lines, rows = np.arange(n), np.arange(p)
        matrix[:, lines, :, lines] += first @ (velocity[0].T[:, :, None] * np.eye(p) - spread[0].T[:, :, None] * slope)
        matrix[rows, :, rows, :] += second @ (
            velocity[1][:, :, None] * np.eye(n) - spread[2][:, :, None] * self.slope_across
        )
        return matrix.reshape(p * n, p * n)

    def sent(self, element: int, side: int, face: int | None = None) -> Array:
        """Return the matrix that gives an element's share of the flux through its lower (0) or upper (1) face.

        With `face`, it is the share of a copy of the element that has been moved to adjoin that face.
        """
        face, outwards = element + side if face is None else face, 2 * side - 1
        velocity, spread = self.faces.velocity[0][face], [part[face] for part in self.faces.spread]
        value = self.along.at_ends[side]
        # What drifts out of the element is its own. Diffusion is averaged over both sides, and a jump is penalised.
        penalty = len(value) ** 2 / self.halves[max(face - 1, 0) : face + 1].min()
        local = outwards * (np.maximum(outwards * velocity, 0) + penalty * spread[0])
        by_value = np.diag(local) - spread[1][:, None] * self.slope_across / 2
        slope = value @ self.along.slope / self.halves[element]
        return np.kron(value, by_value) - np.kron(slope, np.diag(spread[0]) / 2)

    def lift(self, element: int, side: int, flux: Array) -> Array:
        """Return what a flux through that face adds to the element's equations."""
        share = (2 * side - 1) * self.along.at_ends[side] / self.along.weights / self.halves[element]
        return (share[:, None, None] * flux).reshape(-1, flux.shape[1])


def _weighted(chart: Chart, exponent: float, along: Array, across: Array) -> tuple[Flux, list[Array]]:
    """Return the coefficients of F, and g."""
    flux = chart.flux(along, across)
    slopes = chart.log_size_slopes(along, across) if exponent else [np.zeros_like(flux.spread[0])] * 2
    tilt = [-exponent * slope for slope in slopes]
    if not all(np.isfinite(part).all() for part in (*flux.velocity, *flux.spread, *tilt)):
        raise NotConvergedError("a coefficient is not finite where the law lies")
    velocity = [flux.velocity[i] - flux.spread[i] * tilt[0] - flux.spread[i + 1] * tilt[1] for i in (0, 1)]
    return Flux(velocity, flux.spread), tilt


def _factorise(matrix: Array) -> Callable[[Array], Array]:
    """Return the solver of a matrix, which is overwritten. Rows are scaled first, as their sizes differ hugely."""
    scale = 1 / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    matrix *= scale
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return lambda right: lapack.dgetrs(factors, pivots, right * scale, trans=1)[0]


def solve_on(chart: Chart, exponent: float, mesh: ElementMesh) -> Array:
    """Return Phi at the nodes, by element, node along and node across, up to a positive factor.

    The elements are eliminated from both ends towards the one in the bulk. Each is then a linear function of the flux
    that its inner neighbour sends to it, and only the last block is singular.
    """
    operator, count, identity = _Operator(chart, exponent, mesh), len(mesh.along), np.eye(mesh.across_count)
    bulk = int(np.clip(np.searchsorted(mesh.breaks, 0.0) - 1, 0, count - 1))
    responses: dict[int, Array] = {}

    def block(element: int) -> Array:
        matrix = operator.interior(element)
        for side, neighbour in enumerate((element - 1, element + 1)):
            if 0 <= neighbour < count:
                flux = operator.sent(element, side)
                if neighbour in responses:
                    flux = flux + operator.sent(neighbour, 1 - side) @ responses[neighbour] @ flux
                matrix += operator.lift(element, side, flux)
            elif mesh.open_ends[side]:
                outer, inner = (chart.placements[0].stretch(mesh.breaks[element + end]) for end in (side, 1 - side))
                flux = operator.sent(element, side) + outer / inner * operator.sent(element, 1 - side, element + side)
                matrix += operator.lift(element, side, flux)
        return matrix

    for element in (*range(bulk), *range(count - 1, bulk, -1)):
        responses[element] = _factorise(block(element))(-operator.lift(element, int(element < bulk), identity))

    # Inverse iteration finds the null vector. The second step removes what the first kept of its arbitrary source.
    solve = _factorise(block(bulk))
    null = solve(np.ones((mesh.along_count * mesh.across_count, 1)))
    null = solve(null / np.abs(null).max())[:, 0]
    values = {bulk: null / null[np.abs(null).argmax()]}
    for element in (*range(bulk - 1, -1, -1), *range(bulk + 1, count)):
        inner = element + 1 if element < bulk else element - 1
        values[element] = responses[element] @ (operator.sent(inner, int(element > bulk)) @ values[inner])
    phi = np.array([values[element] for element in range(count)]).reshape(count, mesh.along_count, -1)
    if not np.isfinite(phi).all():
        raise NotConvergedError("the discrete equations are singular")
    return phi


@dataclass(frozen=True, eq=False)
class Density:
    """A solution: the density in the chart is `phi` times size^(-`exponent`), up to a factor."""

    chart: Chart
    exponent: float
    mesh: ElementMesh
    phi: Array

    def log_weight(self, along: Array, across: Array) -> Array:
        """Return log W."""
        if self.exponent:
            return -self.exponent * self.chart.log_size(along, across)
        return np.zeros(np.broadcast_shapes(np.shape(along), np.shape(across)))

    def weight(self, along: Array, across: Array) -> Array:
        """Return W, relative to its value in the bulk."""
        return np.exp(self.log_weight(along, across) - self.log_weight(np.array(0.0), np.array(0.0)))

    @cached_property
    def series(self) -> Array:
        """The Legendre coefficients, by element, degree along and degree across."""
        return basis(self.mesh.along_count).to_series @ self.phi @ basis(self.mesh.across_count).to_series.T

    def along_basis(self, along: Array) -> tuple[Integers, Array]:
        """Return the element of each point, and the Legendre polynomials there."""
        breaks = self.mesh.breaks
        element = np.clip(np.searchsorted(breaks, along) - 1, 0, len(breaks) - 2)
        local = 2 * (along - breaks[element]) / np.diff(breaks)[element] - 1
        return element, np.asarray(legendre.legvander(local, self.mesh.along_count - 1), dtype=float)

    def across_basis(self, across: Array) -> Array:
        """Return the Legendre polynomials at these points."""
        low, high = self.mesh.walls
        local = 2 * (across - low) / (high - low) - 1
        return np.asarray(legendre.legvander(local, self.mesh.across_count - 1), dtype=float)

    def series_across(self, along: Array) -> Array:
        """Return the Legendre coefficients of Phi on the lines across through these points."""
        element, polynomials = self.along_basis(along)
        return np.einsum("ai,aij->aj", polynomials, self.series[element])

    @cached_property
    def masses(self) -> Array:
        """The probability that each node carries in Gauss's rule, up to the common factor."""
        mesh = self.mesh
        along = np.diff(mesh.breaks)[:, None] / 2 * basis(mesh.along_count).weights
        across = (mesh.walls[1] - mesh.walls[0]) / 2 * basis(mesh.across_count).weights
        return self.phi * self.weight(mesh.along[:, :, None], mesh.across) * along[:, :, None] * across

    def _on_lines(self, along: Array, across: Array) -> Array:
        """Return the density in the chart, with a row for each point along and a column for each across."""
        phi = self.series_across(along) @ self.across_basis(across).T
        return np.asarray(phi * self.weight(along[:, None], across) / self.masses.sum())

    def at_state(self, point: Array) -> tuple[Array, float]:
        """Return the state of the mesh that is nearest to a given one, and the joint density there."""
        wanted = [point[0], abs(point[1]) if self.chart.is_even else point[1]]
        place = np.zeros(2)
        ranges = np.array([self.mesh.breaks[[0, -1]], self.mesh.walls])
        for axis, (low, high) in enumerate(ranges):  # the first is free of `across`
            grid = np.linspace(low, high, _SEARCH_POINTS)
            values = self.chart.state(*((place[:1], grid) if axis else (grid, place[1:])))[axis]
            order = np.argsort(values)
            place[axis] = np.interp(wanted[axis], values[order], grid[order])
        along, across = place[:1], place[1:]
        first, second, area = np.ravel(self.chart.state(along, across))
        value = self._on_lines(along, across).item()
        return np.array([first, np.copysign(second, point[1]) if self.chart.is_even else second]), value / abs(area)

    def on_grid(self) -> tuple[tuple[Array, Array], Array]:
        """Return the two variables on a grid over the bulk, and their joint density there."""
        shares = np.maximum.accumulate(np.cumsum(self.masses.sum(axis=2))) / self.masses.sum()
        low, high = np.interp(_PICTURED, shares, self.mesh.along.ravel())
        along = np.linspace(low, high, _PICTURE_POINTS)
        across = np.linspace(*self.mesh.walls, _PICTURE_POINTS)
        values = self._on_lines(along, across)
        if self.chart.is_even:
            across, values = np.append(-across[:0:-1], across), np.hstack([values[:, :0:-1], values]) / 2
        first, second, area = self.chart.state(along[:, None], across)
        return (first, second), values / np.abs(area)
