"""Writing ticks as a CSV file of events or of bars, with its format and sessions in FILE.csv.json beside it."""

import csv
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from pathlib import Path

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.files import PathLike, check_writable, replacing, spreadsheet_text
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.market.bars import DAY, SIMULATION_START
from qhawkes.numerics.market.ticks import EventSession, Ticks
from qhawkes.theory.errors import InputError, NoAnswerError

EVENTS_FORMAT, BARS_FORMAT, VERSION = "qhawkes events", "qhawkes bars", 1

# Changes that come with no price are in an unknown unit. Their bars start here, with a typical change of this size.
_FIRST_PRICE, _TYPICAL_CHANGE = 100.0, 1e-4
# A bar at the edge of a session is written only if this much of it was observed.
_NEARLY_WHOLE = 0.9
_MOST_BARS = 50_000_000


def check_tick_file(path: PathLike, *, bar_seconds: object = None, inputs: Sequence[PathLike] = ()) -> int | None:
    """Refuse what `save_ticks` would refuse, before any reading. Return the length of the bars as a number."""
    if Path(path).suffix.lower() != ".csv":
        raise InputError(f"cannot write {path}: end its name with .csv")
    check_writable(path, inputs=inputs)
    check_writable(f"{Path(path)}.json")
    return None if bar_seconds is None else as_integer(bar_seconds, "--bar-seconds", least=1, most=DAY - 1)


def _event_rows(ticks: Ticks) -> Iterator[Sequence[object]]:
    has_changes = all(session.changes is not None for session in ticks.sessions)
    yield ["session", "time", *["jump"] * has_changes, "symbol", "opened"]
    for index, session in enumerate(ticks.sessions):
        numbers = [session.times.tolist()]
        if has_changes and session.changes is not None:
            numbers.append(session.changes.tolist())
        yield from zip(repeat(index), *numbers, repeat(spreadsheet_text(session.symbol)), repeat(session.day))


def _bars(session: EventSession, edges: Array, unit: float) -> list[Array]:
    """Return the open, high, low, close and number of events of each bar. It opens at the price that then stood."""
    assert session.changes is not None
    prices = (session.price or _FIRST_PRICE) * np.exp(unit * np.concatenate([[0], np.cumsum(session.changes)]))
    before = np.searchsorted(session.times, edges)
    first, last = prices[before[:-1]], prices[before[1:]]
    high, low = (pick(pick.reduceat(prices[: before[-1] + 1], before[:-1]), last) for pick in (np.maximum, np.minimum))
    return [first, high, low, last, np.diff(before)]


def _edges(session: EventSession, seconds: int, phase: float) -> Array:
    slack = 1 - _NEARLY_WHOLE
    first = math.ceil((session.opens - phase) / seconds - slack)
    return phase + seconds * np.arange(first, math.floor((session.closes - phase) / seconds + slack) + 1.0)


def _bar_rows(ticks: Ticks, seconds: int, unit: float) -> Iterator[Sequence[object]]:
    """Sessions with days share one grid. Those without are written as the paths of a simulation are."""
    dated = all(session.day for session in ticks.sessions)
    openings = Counter(session.opens % seconds for session in ticks.sessions if session.opens % 60 == 0)
    phase = openings.most_common(1)[0][0] if openings else 0.0
    yield ["time", "symbol", "open", "high", "low", "close", "events"]
    written = 0
    for index, session in enumerate(ticks.sessions):
        edges = _edges(session, seconds, phase if dated else session.opens)
        if len(edges) < 2:
            continue
        if dated:
            symbol, starts = session.symbol, np.datetime64(session.day, "s") + edges[:-1].astype(np.int64)
        else:
            symbol, starts = f"path{index}", SIMULATION_START + seconds * np.arange(len(edges) - 1)
        *prices, counts = _bars(session, edges, unit)
        # Twelve digits give back a price on its tick, which summing logarithms misses by a rounding.
        cells = [[f"{price:.12g}" for price in column] for column in prices]
        yield from zip(starts.astype(str), repeat(spreadsheet_text(symbol)), *cells, counts.tolist())
        written += len(starts)
    if not written:
        raise NoAnswerError(f"no session lasts a whole bar of {seconds:,}: give a smaller --bar-seconds")


def _unit_of_changes(ticks: Ticks) -> float:
    changes = [session.changes for session in ticks.sessions if session.changes is not None]
    if len(changes) < len(ticks.sessions):
        raise InputError("bars need prices, and these ticks are times alone: leave out --bar-seconds")
    if all(session.price is not None for session in ticks.sessions):
        return 1.0
    size = math.sqrt(sum(float(part @ part) for part in changes) / max(ticks.events, 1))
    widest = max(float(np.abs(np.cumsum(part)).max(initial=0)) for part in changes)
    # Changes with a drift must not take the price beyond a factor of e.
    return min(_TYPICAL_CHANGE / size, 1 / widest) if size else 1.0


def _write(path: PathLike, header: Mapping[str, object], rows: Iterable[Sequence[object]]) -> None:
    with replacing(f"{Path(path)}.json") as beside, replacing(path) as scratch:
        beside.write_text(json.dumps(header, indent=2) + "\n", encoding="utf-8")
        with scratch.open("w", encoding="utf-8", newline="") as text:
            csv.writer(text, lineterminator="\n").writerows(rows)


def save_ticks(ticks: Ticks, path: PathLike, *, bar_seconds: int | None = None) -> None:
    """Write the events that `read_ticks` reads back, or bars that `read_bars` reads, whole or not at all.

    Parameters
    ----------
    ticks : Ticks
    path : path
        A .csv file. FILE.csv.json beside it holds the format's version, the sessions and the account of the reading.
    bar_seconds : int, optional
        Write bars of this length, each with its number of events.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> session = EventSession(symbol="A", day="2024-03-15", times=[30.5], changes=[1e-4], opens=0, closes=60)
    >>> with TemporaryDirectory() as folder:
    ...     save_ticks(Ticks(sessions=[session]), Path(folder, "events.csv"))
    ...     Path(folder, "events.csv").read_text().split()
    ['session,time,jump,symbol,opened', '0,30.5,0.0001,A,2024-03-15']
    """
    if not isinstance(ticks, Ticks):
        raise InputError("give the result of read_ticks first, then the name of the file")
    seconds = check_tick_file(path, bar_seconds=bar_seconds)
    if seconds is None:
        _write(path, {"format": EVENTS_FORMAT, "version": VERSION, **ticks.as_dict()}, _event_rows(ticks))
        return
    if sum(session.closes - session.opens for session in ticks.sessions) > _MOST_BARS * seconds:
        raise InputError(f"that makes over {_MOST_BARS:,} bars: give a larger --bar-seconds")
    unit = _unit_of_changes(ticks)
    header = {"format": BARS_FORMAT, "version": VERSION, "bar_seconds": seconds, "psi": unit, **ticks.as_dict()}
    _write(path, header, _bar_rows(ticks, seconds, unit))
