"""What the local slope of a simulated survival function does: -d log P(X > v) / d log v, against log v."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.simulation.splitting.histograms import Extrapolated, Histogram, Histograms
from qhawkes.numerics.simulation.splitting.reach import Reach
from qhawkes.numerics.simulation.splitting.tuning import JUDGING

Seen = Literal["settles", "grows", "bounded", "rests", "drifts", "unclear"]

_DEEPER = "a larger --effort may reach further"
_WINDOWS = 6  # of equal width in log v. The first two are left for the slope to settle in
_FIRST_PROBABILITY = 0.1  # the windows begin there
_CLOSING_IN = 0.01  # levels near a bound if the deeper half of them gains this share of what the other half gained


@dataclass(frozen=True, kw_only=True, eq=False)
class Verdict:
    """What was seen, in a word and in a sentence.

    `slopes[i]` holds between `ends[i]` and `ends[i + 1]`. Where it settles, it does so at `mu`, with a standard error
    and an allowance for the biases of the step and of the finite depth.
    """

    seen: Seen
    description: str
    mu: float = math.nan
    standard_error: float = math.nan
    bias: float = math.nan
    ends: Array = field(default_factory=lambda: np.empty(0))
    slopes: Array = field(default_factory=lambda: np.empty(0))
    slope_errors: Array = field(default_factory=lambda: np.empty(0))


def judge(earlier: Histograms, histograms: Histograms, reach: Reach, name: str) -> Verdict:
    """Say what the upper tail does, as far as it is resolved. An `earlier` block of time shows if it still fills."""
    above, resolved = histograms.pooled().above, reach.resolved
    if (bound := _bound(histograms, resolved)) is not None:
        return Verdict(seen="bounded", description=f"no walker takes {name} beyond about {bound:.6g}")
    if not resolved:
        said = f"not even the bulk of {name} is resolved: it changes with the time or with the time step"
        return Verdict(seen="unclear", description=said)
    last = above[resolved - 1]
    deepest = f"a probability of {last:.0e}"
    if (ends := _window_ends(histograms.edges, above, resolved)) is None:
        return Verdict(
            seen="unclear", description=f"{name} is resolved only to {deepest}, which shows no slope; {_DEEPER}"
        )
    levels = histograms.edges[ends]
    pairs = [(i, i + 1) for i in range(_WINDOWS)] + [(0, 2), (2, 4), (4, 6), (2, 6)]

    def statistic(histogram: Histogram) -> Array:
        logarithms = np.log(histogram.above[ends])
        slopes = [(logarithms[i] - logarithms[j]) / math.log(levels[j] / levels[i]) for i, j in pairs]
        first, second, third = slopes[_WINDOWS : _WINDOWS + 3]
        return np.array([*slopes, third - first, third - second, third - second - JUDGING.concavity * (second - first)])

    measured = histograms.estimate(statistic)
    windows = Extrapolated(*(part[:_WINDOWS] for part in measured))
    _, _, third, mu, whole_gain, gain, convexity = (
        Extrapolated(*parts) for parts in zip(*(part[_WINDOWS:] for part in measured), strict=True)
    )
    verdict = partial(Verdict, ends=levels, slopes=windows.value, slope_errors=_error(windows))
    bias = (
        float(mu.bias)
        + _bias_of_depth(gain, whole_gain, windows, levels)
        + _bias_of_time(earlier, histograms, statistic)
    )
    error, decades = 3 * float(mu.standard_error) + bias, math.log10(levels[-1] / levels[2])
    if _is_heavier_beyond(histograms, reach, float(third.value - _error(third) - bias * (gain.value < 0))):
        said = f"beyond {deepest}, a heavier tail of {name} is still building up"
        return verdict(seen="unclear", description=said)
    if levels[-1] >= JUDGING.least_span * levels[0] and error <= JUDGING.largest_error * mu.value:
        value = with_error(float(mu.value), error)
        said = f"the slope of {name} settles at {value}, over {decades:.1f} decades down to {deepest}"
        return verdict(
            seen="settles", description=said, mu=float(mu.value), standard_error=float(mu.standard_error), bias=bias
        )
    final = with_error(float(third.value), float(_error(third)))
    never_falls = (np.diff(windows.value) > -_error(windows)[1:] - _error(windows)[:-1]).all()
    if -math.log(last) >= JUDGING.light_depth and gain.value > _error(gain) and convexity.value > 0 and never_falls:
        return verdict(seen="grows", description=f"the slope of {name} keeps growing, to {final} at {deepest}")
    said = f"the slope of {name} neither settles nor keeps growing: it is {final} at {deepest}; {_DEEPER}"
    return verdict(seen="unclear", description=said)


def beside_drivers(verdict: Verdict, drivers: Mapping[str, Histogram]) -> Verdict:
    """Add a doubt where a variable that drives the quantity has a heavier tail. Its weight may be too small to show."""
    if verdict.seen not in ("settles", "grows"):
        return verdict
    for name, law in drivers.items():
        is_passed = (law.above > 0) & (law.edges > 0)
        levels, above = law.edges[is_passed], law.above[is_passed]
        half = len(levels) // 2
        if half and levels[-1] > JUDGING.least_span * levels[half]:
            slope = math.log(above[half] / above[-1]) / math.log(levels[-1] / levels[half])
            if slope < (1 - JUDGING.largest_error) * verdict.slopes[-1]:
                doubt = f"{name} has a heavier tail, with a slope near {slope:.2g}, which could take over further out"
                return replace(verdict, description=f"{verdict.description}; {doubt}")
    return verdict


def _error(measured: Extrapolated) -> Array:
    return 3 * measured.standard_error + measured.bias


def _is_heavier_beyond(histograms: Histograms, reach: Reach, slope: float) -> bool:
    """Whether the levels that are well sampled, but not yet steady, are passed more often than a slope allows."""
    beyond = slice(reach.resolved - 1, reach.sampled)
    carried = np.log(histograms.pooled().above[beyond]) + slope * np.log(histograms.edges[beyond])
    return bool(carried.max() > carried[0] + JUDGING.alarm * JUDGING.relative_error)


def _bias_of_time(earlier: Histograms, later: Histograms, statistic: Callable[[Histogram], Array]) -> float:
    """Return the mean change of the last four slopes between the blocks, as far as it stands out from the noise.

    A deep level that fills slowly may pass for steady by itself, and yet steepen the last window.
    """
    (old, old_error), (new, error) = earlier.at_one_step(statistic), later.at_one_step(statistic)
    changes = np.nan_to_num(np.abs(new - old) - 2 * np.hypot(error, old_error))[2:_WINDOWS]
    return float(np.maximum(changes, 0).mean())


def _bias_of_depth(gain: Extrapolated, whole_gain: Extrapolated, windows: Extrapolated, levels: Array) -> float:
    """Return how far the slope over the last four windows may be from its limit.

    Their change is the `gain` from the first two of them to the last two, and noise may hide some of it. But where a
    slope closes in, that is less than half of the `whole_gain`, from the first two of all. A hump would hide from both,
    so the range of the four counts too; along a steady trend it is 3/2 of the gain.

    A correction like 1 / log v leaves 5/2 of the change, if its pole lies one window before the first. One that falls
    like a power of v makes each gain a fixed ratio of the one before, and the gains to come are summed. That ratio is
    at most that of the slowest power that is covered.
    """
    slopes, noise = windows.value[2:], 2 * windows.standard_error[2:]
    most_gain, most_in_all = (float(abs(each.value) + 2 * each.standard_error) for each in (gain, whole_gain))
    spread = float((slopes - noise).max() - (slopes + noise).min())
    change = max(abs(float(gain.value)), min(most_gain, most_in_all / 2), spread / 1.5)
    before = abs(float(whole_gain.value - gain.value))
    slowest = (levels[-1] / levels[-3]) ** -JUDGING.slowest_power
    ratio = slowest if most_gain >= slowest * before else most_gain / before
    return change * max(2.5, float(0.5 + ratio / (1 - ratio)))


def _window_ends(edges: Array, above: Array, resolved: int) -> NDArray[np.intp] | None:
    """Return those of the `resolved` edges that part the tail into windows, or None if there are too few."""
    # Near zero a logarithm would stretch the bulk, so the windows begin no lower than the width of the law.
    median, first = (
        edges[min(int(np.searchsorted(-above, -share)), len(edges) - 1)] for share in (0.5, _FIRST_PROBABILITY)
    )
    is_atom = np.append(edges[1:] == np.nextafter(edges[:-1], math.inf), False)  # just below one: use the edge above it
    usable = np.flatnonzero(
        (edges >= max(first, first - median)) & (edges > 0) & ~is_atom & (np.arange(len(edges)) < resolved)
    )
    if len(usable) <= _WINDOWS:
        return None
    logarithms = np.log(edges[usable])
    wanted = np.linspace(logarithms[0], logarithms[-1], _WINDOWS + 1)
    ends = usable[np.abs(logarithms - wanted[:, None]).argmin(axis=1)]
    return ends if len(set(ends)) == len(ends) else None


def _bound(histograms: Histograms, resolved: int) -> float | None:
    """Return the level that is never passed, if there is one: a well sampled atom, or one on which the levels close."""
    edges, above = histograms.edges, histograms.pooled().above
    top = min(resolved, len(edges) - 1)
    if not histograms.sums[:, top + 1 :, 0].any() and top and edges[top] == np.nextafter(edges[top - 1], math.inf):
        return float(edges[top])
    if not resolved or above[resolved - 1] > _FIRST_PROBABILITY**3:
        return None
    first, middle = (edges[np.searchsorted(-above, -share)] for share in (0.5, math.sqrt(above[resolved - 1])))
    sums = histograms.sums.sum(axis=0)
    mass, total = sums[sums[:, 0] > 0][-1, :2]
    highest = total / mass
    return float(highest) if highest - middle <= _CLOSING_IN * (middle - first) else None
