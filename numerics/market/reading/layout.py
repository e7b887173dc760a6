"""Which column is which: by the header where there is one, else by the content."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.reading.cells import as_text, decimal_mark, looks_like_number, numbers
from qhawkes.numerics.market.reading.names import column_role
from qhawkes.numerics.market.reading.options import PRICES, Options
from qhawkes.numerics.market.reading.stamps import MISSING, stamp_kind
from qhawkes.numerics.market.reading.table import Table
from qhawkes.theory.errors import InputError

ASK_COLUMNS = "list the columns in order with --columns, such as date,time,open,high,low,close,skip,volume"
_KINDS_OF_PRICE = {"bid", "ask", "mid", "offer", "adj", "adjusted"}
_QUALIFIERS = _KINDS_OF_PRICE | {"usd", "eur", "usdt", "btc", "gbp", "jpy", "cny"}
_SAMPLE = 5000


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Positions of columns. `groups` holds those of the prices, volume and events, for each symbol of a wide table.

    It is empty if the header does not name the prices. `width` is the number of cells that a row should have.
    """

    names: list[str]
    date: int
    time: int | None
    symbol: int | None
    groups: dict[str, dict[str, int]]
    width: int

    def label(self, index: int) -> str:
        """Name a column for the user."""
        return self.names[index] or f"column {index + 1}"


def _samples(table: Table) -> list[list[str]]:
    """Return the filled cells of each column, in some rows from all over the table."""
    rows = np.unique(np.linspace(0, len(table.columns[0]) - 1, 60).astype(int))
    return [[cell for cell in as_text(column.take(rows)).to_pylist() if cell] for column in table.columns]


def _kind(cells: list[str]) -> str | None:
    kinds = Counter(stamp_kind(cell) for cell in cells)
    if kinds["stamp"]:
        midnight = all(re.search(r"[ T]0?0:00(:00)?(\.0+)?Z?$", cell) for cell in cells if stamp_kind(cell) == "stamp")
        kinds["date" if midnight else "stamp"] = kinds.pop("stamp") + kinds.pop("date", 0)
    if kinds["packed"]:
        kinds["packed"] += kinds.pop("serial", 0)
    return kinds.most_common(1)[0][0] if cells else None


def _header(table: Table, samples: list[list[str]]) -> tuple[list[str], list[str] | None]:
    """Return the columns' names, and the row of symbols that yfinance writes above or below them."""
    size = len(table.columns)
    found = [len({column_role(cell)[0] for cell in row} & set(PRICES)) for row in table.preamble]
    if not any(found):
        last = table.preamble[-1] if table.preamble else []
        return ((last if sum(map(bool, last)) >= max(4, sum(map(bool, samples)) - 1) else []) + [""] * size)[
            :size
        ], None
    index = max(range(len(found)), key=lambda row: (found[row], row))
    rows = [(row + [""] * size)[:size] for row in table.preamble]
    names = rows[index]
    # R writes no name over its row labels, and spaces cut a stamp in two.
    filled = max(position for position, cells in enumerate(samples) if cells) + 1
    if filled == len(table.preamble[index]) + 1 and table.first_line is not None:
        first_price = min(position for position, name in enumerate(names) if column_role(name)[0] in PRICES)
        if _kind(samples[first_price]) in ("stamp", "date", "time"):
            names = ["", *names[:-1]]
    prices = [position for position, name in enumerate(names) if column_role(name)[0] in PRICES]
    for row in rows[max(0, index - 1) : index] + rows[index + 1 : index + 2]:
        symbols = Counter(row[position] for position in prices)
        labelled = any(column_role(cell)[0] == "symbol" for cell in row if cell not in symbols)
        if all(symbols) and min(symbols.values()) >= 4 and (len(symbols) > 1 or labelled):
            # The name of the stamps stands alone in the last row.
            alone = sum(map(bool, rows[-1])) == 1
            return [last if alone and last else name for last, name in zip(rows[-1], names, strict=True)], row
    return names, None


