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
from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.moments.memory.history import PastOfBar, Response, refined_statistics
from qhawkes.numerics.moments.memory.means import Means
from qhawkes.numerics.moments.memory.resolvent import Resolution
from qhawkes.numerics.moments.return_solver import lengths_around, listed
from qhawkes.theory.memory.closure import Polynomial, VolterraSystem
from qhawkes.theory.moments.monomials import NotClosedError
from qhawkes.theory.moments.returns import ACCRUED, RETURN

_MOST_VARIABLES = 10  # chosen: the fourth moments of the increments are as many as its fourth power


class Cumulants:
    """A process whose variables include `RETURN` and `ACCRUED`. With the `order` 2, only the variance is found."""

    def __init__(self, process: VolterraSystem, order: int) -> None:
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
        self.is_noisy = self.tensors[2][:-1].any(axis=1)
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
        """Return the statistics, or the variance alone, and their errors."""
        lengths = lengths_around(bar)

        def solve(resolution: Resolution) -> Array:
            response = self._response(resolution, lengths)
            own = _Bar(self, PastOfBar(response, bar, resolution, max(lags)))
            variance = own.cumulant("rr")
            if self.order == 2:
                return np.array([variance])
            kurtosis = []
            for length in lengths:
                other = own if length == bar else _Bar(self, PastOfBar(response, length, resolution, 0))
                kurtosis.append(3 + other.cumulant("rrrr") / other.cumulant("rr") ** 2)
                if progress is not None:
                    progress(1 - 0.4 ** (resolution.level + len(kurtosis) / len(lengths)))
            spread, by_lag = own.cumulant("rrrr") + 2 * variance**2, []
            for lag in lags:
                rR, rRR, rrRR, rrI, iRR = own.cumulants(lag, "rR", "rRR", "rrRR", "rrI", "iRR")
                by_lag.append(((rrRR + 2 * rR**2) / spread, rRR, rrI - iRR))
            return listed(variance, kurtosis, by_lag)

        return refined_statistics(solve, lags)

    def _response(self, resolution: Resolution, lengths: Sequence[float]) -> Response | None:
        if self.means is None:
            return None
        logs, resolvent = self.means.stationary_resolvent(resolution, *lengths)
        return Response.of(logs, resolvent * self.is_noisy)


class _Bar:
    """The responses for one length of bar. In a set, r and i are those of a bar, and R and I those a lag later."""

    def __init__(self, model: Cumulants, history: PastOfBar) -> None:
        self.model, self.history, self.mesh = model, history, history.mesh
        self.own: dict[str, Array] = {}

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
        history = self.history
        if labels.isupper():
            found = history.later(self._u(labels.lower(), lag, known), lag)
        else:
            is_one = len(labels) == 1
            source = np.outer(history.inside, self.model.drifts[labels]) if is_one else self._psi(labels, lag, known)
            found = np.column_stack([history.response_to(source[:, 1:]), history.inside * (labels == "r")])
        store[labels] = found
        return found

    def cumulants(self, lag: int, *sets: str) -> list[float]:
        """Return the joint cumulant of each set."""
        known: dict[str, Array] = {}
        return [float(self.mesh.weights @ self._psi(labels, lag, known) @ self.model.state) for labels in sets]

    def cumulant(self, labels: str) -> float:
        """Return a cumulant within one bar."""
        return self.cumulants(0, labels)[0]
