"""Changes of price as events, session by session, and the account of how they were read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.results import ErrorKind, TabularResult
from qhawkes.theory.errors import InputError


def _numbers(values: object, name: str) -> Array:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values: leave those events out, or end the session before them")
    try:
        array = np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be one row of finite numbers, one for each event")
    return array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EventSession:
    """The events of one symbol in one unbroken stretch of observation.

    Attributes
    ----------
    symbol : str
    day : str or None
        The day on which the session opens, as 2024-03-15. None where the source has no calendar, as a simulation.
    times : ndarray
        Strictly increasing, in seconds after the midnight that begins `day`: past 86,400 if the session runs overnight.
        Where there is no day, they are in the source's own unit.
    changes : ndarray or None
        The change of the log price at each event. None for times alone.
    opens, closes : float
        The stretch that was observed, on the scale of `times`.
    price : float or None
        The price before the first event, where the source has prices.

    Examples
    --------
    >>> EventSession(symbol="A", day=None, times=[0.5, 2.0], changes=[1e-4, -1e-4], opens=0, closes=3)
    <EventSession of A: 2 events from 0 to 3>
    """

    symbol: str
    day: str | None
    times: Array
    changes: Array | None
    opens: float
    closes: float
    price: float | None = None

    def __post_init__(self) -> None:
        times = _numbers(self.times, "times")
        object.__setattr__(self, "times", times)
        if self.changes is not None:
            object.__setattr__(self, "changes", _numbers(self.changes, "changes"))
            if len(self.changes) != len(times):
                raise InputError("times and changes differ in length: give one change of price for each event")
        if np.any(times[1:] <= times[:-1]):
            raise InputError("times must increase strictly: sort them, and merge the events that share a time")
        if not -np.inf < self.opens < self.closes < np.inf:
            raise InputError(f"a session must open before it closes, not at {self.opens:g} and {self.closes:g}")
        if times.size and not (self.opens <= times[0] and times[-1] <= self.closes):
            raise InputError(f"the times must lie within the session, from {self.opens:g} to {self.closes:g}")

    def __repr__(self) -> str:
        name = f"{self.symbol} on {self.day}" if self.day else self.symbol
        return f"<EventSession of {name}: {len(self.times):,} events from {self.opens:g} to {self.closes:g}>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ticks(TabularResult):
    """Trades or quotes turned into events, as `read_ticks` returns them.

    Attributes
    ----------
    sessions : sequence of EventSession
    resolution : float or None
        The step of the time stamps, in the unit of the times. None if they show none.
    warnings : tuple of str
    """

    sessions: Sequence[EventSession]
    resolution: float | None = None
    warnings: tuple[str, ...] = field(default=())

    @property
    def events(self) -> int:
        """The number of events kept."""
        return sum(len(session.times) for session in self.sessions)

    @property
    def error_kind(self) -> ErrorKind:
        """Nothing here is an estimate."""
        return "none"

    def cautions(self) -> tuple[str, ...]:
        """Return the warnings of the reading."""
        return self.warnings

    def _blocks(self) -> Iterator[Block]:
        yield Rows([("sessions", f"{len(self.sessions):,}"), ("events", f"{self.events:,}")])

    def _json(self) -> Mapping[str, object]:
        return {"sessions": len(self.sessions), "events": self.events}

    def _columns(self) -> Mapping[str, object]:
        return {"time": np.concatenate([session.times for session in self.sessions])}
