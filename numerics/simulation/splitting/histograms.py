"""The time averages of independent ensembles, and estimates from them with their errors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.jackknife import jackknife_error
from qhawkes.numerics.simulation.splitting.tuning import SAMPLING

LATER_BLOCK = 4  # times as long as the block before it, which serves only to check it


@dataclass(frozen=True, eq=False)
class Histogram:
    """A law on cells. Cell i holds the values above edges[i - 1], up to edges[i]; the first and last have no end.

    sums[i, k] is E[X^k; X in cell i], for k from 0 to 4. An atom that is heavier than a cell has one of its own.
    """

    edges: Array
    sums: Array

    @property
    def mass(self) -> Array:
        """The probability of each cell."""
        return self.sums[:, 0]

    @property
    def above(self) -> Array:
        """P(X > edge), for each edge."""
        return np.cumsum(self.mass[::-1])[-2::-1]

    @property
    def below(self) -> Array:
        """P(X <= edge), for each edge."""
        return np.cumsum(self.mass)[:-1]


class Extrapolated(NamedTuple):
    """A value, extrapolated to a step of zero, with its standard error and an allowance for the bias that is left."""

    value: Array
    standard_error: Array
    bias: Array


@dataclass(frozen=True, eq=False)
class Histograms:
    """The histograms of independent ensembles, on the same cells: sums[e] is that of the ensemble e.

    Where there is a time step, the ensembles that are `coarse` took a longer one. `earlier` may hold the sums of the
    same ensembles over the block of time before.
    """

    edges: Array
    sums: Array
    coarse: NDArray[np.bool_]
    earlier: Array | None = None

    def pooled(self, *, coarse: bool = False) -> Histogram:
        """Return the mean of the ensembles with the shorter step, or with the longer."""
        return Histogram(self.edges, self.sums[self.coarse == coarse].mean(axis=0))

    def mirrored(self) -> Histograms:
        """Return those of minus the quantity."""
        signs = (-1.0) ** np.arange(self.sums.shape[-1])
        edges, earlier = np.nextafter(-self.edges[::-1], -math.inf), self.earlier
        earlier = None if earlier is None else earlier[:, ::-1] * signs
        return replace(self, edges=edges, sums=self.sums[:, ::-1] * signs, earlier=earlier)

    def at_one_step(self, statistic: Callable[[Histogram], ArrayLike], *, coarse: bool = False) -> tuple[Array, Array]:
        """Return a statistic of the pooled ensembles of one step, and its standard error by the jackknife."""
        own = self.sums[self.coarse == coarse]
        with np.errstate(all="ignore"):
            others = [statistic(Histogram(self.edges, np.delete(own, e, axis=0).mean(axis=0))) for e in range(len(own))]
            return np.asarray(statistic(self.pooled(coarse=coarse)), dtype=float), jackknife_error(np.array(others))

    def estimate(self, statistic: Callable[[Histogram], ArrayLike]) -> Extrapolated:
        """Return a statistic of the law, which may be an array, with its errors.

        The scheme has the weak order 2, which Richardson's extrapolation takes away. At a kink or a wall it may have
        only the order 1, and the allowance is the bias that is then left.
        """
        fine, error = self.at_one_step(statistic)
        if not self.coarse.any():
            return Extrapolated(fine, error, np.zeros_like(fine))
        coarse, coarse_error = self.at_one_step(statistic, coarse=True)
        share = 1 / (SAMPLING.step_ratio**2 - 1)
        with np.errstate(invalid="ignore"):
            correction = share * (fine - coarse)
        error = np.hypot((1 + share) * error, share * coarse_error)
        return Extrapolated(fine + correction, error, SAMPLING.step_ratio * np.abs(correction))


class Block(NamedTuple):
    """What was seen between two times: the quantity, and each driver's distance from its centre."""

    start: float
    end: float
    quantity: Histograms
    drivers: list[Histograms]
