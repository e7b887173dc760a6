"""Kinds of comparison between theory and simulation. Each returns its numbers, which are both drawn and tested."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from qhawkes.numerics import Model, Simulation, intensity_moments

_CURVE_POINTS = 25
_TAIL_POINTS = 14


@dataclass(frozen=True)
class Curve:
    """A prediction."""

    label: str
    x: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class Points:
    """Estimates from a simulation. Each row of `samples` comes from a path, or a group of paths, of its own."""

    label: str
    x: np.ndarray
    samples: np.ndarray

    @property
    def y(self) -> np.ndarray:
        return self.samples.mean(axis=0)

    @property
    def errors(self) -> np.ndarray:
        return stats.sem(self.samples, axis=0)


@dataclass(frozen=True)
class Panel:
    """A prediction and the estimates that test it. `expected` is the prediction for each estimate or each sample, and
    NaN where there is none. `others` are drawn for contrast, and are not tested."""

    x_label: str
    y_label: str
    theory: Curve
    simulated: Points
    expected: np.ndarray
    others: Sequence[Curve | Points] = ()
    x_scale: str = "linear"
    y_scale: str = "linear"

    def scores(self, factor: float = 1) -> np.ndarray:
        """Return the gaps between the estimates and `factor` times the prediction, in standard errors."""
        gaps = self.simulated.samples - factor * self.expected
        gaps = gaps[:, ~np.isnan(gaps[0])]
        return gaps.mean(axis=0) / stats.sem(gaps, axis=0)


def label_of(run: Simulation) -> str:
    if np.isinf(run.scale):
        return "simulated diffusion"
    return "simulated" if run.scale == 1 else f"simulated, $T = {run.scale:g}$"


def shares_above(run: Simulation, levels: np.ndarray) -> np.ndarray:
    """Return the share of each path's time that is spent above each level."""
    return np.array([1 - np.searchsorted(np.sort(path), levels, side="right") / path.size for path in run.observed])


def moment_in_time(
    model: Model, run: Simulation, *, order: int = 1, of: str | None = None, y_label: str, limit: bool = False
) -> Panel:
    """Compare a moment of what `run` observed with its exact value at that scale. `limit` adds that of the limit."""

    def exact(times: np.ndarray, scale: float | None) -> np.ndarray:
        return np.array([intensity_moments(model, order=order, of=of, scale=scale, at=t).values[-1] for t in times])

    dense = run.horizon * np.linspace(0, 1, _CURVE_POINTS) ** 2  # closer where the curve bends most
    times = run.grid[1:]
    return Panel(
        "time $t$",
        y_label,
        Curve("exact", dense, exact(dense, run.scale)),
        Points(label_of(run), times, run.observed[:, 1:] ** order),
        exact(times, run.scale),
        [Curve("the limit", dense, exact(dense, None))] if limit else [],
    )


def survival(above: Callable, run: Simulation, levels: np.ndarray, *, symbol: str, others: Sequence = ()) -> Panel:
    """Compare the chance to lie above each level with the function `above`. `others` are runs to show beside."""
    dense = np.geomspace(levels[0], levels[-1], _CURVE_POINTS)
    return Panel(
        "level $x$",
        f"$P({symbol} > x)$",
        Curve("stationary law", dense, above(dense)),
        Points(label_of(run), levels, shares_above(run, levels)),
        above(levels),
        [Points(f"jump process, $T = {other.scale:g}$", levels, shares_above(other, levels)) for other in others],
        "log",
        "log",
    )


def density(law, run: Simulation, edges: np.ndarray, *, symbol: str) -> Panel:
    """Compare a histogram with a law that has the methods `pdf` and `cdf`."""
    widths, dense = np.diff(edges), np.linspace(edges[0], edges[-1], 8 * _CURVE_POINTS)
    heights = -np.diff(shares_above(run, edges)) / widths
    return Panel(
        f"${symbol}$",
        "probability density",
        Curve("stationary law of the limit", dense, law.pdf(dense)),
        Points(label_of(run), edges[:-1] + widths / 2, heights),
        np.diff(law.cdf(edges)) / widths,
    )


def tail_slope(exponent: float, run: Simulation, *, symbol: str, anchor: float, rarest: float) -> Panel:
    """Compare the tail with a power. The theory gives only the slope, so the line is put through the level that is
    exceeded with the chance `anchor`. The levels beyond it, out to the chance `rarest`, are the test."""
    first, middle, last = np.quantile(run.observed, [0.5, 1 - anchor, 1 - rarest])
    step = np.log(last / first) / _TAIL_POINTS
    steps = np.arange(-int(np.log(middle / first) / step), int(np.log(last / middle) / step) + 1)
    levels = middle * np.exp(step * steps)
    fall, shares = (levels / middle) ** -exponent, shares_above(run, levels)
    line = anchor * fall
    return Panel(
        "level $x$",
        f"$P({symbol} > x)$",
        Curve(rf"slope $-\mu = -{exponent:.3f}$", levels[line < 1], line[line < 1]),
        Points(label_of(run), levels, shares),
        np.where(steps > 0, shares[:, steps == 0] * fall, np.nan),  # each path falls from its own share at the anchor
        x_scale="log",
        y_scale="log",
    )
