"""The flags of every command that reads bars, trades or quotes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qhawkes.numerics.cli.options import Command, Text, with_flags
from qhawkes.numerics.cli.output import warn

if TYPE_CHECKING:
    from qhawkes.numerics.market.bars import Bars
    from qhawkes.numerics.market.panel import Panel
    from qhawkes.numerics.market.ticks import Ticks

BarFiles = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="CSV, Parquet or Excel files of bars, or folders.")
]
TickFiles = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Files or folders of trades or quotes, or saved simulations.")
]

# Each flag's name as a keyword, its placeholder and its help.
Flags = dict[str, tuple[str, str]]

_SHARED: Flags = {
    "date_order": ("ORDER", "dmy, mdy or ymd."),
    "decimal": ("MARK", "point or comma."),
    "encoding": ("NAME", "Text encoding, such as cp1251."),
    "date": ("DAY", "The day of files that have only times of day (default: the one in the name)."),
    "time_unit": ("UNIT", "Unit of times that are numbers and no epoch: s, ms, us, ns or hhmmss."),
    "stamp_zone": ("ZONE", "Zone of the stamps that give none, such as UTC."),
    "timezone": ("ZONE", "The market's clock, such as America/New_York."),
    "session": ("HOURS", "Trading hours on that clock, such as 09:30-16:00; 24h; or none, to guess no closure."),
    "symbol": ("NAME", "Take all the files as parts of this one symbol."),
}
_OF_BARS: Flags = {
    "columns": ("LIST", "The columns in order, such as date,time,open,high,low,close,skip,volume."),
    **_SHARED,
    "stamps": ("END", "Whether a time stamp marks its bar's start or end."),
    "strays": ("NUMBER", "Drop a bar that reaches this many large moves from those around it (default 20), or none."),
    "bar_seconds": ("NUMBER", "Resample to this length (default 300, if the bars add up to it)."),
}
_NORMALISING: Flags = {
    "daily": ("MODEL", "What feeds the daily volatility: open-close (default), realised or none."),
    "pattern": ("KIND", "Intraday pattern: auto (default), cross-section, time-of-day or none."),
    "outlier_sigmas": ("NUMBER", "Exclude days with a return this far out (default 6), or none."),
}
_OF_EVENTS: Flags = {
    "columns": ("LIST", "The columns in order, such as date,time,price or time,bid,skip,ask."),
    **_SHARED,
    "price": ("KIND", "mid, trade, bid or ask (default: the first that the files have)."),
    "strays": ("NUMBER", "Drop a price this many large moves from those around it (default 10), or none."),
    "pause": ("SECONDS", "A silence this long ends a session (default: a break that repeats), or none."),
}
_TIES: Flags = {"ties": ("RULE", "Events that share a stamp: merge (default), or spread at random over its step.")}


@dataclass(frozen=True)
class DataSource:
    """The flags that were given, as keywords of a reader and of `normalise`."""

    reading: Mapping[str, Any]
    normalising: Mapping[str, Any]

    def ticks(self, files: Sequence[Path]) -> "Ticks":
        """Read files of trades or quotes."""
        from qhawkes.numerics.market.reading.ticks.api import read_ticks

        return read_ticks(files, **self.reading)

    def bars(self, files: Sequence[Path]) -> "Bars":
        """Read files of bars."""
        from qhawkes.numerics.market.reading.api import read_bars

        return read_bars(files, **self.reading)

    def panel(self, files: Sequence[Path], *, quiet: bool = False) -> "Panel":
        """Read and normalise the files, and print the warnings unless the result will."""
        from qhawkes.numerics.market.normalisation import normalise

        choices = dict(self.normalising)
        if choices.get("outlier_sigmas") == "none":
            choices["outlier_sigmas"] = None
        bars = self.bars(files)
        panel = normalise(bars, **choices)
        if bars.simulated and choices:
            warn("simulated bars are only rescaled: --daily, --pattern and --outlier-sigmas do not apply")
        for warning in () if quiet else panel.warnings:
            warn(warning)
        return panel


def _as_source(**given: str) -> DataSource:
    normalising = {name: given.pop(name) for name in _NORMALISING if name in given}
    return DataSource(given, normalising)


def _with_source(command: Command, flags: Flags) -> Command:
    options = {
        name: Annotated[Text, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=description)]
        for name, (metavar, description) in flags.items()
    }
    return with_flags(command, "source", options, _as_source)


# Each of these decorators gives a command some flags, which it receives as a `DataSource` in its argument `source`.
only_reads_bars = partial(_with_source, flags=_OF_BARS)
reads_bars = partial(_with_source, flags=_OF_BARS | _NORMALISING)
reads_events = partial(_with_source, flags=_OF_EVENTS)  # `read_events` leaves ties as they are
reads_ticks = partial(_with_source, flags=_OF_EVENTS | _TIES)
