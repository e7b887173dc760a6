"""The Student-t likelihood of any model of the variance, with its analytic derivatives.

With h = sigma^2, d degrees of freedom and u = r^2 / ((d - 2) h), each return adds

    log Gamma((d + 1) / 2) - log Gamma(d / 2) - log(pi (d - 2) h) / 2 - (d + 1) log(1 + u) / 2.

A point is the variance's parameters followed by 1 / d, in which the likelihood is close to a parabola.
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.fit.sample import ReturnSample

DOF_RANGE = (2.05, 500.0)


class Variance(Protocol):
    """sigma^2 as a function of its parameters and of the `past`: a row for each lag, and a column for each return."""

    def value(self, parameters: Array, past: Array) -> Array:
        """Return sigma^2."""

    def jacobian(self, parameters: Array, past: Array) -> Array:
        """Return the derivatives of sigma^2, a row for each parameter."""

    def curvature(self, parameters: Array, past: Array, weights: Array) -> Array | float:
        """Return the weighted sum of the second derivatives of sigma^2."""


def log_likelihood(variance: Variance, sample: ReturnSample, point: Array) -> float:
    """Return the log likelihood of the sample, in its own units. It is -inf if a variance is not positive."""
    dof = 1 / point[-1]
    total = len(sample) * (gammaln((dof + 1) / 2) - gammaln(dof / 2) - math.log(math.pi * (dof - 2)) / 2)
    for _, squares, past in sample.chunks():
        sigma2 = variance.value(point[:-1], past)
        if not sigma2.min() > 0:
            return -math.inf
        total -= (np.log(sigma2).sum() + (dof + 1) * np.log1p(squares / ((dof - 2) * sigma2)).sum()) / 2
    return float(total)


def _partials(squares: Array, sigma2: Array, dof: float) -> tuple[Array, Array, Array]:
    """Return u / (1 + u), and the derivatives of each term in h and in d."""
    ratio = squares / ((dof - 2) * sigma2)
    share = ratio / (1 + ratio)
    constant = digamma((dof + 1) / 2) - digamma(dof / 2) - 1 / (dof - 2)
    return (
        share,
        ((dof + 1) * share - 1) / (2 * sigma2),
        (constant - np.log1p(ratio) + (dof + 1) * share / (dof - 2)) / 2,
    )


def derivatives(variance: Variance, sample: ReturnSample, point: Array, *, second: bool) -> tuple[Array, Array]:
    """Return the gradient and, if `second`, the observed information: minus the Hessian."""
    parameters, dof = point[:-1], 1 / point[-1]
    gradient, hessian = np.zeros(len(point)), np.zeros((len(point), len(point)))
    for _, squares, past in sample.chunks():
        sigma2, jacobian = variance.value(parameters, past), variance.jacobian(parameters, past)
        share, by_sigma2, by_dof = _partials(squares, sigma2, dof)
        gradient += np.append(jacobian @ by_sigma2, by_dof.sum())
        if second:
            spread = (dof + 1) * share * (1 - share)
            hessian[:-1, :-1] += (jacobian * ((1 - (dof + 1) * share - spread) / (2 * sigma2**2))) @ jacobian.T
            hessian[:-1, :-1] += variance.curvature(parameters, past, by_sigma2)
            hessian[-1, :-1] += jacobian @ ((share - spread / (dof - 2)) / (2 * sigma2))
            hessian[-1, -1] += ((dof - 5) * share.sum() - spread.sum()) / (2 * (dof - 2) ** 2)
    constant = (polygamma(1, (dof + 1) / 2) - polygamma(1, dof / 2)) / 4 + 1 / (2 * (dof - 2) ** 2)
    hessian[-1, -1] = (hessian[-1, -1] + len(sample) * constant) * dof**4 + 2 * dof**3 * gradient[-1]
    hessian[-1, :-1] *= -(dof**2)
    hessian[:-1, -1] = hessian[-1, :-1]
    gradient[-1] *= -(dof**2)
    return gradient, -hessian


def _scores(variance: Variance, sample: ReturnSample, point: Array) -> Iterator[tuple[slice, Array]]:
    """Yield the places of some returns, and the gradient of each one's term as a column."""
    parameters, dof = point[:-1], 1 / point[-1]
    for place, squares, past in sample.chunks():
        _, by_sigma2, by_dof = _partials(squares, variance.value(parameters, past), dof)
        scores = np.empty((len(point), len(squares)))
        np.multiply(variance.jacobian(parameters, past), by_sigma2, out=scores[:-1])
        scores[-1] = -(dof**2) * by_dof
        yield place, scores


def cluster_scores(variance: Variance, sample: ReturnSample, point: Array) -> Array:
    """Return the gradient of each cluster's part of the likelihood, a row for each cluster."""
    sums = np.zeros((sample.clusters.max() + 1, len(point)))
    for place, scores in _scores(variance, sample, point):
        clusters = sample.clusters[place]
        runs = np.flatnonzero(np.diff(clusters, prepend=-1))
        np.add.at(sums, clusters[runs], np.add.reduceat(scores, runs, axis=1).T)
    return sums


def score_information(variance: Variance, sample: ReturnSample, point: Array) -> Array:
    """Return the sum of each return's score times itself: the information, if the residuals are Student's."""
    return np.asarray(sum(scores @ scores.T for _, scores in _scores(variance, sample, point)))


def moment_equations(terms_of: Callable[[Array], Array], sample: ReturnSample, size: int) -> tuple[Array, Array]:
    """Return the matrix and right side of the moment conditions of a variance that is a sum of `size` terms.

    They are E[(r^2 - sigma^2) w x] = 0 for each term x of sigma^2: the Yule-Walker equations of QARCH, which tie the
    kernel to correlations of up to four returns. The weight w = (1 + mean of past r^2)^-2 is known before r, so it
    adds no bias, and it keeps a few wild sessions from deciding the answer.
    """
    matrix, right = np.zeros((size, size)), np.zeros(size)
    for _, squares, past in sample.chunks():
        root = 1 / (1 + np.mean(past**2, axis=0))
        terms = terms_of(past) * root
        matrix += terms @ terms.T
        right += terms @ (squares * root)
    return matrix, right
