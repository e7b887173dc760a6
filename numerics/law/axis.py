"""An interval, unfolded onto the whole line so that a power law at either end becomes an exponential."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.special import expit, log_expit

from qhawkes.numerics.common.arrays import Array


def unfolded(low: sp.Expr, high: sp.Expr, coordinate: sp.Expr) -> sp.Expr:
    """Return the point of the interval from `low` to `high` that has a given coordinate on the line.

    >>> unfolded(sp.S.One, sp.oo, sp.Symbol("y"))
    exp(y) + 1
    """
    if low == -sp.oo:
        return sp.sinh(coordinate) if high == sp.oo else high - sp.exp(-coordinate)
    return low + sp.exp(coordinate) if high == sp.oo else low + (high - low) / (1 + sp.exp(-coordinate))


@dataclass(frozen=True)
class Axis:
    """The map of `unfolded`, in numbers. `centre` and `width` place the bulk, and count on the whole line only."""

    low: float
    high: float
    centre: float = 0.0
    width: float = 1.0

    @property
    def is_line(self) -> bool:
        """Whether both ends are infinite."""
        return math.isinf(self.low) and math.isinf(self.high)

    def value(self, coordinate: Array) -> Array:
        """Return the points that have these coordinates."""
        with np.errstate(over="ignore"):
            if self.is_line:
                return self.centre + self.width * np.sinh(coordinate)
            if math.isinf(self.high):
                return self.low + np.exp(coordinate)
            if math.isinf(self.low):
                return self.high - np.exp(-coordinate)
        span = self.high - self.low
        return np.where(coordinate < 0, self.low + span * expit(coordinate), self.high - span * expit(-coordinate))

    def coordinate(self, value: Array) -> Array:
        """Return the coordinates of these points. They are infinite at the ends and beyond."""
        if self.is_line:
            return np.arcsinh((value - self.centre) / self.width)
        with np.errstate(divide="ignore"):
            above = 0.0 if math.isinf(self.low) else np.log(np.maximum(value - self.low, 0))
            below = 0.0 if math.isinf(self.high) else np.log(np.maximum(self.high - value, 0))
        return np.asarray(above - below)

    def log_slope(self, coordinate: Array) -> Array:
        """Return log(d value / d coordinate)."""
        if self.is_line:
            return math.log(self.width / 2) + np.logaddexp(coordinate, -coordinate)
        if math.isinf(self.high):
            return coordinate
        if math.isinf(self.low):
            return -coordinate
        return math.log(self.high - self.low) + log_expit(coordinate) + log_expit(-coordinate)
