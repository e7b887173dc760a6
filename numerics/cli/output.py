"""Results go to stdout, as a table or strict JSON. Progress and warnings go to stderr."""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from qhawkes.numerics.common.display import Rows, as_text, printable
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.results import PlottedResult, Result, strict_json


def print_json(result: Mapping[str, object]) -> None:
    """Print strict JSON: arrays become lists, and what is not finite becomes null."""
    print(json.dumps(strict_json(result), indent=2, allow_nan=False))


def print_table(rows: Iterable[Sequence[object]], *, header: Sequence[str] | None = None) -> None:
    """Print aligned columns."""
    print(as_text([Rows(list(rows), header)]))


def warn(message: str) -> None:
    """Print one line to stderr."""
    print(f"qhawkes: {printable(message)}", file=sys.stderr)


def show(result: Result, *, as_json: bool, plot: Path | None = None) -> None:
    """Finish a command. The plot is saved first, so that a closed pipe cannot lose it; save any other file before."""
    try:
        if plot is not None:
            assert isinstance(result, PlottedResult)
            result.plot(plot)
    finally:
        if as_json:
            print_json(result.as_dict())
        else:
            print(result.summary())
        for caution in result.cautions():
            warn(caution)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """Yield a function to call with the fraction done: a bar on a terminal, else a line every five seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda fraction: bar.update(task, completed=fraction)
        return
    last = time.monotonic()

    def report(fraction: float) -> None:
        nonlocal last
        if time.monotonic() - last > 5:
            last = time.monotonic()
            warn(f"{label}: {fraction:.0%}")

    yield report
