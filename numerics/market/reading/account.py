"""The record that a reader keeps as it goes: what it saw, what it inferred and what it left out."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qhawkes.numerics.common.arrays import Integers, Mask
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

# A row's place is one integer: its table's number times this, plus its line.
_LINES_IN_A_TABLE = 2**40


@dataclass
class Account:
    """What has been seen, inferred and dropped so far."""

    rows: int = 0
    flat: int = 0
    price_changes: int = 0
    noise: int = 0
    tables: list[str] = field(default_factory=list)
    layouts: list[str] = field(default_factory=list)
    closes_alone: list[str] = field(default_factory=list)
    clocks: list[str] = field(default_factory=list)
    hours: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_fault: dict[str, str] = field(default_factory=dict)
    _prefixes: list[str] = field(default_factory=list)

    def places(self, name: str, lines: Integers, *, word: str = "line") -> Integers:
        """Return a code for each line of a table, by which `place` names it after any sorting and joining."""
        self._prefixes.append(f"{name}, {word}")
        return (len(self._prefixes) - 1) * _LINES_IN_A_TABLE + np.asarray(lines, dtype=np.int64)

    @staticmethod
    def table_of(codes: Integers) -> Integers:
        """Return the number of each row's table."""
        return codes // _LINES_IN_A_TABLE

    def place(self, code: int) -> str:
        """Name a row for a message."""
        table, line = divmod(int(code), _LINES_IN_A_TABLE)
        return f"{self._prefixes[table]} {line}"

    def fault(self, reason: str, count: int, place: str) -> None:
        """Count faulty rows, of which `warn_of_faults` names the first."""
        self.dropped[reason] += count
        self.first_fault.setdefault(reason, place)

    def warn_of_faults(self) -> None:
        """Give one warning for each kind of fault."""
        for reason, place in self.first_fault.items():
            self.warnings.append(f"rows dropped {reason}: {self.dropped[reason]:,}, the first at {place}")
        self.first_fault.clear()

    def leave_out(self, rows: Mask, reason: str) -> None:
        """Count some rows as dropped."""
        if count := int(np.count_nonzero(rows)):
            self.dropped[reason] += count

    def drop(self, frame: DataFrame, rows: Mask, reason: str) -> DataFrame:
        """Return a frame of bars without some rows, and count them."""
        if not rows.any():
            return frame
        if rows.all():
            raise InputError(f"no bar is left, as the last {len(frame):,} are {reason}: check the files and the flags")
        self.leave_out(rows, reason)
        return frame[~rows]
