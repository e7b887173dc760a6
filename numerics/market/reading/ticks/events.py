"""Events as the estimates of correlations take them: in the file's own units, with their ties left as they are."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.inputs import Sources, as_sources
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.ticks.changes import price_moves
from qhawkes.numerics.market.reading.ticks.gathering import gather
from qhawkes.numerics.market.reading.ticks.prints import TIMES_ALONE
from qhawkes.numerics.market.reading.ticks.stretches import Stretch
from qhawkes.theory.errors import InputError

# A record may begin before its first row and end after its last, but hardly by this many of its longest gaps. Tuned.
_LONGEST_MARGIN = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Events:
    """One array of `times` and one of `jumps` for each path, and the `start`, `end` and `psi` if the file has them.

    Examples
    --------
    >>> Events(times=[np.array([0.5, 2.0])], jumps=[np.array([1.0, -1.0])]).psi is None
    True
    """

    times: list[Array]
    jumps: list[Array]
    start: float | None = None
    end: float | None = None
    psi: float | None = None


def _from_zero(stretch: Stretch) -> Stretch:
    """Count the seconds of a clock from the first row. Bare numbers stay as they are."""
    origin = float(stretch.times[0]) if stretch.clocked and stretch.times.size else 0.0
    return replace(stretch, times=stretch.times - origin, opens=stretch.opens - origin, closes=stretch.closes - origin)


def _jumps(stretch: Stretch) -> tuple[Array, Array]:
    if not stretch.has_prices:
        return stretch.times, stretch.values
    times, prices = price_moves(stretch)
    return times, np.diff(prices)


def _check_window(paths: list[Stretch], window: Mapping[str, Fraction]) -> None:
    """Refuse a --start or --end at which a path was not observed, since that time would count as quiet trading."""
    margin = _LONGEST_MARGIN * max(np.diff(path.times).max(initial=0) for path in paths)
    for number, path in enumerate(paths, 1):
        if path.simulated and not all(path.opens <= time <= path.closes for time in window.values()):
            raise InputError(f"--start and --end must be within the simulated {path.opens:g} to {path.closes:g}")
        start, end = window.get("start", path.opens), window.get("end", path.closes)
        if start < path.opens - margin or end > path.closes + margin:
            raise InputError(
                f"path {number} ({path.symbol}{f' on {path.day}' if path.day else ''}) has rows only from "
                f"{path.opens:.15g} to {path.closes:.15g}: keep --start and --end within every path, or leave them out"
            )


def gather_events(
    sources: Sources, options: TickOptions, window: Mapping[str, Fraction]
) -> tuple[Events, tuple[str, ...]]:
    """Return the events and the warnings of their reading. `window` has any "start" and "end" that are asked for."""
    account, listed = Account(), as_sources(sources, "events")
    paths = [_from_zero(stretch) for stretch in gather(listed, options, account, as_paths=True)]
    if any(path.kind == TIMES_ALONE for path in paths):
        raise InputError("a file has no column jump or price: give the signed price change of each event, or the price")
    _check_window(paths, window)
    if len({path.clocked for path in paths}) > 1 and not options.time_unit:
        account.warnings.append("some times are seconds and some are bare numbers: check that their unit is the same")
    times, jumps = map(list, zip(*map(_jumps, paths), strict=True))
    events = Events(times=times, jumps=jumps)
    if all(str(source).lower().endswith(".npz") for source in listed):
        one_horizon = len({path.closes for path in paths}) == 1
        events = replace(events, start=0.0, end=paths[0].closes if one_horizon else None, psi=1.0)
    return events, tuple(dict.fromkeys(account.warnings))


def read_events(
    path: Sources,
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
    strays: float | str | None = None,
    pause: float | str | None = None,
) -> Events:
    """Read events for `estimate_correlations`.

    Parameters
    ----------
    path : path, sequence of paths, or DataFrame
        A .npz file of `qhawkes simulate --out`, or whatever `read_ticks` takes. Each change of price is one event, and
        each session one path. Times on a clock are read as seconds from their path's first row.

        A plain CSV file needs no extra. It has the columns `time` and either `jump` (or `mark`) or `price`. Its times
        are ISO dates and times, or numbers, which keep their unit. Each value of the optional columns `path` (or
        `session`, `day`, `date`) and `symbol` is its own path.
    columns, date_order, decimal, encoding, stamp_zone, timezone, session, symbol, date, time_unit, price, strays, pause
        As in `read_ticks`. What `read_ticks` would list in its `warnings` comes as a `UserWarning`.

    Returns
    -------
    Events
        With `times`, `jumps`, `start`, `end` and `psi`, named as the arguments of `estimate_correlations`.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "ticks.csv").write_text("time,price\\n0,10\\n0.5,11\\n1,11\\n2,10.5\\n")
    ...     events = read_events(Path(folder, "ticks.csv"))
    >>> events.times[0].tolist(), events.jumps[0].tolist()
    ([0.5, 2.0], [1.0, -0.5])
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
        strays=strays,
        pause=pause,
    )
    events, cautions = gather_events(path, options, {})
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return events
