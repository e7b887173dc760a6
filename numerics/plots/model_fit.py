"""A fitted model file: what it makes of the data, and its residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri_exp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.events.residuals import autocorrelation, check_gaps
from qhawkes.numerics.market.modelfit.residuals import exponential_residuals
from qhawkes.numerics.market.modelfit.result import LEVEL, ModelFit
from qhawkes.numerics.plots.calibration import draw_day
from qhawkes.numerics.plots.canvas import new_figure

_MOST_RETURNS, _MOST_EVENTS = 20_000, 2_000  # the last so many are drawn
_MOST_LAGS, _MOST_CURVES = 30, 6


def _normal_scores(exponential: Array) -> Array:
    return -ndtri_exp(-np.maximum(exponential, 1e-300))  # type: ignore[no-any-return]


def _path(axes: Axes, fit: ModelFit) -> None:
    columns = fit._run.columns(LEVEL)
    numbers = np.arange(1, len(columns["log_likelihood"]) + 1)
    if "intensity" in columns:
        shown = slice(-_MOST_EVENTS, None)
        axes.plot(numbers[shown], columns["intensity"][shown], lw=0.5, label="intensity")
        axes.set(title="Total intensity just before the last events", xlabel="event", yscale="log")
        return
    shown = slice(-_MOST_RETURNS, None)
    axes.plot(numbers[shown], columns["return"][shown], color="0.6", lw=0.4, label="return")
    if "value_at_risk" in columns:
        axes.plot(
            numbers[shown], -columns["value_at_risk"][shown], "C3", lw=0.7, label=f"its foretold {LEVEL:.0%} quantile"
        )
    axes.set(title="Returns", xlabel="bar")
    axes.legend(fontsize="small")


def _quantiles(axes: Axes, residuals: dict[str, Array]) -> None:
    reach = 0.0
    for name, values in residuals.items():
        test = check_gaps(values[values > 0])  # an event that opens the data has no gap
        expected = _normal_scores(test.expected)
        axes.plot(expected, _normal_scores(test.observed), ".", ms=4, label=name)
        reach = max(reach, expected[-1])
    axes.plot([-reach, reach], [-reach, reach], "k", lw=0.8, label="a right model")
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, -3 * reach), min(high, 3 * reach))
    axes.set(title="Q-Q plot, in normal scores", xlabel="expected", ylabel="observed")
    axes.legend(fontsize="small")


def _correlations(axes: Axes, residuals: dict[str, Array]) -> None:
    shortest = min(map(len, residuals.values()))
    lags = range(1, min(_MOST_LAGS, shortest // 4) + 1)
    for name, values in residuals.items():
        axes.plot(lags, [autocorrelation(values, lag) for lag in lags], ".-", lw=0.8, label=name)
    axes.axhspan(-2 / shortest**0.5, 2 / shortest**0.5, color="0.88", label="two standard errors")
    axes.set(title="Autocorrelation", xlabel="lag")
    axes.legend(fontsize="small")


def _shape(axes: Axes, fit: ModelFit) -> None:
    assert fit.edges is not None
    on_clock = fit._run.data.history.on_clock  # type: ignore[union-attr]
    draw_day(axes, "Baseline over its mean", fit.edges, fit.shape, fit.shape_errors, on_clock=on_clock)


def plot_model_fit(fit: ModelFit) -> Figure:
    """Draw the filtered path above, and the residuals and any shape of the day below."""
    lower = ["quantiles", "correlations", *["shape"] * (len(fit.shape) > 1)]
    figure = new_figure(size=(4.6 * len(lower), 7), description=f"Fit of {', '.join(fit.estimates)}")
    panels = figure.subplot_mosaic([["path"] * len(lower), lower])  # type: ignore[list-item]
    _path(panels["path"], fit)
    longest = sorted(exponential_residuals(fit._run), key=lambda pair: -len(pair[1]))[:_MOST_CURVES]
    residuals = {name: values for name, values in longest if len(values) >= 4} or dict(longest[:1])
    _quantiles(panels["quantiles"], {name: values for name, values in residuals.items() if "sizes" not in name})
    _correlations(panels["correlations"], residuals)
    if "shape" in panels:
        _shape(panels["shape"], fit)
    return figure
