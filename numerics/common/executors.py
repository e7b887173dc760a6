"""Where parallel work runs: the local cores, or a dask.distributed cluster."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from qhawkes.numerics.common.extras import require
from qhawkes.theory.errors import InputError

_CONNECT_SECONDS = 5


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def connect(address: str | None) -> Iterator[Executor | None]:
    """Yield an executor on the Dask scheduler at `address`. With no address yield None, which means local cores."""
    if address is None:
        yield None
        return
    require("cluster")
    from distributed import Client

    if not address.strip():
        raise InputError("the scheduler's address is empty: give one such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: start one with 'dask scheduler', or leave out --scheduler"
        ) from error
    try:
        if not client.nthreads():
            raise InputError(f"the scheduler at {address} has no workers: start some with 'dask worker'")
        yield client.get_executor(pure=False)
    finally:
        client.close()
