"""Prices that no header names, told apart by their values."""

from itertools import pairwise, permutations

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.frames import wanders
from qhawkes.numerics.market.reading.cells import are_two_instruments, coded_labels, looks_like_price
from qhawkes.numerics.market.reading.hours import MISSING
from qhawkes.numerics.market.reading.layout import BarColumns
from qhawkes.numerics.market.reading.names import column_role, may_be_ticker
from qhawkes.numerics.market.reading.options import PRICES, ReadOptions
from qhawkes.numerics.market.reading.table import RawTable, some_numbers
from qhawkes.theory.errors import InputError

_LEAST_RETURNS = 15  # chosen: fewer numbers of both signs may be faulty prices


def continuity(opens: Array, closes: Array) -> float:
    """Return, in standard deviations, how much more often a bar opens near the last close than the other way round."""
    votes = np.nan_to_num(np.sign(np.abs(closes[1:] - opens[:-1]) - np.abs(opens[1:] - closes[:-1])))
    return float(votes.sum() / np.sqrt(np.count_nonzero(votes) or 1))


def _numeric_columns(table: RawTable, layout: BarColumns, written: Integers, decimal: str | None) -> dict[int, Array]:
    """Return some numbers of each column that may be a price, in the order of symbol and time."""
    rows = np.flatnonzero(written != MISSING)
    symbols = [] if layout.symbol is None else [coded_labels(table.columns[layout.symbol].take(rows))[0]]
    rows = rows[np.lexsort([written[rows], *symbols])]
    free = sorted(set(range(layout.width)) - {*layout.when.columns, layout.symbol})
    values = {index: some_numbers(table, index, decimal, rows) for index in free}
    return {index: column for index, column in values.items() if np.isfinite(column).any()}


def _grows_as_price(values: Array, name: str) -> bool:
    return bool(name) and looks_like_price(values, np.inf) and wanders(np.log(values[values > 0]))


def refuse_returns(table: RawTable, name: str, values: Array) -> None:
    """Refuse a column that scatters around zero. A price with a negative code for its holes does not."""
    rises, falls = values[values > 0], values[values < 0]
    fewer, more = sorted([rises.size, falls.size])
    if fewer + more >= _LEAST_RETURNS and 3 * fewer > more and not looks_like_price(rises, np.inf):
        raise InputError(
            f"{table.name} seems to hold returns, as {name!r} scatters around zero, and files are read as prices: "
            "give closes, such as 100 * exp(cumulative sum of the returns), or pass the returns in Python as a Series"
        )


def _closes_alone(layout: BarColumns, values: dict[int, Array]) -> dict[str, dict[str, int]]:
    """Find one column of prices, or one for each symbol under its name."""
    free = [index for index in values if not column_role(name := layout.names[index])[0] or may_be_ticker(name)]
    prices = [index for index in free if looks_like_price(values[index])]
    # Over years a price may grow many times over, and a long table has the levels of many symbols in one column.
    prices = [index for index in free if index in prices or _grows_as_price(values[index], layout.names[index])]
    names = [layout.names[index] for index in prices]
    if len(prices) == 1:
        return {names[0] if names[0].isupper() and names[0] != "PRICE" else "": {"close": prices[0]}}
    # Prices that stay close together are rather one symbol's bid and ask, or its bars under unknown names.
    alike = sum(_is_price(values[one], values[other], 0.002) for one, other in pairwise(prices))
    if len(prices) < 2 or alike > len(prices) // 10 or not all(names) or len(set(names)) < len(names):
        return {}
    return {name: {"close": index} for name, index in zip(names, prices, strict=True)}


def infer_groups(
    table: RawTable, layout: BarColumns, written: Integers, options: ReadOptions
) -> dict[str, dict[str, int]]:
    """Return the columns of each symbol's prices, as `BarColumns.groups` would hold them if the header named them."""
    values = _numeric_columns(table, layout, written, options.decimal)
    filled = {index: column for index, column in values.items() if np.mean(np.isfinite(column)) > 0.5}
    if (group := _four_prices(table, layout, filled, options)) is not None:
        return {"": group}
    if groups := _closes_alone(layout, values):
        return groups
    if not any(map(looks_like_price, values.values())):
        for index, column in values.items():
            refuse_returns(table, layout.label(index), column)
    raise InputError(
        f"{table.name}: no header names the four prices, and no four columns fit: {options.ask_columns}; "
        "trades and quotes are read by `qhawkes ticks`"
    )


def _four_prices(
    table: RawTable, layout: BarColumns, values: dict[int, Array], options: ReadOptions
) -> dict[str, int] | None:
    """Tell the prices apart without names: high and low enclose the others, and a bar opens near the last close."""

    def share(holds: np.ndarray, *columns: int) -> float:
        known = np.all([np.isfinite(values[column]) for column in columns], axis=0)
        return float(holds[known].mean()) if known.any() else 0.0

    candidates = []
    for high, low in permutations(sorted(values), 2):
        top, bottom = values[high], values[low]
        if share((top >= bottom) & (top < 1.5 * bottom), high, low) < 0.8 or are_two_instruments(top, bottom):
            continue
        fit = {index: share((v <= top) & (v >= bottom), high, low, index) for index, v in values.items()}
        inner = sorted(index for index in fit if fit[index] >= 0.8 and index not in (high, low))
        if len(inner) > 2 and low == high + 1 and {high - 1, low + 1} <= set(inner):
            inner = [high - 1, low + 1]
        if len(inner) == 2:
            candidates.append((fit[inner[0]] + fit[inner[1]], inner == [high - 1, low + 1], high, low, inner))
    if not candidates:
        return None
    _, usual, high, low, (first, second) = max(candidates)
    evidence = continuity(values[first], values[second])
    if abs(evidence) < 3 and not (usual and evidence >= 0):
        raise InputError(f"{table.name}: the open could be column {first + 1} or {second + 1}: {options.ask_columns}")
    group = dict(zip(PRICES, (first, high, low, second) if evidence >= 0 else (second, high, low, first), strict=True))
    named = {column_role(name)[0]: index for index, name in reversed(list(enumerate(layout.names))) if index in values}
    after = max(group.values()) + 1
    if "volume" in named or (after in values and not any(layout.names) and not _is_price(values[after], values[low])):
        group["volume"] = named.get("volume", after)
    # Binance's klines: twelve columns, the seventh the closing time and the ninth the number of trades.
    if layout.width == 12 and {6, 8} <= set(values) and np.nanmin(values[6]) > 1e11:
        group["events"] = 8
    return group


def _is_price(values: Array, low: Array, within: float = 0.2) -> bool:
    return bool(np.mean(np.abs(values - low) < within * low) > 0.8)
