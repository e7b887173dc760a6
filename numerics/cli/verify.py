"""The `verify` command."""

from pathlib import Path
from typing import Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.output import show


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.json", help="A certificate from 'qhawkes tail --prove'.")],
    as_json: options.Json = False,
) -> None:
    """Check a certificate in exact arithmetic, and say what it proves. Exit 1 if it proves nothing."""
    from qhawkes.numerics.tail.proof.result import verify_proof

    show(verify_proof(file), as_json=as_json)
