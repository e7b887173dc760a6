"""The normalisation of section 3.2 of the paper, which makes intraday bars nearly stationary.

Returns and volatilities are divided by the day's volatility, known from the days before, and then by the intraday
pattern. Days with an outlier are excluded, and each symbol is rescaled to unit mean square.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import positive
from qhawkes.numerics.market.bars import Bars, duration
from qhawkes.numerics.market.panel import Panel
from qhawkes.theory.errors import InputError, NoAnswerError

DAILY_MODELS = ("open-close", "realised", "none")
PATTERNS = ("auto", "cross-section", "time-of-day", "none")

_DECAY = 0.94  # a day: the value of RiskMetrics
# A return over the root mean square of n others has Student's tail with n degrees of freedom, even if all are normal.
_ENOUGH_SYMBOLS = 10
_ENOUGH_FOR_SLOT = 50


def _divide(top: Array, bottom: Array) -> Array:
    """Divide, with NaN where the divisor is zero or missing."""
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom > 0)


def _mean(values: Array, axis: int | tuple[int, ...]) -> Array:
    return _divide(np.nansum(values, axis, keepdims=True), np.isfinite(values).sum(axis, keepdims=True))


def _daily_volatility(returns: Array, model: str) -> Array:
    """Forecast each day's volatility from the days before. A symbol's first day has none."""
    # The mean square a bar, so that a half day is not taken for a calm one.
    realised = np.sqrt(_mean(returns**2, 2))[..., 0]
    shocks = realised
    if model == "open-close":
        shocks = _divide(np.nansum(returns, axis=2), np.sqrt(np.isfinite(returns).sum(axis=2)))
    forecast, variance = np.full(realised.shape, np.nan), np.full(len(returns), np.nan)
    for day, traded in enumerate((realised > 0).T):
        forecast[traded, day] = np.sqrt(variance[traded])
        # A symbol's first day starts its recursion.
        before = np.where(np.isnan(variance), realised[:, day] ** 2, variance)
        variance = np.where(traded, _DECAY * before + (1 - _DECAY) * shocks[:, day] ** 2, variance)
    return forecast[..., None]


def _cross_section(returns: Array) -> Array:
    """Return the root mean square of the other symbols' returns in the same bar, where there are enough of them."""
    squares, present = np.nan_to_num(returns**2), np.isfinite(returns)
    others = present.sum(axis=0) - present
    least = max(1, min(_ENOUGH_SYMBOLS - 1, (len(returns) - 1) // 2))
    return np.sqrt(_divide(squares.sum(axis=0) - squares, np.where(others >= least, others, 0)))


def _time_of_day(returns: Array) -> Array:
    """Return the root mean square of the symbol's returns at that time on the other days.

    With few days, neighbouring slots are pooled until there are about 50 returns.
    """
    pattern = np.empty_like(returns)
    for symbol, values in enumerate(returns):
        present = np.isfinite(values)
        other_days = max(1, present.any(axis=1).sum() - 1)
        reach = int(np.ceil((_ENOUGH_FOR_SLOT / other_days - 1) / 2))
        sums = []
        for part in (np.nan_to_num(values**2), present * 1.0):
            others = np.pad(part.sum(axis=0) - part, ((0, 0), (reach, reach)))
            sums.append(sliding_window_view(others, 2 * reach + 1, axis=1).sum(axis=2))
        pattern[symbol] = np.sqrt(_divide(sums[0], np.where(sums[1] >= _ENOUGH_SYMBOLS, sums[1], 0)))
    return pattern


def _scaled(panel: Panel, divisor: Array, step: str) -> Panel:
    returns = _divide(panel.returns, divisor)
    if not np.isfinite(returns).any():
        raise NoAnswerError(
            f"{panel.count} bars are too few to normalise: give several days of bars that move, "
            "or skip a step with --daily none or --pattern none"
        )
    lost = panel.count - int(np.isfinite(returns).sum())
    step += f"; undefined for {lost:,} bars" if lost else ""
    return replace(panel, returns=returns, volatility=_divide(panel.volatility, divisor), method=(*panel.method, step))


def _without_pattern(panel: Panel, pattern: str) -> Panel:
    company = np.isfinite(panel.returns).sum(axis=0)
    typical = float((company**2).sum() / max(company.sum(), 1))
    if pattern == "time-of-day" or (pattern == "auto" and round(typical) < _ENOUGH_SYMBOLS):
        reason = f" (a cross-section takes {_ENOUGH_SYMBOLS} symbols)" if pattern == "auto" else ""
        step = f"pattern: each symbol's own time of day, from its other days{reason}"
        return _scaled(panel, _time_of_day(panel.returns), step)
    if company.max() < 2:
        raise InputError("a cross-section needs several symbols at the same times: use --pattern time-of-day")
    if round(typical) < _ENOUGH_SYMBOLS:
        caution = f"a cross-section of {typical:.0f} symbols is so noisy that it makes a fat tail of its own"
        panel = replace(panel, warnings=(*panel.warnings, caution))
    return _scaled(panel, _cross_section(panel.returns), "pattern: cross-section of the other symbols in the same bar")


def _without_outliers(panel: Panel, sigmas: float) -> Panel:
    size = np.abs(panel.returns)
    mean = _mean(size, (1, 2))
    excluded = (size > mean + sigmas * np.sqrt(_mean((size - mean) ** 2, (1, 2)))).any(axis=2, keepdims=True)
    days = np.isfinite(size).any(axis=2).sum()
    if excluded.sum() == days:
        raise NoAnswerError(f"every day has a return beyond {sigmas:g} sigma: raise --outlier-sigmas, or give none")
    step = f"{sigmas:g}-sigma filter: {excluded.sum():,} of {days:,} symbol-days excluded ({excluded.sum() / days:.1%})"
    caution = f"the filter excludes {excluded.sum() / days:.0%} of the days (the paper's: 7%): see --outlier-sigmas"
    return replace(
        panel,
        returns=np.where(excluded, np.nan, panel.returns),
        volatility=np.where(excluded, np.nan, panel.volatility),
        method=(*panel.method, step),
        warnings=(*panel.warnings, caution) if excluded.sum() > days / 4 else panel.warnings,
        unfiltered=_rescaled(panel) if excluded.any() else None,
    )


def _rescaled(panel: Panel, *, centre: bool = True) -> Panel:
    returns, volatility = (_divide(part, np.sqrt(_mean(part**2, (1, 2)))) for part in (panel.returns, panel.volatility))
    lost = np.isnan(returns) | np.isnan(volatility)
    if lost.all():
        raise NoAnswerError("the returns or the Rogers-Satchell volatilities are all zero: use longer bars")
    returns[lost] = volatility[lost] = np.nan
    empty = [symbol for symbol, holes in zip(panel.symbols, lost, strict=True) if holes.all()]
    caution = [f"no usable bar is left of {', '.join(empty)}"] if empty else []
    return replace(
        panel,
        returns=returns - _mean(returns, (1, 2)) if centre else returns,
        volatility=volatility,
        method=(*panel.method, "rescaled to mean square 1" + (" and mean return 0, for each symbol" if centre else "")),
        warnings=(*panel.warnings, *caution),
    )


def _raw_panel(bars: Bars) -> Panel:
    prices = (bars.open, bars.high, bars.low, bars.close)
    first, high, low, last = prices if bars.logarithmic else map(np.log, prices)
    if not bars.closes_alone:
        return Panel.from_log_prices(first, high, low, last, events=bars.events)
    step = "closing prices alone: each return runs from the close before it in its session"
    return replace(Panel.from_returns(last - first, events=bars.events), closes_alone=True, method=(step,))


def daily_returns(bars: Bars) -> Panel:
    """Return the changes from close to close of bars that last a day or more, as one unbroken stretch.

    The daily level of volatility is what feedback has to explain here, so nothing is divided out.
    """
    closes = (bars.close if bars.logarithmic else np.log(bars.close))[:, None, :, 0]
    panel = replace(
        Panel.from_returns(np.diff(closes, prepend=np.nan), bar_seconds=bars.bar_seconds),
        symbols=bars.symbols,
        times=None if bars.days is None else bars.days[None],
        method=("daily or longer bars: each return runs from the close before it, and nothing is filtered",),
        warnings=tuple(warning for warning in bars.cautions() if "not intraday" not in warning),
        closes_alone=True,
    )
    return _rescaled(panel)


def normalise(
    bars: Bars, *, daily: str = "open-close", pattern: str = "auto", outlier_sigmas: float | None = 6.0
) -> Panel:
    """Turn bars into returns and volatilities with the daily level and the intraday pattern taken out.

    Simulated bars have neither days nor news, so they are only rescaled.

    Parameters
    ----------
    bars : Bars
        Intraday bars.
    daily : {"open-close", "realised", "none"}
        The paper's daily model is defined elsewhere. This one is the recursion of RiskMetrics,
        s2(t) = 0.94 s2(t-1) + 0.06 x2(t-1), where x2 is the day's squared open-to-close return or its realised
        variance. It fits nothing and never looks ahead, so each symbol's first day is left out.
    pattern : {"auto", "cross-section", "time-of-day", "none"}
        The root mean square of the other symbols in the same bar, as in the paper, or of the same symbol at that time
        on other days. "auto" takes the first where ten symbols or more trade together.
    outlier_sigmas : float or None
        Exclude a symbol's day if an absolute return is above their mean by this many of their standard deviations.

    Examples
    --------
    >>> close = np.exp(np.random.default_rng(0).normal(0, 0.001, size=(1, 60, 78)))
    >>> one = np.ones_like(close)
    >>> high, low = 1.001 * np.maximum(one, close), np.minimum(one, close)
    >>> panel = normalise(Bars(symbols=("A",), open=one, high=high, low=low, close=close), daily="none")
    >>> round(float(np.nanmean(panel.volatility**2)), 9)
    1.0
    """
    if not isinstance(bars, Bars):
        raise InputError("normalise takes Bars: give files, a Series or a DataFrame of prices to read_bars first")
    for name, choice, choices in (("daily", daily, DAILY_MODELS), ("pattern", pattern, PATTERNS)):
        if choice not in choices:
            raise InputError(f"--{name} must be one of {', '.join(choices)}, not {choice!r}")
    sigmas = None if outlier_sigmas is None else float(positive(outlier_sigmas, "--outlier-sigmas"))
    if not bars.intraday:
        length = duration(bars.bar_seconds or 0)
        raise NoAnswerError(
            f"these bars are not intraday, as each lasts {length}: export bars of 5 minutes or less, or fit a model "
            "file to them as they are, with `fit --model`"
        )

    panel = replace(
        _raw_panel(bars),
        symbols=bars.symbols,
        days=bars.days,
        times=bars.times,
        bar_seconds=bars.bar_seconds,
        warnings=bars.cautions(),
    )
    if bars.simulated:
        step = "simulated bars: no daily model, pattern or filter applies"
        return _rescaled(replace(panel, method=(*panel.method, step)), centre=False)
    if daily != "none":
        step = f"daily volatility: causal EWMA ({_DECAY}) of {daily} variance, in place of the paper's model"
        panel = _scaled(panel, _daily_volatility(panel.returns, daily), step)
    if pattern != "none":
        panel = _without_pattern(panel, pattern)
    return _rescaled(panel if sigmas is None else _without_outliers(panel, sigmas))
