"""The length of the bars, and the rows that do not belong on their grid: strays, repeats and padding.

The frame has the columns symbol (a code), source (a code for each symbol of each file), time and the values.
"""

import numpy as np
import pandas as pd

from qhawkes.numerics.common.arrays import Integers, Mask
from qhawkes.numerics.market.bars import duration
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.hours import MINUTE, SECOND, WHOLE_DAY
from qhawkes.numerics.market.reading.options import PRICES
from qhawkes.numerics.market.reading.strays import account_for_strays, stray_bars
from qhawkes.numerics.market.reading.unnamed import continuity
from qhawkes.theory.errors import InputError

_JITTER = 2 * SECOND


def commonest(values: Integers) -> int:
    """Return the commonest value, and the least of them in a tie."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _steps(frame: pd.DataFrame, key: str = "symbol") -> Integers:
    """Return the time since the row before, or zero at the start of a symbol."""
    time, owner = frame["time"].to_numpy(), frame[key].to_numpy()
    return np.where(np.diff(owner, prepend=-1) == 0, np.diff(time, prepend=time[:1]), 0)


def _length(steps: Integers) -> int | None:
    """Return the shortest step that is not rare. Thin trading leaves gaps, so it need not be the commonest."""
    distinct, counts = np.unique(steps[steps > 0], return_counts=True)
    if not distinct.size:
        return None
    if distinct[0] >= WHOLE_DAY - 60 * MINUTE:
        return max(1, round(distinct[counts >= counts.max() / 4][0] / WHOLE_DAY)) * WHOLE_DAY
    usual = int(distinct[counts.argmax()])
    regular = (counts >= max(2, counts.max() / 4)) & (usual % distinct == 0)
    return int(distinct[regular][0]) if regular.any() else usual


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort by symbol and time, after rounding stamps such as 09:34:59.999 to the minute."""
    frame = frame.iloc[np.lexsort((frame["time"].to_numpy(), frame["symbol"].to_numpy()))]
    time, steps = frame["time"].to_numpy(), _steps(frame)
    if np.any(steps > 0) and np.median(steps[steps > 0]) >= MINUTE - _JITTER:
        rounded = (time + MINUTE // 2) // MINUTE * MINUTE
        frame = frame.assign(time=np.where(np.abs(rounded - time) <= _JITTER, rounded, time))
    return frame


def show_time(time: int) -> str:
    """Write a time as 2024-03-15 09:30:00."""
    return str(pd.Timestamp(time))


def without_repeats(frame: pd.DataFrame, symbols: list[str], account: Account) -> pd.DataFrame:
    """Keep one of the bars that repeat each other, and none of those that contradict each other."""
    repeated = (_steps(frame) == 0) & (np.diff(frame["symbol"].to_numpy(), prepend=-1) == 0)
    if not repeated.any():
        return frame
    differs = np.zeros(len(frame), bool)
    for role in PRICES:
        prices = frame[role].to_numpy()
        differs[1:] |= repeated[1:] & ~np.isclose(prices[1:], prices[:-1], rtol=1e-7, atol=0)
    group = np.cumsum(~repeated)
    clash = np.isin(group, group[differs])
    if clash.any():
        first = frame.iloc[[int(clash.argmax())]]
        example = f"{symbols[first['symbol'].item()]} at {show_time(first['time'].item())}"
        if clash.sum() > max(4, 0.05 * len(frame)) or clash.all():
            raise InputError(
                f"{clash.sum():,} different bars share their times, first {example}: if the times lost digits, export "
                "them again; if a column holds the symbol or the time of day, name it in --columns; trades are "
                "read by `qhawkes ticks`"
            )
        account.warnings.append(f"dropped {clash.sum():,} different bars that share their times, first {example}")
    frame = account.drop(frame, clash, "at the same time as a different bar")
    return account.drop(frame, repeated[~clash], "repeated")


def bar_length(frame: pd.DataFrame, sources: list[str]) -> int:
    """Return the length of the bars, which all the files must share."""
    length = _length(_steps(frame))
    if length is None:
        raise InputError("one bar does not show how long the bars are: give two or more of a symbol")
    for source, times in frame.groupby("source")["time"]:
        steps = np.diff(times.to_numpy())
        own = _length(steps)
        thin = own is not None and own > length and np.mean(steps % own != 0) > 0.1 and own < WHOLE_DAY
        if own not in (None, length) and not thin and np.sum(steps == own) >= 5:
            raise InputError(
                f"{sources[source]} has bars of {duration((own or 0) / SECOND)}, but most are of "
                f"{duration(length / SECOND)}: give files of one bar length"
            )
    return length


def on_grid(frame: pd.DataFrame, length: int, account: Account) -> pd.DataFrame:
    """Drop stray stamps, such as that of a bar still open at the export, and days that hold longer bars."""
    phases = frame["time"].to_numpy() % WHOLE_DAY % length
    stray = phases != commonest(phases)
    if stray.sum() > max(2, 0.2 * len(frame)):
        raise InputError(
            f"the bars are not evenly spaced: {stray.sum():,} of {len(frame):,} lie off the grid of "
            f"{duration(length / SECOND)}, first at {show_time(frame['time'].iloc[int(stray.argmax())])}; "
            "give time bars of one length, or make them from trades with `qhawkes ticks --out`"
        )
    if stray.mean() > 0.01:
        account.warnings.append(f"dropped {stray.sum():,} bars that lie off the grid of {duration(length / SECOND)}")
    frame = account.drop(frame, stray, "off the grid of the other bars")
    steps = _steps(frame)
    day = np.cumsum((np.diff(frame["time"].to_numpy() // WHOLE_DAY, prepend=-1) != 0) | (steps == 0))
    inside = np.diff(day, prepend=0) == 0
    daily = pd.Series(steps[inside]).groupby(day[inside]).agg(["min", "max", "size"])
    longer = daily.index[(daily["min"] > length) & (daily["min"] == daily["max"]) & (daily["size"] >= 5)]
    if len(longer):
        account.warnings.append(f"dropped {len(longer):,} days whose bars are longer than {duration(length / SECOND)}")
    return account.drop(frame, np.isin(day, longer), "on a day of longer bars")


def idle_bars(frame: pd.DataFrame) -> Mask:
    """Tell which bars are flat and have no volume."""
    flat = (frame["high"] == frame["low"]).to_numpy()
    return flat & ~(frame["volume"].to_numpy() > 0) if "volume" in frame else flat


def without_padding(frame: pd.DataFrame, length: int, account: Account) -> pd.DataFrame:
    """Drop runs of flat bars at one price with no volume, from half an hour up. A shorter lull is a zero return."""
    idle, close = idle_bars(frame), frame["close"].to_numpy()
    run = np.cumsum(~(idle & np.roll(idle, 1) & (close == np.roll(close, 1)) & (_steps(frame) > 0)))
    long = np.bincount(run)[run] >= max(2, 30 * MINUTE // length)
    return account.drop(frame, idle & long, "padding (flat, with no trade)")


def without_strays(frame: pd.DataFrame, limit: float, account: Account) -> pd.DataFrame:
    """Drop the bars that reach a stray price, and name their lines."""
    stray = np.zeros(len(frame), bool)
    high, low, close = (np.log(frame[role].to_numpy()) for role in PRICES[1:])
    for rows in frame.groupby("symbol").indices.values() if np.isfinite(limit) else ():
        stray[rows] = stray_bars(high[rows], low[rows], close[rows], limit)
    account_for_strays(frame["place"].to_numpy()[stray], "bars", account)
    return frame[~stray] if stray.any() else frame


def check_direction(frame: pd.DataFrame, account: Account) -> None:
    """Warn if the bars join up backwards, which would turn the time asymmetry's sign."""
    if continuity(frame["open"].to_numpy(), frame["close"].to_numpy()) < -5:
        account.warnings.append("bars close where the last one opened: if open and close are swapped, give --columns")
