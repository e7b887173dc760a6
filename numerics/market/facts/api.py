"""The stylised facts by which the paper's section 5 compares models with markets."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.bars import Bars
from qhawkes.numerics.market.facts.asymmetry import time_asymmetry
from qhawkes.numerics.market.facts.branching import apparent_branching
from qhawkes.numerics.market.facts.result import Facts
from qhawkes.numerics.market.facts.tails import CURVE_FRACTIONS, LEAST_COUNT, TailFit, tail_fit
from qhawkes.numerics.market.inference.options import checked_share
from qhawkes.numerics.market.inputs import as_panel, check_returns
from qhawkes.numerics.market.panel import Panel
from qhawkes.theory.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from qhawkes.numerics.market.reading.inputs import Sources
    from qhawkes.numerics.simulation.result import Simulation

_FEW_DISTINCT = 50  # values in the tail; tuned


def _survival(volatility: Array) -> Array:
    falling = np.sort(volatility[volatility > 0])[::-1]
    ranks = np.unique(np.geomspace(1, falling.size, 300).round().astype(int))
    return np.array([falling[ranks - 1], ranks / np.isfinite(volatility).sum()])


def _hill_curve(volatility: Array) -> tuple[TailFit, ...]:
    fits = []
    for fraction in CURVE_FRACTIONS:
        with suppress(NoAnswerError):
            fits.append(tail_fit(volatility, fraction=fraction))
    return tuple(fit for fit in fits if fit.count >= LEAST_COUNT)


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
    source: Panel | Bars | Simulation | Sources,
    *,
    lags: int | None = None,
    tail_fraction: float = 0.01,
    window: int | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> Facts:
    """Measure the volatility's tail, the time-reversal asymmetry and the apparent branching ratio.

    The errors come from resampling 40 blocks of time. They hold if volatility forgets its past within a block.
    Closing prices alone give only the tail of the returns, and the branching ratio.

    Parameters
    ----------
    source : Panel, Bars, Simulation, what `read_bars` takes, or returns
        Prices go through `normalise` with its defaults. Returns, as for `fit_parametric`, give only their tail.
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
    fraction = checked_share(tail_fraction, "the tail fraction")
    panel = as_panel(source, bare_prices=True)
    check_returns(panel, signed=False)
    if window is not None and panel.events is None:
        raise InputError("--window needs event counts, and these bars have none: name a column events in --columns")
    asymmetry = centred = None
    if not panel.closes_alone:
        asymmetry = time_asymmetry(panel, lags=lags, resamples=resamples, seed=seed)
        if panel.days is not None:
            centred = time_asymmetry(panel, lags=lags, resamples=resamples, seed=seed, centred=True)
    elif lags is not None:
        raise InputError("--lags is for the time asymmetry, which closing prices alone do not give: leave it out")

    all_returns = (panel.unfiltered or panel).returns
    sizes = np.abs(all_returns) if panel.closes_alone else panel.volatility
    try:
        tail = tail_fit(sizes, fraction=fraction)
    except NoAnswerError as error:
        raise NoAnswerError(f"{error} (--tail-fraction)") from error
    curve = _hill_curve(sizes)
    warnings = [*panel.warnings, *_drift_warning(tail, curve)]
    if len(np.unique(sizes[sizes > tail.cutoff].astype(np.float32))) < min(_FEW_DISTINCT, tail.count / 2):
        warnings.append("the tail holds few distinct values, as bars of a few ticks do, which biases Hill's estimator")

    return_hill = unfiltered_hill = branching = None
    if panel.unfiltered is not None and not panel.closes_alone:
        unfiltered_hill = tail_fit(panel.unfiltered.volatility, fraction=fraction)
    try:
        return_hill = tail_fit(all_returns, fraction=fraction)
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
        hill=None if panel.closes_alone else tail,
        unfiltered_hill=unfiltered_hill,
        return_hill=return_hill,
        hill_curve=curve,
        survival=_survival(sizes),
        asymmetry=asymmetry,
        centred_asymmetry=centred,
        branching=branching,
        count=panel.count,
        bar_seconds=panel.bar_seconds,
        method=panel.method,
        warnings=tuple(warnings),
    )
