"""Reading small tables of numbers as spreadsheets save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qhawkes.numerics.common.files import PathLike
from qhawkes.theory.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,000 or 1.000: one, or a thousand
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)")  # 1,250.5 or 1.250,5
_HEADER_WITHIN = 50


class NoHeaderError(InputError):
    """No row names the columns that are needed, each of them once."""


@dataclass(frozen=True)
class Table:
    """The line number of each row, and for each column found its cells, written with a decimal point."""

    lines: list[int]
    cells: dict[str, list[str]]


def decode(data: bytes) -> str:
    """Decode text by its byte-order mark, else as UTF-16 if it has zero bytes, else as UTF-8 or Windows-1252.

    The last is a guess that leaves digits, separators and ASCII names right in every common code page.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace").lstrip("\ufeff")
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _clean(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return text.strip(" \t\r\n\x1a\ufeff\u200b").removeprefix("=").strip("'\" ")


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _find_header(text: str, names: Mapping[str, str], required: set[str]) -> tuple[str, int, list[str | None]] | None:
    """Return the separator, line and column names of the first row that holds every required column."""
    for number, line in enumerate(text[:100_000].splitlines()[:_HEADER_WITHIN], 1):
        options = []
        for separator in ",;\t| ":
            found = [names.get(_key(cell)) for cell in next(_reader(line.rstrip(" "), separator), [])]
            if required <= set(found):
                options.append((separator, number, found))
        if options:
            separator, number, found = max(options, key=lambda option: len(set(option[2]) - {None}))
            return separator if len(found) > 1 else ";", number, found  # a lone column may hold decimal commas
    return None


def _use_decimal_points(path: PathLike, table: Table, separator: str) -> None:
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


def read_table(path: PathLike, *, columns: Mapping[str, Sequence[str]], optional: Collection[str] = ()) -> Table:
    """Read the named columns of a CSV file, whatever its encoding, separator and decimal mark.

    `columns` maps each name to the headers that it may have, compared without case, spaces or punctuation. Rows above
    the header, empty rows, repeats of the header and lines that start with # are passed over.
    """
    try:
        text = decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from error
    names = {_key(alias): name for name, aliases in columns.items() for alias in (name, *aliases)}
    required = [name for name in columns if name not in optional]
    try:
        header = _find_header(text, names, set(required))
        if header is None:
            raise NoHeaderError(
                f"{path} has no header with the columns {', '.join(required)}: add one, and save as CSV"
            )
        separator, header_line, found = header
        places = {name: found.index(name) for name in columns if name in found}
        for name in places:
            if found.count(name) > 1:
                raise NoHeaderError(f"{path}, line {header_line}: two columns mean {name}; rename or remove one")
        table = Table([], {name: [] for name in places})
        reader = _reader(text, separator)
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
            if not all(row[place][:1].isalpha() and names.get(_key(row[place])) for place in places.values()):
                table.lines.append(reader.line_num)
                for name, place in places.items():
                    table.cells[name].append(row[place])
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}): save it as CSV") from error
    if not table.lines:
        raise InputError(f"{path} has no rows under its header: add some")
    _use_decimal_points(path, table, separator)
    return table
