"""The maximum-likelihood estimate of a model of the variance, and its sandwich covariance."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.optimiser import Box, maximise
from qhawkes.numerics.common.results import TabularResult
from qhawkes.numerics.market.fit.constraints import Cone
from qhawkes.numerics.market.fit.likelihood import (
    DOF_RANGE,
    Variance,
    cluster_scores,
    derivatives,
    log_likelihood,
    score_information,
)
from qhawkes.numerics.market.fit.sample import ReturnSample
from qhawkes.numerics.market.inference.errors import influences
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.theory.errors import NotConvergedError

START_DOF = 8.0
_STEPS = 100  # of Newton's method
_GAIN = 1e-6  # the log-likelihood that may be left to gain


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelFit(StatisticalResult, TabularResult):
    """What the three fits of a kernel all report."""

    model: QARCH = field(repr=False)
    log_likelihood: float
    observations: int
    method: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class QarchEstimate:
    """A point, whose last coordinate is 1 / dof, and the log-likelihood's `value` there in the units of the sample."""

    variance: Variance
    sample: ReturnSample
    point: Array
    value: float

    @property
    def dof(self) -> float:
        return float(1 / self.point[-1])

    def reported(self, warnings: list[str]) -> dict[str, Any]:
        """Return the fields of `KernelFit` but the model. The log-likelihood is for returns in their own units."""
        return {
            "log_likelihood": self.value - len(self.sample) * math.log(self.sample.unit),
            "observations": len(self.sample),
            "method": f"moments, then Student-t likelihood; sandwich errors over {self.sample.clustering}",
            "warnings": (*self.sample.warnings, *warnings),
        }

    def influences(self, held: Mask, *, on_boundary: bool = False) -> Array:
        """Return the rows X of the sandwich covariance X'X. `held` parameters count as known.

        Where others are `on_boundary` the Hessian need not be definite, and the scores give the information instead.
        """
        arguments = self.variance, self.sample, self.point
        information = score_information(*arguments) if on_boundary else derivatives(*arguments, second=True)[1]
        scores = cluster_scores(*arguments)
        try:
            return influences(information[np.ix_(~held, ~held)], scores - scores.mean(axis=0), ~held)
        except np.linalg.LinAlgError as error:
            raise NotConvergedError("these returns cannot tell the parameters apart: use fewer lags") from error

    def dof_error(self, rows: Array) -> float:
        """Return the standard error of dof from the rows of `influences`. It is NaN if it was held."""
        return float(np.linalg.norm(rows[:, -1])) * self.dof**2 or math.nan

    def dof_warnings(self, held: Mask) -> list[str]:
        if not held[-1]:
            return []
        if self.dof > START_DOF:
            return [f"dof is at its upper bound, {DOF_RANGE[1]:g}: the residuals are no fatter than normal ones"]
        return [
            f"dof is at its lower bound, {DOF_RANGE[0]:g}, which then sets the size of the kernel: trust neither the "
            "norms nor their errors; if many returns are zero, use longer bars (--bar-seconds), else look for outliers"
        ]


def maximum_likelihood(variance: Variance, sample: ReturnSample, feasible: Box | Cone, start: Array) -> QarchEstimate:
    """Maximise the likelihood inside the feasible set, from a point of it."""

    def evaluate(point: Array) -> QarchEstimate:
        return QarchEstimate(variance, sample, point, log_likelihood(variance, sample, point))

    def slopes(here: QarchEstimate, old: Array | None) -> tuple[Array, Array]:
        gradient, information = derivatives(variance, sample, here.point, second=old is None)
        return gradient, information if old is None else old

    size = len(sample)
    with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
        found = maximise(evaluate, slopes, feasible.step, start, observations=size, tolerance=_GAIN, steps=_STEPS)
        if found.converged and found.gain > -100 * _GAIN:  # a predicted loss means that the step itself failed
            return found.evaluation
    raise NotConvergedError("the likelihood has no clear maximum: give more bars, use fewer lags, or remove flat bars")
