"""Shooting on the equation for F, with scipy.

With u F'/F = zero_flux_slope + p psi, psi obeys a Riccati equation in log u. We follow the angle atan(psi), which
passes smoothly through a node of F, from both ends. The angles meet, without a turn of pi between them, only on the
solution that has no node. Their gap has the sign of ell - Lambda(p) / p wherever it is measured, so a root of the gap
cannot lie on a wrong branch.
"""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import brentq

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes.bracket import Parameters, highest_finite_moment, search_interval
from qhawkes.numerics.tail.zhawkes.results import Solution
from qhawkes.numerics.tail.zhawkes.series import EPSILON
from qhawkes.theory.errors import NotConvergedError

ROUGH, COARSE, FINE = 1e-7, 3e-13, 3e-14  # relative tolerances; odeint takes none below 100 roundings
_MOST_CALLS = 100_000  # tuned: an integration that has not ended by then is crawling
_RETRIES = (1.0, 1.3, 1.7)  # tuned: factors on the tolerance, each of which makes LSODA take other steps

# Where the two integrations start. Places and lengths are in log u.
_WIDEST = 150.0  # tuned: far beyond the ends that any allowed parameters need, and u^3 does not overflow there
_END_STEP = 0.5  # tuned: of the search for each end
_LEFT_FROM, _RIGHT_FROM = -1, 7  # tuned: where those searches begin
_STRONG_PULL = 100  # tuned: a pull of this times 1 + p erases the error of the start within a short way
_NEARLY_E = 2.6  # derived, less a margin: a pull like 1/u grows by e when log u falls by 1
_OFF_THE_ROOT = 0.99  # tuned: the offset dies at once, and shows LSODA the stiffness
_SMALL_FAR_TERM = 1e-4  # derived: the series for psi has three terms, so it is then off by the cube of this

# Where they meet.
_MEETING_STEP = 0.25  # tuned: of the grid of candidates
_CLEAR_OF_RIGHT_END = 5  # tuned: nearer to that end, psi is too small for a rough integration to resolve
_MOST_WELLS = 2  # tuned: the potential has been seen to have no more
_ZOOMS, _ZOOM_POINTS = 4, 21  # tuned: each zoom places a well ten times more closely
_WELL_DECIMALS = 6  # derived: finer than the last zoom, so that only points that differ by rounding are merged

# The root. All tuned, and relative to its size.
_GUESS_TOLERANCE = 1e-6  # about what the rough integration can give
_BESIDE_ROOT = 1e-4  # at the root itself, integration errors would choose the meeting place
_BRACKETS = (1e-5, 1e-3)  # half-widths tried around the guess, before the whole interval
_SLOPE_STEP = 1e-8  # of the finite difference that turns an error of the gap into one of the root
_ERROR_MARGIN = 10  # times the change between two tolerances
_ERROR_FLOOR = 100 * FINE + EPSILON  # LSODA controls each step's error, and those add up
_WORST_ERROR = 1e-4  # a root that is less certain is refused
_WIDENING, _FASTEST_GROWTH = 4, 1e12  # of the search for an upper bound on the growth rate

Turning = Callable[[float, Array], float]  # the derivative of the angle, given the place and the angle

# In scipy 1.15, LSODA keeps its working state in globals, so that only one thread at a time may run it.
LSODA_LOCK = threading.RLock()


def _follow_once(derivative: Turning, start: float, places: list[float], rtol: float, floor: float) -> list[float]:
    """odeint reports its own limit on steps by a warning, which no thread can catch alone. So we count the calls."""
    calls = count()

    def counted(place: float, angle: Array) -> float:
        if next(calls) > _MOST_CALLS:
            raise NotConvergedError("LSODA crawls")
        return derivative(place, angle)

    options = {"rtol": rtol, "atol": rtol * floor, "mxstep": 2 * _MOST_CALLS, "tcrit": places[-1:]}
    with LSODA_LOCK:
        angles, report = odeint(counted, start, places, tfirst=True, full_output=True, **options)
    if report["message"] != "Integration successful.":
        raise NotConvergedError(report["message"])
    return list(angles[1:, 0])


