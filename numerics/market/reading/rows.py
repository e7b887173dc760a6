"""From the tables of many files to one frame of bars, with an account of every row that is left out."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from qhawkes.numerics.common.arrays import Mask
from qhawkes.numerics.market.reading.cells import as_text, decimal_mark, matches, numbers
from qhawkes.numerics.market.reading.layout import ASK_COLUMNS, Layout, find_layout, infer_prices
from qhawkes.numerics.market.reading.names import column_role, file_symbol
from qhawkes.numerics.market.reading.options import PRICES, Options
from qhawkes.numerics.market.reading.stamps import MISSING, AmbiguousDatesError, Stamps, lacks_afternoons, read_stamps
from qhawkes.numerics.market.reading.table import Table
from qhawkes.theory.errors import InputError

# Beyond this share of faulty rows, the likely cause is a wrong reading of the whole file.
_MOST_FAULTS = 0.2
# Single-precision prices, and prices adjusted for splits, miss their own high or low by a rounding.
_ROUNDING = 2e-7


@dataclass
class Account:
    """What has been seen, inferred and dropped so far."""

    bars: int = 0
    flat: int = 0
    tables: list[str] = field(default_factory=list)
    layouts: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_fault: dict[str, str] = field(default_factory=dict)

    def drop(self, frame: pd.DataFrame, rows: Mask, reason: str) -> pd.DataFrame:
        """Return the frame without some rows, and count them."""
        if not rows.any():
            return frame
        self.dropped[reason] += int(rows.sum())
        if rows.all():
            raise InputError(f"no bar is left, as the last {len(frame):,} are {reason}: check the files and the flags")
        return frame[~rows]


@dataclass(frozen=True, kw_only=True)
class Series:
    """One symbol's bars in one table. `guessed` says that the symbol comes from the file's name."""

    symbol: str
    guessed: bool
    table: str
    frame: pd.DataFrame


def _stamps(table: Table, layout: Layout, options: Options) -> Stamps:
    time = None if layout.time is None else table.columns[layout.time]
    stamps = read_stamps(table.columns[layout.date], time, name=table.name, order=options.date_order)
    if lacks_afternoons(stamps.written):
        raise InputError(f"{table.name} has a 12-hour clock with no AM or PM: export it again with 24-hour times")
    in_utc = re.search(r"(?<![a-z])(utc|gmt)(?![a-z])(?! ?[+-])", layout.names[layout.date].lower())
    return replace(stamps, offsets=np.nan_to_num(stamps.offsets)) if in_utc and not options.stamp_zone else stamps


def _faults(table: Table, layout: Layout, frame: pd.DataFrame) -> tuple[Mask, dict[str, Mask]]:
    """Return the rows that are bars at all, unlike blank lines, footers and repeated headers, and their faults."""
    prices = frame[list(PRICES)].to_numpy()
    known, dated = np.isfinite(prices), frame["written"].to_numpy() != MISSING
    surplus = np.zeros(len(frame), bool)
    for column in table.columns[layout.width :]:
        surplus |= matches(as_text(column), r"^[\d.]+$")
    is_bar = known.all(axis=1) | (dated & (known.any(axis=1) | (len(layout.groups) <= 1)))
    ends = prices[:, [0, 3]]
    outside = (ends.max(axis=1) > prices[:, 1] * (1 + _ROUNDING)) | (ends.min(axis=1) < prices[:, 2] * (1 - _ROUNDING))
    return is_bar, {
        "with more cells than the other rows": surplus,
        "with no readable time": ~dated,
        "with a missing or unreadable price": ~known.all(axis=1),
        "with a price of zero or less": (prices <= 0).any(axis=1),
        "with an open or close outside the high and low": outside,
    }


def _checked(table: Table, layout: Layout, frame: pd.DataFrame, account: Account) -> Mask:
    """Return the sound rows, and account for the others."""
    sound, faults = _faults(table, layout, frame)
    total = int(sound.sum())
    if len(layout.groups) <= 1 and not sound.all():
        others = np.flatnonzero(~sound)
        others = others[np.any([matches(as_text(column.take(others)), ".") for column in table.columns], axis=0)]
        if others.size:
            account.notes.append(f"lines that are not bars: {others.size:,}, the first at {table.place(others[0])}")
    account.bars += total
    account.flat += int((sound & (frame["high"] == frame["low"]).to_numpy()).sum())
    for reason, rows in faults.items():
        rows = rows & sound
        if not rows.any():
            continue
        first = int(rows.argmax())
        # A vendor that pads closed hours leaves their prices empty, or zero.
        padding = "missing" in reason or "zero" in reason
        if rows.sum() == total or (rows.sum() > max(2, _MOST_FAULTS * total) and not padding):
            cells = ", ".join(as_text(column.slice(first, 1))[0].as_py() for column in table.columns).rstrip(", ")
            remedy = "give --date-order, or " if "time" in reason else "give --decimal, or "
            raise InputError(
                f"{rows.sum():,} of {total:,} rows come {reason}, the first at {table.place(first)} "
                f"({cells[:100]!r}): {remedy}{ASK_COLUMNS}"
            )
        account.dropped[reason] += int(rows.sum())
        account.first_fault.setdefault(reason, table.place(first))
        sound &= ~rows
    return sound


def _volume_column(table: Table, layout: Layout, group: dict[str, int], options: Options) -> dict[str, int]:
    """Pass over a volume that is always zero, as MetaTrader's real volume and HistData's are."""
    if "volume" not in group or np.any(numbers(table.columns[group["volume"]]) > 0) or options.columns:
        return group
    others = [index for index, name in enumerate(layout.names) if column_role(name) == ("volume", "")]
    others = [index for index in others if len(layout.groups) == 1 and np.any(numbers(table.columns[index]) > 0)]
    return group | {"volume": others[0]} if others else group


def _describe(table: Table, layout: Layout, group: dict[str, int], stamps: Stamps, decimal: str) -> str:
    when = " + ".join(layout.label(index) for index in (layout.date, layout.time) if index is not None)
    roles = group | ({} if layout.symbol is None else {"symbol": layout.symbol})
    columns = ", ".join(f"{role} = {layout.label(index)}" for role, index in sorted(roles.items(), key=lambda r: r[1]))
    traits = [table.format, f"time = {when} ({stamps.style})", columns]
    traits += ["decimal commas"] * (decimal == "comma") + ["prices told apart by their values"] * (not layout.groups)
    return "; ".join(traits + ["a set of columns for each symbol"] * (len(layout.groups) > 1))


def _by_symbol(table: Table, layout: Layout, frame: pd.DataFrame, account: Account) -> Iterator[Series]:
    assert layout.symbol is not None
    cells = as_text(table.columns[layout.symbol]).take(frame.index.to_numpy()).dictionary_encode()
    names = [name.strip("'\"=") for name in cells.dictionary.to_pylist()]
    filled = [name for name in names if name]
    if table.guessed_encoding and not "".join(names).isascii():
        account.warnings.append(f"{table.name} is not UTF-8: if its symbols look wrong, give --encoding")
    for code, rows in frame.groupby(cells.indices.to_numpy()):
        if not names[code] and len(filled) > 1:
            reason = "with no symbol"
            account.dropped[reason] += len(rows)
            account.first_fault.setdefault(reason, table.place(rows.index[0]))
            continue
        symbol = names[code] or (filled[0] if filled else file_symbol(table.name))
        yield Series(symbol=symbol, guessed=not filled, table=table.name, frame=rows)


def _series(table: Table, options: Options, account: Account) -> tuple[list[Series], str | None]:
    """Return a table's bars, and the order of its dates if they showed one."""
    layout = find_layout(table, options)
    stamps = _stamps(table, layout, options)
    if np.all(stamps.written == MISSING):
        cell = as_text(table.columns[layout.date])[0].as_py()
        raise InputError(f"{table.place(0)}: cannot read the time in {cell!r}: check --date-order, or {ASK_COLUMNS}")
    groups = layout.groups or {"": infer_prices(table, layout, stamps.written, options.decimal)}
    prices = [table.columns[group[role]] for group in groups.values() for role in PRICES]
    decimal = options.decimal or decimal_mark(prices, table.name)
    found: list[Series] = []
    for position, (symbol, group) in enumerate(groups.items()):
        group = _volume_column(table, layout, group, options)
        values = {role: numbers(table.columns[index], decimal) for role, index in group.items()}
        if not np.any(values.get("volume", 0) > 0):
            values.pop("volume", None)
        frame = pd.DataFrame({"written": stamps.written, "offset": stamps.offsets, **values}, copy=False)
        frame = frame[_checked(table, layout, frame, account)]
        if not position:
            account.layouts.append(_describe(table, layout, group, stamps, decimal))
        if frame.empty:
            account.warnings.append(f"{table.name} has no bar{f' of {symbol}' if symbol else ''}")
        elif layout.symbol is not None and len(groups) == 1:
            found.extend(_by_symbol(table, layout, frame, account))
        else:
            name = symbol or file_symbol(table.name)
            found.append(Series(symbol=name, guessed=not symbol, table=table.name, frame=frame))
    account.tables.append(table.name)
    account.warnings.extend(table.warnings)
    return found, stamps.order


