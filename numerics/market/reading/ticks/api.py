"""Reading trades and quotes as vendors ship them."""

from __future__ import annotations

import numpy as np

from qhawkes.numerics.common.resolution import time_step
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.inputs import Sources, as_sources
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.ticks.changes import event_session
from qhawkes.numerics.market.reading.ticks.gathering import gather
from qhawkes.numerics.market.reading.ticks.prints import TIMES_ALONE
from qhawkes.numerics.market.reading.ticks.stretches import Stretch
from qhawkes.numerics.market.ticks import EventSession, Ticks, show_step
from qhawkes.theory.errors import InputError, NoAnswerError

# Ties get a warning if they take away this share of the changes, and stamps if their step is this share of the typical
# time between events. Tuned.
_MANY_TIES, _COARSE = 0.05, 0.2
_SEED_OF_SPREADING = 0


def _with_length(found: list[Stretch], account: Account) -> list[Stretch]:
    """Leave out the stretches that last no time."""
    if alone := sum(len(stretch.times) for stretch in found if stretch.closes <= stretch.opens):
        account.dropped["alone in their session"] += alone
    kept = [stretch for stretch in found if stretch.closes > stretch.opens]
    if not kept:
        raise InputError("each session has only one time: give ticks with their times of day, or check --columns")
    if len({stretch.kind == TIMES_ALONE for stretch in kept}) > 1:
        raise InputError("some files have prices and some only times: read them apart")
    return kept


def _warn_of_ties(sessions: list[EventSession], merged: int, step: float | None, in_seconds: bool) -> list[str]:
    events = sum(len(session.times) for session in sessions)
    stamps = "stamps" if step is None else f"stamps of {show_step(step, in_seconds)}"
    warnings = []
    if merged > _MANY_TIES * (events + merged):
        warnings.append(
            f"events that share their {stamps} are merged, which takes away {merged / (events + merged):.0%} of them; "
            "see --ties"
        )
    if step is not None and events > len(sessions):
        gap = np.median(np.concatenate([np.diff(session.times) for session in sessions]))
        if step > _COARSE * gap:
            warnings.append(f"the {stamps} are coarse for these events: no feedback that is faster can be measured")
    return warnings


def read_ticks(
    paths: Sources,
    *,
    columns: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    stamp_zone: str | None = None,
    timezone: str | None = None,
    session: str | None = None,
    symbol: str | None = None,
    date: str | None = None,
    time_unit: str | None = None,
    price: str | None = None,
    ties: str | None = None,
    strays: float | str | None = None,
    pause: float | str | None = None,
) -> Ticks:
    """Read trades or quotes, and turn them into sessions of events: the changes of the log price.

    Every option is inferred if it is left out, and the result's summary says how. Where the files do not settle one,
    `InputError` names it by its flag. Needs the extra `market`, except for files that qhawkes wrote.

    Parameters
    ----------
    paths : path, sequence of paths, DataFrame or Series
        Files or folders in any format that `read_bars` takes, or saved simulations of events.
    columns : str, optional
        The columns in order, such as "time,bid,skip,ask". Also date, price, mid, change, side, symbol and session.
    date_order, decimal, encoding, stamp_zone, timezone, symbol : str, optional
        As in `read_bars`.
    session : str, optional
        The trading hours, such as "09:30-16:00"; "24h" for a cut at each midnight; or "none" for one unbroken history.
        By default a history is cut only at closures that repeat.
    date : str, optional
        The day, as "2024-03-15", of files that have only times of day. By default the one in the file's name.
    time_unit : {"s", "ms", "us", "ns", "hhmmss"}, optional
        The unit of times that are numbers and no epoch.
    price : {"mid", "trade", "bid", "ask"}, optional
        By default the first of these that the files have.
    ties : {"merge", "spread"}, optional
        Events that share a stamp become one with their net change, or all are spread at random over its step.
    strays : float or "none", optional
        Drop a price that lies this many large moves from those both before and after it. By default 10.
    pause : float or "none", optional
        A silence of this many seconds ends a session. By default a break that repeats each day or week does.

    Returns
    -------
    Ticks

    Examples
    --------
    >>> import pandas as pd
    >>> times = pd.to_datetime("2024-03-15 09:30") + pd.to_timedelta([0, 1, 2, 2, 5], "s")
    >>> ticks = read_ticks(pd.DataFrame({"time": times, "price": [10.0, 10.0, 10.1, 10.2, 10.1]}))
    >>> ticks.rows, ticks.price_changes, ticks.events, ticks.sessions[0].times.tolist()
    (5, 3, 2, [34202.0, 34205.0])
    """
    options = TickOptions(
        columns=columns,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        stamp_zone=stamp_zone,
        timezone=timezone,
        session=session,
        symbol=symbol,
        date=date,
        time_unit=time_unit,
        price=price,
        ties=ties,
        strays=strays,
        pause=pause,
    )
    account = Account()
    found = _with_length(gather(as_sources(paths, "ticks"), options, account, as_paths=False), account)
    steps = [time_step(stretch.times) for stretch in found]
    step = max(filter(None, steps), default=None)
    logarithmic = all(np.all(stretch.values > 0) for stretch in found if stretch.has_prices)
    if not logarithmic:
        account.warnings.append(
            "some prices are zero or less, so the changes are those of the price, not its logarithm"
        )
    if ties == "spread" and step is None:
        raise InputError("--ties spread needs the step of the stamps, and these show none: leave it out")

    generator = np.random.default_rng(_SEED_OF_SPREADING)
    sessions, merged = [], 0
    for stretch, own_step in zip(found, steps, strict=True):
        spread = (own_step or step, generator) if ties == "spread" and step else None
        events, count = event_session(stretch, logarithmic=logarithmic, spread=spread)
        sessions.append(events)
        merged += count - len(events.times)
    if not any(len(events.times) for events in sessions):
        raise NoAnswerError(f"the price never changes within a session of these {account.rows:,} rows: give more")
    in_seconds = time_unit is not None or all(stretch.clocked for stretch in found)
    if len({stretch.clocked for stretch in found}) > 1 and not in_seconds:
        account.warnings.append(
            "some times are seconds and some are bare numbers: if their unit differs, see --time-unit"
        )
    if ties == "spread":
        account.notes.append(f"each event is put at a random time within its stamp's step (seed {_SEED_OF_SPREADING})")
    elif ties is None:
        account.warnings += _warn_of_ties(sessions, merged, step, in_seconds)
    return Ticks(
        sessions=tuple(sessions),
        rows=account.rows,
        price_changes=account.price_changes,
        merged=merged,
        files=len(account.tables),
        layouts=tuple(dict.fromkeys(account.layouts)),
        prices=tuple(dict.fromkeys(stretch.kind for stretch in found)),
        clocks=tuple(dict.fromkeys(account.clocks)),
        hours=tuple(dict.fromkeys(account.hours)),
        resolution=step,
        in_seconds=in_seconds,
        dropped=dict(account.dropped),
        notes=tuple(dict.fromkeys(account.notes)),
        warnings=tuple(dict.fromkeys(account.warnings)),
    )
