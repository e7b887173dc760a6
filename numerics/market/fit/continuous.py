"""From a fitted QARCH kernel to a model in continuous time, and to the tail that it predicts.

Time is in bars, and lag tau stands for the delays from tau - 1 to tau, so that a geometric sequence is an exponential
of the same rate. A power law with alpha < 1, cut at the last lag, is no kernel of `QHawkes`. It is replaced by positive
exponentials that keep two numbers: the norm n_H, and the norm discounted at the rate 2 omega at which Z^2 decays. The
second is what the tail feels of phi's shape when chi is small, or n_H and n_Z are.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.fit.parametric import ParametricFit, is_cut_short
from qhawkes.numerics.market.inference.errors import finite_differences, steps_within
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.qarch import lag_range
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.theory.errors import NoAnswerError, NotStationaryError

# All tuned.
_RATE_STEP = 2.0  # the ratio of neighbouring rates of the exponentials
_CONSTRAINT_WEIGHT = 1e6  # in the least squares, of the two norms that are kept


def _shape(alpha: float, lags: int) -> Array:
    weights = lag_range(lags) ** -alpha
    return weights / weights.sum()


def _discounted(shape: Array, omega: float) -> float:
    return float(shape @ np.exp(-2 * omega * np.arange(len(shape))))


def equivalent_rate(shape: Array, omega: float) -> float:
    """Return the rate beta of the geometric sequence with the discounted norm of `shape`, which sums to 1.

    >>> round(equivalent_rate((1 - math.exp(-0.3)) * np.exp(-0.3 * np.arange(200)), 0.1), 12)
    0.3
    """
    discounted = _discounted(shape, omega)
    return -math.log((1 - discounted) / (1 - discounted * math.exp(-2 * omega)))


def _mixture(shape: Array, omega: float) -> tuple[Array, Array, float]:
    """Return the weights and rates of exponentials that follow the cumulative mass, and the largest gap in it."""
    rates = equivalent_rate(shape, omega) * _RATE_STEP ** np.arange(-4, 7)
    mass = np.cumsum(np.pad(shape, (0, 4 * len(shape))))
    masses = -np.expm1(-np.outer(np.arange(1, len(mass) + 1), rates))
    kept = np.array([np.ones(len(rates)), np.expm1(-rates) / np.expm1(-rates - 2 * omega)])
    targets = np.array([1, _discounted(shape, omega)])
    weights = nnls(np.vstack([masses, _CONSTRAINT_WEIGHT * kept]), np.append(mass, _CONSTRAINT_WEIGHT * targets))[0]
    weights[weights < 1e-6] = 0
    weights /= weights.sum()
    return weights[weights > 0], rates[weights > 0], float(np.abs(masses @ weights - mass).max())


def continuous_model(fit: ParametricFit, *, mean_square: float) -> tuple[QHawkes, float]:
    """Return the model with price jumps of variance `mean_square`, and the largest share of n_H that it misplaces."""
    hawkes, zumbach, gap = None, [], 0.0
    if fit.g:
        weights, rates, gap = _mixture(_shape(fit.alpha, fit.lags), fit.omega if fit.k0 else 1 / fit.lags)
        hawkes = Exponentials(amplitudes=list(fit.hawkes_norm * weights * rates), rates=list(rates))
    if fit.k0:
        zumbach = [Exponentials(amplitudes=[math.sqrt(2 * fit.zumbach_norm * fit.omega)], rates=[fit.omega])]
    return QHawkes(baseline=fit.baseline / mean_square, hawkes=hawkes, zumbach=zumbach), gap


@dataclass(frozen=True, kw_only=True)
class PredictedTail:
    """The cumulative tail exponent of returns that a fitted kernel implies.

    Attributes
    ----------
    nu, error : float
        The exponent, and the standard error that it inherits from the fit. The error of `method` is not included.
    chi : float
        2 omega / beta, with beta the rate of the exponential that stands for phi. NaN if there is no phi.
    fast_hawkes, fast_hawkes_error : float
        nu at chi -> 0, as the paper quotes it: the fattest tail that these norms allow. NaN if there is none.
    method : str
    """

    nu: float
    error: float
    chi: float
    fast_hawkes: float
    fast_hawkes_error: float
    method: str


def _exponents(parameters: Array, lags: int) -> Array:
    """Return nu, nu at chi -> 0, and chi, from g, alpha, k0 and omega."""
    g, alpha, k0, omega = parameters
    lag = lag_range(lags)
    norms = {"hawkes_norm": g * np.sum(lag**-alpha), "zumbach_norm": k0**2 * np.sum(np.exp(-2 * omega * lag))}
    chi = 2 * omega / equivalent_rate(_shape(alpha, lags), omega)
    nu = tail_exponent(**norms, chi=chi).nu
    try:
        fast = tail_exponent(**norms, chi=0).nu
    except NoAnswerError:
        fast = math.nan
    return np.array([nu, fast, chi])


def predict_tail(fit: ParametricFit) -> PredictedTail:
    """Solve for the tail of the fitted model's continuum limit, and carry the fit's covariance through to it."""
    if not fit.k0:
        raise NoAnswerError("without a Zumbach term the continuum limit has no power-law tail")
    if is_cut_short(fit.omega, fit.lags):
        raise NoAnswerError("k has not decayed by the last lag, so omega does not measure its memory: use more lags")
    centre = np.array([fit.g, fit.alpha if fit.g else 1.0, fit.k0, fit.omega])
    covariance = fit.covariance[1:5, 1:5]
    steps = steps_within(np.sqrt(np.diag(covariance)))
    try:
        values, slopes = finite_differences(lambda point: _exponents(point, fit.lags), centre, steps)
    except NotStationaryError as error:
        raise NoAnswerError(
            "the fitted model is not stationary, or only just: try longer bars (--bar-seconds), or --daily realised"
        ) from error
    errors = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    if not errors[0] < values[0] / 2:
        raise NoAnswerError("its standard error would be over half its value: give more bars")
    return PredictedTail(
        nu=float(values[0]),
        error=float(errors[0]),
        chi=float(values[2]) if fit.g else math.nan,
        fast_hawkes=float(values[1]),
        fast_hawkes_error=float(errors[1]),
        method=(
            f"the far tail of the continuum limit (many small jumps a bar, so no fat residuals), with phi cut at "
            f"{fit.lags} bars and replaced by one exponential of the same norm, plain and discounted at 2 omega"
        ),
    )
