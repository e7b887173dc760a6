"""A model as sums of exponentials, which is the form in which the equations for C and D close.

    phi(t) = sum_i b_i exp(-beta_i t),        K(t, s) = sum_jk A_jk exp(-omega_j t - omega_k s)  off the diagonal.

A power law is the integral of exp(-omega t) against a gamma density in omega, and the trapezoid rule in log omega
turns it into such a sum. All the factors k_j share one grid of rates, so the cost does not grow with the rank.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse, special

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw

# Slower rates than exp(-250) times the fastest would take the squares of Laplace variables out of double precision.
_WIDEST_SPAN = 250.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """The b_i, beta_i, A_jk and omega_j above, with m, kappa, and `gap` = 1 - Tr K of these very sums.

    The *modes* are the terms of f(t) = K(t, t): first the beta_i, then omega_j + omega_k for j <= k.
    """

    hawkes_amplitudes: Array
    hawkes_rates: Array
    coupling: Array
    rates: Array
    gap: float
    mean: float
    kurtosis: float

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The indices j <= k."""
        return np.triu_indices(len(self.rates))

    @cached_property
    def pair_rates(self) -> Array:
        """The matrix omega_j + omega_k."""
        return np.add.outer(self.rates, self.rates)

    @cached_property
    def mode_rates(self) -> Array:
        """The decay rate of each mode."""
        return np.concatenate([self.hawkes_rates, self.pair_rates[self.pairs]])

    @cached_property
    def mode_amplitudes(self) -> Array:
        """The amplitude of each mode in f."""
        first, second = self.pairs
        return np.concatenate([self.hawkes_amplitudes, self.coupling[self.pairs] * np.where(first == second, 1, 2)])

    @cached_property
    def pair_sources(self) -> sparse.csr_array:
        """Column l holds the amplitudes of the modes in 2 sum_j A_jl exp(-(omega_j + omega_l) t)."""
        size = len(self.rates)
        mode = np.zeros((size, size), dtype=int)
        mode[self.pairs] = mode.T[self.pairs] = np.arange(len(self.hawkes_rates), len(self.mode_rates))
        places = mode.ravel(), np.tile(np.arange(size), size)
        return sparse.csr_array((2 * self.coupling.ravel(), places), shape=(len(self.mode_rates), size))

    @property
    def signed(self) -> bool:
        """Whether some amplitude is negative."""
        return bool((self.mode_amplitudes < 0).any())


@dataclass(frozen=True, kw_only=True)
class RateGrid:
    """How to sample a power law: to a relative error exp(-`accuracy`), for times up to exp(`margin`) `horizon`."""

    accuracy: float
    horizon: float
    margin: float

    def step(self, laws: Sequence[PowerLaw]) -> float:
        """Return the step h in log omega. The trapezoid rule has the ripple 2 |Gamma(p + 2 pi i / h)| / Gamma(p)."""
        power = max(law.exponent for law in laws)

        def excess(frequency: float) -> float:
            return special.loggamma(power + 1j * frequency).real - special.gammaln(power) + self.accuracy

        return 2 * math.pi / optimize.brentq(excess, 0, 10 * (self.accuracy + power))

    def limits(self, laws: Sequence[PowerLaw]) -> tuple[float, float]:
        """Return the logarithms of the fastest and the slowest rate."""
        tail = math.exp(-self.accuracy - 3)
        fastest = max(math.log(special.gammainccinv(law.exponent, tail) / law.time_scale) for law in laws)
        return fastest, -math.log(self.horizon) - self.margin

    def fits(self, kernels: Sequence[Kernel | None], *, most: int) -> bool:
        """Return whether the power laws among the kernels need at most so many rates, all within double precision."""
        laws = power_laws(kernels)
        return not laws or np.subtract(*self.limits(laws)) <= min(_WIDEST_SPAN, most * self.step(laws))

    def rates(self, laws: Sequence[PowerLaw]) -> Array:
        """Return the rates, fastest first."""
        if not laws:
            return np.zeros(0)
        fastest, slowest = self.limits(laws)
        return np.exp(np.arange(fastest, slowest, -self.step(laws)))


def power_laws(kernels: Sequence[Kernel | None]) -> list[PowerLaw]:
    """Return those of the kernels that are power laws, other than zero."""
    return [kernel for kernel in kernels if isinstance(kernel, PowerLaw) and kernel.amplitude]


def _with_slow_variance(amplitudes: Array, rates: Array, exponent: float, step: float) -> Array:
    """Raise the slowest amplitude of a factor k until it carries the norm of all the slower ones.

    The autocovariance of Z falls like t^(1 - 2 delta) and C like its square, so this squares the error of the cut.
    """
    slowest, rate = abs(amplitudes[-1]), rates[-1]
    transform = abs(amplitudes @ (1 / (rates + rate)))
    missing = slowest * (2 * transform - slowest / (2 * rate)) / math.expm1(min(2 * exponent - 1, exponent) * step)
    extra = missing / (transform + math.sqrt(transform**2 + missing / (2 * rate)))
    return np.append(amplitudes[:-1], math.copysign(slowest + extra, amplitudes[-1]))


def _on_common_rates(kernels: Sequence[Kernel | None], grid: RateGrid, *, squared: bool) -> tuple[Array, Array]:
    """Return distinct rates, fastest first, and one row of amplitudes for each kernel."""
    laws = power_laws(kernels)
    sampled = grid.rates(laws)
    terms = [(np.array(k.rates), np.array(k.amplitudes)) for k in kernels if isinstance(k, Exponentials)]
    for law in laws:
        scaled = sampled * law.time_scale
        density = np.exp(law.exponent * np.log(scaled) - scaled - special.gammaln(law.exponent))
        step = grid.step(laws)
        weights = law.amplitude * step * density
        terms.append((sampled, _with_slow_variance(weights, sampled, law.exponent, step) if squared else weights))
    rates = np.unique(np.concatenate([sampled, *(own for own, _ in terms)]))
    rows = np.zeros((len(terms), len(rates)))
    for row, (own, amplitudes) in zip(rows, terms, strict=True):
        np.add.at(row, np.searchsorted(rates, own), amplitudes)
    used = np.flatnonzero(rows.any(axis=0))[::-1]
    return rates[used], rows[:, used]


def spectrum_of(model: QHawkes, grid: RateGrid, *, mean: float) -> Spectrum:
    """Return the model's kernels as sums of exponentials.

    What a power-law phi holds beyond the slowest rate is constant on the scale of the lags, and acts as more baseline.
    So `mean` stays that of the true model, while `gap` is that of the sums.
    """
    hawkes_rates, hawkes_rows = _on_common_rates([model.hawkes], grid, squared=False)
    rates, factors = _on_common_rates(model.zumbach, grid, squared=True)
    amplitudes, coupling = hawkes_rows.sum(axis=0), factors.T @ factors
    norms = np.concatenate([amplitudes / hawkes_rates, (coupling / np.add.outer(rates, rates)).ravel()])
    return Spectrum(
        hawkes_amplitudes=amplitudes,
        hawkes_rates=hawkes_rates,
        coupling=coupling,
        rates=rates,
        gap=math.fsum([1.0, *-norms]),
        mean=mean,
        kurtosis=float(model.jumps.moment(4)),
    )
