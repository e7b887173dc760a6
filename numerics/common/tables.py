"""The reader of CSV files, as vendors and spreadsheets save them.

`CsvText` holds what every table needs: its lines, its separators and its cells. `read_columns` finds columns by their
names with the standard library alone. Market files, which are long and may have no names, take `arrow_columns`.
"""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qhawkes.numerics.common.files import PathLike, decode
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEAD_LINES = 150
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]|"")*)"[,;]*$', re.MULTILINE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,000 or 1.000: one, or a thousand
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)")  # 1,250.5 or 1.250,5


class NoHeaderError(InputError):
    """No row names the columns that are needed, each of them once."""


@dataclass(frozen=True)
class NamedColumns:
    """The line number of each row, and for each column found its cells, written with a decimal point.

    `others` has the cells of further columns as they are, under the names in the header.
    """

    lines: list[int]
    cells: dict[str, list[str]]
    others: dict[str, list[str]]


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def split_line(line: str, separator: str) -> list[str]:
    """Return the cells of one line."""
    return [cell.strip() for cell in next(_reader([line.strip() if separator == " " else line], separator))]


def _head(text: str) -> list[str]:
    return [line[:20_000] for line in text[:2_000_000].split("\n", _HEAD_LINES)[:_HEAD_LINES]]


class CsvText:
    """The `text` of a table with one kind of line end, and its `head`: the lines in which to look for its layout."""

    def __init__(self, text: str, name: PathLike) -> None:
        text = text.replace("\r\n", "\n") if "\r" in text else text  # one character is much quicker to look for
        text = text.replace("\r", "\n").replace("\ufeff", "").rstrip("\x00\x1a \n")
        # A spreadsheet that opened a CSV as one column saves it with quotes around every line.
        filled = [line for line in _head(text) if line]
        if sum(_QUOTED_LINE.match(line) is not None for line in filled) > len(filled) / 2:
            text = _QUOTED_LINE.sub(lambda match: match[1].replace('""', '"'), text)
        self.name, self.text, self.head = str(name), text, _head(text)

    def head_rows(self, separator: str) -> list[list[str]]:
        return [split_line(line, separator) for line in self.head]

    def arrow_columns(self, separator: str, first: int, width: int) -> tuple[list[pa.Array], int]:
        """Return `width` columns of text after the `first` lines, and the number of lines inside quoted cells.

        It needs the extra `market`.
        """
        import pandas as pd

        body = self.text.split("\n", first)[-1].encode(errors="replace")
        try:
            columns = _regular_columns(body, separator, width) or _ragged_columns(body, separator, width)
        except pd.errors.ParserError as error:
            place = re.search(r"(line|row) (\d+)", str(error))
            line = f", line {first + int(place[2]) + (place[1] == 'row')}" if place else ""
            unclosed = "EOF" in str(error)
            fault = "a quotation mark is never closed" if unclosed else "it has more cells than the rows above"
            raise InputError(f"{self.name}{line}: {fault}; mend or delete that line") from error
        return columns, body.count(b"\n") + 1 - len(columns[0])


def _regular_columns(body: bytes, separator: str, width: int) -> list[pa.Array] | None:
    """The fast path: rows of one length, with no quotes and no spaces after the separators."""
    import pyarrow as pa
    import pyarrow.csv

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


def _ragged_columns(body: bytes, separator: str, width: int) -> list[pa.Array]:
    import pandas as pd
    import pyarrow as pa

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


