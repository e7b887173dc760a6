"""The stylised facts by which the paper's section 5 compares models with markets."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import positive
from qhawkes.numerics.market.bars import Bars, simulated_bars
from qhawkes.numerics.market.facts.asymmetry import Asymmetry, time_asymmetry
from qhawkes.numerics.market.facts.branching import Branching, apparent_branching
from qhawkes.numerics.market.facts.tails import TailFit, tail_fit
from qhawkes.numerics.market.normalisation import normalise
from qhawkes.numerics.market.panel import Panel
from qhawkes.numerics.market.reading.api import read_bars
from qhawkes.theory.errors import InputError, NoAnswerError

_CURVE_FRACTIONS = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001)
_CURVE_LEAST_COUNT = 30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Facts:
    """What `stylised_facts` measured.

    Attributes
    ----------
    hill : TailFit
        The tail of the Rogers-Satchell volatility, on the panel as normalised: the paper's measure.
    unfiltered_hill : TailFit or None
        The same with the days that the outlier filter excluded, if it excluded any.
    return_hill : TailFit or None
        The tail of the absolute returns, always with those days. None if too few distinct returns lie in the tail.
    hill_curve : tuple of TailFit
        `hill` at a range of cutoffs. A power law shows as a plateau.
    survival : ndarray, shape (2, points)
        Volatilities, and the share of the bars at or above each.
    asymmetry : Asymmetry
        By the paper's formula.
    centred_asymmetry : Asymmetry or None
        The same with the means taken over the pairs at each lag, so that a time-of-day trend does not count as
        asymmetry. None for bars that have no days.
    branching : Branching or None
        None without event counts.
    count : int
        The number of bars used.
    bar_seconds : float or None
    method, warnings : tuple of str
    """

    hill: TailFit
    unfiltered_hill: TailFit | None
    return_hill: TailFit | None
    hill_curve: tuple[TailFit, ...]
    survival: Array
    asymmetry: Asymmetry
    centred_asymmetry: Asymmetry | None
    branching: Branching | None
    count: int
    bar_seconds: float | None
    method: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Facts of {self.count} bars: see .hill, .asymmetry and .branching>"


def _as_panel(source: Any) -> Panel:
    if isinstance(source, Panel):
        return source
    if isinstance(source, Bars):
        return normalise(source)
    if hasattr(source, "bar_counts"):
        return normalise(simulated_bars(source))
    paths = source if isinstance(source, list | tuple) else [source]
    if all(isinstance(path, str | os.PathLike) or hasattr(path, "columns") for path in paths):
        return normalise(read_bars(source))
    raise InputError("give a Panel, Bars, a Simulation or file names; for arrays, see Panel.from_log_prices")


def _survival(volatility: Array) -> Array:
    falling = np.sort(volatility[volatility > 0])[::-1]
    ranks = np.unique(np.geomspace(1, falling.size, 300).round().astype(int))
    return np.array([falling[ranks - 1], ranks / np.isfinite(volatility).sum()])


def _hill_curve(volatility: Array) -> tuple[TailFit, ...]:
    fits = []
    for fraction in _CURVE_FRACTIONS:
        with suppress(NoAnswerError):
            fits.append(tail_fit(volatility, fraction=fraction))
    return tuple(fit for fit in fits if fit.count >= _CURVE_LEAST_COUNT)


def _drift_warning(fit: TailFit, curve: tuple[TailFit, ...]) -> list[str]:
    """Say so if the exponent moves, by more than noise, between the cutoff and a tenfold rarer one."""
    deeper = [other for other in curve if other.fraction <= fit.fraction / 9.99][:1]
    return [
        f"the Hill exponent has no plateau: it is {fit.cumulative:.2f} (cumulative) in the top "
        f"{100 * fit.fraction:g}% and {other.cumulative:.2f} in the top {100 * other.fraction:g}%; see --plot"
        for other in deeper
        if abs(other.cumulative - fit.cumulative) > 3 * max(other.error, fit.error)
    ]


def stylised_facts(
    source: Any,
    *,
    lags: int | None = None,
    tail_fraction: float = 0.01,
    window: int | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> Facts:
    """Measure the volatility's tail, the time-reversal asymmetry and the apparent branching ratio.

    The errors come from resampling 40 blocks of time. They hold if volatility forgets its past within a block.

    Parameters
    ----------
    source : Panel, Bars, Simulation, or what `read_bars` takes
        All but a `Panel` go through `normalise` with its defaults.
    lags : int, optional
        The longest lag q of C and Delta, in bars: 36, or half the longest stretch if that is less.
    tail_fraction : float
        The share of the bars above the Hill cutoff. The paper does not state its own.
    window : int, optional
        The window of the branching ratio, in bars: by default the longest power of two that fits 200 times.
    resamples, seed : int
        Of the bootstrap.

    Examples
    --------
    >>> generator = np.random.default_rng(0)
    >>> volatility = 1 + generator.pareto(3, size=(200, 100))
    >>> panel = Panel.from_returns(volatility * generator.normal(size=(200, 100)), volatility)
    >>> hill = stylised_facts(panel, lags=5).hill
    >>> abs(hill.cumulative - 3) < 3 * hill.error, hill.count
    (True, 200)
    """
    fraction = float(positive(tail_fraction, "the tail fraction"))
    if fraction >= 1:
        raise InputError(f"the tail fraction must be below 1, such as 0.01, not {fraction:g}")
    panel = _as_panel(source)
    if window is not None and panel.events is None:
        raise InputError("--window needs event counts, and these bars have none: name a column events in --columns")
    asymmetry = time_asymmetry(panel, lags=lags, resamples=resamples, seed=seed)
    centred = None
    if panel.days is not None:
        centred = time_asymmetry(panel, lags=lags, resamples=resamples, seed=seed, centred=True)
    try:
        hill = tail_fit(panel.volatility, fraction=fraction)
    except NoAnswerError as error:
        raise NoAnswerError(f"{error} (--tail-fraction)") from error
    curve = _hill_curve(panel.volatility)
    warnings = [*panel.warnings, *_drift_warning(hill, curve)]
    if len(np.unique(panel.volatility[panel.volatility > hill.cutoff].astype(np.float32))) < min(50, hill.count / 2):
        warnings.append("the tail holds few distinct values, as bars of a few ticks do, which biases Hill's estimator")

    return_hill = branching = None
    try:
        return_hill = tail_fit((panel.unfiltered or panel).returns, fraction=fraction)
    except NoAnswerError as error:
        warnings.append(f"no Hill exponent of the returns: {error}")
    try:
        if panel.events is not None:
            branching = apparent_branching(panel.events, window=window, resamples=resamples, seed=seed)
    except NoAnswerError as error:
        if window is not None:
            raise
        warnings.append(f"no branching ratio: {error}")
    if branching is not None and panel.days is not None:
        warnings.append("event counts are not normalised, so their daily pattern raises the apparent branching ratio")
    return Facts(
        hill=hill,
        unfiltered_hill=tail_fit(panel.unfiltered.volatility, fraction=fraction) if panel.unfiltered else None,
        return_hill=return_hill,
        hill_curve=curve,
        survival=_survival(panel.volatility),
        asymmetry=asymmetry,
        centred_asymmetry=centred,
        branching=branching,
        count=panel.count,
        bar_seconds=panel.bar_seconds,
        method=panel.method,
        warnings=tuple(warnings),
    )
