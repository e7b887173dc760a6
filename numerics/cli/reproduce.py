"""`qhawkes reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from qhawkes.numerics.cli.options import Json, number_option
from qhawkes.numerics.cli.output import progress, show, warn
from qhawkes.numerics.cli.reading_flags import DataSource, reads_bars
from qhawkes.theory.errors import InputError


@reads_bars
def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for report.md, report.json and the figures.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="A file or folder of bars, to stand for the paper's; repeat it for more."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of every simulation.")] = 0,
    effort: Annotated[str, number_option("--effort", "Multiplies the simulation, from 0.1 to 10.")] = "1",
    as_json: Json = False,
    *,
    source: DataSource,
) -> None:
    """Regenerate the paper's figures and numbers, each with our value, its error and a verdict."""
    from qhawkes.numerics.report.api import check_request, reproduce

    folder, seed, amount = check_request(out, seed=seed, effort=effort)
    if not data and (source.reading or source.normalising):
        raise InputError("the flags for reading and normalising bars need --data: add it, or leave them out")
    panel = source.panel(data) if data else None
    with progress("reproducing") as advance:
        report = reproduce(folder, data=panel, seed=seed, effort=amount, progress=advance)
    show(report, as_json=as_json)
    warn(f"wrote {folder / 'report.md'}")
