"""A file as a table of cells, before any meaning is given to its columns."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from qhawkes.numerics.market.reading.cells import looks_like_number
from qhawkes.numerics.market.reading.stamps import stamp_kind
from qhawkes.theory.errors import InputError

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SAMPLE_LINES = 150
_MOST_HEADER_LINES = 3


@dataclass(frozen=True, kw_only=True)
class Table:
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


def _hollow(name: str, fault: str) -> Table:
    """Stand for a file with no rows, as bulk downloads leave for a delisted symbol. Alone, it is refused."""
    return Table(name=name, format="empty", preamble=[], columns=[], warnings=(f"{name} {fault}: export it again",))


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True)
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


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
    scores = {mark: sum(_score(_split(line, mark)) for line in sample if mark in line) for mark in _SEPARATORS}
    # Splitting at spaces cuts stamps in two and finds numbers everywhere, so it is the last resort.
    separator = max(scores, key=lambda mark: scores[mark] / (1.9 if mark == " " else 1))
    return separator, scores[separator]


def _first_data_row(rows: list[list[str]]) -> int:
    first = next((index for index, row in enumerate(rows) if _score(row) == 4), None)
    if first is None:
        first = max(range(len(rows)), key=lambda index: _score(rows[index]))
    column = min(_stamp_cells(rows[first]))

    def faulty_bar(row: list[str]) -> bool:
        numbered = row == [str(index) for index in range(len(row))] or row[1:] == [*map(str, range(len(row) - 1))]
        return column in _stamp_cells(row) or (sum(map(looks_like_number, row)) >= 4 and not numbered)

    # Rows just above that lack only a price or a date are bars, and must be accounted for.
    while first and len(rows[first - 1]) == len(rows[first]) and faulty_bar(rows[first - 1]):
        first -= 1
    return first


def _head(text: str) -> list[str]:
    return [line.rstrip("\n")[:20_000] for line in islice(io.StringIO(text[:2_000_000]), _SAMPLE_LINES)]


def _unwrapped(text: str) -> str:
    """Undo what a spreadsheet does on saving a CSV that it opened as one column: quotes around every line."""
    wrapped = re.compile(r'^"((?:[^"\n]|"")*)"[,;]*$', re.MULTILINE)
    lines = [line for line in _head(text) if line]
    if sum(wrapped.match(line) is not None for line in lines) <= len(lines) / 2:
        return text
    return wrapped.sub(lambda match: match[1].replace('""', '"'), text)


def _plain_columns(body: bytes, separator: str, width: int) -> list[pa.Array] | None:
    """The fast path: rows of one length, with no quotes and no spaces after the separators."""
    if separator == " " or b'"' in body or f"{separator} ".encode() in body:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types={f"f{index}": pa.large_string() for index in range(width)}),
        )
    except pa.ArrowInvalid:
        return None
    empty = pa.repeat(pa.scalar("", pa.large_string()), table.num_rows)
    return [column.combine_chunks() for column in table.columns] + [empty] * (width - table.num_columns)


def _columns(body: bytes, separator: str, width: int) -> list[pa.Array]:
    parts: list[list[pa.Array]] = [[] for _ in range(width)]
    with pd.read_csv(
        io.BytesIO(body),
        sep=r"\s+" if separator == " " else separator,
        header=None,
        names=range(width),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        chunksize=100_000,
    ) as chunks:
        for chunk in chunks:
            for index, column in enumerate(parts):
                column.append(pa.array(chunk[index].to_numpy(), pa.large_string(), from_pandas=True).fill_null(""))
    return [pa.concat_arrays(parts.pop(0)) for _ in range(width)]


def text_table(text: str, name: str) -> Table:
    """Find the separator and the first row of data, and split the rest."""
    text = _unwrapped(text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x00\x1a \n"))
    lines = _head(text)
    if not text:
        return _hollow(name, "is empty")
    if re.match(r'\s*(<!|<html|<\?xml|[{\[]\s*["{\[\d])', text[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page, XML or JSON, not a table: export the bars as CSV or Parquet")
    separator, score = _separator(lines)
    if not score and len(lines) <= _MOST_HEADER_LINES and not re.search(r"\d[.,;\t]\d", text):
        return _hollow(name, "holds no bars")
    if not score:
        raise InputError(
            f"{name} holds no bars: none of its first lines has a date and prices (the last of them reads "
            f"{lines[-1][:60]!r}); give rows such as 2024-03-15 09:30,10.1,10.4,10.0,10.2"
        )
    rows = [_split(line, separator) for line in lines]
    first = _first_data_row(rows)
    width = max(map(len, rows)) + 1
    body = text.split("\n", first)[-1].encode(errors="replace")
    del text
    try:
        columns = _plain_columns(body, separator, width) or _columns(body, separator, width)
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        line = f", line {first + int(place[2]) + (place[1] == 'row')}" if place else ""
        fault = "a quotation mark is never closed" if "EOF" in str(error) else "it has more cells than the rows above"
        raise InputError(f"{name}{line}: {fault}; mend or delete that line") from error
    joined = body.count(b"\n") + 1 - len(columns[0])
    return Table(
        name=name,
        format=f"text with {_SEPARATORS[separator]}",
        preamble=[row for row in rows[:first] if any(row)],
        columns=columns,
        first_line=first + 1,
        warnings=(f"{name}: {joined} lines lie inside quoted cells, and are not bars",) if joined > 0 else (),
    )


def arrow_table(table: pa.Table, name: str, format: str) -> Table:
    """Wrap a table whose columns have names and types."""
    if not table.num_rows:
        return _hollow(name, "holds no bars")
    columns = []
    for column in table.columns:
        array = column.combine_chunks()
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        columns.append(pa.nulls(len(array), pa.string()) if pa.types.is_nested(array.type) else array)
    return Table(name=name, format=format, preamble=[table.column_names], columns=columns)
