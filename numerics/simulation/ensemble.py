"""Sharing the paths of a run among threads, or among the workers of any `concurrent.futures.Executor`."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.executors import cores
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.simulation.engine import Engine
from qhawkes.numerics.simulation.plan import EVENT_BYTES, Plan
from qhawkes.numerics.simulation.recording import Pieces, run_paths
from qhawkes.theory.errors import InputError, NoAnswerError, QHawkesError

Progress = Callable[[float], None]

_MOST_TASKS = 256
_POLL_SECONDS = 0.1


class _Ledger:
    """The work done and the memory used, as the threads of one process report them."""

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.plan, self.lock, self.cancelled = plan, threading.Lock(), False
        self.paths, self.bytes = 0.0, plan.table_bytes(len(engine.state_names))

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
    if executor is not None and not isinstance(executor, Executor):
        raise InputError("executor must be a concurrent.futures.Executor; for a Dask client, use .get_executor()")
    if executor is not None and threads is not None:
        raise InputError("an executor or a scheduler has its own workers: leave out the number of threads")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function, which is called with the fraction done")
    workers = cores() if threads is None else as_integer(threads, "threads", least=1, most=1024)
    ledger = _Ledger(engine, plan)
    plan.check_memory(ledger.bytes)
    shares = _shares(plan.paths, engine.lanes, workers)

    def report(paths: float, stored: int) -> None:
        ledger.add(paths, stored)
        ledger.show(progress)

    try:
        if executor is not None:
            futures = [executor.submit(_run_apart, engine, plan, *share) for share in shares]
            return _join(_gather(futures, ledger, progress, apart=True))
        if workers == 1 or len(shares) == 1:
            return _join([_compact(run_paths(engine, plan, *share, report)) for share in shares])
        with ThreadPoolExecutor(workers) as pool:
            try:
                futures = [pool.submit(_run_here, engine, plan, *share, ledger) for share in shares]
                return _join(_gather(futures, ledger, progress, apart=False), pool.map)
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
    small = {name for name, arrays in pieces.items() if arrays[1:] and arrays[0].nbytes < 2**12}
    return {name: [np.concatenate(arrays)] if name in small else arrays for name, arrays in pieces.items()}


def _run_here(engine: Engine, plan: Plan, first: int, count: int, ledger: _Ledger) -> Pieces:
    return _compact(run_paths(engine, plan, first, count, ledger.add))


def _run_apart(engine: Engine, plan: Plan, first: int, count: int) -> Pieces:
    """A task depends on its arguments alone, so one that is lost with its worker can be run again."""
    return _run_here(engine, plan, first, count, _Ledger(engine, plan))


def _gather(futures: list[Future[Pieces]], ledger: _Ledger, progress: Progress | None, *, apart: bool) -> list[Pieces]:
    pending = set(futures)
    try:
        while pending:
            finished, pending = wait(pending, _POLL_SECONDS, FIRST_COMPLETED)
            for future in finished:
                pieces = _outcome(future) if apart else future.result()
                if apart:
                    events = sum(map(len, pieces.get("times", [])))
                    ledger.add(sum(map(len, pieces["event_counts"])), EVENT_BYTES * events)
            ledger.show(progress)
    finally:
        for future in pending:
            future.cancel()
    return [future.result() for future in futures]


def _outcome(future: Future[Pieces]) -> Pieces:
    try:
        return future.result()
    except QHawkesError:
        raise
    except Exception as error:
        raise NoAnswerError(
            f"a worker failed with {type(error).__name__}: {error}; check that each has this version of qhawkes and "
            "enough memory"
        ) from error


def _join(shares: list[Pieces], apply: Callable[..., Iterable[Any]] = map) -> dict[str, NDArray]:
    def join(name: str) -> NDArray:
        arrays = [array for share in shares for array in share.pop(name)]
        return np.ascontiguousarray(np.concatenate(arrays) if arrays[1:] else arrays[0])

    names = list(shares[0])
    return dict(zip(names, apply(join, names), strict=True))
