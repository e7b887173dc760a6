"""Many tail exponents of ZHawkes at once, by the compiled solver."""

import math
import numbers
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.results import ErrorKind
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.study.result import STATUSES, SweptPoints
from qhawkes.numerics.tail.zhawkes import series
from qhawkes.numerics.tail.zhawkes.point import LARGEST, SMALLEST, SYMBOLS, filled_from, require_all
from qhawkes.theory.errors import InputError, NoAnswerError, NotStationaryError

_OK, _NO_POWER_TAIL, _NOT_STATIONARY, _NOT_CONVERGED, _INVALID = range(5)  # the `STATUSES` that ZHawkes can meet
_TARGET = 1e-10  # the relative error of mu that is promised
_MOST_POINTS = 20_000_000  # tuned: a few gigabytes of memory, and hours of one core


@dataclass(frozen=True, kw_only=True)
class TailExponents(SweptPoints):
    """Arrays of one shape: the parameters, and at each point the fields of `TailExponent` and a status.

    `status` is "ok", "no_power_tail" (mu is infinite), or one of "not_stationary", "not_converged" and "invalid", where
    the results are NaN. `out` names the file that `sweep` wrote, if any. The summary and `as_dict` count the points by
    status; `to_frame` has a row for each.

    Examples
    --------
    >>> tail_exponents(hawkes_norm=[0, 2], zumbach_norm=0.5, chi=1).as_dict()["status"]
    {'ok': 1, 'not_stationary': 1}
    """

    hawkes_norm: Array
    zumbach_norm: Array
    chi: Array
    mu: Array
    a_star: Array
    error: Array
    status: NDArray[np.str_]
    out: str | None = None

    _drawn_by = "tail_map.draw_map"

    @property
    def error_kind(self) -> ErrorKind:
        """What `error` means."""
        return "bound"

    def _columns(self) -> dict[str, object]:
        columns = {"n_h": self.hawkes_norm, "n_z": self.zumbach_norm, "chi": self.chi, "mu": self.mu, "nu": self.nu}
        others = {"a_star": self.a_star, "error": self.error, "status": self.status}
        return {name: np.ravel(values) for name, values in {**columns, **others}.items()}


def _by_slow_route(n_h: float, n_z: float, chi: float, progress: Progress) -> tuple[float, float, float, int]:
    from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent

    try:
        tail = tail_exponent(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi, progress=progress)
    except InputError:
        return math.nan, math.nan, math.nan, _INVALID
    except NotStationaryError:
        return math.nan, math.nan, math.nan, _NOT_STATIONARY
    except NoAnswerError:
        return math.nan, math.nan, math.nan, _NOT_CONVERGED
    return tail.mu, tail.a_star, tail.error, _OK if math.isfinite(tail.mu) else _NO_POWER_TAIL


def solve_points(points: Array, progress: Progress | None = None) -> Array:
    """Turn rows of (n_H, n_Z, chi) into rows of (mu, a*, error, index into `STATUSES`)."""
    from qhawkes.numerics.tail.zhawkes.compiled import solve_rows

    results = np.full((len(points), 4), np.nan)
    regular = ((points >= SMALLEST) & (points <= LARGEST)).all(axis=1)
    exploding = regular & (points[:, 0] >= 1)
    rows = np.flatnonzero(regular & (points[:, 0] < 1))
    mu, error, status = solve_rows(np.ascontiguousarray(points[rows])).T
    exploding[rows[status == series.NOT_STATIONARY]] = True
    results[exploding, 3] = _NOT_STATIONARY
    certain = (status == series.SOLVED) & (error <= _TARGET * mu) & (np.abs(mu - 0.5) > error + series.EPSILON)
    rows, mu, error = rows[certain], mu[certain], error[certain]
    a_star = np.where(mu > 0.5, generated.mean_ratio(mu, *points[rows].T), np.inf)
    results[rows] = np.column_stack([mu, a_star, error, np.full(len(rows), _OK)])
    left = np.flatnonzero(np.isnan(results[:, 3]))  # the rows with no status yet
    for done, row in enumerate(left):
        n_h, n_z, chi = points[row].tolist()
        results[row] = _by_slow_route(n_h, n_z, chi, part_of(progress, done / len(left), (done + 1) / len(left)))
    return results


def assemble(points: Array, results: Array) -> TailExponents:
    """Name the columns of the points, whose last axis has three entries, and of their results."""
    n_h, n_z, chi = np.moveaxis(points, -1, 0)
    mu, a_star, error, status = np.moveaxis(results.reshape(*points.shape[:-1], 4), -1, 0)
    names = np.array(STATUSES)[status.astype(int)]
    return TailExponents(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi, mu=mu, a_star=a_star, error=error, status=names)


def real_array(values: object, name: str) -> Array:
    """Convert to floats. numpy alone would also take booleans, dates, masked entries and complex numbers."""
    try:
        array = np.asarray(values)
        if isinstance(values, list | tuple):  # numpy would turn a boolean among numbers into one
            array = np.asarray(values, dtype=object)
        real = array.dtype.kind in "iufU"
        if array.dtype == object:
            real = all(isinstance(v, numbers.Real | Decimal | str) and not isinstance(v, bool) for v in array.flat)
        if real:
            floats = array.astype(float, copy=False)
            return np.where(np.ma.getmask(values), np.nan, floats) if np.ma.isMaskedArray(values) else floats
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a real number or an array of them, not {repr(values)[:40]}")


def stack_points(model: Model | None, *given: ArrayLike | None) -> Array:
    """Broadcast the three parameters, taking from the model those not given, and stack them along a last axis."""
    values = filled_from(model, given)
    require_all(values)
    arrays = [real_array(entry, name) for entry, name in zip(values, SYMBOLS, strict=True)]
    try:
        count = math.prod(np.broadcast_shapes(*(array.shape for array in arrays)))
    except ValueError as error:
        raise InputError(
            "n_H, n_Z and chi must be arrays whose shapes broadcast together, to a size that fits"
        ) from error
    check_count(count)
    return np.stack(np.broadcast_arrays(*arrays), -1)


def check_count(count: int) -> None:
    """Refuse a grid that is too large to hold."""
    if count > _MOST_POINTS:
        raise InputError(f"the grid has over {_MOST_POINTS:,} points: split it into several sweeps")


def tail_exponents(
    model: Model | None = None,
    *,
    hawkes_norm: ArrayLike | None = None,
    zumbach_norm: ArrayLike | None = None,
    chi: ArrayLike | None = None,
) -> TailExponents:
    """Return the tail exponents at many points. The arguments broadcast, as in a numpy function.

    A compiled solver gives each point with a relative error under 1e-10, or hands it to `tail_exponent`. No point
    raises: read `status`. The first call after installation takes some seconds to compile. A model gives
    each parameter that is left out. For progress and parallel work, use `sweep`.

    Examples
    --------
    >>> tails = tail_exponents(hawkes_norm=0.8, zumbach_norm=[0.06, 0.5], chi=[[0.1], [1]])
    >>> tails.nu[:, 0].round(2), str(tails.status[1, 1])
    (array([5.15, 9.21]), 'not_stationary')
    """
    points = stack_points(model, hawkes_norm, zumbach_norm, chi)
    return assemble(points, solve_points(points.reshape(-1, 3)))
