"""The moments of returns where the rates are quadratic in variables with no memory, as in ZHawkes with a long one.

The price is a martingale about its trend. So the square of a later return may be replaced by the variance I' that
accrues with it, which is linear in the martingales M of the singles, with a response u'. Then

    Cov(I, I') = integral of u C u',    Cov(r, I') = integral of d<r, M> u',
    Cov(r^2, I') = Cov(I, I') + integral of E[d<r^2, M>] u'.

The last needs means that hold r, as E[r^4] does. They obey the equations of a `Closure` from r = 0, with the rest of
the state in its stationary law. What that adds to the covariance of a pair comes from the state's lagged covariance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.moments.memory.history import PastOfBar, Response, refined_statistics
from qhawkes.numerics.moments.memory.means import Means, collocate, in_doubles
from qhawkes.numerics.moments.memory.mesh import Mesh, from_start, graded
from qhawkes.numerics.moments.memory.resolvent import LagTable, Resolution, Resolvent
from qhawkes.numerics.moments.return_solver import DOUBLINGS, lengths_around, listed
from qhawkes.theory.memory.closure import Polynomial, VolterraSystem
from qhawkes.theory.moments.monomials import NotClosedError
from qhawkes.theory.moments.returns import ACCRUED, RETURN


class QuadraticBars:
    """A process whose variables include `RETURN`, which has a constant drift, and `ACCRUED`."""

    def __init__(self, process: VolterraSystem) -> None:
        system, trend = process.system, process.drift(RETURN).get(sp.S.One, 0)
        drift = tuple(b - trend * int(x == RETURN) for x, b in zip(system.state, system.drift, strict=True))
        self.process = process = VolterraSystem(replace(system, drift=drift), process.kernels)
        self.rate = process.drift(ACCRUED)
        sets = [process.affine_set(monomial) for monomial in self.rate if monomial != 1]
        if None in sets:
            raise NotClosedError("the variance of the price is not linear in any set of variables")
        self.linear = list(dict.fromkeys(single for found in sets for single in found or ()))
        needed = [term for a in (RETURN, RETURN**2, *self.linear) for c in self.linear for term in process.moment(a, c)]
        self.bar = process.closure(RETURN**4, also=(*needed, *self.rate, *self.linear))
        others = tuple(monomial for monomial in self.bar.monomials if not monomial.has(RETURN))
        self.state = Means(process.closure(sp.S.Zero, also=others))
        self.own = [i for i, single in enumerate(self.bar.singles) if single.has(RETURN)]
        self.resolvent = Resolvent([None] * len(self.own), in_doubles(self.bar.feedback[self.own, self.own]))

    def _row(self, polynomial: Polynomial) -> Array:
        return np.array([float(polynomial.get(monomial, 0)) for monomial in self.bar.monomials])

    def statistics(self, bar: float, lags: Sequence[int], progress: Progress | None) -> tuple[Array, Array]:
        """Return the statistics, and their errors."""
        self.state.check_stationary()

        def solve(resolution: Resolution) -> Array:
            found = self._statistics(bar, lags, resolution)
            if progress is not None:
                progress(1 - 0.4 ** (1 + resolution.level))
            return found

        return refined_statistics(solve, lags)

    def _statistics(self, bar: float, lags: Sequence[int], resolution: Resolution) -> Array:
        closure, lengths = self.state.closure, np.array(lengths_around(bar))
        stationary = self.state.stationary(resolution)[0]
        by_monomial = dict(zip(closure.monomials, stationary, strict=True))
        means = np.array([by_monomial.get(monomial, 0.0) for monomial in self.bar.monomials])
        logs, resolvent = self.state.stationary_resolvent(resolution, lengths[0], lengths[-1])
        mesh, moments = self._through_bar(means, logs, resolvent, lengths, resolution)
        rate = self._row(self.rate) @ means
        fourth = self._row({RETURN**4: 1}) @ moments[:, mesh.nodes.size :]

        places = [closure.singles.index(single) for single in self.linear]
        history = PastOfBar(Response.of(logs, resolvent[:, places][:, :, places]), bar, resolution, max(lags))
        response = history.response_to(np.outer(history.inside, [float(self.rate.get(x, 0)) for x in self.linear]))
        with_r, with_square, *with_others = (
            np.array([self._row(self.process.moment(a, c)) for c in self.linear]).reshape(-1, means.size)
            for a in (RETURN, RETURN**2, *self.linear)
        )
        covariance = np.array([rows @ means for rows in with_others]).reshape(len(places), len(places))
        # The means that hold r are not smooth at the start of the bar, nor is the response at its end.
        half = Mesh(graded(bar * math.exp(-resolution.depth), bar / 2), resolution)
        times, weights = np.append(half.nodes, bar - half.nodes), np.tile(half.weights, 2)
        of_square = mesh.interpolate(moments[:, : mesh.nodes.size].T, times) @ with_square.T
        by_lag = []
        for lag in lags:
            later, within = history.later(response, lag), history.later(response, lag, bar - times)
            asymmetry = weights @ np.sum(of_square * within, axis=1)
            accrued = history.mesh.weights @ np.sum(response @ covariance * later, axis=1)
            spread = fourth[DOUBLINGS] - (rate * bar) ** 2
            by_lag.append(((accrued + asymmetry) / spread, weights @ within @ with_r @ means, asymmetry))
        return listed(rate * bar, fourth / (rate * lengths) ** 2, by_lag)

    def _through_bar(
        self, means: Array, logs: Array, resolvent: Array, lengths: Array, resolution: Resolution
    ) -> tuple[Mesh, Array]:
        """Return a mesh from the start of a bar, and every mean at its nodes and then at each length."""
        bar, size, horizon = self.bar, len(self.bar.singles), lengths[-1]
        shift, opening = self.resolvent.sector_for(horizon)
        times, own = self.resolvent.tabulate(horizon * math.exp(-resolution.span), horizon, shift, opening, resolution)
        lags, drift = np.exp(times), in_doubles(bar.drift)
        drift[:, [1 + i for i in self.own]] = 0
        kernels = np.zeros((times.size, means.size - 1, means.size))
        kernels[:, self.own] = own @ drift[self.own]
        # The state's resolvent, in the places of this closure's singles.
        shared = [i for i in range(size) if i not in self.own]
        places = [self.state.closure.singles.index(bar.singles[i]) for i in shared]
        state = np.zeros((logs.size, size, size))
        state[np.ix_(range(logs.size), shared, shared)] = resolvent[:, places][:, :, places]
        covariance = {key: in_doubles(row)[0] for key, row in bar.covariance.items()}
        pairs = [(row, b, a) for row, (b, a) in enumerate(bar.pairs, size) if a in self.own]
        for b in {b for _, b, _ in pairs}:
            table = LagTable(logs, state[:, b], np.zeros(1))
            response, lagged = table(lags), _lagged_covariance(table, state, covariance, means, lags)
            for row, _, a in (pair for pair in pairs if pair[1] == b):
                reach = own[:, self.own.index(a)] * [d in bar.sources[a] for d in self.own]
                kernels[:, row, 0] += np.sum(reach * (lagged @ drift[self.own, 1 : 1 + size].T), axis=1)
                for c, d in ((c, d) for c, d in bar.terms_of((b, a)) if d in self.own):
                    kernels[:, row] += np.outer(response[:, c] * reach[:, self.own.index(d)], covariance[c, d])
        mesh = from_start(lengths[0], horizon, shift, opening, resolution)
        is_fixed = np.array([not monomial.has(RETURN) for monomial in bar.monomials])
        constant = kernels[:, :, is_fixed] @ means[is_fixed]
        kernels[:, :, is_fixed] = 0
        kernels[:, :, 0] = constant
        return mesh, collocate(times, kernels, np.full(means.size - 1, shift), means, pairs, mesh, lengths)


def _lagged_covariance(
    response: LagTable, resolvent: Array, covariance: dict[tuple[int, int], Array], means: Array, lags: Array
) -> Array:
    """Return Cov(b(lag), x(0)) for each single x, where `response` is the row of b in the resolvent."""
    logs, size = response.logs, resolvent.shape[1]
    rates = np.zeros((size, size))
    for (c, d), row in covariance.items():
        rates[c, d] = row @ means
    sent = resolvent @ rates.T  # at each lag u, the sum over d of G_xd(u) C_cd
    used = np.flatnonzero(response.values.any(axis=0))
    response = LagTable(logs, response.values[:, used], response.shifts)
    found = []
    for lag in lags:
        received = response(np.minimum(np.exp(logs) + lag, math.exp(logs[-1])))
        found.append(LagTable(logs, np.einsum("uxc,uc->ux", sent[:, :, used], received), response.shifts).integral())
    return np.array(found)
