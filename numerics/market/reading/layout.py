"""Which column is which: by the header where there is one, else by the content."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qhawkes.numerics.market.reading.cells import are_two_instruments, as_text, looks_like_number, looks_like_price
from qhawkes.numerics.market.reading.names import column_role, may_be_ticker
from qhawkes.numerics.market.reading.options import PRICES, BarOptions, ReadOptions
from qhawkes.numerics.market.reading.stamps import PACKED_DATE, stamp_kind
from qhawkes.numerics.market.reading.table import RawTable, some_numbers
from qhawkes.numerics.market.reading.timing import When, table_day
from qhawkes.theory.errors import InputError

_ASK_COLUMNS = BarOptions().ask_columns
_KINDS_OF_PRICE = {"bid", "ask", "mid", "offer", "adj", "adjusted"}
_QUALIFIERS = _KINDS_OF_PRICE | {"usd", "eur", "usdt", "btc", "gbp", "jpy", "cny"}


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The `names` of a table's columns, those that hold the time, and the number of cells that a row should have."""

    names: list[str]
    when: When
    width: int

    def label(self, index: int) -> str:
        """Name a column for the user."""
        return self.names[index] or f"column {index + 1}"

    def describe(self, table: RawTable, style: str, roles: Mapping[str, int], decimal: str) -> str:
        """Say how a table was read, given the `style` of its times and the `roles` of the other columns used."""
        traits = [
            table.format,
            f"time = {' + '.join(map(self.label, self.when.columns))} ({style})",
            ", ".join(f"{role} = {self.label(index)}" for role, index in roles.items()),
            "decimal commas" if decimal == "comma" else "",
        ]
        return "; ".join(filter(None, traits))


@dataclass(frozen=True, kw_only=True)
class BarColumns(Columns):
    """`groups` holds the places of the prices, volume and events, for each symbol of a wide table.

    It is empty if the header does not name the prices.
    """

    symbol: int | None
    groups: dict[str, dict[str, int]]


def column_samples(table: RawTable, options: ReadOptions) -> list[list[str]]:
    """Return the filled cells of each column, in some rows from all over the table."""
    samples = [list(filter(None, as_text(column).to_pylist())) for column in table.sample(60).columns]
    if not any(samples):
        raise InputError(f"{table.name} holds no {options.noun}: export it again")
    return samples


def cells_kind(cells: list[str]) -> str | None:
    """Tell what most cells of a column could be, as `stamp_kind` does for one."""
    kinds = Counter(stamp_kind(cell) for cell in cells)
    if kinds["stamp"]:
        midnight = all(re.search(r"[ T]0?0:00(:00)?(\.0+)?Z?$", cell) for cell in cells if stamp_kind(cell) == "stamp")
        kinds["date" if midnight else "stamp"] = kinds.pop("stamp") + kinds.pop("date", 0)
    if kinds["packed"]:
        kinds["packed"] += kinds.pop("serial", 0)
    return kinds.most_common(1)[0][0] if cells else None


def _header(table: RawTable, samples: list[list[str]]) -> tuple[list[str], list[str] | None]:
    """Return the columns' names, and the row of symbols that yfinance writes above or below them."""
    size = len(table.columns)
    found = [len({column_role(cell)[0] for cell in row} & set(PRICES)) for row in table.preamble]
    if not any(found):
        last = table.preamble[-1] if table.preamble else []
        is_header = sum(map(bool, last)) >= max(2, sum(map(bool, samples)) - 1)
        return ((last if is_header else []) + [""] * size)[:size], None
    index = max(range(len(found)), key=lambda row: (found[row], row))
    rows = [(row + [""] * size)[:size] for row in table.preamble]
    names = rows[index]
    # R writes no name over its row labels, and spaces cut a stamp in two.
    filled = max(position for position, cells in enumerate(samples) if cells) + 1
    if filled == len(table.preamble[index]) + 1 and table.first_line is not None:
        first_price = min(position for position, name in enumerate(names) if column_role(name)[0] in PRICES)
        if cells_kind(samples[first_price]) in ("stamp", "date", "time"):
            names = ["", *names[:-1]]
    prices = [position for position, name in enumerate(names) if column_role(name)[0] in PRICES]
    for row in rows[max(0, index - 1) : index] + rows[index + 1 : index + 2]:
        symbols = Counter(row[position] for position in prices)
        labelled = any(column_role(cell)[0] == "symbol" for cell in row if cell not in symbols)
        if (
            symbols
            and all(symbols)
            and min(symbols.values()) >= min(4, found[index])
            and (len(symbols) > 1 or labelled)
        ):
            # The name of the stamps stands alone in the last row.
            alone = sum(map(bool, rows[-1])) == 1
            return [last if alone and last else name for last, name in zip(rows[-1], names, strict=True)], row
    return names, None


