"""The kernels through which a variable can remember its past.

A variable x with the memory K obeys x(t) = x(0) + int K(t - s) dy(s), where dy is its flow, its noises and its jumps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

Change = Callable[[sp.Expr], sp.Expr]


@dataclass(frozen=True, kw_only=True)
class GammaKernel:
    """The sum over j of amplitudes[j] t^(order - 1) exp(-rates[j] t) / Gamma(order).

    At the order 1 it is a sum of exponentials. With the one rate 0 it is the fractional kernel.
    """

    amplitudes: tuple[sp.Expr, ...]
    rates: tuple[sp.Expr, ...]
    order: sp.Expr = sp.S.One

    def __call__(self, time: sp.Expr) -> sp.Expr:
        terms = (a * sp.exp(-rate * time) for a, rate in zip(self.amplitudes, self.rates, strict=True))
        return sp.Add(*terms) * time ** (self.order - 1) / sp.gamma(self.order)

    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        """Every expression in the kernel."""
        return (*self.amplitudes, *self.rates, self.order)

    def map(self, change: Change) -> GammaKernel:
        """Return the kernel with a function applied to each of its expressions."""
        amplitudes, rates = (tuple(map(change, row)) for row in (self.amplitudes, self.rates))
        return GammaKernel(amplitudes=amplitudes, rates=rates, order=change(self.order))


@dataclass(frozen=True, kw_only=True)
class PowerKernel:
    """amplitude (1 + t / time_scale)^(-exponent)."""

    amplitude: sp.Expr
    exponent: sp.Expr
    time_scale: sp.Expr = sp.S.One

    def __call__(self, time: sp.Expr) -> sp.Expr:
        return self.amplitude * (1 + time / self.time_scale) ** -self.exponent

    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        """Every expression in the kernel."""
        return (self.amplitude, self.exponent, self.time_scale)

    def map(self, change: Change) -> PowerKernel:
        """Return the kernel with a function applied to each of its expressions."""
        amplitude, exponent, time_scale = map(change, self.parts)
        return PowerKernel(amplitude=amplitude, exponent=exponent, time_scale=time_scale)


Memory = GammaKernel | PowerKernel
