"""The flags of every command that reads bars."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qhawkes.numerics.cli.output import warn
from qhawkes.numerics.cli.reading_flags import SHARED, Flags, with_flags

if TYPE_CHECKING:
    from qhawkes.numerics.market.bars import Bars
    from qhawkes.numerics.market.panel import Panel

BarFiles = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="CSV, Parquet or Excel files of bars, or folders.")
]

_READING: Flags = {
    "columns": ("LIST", "The columns in order, such as date,time,open,high,low,close,skip,volume."),
    **SHARED,
    "stamps": ("END", "Whether a time stamp marks its bar's start or end."),
    "strays": ("NUMBER", "Drop a bar that reaches this many large moves from those around it (default 20), or none."),
    "bar_seconds": ("NUMBER", "Resample to this length (default 300, if the bars add up to it)."),
}
_NORMALISING = {
    "daily": ("MODEL", "What feeds the daily volatility: open-close (default), realised or none."),
    "pattern": ("KIND", "Intraday pattern: auto (default), cross-section, time-of-day or none."),
    "outlier_sigmas": ("NUMBER", "Exclude days with a return this far out (default 6), or none."),
}


@dataclass(frozen=True)
class BarSource:
    """The flags that were given, as keywords of `read_bars` and of `normalise`."""

    reading: Mapping[str, Any]
    normalising: Mapping[str, Any]

    def bars(self, files: Sequence[Path]) -> "Bars":
        """Read the files."""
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


def _as_source(given: dict[str, str]) -> BarSource:
    return BarSource({name: given.pop(name) for name in _READING if name in given}, given)


def reads_bars(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of reading and normalising. It receives them as its argument `source`."""
    return with_flags(command, {**_READING, **_NORMALISING}, _as_source)


def only_reads_bars(command: Callable[..., None]) -> Callable[..., None]:
    """Like `reads_bars`, without the flags of normalising."""
    return with_flags(command, _READING, _as_source)
