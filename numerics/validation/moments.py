"""The stationary mean and second moment of what is observed, and the rate at which the second approaches its limit."""

import math

import mpmath
import numpy as np
from scipy.optimize import least_squares

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.exponentials.up_to_horizon import approximate
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.validation.model_under_test import FEWEST_PATHS, ModelUnderTest
from qhawkes.numerics.validation.results import Check, Curve, Findings, LeftOut, Omission
from qhawkes.numerics.validation.scores import compare, compare_mean

_APPROACH = "power of 1/T in the gap to the limit"


def check_mean(tested: ModelUnderTest) -> Findings:
    """Compare with the stationary mean or, where no run can be stationary, with the mean from an empty start."""

    def at(scale: int) -> Findings:
        tested.require_events()
        tested.require_finite(2, scale)
        try:
            runs = tested.stationary_runs(scale)
        except LeftOut:
            if tested.is_process:
                raise
            paths = 4 * FEWEST_PATHS
            area = tested.budget(scale) / (paths * scale)
            horizon = area / mean_from_empty(tested.kernels, area / tested.kernels.baseline)
            run = tested.simulate("start", scale, horizon=horizon, paths=paths)
            theory = mean_from_empty(tested.kernels, horizon)
            # An error in the kernels is amplified by the feedback.
            allowance = theory * (2 * run.kernel_error + 1e-8) / (1 - tested.kernels.trace)
            yield compare_mean("mean from an empty start", scale, run.path_means, theory=theory, allowance=allowance)
        else:
            yield runs.compare("mean", scale, lambda run: run.observed_means, *tested.moment(1, scale))

    return tested.at_each_scale("mean", at)


def mean_from_empty(model: QHawkes, horizon: float) -> float:
    """Average over [0, horizon] the solution of m = baseline + K(t, t) * m, by inverting its Laplace transform."""
    amplitudes, rates = [np.empty(0)], [np.empty(0)]
    for place, kernel in enumerate([model.hawkes, *model.zumbach]):
        if kernel is not None:
            terms = approximate(kernel, horizon=horizon, tolerance=1e-10).kernel
            amplitudes.append(np.outer(terms.amplitudes, terms.amplitudes if place else 1).ravel())
            rates.append(np.add.outer(terms.rates, terms.rates if place else 0).ravel())
    weights, poles = np.concatenate(amplitudes), np.concatenate(rates)

    def transform(point: mpmath.mpc) -> complex:
        s = complex(point)
        return model.baseline / (s**2 * (1 - complex(np.sum(weights / (s + poles)))))

    # More nodes would only amplify the rounding of the transform.
    # Its own context, as mpmath changes the precision of the one it works in, which other threads may be using.
    return float(mpmath.mp.clone().invertlaplace(transform, horizon, method="talbot", degree=22)) / horizon


def check_second_moment(tested: ModelUnderTest) -> Findings:
    """Compare E[lambda^2] at each scale, and fit the power of T by which it approaches its limit."""
    checks: list[Check] = []

    def at(scale: int) -> Findings:
        tested.require_finite(4, scale)
        runs, (mean, _) = tested.stationary_runs(scale), tested.moment(1, scale)

        def values(run: Simulation) -> Array:
            """Most of the square's noise is that of the mean. The mean has its own check, and is a control variate."""
            return run.observed_squares - 2 * mean * (run.observed_means - mean)

        checks.append(runs.compare("second moment", scale, values, *tested.moment(2, scale)))
        yield checks[-1]

    yield from tested.at_each_scale("second moment", at)
    if len(tested.scales) > 1:
        try:
            yield from _approach(tested, checks)
        except LeftOut as reason:
            yield Omission(name=_APPROACH, reason=str(reason))


def _fit_power(scales: Array, gaps: Array, errors: Array) -> tuple[float, float]:
    """Return alpha, and its standard error, in the weighted least-squares fit of c T^(-alpha)."""
    fit = least_squares(lambda x: (x[0] * gaps[0] * (scales / scales[0]) ** -x[1] - gaps) / errors, [1.0, 1.0])
    size, slope = fit.jac.T
    independent = slope - size * (size @ slope) / (size @ size)
    return float(fit.x[1]), 1 / math.sqrt(independent @ independent)


def _approach(tested: ModelUnderTest, checks: list[Check]) -> Findings:
    checks = [check for check in checks if check.standard_error > 1e-9 * check.theory]
    if len(checks) < 3:
        raise LeftOut("it needs the second moment, of a quantity that varies, at three scales")
    limit = tested.moment(2, None)[0]
    rows = [(check.scale, check.theory - limit, check.estimate - limit, check.standard_error) for check in checks]
    scales, exact, measured, errors = np.array(rows, dtype=float).T
    if not math.isfinite(limit) or not np.all(np.abs(exact) > 1e-9 * limit):
        raise LeftOut("the second moment has no finite gap to its limit")
    sign = np.sign(exact[0])
    yield Curve(panel="second moment", role="theory", x=scales, y=sign * exact)
    yield Curve(panel="second moment", role="estimate", x=scales, y=sign * measured, error=errors)
    theory, error = _fit_power(scales, exact, errors)
    if error > 0.1:
        raise LeftOut("the gap is too small to measure its power: raise the effort")
    estimate = _fit_power(scales, measured, errors)[0]
    yield compare(_APPROACH, None, theory=theory, estimate=estimate, standard_error=error, groups=FEWEST_PATHS)
