"""The time of each row of a table: from one column, from two, or from a column and the file's name."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.reading.cells import as_text, cell_text, matches, numbers
from qhawkes.numerics.market.reading.day_times import times_of_day
from qhawkes.numerics.market.reading.hours import HOUR, MISSING, SECOND, WHOLE_DAY
from qhawkes.numerics.market.reading.names import file_day
from qhawkes.numerics.market.reading.options import ReadOptions
from qhawkes.numerics.market.reading.stamps import Stamps, clock_times, read_stamps, stamp_kind, stamp_text
from qhawkes.numerics.market.reading.table import RawTable
from qhawkes.theory.errors import InputError

_NAMES_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])(?! ?[+-])")
# .NET counts tenths of a microsecond from the year 1. Taken as an epoch in nanoseconds, its years 1997 to 2060 fall
# within a few months of 1990, when no market had such stamps.
_DOTNET_RANGE, _DOTNET_1970, _DOTNET_UNIT = (6.3e17, 6.5e17), 621_355_968_000_000_000, 100


@dataclass(frozen=True, kw_only=True)
class When:
    """The column of dates or whole stamps, and that of the times of day. One of them may be missing.

    `fraction` is the place of a column with the part of a second, and the nanoseconds in its unit.
    """

    date: int | None
    time: int | None = None
    fraction: tuple[int, int] | None = None

    @property
    def columns(self) -> list[int]:
        """The places of the columns."""
        return [index for index in (self.date, self.time) if index is not None]


def table_day(table: RawTable, options: ReadOptions) -> datetime.date | None:
    """Return the day of a table that has no dates: that of --date, or the one in its name."""
    return options.day() or file_day(table.name)


def _serial_step(options: ReadOptions) -> int:
    """A spreadsheet's fractions of a day are rounded: those of bars to the second, and of ticks as it shows them."""
    return SECOND if options.noun == "bars" else SECOND // 1000


def _time_column(column: pa.Array, options: ReadOptions) -> tuple[Integers, Array, str]:
    """Read times of day: as a clock shows them, as numbers, or as a spreadsheet's fractions of a day."""
    no_offsets = np.full(len(column), np.nan)
    values = numbers(column) if options.noun == "ticks" and options.decimal != "comma" else no_offsets
    if np.mean(np.isfinite(values)) < 0.99:
        # A long table of bars repeats each time for every day and symbol.
        encoded = as_text(column).dictionary_encode()
        text, rows = stamp_text(encoded.dictionary), encoded.indices.to_numpy()
        if matches(text, r"^(\d{1,3}([,. ]\d00)?)?$").all() and matches(text, r"^[1-9]\d+[,. ]").any():
            text = pc.replace_substring_regex(text, "[,. ]", "")
        values = numbers(pc.replace_substring(text, ",", "."))
        # 9.30 is half past nine.
        dotted = matches(text, r"^\d\d?[.,]\d\d$").any() and options.noun == "bars" and np.any(values >= 1)
        if dotted or np.isfinite(values).sum() <= matches(text, ":").sum():
            times, offsets = clock_times(text)
            return times[rows], offsets[rows], "times apart"
        values = values[rows]
    known = np.isfinite(values)
    if 0 < values[known].max() < 1 and not options.time_unit:
        step = _serial_step(options)
        times = np.rint(np.nan_to_num(values) * (WHOLE_DAY / step)).astype(np.int64) * step
        return np.where(known, times, MISSING), no_offsets, "fractions of a day"
    times, style = times_of_day(values, options.time_unit, bars=options.noun == "bars")
    return times, no_offsets, style


def _lacks_afternoons(written: Integers) -> bool:
    """Tell whether times step between 12 and 1 o'clock of one day and never pass 13:00, as without AM and PM."""
    day, hour = np.divmod(written[written != MISSING] // HOUR, 24)
    steps = (day[1:] == day[:-1]) & (hour[1:] * hour[:-1] == 12) & (hour[1:] + hour[:-1] == 13)
    return bool(steps.any() and hour.min() >= 1 and hour.max() == 12 and steps.sum() < day.size / 10)


def _from_dotnet(stamps: Stamps) -> Stamps:
    known = stamps.written != MISSING
    counts = stamps.written[known]
    if stamps.style != "epoch nanoseconds" or not np.all((counts >= _DOTNET_RANGE[0]) & (counts < _DOTNET_RANGE[1])):
        return stamps
    written = stamps.written.copy()
    written[known] = (counts - _DOTNET_1970) * _DOTNET_UNIT
    return Stamps(written=written, offsets=np.full(len(written), np.nan), style="the ticks of .NET")


def _stamps(table: RawTable, when: When, options: ReadOptions) -> Stamps:
    def read(index: int) -> Stamps:
        column, apart = table.columns[index], when.time not in (None, index)
        return read_stamps(
            column, name=table.name, order=options.date_order, has_time=apart, step=_serial_step(options)
        )

    if when.time is None:
        assert when.date is not None
        return read(when.date)
    column = table.columns[when.time]
    if stamp_kind(cell_text(column, len(column) // 2)) == "stamp":
        # Whole stamps need no dates. A spreadsheet's times of day also come as stamps, but on its day zero.
        whole = read(when.time)
        if np.any(whole.written > 0):
            return whole
    times, offsets, style = _time_column(column, options)
    if when.date is not None:
        dates = read(when.date)
    else:
        day = table_day(table, options)
        midnight = np.full(len(times), np.datetime64(day or "1970-01-01", "ns").astype(np.int64))
        source = "no date" if day is None else f"the date of {'--date' if options.date else 'the name'}"
        dates = Stamps(written=midnight, offsets=offsets, style=source)
    valid = (dates.written != MISSING) & (times != MISSING)
    written = np.where(valid, np.where(valid, dates.written, 0) // WHOLE_DAY * WHOLE_DAY + times, MISSING)
    return Stamps(written=written, offsets=offsets, style=f"{dates.style}, {style}", order=dates.order)


def table_stamps(table: RawTable, when: When, names: list[str], options: ReadOptions) -> Stamps:
    """Read the time of each row. Without any date, the times of day are put on the first day of 1970."""
    if options.date and when.date is not None:
        raise InputError(f"--date is for files with no dates, but {table.name} has them: leave it out")
    stamps = _stamps(table, when, options)
    if options.noun == "ticks":
        stamps = _from_dotnet(stamps)
    if when.fraction is not None:
        index, unit = when.fraction
        part = numbers(table.columns[index]) * unit
        valid = (stamps.written != MISSING) & (part >= 0) & (part < SECOND)
        written = np.where(valid, stamps.written + np.rint(np.where(valid, part, 0)).astype(np.int64), MISSING)
        stamps = replace(stamps, written=written, style=f"{stamps.style}, plus {names[index]}")
    if _lacks_afternoons(stamps.written):
        raise InputError(f"{table.name} has a 12-hour clock with no AM or PM: export it again with 24-hour times")
    in_utc = any(_NAMES_UTC.search(names[index].lower()) for index in when.columns)
    return replace(stamps, offsets=np.nan_to_num(stamps.offsets)) if in_utc and not options.stamp_zone else stamps
