"""The whole past of a bar in a stationary model, with the time counted backwards from the bar's end."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.moments.memory.means import refined
from qhawkes.numerics.moments.memory.mesh import Mesh, graded
from qhawkes.numerics.moments.memory.resolvent import LagTable, Resolution
from qhawkes.numerics.moments.return_solver import DOUBLINGS

_WANTED = 1e-6  # chosen: the relative error of the statistics of returns at which refining stops
_SMALLEST = 1e-3  # chosen: of its unit, below which a covariance is held to an absolute error


def refined_statistics(solve: Callable[[Resolution], Array], lags: Sequence[int]) -> tuple[Array, Array]:
    """Refine the statistics of returns. A covariance may be 0, so a power of the variance is the floor of its size."""

    def sizes(statistics: Array) -> Array:
        units = np.repeat(statistics[0] ** np.array([0, 1.5, 2]), len(lags))
        least = np.concatenate([np.zeros(2 * DOUBLINGS + 2), _SMALLEST * units])
        return np.maximum(np.abs(statistics), least[: statistics.size])  # type: ignore[no-any-return]

    return refined(solve, sizes=sizes, wanted=_WANTED)


class Response(NamedTuple):
    """Some entries of a resolvent, with their rows and columns."""

    table: LagTable
    rows: Sequence[int]
    columns: Sequence[int]

    @classmethod
    def of(cls, logs: Array, resolvent: Array) -> Response:
        """Keep the entries that are not zero."""
        rows, columns = np.nonzero(resolvent.any(axis=0))
        return cls(LagTable(logs, resolvent[:, rows, columns], np.zeros(1)), rows.tolist(), columns.tolist())


class PastOfBar:
    """A mesh over a bar and its past, as far as that matters at a `lag`. It is fine just beyond each end of the bar."""

    def __init__(self, response: Response | None, length: float, resolution: Resolution, lag: int) -> None:
        self.length, self.entries = length, []
        if response is None or not response.rows:
            self.mesh = Mesh(np.array([0, length]), resolution)
        else:
            table, shortest = response.table, length * math.exp(-resolution.depth)
            # The past is followed for as long as it adds to the variance of some response.
            masses = table.values**2 * np.exp(table.logs)[:, None]
            matters = (masses > math.exp(-resolution.efolds) * masses.max(axis=0)).any(axis=1)
            longest = min(max(math.exp(table.logs[matters][-1]), 8 * (lag + 1) * length), math.exp(table.logs[-1]) / 2)
            self.mesh = Mesh(np.append(graded(shortest, length), length + graded(shortest, longest)[1:]), resolution)
            matrices = self.mesh.convolution(table, self.mesh.nodes)
            self.entries = list(zip(response.rows, response.columns, matrices, strict=True))
        self.inside = self.mesh.nodes < length

    def response_to(self, weights: Array) -> Array:
        """Return the response to each variable's martingale, of the integral of some weights times the variables."""
        found = np.zeros_like(weights, dtype=float)
        for row, column, matrix in self.entries:
            found[:, column] += matrix @ weights[:, row]
        return found

    def later(self, values: Array, lag: int, times: Array | None = None) -> Array:
        """Return the responses of the same quantities in a later bar, at the nodes or at other times."""
        return self.mesh.interpolate(values, (self.mesh.nodes if times is None else times) + lag * self.length)
