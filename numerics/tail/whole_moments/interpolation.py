"""The tail of a model with exponential kernels, from its integer moments alone.

The moment k is finite exactly while the gain is below 1. The gain is nearly linear in k: it is
n_Z (2 k - 1) if n_H = 0. Interpolating it to 1 between the integers therefore estimates mu closely.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import optimize
from scipy.interpolate import BarycentricInterpolator

from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.blocks import MomentBlock
from qhawkes.numerics.tail.tuning import MOMENTS
from qhawkes.numerics.tail.whole_moments.gain import count_of, gain_at, is_signed, monomials_of, variables_of
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.moments.monomials import moment_generator


class Gain:
    """The gain at each order, for a model with n_H < 1 and no negative Hawkes amplitude."""

    def __init__(self, model: QHawkes) -> None:
        self._model, self._variables = model, variables_of(model)
        self.at = cache(partial(gain_at, model))
        self.reach = sum(1 for _ in itertools.takewhile(self._is_in_reach, range(1, MOMENTS.gain_order + 1)))

    def _is_in_reach(self, order: int) -> bool:
        count = count_of(order, *self._variables)
        if not is_signed(self._model):
            return count <= MOMENTS.most_monomials
        if count > MOMENTS.most_signed_monomials:
            return False
        try:
            self.at(order)
        except NotConvergedError:  # lost in rounding
            return False
        return True

    def is_finite(self, order: int) -> bool:
        """Whether E[lambda^order] is finite. A gain near 1 is left to exact arithmetic."""
        if abs(self.at(order) - 1) > 2 * MOMENTS.gain_accuracy:
            return self.at(order) < 1
        exact = moment_generator(definition_of(replace(self._model, baseline=0, leverage=None)).numeric)
        monomials = [tuple(exponents) for exponents in monomials_of(order, *self._variables).tolist()]
        return MomentBlock(exact, exact.rounded(), monomials).is_stable()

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
        nodes = sorted(range(1, self.reach + 1), key=lambda order: abs(order - lower - 0.5))[: MOMENTS.nodes]
        curve = BarycentricInterpolator(nodes, [self.at(order) - 1 for order in nodes], rng=0)
        root = optimize.brentq(curve, low, high) if curve(low) < 0 < curve(high) else (low + high) / 2
        return float(root), float(max(root - low, high - root)) + 1e-8 * float(root)  # and the gains' rounding
