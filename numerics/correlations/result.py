"""What the exact solver and the estimators both return, and the lags and bins that both accept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult
from qhawkes.numerics.correlations.tables import curve_table, matrix_table, pair_columns
from qhawkes.theory.errors import InputError

MOST_LAGS = 500


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlations(PlottedResult, TabularResult):
    """The paper's two correlation functions. With dP the price jumps, dN = dP^2 / psi^2 and m = E[dN / dt],

        C(tau)         = E[dN(t) dN(t - tau)] / dt^2 - m^2,
        D(tau1, tau2)  = E[dN(t) dP(t - tau1) dP(t - tau2)] / (psi^2 dt^3).

    Attributes
    ----------
    lags, bin_width : ndarray, shape (n,)
        Each value is the average over lag +- bin_width / 2, or the value at the lag where the width is 0.
    C, C_error : ndarray, shape (n,)
    D, D_error : ndarray, shape (n, n)
        Symmetric. The diagonal is the limit for two distinct jumps. Errors are standard errors for an estimate, and
        estimated bounds on the numerical error for an exact result.
    mean_intensity, mean_intensity_error : float
        m.
    kurtosis : float
        kappa = E[dP^4] / psi^4.
    method : str
    exact : Correlations or None
        The exact values that `beside` has set next to an estimate.
    """

    lags: Array
    bin_width: Array
    C: Array
    C_error: Array
    D: Array
    D_error: Array
    mean_intensity: float
    mean_intensity_error: float
    kurtosis: float
    method: str
    _replicates: tuple[Replicate, ...] = field(default=(), repr=False)
    exact: Correlations | None = None

    _drawn_by = "correlations.draw_correlations"

    @property
    def blocks(self) -> int:
        """The number of stretches of time behind the standard errors, or 0 for an exact result."""
        return len(self._replicates)

    @property
    def error_kind(self) -> ErrorKind:
        """Standard errors for an estimate, and bounds for an exact result."""
        return "one sigma" if self.blocks else "bound"

    def beside(self, exact: Correlations) -> Correlations:
        """Return this estimate with exact values on the same bins, which its summary and plot then show too."""
        if not (np.array_equal(self.lags, exact.lags) and np.array_equal(self.bin_width, exact.bin_width)):
            raise InputError("the two results have different bins: give both the same lags and bin_width")
        return replace(self, exact=exact)

    def _blocks(self) -> Iterator[Block]:
        results = {"estimated": self, "exact": self.exact} if self.exact else {"": self}
        for result in results.values():
            yield f"{result.method}; mean intensity {with_error(result.mean_intensity, result.mean_intensity_error)}"
        yield ""
        yield curve_table("C", self.lags, {k: (r.C, r.C_error) for k, r in results.items()}, bin_width=self.bin_width)
        yield ""
        yield matrix_table("D", self.lags, {kind: (result.D, result.D_error) for kind, result in results.items()})

    def _json(self) -> dict[str, object]:
        fields = {name: value for name, value in vars(self).items() if name not in ("_replicates", "exact")}
        return fields | {"blocks": self.blocks} | ({"exact": self.exact.as_dict()} if self.exact else {})

    def _columns(self) -> dict[str, Array]:
        """A row for each pair of lags. C is that of the first."""
        count = len(self.lags)
        two_point = {"C": self.C.repeat(count), "C_error": self.C_error.repeat(count)}
        return pair_columns(self.lags) | two_point | {"D": self.D.ravel(), "D_error": self.D_error.ravel()}


@dataclass(frozen=True, eq=False)
class Replicate:
    """Everything that is estimated, from all the blocks or from all but one."""

    C: Array
    D: Array
    mean: float
    kurtosis: float


def finite_array(values: object, name: str) -> Array:
    """Return one number, or a list of them, as a one-dimensional array."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values: leave them out, and give each unbroken stretch as its own array")
    try:
        given = np.atleast_1d(np.asarray(values))
        array = given.astype(float, copy=False) if given.dtype.kind in "iufO" else None
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.ndim != 1:
        raise InputError(f"{name} must be a list of real numbers, such as [0.5, 2, 10]")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but entry {np.argmin(np.isfinite(array))} is not: remove it")
    return array


def checked_bins(lags: ArrayLike, bin_width: ArrayLike) -> tuple[Array, Array]:
    """Return the lags and one width for each, once sure that the bins are in order and do not overlap."""
    centres, widths = finite_array(lags, "lags").copy(), finite_array(bin_width, "the bin width")
    if not 1 <= len(centres) <= MOST_LAGS:
        raise InputError(f"give from 1 to {MOST_LAGS} lags, not {len(centres)}")
    if centres.min() < 0:
        raise InputError(f"lags must be zero or positive, not {centres.min():g}: C is even and D looks into the past")
    if (np.diff(centres) <= 0).any():
        raise InputError("lags must increase: sort them, and give each once")
    if len(widths) not in (1, len(centres)):
        raise InputError(f"{len(widths)} bin widths for {len(centres)} lags: give one width, or one for each lag")
    widths = np.broadcast_to(widths, centres.shape).copy()
    if widths.any() and widths.min() <= 0:
        raise InputError(f"bin widths must be positive, not {widths.min():g}")
    # The slack lets bins that touch, such as those of an even grid, pass in spite of rounding.
    reach = widths / 2 * (1 - 1e-9)
    if reach[0] > centres[0]:
        raise InputError(f"the bin at lag {centres[0]:g} reaches below 0: use a lag of at least half the bin width")
    overlaps = reach[:-1] + reach[1:] > np.diff(centres)
    if overlaps.any():
        first, second = centres[np.argmax(overlaps) :][:2]
        raise InputError(f"the bins at lags {first:g} and {second:g} overlap: narrow the bins or spread the lags")
    return centres, widths
