"""The phase diagram in (epsilon, delta), and the local slopes that test it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qhawkes.numerics.correlations.phases import SYMBOLS, Phase, derived, formula_latex
from qhawkes.numerics.plots.canvas import new_figure

if TYPE_CHECKING:
    from qhawkes.numerics.correlations.slopes import Slopes

_FILLS = ("#cfe3f3", "#fde3b8", "#d5ebcd")


def _band_label(number: int, epsilon: float, delta: float, *, critical: bool) -> str:
    powers = dict(derived(epsilon, delta, critical=critical)["powers"])
    formulas = (f"${SYMBOLS[name]} = {formula_latex(min(powers[name])[1])}$" for name in ("beta", "beta_prime"))
    return f"{number}: {', '.join(formulas)}"


def _draw_diagram(axes: Axes, phase: Phase) -> None:
    grid = np.linspace(0, 1, 1001)[1:-1]
    top = max(1.15, 1.08 * float(phase.delta))
    allowed = np.all(
        [row[0] + 0 * grid > 0 for row in derived(grid, top, critical=phase.critical)["conditions"]], axis=0
    )
    epsilon = grid[allowed]
    case, middle = derived(epsilon, top, critical=phase.critical), len(epsilon) // 2
    ceiling = np.full(len(epsilon), top)
    for number, (floor, fill) in enumerate(zip(case["floors"], _FILLS, strict=True), 1):
        floor = np.maximum(floor, case["floors"][-1])  # the limit of existence can cut across a phase
        inside = (floor[middle] + ceiling[middle]) / 2
        label = _band_label(number, epsilon[middle], inside, critical=phase.critical)
        axes.fill_between(epsilon, floor, ceiling, facecolor=fill, edgecolor="0.3", linewidth=0.8, label=label)
        ceiling = floor
    for place, formula, change in case["boundaries"]:
        if not any(np.allclose(place, floor) for floor in case["floors"]):
            style, words = ("--", "long memory below") if "memory" in change else (":", r"$\rho$ changes formula at")
            axes.plot(
                epsilon, place + 0 * epsilon, style, color="0.2", label=rf"{words} $\delta = {formula_latex(formula)}$"
            )
    axes.fill_between([], [], facecolor="0.88", label="no process")
    point = float(phase.epsilon), float(phase.delta)
    axes.plot(*point, "*", color="crimson", markersize=14, clip_on=False, label=f"({point[0]:g}, {point[1]:g})")
    title = r"Critical: $\mathrm{Tr}\,K = 1$, memory always long" if phase.critical else r"$\mathrm{Tr}\,K < 1$"
    axes.set(xlim=(0, min(1, 1.1 * epsilon[-1])), ylim=(0.45, top), facecolor="0.88", title=title)
    axes.set(xlabel=r"$\epsilon$, in $\phi \sim t^{-1-\epsilon}$", ylabel=r"$\delta$, in $k \sim t^{-\delta}$")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, fontsize="small", frameon=False)


def _draw_local_exponents(axes: Axes, slopes: Slopes) -> None:
    for name, curve in slopes.curves.items():
        onset = "not reached" if curve.holds_from is None else f"holds from {curve.holds_from:.0e}"
        (line,) = axes.semilogx(curve.lags, curve.values, label=f"${SYMBOLS[name]}$ = {curve.predicted:.4g}: {onset}")
        axes.axhline(curve.predicted, color=line.get_color(), linestyle="--", linewidth=0.8)
        if curve.holds_from is not None:
            axes.plot(
                curve.holds_from, np.interp(curve.holds_from, curve.lags, curve.values), "o", color=line.get_color()
            )
    title = f"Exact solution with $n_H$ = {slopes.hawkes_norm:g}, $n_Z$ = {slopes.zumbach_norm:g}"
    axes.set(xlabel=r"lag $\tau$", ylabel="local exponent (dashed: by scaling)", title=title)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), fontsize="small", frameon=False)


def draw_phase(phase: Phase, slopes: Slopes | None = None) -> Figure:
    """Draw the phase diagram with the point of `phase`, and beside it the measured `slopes`, if there are any."""
    description = f"epsilon = {phase.epsilon}, delta = {phase.delta}, {phase.phase}"
    figure = new_figure(size=(12 if slopes else 6.5, 5.8), description=description)
    panels = figure.subplots(1, 2 if slopes else 1, squeeze=False)[0]
    _draw_diagram(panels[0], phase)
    if slopes:
        _draw_local_exponents(panels[1], slopes)
    return figure


def draw_slopes(slopes: Slopes) -> Figure:
    """Draw measured slopes beside their phase diagram."""
    return draw_phase(slopes.phase, slopes)
