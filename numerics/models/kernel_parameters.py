"""The numbers of a kernel, under the keys of a model file, and the kernel that other numbers give.

A kernel's size is its `norm` wherever a file may give one, so that it keeps its strength when its rate changes. `power`
is 1 for a Hawkes kernel and 2 for a Zumbach one: the norm is the integral of that power. Leverage has none, and 0.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from qhawkes.numerics.common.values import Number, exact, non_negative, positive
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.theory.errors import InputError


def _terms(kernel: Exponentials, name: str, power: int) -> tuple[int, list[tuple[str, str]]]:
    """Return the power whose integral gives each term its size, and the names of each term's size and rate."""
    count = len(kernel.rates)
    power = 0 if power == 2 and count > 1 else power  # The square of a sum has cross terms.
    ends = [f"_{index}" if count > 1 else "" for index in range(1, count + 1)]
    return power, [(f"{name}_{'norm' if power else 'amplitude'}{end}", f"{name}_rate{end}") for end in ends]


def kernel_values(kernel: Kernel, name: str, power: int) -> dict[str, float]:
    """Return the parameters of a kernel, each with its `name` in front.

    >>> kernel_values(Exponentials(amplitudes=[1, 0.1], rates=[4, 0.5]), "hawkes", 1)
    {'hawkes_norm_1': 0.25, 'hawkes_rate_1': 4.0, 'hawkes_norm_2': 0.2, 'hawkes_rate_2': 0.5}
    """
    if isinstance(kernel, PowerLaw):
        size = (kernel.amplitude, kernel.integral, kernel.square_integral)[power]
        shape = {f"{name}_exponent": kernel.exponent, f"{name}_time_scale": kernel.time_scale}
        return {f"{name}_{'norm' if power else 'amplitude'}": size, **shape}
    power, names = _terms(kernel, name, power)
    values: dict[str, float] = {}
    for (size_name, rate_name), amplitude, rate in zip(names, kernel.amplitudes, kernel.rates, strict=True):
        values |= {size_name: amplitude**power / (power * rate) if power else amplitude, rate_name: rate}
    return values


def kernel_with(kernel: Kernel, name: str, power: int, changed: Mapping[str, Number]) -> Kernel:
    """Return a kernel with those of some `changed` values that are its own."""
    own = kernel_values(kernel, name, power)
    if own.keys().isdisjoint(changed):
        return kernel
    values = {**own, **changed}

    def amplitude(key: str, power: int, decay: float, old: float) -> float:
        """`decay` is the reciprocal of the norm at the amplitude 1. A Zumbach kernel keeps its sign."""
        if power == 2:
            return math.copysign(math.sqrt(non_negative(values[key], key) * decay), old)
        return float(exact(values[key], key)) * (decay if power else 1)

    if isinstance(kernel, PowerLaw):
        size, *shape = own
        exponent, time_scale = (positive(values[key], key) for key in shape)  # exact, as 1.02 - 1 cancels in floats
        if power and power * exponent <= 1:
            raise InputError(f"{shape[0]} must be above {1 / power:g}, or the kernel's norm is infinite")
        height = amplitude(size, power, float((power * exponent - 1) / time_scale), kernel.amplitude)
        return PowerLaw(amplitude=height, exponent=float(exponent), time_scale=float(time_scale))
    power, names = _terms(kernel, name, power)
    rates = [float(positive(values[key], key)) for _, key in names]
    terms = zip(names, rates, kernel.amplitudes, strict=True)
    return Exponentials(amplitudes=[amplitude(key, power, power * r, old) for (key, _), r, old in terms], rates=rates)
