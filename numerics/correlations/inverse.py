"""The inverse problem: the kernel K from C and D.

Given C, D, m and kappa, the equations of `exact.py` are linear in K. On an even grid, with the trapezoid rule, that for
D gives each row K(tau, tau + r) in terms of the diagonal f, and that for C then gives f. No form is assumed for K, and
nothing is smoothed. K is taken to vanish beyond the last lag.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import maximum_filter

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block
from qhawkes.numerics.common.jackknife import jackknife_error
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult
from qhawkes.numerics.correlations.result import Correlations, Replicate
from qhawkes.numerics.correlations.tables import curve_table, matrix_table, pair_columns
from qhawkes.theory.errors import InputError, NoAnswerError

_FEWEST_LAGS = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class RecoveredKernel(PlottedResult, TabularResult):
    """K(t, s) = hawkes(t) delta(t - s) + quadratic(t, s) on the grid `lags`, which starts at 0.

    `quadratic` is continuous across its diagonal, so for a ZHawkes model `hawkes` is phi and `quadratic` is k(t) k(s).
    Each error joins, in quadrature, the standard error of an estimate, the change on doubling the grid's step, and
    twice the change on dropping the last quarter of the lags.
    """

    lags: Array
    hawkes: Array
    hawkes_error: Array
    quadratic: Array
    quadratic_error: Array
    correlations: Correlations = field(repr=False)

    _drawn_by = "correlations.draw_kernel"

    @property
    def error_kind(self) -> ErrorKind:
        """That of the `correlations` from which K was recovered."""
        return self.correlations.error_kind

    def _blocks(self) -> Iterator[Block]:
        yield curve_table("phi", self.lags, {"": (self.hawkes, self.hawkes_error)})
        yield ""
        yield matrix_table("K", self.lags, {"": (self.quadratic, self.quadratic_error)})

    def _json(self) -> dict[str, object]:
        kernel = {name: value for name, value in vars(self).items() if name != "correlations"}
        return {**self.correlations.as_dict(), "kernel": kernel}

    def _columns(self) -> dict[str, Array]:
        """A row for each pair of lags. phi is that of the first."""
        count = len(self.lags)
        diagonal = {"hawkes": self.hawkes.repeat(count), "hawkes_error": self.hawkes_error.repeat(count)}
        quadratic = {"quadratic": self.quadratic.ravel(), "quadratic_error": self.quadratic_error.ravel()}
        return pair_columns(self.lags) | diagonal | quadratic


def _trapezoid(count: int, step: float) -> Array:
    weights = np.full(count, step)
    weights[0] -= step / 2
    weights[-1] -= step / 2
    return weights


def _solve(data: Replicate, step: float) -> Array:
    """Return phi in the first row, and the continuous part of K below it."""
    size = len(data.C)
    weights = _trapezoid(size, step)

    def row_of_kernel(row: int) -> tuple[Array, Array]:
        """Return D(u, u + r) for u <= tau, and the matrix that takes (1, f up to tau) to K(tau, tau + r)."""
        length, earlier = size - row, np.arange(row + 1)[:, None]
        band = data.D[earlier, earlier + np.arange(length)]
        system = np.diag(data.C[:length] + data.mean**2) + data.D[:length, :length] * _trapezoid(length, step)
        return band, np.linalg.solve(2 * system, np.column_stack([band[-1], -band[::-1].T * _trapezoid(row + 1, step)]))

    linear = data.kurtosis * data.mean * np.eye(size) + toeplitz(data.C) * weights
    system = np.column_stack([-data.C, linear])
    for row in range(size):
        band, response = row_of_kernel(row)
        integral = 2 * weights[: row + 1, None] * (band * _trapezoid(size - row, step)) @ response
        system[: row + 1, : row + 2] += integral[::-1]
    diagonal = np.linalg.solve(system[:, 1:], -system[:, 0])
    kernel = np.zeros((size, size))
    for row in range(size):
        kernel[row, row:] = kernel[row:, row] = row_of_kernel(row)[1] @ np.append(1, diagonal[: row + 1])
    return np.vstack([diagonal - np.diag(kernel), kernel])


def _half_step_back(values: Array) -> Array:
    """Return values at 0, 1, 2, ... from those at 1/2, 3/2, 5/2, ..."""
    before = 2 * values[0] - values[1] if len(values) > 1 else values[0]
    return (values + np.append(before, values[:-1])) / 2


def _from_midpoints(data: Replicate, separation: float | None) -> Replicate:
    """Move values at midpoints to a grid that starts at 0. With no `separation`, they are there already.

    A bin on the diagonal of D straddles a kink, and its pairs are on average `separation` steps apart.
    """
    if separation is None:
        return data
    beside = np.append(_half_step_back(np.diag(data.D, 1)), data.D[-2, -1])
    diagonal = np.diag(data.D) + (np.diag(data.D) - beside) * separation / (1 - separation)
    upper = np.diag(_half_step_back(diagonal)) / 2
    for offset in range(1, len(upper)):
        np.fill_diagonal(upper[:, offset:], _half_step_back(np.diag(data.D, offset)))
    return replace(data, C=_half_step_back(data.C), D=upper + upper.T)


def _part(data: Replicate, kept: slice) -> Replicate:
    return replace(data, C=data.C[kept], D=data.D[kept, kept])


def _coarsened(data: Replicate, separation: float | None) -> Replicate:
    """Return the data on a grid of twice the step: every other point, or bins merged in pairs."""
    if separation is None:
        return _part(data, slice(None, None, 2))
    merge = np.kron(np.eye(len(data.C) // 2), [0.5, 0.5])
    even = _part(data, slice(merge.shape[1]))
    return _from_midpoints(replace(data, C=merge @ even.C, D=merge @ even.D @ merge.T), (1 + separation) / 4)


def _grid_error(data: Replicate, step: float, separation: float | None, solution: Array) -> Array:
    size = len(data.C)
    coarse = np.pad(_solve(_coarsened(data, separation), 2 * step), (0, 1))[: (size + 3) // 2, : (size + 1) // 2]
    hawkes, quadratic = np.abs(coarse[:1] - solution[:1, ::2]), np.abs(coarse[1:] - solution[1::2, ::2])
    hawkes, quadratic = (maximum_filter(change, 5).repeat(2, axis=1)[:, :size] for change in (hawkes, quadratic))
    kept = 3 * size // 4
    short = np.pad(_solve(_from_midpoints(_part(data, slice(kept)), separation), step), (0, size - kept))
    # Twice the change covers the rest of the tail, if the last quarter takes off at least a third of it.
    cut = 2 * np.abs(short - solution)
    # Nothing checks the last quarter, so it keeps the error found at the end of the shorter grid.
    cut[:, kept - 1 :] = np.maximum.accumulate(cut[:, kept - 1 :], axis=1)
    cut[kept:] = np.maximum.accumulate(cut[kept:], axis=0)
    return np.hypot(np.vstack([hawkes, quadratic.repeat(2, axis=0)[:size]]), cut)


def check_even_grid(lags: Array, bin_width: Array) -> float:
    """Return the step of lags from which K can be recovered, or refuse them."""
    step = (lags[-1] - lags[0]) / max(1, len(lags) - 1)
    even = len(lags) >= _FEWEST_LAGS and np.allclose(np.diff(lags), step, rtol=1e-6, atol=0) and not np.ptp(bin_width)
    if not even or not (lags[0] == 0 or abs(2 * lags[0] - step) < 1e-6 * step):
        raise InputError(
            f"to recover K, give {_FEWEST_LAGS} or more evenly spaced lags that start at 0 or at half a step, "
            "with one bin width, such as 0.25, 0.75, ..., 9.75"
        )
    return float(step)


def recover_kernel(correlations: Correlations) -> RecoveredKernel:
    """Recover K on a grid from exact or estimated C and D, for a model without leverage.

    Parameters
    ----------
    correlations : Correlations
        On evenly spaced lags that start at 0 or, as bins must, at half a step. The error falls like the square of the
        step, which should be well below the fastest time scale. The lags should reach to where K has died out.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes, exact_correlations
    >>> exact = exact_correlations(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), np.linspace(0, 8, 81))
    >>> kernel = recover_kernel(exact)
    >>> print(f"{kernel.hawkes[0]:.2f} {kernel.quadratic[0, 0]:.2f}")
    0.50 0.20
    """
    if not isinstance(correlations, Correlations):
        raise InputError("give the result of exact_correlations or estimate_correlations")
    step = check_even_grid(correlations.lags, correlations.bin_width)
    if correlations.C[0] - 4 * abs(correlations.C[1]) > 4 * correlations.C_error[0] + 16 * correlations.C_error[1]:
        raise NoAnswerError("C falls more than fourfold in one step, so these lags cannot resolve K: use a finer grid")
    whole = Replicate(correlations.C, correlations.D, correlations.mean_intensity, correlations.kurtosis)
    samples = [whole, *correlations._replicates]
    separation = correlations.bin_width[0] / (3 * step) if correlations.lags[0] else None
    try:
        solution, *replicates = (_solve(_from_midpoints(sample, separation), step) for sample in samples)
        error = np.hypot(
            _grid_error(whole, step, separation, solution), jackknife_error(replicates) if replicates else 0
        )
    except np.linalg.LinAlgError as failure:
        raise NoAnswerError("these C and D do not determine K: use wider bins, or more data") from failure
    return RecoveredKernel(
        lags=np.linspace(0, step * (len(whole.C) - 1), len(whole.C)),
        hawkes=solution[0],
        hawkes_error=error[0],
        quadratic=solution[1:],
        quadratic_error=error[1:],
        correlations=correlations,
    )
