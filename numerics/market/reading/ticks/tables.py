"""From the tables of many files to prints, with an account of every row that is left out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.cells import (
    as_text,
    cell_text,
    coded_labels,
    decimal_mark,
    is_text,
    looks_like_number,
    matches,
    numbers,
)
from qhawkes.numerics.market.reading.day_times import UNIT_NAMES, is_packed
from qhawkes.numerics.market.reading.faults import drop_faults, note_other_lines, row_faults
from qhawkes.numerics.market.reading.hours import HOUR, MISSING, SECOND
from qhawkes.numerics.market.reading.names import file_symbol, symbol_key
from qhawkes.numerics.market.reading.options import TIME_UNITS, TickOptions
from qhawkes.numerics.market.reading.sources import all_tables, read_each
from qhawkes.numerics.market.reading.table import RawTable
from qhawkes.numerics.market.reading.ticks.columns import TickColumns, find_columns
from qhawkes.numerics.market.reading.ticks.joining import respelt
from qhawkes.numerics.market.reading.ticks.lobster import with_books
from qhawkes.numerics.market.reading.ticks.meanings import doubt_of_kinds, names_id
from qhawkes.numerics.market.reading.ticks.prices import RowPrices, row_prices, with_mid
from qhawkes.numerics.market.reading.ticks.prints import TIMES_ALONE, Prints, by_ids, counted, in_time_order
from qhawkes.numerics.market.reading.ticks.times import names_time
from qhawkes.numerics.market.reading.timing import table_day, table_stamps

# Numbers that rise through this many stamps do not do so by chance.
_ENOUGH_STAMPS = 20
_OWN_HEADER = "session,(symbol,day,time(,change|,mark)?(,intensity,rescaled_gap)?(,stamp)?|time(,jump)?,symbol,opened)"


@dataclass(frozen=True, kw_only=True)
class _Times:
    """The times of the rows, as `Prints` holds them."""

    times: NDArray
    offsets: Array | None
    known: Mask
    dated: bool
    style: str
    order: str | None = None


def _bare_times(table: RawTable, index: int, options: TickOptions) -> _Times | None:
    """Read numbers that have no day, and so no clock. Return None if the cells are times of day after all."""
    column = table.columns[index]
    if np.mean([looks_like_number(cell) for cell in as_text(column.slice(0, 50)).to_pylist()]) <= 0.5:
        return None
    times = numbers(column, options.decimal or decimal_mark([column], table.name))
    known, unit = np.isfinite(times), options.time_unit
    if unit == "hhmmss" or (unit is None and known.sum() > 100 and is_packed(times[known])):
        return None
    style = f"{UNIT_NAMES[unit]}, with no date" if unit else "numbers with no date, kept in their own unit"
    return _Times(
        times=times / (SECOND // TIME_UNITS[unit or "s"]), offsets=None, known=known, dated=False, style=style
    )


def _times(table: RawTable, columns: TickColumns, options: TickOptions, account: Account) -> _Times:
    when = columns.when
    # Sessions that the file labels itself cannot all lie on the day in its name.
    labelled = "session" in columns.roles and not options.date
    dated = when.date is not None or (table_day(table, options) is not None and not labelled)
    if not dated and when.time is not None and (bare := _bare_times(table, when.time, options)):
        return bare
    stamps = table_stamps(table, when, columns.names, options)
    known = stamps.written != MISSING
    counted_from_midnight = stamps.style.endswith("after midnight") and not options.time_unit and known.any()
    # A shorter unit would fit too, but would leave the rows within a minute or two of midnight.
    if (
        counted_from_midnight
        and np.ptp(stamps.written[known]) < HOUR
        and np.max(stamps.written[known] % (24 * HOUR)) < HOUR
    ):
        account.warnings.append(f"the times of {table.name} are taken as {stamps.style}: if not, give --time-unit")
    return _Times(
        times=stamps.written, offsets=stamps.offsets, known=known, dated=dated, style=stamps.style, order=stamps.order
    )


def _halted(table: RawTable, columns: TickColumns, times: _Times) -> Mask:
    """Tell which rows mark a halt, or lie between such a row and one that says that its symbol's trading resumes."""
    stops, resumes = (marks & times.known for marks in columns.halts(table))
    if not (stops.any() and resumes.any()):
        return stops
    order = np.argsort(times.times, kind="stable")
    symbols = _labels(table, columns.roles.get("symbol"), order, fold=False)[0]
    marks = pd.Series(np.where(stops, -1, np.where(resumes, 1, np.nan))[order], order).groupby(symbols)
    within = (marks.ffill().groupby(symbols).shift() < 0) & (marks.bfill() > 0)
    return stops | within.sort_index().to_numpy()


