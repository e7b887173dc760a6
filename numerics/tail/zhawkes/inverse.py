"""From a tail exponent back to a parameter, and the derivatives of nu."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from qhawkes.numerics.common.values import Number, non_negative, non_negative_or_infinite, positive
from qhawkes.numerics.tail.zhawkes import series
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.numerics.tail.zhawkes.results import EPSILON, SMALLEST, exact_point, float_point
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError, NotStationaryError

_NAMES = ("hawkes_norm", "zumbach_norm", "chi")
_SYMBOLS = ("n_H", "n_Z", "chi")
_Nu = Callable[[float], tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class TailGradient:
    """The derivative of nu in each parameter, and in `error` the error of each, in the same order."""

    hawkes_norm: float
    zumbach_norm: float
    chi: float
    error: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """Parameters that give the exponent `nu`. `unknown` names the one that was solved for, and `error` is its error."""

    hawkes_norm: float
    zumbach_norm: float
    chi: float
    nu: float
    unknown: str
    error: float


def _along(index: int, model: list[Number]) -> _Nu:
    """Return nu and its error as a function of one parameter. nu is 0 where the process is not stationary."""

    @cache
    def nu(value: float) -> tuple[float, float]:
        point = [*model[:index], value, *model[index + 1 :]]
        if point[0] < 1 and all(0 < entry < math.inf for entry in point):
            mu, error, status = series.solve(*float_point(point))
            if status != series.NOT_CONVERGED:
                return (2 * mu, 2 * error) if status == series.SOLVED else (0.0, 0.0)
        try:
            tail = tail_exponent(hawkes_norm=point[0], zumbach_norm=point[1], chi=point[2])
        except NotStationaryError:
            return 0.0, 0.0
        return tail.nu, 2 * tail.error

    return nu


def _derivative(nu: _Nu, value: float, size: float) -> tuple[float, float]:
    """Differentiate by Richardson's extrapolation of central differences, shrinking the step until it settles."""
    best = (math.nan, math.inf)
    for step in size * np.array([1e-3, 3e-5, 1e-6]):
        samples = np.array([[nu(float(value + side * part * step)) for side in (1, -1)] for part in (1, 0.5, 0.25)])
        if not samples[..., 0].all():
            continue
        wide, middle, narrow = (samples[:, 0, 0] - samples[:, 1, 0]) / (step * np.array([2, 1, 0.5]))
        first, second = (4 * middle - wide) / 3, (4 * narrow - middle) / 3
        noise = 6 * samples[..., 1].max() / step + 8 * EPSILON * abs(second) * value / step
        best = min(best, (float(second), float(abs(second - first) + noise)), key=lambda pair: pair[1])
        if abs(second - first) <= max(noise, 1e-8 * abs(second)):
            break
    if math.isnan(best[0]):
        raise NotConvergedError("the process is too near the edge of stationarity for derivatives: lower n_H or n_Z")
    return best


def _slope(index: int, model: list[Number]) -> tuple[float, float]:
    value = float(model[index])
    return _derivative(_along(index, model), value, min(value, 1 - value) if index == 0 else value)


def tail_gradient(*, hawkes_norm: Number, zumbach_norm: Number, chi: Number) -> TailGradient:
    """Return the derivatives of nu in n_H, n_Z and chi, each of which must be positive and finite.

    With g this gradient and V the covariance of fitted parameters, nu has the variance g V g.

    Examples
    --------
    >>> round(tail_gradient(hawkes_norm=0.8, zumbach_norm=0.06, chi=1).zumbach_norm, 3)
    -147.73
    """
    model: list[Number] = list(exact_point(hawkes_norm, zumbach_norm, chi))
    if not all(0 < entry < math.inf for entry in model):
        raise NoAnswerError("derivatives need a positive, finite n_H, n_Z and chi")
    tail_exponent(hawkes_norm=hawkes_norm, zumbach_norm=zumbach_norm, chi=chi)  # raises where there is no tail
    (first, second, third), errors = zip(*(_slope(index, model) for index in range(3)), strict=True)
    return TailGradient(hawkes_norm=first, zumbach_norm=second, chi=third, error=errors)


def _ends(index: int, nu: _Nu, model: list[Number]) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return (parameter, nu) at each end of the unknown's range. nu is monotone between them."""
    if index != 0 and model[0] >= 1:
        raise NotStationaryError("not stationary: at n_H >= 1 the Hawkes feedback alone explodes; lower it")
    if index != 1 and model[1] == 0:
        raise NoAnswerError("with n_Z = 0 there is no power tail: give a positive n_Z")
    if index == 2:
        return (0.0, nu(0.0)[0]), (math.inf, nu(math.inf)[0])
    # nu falls to 0 where stationarity ends. With n_H = 0 or chi = 0 it only tends to 1.
    floor = 1.0 if model[0] == 0 and index == 1 or model[2] == 0 else 0.0
    return (0.0, nu(0.0)[0]), (1.0 if index == 0 else math.inf, floor)


