"""The finished parts of a sweep, kept beside its output so that a killed run can resume.

The first line says which sweep it is. Each further one holds a block of rows of results, after the place of its first.
Version 1 is that of ZHawkes, whose points say everything. Version 2 adds a digest of the model and of the question.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.files import write_text
from qhawkes.numerics.study.result import STATUSES
from qhawkes.theory.errors import InputError

_FORMAT = "qhawkes sweep journal"
COLUMNS = 4  # of a row of results, the last of which is an index into `STATUSES`


def _line(start: int, rows: Array) -> str:
    return json.dumps([start, rows.tolist()]) + "\n"


@dataclass(frozen=True, eq=False)
class Journal:
    """The journal of the sweep that writes `out`, over some `points`. `task` is any text that tells it from others."""

    out: Path
    points: Array
    task: str | None = None

    @property
    def path(self) -> Path:
        """Where it is kept."""
        return self.out.with_name(self.out.name + ".partial")

    def _header(self) -> dict[str, object]:
        digest = hashlib.sha256(np.ascontiguousarray(self.points, dtype="<f8").tobytes()).hexdigest()
        header = {"format": _FORMAT, "version": 1, "points": digest}
        if self.task is None:
            return header
        return header | {"version": 2, "task": hashlib.sha256(self.task.encode()).hexdigest()}

    def read(self) -> dict[int, Array]:
        """Return the finished blocks of results, by their first row. A line that a kill cut short is left out."""
        if not self.path.exists():
            return {}
        try:
            first, *lines = self.path.read_text(encoding="utf-8").splitlines()
            header = json.loads(first)
        except (OSError, ValueError):
            header = None
        if header != self._header():
            raise InputError(
                f"{self.path} is not from this sweep: finish the sweep that left it, delete it, or change --out"
            )
        blocks = {}
        for line in lines:
            with suppress(ValueError, TypeError):
                start, rows = json.loads(line)
                block = np.array(rows, dtype=float).reshape(-1, COLUMNS)
                if 0 <= start <= len(self.points) - len(block) and np.isin(block[:, -1], range(len(STATUSES))).all():
                    blocks[int(start)] = block
        return blocks

    def begin(self, blocks: dict[int, Array]) -> None:
        """Start the journal afresh with the blocks that are known."""
        write_text(self.path, json.dumps(self._header()) + "\n" + "".join(_line(*block) for block in blocks.items()))

    def record(self, start: int, rows: Array) -> None:
        """Append a finished block."""
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(_line(start, rows))
        except OSError as error:
            raise InputError(
                f"cannot write {self.path}: {error.strerror}; make room, and run again to resume"
            ) from error
