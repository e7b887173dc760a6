"""The `derive` command."""

from pathlib import Path
from typing import Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.output import print_json
from qhawkes.theory.errors import NoAnswerError


def command(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write here instead of into the checkout.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Write nothing; fail if a file is out of date.")] = False,
    model_file: options.ModelFile = None,
    as_json: options.Json = False,
) -> None:
    """Derive the equations from the model's definition; write them as Markdown, LaTeX and code."""
    from qhawkes.numerics.derivation.api import check_derivation, derive

    model = None if model_file is None else options.model_from(model_file, nh=None, nz=None)
    paths = [str(path) for path in (check_derivation if check else derive)(out=out, model=model)]
    if as_json:
        print_json({"stale" if check else "files": paths})
    elif not check:
        print("\n".join(paths))
    elif not paths:
        print("Every derived file is up to date.")
    if check and paths:
        raise NoAnswerError(f"out of date: {', '.join(paths)}; run derive without --check, and delete what it omits")
