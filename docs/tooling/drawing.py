"""How the manual's figures look, and how they are stored."""

import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from PIL import Image

from tooling.panels import Curve, Panel

_DOTS_PER_INCH = 130
_COLOURS = 256  # a palette makes a file a third of the size
_FEW_DECADES = 100  # a logarithmic axis that spans less than this also gets ticks at 2 and 5


def _draw_panel(axes: Axes, panel: Panel) -> None:
    axes.plot(panel.theory.x, panel.theory.y, color="C1", linewidth=2, label=panel.theory.label)
    points = panel.simulated
    axes.errorbar(points.x, points.y, points.errors, fmt="o", color="C0", markersize=4, label=points.label)
    for other, marker in zip(panel.others, "x+", strict=False):
        style = "--" if isinstance(other, Curve) else marker
        axes.plot(other.x, other.y, style, color="0.45", markersize=4, linewidth=1.2, label=other.label)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xscale=panel.x_scale, yscale=panel.y_scale)
    low, high = axes.get_xlim()
    if panel.x_scale == "log" and high < _FEW_DECADES * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 10 * low else range(1, 10)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize="small")


def draw(panels: Sequence[Panel]) -> Figure:
    """Return the panels side by side."""
    figure = Figure(figsize=(7.5, 3.3), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _draw_panel(axes, panel)
    return figure


def store(picture: Image.Image, path: Path) -> None:
    """Write a picture as a small PNG."""
    small = picture.convert("RGB").quantize(_COLOURS, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(path, optimize=True)


def save(figure: Figure, path: Path) -> None:
    """Write a figure as a small PNG."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=_DOTS_PER_INCH)
    store(Image.open(full), path)
