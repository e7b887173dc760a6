"""Events with their kinds and marks, from whatever `calibrate` takes, as the rows of a recursion."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.extras import require
from qhawkes.numerics.common.resolution import time_step
from qhawkes.numerics.common.tables import read_columns
from qhawkes.numerics.market.events.history import changes_of, chosen_sessions
from qhawkes.numerics.market.events.inputs import Moment, apart, as_ticks, by_session, has_stamps
from qhawkes.numerics.market.frames import is_frame
from qhawkes.numerics.market.inputs import paths_in
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.inputs import as_sources
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.ticks.api import read_ticks
from qhawkes.numerics.market.reading.ticks.saved import saved_stretches
from qhawkes.numerics.market.reading.ticks.stretches import Stretch
from qhawkes.numerics.market.ticks import EventSession, Ticks, show_step
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.simulation.storage import load_simulation
from qhawkes.theory.errors import InputError

_SEED_OF_SPREADING = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class EventData:
    """Sessions whose `changes` are places in `labels` and `values`, so that these survive any sorting and joining.

    `labels` are the kinds as the source names them. `values` are marks if `are_marks`, and else changes of price.
    `index` is that of the source's rows, if the places are those of a table in memory.
    """

    sessions: Sequence[EventSession]
    labels: NDArray | None = None
    values: Array | None = None
    are_marks: bool = False
    index: Any = None
    scale: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def are_steps(self) -> bool:
        return self.values is not None and not self.are_marks

    @property
    def places(self) -> Integers:
        return np.concatenate([session.changes for session in self.sessions]).astype(np.int64)  # type: ignore[misc]


def _numbered(sessions: Sequence[EventSession]) -> list[EventSession]:
    ends = np.cumsum([len(session.times) for session in sessions])
    return [
        replace(s, changes=np.arange(end - len(s.times), end, dtype=float))
        for s, end in zip(sessions, ends, strict=True)
    ]


def _untied(parts: Sequence[Stretch]) -> tuple[list[EventSession], list[str]]:
    """Events of two kinds cannot be merged. If any share a stamp, each is put at a random time within its step."""
    times, warnings, step = [np.asarray(apart(part.times)) for part in parts], [], 0.0
    if ties := sum(int(np.count_nonzero(np.diff(some) <= 0)) for some in times):
        step = max(filter(None, (time_step(part.times) for part in parts)), default=0.0)
        if not step:
            raise InputError(f"{ties:,} events share their time with another, and the times show no step: part them")
        generator = np.random.default_rng(_SEED_OF_SPREADING)
        times = [np.asarray(apart(np.sort(some + step * generator.random(len(some))))) for some in times]
        warnings.append(
            f"events that share their stamp with another: {ties:,}. So each is put at a random time within its step of "
            f"{show_step(step, parts[0].clocked)}: no feedback that is faster can be measured"
        )
    sessions = [
        EventSession(
            symbol=part.symbol,
            day=part.day,
            times=some,
            changes=part.values,
            opens=part.opens,
            closes=max([part.closes, *some[-1:]]),
        )
        for part, some in zip(parts, times, strict=True)
        if part.closes > part.opens
    ]
    if not sessions:
        raise InputError("each session has only one time: give events with their times of day, or check --columns")
    return sessions, warnings


def _of_simulation(run: Simulation) -> EventData:
    sessions = _numbered(as_ticks(run, None, start=None, end=None).sessions)
    labels = np.array(run.kind_names, object)[run.kinds] if len(run.kind_names) > 1 else None
    return EventData(sessions=sessions, labels=labels, values=run.marks, are_marks=True, scale=run.scale)


def _of_saved_simulation(path: Path) -> EventData | None:
    if path.suffix.lower() == ".npz":
        return _of_simulation(load_simulation(path))
    found = saved_stretches(path, Account()) if path.is_file() else None
    if not found or not found[0].simulated:
        return None
    kinds = read_columns(path, columns={"time": (), "kind": ()}, optional=["kind"]).cells.get("kind")
    return EventData(
        sessions=_numbered(_untied(found)[0]),
        labels=None if kinds is None else np.array(kinds, object),
        values=np.concatenate([stretch.values for stretch in found]),
        are_marks=True,
    )


def _of_table(source: Any, wanted: Mapping[str, str], reading: Mapping[str, Any]) -> EventData:
    require("market")
    from qhawkes.numerics.market.reading.ticks.labelled import read_labelled

    options, account = TickOptions(**reading), Account()
    if options.price or options.ties == "merge":
        raise InputError("with --kind or --mark every row is an event: leave out --price and --ties merge")
    found = read_labelled(as_sources(source, "events"), options, wanted, account)
    sessions, warnings = _untied(found.stretches)
    return EventData(
        sessions=sessions,
        labels=found.kinds,
        values=found.marks,
        are_marks=found.are_marks,
        index=source.index if hasattr(source, "iloc") else None,
        warnings=(*dict.fromkeys(account.warnings), *warnings),
    )


def _end_to_end(values: object, name: str, count: int, kind: type) -> NDArray | None:
    if values is None:
        return None
    try:
        array = np.concatenate([np.asarray(part, kind) for part in by_session(values)])
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (count,):
        raise InputError(f"{name} must have one entry for each of the {count:,} times, or name a column of a table")
    return array


def _of_ticks(ticks: Ticks) -> EventData:
    return EventData(
        sessions=_numbered(ticks.sessions),
        values=changes_of(ticks.sessions),
        are_marks=any(re.search(r"change = (marks?|xi)\b", layout, re.IGNORECASE) for layout in ticks.layouts),
        warnings=ticks.cautions(),
    )


def _are_tied(times: object) -> bool:
    return isinstance(times, np.ndarray) and times.ndim == 1 and bool(np.any(times[1:] == times[:-1]))


def _stamps_of(source: object, count: int) -> Any:
    """Return stamps with a zone as the index, if they are the events one for one. Sessions keep only the clock."""
    is_zoned = getattr(source, "tz", None) is not None
    return source if is_zoned and len(source) == count and source.is_monotonic_increasing else None  # type: ignore[arg-type, attr-defined]


def read_event_data(
    source: Any,
    *,
    changes: ArrayLike | None = None,
    kind: str | ArrayLike | None = None,
    mark: str | ArrayLike | None = None,
    only: str | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    reading: Mapping[str, Any] | None = None,
) -> EventData:
    """Read events. The arguments are those of `fit_events`."""
    paths = paths_in(source)
    is_table = bool(paths) or (is_frame(source) and hasattr(source, "columns"))
    wanted = {role: name for role, name in (("kind", kind), ("mark", mark)) if name is not None}
    if changes is not None and (mark is not None or is_table):
        raise InputError("changes go with an array of times, in the place of marks: leave them out")
    if reading and not is_table:
        raise InputError("the options of reading go with files and tables: leave them out")

    data = _of_simulation(source) if isinstance(source, Simulation) else None
    if len(paths) == 1 and not reading and all(str(name) == role for role, name in wanted.items()):
        data = _of_saved_simulation(Path(os.path.expanduser(paths[0])))
    if data is not None:
        if start is not None or end is not None:
            raise InputError("a simulation knows its own start and end: leave them out")
        return data
    if wanted and is_table:
        if not all(isinstance(name, str | int) for name in wanted.values()):
            raise InputError("for a file or a table, kind and mark are the names of its columns")
        data = _of_table(source, {role: str(name) for role, name in wanted.items()}, reading or {})
    elif wanted and (has_stamps(source) or _are_tied(source)):
        import pandas as pd

        given = {"kind": (kind, object), "mark": (mark, float), "jump": (changes, float)}
        cells = {
            name: _end_to_end(part, name, len(source), of) for name, (part, of) in given.items() if part is not None
        }
        times = pd.DatetimeIndex(source) if has_stamps(source) else source
        data = _of_table(pd.DataFrame({"time": times, **cells}), {role: role for role in wanted}, {})
        data = replace(data, index=pd.Index(times, name="time"))
    else:
        data = _of_ticks(as_ticks(read_ticks(source, **reading) if reading else source, changes, start=start, end=end))
        count, start, end = sum(len(session.times) for session in data.sessions), None, None
        data = replace(data, labels=_end_to_end(kind, "kind", count, object), index=_stamps_of(source, count))
        if mark is not None:
            data = replace(data, values=_end_to_end(mark, "mark", count, float), are_marks=True)
    sessions = as_ticks(Ticks(sessions=data.sessions), None, start=start, end=end).sessions
    return replace(data, sessions=chosen_sessions(sessions, only)[0])


def joined_symbols(data: EventData) -> EventData:
    """Make one session of those of several symbols that overlap in time. With no dates, their n-th ones may do so."""
    first_day = min((date.fromisoformat(session.day) for session in data.sessions if session.day), default=date.min)
    seen: dict[str, int] = {}
    placed = []
    for session in data.sessions:
        seen[session.symbol] = seen.get(session.symbol, -1) + 1
        midnight = (date.fromisoformat(session.day) - first_day).total_seconds() if session.day else 0.0
        placed.append((0 if session.day else seen[session.symbol], midnight + session.opens, midnight, session))
    groups: list[list[tuple[float, EventSession]]] = []
    last_round, closes = -1, 0.0
    for round_, opens, midnight, session in sorted(placed, key=lambda entry: entry[:2]):
        if round_ != last_round or opens >= closes:
            groups.append([])
            closes = -np.inf
        groups[-1].append((midnight, session))
        last_round, closes = round_, max(closes, midnight + session.closes)
    parts = []
    for group in groups:
        origin, first = group[0]
        times = np.concatenate([session.times + (midnight - origin) for midnight, session in group])
        order = np.argsort(times, kind="stable")
        parts.append(
            Stretch(
                symbol=" + ".join(sorted({session.symbol for _, session in group})),
                day=first.day,
                kind="",
                clocked=first.day is not None,
                times=times[order],
                values=np.concatenate([session.changes for _, session in group])[order],  # type: ignore[misc]
                opens=first.opens,
                closes=max(session.closes + (midnight - origin) for midnight, session in group),
            )
        )
    sessions, warnings = _untied(parts)
    if alone := sum(len({session.symbol for _, session in group}) < len(seen) for group in groups):
        warnings.append(f"{alone:,} of {len(groups):,} sessions lack one of the symbols, which counts as silent there")
    return replace(data, sessions=sessions, warnings=(*data.warnings, *warnings))
