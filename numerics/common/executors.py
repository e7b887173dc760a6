"""Where parallel work runs: the local cores, any `concurrent.futures.Executor`, or a dask.distributed cluster."""

import hashlib
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TypeVar

from qhawkes import theory
from qhawkes.numerics.common.cluster import ClusterWatch, open_client
from qhawkes.theory.errors import InputError, NoAnswerError, QHawkesError

Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.1  # how soon Ctrl-C is heard
_MOST_PENDING = 512  # tasks handed over at one time, so that a long sweep does not fill the scheduler's memory


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def fingerprint() -> str:
    """Return a digest of this install's source. Two installs with one version number can still differ."""
    digest = hashlib.sha256()
    for package in (Path(theory.__file__).parent, Path(__file__).parents[1]):
        for file in sorted(package.rglob("*.py"), key=lambda file: file.parts):
            digest.update(file.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


@contextmanager
def connect(address: str | None) -> Iterator[Executor | None]:
    """Yield an executor on the Dask scheduler at `address`. With no address yield None, which means local cores."""
    if address is None:
        yield None
        return
    with open_client(address) as client:
        yield client.get_executor(pure=False)


def _on_same_code(expected: str, function: Callable[..., Outcome], *arguments: object) -> Outcome:
    """Run a task on a worker. Each task checks, because a worker may join a cluster at any time."""
    if fingerprint() != expected:
        raise NoAnswerError("a worker has another version of qhawkes, whose numbers may differ: install this one there")
    return function(*arguments)


def _remote_outcome(future: Future[Outcome], watch: ClusterWatch | None) -> Outcome:
    try:
        return future.result()
    except QHawkesError:
        raise
    except (CancelledError, Exception) as error:
        if watch is not None:
            watch.check_scheduler()
        raise NoAnswerError(
            f"a worker failed with {type(error).__name__}: {error}; check that each has this version of qhawkes and "
            "enough memory, and run again"
        ) from error


def run_tasks(
    executor: Executor,
    function: Callable[..., Outcome],
    tasks: Iterable[tuple[object, ...]],
    *,
    while_waiting: Callable[[], None] | None = None,
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield (i, function(*tasks[i])) as each task finishes. Closing the generator cancels the rest.

    `while_waiting` is called ten times a second. Workers of another version, a failed worker and a lost cluster each
    end the run with a `NoAnswerError` that names the cause.
    """
    if not isinstance(executor, Executor):
        raise InputError("executor must be a concurrent.futures.Executor; for a Dask client, use .get_executor()")
    local = isinstance(executor, ThreadPoolExecutor)
    watch = ClusterWatch.of(executor)
    if watch is not None:
        watch.check_installs(fingerprint())
    call = (function,) if local else (_on_same_code, fingerprint(), function)
    waiting = enumerate(tasks)
    pending: dict[Future[Outcome], int] = {}
    try:
        while True:
            for index, arguments in islice(waiting, _MOST_PENDING - len(pending)):
                try:
                    pending[executor.submit(*call, *arguments)] = index  # type: ignore[arg-type]
                finally:  # a lost scheduler is the cause of whatever the call raised
                    if watch is not None:
                        watch.check_scheduler()
            if not pending:
                return
            for future in wait(pending, _POLL_SECONDS, FIRST_COMPLETED).done:
                yield pending.pop(future), future.result() if local else _remote_outcome(future, watch)
            if watch is not None:
                watch.check_workers()
            if while_waiting is not None:
                while_waiting()
    finally:
        for future in pending:
            future.cancel()
