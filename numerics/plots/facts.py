"""Figures of the stylised facts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.files import PathLike
from qhawkes.numerics.market.facts.api import Facts
from qhawkes.numerics.market.facts.branching import Branching
from qhawkes.numerics.plots.canvas import canvas, plain


def _banded(axes: Axes, across: Array | Integers, values: Array, band: Array, label: str) -> None:
    (line,) = axes.plot(across, values, marker=".", markersize=4, label=plain(label))
    axes.fill_between(across, band[0], band[1], color=line.get_color(), alpha=0.2, linewidth=0)


def draw_tail(axes: Axes, facts: Facts, *, label: str = "bars") -> None:
    """Draw the volatility's survival function, with the power law fitted above the cutoff."""
    fit, (volatility, share) = facts.hill, facts.survival
    exponents = (with_error(value, fit.error).replace("+-", "±") for value in (fit.cumulative, fit.density))
    name = "{}: cumulative {}, density {}".format(plain(label), *exponents)
    (line,) = axes.loglog(volatility, share, label=name)
    ends = np.array([fit.cutoff, volatility[0]])
    law = fit.count / facts.count * (ends / fit.cutoff) ** -fit.cumulative
    axes.loglog(ends, law, "--", marker="o", markevery=[0], color=line.get_color(), linewidth=1)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="Rogers-Satchell volatility", ylabel="share of bars above")
    axes.legend(fontsize="small", loc="lower left")


def draw_asymmetry(axes: Axes, facts: Facts, *, label: str = "bars") -> None:
    """Draw Delta with its 95% band."""
    _banded(axes, facts.asymmetry.lags, facts.asymmetry.delta, facts.asymmetry.delta_band, label)
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=r"lag $\tau$ (bars)", ylabel=r"$\Delta(\tau)$")


def _draw_hill(axes: Axes, facts: Facts) -> None:
    fits = sorted([*facts.hill_curve, facts.hill], key=lambda fit: fit.fraction)
    fractions, exponents = np.array([(fit.fraction, fit.cumulative) for fit in fits]).T
    _banded(axes, fractions, exponents, np.array([fit.interval for fit in fits]).T, "")
    axes.axvline(facts.hill.fraction, color="grey", linestyle="--", label=f"cutoff {facts.hill.cutoff:.3g}")
    axes.set(xscale="log", xlabel="share of bars above the cutoff", ylabel="cumulative exponent", title="Hill plot")
    axes.invert_xaxis()
    axes.secondary_yaxis("right", functions=(lambda nu: np.add(nu, 1), lambda nu: np.add(nu, -1))).set_ylabel("density")
    axes.legend(fontsize="small")


def _draw_correlation(axes: Axes, facts: Facts) -> None:
    found = facts.asymmetry
    _banded(axes, found.lags, found.forward, found.forward_band, "|return| first, volatility later")
    _banded(axes, found.lags, found.backward, found.backward_band, "volatility first, |return| later")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=r"lag $\tau$ (bars)", ylabel=r"$C(\tau)$ and $C(-\tau)$", title="Cross-correlation")
    axes.legend(fontsize="small")


def _draw_branching(axes: Axes, found: Branching) -> None:
    _banded(axes, found.windows, found.ratio, found.ratio + np.outer([-1.96, 1.96], found.error), "")
    axes.axhline(1, color="grey", linewidth=0.5)
    axes.set(xscale="log", xlabel="window (bars)", ylabel=r"$1 - \sqrt{\mathrm{mean} / \mathrm{variance}}$")
    axes.set_title("Apparent branching ratio")


def plot_facts(facts: Facts, path: PathLike) -> None:
    """Draw the tail, the Hill plot, C, Delta and any branching ratio, with 95% bands."""
    rows = ["th", "cd"] + ["bb"] * (facts.branching is not None)
    description = "; ".join([f"{facts.count} bars", *facts.method, facts.asymmetry.method])
    with canvas(path, size=(10, 3.6 * len(rows)), description=description) as figure:
        panels = figure.subplot_mosaic(";".join(rows))
        draw_tail(panels["t"], facts)
        panels["t"].set(title="Tail of the volatility", xlim=(min(0.3, facts.hill.cutoff / 2), None))
        _draw_hill(panels["h"], facts)
        _draw_correlation(panels["c"], facts)
        draw_asymmetry(panels["d"], facts, label="the paper's formula")
        if (centred := facts.centred_asymmetry) is not None:
            _banded(panels["d"], centred.lags, centred.delta, centred.delta_band, "centred at each lag")
            panels["d"].legend(fontsize="small", loc="upper left")
        panels["d"].set_title("Time asymmetry")
        if facts.branching is not None:
            _draw_branching(panels["b"], facts.branching)
        figure.suptitle(f"{facts.count:,} bars; bands are 95%", fontsize="medium")
