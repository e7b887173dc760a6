"""The `qhawkes` command. Each subcommand is the function `command` in the module of its name."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from qhawkes.theory.errors import NoAnswerError, QHawkesError

COMMANDS = (
    "tail",
    "sweep",
    "invert",
    "derive",
    "moments",
    "simulate",
    "validate",
    "phases",
    "correlations",
    "bars",
    "fit",
    "facts",
    "reproduce",
)


def _print_version(asked: bool) -> None:
    if asked:
        from qhawkes.numerics import __version__

        print(f"qhawkes {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Derive, solve and simulate quadratic Hawkes processes (Blanc, Donier and Bouchaud)."""


def _application(arguments: Sequence[str]) -> typer.Typer:
    application = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    application.callback()(_overview)
    for name in arguments[:1] if arguments[0] in COMMANDS else COMMANDS:
        application.command(name)(import_module(f"{__name__}.{name}").command)
    return application


def _fail(message: str, status: int) -> int:
    print(f"qhawkes: {' '.join(message.split())}", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0 done, 1 no answer, 2 bad input, 130 interrupted."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a symbol's name may not fit the terminal's encoding
    try:
        return _application(words)(words, prog_name="qhawkes", standalone_mode=False) or 0
    except QHawkesError as error:
        return _fail(str(error), 1 if isinstance(error, NoAnswerError) else 2)
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted", 130)
    except MemoryError:
        return _fail("out of memory: ask for a smaller run", 1)
    except Exception as error:
        # Usage errors are click's, or those of the copy of click inside newer releases of typer.
        if not hasattr(error, "format_message"):
            raise
        command = f"qhawkes {words[0]}" if words[0] in COMMANDS else "qhawkes"
        return _fail(f"{error.format_message()} See '{command} --help'.", 2)
