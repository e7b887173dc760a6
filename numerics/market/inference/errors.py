"""Robust standard errors: the sandwich covariance, and the slopes by which the delta method carries it further."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.optimiser import diagonal_scale

CLOSE_RIVAL = 3.0  # tuned, in log-likelihood: the errors ignore other maxima, so one that is so near gets a warning
LEAST_CLUSTERS, STRETCHES = 50, 200  # tuned: each day is a cluster if there are so many, and else each of the stretches
_DIFFERENCE = 1e-4  # the step of a finite difference, in standard errors


def influences(information: Array, scores: Array, free: Mask, *, spent: int = 1) -> Array:
    """Return how much each cluster of observations moves each parameter: the rows X of the sandwich covariance X'X.

    The error of any function of the parameters is then the norm of X times its gradient. That needs neither a right
    model nor independence inside a cluster. `scores` has a row for each cluster, and `information` is that of the
    `free` parameters. The others count as known. The scores add up to zero at the maximum, which hides some of their
    spread: that has `spent` so many degrees of freedom.
    """
    scale, inverse = diagonal_scale(information), np.zeros((len(free), len(free)))
    inverse[np.ix_(free, free)] = np.linalg.inv(information / np.outer(scale, scale)) / np.outer(scale, scale)
    return scores @ (inverse * math.sqrt(len(scores) / max(len(scores) - spent, 1)))


def steps_within(errors: Array) -> Array:
    """Return steps that are small beside the standard errors, and zero for a parameter that counts as known."""
    return _DIFFERENCE * np.minimum(errors, 1.0)


def finite_differences(function: Callable[[Array], ArrayLike], point: Array, steps: Array) -> tuple[Array, Array]:
    """Return a function's values, and a row of their slopes for each coordinate. A step of zero leaves a row of 0."""
    values = np.asarray(function(point), dtype=float)
    slopes = np.zeros((len(point), *values.shape))
    for place in np.flatnonzero(steps):
        slopes[place] = (function(point + steps * (np.arange(len(point)) == place)) - values) / steps[place]
    return values, slopes
