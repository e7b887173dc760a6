"""The choices that override what `read_bars` would infer. Messages name them by their flags."""

import codecs
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from qhawkes.numerics.market.bars import DAY
from qhawkes.theory.errors import InputError

PRICES = ("open", "high", "low", "close")
ROLES = ("date", "time", *PRICES, "volume", "events", "symbol")
_CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": ("point", "comma"), "stamps": ("start", "end")}
_HOURS = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-4]):([0-5]\d)", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `read_bars`."""

    columns: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    stamps: str | None = None
    stamp_zone: str | None = None
    timezone: str | None = None
    session: str | None = None
    symbol: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            flag = f"--{name.replace('_', '-')}"
            if value is None:
                continue
            if not isinstance(value, str) or not value.strip():
                raise InputError(f"{flag} must be some text, not {value!r}")
            if value not in _CHOICES.get(name, (value,)):
                raise InputError(f"{flag} must be {' or '.join(_CHOICES[name])}, not {value!r}")
            if name.endswith("zone"):
                try:
                    ZoneInfo(value)
                except (KeyError, ValueError, OSError) as error:
                    raise InputError(f"{flag} must be a zone such as America/New_York or UTC, not {value!r}") from error
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError) as error:
            raise InputError(f"--encoding must be one such as cp1251 or utf-16, not {self.encoding!r}") from error
        self.roles()
        self.hours()

    def roles(self) -> dict[str, int] | None:
        """Return the position of each column that --columns names."""
        if self.columns is None:
            return None
        words = [word.strip().lower() for word in self.columns.split(",")]
        named = ["time" if word == "datetime" else word for word in words]
        roles = {word: index for index, word in enumerate(named) if word not in ("", "-", "_", "skip")}
        if (
            not set(PRICES) <= set(roles) <= set(ROLES)
            or not {"date", "time"} & set(roles)
            or any(named.count(word) > 1 for word in roles)
        ):
            raise InputError(
                "--columns lists the columns in order, such as date,time,open,high,low,close,skip,volume: it needs a "
                f"date or time and the four prices once each, and may hold volume, events, symbol; not {self.columns!r}"
            )
        return roles

    def hours(self) -> tuple[int, int] | None:
        """Return the start and the length of --session, in seconds."""
        if self.session is None:
            return None
        if self.session == "24h":
            return 0, DAY
        match = _HOURS.fullmatch(self.session.strip())
        if match is None or (match[3] == "24" and match[4] != "00"):
            raise InputError(f"--session must be hours such as 09:30-16:00, or 24h, not {self.session!r}")
        start, end = (3600 * int(match[index]) + 60 * int(match[index + 1]) for index in (1, 3))
        return start, (end - start) % DAY or DAY
