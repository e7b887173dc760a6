"""The tail of a model with exponential kernels, from its integer moments alone.

Far in the tail, the generator of the limit acts on the monomials of degree k (in the h and the products of two z) as
M = D + N, where D is its drift and N its noise. Multiplying the variance of the noise by s multiplies N by s. So the
moment k is finite exactly while the gain, the spectral radius of -D^(-1) N, is below 1. The gain is nearly linear in k:
it is n_Z (2 k - 1) if n_H = 0. Interpolating it to 1 between the integers therefore estimates mu closely.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize
from scipy.interpolate import BarycentricInterpolator
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.blocks import Block, factorise, sparse_matrix
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.moments.monomials import Monomial, moment_generator
from qhawkes.theory.process import MARK

MOST_MONOMIALS = 5000
MOST_SIGNED = 800  # monomials, if a Zumbach kernel has terms of both signs
MOST_ORDER = 128
_NODES = 6


def _compositions(total: int, parts: int) -> list[Monomial]:
    if not parts:
        return [] if total else [()]
    cuts = itertools.combinations_with_replacement(range(total + 1), parts - 1)
    return [tuple(high - low for low, high in itertools.pairwise((0, *cut, total))) for cut in cuts]


class Gain:
    """The gain at each order, for a model with n_H < 1 and no negative Hawkes amplitude."""

    def __init__(self, model: QHawkes) -> None:
        process = definition_of(replace(model, baseline=0, leverage=None)).numeric
        self._hawkes = sum(jump.has(MARK**2) for jump in process.jump)  # these variables come first
        self._zumbach = len(process.state) - self._hawkes
        self._exact = moment_generator(process)
        self._whole, self._drift = self._exact.rounded(), self._exact.rounded(highest=1)
        signed = any(min(k.amplitudes) < 0 < max(k.amplitudes) for k in model.zumbach if isinstance(k, Exponentials))
        most = MOST_SIGNED if signed else MOST_MONOMIALS
        self.reach = sum(1 for _ in itertools.takewhile(lambda k: self._count(k) <= most, range(1, MOST_ORDER + 1)))
        self.at = cache(self._at)

    def _count(self, order: int) -> int:
        def ways(total: int, parts: int) -> int:
            return math.comb(total + parts - 1, total) if parts else int(not total)

        return sum(ways(order - j, self._hawkes) * ways(2 * j, self._zumbach) for j in range(order + 1))

    def _monomials(self, order: int) -> list[Monomial]:
        pairs = ((_compositions(order - j, self._hawkes), j) for j in range(order + 1))
        return [h + z for hs, j in pairs for h, z in itertools.product(hs, _compositions(2 * j, self._zumbach))]

    def _at(self, order: int) -> float:
        monomials = self._monomials(order)
        drift = sparse_matrix(self._drift, monomials)
        noise, factors = sparse_matrix(self._whole, monomials) - drift, factorise(-drift)
        if len(monomials) <= 40:
            return float(np.abs(np.linalg.eigvals(factors.solve(noise.toarray()))).max())
        # A few steps of the power method give each monomial its natural size, which ARPACK needs for its accuracy.
        sizes = np.ones(len(monomials))
        for _ in range(2 * order + 4):
            sizes = np.abs(factors.solve(abs(noise) @ sizes)) + 1e-290
            sizes /= sizes.max()
        operator = LinearOperator(
            drift.shape, lambda x: factors.solve(noise @ (x.ravel() * sizes)) / sizes, dtype=float
        )
        try:
            return float(abs(eigs(operator, k=1, v0=np.ones(len(sizes)), tol=1e-12, return_eigenvectors=False)[0]))
        except ArpackError:
            raise NotConvergedError(
                f"the eigenvalue of moment {order} did not converge; simplify the kernels"
            ) from None

    def is_finite(self, order: int) -> bool:
        """Whether E[lambda^order] is finite. A gain near 1 is left to exact arithmetic."""
        if abs(self.at(order) - 1) > 1e-6:
            return self.at(order) < 1
        return Block(self._exact, self._whole, self._monomials(order)).is_stable()

    def bracket(self) -> tuple[int, float]:
        """Return the highest order with a finite moment, and the next: or infinity, if that is out of reach."""
        low, high = 0, self.reach + 1
        while high - low > 1:
            # The gain is about a line through (1/2, 0), so each value shows roughly where it reaches 1.
            guess = 0.5 + (low - 0.5) / max(self.at(low), 1e-9) if low else 1
            order = min(max(int(guess), low + 1), high - 1, 2 * low + 1)
            low, high = (order, high) if self.is_finite(order) else (low, order)
        return low, high if high <= self.reach else math.inf

    def _crossing(self, order: int) -> float:
        """Return where the line through the gains at `order` and `order` + 1 reaches 1."""
        return order + (1 - self.at(order)) / max(self.at(order + 1) - self.at(order), 1e-12)

    def root(self, lower: int) -> tuple[float, float]:
        """Estimate mu between `lower` and `lower` + 1, with its error.

        The gain has rounded kinks, where one time scale takes over from another, so the convergence of polynomials
        says little about their error. But a curve that bends one way lies between its chord and the continuations of
        the chords next to it, kink or not. The error spans that interval.
        """
        if lower + 2 > self.reach:
            return lower + 0.5, 0.5
        chord = self._crossing(lower)
        gaps = [self._crossing(order) - chord for order in (lower - 1, lower + 1) if order >= 1]
        if min(gaps) * max(gaps) > 0:
            gaps = [min(gaps, key=abs)]
        low, high = np.clip([chord + min(0, *gaps), chord + max(0, *gaps)], lower, lower + 1)
        nodes = sorted(range(1, self.reach + 1), key=lambda order: abs(order - lower - 0.5))[:_NODES]
        curve = BarycentricInterpolator(nodes, [self.at(order) - 1 for order in nodes], rng=0)
        root = optimize.brentq(curve, low, high) if curve(low) < 0 < curve(high) else (low + high) / 2
        return float(root), float(max(root - low, high - root)) + 1e-8 * float(root)
