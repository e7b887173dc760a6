"""How every sweep runs: in fixed blocks of points, on any executor, with progress, and able to resume.

A block's results depend on nothing but its points. So they are the same whoever solves it, and whenever.
"""

import math
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.executors import run_tasks
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.study.journal import COLUMNS, Journal, record

BlockSolver = Callable[[Array, Progress | None], Array]  # from rows of values to rows of results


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


def solve_in_blocks(
    solve: BlockSolver,
    points: Array,
    *,
    size: int,
    threads: int,
    journal: Journal | None,
    executor: Executor | None,
    progress: Progress | None,
) -> Array:
    """Return a row of results for each point. With no `executor`, so many `threads` do the work."""
    known = journal.read() if journal else {}
    results, solved = np.empty((len(points), COLUMNS)), np.zeros(len(points), dtype=bool)
    for start, block in known.items():
        results[start : start + len(block)], solved[start : start + len(block)] = block, True
    starts = [start for start in range(0, len(points), size) if not solved[start : start + size].all()]
    with ExitStack() as stack:
        file = stack.enter_context(journal.opened(known)) if journal else None
        if executor is None:
            solve(points[:0], None)  # compile here, where Ctrl-C is heard
            executor = stack.enter_context(ThreadPoolExecutor(threads))
        blocks = stack.enter_context(closing(_finished(executor, solve, points, starts, size)))
        for count, (start, block) in enumerate(blocks, 1):
            results[start : start + len(block)] = block
            if file:
                record(file, start, block)
            if progress:
                progress(1 - (len(starts) - count) / math.ceil(len(points) / size))
    return results
