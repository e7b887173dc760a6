"""Numbers as spreadsheets write them, a column at a time."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.frames import wanders
from qhawkes.theory.errors import InputError

# Currency signs, grouping spaces and apostrophes, and the ="..." with which a spreadsheet keeps a number as text.
_DECORATION = "[$€£¥₹₽₩ \t\u00a0\u2009\u202f'\u2019\"=]"
# Databases mark a missing price with the largest number that they have.
_LARGEST = 1e38
# A price typically moves by less than this in its logarithm, and not the same way this many times in a row. Tuned.
_LARGEST_PRICE_STEP, _COUNTER_STEPS = 0.1, 20
_WIDEST_SPAN = 1.5
# The range of a bar is typically two mean moves of its close, and hardly this many.
_WIDEST_BAR = 4
# Accountants write -1.5 as (1.5) or as 1.5-.
_ACCOUNTING = r"^\(([\d.,]+)\)$|^([\d.,]+)-$"
_BLANK = r"(?i)^(nan?|n/a|null|none|-)?$"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_STYLES = {
    "point": rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d\d)*(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}$",
    "comma": rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}$",
}
_NUMBER = re.compile("|".join(_STYLES.values()), re.ASCII)
_STRIP = re.compile(_DECORATION)


def looks_like_number(cell: str) -> bool:
    """Tell whether a cell is a number in either style.

    >>> [looks_like_number(cell) for cell in ("1.234,5", "$1,234.50", "2e-5", "1,1,1", "09:30")]
    [True, True, True, False, False]
    """
    if _NUMBER.match(cell):  # as most cells are
        return True
    bare = _STRIP.sub("", cell).replace("\u2212", "-")
    return _NUMBER.match(re.sub(_ACCOUNTING, r"-\1\2", bare)) is not None


def is_text(column: pa.Array) -> bool:
    """Tell whether a column holds text, unlike the typed ones of Parquet."""
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def as_text(column: pa.Array) -> pa.Array:
    """Return a column of any type as trimmed text, with nothing for what is missing."""
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # Shown in UTC, since Arrow may not know the zone.
        column = column.cast(pa.timestamp(column.type.unit))
    try:
        return pc.utf8_trim_whitespace(column.cast(pa.large_string()).fill_null(""))
    except pa.ArrowException:
        return pa.nulls(len(column), pa.large_string()).fill_null("")


def cell_text(column: pa.Array, row: int) -> str:
    """Return one cell as trimmed text."""
    return str(as_text(column.slice(row, 1))[0].as_py())


def label_text(cell: str) -> str:
    """Return a name without the quotes, or the ="...", with which a spreadsheet keeps it as text.

    >>> [label_text(cell) for cell in ('="0700"', "'=1+1", "=1+1", "'A'")]
    ['0700', '=1+1', '=1+1', 'A']
    """
    return (cell[1:] if cell.startswith('="') else cell).strip("'\"")


def coded_labels(column: pa.Array) -> tuple[Integers, list[str]]:
    """Return a code for each cell, and the `label_text` of each code."""
    cells = as_text(column).dictionary_encode()
    return cells.indices.to_numpy(), list(map(label_text, cells.dictionary.to_pylist()))


def looks_like_price(values: Array, span: float = _WIDEST_SPAN) -> bool:
    """Tell whether consecutive numbers wander as a price does, unlike sizes, codes and counters. Zeros are holes.

    Their logarithms must stay within a `span`.
    """
    known = values[np.isfinite(values) & (values != 0)]
    if known.size < 2 or np.mean(known > 0) < 0.99:
        return False
    logs = np.log(known[known > 0])
    steps = np.diff(logs)
    moves = steps[steps != 0]
    if not moves.size or (moves.size >= _COUNTER_STEPS and max(np.mean(moves > 0), np.mean(moves < 0)) > 0.95):
        return False
    return bool(np.median(np.abs(moves)) < _LARGEST_PRICE_STEP and np.ptp(np.quantile(logs, [0.02, 0.98])) < span)


def are_two_instruments(one: Array, other: Array) -> bool:
    """Tell the prices of two symbols from two prices of one bar, whose ratio stays within a few moves of 1."""
    both = (one > 0) & (other > 0)
    if both.sum() < 2:
        return False
    ratios, move = np.log(one[both] / other[both]), np.abs(np.diff(np.log(one[both]))).mean()
    gap = np.median(np.abs(ratios))
    return bool(gap > np.log(1.5) or (gap > _WIDEST_BAR * move and wanders(ratios)))


def matches(column: pa.Array, pattern: str) -> Mask:
    """Tell which cells match a regular expression."""
    return pc.match_substring_regex(column, pattern).to_numpy(zero_copy_only=False)


def _plain(column: pa.Array) -> Array | None:
    """The fast path: every cell is empty or a number as Python writes it."""
    try:
        if is_text(column):
            column = pc.if_else(pc.equal(column, ""), None, column)
        values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        return None
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _bare(column: pa.Array) -> pa.Array:
    text = pc.replace_substring_regex(pc.utf8_normalize(as_text(column), "NFKC"), _DECORATION, "")
    return pc.replace_substring_regex(pc.replace_substring(text, "\u2212", "-"), _ACCOUNTING, r"-\1\2")


def numbers(column: pa.Array, decimal: str = "point") -> Array:
    """Read a column with a known decimal mark. What is not a number becomes NaN."""
    if (decimal == "point" or not is_text(column)) and (values := _plain(column)) is not None:
        return values
    text = _bare(column)
    text = pc.if_else(pc.match_substring_regex(text, _STYLES[decimal]), text, None)
    text = pc.replace_substring(text, "," if decimal == "point" else ".", "")
    values = pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def unreadable(column: pa.Array, values: Array) -> Mask:
    """Tell which cells hold something else than a number or a blank, given their `numbers`."""
    faulty = np.isnan(values)
    faulty[faulty] = ~matches(as_text(column.take(np.flatnonzero(faulty))), _BLANK)
    return faulty


def decimal_mark(prices: Sequence[pa.Array], name: str) -> str:
    """Tell from the prices whether the decimal mark is a point or a comma.

    1.234 fits both. If every price does, the right reading is the one that keeps 998 and 1.002 close together. If
    that does not decide either, the readings differ by a common factor, which no return depends on.
    """
    texts = [column for column in prices if is_text(column)]
    has_comma, has_point = (any(pc.any(pc.match_substring(text, mark)).as_py() for text in texts) for mark in ",.")
    grouped = (pc.all(pc.match_substring_regex(column, r"^(\d+(\.\d{3})*)?$")).as_py() for column in texts)
    if not has_comma and not (has_point and any(grouped)):
        return "point"
    text = _bare(pa.concat_arrays([as_text(column) for column in texts]))
    fits = {style: matches(text, pattern) for style, pattern in _STYLES.items()}
    only = {"point": fits["point"] & ~fits["comma"], "comma": fits["comma"] & ~fits["point"]}
    rarer, commoner = sorted(only, key=lambda style: only[style].sum())
    if only[rarer].sum() > 0.01 * only[commoner].sum():
        examples = " and ".join(repr(text[int(cells.argmax())].as_py()) for cells in only.values())
        raise InputError(f"{name} mixes decimal marks, as in {examples}: mend it, or give --decimal point or comma")
    if only[commoner].any():
        return commoner
    spread = {}
    for style in ("comma", "point") if has_comma else ("point", "comma"):
        values = numbers(text, style)
        spread[style] = round(float(np.ptp(np.log(values[values > 0]))), 6) if np.any(values > 0) else 0.0
    return min(spread, key=spread.__getitem__)
