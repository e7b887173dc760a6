"""Kinds of comparison between theory and simulation. Each returns its numbers, which are both drawn and tested."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from qhawkes.numerics import Model, Simulation, intensity_moments, model_tail, simulate_tail

_CURVE_POINTS = 25
_EFFORT_OF_SLOPE = 0.5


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

    @property
    def groups(self) -> int:
        return len(self.samples)


@dataclass(frozen=True)
class Estimates:
    """Estimates that come with their standard errors, from some independent `groups`."""

    label: str
    x: np.ndarray
    y: np.ndarray
    errors: np.ndarray
    groups: int


@dataclass(frozen=True)
class Panel:
    """A prediction and the estimates that test it. `expected` is the prediction for each estimate, and
    NaN where there is none. `others` are drawn for contrast, and are not tested."""

    x_label: str
    y_label: str
    theory: Curve
    simulated: Points | Estimates
    expected: np.ndarray
    others: Sequence[Curve | Points] = ()
    x_scale: str = "linear"
    y_scale: str = "linear"

    def scores(self, factor: float = 1) -> np.ndarray:
        """Return the gaps between the estimates and `factor` times the prediction, in standard errors."""
        return ((self.simulated.y - factor * self.expected) / self.simulated.errors)[~np.isnan(self.expected)]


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


def far_slope(model: Model, *, symbol: str, seed: int, label: str = "simulated diffusion") -> Panel:
    """Compare the local slope of the far tail with the exponent. It closes on that, so only the last two are tested."""
    mu, run = model_tail(model, method="spectral").mu, simulate_tail(model, seed=seed, effort=_EFFORT_OF_SLOPE)
    ends = run.window_ends
    points = Estimates(label, np.sqrt(ends[1:] * ends[:-1]), run.slopes, run.slope_errors / 3, run.ensembles)
    return Panel(
        "level $x$",
        f"minus the slope of $P({symbol} > x)$,\nin logarithms",
        Curve(rf"$\mu = {mu:.3f}$", ends[[0, -1]], np.full(2, mu)),
        points,
        np.where(points.x > ends[-3], mu, np.nan),
        x_scale="log",
    )
