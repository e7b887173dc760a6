"""Reading events from a saved simulation or from a user's CSV file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.files import PathLike
from qhawkes.numerics.common.tables import Table, read_table
from qhawkes.theory.errors import InputError

_COLUMNS = {
    "time": ("t", "times", "timestamp", "datetime"),
    "jump": ("jumps", "mark", "xi", "return", "price change"),
    "price": ("mid", "mid price"),
    "path": ("session", "day", "date"),
    "symbol": ("ticker",),
    "intensity": (),
}
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")


@dataclass(frozen=True, kw_only=True, eq=False)
class Events:
    """One array of `times` and one of `jumps` for each path, and the `start`, `end` and `psi` if the file has them."""

    times: list[Array]
    jumps: list[Array]
    start: float | None = None
    end: float | None = None
    psi: float | None = None


def _from_simulation(path: PathLike) -> Events:
    from qhawkes.numerics.simulation.storage import load_simulation

    run = load_simulation(path)
    if run.record != "events":
        raise InputError(f"{path} holds no events, only {run.record}: simulate with --record events")
    times, jumps = zip(*map(run.path_events, range(run.paths)), strict=True)
    return Events(times=list(times), jumps=list(jumps), start=0.0, end=run.horizon, psi=1.0)


def _column(path: PathLike, table: Table, name: str, parse: Callable[[str], float], example: str) -> Array:
    values = np.empty(len(table.lines))
    for row, cell in enumerate(table.cells[name]):
        try:
            values[row] = parse(cell)
        except (ValueError, TypeError):
            values[row] = math.nan
        if not math.isfinite(values[row]):
            raise InputError(f"{path}, line {table.lines[row]}: the {name} is {cell[:40]!r}; write it like {example}")
    return values


def _times(path: PathLike, table: Table) -> Array:
    """Return times as they are if they are numbers, and else in seconds from the first row."""
    first = table.cells["time"][0]
    if not _ISO_TIME.match(first):
        return _column(path, table, "time", float, "12.5, or every time like 2024-01-31T09:30:00.250")

    def seconds(cell: str) -> float:
        return (datetime.fromisoformat(cell) - datetime.fromisoformat(first)).total_seconds()

    return _column(path, table, "time", seconds, "2024-01-31T09:30:00.250, all with a time zone or all without")


def _in_order(path: PathLike, table: Table, times: Array, rows: list[int]) -> list[int]:
    """Return the rows of one path, oldest first."""
    steps = np.diff(times[rows])
    if (steps >= 0).all():
        return rows
    if (steps <= 0).all():
        return rows[::-1]
    newest_first = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    line = table.lines[rows[np.argmax(steps > 0 if newest_first else steps < 0) + 1]]
    raise InputError(
        f"{path}, line {line}: the time is out of order; sort the rows, or add a column 'path' for sessions"
    )


def read_events(path: PathLike) -> Events:
    """Read events for `estimate_correlations`.

    Parameters
    ----------
    path : path
        A .npz file of `qhawkes simulate --out`, or a CSV file with the columns `time` and either `jump` (or `mark`) or
        `price`. Each change of price is one event. Times are numbers, or ISO dates and times, which are read as
        seconds. Each value of the optional columns `path` (or `session`, `day`, `date`) and `symbol` is its own path.

    Returns
    -------
    Events
        With `times`, `jumps`, `start`, `end` and `psi`, named as the arguments of `estimate_correlations`.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "ticks.csv").write_text("time,price\\n0,10\\n0.5,11\\n1,11\\n2,10.5\\n")
    ...     events = read_events(Path(folder, "ticks.csv"))
    >>> events.times[0].tolist(), events.jumps[0].tolist()
    ([0.5, 2.0], [1.0, -0.5])
    """
    if Path(path).suffix.lower() == ".npz":
        return _from_simulation(path)
    table = read_table(path, columns=_COLUMNS, optional=set(_COLUMNS) - {"time"})
    name = "jump" if "jump" in table.cells else "price"
    if name not in table.cells:
        raise InputError(
            f"{path} has no column jump or price: give the signed price change of each event, or the price"
        )
    if name == "price" and "intensity" in table.cells:
        raise InputError(f"{path} holds a simulation's grid, not its events: simulate with --record events")
    times, values = _times(path, table), _column(path, table, name, float, "-0.5, with no unit")
    labels = [table.cells[column] for column in ("path", "symbol") if column in table.cells]
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, line in enumerate(table.lines):
        label = tuple(column[row].casefold() for column in labels)
        if not all(label):
            raise InputError(f"{path}, line {line}: the path or symbol is empty; fill it in on every row")
        groups.setdefault(label, []).append(row)
    paths = [_in_order(path, table, times, rows) for rows in groups.values()]
    if name == "jump":
        return Events(times=[times[rows] for rows in paths], jumps=[values[rows] for rows in paths])
    changes = [np.diff(values[rows]) for rows in paths]
    return Events(
        times=[times[rows[1:]][change != 0] for rows, change in zip(paths, changes, strict=True)],
        jumps=[change[change != 0] for change in changes],
    )
