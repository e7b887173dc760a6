"""The flags of every command that reads bars."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qhawkes.numerics.cli.output import warn

if TYPE_CHECKING:
    from qhawkes.numerics.market.bars import Bars
    from qhawkes.numerics.market.panel import Panel

BarFiles = Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV or Parquet files of bars, or folders.")]

_READING = {
    "columns": ("LIST", "The columns in order, such as date,time,open,high,low,close,skip,volume."),
    "date_order": ("ORDER", "dmy, mdy or ymd."),
    "decimal": ("MARK", "point or comma."),
    "encoding": ("NAME", "Text encoding, such as cp1251."),
    "stamps": ("END", "Whether a time stamp marks its bar's start or end."),
    "stamp_zone": ("ZONE", "Zone of the stamps that give none, such as UTC."),
    "timezone": ("ZONE", "The market's clock, such as America/New_York."),
    "session": ("HOURS", "Trading hours on that clock, such as 09:30-16:00, or 24h."),
    "symbol": ("NAME", "Take all the files as parts of this one symbol."),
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

    def panel(self, files: Sequence[Path]) -> "Panel":
        """Read and normalise the files, and print the warnings."""
        from qhawkes.numerics.market.normalisation import normalise

        choices = dict(self.normalising)
        if choices.get("outlier_sigmas") == "none":
            choices["outlier_sigmas"] = None
        bars = self.bars(files)
        panel = normalise(bars, **choices)
        if bars.simulated and choices:
            warn("simulated bars are only rescaled: --daily, --pattern and --outlier-sigmas do not apply")
        for warning in panel.warnings:
            warn(warning)
        return panel


def _with_flags(command: Callable[..., None], flags: Mapping[str, tuple[str, str]]) -> Callable[..., None]:
    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: value for name in flags if (value := arguments.pop(name, None)) is not None}
        reading = {name: given.pop(name) for name in _READING if name in given}
        command(**arguments, source=BarSource(reading, given))

    parameters = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "source"]
    for name, (metavar, description) in flags.items():
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=description)
        annotation = Annotated[str | None, option]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def reads_bars(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of reading and normalising. It receives them as its argument `source`."""
    return _with_flags(command, _READING | _NORMALISING)


def only_reads_bars(command: Callable[..., None]) -> Callable[..., None]:
    """Like `reads_bars`, without the flags of normalising."""
    return _with_flags(command, _READING)
