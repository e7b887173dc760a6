"""A file as a table of cells, before any meaning is given to its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.tables import SEPARATORS, CsvText, split_line
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.cells import decimal_mark, looks_like_number, numbers
from qhawkes.numerics.market.reading.names import file_day
from qhawkes.numerics.market.reading.options import ReadOptions
from qhawkes.numerics.market.reading.stamps import stamp_kind
from qhawkes.theory.errors import InputError

_MOST_HEADER_LINES = 3
_SAMPLE = 5000


@dataclass(frozen=True, kw_only=True)
class RawTable:
    """Columns of text (typed, from Parquet), under the rows that come before the data."""

    name: str
    format: str
    preamble: list[list[str]]
    columns: list[pa.Array]
    first_line: int | None = None
    warnings: tuple[str, ...] = ()
    guessed_encoding: bool = False

    def place(self, row: int) -> str:
        """Name a row for a message."""
        return f"{self.name}, " + (f"row {row + 1}" if self.first_line is None else f"line {self.first_line + row}")

    def places(self, account: Account) -> Integers:
        """Return the code by which the account can name each row."""
        lines = np.arange(len(self.columns[0])) + (self.first_line or 1)
        return account.places(self.name, lines, word="row" if self.first_line is None else "line")

    def sample(self, count: int) -> "RawTable":
        """Return at most so many rows, evenly spread."""
        rows = np.unique(np.linspace(0, len(self.columns[0]) - 1, count).astype(int))
        return replace(self, columns=[column.take(rows) for column in self.columns])

    def check_symbols(self, symbols: Sequence[str], account: Account) -> None:
        """Warn if some symbols of the table may be garbled."""
        if self.guessed_encoding and not "".join(symbols).isascii():
            account.warnings.append(f"{self.name} is not UTF-8: if its symbols look wrong, give --encoding")


def some_numbers(table: RawTable, index: int, decimal: str | None, rows: Integers | None = None) -> Array:
    """Read stretches from all over a column, since its first thousands of rows may be a flat weekend."""
    rows = np.arange(len(table.columns[index])) if rows is None else rows
    column = table.columns[index].take(rows[np.arange(rows.size) // 100 % max(1, rows.size // _SAMPLE) == 0])
    return numbers(column, decimal or decimal_mark([column], table.name))


def _empty_table(name: str, fault: str) -> RawTable:
    """Stand for a file with no rows, as bulk downloads leave for a delisted symbol. Alone, it is refused."""
    return RawTable(name=name, format="empty", preamble=[], columns=[], warnings=(f"{name} {fault}: export it again",))


def _stamp_cells(row: list[str]) -> set[int]:
    return {index for index, cell in enumerate(row) if stamp_kind(cell) not in (None, "time")}


def _score(row: list[str]) -> int:
    """Count the numbers in a row that has a date, up to the four that a bar needs."""
    if row[:1] and row[0].startswith("#") or not (stamps := _stamp_cells(row)):
        return 0
    return min(4, sum(looks_like_number(cell) for index, cell in enumerate(row) if index != min(stamps)))


def _separator(lines: list[str]) -> tuple[str, int]:
    """Return the separator that makes the most of some lines from all over the head, and its score."""
    sample = [line for line in lines if line.strip()]
    sample = sample[:: -max(1, len(sample) // 20)]
    scores = {mark: sum(_score(split_line(line, mark)) for line in sample if mark in line) for mark in SEPARATORS}
    # Splitting at spaces cuts stamps in two and finds numbers everywhere, so it is the last resort.
    separator = max(scores, key=lambda mark: scores[mark] / (1.9 if mark == " " else 1))
    return separator, scores[separator]


def _is_numbered(row: list[str]) -> bool:
    """Recognise the header 0,1,2,... of a frame whose columns had no names."""
    counting = [str(index) for index in range(len(row))]
    return row == counting or (not row[0] and row[1:] == counting[:-1])


def _first_data_row(rows: list[list[str]]) -> int:
    first = next((index for index, row in enumerate(rows) if _score(row) == 4), None)
    if first is None:
        first = max(range(len(rows)), key=lambda index: _score(rows[index]))
    column = min(_stamp_cells(rows[first]))

    def faulty_bar(row: list[str]) -> bool:
        return column in _stamp_cells(row) or (sum(map(looks_like_number, row)) >= 4 and not _is_numbered(row))

    # Rows just above that lack only a price or a date are bars, and must be accounted for.
    while first and len(rows[first - 1]) == len(rows[first]) and faulty_bar(rows[first - 1]):
        first -= 1
    return first


def _values(row: list[str]) -> set[int]:
    """Return the places of the cells that are numbers or times."""
    if row and row[0].startswith("#") and not any(map(looks_like_number, row)):
        return set()
    return {index for index, cell in enumerate(row) if looks_like_number(cell) or stamp_kind(cell)}


def _undated_separator(lines: list[str]) -> str | None:
    """Return the separator of rows that need have no date and may have one cell, or None if they hold no value."""
    filled = [line for line in lines if line.strip()]
    sample = filled[len(filled) // 2 :][:20]

    def splits(mark: str) -> bool:
        rows = [split_line(line, mark) for line in sample]
        return sum(len(row) > 1 and bool(_values(row)) for row in rows) >= len(rows) / 2

    # A comma may be a decimal mark, and a space part of a stamp, so the other separators come first.
    separator = next((mark for mark in ";\t|" if splits(mark)), None)
    lone_cells = sum(bool(_values(split_line(line, ";"))) for line in sample) >= len(sample) / 2
    lone_name = len(filled) > 1 and re.fullmatch(r"[^\W\d]+", filled[0].strip()) and _values([filled[1]])
    if separator is None and splits(",") and not (lone_cells and lone_name):
        separator = ","
    return separator or (";" if lone_cells else " " if splits(" ") else None)


def _first_undated_row(rows: list[list[str]]) -> int:
    """Return the first row that has values where nearly all the later ones have them."""
    values = [_values(row) for row in rows]
    later = [places for places in values[len(rows) // 2 :] if places] or [max(values, key=len)]
    usual = {place for place in set().union(*later) if sum(place in places for places in later) >= 0.9 * len(later)}

    def is_data(index: int) -> bool:
        numbered = not index and len(rows[0]) > 2 and _is_numbered(rows[0])
        return bool(values[index]) and not numbered

    first = next((index for index in range(len(rows)) if is_data(index) and usual <= values[index]), 0)
    # Rows just above that lack only a price or a time are data, and must be accounted for.
    while first and len(rows[first - 1]) == len(rows[first]) and is_data(first - 1):
        first -= 1
    return first


def _shape(source: CsvText, options: ReadOptions) -> tuple[str, list[list[str]], int] | None:
    """Return the separator, the lines split at it and the first row of data, or None if there is no such row."""
    separator, score = _separator(source.head) if options.noun == "bars" else ("", 0)
    if score:
        rows = source.head_rows(separator)
        return separator, rows, _first_data_row(rows)
    if options.noun == "bars" and not (options.date or file_day(source.name)):
        return None
    if (mark := _undated_separator(source.head)) is None:
        return None
    rows = source.head_rows(mark)
    return mark, rows, _first_undated_row(rows)


def text_table(source: CsvText, options: ReadOptions) -> RawTable:
    """Find the separator and the first row of data, and split the rest."""
    noun = options.noun
    name, text, lines = source.name, source.text, source.head
    if not text:
        return _empty_table(name, "is empty")
    if re.match(r"\s*(<!|<html|<\?xml)", text[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table: export the {noun} as CSV, JSON or Parquet")
    shape = _shape(source, options)
    if shape is None and len(lines) <= _MOST_HEADER_LINES and not re.search(r"\d[.,;\t]\d", text):
        return _empty_table(name, f"holds no {noun}")
    if shape is None:
        needed, prices = ("a date and prices", "10.1,10.4,10.0,10.2") if noun == "bars" else ("a time", "10.1")
        raise InputError(
            f"{name} holds no {noun}: none of its first lines has {needed} (the last of them reads "
            f"{lines[-1][:60]!r}); give rows such as 2024-03-15 09:30,{prices}"
        )
    separator, rows, first = shape
    width = max(map(len, rows)) + 1
    columns, joined = source.arrow_columns(separator, first, width)
    return RawTable(
        name=name,
        format=f"text with {SEPARATORS[separator]}" if width > 2 else "text in one column",
        preamble=[row for row in rows[:first] if any(row)],
        columns=columns,
        first_line=first + 1,
        warnings=(f"{name}: {joined} lines lie inside quoted cells, and are not {noun}",) if joined > 0 else (),
    )


def _plain_array(array: pa.Array) -> pa.Array:
    """Undo Arrow's dictionaries and views, which polars writes and few of Arrow's own functions take."""
    if pa.types.is_dictionary(array.type):
        return _plain_array(array.dictionary).take(array.indices)
    if pa.types.is_string_view(array.type) or pa.types.is_binary_view(array.type):
        return pa.array(array.to_pylist(), pa.large_string())  # old versions of pyarrow cannot cast a view
    return pa.nulls(len(array), pa.string()) if pa.types.is_nested(array.type) else array


def arrow_table(table: pa.Table, name: str, format: str) -> RawTable:
    """Wrap a table whose columns have names and types."""
    if not table.num_rows:
        return _empty_table(name, "holds no rows")
    columns = [pa.chunked_array(list(map(_plain_array, column.chunks))).combine_chunks() for column in table.columns]
    return RawTable(name=name, format=format, preamble=[table.column_names], columns=columns)
