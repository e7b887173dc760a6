"""The law of a function of one variable. Each stretch on which the function is monotonic gives one table."""

import itertools

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.axis import Axis
from qhawkes.numerics.law.distribution import atom_at
from qhawkes.numerics.law.line.precise import COORDINATE, coordinate_on, point_on, precisely
from qhawkes.numerics.law.line.state import QuadratureRule, SpeedDensity
from qhawkes.numerics.law.mixture import Mixture
from qhawkes.numerics.law.table import DensityTable
from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.functions import function_of
from qhawkes.theory.system.support import DIGITS, singular_factors, zeros

Ends = tuple[sp.Expr, sp.Expr]

_SCAN_POINTS = 401
_MOST_LOST = 1e-9
_ZOOMS = 4
_FARTHEST = 100.0  # chosen: the coordinate of the function's value, like the variable's, stays within the known digits
_BISECTIONS = 8  # after these, Newton's method converges
_NEWTON_STEPS = 4


def pushforward(variable: SpeedDensity, table: DensityTable, function: sp.Expr, accuracy: QuadratureRule) -> Mixture:
    """Return the law of a function of the variable, from the variable's own table."""
    (x,), (low, high) = variable.system.state, variable.ends
    if function == x:
        return Mixture([1.0], [table])
    slope = function.diff(x).replace(sp.sign, lambda part: part / abs(part))
    factors = singular_factors(sp.numer(sp.together(slope)), [function, slope])
    factors += [a - b for kink in function.atoms(sp.Max, sp.Min) for a, b in itertools.combinations(kink.args, 2)]
    factors += [kink.args[0] for kink in function.atoms(sp.Abs)]
    turns = sorted({zero for factor in factors for zero in zeros(factor, x) if low < zero < high})
    cuts = [low, *turns, high]
    places = np.array([float(cut) for cut in cuts])
    below, above = table.tail(places, upper=False), table.tail(places, upper=True)
    weights = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    stretches = [ends for ends, weight in zip(zip(cuts, cuts[1:], strict=False), weights, strict=True) if weight > 0]
    _refuse_atoms(function, x, stretches)
    tables = [_monotonic(variable, table, function, ends, accuracy) for ends in stretches]
    # A turn that was missed, or a stretch on which the function is constant, loses probability.
    if np.abs(np.exp([each.log_total for each in tables]) - weights[weights > 0]).max() > _MOST_LOST:
        raise NotConvergedError("the observed quantity is flat, or turns, where that was not foreseen: observe another")
    return Mixture(weights[weights > 0], tables)


def _refuse_atoms(function: sp.Expr, x: sp.Symbol, stretches: list[Ends]) -> None:
    """A function that is monotonic on a stretch is constant there if it takes one value twice."""
    for ends in stretches if function.has(sp.Max, sp.Min, sp.Abs) else ():
        point = point_on(ends, Axis(*map(float, ends)))
        inner = (point.xreplace({COORDINATE: sp.S(place)}).evalf(DIGITS) for place in (-1, 1))
        first, second = (function.xreplace({x: place}).evalf(DIGITS) for place in inner)
        if first.is_real and abs(first - second) <= abs(first) / 10 ** (DIGITS - 20):
            raise atom_at(float(first))


def _value_at(function: sp.Expr, x: sp.Symbol, end: sp.Expr, direction: str) -> sp.Expr:
    value = function.xreplace({x: end})
    if not (end.is_finite and value.is_real) and not (function.has(sp.Max, sp.Min) and value.is_comparable):
        value = sp.limit(function, x, end, direction)
    if not (value.is_extended_real and value.is_comparable):
        raise NoAnswerError(f"the observed quantity has no real limit as {x} tends to {float(end):g}: observe another")
    return value


def _monotonic(
    variable: SpeedDensity, table: DensityTable, function: sp.Expr, ends: Ends, accuracy: QuadratureRule
) -> DensityTable:
    """Tabulate the value's coordinate w, and its log-density, against a coordinate t of the stretch. Then invert w."""
    (x,) = variable.system.state
    point = point_on(ends, variable.axis if ends == variable.ends else Axis(*map(float, ends)))
    first, last = _value_at(function, x, ends[0], "+"), _value_at(function, x, ends[1], "-")
    sign, value_ends = (1, (first, last)) if first < last else (-1, (last, first))
    axis = Axis(*map(float, value_ends))
    if axis.is_line:
        bulk = np.sort(function_of(x, function)(table.quantile(np.array([0.16, 0.5, 0.84]), upper=False)))
        axis = Axis(axis.low, axis.high, float(bulk[1]), float(bulk[2] - bulk[0]) / 2)
    own = coordinate_on(variable.ends, variable.axis, point)
    level = coordinate_on(value_ends, axis, function.xreplace({x: point}))
    own_at, level_at = precisely(own), precisely(level)
    log_ratio = precisely(sp.log(sign * own.diff(COORDINATE) / level.diff(COORDINATE), evaluate=False))

    low, high = -accuracy.reach, accuracy.reach
    for _ in range(_ZOOMS):
        grid = np.linspace(low, high, _SCAN_POINTS)
        places = own_at(grid)
        inside = (places >= table.ends[0]) & (places <= table.ends[1]) & (np.abs(level_at(grid)) <= _FARTHEST)
        if inside.sum() > _SCAN_POINTS / 10:
            break
        near = np.flatnonzero(inside) if inside.any() else [np.nanargmin(np.abs(places - variable.mode))]
        low, high = grid[max(near[0] - 1, 0)], grid[min(near[-1] + 1, len(grid) - 1)]
    else:
        raise NotConvergedError("the observed quantity changes too fast to tabulate")
    low, high = grid[inside][[0, -1]]
    rising = accuracy.fit(lambda points: sign * level_at(points), low, high)
    log_density = accuracy.fit(lambda points: table.log_density(own_at(points)) + log_ratio(points), low, high)
    if not np.isfinite(log_density.series).all():
        raise NotConvergedError("the observed quantity turns, or is not real, at a place that was not found")
    slope, at_breaks = rising.derivative(), rising(rising.breaks)

    def at_level(levels: Array) -> Array:
        panel = np.clip(np.searchsorted(at_breaks, sign * levels) - 1, 0, len(at_breaks) - 2)
        left, right = rising.breaks[panel], rising.breaks[panel + 1]
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            is_past = rising(middle) > sign * levels
            left, right = np.where(is_past, left, middle), np.where(is_past, middle, right)
        for _ in range(_NEWTON_STEPS):
            middle = np.clip(middle - (rising(middle) - sign * levels) / slope(middle), left, right)
        return log_density(middle)

    levels = np.sort(sign * rising(log_density.breaks))
    return DensityTable(axis, accuracy.fit(at_level, levels[0], levels[-1], *levels))