def _qualifies(key: str) -> bool:
    """Tell whether the rest of a column's name is a kind of price or a currency, unlike the symbol BTC-USD."""
    return key.lower() in _QUALIFIERS - {"btc"} or not _KINDS_OF_PRICE.isdisjoint(re.findall("[a-z]+", key.lower()))


def _may_hide_range(names: list[str], groups: Iterable[dict[str, int]], named: set[str]) -> bool:
    """Tell whether enough unknown names stand just before the close to be the other prices, in another language."""
    roles = [column_role(name)[0] for name in names]
    close = min(group["close"] for group in groups if "close" in group)
    return roles[max(0, close - 3) : close].count(None) >= 4 - len(named)


def _price_groups(table: RawTable, names: list[str], symbols: list[str] | None) -> dict[str, dict[str, int]]:
    groups: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        role, rest = column_role(name)
        if role not in (*PRICES, "volume", "events") or (symbols and rest):
            continue
        group = groups.setdefault(symbols[index] if symbols else rest, {})
        twin = group.setdefault(role, index)
        if twin == index or role not in PRICES or table.columns[twin].equals(table.columns[index]):
            continue
        # A plain "close" beats "last" or "c", but two columns of one name are ambiguous.
        plain = [position for position in (twin, index) if role in names[position].lower()]
        if len(plain) != 1:
            raise InputError(f"{table.name} has two columns for the {role}, {twin + 1} and {index + 1}: {_ASK_COLUMNS}")
        group[role] = plain[0]
    bare = [index for index, name in enumerate(names) if name.strip().lower() == "price" and index]
    if "" in groups and len(bare) == 1:
        groups[""].setdefault("close", bare[0])
    named = {role for group in groups.values() for role in group} & set(PRICES)
    unknown = [name for name in names if name and column_role(name)[0] is None]
    closes_alone = named in ({"close"}, {"open", "close"}) and not _may_hide_range(names, groups.values(), named)
    needed = {"close"} if closes_alone else set(PRICES)
    complete = {
        key: {role: index for role, index in group.items() if role in needed or role not in PRICES}
        for key, group in groups.items()
        if needed <= set(group)
    }
    if "" in complete or (len(complete) == 1 and not symbols):
        key = "" if "" in complete else next(iter(complete))
        spare = {role: group[role] for group in groups.values() for role in ("volume", "events") if role in group}
        return {"" if key.lower() in _QUALIFIERS or not key.isupper() else key: spare | complete[key]}
    if not symbols and any(map(_qualifies, complete)):
        raise InputError(f"{table.name} has several sets of prices ({', '.join(complete)}): {_ASK_COLUMNS}")
    partial = [key for key, group in groups.items() if key not in complete and len(set(group) & set(PRICES)) >= 2]
    if complete and partial:
        raise InputError(f"{table.name} has only some prices of {partial[0]!r}: add the others, or delete those")
    if named and not complete and len(unknown) < 4 - len(named):
        lacking = ", ".join(role for role in PRICES if role not in named) or "matching open, high, low and close"
        raise InputError(f"{table.name} has no column for the {lacking}: export all four prices, or {_ASK_COLUMNS}")
    return complete


