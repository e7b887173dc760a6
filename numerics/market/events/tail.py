"""The tail exponent of the fitted model, with the uncertainty of the fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.market.events.estimates import Fit, model_of
from qhawkes.numerics.market.events.parameters import SHIFT, ZUMBACH_NORM, Parameters
from qhawkes.numerics.market.inference.errors import finite_differences
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.numerics.models.builtin import JumpLaw, ZHawkes
from qhawkes.numerics.models.exponentials.krylov import rational_krylov
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.tail.api import model_tail
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.theory.errors import NoAnswerError, NotStationaryError

_Z_95 = 1.959964  # the normal law's 97.5% point
_STEP = 1e-4  # of a finite difference: relative in a norm, and absolute in the log of a rate
_MOST_DISCOUNTS, _DISCOUNT_RATIO = 20, 1.3  # tuned: the steps of the search for the best discount


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedTail(StatisticalResult):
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


def _with_one_term(parameters: Parameters, discount: float) -> float:
    """Return mu, with the Hawkes kernel replaced by the exponential that is most like it under a discount."""
    norm, chi = 0.0, 1.0
    if parameters.hawkes_norms.any():
        amplitudes, rates = parameters.hawkes_norms * parameters.hawkes_rates, parameters.hawkes_rates
        one = rational_krylov(Exponentials(amplitudes=list(amplitudes), rates=list(rates)), [discount])
        norm, chi = one.integral, 2 * parameters.omega / one.rates[0]
    return tail_exponent(hawkes_norm=norm, zumbach_norm=parameters.zumbach_norm, chi=chi).mu


def log_slopes(parameters: Parameters) -> Array:
    """Return the derivatives of log nu by the parameters: exact for one Hawkes term, and close for several.

    Solving the whole model again for each parameter would take minutes, and an error bar needs two digits. A reduction
    only loses feedback, so the best discount gives the lowest mu. At a minimum its own shift has no first-order effect.
    """
    discount = 2 * parameters.omega  # the rate at which Z^2 forgets. The best one is lower
    mu = _with_one_term(parameters, discount)
    for _ in range(_MOST_DISCOUNTS if parameters.terms > 1 else 0):
        if (lower := _with_one_term(parameters, discount / _DISCOUNT_RATIO)) >= mu:
            break
        mu, discount = lower, discount / _DISCOUNT_RATIO
    steps = np.zeros(len(parameters.vector))
    steps[parameters.norm_places] = -_STEP * parameters.norms  # downwards, so that a stationary model stays so
    steps[parameters.rate_places] = -_STEP
    return finite_differences(lambda x: np.log(_with_one_term(parameters.at(x), discount)), parameters.vector, steps)[1]


def fitted_tail(fit: Fit, progress: Progress | None = None) -> FittedTail:
    """Solve for the tail at the estimates, and carry their covariance through to it."""
    parameters = fit.parameters
    if parameters.zumbach_norm <= _Z_95 * fit.errors[ZUMBACH_NORM]:
        raise NoAnswerError("n_Z is within two standard errors of zero, where there is no power tail")
    vector = parameters.vector.copy()
    vector[SHIFT] = 0.0  # leverage plays no part in the tail, and nor does the law of the marks
    model = model_of(parameters.at(vector), fit.sample, JumpLaw())
    try:
        slopes = log_slopes(parameters)
        tail = model_tail(model, method="auto" if isinstance(model, ZHawkes) else "spectral", progress=progress)
    except NotStationaryError:
        raise NoAnswerError("the fitted model has no stationary state") from None
    return with_interval(tail.nu, tail.nu * float(np.linalg.norm(fit.influences @ slopes)), 2 * tail.error)


def with_interval(nu: float, fit_error: float, solver_error: float) -> FittedTail:
    """Return an exponent with its whole error, and a 95% interval that is symmetric in 1 / nu."""
    error = math.hypot(fit_error, solver_error)
    reach = _Z_95 * error / nu
    interval = nu / (1 + reach), nu / (1 - reach) if reach < 1 else math.inf
    return FittedTail(nu=nu, error=error, interval=interval, solver_error=solver_error)
