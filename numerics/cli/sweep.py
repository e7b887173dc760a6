"""The `sweep` command."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.grids import grid_size, parse_grid
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.output import progress, show, warn
from qhawkes.numerics.cli.point_flags import Seed, Vary, partial_point, settings_of, varied
from qhawkes.numerics.common.files import check_writable
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.study.result import ModelSweep
    from qhawkes.numerics.study.zhawkes_points import TailExponents

_FLAGS = {"hawkes_norm": "--nh", "zumbach_norm": "--nz", "chi": "--chi"}


def _grid(flags: ModelFlags) -> dict[str, Any]:
    """Return the arguments of `sweep`, with an axis for each parameter that was typed."""
    import numpy as np

    from qhawkes.numerics.study.zhawkes_points import check_count

    model, given = partial_point(flags)
    typed = options.given(**given)
    if model is None and len(typed) < len(given):
        raise InputError("give all of --nh, --nz and --chi, or --model FILE.toml for the rest, or --vary NAME=GRID")
    check_count(math.prod(grid_size(text, _FLAGS[name]) for name, text in typed.items()))
    axes = np.ix_(*(parse_grid(text, _FLAGS[name]) for name, text in typed.items()))
    return {"model": model, **dict(zip(typed, axes, strict=True))}


def _of_any_model(flags: ModelFlags, vary: list[str] | None, points: Path | None, *, plots: bool) -> dict[str, Any]:
    """Return the model and the points of `model_sweep`."""
    from qhawkes.numerics.study.files import read_points
    from qhawkes.numerics.study.model_sweep import point_arrays

    if vary and points is not None:
        raise InputError("give either --vary, for a grid, or --points, for a table")
    model = flags.model()
    values: Any = varied(flags, vary or []) if points is None else read_points(points, model=model, warn=warn)
    if both := [name for name in values if name in settings_of(flags)]:
        raise InputError(f"{both[0]} has both --set and a column in {points}: leave one out")
    if plots:
        from qhawkes.numerics.plots.phase_diagram import varied_axes

        varied_axes(point_arrays(values, as_grid=points is None))
    return {"model": model, "vary" if points is None else "points": values}


@takes_model
def command(
    flags: ModelFlags,
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write the results.")],
    vary: Vary = None,
    points: Annotated[
        Path | None,
        typer.Option("--points", metavar="FILE.csv", help="Rows of the model's parameters, or of n_h, n_z and chi."),
    ] = None,
    of: options.Of = None,
    moment: Annotated[
        str | None, typer.Option(metavar="K", help="Give the stationary moment of this order, in place of mu.")
    ] = None,
    scale: Annotated[str | None, options.number_option("--scale", "With --moment, the scale T.")] = None,
    seed: Seed = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Solve a grid or a list of points, and write a CSV file. Run it again to resume after a kill.

    A grid is a number, a list a,b,c, an even grid start:stop:count, or a logarithmic one start:stop:count:log. --vary
    gives one to any parameter of any model. For ZHawkes, each of --nh, --nz and --chi may be one instead. Then --beta
    and --omega may stand for --chi, and --model gives each parameter that is not typed.
    """
    from qhawkes.numerics.common.executors import connect

    question = options.given(of=of, moment=moment, scale=scale, seed=seed)
    run: Callable[..., ModelSweep | TailExponents]
    is_general = bool(vary) or (points is not None and flags.file is not None)
    if is_general:
        from qhawkes.numerics.study.model_sweep import model_sweep

        run = partial(model_sweep, **_of_any_model(flags, vary, points, plots=plot is not None), **question)
    else:
        from qhawkes.numerics.study.files import read_points
        from qhawkes.numerics.study.zhawkes_sweep import sweep

        if question:
            raise InputError(f"--{next(iter(question))} needs --vary NAME=GRID, or --points with --model: add that")
        if points is not None and flags.given:
            raise InputError("--points sets every parameter: leave out --nh, --nz, --chi and the other model flags")
        parameters: dict[str, Any] = _grid(flags) if points is None else read_points(points, warn=warn)
        run = partial(sweep, **parameters)
    check_writable(out, suffixes=[".csv"], inputs=[source for source in (points, flags.file) if source is not None])
    if plot is not None and plot.resolve() == out.resolve():
        raise InputError("--plot would replace --out: give it another name")
    with connect(scheduler) as executor, progress("sweep") as report:
        try:
            result = run(out=out, executor=executor, progress=report)
        except KeyboardInterrupt:
            warn("the finished points are kept: run the same command to resume")
            raise
    if plot is not None and not is_general:
        from qhawkes.numerics.plots.tail_map import off_the_map

        if omitted := off_the_map(cast("TailExponents", result)).sum():
            warn(f"the plot leaves out the points with an infinite chi ({omitted}), as chi is one of its axes")
    show(result, as_json=as_json, plot=plot)