def _sound_rows(
    table: RawTable, columns: TickColumns, times: _Times, prices: RowPrices, options: TickOptions, account: Account
) -> tuple[Mask, Mask]:
    """Return the rows that can be used and those of a halt, and account for all but the first."""
    priced = np.isfinite(prices.values).reshape(len(times.known), -1).any(axis=1)
    if prices.kind == TIMES_ALONE:
        priced = matches(as_text(table.columns[columns.when.columns[-1]]), r"\d")
    rows = times.known | priced
    note_other_lines(table, rows, options, account)
    account.rows += int(rows.sum())
    halted = _halted(table, columns, times)
    account.leave_out(halted, "in a halt of trading")
    if halted.any() and prices.kind == TIMES_ALONE:  # perhaps no market's, and a pause is an event like any other
        first = table.place(int(halted.argmax()))
        account.warnings.append(f"rows such as {first} are taken as halts of trading: if not, delete that column")
    faults = row_faults(table, columns.width, times.known) | prices.faults
    sound = drop_faults(table, rows & ~halted, faults, options, account)
    for reason, absent in prices.absent.items():
        account.leave_out(absent & sound, reason)
        sound &= ~absent
    return sound, halted


def _labels(table: RawTable, index: int | None, rows: Integers, *, fold: bool) -> tuple[Integers, list[str]]:
    """Return a code for each row, and the text of each code. With `fold`, spellings of one name share a code."""
    if index is None:
        return np.zeros(len(rows), np.int64), [""]
    cells, texts = coded_labels(table.columns[index].take(rows))
    first: dict[str, int] = {}
    codes = np.array([first.setdefault(symbol_key(text) if fold else text, code) for code, text in enumerate(texts)])
    return codes[cells], texts


def _parts(table: RawTable, columns: TickColumns, whole: Prints, rows: Integers, account: Account) -> Iterator[Prints]:
    """Part the rows by their symbol and session."""
    roles = ("symbol", "suffix", "session")
    codes, (symbols, suffixes, labels) = zip(
        *(_labels(table, columns.roles.get(role), rows, fold=role != "symbol") for role in roles), strict=True
    )
    table.check_symbols(symbols, account)
    named = {symbol_key(symbol): symbol for symbol in symbols if symbol}
    if not named.keys() - {"*"} and len(labels) == 1:
        yield replace(whole.take(rows), label=labels[0] or None)
        return
    groups = pd.Series(rows).groupby(list(codes), sort=False).indices
    for (symbol, suffix, label), group in sorted(groups.items(), key=lambda item: item[1][0]):
        if (not symbols[symbol] and len(named) > 1) or (not labels[label] and len(labels) > 1):
            account.fault("with no symbol or session", len(group), table.place(rows[group[0]]))
            continue
        name = symbols[symbol] or next(iter(named.values()), whole.symbol)
        name += f".{suffixes[suffix]}" if suffixes[suffix] else ""
        yield replace(whole.take(rows[group]), symbol=name, label=labels[label] or None)


def _doubts(
    table: RawTable, columns: TickColumns, prices: RowPrices, options: TickOptions, account: Account
) -> Iterator[str]:
    """Yield a warning for each guess that a header did not bear out."""
    if options.columns:
        return
    time = columns.names[columns.when.columns[-1]]
    is_number = looks_like_number(cell_text(table.columns[columns.when.columns[-1]], 0))
    if time and not names_time(time) and is_number:
        yield f"the column {time!r} of {table.name} is taken as the time: if it is not, give --columns"
    if columns.by_values and prices.kind == TIMES_ALONE:
        yield f"{table.name} has no column that is known as a price, so its times alone are read; see --columns"
    elif columns.by_values and (any(columns.names) or not prices.two_sided):  # a bid and an ask bear each other out
        taken = ", ".join(f"{columns.label(columns.roles[role])!r} as the {role}" for role in prices.roles)
        guess = f"is known as a price, so the values decide: {taken}; see --columns"
        if not any(warning.endswith(guess) for warning in account.warnings):
            yield f"no name in {table.name} {guess}"
    if prices.kind == "trade" and "side" not in columns.roles:
        for index, words in columns.words.items():
            yield from doubt_of_kinds(table.name, columns.names[index], words)
    if prices.two_sided and "venue" in columns.roles and len(pc.unique(table.columns[columns.roles["venue"]])) > 1:
        yield f"{table.name} has quotes of several exchanges: unless each is the best of all, keep those of one"


