"""Price bars on a regular grid, and the account of how they were read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.theory.errors import InputError

DAY = 86_400


def duration(seconds: float) -> str:
    """Name a bar length.

    >>> duration(300), duration(3600), duration(86400), duration(0.5)
    ('5 min', '1 h', '1 day', '0.5 s')
    """
    for unit, size in (("day" if seconds == DAY else "days", DAY), ("h", 3600), ("min", 60)):
        if seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What `read_bars` understood.

    Attributes
    ----------
    files : int
    layouts : tuple of str
        Each distinct layout met: format, columns and time stamps.
    bars : int
        All the bars that were read, before any was dropped or resampled.
    bar_seconds : float or None
        Their length in the files. None for a simulation in the model's own time.
    first, last : str or None
        The first and last time stamps, on `clock`.
    clock : str
    session : str
        The trading hours, as "09:30-16:00" or "round the clock".
    half_days : tuple of str
        The days that close an hour or more early.
    flat : int
        The bars read whose high equals their low.
    dropped : mapping
        The number of bars dropped for each reason.
    notes, warnings : tuple of str
        What was inferred, and what deserves a look.
    """

    files: int
    layouts: tuple[str, ...]
    bars: int
    bar_seconds: float | None
    first: str | None = None
    last: str | None = None
    clock: str = "as written"
    session: str = "round the clock"
    half_days: tuple[str, ...] = ()
    flat: int = 0
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bars:
    """Open, high, low and close prices, as `read_bars` returns them.

    Attributes
    ----------
    symbols : tuple of str
    open, high, low, close : ndarray, shape (symbols, sessions, slots)
        NaN where there is no bar. A simulation is one symbol with a session for each path.
    events : ndarray or None
        The number of trades or events in each bar, where the source has it.
    days : ndarray of datetime64[D] or None
        The day on which each session starts. None for a simulation.
    bar_seconds : float or None
        The length of a slot, after resampling.
    simulated : bool
    logarithmic : bool
        Whether the prices are logarithms already, as those of a simulation in memory or in an .npz file are.
    reading : Reading or None
    """

    symbols: tuple[str, ...]
    open: Array
    high: Array
    low: Array
    close: Array
    events: Array | None = None
    days: NDArray[np.datetime64] | None = None
    bar_seconds: float | None = None
    simulated: bool = False
    logarithmic: bool = False
    reading: Reading | None = None

    def __post_init__(self) -> None:
        shapes = {np.shape(part) for part in (self.open, self.high, self.low, self.close)}
        if len(shapes) > 1 or np.ndim(self.open) != 3 or len(self.open) != len(self.symbols):
            raise InputError("open, high, low and close must all have the shape (symbols, sessions, slots)")
        if not self.logarithmic and np.any(self.low <= 0):
            raise InputError("prices must be positive: mark a missing bar with NaN")

    def __repr__(self) -> str:
        symbols, sessions, slots = self.open.shape
        return f"<Bars: {self.count} bars, {symbols} symbols x {sessions} sessions x {slots} slots>"

    @property
    def count(self) -> int:
        """The number of bars kept."""
        return int(np.isfinite(self.open).sum())

    @property
    def complete_sessions(self) -> int:
        """The number of sessions in which every symbol has every bar, a lunch break aside."""
        present = np.isfinite(self.open)
        return int(present[..., present.any(axis=(0, 1))].all(axis=(0, 2)).sum())

    @property
    def intraday(self) -> bool:
        """Whether the bars are shorter than a day, or simulated."""
        return self.simulated or self.bar_seconds is None or self.bar_seconds < DAY


def simulated_bars(simulation: Any, reading: Reading | None = None) -> Bars:
    """Return the bars that a `Simulation` recorded."""
    if getattr(simulation, "bars", None) is None:
        raise InputError('the simulation holds no bars: run it again with --record bars --spacing D (record="bars")')
    first, high, low, last = np.moveaxis(np.asarray(simulation.bars, dtype=float), -1, 0)[:, None]
    return Bars(
        symbols=("simulation",),
        open=first,
        high=high,
        low=low,
        close=last,
        events=np.asarray(simulation.bar_counts, dtype=float)[None],
        simulated=True,
        logarithmic=True,
        reading=reading,
    )
