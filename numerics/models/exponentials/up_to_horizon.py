"""A power law as a sum of exponentials, so that a sum over the history costs the same at every event.

A power law is a mixture of exponentials: (1 + t)^(-a) = int exp(-s t) s^a exp(-s) d(log s) / Gamma(a). The trapezoid
rule in log s converges geometrically, with a relative error that does not grow with t. Its infinitely many slow terms,
which barely decay before the horizon, are replaced by the few of a Gauss rule. All the weights stay positive.
"""

import math
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import Number, positive
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.theory.errors import InputError, NotConvergedError

_SMALLEST = 1e-200  # of a kernel, relative to its value at 0
_MOST_GAUSS_NODES = 14  # terms that may stand for all those which hardly decay before the horizon


@dataclass(frozen=True, kw_only=True)
class Approximation:
    """A sum of exponentials, and the largest relative `error` measured on the lags from 0 to `horizon`."""

    kernel: Exponentials
    error: float
    horizon: float


def approximate(
    kernel: Kernel, *, horizon: Number, tolerance: Number = 1e-6, keep_integral: bool = False
) -> Approximation:
    """Write a kernel as a sum of exponentials, with a relative error below `tolerance` up to the lag `horizon`.

    Parameters
    ----------
    kernel : PowerLaw or Exponentials
        A sum of exponentials comes back as it is. The exponent of a power law may be up to 100.
    horizon : number
        The longest lag that matters. The result's horizon is shorter if the kernel falls by 1e200 before then.
    tolerance : number
        From 1e-14 to 0.1. The error is measured at twenty lags or more in each of its oscillations.
    keep_integral : bool
        Put the mass that lies beyond the horizon in one more slow term, so that the integral is the power law's.

    Examples
    --------
    >>> fit = approximate(PowerLaw(amplitude=0.0016, exponent=1.2, time_scale=100), horizon=1e7)
    >>> len(fit.kernel.rates) < 30, fit.error < 1e-6
    (True, True)
    """
    reach, goal = float(positive(horizon, "horizon")), float(positive(tolerance, "tolerance"))
    if not 1e-14 <= goal <= 0.1:
        raise InputError(f"tolerance must be from 1e-14 to 0.1, not {goal:g}")
    if isinstance(kernel, Exponentials):
        return Approximation(kernel=kernel, error=0.0, horizon=reach)
    if not isinstance(kernel, PowerLaw):
        raise InputError("kernel must be a PowerLaw or an Exponentials")
    exponent, span = kernel.exponent, reach / kernel.time_scale
    if exponent > 100:
        raise InputError(f"a power law of exponent {exponent:g} is nearly an exponential: use one, or at most 100")
    if span > 1e100:
        raise InputError("the horizon is over 1e100 times the power law's time scale: shorten it")
    if keep_integral and exponent <= 1:
        raise InputError("a power law has a finite integral to keep only if its exponent is above 1")
    if exponent * math.log1p(span) > -math.log(_SMALLEST):
        span = _SMALLEST ** (-1 / exponent)
        reach = span * kernel.time_scale

    # The step takes most of the error, leaving room for the terms that are dropped, merged or added. The shares only
    # steer the search: the error of the whole sum is measured.
    step = _step(exponent, goal * (0.4 if keep_integral else 0.8))
    weights, rates = _trapezoid(exponent, span, step, goal)
    slow = rates * (1 + span) < 4 + exponent
    lags = np.expm1(np.linspace(0, math.log1p(span), 200 + int(20 * math.log1p(span) / step)))
    for count in range(1, _MOST_GAUSS_NODES + 1):
        few_weights, few_rates = _gauss(weights[slow], rates[slow], count)
        terms = np.append(few_weights, weights[~slow]), np.append(few_rates, rates[~slow])
        if keep_integral:
            terms = _with_integral(*terms, exponent, 0.1 * goal * (1 + span) ** -exponent)
        error = _error(*terms, exponent, lags)
        if error <= goal:
            amplitudes, decays = kernel.amplitude * terms[0], terms[1] / kernel.time_scale
            fitted = Exponentials(amplitudes=amplitudes.tolist(), rates=decays.tolist())
            return Approximation(kernel=fitted, error=error, horizon=reach)
    raise NotConvergedError(f"the power law was matched to {error:.1e}, not {goal:g}: ask for a larger tolerance")


def _step(exponent: float, goal: float) -> float:
    """Find a step in log s at which the trapezoid rule's error, 2 |Gamma(a + 2 pi i / step)| / Gamma(a), is small."""
    from mpmath import fp

    step = 2.0
    while math.log(2) + fp.loggamma(complex(exponent, 2 * math.pi / step)).real - math.lgamma(exponent) > math.log(
        goal
    ):
        step *= 0.99
    return math.floor(step * 2**16) / 2**16  # so that its multiples are exact


def _trapezoid(exponent: float, span: float, step: float, goal: float) -> tuple[Array, Array]:
    """Return the rule's weights and rates. The first term sums all those too slow to be told from a constant."""
    lowest = math.floor(math.log(1e-17 / (1 + span)) / step)
    rates = np.exp(step * np.arange(lowest, math.log(60 + 3 * exponent) / step))
    weights = (rates ** (exponent / 2) * np.exp(-rates / 2)) ** 2 * (step / math.gamma(exponent))
    weights[0] /= -math.expm1(-exponent * step)
    needed = (np.cumsum(weights[::-1])[::-1] > 0.05 * goal) & (weights > 0)
    return weights[needed], rates[needed]


def _gauss(weights: Array, rates: Array, count: int) -> tuple[Array, Array]:
    """Return `count` terms with the same first 2 * count moments of the rate (Lanczos, then Golub and Welsch)."""
    if count >= len(rates):
        return weights, rates
    mass, unit = weights.sum(), rates[-1]
    basis = np.sqrt(weights / mass)[None, :]
    for _ in range(count - 1):
        vector = basis[-1] * rates / unit
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = np.linalg.eigh((basis * (rates / unit)) @ basis.T)
    return mass * vectors[0] ** 2, np.maximum(nodes * unit, rates[0])


def _with_integral(weights: Array, rates: Array, exponent: float, height: float) -> tuple[Array, Array]:
    """Add the missing mass as a term no higher than `height`, or scale away an excess."""
    wanted, found = 1 / (exponent - 1), math.fsum(weights / rates)
    if found >= wanted:
        return weights * (wanted / found), rates
    return np.append(height, weights), np.append(height / (wanted - found), rates)


def _error(weights: Array, rates: Array, exponent: float, lags: Array) -> float:
    pieces = np.array_split(lags, 1 + len(lags) // 1000)
    ratios = np.concatenate([np.exp(-np.outer(piece, rates)) @ weights * (1 + piece) ** exponent for piece in pieces])
    return 1.02 * float(np.max(np.abs(ratios - 1)))  # a peak may lie between two lags: 1 - cos(pi / 20) < 2%
