"""From a tail exponent back to a parameter."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.common.values import Number, positive
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.tail.zhawkes.exponent import TARGET, tail_exponent
from qhawkes.numerics.tail.zhawkes.gradient import KEYS, Curve, TailGradient, nu_along, tail_gradient
from qhawkes.numerics.tail.zhawkes.point import NAMES, SMALLEST, SYMBOLS, exact_point, filled_from
from qhawkes.numerics.tail.zhawkes.series import EPSILON
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError, NotStationaryError

_N_H, _N_Z, _CHI = range(3)  # the places of the parameters in a point
_STRIDE = 4.0  # tuned: the factor between trial values, in the search for a bracket
_MOST_ITERATIONS = 200  # tuned: several times what bisection alone would need
_TRIAL_ERRORS = 10.0 ** np.arange(-14, -1)  # relative; the first across which nu clearly passes its target is reported


@dataclass(frozen=True, kw_only=True)
class Inversion(Result):
    """Parameters that give the exponent `nu`. `unknown` names the one that was solved for, and `error` is its error.

    Examples
    --------
    >>> found = invert_tail(3, hawkes_norm=0, chi=1)
    >>> found.unknown, round(found.zumbach_norm, 9)
    ('zumbach_norm', 0.5)
    """

    hawkes_norm: float
    zumbach_norm: float
    chi: float
    nu: float
    unknown: str
    error: float

    @cached_property
    def gradient(self) -> TailGradient | None:
        """The derivatives of nu at these parameters, or None on or next to an edge of their range."""
        try:
            return tail_gradient(hawkes_norm=self.hawkes_norm, zumbach_norm=self.zumbach_norm, chi=self.chi)
        except NoAnswerError:
            return None

    @property
    def error_kind(self) -> ErrorKind:
        """What `error` means."""
        return "bound"

    def _row(self, index: int) -> tuple[str, ...]:
        name, slope = NAMES[index], "none on or next to an edge"
        if self.gradient:
            slope = with_error(getattr(self.gradient, name), self.gradient.error[index])
        error, origin = (self.error, "solved") if name == self.unknown else (0, "given")
        return KEYS[index], with_error(getattr(self, name), error), origin, slope

    def _blocks(self) -> Iterator[Block]:
        header = ("parameter", f"value for nu = {self.nu:.15g} (cumulative)", "", "d nu / d parameter")
        yield Rows([self._row(index) for index in range(len(NAMES))], header=header)

    def _json(self) -> dict[str, object]:
        point = {key: getattr(self, name) for key, name in zip(KEYS, NAMES, strict=True)}
        slopes = self.gradient.as_dict() if self.gradient else {"gradient": None, "gradient_error": None}
        solved = {"unknown": KEYS[NAMES.index(self.unknown)], "value": getattr(self, self.unknown), "error": self.error}
        return {**point, "nu": self.nu, **solved, **slopes}


def _ends(index: int, nu: Curve, point: list[Number]) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return (parameter, nu) at each end of the unknown's range. nu is monotone between them."""
    if index != _N_H and point[_N_H] >= 1:
        raise NotStationaryError("not stationary: at n_H >= 1 the Hawkes feedback alone explodes; lower it")
    if index != _N_Z and point[_N_Z] == 0:
        raise NoAnswerError("with n_Z = 0 there is no power tail: give a positive n_Z")
    if index == _CHI:
        return (0.0, nu(0.0)[0]), (math.inf, nu(math.inf)[0])
    # nu falls to 0 where stationarity ends. With n_H = 0 or chi = 0 it only tends to 1.
    floor = 1.0 if point[_N_H] == 0 and index == _N_Z or point[_CHI] == 0 else 0.0
    return (0.0, nu(0.0)[0]), (1.0 if index == _N_H else math.inf, floor)


def _with_infinite_chi(target: float, index: int, point: list[Number]) -> float | None:
    """Deal with the drop of nu to 2 on n_H + n_Z = 1. Return the unknown if it lies there, and None if before it."""
    edge = 1 - point[_N_Z if index == _N_H else _N_H]
    if target == 2 and edge > 0:
        return float(edge)
    before = tail_exponent(hawkes_norm=0, zumbach_norm=edge if index == _N_Z else point[_N_Z], chi=math.inf).nu
    if index == _N_H:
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
    """Walk from the middle of the range until the excess changes sign. n_H, which ends at 1, walks by its odds."""
    upwards = (excess(0.5 if index == _N_H else 1.0) > 0) == falling
    odds = (_STRIDE ** (power if upwards else -power) for power in range(round(-math.log(SMALLEST, _STRIDE)) - 1))
    for near, far in pairwise(ratio / (1 + ratio) if index == _N_H else ratio for ratio in odds):
        if excess(near) * excess(far) <= 0:
            return min(near, far), max(near, far)
    raise NotConvergedError(
        f"that nu needs too extreme a value of {SYMBOLS[index]}: ask for one further from its limit"
    )


