"""Climbing a likelihood by Newton's method, and the covariance of the point that it reaches."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.market.fit.likelihood import (
    DOF_RANGE,
    Variance,
    cluster_scores,
    derivatives,
    log_likelihood,
    score_information,
)
from qhawkes.numerics.market.fit.regions import Box, Cone
from qhawkes.numerics.market.fit.sample import Sample
from qhawkes.theory.errors import NotConvergedError

FIRST_DOF = 8.0
_ITERATIONS = 100
# The gain that is left at the end. The point is then within sqrt(2 * gain) standard errors of the maximum.
_GAIN = 1e-6


@dataclass(frozen=True, eq=False)
class Peak:
    """A maximum of the likelihood, in the units of its sample. The last coordinate of `point` is 1 / dof."""

    variance: Variance
    sample: Sample
    point: Array
    height: float

    @property
    def dof(self) -> float:
        return float(1 / self.point[-1])

    @property
    def log_likelihood(self) -> float:
        """The height, for returns in the units that they came in."""
        return self.height - len(self.sample) * math.log(self.sample.unit)

    @property
    def method(self) -> str:
        return f"moments, then Student-t likelihood; sandwich errors over {self.sample.clustering}"

    def influences(self, held: Mask, *, on_edge: bool = False) -> Array:
        """Return how much each cluster moves each parameter: the rows X of the sandwich covariance X'X.

        The error of any function of the parameters is then the norm of X times its gradient. `held` parameters count
        as known. The sandwich needs neither Student-t residuals nor independence inside a cluster. Where other
        parameters are `on_edge` the Hessian need not be definite, and the scores give the information instead.
        """
        arguments = self.variance, self.sample, self.point
        information = score_information(*arguments) if on_edge else derivatives(*arguments, second=True)[1]
        information = information[np.ix_(~held, ~held)]
        scores = cluster_scores(*arguments)
        scores -= scores.mean(axis=0)
        influences = np.zeros_like(scores)
        try:
            influences[:, ~held] = np.linalg.solve(information, scores[:, ~held].T).T
        except np.linalg.LinAlgError as error:
            raise NotConvergedError("these returns cannot tell the parameters apart: use fewer lags") from error
        return influences * math.sqrt(len(scores) / (len(scores) - 1))

    def dof_error(self, influences: Array) -> float:
        """Return the standard error of dof, which is NaN if it was held."""
        return float(np.linalg.norm(influences[:, -1])) * self.dof**2 or math.nan

    def dof_warnings(self, held: Mask) -> list[str]:
        if not held[-1]:
            return []
        if self.dof > FIRST_DOF:
            return [f"dof is at its upper bound, {DOF_RANGE[1]:g}: the residuals are no fatter than normal ones"]
        return [
            f"dof is at its lower bound, {DOF_RANGE[0]:g}, which then sets the size of the kernel: trust neither the "
            "norms nor their errors; if many returns are zero, use longer bars (--bar-seconds), else look for outliers"
        ]


def _newton(variance: Variance, sample: Sample, region: Box | Cone, point: Array) -> Peak | None:
    """Take Newton steps, halved until they gain enough. The Hessian is kept while it works well."""
    height = log_likelihood(variance, sample, point)
    renew, last_slope, information = True, math.inf, np.empty(0)
    for _ in range(_ITERATIONS):
        gradient, fresh = derivatives(variance, sample, point, second=renew)
        information = fresh if renew else information
        target = region.step(point, gradient, information)
        slope = float(gradient @ (target - point))
        if slope < 2 * _GAIN:
            return Peak(variance, sample, point, height) if slope > -100 * _GAIN else None
        for length in 0.5 ** np.arange(40):
            trial = target if length == 1 else point + length * (target - point)
            trial_height = log_likelihood(variance, sample, trial)
            if trial_height > height + 0.1 * length * slope:
                point, height = trial, trial_height
                break
        else:
            if renew:
                return None
        renew, last_slope = length < 1 or slope > min(0.1 * last_slope, len(sample) / 100), slope
    return None


def maximise(variance: Variance, sample: Sample, region: Box | Cone, start: Array) -> Peak:
    """Maximise the likelihood inside the region, from a point of it."""
    with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
        if peak := _newton(variance, sample, region, start):
            return peak
    raise NotConvergedError("the likelihood has no clear maximum: give more bars, use fewer lags, or remove flat bars")