def _tickers(table: RawTable, names: list[str], decimal: str | None) -> set[int]:
    """Return the columns of a table of closes whose tickers would pass for a time, a volume or a part of one bar."""
    roles = {index: column_role(name)[0] for index, name in enumerate(names)}
    parts = [index for index in roles if roles[index] in PRICES]
    suspects = [index for index in roles if roles[index] and may_be_ticker(names[index])]
    if not suspects or not set(parts) <= set(suspects):
        return set()
    values = {index: some_numbers(table, index, decimal) for index in roles if index in suspects or not roles[index]}
    # Times of day, volumes and codes may wander too, but in whole numbers.
    prices = [index for index, x in values.items() if looks_like_price(x, np.inf) and np.any(x % 1 > 0)]
    parts = [index for index in parts if index in prices] or parts
    if len(parts) > 1:
        are_tickers = any(are_two_instruments(values[parts[0]], values[index]) for index in parts[1:])
    else:
        are_tickers = len(prices) > 1 or not any(roles[index] == "close" for index in parts)
    return set(suspects) & set(prices) if are_tickers else set()


def _is_packed_time(cells: list[str]) -> bool:
    return bool(cells) and all(re.fullmatch(r"\d{1,2}|(?:[01]?\d|2[0-4])?[0-5]?\d(?:[0-5]\d)?", cell) for cell in cells)


def _clock_column(names: list[str], samples: list[list[str]], taken: set[int]) -> int | None:
    """Return the column of times of day in a table that has no dates."""
    kinds = {index: cells_kind(cells) for index, cells in enumerate(samples) if index not in taken and cells}
    if {"stamp", "date"} & set(kinds.values()):
        return None
    candidates = [index for index in kinds if column_role(names[index])[0] == "stamp" or kinds[index] == "time"]
    candidates += [index for index in kinds if looks_like_number(samples[index][0])]
    if not candidates or kinds[candidates[0]] == "time":
        return next(iter(candidates), None)
    cells = samples[candidates[0]]
    is_epoch = kinds[candidates[0]] == "epoch" and len(cells[0]) > 9
    is_date = len(set(cells)) <= len(cells) / 2 or all(re.fullmatch(PACKED_DATE, cell) for cell in cells)
    is_serial = kinds[candidates[0]] == "serial" and not all(cell.isdigit() for cell in cells)
    return None if is_epoch or is_date or is_serial else candidates[0]


def _changes(column: pa.Array) -> int:
    """Count the cells that differ from the one above."""
    return int(pc.sum(pc.not_equal(column[1:], column[:-1])).as_py() or 0)


def _stamp_columns(
    table: RawTable, names: list[str], samples: list[list[str]], taken: set[int]
) -> tuple[int, int | None]:
    """Return the column of dates or whole stamps, and that of the times if they stand apart."""
    roles = [column_role(name)[0] for name in names]
    kinds = {index: cells_kind(cells) for index, cells in enumerate(samples) if index not in taken and cells}
    # A spreadsheet shows an epoch as 1.71305E+12, and saves it so. Another column may have kept the time.
    times = [index for index in kinds if kinds[index] in ("stamp", "epoch", "time")]
    if {kinds[index] for index in times} > {"epoch"}:
        changes = {index: _changes(table.columns[index]) for index in times}
        finest = max(changes[index] for index in times if kinds[index] != "epoch")
        kinds = {index: kind for index, kind in kinds.items() if kind != "epoch" or changes[index] >= finest}
    tiers = (
        [index for index in kinds if roles[index] == "stamp" or (not names[index] and kinds[index] == "time")],
        [index for index in kinds if kinds[index] in ("stamp", "date", "time")],
        [index for index in kinds if roles[index] in (None, "end") and kinds[index] in ("epoch", "packed", "time")],
        [index for index in kinds if roles[index] is None and kinds[index] == "serial"],
    )
    for tier in tiers:
        dates = [index for index in tier if kinds[index] not in (None, "time")]
        if not dates:
            continue
        date = dates[0]
        if kinds[date] in ("stamp", "epoch"):
            return date, None
        whole_stamps = [index for index in dates if kinds[index] == "stamp" or kinds[index] == "epoch" and names[index]]
        times = [index for index in kinds if kinds[index] == "time"]
        times += [index for index in kinds if roles[index] == "stamp" and index != date and index not in whole_stamps]
        times = [index for index in times if kinds[index] != "date"]
        if roles[date] is None and date + 1 in kinds and _is_packed_time(samples[date + 1]):
            times.append(date + 1)
        if whole_stamps and not times:
            return whole_stamps[0], None
        if times and re.search("time|zeit|czas", names[date].lower()) and re.search("dat", names[times[0]].lower()):
            return times[0], date
        return date, times[0] if times else None
    raise InputError(f"{table.name} has no column of dates that can be read: {_ASK_COLUMNS}")


