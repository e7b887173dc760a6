"""The events to be fitted: their sessions laid end to end, and their marks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.events.sample import EventSample, joined, make_sample
from qhawkes.numerics.market.frames import wanders
from qhawkes.numerics.market.inference.options import check_symbol
from qhawkes.numerics.market.ticks import EventSession, Ticks
from qhawkes.theory.errors import InputError, NoAnswerError

LEAST_EVENTS = 50  # tuned: with fewer, a standard error means little
_MOST_RANGE = 1e100  # of a unit of time or of price, so that no square or product overflows


@dataclass(frozen=True, kw_only=True, eq=False)
class History:
    """Sessions in the order of time, and all their events end to end.

    Attributes
    ----------
    changes, marks : ndarray
        The changes of price, and what feeds back: their signs or sizes, with a mean square of 1. Empty for times alone.
    mark_kind : {"signs", "sizes", "none"}
    """

    sessions: tuple[EventSession, ...]
    times: Array
    changes: Array
    marks: Array
    mark_kind: str
    warnings: tuple[str, ...]

    @property
    def on_clock(self) -> bool:
        """Whether the times are seconds of the day. If not, their unit is unknown."""
        return all(session.day is not None for session in self.sessions)

    @property
    def duration(self) -> float:
        return math.fsum(session.closes - session.opens for session in self.sessions)

    def sample(self, pieces: int) -> EventSample:
        """Return the events with the day cut into so many pieces."""
        return make_sample(self.sessions, times=self.times, marks=self.marks, pieces=pieces)


def kurtosis(values: Array) -> float:
    """Return the mean fourth power over the squared mean square."""
    squares = np.square(values / np.abs(values).max())
    return float(len(squares) * (squares @ squares) / squares.sum() ** 2)


def chosen_sessions(every: Sequence[EventSession], only: str | None) -> tuple[list[EventSession], list[str]]:
    """Return the sessions of one symbol, or of all, in the order of time, and any warning."""
    symbols = sorted({session.symbol for session in every})
    check_symbol(only, symbols)
    sessions = [session for session in every if only in (None, session.symbol)]
    if all(session.day is not None for session in sessions):
        sessions.sort(key=lambda session: (session.day, session.opens, session.symbol))
    elif any(session.day is not None for session in sessions):
        raise InputError("some sessions have a date and others have none: fit the two kinds apart")
    warnings = []
    if only is None and len(symbols) > 1:
        warnings.append(
            f"{len(symbols)} symbols share one baseline and one set of kernels, so a difference in their activity "
            "passes for feedback: fit one at a time with --only"
        )
    return sessions, warnings


def changes_of(sessions: Sequence[EventSession]) -> Array | None:
    """Return the changes of price end to end, or None for times alone."""
    priced = [session.changes for session in sessions if session.changes is not None]
    if 0 < len(priced) < len(sessions):
        raise InputError("some sessions have prices and others have times alone: fit the two kinds apart")
    return joined(priced) if priced else None


def make_history(ticks: Ticks, *, marks: str, only: str | None) -> History:
    """Lay the sessions end to end, and scale the marks."""
    sessions, warnings = chosen_sessions(ticks.sessions, only)
    count = sum(len(session.times) for session in sessions)
    if count < LEAST_EVENTS:
        raise NoAnswerError(f"there are {count} events, and a fit takes at least {LEAST_EVENTS}: give more")
    if (changes := changes_of(sessions)) is None:
        changes = scaled = np.empty(0)
    else:
        if not 1 / _MOST_RANGE < max(changes.max(), -changes.min()) < _MOST_RANGE:
            raise InputError("the changes of price are all zero, or out of range: rescale them, or give times alone")
        if changes.min() > 0 and wanders(changes):
            raise InputError("the changes of price wander as prices do: give the differences of their logarithms")
        scaled = np.sign(changes) if marks == "signs" else changes.copy()
        scaled /= math.sqrt(scaled @ scaled / count)
    history = History(
        sessions=tuple(sessions),
        times=joined([session.times for session in sessions]),
        changes=changes,
        marks=scaled,
        mark_kind=marks if changes.size else "none",
        warnings=(*ticks.cautions(), *warnings),
    )
    if not 1 / _MOST_RANGE < history.duration < _MOST_RANGE:
        raise InputError(f"the events span {history.duration:g} units of time, which is out of range: rescale them")
    return history
