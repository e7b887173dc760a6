"""The far tail of the jump process: its exponent by Hill, and the law of H / Z^2 at large Z^2.

Both hold only above an infinite threshold, with a bias of order 1 / threshold. So each is measured above two
thresholds and extrapolated, and the whole of that correction is allowed as bias.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_simpson

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.hill import hill
from qhawkes.numerics.models.builtin import ZHawkes
from qhawkes.numerics.tail.zhawkes.profiles import ratio_density
from qhawkes.numerics.validation.exponents import exact_tail, predicted_exponent
from qhawkes.numerics.validation.model_under_test import MOST_SAMPLES, ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Curve, Findings, LeftOut, Omission
from qhawkes.numerics.validation.scores import compare, compare_distance, compare_mean

_WIDER = 8  # The lower threshold has so many times more values above it.
_LARGEST_MU = 3.5
_MOST_BLUR = 1 / 3  # Of the width of F's peak. Beyond it, the bias is no longer linear in 1 / threshold.
_DECILES = np.arange(1, 10) / 10
_HILL, _LAW, _MEAN = "nu by Hill", "distance of H/Z^2 to F", "mean of H/Z^2, a*"


def _require_heavy_tail(mu: float) -> None:
    if mu > _LARGEST_MU:
        raise LeftOut(f"nu is above {2 * _LARGEST_MU:g}, so a plain simulation never reaches the power tail")


def _kick(tested: ModelUnderTest, scale: int) -> float:
    """Return what one typical jump adds to the intensity."""
    model = tested.kernels
    height = (model.hawkes(0.0) if model.hawkes else 0.0) + sum(kernel(0.0) ** 2 for kernel in model.zumbach)
    return float(height) * float(model.jumps.moment(4)) / scale


def _independent_samples(tested: ModelUnderTest, scale: int) -> float:
    run = tested.stationary_runs(scale).run
    return min(MOST_SAMPLES, run.paths * run.horizon / tested.relaxation_time(scale))


def _out_of_reach(tested: ModelUnderTest, scale: int, cause: str) -> LeftOut:
    return LeftOut(f"{cause}: raise the effort" if _independent_samples(tested, scale) < MOST_SAMPLES else cause)


def _fractions(tested: ModelUnderTest, scale: int, values: Array, typical: float) -> tuple[float, float]:
    """Return the shares of the values above the two thresholds. Both bias and noise fall as the run grows."""
    fraction = 2 / math.sqrt(_independent_samples(tested, scale))
    if _WIDER * fraction > 0.05 or np.mean(values > 2 * typical) < _WIDER * fraction:
        raise _out_of_reach(tested, scale, "the samples do not reach the power tail")
    return fraction, _WIDER * fraction


def check_hill(tested: ModelUnderTest) -> Findings:
    """Compare the Hill exponent of the intensity with mu, which is the same at every scale."""
    _ = tested.kernels  # they give the size of a jump, beyond which the tail begins
    mu, error = predicted_exponent(tested)
    _require_heavy_tail(mu)
    anchors = []

    def at(scale: int) -> Findings:
        values = tested.samples(scale, "intensity")
        levels = np.geomspace(values.min() or values.mean(), np.partition(values, -100, axis=None)[-100], 81)[1:]
        survival = np.histogram(values, np.r_[levels, np.inf])[0][::-1].cumsum()[::-1] / values.size
        yield Curve(panel="survival", role="estimate", scale=scale, x=levels, y=survival)
        anchors.append((levels, survival))
        paths = np.broadcast_to(np.arange(len(values))[:, None], values.shape)
        typical = max(tested.moment(1, scale)[0], _kick(tested, scale))
        fractions = _fractions(tested, scale, values, typical)
        high, low = (hill(values, fraction=fraction, groups=paths) for fraction in fractions)
        reach = low.threshold / (high.threshold - low.threshold)
        correction = reach * (high.value - low.value)
        second_order = mu * typical**2 / (high.threshold * low.threshold)
        yield compare(
            _HILL,
            scale,
            theory=2 * mu,
            estimate=2 * (high.value + correction),
            standard_error=2 * math.hypot((1 + reach) * high.error, reach * low.error),  # They correlate positively.
            groups=high.groups,
            allowance=2 * (abs(correction) + second_order + error),
        )

    yield from tested.at_each_scale(_HILL, at)
    if anchors:
        levels, survival = anchors[0]
        points = levels[[40, -1]]
        line = 3 * survival[60] * (points / levels[60]) ** -mu
        yield Curve(panel="survival", role="theory", label=f"{mu:.2f}", x=points, y=line)


def _path_values(values: Array, paths: NDArray[np.intp], count: int) -> Array:
    """Return one value for each path, whose mean is the pooled mean and whose scatter gives its error."""
    deviations = np.bincount(paths, weights=values - values.mean(), minlength=count)
    return values.mean() + deviations * count / values.size


def check_ratio(tested: ModelUnderTest) -> Findings:
    """Compare the law of u = H / Z^2 at large Z^2 with F, and its mean with a*."""
    model = tested.model
    if not isinstance(model, ZHawkes) or not (model.hawkes_norm and model.zumbach_norm):
        raise LeftOut("F is checked only for the built-in ZHawkes model with n_H > 0 and n_Z > 0")
    with needing_theory():
        tail = exact_tail(model)
    _require_heavy_tail(tail.mu)
    tested.relaxation_time(1)
    logarithms = math.log(tail.a_star) + np.sinh(np.linspace(-3, 3.5, 521))
    points = np.exp(logarithms)
    with needing_theory():
        density = np.asarray(ratio_density(points, model).values)
    distribution = cumulative_simpson(density * points, x=logarithms, initial=0)
    quantiles = np.exp(np.interp(_DECILES, distribution, logarithms))
    quadrature = abs(distribution[-1] - 1) + np.abs(np.diff(distribution, 2)).max()
    edges = np.linspace(0, 2 * quantiles[-1], 41)
    shown = points < edges[-1]
    histograms = []
    # What H would be with no Z at all. It has no part in the limit, but would be most of the bias.
    baseline = float(model.baseline)
    resting = baseline * float(model.hawkes_norm / (1 - model.hawkes_norm))

    def at(scale: int) -> Findings:
        hawkes, trend = tested.samples(scale, "H") - resting, tested.samples(scale, "Z") ** 2
        typical = max((baseline + resting) / (1 + tail.a_star), _kick(tested, scale))
        thresholds = np.quantile(trend, 1 - np.array(_fractions(tested, scale, trend, typical)))
        if np.median(np.abs(hawkes)) / thresholds[1] > _MOST_BLUR / density.max():
            raise _out_of_reach(tested, scale, "ordinary moves of H still blur F at the largest Z^2 reached")
        estimates, nearness = [], []
        for threshold in thresholds:
            above = trend > threshold
            ratios, paths = hawkes[above] / trend[above], np.nonzero(above)[0]
            columns = [ratios, *(1.0 * (ratios <= quantile) for quantile in quantiles)]
            estimates.append(np.array([_path_values(column, paths, len(trend)) for column in columns]).T)
            nearness.append(np.mean(1 / trend[above]))
            if len(estimates) == 1:
                histograms.append((scale, np.histogram(ratios, edges)[0] / (ratios.size * np.diff(edges))))
        correction = (estimates[0] - estimates[1]) * nearness[0] / (nearness[1] - nearness[0])
        values, bias = estimates[0] + correction, np.abs(correction.mean(axis=0))
        yield compare_distance(_LAW, scale, values[:, 1:] - _DECILES, allowance=bias[1:].max() + quadrature)
        if tail.mu > 1.5:
            yield compare_mean(_MEAN, scale, values[:, 0], theory=tail.a_star, allowance=bias[0])
        else:
            yield Omission(name=_MEAN, scales=(scale,), reason="its variance is infinite, as nu is at most 3")

    yield from tested.at_each_scale(f"{_LAW}, and its mean", at)
    if histograms:
        yield Curve(panel="ratio", role="theory", x=points[shown], y=density[shown])
        yield Curve(panel="ratio", role="estimate", scale=histograms[0][0], x=edges, y=histograms[0][1])
