"""Price bars on a regular grid, and the account of how they were read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.simulation.result import Simulation

DAY = 86_400
# Bars that have no calendar, as a simulation's, are written from this time on.
SIMULATION_START = np.datetime64("2000-01-03T00:00:00")
_MOST_NAMES = 8


def some_of(names: Sequence[str]) -> str:
    """Count names, and list the first few."""
    return f"{len(names)}: {', '.join(names[:_MOST_NAMES])}{', ...' * (len(names) > _MOST_NAMES)}" if names else "none"


def layout_rows(layouts: Iterable[str]) -> list[tuple[str, str]]:
    """Set the layouts of a reading in a summary, a trait a line."""
    return [("" if place else "layout", part) for text in layouts for place, part in enumerate(text.split("; "))]


def grid_columns(
    symbols: Sequence[str], days: np.ndarray | None, times: np.ndarray | None, present: Mask
) -> dict[str, object]:
    """Return the columns that say where each cell that is present lies in a grid of symbols, sessions and slots."""
    symbol, session, slot = np.nonzero(present)
    day = {} if days is None else {"day": days[session]}
    time = {} if times is None else {"time": times[session, slot]}
    return {"symbol": np.array(symbols, object)[symbol], "session": session, **day, "slot": slot, **time}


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
class Bars(PlottedResult, TabularResult):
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
    times : ndarray or None, shape (sessions, slots)
        When each bar starts, as datetime64 on the clock of `reading`. A simulation's are numbers, in its own time.
    bar_seconds : float or None
        The length of a slot, after resampling.
    simulated : bool
    logarithmic : bool
        Whether the prices are logarithms already, as those of a simulation in memory or in an .npz file are.
    closes_alone : bool
        Whether the source had only closing prices. Each bar then opens at the close before it, or at NaN if there is
        none, and its high and low are merely those two.
    reading : Reading or None

    Examples
    --------
    >>> prices = np.full((1, 2, 3), 10.0)
    >>> Bars(symbols=("A",), open=prices, high=prices, low=prices, close=prices)
    <Bars: 6 bars, 1 symbols x 2 sessions x 3 slots>
    """

    _drawn_by = "bars.plot_bars"

    symbols: tuple[str, ...]
    open: Array
    high: Array
    low: Array
    close: Array
    events: Array | None = None
    days: NDArray[np.datetime64] | None = None
    times: np.ndarray | None = None
    bar_seconds: float | None = None
    simulated: bool = False
    logarithmic: bool = False
    closes_alone: bool = False
    reading: Reading | None = None

    def __post_init__(self) -> None:
        for name in ("open", "high", "low", "close", "events"):
            if np.ma.isMaskedArray(values := getattr(self, name)):
                object.__setattr__(self, name, np.ma.filled(values.astype(float), np.nan))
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
        return int(np.isfinite(self.close).sum())

    @property
    def complete_sessions(self) -> int:
        """The number of sessions in which every symbol has every bar, a lunch break aside."""
        present = np.isfinite(self.close)
        return int(present[..., present.any(axis=(0, 1))].all(axis=(0, 2)).sum())

    @property
    def intraday(self) -> bool:
        """Whether the bars are shorter than a day, or simulated."""
        return self.simulated or self.bar_seconds is None or self.bar_seconds < DAY

    @property
    def error_kind(self) -> ErrorKind:
        """Nothing here is an estimate."""
        return "none"

    def cautions(self) -> tuple[str, ...]:
        """Return the warnings of the reading."""
        return self._account().warnings

    def _account(self) -> Reading:
        return self.reading or Reading(files=0, layouts=(), bars=self.count, bar_seconds=self.bar_seconds)

    def _blocks(self) -> Iterator[Block]:
        reading, (_, sessions, slots) = self._account(), self.close.shape
        read, kept = (f" of {duration(time)}" if time else "" for time in (reading.bar_seconds, self.bar_seconds))
        read += "" if self.intraday else " (not intraday)"
        rows = [("files", str(reading.files)), *layout_rows(reading.layouts), ("symbols", some_of(self.symbols))]
        rows.append(("read", f"{reading.bars:,} bars{read}, {reading.flat:,} flat"))
        if reading.first:
            rows.append(("span", f"{reading.first} to {reading.last}"))
        if self.intraday:
            rows += [("clock", reading.clock), ("session", reading.session)]
            rows += [("sessions", f"{sessions:,} of {slots:,} bars; {self.complete_sessions:,} have every bar")]
            rows += [("half days", some_of(reading.half_days))]
        rows += [("dropped", f"{count:,} {reason}") for reason, count in reading.dropped.items()]
        yield Rows([*rows, ("kept", f"{self.count:,} bars{kept}"), *(("note", note) for note in reading.notes)])

    def _json(self) -> Mapping[str, object]:
        _, sessions, slots = self.close.shape
        return asdict(self._account()) | {
            "symbols": self.symbols,
            "intraday": self.intraday,
            "closes_alone": self.closes_alone,
            "complete_sessions": self.complete_sessions,
            "kept": self.count,
            "kept_seconds": self.bar_seconds,
            "sessions": sessions,
            "slots": slots,
        }

    def _columns(self) -> Mapping[str, object]:
        present = np.isfinite(self.close)
        names = ["close"] if self.closes_alone else ["open", "high", "low", "close"]
        names += ["events"] * (self.events is not None)
        places = grid_columns(self.symbols, self.days, self.times, present)
        return places | {name: getattr(self, name)[present] for name in names}


def simulated_bars(simulation: "Simulation") -> Bars:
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
        times=np.broadcast_to(np.asarray(simulation.grid)[:-1], last.shape[1:]),
        simulated=True,
        logarithmic=True,
    )
