"""Faulty rows of a table. A few are dropped, with a warning that names the first; many mean a wrong reading."""

from collections.abc import Mapping

import numpy as np

from qhawkes.numerics.common.arrays import Mask
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.cells import as_text, cell_text, matches
from qhawkes.numerics.market.reading.options import ReadOptions
from qhawkes.numerics.market.reading.table import RawTable
from qhawkes.theory.errors import InputError

# Beyond this share of faulty rows, the likely cause is a wrong reading of the whole file. Tuned.
_MOST_FAULTS = 0.2


def row_faults(table: RawTable, width: int, has_time: Mask) -> dict[str, Mask]:
    """Return the faults that any row can have. An unquoted thousands separator leaves a number beyond the `width`."""
    surplus = np.zeros(len(has_time), bool)
    for column in table.columns[width:]:
        surplus |= matches(as_text(column), r"^[\d.]+$")
    return {"with more cells than the other rows": surplus, "with no readable time": ~has_time}


def note_other_lines(table: RawTable, is_row: Mask, options: ReadOptions, account: Account) -> None:
    """Note the lines that are neither data nor blank, such as footers and repeated headers."""
    others = np.flatnonzero(~is_row)
    others = others[np.any([matches(as_text(column.take(others)), ".") for column in table.columns], axis=0)]
    if others.size:
        first = table.place(others[0])
        account.notes.append(f"lines that are not {options.noun}: {others.size:,}, the first at {first}")


def drop_faults(
    table: RawTable, is_row: Mask, faults: Mapping[str, Mask], options: ReadOptions, account: Account
) -> Mask:
    """Return the sound rows, and account for the others under the first of their faults."""
    sound, total = is_row.copy(), int(is_row.sum())
    for reason, rows in faults.items():
        rows = rows & sound
        if not rows.any():
            continue
        first = int(rows.argmax())
        # A vendor that pads closed hours leaves their prices empty, or zero.
        padding = "missing" in reason or "zero" in reason
        if rows.sum() == total or (rows.sum() > max(2, _MOST_FAULTS * total) and not padding):
            cells = ", ".join(cell_text(column, first) for column in table.columns).rstrip(", ")
            remedy = "give --date-order, or " if "time" in reason else "give --decimal, or "
            raise InputError(
                f"{rows.sum():,} of {total:,} rows come {reason}, the first at {table.place(first)} "
                f"({cells[:100]!r}): {remedy}{options.ask_columns}"
            )
        account.fault(reason, int(rows.sum()), table.place(first))
        sound &= ~rows
    return sound