def header_key(name: str) -> str:
    """Return a header as it is compared: without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _clean(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return text.strip(" \t\r\n\x1a\u200b").removeprefix("=").strip("'\" ")


def _find_header(
    source: CsvText, names: Mapping[str, str], required: set[str], key: Callable[[str], str]
) -> tuple[str, int, list[str | None]] | None:
    """Return the separator, line and column names of the first row that holds every required column."""
    for number, line in enumerate(source.head, 1):
        splits = {mark: [names.get(key(cell)) for cell in split_line(line, mark)] for mark in SEPARATORS}
        if options := [(mark, found) for mark, found in splits.items() if required <= set(found) and any(found)]:
            separator, found = max(options, key=lambda option: len(set(option[1]) - {None}))
            return separator if len(found) > 1 else ";", number, found  # a lone column may hold decimal commas
    return None


def _use_decimal_points(path: PathLike, table: NamedColumns, separator: str) -> None:
    """Turn decimal commas into points. A cell such as 1,000 is read only if other cells show what its mark means."""
    marks = {
        match[1]
        for cells in table.cells.values()
        for cell in cells
        if (match := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    } or ({"."} if separator != ";" else set())
    for cells in table.cells.values():
        for row, cell in enumerate(cells):
            if _GROUPED.fullmatch(cell) and marks != {cell[-4]}:
                raise InputError(
                    f"{path}, line {table.lines[row]}: {cell} could be a decimal or a number in the thousands; "
                    "save it without a thousands separator, or with another number of decimals"
                )
            if _DECIMAL.fullmatch(cell):
                cells[row] = cell.replace(",", ".")
            elif match := _THOUSANDS.fullmatch(cell):
                cells[row] = f"{match[1].replace(match[2], '')}.{match[3]}"


def read_columns(
    path: PathLike,
    *,
    columns: Mapping[str, Sequence[str]],
    optional: Collection[str] = (),
    also: Callable[[str], bool] = lambda name: False,
    key: Callable[[str], str] = header_key,
) -> NamedColumns:
    """Read the named columns of a CSV file, whatever its encoding, separator and decimal mark.

    `columns` maps each name to the headers that it may have, compared by their `key`. Rows above the header,
    empty rows, repeats of the header and lines that start with # are passed over. `also` chooses
    further columns by their headers.
    """
    try:
        source = CsvText(decode(Path(path).read_bytes()), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from error
    names = {key(alias): name for name, aliases in columns.items() for alias in (name, *aliases)}
    required = [name for name in columns if name not in optional]
    try:
        header = _find_header(source, names, set(required), key)
        if header is None:
            wanted = f"the columns {', '.join(required)}" if required else f"any of {', '.join(columns)}"
            raise NoHeaderError(f"{path} has no header with {wanted}: add one, and save as CSV")
        separator, header_line, found = header
        places = {name: found.index(name) for name in columns if name in found}
        for name in places:
            if found.count(name) > 1:
                raise NoHeaderError(f"{path}, line {header_line}: two columns mean {name}; rename or remove one")
        written = enumerate(split_line(source.head[header_line - 1], separator)[: len(found)])
        further: dict[str, int] = {}
        for place, name in written:
            if found[place] is None and also(name):
                further.setdefault(name, place)  # A separator at the end of each row adds a second nameless column.
        table = NamedColumns([], {name: [] for name in places}, {name: [] for name in further})
        reader = _reader(io.StringIO(source.text), separator)
        for raw in reader:
            row = [_clean(cell) for cell in raw]
            if reader.line_num <= header_line or not any(row) or re.match(r"#(?![A-Z/0]+[!?]?$)", row[0]):
                continue
            if any(row[len(found) :]):
                raise InputError(
                    f"{path}, line {reader.line_num}: more cells than the header has; "
                    "with decimal commas, separate the cells by semicolons"
                )
            row += [""] * (len(found) - len(row))
            if not all(row[place][:1].isalpha() and names.get(key(row[place])) for place in places.values()):
                table.lines.append(reader.line_num)
                for name, place in places.items():
                    table.cells[name].append(row[place])
                for name, place in further.items():
                    table.others[name].append(row[place])
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}): save it as CSV") from error
    if not table.lines:
        raise InputError(f"{path} has no rows under its header: add some")
    _use_decimal_points(path, table, separator)
    return table
