"""What the readers take: files, folders and patterns, or one DataFrame or Series."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from qhawkes.numerics.market.frames import as_frame, is_frame
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame, Series

Sources: TypeAlias = Union[str, os.PathLike[str], Iterable[str | os.PathLike[str]], "DataFrame", "Series"]

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".parquet", ".pq", ".feather", ".arrow", *_WORKBOOKS)
_JSON = (".json", ".jsonl", ".ndjson")
# Databento's downloads describe themselves in files of the last four names.
_NO_DATA = ("readme", "license", "licence", "metadata", "manifest", "condition", "symbology")
_ARCHIVES = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz")
SUFFIXES = (*_TABLES, *_JSON, *_ARCHIVES, ".npz")
_SIGNATURES = {
    "gzip": b"\x1f\x8b",
    "bzip2": b"BZh",
    "xz": b"\xfd7zXZ",
    "zstd": b"\x28\xb5\x2f\xfd",
    "zip": b"PK\x03\x04",
    "xls": b"\xd0\xcf\x11\xe0",
    "Feather": b"ARROW1",
    "Parquet": b"PAR1",
}


def binary_format(data: bytes) -> str | None:
    """Name the format that the first bytes of a file show, if any."""
    if data[257:262] == b"ustar":
        return "tar"
    return next((name for name, signature in _SIGNATURES.items() if data.startswith(signature)), None)


def as_sources(paths: Sources, noun: str) -> list[object]:
    """Return one source, or several, as a list."""
    lists_files = getattr(paths, "ndim", 0) == 1 and all(isinstance(path, str | os.PathLike) for path in paths)  # type: ignore[union-attr]
    if is_frame(paths) and not lists_files:
        return [as_frame(paths)]
    if isinstance(paths, Mapping) and any(map(is_frame, paths.values())):
        raise InputError("give one DataFrame: pd.concat joins these into one, with their keys as the symbols")
    if getattr(getattr(paths, "dtype", None), "kind", None) == "M":
        raise InputError("give these times as a table: pd.DataFrame({'time': times})")
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    sources: list[object] = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not sources:
        raise InputError(f"no files: give the names of files or folders of {noun}")
    return sources


def wanted_files(names: Sequence[Path], notes: list[str]) -> list[Path]:
    """Choose the tables among the files of a folder or an archive, and say which are left."""
    visible = [name for name in names if not any(part.startswith((".", "__", "~$")) for part in name.parts)]
    # HistData ships a report X.txt beside each X.csv.
    spreadsheets = {name.with_suffix(".txt") for name in visible if name.suffix.lower() == ".csv"}
    data = [name for name in visible if name not in spreadsheets and name.stem.lower() not in _NO_DATA]
    chosen = [name for name in data if name.suffix.lower() in _TABLES + _ARCHIVES]
    # JSON that stands beside other tables describes them.
    chosen = chosen or [name for name in data if name.suffix.lower() in _JSON]
    if left := sorted(set(visible) - set(chosen)):
        notes.append(f"files not read, by their names: {', '.join(map(str, left[:5]))}{' ...' * (len(left) > 5)}")
    return sorted(chosen)


def find_files(paths: Sequence[object], notes: list[str]) -> list[Path]:
    """Expand folders, and the patterns that a Windows shell leaves as they are. Each file comes once."""
    found: dict[Path, Path] = {}
    for given in paths:
        if not isinstance(given, str | os.PathLike) or not os.fspath(given):
            raise InputError(f"give the names of files or folders, or one DataFrame, not {repr(given)[:40]}")
        path = os.path.expanduser(given)
        matches = [path] if os.path.exists(path) else sorted(glob.glob(path))
        if not matches:
            raise InputError(f"cannot read {given}: there is no such file or folder; check its name")
        for match in map(Path, matches):
            files = [match]
            if match.is_dir():
                inside = [file.relative_to(match) for file in match.rglob("*") if file.is_file()]
                files = [match / name for name in wanted_files(inside, notes)]
            if not files:
                raise InputError(f"the folder {match} holds no CSV, JSON or Parquet file: name the files themselves")
            for file in files:
                found.setdefault(file.resolve(), file)
    return list(found.values())
