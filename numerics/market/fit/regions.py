"""The sets of parameters that keep the variance positive, and the maximum of a parabola inside each.

`step(point, gradient, information)` returns the point of the set that maximises g.s - s.I.s / 2, s being the move.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import lsq_linear

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.market.fit.likelihood import DOF_RANGE

LEAST_BASELINE = 1e-6
_INVERSE_DOF = (1 / DOF_RANGE[1], 1 / DOF_RANGE[0])
# The barrier's constants are tuned. Its last weight, times the size of the matrix, bounds the log likelihood given up.
_BARRIER_WEIGHTS = np.geomspace(1e3, 1e-7, 11)
_START_MARGIN = 0.01
_START_INVERSE_DOF = (0.01, 0.45)
_MOST_BARRIER_STEPS = 200
_CENTRED = 0.3  # Newton's decrement, below which the next weight takes over


def positive_definite(matrix: Array) -> Array:
    """Return the matrix with its negative curvatures reflected, so that a Newton step on it goes uphill."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T * np.outer(scale, scale)


@dataclass(frozen=True, eq=False)
class Box:
    """Each parameter between two bounds. Equal bounds fix it."""

    lower: Array
    upper: Array

    def with_dof(self) -> "Box":
        """Return the box with a last coordinate for 1 / dof."""
        return Box(np.append(self.lower, _INVERSE_DOF[0]), np.append(self.upper, _INVERSE_DOF[1]))

    def pinned(self, point: Array) -> Mask:
        """Say which parameters are on a bound."""
        return (point <= self.lower) | (point >= self.upper)

    def step(self, point: Array, gradient: Array, information: Array) -> Array:
        pressed = ((point <= self.lower) & (gradient <= 0)) | ((point >= self.upper) & (gradient >= 0))
        moving = ~pressed & (np.diag(information) != 0)
        target = point.copy()
        if moving.any():
            matrix = positive_definite(information[np.ix_(moving, moving)])
            scale = np.sqrt(np.diag(matrix))
            root = np.linalg.cholesky(matrix / np.outer(scale, scale))
            lower, upper, here = self.lower[moving], self.upper[moving], point[moving]
            right = solve_triangular(root, gradient[moving] / scale, lower=True)
            best = lsq_linear(root.T, right, ((lower - here) * scale, (upper - here) * scale), method="bvls")
            inside = np.clip(here + best.x / scale, lower, upper)
            target[moving] = np.select([best.active_mask < 0, best.active_mask > 0], [lower, upper], inside)
        return target


@dataclass(frozen=True)
class Cone:
    """The upper triangle of a positive definite matrix of the given size, followed by 1 / dof."""

    size: int

    @cached_property
    def triangle(self) -> tuple[NDArray[np.intp], ...]:
        """The row and the column of each parameter."""
        return tuple(np.triu_indices(self.size))

    @cached_property
    def multiplicity(self) -> Array:
        """How often each parameter occurs in the matrix."""
        return np.where(np.equal(*self.triangle), 1.0, 2.0)

    def matrix(self, parameters: Array) -> Array:
        """Return the symmetric matrix whose upper triangle the parameters start with."""
        rows, columns = self.triangle
        matrix = np.empty((self.size, self.size))
        matrix[rows, columns] = matrix[columns, rows] = parameters[: len(rows)]
        return matrix

    def pinned(self, point: Array) -> Mask:
        """Say whether dof is on a bound. The edge of the cone pins no single entry."""
        return np.append(np.zeros(len(point) - 1, bool), np.isclose(point[-1], _INVERSE_DOF, rtol=1e-3).any())

    def _contains(self, point: Array) -> bool:
        return _INVERSE_DOF[0] < point[-1] < _INVERSE_DOF[1] and np.linalg.eigvalsh(self.matrix(point))[0] > 0

    def _barrier(self, point: Array) -> tuple[Array, Array]:
        """Return the gradient and minus the Hessian of log det, plus the logarithms of dof's two margins."""
        rows, columns = self.triangle
        inverse = np.linalg.inv(self.matrix(point))
        pushes = 1 / (point[-1] - np.array(_INVERSE_DOF))
        by_row, by_column = inverse[rows], inverse[columns]
        pairs = by_row[:, rows] * by_column[:, columns] + by_row[:, columns] * by_column[:, rows]
        curvature = np.pad(pairs * np.outer(self.multiplicity, self.multiplicity) / 2, (0, 1))
        curvature[-1, -1] = pushes @ pushes
        return np.append(self.multiplicity * inverse[rows, columns], pushes.sum()), curvature

    def step(self, point: Array, gradient: Array, information: Array) -> Array:
        information = positive_definite(information)
        target = point + np.linalg.solve(information, gradient)
        if self._contains(target):
            return target
        return self._follow_central_path(point, gradient, information)

    def _congruence(self, root: Array) -> Array:
        """Return the linear map from the parameters of a matrix S to those of root S root', which leaves dof alone."""
        rows, columns = self.triangle
        by_row, by_column = root[rows], root[columns]
        pairs = by_row[:, rows] * by_column[:, columns] + by_row[:, columns] * by_column[:, rows]
        change = np.pad(pairs * self.multiplicity / 2, (0, 1))
        change[-1, -1] = 1
        return change

    def _follow_central_path(self, point: Array, gradient: Array, information: Array) -> Array:
        """Maximise the parabola plus a logarithmic barrier of falling weight, starting well inside the cone.

        Near the edge the matrix has eigenvalues as small as the weight over the pull of the data, and the barrier's
        Hessian their inverse squares, which no factorisation survives. So each weight has its own coordinates S, with
        matrix = root S root' and S = 1 at the start. The barrier is the same function of S, up to a constant.
        """
        identity = 1.0 * (self.multiplicity == 1)
        root = np.linalg.cholesky(self.matrix(point[:-1] + _START_MARGIN * identity)).astype(float)
        inverse_dof = np.clip(point[-1], *_START_INVERSE_DOF)
        for weight in _BARRIER_WEIGHTS:
            change, start = self._congruence(root), np.append(identity, inverse_dof)
            pull = change.T @ (gradient - information @ (change @ start - point)) / weight
            stiffness = change.T @ information @ change / weight
            local = start
            for _ in range(_MOST_BARRIER_STEPS):
                push, curvature = self._barrier(local)
                slope = pull - stiffness @ (local - start) + push
                move = cho_solve(cho_factor(stiffness + curvature, check_finite=False), slope)
                local = local + move / (1 + np.sqrt(abs(move @ curvature @ move)))  # so damped, it stays in the cone
                if abs(slope @ move) < _CENTRED**2:
                    break
            else:
                raise np.linalg.LinAlgError("the central path was lost")
            root, inverse_dof = root @ np.linalg.cholesky(self.matrix(local)), local[-1]
        return change @ local
