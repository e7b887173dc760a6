"""Coordinates in which a law of two variables is smooth, and the Fokker-Planck equation in them.

The first coordinate, `along`, follows one variable from one end of its range to the other. The second, `across`,
follows the other variable in units of its noise at that place. For ZHawkes they are stretched forms of
log(h - lowest h) and of z / sqrt(baseline + h), so that far out the equation no longer depends on `along`.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.axis import unfolded
from qhawkes.numerics.law.plane.ranges import Ranges
from qhawkes.theory.functions import function_of
from qhawkes.theory.law.reduction import flux_velocity
from qhawkes.theory.system.record import System

_DIFFERENCE_STEP = 1e-5  # derived: near the cube root of rounding, the best step for a central difference

Field = Callable[..., list[Array]]


@dataclass(frozen=True)
class Placement:
    """Where the bulk of a variable lies: in the variable itself on the whole line, else in its logarithm."""

    on_line: bool
    centre: float = 0.0
    width: float = 1.0
    linear: float = 4.0  # tuned: the coordinate is linear over this many widths, and is stretched exponentially beyond
    flank: float = 1.0  # the coordinate of the bulk's flank

    def position(self, coordinate: Array) -> Array:
        """Return the variable, or its logarithm, at a coordinate."""
        stretched = self.linear * np.sinh(coordinate / self.linear)
        return self.centre + self.width * (np.sinh(stretched) if self.on_line else stretched)

    def reach(self, folds: float) -> float:
        """Return the coordinate that lies this many e-foldings from the bulk."""
        return self.linear * math.asinh(folds / (1 if self.on_line else self.width) / self.linear)

    def stretch(self, coordinate: float) -> float:
        """Return how much the coordinate is stretched at a point."""
        return math.cosh(coordinate / self.linear)


@dataclass(frozen=True)
class Flux:
    """The flux of a density P in the chart is `velocity` P - `spread` grad P. `spread` holds entries 11, 12 and 22."""

    velocity: list[Array]
    spread: list[Array]


class Chart:
    """A system of two variables, as numerical functions of the two coordinates."""

    def __init__(self, system: System, ranges: Ranges) -> None:
        self.placements = tuple(Placement(ends == (-sp.oo, sp.oo)) for ends in (ranges.first, ranges.second))
        self.names, self.is_even = tuple(x.name for x in system.state), ranges.is_even
        # No name in a model starts with an underscore. Dummies would be rebuilt for the code, and miss sympy's cache.
        along, across, *numbers = symbols = sp.symbols("_along _across _c1 _w1 _l1 _c2 _w2 _l2", real=True)

        def point(ends: tuple[sp.Expr, sp.Expr], coordinate: sp.Expr, placement: list[sp.Expr]) -> sp.Expr:
            centre, width, linear = placement
            stretched = linear * sp.sinh(coordinate / linear)
            if ends == (-sp.oo, sp.oo):
                return centre + width * sp.sinh(stretched)
            return unfolded(*ends, centre + width * stretched)

        x, y = system.state
        first = point(ranges.first, along, numbers[:3])
        shape = point(ranges.second, across, numbers[3:])
        second = ranges.origin + ranges.unit * shape  # still a function of x

        # With the Jacobian M of (x, y) by (along, across), a vector turns by K = 1 / M, and P = p det M.
        dx, dy = first.diff(along), ranges.unit * shape.diff(across)
        turn = sp.Matrix([[1 / dx, 0], [-second.diff(x) / dy, 1 / dy]])
        log_volume_slope = sp.Matrix(
            [dx.diff(along) / dx + dx * ranges.unit.diff(x) / ranges.unit, shape.diff(across, 2) / shape.diff(across)]
        )
        spread = turn * system.covariance * turn.T / 2
        velocity = turn * flux_velocity(system) + spread * log_volume_slope
        slopes = [system.observed.diff(x) + system.observed.diff(y) * second.diff(x), system.observed.diff(y)]

        def compiled(*expressions: sp.Expr) -> Field:
            placed = [sp.sympify(entry).xreplace({y: second}).xreplace({x: first}) for entry in expressions]
            return function_of(symbols, placed, cse=True, dummify=False)

        self._flux = compiled(*velocity, spread[0, 0], spread[0, 1], spread[1, 1])
        self._observed = compiled(system.observed)
        self._ahead = compiled(ranges.ahead)
        self._level = compiled(system.observed, slopes[0] * dx, slopes[1] * dy)
        self._state = compiled(x, y, dx * dy)

    def placed(self, placements: tuple[Placement, ...]) -> Chart:
        """Return the same chart around another bulk."""
        moved = copy.copy(self)
        moved.placements = placements
        return moved

    def _evaluate(self, field: Field, along: Array, across: Array) -> list[Array]:
        numbers = [number for place in self.placements for number in (place.centre, place.width, place.linear)]
        shape = np.broadcast_shapes(np.shape(along), np.shape(across))
        with np.errstate(all="ignore"):
            return [np.broadcast_to(np.asarray(part, dtype=float), shape) for part in field(along, across, *numbers)]

    def flux(self, along: Array, across: Array) -> Flux:
        """Return the coefficients of the flux."""
        parts = self._evaluate(self._flux, along, across)
        return Flux(parts[:2], parts[2:])

    def observed(self, along: Array, across: Array) -> Array:
        """Return the observed quantity."""
        return self._evaluate(self._observed, along, across)[0]

    def level(self, along: Array, across: Array) -> list[Array]:
        """Return the observed quantity and its two slopes."""
        return self._evaluate(self._level, along, across)

    def state(self, along: Array, across: Array) -> list[Array]:
        """Return the two variables, and the area of the state per unit area of the chart."""
        return self._evaluate(self._state, along, across)

    def log_size(self, along: Array, across: Array) -> Array:
        """Return the logarithm of a smooth, positive stand-in for the size of the observed quantity.

        It counts the value that the quantity is heading for. Otherwise an error made where the quantity is about to
        grow would be carried up the tail, and magnified there by the whole power law.
        """
        ahead = np.nan_to_num(self._evaluate(self._ahead, along, across)[0])
        flank = np.array(self.placements[1].flank)
        beside = sum(self.observed(along, side * flank) ** 2 for side in (-1, 1))
        in_bulk = sum(self.observed(np.array(side), side * flank) ** 2 for side in (-1.0, 1.0))
        with np.errstate(all="ignore"):
            return np.log(self.observed(along, across) ** 2 + ahead**2 + (beside + in_bulk) / 4) / 2

    def log_size_slopes(self, along: Array, across: Array) -> list[Array]:
        """Return the gradient of `log_size`."""
        step = _DIFFERENCE_STEP
        return [
            (self.log_size(along + step, across) - self.log_size(along - step, across)) / (2 * step),
            (self.log_size(along, across + step) - self.log_size(along, across - step)) / (2 * step),
        ]
