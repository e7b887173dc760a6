"""The Taylor-series solver, compiled with numba."""

import inspect

import numpy as np
from numba.extending import register_jitable

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.compiling import cached_kernel
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes import bracket, grid, series, taylor

# The same functions also run uncompiled, in floats and in mpmath.
for _module in (generated, bracket, grid, taylor, series):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            register_jitable(error_model="numpy")(_function)


@cached_kernel(error_model="numpy")
def solve_rows(rows: Array) -> Array:
    """Turn rows of (n_H, n_Z, chi) into rows of (mu, error, status)."""
    results = np.empty((len(rows), 3))
    for row in range(len(rows)):
        results[row, 0], results[row, 1], results[row, 2] = series.solve(rows[row, 0], rows[row, 1], rows[row, 2])
    return results
