"""Returns from closes, or as they are given, as the rows of a recursion. Nothing is normalised."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.bars import DAY, Bars, simulated_bars
from qhawkes.numerics.market.frames import as_frame, as_times, frame_grid, is_frame, is_label, wanders
from qhawkes.numerics.market.inference.options import check_symbol
from qhawkes.numerics.market.inputs import paths_in, prices_in
from qhawkes.numerics.market.modelfit.likelihood import OPENING, WAITING, DataRows
from qhawkes.numerics.market.panel import Panel, as_grid
from qhawkes.numerics.market.reading.api import read_bars
from qhawkes.numerics.market.reading.names import column_role
from qhawkes.numerics.market.ticks import Ticks
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.theory.errors import InputError

FEW = 30  # chosen: so few returns may all be positive by chance
_NIGHT = 3 * 3600.0  # chosen: a longer pause between intraday bars ends a session, and a lunch break does not
_HOLE = 14  # chosen: no holiday lasts so many days
_LEAP = 1 / 3  # chosen: a return with this share of the sum of the squares is pointed out
_LONGEST_INTRADAY = DAY - 3600  # a day is so short when the clocks go forward


@dataclass(frozen=True, kw_only=True, eq=False)
class ReturnData:
    """Returns end to end. Where `opening` is true the state starts afresh. Those of one time share one of `groups`.

    `index` makes a pandas index of the source, and `places` holds the place of each return in it. `seconds` is the
    length of a bar on the clock, if the times show one.
    """

    values: Array
    opening: Mask
    groups: Integers
    places: Integers
    index: Callable[[], Any]
    method: str
    from_closes: bool
    symbols: Sequence[str]
    seconds: float | None
    spacing: float | None = None
    warnings: tuple[str, ...] = ()

    def labels(self) -> tuple[Any, Integers]:
        return self.index(), self.places

    def rows(self, unit: float) -> DataRows:
        """Put an opening before each session, and at the end a wait, which reports the last state."""
        extra = np.append(np.flatnonzero(self.opening), len(self.values))
        kinds = np.insert(np.zeros(len(self.values), np.int64), extra, OPENING)
        kinds[-1] = WAITING
        return DataRows(
            kinds=kinds,
            gaps=np.zeros(len(kinds)),
            values=np.insert(self.values / unit, extra, 0.0),
            slots=np.zeros(len(kinds), np.int64),
            groups=np.insert(self.groups, extra, 0),
        )


def _are_closes(values: Array, *, as_returns: float) -> bool:
    """Positive numbers are prices, unless there are no more than `as_returns` of them."""
    known = values[np.isfinite(values)]
    if known.size <= as_returns:
        return False
    is_positive = bool(known.min() > 0)
    if is_positive and known.size > FEW and not wanders(values) and abs(np.median(known) - 1) < known.std():
        raise InputError("these numbers scatter around 1, as ratios of prices do: give their logarithms, or the prices")
    if not is_positive and wanders(values):
        raise InputError(
            "these numbers wander as prices do, but some are not positive: drop those if they are missing closes, or "
            "else give the differences"
        )
    return is_positive


def _usual(steps: Array) -> float | None:
    """Return the step of regular times."""
    usual = float(np.quantile(steps, 0.5, method="lower")) if steps.size else DAY
    return usual if np.sum(np.abs(steps - usual) <= usual / 10) > steps.size / 3 else None


def _pauses(times: NDArray[np.datetime64]) -> tuple[Mask, Mask]:
    """Tell which steps skip a bar, and which of them are nights. Between days, and irregular times, none does."""
    steps = np.diff(times) / np.timedelta64(1, "s")
    usual = _usual(steps) or DAY
    skips = (steps > 1.5 * usual) & (usual < _LONGEST_INTRADAY)
    return skips, skips & (steps > _NIGHT)


def _doubts(returns: Array, spans: Array, seconds: float | None, where: Callable[[int], str]) -> Iterator[str]:
    """Point out the differences of closes that may be no returns of one bar. `spans` are their seconds."""
    if seconds and (holes := np.count_nonzero(spans > _HOLE * seconds)):
        yield (
            f"returns over a hole in the closes, which count as one bar: {holes:,}. The longest takes "
            f"{spans.max() / DAY:,.0f} days, up to {where(int(spans.argmax()))}: give returns without it, or fill it in"
        )
    squares = returns**2
    if len(returns) > FEW and squares.max() > _LEAP * squares.sum():
        leap = int(squares.argmax())
        yield (
            f"one return, of {returns[leap]:.3g} at {where(leap)}, makes {squares[leap] / squares.sum():.0%} of the "
            "variance: if it is a split or a wrong price, adjust the closes"
        )


def _grid_index(cells: list[Integers], stamps: NDArray | None, symbols: Sequence[str], shape: tuple[int, int]) -> Any:
    import pandas as pd

    where, (sessions, slots) = np.concatenate(cells), shape
    levels = {"symbol": np.repeat(np.array(symbols, object), list(map(len, cells)))} if len(symbols) > 1 else {}
    if stamps is not None:
        levels["time"] = stamps[where]
    else:
        levels |= ({"session": where // slots} if sessions > 1 else {}) | {"bar": where % slots}
    whole = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    return whole if len(levels) > 1 else whole.get_level_values(0)


def _of_grid(
    grid: Array, times: Any, symbols: Sequence[str], *, closes: bool, nights: bool, paths: bool = False
) -> ReturnData:
    """Take numbers of the shape (symbols, sessions, slots): log prices if `closes`, and else returns.

    A change over a missing bar or a night is left out. Sessions that are `paths` never continue each other.
    """
    _, sessions, slots = grid.shape
    dated = times is not None and np.asarray(times).dtype.kind == "M"
    stamps = np.reshape(times, -1) if dated else None
    parts, cells, passed = [], [], 0
    for series in grid.reshape(len(grid), -1):
        known = np.flatnonzero(np.isfinite(series))
        if stamps is not None:
            skips, breaks = _pauses(stamps[known])
        else:
            breaks = np.diff(known // slots) > 0 if sessions > 1 else np.zeros(max(len(known) - 1, 0), bool)
            skips = breaks | (np.diff(known) > 1)
        history = np.concatenate([[0], np.cumsum(breaks & (paths or not nights))])[: len(known)]
        kept = np.flatnonzero(~skips) + 1 if closes else np.arange(len(known))
        values = series[known[kept]] - series[known[kept - 1]] if closes else series[known]
        before = known[np.maximum(kept - 1, 0)]
        parts.append((values, np.diff(history[kept], prepend=-1) > 0, before, known[kept], passed + kept))
        cells.append(known)
        passed += len(known)
    values, opening, begins, ends, places = map(np.concatenate, zip(*parts, strict=True))
    if not values.size:
        raise InputError("there is no return in these data: give closes that follow each other, or returns")

    index = partial(_grid_index, cells, stamps, symbols, (sessions, slots))
    spans = np.zeros(len(values)) if stamps is None else (stamps[ends] - stamps[begins]) / np.timedelta64(1, "s")
    seconds = _usual(spans) or None if len(values) > FEW else None

    def where(place: int) -> str:
        return f"bar {ends[place] + 1:,}" if stamps is None else str(np.datetime_as_string(stamps[ends[place]], "auto"))

    # Symbols move together, so their returns of one time share a group.
    groups = np.unique(ends, return_inverse=True)[1] if len(symbols) > 1 else np.arange(len(values))
    method = "differences of the log closes" if closes else "returns as given"
    return ReturnData(
        values=values,
        opening=opening,
        groups=groups,
        places=places,
        index=index,
        method=method,
        from_closes=closes,
        symbols=symbols,
        seconds=seconds,
        warnings=tuple(_doubts(values, spans, seconds, where)) if closes and not paths else (),
    )


def _of_numbers(grid: Array, times: Any, symbols: Sequence[str], *, nights: bool, as_returns: float) -> ReturnData:
    closes = _are_closes(grid, as_returns=as_returns)
    return _of_grid(np.log(grid) if closes else grid, times, symbols, closes=closes, nights=nights)


def _of_series(series: Any, *, nights: bool, as_returns: float) -> ReturnData:
    values, times = as_grid(series.to_numpy(float, na_value=np.nan), "the Series")[0, 0], as_times(series.index)
    order = np.arange(len(values))
    if times is not None:
        if times.hasnans or not times.is_unique:
            raise InputError("some rows have no time, or share one: drop them, or give each symbol a column of its own")
        times = times if times.tz is None else times.tz_convert(None)
        order = order if times.is_monotonic_increasing else times.argsort()
        times = times.to_numpy()[order]
    data = _of_numbers(values[order][None, None], times, [""], nights=nights, as_returns=as_returns)
    doubt = "the index is text, so its rows are taken as oldest first: see pd.to_datetime"
    return replace(
        data,
        places=order[np.isfinite(values[order])][data.places],
        index=series.index.copy,
        warnings=data.warnings
        + (doubt,) * (times is None and series.index.nlevels == 1 and series.index.dtype.kind in "OT"),
    )


def _one_series(source: Any) -> Any:
    """Return the only column of numbers of a frame whose index labels its rows, or its only column of closes."""
    frame = None if getattr(source, "ndim", 2) == 1 and hasattr(source, "iloc") else as_frame(source)
    columns = [source] if frame is None else [column for _, column in frame.items()]
    if not columns or columns[0].index.nlevels > 1 or any(map(is_label, columns)):
        return None
    if len(columns) > 1:
        columns = [column for column in columns if column_role(str(column.name)) == ("close", "")]
    return columns[0] if len(columns) == 1 else None


def _bars(source: Any, reading: Mapping[str, Any]) -> Bars:
    """Read bars at the length that they have."""
    bars = read_bars(source, **reading)
    own = bars.reading.bar_seconds if bars.reading else None
    if "bar_seconds" not in reading and own is not None and own < DAY and own != bars.bar_seconds:
        return read_bars(source, **reading, bar_seconds=own)
    return bars


def _chosen(grid: Array, symbols: Sequence[str], only: str | None) -> tuple[Array, Sequence[str]]:
    check_symbol(only, symbols)
    return (grid, symbols) if only is None else (grid[[list(symbols).index(only)]], [only])


def read_return_data(
    source: Any, *, nights: bool, as_returns: float, only: str | None = None, reading: Mapping[str, Any] | None = None
) -> ReturnData:
    """Read returns. Up to `as_returns` bare numbers are returns even if all are positive. See `fit_returns`."""
    if isinstance(source, Ticks):
        raise InputError("these are ticks: give them to fit_events, or make bars with save_ticks(..., bar_seconds=300)")
    if paths_in(source):
        source = _bars(source, reading or {})
    elif is_frame(source):
        if not reading and only is None and (series := _one_series(source)) is not None:
            return _of_series(series, nights=nights, as_returns=as_returns)
        if (prices := prices_in(as_frame(source), bare=True)) is not None:
            source = _bars(prices, reading or {})
        else:
            grid = frame_grid(source)
            source = Panel(
                returns=grid.values,
                volatility=np.abs(grid.values),
                symbols=grid.symbols,
                times=grid.times,
                warnings=grid.warnings,
            )
    elif isinstance(source, Simulation):
        if source.price is not None and source.grid is not None:
            data = _of_grid(source.price[None], None, [""], closes=True, nights=False, paths=True)
            return replace(data, spacing=float(source.grid[1] - source.grid[0]))
        source = simulated_bars(source)

    if isinstance(source, Bars):
        closes, symbols = _chosen(source.close if source.logarithmic else np.log(source.close), source.symbols, only)
        data = _of_grid(closes, source.times, symbols, closes=True, nights=nights, paths=source.simulated)
        has_spacing = (
            source.logarithmic and source.times is not None and source.times.dtype.kind == "f" and closes.shape[2] > 1
        )
        return replace(
            data,
            spacing=float(source.times[0, 1] - source.times[0, 0]) if has_spacing else None,  # type: ignore[index]
            warnings=(*(warning for warning in source.cautions() if "not intraday" not in warning), *data.warnings),
        )
    if isinstance(source, Panel):
        returns, symbols = _chosen(source.returns, source.symbols, only)
        data = _of_grid(returns, source.times, symbols, closes=False, nights=nights)
        return replace(
            data, method="normalised returns" if source.method[1:] else data.method, warnings=source.warnings
        )
    numbers = as_grid(source, "returns")
    numbers, symbols = _chosen(numbers, list(map(str, range(len(numbers)))), only)
    return _of_numbers(numbers, None, symbols, nights=nights, as_returns=as_returns)
