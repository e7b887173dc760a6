"""Coordinates in which the size V is the squared length, so that the directions form an ordinary sphere.

The first pole of that sphere is put on the direction in which the noise pushes. A lone noise then moves only the first
angle. And the eigenfunction's finest detail is at that pole, where the noise changes only the size of the state: polar
coordinates resolve it, where no other Fourier series does. The next pole is where the drift takes the first, and so on.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.tail.eigenproblem.jets import IMAGE, VALUE, SampledGenerator
from qhawkes.numerics.tail.eigenproblem.lyapunov_function import typical_units
from qhawkes.numerics.tail.spectral.grid.mesh import SphereMesh, Symmetry
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.tuning import SEARCH


@dataclass(frozen=True, eq=False)
class SphereChart:
    """The coordinates are `matrix` times the roots: the free variables, and the square roots of the others' sizes."""

    sphere: Sphere
    matrix: Array

    @classmethod
    def first(cls, sphere: Sphere) -> SphereChart:
        """Return a chart in which each variable is typically of the size 1."""
        units = typical_units(_roots(sphere, sphere.directions[:, : SEARCH.points]))
        return cls(sphere, np.diag(units)[_order(sphere)])._turned()

    @cached_property
    def symmetry(self) -> Symmetry:
        """The symmetries of the eigenfunction in this chart."""
        sphere, free = self.sphere, int((self.sphere.signs == 0).sum())
        return Symmetry(free, len(sphere.signs), sphere.is_even)

    def _turned(self) -> SphereChart:
        """Turn the free coordinates so that the poles lie along the noise, and along what the drift makes of it."""
        dynamics, free = self.sphere.dynamics, self.symmetry.free
        if free < 2:
            return self
        pushes = np.hstack([noise(*self.sphere.directions[:, : SEARCH.points]) for noise in dynamics.noises])
        inverse, poles = np.linalg.inv(self.matrix), []
        pushes, drift = self.matrix[:free] @ pushes, self.matrix[:free] @ dynamics.linear @ inverse[:, :free]
        pole = pushes[:, np.linalg.norm(pushes, axis=0).argmax()]
        for _ in range(free):
            poles.append(pole / (np.linalg.norm(pole) + 1e-300))
            pole = drift @ poles[-1]
        turn = np.linalg.qr(np.transpose(poles))[0].T
        return SphereChart(self.sphere, np.vstack([turn @ self.matrix[:free], self.matrix[free:]]))

    def refitted(self, points: Array, factors: Array) -> SphereChart:
        """Return the chart in which V is larger by about some factors, at some points of this chart's sphere."""
        count, free = self.symmetry.coordinates, self.symmetry.free
        # V is a quadratic form in the free coordinates, plus a multiple of the square of each other one.
        rows, columns = np.array([(i, j) for i in range(count) for j in range(i + 1) if i == j or i < free]).T
        terms = points[rows] * points[columns] / factors
        form = np.zeros((count, count))
        form[rows, columns] = np.linalg.lstsq(terms.T, np.ones(len(factors)))[0]
        values, vectors = np.linalg.eigh((form + form.T) / 2)
        root = vectors * np.sqrt(np.clip(values, 1 / SEARCH.largest_refit, SEARCH.largest_refit)) @ vectors.T
        return SphereChart(self.sphere, root @ self.matrix)._turned()

    def points_of(self, states: Array) -> Array:
        """Return the directions of some states, as points of the sphere."""
        points = self.matrix @ _roots(self.sphere, states)
        return np.asarray(points / np.linalg.norm(points, axis=0))

    def jets(self, mesh: SphereMesh) -> tuple[SampledGenerator, Array, list[Array]]:
        """Return the states at the nodes of a mesh, and there the jets of V and of each evenly spaced angle."""
        signs, roots = self.sphere.signs[:, None], np.linalg.inv(self.matrix) @ mesh.points
        sample = SampledGenerator(self.sphere, np.where(signs, signs * roots**2, roots), 1.0)
        assert self.sphere.variables is not None
        variables = zip(sample.jets(self.sphere.variables), self.sphere.signs, strict=True)
        *coordinates, rest = np.tensordot(self.matrix, [sample.power(s * x, 0.5) if s else x for x, s in variables], 1)
        square, angles = sample.product(rest, rest), []
        for coordinate, (_, slope, curvature) in zip(coordinates[::-1], mesh.stretches[::-1], strict=True):
            # An angle is the imaginary part of a logarithm. Ito's formula gives its jet, and then undoes its stretch.
            logarithm = (coordinate + 1j * rest) / (coordinate[VALUE] + 1j * rest[VALUE])
            logarithm[IMAGE] -= (logarithm[sample.slopes] ** 2).sum(axis=0) / 2
            angle = logarithm.imag / slope
            angle[IMAGE] -= curvature / slope * (angle[sample.slopes] ** 2).sum(axis=0) / 2
            angles.append(angle)
            square = square + sample.product(coordinate, coordinate)
            rest = sample.power(square, 0.5)
        return sample, square, angles[::-1]


def _order(sphere: Sphere) -> Integers:
    """Return the variables in the order of the coordinates, which begin with the free ones."""
    return np.argsort(sphere.signs != 0, kind="stable")


def _roots(sphere: Sphere, states: Array) -> Array:
    return np.where(sphere.signs[:, None], np.sqrt(np.abs(states)), states)
