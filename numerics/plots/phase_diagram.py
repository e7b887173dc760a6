"""A sweep of any model: its curve over one parameter, and its phase diagram over two."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.plots.canvas import decimal_ticks, even_scale, new_figure, plain
from qhawkes.numerics.study.result import ModelSweep
from qhawkes.theory.errors import InputError, NoAnswerError

_MU = r"tail exponent $\mu$"
_BANDS = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 20, np.inf])
_LOSSES = {1: ("--", r"mean lost, $\mu = 1$"), 2: (":", r"variance lost, $\mu = 2$")}
_GREY, _LIGHT = "0.85", "#c9b6e4"
_MOST_CURVES = 4  # values of a second parameter, up to which each gets a curve
_JUST_BEYOND = 0.05  # of its neighbour's mu, below 0, for a point that an extrapolation takes for stationary
_FEW_DECADES = 3  # up to which a logarithmic axis is labelled in decimals
_SPARSE = 1.5  # the ratio of the cells of their grid to the points, beyond which these are scattered
_WIDE = 30  # the ratio of the largest value to the least, from which they get a logarithmic scale


def _squeezed(mu: Array) -> Array:
    """Return mu up to 1, and 2 - 1 / mu beyond. That is finite, and nearer a line between two points than mu is."""
    return np.where(mu > 1, 2 - 1 / np.maximum(mu, 1), mu)


def _beyond_edge(places: Array, mu: Array) -> tuple[int, float]:
    """Return a negative mu for the first of some points in a line, which is not stationary, after a rank for it.

    mu falls to 0 at the edge, so it is extrapolated from the next points. Failing that, the edge is put half way.
    """
    count = int(np.isfinite(mu[1:]).cumprod().sum())
    near = float(_squeezed(mu[1]))
    if count < 2 or mu[1] >= mu[2]:
        return 0, -near
    guess = np.polyfit(places[1 : count + 1] - places[0], mu[1 : count + 1], count - 1)[-1]
    return (2, guess * near / mu[1]) if guess < 0 else (1, -_JUST_BEYOND * near)


def _continued(mu: Array, exploding: Mask, places: list[Array]) -> Array:
    """Return the squeezed mu, with negative values where it is not stationary, so that the edge is the contour at 0."""
    field = _squeezed(mu)
    for point in np.argwhere(exploding):
        guesses = []
        for axis, side in itertools.product((0, 1), (1, -1)):
            line = point[axis] + side * np.arange(4)
            line = line[(line >= 0) & (line < mu.shape[axis])]
            along = mu[line, point[1]] if axis == 0 else mu[point[0], line]
            if len(line) > 1 and not np.isnan(along[1]):
                guesses.append(_beyond_edge(places[axis][line], along))
        best = max(guesses, default=(0, -1.0))[0]
        field[tuple(point)] = np.mean([value for rank, value in guesses if rank == best] or [-1.0])
    return field


def _cells(axes: Axes, x: Array, y: Array, values: Array, **style: Any) -> Any:
    """Colour a cell around each point. On a logarithmic axis, its edges are geometric means."""
    edges = []
    for place in (x, y):
        middles = np.sqrt(place[1:] * place[:-1]) if even_scale(place) == "log" else (place[1:] + place[:-1]) / 2
        edges.append(np.r_[place[0], middles, place[-1]])
    return axes.pcolormesh(*edges, np.ma.masked_invalid(values.T), rasterized=True, **style)


def _region(axes: Axes, x: Array, y: Array, where: Mask, colour: str, label: str) -> list[Patch]:
    _cells(axes, x, y, np.where(where, 1.0, np.nan), cmap=ListedColormap([colour]))
    return [Patch(facecolor=colour, edgecolor="0.4", linewidth=0.5, label=label)] if where.any() else []


def _line(axes: Axes, x: Array, y: Array, field: Array, level: float, style: Any, label: str) -> list[Line2D]:
    if not np.nanmin(field) < level < np.nanmax(field):
        return []
    lines = axes.contour(x, y, np.ma.masked_invalid(field.T), [level], colors="k", linestyles=style, linewidths=1.5)
    lines.set_label(label)
    if not len(lines.get_paths()[0]):  # The level is passed only across a gap.
        return []
    return [Line2D([], [], color="k", linestyle=style, linewidth=1.5, label=label)]


def _phases(figure: Figure, axes: Axes, x: Array, y: Array, mu: Array, status: Any) -> list[Any]:
    """Draw mu in bands of colour, with the curves on which stationarity, the mean and the variance are lost."""
    exploding, light = status == "not_stationary", status == "no_power_tail"
    keys: list[Any] = _region(axes, x, y, exploding, _GREY, "not stationary")
    keys += _region(axes, x, y, light, _LIGHT, "no power tail")
    field = _continued(mu, exploding, [x, y])
    powers, lines = np.where(light, np.nan, field), []
    if np.isfinite(mu).any():
        first = 0 if exploding.any() else np.searchsorted(_BANDS, np.nanmin(mu), "right") - 1
        bands = _BANDS[first : max(np.searchsorted(_BANDS, mu[np.isfinite(mu)].max()), first + 1) + 1]
        colours = colormaps["RdYlBu"](np.linspace(0.12, 0.92, len(_BANDS) - 1))[first : first + len(bands) - 1]
        levels = _squeezed(bands)
        # The cells show each point's own band wherever the smooth bands have no four corners to go by.
        norm = BoundaryNorm(levels, len(colours))
        cells = _cells(axes, x, y, np.where(powers > 0, powers, np.nan), cmap=ListedColormap(colours), norm=norm)
        smooth = np.ma.masked_invalid(powers.T)
        axes.contourf(
            x,
            y,
            smooth,
            [min(np.nanmin(powers), 0) - 1, *levels],
            colors=[_GREY if exploding.any() else colours[0], *colours],
        )
        bar = figure.colorbar(cells, ax=axes, label=_MU, ticks=levels)
        bar.set_ticklabels([f"{band:g}" if np.isfinite(band) else r"$\infty$" for band in bands])
        for order, (style, label) in _LOSSES.items():
            lines += _line(axes, x, y, powers, 2 - 1 / order, style, label)
    return [*_line(axes, x, y, field, 0, "-", "stationarity lost"), *lines, *keys]


def _moment_map(figure: Figure, axes: Axes, x: Array, y: Array, values: Array, label: str) -> list[Any]:
    finite = np.where(np.isfinite(values), values, np.nan)
    if np.isfinite(finite).any():
        norm = LogNorm() if _is_wide(finite) else Normalize()
        figure.colorbar(_cells(axes, x, y, finite, norm=norm), ax=axes, label=label)
    return _region(axes, x, y, np.isinf(values), _GREY, "infinite")


def _is_wide(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > _WIDE * finite.min())


def _marks(axes: Axes, x: Array, y: Array, where: Mask, marker: str, label: str) -> list[Any]:
    style = {"color": "0.25", "marker": marker, "markersize": 4, "linestyle": "", "clip_on": False}
    return list(axes.plot(x[where], y[where], label=label, **style)) if where.any() else []  # type: ignore[arg-type]


def _curves(axes: Axes, swept: ModelSweep, x: Array, second: tuple[str, Array] | None, label: str) -> list[Any]:
    values, status, keys = np.ravel(swept.values), np.ravel(swept.status), list[Any]()
    name, others = second or ("", np.zeros(len(x)))
    for other in np.unique(others):
        rows = np.flatnonzero(others == other)[np.argsort(x[others == other])]
        text = f"{plain(name)} = {other:g}" if second else None
        line = axes.plot(x[rows], values[rows], marker="." if len(rows) < 40 else None, label=text)
        keys += line if second else []
    shades = {"not_stationary": _GREY, "no_power_tail": _LIGHT, "infinite": _GREY}
    places = np.unique(x)
    for kind, colour in shades.items():  # between the points at which it is so on every curve
        if any(where := [bool((status[x == place] == kind).all()) for place in places]):
            shade: Any = {"color": colour, "linewidth": 3, "transform": axes.get_xaxis_transform(), "zorder": 0}
            keys.append(axes.fill_between(places, 0, 1, where=where, label=kind.replace("_", " "), **shade))
    axes.set(xscale=even_scale(places), xlim=(places[0], places[-1]), ylabel=label)
    if _is_wide(values):
        axes.set_yscale("log")
    low, high = axes.get_ylim()
    for order, (style, text) in _LOSSES.items() if swept.moment is None else ():
        keys += [axes.axhline(order, color="k", linestyle=style, linewidth=1, label=text)] if low < order < high else []
    return keys


def are_scattered(points: Array) -> bool:
    """Whether rows of parameters are too few to fill the grid of their values."""
    return math.prod(len(np.unique(column)) for column in points.T) > _SPARSE * len(points)


def on_grid(points: Array, values: Array, status: Any) -> tuple[list[Array], Array, Any]:
    """Return the axes of the grid that some rows of parameters lie on, and the value and the status in each cell."""
    axes, places = zip(*(np.unique(column, return_inverse=True) for column in points.T), strict=True)
    shape = list(map(len, axes))
    grid, kinds = np.full(shape, np.nan), np.full(shape, "", dtype=object)
    grid[places], kinds[places] = values, status
    return list(axes), grid, kinds


def _map(figure: Figure, axes: Axes, swept: ModelSweep, x: Array, y: Array, label: str) -> list[Any]:
    values, status = np.ravel(swept.values), np.ravel(swept.status)
    blank = np.isnan(values) & (status != "not_stationary")
    if are_scattered(points := np.column_stack([x, y])):
        figure.colorbar(axes.scatter(x, y, c=values, norm=LogNorm() if _is_wide(values) else None), label=label)
        keys = _marks(axes, x, y, status == "not_stationary", "s", "not stationary")
        keys += _marks(axes, x, y, np.isinf(values), "^", "no power tail" if swept.moment is None else "infinite")
    else:
        (across, up), grid, kinds = on_grid(points, values, status)
        axes.set(xscale=even_scale(across), yscale=even_scale(up))
        if swept.moment is None:
            keys = _phases(figure, axes, across, up, grid, kinds)
        else:
            keys = _moment_map(figure, axes, across, up, grid, label)
        axes.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
    return keys + _marks(axes, x, y, blank, "x", "no answer")


def varied_axes(points: dict[str, Array]) -> list[str]:
    """Return the one or two parameters that a plot has for its axes, or refuse."""
    names = [name for name, values in points.items() if len(np.unique(values[np.isfinite(values)])) > 1]
    if not 0 < len(names) <= 2:
        raise InputError(
            f"a plot shows one or two parameters that vary, and {len(names)} do: leave it out, or change that"
        )
    return names


def draw_sweep(swept: ModelSweep) -> Figure:
    """Draw a curve over one parameter, a few if a second has few values, and otherwise a map over the two."""
    names = varied_axes(swept.points)
    kept = np.all([np.isfinite(np.ravel(swept.points[name])) for name in names], axis=0)
    if not np.isin(np.ravel(swept.status)[kept], ("ok", "no_power_tail", "infinite")).any():
        raise NoAnswerError("no point has a number, so there is nothing to draw: sweep other values")
    arrays: Any = {
        field: np.ravel(getattr(swept, field))[kept] for field in ("values", "error", "status", "conditions")
    }
    swept = ModelSweep(
        points={name: np.ravel(swept.points[name])[kept] for name in names}, moment=swept.moment, **arrays
    )
    counts = {name: len(np.unique(values)) for name, values in swept.points.items()}
    ranges = " ".join(f"{name}={values.min():g}..{values.max():g}" for name, values in swept.points.items())
    figure = new_figure(size=(6, 5), description=ranges)
    axes, label = figure.subplots(), _MU if swept.moment is None else f"stationary moment of order {swept.moment}"
    if len(names) == 2 and min(counts.values()) > _MOST_CURVES:
        x, y = swept.points.values()
        keys = _map(figure, axes, swept, x, y, label)
        axes.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    else:
        first, *rest = sorted(names, key=lambda name: -counts[name])
        x, y = swept.points[first], swept.values
        keys = _curves(axes, swept, x, (rest[0], swept.points[rest[0]]) if rest else None, label)
        axes.set_xlabel(plain(first))
    keys += _marks(axes, x, y, np.char.find(swept.conditions, "doubted") >= 0, "+", "in doubt")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_view_interval())) < _FEW_DECADES:
            decimal_ticks(axis)
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 3), frameon=False, fontsize=9)
    return figure
