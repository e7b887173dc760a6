"""Maximising a log-likelihood within bounds, by Newton's method with a backtracking line search.

Each step aims at the maximum of the quadratic model g.s - s.I.s / 2 within the feasible set, where s is the step, g the
gradient and I the information: minus the Hessian. That is sequential quadratic programming.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask

# All tuned.
_MOST_HALVINGS = 30  # of one step
_ARMIJO = 0.2  # the share of the predicted gain that a step must bring
_ROUNDING = 1e-13  # of the value, for each observation
_LEAST_EIGENVALUE = 1e-11  # of an information whose diagonal is 1
_CONTRACTION = 0.1  # an old Hessian serves while each predicted gain is below this share of the last
_QUADRATIC_WITHIN = 0.005  # and below this much for each observation


class Evaluated(Protocol):
    """The objective at one point, with whatever else its caller keeps from the work."""

    @property
    def value(self) -> float: ...


E = TypeVar("E", bound=Evaluated)


@dataclass(frozen=True, eq=False)
class Maximum(Generic[E]):
    """Where the iteration ended, the gain predicted for one more step, and whether that was within the tolerance."""

    evaluation: E
    gain: float
    converged: bool

    @property
    def value(self) -> float:
        return self.evaluation.value


def diagonal_scale(matrix: Array) -> Array:
    """Return what to divide the rows and the columns by, for a diagonal of size 1 wherever it is not 0."""
    return np.sqrt(np.abs(matrix.diagonal()) + (matrix.diagonal() == 0))


def positive_definite(matrix: Array) -> Array:
    """Return the matrix with its negative eigenvalues reflected, so that a Newton step is a direction of ascent."""
    scale = diagonal_scale(matrix)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors * np.maximum(np.abs(values), _LEAST_EIGENVALUE)) @ vectors.T * np.outer(scale, scale)


def predicted_gain(step: Array, gradient: Array, information: Array) -> float:
    """Return the quadratic model's value at a step."""
    return float(step @ (gradient - information @ step / 2))


@dataclass(frozen=True, eq=False)
class Box:
    """Each parameter between two bounds. Equal bounds fix it. No step moves it further than `trust_radius`."""

    lower: Array
    upper: Array
    trust_radius: Array | float = math.inf

    def fixing(self, point: Array, places: list[int]) -> Self:
        """Return the box with some parameters fixed at their values in `point`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[places] = upper[places] = point[places]
        return replace(self, lower=lower, upper=upper)

    def on_bound(self, point: Array) -> Mask:
        return (point <= self.lower) | (point >= self.upper)

    def free(self, point: Array, gradient: Array, information: Array) -> Mask:
        """Leave out the parameters whose bound is active, and those that have no effect."""
        active = ((point <= self.lower) & (gradient <= 0)) | ((point >= self.upper) & (gradient >= 0))
        return ~active & (information.diagonal() != 0)

    def step(self, point: Array, gradient: Array, information: Array) -> tuple[Array, float]:
        """Return the point of the box at which the quadratic model is highest, and the gain that it predicts."""
        target, free = point.copy(), self.free(point, gradient, information)
        if not free.any():
            return target, 0.0
        lower = np.maximum(self.lower, point - self.trust_radius)[free]
        upper = np.minimum(self.upper, point + self.trust_radius)[free]
        here, gradient, information = point[free], gradient[free], positive_definite(information[np.ix_(free, free)])

        # With I = L L', the model is -|L' s - L^-1 g|^2 / 2 plus a constant: a problem of bounded least squares.
        scale = np.sqrt(information.diagonal())
        factor = np.linalg.cholesky(information / np.outer(scale, scale))
        right = np.linalg.solve(factor, gradient / scale)
        moved = here + np.linalg.solve(factor.T, right) / scale
        if np.any((moved < lower) | (moved > upper)):
            from scipy.optimize import lsq_linear

            best = lsq_linear(factor.T, right, ((lower - here) * scale, (upper - here) * scale), method="bvls")
            inside = np.clip(here + best.x / scale, lower, upper)
            moved = np.where(best.active_mask < 0, lower, np.where(best.active_mask > 0, upper, inside))  # met exactly
        target[free] = moved
        return target, predicted_gain(moved - here, gradient, information)


def maximise(
    evaluate: Callable[[Array], E],
    derivatives: Callable[[E, Array | None], tuple[Array, Array]],
    step: Callable[[Array, Array, Array], tuple[Array, float]],
    start: Array,
    *,
    observations: int,
    tolerance: float,
    steps: int,
) -> Maximum[E]:
    """Take Newton steps from a feasible `start`, until less than `tolerance` is left to gain or the `steps` run out.

    The point is then within sqrt(2 * tolerance) standard errors of the maximum. `derivatives` returns the gradient and
    the information. While the last information serves well it is passed in, and may be returned to save the work.
    `step` is that of the feasible set, such as `Box.step`.
    """
    point, here = start, evaluate(start)
    if here.value == -math.inf:
        return Maximum(here, 0.0, converged=False)
    rounding = _ROUNDING * (observations + abs(here.value))
    old, last_gain = None, math.inf
    for taken in range(steps + 1):
        gradient, information = derivatives(here, old)
        target, gain = step(point, gradient, information)
        if gain < tolerance or taken == steps:
            break
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            moved = target if length == 1 else point + length * (target - point)
            trial = evaluate(moved)
            if trial.value > here.value + _ARMIJO * length * gain - rounding:
                point, here = moved, trial
                break
        else:
            if information is not old:
                break
        serves = length == 1 and gain <= min(_CONTRACTION * last_gain, _QUADRATIC_WITHIN * observations)
        old, last_gain = information if serves else None, gain
    return Maximum(here, gain, converged=gain < tolerance)