def _with_infinite_chi(target: float, index: int, model: list[Number]) -> float | None:
    """Deal with the drop of nu to 2 on n_H + n_Z = 1. Return the unknown if it lies there, and None if before it."""
    edge = 1 - model[1 - index]
    if target == 2 and edge > 0:
        return float(edge)
    before = tail_exponent(hawkes_norm=0, zumbach_norm=edge if index else model[1], chi=math.inf).nu
    if index == 0:
        raise NoAnswerError(
            f"with chi infinite, nu is {before:.12g} at n_H = 0 and wherever n_H + n_Z < 1: "
            "use a finite chi, or solve for n_Z"
        )
    if target <= before:
        raise NoAnswerError(
            f"no n_Z gives nu = {target:g}: with chi infinite, nu is above {before:.12g} until it drops to 2 at "
            f"n_Z = {float(edge):.12g}; ask for a value in that range, or use a finite chi"
        )
    return None


def _bracket(excess: Callable[[float], float], index: int, falling: bool) -> tuple[float, float]:
    """Walk by factors of four, from the middle of the range, until the excess changes sign."""
    upwards = (excess(0.5 if index == 0 else 1.0) > 0) == falling
    odds = (4.0 ** (power if upwards else -power) for power in range(round(-math.log(SMALLEST, 4)) - 1))
    for near, far in pairwise(ratio / (1 + ratio) if index == 0 else ratio for ratio in odds):
        if excess(near) * excess(far) <= 0:
            return min(near, far), max(near, far)
    raise NotConvergedError(
        f"that nu needs too extreme a value of {_SYMBOLS[index]}: ask for one further from its limit"
    )


def invert_tail(
    nu: Number, *, hawkes_norm: Number | None = None, zumbach_norm: Number | None = None, chi: Number | None = None
) -> Inversion:
    """Given two of n_H, n_Z and chi, find the third at which returns have the cumulative exponent `nu`.

    Raises
    ------
    NoAnswerError
        If no value gives `nu`. The message states the range that can be reached.

    Examples
    --------
    >>> round(invert_tail(2, hawkes_norm=0.7, chi=3).zumbach_norm, 9)
    0.3
    """
    target = float(positive(nu, "nu"))
    given = (hawkes_norm, zumbach_norm, chi)
    if sum(entry is None for entry in given) != 1:
        raise InputError("give exactly two of n_H, n_Z and chi: the third is solved for")
    index = [entry is None for entry in given].index(True)
    checks = (non_negative, non_negative, non_negative_or_infinite)
    model = [
        Fraction(0) if v is None else check(v, name) for v, check, name in zip(given, checks, _SYMBOLS, strict=True)
    ]
    curve, symbol = _along(index, model), _SYMBOLS[index]
    (start, first), (stop, last) = _ends(index, curve, model)
    drops = index != 2 and model[2] == math.inf and (index == 0 or model[0] > 0)
    if drops and (edge := _with_infinite_chi(target, index, model)) is not None:
        value, error = edge, math.ulp(edge)
    elif first == last:
        raise NoAnswerError(f"nu is {first:.12g} for every {symbol} here: solve for another parameter")
    elif target == first or (target == last and index == 2):
        value, error = start if target == first else stop, 0.0
    elif not min(first, last) < target < max(first, last):
        raise NoAnswerError(
            f"no {symbol} gives nu = {target:g}: here nu lies between {min(first, last):.12g} and "
            f"{max(first, last):.12g}; ask for a value in that range, or change the other parameters"
        )
    else:
        value, error = _solve(curve, target, index, falling=first > last)
    n_h, n_z, ratio = map(float, [*model[:index], value, *model[index + 1 :]])
    return Inversion(hawkes_norm=n_h, zumbach_norm=n_z, chi=ratio, nu=target, unknown=_NAMES[index], error=error)


def _solve(curve: _Nu, target: float, index: int, *, falling: bool) -> tuple[float, float]:
    def excess(value: float) -> float:
        try:
            return curve(value)[0] - target
        except NotConvergedError as failure:
            raise NotConvergedError(
                f"the solvers fail at {_SYMBOLS[index]} = {value:.3g}, on the way to nu = {target:g}: "
                "ask for a less extreme nu"
            ) from failure

    value = brentq(excess, *_bracket(excess, index, falling), xtol=1e-300, rtol=4 * EPSILON, maxiter=200)
    if abs(excess(value)) > 1e-10 * target + curve(value)[1]:
        raise NoAnswerError(f"nu jumps past {target:g} at {_SYMBOLS[index]} = {value:.9g}: ask for another nu")
    for width in value * 10.0 ** np.arange(-14, -1):
        sides = [float(value - width), float(value + width)]
        if excess(sides[0]) * excess(sides[1]) < 0 and all(abs(excess(side)) > curve(side)[1] for side in sides):
            return value, float(width)
    raise NotConvergedError(f"nu barely depends on {_SYMBOLS[index]} here: solve for another parameter")
