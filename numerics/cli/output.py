"""Results go to stdout, as a table or strict JSON. Progress and warnings go to stderr."""

import json
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from qhawkes.numerics.common.display import Rows, as_text, printable
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.results import PlottedResult, Result

HEARTBEAT_SECONDS = 5.0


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
            print(json.dumps(result.as_dict(), indent=2, allow_nan=False))
        else:
            print(result.summary())
        for caution in result.cautions():
            warn(caution)


@dataclass
class _Stage:
    """What a command is doing. A stage that draws its own bar needs no lines."""

    label: str = "still working"
    fraction: float | None = None
    has_bar: bool = False


_stages: ContextVar[list[_Stage]] = ContextVar("stages")


@contextmanager
def heartbeat() -> Iterator[None]:
    """Say every few seconds how far a command is, so that even work that reports nothing is not silent."""
    stages, finished, start = [_Stage()], threading.Event(), time.monotonic()

    def beat() -> None:
        while not finished.wait(HEARTBEAT_SECONDS):
            stage = stages[-1]
            if not stage.has_bar:
                done = f"{time.monotonic() - start:.0f} s"
                if stage.fraction is not None:
                    done = f"{stage.fraction:.0%} after {done}"
                with suppress(OSError, ValueError):  # a closed stderr must not stop the work
                    warn(f"{stage.label}: {done}")

    token = _stages.set(stages)
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        _stages.reset(token)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """Yield a function to call with the fraction done. It moves a bar on a terminal, and else feeds the heartbeat."""
    stage, stages = _Stage(label, has_bar=sys.stderr.isatty()), _stages.get([])
    stages.append(stage)
    try:
        if stage.has_bar:
            from rich.console import Console
            from rich.progress import Progress as Bar

            with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
                task = bar.add_task(label, total=None)
                yield lambda fraction: bar.update(task, completed=fraction, total=1.0)
        else:
            yield lambda fraction: setattr(stage, "fraction", fraction)
    finally:
        stages.pop()