def _qualifies(key: str) -> bool:
    """Tell whether the rest of a column's name is a kind of price or a currency, unlike the symbol BTC-USD."""
    return key.lower() in _QUALIFIERS - {"btc"} or not _KINDS_OF_PRICE.isdisjoint(re.findall("[a-z]+", key.lower()))


def _price_groups(table: Table, names: list[str], symbols: list[str] | None) -> dict[str, dict[str, int]]:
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
            raise InputError(f"{table.name} has two columns for the {role}, {twin + 1} and {index + 1}: {ASK_COLUMNS}")
        group[role] = plain[0]
    bare = [index for index, name in enumerate(names) if name.strip().lower() == "price" and index]
    if "" in groups and len(bare) == 1:
        groups[""].setdefault("close", bare[0])
    complete = {key: group for key, group in groups.items() if set(PRICES) <= set(group)}
    if "" in complete or (len(complete) == 1 and not symbols):
        key = "" if "" in complete else next(iter(complete))
        spare = {role: group[role] for group in groups.values() for role in ("volume", "events") if role in group}
        return {"" if key.lower() in _QUALIFIERS or not key.isupper() else key: spare | complete[key]}
    if not symbols and any(map(_qualifies, complete)):
        raise InputError(f"{table.name} has several sets of prices ({', '.join(complete)}): {ASK_COLUMNS}")
    partial = [key for key, group in groups.items() if 2 <= len(set(group) & set(PRICES)) < 4]
    if complete and partial:
        raise InputError(f"{table.name} has only some prices of {partial[0]!r}: add the others, or delete those")
    named = {role for group in groups.values() for role in group} & set(PRICES)
    unknown = [name for name in names if name and column_role(name)[0] is None]
    if named and not complete and len(unknown) < 4 - len(named):
        lacking = ", ".join(role for role in PRICES if role not in named) or "matching open, high, low and close"
        raise InputError(f"{table.name} has no column for the {lacking}: export all four prices, or {ASK_COLUMNS}")
    return complete


def _is_packed_time(cells: list[str]) -> bool:
    return bool(cells) and all(re.fullmatch(r"\d{1,2}|(?:[01]?\d|2[0-4])?[0-5]?\d(?:[0-5]\d)?", cell) for cell in cells)


def _stamp_columns(table: Table, names: list[str], samples: list[list[str]], taken: set[int]) -> tuple[int, int | None]:
    """Return the column of dates or whole stamps, and that of the times if they stand apart."""
    roles = [column_role(name)[0] for name in names]
    kinds = {index: _kind(cells) for index, cells in enumerate(samples) if index not in taken and cells}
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
    raise InputError(f"{table.name} has no column of dates that can be read: {ASK_COLUMNS}")


def _symbol_column(names: list[str], samples: list[list[str]], taken: set[int]) -> int | None:
    free = [index for index, cells in enumerate(samples) if cells and index not in taken]
    named = [index for index in free if column_role(names[index])[0] == "symbol"]
    named += [index for index in free if names[index].lower() == "name"]
    unnamed = [
        index
        for index in free
        if not any(names) and sum(looks_like_number(cell) or bool(stamp_kind(cell)) for cell in samples[index]) == 0
    ]
    return next(iter(named + unnamed), None)


def find_layout(table: Table, options: Options) -> Layout:
    """Find the columns, or take them from --columns."""
    samples = _samples(table)
    if not any(samples):
        raise InputError(f"{table.name} holds no bars: export it again")
    names, symbols = _header(table, samples)
    used = [index for index, cells in enumerate(samples) if names[index] or len(cells) > len(max(samples, key=len)) / 2]
    width = max(used) + 1
    if (roles := options.roles()) is not None:
        if max(roles.values()) >= width:
            raise InputError(f"--columns lists {max(roles.values()) + 1} columns, but {table.name} has {width}")
        date, time = (roles["date"], roles.get("time")) if "date" in roles else (roles["time"], None)
        group = {role: index for role, index in roles.items() if role not in ("date", "time", "symbol")}
        symbol = roles.get("symbol")
        return Layout(names=names, date=date, time=time, symbol=symbol, groups={"": group}, width=width)
    groups = _price_groups(table, names, symbols)
    taken = {index for group in groups.values() for index in group.values()}
    date, time = _stamp_columns(table, names, samples, taken)
    symbol = _symbol_column(names, samples, taken | {date} | ({time} if time is not None else set()))
    return Layout(names=names, date=date, time=time, symbol=symbol, groups=groups, width=width)


