"""Which columns of trades or quotes hold the time. Vendors give several, and numbers that only look like one."""

import re
from dataclasses import replace

import numpy as np

from qhawkes.numerics.market.reading.cells import looks_like_number
from qhawkes.numerics.market.reading.day_times import are_serial_days
from qhawkes.numerics.market.reading.hours import MISSING, SECOND
from qhawkes.numerics.market.reading.layout import cells_kind
from qhawkes.numerics.market.reading.names import column_role, name_words
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.stamps import PACKED_DATE, stamp_kind
from qhawkes.numerics.market.reading.table import RawTable, some_numbers
from qhawkes.numerics.market.reading.timing import When, table_stamps
from qhawkes.theory.errors import InputError

_TIME_WORDS = {"ts", "times", "timestamps", "seconds", "secs", "millis", "milliseconds", "stamp", "hora", "mts"}
_TIME_NAMES = re.compile("(?:ms|us|ns|secs?)(?:of|since|from|after)(?:day|midnight)|.*(?:时间|時間|時刻)")
# Numbers under these names run on as times do, and can be as large as an epoch.
_SERIAL_WORDS = {"id", "tid", "seq", "seqnum", "sequence", "no", "nr", "num", "number", "identificador", "reference"}
_OTHER_TIMES = {"expiry", "expiration", "maturity", "settle", "settlement", "delta", "trf", "zone", "force", "offset"}
# The time at which a vendor received a tick is second best to that of the market.
_SECOND_BEST = {"recv", "received", "receipt", "local", "participant", "coinapi", "arrival", "capture", "ingest"}
# A column that holds the part of a second, by its name, and the nanoseconds in its unit.
_FRACTIONS = {
    "(?:update|time)?(?:milli(?:sec(?:ond)?)?s?|msecs?|ms)": 10**6,
    "(?:update|time)?(?:micro(?:sec(?:ond)?)?s?|usecs?|us)": 10**3,
    "(?:update|time)?(?:nano(?:sec(?:ond)?)?s?|nsecs?|ns)": 1,
}
# Epochs from 1990 on. Smaller numbers are rather identifiers, or times of day such as 153000123.
_EARLIEST_EPOCH = 6.3e8


def names_time(name: str) -> bool:
    """Tell whether a column's name says that it holds the time of its row.

    >>> [names_time(name) for name in ("ts_event", "TIME_M", "sip_timestamp", "ts_in_delta", "size")]
    [True, True, True, False, False]
    """
    words = set(name_words(name))
    known = column_role(name)[0] == "stamp" or words & _TIME_WORDS or _TIME_NAMES.fullmatch("".join(name_words(name)))
    return bool(known and not words & _OTHER_TIMES)


def names_day(name: str) -> bool:
    """Tell whether a column is named as one of days, which may hold dates or just the labels of sessions."""
    return name.strip().lower() in ("day", "date")


def _is_recent_epoch(cell: str) -> bool:
    digits = re.sub(r"\D", "", re.sub(r"[.,]\d*$", "", cell))
    if "e" in cell.lower():
        digits = str(int(float(cell.replace(",", "."))))
    return len(digits) >= 9 and int(digits) / 1000 ** ((len(digits) - 9) // 3) >= _EARLIEST_EPOCH


def _kind(name: str, cells: list[str]) -> str | None:
    """Return "stamp", "epoch", "date", "time" (as a clock shows it), "number" or None."""
    kind = cells_kind(cells)
    if kind in ("stamp", "date", "time"):
        return kind
    if kind == "epoch" and np.mean([stamp_kind(cell) == kind and _is_recent_epoch(cell) for cell in cells]) > 0.9:
        return kind
    words = name_words(name)
    named_date = {"date", "datum", "day"} & set(words) and not re.search("time|ofday", "".join(words))
    if kind in ("packed", "serial") and named_date and all(cell.isdigit() for cell in cells):
        return "date"
    if kind == "packed" and np.mean([bool(re.fullmatch(PACKED_DATE, cell)) for cell in cells]) > 0.9:
        return "date"
    return "number" if cells and np.mean([looks_like_number(cell) for cell in cells]) > 0.5 else None


def _is_counter(table: RawTable, index: int) -> bool:
    steps = np.diff(some_numbers(table, index, None))
    return bool(steps.size > 1 and np.mean(np.abs(steps) == 1) > 0.5)


def _runs_on(table: RawTable, index: int) -> bool:
    """Tell whether a column's numbers run one way, as times do."""
    steps = np.diff(some_numbers(table, index, None))
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(up, down) > 0 and min(up, down) <= 0.02 * max(up, down)) and not _is_counter(table, index)


