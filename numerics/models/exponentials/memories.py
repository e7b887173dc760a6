"""The kernel of a `[memory]` table as a sum of exponentials, at the lags between two times.

From a lag h on, t^(a - 1) is the power law h^(a - 1) (1 + (t - h) / h)^(a - 1), so one rule serves both families. A
rate in the kernel adds to every rate of the sum. A kernel of an order between 1 and 2 is the integral of one below 1.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.models.exponentials.up_to_horizon import approximate
from qhawkes.numerics.models.kernels import PowerLaw
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import GammaKernel, Memory, PowerKernel

_FORGOTTEN = 40.0  # derived: after so many of its decay times, a kernel is below the rounding of its earlier values


class Terms(NamedTuple):
    """The sum of amplitudes[j] exp(-rates[j] t), and its largest relative `error`. A rate may be 0."""

    amplitudes: Array
    rates: Array
    error: float


def is_exponential(kernel: Memory) -> bool:
    """Whether a kernel is a sum of exponentials as it stands."""
    return isinstance(kernel, GammaKernel) and bool((kernel.order - 1).is_zero)


def order_of(kernel: Memory) -> float:
    """Return the a for which a kernel is in proportion to t^(a - 1) at short lags."""
    return float(kernel.order) if isinstance(kernel, GammaKernel) else 1.0


def values_of(kernel: Memory, lags: Array) -> Array:
    """Return a kernel, which holds no symbol, at some lags."""
    if isinstance(kernel, PowerKernel):
        return float(kernel.amplitude) * (1 + lags / float(kernel.time_scale)) ** -float(kernel.exponent)
    order, amplitudes, rates = (
        order_of(kernel),
        *(np.array(row, dtype=float) for row in (kernel.amplitudes, kernel.rates)),
    )
    return np.asarray(np.exp(-np.multiply.outer(lags, rates)) @ amplitudes * lags ** (order - 1) / math.gamma(order))


def check_order(variable: sp.Symbol, kernel: Memory) -> None:
    """Refuse a kernel too smooth to be a sum of exponentials."""
    if order_of(kernel) >= 2:
        raise NoAnswerError(
            f"memory.{variable}.order must be below 2 here; drop that memory, give {variable} the flow u - rate * "
            f"{variable}, and give the new variable u the old motion of {variable} and an order less by 1"
        )


def exponentials_of(kernel: Memory, *, shortest: float, horizon: float, tolerance: Number) -> Terms:
    """Return terms that match a kernel of an order below 2 from the lag `shortest` to `horizon`.

    Only a kernel of the order 1 can be matched from the lag 0. With several rates, the error is that of each term.

    >>> kernel = GammaKernel(amplitudes=(sp.S(1),), rates=(sp.S(0),), order=sp.S(3) / 5)
    >>> terms = exponentials_of(kernel, shortest=0.01, horizon=1, tolerance=1e-6)
    >>> len(terms.rates) < 20, round(float(terms.amplitudes @ np.exp(-terms.rates)) * math.gamma(0.6), 5)
    (True, 1.0)
    """
    if isinstance(kernel, PowerKernel):
        first = float(values_of(kernel, np.array(shortest)))
        law = PowerLaw(amplitude=first, exponent=float(kernel.exponent), time_scale=float(kernel.time_scale) + shortest)
        return _from_lag(law, shortest, horizon, tolerance)
    amplitudes, rates = (np.array(row, dtype=float) for row in (kernel.amplitudes, kernel.rates))
    if is_exponential(kernel):
        return Terms(amplitudes, rates, 0.0)
    reach = min(horizon, _FORGOTTEN / rates.min()) if rates.min() else horizon
    terms = _fractional(order_of(kernel), shortest, reach, tolerance)
    return Terms(np.outer(amplitudes, terms.amplitudes).ravel(), np.add.outer(rates, terms.rates).ravel(), terms.error)


def _from_lag(law: PowerLaw, lag: float, horizon: float, tolerance: Number) -> Terms:
    """Return the terms of the kernel that is law(t - lag)."""
    fit = approximate(law, horizon=horizon, tolerance=tolerance)
    rates = np.array(fit.kernel.rates)
    return Terms(np.array(fit.kernel.amplitudes) * np.exp(rates * lag), rates, fit.error)


def _fractional(order: float, shortest: float, horizon: float, tolerance: Number) -> Terms:
    first = shortest ** (order - 1) / math.gamma(order)
    if order < 1:
        law = PowerLaw(amplitude=first, exponent=1 - order, time_scale=shortest)
        return _from_lag(law, shortest, horizon, tolerance)
    slopes, rates, error = _fractional(order - 1, shortest, horizon, tolerance)
    level = first + slopes / rates @ np.exp(-rates * shortest)
    return Terms(np.append(level, -slopes / rates), np.append(0.0, rates), error)
