"""A picture of the bars that were kept, in which a wrong session or clock shows at a glance."""

import numpy as np
from matplotlib.figure import Figure

from qhawkes.numerics.market.bars import Bars
from qhawkes.numerics.plots.canvas import new_figure, plain


def plot_bars(bars: Bars) -> Figure:
    """Draw how many symbols have each bar, and the mean size of a return through the session."""
    present = np.isfinite(bars.close)
    returns = bars.close - bars.open if bars.logarithmic else np.log(bars.close / bars.open)
    count = np.isfinite(returns).sum(axis=(0, 1))
    size = np.nansum(np.abs(returns), axis=(0, 1)) / np.where(count, count, np.nan)
    hours = f"session {bars.reading.session}, clock {bars.reading.clock}" if bars.reading else ""
    figure = new_figure(size=(10, 6.5), description=f"{bars.count} bars; {hours}")
    above, below = figure.subplots(2, 1, height_ratios=(3, 2))
    coverage = present.sum(axis=0).T
    image = above.imshow(coverage, aspect="auto", origin="lower", cmap="Blues", vmin=0, interpolation="nearest")
    figure.colorbar(image, label="symbols with a bar", ticks=[0, len(bars.symbols)])
    above.set(xlabel="path" if bars.simulated else "session", ylabel="bar of the session", title=plain(hours))
    if bars.days is not None:
        ticks = np.unique(np.linspace(0, len(bars.days) - 1, 6).astype(int))
        above.set_xticks(ticks, [str(day) for day in bars.days[ticks]])
    below.plot(size, label="size", marker="." if size.size < 300 else "")
    below.set(xlabel="bar of the session", ylabel="mean |log return|", ylim=(0, None))
    return figure
