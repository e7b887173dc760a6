"""The choices that override what the readers would infer. Messages name them by their flags."""

import codecs
import datetime
import re
from dataclasses import dataclass
from typing import ClassVar
from zoneinfo import ZoneInfo

from qhawkes.numerics.common.values import positive
from qhawkes.numerics.market.reading.hours import HOUR, MINUTE, WHOLE_DAY, Session
from qhawkes.theory.errors import InputError

PRICES = ("open", "high", "low", "close")
# Nanoseconds in each unit of --time-unit.
TIME_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "stamps": ("start", "end"),
    "time_unit": (*TIME_UNITS, "hhmmss"),
    "price": ("mid", "trade", "bid", "ask"),
    "ties": ("merge", "spread"),
}
_LIMITS = ("strays", "pause")
_HOURS = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-4]):([0-5]\d)", re.ASCII)
_ALIASES = {"datetime": "time", "jump": "change", "mark": "change", "path": "session"}


def _check_text(name: str, value: object) -> None:
    flag = f"--{name.replace('_', '-')}"
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{flag} must be some text, not {value!r}")
    if value not in _CHOICES.get(name, (value,)):
        raise InputError(f"{flag} must be {' or '.join(_CHOICES[name])}, not {value!r}")
    if name.endswith("zone"):
        try:
            ZoneInfo(value)
        except (KeyError, ValueError, OSError) as error:
            raise InputError(f"{flag} must be a zone such as America/New_York or UTC, not {value!r}") from error


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What bars and ticks share. See `read_bars`."""

    # What the rows are called in messages, the words that --columns may hold, and an example of it.
    noun: ClassVar[str]
    known_roles: ClassVar[tuple[str, ...]]
    example: ClassVar[str]

    columns: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    stamp_zone: str | None = None
    timezone: str | None = None
    session: str | None = None
    symbol: str | None = None
    date: str | None = None
    time_unit: str | None = None
    strays: float | str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in _LIMITS:
                self.limit(name)
            elif value is not None:
                _check_text(name, value)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError) as error:
            raise InputError(f"--encoding must be one such as cp1251 or utf-16, not {self.encoding!r}") from error
        self.roles()
        self.hours()
        self.day()

    @property
    def ask_columns(self) -> str:
        """The remedy for columns that are not understood."""
        return f"list the columns in order with --columns, such as {self.example}"

    @property
    def unbroken(self) -> bool:
        """Whether --session none forbids any guess of hours, of a closure or of a clock."""
        return self.session == "none"

    def _lacking(self, roles: set[str]) -> str | None:
        """Say what --columns needs beside a time, if these roles do not have it."""
        raise NotImplementedError

    def roles(self) -> dict[str, int] | None:
        """Return the position of each column that --columns names."""
        if self.columns is None:
            return None
        named = [_ALIASES.get(word, word) for word in map(str.strip, self.columns.lower().split(","))]
        roles = {word: index for index, word in enumerate(named) if word not in ("", "-", "_", "skip")}
        lacking = self._lacking(set(roles)) if {"date", "time"} & set(roles) else "a date or time"
        if not set(roles) <= set(self.known_roles) or any(named.count(word) > 1 for word in roles):
            lacking = f"only skip and, once each, {', '.join(self.known_roles)}"
        if lacking:
            raise InputError(
                f"--columns lists the columns in order, such as {self.example}: it takes {lacking}; "
                f"not {self.columns!r}"
            )
        return roles

    def hours(self) -> Session | None:
        """Return the hours of --session."""
        if self.session is None:
            return None
        if self.session in ("24h", "none"):
            return Session(start=0, length=WHOLE_DAY, guessed=False)
        match = _HOURS.fullmatch(self.session.strip())
        if match is None or (match[3] == "24" and match[4] != "00"):
            raise InputError(f"--session must be hours such as 09:30-16:00, 24h or none, not {self.session!r}")
        start, end = (HOUR * int(match[index]) + MINUTE * int(match[index + 1]) for index in (1, 3))
        return Session(start=start, length=(end - start) % WHOLE_DAY or WHOLE_DAY, guessed=False)

    def day(self) -> datetime.date | None:
        """Return the day of --date."""
        if self.date is None:
            return None
        try:
            day = datetime.date.fromisoformat(self.date)
        except ValueError as error:
            raise InputError(f"--date must be a day such as 2024-03-15, not {self.date!r}") from error
        if not 1900 <= day.year < 2150:
            raise InputError(f"--date must lie in the years 1900 to 2149, not {self.date!r}")
        return day

    def limit(self, name: str) -> float | None:
        """Return the number of --strays or --pause: infinite for "none", and None if it was left out."""
        value = getattr(self, name)
        if value is None:
            return None
        return float("inf") if value == "none" else float(positive(value, f"--{name}"))


@dataclass(frozen=True, kw_only=True)
class BarOptions(ReadOptions):
    """See `read_bars`."""

    noun = "bars"
    known_roles = ("date", "time", *PRICES, "volume", "events", "symbol")
    example = "date,time,open,high,low,close,skip,volume"

    stamps: str | None = None

    def _lacking(self, roles: set[str]) -> str | None:
        return None if roles & set(PRICES) in (set(PRICES), {"close"}) else "the four prices, or the close alone"


@dataclass(frozen=True, kw_only=True)
class TickOptions(ReadOptions):
    """See `read_ticks`."""

    noun = "ticks"
    known_roles = ("date", "time", "price", "bid", "ask", "mid", "change", "side", "symbol", "session")
    example = "date,time,price or time,bid,skip,ask"

    price: str | None = None
    ties: str | None = None
    pause: float | str | None = None

    def _lacking(self, roles: set[str]) -> str | None:
        return "a price beside the side" if "side" in roles and "price" not in roles else None
