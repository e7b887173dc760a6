"""What the solvers of the moments of returns share, with a memory and without.

Each lists its statistics in one array: the variance, the kurtosis at each length of bar, and then at each lag the
autocorrelation, the leverage and the asymmetry. It may stop after the variance, if the rest is infinite or not found.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.moments.returns import with_return
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import Region

DOUBLINGS = 6  # chosen: the kurtosis is also given for bars up to 2^6 times shorter and longer


def lengths_around(bar: float) -> list[float]:
    """Return the lengths of bar at which the kurtosis is given."""
    return [math.ldexp(bar, power) for power in range(-DOUBLINGS, DOUBLINGS + 1)]


def listed(variance: float, kurtoses: ArrayLike, by_lag: ArrayLike) -> Array:
    """Return the statistics in one array. `by_lag` has a row of three for each lag."""
    return np.concatenate([[variance], np.ravel(kurtoses), np.transpose(by_lag).ravel()])


class ReturnSolver(ABC):
    """A `system` with the return and its accrued variance, from one that observes its price.

    Once it is solved, returns have moments up to the order `finite`: 0, 2 or 4. That is 4 also where it is not known.
    """

    def __init__(self, system: System, region: Region, doubts: Iterable[str]) -> None:
        for logarithm in system.observed.atoms(sp.log):
            if not region.is_nonnegative(logarithm.args[0]):
                raise NoAnswerError(f"the price holds {logarithm}, of what is not shown to stay positive")
        self.system, self.finite = with_return(system), 0
        self.notes: list[str] = []
        self.doubts = list(doubts)

    @abstractmethod
    def solve(self, bar: float, lags: Sequence[int], progress: Progress | None) -> tuple[Array, Array]:
        """Return the statistics, and their errors."""

    def lengths(self, bar: float) -> list[float]:
        """Return the lengths of bar at which the statistics hold a kurtosis."""
        return lengths_around(bar)

    def _note_trend(self, trend: float) -> None:
        if trend:
            self.notes.append(f"returns are taken about their mean, which is {trend:.6g} per unit of time")
