"""Counting the steps of a model in discrete time, in times that have been rounded."""

import math

from qhawkes.theory.errors import InputError

SAME_TIME = 2.0**-50  # derived: two times that are equal are rounded less than this share apart


def steps_within(time: float, interval: float) -> int:
    """Return the number of the last step up to a time, or at it.

    >>> steps_within(0.3, 0.1), steps_within(0.29, 0.1), steps_within(-0.3, 0.1)
    (3, 2, -3)
    """
    return math.floor((time + SAME_TIME * abs(time)) / interval)


def steps_in_bar(bar: float, interval: float) -> int:
    """Return the number of steps in a bar, which must be whole."""
    steps = round(bar / interval)
    if not math.isclose(steps * interval, bar, rel_tol=1e-14):  # The message gives 15 digits.
        nearest = max(steps, 1) * interval
        raise InputError(f"bar must be a whole multiple of the interval {interval:.15g}, such as {nearest:.15g}")
    return steps
