"""Time stamps: dates in any order, clock times, offsets, epochs in any unit, and spreadsheet serials.

A time is a count of nanoseconds from 1970 on the clock it was written in, or MISSING.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.bars import DAY
from qhawkes.numerics.market.reading.cells import as_text, cell_text, is_text, matches, numbers
from qhawkes.numerics.market.reading.clocks import on_clock
from qhawkes.numerics.market.reading.hours import MISSING, SECOND
from qhawkes.theory.errors import InputError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    rf"(?:(?P<a>\d{{1,4}}|{_MONTH})(?P<mark>[-/. ,年]+)(?P<b>\d\d?|{_MONTH})[-/. ,月]+(?P<c>\d{{4}}|\d\d?)[.日]?"
    rf"|(?P<packed>\d{{8}}|\d{{6}}))"
)
_TIME = (
    r"(?:(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d))?)?|(?P<digits>\d{6}|\d{4}))"
    r"(?:[.,:](?P<fraction>\d{1,9}))?(?:[- ]?(?P<half>[ap])\.?m\.?)?"
    r" *(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
    r"(?: +[a-z]{1,4}[tk]| +utc| ?\[?[a-z]+/[a-z_/]+\]?| \(.*\))?"
)
_STAMP = rf"^{_DATE}(?:(?:[td]|[ _,;-]+){_TIME})?$"
_STAMP_CELL, _TIME_CELL = re.compile(_STAMP, re.ASCII), re.compile(f"^{_TIME}$", re.ASCII)
PACKED_DATE = r"(?:19[7-9]|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_PACKED_STAMP = rf"^({PACKED_DATE})((?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\d{{3}}){{0,3}})?)$"
# A fraction of a second that follows HHMMSS with no point: HistData's 170012345, NinjaTrader's 170012 3450000.
_BARE_FRACTION = r"(\d[ _t-]\d{6}) ?(\d{3}|\d{6,7}|\d{9})$"
_NUMERIC = r"^\d+(?:[.,]\d*)?(?:e\+?\d+)?$"
_SMALL_NUMBER = re.compile(r"\d{1,4}(?:\.\d+)?")
# A spreadsheet may show an epoch or a packed date as 20,160,104.
_GROUPED, _GROUPING = r"^\d{1,3}(?:[,. ]\d{3}){2,}$", "[,. ]"
# Other spellings, each with the one that is read in its place.
_RESPELLINGS = {
    r"^(\d{8,})[.,]0*$": r"\1",  # a spreadsheet's 20160104.0
    r"([ _t]\d\d)-(\d\d)-(\d\d)$": r"\1:\2:\3",  # 2024-03-15 09-30-00
    rf"^(\d\d?)({'|'.join(_MONTHS)})(\d{{4}}|\d\d)(?::|\b)": r"\1-\2-\3 ",  # SAS's 15MAR2024 and 15MAR2024:09:30:00
    r"^0 ?d(?:ays)? ?(\d\d:)": r"\1",  # a time of day as a duration, by pandas and kdb+: 0 days 09:30:00, 0D09:30:00
}
_NO_BREAK_SPACE, _WRAPPING = "[\u00a0\u202f]", " \t'\"="
_ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
# Between 1973 and 2096 the ranges of the four units do not overlap.
_EPOCHS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_EPOCH_RANGE = (1e8, 4e9)
_EARLIEST, _LATEST = np.array(["1900", "2150"], "datetime64[ns]").astype(np.int64)
_SERIAL_RANGE, _SERIAL_OF_1970 = (25_569, 73_000), 25_569


class AmbiguousDatesError(InputError):
    """The dates of one file fit several orders. Another file may settle it."""


@dataclass(frozen=True, kw_only=True)
class Stamps:
    """Times as written, and their offsets from UTC in seconds: NaN where the stamp gives none."""

    written: Integers
    offsets: Array
    style: str
    order: str | None = None


@lru_cache(maxsize=1024)  # the search for a table's layout asks about each cell several times
def stamp_kind(cell: str) -> str | None:
    """Tell what a cell could be. Epochs, serials and packed dates could also be plain numbers.

    >>> [stamp_kind(cell) for cell in ("2019-10-17 09-AM", "2019.06.18", "08:45", "1750080600", "160104", "1.5")]
    ['stamp', 'date', 'time', 'epoch', 'packed', None]
    """
    if _SMALL_NUMBER.fullmatch(cell):  # as most cells are
        return None
    cell = re.sub(_NO_BREAK_SPACE, " ", cell).strip(_WRAPPING).lower()
    cell = re.sub(_GROUPING, "", cell) if re.match(_GROUPED, cell) else cell
    for spelling, plain in _RESPELLINGS.items():
        cell = re.sub(spelling, plain, cell)
    cell = re.sub(_BARE_FRACTION, r"\1.\2", cell.rstrip())
    if re.match(_PACKED_STAMP, cell):
        return "stamp"
    if re.match(_NUMERIC, cell, re.ASCII):
        value = float(cell.replace(",", "."))
        if re.fullmatch(rf"{PACKED_DATE}|[0-3]\d{{7}}|\d{{6}}", cell):
            return "packed"
        if any(_EPOCH_RANGE[0] <= value / unit < _EPOCH_RANGE[1] for unit in _EPOCHS.values()):
            return "epoch"
        return "serial" if _SERIAL_RANGE[0] <= value < _SERIAL_RANGE[1] else None
    if match := _STAMP_CELL.match(cell):
        return "stamp" if match["hour"] or match["digits"] else "date"
    return "time" if _TIME_CELL.match(cell) and re.search("[:hm]|\\..*\\.", cell) else None


def stamp_text(column: pa.Array) -> pa.Array:
    """Return cells in lower case, without what a spreadsheet adds to a time."""
    text = pc.utf8_lower(pc.utf8_trim(pc.replace_substring_regex(as_text(column), _NO_BREAK_SPACE, " "), _WRAPPING))
    text = pc.if_else(pc.match_substring_regex(text, _GROUPED), pc.replace_substring_regex(text, _GROUPING, ""), text)
    for spelling, plain in _RESPELLINGS.items():
        text = pc.replace_substring_regex(text, spelling, plain)
    return pc.utf8_rtrim(text, " ")


def _integers(text: pa.Array) -> Integers:
    """Read digits, or a month's name. Anything else is zero."""
    month = pc.index_in(pc.utf8_slice_codeunits(text, 0, 3), pa.array(_MONTHS)).fill_null(-1).to_numpy() + 1
    return month + pc.if_else(pc.ascii_is_decimal(text), text, None).cast(pa.int64()).fill_null(0).to_numpy()


