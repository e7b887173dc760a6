"""The `invert` command."""

from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.output import show
from qhawkes.numerics.cli.point_flags import partial_point
from qhawkes.theory.errors import InputError

_UNKNOWNS = {"nh": "hawkes_norm", "nz": "zumbach_norm", "chi": "chi"}


@takes_model
def command(
    flags: ModelFlags,
    nu: Annotated[str, options.number_option("--nu", "The cumulative tail exponent of returns that is wanted.")],
    unknown: Annotated[
        str | None, typer.Option("--for", metavar="NAME", help="With --model, what to solve for: nh, nz or chi.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Given nu and two of --nh, --nz and --chi, find the third, and the derivatives of nu there.

    --beta and --omega may stand for --chi. --model gives each parameter that is neither typed nor solved for.
    """
    from qhawkes.numerics.tail.zhawkes.inverse import invert_tail

    given: dict[str, Any]
    model, given = partial_point(flags)
    if unknown not in _UNKNOWNS and (unknown is not None or model is not None):
        raise InputError("say what to solve for: give --for nh, --for nz or --for chi")
    found = invert_tail(nu, model, **given, unknown=_UNKNOWNS.get(unknown or ""))  # type: ignore[arg-type]
    show(found, as_json=as_json)
