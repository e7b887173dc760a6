"""The apparent branching ratio of Hardiman and Bouchaud, as the paper's section 4.3 uses it.

Over windows much longer than its kernel, the counts of a Hawkes process of norm n have variance / mean = 1 / (1 - n)^2.
So 1 - sqrt(mean / variance) is the norm that a linear Hawkes process would need, whatever made the events.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.market.facts.blocks import BLOCKS, block_labels, block_sums, block_weights
from qhawkes.numerics.market.panel import as_grid
from qhawkes.theory.errors import InputError, NoAnswerError

_ENOUGH_WINDOWS = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class Branching:
    """The apparent branching ratio, 1 - sqrt(mean / variance) of the counts in windows.

    Attributes
    ----------
    value, value_error : float
        The ratio at `window`, and its standard error. Where the variance of the counts is infinite (from n_Z = 1/3
        without Hawkes feedback), the ratio creeps to 1 as the sample grows, and no error bar covers that.
    window : int
        In bars.
    windows, ratio, error : ndarray
        The same at windows of 1, 2, 4, ... bars.
    method : str
    """

    value: float
    value_error: float
    window: int
    windows: Integers
    ratio: Array
    error: Array
    method: str


def _totals(counts: Array, window: int) -> Array:
    """Add up the counts in each window; one that holds a hole is NaN."""
    symbols, sessions, slots = counts.shape
    return counts[..., : slots - slots % window].reshape(symbols, sessions, slots // window, window).sum(axis=3)


def _ratio(totals: Array, weights: Array) -> tuple[float, float]:
    present = np.isfinite(totals)
    labels = block_labels(present)
    scatter, events = np.zeros((2, len(weights)))
    for values, kept in zip(np.nan_to_num(totals), present, strict=True):
        if kept.sum() < 2:
            continue
        # Each symbol has its own rate. Centring first keeps the sums of squares accurate.
        centred = np.where(kept, values - values[kept].mean(), 0)
        number, first, second = (weights @ block_sums(part, labels) for part in (kept * 1.0, centred, centred**2))
        scatter += (second - first**2 / np.maximum(number, 1)) * kept.sum() / (kept.sum() - 1)
        events += weights @ block_sums(values, labels)
    if not np.all(scatter > 0):
        raise NoAnswerError("the event counts hardly ever vary, so they have no branching ratio: give more events")
    draws = 1 - np.sqrt(events / scatter)
    return float(draws[0]), float(draws[1:].std(ddof=1))


def apparent_branching(
    counts: ArrayLike, *, window: int | None = None, resamples: int = 1000, seed: int = 0
) -> Branching:
    """Measure the ratio from counts shaped as a panel's returns.

    By default the window is the longest power of two of which the sample holds 200.
    """
    grid = as_grid(counts, "counts")
    if np.any(grid < 0):
        raise InputError("event counts must be zero or more")
    weights = block_weights(resamples, seed)
    asked = None if window is None else as_integer(window, "window", least=1)
    curve = {}
    for size in sorted({2**power for power in range(grid.shape[2].bit_length())} | {asked or 1}):
        totals = _totals(grid, size) if size <= grid.shape[2] else np.empty((0, 0, 0))
        number = int(np.isfinite(totals).any(axis=0).sum())
        if size == (asked or 1) and number < BLOCKS:
            raise NoAnswerError(
                f"the sample holds {number} whole windows of {size} bars, and a branching ratio takes {BLOCKS}: "
                "lower --window or give more bars"
            )
        if size == (asked or 1) or number >= _ENOUGH_WINDOWS:
            curve[size] = _ratio(totals, weights)
    chosen = asked or max(curve)
    ratio, error = np.array(list(curve.values())).T
    return Branching(
        value=curve[chosen][0],
        value_error=curve[chosen][1],
        window=chosen,
        windows=np.array(list(curve)),
        ratio=ratio,
        error=error,
        method=f"1 - sqrt(mean / variance) of counts; bootstrap of {BLOCKS} blocks of time, seed {seed}",
    )
