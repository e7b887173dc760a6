"""Tables in which every row is an event, with its kind or its mark in a column of its own.

The rows go through the reading of ticks with their own numbers in the place of prices. So they share its times, its
sessions and its account of faults, and the numbers lead back to the kinds and the marks.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.cells import as_text, coded_labels, decimal_mark, matches, numbers
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.sources import all_tables, read_each
from qhawkes.numerics.market.reading.table import RawTable
from qhawkes.numerics.market.reading.ticks.columns import find_labelled_columns
from qhawkes.numerics.market.reading.ticks.gathering import all_stretches
from qhawkes.numerics.market.reading.ticks.prices import RowPrices
from qhawkes.numerics.market.reading.ticks.prints import CHANGES, Prints
from qhawkes.numerics.market.reading.ticks.stretches import Stretch
from qhawkes.numerics.market.reading.ticks.tables import prints_of

_MARK_NAMES = ("mark", "marks", "xi")


@dataclass(frozen=True, kw_only=True)
class Labelled:
    """The `values` of the stretches are places in `kinds` and `marks`, which hold every row of the tables.

    The marks are NaN where a row has none. Unless `are_marks`, their column is one of changes of price.
    """

    stretches: list[Stretch]
    kinds: NDArray[np.object_] | None
    marks: Array | None
    are_marks: bool


def read_labelled(sources: list[object], options: TickOptions, wanted: Mapping[str, str], account: Account) -> Labelled:
    """Read tables. `wanted` names the column of the "kind", of the "mark", or of both."""
    kinds: list[NDArray] = []
    marks: list[Array] = []
    mark_names: set[str] = set()

    def read(table: RawTable, options: TickOptions, account: Account) -> tuple[list[Prints], str | None]:
        columns, count = find_labelled_columns(table, options, wanted), len(table.columns[0])
        labels, values, faults = np.full(count, "", object), np.full(count, np.nan), {}
        if "kind" in columns.roles:
            codes, texts = coded_labels(table.columns[columns.roles["kind"]])
            labels = np.array(texts, object)[codes]
            faults["with no kind"] = labels == ""
        if "mark" in columns.roles:
            column = table.columns[columns.roles["mark"]]
            values = numbers(column, options.decimal or decimal_mark([column], table.name))
            mark_names.add(columns.names[columns.roles["mark"]].strip().lower())
        places = sum(map(len, kinds)) + np.arange(count, dtype=float)
        # A line with no digit in its time, such as a footer, is no event at all.
        places[~matches(as_text(table.columns[columns.when.columns[-1]]), r"\d") & (labels == "")] = np.nan
        prices = RowPrices(kind=CHANGES, values=places, roles=tuple(wanted), faults=faults)
        found = prints_of(table, options, account, (columns, prices))
        kinds.append(labels)
        marks.append(values)
        return found

    found = read_each(all_tables(sources, options, account.notes), read, options, account)
    return Labelled(
        stretches=all_stretches([], found, options, account, daily=True),
        kinds=np.concatenate(kinds) if "kind" in wanted else None,
        marks=np.concatenate(marks) if mark_names else None,
        are_marks="mark" in wanted or mark_names <= set(_MARK_NAMES),
    )
