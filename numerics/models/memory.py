"""The table `[memory.VARIABLE]`: its keys, the kernel that they give, and the kernels that make no sense."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from qhawkes.theory.errors import InputError
from qhawkes.theory.kernels import GammaKernel, Memory, PowerKernel
from qhawkes.theory.process import JumpProcess

Numbers = Mapping[str, Sequence[sp.Expr]]  # each key of the table, with its one number or its list


def memory_kernel(numbers: Numbers) -> Memory:
    """Return the kernel of a table. A norm is the integral of its term."""
    if "exponent" in numbers:
        (exponent,), (time_scale,) = numbers["exponent"], numbers.get("time_scale", [sp.S.One])
        by_norm = [norm * (exponent - 1) / time_scale for norm in numbers.get("norm", [])]
        (amplitude,) = by_norm or numbers.get("amplitude", [sp.S.One])
        return PowerKernel(amplitude=amplitude, exponent=exponent, time_scale=time_scale)
    (order,), rates = numbers.get("order", [sp.S.One]), numbers.get("rate", [sp.S.Zero])
    by_norm = [norm * rate**order for norm, rate in zip(numbers.get("norm", []), rates, strict=False)]
    amplitudes = by_norm or numbers.get("amplitude", [sp.S.One] * len(rates))
    return GammaKernel(amplitudes=tuple(amplitudes), rates=tuple(rates), order=order)


def check_numbers(numbers: Numbers, key: str) -> None:
    """Refuse the values of a table that give no kernel."""
    for name in ("order", "exponent"):
        if name in numbers and not numbers[name][0].is_number:
            raise InputError(f"{key}.{name}: it cannot depend on T; use numbers and parameters")
    for name in ("order", "exponent", "time_scale"):
        if name in numbers and numbers[name][0].is_nonpositive:
            raise InputError(f"{key}.{name} must be positive, not {numbers[name][0].evalf(6)}")
    rates = numbers.get("rate", [sp.S.Zero])
    if any(rate.is_negative for rate in rates):
        raise InputError(f"{key}.rate must be zero or positive, or the memory grows with the lag")
    if "norm" in numbers and "exponent" in numbers and numbers["exponent"][0] <= 1:
        raise InputError(f"{key}.exponent must be above 1, or the kernel's norm is infinite; or give an amplitude")
    if "norm" in numbers and "exponent" not in numbers and any(rate.is_zero for rate in rates):
        raise InputError(f"{key}: at the rate 0 the kernel's norm is infinite; give a positive rate, or an amplitude")


def check_sources(process: JumpProcess) -> None:
    """Refuse a noise or a jump that a singular kernel would turn into an infinite value."""
    for variable, kernel in process.memories:
        if not isinstance(kernel, GammaKernel) or kernel.order >= 1:
            continue
        row, key = process.state.index(variable), f"memory.{variable}.order"
        if any(event.jump[row] != 0 for event in process.events):
            raise InputError(
                f"{key}: below 1 the kernel is infinite at the lag 0, and so would {variable} be at each of its jumps; "
                "give a power law, with exponent and time_scale, in its place"
            )
        if kernel.order <= sp.S.Half and any(noise.coefficients[row] != 0 for noise in process.noises):
            raise InputError(
                f"{key} must be above 1/2, or the noise gives {variable} an infinite variance; "
                "the order is H + 1/2 for the Hurst exponent H"
            )
