"""The pictures of a simulation: its first path, the spread of its paths' means, and its averages across paths."""

import json
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from qhawkes.numerics.plots.canvas import new_figure, plain
from qhawkes.numerics.simulation.averages import PathAverages, with_sampling_error
from qhawkes.numerics.simulation.result import Simulation

_SIZE = (9, 5.5)
_MOST_POINTS = 4000
_MOST_CURVES = 6  # variables, or kinds of event, in one figure
_MOST_BINS, _EVENTS_A_BIN = 1000, 10


def draw_simulation(run: Simulation) -> Figure:
    """Draw whatever the run recorded."""
    if math.isinf(run.scale):
        setting = "limit diffusion"
    else:
        setting = f"jump process at T = {run.scale:g}" if run.kind_names else "diffusion"
    mean = "mean intensity" if run.observed_name is None else f"mean of {run.observed_name}:"
    title = f"{setting}, seed {run.seed}: {mean} {with_sampling_error(run.mean_observed, run.mean_observed_error)}"
    figure = new_figure(size=_SIZE, description=f"{title}; {json.dumps(dict(run.parameters))}")
    figure.suptitle(plain(title).replace(" +- ", " ± "))
    if run.record == "statistics":
        axes = figure.subplots()
        axes.hist(run.observed_means, bins=min(60, math.isqrt(run.paths) + 1))
        axes.set(xlabel=f"time average of {_observed(run)}", ylabel="paths")
        return figure
    above, below = figure.subplots(2, sharex=True)
    {"grid": _draw_grid, "bars": _draw_bars, "events": _draw_events}[run.record](run, above, below)
    below.set(xlabel="time", xlim=(0, run.horizon))
    return figure


def _observed(run: Simulation) -> str:
    return r"the intensity $\lambda$" if run.observed_name is None else plain(run.observed_name)


def _draw_grid(run: Simulation, above: Axes, below: Axes) -> None:
    assert run.grid is not None and run.observed is not None
    if run.price is not None:
        _trace(above, run.grid, run.price[0], "price")
        above.set(ylabel="price of path 0")
    else:
        for place, name in enumerate(run.state_names[:_MOST_CURVES]):
            _trace(above, run.grid, run.state(name)[0], plain(name), colour=f"C{place}")
        above.set(ylabel="state of path 0")
        above.legend(loc="upper right", ncols=_MOST_CURVES)
    _trace(below, run.grid, run.observed[0], "path 0")
    below.axhline(run.mean_observed, color="C1", linewidth=1, label="mean of the run")
    below.set(ylabel=_observed(run))
    below.legend(loc="upper right", ncols=2)


def _draw_bars(run: Simulation, above: Axes, below: Axes) -> None:
    assert run.grid is not None and run.bars is not None and run.bar_counts is not None
    if len(run.grid) <= _MOST_POINTS:
        above.vlines(run.grid[1:], run.bars[0, :, 2], run.bars[0, :, 1], color="0.7", linewidth=0.7)
    _trace(above, run.grid, np.append(0, run.bars[0, :, 3]), "price")
    above.set(ylabel="price of path 0")
    _trace(below, run.grid[1:], run.bar_counts[0] / np.diff(run.grid), "events", style="steps-pre")
    below.set(ylabel="events a unit time", ylim=(0, None))


def _draw_events(run: Simulation, above: Axes, below: Axes) -> None:
    times, marks = run.path_events(0)
    if run.kind_names[1:]:
        for place, name in enumerate(run.kind_names[:_MOST_CURVES]):
            own = times[run.path_kinds(0) == place]
            _staircase(above, run, own, np.ones(len(own)), plain(name), f"C{place}")
        above.set(ylabel="events of path 0 so far")
        above.legend(loc="upper left")
    else:
        _staircase(above, run, times, marks, "sum of the marks", "C0")
        above.set(ylabel="sum of the marks of path 0")
    counts, edges = np.histogram(times, bins=min(_MOST_BINS, 1 + len(times) // _EVENTS_A_BIN), range=(0, run.horizon))
    below.stairs(counts / np.diff(edges), edges, linewidth=0.7)
    below.set(ylabel="events a unit time", ylim=(0, None))


def _staircase(axes: Axes, run: Simulation, times: NDArray, rises: NDArray, label: str, colour: str) -> None:
    heights = np.cumsum(np.concatenate([[0], rises, [0]]))
    _trace(axes, np.concatenate([[0], times, [run.horizon]]), heights, label, style="steps-post", colour=colour)


def _trace(
    axes: Axes, times: NDArray, values: NDArray, label: str, *, style: str = "default", colour: str = "C0"
) -> None:
    """Draw a line or, if it has more points than can be seen, the band that it fills, so that no peak is lost."""
    if len(times) <= _MOST_POINTS:
        axes.plot(times, values, linewidth=0.7, drawstyle=style, color=colour, label=label)
        return
    starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    axes.fill_between(times[starts], low, high, color=colour, linewidth=0.5, label=label)


def draw_averages(averages: PathAverages) -> Figure:
    """Draw the mean of each quantity against time, in a band of one standard deviation."""
    names = list(averages.means)[:_MOST_CURVES]
    title = f"mean ± one standard deviation over {averages.paths} paths, seed {averages.seed}"
    figure = new_figure(size=(_SIZE[0], max(4, 1.8 * len(names))), description=title)
    figure.suptitle(title)
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        mean, deviation = averages.means[name], averages.deviations[name]
        axes.fill_between(averages.times, mean - deviation, mean + deviation, alpha=0.25, linewidth=0)
        axes.plot(averages.times, mean, label=f"mean of {plain(name)}")
        axes.set(ylabel=plain(name))
    panels[-1].set(xlabel="time", xlim=(0, averages.times[-1]))
    return figure
