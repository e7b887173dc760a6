"""The moments of returns in a stationary affine model with a memory, from their cumulants.

Count the time backwards from the end of a bar. The return is a constant plus the integral of u dM over the whole past,
where u is its response to the martingale of each variable. In an affine model the joint cumulant of a set S of such
quantities is the integral of psi_S at the mean state, where

    psi_S(x) = sum over the partitions of S into two or more blocks of c_k(x)[u_block, ..., u_block],
    u_S = G^T * (the gradient of psi_S),

and c_k is the mean product of k increments in a unit of time. This is the Riccati-Volterra equation of the model's
characteristic function, order by order.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.moments.bars import DOUBLINGS
from qhawkes.numerics.moments.memory.means import Means, refined
from qhawkes.numerics.moments.memory.mesh import Mesh, graded
from qhawkes.numerics.moments.memory.resolvent import Resolution, Table
from qhawkes.theory.memory.closure import NotClosedError, Polynomial, Volterra
from qhawkes.theory.moments.returns import ACCRUED, RETURN

_WANTED = 1e-6  # chosen: the relative error at which refining stops
_SMALLEST = 1e-3  # chosen: of its unit, below which a covariance is held to an absolute error
_MOST_VARIABLES = 10  # chosen: the fourth moments of the increments are as many as its fourth power


class Cumulants:
    """A process whose variables include `RETURN` and `ACCRUED`. With the `order` 2, only the variance is found."""

    def __init__(self, process: Volterra, order: int) -> None:
        system, self.order = process.system, order
        self.drivers = tuple(x for x in system.ancestors(RETURN, ACCRUED) if x not in (RETURN, ACCRUED))
        if len(self.drivers) > _MOST_VARIABLES:
            raise NotClosedError(f"returns depend on more than {_MOST_VARIABLES} variables")
        moving = (*self.drivers, RETURN)
        self.drifts = {"r": self._affine(process.drift(RETURN)), "i": self._affine(process.drift(ACCRUED))}
        for x in self.drivers:
            self._affine(process.drift(x))
        self.tensors = {}
        for count in range(2, order + 1):
            entry = cache(lambda *places: self._affine(process.moment(*(moving[i] for i in places))))
            rows = [entry(*sorted(places)) for places in itertools.product(range(len(moving)), repeat=count)]
            self.tensors[count] = np.array(rows).reshape(len(moving), -1)
        self.means = Means(process.closure(sp.S.Zero, also=self.drivers)) if self.drivers else None
        self.state = np.append(1, self.means.first_means() if self.means else [])
        # Only the variables that take a noise pass a response on.
        self.is_noisy = self.tensors[2].any(axis=1)[:-1]
        if self.means:
            self.means.check_settles(np.flatnonzero(self.is_noisy))

    def _affine(self, polynomial: Polynomial) -> Array:
        columns = (sp.S.One, *self.drivers)
        if others := [monomial for monomial in polynomial if monomial not in columns]:
            raise NotClosedError(f"the model is not affine: it holds {others[0]}")
        return np.array([float(polynomial.get(column, 0)) for column in columns])

    @property
    def mean(self) -> float:
        """The mean return in a unit of time."""
        return float(self.drifts["r"] @ self.state)

    def statistics(self, bar: float, lags: Sequence[int], progress: Progress | None) -> tuple[Array, Array]:
        """Return the statistics in the order of `BarEquations.statistics`, or the variance alone, and their errors."""
        lengths = [math.ldexp(bar, power) for power in range(-DOUBLINGS, DOUBLINGS + 1)]

        def solve(resolution: Resolution) -> Array:
            response = self._response(resolution)
            own = _Bar(self, response, bar, resolution, max(lags))
            variance = own.cumulant("rr")
            if self.order == 2:
                return np.array([variance])
            kurtosis = []
            for length in lengths:
                other = own if length == bar else _Bar(self, response, length, resolution, 0)
                kurtosis.append(3 + other.cumulant("rrrr") / other.cumulant("rr") ** 2)
                if progress is not None:
                    progress(1 - 0.4 ** (resolution.level + len(kurtosis) / len(lengths)))
            spread, by_lag = own.cumulant("rrrr") + 2 * variance**2, []
            for lag in lags:
                rR, rRR, rrRR, rrI, iRR = own.cumulants(lag, "rR", "rRR", "rrRR", "rrI", "iRR")
                by_lag.append(((rrRR + 2 * rR**2) / spread, rRR, rrI - iRR))
            return np.concatenate([[variance], kurtosis, np.transpose(by_lag).ravel()])

        def sizes(values: Array) -> Array:
            """A covariance may be zero, so it is judged against its unit, which is a power of the variance."""
            units = np.repeat(values[0] ** np.array([0, 1.5, 2]), len(lags))
            least = np.concatenate([np.zeros(1 + len(lengths)), _SMALLEST * units])
            return np.maximum(np.abs(values), least[: values.size])

        return refined(solve, sizes=sizes, wanted=_WANTED)

    def _response(self, resolution: Resolution) -> _Response | None:
        if self.means is None or not self.is_noisy.any():
            return None
        logs, resolvent = self.means.stationary_resolvent(resolution)
        rows, columns = np.nonzero((resolvent * self.is_noisy).any(axis=0))
        return Table(logs, resolvent[:, rows, columns], np.zeros(1)), rows, columns


_Response = tuple[Table, Array, Array]  # the entries of the resolvent that matter, with their rows and columns


class _Bar:
    """The responses for one length of bar. In a set, r and i are those of a bar, and R and I those a lag later."""

    def __init__(
        self, model: Cumulants, response: _Response | None, length: float, resolution: Resolution, lag: int
    ) -> None:
        self.model, self.length, self.entries = model, length, []
        shortest = length * math.exp(-resolution.depth)
        if response is None:
            self.mesh = Mesh(np.array([0, length]), resolution)
        else:
            table, rows, columns = response
            # The past is followed for as long as it adds to the variance of some response.
            masses = table.values**2 * np.exp(table.logs)[:, None]
            matters = (masses > math.exp(-resolution.efolds) * masses.max(axis=0)).any(axis=1)
            longest = min(max(math.exp(table.logs[matters][-1]), 8 * (lag + 1) * length), math.exp(table.logs[-1]) / 2)
            self.mesh = Mesh(np.append(graded(shortest, length), length + graded(shortest, longest)[1:]), resolution)
            self.entries = list(zip(rows, columns, self.mesh.convolution(table, self.mesh.nodes), strict=True))
        self.own: dict[str, Array] = {}

    def _convolved(self, gradient: Array) -> Array:
        found = np.zeros_like(gradient)
        for row, column, matrix in self.entries:
            found[:, column] += matrix @ gradient[:, 1 + row]
        return found

    def _psi(self, labels: str, lag: int, known: dict[str, Array]) -> Array:
        """Return psi at each node, as its constant and its gradient."""
        total = np.zeros((self.mesh.nodes.size, self.model.state.size))
        for blocks in multiset_partitions(len(labels)):
            if len(blocks) > 1 and self.model.tensors[len(blocks)].any():
                first, *rest = (self._u("".join(sorted(labels[i] for i in block)), lag, known) for block in blocks)
                product = first @ self.model.tensors[len(blocks)]
                for factor in rest:
                    product = np.einsum("ni,nij->nj", factor, product.reshape(*factor.shape, -1))
                total += product
        return total

    def _u(self, labels: str, lag: int, known: dict[str, Array]) -> Array:
        """Return the response of a set to the martingale of each driver and, last, to that of the return."""
        store = self.own if labels.islower() else known
        if labels in store:
            return store[labels]
        if labels.isupper():
            found = self.mesh.interpolate(self._u(labels.lower(), lag, known), self.mesh.nodes + lag * self.length)
        elif len(labels) > 1:
            found = self._convolved(self._psi(labels, lag, known))
        else:
            inside = self.mesh.nodes < self.length
            found = self._convolved(np.outer(inside, self.model.drifts[labels]))
            found[:, -1] = inside * (labels == "r")
        store[labels] = found
        return found

    def cumulants(self, lag: int, *sets: str) -> list[float]:
        """Return the joint cumulant of each set."""
        known: dict[str, Array] = {}
        return [float(self.mesh.weights @ self._psi(labels, lag, known) @ self.model.state) for labels in sets]

    def cumulant(self, labels: str) -> float:
        """Return a cumulant within one bar."""
        return self.cumulants(0, labels)[0]
