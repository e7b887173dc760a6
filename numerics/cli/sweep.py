"""The `sweep` command."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.grids import FORMS, parse_grid
from qhawkes.numerics.cli.output import print_json, print_table, progress, warn
from qhawkes.theory.errors import InputError

_MOST_POINTS = 20_000_000


def _grid(nh: str, nz: str, chi: str) -> dict[str, Any]:
    import numpy as np

    flags = {"--nh": nh, "--nz": nz, "--chi": chi}
    axes = [parse_grid(axis, flag) for flag, axis in flags.items()]
    if math.prod(map(len, axes)) > _MOST_POINTS:
        raise InputError(f"the grid has over {_MOST_POINTS:,} points: split it into several sweeps")
    return dict(zip(("hawkes_norm", "zumbach_norm", "chi"), np.ix_(*axes), strict=True))


def command(
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write the results.")],
    nh: Annotated[str | None, typer.Option(metavar="GRID", help=f"n_H: {FORMS}.")] = None,
    nz: Annotated[str | None, typer.Option(metavar="GRID", help="n_Z, likewise.")] = None,
    chi: Annotated[str | None, typer.Option(metavar="GRID", help="chi, likewise.")] = None,
    points: Annotated[
        Path | None, typer.Option("--points", metavar="FILE.csv", help="Rows of n_h, n_z and chi, instead of a grid.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Solve a grid or a list of points, and write a CSV file. Run it again to resume after a kill."""
    from qhawkes.numerics.common.executors import connect
    from qhawkes.numerics.tail.sweeps.api import sweep
    from qhawkes.numerics.tail.sweeps.files import read_points

    if points is not None and nh is nz is chi is None:
        parameters = read_points(points, warn=warn)
        if out.exists() and out.samefile(points):
            raise InputError("--out would replace the file of points: give it another name")
    elif points is None and nh is not None and nz is not None and chi is not None:
        parameters = _grid(nh, nz, chi)
    else:
        raise InputError("give either all of --nh, --nz and --chi, or --points FILE.csv")
    options.check_plot(plot)
    if plot is not None and plot.resolve() == out.resolve():
        raise InputError("--plot would replace --out: give it another name")
    with connect(scheduler) as executor, progress("sweep") as report:
        try:
            tails = sweep(**parameters, out=out, executor=executor, progress=report)
        except KeyboardInterrupt:
            warn("the finished points are kept: run the same command to resume")
            raise
    counts = dict(Counter(tails.status.ravel().tolist()))
    if plot is not None:
        from qhawkes.numerics.plots.tail_map import plot_map

        if omitted := plot_map(tails, plot):
            warn(f"the plot leaves out the points with an infinite chi ({omitted}), as chi is one of its axes")
    if as_json:
        print_json({"out": str(out), "points": tails.status.size, "status": counts})
    else:
        print_table([("written to", out), ("points", tails.status.size), *counts.items()])