class _Fields:
    """The named groups of a regular expression, over a column."""

    def __init__(self, text: pa.Array, pattern: str) -> None:
        groups = pc.extract_regex(text, pattern)
        self.matched = groups.is_valid().to_numpy(zero_copy_only=False)
        self.text = {part.name: array.fill_null("") for part, array in zip(groups.type, groups.flatten(), strict=True)}

    def __getitem__(self, name: str) -> Integers:
        return _integers(self.text[name])

    def length(self, name: str) -> Integers:
        return pc.utf8_length(self.text[name]).to_numpy()


def _clock(fields: _Fields) -> tuple[Integers, Array]:
    """Return the time of day and the offset from UTC."""
    digits = fields["digits"] * np.where(fields.length("digits") == 4, 100, 1)
    hour, minute = fields["hour"] + digits // 10_000, fields["minute"] + digits // 100 % 100
    second = fields["second"] + digits % 100
    twelve = fields.length("half") > 0
    valid = fields.matched & (minute < 60) & (second < 60) & (hour <= np.where(twelve, 12, 24))
    hour = np.where(twelve, hour % 12 + 12 * matches(fields.text["half"], "p"), hour)
    time = (3600 * hour + 60 * minute + second) * SECOND + fields["fraction"] * 10 ** (9 - fields.length("fraction"))
    offset = (3600 * fields["zone_hours"] + 60 * fields["zone_minutes"]) * (1 - 2 * matches(fields.text["sign"], "-"))
    zoned = fields.length("utc") + fields.length("sign") > 0
    # In "09-30" the dash is no offset.
    valid &= (np.abs(offset) <= 14 * 3600) & (
        fields.length("sign") <= fields.length("minute") + fields.length("digits")
    )
    return np.where(valid, time, MISSING), np.where(zoned, offset, np.nan)


