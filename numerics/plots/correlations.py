"""Figures of C and D, and of a kernel recovered from them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.correlations.inverse import RecoveredKernel
from qhawkes.numerics.correlations.result import Correlations
from qhawkes.numerics.plots.canvas import new_figure


def _draw_matrix(figure: Figure, axes: Axes, lags: Array, matrix: Array, title: str) -> None:
    """Give each lag one cell, however they are spaced."""
    peak = np.abs(matrix).max() or 1.0
    figure.colorbar(axes.imshow(matrix, origin="lower", cmap="RdBu_r", vmin=-peak, vmax=peak), ax=axes, shrink=0.8)
    ticks = np.arange(0, len(lags), -(-len(lags) // 6))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{lag:.3g}" for lag in lags[ticks]])
    axes.set(xlabel=r"$\tau_1$", ylabel=r"$\tau_2$", title=title)


def _draw_curve(axes: Axes, lags: Array, values: Array, errors: Array, label: str, colour: str) -> None:
    axes.errorbar(lags, values, errors, fmt="o", markersize=3, linewidth=1, color=colour, label=label)


def draw_correlations(result: Correlations) -> Figure:
    """Draw C and the diagonal of D against the lag, with exact values as lines, and beside them all of D."""
    exact = result.exact
    figure = new_figure(size=(10.5, 4.4), description=result.method)
    curves, matrix = figure.subplots(1, 2)
    lags, diagonal = result.lags, np.diag(result.D)
    _draw_curve(curves, lags, result.C, result.C_error, r"$C(\tau)$", "C0")
    _draw_curve(curves, lags, diagonal, np.diag(result.D_error), r"$D(\tau, \tau)$", "C1")
    lines = exact or (None if result.blocks else result)
    if lines:
        for values, colour in ((lines.C, "C0"), (np.diag(lines.D), "C1")):
            curves.plot(lags, values, color=colour, linewidth=1)
    if (result.C_error < result.C).all() and (not diagonal.any() or (diagonal > np.diag(result.D_error)).all()):
        curves.set_yscale("log", nonpositive="mask")
    if lags[0] > 0 and lags[-1] > 100 * lags[0]:
        curves.set_xscale("log")
    title = "Estimates, with exact lines" if exact else "Estimates" if result.blocks else "Exact"
    curves.set(xlabel=r"lag $\tau$", title=title)
    curves.legend()
    _draw_matrix(figure, matrix, lags, result.D, r"$D(\tau_1, \tau_2)$")
    return figure


def draw_kernel(kernel: RecoveredKernel) -> Figure:
    """Draw the recovered phi and the diagonal of the quadratic part, and beside them all of that part."""
    figure = new_figure(size=(10.5, 4.4), description="K recovered from C and D")
    curves, matrix = figure.subplots(1, 2)
    _draw_curve(curves, kernel.lags, kernel.hawkes, kernel.hawkes_error, r"$\phi(\tau)$", "C0")
    diagonal, errors = np.diag(kernel.quadratic), np.diag(kernel.quadratic_error)
    _draw_curve(curves, kernel.lags, diagonal, errors, r"$K(\tau, \tau)$, without $\phi$", "C1")
    curves.axhline(0, color="0.6", linewidth=0.8)
    curves.set(xlabel=r"lag $\tau$", title="Recovered from C and D")
    curves.legend()
    _draw_matrix(figure, matrix, kernel.lags, kernel.quadratic, r"$K(\tau_1, \tau_2)$, without $\phi$")
    return figure
