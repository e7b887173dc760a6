"""The picture of a simulation: the first path's price and activity, or the spread of the paths' means."""

import json
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.files import PathLike
from qhawkes.numerics.plots.canvas import canvas
from qhawkes.numerics.simulation.result import Simulation

_MOST_POINTS = 4000


def plot_simulation(run: Simulation, path: PathLike) -> None:
    """Draw whatever the run recorded."""
    setting = "limit diffusion" if math.isinf(run.scale) else f"jump process at T = {run.scale:g}"
    title = f"{setting}, seed {run.seed}: mean intensity {with_error(run.mean_intensity, run.mean_intensity_error)}"
    with canvas(path, size=(9, 5.5), description=f"{title}; {json.dumps(dict(run.parameters))}") as figure:
        figure.suptitle(title.replace("+-", "±"))
        if run.record == "statistics":
            axes = figure.subplots()
            axes.hist(run.path_means, bins=min(60, math.isqrt(run.paths) + 1))
            axes.set(xlabel=r"time average of $\lambda$", ylabel="paths")
        else:
            _draw_first_path(figure, run)


def _draw_first_path(figure: Figure, run: Simulation) -> None:
    above, below = figure.subplots(2, sharex=True)
    label = "events a unit time, over T"
    if run.grid is not None and run.price is not None and run.intensity is not None:
        _trace(above, run.grid, run.price[0], "default")
        _trace(below, run.grid, run.intensity[0], "default")
        label = r"intensity $\lambda$"
    elif run.grid is not None and run.bars is not None and run.bar_counts is not None:
        if len(run.grid) <= _MOST_POINTS:
            above.vlines(run.grid[1:], run.bars[0, :, 2], run.bars[0, :, 1], color="0.7", linewidth=0.7)
        _trace(above, run.grid, np.append(0, run.bars[0, :, 3]), "default")
        _trace(below, run.grid[1:], run.bar_counts[0] / np.diff(run.grid) / run.scale, "steps-pre")
    else:
        times, marks = run.path_events(0)
        prices = np.cumsum(np.concatenate([[0], marks, [0]])) / math.sqrt(run.scale)
        _trace(above, np.concatenate([[0], times, [run.horizon]]), prices, "steps-post")
        counts, edges = np.histogram(times, bins=min(1000, 1 + len(times) // 10), range=(0, run.horizon))
        below.stairs(counts / np.diff(edges) / run.scale, edges, linewidth=0.7)
    below.axhline(run.mean_intensity, color="C1", linewidth=1, label="mean intensity of the run")
    figure.legend(loc="outside lower right", frameon=False)
    above.set(ylabel=r"price of path 0, in $\psi\sqrt{T}$")
    below.set(xlabel="time", ylabel=label, xlim=(0, run.horizon), ylim=(0, None))


def _trace(axes: Axes, times: NDArray, values: NDArray, style: str) -> None:
    """Draw a line or, if it has more points than can be seen, the band that it fills, so that no peak is lost."""
    if len(times) <= _MOST_POINTS:
        axes.plot(times, values, linewidth=0.7, drawstyle=style)
        return
    starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    axes.fill_between(times[starts], low, high, color="C0", linewidth=0.5)
