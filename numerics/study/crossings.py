"""Where mu passes a target as one parameter moves: a scan of its range, and then a search within each bracket.

A point that is not stationary counts as below every target. So with the target 0, a crossing is an edge of
stationarity, whether mu falls to 0 there, as it does where Lambda'(0) vanishes, or there is no power tail beside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from qhawkes.numerics.study.outcomes import Outcome
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.theory.errors import NoAnswerError, NotConvergedError

# Chosen. The scan goes out from the model's own value by these factors, or evenly over a range with two ends.
_FACTORS = (1.2, 1.5, 2, 2.8, 4, 8, 16, 64, 256, 4096)
_EVEN_POINTS = 17  # of that even scan
_MOST_BLANKS = 2  # values in a row with no exponent, after which the scan goes no further that way
_EXACT = 1e-8  # A solver with a larger relative error is slow at extremes. Its scan also ends
_THIN = 3  # once mu rises past so many times the target, and past the square of this,
_FAR, _NEARER = 16, 0.9  # or from this factor on, once a step leaves more than this share of the way to the target.
_TO_AN_END = {"invalid": 10, "no_answer": 3, "not_converged": 3}  # bisections towards where the answers end
_TURN_STEPS = 8  # in the search for a turning point between two values of the scan
_FINEST, _NEAR_EDGE, _WIDEST = 1e-12, 1e-8, 0.1  # relative: a root, the nearest trial to an edge, a useless error
_SHORT_OF_EDGE = 0.02  # of the way to an extrapolated edge, which a step leaves to go
_MOST_STEPS = 200  # in narrowing one bracket; bisection alone takes about 40
_DECIMALS = 4  # of a power in a model file


@dataclass
class MuCurve:
    """mu along one parameter, held against a `target`. `unit` is the parameter's typical size."""

    solve: Callable[[float], Outcome]
    target: float
    unit: float
    limits: tuple[float, float]
    known: dict[float, Outcome] = field(default_factory=dict)

    def at(self, value: float) -> Outcome:
        """Return the outcome at a value."""
        if (value := float(value)) not in self.known:
            is_inside = self.limits[0] <= value <= self.limits[1]
            self.known[value] = self.solve(value) if is_inside else Outcome("invalid", reason="it is out of the range")
        return self.known[value]

    def side(self, value: float) -> int:
        """Return 1 if mu is surely above the target, -1 if it is surely below, and otherwise 0."""
        found = self.at(value)
        if found.status == "not_stationary":
            return -1
        gap = found.value - self.target
        return int(np.sign(gap)) if abs(gap) > found.error else 0

    def is_on_target(self, value: float) -> bool:
        """Whether mu is the target, to within its error."""
        return self.at(value).status == "ok" and not self.side(value)

    def size(self, value: float) -> float:
        """Return the size against which a distance from a value is held."""
        return max(abs(value), self.unit / _FACTORS[-1])


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def _leads_nowhere(curve: MuCurve, before: float, found: Outcome, factor: float) -> bool:
    """Whether mu has left the target far behind, or has ceased to come nearer, for a solver that extremes make slow."""
    if not found.error > _EXACT * found.value:
        return False
    is_thin = found.value > max(before, _THIN * max(curve.target, _THIN))
    return is_thin or (factor >= _FAR and abs(found.value - curve.target) > _NEARER * abs(before - curve.target))


def _walk(curve: MuCurve, centre: float, upwards: bool) -> None:
    """Step out from a value, towards 0 or away from it, for as long as that can find anything."""
    blanks, last = 0, curve.at(centre).value
    for factor in _FACTORS:
        found = curve.at(float(np.clip(_short(centre * factor if upwards else centre / factor), *curve.limits)))
        blanks = blanks + 1 if math.isnan(found.value) else 0
        # Stationarity may begin further on, so the blanks of a walk that has met no exponent yet do not end it.
        is_lost = not math.isnan(last) or found.status != "not_stationary"
        if (blanks >= _MOST_BLANKS and is_lost) or (
            not math.isnan(last) and _leads_nowhere(curve, last, found, factor)
        ):
            return
        last = last if blanks else found.value


