"""Returns and Rogers-Satchell volatilities, laid out so that a lag never crosses a session's end or a hole."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.theory.errors import InputError


def as_grid(values: ArrayLike, name: str) -> Array:
    """Return numbers with the shape (symbols, sessions, slots), adding the leading axes that are missing.

    What is masked becomes a hole.
    """
    try:
        array: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers; pad short sessions with NaN") from error
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise InputError(f"{name} must be a non-empty array of one to three dimensions, not of shape {array.shape}")
    if np.isinf(array).any():
        raise InputError(f"{name} holds an infinite value: mark a missing bar with NaN")
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Panel:
    """The return r = ln(C/O) and the volatility sqrt(ln(H/O) ln(H/C) + ln(L/O) ln(L/C)) of each bar.

    Attributes
    ----------
    returns, volatility : ndarray, shape (symbols, sessions, slots)
        NaN marks a hole: a missing bar, an excluded day, the hours after an early close.
    symbols : tuple of str
    days : ndarray of datetime64[D] or None
        The day of each session.
    bar_seconds : float or None
    events : ndarray or None
        The number of events in each bar, not normalised.
    method : tuple of str
        One line for each step of the normalisation.
    warnings : tuple of str
    unfiltered : Panel or None
        The same panel with the days that the outlier filter excluded, if it excluded any. The filter cuts off the
        tail of the returns, so measure that tail here.
    closes_alone : bool
        Whether the bars had only closing prices. The volatility is then merely the absolute return.

    Examples
    --------
    >>> returns, volatility, history = Panel.from_returns([[1, -2, 3], [4, np.nan, 6]]).flat()
    >>> returns.tolist(), history.tolist()
    ([1.0, -2.0, 3.0, 4.0, 6.0], [0, 1, 2, 0, 0])
    """

    returns: Array
    volatility: Array
    symbols: tuple[str, ...]
    days: NDArray[np.datetime64] | None = None
    bar_seconds: float | None = None
    events: Array | None = None
    method: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unfiltered: "Panel | None" = None
    closes_alone: bool = False

    def __post_init__(self) -> None:
        for name in ("returns", "volatility", "events"):
            if np.ma.isMaskedArray(values := getattr(self, name)):
                object.__setattr__(self, name, np.ma.filled(values.astype(float), np.nan))
        shapes = {np.shape(part) for part in (self.returns, self.volatility, self.events) if part is not None}
        if len(shapes) > 1 or np.ndim(self.returns) != 3 or len(self.returns) != len(self.symbols):
            raise InputError("returns, volatility and events must have one shape, (symbols, sessions, slots)")
        if np.any(np.isnan(self.returns) != np.isnan(self.volatility)) or np.any(self.volatility < 0):
            raise InputError("volatility must be zero or more, and NaN exactly where the returns are")

    def __repr__(self) -> str:
        symbols, sessions, slots = self.returns.shape
        return f"<Panel: {self.count} returns, {symbols} symbols x {sessions} sessions x {slots} slots>"

    @classmethod
    def from_returns(
        cls,
        returns: ArrayLike,
        volatility: ArrayLike | None = None,
        *,
        events: ArrayLike | None = None,
        bar_seconds: float | None = None,
    ) -> "Panel":
        """Take returns as they are: one stretch, (sessions, slots) or (symbols, sessions, slots).

        The volatility is by default the absolute return, with which the time asymmetry is zero by construction.
        """
        grid = as_grid(returns, "returns")
        return cls(
            returns=grid,
            volatility=np.abs(grid) if volatility is None else as_grid(volatility, "volatility"),
            symbols=tuple(str(index) for index in range(len(grid))),
            events=None if events is None else as_grid(events, "events"),
            bar_seconds=bar_seconds,
        )

    @classmethod
    def from_log_prices(
        cls,
        open: ArrayLike,
        high: ArrayLike,
        low: ArrayLike,
        close: ArrayLike,
        *,
        events: ArrayLike | None = None,
        bar_seconds: float | None = None,
    ) -> "Panel":
        """Compute returns and volatilities from logarithms of prices, shaped as for `from_returns`."""
        first, top, bottom, last = (as_grid(part, "a log price") for part in (open, high, low, close))
        if len({part.shape for part in (first, top, bottom, last)}) > 1:
            raise InputError("open, high, low and close must have the same shape")
        if np.any(top < np.maximum(first, last)) or np.any(bottom > np.minimum(first, last)):
            raise InputError("an open or close lies outside its bar's range: give open, high, low, close in that order")
        volatility = np.sqrt((top - first) * (top - last) + (bottom - first) * (bottom - last))
        returns = np.where(np.isnan(volatility), np.nan, last - first)
        return cls.from_returns(returns, volatility, events=events, bar_seconds=bar_seconds)

    @property
    def count(self) -> int:
        """The number of returns."""
        return int(np.isfinite(self.returns).sum())

    def history(self) -> Integers:
        """Return for each slot how many bars directly before it lie in the same unbroken stretch; -1 in a hole."""
        slot = np.arange(self.returns.shape[2])
        last_hole = np.maximum.accumulate(np.where(np.isnan(self.returns), slot, -1), axis=2)
        return slot - last_hole - 1

    def flat(self) -> tuple[Array, Array, Integers]:
        """Return (returns, volatility, history) without the holes. Bar i has the lags 1 to history[i]."""
        present = np.isfinite(self.returns)
        return self.returns[present], self.volatility[present], self.history()[present]
