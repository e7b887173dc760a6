"""The intensity at the events, and the gaps between them as the fitted model measures time.

If the model is right, the integrals of the intensity over the gaps are independent and exponential with mean 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.market.events.parameters import Parameters
from qhawkes.numerics.market.events.recursions import MOST_DECAY, read_only
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.numerics.simulation.elementary import compiled

_REJECTED_BELOW = 0.01
_CORRELATED_BEYOND = 3.3  # standard errors: one in a thousand
_QUANTILES = 200
_CHUNK = 2**16


@compiled
def _compensator(events: Any, layout: Any, kernels: Any, memories: Any, out: Any) -> None:
    """Step from event to event. The last of the norms, rates and memories are those of the Zumbach term."""
    times, marks = events
    offsets, starts, ends, opening, baselines = layout
    mean_rate, norms, rates, leverage = kernels
    intensities, gaps = out
    last = len(norms) - 1
    integral = 0.0
    for segment in range(len(starts)):
        if opening[segment]:
            integral = 0.0
            for term in range(len(memories)):
                memories[term] = 0.0
        now, stop = starts[segment], offsets[segment + 1]
        for i in range(offsets[segment], stop + 1):
            time = times[i] if i < stop else ends[segment]
            gap, now = (time - now) * mean_rate, time
            intensity = baselines[segment]
            integral += intensity * gap
            for term in range(last):
                left = memories[term] * math.exp(-min(rates[term] * gap, MOST_DECAY))
                integral += norms[term] * (memories[term] - left)
                intensity += norms[term] * rates[term] * left
                memories[term] = left
            if norms[last]:
                trend = memories[last]
                left = memories[last] = trend * math.exp(-min(rates[last] * gap, MOST_DECAY))
                integral += norms[last] * (trend * trend - left * left) + leverage / rates[last] * (trend - left)
                intensity += 2 * norms[last] * rates[last] * left * left + leverage * left
            if i < stop:
                intensities[i], gaps[i], integral = intensity * mean_rate, integral, 0.0
                mark = marks[i] if len(marks) else 1.0
                for term in range(last):
                    memories[term] += mark * mark
                memories[last] += mark


def intensities_and_gaps(sample: EventSample, parameters: Parameters) -> tuple[Array, Array]:
    """Return lambda just before each event, in the unit of the times, and its integral since the event before."""
    segments = sample.segments
    layout = segments.offsets, segments.starts, segments.ends, segments.opening, parameters.baselines[sample.pieces]
    norms = np.append(parameters.hawkes_norms, parameters.zumbach_norm)
    rates = np.append(parameters.hawkes_rates, parameters.omega)
    kernels = sample.mean_rate, norms, rates, parameters.leverage_amplitude
    events = read_only(segments.times), read_only(segments.marks)
    out = np.empty(sample.events), np.empty(sample.events)
    _compensator(events, tuple(map(read_only, layout)), kernels, np.zeros(len(norms)), out)
    return out


@dataclass(frozen=True, kw_only=True, eq=False)
class GapTest(StatisticalResult):
    """Whether the rescaled gaps are independent and exponential.

    Attributes
    ----------
    distance, p_value : float
        Kolmogorov and Smirnov's largest distance between the two distribution functions, and its p-value. That is too
        high, as the parameters were fitted to the same events: a rejection can be trusted more than a pass.
    correlation, correlation_error : float
        Of neighbouring gaps, each mapped to a uniform number.
    expected, observed : ndarray
        Quantiles of the exponential law and of the gaps, for a Q-Q plot.
    """

    distance: float
    p_value: float
    correlation: float
    correlation_error: float
    expected: Array = field(repr=False)
    observed: Array = field(repr=False)

    def _blocks(self) -> Iterator[Block]:
        p_value = f"p = {self.p_value:.2g}" if self.p_value >= 1e-10 else "p < 1e-10"
        yield "Rescaled gaps, which are independent and exponential if the model is right"
        yield Rows(
            [
                ("Kolmogorov-Smirnov distance", f"{self.distance:.3g}, {p_value}"),
                ("correlation of neighbours", with_error(self.correlation, self.correlation_error)),
            ]
        )

    def cautions(self) -> tuple[str, ...]:
        """Say so if the gaps reject the model."""
        if self.p_value >= _REJECTED_BELOW and abs(self.correlation) <= _CORRELATED_BEYOND * self.correlation_error:
            return ()
        return ("the rescaled gaps reject the model: read the fit as its best approximation, and see the Q-Q plot",)


def autocorrelation(gaps: Array, lag: int) -> float:
    """Return the correlation of exponential numbers so far apart, each mapped to a uniform one."""
    uniform = np.negative(gaps)
    np.exp(uniform, out=uniform)
    uniform -= uniform.mean()
    spread = float(uniform @ uniform)
    return float(uniform[lag:] @ uniform[:-lag]) / spread if spread else 1.0


def check_gaps(gaps: Array) -> GapTest:
    """Test rescaled gaps. They are sorted in place, to spare memory."""
    from scipy.special import kolmogorov

    count, correlation = len(gaps), autocorrelation(gaps, 1)
    gaps.sort()
    distance = 0.0
    for first in range(0, count, _CHUNK):
        chunk = gaps[first : first + _CHUNK]
        ahead = 1 - np.exp(-chunk) - np.arange(first, first + len(chunk)) / count
        distance = max(distance, float(ahead.max()), 1 / count - float(ahead.min()))

    # Ranks that crowd towards both ends, so that logarithmic axes show the shortest and the longest gaps.
    from_an_end = np.geomspace(1, count / 2, _QUANTILES // 2).astype(int) - 1
    ranks = np.unique(np.append(from_an_end, count - 1 - from_an_end))
    return GapTest(
        distance=distance,
        p_value=float(kolmogorov(distance * math.sqrt(count))),
        correlation=correlation,
        correlation_error=count**-0.5,
        expected=-np.log1p(-(ranks + 0.5) / count),
        observed=gaps[ranks],
    )