def scan(curve: MuCurve, centre: float) -> None:
    """Fill the curve's `known` values over its range: coarsely, and then at its ends and its turning points."""
    low, high = curve.limits
    if math.isfinite(high - low):
        for value in np.linspace(low, high, _EVEN_POINTS).tolist():
            curve.at(value if value in (low, high) else float(f"{value:.12g}"))
    for start in (centre or curve.unit, -(centre or curve.unit)):
        if low <= start <= high:
            _walk(curve, start, upwards=True)
            _walk(curve, start, upwards=False)
    if low <= 0 <= high:
        curve.at(0.0)
    for pair in list(pairwise(sorted(curve.known))):
        for inside, outside in (pair, pair[::-1]):
            if curve.at(inside).status == "ok" and inside and outside:
                _approach_end(curve, inside, outside)
    values = sorted(curve.known)
    for triple in zip(values, values[1:], values[2:], strict=False):
        _approach_turn(curve, *triple)


def _approach_end(curve: MuCurve, inside: float, outside: float) -> None:
    for _ in range(_TO_AN_END.get(curve.at(outside).status, 0)):
        middle = float(f"{(inside + outside) / 2:.6g}")
        inside, outside = (inside, middle) if curve.at(middle).status in _TO_AN_END else (middle, outside)


def _approach_turn(curve: MuCurve, left: float, middle: float, right: float) -> None:
    """Where mu comes nearest to the target and turns back, it may pass it twice between two values of the scan."""
    side, centre = curve.side(middle), curve.at(middle)
    ends = (curve.at(left), curve.at(right))
    gaps = [(side * (end.value - centre.value), end.error + centre.error) for end in ends]
    # Two values on a level may have the turn between them.
    is_turn = all(gap >= -error for gap, error in gaps) and any(error < gap < math.inf for gap, error in gaps)
    if centre.status == "ok" and is_turn:

        def distance(value: float) -> float:
            found = curve.at(float(f"{value:.6g}"))
            return side * (0.0 if found.status == "not_stationary" else found.value)

        with np.errstate(invalid="ignore"):
            options = {"maxiter": _TURN_STEPS, "xatol": _FINEST * (right - left)}
            minimize_scalar(distance, bounds=(left, right), method="bounded", options=options)


def brackets(curve: MuCurve) -> Iterator[tuple[float, float]]:
    """Yield each pair of scanned values between which mu passes the target. A lone value on it pairs with itself."""
    values = sorted(curve.known)
    decided = [value for value in values if curve.side(value)]
    crossed = [pair for pair in pairwise(decided) if curve.side(pair[0]) != curve.side(pair[1])]
    yield from crossed
    for value in values:
        if curve.is_on_target(value) and not any(low < value < high for low, high in crossed):
            yield value, value


def plateaus(rough: MuCurve, fine: MuCurve) -> Iterator[tuple[float, float]]:
    """Yield the ends of each stretch of the scan on which mu stays at the target, as where another group sets it."""
    for is_level, group in groupby(sorted(rough.known), lambda at: rough.is_on_target(at) and fine.is_on_target(at)):
        run = list(group)
        if is_level and len(run) > 2 and run[-1] - run[0] > _WIDEST * max(fine.size(run[0]), fine.unit):
            yield run[0], run[-1]


