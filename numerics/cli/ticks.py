"""`qhawkes ticks`: read trades and quotes, and say what was understood."""

from pathlib import Path
from typing import Annotated

import typer

from qhawkes.numerics.cli.options import Json, Plot
from qhawkes.numerics.cli.output import show
from qhawkes.numerics.cli.reading_flags import DataSource, TickFiles, reads_ticks
from qhawkes.theory.errors import InputError

Out = Annotated[Path | None, typer.Option("--out", metavar="FILE.csv", help="Write the events, or bars.")]
BarSeconds = Annotated[
    int | None, typer.Option("--bar-seconds", metavar="NUMBER", help="With --out: write bars of this length.")
]


@reads_ticks
def command(
    files: TickFiles,
    out: Out = None,
    bar_seconds: BarSeconds = None,
    plot: Plot = None,
    json: Json = False,
    *,
    source: DataSource,
) -> None:
    """Read trades or quotes, turn them into changes of price, and say what was understood."""
    from qhawkes.numerics.market.reading.inputs import find_files
    from qhawkes.numerics.market.tick_files import check_tick_file, save_ticks

    if out is not None:
        check_tick_file(out, bar_seconds=bar_seconds, inputs=find_files(files, []))
    elif bar_seconds is not None:
        raise InputError("--bar-seconds is the length of the bars that --out writes: add --out FILE.csv")
    ticks = source.ticks(files)
    if out is not None:
        save_ticks(ticks, out, bar_seconds=bar_seconds)
    show(ticks, as_json=json, plot=plot)
