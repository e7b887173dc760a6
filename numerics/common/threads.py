"""Linear algebra on one thread, for solvers that take many small steps."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

# The limit belongs to the whole process. So the first of the calls that overlap sets it, and the last one lifts it.
_LOCK, _LIMIT = threading.Lock(), ExitStack()
_running = 0


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, in a block or a decorated function, and then give it back the threads that it had.

    numpy and scipy each bring a pool of threads, which spin while they wait for work. A solver that calls the two by
    turns makes the pools fight for the cores, and takes twice as long as with no pool at all.
    """
    global _running
    with _LOCK:
        if not _running:
            _LIMIT.enter_context(threadpool_limits(1, user_api="blas"))
        _running += 1
    try:
        yield
    finally:
        with _LOCK:
            _running -= 1
            if not _running:
                _LIMIT.close()
