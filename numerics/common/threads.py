"""Linear algebra on one thread, for solvers that take many small steps."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, in a block or a decorated function, and then give it back the threads that it had.

    numpy and scipy each bring a pool of threads, which spin while they wait for work. A solver that calls the two by
    turns makes the pools fight for the cores, and takes twice as long as with no pool at all.
    """
    with threadpool_limits(1, user_api="blas"):
        yield
