"""Finding files, unpacking them and decoding their text."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from qhawkes.numerics.common.files import decode
from qhawkes.numerics.common.tables import CsvText
from qhawkes.numerics.market.frames import as_times
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.inputs import binary_format, find_files, wanted_files
from qhawkes.numerics.market.reading.json_tables import is_json, json_tables
from qhawkes.numerics.market.reading.names import column_role
from qhawkes.numerics.market.reading.options import ReadOptions
from qhawkes.numerics.market.reading.stamps import AmbiguousDatesError
from qhawkes.numerics.market.reading.table import RawTable, arrow_table, text_table
from qhawkes.numerics.market.reading.workbooks import is_zipped_workbook, sheet_tables
from qhawkes.theory.errors import InputError

_UNPACKERS = {
    "gzip": gzip.decompress,
    "bzip2": bz2.decompress,
    "xz": lzma.decompress,
    "zstd": lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd").read(),
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_DEEPEST_ARCHIVE = 3

_Options = TypeVar("_Options", bound=ReadOptions)
_Part = TypeVar("_Part")


def _members(data: bytes, name: str, notes: list[str]) -> Iterator[tuple[str, bytes]]:
    if binary_format(data) == "zip":
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = {Path(member.filename): member for member in archive.infolist() if not member.is_dir()}
            for path in wanted_files(list(names), notes) if len(names) > 1 else names:
                yield f"{name}/{path}", archive.read(names[path])
        return
    with tarfile.open(fileobj=io.BytesIO(data)) as tape:
        entries = {Path(member.name): tape.extractfile(member) for member in tape if member.isfile()}
        for path in wanted_files(list(entries), notes):
            if (entry := entries[path]) is not None:
                yield f"{name}/{path}", entry.read()


def _text(data: bytes, name: str, encoding: str | None) -> str:
    try:
        text = data.decode(encoding) if encoding else decode(data)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} is not {encoding} text: name its encoding with --encoding") from error
    if "\x00" in text.rstrip("\x00"):
        raise InputError(f"{name} is not text: give CSV or Parquet, or name its encoding with --encoding")
    return text


def _tables(data: bytes, name: str, options: ReadOptions, notes: list[str], depth: int) -> Iterator[RawTable]:
    if depth > _DEEPEST_ARCHIVE:
        raise InputError(f"{name} is an archive of archives: unpack it first")
    if (kind := binary_format(data)) in _UNPACKERS:
        yield from _tables(_UNPACKERS[kind](data), name, options, notes, depth + 1)
    elif kind == "xls" or (kind == "zip" and is_zipped_workbook(data)):
        yield from sheet_tables(data, name, options, notes)
    elif kind == "Feather":
        yield arrow_table(pa.ipc.open_file(data).read_all(), name, kind)
    elif kind in ("zip", "tar"):
        for member, content in _members(data, name, notes):
            yield from _tables(content, member, options, notes, depth + 1)
    elif kind == "Parquet":
        yield arrow_table(pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read(use_threads=False), name, kind)
    elif is_json(text := _text(data, name, options.encoding).removeprefix("\ufeff")):
        yield from json_tables(text, name)
    else:
        guessed = not options.encoding and len(text) == len(data)  # it decides only a warning
        source = CsvText(text, name)
        del text  # a long file is held once
        yield replace(text_table(source, options), guessed_encoding=guessed)


def open_tables(path: Path, options: ReadOptions, notes: list[str]) -> Iterator[RawTable]:
    """Yield the table in a file, or each one in an archive. The content decides, not the suffix."""
    try:
        yield from _tables(path.read_bytes(), str(path), options, notes, 0)
    except (*_DAMAGE, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, cut short or encrypted"
        raise InputError(f"cannot read {path}: {cause}; check the file, or fetch it again") from error


def _frame_table(frame: pd.DataFrame) -> RawTable:
    """Take a DataFrame and its index as a table. Text beside the times in the index, as from pd.concat, is symbols."""
    levels = getattr(frame.index, "levels", ())
    words = [level.inferred_type == "string" and level.name is None and as_times(level) is None for level in levels]
    if sum(words) == 1 and not any(column_role(str(name))[0] == "symbol" for name in (*frame, *frame.index.names)):
        frame = frame.set_axis(frame.index.set_names("symbol", level=words.index(True)))
    try:
        return arrow_table(pa.Table.from_pandas(frame.rename(columns=str), nthreads=1), "DataFrame", "DataFrame")
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"cannot read the DataFrame: {error}; give each column one name and one type") from error


def all_tables(sources: Sequence[object], options: ReadOptions, notes: list[str]) -> Iterator[RawTable]:
    """Yield the tables of files and folders, or that of one DataFrame."""
    if len(sources) == 1 and isinstance(sources[0], pd.DataFrame):
        yield _frame_table(sources[0])
        return
    for file in find_files(sources, notes):
        yield from open_tables(file, options, notes)


def read_each(
    tables: Iterable[RawTable],
    read: Callable[[RawTable, _Options, Account], tuple[list[_Part], str | None]],
    options: _Options,
    account: Account,
) -> list[_Part]:
    """Read every table. A file whose dates are ambiguous takes their order from the others.

    `read` returns what a table holds, and the order that its dates showed.
    """
    found: list[_Part] = []
    orders: set[str | None] = set()
    waiting: list[tuple[RawTable, AmbiguousDatesError]] = []
    empty: list[RawTable] = []
    for table in tables:
        if not table.columns:
            empty.append(table)
            continue
        try:
            parts, order = read(table, options, account)
            found += parts
            orders.add(order)
        except AmbiguousDatesError as error:
            waiting.append((table, error))
    shown = orders - {None}
    for table, ambiguity in waiting:
        if len(shown) != 1:
            raise ambiguity
        found += read(table, replace(options, date_order=next(iter(shown))), account)[0]
    if waiting:
        account.notes.append(f"the order of the dates in {len(waiting)} of the files is taken from the others")
    account.warn_of_faults()
    if empty and not orders:
        raise InputError(empty[0].warnings[0])
    if empty:
        names = ", ".join(table.name for table in empty[:5]) + " ..." * (len(empty) > 5)
        account.warnings.append(f"left out {len(empty):,} of the files, with no {options.noun} in them: {names}")
    return found
