"""Many tail exponents at once, by the compiled solver."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes import series
from qhawkes.numerics.tail.zhawkes.results import EPSILON, LARGEST, SMALLEST
from qhawkes.theory.errors import InputError, NoAnswerError, NotStationaryError

STATUSES = ("ok", "no_power_tail", "not_stationary", "not_converged", "invalid")
_OK, _NO_POWER_TAIL, _NOT_STATIONARY, _NOT_CONVERGED, _INVALID = range(len(STATUSES))
_TARGET = 1e-10


@dataclass(frozen=True, kw_only=True)
class TailExponents:
    """Arrays of one shape: the parameters, and at each point the fields of `TailExponent` and a status.

    `status` is "ok", "no_power_tail" (mu is infinite), or one of "not_stationary", "not_converged" and "invalid", where
    the results are NaN.
    """

    hawkes_norm: Array
    zumbach_norm: Array
    chi: Array
    mu: Array
    a_star: Array
    error: Array
    status: NDArray[np.str_]

    @property
    def nu(self) -> Array:
        """The cumulative exponent of returns, 2 mu."""
        return 2 * self.mu


def _by_slow_route(n_h: float, n_z: float, chi: float) -> tuple[float, float, float, int]:
    from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent

    try:
        tail = tail_exponent(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi)
    except InputError:
        return math.nan, math.nan, math.nan, _INVALID
    except NoAnswerError as error:
        return (
            math.nan,
            math.nan,
            math.nan,
            _NOT_STATIONARY if isinstance(error, NotStationaryError) else _NOT_CONVERGED,
        )
    return tail.mu, tail.a_star, tail.error, _OK if math.isfinite(tail.mu) else _NO_POWER_TAIL


def solve_points(points: Array) -> Array:
    """Turn rows of (n_H, n_Z, chi) into rows of (mu, a*, error, index into `STATUSES`)."""
    from qhawkes.numerics.tail.zhawkes.compiled import solve_rows

    results = np.full((len(points), 4), np.nan)
    regular = ((points >= SMALLEST) & (points <= LARGEST)).all(axis=1)
    results[regular & (points[:, 0] >= 1), 3] = _NOT_STATIONARY
    rows = np.flatnonzero(regular & (points[:, 0] < 1))
    mu, error, status = solve_rows(np.ascontiguousarray(points[rows])).T
    results[rows[status == series.NOT_STATIONARY], 3] = _NOT_STATIONARY
    certain = (status == series.SOLVED) & (error <= _TARGET * mu) & (np.abs(mu - 0.5) > error + EPSILON)
    rows, mu, error = rows[certain], mu[certain], error[certain]
    a_star = np.where(mu > 0.5, generated.mean_ratio(mu, *points[rows].T), np.inf)
    results[rows] = np.column_stack([mu, a_star, error, np.full(len(rows), _OK)])
    for row in np.flatnonzero(np.isnan(results[:, 3])):
        results[row] = _by_slow_route(*points[row].tolist())
    return results


def assemble(points: Array, results: Array) -> TailExponents:
    """Name the columns of the points, whose last axis has three entries, and of their results."""
    n_h, n_z, chi = np.moveaxis(points, -1, 0)
    mu, a_star, error, status = np.moveaxis(results.reshape(*points.shape[:-1], 4), -1, 0)
    names = np.array(STATUSES)[status.astype(int)]
    return TailExponents(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi, mu=mu, a_star=a_star, error=error, status=names)


def stack_points(hawkes_norm: ArrayLike, zumbach_norm: ArrayLike, chi: ArrayLike) -> Array:
    """Broadcast the three parameters, and stack them along a last axis."""
    try:
        return np.stack(
            np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (hawkes_norm, zumbach_norm, chi))), -1
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("n_H, n_Z and chi must be numbers, in arrays whose shapes broadcast together") from error


def tail_exponents(*, hawkes_norm: ArrayLike, zumbach_norm: ArrayLike, chi: ArrayLike) -> TailExponents:
    """Return the tail exponents at many points. The arguments broadcast, as in a numpy function.

    A compiled solver gives each point with a relative error under 1e-10, or hands it to `tail_exponent`. No point
    raises: read `status`. The first call after installation takes some seconds to compile.

    Examples
    --------
    >>> tails = tail_exponents(hawkes_norm=0.8, zumbach_norm=[0.06, 0.5], chi=[[0.1], [1]])
    >>> tails.nu[:, 0].round(2), str(tails.status[1, 1])
    (array([5.15, 9.21]), 'not_stationary')
    """
    points = stack_points(hawkes_norm, zumbach_norm, chi)
    return assemble(points, solve_points(points.reshape(-1, 3)))
