"""The `sweep` command."""

import math
from collections import Counter
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.output import print_json, print_table, progress, warn
from qhawkes.numerics.values import non_negative, non_negative_or_infinite, positive, whole
from qhawkes.theory.errors import InputError

_MOST_POINTS = 20_000_000
_FORMS = "a number, a list a,b,c, an even grid start:stop:count, or a logarithmic one start:stop:count:log"


def _piece(text: str, flag: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1:
        return [float((non_negative_or_infinite if flag == "--chi" else non_negative)(text, flag))]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(f"{flag} takes {_FORMS}, not {text!r}")
    count = whole(parts[2], f"the count of {flag}", least=1, most=1_000_000)
    start, stop = ((positive if parts[3:] else non_negative)(part, f"each end of {flag}") for part in parts[:2])
    if count == 1 and start != stop:
        raise InputError(f"a grid of one point cannot hold both ends of {flag}: give a count of 2 or more")
    shares = [Fraction(index, max(count - 1, 1)) for index in range(count)]
    if not parts[3:]:
        return [float(start + (stop - start) * share) for share in shares]  # exact, so that 0.3 is 0.3
    inner = [float(f"{10 ** ((1 - s) * math.log10(start) + s * math.log10(stop)):.14g}") for s in shares[1:-1]]
    return [float(start), *inner, float(stop)][:count]


def _grid(nh: str, nz: str, chi: str) -> dict[str, Any]:
    import numpy as np

    flags = {"--nh": nh, "--nz": nz, "--chi": chi}
    axes = [[value for text in axis.split(",") for value in _piece(text, flag)] for flag, axis in flags.items()]
    if math.prod(map(len, axes)) > _MOST_POINTS:
        raise InputError(f"the grid has over {_MOST_POINTS:,} points: split it into several sweeps")
    return dict(zip(("hawkes_norm", "zumbach_norm", "chi"), np.ix_(*axes), strict=True))


def command(
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write the results.")],
    nh: Annotated[str | None, typer.Option(metavar="GRID", help=f"n_H: {_FORMS}.")] = None,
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
    from qhawkes.numerics.executors import connect
    from qhawkes.numerics.tail.sweep_files import read_points
    from qhawkes.numerics.tail.sweeps import sweep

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
        tails = sweep(**parameters, out=out, executor=executor, progress=report)
    counts = dict(Counter(tails.status.ravel().tolist()))
    if plot is not None:
        from qhawkes.numerics.plots.tail_map import plot_map

        plot_map(tails, plot)
    if as_json:
        print_json({"out": str(out), "points": tails.status.size, "status": counts})
    else:
        print_table([("written to", out), ("points", tails.status.size), *counts.items()])
