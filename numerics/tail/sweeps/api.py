"""Sweeps of the parameter space: parallel, with progress, and able to resume."""

import math
import threading
from collections.abc import Generator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.executors import cores, run_tasks
from qhawkes.numerics.common.files import PathLike, check_writable
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.tail.sweeps.batch import TailExponents, assemble, solve_points, stack_points
from qhawkes.numerics.tail.sweeps.files import write_sweep
from qhawkes.numerics.tail.sweeps.journal import journal_path, open_journal, read_journal, record

_BLOCK = 100  # points in one task; the journal of a killed sweep is in blocks of this size


def _solve_blocks(executor: Executor, points: Array, starts: list[int]) -> Generator[tuple[int, Array], None, None]:
    """Yield each block of results as it finishes, with its first row."""
    abandoned = threading.Event()

    def stop_if_abandoned(fraction: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    # A running thread cannot be cancelled, and a block of hard points takes minutes. So the thread itself looks.
    watcher = stop_if_abandoned if isinstance(executor, ThreadPoolExecutor) else None
    tasks = ((points[start : start + _BLOCK], watcher) for start in starts)
    try:
        with closing(run_tasks(executor, solve_points, tasks)) as finished:
            for index, block in finished:
                yield starts[index], block
    finally:
        abandoned.set()


def sweep(
    model: Model | None = None,
    *,
    hawkes_norm: ArrayLike | None = None,
    zumbach_norm: ArrayLike | None = None,
    chi: ArrayLike | None = None,
    out: PathLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> TailExponents:
    """Solve many points in parallel. The arguments broadcast, and the result is that of `tail_exponents`.

    Parameters
    ----------
    model : ZHawkes, optional
        Gives each parameter that is not swept.
    hawkes_norm, zumbach_norm, chi : array_like
        For a grid, give each its own axis, as `numpy.ix_` does.
    out : path, optional
        A CSV file for the results. Until it is written, finished points are kept in `out` + ".partial", and the same
        call resumes from there.
    executor : concurrent.futures.Executor, optional
        Where to run. The default is a thread on each core.
    progress : callable, optional
        Called with the fraction that is done.

    Examples
    --------
    >>> sweep(hawkes_norm=[0, 0.5], zumbach_norm=0.5, chi=1).nu.round(9)
    array([3., 2.])
    """
    shaped = stack_points(model, hawkes_norm, zumbach_norm, chi)
    points = shaped.reshape(-1, 3)
    journal = None if out is None else journal_path(check_writable(out, suffixes=[".csv"]))
    known = read_journal(journal, points) if journal else {}
    results, solved = np.empty((len(points), 4)), np.zeros(len(points), dtype=bool)
    for start, block in known.items():
        results[start : start + len(block)], solved[start : start + len(block)] = block, True
    starts = [start for start in range(0, len(points), _BLOCK) if not solved[start : start + _BLOCK].all()]
    with ExitStack() as stack:
        file = stack.enter_context(open_journal(journal, points, known)) if journal else None
        if executor is None:
            solve_points(points[:0])  # compile here, where Ctrl-C is heard
            executor = stack.enter_context(ThreadPoolExecutor(cores()))
        blocks = stack.enter_context(closing(_solve_blocks(executor, points, starts)))
        for count, (start, block) in enumerate(blocks, 1):
            results[start : start + len(block)] = block
            if file:
                record(file, start, block)
            if progress:
                progress(1 - (len(starts) - count) / math.ceil(len(points) / _BLOCK))
    tails = assemble(shaped, results)
    if out is not None and journal:
        write_sweep(tails, out)
        journal.unlink(missing_ok=True)
        return replace(tails, out=str(out))
    return tails
