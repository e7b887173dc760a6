"""Plain files of events, read without pandas or pyarrow: a header, a time, and a jump or a price.

These are files that people make themselves, so a faulty cell is refused, and numbers for times keep their unit.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.tables import NamedColumns, NoHeaderError, read_columns
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.day_times import are_serial_days, is_packed
from qhawkes.numerics.market.reading.inputs import binary_format
from qhawkes.numerics.market.reading.names import file_symbol
from qhawkes.numerics.market.reading.ticks.joining import respelt
from qhawkes.numerics.market.reading.ticks.meanings import (
    doubt_of_kinds,
    halt_words,
    names_id,
    names_meaning,
    parts_rows,
)
from qhawkes.numerics.market.reading.ticks.prints import CHANGES, Prints, by_ids, counted, in_time_order
from qhawkes.theory.errors import InputError

_COLUMNS = {
    "time": ("t", "times", "timestamp", "datetime"),
    "jump": ("jumps", "mark", "xi", "return", "price change"),
    "price": ("mid", "mid price"),
    "path": ("session", "day", "date"),
    "symbol": ("ticker",),
    "intensity": (),
    # A list of orders has prices too, but they are not the market's.
    "order": ("order id", "action"),
}
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_FINER_THAN_MICROSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")
_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
# From 1990 on, an epoch in milliseconds or a finer unit is above this.
_FINE_EPOCH = 6e11


def _column(path: Path, table: NamedColumns, name: str, parse: Callable[[str], float], example: str) -> list[float]:
    values = []
    for line, cell in zip(table.lines, table.cells[name], strict=True):
        try:
            values.append(parse(cell))
            if not math.isfinite(values[-1]):
                raise ValueError(cell)
        except ValueError as error:
            raise InputError(f"{path}, line {line}: the {name} is {cell[:40]!r}; write it like {example}") from error
    return values


def _times(path: Path, table: NamedColumns) -> tuple[NDArray, Array | None]:
    """Return the times and their offsets from UTC, as `Prints` holds them."""
    if not _ISO_TIME.match(table.cells["time"][0]):
        return np.array(_column(path, table, "time", float, "12.5, or every time like 2024-01-31T09:30:00.250")), None
    offsets: list[float] = []

    def nanoseconds(cell: str) -> int:
        time = datetime.fromisoformat(cell)
        offset = time.utcoffset()
        offsets.append(math.nan if offset is None else offset.total_seconds())
        if math.isnan(offsets[-1]) != math.isnan(offsets[0]) or not 1700 < time.year < 2250:
            raise ValueError(cell)
        finer = _FINER_THAN_MICROSECONDS.search(cell)
        return (time.replace(tzinfo=None) - _EPOCH) // _MICROSECOND * 1000 + int(finer[1].ljust(3, "0") if finer else 0)

    times = _column(path, table, "time", nanoseconds, "2024-01-31T09:30:00.250, all with a time zone or all without")
    return np.array(times, dtype=np.int64), np.array(offsets)


def _plain_table(path: Path) -> NamedColumns | None:
    """Return the cells of a plain file, or None for any other."""
    with path.open("rb") as file:
        head = file.read(512)
    if binary_format(head) or head.startswith((b"{", b"[")) or re.search(r"_(message|orderbook)_\d", path.name):
        return None
    try:
        table = read_columns(
            path,
            columns=_COLUMNS,
            optional=set(_COLUMNS) - {"time"},
            also=lambda name: names_meaning(name) or names_id(name),
        )
    except NoHeaderError:
        return None
    cells = table.cells
    if not {"jump", "price"} & set(cells) or "order" in cells:
        return None
    if "path" in cells and _ISO_TIME.match(cells["path"][0]) and len(set(cells["path"])) > len(table.lines) / 4:
        # The column `date` holds whole stamps, not the labels of sessions.
        stamps = cells.pop("path")
        if not _ISO_TIME.match(cells["time"][0]):
            cells["time"] = stamps
    return table if _ISO_TIME.match(cells["time"][0]) or _NUMBER.fullmatch(cells["time"][0]) else None


def plain_prints(path: Path, account: Account) -> list[Prints] | None:
    """Read a plain file. Return None if the file is of another kind."""
    table = _plain_table(path)
    if table is None:
        return None
    name = "jump" if "jump" in table.cells else "price"
    kinds = {key: set(map(str.lower, cells)) - {""} for key, cells in table.others.items() if names_meaning(key)}
    if any(halt_words(key, words)[0] or parts_rows(key, words, has_quotes=False) for key, words in kinds.items()):
        return None
    if name == "price" and "intensity" in table.cells:
        raise InputError(f"{path} holds a simulation's grid, not its events: simulate with --record events")
    times, offsets = _times(path, table)
    if offsets is None and not np.any(times % 1) and len(times) > 100 and is_packed(times):
        return None
    if offsets is None and times.min() > _FINE_EPOCH:
        account.warnings.append(
            f"the times of {path} look like an epoch finer than seconds, and the lags are in that same unit: "
            "for seconds, name it with --time-unit ms, us or ns"
        )
    if offsets is None and are_serial_days(times):
        account.warnings.append(
            f"the times of {path} look like a spreadsheet's serial days, and the lags are in that same unit: "
            "for seconds, save them as dates and times"
        )
    for key, words in kinds.items() if name == "price" else ():
        account.warnings += doubt_of_kinds(str(path), key, words)
    values = np.array(_column(path, table, name, float, "-0.5, with no unit"))
    whole = Prints(
        symbol=file_symbol(str(path), ticks=True),
        label=None,
        file=str(path),
        kind=CHANGES if name == "jump" else "trade",
        dated=offsets is not None,
        times=times,
        offsets=offsets,
        values=values,
        places=account.places(str(path), np.array(table.lines)),
    )
    account.tables.append(str(path))
    account.rows += len(times)
    parts = [in_time_order(part, account, strict=True) for part in respelt(_paths(whole, table), account)]
    for key in reversed(list(filter(names_id, table.others))):  # so that the first has the last word
        ids = np.array([float(cell) if _NUMBER.fullmatch(cell) else math.nan for cell in table.others[key]])
        parts = [by_ids(part, ids[np.searchsorted(whole.places, part.places)]) or part for part in parts]
    return [counted(part, account) for part in parts]


def _paths(whole: Prints, table: NamedColumns) -> list[Prints]:
    """Part the rows by their symbol and path."""
    size = len(table.lines)
    symbols, labels = table.cells.get("symbol", [whole.symbol] * size), table.cells.get("path")
    groups: dict[tuple[str, str], list[int]] = {}
    for row, (symbol, label) in enumerate(zip(symbols, labels or ["all"] * size, strict=True)):
        if not (symbol and label):
            line = table.lines[row]
            raise InputError(f"{whole.file}, line {line}: the path or symbol is empty; fill it in on every row")
        groups.setdefault((symbol, label.casefold()), []).append(row)
    return [
        replace(whole.take(np.array(rows)), symbol=symbol, label=label if labels else None)
        for (symbol, label), rows in groups.items()
    ]
