"""Cutting a symbol's prints into the stretches in which its market was open and observed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.closures import closed_gaps
from qhawkes.numerics.market.reading.hours import ALL_DAY, SECOND, SHORTEST_NIGHT, WHOLE_DAY, Session
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.strays import TICK_LIMIT, account_for_strays, alternates, stray_prices, wide_quotes
from qhawkes.numerics.market.reading.ticks.prints import Prints, TickValues, without_noise
from qhawkes.numerics.market.reading.ticks.trading_hours import on_the_clock, trading_hours
from qhawkes.theory.errors import InputError

# A silence is usual up to the first of these multiples of the 99th percentile of the gaps, and odd beyond the second.
# Where a day has no more rows than _FEW, one with none is no holiday. All tuned.
_USUAL, _ODD, _FEW = 2, 10, 7


@dataclass(frozen=True, kw_only=True)
class Stretch(TickValues):
    """The rows of one unbroken stretch, with `times`, `opens` and `closes` as an `EventSession` has them.

    `clocked` says that the times are seconds on a clock, and `before` is the price carried into the stretch, if any.
    Only the ends of a `simulated` path are known for sure.
    """

    day: str | None
    clocked: bool
    times: Array
    opens: float
    closes: float
    before: float | None = None
    simulated: bool = False


def _rows_kept(prints: Prints, inside: Mask, options: TickOptions, account: Account) -> Mask:
    """Return the rows inside the session whose price is no stray."""
    limit = options.limit("strays") or TICK_LIMIT
    if not prints.has_prices or not inside.any():
        return inside
    if alternates(prints.values[inside]):
        account.warnings.append(
            f"the price of {prints.symbol} leaps to and fro between levels, as if its rows were of several "
            "instruments: name the column that tells them apart as symbol in --columns, or keep the rows of one"
        )
    if limit == np.inf:
        return inside
    kept = inside.copy()
    if prints.spreads is not None:
        wide = np.flatnonzero(kept)[wide_quotes(prints.values[kept], prints.spreads[kept], limit)]
        account_for_strays(prints.places[wide], f"rows of {prints.symbol}", account, "a spread far beyond the usual")
        kept[wide] = False
    stray = np.flatnonzero(kept)[stray_prices(prints.values[kept], limit)]
    account_for_strays(prints.places[stray], f"rows of {prints.symbol}", account)
    kept[stray] = False
    return kept


def _long_gap(gaps: Array | Integers) -> float:
    return float(np.quantile(gaps[gaps > 0], 0.99, method="lower")) if np.any(gaps > 0) else np.inf


def _breaks(
    prints: Prints, local: Integers | None, gaps: Array | Integers, odd: float, options: TickOptions, account: Account
) -> Mask:
    """Tell which gaps end a session, besides the nights, which are given as zero. A gap beyond `odd` needs a look."""

    def first_of(chosen: Mask) -> str:
        return f"{np.count_nonzero(chosen):,}, the first before {account.place(prints.places[chosen.argmax() + 1])}"

    broken = np.zeros(len(gaps), bool)
    if prints.halts and not options.unbroken:
        broken = np.diff(np.searchsorted(np.sort(prints.halts), prints.times)) != 0
        account.notes.append("a halt of trading ends the session")
    if (pause := options.limit("pause")) is not None:
        return broken | (gaps > pause * (1 if local is None else SECOND))
    if options.unbroken:
        return broken
    # Nothing was recorded between two files that lie far apart.
    closed = (gaps > odd) & (np.diff(account.table_of(prints.places)) != 0)
    if local is not None and np.any(gaps >= SHORTEST_NIGHT):
        closed |= closed_gaps(local) & (gaps > 0)
    if np.any(closed := closed & ~broken):
        account.warnings.append(
            f"silences of {prints.symbol} that repeat or lie between files, and so end a session: {first_of(closed)}; "
            "see --pause"
        )
    if np.any(quiet := (gaps > odd) & ~closed & ~broken):
        account.warnings.append(
            f"long silences of {prints.symbol} that count as quiet trading: {first_of(quiet)}; if the market was "
            "closed, give --pause"
        )
    return broken | closed


def _values(prints: Prints) -> Array:
    """Prices that became neighbours when others were dropped may again differ by a rounding."""
    return without_noise(prints.values) if prints.has_prices else prints.values


def _bare_stretches(prints: Prints, options: TickOptions, account: Account) -> Iterator[Stretch]:
    """Numbers in an unknown unit have no hours, and only a halt or --pause cuts them."""
    if (options.session and not options.unbroken) or options.timezone or options.stamp_zone:
        raise InputError(f"the times of {prints.file} are numbers with no day, so they have no hours: give --date")
    prints = prints.take(_rows_kept(prints, np.ones(len(prints.times), bool), options, account))
    times, values, gaps = prints.times, _values(prints), np.diff(prints.times)
    broken = _breaks(prints, None, gaps, max(_ODD**2 * _long_gap(gaps), np.ptp(times) / 100), options, account)
    for first, end in pairwise([0, *np.flatnonzero(broken) + 1, len(times)]):
        yield Stretch(
            symbol=prints.symbol,
            day=None,
            kind=prints.kind,
            clocked=False,
            times=times[first:end],
            values=values[first:end],
            opens=float(times[first]),
            closes=float(times[end - 1]),
        )


def _day_name(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _quiet_days(following: Stretch, days: list[int], session: Session, before: float | None) -> Iterator[Stretch]:
    """Yield days with no row on which the market was open, since they count as time."""
    opens, closes, nothing = session.start / SECOND, (session.start + session.length) / SECOND, np.empty(0)
    for day in map(_day_name, days):
        yield replace(following, day=day, times=nothing, values=nothing, opens=opens, closes=closes, before=before)


def stretches(prints: Prints, options: TickOptions, account: Account, *, daily: bool) -> Iterator[Stretch]:
    """Yield the stretches of ordered prints. A --session of 24 hours cuts them once a day only if `daily`."""
    if prints.offsets is None:
        yield from _bare_stretches(prints, options, account)
        return
    local, steady = on_the_clock(prints, options, account)
    hours = trading_hours(prints, local, options, account)
    session = hours or ALL_DAY
    day, since_opening = session.locate(local)
    inside = since_opening < session.length
    account.leave_out(~inside, f"outside the session {session}")
    kept = _rows_kept(prints, inside, options, account)
    if not kept.any():
        account.warnings.append(f"no row of {prints.symbol} lies in the session {session}")
        return
    if not kept.all():
        prints, local, steady, day = prints.take(kept), local[kept], steady[kept], day[kept]
    yield from _cut(prints, (local, steady, day), hours, options, account, daily=daily)


def _cut(
    prints: Prints,
    clock: tuple[Integers, Integers, Integers],
    hours: Session | None,
    options: TickOptions,
    account: Account,
    *,
    daily: bool,
) -> Iterator[Stretch]:
    """`clock` has each row's time on the market's clock and on a steady one, and the day of its session."""
    (local, steady, day), session, values = clock, hours or ALL_DAY, _values(prints)
    # Each of these has an entry for the gap before every row, and one for that after the last.
    new_day = np.concatenate([[True], np.diff(day) != 0, [True]]) & (hours is not None)
    broken = new_day & (session.length < WHOLE_DAY)
    broken[[0, -1]] = True
    gaps = np.where(broken, 0, np.diff(steady, prepend=steady[0], append=steady[-1]))
    long_gap = _long_gap(gaps)
    odd = max(SHORTEST_NIGHT, _ODD * long_gap)
    broken[1:-1] |= _breaks(prints, local, gaps[1:-1], odd, options, account)
    is_thin = hours is not None and not options.pause and np.median(np.diff(np.flatnonzero(new_day))) <= _FEW
    least_usual = np.inf if is_thin else odd if options.session else _USUAL * long_gap
    if options.session and (pause := options.limit("pause")):
        least_usual = pause * SECOND
    weekdays = set(day[new_day[:-1]] % 7)

    for first, end in pairwise(np.flatnonzero(broken | (new_day & daily))):
        start = local[first] - day[first] * WHOLE_DAY
        # Time runs evenly within a stretch, even if the clocks change in it.
        times = start + steady[first:end] - steady[first]
        opening = session.start
        closing = times[-1] + session.length - (local[end - 1] - session.start) % WHOLE_DAY
        # Rows that start late or stop early show a recording that did, unless such a silence is usual.
        usual = max(least_usual, gaps[first + 1 : end].max(initial=0))
        from_opening = new_day[first] and (not broken[first] or times[0] - opening <= usual)
        to_closing = new_day[end] and (not broken[end] or closing - times[-1] <= usual)
        stretch = Stretch(
            symbol=prints.symbol,
            day=_day_name(day[first]) if prints.dated else None,
            kind=prints.kind,
            clocked=True,
            times=times / SECOND,
            values=values[first:end],
            opens=float((opening if from_opening else times[0]) / SECOND),
            closes=float((closing if to_closing else times[-1]) / SECOND),
            before=float(values[first - 1]) if prints.has_prices and not broken[first] else None,
        )
        if first and daily and prints.dated and (is_thin or not broken[first]):
            between = range(day[first - 1] + 1, day[first])
            quiet = [each for each in between if each % 7 in weekdays or not broken[first]]
            yield from _quiet_days(stretch, quiet, session, float(values[first - 1]) if prints.has_prices else None)
        yield stretch
