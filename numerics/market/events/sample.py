"""Sessions of events, laid end to end and cut into the segments over which the likelihood is summed.

A segment lies within one session and one piece of the day, so its baseline is a single number. The standard errors
compare the scores of groups of segments, so a few long sessions are also cut into stretches of equally many events.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.bars import DAY
from qhawkes.numerics.market.inference.errors import LEAST_CLUSTERS, STRETCHES
from qhawkes.numerics.market.ticks import EventSession

# All tuned.
_LEAST_STRETCH = 5  # events
_GROUPS_OF_A_PIECE = 20
_GAPS_LOOKED_AT = 100_000
_SHORT_GAP = 0.002  # the share of gaps that are shorter than the fastest time scale of a scan


@dataclass(frozen=True, kw_only=True, eq=False)
class Segments:
    """Consecutive segments, of which the first opens a session.

    Segment s lasts from `starts[s]` to `ends[s]`, and holds the events from `offsets[s]` up to `offsets[s + 1]`.
    `marks` is empty for times alone. Where `opening` is true a session opens, with no history.
    """

    times: Array
    marks: Array
    offsets: Integers
    starts: Array
    ends: Array
    opening: Mask

    def __len__(self) -> int:
        return len(self.starts)

    def part(self, first: int, stop: int) -> Segments:
        """Return the segments from `first`, which must open a session, up to `stop`. No event is copied."""
        events = slice(self.offsets[first], self.offsets[stop])
        return Segments(
            times=self.times[events],
            marks=self.marks[events],
            offsets=self.offsets[first : stop + 1] - self.offsets[first],
            starts=self.starts[first:stop],
            ends=self.ends[first:stop],
            opening=self.opening[first:stop],
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class EventSample:
    """All that the likelihood reads.

    Attributes
    ----------
    segments : Segments
        Their times are in the unit of the source.
    mean_rate : float
        The mean number of events in that unit. Parameters are held in units of the mean gap, 1 / mean_rate, so
        the fit does not depend on the unit of time.
    edges : ndarray
        Of the pieces of the day.
    daily : bool
        Whether the pieces come round again each day, within sessions that last longer.
    pieces, groups : ndarray
        For each segment, its piece of the day and its group for the standard errors.
    square_sums, mark_sums : ndarray
        For each segment, the sums of the squared marks and of the marks.
    grouping : str
        What the groups are, in words.
    """

    segments: Segments
    mean_rate: float
    edges: Array
    daily: bool
    pieces: Integers
    groups: Integers
    square_sums: Array
    mark_sums: Array
    grouping: str

    @property
    def events(self) -> int:
        return len(self.segments.times)

    @property
    def piece_count(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def counts(self) -> Integers:
        """The number of events of each segment."""
        return np.diff(self.segments.offsets)

    @cached_property
    def lengths(self) -> Array:
        """The length of each segment, in mean gaps."""
        return (self.segments.ends - self.segments.starts) * self.mean_rate

    @cached_property
    def session_bounds(self) -> Integers:
        """Session i is made of the segments from `session_bounds[i]` up to `session_bounds[i + 1]`."""
        return np.append(np.flatnonzero(self.segments.opening), len(self.segments))

    @cached_property
    def longest_session(self) -> float:
        """In mean gaps."""
        return float(np.add.reduceat(self.lengths, self.session_bounds[:-1]).max())

    @cached_property
    def short_gap(self) -> float:
        """A gap that only a few in a thousand fall short of, in mean gaps."""
        gaps = np.diff(self.segments.times[:_GAPS_LOOKED_AT])
        gaps = gaps[gaps > 0]  # the clock turns back between two days
        return min(float(np.quantile(gaps, _SHORT_GAP)) * self.mean_rate, 1.0) if gaps.size else 1.0

    def in_own_unit(self, log_likelihood: float) -> float:
        """Convert from the unit of the mean gap to that of the times. Each event's density gains `mean_rate`."""
        return log_likelihood + self.events * math.log(self.mean_rate)

    def by_piece(self, values: Array | Integers) -> Array:
        """Add up a value of each segment over each piece of the day."""
        return np.asarray(np.bincount(self.pieces, weights=values, minlength=self.piece_count), dtype=float)

    def part(self, first: int, stop: int) -> EventSample:
        """Return some of the segments, with the same mean rate and pieces, so that parameters keep their meaning."""
        rows = slice(first, stop)
        return replace(
            self,
            segments=self.segments.part(first, stop),
            pieces=self.pieces[rows],
            groups=self.groups[rows],
            square_sums=self.square_sums[rows],
            mark_sums=self.mark_sums[rows],
        )

    def sessions(self) -> list[Segments]:
        """Return the segments of each session."""
        bounds = self.session_bounds
        return [self.segments.part(first, stop) for first, stop in zip(bounds[:-1], bounds[1:], strict=True)]