def collect(tables: Iterable[Table], options: Options, account: Account) -> list[Series]:
    """Read every table. A file whose dates are ambiguous takes their order from the others."""
    found: list[Series] = []
    orders: set[str | None] = set()
    waiting: list[tuple[Table, AmbiguousDatesError]] = []
    hollow: list[Table] = []
    for table in tables:
        if not table.columns:
            hollow.append(table)
            continue
        try:
            series, order = _series(table, options, account)
        except AmbiguousDatesError as error:
            waiting.append((table, error))
            continue
        found.extend(series)
        orders.add(order)
    orders.discard(None)
    for table, ambiguity in waiting:
        if len(orders) != 1:
            raise ambiguity
        found.extend(_series(table, replace(options, date_order=next(iter(orders))), account)[0])
    if waiting:
        account.notes.append(f"the order of the dates in {len(waiting)} of the files is taken from the others")
    for reason, place in account.first_fault.items():
        account.warnings.append(f"rows dropped {reason}: {account.dropped[reason]:,}, the first at {place}")
    if hollow and not found:
        raise InputError(hollow[0].warnings[0])
    if hollow:
        names = ", ".join(table.name for table in hollow[:5]) + " ..." * (len(hollow) > 5)
        account.warnings.append(f"left out {len(hollow):,} of the files, with no bars in them: {names}")
    if not found:
        raise InputError("the files hold no bars: give CSV or Parquet files with a time, open, high, low and close")
    return found