def _moves_as_price(table: RawTable, index: int) -> bool:
    steps = np.diff(some_numbers(table, index, None))
    return bool(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) > np.count_nonzero(steps) / 4)


def _step(table: RawTable, when: When, names: list[str], options: TickOptions) -> float:
    """Return the step of the stamps in some rows from all over the table, in nanoseconds."""
    sample = table.sample(200)
    # Whichever order is right, a valid date has the same time of day.
    for order in ("dmy", "mdy"):
        written = table_stamps(sample, when, names, replace(options, date_order=order)).written
        if np.any(known := written != MISSING):
            return float(np.gcd.reduce(np.diff(written[known]), initial=0) or np.inf)
    return np.inf


def given_times(date: int | None, time: int | None, names: list[str], samples: list[list[str]]) -> When:
    """Return the columns that --columns names. A lone time may be a whole stamp."""
    if time is not None and _kind(names[time], samples[time]) in ("stamp", "epoch", "date"):
        return When(date=time)
    return When(date=date, time=time)


def _fraction(table: RawTable, names: list[str]) -> tuple[int, int] | None:
    """Return the place and the unit of a column that counts within each second, and so keeps starting again."""
    for index, name in enumerate(names):
        for pattern, unit in _FRACTIONS.items():
            if re.fullmatch(pattern, "".join(name_words(name))):
                values = some_numbers(table, index, None)
                if np.any(values > 0) and not np.any(values * unit >= SECOND) and not _runs_on(table, index):
                    return index, unit
    return None


def find_times(
    table: RawTable, names: list[str], samples: list[list[str]], taken: set[int], options: TickOptions
) -> When:
    """Return the columns of the time, with any that holds the part of a second apart."""
    fraction = _fraction(table, names)
    when = _main_times(table, names, samples, taken | set(fraction[:1] if fraction else ()), options)
    return replace(when, fraction=fraction) if fraction and _step(table, when, names, options) >= SECOND else when


def _main_times(
    table: RawTable, names: list[str], samples: list[list[str]], taken: set[int], options: TickOptions
) -> When:
    """Of several times, take the market's own, and then the finest."""
    free = [
        index for index, name in enumerate(names) if index not in taken and not set(name_words(name)) & _OTHER_TIMES
    ]
    kinds = {index: _kind(names[index], samples[index]) for index in free}
    named = [index for index in free if names_time(names[index])]
    date = next((index for index in [*named, *free] if kinds[index] == "date"), None)

    choices = [When(date=index) for index in free if kinds[index] == "stamp"]
    choices += [When(date=index) for index in named if kinds[index] == "epoch"]
    clocks = [index for index in free if kinds[index] == "time"]
    clocks += [index for index in named if kinds[index] == "number" and not names_day(names[index])]
    if not choices and not clocks:
        free = [index for index in free if not set(name_words(names[index])) & _SERIAL_WORDS]
        epochs = [index for index in free if kinds[index] == "epoch" and not _is_counter(table, index)]
        numbers = [index for index in free if kinds[index] == "number"]
        running = [index for index in numbers if _runs_on(table, index)]
        if running:  # a price in whole units can be as large as an epoch, but goes both ways
            epochs = [index for index in epochs if not _moves_as_price(table, index)]
        # An identifier can pass for an epoch in seconds, but hardly for one in a finer unit.
        choices = [When(date=index) for index in sorted(epochs, key=lambda index: -len(samples[index][0]))[:1]]
        if not choices:
            clocks = numbers if sum(map(bool, samples)) == 1 else running[:1]
    if date is None and len(clocks) == 1 and not choices and kinds[clocks[0]] == "number":
        is_stated = options.time_unit or options.date
        is_serial = not is_stated and are_serial_days(some_numbers(table, clocks[0], None))
        choices = [When(date=clocks[0])] if is_serial else []
    if date is not None or not choices:
        choices += [When(date=date, time=index) for index in clocks]
    if not choices and date is not None:
        choices = [When(date=date)]
    if not choices:
        raise InputError(f"{table.name} has no column of times that can be read: {options.ask_columns}")
    if len(choices) == 1 or choices[0].date is None:
        return choices[0]

    def rank(when: When) -> tuple[bool, float, int]:
        last = when.columns[-1]
        return bool(set(name_words(names[last])) & _SECOND_BEST), _step(table, when, names, options), last

    return min(choices, key=rank)