def continuity(opens: Array, closes: Array) -> float:
    """Return, in standard deviations, how much more often a bar opens near the last close than the other way round."""
    votes = np.nan_to_num(np.sign(np.abs(closes[1:] - opens[:-1]) - np.abs(opens[1:] - closes[:-1])))
    return float(votes.sum() / np.sqrt(np.count_nonzero(votes) or 1))


def infer_prices(table: Table, layout: Layout, written: Integers, decimal: str | None) -> dict[str, int]:
    """Tell the prices apart without names: high and low enclose the others, and a bar opens near the last close."""
    rows = np.flatnonzero(written != MISSING)
    symbols = [] if layout.symbol is None else [as_text(table.columns[layout.symbol]).take(rows).dictionary_encode()]
    rows = rows[np.lexsort([written[rows], *(symbol.indices.to_numpy() for symbol in symbols)])]
    # Stretches from all over the table, since its first thousands of bars may be a flat weekend.
    rows = rows[np.arange(rows.size) // 100 % max(1, rows.size // _SAMPLE) == 0]
    values: dict[int, Array] = {}
    for index in set(range(layout.width)) - {layout.date, layout.time, layout.symbol}:
        column = table.columns[index].take(rows)
        column_values = numbers(column, decimal or decimal_mark([column], table.name))
        if np.mean(np.isfinite(column_values)) > 0.5:
            values[index] = column_values

    def share(holds: np.ndarray, *columns: int) -> float:
        known = np.all([np.isfinite(values[column]) for column in columns], axis=0)
        return float(holds[known].mean()) if known.any() else 0.0

    candidates = []
    for high, low in permutations(sorted(values), 2):
        top, bottom = values[high], values[low]
        if share((top >= bottom) & (top < 1.5 * bottom), high, low) < 0.8:
            continue
        fit = {index: share((v <= top) & (v >= bottom), high, low, index) for index, v in values.items()}
        inner = sorted(index for index in fit if fit[index] >= 0.8 and index not in (high, low))
        if len(inner) > 2 and low == high + 1 and {high - 1, low + 1} <= set(inner):
            inner = [high - 1, low + 1]
        if len(inner) == 2:
            candidates.append((fit[inner[0]] + fit[inner[1]], inner == [high - 1, low + 1], high, low, inner))
    if not candidates:
        raise InputError(f"{table.name}: no header names the four prices, and no four columns fit: {ASK_COLUMNS}")
    _, usual, high, low, (first, second) = max(candidates)
    evidence = continuity(values[first], values[second])
    if abs(evidence) < 3 and not (usual and evidence >= 0):
        raise InputError(f"{table.name}: the open could be column {first + 1} or {second + 1}: {ASK_COLUMNS}")
    group = dict(zip(PRICES, (first, high, low, second) if evidence >= 0 else (second, high, low, first), strict=True))
    named = {column_role(name)[0]: index for index, name in reversed(list(enumerate(layout.names))) if index in values}
    after = max(group.values()) + 1
    if "volume" in named or (after in values and not any(layout.names) and not _is_price(values[after], values[low])):
        group["volume"] = named.get("volume", after)
    # Binance's klines: twelve columns, the seventh the closing time and the ninth the number of trades.
    if layout.width == 12 and {6, 8} <= set(values) and np.nanmin(values[6]) > 1e11:
        group["events"] = 8
    return group


def _is_price(values: Array, low: Array) -> bool:
    return bool(np.mean(np.abs(values - low) < 0.2 * low) > 0.8)
