"""Sums of exponentials that follow the long kernels closely up to a horizon, and the effect of the lags beyond it.

A burst at a far lag t acts as a baseline in proportion to the kernel, which falls like t^-a. So it starts bursts as
large as itself at a rate in proportion to t^(-a mu), and the lags beyond T lower mu in proportion to T^(1 - a mu). For
a Zumbach kernel, a is twice its exponent. The factor comes from one far step of the `chain`. This holds only
while the far lags do not take the sum of the norms past 1, which `reduction` checks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.kernels import PowerLaw
from qhawkes.numerics.tail.general.chain import Anchors, Chain, distinct_terms, fall_of, time_scales
from qhawkes.numerics.tail.general.whole_orders import count_of, variables_of
from qhawkes.theory.errors import NotConvergedError

# All tuned.
_FASTEST = 4.0  # anchor, in units of the fastest rate
_PROBED = 6  # octaves past the time of a burst, at which the far step is taken. The horizon is no nearer.
_UNDERSTATED = 2.0  # Far steps fall more slowly at first. Longer horizons showed 1 to 4 times the plain series.
_MOST_MONOMIALS = 200_000  # of the order 2
_ROUNDING = 1e-13  # of the logarithm of a gain


@dataclass(frozen=True)
class Shortened:
    """A `model` of exponentials, and how much the lags that it leaves out would lower mu, give or take as much."""

    model: QHawkes
    left_out: float


_Counts = dict[int, int]  # of the anchors of each long kernel, by its place among the kernels


@dataclass(frozen=True)
class _Ladder:
    """Anchors that go down from the `fastest` in steps of `spacing`. Both are in octaves."""

    fastest: float
    spacing: float

    def count_to(self, slowest: float) -> int:
        return max(2, math.ceil((self.fastest - slowest) / self.spacing) + 1)

    def anchors(self, counts: _Counts) -> Anchors:
        return tuple(tuple(self.fastest - self.spacing * np.arange(count)[::-1]) for count in counts.values())


def _fewest(chain: Chain, ladder: _Ladder, mu: float) -> _Counts:
    """Return the anchors that take a power law well past the time of a burst, and a sum past its slowest rate."""
    counts = {}
    for place, long_sum in chain.long_sums.items():
        if isinstance(chain.kernels[place], PowerLaw):
            counts[place] = ladder.count_to(-math.log2(chain.burst_time(mu)) - _PROBED)
        else:
            to_slowest = ladder.count_to(math.log2(min(long_sum.rates)) - ladder.spacing)
            counts[place] = min(to_slowest, distinct_terms(long_sum))
    return counts


def _far_step(chain: Chain, before: Anchors, after: Anchors, order: float) -> float:
    """Return how much one more anchor lowers mu, from its exact effects at the orders 1 and 2."""
    if count_of(2, *variables_of(chain.model(after))) > _MOST_MONOMIALS:
        raise NotConvergedError("the kernels have too many terms to measure their far lags")
    first, second = (max(chain.log_gain(after, k) - chain.log_gain(before, k), _ROUNDING) for k in (1, 2))
    return float(first * (second / first) ** (order - 1) * chain.crossing(before, order)[1])


def shortened(chain: Chain, mu: float, *, spacing: float, tolerance: float, most_octaves: float) -> Shortened:
    """Give each long kernel anchors that are `spacing` octaves apart.

    Those of a power law go on until the lags beyond would change mu by less than `tolerance`, or for `most_octaves`.
    Those of a sum of exponentials reach its slowest rate.
    """
    ladder = _Ladder(math.log2(_FASTEST / min(time_scales(chain.whole))), spacing)
    fewest = _fewest(chain, ladder, mu)
    order = min(mu, 2.0)  # Above the order 2 the far lags count still less, so there its effect serves as a bound.
    counts, left_out = dict(fewest), 0.0
    for place in fewest:
        if not isinstance(kernel := chain.kernels[place], PowerLaw):
            continue
        step = _far_step(chain, ladder.anchors(fewest), ladder.anchors(fewest | {place: fewest[place] + 1}), order)
        # The steps that follow it form a geometric series. Each one that is taken leaves the rest of that series.
        ratio = 2 ** (spacing * (1 - fall_of(kernel, place) * order))
        rest = _UNDERSTATED * step / (1 - ratio) if ratio < 1 else math.inf
        while rest > tolerance and counts[place] * spacing <= most_octaves:
            counts[place], rest = counts[place] + 1, rest * ratio
        left_out += rest
    return Shortened(chain.model(ladder.anchors(counts)), left_out)
