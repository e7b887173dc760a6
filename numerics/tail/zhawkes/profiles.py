"""F(u), the density of H / Z^2 at large Z^2, and G(x), its Laplace transform. Each solves its own equation.

Each is found in two passes. Its logarithmic slope is integrated in the stable direction. The slope is then integrated
outwards from where the function is normalised, so that no large logarithm has to cancel.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.tail.zhawkes.bracket import Parameters
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.numerics.tail.zhawkes.point import Point, exact_point, float_point
from qhawkes.numerics.tail.zhawkes.shooting import LSODA_LOCK, Shot, shoot_exponent
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError

_SMALLEST_POINT, _LARGEST_POINT = 1e-30, 1e30
_TOLERANCE, _LOOSER_TOLERANCE = 1e-12, 1e-10  # tuned: the change from one to the other measures the error
_ERROR_MARGIN, _ERROR_FLOOR = 3, 10 * _LOOSER_TOLERANCE  # tuned: times that change, and relative to the value
_DISAGREEMENT = 10  # tuned: a mean this many errors away from a* is refused

# For F. Places and lengths are in log u.
_UNDERFLOW = -800.0  # derived: the logarithm of a number that is zero in double precision
_LARGEST_LOG = 300  # tuned: keeps a trial step of the integrator from overflowing
_FURTHER_LEFT = 5  # tuned: so far beyond the left end of the shooting that F underflows, and the start is forgotten
_FURTHER_RIGHT = 30  # derived: corrections to the pure power fall like 1/u, so to under the tolerance
_PAST_LAST_POINT = 70  # derived: above log(_LARGEST_POINT)
_FIRST_STEP = 1e-4  # tuned: narrower than the peak of F, which the integrator could otherwise stride over

# For G. A wrong start at large x must be damped by exp(-_DAMPING - _DAMPING_PER_MU mu) on the way in.
_DAMPING, _DAMPING_PER_MU = 50, 5  # tuned
_OUTWARDS, _LOG_OUTWARDS = 1.5, 0.4  # tuned: the factor between trial starts, and just under its logarithm
_MOST_ROWS = 12  # of a summary


@dataclass(frozen=True)
class Profile(PlottedResult, TabularResult):
    """A function's `values` at `points`, with an estimate of the `error` of each.

    `mean` is the mean of F: by quadrature for `ratio_density`, and as -G'(0) for `ratio_transform`. It equals a*, and
    is infinite for mu <= 1/2. `name` is "F(u)" or "G(x)".

    Examples
    --------
    >>> profile = ratio_transform([0, 1], hawkes_norm=0.5, zumbach_norm=0.2, chi=1)
    >>> profile.name, profile.values.round(4)
    ('G(x)', array([1.    , 0.6612]))
    """

    points: Array
    values: Array
    error: Array
    mean: float
    mean_error: float
    name: str = "F(u)"

    _drawn_by = "tail_profiles.draw_profile"

    @property
    def error_kind(self) -> ErrorKind:
        """What `error` means."""
        return "bound"

    def _columns(self) -> dict[str, Array]:
        return {"point": self.points.ravel(), "value": self.values.ravel(), "error": self.error.ravel()}

    def _blocks(self) -> Iterator[Block]:
        points, values, errors = (column.tolist() for column in self._columns().values())
        shown = np.unique(np.linspace(0, len(points) - 1, _MOST_ROWS).round().astype(int))
        rows = [(f"{points[row]:g}", with_error(values[row], errors[row])) for row in shown]
        yield Rows(rows, header=("point", Formula(self.name, self.name)))
        if len(shown) < len(points):
            yield f"These are {len(shown)} of the {len(points)} points."
        yield f"The mean of F, which is a*: {with_error(self.mean, self.mean_error)}."

    def _json(self) -> dict[str, object]:
        return asdict(self)


def _integrate(derivative: Any, span: tuple[float, float], start: Sequence[float], **options: Any) -> Any:
    with LSODA_LOCK:
        solution = solve_ivp(derivative, span, start, dense_output=True, **options)
    if not solution.success or not np.isfinite(solution.y).all():
        raise NotConvergedError("the profile's equation is too stiff here: use less extreme parameters")
    return solution


def _smooth(tolerance: float) -> dict[str, object]:
    """Return the options for the second pass, which is a quadrature that starts from zero."""
    return {"method": "DOP853", "rtol": tolerance, "atol": tolerance / 100}


def _density(points: Array, mu: float, parameters: Parameters, tolerance: float) -> tuple[Array, float]:
    shot = Shot(mu, 0.0, parameters)
    centre = shoot_exponent(parameters)[1]
    (left, left_angle), (right, right_angle) = shot.left_end(), shot.right_end()
    stiff = {"method": "LSODA", "rtol": tolerance, "atol": tolerance * shot.smallest_angle(right)}
    turning = shot.turning()
    left -= _FURTHER_LEFT
    angles = [
        _integrate(lambda at, angle: [turning(at, angle)], (end, centre), [angle], **stiff).sol
        for end, angle in ((left, left_angle), (right, right_angle))
    ]

    def growth(log_u: float, state: Array) -> list[float]:
        """The derivatives of log(u F), of the mass of F and of its first moment."""
        u = math.exp(log_u)
        far = log_u > right
        psi = generated.far_flux(u, mu, 0.0, *parameters) if far else math.tan(angles[int(log_u > centre)](log_u)[0])
        weight = math.exp(min(state[0], _LARGEST_LOG))
        return [generated.zero_flux_slope(u, mu, *parameters) + mu * psi + 1, weight, weight * u]

    def underflow(log_u: float, state: Array) -> float:
        return float(state[0] - _UNDERFLOW)

    underflow.terminal = True  # type: ignore[attr-defined]
    smooth = {**_smooth(tolerance), "events": underflow, "first_step": _FIRST_STEP}
    ends = left + 1, max(right + _FURTHER_RIGHT, _PAST_LAST_POINT)
    down, up = (_integrate(growth, (centre, end), [0, 0, 0], **smooth) for end in ends)
    log_end, mass, moment = up.y[:, -1]
    decay = -generated.far_slope(mu, *parameters) - 1  # beyond the last point F is a pure power
    mass += math.exp(log_end) / decay - down.y[1, -1]
    moment += (math.exp(log_end + up.t[-1]) / (decay - 1) if decay > 1 else math.inf) - down.y[2, -1]
    values = np.zeros_like(points)
    logs = np.log(points, where=points > 0, out=np.full_like(points, -np.inf))
    for side in (down, up):
        inside = (logs >= side.t.min()) & (logs <= side.t.max())
        if inside.any():
            values[inside] = np.exp(side.sol(logs[inside])[0] - logs[inside]) / mass
    return values, float(moment / mass)


def _decaying_rate(x: float, mu: float, parameters: Parameters) -> tuple[float, float]:
    """Return the lowest root of the G equation with frozen coefficients, and its distance from the next."""
    lowest, following, _ = np.sort(np.roots(generated.g_equation(x, mu, *parameters)[::-1]).real)
    return float(lowest), float(following - lowest)


def _transform(points: Array, mu: float, parameters: Parameters, tolerance: float) -> tuple[Array, float]:
    far, damping = max(float(points.max(initial=0)), 1.0), 0.0
    while damping < _DAMPING + _DAMPING_PER_MU * mu:
        far *= _OUTWARDS
        # In log x, the decaying solution gains on the next by x times the gap of their rates, less a power of x.
        damping += _LOG_OUTWARDS * max(far * _decaying_rate(far, mu, parameters)[1] - 2 * mu - 2, 0)
    rate = -_decaying_rate(far, mu, parameters)[0]

    def slopes(log_x: float, state: Array) -> list[float]:
        """The derivatives of log m, where m = -G'/G, and of w = x G''/G'."""
        x, m, w = math.exp(log_x), math.exp(state[0]), state[1]
        zeroth, first, second, third = generated.g_equation(x, mu, *parameters)
        return [w + x * m, w - w * w + (zeroth / m - first - second * w / x) * (x * x / third)]

    near = math.log(_SMALLEST_POINT)
    stiff = {"method": "LSODA", "rtol": tolerance, "atol": tolerance / 10}
    solution = _integrate(slopes, (math.log(far), near), [math.log(abs(rate)), -far * abs(rate)], **stiff)
    smooth = {**_smooth(tolerance), "max_step": 1.0}
    logarithm = _integrate(lambda at, _: -np.exp(at + solution.sol(at)[:1]), (near, math.log(far)), [0], **smooth).sol
    values = np.exp(logarithm(np.log(np.maximum(points, _SMALLEST_POINT)))[0])
    if mu <= 0.5:
        return values, math.inf
    # Near zero, m = a* - b x^(mu - 1/2), so w = x m'/m gives what is still missing.
    log_m, w = solution.y[:, -1]
    return values, math.exp(log_m) * (1 - (w / (mu - 0.5) if mu < 1.5 else 0))


def _profile(name: str, points: ArrayLike, point: Point) -> Profile:
    """Solve twice: the second time with a looser tolerance, and with mu moved by its error."""
    n_h, n_z, chi = point
    solve = {"F(u)": _density, "G(x)": _transform}[name]
    try:
        places = np.array(points, dtype=float)
    except (TypeError, ValueError) as failure:
        raise InputError("the points must be numbers") from failure
    if not places.size or not np.all((places == 0) | ((places >= _SMALLEST_POINT) & (places <= _LARGEST_POINT))):
        raise InputError(f"give one or more points, each 0 or between {_SMALLEST_POINT:g} and {_LARGEST_POINT:g}")
    if not (n_h and n_z and 0 < chi < math.inf):
        raise NoAnswerError("H / Z^2 has no density here: for F and G, give a positive, finite n_H, n_Z and chi")
    tail = tail_exponent(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi)
    parameters = float_point((n_h, n_z, chi))
    values, mean = solve(places.ravel(), tail.mu, parameters, _TOLERANCE)
    other, other_mean = solve(places.ravel(), tail.mu - tail.error, parameters, _LOOSER_TOLERANCE)
    error = _ERROR_MARGIN * np.abs(values - other) + _ERROR_FLOOR * values
    mean_error = _ERROR_MARGIN * abs(mean - other_mean) + _ERROR_FLOOR * mean if math.isfinite(mean) else 0.0
    if abs(mean - tail.a_star) > _DISAGREEMENT * (mean_error + tail.a_star_error):
        raise NotConvergedError(f"the profile has the mean {mean:g}, not a* = {tail.a_star:g}: use milder parameters")
    return Profile(places, values.reshape(places.shape), error.reshape(places.shape), mean, mean_error, name)


def ratio_density(
    u: ArrayLike,
    model: Model | None = None,
    *,
    hawkes_norm: Number | None = None,
    zumbach_norm: Number | None = None,
    chi: Number | None = None,
) -> Profile:
    """Return F(u), the density of u = H / Z^2 given a large Z^2.

    F vanishes like exp(-n_H / (2 chi n_Z u)) at zero and falls like u^(-mu-3/2). The parameters are those of
    `tail_exponent`, each positive and finite.

    Examples
    --------
    >>> round(ratio_density([0.5], hawkes_norm=0.5, zumbach_norm=0.2, chi=1).mean, 8)
    0.45943717
    """
    return _profile("F(u)", u, exact_point(model, hawkes_norm, zumbach_norm, chi))


def ratio_transform(
    x: ArrayLike,
    model: Model | None = None,
    *,
    hawkes_norm: Number | None = None,
    zumbach_norm: Number | None = None,
    chi: Number | None = None,
) -> Profile:
    """Return G(x), the decaying solution of the paper's third-order equation with G(0) = 1.

    It is the Laplace transform of F, though it is not computed as one.

    Examples
    --------
    >>> ratio_transform([1, 5], hawkes_norm=0.5, zumbach_norm=0.2, chi=1).values.round(6)
    array([0.661222, 0.183652])
    """
    return _profile("G(x)", x, exact_point(model, hawkes_norm, zumbach_norm, chi))
