"""The map of nu over a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.plots.canvas import decimal_ticks, even_scale, new_figure
from qhawkes.numerics.plots.phase_diagram import are_scattered, on_grid
from qhawkes.numerics.study.zhawkes_points import TailExponents
from qhawkes.theory.errors import NoAnswerError

_LABELS = ("$n_H$", "$n_Z$", r"$\chi$")
_NU = r"$\nu$ (cumulative exponent of returns)"
_MOMENTS = {2: "C3", 4: "C1", 6: "C6"}  # the nu at which E[lambda^(nu/2)] diverges, and its colour
_MOST_PANELS, _MOST_CURVES = 6, 8
_GREY = "0.82"
_LINE_POINTS = 400  # so that a straight line is smooth on a logarithmic axis


def _unit_trace(axes: Axes, x: Array, y: Array, fixed_norm: float | None) -> None:
    """Draw nu = 2, which is exactly the line n_H + n_Z = 1 for every chi. A contour of a coarse grid would wobble.

    `x` is a norm. `y` is the other norm, or else it is chi and the other norm is `fixed_norm`.
    """
    if fixed_norm is None:
        across = np.linspace(max(x[0], 1 - y[-1]), min(x[-1], 1 - y[0]), _LINE_POINTS)
        up, crosses = 1 - across, across[0] < across[-1]
    else:
        across, up = np.full(2, 1 - fixed_norm), y[[0, -1]]
        crosses = 0 < fixed_norm < 1 and x[0] <= across[0] <= x[-1]
    if crosses:
        axes.plot(across, up, color=_MOMENTS[2], linewidth=1.8, label="$n_H + n_Z = 1$")


def _panel(axes: Axes, x: Array, y: Array, nu: Array, exploding: Mask, norm: LogNorm) -> Any:
    axes.set(xscale=even_scale(x), yscale=even_scale(y))
    axes.pcolormesh(x, y, np.ma.masked_where(~exploding, exploding), cmap=ListedColormap([_GREY]), rasterized=True)
    mesh = axes.pcolormesh(x, y, np.ma.masked_invalid(nu), norm=norm, rasterized=True)
    field = np.ma.masked_invalid(np.where(exploding, 0, nu))
    if field.count():
        for level in (3, 10, 20, 50, 100, 4, 6):
            if field.min() < level < field.max():
                colour, width = (_MOMENTS[level], 1.8) if level in _MOMENTS else ("w", 0.7)
                axes.clabel(axes.contour(x, y, field, [level], colors=colour, linewidths=width), fmt="%g", fontsize=8)
    if exploding.any() and not exploding.all():
        axes.contour(x, y, exploding.astype(float), [0.5], colors="k", linewidths=1.5)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return mesh


def _maps(figure: Any, axes_values: list[Array], order: list[int], nu: Array, exploding: Any, norm: LogNorm) -> None:
    x, y, slices = (axes_values[index] for index in order)
    chosen = np.unique(np.linspace(0, len(slices) - 1, min(len(slices), _MOST_PANELS)).round().astype(int))
    columns = min(len(chosen), 3)
    rows = -(-len(chosen) // columns)
    figure.set_size_inches(max(3.9 * columns + 1.2, 7), 3.9 * rows + (1.4 if columns == 1 else 0.6))
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(chosen))]
    for axes, index in zip(panels, chosen, strict=True):
        mesh = _panel(axes, x, y, nu[..., index].T, exploding[..., index].T, norm)
        _unit_trace(axes, x, y, None if order[2] == 2 else slices[index])
        axes.set(xlabel=_LABELS[order[0]], ylabel=_LABELS[order[1]], title=f"{_LABELS[order[2]]} = {slices[index]:g}")
    _colour_bar(figure, mesh, panels)
    keys: list[Any] = [
        Line2D([], [], color=c, label=rf"$E[\lambda^{level // 2}]$ diverges") for level, c in _MOMENTS.items()
    ]
    keys.append(Patch(facecolor=_GREY, edgecolor="k", label="not stationary"))
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    if len(chosen) < len(slices):
        figure.suptitle(f"{len(chosen)} of the {len(slices)} values of {_LABELS[order[2]]}")


def _colour_bar(figure: Any, image: Any, panels: Any) -> None:
    extend = "min" if image.get_array().min() < image.norm.vmin else "neither"
    bar = figure.colorbar(image, ax=panels, label=_NU, ticks=LogLocator(subs=(1, 2, 5)), format="{x:g}", extend=extend)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def _curves(axes: Axes, axes_values: list[Array], order: list[int], nu: Array) -> None:
    x, second, third = (axes_values[index] for index in order)
    for j, k in np.ndindex(len(second), len(third)):
        label = f"{_LABELS[order[1]]} = {second[j]:g}, {_LABELS[order[2]]} = {third[k]:g}"
        axes.plot(x, nu[:, j, k], marker="." if len(x) < 30 else None, label=label)
    for level, colour in _MOMENTS.items():
        axes.axhline(level, color=colour, linestyle=":", label=rf"$E[\lambda^{level // 2}]$ diverges")
    axes.set(xlabel=_LABELS[order[0]], ylabel=_NU, xscale=even_scale(x), yscale="log")
    decimal_ticks(axes.yaxis)
    axes.legend(fontsize=8)


def _chi_is_an_axis(points: Array) -> bool:
    """Whether chi will lie along an axis, rather than label the panels or the curves."""
    sizes = [len(np.unique(column)) for column in points.T]
    as_curves = np.prod(sizes, dtype=float) <= _MOST_CURVES * max(sizes) and not are_scattered(points)
    return sizes[2] > (max if as_curves else min)(sizes[:2])


def _points(tails: TailExponents) -> Array:
    return np.column_stack([np.ravel(values) for values in (tails.hawkes_norm, tails.zumbach_norm, tails.chi)])


def off_the_map(tails: TailExponents) -> Mask:
    """Mark the points that cannot be drawn because chi is infinite there, and is one of the axes."""
    points, valid = _points(tails), np.ravel(tails.status) != "invalid"
    return valid & np.isinf(points[:, 2]) & _chi_is_an_axis(points[valid])


def draw_map(tails: TailExponents) -> Figure:
    """Draw nu: as maps for a grid in two or three parameters, as curves for a few lines, and as dots otherwise."""
    status = np.ravel(tails.status)
    kept = (status != "invalid") & ~off_the_map(tails)
    points, nu, exploding = _points(tails)[kept], np.ravel(tails.nu)[kept], status[kept] == "not_stationary"
    if not np.isfinite(nu).any():
        raise NoAnswerError("no point has a finite tail exponent, so there is nothing to draw: sweep smaller norms")
    sizes = [len(np.unique(column)) for column in points.T]
    by_size = sorted(range(3), key=lambda index: -sizes[index])
    finite = nu[np.isfinite(nu)]
    norm = LogNorm(max(finite.min(), min(0.5, finite.max() / 2)), finite.max() * 1.0001)
    ranges = " ".join(f"{n}={v.min():g}..{v.max():g}" for n, v in zip(("n_h", "n_z", "chi"), points.T, strict=True))
    figure = new_figure(size=(7, 5), description=ranges)
    if are_scattered(points):
        axes, (across, up) = figure.subplots(), sorted(by_size[:2])
        axes.scatter(points[exploding, across], points[exploding, up], color="0.5", marker="x", label="not stationary")
        _colour_bar(figure, axes.scatter(points[:, across], points[:, up], c=nu, norm=norm), axes)
        axes.set(xlabel=_LABELS[across], ylabel=_LABELS[up])
        if exploding.any():
            axes.legend()
        return figure
    axes_values, grid, kinds = on_grid(points, nu, status[kept])
    if sizes[by_size[1]] * sizes[by_size[2]] <= _MOST_CURVES:
        _curves(figure.subplots(), axes_values, by_size, grid.transpose(by_size))
    else:
        order = [*sorted(by_size[:2]), by_size[2]]
        _maps(figure, axes_values, order, grid.transpose(order), kinds.transpose(order) == "not_stationary", norm)
    return figure
