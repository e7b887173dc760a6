"""The picture in the README: what the feedback of trends does to a Hawkes process."""

import numpy as np
from matplotlib.figure import Figure

from qhawkes.numerics import JumpLaw, ZHawkes, simulate, stationary_law

SOLVED = "solved by qhawkes"
_SCALE = 64
_BAR = 0.125
_SHOWN_BARS = 12_000
_JUMPS = JumpLaw(name="normal")  # ticks of one size would put the returns on a lattice
# Both have the mean intensity 4.
_MODELS = {
    "linear Hawkes": (ZHawkes(hawkes_norm=0.75, zumbach_norm=0, zumbach_rate=0.5, jumps=_JUMPS), "0.45"),
    "quadratic Hawkes": (ZHawkes(hawkes_norm=0.5, zumbach_norm=0.25, zumbach_rate=0.5, jumps=_JUMPS), "C0"),
}


def draw() -> Figure:
    """Return the returns of both processes, and their tails."""
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    panels = figure.subplot_mosaic([[name, "tail"] for name in _MODELS], width_ratios=(3, 2))
    tail, levels = panels["tail"], np.geomspace(2, 40, 18)
    for name, (model, colour) in _MODELS.items():
        run = simulate(model, scale=_SCALE, horizon=1.5e5, burn_in=100, record="grid", spacing=_BAR, seed=1)
        returns = np.diff(run.price[0]) / np.sqrt(_BAR)
        panels[name].plot(run.grid[:_SHOWN_BARS], returns[:_SHOWN_BARS], color=colour, linewidth=0.5)
        panels[name].set(xlim=(0, _SHOWN_BARS * _BAR), ylabel="return")
        panels[name].set_title(name, loc="left", fontsize="medium", color=colour)
        shares = np.array([np.mean(abs(returns) > level) for level in levels])
        tail.loglog(levels[shares > 0], shares[shares > 0], "o", color=colour, markersize=4, label=name)
    law = stationary_law(_MODELS["quadratic Hawkes"][0]).returns
    tail.loglog(levels, law.sf(levels), color="C1", zorder=0, linewidth=2, label=SOLVED)
    tail.set(xlabel="size of a return", ylabel="chance of a larger one")
    tail.set_xticks([2, 5, 10, 20, 40], labels=["2", "5", "10", "20", "40"])
    tail.set_xticks([], minor=True)
    tail.legend(frameon=False, fontsize="small")
    panels["linear Hawkes"].set(ylim=panels["quadratic Hawkes"].get_ylim())
    panels["linear Hawkes"].tick_params(labelbottom=False)
    panels["quadratic Hawkes"].set(xlabel="time")
    for panel in panels.values():
        panel.spines[["top", "right"]].set_visible(False)
    return figure