def joined(arrays: Sequence[Array]) -> Array:
    """Lay arrays end to end. A single one is not copied."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def day_edges(sessions: Sequence[EventSession], pieces: int) -> tuple[Array, bool]:
    """Cut the hours that the sessions span into equal pieces, and say whether these come round again each day.

    They do if dated sessions span more than a day. A piece that no session reaches joins the next.
    """
    opens, closes = np.array([(session.opens, session.closes) for session in sessions], dtype=float).T
    daily = pieces > 1 and sessions[0].day is not None and bool(closes.max() - opens.min() > DAY)
    edges = np.linspace(0, DAY, pieces + 1) if daily else np.linspace(opens.min(), closes.max(), pieces + 1)
    if daily:
        midnights = np.concatenate([opens // DAY, opens // DAY + 1]) * DAY
        opens, closes = np.tile(opens, 2) - midnights, np.tile(closes, 2) - midnights
    reached = ((opens[:, None] < edges[1:]) & (closes[:, None] > edges[:-1])).any(axis=0)
    return np.concatenate([edges[:1], edges[1:][reached][:-1], edges[-1:]]), daily


def _days(session: EventSession) -> Integers:
    """Return the days that a session touches, counted from its own."""
    return np.arange(math.floor(session.opens / DAY), math.ceil(session.closes / DAY))


def _cuts(session: EventSession, edges: Array, daily: bool, stretch: int | None) -> Array:
    """Return the edges of a session's segments. A stretch ends with an event, so that its score has mean zero."""
    inner = (DAY * _days(session)[:, None] + edges).ravel() if daily else edges
    inner = inner if stretch is None else np.append(inner, session.times[stretch - 1 :: stretch])
    inner = np.unique(inner[(inner > session.opens) & (inner < session.closes)])
    return np.concatenate([[session.opens], inner, [session.closes]])


def make_sample(
    sessions: Sequence[EventSession], *, times: Array, marks: Array, pieces: int | tuple[Array, bool]
) -> EventSample:
    """Cut sessions into segments. `times` and `marks` hold all their events, end to end.

    `pieces` is their number, or what `day_edges` gave for other sessions.
    """
    edges, daily = pieces if isinstance(pieces, tuple) else day_edges(sessions, pieces)
    # Symbols that trade on one day move together, so they share a group.
    if daily:
        dates = np.array([session.day for session in sessions], "datetime64[D]").astype(np.int64)
        rounds = np.concatenate([date + _days(session) for date, session in zip(dates, sessions, strict=True)])
    else:
        rounds = dates = np.unique([each.day or f"#{i}" for i, each in enumerate(sessions)], return_inverse=True)[1]
    days = np.unique(rounds)
    by_day = len(days) >= LEAST_CLUSTERS
    stretch = None if by_day else max(_LEAST_STRETCH, math.ceil(len(times) / STRETCHES))
    # A quiet piece of the day needs groups of its own too, or its floor would seem to have no error.
    parts = 1 if by_day else math.ceil(_GROUPS_OF_A_PIECE / len(rounds))
    finer = np.linspace(edges[:-1], edges[1:], parts, endpoint=False).ravel()
    cuts = [_cuts(session, finer, daily, stretch) for session in sessions]
    sizes = np.array([len(cut) - 1 for cut in cuts])

    offsets, passed = [np.zeros(1, dtype=np.int64)], 0
    for session, cut in zip(sessions, cuts, strict=True):
        offsets.append(passed + np.searchsorted(session.times, cut[1:], side="right"))
        passed += len(session.times)
    opening = np.zeros(sizes.sum(), dtype=bool)
    opening[np.cumsum(sizes) - sizes] = True
    segments = Segments(
        times=times,
        marks=marks,
        offsets=np.concatenate(offsets),
        starts=np.concatenate([cut[:-1] for cut in cuts]),
        ends=np.concatenate([cut[1:] for cut in cuts]),
        opening=opening,
    )
    if marks.size:
        square_sums, mark_sums = np.array([(own @ own, own.sum()) for own in np.split(marks, segments.offsets[1:-1])]).T
    else:
        square_sums, mark_sums = np.diff(segments.offsets).astype(float), np.zeros(len(segments))
    later, places = np.zeros(len(segments)), segments.starts
    if daily:  # by the middle, since taking the days off an edge may round it down
        later, places = np.divmod((segments.starts + segments.ends) / 2, DAY)
    return EventSample(
        segments=segments,
        mean_rate=len(times) / math.fsum(session.closes - session.opens for session in sessions),
        edges=edges,
        daily=daily,
        pieces=np.searchsorted(edges, places, side="right") - 1,
        groups=np.searchsorted(days, np.repeat(dates, sizes) + later) if by_day else np.arange(len(segments)),
        square_sums=square_sums,
        mark_sums=mark_sums,
        grouping=f"{len(days):,} {'days' if daily else 'sessions'}"
        if by_day
        else f"{len(segments):,} stretches of time",
    )