def _follow(derivative: Turning, start: float, places: list[float], tolerance: float, floor: float) -> list[float]:
    """Integrate from the first place, and return the solution at the others.

    LSODA now and then fails to notice stiffness, and crawls. That depends on its exact steps, so it gets three tries.
    """
    for factor in _RETRIES:
        with suppress(NotConvergedError, ODEintWarning):  # the caller may have made warnings into errors
            return _follow_once(derivative, start, places, factor * tolerance, floor)
    raise NotConvergedError("the shooting equation is too stiff")


@dataclass(frozen=True)
class Shot:
    """The Riccati equation at the power p and the trial growth rate p ell."""

    p: float
    ell: float
    parameters: Parameters

    def terms(self, log_u: float) -> tuple[float, float, float]:
        """Return (c0, c1, c2) of dpsi / dlog u = c0 + c1 psi + c2 psi^2."""
        return generated.riccati(math.exp(log_u), self.p, self.ell, *self.parameters)  # type: ignore[no-any-return]

    def turning(self, side: int = 1) -> Turning:
        """Return the derivative of the angle in side * log u.

        With psi = tan(angle), it is (c0 + c1 psi + c2 psi^2) cos^2(angle), which stays finite where psi does not.
        """
        riccati, p, ell, (n_h, n_z, chi) = generated.riccati, self.p, self.ell, self.parameters

        def derivative(place: float, angle: Array) -> float:
            constant, linear, square = riccati(math.exp(side * place), p, ell, n_h, n_z, chi)
            sine, cosine = math.sin(angle[0]), math.cos(angle[0])
            return side * ((constant * cosine + linear * sine) * cosine + square * sine * sine)

        return derivative

    def left_end(self) -> tuple[float, float]:
        """Return a log u so far left that psi is pinned to the stable root of its equation, and an angle there."""
        for log_u in np.arange(_LEFT_FROM, -_WIDEST, -_END_STEP).tolist():
            constant, linear, square = self.terms(log_u)
            inner = self.terms(log_u + 1)[1]  # a pull that grows like 1/u shows that no well lies further left
            if -inner > _STRONG_PULL * (1 + self.p) and linear < _NEARLY_E * inner and -linear > abs(constant) / 2:
                # The smaller root of c0 + c1 psi + c2 psi^2, in the form that subtracts nothing, as c1 < 0.
                root = 2 * constant / (math.sqrt(linear**2 - 4 * constant * square) - linear)
                return log_u, math.atan(_OFF_THE_ROOT * root)
        raise NotConvergedError("shooting found no left end")

    def right_end(self) -> tuple[float, float]:
        """Return a log u so far right that the series for psi holds to rounding, and the angle there."""
        far = self.terms(_WIDEST)[1]
        for log_u in np.arange(_RIGHT_FROM, _WIDEST, _END_STEP).tolist():
            constant, linear, _ = self.terms(log_u)
            if abs(linear - far) + (1 + self.p) * abs(constant) < _SMALL_FAR_TERM:  # each falls like 1/u
                return log_u, math.atan(generated.far_flux(math.exp(log_u), self.p, self.ell, *self.parameters))
        raise NotConvergedError("shooting found no right end")

    def smallest_angle(self, log_u: float) -> float:
        """Return the size of psi at the right end `log_u`, for the absolute tolerance."""
        _, n_z, chi = self.parameters
        return math.exp(-log_u) / (1 + chi * n_z)

    def gaps(self, places: Array, tolerance: float, stops: Sequence[float] = ()) -> Array:
        """Return the left angle minus the right one, at increasing values of log u.

        The integration starts afresh at those of them that are in `stops`. A stiff solver could otherwise stride over
        a narrow well, and go on along a solution that has turned unstable.
        """
        left, right = self.left_end(), self.right_end()

        def angles(side: int, start: float, angle: float) -> list[float]:
            ordered, found = places[::side], [angle]
            for leg in np.split(side * ordered, np.flatnonzero(np.isin(ordered[:-1], stops)) + 1):
                found += _follow(self.turning(side), found[-1], [start, *leg], tolerance, self.smallest_angle(right[0]))
                start = leg[-1]
            return found[1:][::side]

        return np.subtract(angles(1, *left), angles(-1, -right[0], right[1]))

    def wells(self, places: Array, zooms: int = _ZOOMS) -> list[float]:
        """Return the minima of the potential. They are narrow when chi n_Z is small, so each is zoomed in on."""
        constant, linear, square = generated.riccati(np.exp(places), self.p, self.ell, *self.parameters)
        # Where this discriminant is negative, psi has no root to rest on, and F oscillates.
        height = (linear**2 - 4 * constant * square) * (1 + np.exp(places))
        dips = np.flatnonzero((height[1:-1] < height[:-2]) & (height[1:-1] <= height[2:]))[:_MOST_WELLS] + 1
        if not zooms:
            return places[dips].tolist()  # type: ignore[no-any-return]
        closer = (np.linspace(places[dip - 1], places[dip + 1], _ZOOM_POINTS) for dip in dips)
        return [well for around in closer for well in self.wells(around, zooms - 1)]

    def meeting(self) -> tuple[float, float]:
        """Return the log u at which the gap is smallest, where it is most nearly linear in p and ell, and that gap."""
        grid = np.arange(self.left_end()[0] + _END_STEP, self.right_end()[0] - _CLEAR_OF_RIGHT_END, _MEETING_STEP)
        wells = [round(well, _WELL_DECIMALS) for well in self.wells(grid)]
        places = np.unique(np.append(grid, wells))
        gaps = self.gaps(places, ROUGH, wells) * (1 + np.exp(places))  # both angles fall like 1/u anyway
        best = int(np.argmin(np.abs(gaps)))
        return float(places[best]), float(gaps[best])


