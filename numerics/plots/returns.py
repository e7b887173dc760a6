"""The moments of returns: the kurtosis by length of bar, and three curves by lag."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qhawkes.numerics.moments.result import at_scale
from qhawkes.numerics.moments.return_result import BY_LAG, ReturnMoments
from qhawkes.numerics.plots.canvas import new_figure

_TITLES = {
    "autocorrelation": r"Autocorrelation, $\mathrm{Corr}(r^2, r'^2)$",
    "leverage": r"Leverage, $\mathrm{Cov}(r, r'^2)$",
    "zumbach": r"Zumbach asymmetry, $\mathrm{Cov}(r^2, I') - \mathrm{Cov}(I, r'^2)$",
}
_NORMAL_KURTOSIS = 3
_WIDEST_LINEAR = 100  # chosen: lags that span a larger ratio get a logarithmic axis


def _say(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def plot_returns(result: ReturnMoments) -> Figure:
    """Draw the four statistics. One that is infinite or undefined is said to be."""
    title = f"Returns over bars of length {result.bar:g}, {at_scale(result.scale)}"
    figure = new_figure(size=(10, 7), description=title)
    figure.suptitle(title + (" (a condition is in doubt: see the summary)" if result.doubts else ""))
    first, *others = figure.subplots(2, 2).flat
    first.set(title="Kurtosis", xlabel="length of bar")
    if np.isfinite(result.kurtosis):
        first.semilogx(result.bars, result.kurtosis_by_bar, "o-", markersize=3, label="kurtosis")
        first.axhline(_NORMAL_KURTOSIS, color="grey", linestyle=":", label="normal law")
        first.legend()
    else:
        _say(first, "infinite" if np.isinf(result.kurtosis) else result._missing)
    order = np.argsort(result.lags)
    lags = np.array(result.lags)[order]
    for axes, name in zip(others, BY_LAG, strict=True):
        axes.set(title=_TITLES[name], xlabel="lag, in bars")
        values, errors = np.array(getattr(result, name))[order], np.array(result.errors[name])[order]
        if not np.isfinite(values).all():
            _say(axes, result._missing)
            continue
        axes.axhline(0, color="grey", linewidth=0.5)
        # Rounding noise about zero would fill the panel as if it were a curve.
        axes.plot(lags, np.where(np.abs(values) > errors, values, 0), "o-", markersize=3, label=name)
        if lags[-1] > _WIDEST_LINEAR * lags[0]:
            axes.set_xscale("log")
    return figure