def unknown_index(unknown: str | None, model: Model | None, given: tuple[object, ...]) -> int:
    """Return the place in a point of the parameter to find."""
    missing = [name for name, value in zip(NAMES, given, strict=True) if value is None]
    if model is None and len(missing) != 1:
        raise InputError("give exactly two of n_H, n_Z and chi: the third is solved for")
    if unknown is None and len(missing) == 1:
        return NAMES.index(missing[0])
    if unknown not in NAMES:
        raise InputError(f"say what to solve for: unknown must be one of {', '.join(NAMES)}, not {unknown!r:.40}")
    if unknown not in missing:
        raise InputError(f"{SYMBOLS[NAMES.index(unknown)]} is both given and solved for: leave its value out")
    return NAMES.index(unknown)


def invert_tail(
    nu: Number,
    model: Model | None = None,
    *,
    hawkes_norm: Number | None = None,
    zumbach_norm: Number | None = None,
    chi: Number | None = None,
    unknown: str | None = None,
) -> Inversion:
    """Given two of n_H, n_Z and chi, find the third at which returns have the cumulative exponent `nu`.

    Parameters
    ----------
    nu : number
    model, hawkes_norm, zumbach_norm, chi
        As for `tail_exponent`, less the one to find.
    unknown : {"hawkes_norm", "zumbach_norm", "chi"}, optional
        The one to find. It is needed with a model, whose own value of it is ignored.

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
    index = unknown_index(unknown, model, (hawkes_norm, zumbach_norm, chi))
    given = filled_from(model, (hawkes_norm, zumbach_norm, chi))
    given[index] = 0  # a stand-in for the unknown
    point: list[Number] = list(exact_point(None, *given))
    curve, symbol = nu_along(index, point), SYMBOLS[index]
    (start, first), (stop, last) = _ends(index, curve, point)
    drops = index != _CHI and point[_CHI] == math.inf and (index == _N_H or point[_N_H] > 0)
    if drops and (edge := _with_infinite_chi(target, index, point)) is not None:
        value, error = edge, math.ulp(edge)
    elif first == last:
        raise NoAnswerError(f"nu is {first:.12g} for every {symbol} here: solve for another parameter")
    elif target == first or (target == last and index == _CHI):
        value, error = start if target == first else stop, 0.0
    elif not min(first, last) < target < max(first, last):
        raise NoAnswerError(
            f"no {symbol} gives nu = {target:g}: here nu lies between {min(first, last):.12g} and "
            f"{max(first, last):.12g}; ask for a value in that range, or change the other parameters"
        )
    else:
        value, error = _solve(curve, target, index, falling=first > last)
    n_h, n_z, ratio = map(float, [*point[:index], value, *point[index + 1 :]])
    return Inversion(hawkes_norm=n_h, zumbach_norm=n_z, chi=ratio, nu=target, unknown=NAMES[index], error=error)


def _solve(curve: Curve, target: float, index: int, *, falling: bool) -> tuple[float, float]:
    def excess(value: float) -> float:
        try:
            return curve(value)[0] - target
        except NotConvergedError as failure:
            raise NotConvergedError(
                f"the solvers fail at {SYMBOLS[index]} = {value:.3g}, on the way to nu = {target:g}: "
                "ask for a less extreme nu"
            ) from failure

    # These are the least tolerances that brentq takes.
    value = brentq(excess, *_bracket(excess, index, falling), xtol=1e-300, rtol=4 * EPSILON, maxiter=_MOST_ITERATIONS)
    if abs(excess(value)) > TARGET * target + curve(value)[1]:
        raise NoAnswerError(f"nu jumps past {target:g} at {SYMBOLS[index]} = {value:.9g}: ask for another nu")
    for width in value * _TRIAL_ERRORS:
        sides = [float(value - width), float(value + width)]
        if excess(sides[0]) * excess(sides[1]) < 0 and all(abs(excess(side)) > curve(side)[1] for side in sides):
            return value, float(width)
    raise NotConvergedError(f"nu barely depends on {SYMBOLS[index]} here: solve for another parameter")
