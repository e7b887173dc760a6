"""The Taylor-series solver, compiled with numba."""

import hashlib
import inspect
from collections.abc import Callable
from types import ModuleType

import numba
import numpy as np
from numba.extending import register_jitable

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes import bracket, series


def _compile(*modules: ModuleType) -> Callable[[Array], Array]:
    for module in modules:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(error_model="numpy")(function)
    # numba's cache watches this file only, but its key includes what a closure captures: so capture the other sources.
    sources = hashlib.sha256("".join(map(inspect.getsource, modules)).encode()).hexdigest()

    def solve_rows(rows: Array) -> Array:
        _ = sources
        results = np.empty((len(rows), 3))
        for row in range(len(rows)):
            results[row, 0], results[row, 1], results[row, 2] = series.solve(rows[row, 0], rows[row, 1], rows[row, 2])
        return results

    return numba.njit(cache=True, nogil=True, error_model="numpy")(solve_rows)  # type: ignore[no-any-return]


# Rows of (n_H, n_Z, chi) give rows of (mu, error, status).
solve_rows = _compile(generated, bracket, series)
