"""Sharing the paths of a run among threads, or among the workers of any `concurrent.futures.Executor`."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.executors import cores, run_tasks
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.simulation.engine import Engine
from qhawkes.numerics.simulation.plan import EVENT_BYTES, Plan
from qhawkes.numerics.simulation.recording import Pieces, run_paths
from qhawkes.theory.errors import InputError, NoAnswerError

_MOST_TASKS = 256  # tuned: enough to balance the load, and few enough for a scheduler
_SMALL_BYTES = 2**12  # tuned: of an array that is worth joining to its neighbours at once


class _Ledger:
    """The work done and the memory used, as the threads of one process report them."""

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.plan, self.lock, self.cancelled = plan, threading.Lock(), False
        self.paths, self.bytes = 0.0, plan.table_bytes(len(engine.state_names) + engine.layout.observes)

    def add(self, paths: float, stored: int) -> None:
        if self.cancelled:
            raise CancelledError
        with self.lock:
            self.paths, self.bytes = self.paths + paths, self.bytes + stored
        self.plan.check_memory(self.bytes)

    def show(self, progress: Progress | None) -> None:
        if progress is not None:
            progress(min(self.paths / self.plan.paths, 1.0))


def run_ensemble(
    engine: Engine, plan: Plan, *, threads: int | None, executor: Executor | None, progress: Progress | None
) -> dict[str, NDArray]:
    """Run every path, and return the arrays of the result in the order of the paths."""
    if executor is not None and threads is not None:
        raise InputError("an executor or a scheduler has its own workers: leave out the number of threads")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function, which is called with the fraction done")
    workers = cores() if threads is None else as_integer(threads, "threads", least=1, most=1024)
    ledger = _Ledger(engine, plan)
    plan.check_memory(ledger.bytes)
    # A cluster may have many workers, so it gets the smallest shares that fill the lanes.
    shares = _shares(plan.paths, engine.lanes * (engine.layout.blocks if executor is None else 1), workers)

    def report(paths: float, stored: int) -> None:
        ledger.add(paths, stored)
        ledger.show(progress)

    def gather(pool: Executor, task: Callable[..., Pieces], *more: object) -> list[Pieces]:
        tasks = ((engine, plan, *share, *more) for share in shares)
        finished: dict[int, Pieces] = {}
        with closing(run_tasks(pool, task, tasks, while_waiting=lambda: ledger.show(progress))) as outcomes:
            for index, pieces in outcomes:
                finished[index] = pieces
                if pool is executor:  # its workers cannot report on their way
                    events = sum(map(len, pieces.get("times", [])))
                    ledger.add(sum(map(len, pieces["event_counts"])), EVENT_BYTES * events)
        return [finished[index] for index in range(len(shares))]

    try:
        if executor is not None:
            return _join(gather(executor, _run_apart))
        if workers == 1 or len(shares) == 1:
            return _join([_compact(run_paths(engine, plan, *share, report)) for share in shares])
        with ThreadPoolExecutor(workers) as pool:
            try:
                return _join(gather(pool, _run_here, ledger), pool.map)
            finally:
                ledger.cancelled = True
    except MemoryError as error:
        raise NoAnswerError("the machine ran out of memory: shorten the run, or record less") from error


def _shares(paths: int, lanes: int, workers: int) -> list[tuple[int, int]]:
    """Cut the paths into (first, count): whole groups of lanes, unless that would leave workers idle."""
    size = min(lanes * math.ceil(paths / lanes / _MOST_TASKS), math.ceil(paths / workers))
    return [(first, min(size, paths - first)) for first in range(0, paths, size)]


def _compact(pieces: Pieces) -> Pieces:
    """Join the many small arrays of short paths, which would cost more than their contents."""
    small = {name for name, arrays in pieces.items() if arrays[1:] and arrays[0].nbytes < _SMALL_BYTES}
    return {name: [np.concatenate(arrays)] if name in small else arrays for name, arrays in pieces.items()}


def _run_here(engine: Engine, plan: Plan, first: int, count: int, ledger: _Ledger) -> Pieces:
    return _compact(run_paths(engine, plan, first, count, ledger.add))


def _run_apart(engine: Engine, plan: Plan, first: int, count: int) -> Pieces:
    """A task depends on its arguments alone, so one that is lost with its worker can be run again."""
    return _run_here(engine, plan, first, count, _Ledger(engine, plan))


def _join(shares: list[Pieces], apply: Callable[..., Iterable[NDArray]] = map) -> dict[str, NDArray]:
    def join(name: str) -> NDArray:
        arrays = [array for share in shares for array in share.pop(name)]
        return np.ascontiguousarray(np.concatenate(arrays) if arrays[1:] else arrays[0])

    names = list(shares[0])
    return dict(zip(names, apply(join, names), strict=True))
