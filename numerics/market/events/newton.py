"""Climbing the likelihood by Newton's method, with no norm or floor below zero."""

import math
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.market.events.likelihood import Evaluation, Likelihood
from qhawkes.numerics.market.events.parameters import SHIFT, Parameters
from qhawkes.numerics.market.events.sample import Sample

# The gain that may be left at the end. The point is then within sqrt(2 * gain) standard errors of the maximum.
FINE, ROUGH = 1e-9, 1e-2
# The rest are tuned.
_MOST_STEPS = 200
_MOST_HALVINGS = 25
_LARGEST_RATE_STEP = 1.0  # in the log of a rate
_FASTEST = 100.0  # times the rate of the short gaps
_RIDGE = 1e-11  # keeps the step finite where two terms have one rate
_CURVATURE_SHARES = (1.0, 0.9, 0.5)
_ROUNDING = 1e-13  # of the height, for each event
_SUFFICIENT = 1e-3  # the share of the promised gain that a step must bring


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a climb ended, the gain that one more step promised, and whether that was small enough."""

    evaluation: Evaluation
    gain: float
    converged: bool

    @property
    def parameters(self) -> Parameters:
        return self.evaluation.parameters

    @property
    def height(self) -> float:
        return self.evaluation.height


def log_rate_range(sample: Sample) -> tuple[float, float]:
    """No memory may outlast the longest session, or be much shorter than the shortest gaps."""
    return -math.log(max(sample.longest_session, 1.0)), math.log(_FASTEST / sample.short_gap)


def bounds(sample: Sample, parameters: Parameters) -> tuple[Array, Array]:
    """Return the least and the greatest value of each parameter."""
    lower, upper = np.zeros(len(parameters.vector)), np.full(len(parameters.vector), math.inf)
    lower[parameters.rate_places], upper[parameters.rate_places] = log_rate_range(sample)
    if parameters.zumbach:
        lower[SHIFT], upper[SHIFT] = (-math.inf, math.inf) if parameters.leverage else (0.0, 0.0)
    return lower, upper


def movable(here: Evaluation, lower: Array, upper: Array) -> Mask:
    """Leave out what presses on a bound, and what has no effect, as the rate of a term whose norm is zero."""
    vector = here.parameters.vector
    pressing = ((vector <= lower) & (here.gradient <= 0)) | ((vector >= upper) & (here.gradient >= 0))
    return ~pressing & (here.information.diagonal() > 0)


def factorise(here: Evaluation, free: Mask) -> tuple[Array, Array]:
    """Return units in which the information has a unit diagonal, and in them the Cholesky factor of minus the Hessian.

    Away from a maximum that may be indefinite. The step then leans towards Fisher's scoring, which drops the curvature.
    """
    units, block = here.information.diagonal()[free] ** -0.5, np.ix_(free, free)
    information = here.information[block] * units * units[:, None] + _RIDGE * np.eye(len(units))
    curvature = here.curvature[block] * units * units[:, None]
    for share in _CURVATURE_SHARES:
        try:
            return units, np.asarray(np.linalg.cholesky(information - share * curvature), dtype=float)
        except np.linalg.LinAlgError:
            continue
    return units, np.asarray(np.linalg.cholesky(information), dtype=float)


def _target(here: Evaluation, lower: Array, upper: Array) -> tuple[Array, float]:
    """Return the maximum of the quadratic model within the bounds, and the gain that it promises."""
    vector, free = here.parameters.vector, movable(here, lower, upper)
    if not free.any():
        return vector, 0.0
    reach = np.full(len(vector), math.inf)
    reach[here.parameters.rate_places] = _LARGEST_RATE_STEP
    lower, upper = np.maximum(lower, vector - reach)[free], np.minimum(upper, vector + reach)[free]

    # Up to a constant the model is -|factor' step - pull|^2 / 2, so its maximum in a box is one of least squares.
    units, factor = factorise(here, free)
    pull = np.linalg.solve(factor, here.gradient[free] * units)
    step = np.linalg.solve(factor.T, pull)
    least, most = (lower - vector[free]) / units, (upper - vector[free]) / units
    side = np.zeros(len(step))
    if np.any((step < least) | (step > most)):
        from scipy.optimize import lsq_linear

        solution = lsq_linear(factor.T, pull, bounds=(least, most), method="bvls")
        step, side = solution.x, solution.active_mask
    target = vector.copy()
    inside = (vector[free] + step * units).clip(lower, upper)
    target[free] = np.where(side < 0, lower, np.where(side > 0, upper, inside))  # a bound is met exactly
    moved = factor.T @ step
    return target, float(moved @ (pull - moved / 2))


def climb(
    likelihood: Likelihood,
    start: Parameters,
    *,
    tolerance: float = FINE,
    steps: int = _MOST_STEPS,
    hold: int | None = None,
) -> Peak:
    """Climb from `start`, until less than `tolerance` is left to gain or the steps run out. `hold` is a fixed place."""
    lower, upper = bounds(likelihood.sample, start)
    vector = start.vector.clip(lower, upper)
    if hold is not None:
        lower[hold] = upper[hold] = vector[hold]
    here = likelihood(start.at(vector))
    if here.height == -math.inf:
        return Peak(here, 0.0, converged=False)
    rounding = _ROUNDING * (likelihood.sample.events + abs(here.height))
    for taken in range(steps + 1):
        target, gain = _target(here, lower, upper)
        if gain < tolerance or taken == steps:
            break
        vector = here.parameters.vector
        for halving in range(_MOST_HALVINGS):
            length = 0.5**halving
            trial = likelihood(start.at(vector + length * (target - vector) if halving else target))
            if trial.height > here.height + _SUFFICIENT * length * gain - rounding:
                here = trial
                break
        else:
            break
    return Peak(here, gain, converged=gain < tolerance)
