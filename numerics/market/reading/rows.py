"""From the tables of many files to one frame of bars, with an account of every row that is left out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
import pandas as pd

from qhawkes.numerics.common.arrays import Mask
from qhawkes.numerics.market.bars import some_of
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.cells import cell_text, coded_labels, decimal_mark, numbers, unreadable
from qhawkes.numerics.market.reading.faults import drop_faults, note_other_lines, row_faults
from qhawkes.numerics.market.reading.hours import MISSING
from qhawkes.numerics.market.reading.layout import BarColumns, find_layout
from qhawkes.numerics.market.reading.names import column_role, file_symbol
from qhawkes.numerics.market.reading.options import PRICES, ReadOptions
from qhawkes.numerics.market.reading.sources import read_each
from qhawkes.numerics.market.reading.table import RawTable
from qhawkes.numerics.market.reading.timing import table_stamps
from qhawkes.numerics.market.reading.unnamed import infer_groups, refuse_returns
from qhawkes.theory.errors import InputError

# Single-precision prices, and prices adjusted for splits, miss their own high or low by a rounding.
_ROUNDING = 2e-7
_WIDE, _BY_VALUES = "; a set of columns for each symbol", "; prices told apart by their values"


@dataclass(frozen=True, kw_only=True)
class SymbolRows:
    """One symbol's bars in one table. `guessed` says that the symbol comes from the file's name."""

    symbol: str
    guessed: bool
    table: str
    frame: pd.DataFrame


def _faults(table: RawTable, layout: BarColumns, frame: pd.DataFrame) -> tuple[Mask, dict[str, Mask]]:
    """Return the rows that are bars at all, unlike blank lines, footers and repeated headers, and their faults."""
    prices = frame[list(PRICES)].to_numpy()
    known, dated = np.isfinite(prices), frame["written"].to_numpy() != MISSING
    is_bar = known.all(axis=1) | (dated & (known.any(axis=1) | (len(layout.groups) <= 1)))
    ends = prices[:, [0, 3]]
    outside = (ends.max(axis=1) > prices[:, 1] * (1 + _ROUNDING)) | (ends.min(axis=1) < prices[:, 2] * (1 - _ROUNDING))
    return is_bar, row_faults(table, layout.width, dated) | {
        "with a missing or unreadable price": ~known.all(axis=1),
        "with a price of zero or less": (prices <= 0).any(axis=1),
        "with an open or close outside the high and low": outside,
    }


def _checked(
    table: RawTable, layout: BarColumns, frame: pd.DataFrame, close: int, options: ReadOptions, account: Account
) -> Mask:
    """Return the sound rows, and account for the others. In a wide table, a blank `close` is no fault."""
    is_bar, faults = _faults(table, layout, frame)
    if len(layout.groups) <= 1:
        note_other_lines(table, is_bar, options, account)
    else:
        is_bar |= unreadable(table.columns[close], frame["close"].to_numpy()) & ~faults["with no readable time"]
    account.rows += int(is_bar.sum())
    account.flat += int((is_bar & (frame["high"] == frame["low"]).to_numpy()).sum())
    return drop_faults(table, is_bar, faults, options, account)


def _volume_column(table: RawTable, layout: BarColumns, group: dict[str, int], options: ReadOptions) -> dict[str, int]:
    """Pass over a volume that is always zero, as MetaTrader's real volume and HistData's are."""
    if "volume" not in group or np.any(numbers(table.columns[group["volume"]]) > 0) or options.columns:
        return group
    others = [index for index, name in enumerate(layout.names) if column_role(name) == ("volume", "")]
    others = [index for index in others if len(layout.groups) == 1 and np.any(numbers(table.columns[index]) > 0)]
    return group | {"volume": others[0]} if others else group


def _by_symbol(table: RawTable, layout: BarColumns, frame: pd.DataFrame, account: Account) -> Iterator[SymbolRows]:
    assert layout.symbol is not None
    codes, names = coded_labels(table.columns[layout.symbol].take(frame.index.to_numpy()))
    filled = [name for name in names if name]
    table.check_symbols(names, account)
    for code, rows in frame.groupby(codes):
        if not names[code] and len(filled) > 1:
            account.fault("with no symbol", len(rows), table.place(rows.index[0]))
            continue
        symbol = names[code] or (filled[0] if filled else file_symbol(table.name))
        yield SymbolRows(symbol=symbol, guessed=not filled, table=table.name, frame=rows)


def _series(table: RawTable, options: ReadOptions, account: Account) -> tuple[list[SymbolRows], str | None]:
    """Return a table's bars, and the order of its dates if they showed one."""
    layout = find_layout(table, options)
    stamps = table_stamps(table, layout.when, layout.names, options)
    if np.all(stamps.written == MISSING):
        cell = cell_text(table.columns[layout.when.columns[0]], 0)
        raise InputError(
            f"{table.place(0)}: cannot read the time in {cell!r}: check --date-order, or {options.ask_columns}"
        )
    by_values = not layout.groups
    groups = layout.groups or infer_groups(table, layout, stamps.written, options)
    layout, places = replace(layout, groups=groups), table.places(account)
    if by_values and all("high" not in group for group in groups.values()):
        taken = some_of([layout.label(group["close"]) for group in groups.values()])
        used = {*layout.when.columns, layout.symbol, *(group["close"] for group in groups.values())}
        left = [name for index, name in enumerate(layout.names) if name and index not in used]
        taken += f"; left out, {some_of(left)}" * bool(left)
        account.warnings.append(
            f"columns of {table.name} taken as closing prices by their values, {taken}; see --columns"
        )
    prices = [table.columns[group[role]] for group in groups.values() for role in PRICES if role in group]
    decimal = options.decimal or decimal_mark(prices, table.name)
    found: list[SymbolRows] = []
    for position, (symbol, group) in enumerate(groups.items()):
        group = _volume_column(table, layout, group, options)
        values = {role: numbers(table.columns[index], decimal) for role, index in group.items()}
        if not np.any(values.get("volume", 0) > 0):
            values.pop("volume", None)
        if "high" not in group:
            refuse_returns(table, layout.label(group["close"]), values["close"])
        # A closing price alone goes through the reading as a flat bar.
        values = dict.fromkeys(PRICES, values["close"]) | values
        frame = pd.DataFrame({"written": stamps.written, "offset": stamps.offsets, "place": places, **values})
        frame = frame[_checked(table, layout, frame, group["close"], options, account)]
        if "high" not in group:
            account.closes_alone.append(table.name)
        if not position:
            roles = group | ({} if layout.symbol is None else {"symbol": layout.symbol})
            text = layout.describe(table, stamps.style, dict(sorted(roles.items(), key=itemgetter(1))), decimal)
            account.layouts.append(text + _WIDE * (len(groups) > 1) + _BY_VALUES * by_values)
        if frame.empty:
            account.warnings.append(f"{table.name} has no bar{f' of {symbol}' if symbol else ''}")
        elif layout.symbol is not None and len(groups) == 1:
            found.extend(_by_symbol(table, layout, frame, account))
        else:
            name = symbol or file_symbol(table.name)
            found.append(SymbolRows(symbol=name, guessed=not symbol, table=table.name, frame=frame))
    account.tables.append(table.name)
    account.warnings.extend(table.warnings)
    return found, stamps.order


def collect(tables: Iterable[RawTable], options: ReadOptions, account: Account) -> list[SymbolRows]:
    """Read the bars of every table."""
    found = read_each(tables, _series, options, account)
    if not found:
        raise InputError("the files hold no bars: give CSV or Parquet files with a time, open, high, low and close")
    return found
