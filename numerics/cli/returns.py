"""`qhawkes returns`: the moments of returns over a bar."""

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
    scale: options.Scale = None,
    bar: Annotated[str, options.number_option("--bar", "The length of a bar.")] = "1",
    lags: Annotated[
        str, typer.Option("--lags", metavar="LIST", help="In bars: a list such as 1,3, or a grid such as 1:20:20.")
    ] = "1,2,5,10",
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Give the kurtosis of returns, the autocorrelation of their squares, the leverage and the Zumbach asymmetry."""
    model = flags.model()
    size, length = None if scale is None else positive(scale, "--scale"), positive(bar, "--bar")
    steps = [as_integer(lag, "each of --lags, counted in bars,", least=1) for lag in parse_grid(lags, "--lags")]

    from qhawkes.numerics.moments.returns import return_moments

    with progress("returns") as report:
        result = return_moments(model, scale=size, bar=length, lags=steps, progress=report)
    show(result, as_json=json, plot=plot)
