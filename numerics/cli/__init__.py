"""The `qhawkes` command. Each subcommand is the function `command` in the module of its name."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from qhawkes.numerics.cli.output import heartbeat, warn
from qhawkes.numerics.common.display import printable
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
    "law",
    "returns",
    "ticks",
    "calibrate",
    "verify",
    "reproduce",
)
_SIGNALLED = 128  # a shell reports death by a signal as this plus its number


def _print_version(asked: bool) -> None:
    if asked:
        from qhawkes.numerics import __version__

        print(f"qhawkes {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Derive, solve and simulate quadratic Hawkes processes (Blanc, Donier and Bouchaud)."""


class _Command(TyperCommand):
    """A command that says so when a repeated flag overrides itself."""

    def parse_args(self, context: Any, words: list[str]) -> list[str]:
        if self.name == "fit" and any(word.partition("=")[0] == "--model" for word in words):
            # Without --model, this command's --free is a switch. With it, it takes names, as that of `calibrate` does.
            words = [word.replace("--free", "--free-names", word.partition("=")[0] == "--free") for word in words]
        _, _, given = self.make_parser(context).parse_args(list(words))
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                warn(f"{option.opts[0]} is given {count} times: only the last counts")
        return super().parse_args(context, words)


def _application(arguments: Sequence[str]) -> typer.Typer:
    application = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    application.callback()(_overview)
    for name in arguments[:1] if arguments[0] in COMMANDS else COMMANDS:
        application.command(name, cls=_Command)(import_module(f"{__name__}.{name}").command)
    return application


def _fail(message: str, status: int) -> int:
    with suppress(OSError):
        print(f"qhawkes: {printable(' '.join(message.split()))}", file=sys.stderr)
    return status


class _Terminated(BaseException):
    """A signal to stop. As an exception it lets every writer remove its scratch files."""


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    def terminate(number: int, frame: object) -> None:
        raise _Terminated(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in numbers if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _discard_stdout() -> None:
    """Python flushes stdout once more as it exits, and would print a traceback if that failed again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(words: list[str]) -> int:
    try:
        with _stopping_cleanly(), heartbeat():
            status = _application(words)(words, prog_name="qhawkes", standalone_mode=False) or 0
            sys.stdout.flush()
            return int(status)
    except QHawkesError as error:
        return _fail(str(error), 1 if isinstance(error, NoAnswerError) else 2)
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted", _SIGNALLED + signal.SIGINT)
    except _Terminated as stop:
        return _fail("terminated", _SIGNALLED + stop.args[0])
    except MemoryError:
        return _fail("out of memory: ask for a smaller run", 1)
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        return 1
    except OSError as error:
        place = error.filename or "the output"
        return _fail(f"cannot use {place}: {error.strerror or error}; make room, or choose another place", 2)
    except Exception as error:
        # Usage errors are click's, or those of the copy of click inside newer releases of typer.
        if not hasattr(error, "format_message"):
            raise
        command = f"qhawkes {words[0]}" if words[0] in COMMANDS else "qhawkes"
        message = error.format_message()
        if "extra argument" in message and ".toml" in message:
            message += ". A model file goes after --model."
        return _fail(f"{message} See '{command} --help'.", 2)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0 done, 1 no answer, 2 bad input, 130 interrupted."""
    if arguments is None:
        # The process is ours, and ends with the command. Python's last collections would walk every object of scipy
        # and sympy, for a tenth of a second, to free memory that is about to go anyway. Writers close their own files.
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a symbol's name may not fit the terminal's encoding
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
    finally:
        _discard_stdout()
