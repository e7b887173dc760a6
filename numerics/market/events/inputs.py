"""What `calibrate` takes, as `Ticks`: files, tables, a `Simulation`, `Events` or arrays."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.extras import require
from qhawkes.numerics.common.files import PathLike
from qhawkes.numerics.common.values import Number, exact
from qhawkes.numerics.market.reading.ticks.api import read_ticks
from qhawkes.numerics.market.reading.ticks.changes import merged
from qhawkes.numerics.market.reading.ticks.events import Events
from qhawkes.numerics.market.ticks import EventSession, Ticks
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.theory.errors import InputError

Source = Ticks | Events | Simulation | PathLike | Sequence[PathLike] | ArrayLike | Sequence[ArrayLike]
Moment = Number | date | np.datetime64

_BURSTINESS = 100  # tuned: clustering makes short gaps up to so many times as common as at a steady rate


def by_session(values: Any) -> list[Any]:
    """Return an array for each session, given one array or a list of them."""
    is_several = isinstance(values, list | tuple) and len(values) > 0 and np.ndim(values[0]) > 0
    return list(values) if is_several else [values]


def apart(times: ArrayLike) -> ArrayLike:
    """Move equal times one float apart, if they are so few that rounding explains them, as in a long simulation."""
    if type(times) is not np.ndarray or times.dtype != float or times.ndim != 1:
        return times
    ties = np.flatnonzero(times[1:] == times[:-1]) + 1
    if not ties.size or not times[0] < times[-1]:
        return times
    expected = len(times) ** 2 * np.spacing(max(-times[0], times[-1])) / (times[-1] - times[0])  # at a steady rate
    if not len(ties) <= _BURSTINESS * expected:
        return times
    times = times.copy()
    for place in ties:
        times[place] = np.nextafter(times[place - 1], math.inf)
    return times


def _session(times: ArrayLike, changes: ArrayLike | None, start: float | None, end: float | None) -> EventSession:
    """Observation starts at 0 if the first event comes no later than a long gap after it, and else with that event."""
    if np.asarray(times).dtype.kind in "mMc":
        raise InputError("times must be real numbers: give seconds, or one array of time stamps")
    times, largest = apart(times), float(np.finfo(float).max)
    checked = EventSession(symbol="", day=None, times=times, changes=changes, opens=-largest, closes=largest)  # type: ignore[arg-type]
    times = checked.times
    if len(times) < 2 and (start is None or end is None):
        raise InputError("a session of under two events does not show when it was observed: give start and end")
    if start is None:
        start = 0.0 if 0 <= times[0] <= 2 * np.diff(times).max() else float(times[0])
    closes = float(times[-1]) if end is None else end
    return EventSession(symbol="", day=None, times=times, changes=checked.changes, opens=start, closes=closes)


def _from_arrays(times: object, changes: object, start: Any, end: Any) -> Ticks:
    window = [None if value is None else float(exact(value, name)) for value, name in ((start, "start"), (end, "end"))]
    all_times, all_changes = by_session(times), by_session(changes)
    if changes is None:
        all_changes *= len(all_times)
    if len(all_changes) != len(all_times):
        raise InputError("times and changes differ in their number of sessions: give one array of each a session")
    return Ticks(sessions=[_session(*pair, *window) for pair in zip(all_times, all_changes, strict=True)])


def _from_simulation(run: Simulation) -> Ticks:
    paths = (run.path_events(path) for path in range(run.paths))
    step = run.scale**-0.5  # of the price
    sessions = [
        EventSession(
            symbol="", day=None, times=np.asarray(apart(times)), changes=marks * step, opens=0.0, closes=run.horizon
        )
        for times, marks in paths
    ]
    return Ticks(sessions=sessions)


def _on_scale(moment: Moment, name: str, session: EventSession, ticks: Ticks) -> float:
    """Return a --start or an --end on the scale of a session's times."""
    if session.day is None:
        return float(exact(moment, name))  # type: ignore[arg-type]
    try:
        stamp = datetime.fromisoformat(str(moment))
    except ValueError as error:
        raise InputError(f"these events have dates, so give --{name} as one, such as {session.day}T09:30") from error
    if stamp.tzinfo is not None:
        if ticks.clocks != ("UTC",):
            raise InputError(f"give --{name} with no zone, on the clock of the events: {'; '.join(ticks.clocks)}")
        stamp = stamp.astimezone(UTC).replace(tzinfo=None)
    return (stamp - datetime.fromisoformat(session.day)).total_seconds()


def _observed(ticks: Ticks, start: Moment | None, end: Moment | None) -> Ticks:
    """Let each session open at `start` and close at `end`."""
    for one, other in pairwise(ticks.sessions):
        if one.symbol == other.symbol and (one.day is not None or one.closes <= other.opens):
            raise InputError(
                "--start and --end are those of an unbroken history, and this one is cut into sessions: "
                "leave them out, or give --session none and no --pause"
            )
    sessions = []
    for session in ticks.sessions:
        opens = session.opens if start is None else _on_scale(start, "start", session, ticks)
        closes = session.closes if end is None else _on_scale(end, "end", session, ticks)
        if session.times.size and not opens <= session.times[0] <= session.times[-1] <= closes:
            raise InputError("some events lie outside --start and --end: widen these, or take those events out")
        sessions.append(replace(session, opens=opens, closes=closes))
    return replace(ticks, sessions=sessions)


def _from_events(events: Events, start: Moment | None, end: Moment | None) -> Ticks:
    times, changes = zip(*map(merged, events.times, events.jumps), strict=True)
    return _from_arrays(times, changes, events.start if start is None else start, events.end if end is None else end)


def _kind(values: object) -> str | None:
    return getattr(getattr(values, "dtype", None), "kind", None)


def has_stamps(values: object) -> bool:
    first = values[0] if isinstance(values, list | tuple) and values else None
    return _kind(values) == "M" or isinstance(first, date | np.datetime64)


def _stamped_table(stamps: object, changes: object) -> object:
    require("market")
    import pandas as pd

    frame = pd.DataFrame({"time": pd.DatetimeIndex(stamps)})
    if changes is not None and np.shape(changes) != (len(frame),):  # type: ignore[call-overload]
        raise InputError("times and changes differ in length: give one change of price for each event")
    return frame if changes is None else frame.assign(jump=np.asarray(changes))


def as_ticks(source: Source, changes: object, *, start: Moment | None, end: Moment | None) -> Ticks:
    """Read files and tables, and put any other events into sessions."""
    if has_stamps(source):
        source, changes = _stamped_table(source, changes), None  # type: ignore[assignment]
    first = source[0] if isinstance(source, list | tuple) and source else source
    is_table = hasattr(source, "columns") or _kind(getattr(source, "index", None)) in ("M", "m", "f")
    if not (is_table or isinstance(first, str | os.PathLike) or isinstance(source, Ticks | Events | Simulation)):
        return _from_arrays(source, changes, start, end)
    if changes is not None:
        raise InputError("changes go with an array of times: leave them out")
    if isinstance(source, Events):
        return _from_events(source, start, end)
    if isinstance(source, Simulation):
        if start is not None or end is not None:
            raise InputError("a simulation knows its own start and end: leave them out")
        return _from_simulation(source)
    ticks = source if isinstance(source, Ticks) else read_ticks(source)  # type: ignore[arg-type]
    return ticks if start is None and end is None else _observed(ticks, start, end)