def lettered_symbol(names: list[str], samples: list[list[str]]) -> dict[str, int]:
    """Find the symbol under the one letter that streams give it, which may also be a size, a side or a time."""
    for index, (name, cells) in enumerate(zip(names, samples, strict=True)):
        words = {cell.lower() for cell in cells} if name in ("s", "S", "T") else set()
        is_text = not any(looks_like_number(word) or stamp_kind(word) for word in words)
        if is_text and not words <= {"b", "s", "a", "q", "t", "buy", "sell", "bid", "ask", "ok"}:
            return {"symbol": index}
    return {}


def _symbol_column(names: list[str], samples: list[list[str]], taken: set[int]) -> int | None:
    free = [index for index, cells in enumerate(samples) if cells and index not in taken]
    named = [index for index in free if column_role(names[index])[0] == "symbol"]
    named += [index for index in free if names[index].lower() == "name"]
    named += lettered_symbol(names, samples).values()
    unnamed = [
        index
        for index in free
        if not any(names) and sum(looks_like_number(cell) or bool(stamp_kind(cell)) for cell in samples[index]) == 0
    ]
    return next(iter(named + unnamed), None)


def table_width(names: list[str], samples: list[list[str]]) -> int:
    """Return the number of cells that a row should have."""
    most = max(map(len, samples))
    return 1 + max(index for index, cells in enumerate(samples) if names[index] or len(cells) > most / 2)


def check_listed(table: RawTable, roles: Mapping[str, int], width: int) -> None:
    """Refuse a --columns that is longer than the rows."""
    if max(roles.values()) >= width:
        raise InputError(f"--columns lists {max(roles.values()) + 1} columns, but {table.name} has {width}")


def find_layout(table: RawTable, options: ReadOptions) -> BarColumns:
    """Find the columns, or take them from --columns."""
    samples = column_samples(table, options)
    names, symbols = _header(table, samples)
    width, has_day = table_width(names, samples), table_day(table, options) is not None
    if (roles := options.roles()) is not None:
        check_listed(table, roles, width)
        when = When(date=roles.pop("date", None), time=roles.pop("time", None))
        if when.date is None and not (
            has_day and _clock_column(names, samples, set(range(len(names))) - {when.time}) is not None
        ):
            when = When(date=when.time)
        symbol = roles.pop("symbol", None)
        return BarColumns(names=names, when=when, symbol=symbol, groups={"": roles}, width=width)
    tickers = set() if symbols else _tickers(table, names, options.decimal)
    groups = {} if tickers else _price_groups(table, names, symbols)
    taken = tickers | {index for group in groups.values() for index in group.values()}
    clock = _clock_column(names, samples, taken) if has_day else None
    date, time = _stamp_columns(table, names, samples, taken) if clock is None else (None, clock)
    when = When(date=date, time=time)
    symbol = _symbol_column(names, samples, taken | set(when.columns))
    return BarColumns(names=names, when=when, symbol=symbol, groups=groups, width=width)
