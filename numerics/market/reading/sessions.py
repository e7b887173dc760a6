"""The trading hours of bars, their half days, and which end of a bar its stamp marks."""

import numpy as np
import pandas as pd

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.closures import daily_hours
from qhawkes.numerics.market.reading.hours import (
    HOUR,
    LONGEST_STOCK_DAY,
    MINUTE,
    SHORTEST_NIGHT,
    WHOLE_DAY,
    Session,
    open_hours,
    regular_hours,
)
from qhawkes.numerics.market.reading.options import BarOptions
from qhawkes.numerics.market.reading.spacing import commonest

# Markets in Asia open at these times, which are also one bar of 15 minutes after a half hour.
_QUARTER_OPENINGS = (8 * HOUR + 45 * MINUTE, 9 * HOUR + 15 * MINUTE)


def _open_slots(frame: pd.DataFrame, step: int, phase: int) -> tuple[Mask, Integers]:
    """Return the slots of the day that are filled at least half as often as the fullest, and each bar's slot."""
    day, within = np.divmod(frame["time"].to_numpy() - phase, WHOLE_DAY)
    slot = within // step
    fresh = (np.diff(slot, prepend=-1) != 0) | (np.diff(day, prepend=-1) != 0)
    fresh |= np.diff(frame["symbol"].to_numpy(), prepend=-1) != 0
    counts = np.bincount(slot[fresh], minlength=-(-WHOLE_DAY // step))
    # Where trading is thin, the opening and closing auctions are far fuller than the rest of the session.
    level = np.sort(counts)[::-1][min(int(np.count_nonzero(counts)) // 4, 2 * HOUR // step)]
    return counts >= level / 2, slot


def _ends_by_hours(times: Integers, length: int, hours: Session) -> bool:
    """Tell whether bars lack the opening of --session but have its close, as those stamped at their ends do."""
    since_opening = hours.locate(times)[1]
    at_start, after_start, at_close = (np.sum(since_opening == time) for time in (0, length, hours.length))
    return bool(hours.length < WHOLE_DAY and at_start < min(after_start, at_close) / 2)


def _ends_by_openings(frame: pd.DataFrame, length: int) -> bool:
    """Tell whether most days begin one bar after the half hour, as 09:35 does, and have no bar on it."""
    if length > 15 * MINUTE:
        return False
    time = frame["time"].to_numpy()
    steps, of_day = np.diff(time, prepend=time[:1]), time % WHOLE_DAY
    new_symbol = np.diff(frame["symbol"].to_numpy(), prepend=-1) != 0
    openings = of_day[(steps > 4 * HOUR) | new_symbol]
    first, mark = commonest(openings), (30 if length > MINUTE else 15) * MINUTE
    rarely_earlier = np.sum(of_day == (first - length) % WHOLE_DAY) < np.sum(of_day == first) / 2
    if (first - length) % mark or not rarely_earlier or np.sum(openings == first) < 2:
        return False
    # Trading that resumes after lunch must be one bar late too.
    resumptions = of_day[(steps >= HOUR) & (steps <= 4 * HOUR) & ~new_symbol]
    if resumptions.size and np.sum(resumptions == commonest(resumptions)) > len(openings) / 2:
        return (commonest(resumptions) - length) % mark == 0
    return length < 15 * MINUTE or (first not in _QUARTER_OPENINGS and of_day.max() % HOUR == 0)


def from_bar_starts(frame: pd.DataFrame, length: int, options: BarOptions, account: Account) -> pd.DataFrame:
    """Return the bars stamped at their starts."""
    hours = options.hours()
    if options.stamps is not None:
        at_end = options.stamps == "end"
    elif hours is not None and options.session not in ("24h", "none"):
        at_end = _ends_by_hours(frame["time"].to_numpy(), length, hours)
    else:
        at_end = _ends_by_openings(frame, length)
    if at_end and options.stamps is None:
        account.warnings.append("days begin one bar late, so each stamp is taken as its bar's end; see --stamps")
    return frame.assign(time=frame["time"] - length) if at_end else frame


def _shows_closure(frame: pd.DataFrame) -> bool:
    """Tell whether any symbol, or all together, is seen to close each day."""
    time = frame["time"].to_numpy()
    symbols = np.split(time, np.flatnonzero(np.diff(frame["symbol"].to_numpy())) + 1)
    return any(map(daily_hours, symbols)) or (len(symbols) > 1 and daily_hours(np.sort(time)) is not None)


def find_session(frame: pd.DataFrame, length: int, options: BarOptions, account: Account) -> Session:
    """Return the trading hours: those of --session, or the part of the day that usually has bars."""
    phase = int(frame["time"].iloc[0] % WHOLE_DAY % length)
    if (hours := options.hours()) is not None:
        late = (phase - hours.start) % length
        span = WHOLE_DAY if hours.length == WHOLE_DAY else max(hours.length - late, 0)
        return Session(start=hours.start + late, length=span, guessed=False)
    step = 5 * MINUTE if 5 * MINUTE % length == 0 else length
    is_open, slot = _open_slots(frame, step, phase)
    session = open_hours(is_open, step, phase)
    if session.length < WHOLE_DAY and not _shows_closure(frame):
        # No hours are seen but those of the record itself.
        first, last = (int(time - phase) // step * step + phase for time in frame["time"].agg(["min", "max"]))
        if last + step - first > WHOLE_DAY - SHORTEST_NIGHT:
            return Session(start=phase, length=WHOLE_DAY)
        session = Session(start=first % WHOLE_DAY, length=last + step - first)
    if not 9 * HOUR < session.length <= LONGEST_STOCK_DAY:
        return session
    if "volume" in frame:
        medians = frame["volume"].groupby((slot - (session.start - phase) // step) % is_open.size).median()
        regular = regular_hours(session, np.nan_to_num(medians.reindex(range(session.length // step)).to_numpy()), step)
        if regular.extended:
            account.notes.append(f"bars fill {session}, but little trades outside {regular}")
            return regular
    if session.length >= 12 * HOUR:
        account.warnings.append(f"the session {session} may include extended hours: if so, give --session")
    return session


def early_closes(active: Array, step: int) -> Integers:
    """Return for each session the number of slots before it closed, from the share of symbols that trade in each.

    A day closes early if, for an hour or more up to the usual end, under half as many trade as usually do.
    """
    slots = active.shape[1]
    usual = active.mean(axis=0)
    lead = np.cumsum(active - usual / 2, axis=1)
    closes = lead.argmax(axis=1) + 1
    rest = usual.sum() - np.cumsum(usual)[closes - 1]
    seen = active.sum(axis=1) - np.take_along_axis(np.cumsum(active, axis=1), closes[:, None] - 1, axis=1)[:, 0]
    resumed = active[:, -3:].sum(axis=1) > 0.75 * usual[-3:].sum()
    # In a thin market a quiet afternoon is not a closed one, so there only complete silence counts.
    liquid = np.median(usual[usual > 0]) >= 0.9
    early = ((slots - closes) * step >= HOUR) & (lead.max(axis=1) > 0) & ~resumed
    return np.where(early & ((seen < rest / 2) if liquid else (seen == 0) & (rest > 5)), closes, slots)