def _is_own(table: RawTable) -> bool:
    """Recognise our own tables of dated events, whose seconds may run on for many days after their date."""
    header = table.preamble[-1] if table.preamble else []
    days = [column for name, column in zip(header, table.columns, strict=False) if name in ("day", "opened")]
    return bool(re.search(_OWN_HEADER, ",".join(header)) and cell_text(days[0], 0))


def _with_halts(part: Prints, halted: Mask) -> Prints:
    return replace(part.take(~halted), halts=tuple(part.times[halted].tolist()))


def _ties_in_order(table: RawTable, columns: TickColumns, part: Prints, rows: Integers) -> Prints:
    """Order the rows that share a stamp by the first column of ids that follows the times."""
    stamps = np.flatnonzero(np.diff(part.instants))
    if len(stamps) == len(rows) - 1:
        return part
    ids = [index for index in columns.ids() if len(stamps) >= _ENOUGH_STAMPS or names_id(columns.names[index])]
    # The first stamps rule out most columns, which then need not be read.
    head = np.arange(stamps[_ENOUGH_STAMPS] if len(stamps) > _ENOUGH_STAMPS else len(rows))
    for column in (table.columns[index] for index in ids):
        if by_ids(part.take(head), _ids(column, rows[head])) and (ordered := by_ids(part, _ids(column, rows))):
            return ordered
    return part


def _ids(column: pa.Array, rows: Integers) -> NDArray:
    """Ids may have more digits than a double holds, and letters before them."""
    cells = column.take(rows)
    if is_text(cells) and not looks_like_number(cells[0].as_py() or "0"):
        cells = pc.replace_substring_regex(cells, r"^\D+", "")
    try:
        return cells.cast(pa.int64()).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        return numbers(cells)


def prints_of(
    table: RawTable, options: TickOptions, account: Account, given: tuple[TickColumns, RowPrices] | None = None
) -> tuple[list[Prints], str | None]:
    """Return a table's prints, and the order of its dates if they showed one. Its columns and values may be `given`."""
    if _is_own(table):
        options = replace(options, time_unit=options.time_unit or "s")
    columns = given[0] if given else find_columns(table, options)
    times = _times(table, columns, options, account)
    prices = given[1] if given else row_prices(table, columns, options, account)
    sound, halted = _sound_rows(table, columns, times, prices, options, account)
    whole = Prints(
        symbol=file_symbol(table.name, ticks=True),
        label=None,
        file=table.name,
        kind=prices.kind,
        dated=times.dated,
        times=times.times,
        offsets=times.offsets,
        values=prices.values,
        places=table.places(account),
    )
    account.tables.append(table.name)
    used = {role: columns.roles[role] for role in (*prices.roles, "symbol", "session") if role in columns.roles}
    by_values = "; prices found by their values" if columns.by_values and prices.roles else ""
    account.layouts.append(columns.describe(table, times.style, used, prices.decimal) + by_values)
    account.warnings.extend([*table.warnings, *_doubts(table, columns, prices, options, account)])
    parts = list(_parts(table, columns, whole, np.flatnonzero(sound | halted), account)) if sound.any() else []
    if halted.any():
        parts = [_with_halts(part, halted[part.places - whole.places[0]]) for part in parts]
    parts = respelt([part for part in parts if part.times.size], account)
    date_apart = columns.when.time is not None and times.offsets is not None
    found = [in_time_order(part, account, date_apart=date_apart) for part in parts]
    found = [_ties_in_order(table, columns, part, part.places - whole.places[0]) for part in found]
    if prices.two_sided:
        found = [with_mid(part, account) for part in found]
    return [counted(part, account) for part in found if part.times.size], times.order


def table_prints(sources: Sequence[object], options: TickOptions, account: Account) -> list[Prints]:
    """Read files of any format that the reader of bars knows, or one DataFrame."""
    tables = with_books(all_tables(sources, options, account.notes), options, account)
    return read_each(tables, prints_of, options, account)
