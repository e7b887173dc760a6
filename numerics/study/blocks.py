"""How every sweep runs: in fixed blocks of points, on any executor, with progress, and able to resume.

A block's results depend on nothing but its points. So they are the same whoever solves it, and whenever.
"""

import math
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.executors import run_tasks
from qhawkes.numerics.common.files import PathLike, check_writable
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.study.files import write_sweep
from qhawkes.numerics.study.journal import COLUMNS, Journal
from qhawkes.numerics.study.result import ModelSweep
from qhawkes.numerics.study.zhawkes_points import TailExponents

BlockSolver = Callable[[Array, Progress | None], Array]  # from rows of values to rows of results
_Sweep = TypeVar("_Sweep", ModelSweep, TailExponents)


def _finished(
    executor: Executor, solve: BlockSolver, points: Array, starts: list[int], size: int
) -> Generator[tuple[int, Array], None, None]:
    """Yield each block of results as it finishes, with its first row."""
    abandoned = threading.Event()

    def stop_if_abandoned(fraction: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    # A running thread cannot be cancelled, and a block of hard points takes minutes. So the thread itself looks.
    watcher = stop_if_abandoned if isinstance(executor, ThreadPoolExecutor) else None
    tasks = ((points[start : start + size], watcher) for start in starts)
    try:
        with closing(run_tasks(executor, solve, tasks)) as finished:
            for index, block in finished:
                yield starts[index], block
    finally:
        abandoned.set()


def run_sweep(
    solve: BlockSolver,
    points: Array,
    assemble: Callable[[Array], _Sweep],
    *,
    size: int,
    threads: int,
    out: PathLike | None,
    task: str | None = None,
    executor: Executor | None,
    progress: Progress | None,
) -> _Sweep:
    """Return what `assemble` makes of a row of results for each point, and write that to `out`.

    Until then they are kept in a `Journal` of the `task`. With no `executor`, so many `threads` do the work.
    """
    journal = None if out is None else Journal(check_writable(out, suffixes=[".csv"]), points, task)
    known = journal.read() if journal else {}
    results, solved = np.empty((len(points), COLUMNS)), np.zeros(len(points), dtype=bool)
    for start, block in known.items():
        results[start : start + len(block)], solved[start : start + len(block)] = block, True
    starts = [start for start in range(0, len(points), size) if not solved[start : start + size].all()]
    if journal:
        journal.begin(known)
    with ExitStack() as stack:
        if executor is None:
            solve(points[:0], None)  # compile here, where Ctrl-C is heard
            executor = stack.enter_context(ThreadPoolExecutor(threads))
        blocks = stack.enter_context(closing(_finished(executor, solve, points, starts, size)))
        for count, (start, block) in enumerate(blocks, 1):
            results[start : start + len(block)] = block
            if journal:
                journal.record(start, block)
            if progress:
                progress(1 - (len(starts) - count) / math.ceil(len(points) / size))
    swept = assemble(results)
    if journal is None:
        return swept
    write_sweep(swept, journal.out)
    journal.path.unlink(missing_ok=True)
    return replace(swept, out=str(out))
