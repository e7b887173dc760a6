"""The Hill estimator of a power-law tail, with an error that allows for dependence.

Large values of a persistent series come in clusters, so the textbook error, exponent / sqrt(count), can be several
times too small. Here the sample is cut into groups that are nearly independent of each other (days, blocks, paths),
and the error is that of the jackknife which leaves out one group at a time.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.jackknife import jackknife_error
from qhawkes.numerics.common.values import positive
from qhawkes.theory.errors import InputError, NoAnswerError

_LEAST_COUNT = 10
_LEAST_GROUPS = 5


@dataclass(frozen=True, kw_only=True)
class HillEstimate:
    """A tail exponent measured above a threshold.

    Attributes
    ----------
    value : float
        The cumulative exponent: P(X > x) ~ x^(-value). The density's exponent is value + 1.
    error : float
        One standard error. It does not cover the bias of a tail that is not yet a power law at the threshold.
    threshold : float
    count : int
        The number of values above the threshold.
    groups : int
        The number of groups that hold one of them.
    method : str
    """

    value: float
    error: float
    threshold: float
    count: int
    groups: int
    method: str = "Hill, with a jackknife over groups"


def hill(values: ArrayLike, *, fraction: float = 0.01, groups: ArrayLike | None = None) -> HillEstimate:
    """Estimate the cumulative tail exponent as 1 / mean(log(x / u)) over the values x above a threshold u.

    Parameters
    ----------
    values : array
        Finite numbers, zero or more. For returns, pass their absolute values.
    fraction : float
        The share of the values that lies above the threshold. Values tied with the threshold are not counted.
    groups : array, optional
        A label for each value. Values may depend on each other within a group. By default all are independent.

    Examples
    --------
    >>> sample = 1 + np.random.default_rng(0).pareto(3, size=100_000)
    >>> estimate = hill(sample, fraction=0.1)
    >>> abs(estimate.value - 3) < 3 * estimate.error, round(estimate.error, 2)
    (True, 0.03)
    """
    try:
        sample = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("the Hill estimator needs an array of numbers") from error
    if not np.all(np.isfinite(sample) & (sample >= 0)):
        raise InputError("the Hill estimator needs finite values, zero or more: drop gaps and take absolute values")
    if groups is not None and np.shape(groups) != sample.shape:
        raise InputError(f"groups has the shape {np.shape(groups)}, the values {sample.shape}: give one label to each")
    share = positive(fraction, "fraction")
    if share >= 1:
        raise InputError(f"fraction must be below 1, such as 0.01, not {float(share):g}")

    sample = sample.ravel()
    rank = sample.size - 1 - math.floor(share * sample.size)
    threshold = float(np.partition(sample, rank)[rank]) if sample.size else math.inf
    if threshold == 0:
        raise NoAnswerError("the Hill threshold is zero, as nearly all values are: lower the fraction")
    above = np.flatnonzero(sample > threshold)
    labels = above if groups is None else np.asarray(groups).ravel()[above]
    membership = np.unique(labels, return_inverse=True)[1]
    counts = np.bincount(membership)
    if above.size < _LEAST_COUNT or counts.size < _LEAST_GROUPS:
        raise NoAnswerError(
            f"only {above.size} values, in {counts.size} groups, lie above the Hill threshold, and it takes "
            f"{_LEAST_COUNT} in {_LEAST_GROUPS}: give more data or a larger fraction"
        )
    excesses = np.bincount(membership, weights=np.log(sample[above]) - math.log(threshold))
    without_each = (above.size - counts) / (excesses.sum() - excesses)
    return HillEstimate(
        value=float(above.size / excesses.sum()),
        error=float(jackknife_error(without_each)),
        threshold=threshold,
        count=above.size,
        groups=counts.size,
    )