def _days(fields: _Fields, order: str) -> Integers:
    """Return days from 1970. The order applies only where a four-digit year or a month's name does not fix it."""
    packed, long = fields["packed"], fields.length("packed") == 8
    year_last = long & ~matches(fields.text["packed"], f"^{PACKED_DATE}$")
    first = fields["a"] + np.where(year_last, packed // 10**6, packed // 10**4)
    middle = fields["b"] + np.where(year_last, packed // 10**4, packed // 100) % 100
    last = fields["c"] + np.where(year_last, packed % 10**4, packed % 100)
    year_first = (first > 31) | ((order == "ymd") & (last < 100) & ~matches(fields.text["a"], "[a-z]"))
    month_first = matches(fields.text["a"], "[a-z]") | ((order == "mdy") & ~matches(fields.text["b"], "[a-z]"))
    year = np.where(year_first, first, last)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    month = np.where(month_first & ~year_first, first, middle)
    day = np.where(year_first, last, np.where(month_first, middle, first))
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid = (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12) & (year >= 1800) & (year < 2200)
    return np.where(fields.matched & valid, days.astype(np.int64), MISSING)


def _date_order(fields: _Fields, text: pa.Array, name: str, intraday: bool) -> tuple[Integers, str | None]:
    """Return the days in the one order that fits, and that order if it mattered."""
    readings = {order: _days(fields, order) for order in ("dmy", "mdy", "ymd")}
    if all(np.array_equal(readings["dmy"], days) for days in readings.values()):
        return readings["dmy"], None
    counts = {order: int((days != MISSING).sum()) for order, days in readings.items()}
    fitting: dict[str, Integers] = {}
    for order, days in readings.items():
        if counts[order] == max(counts.values()) and not any(np.array_equal(days, seen) for seen in fitting.values()):
            fitting[order] = days
    # Nobody writes the month first with points.
    if len(fitting) > 1 and "dmy" in fitting and matches(fields.text["mark"], r"\.")[fields.matched].all():
        fitting.pop("mdy", None)
    if len(fitting) > 1 and intraday:
        # Days that follow each other in one order lie months or years apart in the others.
        gaps = {order: np.diff(np.unique(days[days != MISSING])) for order, days in fitting.items()}
        dense = [order for order, gap in gaps.items() if gap.size and np.median(gap) <= 4]
        if len(dense) == 1:
            fitting = {dense[0]: fitting[dense[0]]}
    if len(fitting) > 1:
        one, other = list(fitting.values())[:2]
        example = text[int(np.argmax(one != other))].as_py()
        raise AmbiguousDatesError(
            f"{name}: the date in {example!r} could be {' or '.join(_ORDERS[order] for order in fitting)}: "
            f"give --date-order {' or '.join(fitting)}"
        )
    order, days = fitting.popitem()
    return days, order


def _numeric_stamps(column: pa.Array, serial_step: int) -> Stamps:
    """Read epochs in any unit, and a spreadsheet's serial days, which are rounded to `serial_step` nanoseconds."""
    values = numbers(pc.replace_substring(column, ",", ".") if is_text(column) else column)
    written, offsets, styles = np.full(len(column), MISSING), np.full(len(column), np.nan), []
    for style, unit in _EPOCHS.items():
        rows = (values >= _EPOCH_RANGE[0] * unit) & (values < _EPOCH_RANGE[1] * unit)
        if not rows.any():
            continue
        # A double holds an epoch to the microsecond. Whole nanoseconds are read as the integers that they are.
        written[rows], offsets[rows] = np.rint(values[rows] * (1e6 / unit)).astype(np.int64) * 1000, 0
        if unit == SECOND and not pa.types.is_floating(column.type):
            with suppress(pa.ArrowInvalid):
                written[rows] = column.filter(pa.array(rows)).cast(pa.int64()).to_numpy()
        styles.append(f"epoch {style}")
    rows = (values >= _SERIAL_RANGE[0]) & (values < _SERIAL_RANGE[1])
    steps = np.rint((values[rows] - _SERIAL_OF_1970) * (DAY * SECOND / serial_step))
    written[rows] = steps.astype(np.int64) * serial_step
    return Stamps(written=written, offsets=offsets, style=" and ".join(styles + ["serial days"] * bool(rows.any())))


def _typed_stamps(column: pa.Array, name: str) -> Stamps | None:
    """The fast path: time stamps of Parquet, or ISO text with no offset."""
    try:
        if is_text(column):
            column = pc.if_else(pc.equal(column, ""), None, column).cast(pa.timestamp("ns"))
        if not pa.types.is_timestamp(column.type):
            return None
        zone = column.type.tz
        instants = column.cast(pa.timestamp("ns", zone)).cast(pa.int64()).fill_null(MISSING).to_numpy()
    except pa.ArrowException:
        return None
    if not zone:
        return Stamps(written=instants, offsets=np.full(len(column), np.nan), style="ISO stamps")
    try:
        written = on_clock(instants, zone)
    except (KeyError, ValueError, OSError) as error:
        raise InputError(
            f"{name}: its times are in the zone {zone!r}, which this system does not know: run pip install tzdata, "
            "or save them in UTC"
        ) from error
    return Stamps(written=written, offsets=(written - instants) / SECOND, style="ISO stamps with offsets")


def clock_times(text: pa.Array) -> tuple[Integers, Array]:
    """Read times of day as a clock shows them, and their offsets from UTC."""
    return _clock(_Fields(text, f"^{_TIME}$"))


def _epochs(column: pa.Array) -> Stamps | None:
    """The other fast path: nothing but epochs."""
    if stamp_kind(cell_text(column, 0)) != "epoch":
        return None
    stamps = _numeric_stamps(column, SECOND)
    return stamps if np.isfinite(stamps.offsets).all() else None


def _written_stamps(column: pa.Array, name: str, order: str | None, has_time: bool, step: int) -> Stamps:
    # A long table repeats each stamp for every symbol.
    encoded = column.dictionary_encode(null_encoding="encode")
    text, rows = stamp_text(encoded.dictionary), encoded.indices.to_numpy()
    if pa.types.is_floating(column.type):
        text = pa.array([f"{value or 0:.17g}" for value in encoded.dictionary.to_pylist()])
    if matches(text, _PACKED_STAMP).sum() >= 0.9 * matches(text, _NUMERIC).sum():
        text = pc.replace_substring_regex(text, _PACKED_STAMP, r"\1 \2")
    if matches(text, r"^(\d{6}|\d{8})$").any():
        # A spreadsheet drops the leading zero of 040116.
        text = pc.replace_substring_regex(text, r"^(\d{5}|\d{7})$", r"0\1")
    fields = _Fields(pc.replace_substring_regex(text, _BARE_FRACTION, r"\1.\2"), _STAMP)
    stamps = _numeric_stamps(text, step)
    written, offsets, style = stamps.written, stamps.offsets, stamps.style
    if fields.matched.any():
        time, zones = _clock(fields)
        intraday = has_time or len(np.unique(time[time != MISSING])) > 1
        days, order = (_days(fields, order), order) if order else _date_order(fields, text, name, intraday)
        valid = (days != MISSING) & (time != MISSING)
        written = np.where(valid, np.where(valid, days, 0) * DAY * SECOND + time, written)
        offsets = np.where(valid, zones, offsets)
        style = f"dates {_ORDERS[order]}" if order else "calendar dates"
        style += " with offsets" * bool(np.isfinite(zones).any())
    return Stamps(written=written[rows], offsets=offsets[rows], style=style, order=order)


def read_stamps(column: pa.Array, *, name: str, order: str | None, has_time: bool, step: int) -> Stamps:
    """Read a column of stamps, or of dates if the table `has_time` apart. Serial days are rounded to `step`."""
    stamps = _typed_stamps(column, name) or _epochs(column) or _written_stamps(column, name, order, has_time, step)
    plausible = (stamps.written >= _EARLIEST) & (stamps.written < _LATEST)
    return replace(stamps, written=np.where(plausible, stamps.written, MISSING))
