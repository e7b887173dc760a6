"""Simulating a QARCH model, straight from its definition."""

import math

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.compiling import cached_kernel
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.theory.errors import InputError, NotStationaryError

_MOST_BINS = 250_000_000  # derived: 2 GB of returns
_MEMORIES_OF_BURN_IN = 30  # tuned: what is left of the start is then near exp(-30)


@cached_kernel(fastmath={"reassoc", "contract"})
def _variance(past: Array, baseline: float, leverage: Array, kernel: Array) -> float:
    """Return sigma^2. The past and the kernels come oldest lag first."""
    variance = baseline
    for row in range(len(past)):
        if past[row] != 0:
            weights = kernel[row]
            earlier = 0.0
            for column in range(row):
                earlier += weights[column] * past[column]
            variance += past[row] * (leverage[row] + weights[row] * past[row] + 2 * earlier)
    # The form is positive semidefinite, so only rounding can take it below zero.
    return abs(variance)


@cached_kernel()
def _scale_residuals(series: Array, baseline: float, leverage: Array, kernel: Array) -> None:
    """Turn residuals into returns in place, after a first q that stand as the past."""
    for now in range(len(kernel), len(series)):
        series[now] *= math.sqrt(_variance(series[now - len(kernel) : now], baseline, leverage, kernel))


@cached_kernel()
def _add_ticks(
    series: Array, baseline: float, leverage: Array, kernel: Array, tick: float, random: np.random.Generator
) -> None:
    for now in range(len(kernel), len(series)):
        half = _variance(series[now - len(kernel) : now], baseline, leverage, kernel) / (2 * tick**2)
        series[now] = tick * (random.poisson(half) - random.poisson(half))


def simulate_qarch(model: QARCH, *, bins: int, sessions: int = 1, seed: int, tick: float | None = None) -> Array:
    """Simulate returns r_t = sigma_t xi_t of a QARCH model.

    One path is run until its start is forgotten (30 times its mean memory), and then cut into sessions.

    Parameters
    ----------
    model : QARCH
        With Tr K < 1.
    bins, sessions : int
        The length of a session, and their number.
    seed : int
    tick : float, optional
        Make each return a Poisson number of jumps of +-tick, with variance sigma_t^2, in place of the model's
        residuals. As the bins of `QARCH.from_qhawkes` shrink, tick = 1 gives the QHawkes process, and 1 / sqrt(T) gives
        it at scale T. Residuals of a fixed law give its diffusion limit instead.

    Returns
    -------
    array, shape (sessions, bins)

    Examples
    --------
    >>> returns = simulate_qarch(QARCH(baseline=0.75, kernel=[[0.25]]), bins=100, sessions=2000, seed=1)
    >>> returns.shape, round(float(returns.var()), 1)
    ((2000, 100), 1.0)
    """
    if not isinstance(model, QARCH):
        raise InputError("model must be a QARCH: see QARCH.parametric and QARCH.from_qhawkes")
    shape = as_integer(sessions, "sessions", least=1), as_integer(bins, "bins", least=1)
    random = np.random.default_rng(as_integer(seed, "seed"))
    if model.trace >= 1:
        raise NotStationaryError(
            f"Tr K = {model.trace:g} is not below 1, so the variance is infinite: lower the kernel"
        )
    lags = len(model.kernel)
    memory = np.diag(model.kernel) @ np.arange(1, lags + 1) / (1 - model.trace)
    burn_in = 2 * lags + math.ceil(_MEMORIES_OF_BURN_IN * memory)
    length = burn_in + math.prod(shape)
    if length > _MOST_BINS:
        raise InputError(f"that is over {_MOST_BINS:,} bins with the burn-in: ask for fewer, or lower Tr K")
    terms = model.baseline, model.leverage[::-1].copy(), model.kernel[::-1, ::-1].copy()
    size = math.sqrt(model.baseline / (1 - model.trace))
    if tick is not None:
        step = float(positive(tick, "tick"))
        if not 1e-4 * size <= step <= 1e100 * size:
            raise InputError(f"tick is out of proportion to a typical return, {size:.3g}: give one nearer, or none")
        series = np.zeros(length)
        _add_ticks(series, *terms, step, random)
    else:
        if math.isinf(model.dof):
            series = random.standard_normal(length)
        else:
            series = random.standard_t(model.dof, length) * math.sqrt(1 - 2 / model.dof)
        series[:lags] *= size
        _scale_residuals(series, *terms)
    return series[burn_in:].reshape(shape)
