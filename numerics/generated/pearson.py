"""The Student law of z when n_H = 0.

Written by `qhawkes derive`. Do not edit.
"""

from typing import Any


def degrees_of_freedom(n_z: Any) -> Any:
    """The degrees of freedom."""
    return (n_z + 1)/(n_z)


def squared_scale(n_z: Any, baseline: Any) -> Any:
    """The square of the scale."""
    return (baseline*n_z)/(n_z + 1)
