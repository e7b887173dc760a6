"""Standard errors that allow for dependence within blocks."""

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array


def jackknife_error(replicates: ArrayLike) -> Array:
    """Return the standard error from estimates that each leave out one block, stacked along the first axis."""
    values = np.asarray(replicates, dtype=float)
    return np.sqrt((len(values) - 1) * np.var(values, axis=0))