def _root(shot: Callable[[float], Shot], low: float, high: float, unit: float) -> tuple[Solution, float]:
    """Find where the gap of shot(x) closes, for x in [low, high]. Return x and the meeting place.

    `unit` is the size of x below which its error is absolute. The error is ten times the change between two
    tolerances, and at least what an error of a hundred times the finer tolerance would do.
    """
    meeting = cache(lambda x: shot(x).meeting())
    if meeting(low)[1] * meeting(high)[1] > 0:
        raise NotConvergedError("shooting found no change of sign")
    guess = brentq(lambda x: meeting(x)[1], low, high, xtol=_GUESS_TOLERANCE * unit, rtol=_GUESS_TOLERANCE)
    size = max(abs(guess), unit)
    place = meeting(guess - _BESIDE_ROOT * size)[0]
    gap = cache(lambda x, tolerance=FINE: float(shot(x).gaps(np.array([place]), tolerance)[0]))
    for width in (*(share * size for share in _BRACKETS), high - low):
        near = max(guess - width, low), min(guess + width, high)
        if gap(near[0]) * gap(near[1]) <= 0:
            break
    else:
        raise NotConvergedError("shooting lost its root")
    root = brentq(gap, *near, xtol=2 * FINE * size)
    step = _SLOPE_STEP * size
    slope = abs(gap(root + step) - gap(root)) / step
    if not slope > 0:
        raise NotConvergedError("shooting cannot resolve its root")
    error = (_ERROR_MARGIN * abs(gap(root, COARSE) - gap(root)) + abs(gap(root))) / slope + _ERROR_FLOOR * size
    if error > _WORST_ERROR * size:
        raise NotConvergedError("shooting cannot resolve its root")
    return Solution(root, error, "shooting"), place


def shoot_exponent(parameters: Parameters) -> tuple[Solution, float]:
    """Return mu, for a stationary process, and the log u at which the two solutions are joined."""
    return _root(lambda p: Shot(p, 0.0, parameters), *search_interval(highest_finite_moment(*parameters)), unit=1.0)


def shoot_growth(p: float, parameters: Parameters) -> Solution:
    """Return Lambda(p) / p, which at p = 0 is the Lyapunov exponent."""
    low = generated.hawkes_growth(*parameters)  # h alone never shrinks faster
    unit = width = max(abs(low), parameters[0])
    while Shot(p, low + width, parameters).meeting()[1] < 0:
        width *= _WIDENING
        if width > _FASTEST_GROWTH:
            raise NotConvergedError("shooting found no bound on the growth rate")
    return _root(lambda ell: Shot(p, ell, parameters), low, low + width, unit)[0]
