"""The returns that a likelihood runs over, each with its past inside its own session."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.inference.errors import LEAST_CLUSTERS, STRETCHES
from qhawkes.numerics.market.inputs import Returns, as_panel, check_returns
from qhawkes.numerics.market.panel import Panel
from qhawkes.theory.errors import NoAnswerError

Chunk = tuple[slice, Array, Array]

_CHUNK, _MOST_KEPT = 4096, 2**26  # the returns that are taken at once, and the past returns that are kept in memory
_LEAST_RETURNS, _RETURNS_A_PARAMETER = 200, 20  # that a fit takes


@dataclass(frozen=True, eq=False)
class ReturnSample:
    """Returns in units of their root mean square, so that no fit depends on the units they came in.

    `targets` indexes the returns with `lags` unbroken predecessors. The others only serve as their past. `clusters`
    numbers, for each target, the group of returns whose errors may be correlated with its own. `warnings` are those of
    a reading that the caller has not seen.
    """

    returns: Array
    unit: float
    lags: int
    targets: Integers
    clusters: Integers
    clustering: str
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.targets)

    def chunks(self) -> Iterable[Chunk]:
        """Yield a few thousand targets at a time: their places, their squares, and their past, a row for each lag."""
        return self._kept if len(self) * self.lags <= _MOST_KEPT else self._gather()

    @cached_property
    def _kept(self) -> list[Chunk]:
        return list(self._gather())

    def _gather(self) -> Iterator[Chunk]:
        windows = sliding_window_view(self.returns, self.lags)
        for start in range(0, len(self), _CHUNK):
            place = slice(start, start + _CHUNK)
            targets = self.targets[place]
            yield place, self.returns[targets] ** 2, np.ascontiguousarray(windows[targets - self.lags].T[::-1])


def _clusters(panel: Panel, targets: Integers) -> tuple[Integers, str]:
    """Group by day, or by stretches of time if days are few. Either way, all symbols at one time share a group."""
    _, sessions, slots = panel.returns.shape
    moments = np.flatnonzero(np.isfinite(panel.returns))[targets] % (sessions * slots)
    days, day = np.unique(moments // slots, return_inverse=True)
    if len(days) >= LEAST_CLUSTERS:
        return day, f"{len(days):,} sessions"
    times, time = np.unique(moments, return_inverse=True)
    blocks = min(STRETCHES, len(times))
    return time * blocks // len(times), f"{blocks} stretches of time"


def sample_of(returns: Returns, *, lags: int, parameters: int) -> ReturnSample:
    """Select the returns that have a whole past, and refuse too few for that many parameters."""
    panel = as_panel(returns)
    values, _, history = panel.flat()
    targets = np.flatnonzero(history >= lags)
    if not len(targets):
        longest = int(history.max(initial=-1)) + 1
        raise NoAnswerError(
            f"too little data: {lags} lags need unbroken sessions of over {lags} bars, and the longest has {longest}; "
            "use fewer lags or shorter bars"
        )
    needed = max(_LEAST_RETURNS, _RETURNS_A_PARAMETER * parameters)
    if len(targets) < needed:
        raise NoAnswerError(
            f"too little data: {len(targets):,} returns have {lags} earlier bars in their session, and {parameters} "
            f"parameters need {needed:,}; give more bars, or use fewer lags"
        )
    if np.ptp(values[targets]) == 0:
        raise NoAnswerError("the returns are all equal, so there is no volatility to fit: check the prices")
    check_returns(panel, signed=True)
    largest = np.abs(values).max()
    unit = float(largest * np.sqrt(np.mean((values / largest) ** 2)))
    if not 1e-70 < unit < 1e70:
        raise NoAnswerError(f"the variance of returns of size {unit:.1g} is beyond double precision: rescale them")
    clusters, clustering = _clusters(panel, targets)
    if clusters.max() + 1 < LEAST_CLUSTERS:
        raise NoAnswerError(
            f"too little data: the returns with a whole past fall at only {clusters.max() + 1} times, and standard "
            f"errors need {LEAST_CLUSTERS}; give more sessions"
        )
    warnings = () if panel is returns else panel.warnings
    return ReturnSample(values / unit, unit, lags, targets, clusters, clustering, warnings)
