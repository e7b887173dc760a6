"""What a kernel becomes as T grows, read from its Laplace transform.

A kernel either keeps its shape, or shrinks to a spike of the norm N. The transform of one that shrinks is
N (1 - lag s^alpha + ...), where `lag` is small. To that order, x = x(0) + K * dy reads

    lag D^alpha (x - x(0)) = N dy/dt - (x - x(0)).

So x has the fractional kernel of the order alpha, and the increments (N dy - (x - x(0)) dt) / lag. If the mean lag is
finite then alpha = 1, and x has no memory left.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import GammaKernel, Memory, PowerKernel
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.series import SCALE, Series


def fractional(order: sp.Expr) -> GammaKernel:
    """Return the kernel t^(order - 1) / Gamma(order)."""
    return GammaKernel(amplitudes=(sp.S.One,), rates=(sp.S.Zero,), order=order)


def is_fractional(kernel: Memory | None) -> bool:
    """Whether a kernel is a multiple of a power of t."""
    return isinstance(kernel, GammaKernel) and kernel.rates == (0,)


def order_of(kernel: Memory | None) -> sp.Expr:
    """Return the alpha for which a kernel starts like t^(alpha - 1)."""
    return kernel.order if isinstance(kernel, GammaKernel) else sp.S.One


def norm_of(kernel: Memory) -> sp.Expr:
    """Return the integral of a kernel, which the caller knows to be finite."""
    if isinstance(kernel, PowerKernel):
        return kernel.amplitude * kernel.time_scale / (kernel.exponent - 1)
    return sp.Add(*(a / rate**kernel.order for a, rate in zip(kernel.amplitudes, kernel.rates, strict=True)))


def is_integrable(kernel: Memory | None, values: Values, *, power: int = 1) -> bool:
    """Whether the kernel, or its square, has a finite integral over long lags."""
    if isinstance(kernel, PowerKernel):
        return bool(power * values.exponent(kernel.exponent) > 1)
    return kernel is not None and all(values.put_in(rate) != 0 for rate in kernel.rates)


def sign_of(kernel: Memory | None, values: Values) -> int:
    """Return 1 or -1 if all the terms of a kernel have that sign, at large T if it holds T. Return 0 otherwise."""
    if kernel is None:
        return 1
    amplitudes = [kernel.amplitude] if isinstance(kernel, PowerKernel) else kernel.amplitudes
    firsts = (part[part.leading] for part in map(values.series, amplitudes) if part.terms)
    signs = {int(sp.sign(values.number(first))) for first in firsts} or {1}
    return signs.pop() if len(signs) == 1 else 0


@dataclass(frozen=True, kw_only=True)
class KernelLimit:
    """At a large T, a variable weighs `gain` times its increments by `kernel`, which is free of T.

    Attributes
    ----------
    kernel : kernel or None
        None stands for the constant 1, which is no memory.
    norm, lag : expression or None
        N and the lag, if the kernel shrinks. The lag is its first term alone, a number times a power of T.
    remainder : expression
        What is left out of the transform is of the relative order T^(-remainder).
    spikes : expression
        Increments of variance 1 in a unit of time leave a variance of order T^(-spikes) at the shortest lags, which
        `kernel` does not resolve.
    """

    kernel: Memory | None = None
    gain: sp.Expr = sp.S.One
    norm: sp.Expr | None = None
    lag: sp.Expr | None = None
    remainder: sp.Expr = sp.oo
    spikes: sp.Expr = sp.oo


def next_power(whole: Series, after: sp.Expr) -> sp.Expr:
    """Return how far beyond T^(-after) the next term of a series lies."""
    return min((*(power for power in whole.terms if power > after), whole.remainder)) - after


def kernel_limit(variable: sp.Symbol, kernel: Memory | None, values: Values) -> KernelLimit:
    """Expand a kernel at large T.

    >>> alpha = sp.Symbol("alpha", positive=True)
    >>> kernel = PowerKernel(amplitude=alpha * SCALE, exponent=1 + alpha, time_scale=1 / SCALE)
    >>> found = kernel_limit(sp.Symbol("h"), kernel, Values({alpha: sp.Rational(3, 4)}))
    >>> found.norm, found.lag, found.kernel.order, found.remainder
    (1, gamma(1 - alpha)/T**(3/4), alpha, 1 - alpha)
    """
    if kernel is None or not sp.Tuple(*kernel.parts).has(SCALE):
        return KernelLimit(kernel=kernel)
    expand = _Expansion(variable, values)
    return expand.power_law(kernel) if isinstance(kernel, PowerKernel) else expand.gamma(kernel)


@dataclass(frozen=True)
class _Expansion:
    variable: sp.Symbol
    values: Values

    def refuse(self, reason: str) -> NoAnswerError:
        return NoAnswerError(f"no limit is derived: the kernel of {self.variable} {reason}")

    def series(self, expression: sp.Expr) -> Series:
        whole = self.values.series(expression)
        if whole.obstacle and not whole.terms:
            raise NoAnswerError(whole.obstacle)
        return whole if whole.terms or whole.is_exact else self.values.series(expression, whole.remainder + 4)

    def least(self, *powers: sp.Expr) -> sp.Expr:
        return min(powers, key=self.values.number)

    def shrunk(self, norm: sp.Expr, lag: sp.Expr, order: sp.Expr, remainder: sp.Expr, spikes: sp.Expr) -> KernelLimit:
        kernel = None if order == 1 else fractional(order)
        return KernelLimit(kernel=kernel, gain=norm / lag, norm=norm, lag=lag, remainder=remainder, spikes=spikes)

    def power_law(self, kernel: PowerKernel) -> KernelLimit:
        scale = self.series(kernel.time_scale)
        width, first = scale.leading, scale[scale.leading]
        if not self.values.number(first) > 0:
            raise self.refuse("has a time scale that is not positive at large T; mend it")
        remainder, exponent = next_power(scale, width), self.values.exponent(kernel.exponent)
        if width < 0:  # it stretches until it is flat
            return KernelLimit(gain=kernel.amplitude, remainder=-width)
        if width == 0:
            shape = PowerKernel(amplitude=sp.S.One, exponent=kernel.exponent, time_scale=first)
            return KernelLimit(kernel=shape, gain=kernel.amplitude, remainder=remainder)
        if exponent in (1, 2):
            raise self.refuse(f"has the exponent {exponent}, where its transform holds log T; move it off {exponent}")
        # With z = time_scale s and g the exponent, the transform is amplitude time_scale e^z E_g(z), and
        # e^z E_g(z) = Gamma(1 - g) z^(g - 1) + 1 / (g - 1) - z / ((g - 1) (g - 2)) + O(z^g) + O(z^2).
        alpha = kernel.exponent - 1
        if exponent < 1:  # the first term leads: only the far part of the kernel is left
            gain = kernel.amplitude * sp.gamma(-alpha) * first**kernel.exponent / SCALE ** (width * exponent)
            remainder = self.least(remainder, -width * alpha)
            return KernelLimit(
                kernel=fractional(-alpha), gain=gain, remainder=remainder, spikes=-width * (2 * alpha + 1)
            )
        if exponent < 2:
            lag = sp.gamma(1 - alpha) * first**alpha / SCALE ** (width * (exponent - 1))
            remainder = self.least(width * (1 - alpha), width * alpha, remainder)
            return self.shrunk(norm_of(kernel), lag, alpha, remainder, width * (2 * alpha - 1))
        remainder = self.least(width, width * (alpha - 1), remainder)
        return self.shrunk(norm_of(kernel), first / (alpha - 1) / SCALE**width, sp.S.One, remainder, width)

    def gamma(self, kernel: GammaKernel) -> KernelLimit:
        rates = [self.series(rate) for rate in kernel.rates]
        if any(rate.terms and self.values.number(rate[rate.leading]) < 0 for rate in rates):
            raise self.refuse("has a rate that is negative at large T; mend it")
        if all(rate.leading >= 0 for rate in rates):
            amplitudes = [self.series(amplitude) for amplitude in kernel.amplitudes]
            size = min((part.leading for part in amplitudes if part.terms), default=sp.S.Zero)
            shape = GammaKernel(
                amplitudes=tuple(part[size] for part in amplitudes),
                rates=tuple(r[0] for r in rates),
                order=kernel.order,
            )
            later = [*(next_power(part, size) for part in amplitudes), *(next_power(r, sp.S.Zero) for r in rates)]
            return KernelLimit(kernel=shape, gain=SCALE**-size, remainder=min(later))
        if any(rate.leading >= 0 for rate in rates):
            raise self.refuse("has terms that shrink and terms that do not; give each kind a variable of its own")
        # Each term has the transform amplitude (rate + s)^-order, which is smooth at s = 0.
        norm = norm_of(kernel)
        slope = kernel.order * norm_of(
            GammaKernel(amplitudes=kernel.amplitudes, rates=kernel.rates, order=kernel.order + 1)
        )
        whole, first = self.series(norm), self.series(slope)
        if not (whole.terms and first.terms and self.values.number(first[first.leading] / whole[whole.leading]) > 0):
            raise self.refuse("shrinks, and has no positive mean lag; give its terms one sign")
        power, fastest = first.leading - whole.leading, min(rate.leading for rate in rates)
        lag = sp.factor(first[first.leading] / whole[whole.leading]) / SCALE**power
        later = min(next_power(first, first.leading), next_power(whole, whole.leading), *(-r.leading for r in rates))
        return self.shrunk(norm, lag, sp.S.One, later, 2 * power + fastest)