def _narrowed(curve: MuCurve, above: float, below: float) -> float:
    """Return where mu passes the target, between a value at which it is above it and one at which it is below."""

    def excess(value: float) -> float:
        found = curve.at(value)
        if found.status != "ok":
            raise _UnansweredError(value)
        gap = found.value - curve.target
        return gap if abs(gap) > found.error / 20 else 0.0  # It can tell no more.

    earlier = math.nan  # the value that was `above` before
    for _ in range(_MOST_STEPS):
        if abs(above - below) <= _FINEST * curve.size(above):
            break
        trial, mu = (above + below) / 2, curve.at(above).value
        if curve.at(above).status == curve.at(below).status == "ok":
            try:
                return float(brentq(excess, above, below, xtol=_FINEST * curve.size(above), maxiter=_MOST_STEPS))
            except _UnansweredError as gap:
                trial = gap.args[0]
        elif not curve.target and not math.isnan(earlier) and mu < curve.at(earlier).value < math.inf:
            # mu falls to 0 in a line, so the secant method finds the edge. Each step stops just short of it.
            edge = above + (above - earlier) * mu / (curve.at(earlier).value - mu)
            if min(above, below) < edge < max(above, below):
                if abs(edge - above) * _SHORT_OF_EDGE < _NEAR_EDGE * curve.size(edge):
                    return edge
                trial = edge + _SHORT_OF_EDGE * (above - edge)
        if not (side := curve.side(trial)):
            return trial
        earlier, above, below = (above, trial, below) if side > 0 else (earlier, above, trial)
    return (above + below) / 2


class _UnansweredError(Exception):
    """There is no exponent at a value between two that have one."""


def _to_four_decimals(curve: MuCurve, above: float, below: float) -> Estimate | None:
    """Bisect for a power, to which a model file allows only four decimals. Return None if that fails."""
    while (trial := round((above + below) / 2, _DECIMALS)) not in (above, below):
        if curve.at(trial).status in _TO_AN_END:
            return None
        above, below = (trial, below) if curve.side(trial) > 0 else (above, trial)
    ends = [value + side * 10**-_DECIMALS for value, side in ((min(above, below), -1), (max(above, below), 1))]
    low, high = (round(end, _DECIMALS) for end in ends)
    if curve.side(low) * curve.side(high) >= 0:
        return None
    nearest = min(above, below, key=lambda value: abs(curve.at(value).value - curve.target))
    if curve.target and not abs(curve.at(low).value - curve.at(high).value) < _WIDEST * curve.target:
        raise NoAnswerError(f"nu jumps past it at {nearest:.9g}")
    return Estimate(nearest, 2 * 10**-_DECIMALS)


def crossing(curve: MuCurve, first: float, second: float) -> Estimate:
    """Return the value within a bracket at which mu is the target, with a distance at which it surely is not."""
    above, below = (first, second) if curve.side(first) > 0 else (second, first)
    value = next((end for end in (first, second) if not curve.side(end)), None)
    if value is None and curve.side(first) == curve.side(second):
        raise NotConvergedError(f"two solves disagree between {first:.6g} and {second:.6g}")
    value = _narrowed(curve, above, below) if value is None else value
    size, width = curve.size(value), _NEAR_EDGE * curve.size(value)
    # A power is invalid on both sides of any value, even of one that has few decimals itself.
    is_power = all(curve.at(value + side * width).status == "invalid" for side in (-1, 1))
    if is_power and (rounded := _to_four_decimals(curve, above, below)):
        return rounded
    if curve.target:
        found = curve.at(value)
        if found.status in _TO_AN_END:
            raise NoAnswerError(f"at {value:.9g}, on the way to it, {found.reason}")
        if not abs(found.value - curve.target) <= 2 * found.error + _NEAR_EDGE * curve.target:
            raise NoAnswerError(f"nu jumps past it at {value:.9g}")
        width = max(size * found.error / found.value, _FINEST * size)
    while width < _WIDEST * size:
        ends = (value - width, value + width)
        sides = [curve.side(end) for end in ends if curve.at(end).status != "invalid"]
        if sides and all(sides) and (first == second or sum(sides) == 0):
            return Estimate(value, width)
        width *= 4
    if reason := curve.at(ends[0]).reason or curve.at(ends[1]).reason:
        raise NoAnswerError(f"near {value:.6g}, {reason}")
    raise NotConvergedError(f"near {value:.6g}, nu barely depends on it")
