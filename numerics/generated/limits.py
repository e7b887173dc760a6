"""a* where one parameter is small or large.

Written by `qhawkes derive`. Do not edit.
"""

from typing import Any


def fast_hawkes(n_h: Any, n_z: Any, chi: Any) -> Any:
    """The first three terms of a* in powers of chi."""
    return ((-n_h)/(n_h - 1), (-n_h*(n_h + n_z - 1))/((n_h - 1)**3), (-n_h*(n_h + n_z - 1)*(n_h**2 + 3*n_h*n_z + n_z - 1))/((n_h - 1)**5))


def slow_hawkes(n_h: Any, n_z: Any, chi: Any) -> Any:
    """a* for large chi."""
    return (-n_h)/(chi*(n_z - 1))


def weak_hawkes(n_h: Any, n_z: Any, chi: Any) -> Any:
    """a* for small n_H."""
    return (-n_h)/(chi*n_z - chi - 1)


def weak_zumbach(gamma: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """For small n_Z, its minimum over gamma is 1/(1+a*)."""
    return ((chi + gamma)**2*(gamma - n_h + 1))/(4*chi*gamma*(gamma + 1))


def weak_zumbach_condition(n_h: Any, n_z: Any, chi: Any) -> Any:
    """The polynomial that vanishes there, highest power first."""
    return (1, 2 - chi, 2*chi*n_h - 2*chi - n_h + 1, chi*(n_h - 1))


def printed_fast_hawkes(n_h: Any, n_z: Any, chi: Any) -> Any:
    """a* as the paper prints it."""
    return (n_h*(-chi*(-n_h - n_z + 1) + (1 - n_h)**2))/((1 - n_h)**3)


def printed_slow_hawkes(n_h: Any, n_z: Any, chi: Any) -> Any:
    """a* as the paper prints it."""
    return (n_h)/(chi*(1 - n_z))


def printed_weak_hawkes(n_h: Any, n_z: Any, chi: Any) -> Any:
    """a* as the paper prints it."""
    return (n_h)/(chi*(1 - n_z))


def printed_weak_zumbach_condition(n_h: Any, n_z: Any, chi: Any) -> Any:
    """The paper's quadratic for a*, highest power first."""
    return (2*chi**2 - 4*chi*n_h + 4*chi + n_h**2 - 2*n_h + 1, chi**2 - 5*chi*n_h + 2*chi + 2*n_h**2 - 3*n_h + 1, n_h*(-chi + n_h - 1))
