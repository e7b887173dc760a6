"""A limit on the processor time and memory of symbolic work.

The parser bounds the size of what sympy is given, but no bound on size foresees the cost of every series or
factorisation. This is the backstop. It works in any thread and on any system, which a signal would not.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from qhawkes.theory.errors import NoAnswerError, QHawkesError

DERIVATION_SECONDS = 60
MOST_BYTES = 2 * 10**9


class _Expired(BaseException):
    """Not an Exception, so that no library takes it for a failure of its own and carries on."""


def _peak_bytes() -> int:
    """The most memory that this process has held, where the system tells."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


@contextmanager
def deadline(seconds: float, error: QHawkesError) -> Iterator[None]:
    """Raise `error` in the block once it has taken `seconds` of processor time, or `MOST_BYTES` of further memory."""
    worker, end, ceiling = threading.get_ident(), time.process_time() + seconds, _peak_bytes() + MOST_BYTES
    finished, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        while not finished.wait(min(seconds, 0.25)):
            with lock:
                if not finished.is_set() and (time.process_time() > end or _peak_bytes() > ceiling):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker), ctypes.py_object(_Expired))

    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            yield
        finally:
            with lock:
                finished.set()
    except (_Expired, MemoryError, RecursionError):
        finished.set()
        raise error from None


def derivation_deadline() -> AbstractContextManager[None]:
    """The limit on one derivation from a user's model."""
    limits = f"{DERIVATION_SECONDS} s or {MOST_BYTES / 1e9:g} GB"
    return deadline(
        DERIVATION_SECONDS, NoAnswerError(f"the derivation passed {limits}; simplify it, or lower the order")
    )
