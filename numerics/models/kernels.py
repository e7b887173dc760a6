"""Feedback kernels: functions of the time since a price jump."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import exact, positive
from qhawkes.theory.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Exponentials:
    """The kernel t -> sum_j amplitudes[j] exp(-rates[j] t).

    Parameters
    ----------
    amplitudes : sequence of float
        The value of each term at t = 0.
    rates : sequence of float
        Positive decay rates, one for each amplitude.

    Examples
    --------
    >>> Exponentials(amplitudes=[0.25, 1.0], rates=[1.0, 4.0]).integral
    0.5
    """

    amplitudes: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        for field, check in (("amplitudes", exact), ("rates", positive)):
            values = getattr(self, field)
            if not isinstance(values, list | tuple | np.ndarray) or not len(values):
                raise InputError(f"{field} must be a list of one or more numbers, such as [0.5]")
            object.__setattr__(self, field, tuple(float(check(value, field)) for value in values))
        if len(self.amplitudes) != len(self.rates):
            raise InputError(f"{len(self.amplitudes)} amplitudes but {len(self.rates)} rates: give one rate for each")

    def __call__(self, time: ArrayLike) -> Array:
        return np.exp(-np.multiply.outer(time, self.rates)) @ np.array(self.amplitudes)

    @property
    def integral(self) -> float:
        """The integral of the kernel over t > 0."""
        return math.fsum(amplitude / rate for amplitude, rate in zip(self.amplitudes, self.rates, strict=True))

    @property
    def square_integral(self) -> float:
        """The integral of the kernel's square over t > 0."""
        return float(np.sum(np.outer(self.amplitudes, self.amplitudes) / np.add.outer(self.rates, self.rates)))

    def stretched(self, *, time: float, height: float) -> Exponentials:
        """Return the kernel t -> height * self(t / time)."""
        return Exponentials(amplitudes=[a * height for a in self.amplitudes], rates=[r / time for r in self.rates])


@dataclass(frozen=True, kw_only=True)
class PowerLaw:
    """The kernel t -> amplitude (1 + t / time_scale)^(-exponent).

    Parameters
    ----------
    amplitude : float
        The value at t = 0.
    exponent : float
        The paper's 1 + epsilon for a Hawkes kernel, and its delta for a Zumbach kernel.
    time_scale : float
        The time at which the power law sets in.

    Examples
    --------
    >>> round(PowerLaw(amplitude=0.0016, exponent=1.2, time_scale=100).integral, 12)
    0.8
    """

    amplitude: float
    exponent: float
    time_scale: float = 1.0

    def __post_init__(self) -> None:
        for field, check in (("amplitude", exact), ("exponent", positive), ("time_scale", positive)):
            object.__setattr__(self, field, float(check(getattr(self, field), field)))

    def __call__(self, time: ArrayLike) -> Array:
        return self.amplitude * (1 + np.asarray(time, dtype=float) / self.time_scale) ** -self.exponent

    @property
    def integral(self) -> float:
        """The integral of the kernel over t > 0: infinite unless the exponent is above 1."""
        return self._integral_of_power(1)

    @property
    def square_integral(self) -> float:
        """The integral of the kernel's square over t > 0: infinite unless the exponent is above 1/2."""
        return self._integral_of_power(2)

    def _integral_of_power(self, power: int) -> float:
        excess = power * self.exponent - 1
        mass = math.prod([self.amplitude] * power) * self.time_scale
        return mass / excess if excess > 0 else math.copysign(math.inf, mass) if mass else 0.0

    def stretched(self, *, time: float, height: float) -> PowerLaw:
        """Return the kernel t -> height * self(t / time)."""
        return PowerLaw(amplitude=self.amplitude * height, exponent=self.exponent, time_scale=self.time_scale * time)


Kernel = Exponentials | PowerLaw
