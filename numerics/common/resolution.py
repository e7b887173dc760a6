"""The step of time stamps: whole seconds, milliseconds, or none that shows."""

import math

import numpy as np

from qhawkes.numerics.common.arrays import Array

# Fewer gaps than this can share a factor by chance. More than _MOST_GAPS tell nothing new.
_FEWEST_GAPS, _MOST_GAPS = 10, 100_000
# A step shows only if it is this many times the rounding of the times.
_CLEAR_OF_ROUNDING = 20


def time_step(times: Array) -> float | None:
    """Return the longest step of which all the gaps between ordered times are multiples, or None if there is none.

    >>> time_step(np.arange(30) ** 2 / 1000), time_step(np.sqrt(np.arange(30)))
    (0.001, None)
    """
    gaps = np.diff(times[:: 1 + len(times) // _MOST_GAPS])
    gaps = gaps[gaps > 0]
    if gaps.size < _FEWEST_GAPS:
        return None
    rounding = 2 * float(np.spacing(max(abs(times[0]), abs(times[-1]))))
    shortest = float(gaps.min())
    # Decimal steps are known exactly. Any other, such as a minute in hours, is known only as well as the shortest gap.
    powers = range(math.floor(math.log10(shortest + rounding)), math.floor(math.log10(rounding)), -1)
    for unit, doubt in [*((10.0**power, 0.0) for power in powers), (shortest, rounding)]:
        multiples = np.rint(gaps / unit)
        slack = rounding + doubt * multiples
        if slack.max() * _CLEAR_OF_ROUNDING < unit and np.all(np.abs(gaps - multiples * unit) <= slack):
            return float(f"{np.gcd.reduce(multiples.astype(np.int64)) * unit:.12g}")
    return None
