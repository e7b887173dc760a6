"""The stationary law: the density of the state, the survival functions, and Hill's exponent by top fraction."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.distribution import BarReturn, DensityPlotData, Distribution
from qhawkes.numerics.law.result import StationaryLaw
from qhawkes.numerics.plots.canvas import new_figure, plain

# All chosen.
_SMALLEST_FRACTION = 1e-9
_DECADES_OF_DENSITY = 4
_POINTS = 49
_WIDEST_LINEAR = 30  # a positive variable that spans a larger ratio gets a logarithmic axis
_FEW_DECADES = 2.5  # a logarithmic axis that spans fewer is labelled between the powers of ten too


def _label_sparsely(axis: Axis) -> None:
    """On a short logarithmic axis, matplotlib labels the minor ticks, and at such length that they overprint."""
    if axis.get_scale() != "log":
        return
    axis.set_minor_formatter(NullFormatter())
    decades = float(np.ptp(np.log10(axis.get_view_interval())))
    if decades < _FEW_DECADES:
        axis.set_major_locator(MaxNLocator(4) if decades < 1 else LogLocator(subs=(1, 3)))
        axis.set_major_formatter(FormatStrFormatter("%g"))


def _density(figure: Figure, axes: Axes, picture: DensityPlotData) -> None:
    names = [plain(name) for name in picture.names]
    if len(names) == 1:
        axes.plot(*picture.places, picture.density, label="density")
        axes.set(title=f"Density of {names[0]}", xlabel=names[0], ylim=(0, None))
        return
    top = math.ceil(2 * np.log10(np.nanmax(picture.density))) / 2
    levels = np.arange(top - _DECADES_OF_DENSITY, top + 0.1, 0.5)
    heights = np.log10(np.maximum(picture.density, 10 ** (levels[0] - 1)))
    figure.colorbar(axes.contourf(*picture.places, heights, levels=levels), ax=axes, label=r"$\log_{10}$ density")
    for places, side in zip(picture.places, "xy", strict=True):
        low, high = places[heights > levels[0]].min(), places[heights > levels[0]].max()
        axes.set(**{f"{side}scale": "log" if high > _WIDEST_LINEAR * low > 0 else "linear", f"{side}lim": (low, high)})
    axes.set(title="Joint density", xlabel=names[0], ylabel=names[1])


def _fractions(law: Distribution, largest: float) -> Array:
    return np.geomspace(max(largest, law.resolved[1]), max(law.resolved[1], _SMALLEST_FRACTION), _POINTS)


def _survival(axes: Axes, law: Distribution, colour: str, exponent: str) -> None:
    shares = np.append(np.linspace(min(0.98, 1 - law.resolved[0]), 0.5, 12, endpoint=False), _fractions(law, 0.5))
    levels = law.isf(shares)
    shown = (levels > 0) & np.isfinite(levels)
    if axes.get_xscale() == "linear":
        shown = np.isfinite(levels)
    axes.plot(levels[shown], shares[shown], color=colour, label=plain(law.name))
    if 0 < law.amplitude < math.inf:
        far = levels[shown & (shares <= 0.5)]
        line = np.exp(np.minimum(math.log(law.amplitude) - law.exponent * np.log(far), 1))
        axes.plot(far[line <= 1], line[line <= 1], "--", color=colour, linewidth=1, label=rf"$C v^{{-{exponent}}}$")


def plot_law(result: StationaryLaw) -> Figure:
    """Draw the three panels. Hill's exponent of the observed quantity is doubled where 2 mu is nu."""
    title = f"Stationary law of {result.name}" + ("" if result.scale is None else f" at T = {result.scale:g}")
    title += "" if result.bar is None else f", and the return r over a time of {result.bar:g}"
    title += f", by {result.method}" if result.seed is None else ""
    title += "" if result.seed is None else f" (simulated with the seed {result.seed})"
    figure = new_figure(size=(13, 4.2), description=title)
    figure.suptitle(plain(title))
    density, survival, hill = figure.subplots(1, 3)
    _density(figure, density, result._picture)

    returns = result.returns
    losses = returns.losses if isinstance(returns, BarReturn) else None
    styles = ((result, "C0", r"\mu"), (returns, "C1", r"\nu"), (losses, "C2", r"\nu"))
    laws = [(law, colour, symbol) for law, colour, symbol in styles if law is not None]
    survival.set(title="Survival function", xlabel="level $v$", ylabel="probability above $v$", yscale="log")
    survival.set_xscale("log" if any(math.isfinite(law.exponent) for law, *_ in laws) else "linear")
    for law, colour, symbol in laws:
        _survival(survival, law, colour, symbol)
    survival.legend()

    doubled = returns is not None and math.isclose(returns.exponent, 2 * result.exponent, rel_tol=1e-4)
    for law, colour, symbol in laws:
        shares, factor = _fractions(law, 0.1), 1 + (doubled and law is result)
        label = "twice that of " * (factor == 2) + plain(law.name)
        hill.plot(shares, factor * law.hill_at(shares), color=colour, label=label)
        if math.isfinite(law.exponent) and factor == 1:
            hill.axhline(law.exponent, color=colour, linestyle="--", linewidth=1, label=f"${symbol}$")
    hill.set(title="Hill's exponent", xlabel="top fraction", xscale="log")
    hill.invert_xaxis()
    hill.legend()
    for axes in (density, survival, hill):
        _label_sparsely(axes.xaxis)
    return figure
