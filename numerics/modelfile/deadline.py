"""A limit on the processor time of symbolic work.

The parser bounds the size of what sympy is given, but no bound on size foresees the cost of every series or
factorisation. This is the backstop. It works in any thread and on any system, which a signal would not.
"""

import ctypes
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from qhawkes.theory.errors import NoAnswerError, QHawkesError

DERIVATION_SECONDS = 60


class _Expired(BaseException):
    """Not an Exception, so that no library takes it for a failure of its own and carries on."""


@contextmanager
def deadline(seconds: float, error: QHawkesError) -> Iterator[None]:
    """Raise `error` in the block once this process has spent `seconds` of processor time in it."""
    worker, end = ctypes.c_ulong(threading.get_ident()), time.process_time() + seconds
    finished, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        while not finished.wait(min(seconds, 0.5)):
            with lock:
                if not finished.is_set() and time.process_time() > end:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_Expired))

    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            yield
        finally:
            with lock:
                finished.set()
    except _Expired:
        finished.set()
        raise error from None


def derivation_deadline() -> AbstractContextManager[None]:
    """The limit on one derivation from a user's model."""
    message = f"the derivation takes more than {DERIVATION_SECONDS} s; simplify the model, or lower the order"
    return deadline(DERIVATION_SECONDS, NoAnswerError(message))
