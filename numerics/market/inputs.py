"""What the fits and the facts take: anything that a reader reads or returns, or returns in an array or a frame."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.market.bars import Bars, simulated_bars
from qhawkes.numerics.market.frames import as_frame, is_frame, is_label, wanders
from qhawkes.numerics.market.normalisation import daily_returns, normalise
from qhawkes.numerics.market.panel import Panel
from qhawkes.numerics.market.reading.api import read_bars
from qhawkes.numerics.market.reading.names import column_role
from qhawkes.numerics.market.reading.options import PRICES
from qhawkes.numerics.market.ticks import Ticks
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from qhawkes.numerics.market.reading.inputs import Sources
    from qhawkes.numerics.simulation.result import Simulation

Returns: TypeAlias = Union[Panel, Bars, "Simulation", "Sources", ArrayLike]

_LEAST_STEPS = 30
_PANEL_COLUMNS = {"symbol", "session", "slot", "return", "volatility"}


def check_returns(panel: Panel, *, signed: bool) -> None:
    """Refuse prices in the place of returns and, where signs matter, numbers that all have one sign."""
    signed = signed or bool(np.any(panel.returns < 0))  # a volume beside returns is no symbol
    for symbol, values in zip(panel.symbols, panel.returns, strict=True):
        which = f"the returns of {symbol}" if len(panel.symbols) > 1 else "the returns"
        if wanders(values):
            raise InputError(
                f"{which} wander as prices do: give the differences of their logarithms, or read prices with read_bars"
            )
        signs = np.sum(values > 0), np.sum(values < 0)
        if signed and min(signs) == 0 and max(signs) >= _LEAST_STEPS:
            raise InputError(f"{which} all have one sign, as prices and their ratios do: give log returns, around 0")


def prices_in(frame: DataFrame, *, bare: bool) -> DataFrame | None:
    """Return a table of bars for `read_bars`, or if `bare` also dated prices under other names. None for returns."""
    numbers = [(name, column) for name, column in frame.select_dtypes("number").items() if not is_label(column)]
    columns = [(name, column.to_numpy(float, na_value=np.nan)) for name, column in numbers]
    positive = [(name, values) for name, values in columns if np.any(values > 0) and not np.any(values < 0)]
    roles = {str(name): column_role(str(name))[0] for name, _ in positive}
    has_close = any(role == "close" and len(name) > 1 for name, role in roles.items())
    if frame.shape[1] > 1 and (has_close or set(roles.values()) >= set(PRICES)):
        return frame
    has_labels = frame.index.dtype.kind not in "iuf" or len(columns) < frame.shape[1]
    prices = [name for name, values in positive if wanders(values)]
    if not (bare and has_labels and prices):
        return None
    if len(prices) == frame.shape[1] and all(str(name).isupper() and name not in ("BID", "ASK") for name in prices):
        # These are all closes, so the reader need not guess.
        return frame.set_axis([["Close"] * len(prices), prices], axis=1)
    return frame


def _from_own_table(frame: DataFrame) -> Panel:
    """Undo `Panel.to_frame`, for any selection of its rows."""
    codes, symbols = frame["symbol"].factorize()
    cells = codes, frame["session"].factorize(sort=True)[0], frame["slot"].to_numpy()
    grids = np.full((2, *(place.max(initial=0) + 1 for place in cells)), np.nan)
    grids[:, *cells] = frame[["return", "volatility"]].to_numpy().T
    return replace(Panel.from_returns(*grids), symbols=tuple(map(str, symbols)))


def as_panel(source: Any, *, bare_prices: bool = False) -> Panel:
    """Return the returns in a source. Prices go through `read_bars` and `normalise`, with their defaults.

    A frame whose columns are symbols is taken to hold returns, unless `bare_prices` lets it hold prices too.
    """
    if isinstance(source, Ticks):
        raise InputError("these are ticks: give them to calibrate, or make bars with save_ticks(..., bar_seconds=300)")
    if hasattr(source, "bar_counts"):
        source = simulated_bars(source)
    elif is_frame(source):
        source = as_frame(source)
        if set(source.columns) >= _PANEL_COLUMNS and len(source):
            return _from_own_table(source)
        if (prices := prices_in(source, bare=bare_prices)) is not None:
            source = read_bars(prices)
    elif paths_in(source):
        source = read_bars(source)
    if isinstance(source, Bars):
        return normalise(source) if source.intraday else daily_returns(source)
    return source if isinstance(source, Panel) else replace(Panel.from_returns(source), closes_alone=True)


def paths_in(source: object) -> list[Any]:
    """Return the names of files that a source is. There is none if it is anything else."""
    parts = list(source) if isinstance(source, list | tuple | set) else [source]
    return parts if all(isinstance(part, str | os.PathLike) for part in parts) else []
