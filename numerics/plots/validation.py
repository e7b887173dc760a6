"""The figure of `validate`: the theory in black, and simulations in one colour for each scale."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from qhawkes.numerics.plots.canvas import new_figure, plain
from qhawkes.numerics.plots.simulated_tail import draw_local_slopes
from qhawkes.numerics.validation.results import Curve, Validation
from qhawkes.theory.errors import InputError

_PALETTE = ("#e69f00", "#d1495b", "#8e5bb5", "#1f77b4", "#009e73")
_POINTS = "#1f77b4"
_SYMBOLS = {"n_H": "$n_H$", "n_Z": "$n_Z$", "beta": r"$\beta$", "omega": r"$\omega$", "kappa": r"$\kappa$"}


def _colour(scale: int | None) -> str:
    """Scales a factor 2 or 4 apart have different colours, and what is at no scale is grey."""
    return "#555555" if scale is None else _PALETTE[3 * round(math.log2(scale)) % len(_PALETTE)]


def _scale_axis(axes: Axes, scales: Sequence[float]) -> None:
    axes.set(xscale="log", yscale="log", xlabel="scale $T$")
    axes.set_xticks(scales, [f"{scale:g}" for scale in scales])
    axes.xaxis.set_minor_locator(NullLocator())


def _second_moment(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    (exact,), (found,) = theory, estimates
    axes.plot(exact.x, exact.y, color="black", label="exact")
    errors = 2 * np.asarray(found.error)
    axes.errorbar(found.x, found.y, errors, fmt="o", color=_POINTS, capsize=3, label="simulated, ± 2 s.e.")
    _scale_axis(axes, list(found.x))
    axes.set_ylim(bottom=np.abs(exact.y).min() / 4)
    axes.set_ylabel("gap to the second moment of the limit")
    return "The second moment nears its limit"


def _student(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    for curve in estimates:
        axes.plot(curve.x, curve.y, color=_colour(curve.scale), linewidth=1.3, label=f"$T$ = {curve.scale}")
    axes.plot(theory[0].x, theory[0].y, "--", color="black", label="Student")
    axes.set(xlabel="$Z$", ylabel="density", ylim=(0, None))
    return "The law of $Z$ becomes Student's"


def _distance(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    styles = {"Z": ("o", _POINTS, "$Z$ to Student"), "intensity": ("s", _colour(4), r"$\lambda$ to $q(v)$")}
    for curve in estimates:
        marker, colour, label = styles[curve.label]
        axes.plot(curve.x, curve.y, marker, color=colour, label=label)
    last = estimates[-1]
    anchor = min(1, len(last.x) - 1)
    axes.plot(last.x, last.y[anchor] * last.x[anchor] / last.x, color="black", label="slope of $1/T$")
    _scale_axis(axes, list(last.x))
    bottom = axes.get_ylim()[0]
    axes.fill_between(last.x, bottom, 3 * np.asarray(last.error), color="0.9", zorder=0, label="noise, 3 s.e.")
    axes.set(ylabel="largest gap in probability", ylim=(bottom, None))
    return "The distance to the limit law falls"


def _survival(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    for curve in estimates:
        axes.loglog(curve.x, curve.y, color=_colour(curve.scale), linewidth=1.3, label=f"$T$ = {curve.scale}")
    for curve in theory:
        axes.loglog(curve.x, curve.y, color="black", label=rf"predicted slope, $\mu$ = {curve.label}")
    axes.set(xlabel="$v$", ylabel=r"$P(\lambda > v)$")
    return "The intensity has a power tail"


def _slope(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    for curve in estimates:
        label = "simulated" if len(estimates) == 1 else "the limit" if curve.scale is None else f"$T$ = {curve.scale}"
        draw_local_slopes(axes, curve.x, curve.y, np.asarray(curve.error), colour=_colour(curve.scale), label=label)
    for curve in theory:
        axes.axhline(curve.y[0], linestyle="--", color="black", label=rf"$\mu$ = {curve.y[0]:.4g}")
    return r"The far slope closes on $\mu$"


def _ratio(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    (exact,), (found,) = theory, estimates
    label = f"simulated, $T$ = {found.scale}"
    axes.stairs(found.y, found.x, fill=True, color=_colour(found.scale), alpha=0.55, label=label)
    axes.plot(exact.x, exact.y, color="black", label="$F(u)$")
    axes.set(xlabel="$u = H / Z^2$", ylabel="density", xlim=(0, found.x[-1]))
    return "$H / Z^2$ at large $Z^2$ follows $F$"


def _growth(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    (exact,), (found,) = theory, estimates
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(exact.x, exact.y, color="black", label="solver")
    axes.errorbar(found.x, found.y, found.error, fmt="o", color=_POINTS, capsize=3, label="particles")
    axes.set(xlabel="$p$", ylabel=r"$\Lambda(p)$")
    return r"$\mu$ is the root of $\Lambda(p)$"


def _limit(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    axes.axhline(0, color="black", label="limit")
    for place, curve in enumerate(estimates):
        errors, colour = 2 * np.asarray(curve.error), _PALETTE[place % len(_PALETTE)]
        # Each quantity is shifted a little sideways, so that the error bars do not hide each other.
        axes.errorbar(curve.x * 1.06**place, curve.y, errors, fmt="o-", ms=4, lw=1, color=colour, label=curve.label)
    _scale_axis(axes, list(estimates[0].x))
    axes.set(yscale="linear", ylabel="simulated − limit, ± 2 s.e.")
    return "The process nears its limit"


def _stationary_law(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    _limit(axes, theory, estimates)
    return "The stationary law nears the limit's"


def _exact_gap(axes: Axes, theory: Sequence[Curve], estimates: Sequence[Curve]) -> str:
    for place, (rate, curve) in enumerate(zip(theory, estimates, strict=True)):
        axes.plot(curve.x, curve.y, "o-", ms=4, lw=1, color=_PALETTE[place % len(_PALETTE)], label=curve.label)
        axes.plot(rate.x, rate.y, "--", color="black", lw=1, label=None if place else "slowest derived rate")
    axes.set(xscale="log", yscale="log", xlabel="scale $T$", ylabel="|exact moment − limit|")
    return "The exact moments near the limit's"


_PANELS: dict[str, Callable[[Axes, Sequence[Curve], Sequence[Curve]], str]] = {
    "second moment": _second_moment,
    "limit": _limit,
    "exact gap": _exact_gap,
    "law": _stationary_law,
    "student": _student,
    "distance": _distance,
    "survival": _survival,
    "slope": _slope,
    "ratio": _ratio,
    "growth": _growth,
}


def _scores(axes: Axes, validation: Validation) -> None:
    checks, threshold = validation.checks, validation.threshold
    edge = 1.3 * threshold
    scores = np.clip(np.nan_to_num([check.z for check in checks], nan=edge), -edge, edge)
    places, failed = np.arange(1, len(checks) + 1), np.abs(scores) > threshold
    colours = np.array([_colour(check.scale) for check in checks])
    axes.axhspan(-threshold, threshold, color="0.94", zorder=0)
    axes.scatter(places[~failed], scores[~failed], s=14, c=list(colours[~failed]))
    axes.scatter(places[failed], scores[failed], s=40, marker="x", color="red")
    axes.set(xlabel="checks, in the order of the table", ylabel="$z$", xticks=[], ylim=(-1.15 * edge, 1.15 * edge))
    verdict = f"{len(checks) - failed.sum()} of {len(checks)} checks are within the threshold $|z|$ = {threshold:.2f}"
    axes.set_title(verdict, loc="left", fontsize=11)


def _subtitle(model: str) -> str:
    return " ".join(_SYMBOLS.get(word, plain(word)) for word in model.split())


def draw_validation(validation: Validation) -> Figure:
    """Draw the convergence, the tails and the scores of a validation.

    A panel is drawn for each kind of check that ran: the approach of the second moment and of the law of Z to their
    limits, the survival functions with the predicted slope, the far slope, F over its histogram, and Lambda(p).
    """
    if not validation.checks:
        raise InputError("no check ran, so there is nothing to draw")
    found = {name: [curve for curve in validation._curves if curve.panel == name] for name in _PANELS}
    panels = {name: curves for name, curves in found.items() if any(curve.role == "estimate" for curve in curves)}
    columns = math.ceil(math.sqrt(len(panels))) if len(panels) > 3 else max(1, len(panels))
    rows = math.ceil(len(panels) / columns)
    models = "; ".join(dict.fromkeys(check.model for check in validation.checks))
    description = f"qhawkes validate, seed {validation.seed}, effort {validation.effort:g}: {models}"
    figure = new_figure(size=(max(6.0, 4.1 * columns), 3.4 * rows + 1.5), description=description)
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[*[3] * rows, 0.9])
    for place, (name, curves) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[divmod(place, columns)])
        curves = [curve for curve in curves if curve.model == curves[0].model]
        title = _PANELS[name](axes, *([c for c in curves if c.role == role] for role in ("theory", "estimate")))
        axes.set_title(title if validation.passed else f"Theory: {title}", loc="left", fontsize=11, pad=17)
        axes.text(0, 1.02, _subtitle(curves[0].model), transform=axes.transAxes, fontsize=8.5, color="0.35")
        axes.legend(frameon=False, fontsize=8.5)
    _scores(figure.add_subplot(grid[rows, :]), validation)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure
