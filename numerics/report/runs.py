"""The simulated bars of the paper's section 5, and what is measured on each path."""

import math
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.hill import hill
from qhawkes.numerics.market.facts.asymmetry import time_asymmetry
from qhawkes.numerics.market.panel import Panel
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.simulation.api import simulate

BAR_MINUTES = 5
BARS_A_DAY = 78
LAGS = 36
FRACTIONS = (0.1, 0.01, 0.001)
_KERNEL_TOLERANCE = 1e-4


def mean_and_error(samples: Array) -> tuple[Array, Array]:
    """Return the mean over independent paths, the first axis, and its standard error."""
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / math.sqrt(len(samples))


@dataclass(frozen=True, eq=False)
class Run:
    """A row for each path: its volatility, of mean square 1; Hill density exponents at `FRACTIONS`; and Delta."""

    volatility: Array
    hill: Array
    delta: Array
    events_a_bar: float


def _density_exponent(volatility: Array, fraction: float) -> float:
    """Return NaN if under 30 bars, or bars of no volatility at all, would be in the tail."""
    enough = 30 <= fraction * len(volatility) < np.count_nonzero(volatility) - 1
    return hill(volatility, fraction=fraction).value + 1 if enough else math.nan


def run_bars(model: QHawkes, *, days: int, paths: int, seed: int) -> Run:
    """Simulate five-minute bars after a burn-in of a tenth of the run. Time is in minutes."""
    horizon = days * BARS_A_DAY * BAR_MINUTES
    simulation = simulate(
        model,
        horizon=horizon,
        burn_in=horizon / 10,
        record="bars",
        spacing=BAR_MINUTES,
        paths=paths,
        seed=seed,
        tolerance=_KERNEL_TOLERANCE,
    )
    assert simulation.bars is not None
    panels = [Panel.from_log_prices(*bars.T) for bars in simulation.bars]
    volatility = np.array([panel.volatility.ravel() / np.sqrt(np.mean(panel.volatility**2)) for panel in panels])
    return Run(
        volatility=volatility,
        hill=np.array([[_density_exponent(path, fraction) for fraction in FRACTIONS] for path in volatility]),
        delta=np.array([time_asymmetry(panel, lags=LAGS, resamples=100).delta for panel in panels]),
        events_a_bar=simulation.events / volatility.size,
    )
