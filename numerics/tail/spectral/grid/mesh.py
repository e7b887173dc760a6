"""Nodes on a sphere, evenly spaced in each angle, and the derivatives of the Fourier series through them.

The angles t_0, t_1, ... give the point (cos t_0, sin t_0 cos t_1, ..., sin t_0 sin t_1 ...). A smooth function on the
sphere is periodic in each of them, over a whole turn. But whole turns pass each point many times, and the model's
symmetries make more points alike. So a function is held only at the nodes of a box of angles that has one point of
each kind, and `SphereMesh.numbers` tells which of those stands for any other node.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.tail.tuning import GRID

QUARTER = np.pi / 2
SLOPE, DAMPING, CURVATURE = range(3)  # the rows of `SphereMesh.derivatives`


@dataclass(frozen=True)
class Symmetry:
    """The symmetries of the functions on a sphere.

    Attributes
    ----------
    free : int
        So many coordinates take either sign. They come first. The others are roots, whose sign means nothing.
    coordinates : int
        The number of all coordinates, which is one more than that of the angles.
    is_even : bool
        Whether a function is smooth where a root passes zero, and unchanged if all free coordinates change sign.
        If not, it is smooth only up to the faces of the box. The nodes are then Chebyshev's, in each angle.
    """

    free: int
    coordinates: int
    is_even: bool

    @cached_property
    def quarters(self) -> tuple[int, ...]:
        """The length of the box in each angle, in quarter turns."""
        # An angle passes a quarter turn where its coordinate is negative. An even function needs the last free one
        # only where it is positive.
        return tuple(2 if axis < self.free - self.is_even else 1 for axis in range(self.coordinates - 1))

    def stretched(self, axis: int, even: Array) -> tuple[Array, Array, Array]:
        """Return the true angle of an evenly spaced one, with its first two derivatives."""
        if not self.is_even:
            half = self.quarters[axis] * QUARTER / 2
            phase = QUARTER * even / half
            return half * (1 - np.cos(phase)), QUARTER * np.sin(phase), QUARTER**2 / half * np.cos(phase)
        return even, np.ones_like(even), np.zeros_like(even)

    def into_box(self, angles: Sequence[Array]) -> list[Array]:
        """Return the evenly spaced angles in the box that stand for any others."""
        if not self.is_even:  # Chebyshev's nodes run back and forth between two faces.
            lengths = QUARTER * np.array(self.quarters)
            return [end - np.abs(end - angle % (2 * end)) for angle, end in zip(angles, lengths, strict=True)]
        points = point_at(angles)
        points *= np.sign(points[self.free - 1])
        points[self.free :] = np.abs(points[self.free :])
        return angles_of(points)


def point_at(angles: Sequence[Array]) -> Array:
    """Return the coordinates of the points with some angles."""
    coordinates, rest = [], np.ones(())
    for angle in angles:
        coordinates.append(rest * np.cos(angle))
        rest = rest * np.sin(angle)
    return np.array(np.broadcast_arrays(*coordinates, rest))


def angles_of(points: Array) -> list[Array]:
    """Return the angles of some points. The last is under a whole turn, and the others under half a turn."""
    angles, rest = [], points[-1]
    for coordinate in points[-2::-1]:
        angle = np.arctan2(rest, coordinate)
        angles.append(np.where(angle < 0, angle + 2 * np.pi, angle))
        rest = np.sqrt(rest**2 + coordinate**2)
    return angles[::-1]


def _along(matrices: Array, values: Array, axis: int) -> Array:
    """Apply a matrix, or each of a stack of them, to each line of values along an axis."""
    before, length, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    if after:
        images = matrices[..., None, :, :] @ values.reshape(math.prod(before), length, -1)
    else:
        images = values.reshape(-1, length) @ matrices.mT
    return images.reshape(*matrices.shape[:-2], *before, -1, *after)


class SphereMesh:
    """Nodes with `counts` of them in each quarter turn of each angle. None lies on a pole, or on a face of the box.

    A function is the flat array of its values at the nodes.
    """

    def __init__(self, symmetry: Symmetry, counts: Sequence[int]) -> None:
        self.symmetry, self.counts = symmetry, tuple(counts)
        self.shape = tuple(count * quarters for count, quarters in zip(counts, symmetry.quarters, strict=True))
        self.size, self.axes = math.prod(self.shape), range(len(counts))
        self.spacings = [QUARTER / count for count in counts]
        self._turns: dict[tuple[int, ...], Integers] = {}
        self._onto: dict[tuple[int, int], Array] = {}

    def _angles(self, places: Sequence[Integers]) -> list[Array]:
        return [(each + 0.5) * spacing for each, spacing in zip(np.ix_(*places), self.spacings, strict=True)]

    @cached_property
    def stretches(self) -> Array:
        """For each axis: the true angle at each node, and its two derivatives by the evenly spaced one."""
        angles = np.broadcast_arrays(*self._angles([np.arange(length) for length in self.shape]))
        return np.array([self.symmetry.stretched(axis, angle.ravel()) for axis, angle in enumerate(angles)])

    @cached_property
    def points(self) -> Array:
        """The coordinates of the nodes."""
        return point_at(list(self.stretches[:, 0]))

    def numbers(self, places: Sequence[Integers]) -> Integers:
        """Return the number of the node that stands for each combination of places, which may lie outside the box."""
        angles = self.symmetry.into_box(self._angles(places))
        inside = [(angle / spacing).astype(int) for angle, spacing in zip(angles, self.spacings, strict=True)]
        return np.asarray(np.ravel_multi_index(inside, self.shape))

    @cached_property
    def _folds(self) -> list[tuple[Integers, Integers]]:
        """For each axis: the places of a whole turn that are different nodes, and for every place, which of them it is.

        A turn passes a node up to four times. Two places that are one node on the first line are so on every line.
        """
        folds = []
        for axis, count in enumerate(self.counts):
            line = self.numbers([np.arange(4 * count if other == axis else 1) for other in self.axes])
            folds.append(np.unique(line.ravel(), return_index=True, return_inverse=True)[1:])
        return folds

    def _around(self, values: NDArray[Any], *axes: int) -> NDArray[Any]:
        """Continue a function over whole turns of some angles, but for the places that repeat others."""
        if axes not in self._turns:
            places = [self._folds[axis][0] if axis in axes else np.arange(self.shape[axis]) for axis in self.axes]
            self._turns[axes] = self.numbers(places)
        return values[self._turns[axes]]

    def _folded(self, weights: Array, axis: int) -> Array:
        """Turn weights of all the places of a whole turn into weights of those that `_around` keeps."""
        kept, stand_ins = self._folds[axis]
        alike = np.argsort(stand_ins).reshape(len(kept), -1)  # A turn passes each of its nodes equally often.
        return np.ascontiguousarray(weights[..., alike].sum(axis=-1))

    def neighbours(self, *steps: tuple[int, int]) -> Integers:
        """Return the node that each one reaches by some steps, each an axis with a sign."""
        signs = dict(steps)
        shifted = (slice(1 + signs.get(axis, 0), 1 + signs.get(axis, 0) + self.shape[axis]) for axis in self.axes)
        return self._with_border[tuple(shifted)].ravel()

    @cached_property
    def _with_border(self) -> Integers:
        return self.numbers([np.arange(-1, length + 1) for length in self.shape])

    @cached_property
    def _matrices(self) -> list[Array]:
        return [self._folded(_wave_matrices(self.counts[axis], self.shape[axis]), axis) for axis in self.axes]

    def derivatives(self, values: Array, axis: int, up_to: int = CURVATURE) -> Array:
        """Return the first derivative along an axis, a spectral viscosity, and the second derivative.

        The viscosity is about as large as the first derivative on the finest wave, and fades fast on coarser ones. The
        rows after the one `up_to` are left out, to save their time.
        """
        return _along(self._matrices[axis][: up_to + 1], self._around(values, axis), axis).reshape(-1, self.size)

    def mixed_derivative(self, values: Array, first: int, second: int) -> Array:
        """Return the derivative along two different axes."""
        values = self._around(values, first, second)
        for axis in (first, second):
            values = _along(self._matrices[axis][SLOPE], values, axis)
        return values.ravel()

    @cached_property
    def lines(self) -> list[tuple[Integers, Array]]:
        """For each axis, the nodes that `derivatives` reads for each node, and their weights in each of its rows."""
        places, found = np.indices(self.shape).reshape(len(self.shape), -1), []
        for axis in self.axes:
            nodes = np.moveaxis(self._around(np.arange(self.size), axis), axis, -1)
            found.append((nodes[tuple(np.delete(places, axis, 0))], self._matrices[axis][:, places[axis]]))
        return found

    def transposed(self, weights: Array, axes: tuple[int, ...], row: int = SLOPE) -> Array:
        """Apply the transpose of one row of `derivatives` along one axis, or of `mixed_derivative` along two."""
        nodes, spread = self._around(np.arange(self.size), *axes), weights.reshape(self.shape)
        for axis in axes:
            spread = _along(self._matrices[axis][row].T, spread, axis)
        return np.bincount(nodes.ravel(), spread.ravel(), self.size).astype(float)

    def wave_slopes(self, values: Array) -> Array:
        """Return the slope of a function's finest waves at each node, with a row for each axis."""
        return np.abs([self.derivatives(values, axis, DAMPING)[DAMPING] for axis in self.axes])

    def last_waves(self, values: Array) -> Array:
        """Return the typical slope of a function's finest waves, along each axis."""
        return np.asarray(np.sqrt(np.mean(self.wave_slopes(values) ** 2, axis=1)))

    def resampled(self, values: Array, counts: Sequence[int]) -> Array:
        """Return a function at the nodes of the mesh with other counts."""
        mesh = self
        for axis in self.axes:
            finer = mesh_of(self.symmetry, (*counts[: axis + 1], *self.counts[axis + 1 :]))
            if (key := (axis, counts[axis])) not in mesh._onto:
                angles = (np.arange(finer.shape[axis]) + 0.5) * finer.spacings[axis]
                mesh._onto[key] = mesh._folded(_interpolation(self.counts[axis], angles), axis)
            values, mesh = _along(mesh._onto[key], mesh._around(values, axis), axis).ravel(), finer
        return values

    def at(self, values: Array, points: Array) -> Array:
        """Return a function at a few points of the sphere."""
        turns, found = self._around(values, *self.axes), None
        for axis, angle in enumerate(angles_of(points)):
            weights = self._folded(_interpolation(self.counts[axis], self._unstretched(axis, angle)), axis)
            found = np.tensordot(weights, turns, 1) if found is None else np.einsum("pj,pj...->p...", weights, found)
        return np.asarray(found)

    def _unstretched(self, axis: int, angle: Array) -> Array:
        half = self.symmetry.quarters[axis] * QUARTER / 2
        return angle if self.symmetry.is_even else half / QUARTER * np.arccos(np.clip(1 - angle / half, -1, 1))


@lru_cache(maxsize=32)
def mesh_of(symmetry: Symmetry, counts: tuple[int, ...]) -> SphereMesh:
    """Return a mesh. The recent ones are kept with their tables, as nearby models use the same."""
    return SphereMesh(symmetry, counts)


@cache
def _columns(count: int) -> Array:
    """Return what the derivatives and the damping make of a function that is 1 at one node of a turn, else 0."""
    highest = 2 * count
    frequencies = np.arange(highest + 1)
    factors = [1j * frequencies, -highest * (frequencies / highest) ** GRID.viscosity_order, -(frequencies**2)]
    return np.fft.irfft(factors)


def _wave_matrices(count: int, rows: int) -> Array:
    """Return the matrices of `SphereMesh.derivatives`, from a whole turn to its first few nodes."""
    return np.array([linalg.circulant(column)[:rows] for column in _columns(count)])


def _interpolation(count: int, angles: Array) -> Array:
    """Return the weights of the nodes of a whole turn in the Fourier series through them, at some angles."""
    from_first_node = angles - QUARTER / count / 2
    return np.fft.irfft(np.exp(-1j * np.outer(from_first_node, np.arange(2 * count + 1))))
