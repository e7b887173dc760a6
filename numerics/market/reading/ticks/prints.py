"""One symbol's rows of one file, and what can be settled within them: their order, and which prices differ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.closures import closed_gaps
from qhawkes.numerics.market.reading.hours import HOUR, SECOND, WHOLE_DAY
from qhawkes.theory.errors import InputError

# What the values are, if they are not prices: given changes, or nothing.
CHANGES, TIMES_ALONE = "given changes", "times alone"
# No quote lasts through a closure this long, and no change is seen across it.
_NIGHT = 6 * HOUR
# Relative differences of price that arithmetic can leave: thousands of roundings in double precision, two in single.
_DOUBLE_NOISE, _SINGLE_NOISE = 1e-12, 2.5e-7
# Late reports are a little out of order. Without dates, a step back by this share of the record is another session.
_LONGEST_STEP_BACK = 0.1
# Ids follow the times if they rise at this share of the stamps. They may start again each day. Tuned.
_IDS_IN_STEP = 0.9
_BY_ROW = ("times", "offsets", "values", "places", "spreads")


@dataclass(frozen=True, kw_only=True)
class TickValues:
    """The `values` of some rows of a `symbol`. `kind` names the prices that they are, or is CHANGES or TIMES_ALONE."""

    symbol: str
    kind: str
    values: Array

    @property
    def has_prices(self) -> bool:
        """Whether the values are prices."""
        return self.kind not in (CHANGES, TIMES_ALONE)


@dataclass(frozen=True, kw_only=True)
class Prints(TickValues):
    """Rows of one symbol, and of one session if the file labels them.

    `times` are whole nanoseconds from 1970 on the clock as written, with `offsets` from UTC in seconds (NaN where the
    stamp gives none), or else bare numbers with no `offsets`.
    A mid has its `spreads`, and `halts` are the times at which the file says that trading was halted.
    """

    label: str | None
    file: str
    dated: bool
    times: NDArray
    offsets: Array | None
    places: Integers
    spreads: Array | None = None
    halts: tuple[float, ...] = ()

    @property
    def instants(self) -> NDArray:
        """The times less any offsets, which run evenly through a change of the clocks."""
        if self.offsets is None:
            return self.times
        return self.times - np.nan_to_num(self.offsets).astype(np.int64) * SECOND

    def take(self, rows: Integers | Mask) -> "Prints":
        """Return some of the rows."""
        return replace(self, **{name: array[rows] for name in _BY_ROW if (array := getattr(self, name)) is not None})

    def mornings(self) -> Mask:
        """Tell which rows are the first of all, or the first after a night."""
        after_a_night = np.diff(self.instants) >= (np.inf if self.offsets is None else _NIGHT)
        if after_a_night.any():
            after_a_night &= closed_gaps(self.times)
        return np.concatenate([[True], after_a_night])


def concatenated(parts: Sequence[Prints]) -> Prints:
    """Lay rows end to end, under the names of the first."""
    if len(parts) == 1:
        return parts[0]
    arrays = {name: [getattr(part, name) for part in parts] for name in _BY_ROW}
    whole = {name: None if any(x is None for x in some) else np.concatenate(some) for name, some in arrays.items()}
    return replace(parts[0], **whole, halts=sum((part.halts for part in parts), ()))  # type: ignore[arg-type]


def _over_midnight(prints: Prints, account: Account) -> Prints:
    """Where a night's rows all bear one date, as a trading day of futures does, put its evening on the day before."""
    day, times = prints.times // WHOLE_DAY, prints.times.copy()
    for first, end in pairwise([0, *np.flatnonzero(np.diff(day)) + 1, len(day)]):
        wraps = np.flatnonzero(np.diff(times[first:end]) < -WHOLE_DAY // 2)
        if len(wraps) == 1 and times[end - 1] < times[first]:
            times[first : first + wraps[0] + 1] -= WHOLE_DAY
            account.notes.append("the times run past midnight under one date, so the evening is put on the day before")
    return replace(prints, times=times)


def in_time_order(prints: Prints, account: Account, *, strict: bool = False, date_apart: bool = False) -> Prints:
    """Put the rows oldest first. Rows that share a time keep their order, or its reverse if the file is reversed.

    `date_apart` says that the times of day came without their dates. If `strict`, any other disorder is refused.
    """
    steps = np.diff(prints.instants)
    # Two stretches that are interleaved step back as often as on, but not over two rows.
    if np.any(steps < 0) and np.sign(steps).sum() + np.sign(steps[1:] + steps[:-1]).sum() < 0:
        prints, steps = prints.take(np.arange(len(prints.times))[::-1]), -steps[::-1]
    if date_apart and np.any(steps < 0):
        prints = _over_midnight(prints, account)
        steps = np.diff(prints.instants)
    late = np.flatnonzero(steps < 0)
    if not late.size:
        return prints
    if strict or (not prints.dated and -steps.min() > _LONGEST_STEP_BACK * np.ptp(prints.instants)):
        raise InputError(
            f"{account.place(prints.places[steps.argmin() + 1])}: the time is out of order; sort the rows, or add a "
            "column 'path' for sessions"
        )
    first = account.place(prints.places[late[0] + 1])
    account.warnings.append(f"rows earlier than the one before, and sorted: {late.size:,}, the first at {first}")
    return prints.take(np.argsort(prints.instants, kind="stable"))


def by_ids(prints: Prints, ids: NDArray) -> Prints | None:
    """Order the rows that share a stamp by their ids. Return None unless these rise from one stamp to the next."""
    later = np.diff(prints.instants) > 0
    starts = np.flatnonzero(np.concatenate([[True], later]))
    least, most = np.minimum.reduceat(ids, starts), np.maximum.reduceat(ids, starts)
    rises = least[1:] > most[:-1]
    if np.count_nonzero(rises) <= _IDS_IN_STEP * len(rises):
        return None
    if np.all(later | (np.diff(ids) >= 0)):
        return prints
    # A stamp whose ids reach in among its neighbours' holds a missing one, or one of another count: it stays as it is.
    apart = np.concatenate([[True], (least[1:] >= most[:-1]) | (most[1:] <= least[:-1]), [True]])
    stamp = np.cumsum(np.concatenate([[0], later]))
    return prints.take(np.lexsort((np.where((apart[:-1] & apart[1:])[stamp], ids, 0), stamp)))


def carried_forward(sides: Array, mornings: Mask) -> Array:
    """Fill each column's NaNs with its last quote of the same day."""
    rows = np.arange(len(sides))[:, None]
    last = np.maximum.accumulate(np.where(np.isfinite(sides) | mornings[:, None], rows, 0), axis=0)
    return np.take_along_axis(sides, last, axis=0)


def _noise_level(sizes: Array) -> float:
    """Return the relative size up to which a difference is rounding noise.

    A true tick can be as small as the noise of single precision: a cent on 100,000. But it then has multiples, whereas
    noise lies far below a smallest true step that is itself common.
    """
    small, large = sizes[(sizes > _DOUBLE_NOISE) & (sizes <= _SINGLE_NOISE)], sizes[sizes > _SINGLE_NOISE]
    if not small.size or large.size < 20:
        return _DOUBLE_NOISE
    apart = large.min() > 8 * small.max() and np.mean(large < 1.5 * large.min()) > 0.05
    return _SINGLE_NOISE if apart else _DOUBLE_NOISE


def without_noise(prices: Array) -> Array:
    """Repeat a price exactly wherever the next differs from it only by rounding.

    >>> without_noise(np.array([0.3, 0.1 + 0.2, 0.4])).tolist()
    [0.3, 0.3, 0.4]
    """
    # Prices that pass through zero, as a spread does, carry the roundings of their larger values.
    scale = prices[1:] if prices.min() > 0 else np.abs(prices).max() or 1.0
    sizes = np.abs(np.diff(prices)) / scale
    fresh = np.concatenate([[True], sizes > _noise_level(sizes)])
    return prices[fresh][np.cumsum(fresh) - 1]


def counted(prints: Prints, account: Account) -> Prints:
    """Remove the rounding noise of ordered prints, and count their changes of price."""
    if not prints.has_prices:
        account.price_changes += int(np.count_nonzero(prints.values))
        return prints
    prices = without_noise(prints.values)
    moved = prices[1:] != prices[:-1]
    account.price_changes += int(np.count_nonzero(moved & ~prints.mornings()[1:]))
    account.noise += int(np.count_nonzero(np.diff(prints.values)) - np.count_nonzero(moved))
    return replace(prints, values=prices)
