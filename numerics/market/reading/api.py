"""Reading price bars as people have them."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from qhawkes.numerics.common.extras import require
from qhawkes.numerics.common.values import positive
from qhawkes.numerics.market.bars import Bars, Reading, simulated_bars
from qhawkes.numerics.market.reading.inputs import Sources, as_sources
from qhawkes.numerics.market.reading.options import BarOptions
from qhawkes.theory.errors import InputError


def _saved_simulation(path: str | os.PathLike[str]) -> Bars:
    from qhawkes.numerics.simulation.storage import load_simulation

    bars = simulated_bars(load_simulation(path))
    reading = Reading(
        files=1,
        layouts=("a saved simulation; log prices and event counts",),
        bars=bars.count,
        bar_seconds=None,
        clock="the model's time",
        session="one for each path",
        flat=int(np.sum(bars.high == bars.low)),
    )
    return replace(bars, reading=reading)


def read_bars(
    paths: Sources,
    *,
    columns: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    stamps: str | None = None,
    stamp_zone: str | None = None,
    timezone: str | None = None,
    session: str | None = None,
    symbol: str | None = None,
    bar_seconds: float | None = None,
    date: str | None = None,
    time_unit: str | None = None,
    strays: float | str | None = None,
) -> Bars:
    """Read open, high, low and close prices, and lay them out by symbol, session and time of day.

    Every option is inferred if it is left out, and `.reading` of the result says how. Where the files do not settle
    one, `InputError` names it by its flag: `date_order` is --date-order. Needs the extra `market`.

    Parameters
    ----------
    paths : path, sequence of paths, or DataFrame
        CSV, JSON, Parquet or Excel files, compressed or not, folders of them, or one .npz of a simulation's bars.
        They hold the four prices, or the close alone.
    columns : str, optional
        The columns in order, such as "date,time,open,high,low,close,skip,volume". Also "events" and "symbol".
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {"point", "comma"}, optional
    encoding : str, optional
    stamps : {"start", "end"}, optional
        Which end of its bar a time stamp marks.
    stamp_zone : str, optional
        The zone of the stamps that give none, such as "UTC".
    timezone : str, optional
        The market's clock, such as "America/New_York".
    session : str, optional
        The trading hours on that clock, such as "09:30-16:00", or "24h". "none" is "24h" with no guess of the clock.
    symbol : str, optional
        Take all the files as parts of this one symbol.
    bar_seconds : float, optional
        Resample to this length. By default bars that add up to five minutes are resampled to that.
    date : str, optional
        The day, as "2024-03-15", of files that have only times of day. By default the one in the file's name.
    time_unit : {"s", "ms", "us", "ns", "hhmmss"}, optional
        The unit of times of day that are numbers.
    strays : float or "none", optional
        Drop a bar whose high or low lies this many large moves from the prices around it. By default 20.

    Examples
    --------
    >>> import pandas as pd
    >>> times = pd.date_range("2024-03-15 09:30", periods=10, freq="min")
    >>> bars = read_bars(pd.DataFrame({"Open": 10.0, "High": 10.5, "Low": 9.5, "Close": 10.0}, index=times))
    >>> bars.reading.bars, bars.reading.session, bars.bar_seconds, bars.count
    (10, '09:30-09:40', 300.0, 2)
    """
    options = BarOptions(
        columns=columns,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        stamps=stamps,
        stamp_zone=stamp_zone,
        timezone=timezone,
        session=session,
        symbol=symbol,
        date=date,
        time_unit=time_unit,
        strays=strays,
    )
    seconds = None if bar_seconds is None else float(positive(bar_seconds, "--bar-seconds"))
    sources = as_sources(paths, "bars")
    if any(isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith(".npz") for path in sources):
        if len(sources) > 1 or options != BarOptions() or seconds is not None:
            raise InputError("a saved simulation is read alone and as it is: leave out the other files and the flags")
        return _saved_simulation(os.fspath(sources[0]))  # type: ignore[call-overload]
    require("market")
    from qhawkes.numerics.market.reading.assembly import assemble

    return assemble(sources, options, seconds)
