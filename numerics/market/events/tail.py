"""The tail exponent of the fitted model, with the uncertainty of the fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.market.events.estimates import Fit, model_of
from qhawkes.numerics.market.events.parameters import SHIFT, ZUMBACH_NORM, Parameters
from qhawkes.numerics.market.events.part import Part
from qhawkes.numerics.models.builtin import JumpLaw
from qhawkes.theory.errors import NoAnswerError

_Z_95 = 1.959964  # the normal law's 97.5% point
# Tuned. A finite difference is short enough to be straight, and long enough to stand above the solver's error.
_STEP = 0.1  # standard errors
_LONGEST_STEP = 0.05  # of a norm, or in the log of a rate


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedTail(Part):
    """The far tail of returns in the fitted model: P(|r| > x) ~ x^(-nu).

    Attributes
    ----------
    nu, error : float
        The standard error is that of the fit, by the delta method, with the solver's own error added in quadrature.
    interval : pair of float
        At 95%. It is symmetric in 1 / nu, which is nearly linear in n_Z.
    solver_error : float
    """

    nu: float
    error: float
    interval: tuple[float, float]
    solver_error: float

    def _blocks(self) -> Iterator[Block]:
        low, high = self.interval
        yield "Far tail of the model's returns, which lies far beyond the threshold of a Hill exponent"
        yield Rows(
            [
                (Formula("nu (cumulative)", r"\nu \text{ (cumulative)}"), with_error(self.nu, self.error)),
                ("95% interval", f"{low:.3g} to {high:.3g}"),
            ]
        )


def _nu(fit: Fit, parameters: Parameters) -> tuple[float, float]:
    """Return nu and the solver's error. Leverage and the law of the marks play no part in it."""
    from qhawkes.numerics.tail.api import model_tail

    vector = parameters.vector.copy()
    vector[SHIFT] = 0.0
    tail = model_tail(model_of(parameters.at(vector), fit.sample, JumpLaw()), seed=0)
    if not math.isfinite(tail.mu):
        raise NoAnswerError(f"the solver gives only the bracket {2 * tail.lower:g} < nu <= {2 * tail.upper:g}")
    return 2 * tail.mu, 2 * tail.error


def fitted_tail(fit: Fit, progress: Progress | None = None) -> FittedTail:
    """Solve for the tail at the estimates, and again a little away from them in each norm and rate."""
    parameters = fit.parameters
    if parameters.zumbach_norm <= _Z_95 * fit.errors[ZUMBACH_NORM]:
        raise NoAnswerError("n_Z is within two standard errors of zero, where there is no power tail")
    nu, solver_error = _nu(fit, parameters)
    longest = np.zeros(len(parameters.vector))
    longest[parameters.norm_places] = _LONGEST_STEP * parameters.norms
    longest[parameters.rate_places] = _LONGEST_STEP
    steps = np.minimum(longest, _STEP * fit.errors)
    slopes, places = np.zeros(len(steps)), np.flatnonzero(steps)
    for done, place in enumerate(places):
        if progress is not None:
            progress((done + 1) / (len(places) + 1))
        moved = parameters.vector.copy()
        moved[place] -= steps[place]  # downwards, so that a stationary model stays so
        slopes[place] = (nu - _nu(fit, parameters.at(moved))[0]) / steps[place]
    error = math.hypot(float(np.linalg.norm(fit.influences @ slopes)), solver_error)
    reach = _Z_95 * error / nu
    interval = nu / (1 + reach), nu / (1 - reach) if reach < 1 else math.inf
    return FittedTail(nu=nu, error=error, interval=interval, solver_error=solver_error)
