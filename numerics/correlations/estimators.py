"""C and D from events. Each event, weighted by its squared jump, looks back into one bin for each lag:

    C_i  = sum over events of xi^2 (sum of xi^2 in bin i) / (w_i T) - m^2,
    D_ij = sum over events of xi^2 (sum of xi xi' over distinct jumps in bins i and j) / (w_i w_j T),

with w the widths and T the time observed. These are the averages of C and D over the bins, however wide, up to a bias
of order 1 / T from estimating m. Errors come from a jackknife over long stretches of time, so they allow for the
dependence between events.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.jackknife import jackknife_error
from qhawkes.numerics.common.resolution import time_step
from qhawkes.numerics.common.values import as_integer, exact, positive
from qhawkes.numerics.correlations.result import Correlations, Replicate, checked_bins, finite_array
from qhawkes.theory.errors import InputError, NoAnswerError

_LAGS_IN_A_BLOCK = 4
_FEWEST_EVENTS_IN_A_BLOCK = 10
_CELLS_AT_A_TIME = 500_000
# The step of the stamps is taken from the first events of each path that has enough for no step to show by chance.
_EVENTS_FOR_A_STEP, _FEWEST_FOR_A_STEP = 2000, 30
# A bin may change its width by this share to hold whole steps. A step below the second share of it is ignored. Tuned.
_MOST_WIDENING, _NEGLIGIBLE_STEP = 0.1, 1e-6


@dataclass(frozen=True)
class _Path:
    times: Array
    jumps: Array
    start: float
    end: float


def _as_paths(values: object, name: str) -> list[Array]:
    if isinstance(values, list | tuple | np.ndarray) and np.iterable(values) and len(values) and np.iterable(values[0]):
        return [finite_array(path, name) for path in values]
    return [finite_array(values, name)]


def _checked_paths(times: object, jumps: object, start: float | None, end: float | None) -> list[_Path]:
    all_times, all_jumps = _as_paths(times, "times"), _as_paths(jumps, "jumps")
    if [len(path) for path in all_times] != [len(path) for path in all_jumps]:
        raise InputError("times and jumps differ in length: give one signed jump for each event")
    first = None if start is None else float(exact(start, "start"))
    last = None if end is None else float(exact(end, "end"))
    if first is not None and last is not None and first >= last:
        raise InputError(f"start must come before end, but they are {first:g} and {last:g}")
    paths = []
    for moments, sizes in zip(all_times, all_jumps, strict=True):
        if (moments[1:] < moments[:-1]).any():
            place = np.argmax(moments[1:] < moments[:-1]) + 1
            raise InputError(f"times go backwards at event {place}: sort them, or give each path as its own array")
        if not len(moments) and (first is None or last is None):
            paths.append(_Path(moments, sizes, 0.0, 0.0))
        else:
            lower, upper = moments[0] if first is None else first, moments[-1] if last is None else last
            kept = slice(np.searchsorted(moments, lower), np.searchsorted(moments, upper, side="right"))
            paths.append(_Path(moments[kept], sizes[kept], float(lower), float(upper)))
    return paths


def _on_whole_steps(paths: Sequence[_Path], edges: Array) -> tuple[Array, str]:
    """Return edges that lie halfway between the lags that the stamps allow, and what that changes.

    With stamps in whole seconds, a bin of half a second holds the pairs of a whole one, or none. Moved so, each bin
    keeps its pairs, and its width is the time that they stand for.
    """
    heads = (np.unique(path.times[:_EVENTS_FOR_A_STEP]) for path in paths)
    step = max((time_step(head) or 0.0 for head in heads if len(head) > _FEWEST_FOR_A_STEP), default=0.0)
    widths = edges[1] - edges[0]
    if step < _NEGLIGIBLE_STEP * widths.min():
        return edges, ""
    # A bin holds the lag at its far edge and not that at its near one, whatever their rounding.
    moved = (np.floor(edges / step + 1e-6) + 0.5) * step
    if np.any(np.abs(moved[1] - moved[0] - widths) > _MOST_WIDENING * widths):
        raise InputError(
            f"the times come in steps of {step:g}, too coarse for bins of {widths.min():g}: make the bin width a "
            f"multiple of {step:g}, or give finer stamps"
        )
    shift = np.abs(moved - edges).max()
    return moved, f"; stamps in steps of {step:g} move the bins by up to {shift:.3g}" * bool(shift > widths.min() / 100)


def _sums(times: Array, jumps: Array, first: int, last: int, edges: Array) -> Array:
    """Return the number of the events first to last, their sums of xi^2 and xi^4, and their sums for C and D."""
    distinct, index = np.unique(edges, return_inverse=True)
    near, far = index.reshape(edges.shape)
    oldest = np.searchsorted(times, times[first] - distinct[-1])
    history, sizes = times[oldest:last], jumps[oldest:last]
    places = np.searchsorted(history, times[first:last] - distinct[:, None])
    price, activity = (np.concatenate([[0], np.cumsum(power)])[places] for power in (sizes, sizes**2))
    moves, weights = price[near] - price[far], jumps[first:last] ** 2
    pairs = (activity[near] - activity[far]) @ weights
    triples = (moves * weights) @ moves.T - np.diag(pairs)
    return np.concatenate([[len(weights), weights.sum(), weights @ weights], pairs, triples.ravel()])


def _block_sums(paths: Sequence[_Path], edges: Array, reach: float, blocks: int, unit: float) -> Array:
    """Lay the paths end to end, less the start of each, whose past is unknown, and sum over equal stretches."""
    size = edges.shape[1]
    usable = [path for path in paths if path.end - path.start > reach]
    total = math.fsum(path.end - path.start - reach for path in usable)
    if total < blocks * _LAGS_IN_A_BLOCK * reach:
        longest = math.fsum(max(0, p.end - p.start) for p in paths) / (blocks * _LAGS_IN_A_BLOCK + max(1, len(paths)))
        raise NoAnswerError(
            f"the record is too short for errors at lag {reach:g} from {blocks} blocks: "
            f"keep the bins below lag {longest:.3g}, or use fewer blocks or more data"
        )
    sums = np.zeros((blocks, 4 + size + size**2))
    sums[:, 0] = total / blocks
    boundaries, elapsed = np.linspace(0, total, blocks + 1), 0.0
    chunk = max(1000, _CELLS_AT_A_TIME // size)
    for path in usable:
        cuts = np.searchsorted(path.times, path.start + reach + np.maximum(boundaries - elapsed, 0))
        cuts[-1] = len(path.times)
        jumps = path.jumps / unit
        for block in np.flatnonzero(np.diff(cuts)):
            for first in range(cuts[block], cuts[block + 1], chunk):
                sums[block, 1:] += _sums(path.times, jumps, first, min(first + chunk, cuts[block + 1]), edges)
        elapsed += path.end - path.start - reach
    return sums


def _replicate(sums: Array, widths: Array, *, known_psi: bool) -> Replicate:
    duration, events, squares, fourths = sums[:4]
    variance = 1 if known_psi else squares / events
    mean = squares / (variance * duration)
    pairs, triples = np.split(sums[4:] / (variance**2 * duration), [len(widths)])
    three_point = triples.reshape(len(widths), -1) / np.outer(widths, widths)
    return Replicate(pairs / widths - mean**2, (three_point + three_point.T) / 2, mean, fourths / (squares * variance))


def estimate_correlations(
    times: ArrayLike | Sequence[ArrayLike],
    jumps: ArrayLike | Sequence[ArrayLike],
    lags: ArrayLike,
    *,
    bin_width: ArrayLike,
    start: float | None = None,
    end: float | None = None,
    psi: float | None = None,
    blocks: int = 32,
) -> Correlations:
    """Estimate C(tau) and D(tau1, tau2), with standard errors, from the events of a stationary process.

    Parameters
    ----------
    times, jumps : array_like, or lists of them for independent paths
        The time of each event, in order, and its signed price change. Events at the same time do not see each other.
    lags, bin_width : array_like
        Each estimate is the average over lag +- bin_width / 2. Give one width, or one for each lag. Bins may not
        overlap. `exact_correlations` with the same width gives the very same averages. If the times come in steps, such
        as whole seconds, a bin must hold whole steps to within a tenth of its width.
    start, end : float, optional
        The stretch of each path to use, such as all after a burn-in. By default from its first event to its last.
    psi : float, optional
        The standard deviation of a jump: 1 for a simulation. By default it is estimated.
    blocks : int
        The number of stretches in the jackknife. (estimate - truth) / error is then Student's t with blocks - 1
        degrees of freedom, provided that E[lambda^4] is finite and that a stretch outlasts the process's memory.

    Returns
    -------
    Correlations

    Examples
    --------
    A Poisson process has no correlations:

    >>> random = np.random.default_rng(1)
    >>> times, jumps = np.cumsum(random.exponential(size=20_000)), random.choice([-1, 1], 20_000)
    >>> result = estimate_correlations(times, jumps, [1, 2], bin_width=1)
    >>> print(np.all(abs(result.C) < 3 * result.C_error), np.all(abs(result.D) < 3 * result.D_error))
    True True
    """
    centres, widths = checked_bins(lags, bin_width)
    if not widths.any():
        raise InputError("an estimate needs bins: give a positive bin width")
    count = as_integer(blocks, "blocks", least=8, most=256)
    unit = None if psi is None else float(positive(psi, "psi"))
    paths = _checked_paths(times, jumps, start, end)
    largest = max((float(np.abs(path.jumps).max(initial=0)) for path in paths), default=0.0)
    if not largest:
        raise NoAnswerError("no event has a jump other than 0 in the stretch used: give more data")
    if unit is not None and not 1e-30 < largest / unit < 1e30:
        raise InputError(f"psi = {unit:g} is not the size of these jumps, which reach {largest:g}: leave it out")
    if widths.min() < 1e-13 * max(centres[-1], *(max(abs(path.start), abs(path.end)) for path in paths)):
        raise InputError("the bins are too narrow for times this large: widen them, or count time from the first event")

    edges = np.maximum([centres - widths / 2, centres + widths / 2], 0)
    # Bins that touch share one edge, so that rounding cannot put an event in both.
    touching = edges[0, 1:] - edges[1, :-1] < 1e-9 * widths[1:]
    edges[0, 1:][touching] = edges[1, :-1][touching]
    reach = float(edges.max())  # moving an edge takes in no longer lag
    edges, remark = _on_whole_steps(paths, edges)
    sums = _block_sums(paths, edges, reach, count, unit or largest)
    total = sums.sum(axis=0)
    if total[1] < count * _FEWEST_EVENTS_IN_A_BLOCK or np.count_nonzero(sums[:, 2]) < count / 2:
        raise NoAnswerError(f"{total[1]:.0f} events are too few, or too bunched, for {count} blocks: give more data")
    if not total[4 : 4 + len(widths)].all():
        lag = centres[np.argmin(total[4 : 4 + len(widths)])]
        raise NoAnswerError(f"no pair of events falls in the bin at lag {lag:g}: widen the bins, or give more data")
    spans = edges[1] - edges[0]
    estimate, *replicates = (_replicate(part, spans, known_psi=unit is not None) for part in (total, *(total - sums)))
    used = len([path for path in paths if path.end - path.start > reach])
    dropped = f" ({len(paths) - used} more too short to use)" if used < len(paths) else ""
    source = f"{total[1]:.0f} events in {used} path{'s' * (used > 1)}{dropped}"
    return Correlations(
        lags=centres,
        bin_width=widths,
        C=estimate.C,
        C_error=jackknife_error([replicate.C for replicate in replicates]),
        D=estimate.D,
        D_error=jackknife_error([replicate.D for replicate in replicates]),
        mean_intensity=float(estimate.mean),
        mean_intensity_error=float(jackknife_error([replicate.mean for replicate in replicates])),
        kurtosis=float(estimate.kurtosis),
        method=f"estimate: {source}, jackknife over {count} blocks{remark}",
        _replicates=tuple(replicates),
    )
