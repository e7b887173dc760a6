"""`qhawkes derive`: the limit of a model, and the derivations as documents and code."""

from pathlib import Path
from typing import Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.output import show
from qhawkes.theory.errors import NoAnswerError


@takes_model
def command(
    flags: ModelFlags,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write every step into this folder.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Write nothing; fail if a file is out of date.")] = False,
    as_json: options.Json = False,
) -> None:
    """Derive a model's limit, and with --out write each step. With no model, regenerate the project's derivations."""
    model = flags.model() if flags.given else None

    from qhawkes.numerics.derivation.api import check_derivation, derive

    result = (check_derivation if check else derive)(out=out, model=model)
    is_stale = check and bool(result)
    if as_json or not is_stale:
        show(result, as_json=as_json)
    if is_stale:
        paths = ", ".join(map(str, result))
        raise NoAnswerError(f"out of date: {paths}; run derive without --check, and delete what it omits")
