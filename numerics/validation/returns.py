"""The moments of returns over a bar, against their exact values at each scale."""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.jackknife import jackknife_error
from qhawkes.numerics.moments.return_result import ReturnMoments
from qhawkes.numerics.moments.returns import return_moments
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Findings, LeftOut
from qhawkes.numerics.validation.scores import compare

_STEPS_IN_A_BAR = 16  # on which the intensity is integrated
_MOST_BARS = 200_000
_SHARE_OF_BUDGET = 0.25
_NAMES = {
    "kurtosis": "kurtosis of returns",
    "autocorrelation": "autocorrelation of r^2",
    "leverage": "leverage",
    "zumbach": "Zumbach asymmetry",
}


def _bar_integrals(intensity: Array, spacing: float, stride: int) -> Array:
    """Integrate over each bar by the trapezoid rule, on every `stride`-th point of the grid."""
    points = intensity[:, ::stride]
    cells = (points[:, 1:] + points[:, :-1]) * (stride * spacing / 2)
    return np.asarray(cells.reshape(len(points), -1, _STEPS_IN_A_BAR // stride).sum(axis=2))


def _statistics(run: Simulation, *, stride: int = 1) -> dict[str, Array]:
    """Return each statistic at the lag 1: first from all the paths, and then from all but one at a time."""
    returns = np.diff(np.asarray(run.price)[:, ::_STEPS_IN_A_BAR])
    returns = returns - returns.mean()
    squares = returns**2
    integrals = _bar_integrals(np.asarray(run.intensity), float(np.asarray(run.grid)[1]), stride)

    def mean(values: Array) -> Array:
        paths = values.mean(axis=1)
        return np.append(paths.mean(), (paths.sum() - paths) / (len(paths) - 1))

    def covariance(earlier: Array, later: Array) -> Array:
        return mean(earlier[:, :-1] * later[:, 1:]) - mean(earlier[:, :-1]) * mean(later[:, 1:])

    second, fourth = mean(squares), mean(squares**2)
    return {
        "kurtosis": fourth / second**2,
        "autocorrelation": covariance(squares, squares) / (fourth - second**2),
        "leverage": covariance(returns, squares),
        "zumbach": covariance(squares, integrals) - covariance(integrals, squares),
    }


def _exact(tested: ModelUnderTest, scale: int, bar: float) -> ReturnMoments:
    """A chain's bar is a whole number of steps, or one step if no longer bar has a kurtosis."""
    solve = partial(return_moments, tested.model, scale=scale, lags=[1])
    if not (intervals := tested.definition.at_scale(Fraction(scale)).numeric.intervals.values()):
        return solve(bar=bar)
    step = float(max(intervals))
    exact = solve(bar=step * max(1, round(bar / step)))
    return solve(bar=step) if math.isnan(exact.kurtosis) else exact


def check_returns(tested: ModelUnderTest) -> Findings:
    """Compare the kurtosis of a bar's return, and its three statistics with the next bar."""

    def at(scale: int) -> Findings:
        tested.require_finite(4, scale)
        bar = float(f"{tested.relaxation_time(scale) / 2:.1g}")
        with needing_theory():
            exact = _exact(tested, scale, bar)
            bar = exact.bar
        if not math.isfinite(exact.kurtosis):
            raise LeftOut("the kurtosis of returns is infinite")
        duration = min(tested.duration(scale, _SHARE_OF_BUDGET * tested.budget(scale)), _MOST_BARS * bar)
        runs = tested.stationary_paths(
            "returns", scale, duration, spacing=bar / _STEPS_IN_A_BAR, multiple=_STEPS_IN_A_BAR
        )
        found, rough = _statistics(runs.run), _statistics(runs.coarse or runs.run, stride=2)
        for key, name in _NAMES.items():
            # Only for kernels is the variance that accrues in a bar known to be the integral of the intensity.
            if (key != "zumbach" or tested.built_in is not None) and not np.isnan(getattr(exact, key)).any():
                yield compare(
                    f"{name}, bar {bar:g}",
                    scale,
                    theory=float(np.ravel(getattr(exact, key))[0]),
                    estimate=found[key][0],
                    standard_error=float(jackknife_error(found[key][1:])),
                    groups=runs.run.paths,
                    allowance=abs(found[key][0] - rough[key][0]) + float(np.ravel(exact.errors[key])[0]),
                )

    return tested.at_each_scale("moments of returns", at)
