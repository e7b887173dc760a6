"""From a frame of bars in time order to arrays of symbols, sessions and slots."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.bars import duration, some_of
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.hours import MINUTE, SECOND, WHOLE_DAY, Session
from qhawkes.numerics.market.reading.options import PRICES
from qhawkes.numerics.market.reading.sessions import early_closes
from qhawkes.theory.errors import InputError

_MOST_CELLS = 200_000_000


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The place of each bar: `cells` indexes a flat array of the shape (symbols, sessions, slots)."""

    cells: Integers
    shape: tuple[int, int, int]
    days: Integers

    def fill(self, frame: pd.DataFrame, role: str) -> Array:
        """Lay out one column, joining the bars that share a cell."""
        values = frame[role].to_numpy()
        starts = np.flatnonzero(np.diff(self.cells, prepend=-1))
        if role == "open":
            joined = values[starts]
        elif role == "close":
            joined = values[np.append(starts[1:], values.size) - 1]
        else:
            joined = {"high": np.maximum, "low": np.minimum}.get(role, np.add).reduceat(values, starts)
        array = np.full(self.shape, np.nan)
        array.reshape(-1)[self.cells[starts]] = joined
        return array

    def prices(self, frame: pd.DataFrame) -> dict[str, Array]:
        """Lay out the four prices, with the high and low stretched over the roundings that reading lets through."""
        prices = {role: self.fill(frame, role) for role in PRICES}
        for role in ("open", "close"):
            np.maximum(prices["high"], prices[role], out=prices["high"])
            np.minimum(prices["low"], prices[role], out=prices["low"])
        return prices

    def closes(self, frame: pd.DataFrame) -> dict[str, Array]:
        """Lay out closing prices alone. A bar opens at the close before it, so the first of a stretch has no open."""
        close = self.fill(frame, "close")
        first = np.full(self.shape, np.nan)
        first[..., 1:] = np.where(np.isnan(close[..., 1:]), np.nan, close[..., :-1])
        return {"open": first, "high": np.fmax(first, close), "low": np.fmin(first, close), "close": close}


def slot_length(length: int, asked: int | None, account: Account) -> int:
    """Return the length to resample to: the one asked for, or five minutes if the bars add up to that."""
    have = duration(length / SECOND)
    if asked is not None and ((asked >= WHOLE_DAY and asked != length) or asked % length):
        raise InputError(
            f"bars of {have} do not add up to intraday bars of {duration(asked / SECOND)}: "
            f"make --bar-seconds a multiple of {length / SECOND:g}, under a day"
        )
    step = asked or (5 * MINUTE if 5 * MINUTE % length == 0 else length)
    if step != length:
        account.notes.append(f"resampled from {have} to {duration(step / SECOND)}; see --bar-seconds")
    elif asked is None and step != 5 * MINUTE and step < WHOLE_DAY:
        account.notes.append(f"bars of {have} do not add up to the paper's 5 min, so they are kept as they are")
    return step


def place(frame: pd.DataFrame, symbols: int, session: Session, step: int) -> Grid:
    """Place bars that lie within the session."""
    day, within = session.locate(frame["time"].to_numpy())
    index, days = pd.factorize(day, sort=True)
    shape = (symbols, len(days), -(-session.length // step))
    if np.prod(shape, dtype=float) > _MOST_CELLS:
        raise InputError(
            f"{shape[0]:,} symbols, {shape[1]:,} sessions and {shape[2]:,} slots make too large a grid: "
            "give fewer files, or a larger --bar-seconds"
        )
    cells = (frame["symbol"].to_numpy().astype(np.int64) * shape[1] + index) * shape[2] + within // step
    return Grid(cells=cells, shape=shape, days=days)


def within_hours(frame: pd.DataFrame, symbols: list[str], session: Session, account: Account) -> pd.DataFrame:
    """Drop the bars outside the session."""
    outside = session.locate(frame["time"].to_numpy())[1] >= session.length
    owner = frame["symbol"].to_numpy()
    lost = np.bincount(owner, outside, len(symbols)) / np.maximum(np.bincount(owner, minlength=len(symbols)), 1)
    if not session.extended and (most := np.flatnonzero(lost > 0.25)).size and not outside.all():
        account.warnings.append(
            f"{lost[most].max():.0%} of the bars of {symbols[most[lost[most].argmax()]]} lie outside the session "
            f"{session}: check --session and --timezone, and read markets with other hours apart"
        )
    elif session.guessed and outside.any():
        reason = "little trades outside it" if session.extended else "few days have bars outside it"
        account.warnings.append(
            f"the session is taken as {session}, since {reason}: {outside.sum():,} bars are dropped; see --session"
        )
    return account.drop(frame, outside, f"outside the session {session}")


def before_the_close(
    frame: pd.DataFrame, symbols: int, session: Session, step: int, account: Account
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Find the half days, and drop the after-hours bars that fall in their afternoons, unless hours were given."""
    grid = place(frame, symbols, session, step)
    if session.length > WHOLE_DAY - 180 * MINUTE or len(grid.days) < 3:
        return frame, ()
    trading = np.isfinite(grid.fill(frame, "open"))
    listed = trading.any(axis=2).sum(axis=0)
    if session.extended:
        volume = np.nan_to_num(grid.fill(frame, "volume"))
        trading &= volume >= 0.1 * np.median(volume, axis=1, keepdims=True)
    closes = early_closes(trading.sum(axis=0) / listed[:, None], step)
    early = closes < grid.shape[2]
    if early[-1]:
        account.notes.append("the last day stops early, as an export made during the session does")
        early[-1], closes[-1] = False, grid.shape[2]
    day, slot = np.divmod(grid.cells % (grid.shape[1] * grid.shape[2]), grid.shape[2])
    half_days = tuple(map(str, grid.days[early].astype("datetime64[D]")))
    late = slot >= closes[day]
    if late.any():
        fate = "are dropped; --session keeps them" if session.guessed else "are kept, as --session asks"
        account.warnings.append(
            f"{late.sum():,} bars after what looks like an early close ({some_of(half_days)}) {fate}"
        )
    return account.drop(frame, late & session.guessed, "after an early close"), half_days
