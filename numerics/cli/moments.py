"""`qhawkes moments`: the moments of the intensity, or of any polynomial in the state."""

from fractions import Fraction
from typing import Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.model_flags import ModelFlags, named_values, takes_model
from qhawkes.numerics.cli.output import progress, show
from qhawkes.numerics.common.values import as_integer, exact, non_negative, positive


@takes_model
def command(
    flags: ModelFlags,
    scale: options.Scale = None,
    order: Annotated[str, typer.Option("--order", metavar="K", help="The highest moment, at most 32.")] = "2",
    of: Annotated[
        str | None, typer.Option("--of", metavar="EXPRESSION", help="A polynomial in the state to observe.")
    ] = None,
    at: Annotated[str | None, options.number_option("--at", "A time after the start (default: stationary).")] = None,
    start: Annotated[
        list[str] | None, typer.Option("--start", metavar="NAME=NUMBER,...", help="Start from this state.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Give moments, stationary or at a time, as numbers and formulas, and say which are infinite."""
    model = flags.model()

    from qhawkes.numerics.moments.intensity import MOST_ORDER, intensity_moments

    with progress("moments") as report:
        result = intensity_moments(
            model,
            order=as_integer(order, "--order", least=1, most=MOST_ORDER),
            scale=None if scale is None else positive(scale, "--scale"),
            formulas=True,
            of=of,
            at=None if at is None else non_negative(at, "--at"),
            start=_state(",".join(start)) if start else None,
            progress=report,
        )
    show(result, as_json=json)


def _state(text: str) -> dict[str, Fraction]:
    values = named_values(text.split(","), "--start", "NUMBER")
    return {name: exact(value, f"--start {name[:40]}") for name, value in values.items()}
