"""`qhawkes law`: the whole stationary law, and what a sample would show."""

from typing import Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.grids import parse_grid
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.output import progress, show
from qhawkes.numerics.common.values import as_integer, positive


@takes_model
def command(
    flags: ModelFlags,
    of: options.Of = None,
    top: Annotated[
        str, typer.Option("--top", metavar="LIST", help="Top fractions, such as 0.5,0.01 or 1e-6:0.1:6:log.")
    ] = "0.5,0.01,1e-4",
    scale: options.Scale = None,
    bar: Annotated[str | None, options.number_option("--bar", "Give the return over this length of time.")] = None,
    method: Annotated[str, typer.Option("--method", metavar="NAME", help="auto, or simulation.")] = "auto",
    seed: Annotated[str | None, options.number_option("--seed", "The seed of a simulation.")] = None,
    effort: Annotated[str, options.number_option("--effort", "Multiplies the length of a simulation.")] = "1",
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Give the stationary law of the intensity and of returns: quantiles, tail, and what Hill's estimator shows."""
    model, fractions = flags.model(), parse_grid(top, "--top")
    number, length = None if seed is None else as_integer(seed, "--seed"), positive(effort, "--effort")
    size, time = (None if text is None else positive(text, flag) for text, flag in ((scale, "--scale"), (bar, "--bar")))

    from qhawkes.numerics.law.api import stationary_law

    with progress("law") as report:
        result = stationary_law(
            model,
            of=of,
            top=fractions,
            scale=size,
            bar=time,
            method=method,
            seed=number,
            effort=length,
            progress=report,
        )
    show(result, as_json=json, plot=plot)
