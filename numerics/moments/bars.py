"""The moments of returns in a stationary state, from the moment equations of one bar and of the wait for the next.

A bar starts with the stationary means of the state's monomials, and with r = I = 0. Following the equations through it
gives E[r^2] and E[r^4], and the covariances of r, r^2 and I with each monomial x at its end. Covariances with the past
obey the equations of the means, less their constant. So they are carried to the start of a later bar, and through it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from operator import add

import numpy as np
from scipy import sparse

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.moments.blocks import sparse_matrix
from qhawkes.numerics.moments.evolution import MOST_DENSE, Propagator, Shaker
from qhawkes.numerics.moments.ladder import MomentLadder
from qhawkes.numerics.moments.return_solver import DOUBLINGS, listed
from qhawkes.theory.moments.monomials import MomentGenerator
from qhawkes.theory.polynomials import Monomial


class BarEquations:
    """The equations of a generator whose last two variables are r and I. Without `fourth`, those of E[r^2] alone."""

    def __init__(self, generator: MomentGenerator, *, fourth: bool) -> None:
        ladder = MomentLadder(generator, exact=False)
        one = generator.one
        self.r, self.r2, self.r4, self.accrued = ((*one[:-2], *end) for end in ((1, 0), (2, 0), (4, 0), (0, 1)))

        def closure(monomials: Iterable[Monomial]) -> list[Monomial]:
            return ladder.closure(dict.fromkeys(monomials), most=MOST_DENSE)

        # What the later bar needs, and the part of that which belongs to the state alone.
        self.later = closure([self.r2, self.accrued])
        self.carried = [monomial for monomial in self.later if not any(monomial[-2:])]
        self.products = {
            past: [tuple(map(add, past, x)) for x in self.carried] for past in (self.r, self.r2, self.accrued)
        }
        wanted = [self.r, self.r2, self.accrued]
        if fourth:
            wanted += [self.r4, *(product for products in self.products.values() for product in products)]
        self.monomials = [one, *closure(wanted)]
        self.place = {monomial: index for index, monomial in enumerate(self.monomials)}
        self.matrix = sparse.csr_array(sparse_matrix(ladder.rounded, self.monomials))

        self.start, self.start_errors = np.zeros((2, len(self.monomials)))
        of_state = [monomial for monomial in self.monomials if not any(monomial[-2:])]
        ladder.settle(dict.fromkeys(of_state))
        for monomial in of_state:
            self.start[self.place[monomial]], self.start_errors[self.place[monomial]] = ladder.needed_by_returns(
                monomial
            )

    def _places(self, monomials: Iterable[Monomial]) -> list[int]:
        return [self.place[monomial] for monomial in monomials]

    def variance(self, shake: Shaker, bar: float) -> Array:
        """Return E[r^2], alone in an array."""
        end = Propagator.over(shake.matrix(self.matrix), bar) @ shake.values(self.start, self.start_errors)
        return end[self._places([self.r2])]

    def statistics(self, shake: Shaker, bar: float, lags: Sequence[int]) -> Array:
        """Return the variance, the kurtosis by length, and by lag the autocorrelation, leverage and asymmetry."""
        matrix, start = shake.matrix(self.matrix), shake.values(self.start, self.start_errors)
        second, fourth = self._places([self.r2, self.r4])
        propagator = Propagator.over(matrix, math.ldexp(bar, -DOUBLINGS))
        ends = [propagator @ start]
        for _ in range(2 * DOUBLINGS):
            propagator = propagator.doubled()
            ends.append(propagator @ start)
        end = ends[DOUBLINGS]

        carried, later = self._places(self.carried), self._places(self.later)
        covariances = [
            end[self._places(products)] - end[self.place[past]] * start[carried]
            for past, products in self.products.items()
        ]
        # The response of r^2 and I, over one bar, to each monomial of the state at its start.
        through_bar = Propagator.over(matrix[later][:, later], bar).off
        columns = [self.later.index(monomial) for monomial in self.carried]
        to_square, to_accrued = (through_bar[self.later.index(m), columns] for m in (self.r2, self.accrued))
        waiting, by_lag = matrix[carried][:, carried], []
        for lag in lags:
            wait = Propagator.over(waiting, (lag - 1) * bar)
            of_return, of_square, of_accrued = (wait @ covariance for covariance in covariances)
            autocorrelation = to_square @ of_square / (end[fourth] - end[second] ** 2)
            by_lag.append((autocorrelation, to_square @ of_return, to_accrued @ of_square - to_square @ of_accrued))
        kurtosis = [moments[fourth] / moments[second] ** 2 for moments in ends]
        return listed(end[second], kurtosis, by_lag)
