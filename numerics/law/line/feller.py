"""Feller's classification of the two ends of an interval, and whether it allows a stationary law.

With the scale density s = exp(-integral of 2 drift / variance) and the speed density m = 1 / (s variance), an end can
be approached if s is integrable there, and holds a finite probability if m is. Each integral is judged far out in the
unfolded coordinate y, by Raabe's test: it converges if its integrand falls faster than 1 / y.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.law.axis import Axis
from qhawkes.numerics.law.line.precise import COORDINATE, point_on, precisely
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.system.record import System
from qhawkes.theory.system.support import DIGITS, interval_around

_PLACES = np.array([80.0, 90.0, 100.0])  # chosen: far out, yet within the digits to which the ends are known
_FOLDS_OF_NUMBERS = 30.0  # chosen: the e-foldings that the model's numbers may span, for those places to be far out
_VANISHING = 1e-9  # a slope of the logarithm above this is a power, however small

MEANINGS = {
    "natural": "never reached",
    "entrance": "never reached, but a path could start there",
    "regular": "reached, and left at once",
}


@dataclass(frozen=True, kw_only=True)
class FellerBoundary:
    """An end of the interval in which a variable lives.

    Attributes
    ----------
    variable : str
    at : float
    kind : {"natural", "entrance", "regular"}
        Feller's class. A regular end is taken to reflect, which is what a drift that points inwards does.
    """

    variable: str
    at: float
    kind: str


def interval_of(system: System) -> tuple[sp.Expr, sp.Expr]:
    """Return the ends of the interval in which a diffusion of one variable lives."""
    return interval_around(system.state[0], system.start[0], system.drift[0], system.covariance[0, 0])


def classify(system: System, ends: tuple[sp.Expr, sp.Expr]) -> tuple[FellerBoundary, FellerBoundary]:
    """Return the two boundaries, or raise `NotStationaryError` if the variable ends up at one."""
    return _classified(system, ends, 0), _classified(system, ends, 1)


def refuse_drift_to_an_end(system: System) -> None:
    """Put a diffusion of one variable to Feller's test, which sees an escape that is too rare for any simulation."""
    try:
        with derivation_deadline():
            classify(system, interval_of(system))
    except NotStationaryError:
        raise
    except NoAnswerError:  # the test does not apply, and the dispersed starts of the simulation must decide
        return


def _stretch(system: System) -> float:
    """How much farther out the test must look, since large and small numbers put off the leading behaviour."""
    numbers = sp.Tuple(system.drift[0], system.covariance[0, 0]).atoms(sp.Number)
    logarithms = [float(sp.log(abs(number))) for number in numbers if number != 0 and number.is_finite]
    return max(1.0, float(np.ptp([0.0, *logarithms])) / _FOLDS_OF_NUMBERS)


def _classified(system: System, ends: tuple[sp.Expr, sp.Expr], side: int) -> FellerBoundary:
    (x,), outwards, end = system.state, 2 * side - 1, ends[side]
    point = point_on(ends, Axis(*map(float, ends)))
    drift, variance = (part.xreplace({x: point}) for part in (system.drift[0], system.covariance[0, 0]))
    stretch = _stretch(system) if all(end.is_infinite or end.is_Rational for end in ends) else 1.0
    slope, places, digits = point.diff(COORDINATE), outwards * stretch * _PLACES, round(stretch * DIGITS)

    def growth(expression: sp.Expr) -> float:
        """The outward slope of the logarithm of an expression's size."""
        near, _, far = precisely(sp.log(abs(expression), evaluate=False), digits)(places)
        return (float(far) - float(near)) / float(np.ptp(places))

    def converges(rate: float) -> bool:
        return rate * abs(places[1]) < -1.05  # the margin is for 1 / y itself, whose slope is taken across a stretch

    def is_finite(rate: float, rates: Array) -> bool:
        """A rate that has settled is a power of the variable, which is integrable however slowly it falls."""
        return rate < -_VANISHING if np.ptp(rates) < _VANISHING else converges(rate)

    pull = 2 * drift * slope / variance
    pulls = np.clip(outwards * precisely(pull, digits)(places), -1e300, 1e300)
    if np.isnan(pulls).any():
        raise NoAnswerError(f"the drift or the noise of {x} is not defined next to {float(end):g}: change the model")
    scale_rate, speed_rate = growth(slope) - pulls[1], growth(slope / variance) + pulls[1]
    approached, holds_little = is_finite(scale_rate, pulls), is_finite(speed_rate, pulls)
    if not holds_little:
        fate = f"ends up at {float(end):g}" if end.is_finite else f"wanders off to {float(end):+g}"
        raise NotStationaryError(
            f"{x} {fate} with a positive probability, so there is no stationary law with a density; strengthen the "
            "drift that brings it back"
        )
    if not approached:
        # The time to come in from the end is the integral of 1 / (the variance of y times the rate at which m falls).
        steepening = growth(pull) if abs(pulls[2]) > 2 * abs(pulls[0]) or np.ptp(pulls) > 1 else 0.0
        kind = "entrance" if converges(growth(slope**2 / variance) - steepening) else "natural"
        return FellerBoundary(variable=x.name, at=float(end), kind=kind)
    if not end.is_finite:
        raise NotStationaryError(f"{x} reaches {float(end):+g} in a finite time; weaken the drift that takes it there")
    if growth(drift) < -_VANISHING or drift == 0:
        if growth(variance) < -_VANISHING:
            raise NotStationaryError(
                f"{x} reaches {float(end):g}, and stays there without drift or noise; add a drift inwards"
            )
    elif growth(variance) < -_VANISHING or growth(drift) > _VANISHING:
        return FellerBoundary(variable=x.name, at=float(end), kind="regular")
    raise NoAnswerError(f"the noise carries {x} across {float(end):g}, where the model is not defined: change it there")
