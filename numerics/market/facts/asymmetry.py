"""Time-reversal asymmetry, as in section 5.2 of the paper.

    C(tau)     = (<s(t) |r(t - tau)|> - <s> <|r|>) / (sd(s) sd(|r|))
    Delta(tau) = sum_{1..tau} [C(u) - C(-u)] / (2 sum_{1..q} max(|C(u)|, |C(-u)|))

Here s is the Rogers-Satchell volatility and r the return. Delta is positive when past returns foretell volatility
better than past volatility foretells returns.

The paper subtracts the means of the whole sample. But at a long lag the later bar of a pair lies in the afternoon and
the earlier one in the morning, so a time-of-day trend left in s alone adds to Delta, and bends it upward. The centred
variant, which is ours, subtracts the means of the bars that are paired at each lag.
"""

from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.market.facts.blocks import BLOCKS, block_labels, block_sums, block_weights
from qhawkes.numerics.market.panel import Panel
from qhawkes.theory.errors import NoAnswerError

PAPER_LAGS = 36
_LEAST_BLOCKS = BLOCKS // 4
_LEAST_PAIRS = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class Asymmetry:
    """The cross-correlation and the asymmetry ratio at the lags 1 to q.

    Attributes
    ----------
    lags : ndarray
    forward, backward, delta : ndarray
        C(tau), C(-tau) and Delta(tau).
    forward_error, backward_error, delta_error : ndarray
        Standard errors.
    forward_band, backward_band, delta_band : ndarray, shape (2, q)
        Pointwise 95% bands.
    method : str
    """

    lags: Integers
    forward: Array
    backward: Array
    delta: Array
    forward_error: Array
    backward_error: Array
    delta_error: Array
    forward_band: Array
    backward_band: Array
    delta_band: Array
    method: str


def _longest_lag(history: Integers, lags: int | None) -> int:
    longest = int(history.max())
    if lags is None:
        lags = max(1, min(PAPER_LAGS, (longest + 1) // 2))
    lags = as_integer(lags, "lags", least=1)
    if (pairs := int((history >= lags).sum())) < _LEAST_PAIRS:
        raise NoAnswerError(
            f"only {pairs} pairs of bars lie {lags} apart in one unbroken stretch (the longest has {longest + 1} "
            f"bars), and it takes {_LEAST_PAIRS}: lower --lags or give more bars"
        )
    return lags


def time_asymmetry(
    panel: Panel, *, lags: int | None = None, resamples: int = 1000, seed: int = 0, centred: bool = False
) -> Asymmetry:
    """Measure C and Delta. By default q is 36, or half the longest stretch if that is less."""
    history = panel.history()
    longest = _longest_lag(history, lags)
    present = history >= 0
    labels = block_labels(present)
    weights = block_weights(resamples, seed)
    size, volatility = np.nan_to_num(np.abs(panel.returns)), np.nan_to_num(panel.volatility)

    def total(values: Array, lag: int = 0) -> Array:
        return weights @ block_sums(values, labels[:, lag:])

    count = total(present.sum(axis=0))
    means, variances = [], []
    for values in (size, volatility):
        means.append(total(values.sum(axis=0)) / count)
        variances.append(total((values**2).sum(axis=0)) / count - means[-1] ** 2)
        if np.any(variances[-1] <= 1e-12 * means[-1] ** 2):
            raise NoAnswerError("the size of the bars hardly ever varies, so it has no correlation: use longer bars")

    forward, backward = np.empty((2, len(weights), longest))
    for lag in range(1, longest + 1):
        joined = history[..., lag:] >= lag
        pairs = block_sums(joined.sum(axis=0), labels[:, lag:])
        if np.count_nonzero(pairs) < _LEAST_BLOCKS or not np.all(weights @ pairs):
            raise NoAnswerError(f"too few stretches reach the lag {lag} to give it an error: lower --lags")
        for result, later, earlier in ((forward, volatility, size), (backward, size, volatility)):
            products = np.einsum("usb,usb,usb->sb", later[..., lag:], earlier[..., :-lag], joined)
            level = means[0] * means[1]
            if centred:
                ends = [np.einsum("usb,usb->sb", end, joined) for end in (later[..., lag:], earlier[..., :-lag])]
                level = total(ends[0], lag) * total(ends[1], lag) / (weights @ pairs) ** 2
            covariance = total(products, lag) / (weights @ pairs) - level
            result[:, lag - 1] = covariance / np.sqrt(variances[0] * variances[1])
    scale = 2 * np.maximum(np.abs(forward), np.abs(backward)).sum(axis=1, keepdims=True)
    if not scale.all():
        raise NoAnswerError("the cross-correlation is zero at every lag, so Delta is undefined: give more bars")
    delta = np.cumsum(forward - backward, axis=1) / scale

    fields = {}
    for name, draws in (("forward", forward), ("backward", backward), ("delta", delta)):
        fields[name] = draws[0]
        fields[f"{name}_error"] = draws[1:].std(axis=0, ddof=1)
        fields[f"{name}_band"] = np.quantile(draws[1:], [0.025, 0.975], axis=0)
    method = f"bootstrap of {BLOCKS} blocks of time, {len(weights) - 1} resamples, seed {seed}"
    return Asymmetry(lags=np.arange(1, longest + 1), method=method, **fields)
