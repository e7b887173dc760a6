"""The clock and the hours of a symbol's prints: those of the flags, or those on which it is seen to close each day."""

from importlib.util import find_spec

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.closures import daily_hours
from qhawkes.numerics.market.reading.hours import (
    HOUR,
    LONGEST_STOCK_DAY,
    MINUTE,
    WHOLE_DAY,
    Session,
    open_hours,
    regular_hours,
)
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.ticks.prints import Prints
from qhawkes.theory.errors import InputError

_SLOT = 5 * MINUTE
# A regular session opens and closes with a step: the half hour inside is this many times as busy as outside. Tuned.
_SHARP_EDGE = 3


def on_the_clock(prints: Prints, options: TickOptions, account: Account) -> tuple[Integers, Integers]:
    """Return the times on the market's clock, and on one that is never changed."""
    assert prints.offsets is not None
    is_asked = options.timezone or options.stamp_zone
    if is_asked and not prints.dated:
        raise InputError(f"{prints.file} has no dates, which a time zone needs: give --date")
    # A plain file is read without pandas, and then stays on its own clock.
    if not is_asked and not (prints.dated and find_spec("pandas")):
        account.clocks.append("as written")
        return prints.times, prints.instants
    from qhawkes.numerics.market.reading.clocks import in_utc, local_times

    # The clock is found as for bars, from one row in each five minutes that have any.
    fresh = np.concatenate([[True], np.diff(prints.times // _SLOT) != 0])
    written, offsets, slot = prints.times[fresh], prints.offsets[fresh], np.cumsum(fresh) - 1
    local, clock = local_times(written, offsets, np.zeros(len(written), bool), options, account)
    account.clocks.append(clock)
    steady = prints.instants
    if options.stamp_zone:
        shifts = np.where(np.isfinite(offsets), 0, in_utc(written, options.stamp_zone) - written)
        steady = np.maximum.accumulate(steady + shifts[slot])
    return prints.times + (local - written)[slot], steady


def _has_sharp_edges(whole: Session, regular: Session, activity: Array) -> bool:
    """Tell an opening bell from a burst of trading, which dies away slowly."""
    first = (regular.start - whole.start) % WHOLE_DAY // _SLOT
    last, reach = first + regular.length // _SLOT, 30 * MINUTE // _SLOT
    edges = (
        (activity[first : first + reach], activity[max(0, first - reach) : first]),
        (activity[last - reach : last], activity[last : last + reach]),
    )
    return all(inside.sum() >= _SHARP_EDGE * outside.sum() for inside, outside in edges)


def _regular_hours(whole: Session, counts: Array) -> Session | None:
    """Return the regular session, if there are thin hours around it, given the rows in each slot of the day."""
    if not 7 * HOUR < whole.length <= LONGEST_STOCK_DAY:
        return None
    activity = np.roll(counts, -(whole.start // _SLOT))[: whole.length // _SLOT]
    regular = regular_hours(whole, activity, _SLOT)
    return regular if regular.extended and _has_sharp_edges(whole, regular, activity) else None


def _find_hours(local: Integers, symbol: str, account: Account) -> Session | None:
    """Return the hours of a market that is seen to close each day, less the thin ones around a regular session."""
    counts = np.bincount(local % WHOLE_DAY // _SLOT, minlength=WHOLE_DAY // _SLOT).astype(float)
    if (found := daily_hours(local)) is None:
        if np.ptp(local) < WHOLE_DAY and (regular := _regular_hours(open_hours(counts > 0, _SLOT), counts)):
            account.warnings.append(f"{symbol} has few rows outside {regular}: to drop them, give --session {regular}")
        return None
    start = found.start // _SLOT * _SLOT
    whole = Session(start=start, length=-((start - found.start - found.length) // _SLOT) * _SLOT)
    session = _regular_hours(whole, counts) or whole
    account.warnings.append(
        f"the market is taken to close each day outside {session}, which cuts the history; see --session"
        if np.all(session.locate(local)[1] < session.length)
        else f"{symbol} has few rows outside {session}, so those are dropped, and each day is a session; see --session"
    )
    return session


def trading_hours(prints: Prints, local: Integers, options: TickOptions, account: Account) -> Session | None:
    """Return the hours, or None if the history is not cut into days."""
    if (hours := options.hours()) is None:
        session = _find_hours(local, prints.symbol, account)
        account.hours.append(str(session or ("none found" if prints.label is None else "as the file labels them")))
        return session
    session = None if options.unbroken else hours
    account.hours.append(str(session or "none"))
    return session
