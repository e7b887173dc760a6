"""Trading hours and half days, found from when the bars are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.reading.options import Options
from qhawkes.numerics.market.reading.rows import Account
from qhawkes.numerics.market.reading.spacing import MINUTE, WHOLE_DAY, commonest
from qhawkes.numerics.market.reading.stamps import SECOND

_HOUR = 60 * MINUTE
_LONGEST_STOCK_DAY = 17 * _HOUR
_THIN_VOLUME = 0.15


def _clock_face(time: int) -> str:
    minutes, seconds = divmod(time // SECOND, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


@dataclass(frozen=True, kw_only=True)
class Session:
    """The start of trading, from midnight, and its length, in nanoseconds. It may run over midnight."""

    start: int
    length: int
    extended: bool = False

    def __str__(self) -> str:
        if self.length == WHOLE_DAY:
            return f"round the clock, cut at {_clock_face(self.start)}"
        return f"{_clock_face(self.start)}-{_clock_face((self.start + self.length - 1) % WHOLE_DAY + 1)}"

    def locate(self, times: Integers) -> tuple[Integers, Integers]:
        """Return the day of each time's session, and the time since it opened."""
        return np.divmod(times - self.start, WHOLE_DAY)


def _open_slots(frame: pd.DataFrame, step: int, phase: int) -> tuple[Mask, Integers]:
    """Return the slots of the day that are filled at least half as often as the fullest, and each bar's slot."""
    day, within = np.divmod(frame["time"].to_numpy() - phase, WHOLE_DAY)
    slot = within // step
    fresh = (np.diff(slot, prepend=-1) != 0) | (np.diff(day, prepend=-1) != 0)
    fresh |= np.diff(frame["symbol"].to_numpy(), prepend=-1) != 0
    counts = np.bincount(slot[fresh], minlength=-(-WHOLE_DAY // step))
    # Where trading is thin, the opening and closing auctions are far fuller than the rest of the session.
    level = np.sort(counts)[::-1][min(int(np.count_nonzero(counts)) // 4, 2 * _HOUR // step)]
    return counts >= level / 2, slot


def _longest_pause(is_open: Mask) -> tuple[int, int]:
    """Return the first slot after the longest closed stretch of the day, and the number of slots up to the next."""
    slots = np.flatnonzero(is_open)
    gaps = np.diff(slots, prepend=slots[-1] - is_open.size)
    return int(slots[gaps.argmax()]), int(is_open.size - gaps.max() + 1)


def _regular_hours(session: Session, volumes: Array, step: int) -> Session:
    """Trim the hours before and after the regular session, which have bars but hardly any volume."""
    ordered = np.sort(volumes)
    level = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 4)]
    busy = np.flatnonzero(volumes >= _THIN_VOLUME * level)
    start, end = session.start + int(busy[0]) * step, session.start + (int(busy[-1]) + 1) * step
    # Volume spills a little over both ends, and exchanges keep to the half hour.
    half_hour = _HOUR // 2
    if step <= half_hour:
        start = -(-start // half_hour) * half_hour if start > session.start else start
        end = end // half_hour * half_hour if end < session.start + session.length else end
    if not 3 * _HOUR <= end - start <= session.length - 2 * _HOUR or (start - session.start) % step:
        return session
    return Session(start=start % WHOLE_DAY, length=end - start, extended=True)


def stamped_at_end(frame: pd.DataFrame, length: int) -> bool:
    """Tell whether most days begin one bar after the half hour, as 09:35 does, and have no bar on it."""
    if length > 15 * MINUTE:
        return False
    time = frame["time"].to_numpy()
    steps = np.diff(time, prepend=time[:1])
    openings = time[(steps > 2 * _HOUR) | (np.diff(frame["symbol"].to_numpy(), prepend=-1) != 0)] % WHOLE_DAY
    first = commonest(openings)
    of_day = time % WHOLE_DAY
    rarely_earlier = np.sum(of_day == (first - length) % WHOLE_DAY) < np.sum(of_day == first) / 2
    on_the_mark = (first - length) % ((30 if length > MINUTE else 15) * MINUTE) == 0
    # 09:15 is a real opening time, so bars of 15 minutes must also end on the half hour.
    closes_on_mark = length < 15 * MINUTE or (of_day.max() % _HOUR == 0)
    return bool(on_the_mark and rarely_earlier and closes_on_mark and np.sum(openings == first) >= 2)


def find_session(frame: pd.DataFrame, length: int, options: Options, account: Account) -> Session:
    """Return the trading hours: those of --session, or the part of the day that usually has bars."""
    phase = int(frame["time"].iloc[0] % WHOLE_DAY % length)
    if (hours := options.hours()) is not None:
        start, span = (seconds * SECOND for seconds in hours)
        late = (phase - start) % length
        return Session(start=start + late, length=span if span == WHOLE_DAY else max(span - late, 0))
    step = 5 * MINUTE if 5 * MINUTE % length == 0 else length
    is_open, slot = _open_slots(frame, step, phase)
    first, count = _longest_pause(is_open)
    if count * step > WHOLE_DAY - 30 * MINUTE:
        return Session(start=phase, length=WHOLE_DAY)
    session = Session(start=phase + first * step, length=count * step)
    if 9 * _HOUR < session.length <= _LONGEST_STOCK_DAY:
        if "volume" in frame:
            medians = frame["volume"].groupby((slot - first) % is_open.size).median()
            regular = _regular_hours(session, np.nan_to_num(medians.reindex(range(count)).to_numpy()), step)
            if regular.extended:
                account.notes.append(f"bars fill {session}, but little trades outside {regular}; see --session")
                return regular
        if session.length >= 12 * _HOUR:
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
    early = ((slots - closes) * step >= _HOUR) & (lead.max(axis=1) > 0) & ~resumed
    return np.where(early & ((seen < rest / 2) if liquid else (seen == 0) & (rest > 5)), closes, slots)
