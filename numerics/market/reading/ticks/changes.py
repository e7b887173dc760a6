"""From the rows of a stretch to its events: changes of price, at times that all differ."""

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.reading.ticks.prints import TIMES_ALONE
from qhawkes.numerics.market.reading.ticks.stretches import Stretch
from qhawkes.numerics.market.ticks import EventSession

# Changes at one stamp cancel if their sum is below this share of their sizes: it is then only their rounding.
_CANCELLED = 1e-9


def price_moves(stretch: Stretch) -> tuple[Array, Array]:
    """Return the times at which the price changes, and the prices: the one before them all, then that after each."""
    prices = np.concatenate([stretch.values[:1] if stretch.before is None else [stretch.before], stretch.values])
    moved = prices[1:] != prices[:-1]
    return stretch.times[moved], prices[np.concatenate([[True], moved])]


def _changes(prices: Array, *, logarithmic: bool) -> Array:
    return np.log1p(np.diff(prices) / prices[:-1]) if logarithmic else np.diff(prices)


def merged(times: Array, changes: Array | None) -> tuple[Array, Array | None]:
    """Make one event of those that share a time, with their net change, or none if they cancel."""
    if np.all(times[1:] > times[:-1]):
        return times, changes
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    if changes is None:
        return times[starts], None
    net, gross = np.add.reduceat(changes, starts), np.add.reduceat(np.abs(changes), starts)
    kept = np.abs(net) >= _CANCELLED * gross
    return times[starts[kept]], net[kept]


def event_session(
    stretch: Stretch, *, logarithmic: bool, spread: tuple[float, np.random.Generator] | None
) -> tuple[EventSession, int]:
    """Return the events of a stretch, and how many there were before ties were merged.

    `spread` is the step of the stamps and a generator, to move each event to a random time within its stamp's step.
    """
    times, price, closes = stretch.times, stretch.before, stretch.closes
    changes = None if stretch.kind == TIMES_ALONE else stretch.values
    if stretch.has_prices:
        times, prices = price_moves(stretch)
        changes, price = _changes(prices, logarithmic=logarithmic), float(prices[0]) if logarithmic else None
    count = len(times)
    if spread is not None and count:
        step, generator = spread
        closes = max(closes, float(times[-1] + step))
        # Sorting keeps the changes in their order, and gives the times of a Poisson process within each step.
        times = np.sort(times + step * generator.random(count))
    times, changes = merged(times, changes)
    session = EventSession(
        symbol=stretch.symbol,
        day=stretch.day,
        times=times,
        changes=changes,
        opens=stretch.opens,
        closes=closes,
        price=price,
    )
    return session, count
