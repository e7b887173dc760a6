"""Where the tasks of a calibration run, and their random numbers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from qhawkes.numerics.common.executors import cores, run_tasks
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import as_integer
from qhawkes.theory.errors import InputError

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Workers:
    """An executor, or None for this thread alone."""

    executor: Executor | None

    def map(
        self, function: Callable[..., Outcome], tasks: Sequence[tuple[object, ...]], progress: Progress | None = None
    ) -> list[Outcome]:
        """Call a function on each tuple of arguments, and return the outcomes in the order of the tasks."""
        if self.executor is None:
            finishing = ((index, function(*task)) for index, task in enumerate(tasks))
        else:
            finishing = run_tasks(self.executor, function, tasks)
        outcomes = {}
        with closing(finishing):
            for index, outcome in finishing:
                outcomes[index] = outcome
                if progress is not None:
                    progress(len(outcomes) / len(tasks))
        return [outcomes[index] for index in range(len(tasks))]


ALONE = Workers(None)


@contextmanager
def workers_of(threads: int | None, executor: Executor | None) -> Iterator[Workers]:
    """Yield the user's executor, or else a pool of threads: by default, one for each core."""
    if executor is not None:
        if not isinstance(executor, Executor):
            raise InputError("executor must be a concurrent.futures.Executor; for a Dask client, use .get_executor()")
        if threads is not None:
            raise InputError("an executor or a scheduler has its own workers: leave out the number of threads")
        yield Workers(executor)
        return
    count = cores() if threads is None else as_integer(threads, "threads", least=1, most=1024)
    if count == 1:
        yield ALONE
        return
    with ThreadPoolExecutor(count) as pool:
        yield Workers(pool)


def generator(seed: int, purpose: str, task: int) -> np.random.Generator:
    """Return random numbers of a task's own, which do not depend on where or when it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(task, *purpose.encode())))
