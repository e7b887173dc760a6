"""A linear system whose matrix is a row of blocks, each tied only to its two neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from qhawkes.numerics.common.arrays import Array


def work_of(sizes: list[int]) -> float:
    """Return the number of operations that it takes to factor a matrix with blocks of these sizes."""
    coupling = sum(2 * before * size * (before + size) for before, size in itertools.pairwise(sizes))
    return coupling + 2 / 3 * sum(size**3 for size in sizes)


class BandedFactors:
    """The factors, in single precision, of the matrix of `count` by `count` blocks that `block(row, column)` gives.

    The blocks are eliminated from the last to the first, with pivoting only within each.

    >>> matrix = np.array([[4, 1, 0], [2, 5, 1], [0, 1, 3]], dtype=np.float32)
    >>> factors = BandedFactors(lambda row, column: matrix[row, column].reshape(1, 1), 3)
    >>> factors.solve(matrix @ [[1], [2], [3]]).round(5).ravel()
    array([1., 2., 3.])
    """

    def __init__(self, block: Callable[[int, int], Array], count: int) -> None:
        # For each block: its factors, its tie to the next block, and its response to the block before.
        self._factors: dict[int, tuple[Array, Array]] = {}
        self._ties = {row: block(row, row + 1) for row in range(count - 1)}
        self._responses: dict[int, Array] = {}
        for row in reversed(range(count)):
            own = block(row, row)
            if row in self._ties:
                own -= self._ties[row] @ self._responses[row + 1]
            self._factors[row] = lapack.sgetrf(own.T, overwrite_a=True)[:2]
            if row:
                self._responses[row] = self._within(row, block(row, row - 1))

    def _within(self, row: int, right: Array) -> Array:
        return np.asarray(lapack.sgetrs(*self._factors[row], right, trans=1)[0])

    def solve(self, right: Array) -> Array:
        """Return the solution for each column of `right`."""
        rows = range(len(self._factors))
        starts = np.cumsum([len(self._factors[row][1]) for row in rows[:-1]], dtype=int)
        parts = np.split(np.asarray(right, self._factors[0][0].dtype), starts)
        for row in reversed(rows):
            parts[row] = self._within(row, parts[row] - (self._ties[row] @ parts[row + 1] if row in self._ties else 0))
        for row in rows[1:]:
            parts[row] -= self._responses[row] @ parts[row - 1]
        return np.concatenate(parts).astype(float)
