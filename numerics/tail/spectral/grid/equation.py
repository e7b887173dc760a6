"""The operator M(q) of `eigenproblem.galerkin` at the nodes of a mesh, and the solution of its linear systems.

Its matrix is dense along every line of the mesh, so it is only ever applied, and GMRES solves the systems. The same
operator in finite differences is sparse. Its incomplete LU factors precondition GMRES, which then takes some tens of
steps on any mesh. On a small mesh the dense LU factors cost no more, and leave it a step or two.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, spilu

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.tail.eigenproblem.jets import IMAGE, VALUE
from qhawkes.numerics.tail.spectral.grid.chart import SphereChart
from qhawkes.numerics.tail.spectral.grid.mesh import CURVATURE, DAMPING, SLOPE, SphereMesh
from qhawkes.numerics.tail.tuning import GRID, limits_for

Solver = Callable[[Array], Array]

_ROUNDING = 1e-12  # A covariance that is this share of the largest is zero, as the chart makes most of them.


class UnsolvedError(Exception):
    """A mesh gives no principal solution: a system is singular or overflows, or an iteration goes astray."""


def solve_by_gmres(operator: Solver, right: Array, enough: float = 0.0) -> Array:
    """Solve a system that is near the identity: to a relative accuracy, or until the residual is `enough`."""
    if not np.isfinite(right).all():
        raise UnsolvedError
    matrix = LinearOperator((len(right),) * 2, operator, dtype=float)
    solution, unfinished = gmres(
        matrix, right, rtol=GRID.gmres_accuracy, atol=enough, restart=GRID.gmres_steps, maxiter=1
    )
    if unfinished:
        raise UnsolvedError
    return np.asarray(solution)


class GridOperator:
    """M(q) u = sum_k (drift_k + q tilt_k) u_k + sum_kl diffusion_kl u_kl + q r(q) u.

    Here u_k is the derivative of u by the angle k. As for polynomials, the eigenfunction is V^q (1 + q u), with the
    `power` q, and its eigenvalue is q ell, with the `rate` ell.

    An angle that no noise moves is only transported, and a Fourier series would let its finest waves grow. So a
    spectral viscosity damps them, at a rate in proportion to the drift. That changes a function only by the size of
    its finest waves.

    Attributes
    ----------
    speed : array
        The typical rate of the motion at each node.
    """

    def __init__(self, chart: SphereChart, mesh: SphereMesh) -> None:
        self.chart, self.mesh = chart, mesh
        sample, size, angles = chart.jets(mesh)
        relative = size / size[VALUE]

        def covariance(first: Array, second: Array) -> Array:
            return np.asarray((first[sample.slopes] * second[sample.slopes]).sum(axis=0))

        self._drift = np.array([angle[IMAGE] for angle in angles])
        self._damping = np.abs(self._drift)
        self._tilt = np.array([covariance(relative, angle) for angle in angles])
        pairs = itertools.combinations_with_replacement(mesh.axes, 2)
        diffusion = {(k, m): covariance(angles[k], angles[m]) / (1 + (k == m)) for k, m in pairs}
        least = _ROUNDING * max(each.max() for each in diffusion.values())
        self._diffusion = {pair: each for pair, each in diffusion.items() if np.abs(each).max() > least}
        self._lyapunov, self._variance = sample.growth(size, 0.0), covariance(relative, relative)
        speed = np.abs(relative[IMAGE]) + self._variance
        self.speed = speed + np.median(speed) + 1e-300

    def growth(self, power: float) -> Array:
        """Return r(q), the rate at which V^q grows at each node, over q."""
        return np.asarray(self._lyapunov + power / 2 * self._variance)

    def operator(self, power: float, rate: float) -> Solver:
        """Return the function that applies M(q) - ell q."""
        mesh, own, drift = self.mesh, power * (self.growth(power) - rate), self._drift + power * self._tilt
        factors = []  # of the rows of `SphereMesh.derivatives`. An angle that no noise moves needs no curvature.
        for axis in mesh.axes:
            of_curvature = [self._diffusion[axis, axis]] if (axis, axis) in self._diffusion else []
            factors.append(np.array([drift[axis], self._damping[axis], *of_curvature]))

        def apply(u: Array) -> Array:
            image = own * u
            for axis, rows in enumerate(factors):
                image += np.einsum("kn,kn->n", rows, mesh.derivatives(u, axis, up_to=len(rows) - 1))
            for (first, second), diffusion in self._diffusion.items():
                if first != second:
                    image += diffusion * mesh.mixed_derivative(u, first, second)
            return image

        return apply

    def adjoint(self, power: float, rate: float) -> Solver:
        """Return the function that applies the transpose of `operator`."""
        own, drift = power * (self.growth(power) - rate), self._drift + power * self._tilt
        terms: list[tuple[Array, tuple[int, ...], int]] = []
        for axis in self.mesh.axes:
            terms += [(drift[axis], (axis,), SLOPE), (self._damping[axis], (axis,), DAMPING)]
        for (first, second), diffusion in self._diffusion.items():
            terms.append((diffusion, (first,), CURVATURE) if first == second else (diffusion, (first, second), SLOPE))
        return lambda w: own * w + sum(self.mesh.transposed(factor * w, axes, row) for factor, axes, row in terms)

    def residual(self, power: float, rate: float, u: Array) -> Array:
        """Return what is left of the eigenvalue problem for g = 1 + q u."""
        return self.operator(power, rate)(u) + self.growth(power) - rate

    def slope_in_power(self, power: float, rate: float, u: Array) -> Array:
        """Return the derivative of the residual by q."""
        tilted = sum(self._tilt[axis] * self.mesh.derivatives(u, axis, SLOPE)[SLOPE] for axis in self.mesh.axes)
        return np.asarray(tilted + (self.growth(power) - rate) * u + self._variance / 2 * (1 + power * u))

    def preconditioner(self, power: float, rate: float) -> Solver:
        """Return nearly the inverse of M(q) - ell q. Dense factors pay where a good first guess needs only one set."""
        mesh = self.mesh
        if self.chart.sphere.is_explored or mesh.size > GRID.dense_nodes or any(k != m for k, m in self._diffusion):
            return self.rough_inverse(power, rate)
        nodes, drift = np.arange(mesh.size), self._drift + power * self._tilt
        places = [nodes * (mesh.size + 1)]
        entries = [power * (self.growth(power) - rate) - GRID.diagonal_shift * self.chart.sphere.rates.slowest]
        for axis, (columns, weights) in enumerate(mesh.lines):
            factors = np.array([drift[axis], self._damping[axis], self._diffusion.get((axis, axis), 0 * nodes)])
            places.append((nodes[:, None] + mesh.size * columns).ravel())
            entries.append(np.einsum("kn,knl->nl", factors, weights).ravel())
        matrix = np.bincount(np.concatenate(places), np.concatenate(entries), mesh.size**2).reshape(mesh.size, -1).T
        lu, pivots, singular = linalg.lapack.dgetrf(matrix, overwrite_a=True)
        if singular:
            raise UnsolvedError
        return lambda source: np.asarray(linalg.lapack.dgetrs(lu, pivots, source)[0])

    def rough_inverse(self, power: float, rate: float, *, transposed: bool = False) -> Solver:
        """Return the inverse of M(q) - ell q in finite differences, which look upwind where the noise is weak."""
        mesh, columns, entries = self.mesh, [], []
        diagonal = power * (self.growth(power) - rate) - GRID.diagonal_shift * self.chart.sphere.rates.slowest
        for axis, spacing in enumerate(mesh.spacings):
            forward = (self._drift[axis] + power * self._tilt[axis]) / (2 * spacing)
            both = np.maximum(self._diffusion.get((axis, axis), 0.0) / spacing**2, np.abs(forward))
            columns += [mesh.neighbours((axis, 1)), mesh.neighbours((axis, -1))]
            entries += [both + forward, both - forward]
            diagonal -= 2 * both
        for (first, second), diffusion in self._diffusion.items():
            for one, other in itertools.product((1, -1), repeat=2) if first != second else ():
                columns.append(mesh.neighbours((first, one), (second, other)))
                entries.append(one * other * diffusion / (4 * mesh.spacings[first] * mesh.spacings[second]))
        nodes, units = np.arange(mesh.size), 1 / (np.abs(diagonal) + self.speed)
        places = (np.tile(nodes, len(columns) + 1), np.concatenate([*columns, nodes]))
        matrix = sparse.csc_array(((np.array([*entries, diagonal]) * units).ravel(), places), shape=(mesh.size,) * 2)
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            raise UnsolvedError
        # The diagonal dominates, so it gives the pivots. Few columns are alike, so none are taken together.
        order = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        dropped = limits_for(len(mesh.axes) + 1).drop_tolerance
        try:
            factors = spilu(matrix, dropped, GRID.most_fill, relax=1, panel_size=1, **order)
        except RuntimeError:
            raise UnsolvedError from None
        if transposed:
            return lambda source: np.asarray(factors.solve(source, "T") * units)
        return lambda source: np.asarray(factors.solve(source * units))

    def resolvent(self, power: float, rate: float, source: Array) -> Array:
        """Return g as `PolynomialGalerkin.resolvent` does."""
        try:
            inverse, operator = self.rough_inverse(power, rate), self.operator(power, rate)
            return solve_by_gmres(lambda g: inverse(operator(g)), inverse(-power * source))
        except UnsolvedError:
            return np.zeros_like(source)
