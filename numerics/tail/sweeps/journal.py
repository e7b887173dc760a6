"""The finished parts of a sweep, kept beside its output so that a killed run can resume."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.files import write_text
from qhawkes.numerics.tail.sweeps.batch import STATUSES
from qhawkes.theory.errors import InputError

_FORMAT, _VERSION = "qhawkes sweep journal", 1


def journal_path(out: Path) -> Path:
    """Return the name of the journal of the sweep that writes `out`."""
    return out.with_name(out.name + ".partial")


def _header(points: Array) -> dict[str, object]:
    digest = hashlib.sha256(np.ascontiguousarray(points, dtype="<f8").tobytes()).hexdigest()
    return {"format": _FORMAT, "version": _VERSION, "points": digest}


def _line(start: int, rows: Array) -> str:
    return json.dumps([start, rows.tolist()]) + "\n"


def read_journal(path: Path, points: Array) -> dict[int, Array]:
    """Return the finished blocks of results, by their first row. A line that a kill cut short is left out."""
    if not path.exists():
        return {}
    try:
        first, *lines = path.read_text(encoding="utf-8").splitlines()
        header = json.loads(first)
    except (OSError, ValueError):
        header = None
    if header != _header(points):
        raise InputError(f"{path} is not from this sweep: finish the sweep that left it, delete it, or change --out")
    blocks = {}
    for line in lines:
        with suppress(ValueError, TypeError):
            start, rows = json.loads(line)
            block = np.array(rows, dtype=float).reshape(-1, 4)
            if 0 <= start <= len(points) - len(block) and np.isin(block[:, 3], range(len(STATUSES))).all():
                blocks[int(start)] = block
    return blocks


@contextmanager
def open_journal(path: Path, points: Array, blocks: dict[int, Array]) -> Iterator[TextIO]:
    """Start the journal afresh with the blocks that are known, and yield it for `record`."""
    write_text(path, json.dumps(_header(points)) + "\n" + "".join(_line(*block) for block in blocks.items()))
    with path.open("a", encoding="utf-8") as file:
        yield file


def record(file: TextIO, start: int, rows: Array) -> None:
    """Append a finished block."""
    try:
        file.write(_line(start, rows))
        file.flush()
    except OSError as error:
        raise InputError(f"cannot write {file.name}: {error.strerror}; make room, and run again to resume") from error
