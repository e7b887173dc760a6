"""A permutation test of the Zumbach term, which shuffles the signs, and whether the signs are correlated.

The null hypothesis is that the signs have no bearing on the times. Every order of the signs is then as likely as the
one observed, so the rank of any statistic among its shuffled values gives an exact p-value. Neither a wrong Hawkes
kernel nor the search over omega can spoil that, as long as each shuffle gets the same search.

The statistic is Rao's score: the slope of the log-likelihood in n_Z at the linear fit. No sign enters that fit, so it
serves every shuffle. With m = sum xi exp(-omega (t - s)) just before each event, the part that depends on signs is

    sum over events of (2 omega m^2 / lambda - 2 m xi)  +  m(end)^2.

At each omega it is standardised over all the orders, the observed one too, and the largest is taken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.market.events.likelihood import HawkesLikelihood
from qhawkes.numerics.market.events.maximum import LocalMaximum
from qhawkes.numerics.market.events.recursions import MOST_DECAY, read_only
from qhawkes.numerics.market.events.residuals import intensities_and_gaps
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.events.search import scanned_log_rates
from qhawkes.numerics.market.events.workers import generator
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.numerics.simulation.elementary import compiled

LEVEL = 0.05
# All tuned.
_LONGEST_RUN = 200_000  # events. A longer session is shuffled in runs, each of which is a task
_DRAWS = 2**16  # random numbers at a time
_SIGN_LAGS = 10
_CORRELATED_BEYOND = 3.9  # standard errors: one in a thousand, over all the lags
_SPREAD_ROUNDING = 1e-9


@compiled
def _advance(events: Any, rates: Any, draws: Any, state: Any) -> None:
    """Take some events, for every order of the signs at once. Order 0 is the observed one.

    An event is a rise with the probability (rises left) / (events left), which deals the signs out uniformly.
    """
    gaps, marks, inverses = events
    left, rises, signed, memories, scores = state
    for i in range(len(gaps)):
        size = abs(marks[i])
        for order in range(len(rises)):
            rise = size > 0 and draws[i, order] * left[0] < rises[order]
            rises[order] -= rise
            signed[order] = size if rise else -size
        left[0] -= size > 0
        signed[0] = marks[i]
        for place in range(len(rates)):
            factor, weight = math.exp(-min(rates[place] * gaps[i], MOST_DECAY)), 2 * rates[place] * inverses[i]
            memory_row, score_row = memories[place], scores[place]
            for order in range(len(rises)):
                memory = memory_row[order] * factor
                score_row[order] += memory * (weight * memory - 2 * signed[order])
                memory_row[order] = memory + signed[order]


def scores_of_run(
    events: tuple[Array, Array, Array], end: float, rates: Array, shuffles: int, random: np.random.Generator
) -> Array:
    """Return the statistic of a run of (times, marks, intensities), by rate and by order of the signs."""
    times, marks, intensities = events
    orders = shuffles + 1
    memories, scores = np.zeros((2, len(rates), orders))
    left, rises = np.array([float(np.count_nonzero(marks))]), np.full(orders, float(np.sum(marks > 0)))
    state = left, rises, np.zeros(orders), memories, scores
    columns = np.diff(times, prepend=times[0]), marks, 1 / intensities
    chunk = max(1, _DRAWS // orders)
    for first in range(0, len(times), chunk):
        some = tuple(read_only(column[first : first + chunk]) for column in columns)
        _advance(some, read_only(rates), random.random((len(some[0]), orders)), state)
    return scores + (memories * np.exp(-rates * (end - times[-1]))[:, None]) ** 2


def _runs(sample: EventSample, intensities: Array) -> Iterator[tuple[tuple[Array, Array, Array], float]]:
    """Yield the events of each run, and the time at which it ends."""
    segments, bounds = sample.segments, sample.session_bounds
    for opening, closing in zip(bounds[:-1], bounds[1:], strict=True):
        first, stop = segments.offsets[opening], segments.offsets[closing]
        cuts = np.linspace(first, stop, math.ceil((stop - first) / _LONGEST_RUN) + 1).round().astype(int)
        for a, b in zip(cuts[:-1], cuts[1:], strict=True):
            end = segments.ends[closing - 1] if b == stop else segments.times[b - 1]
            yield (segments.times[a:b], segments.marks[a:b], intensities[a:b]), float(end)


@dataclass(frozen=True, kw_only=True, eq=False)
class ZumbachTest(StatisticalResult):
    """Whether trends raise the intensity more than they do when the signs are shuffled.

    Attributes
    ----------
    p_value : float
        The share of all orders of the signs, the observed one among them, whose statistic is at least the observed
        one. It cannot be below 1 / (shuffles + 1).
    shuffles : int
    omega : float
        The rate of the scan at which the observed signs stand out most.
    excess : float
        By how many standard deviations of the shuffles they do so. It is no normal deviate: read `p_value`.
    omegas, excesses, shuffled_excesses : ndarray
        The rates of the scan, the excess at each, and the excess of each shuffle at each.
    """

    p_value: float
    shuffles: int
    omega: float
    excess: float
    omegas: Array = field(repr=False)
    excesses: Array = field(repr=False)
    shuffled_excesses: Array = field(repr=False)

    def _blocks(self) -> Iterator[Block]:
        least = ", the least possible" * (self.p_value == 1 / (self.shuffles + 1))
        yield f"The Zumbach term, against {self.shuffles} shuffles of the signs"
        yield Rows(
            [
                ("p-value", f"{self.p_value:.3g}{least}"),
                ("largest excess", f"{self.excess:.3g} standard deviations, near omega = {self.omega:.2g}"),
            ]
        )

    def cautions(self) -> tuple[str, ...]:
        """Say so if shuffled signs do as well."""
        if self.p_value <= LEVEL:
            return ()
        return (
            f"shuffled signs do as well as the real ones (p = {self.p_value:.2g}): n_Z is no evidence of a Zumbach "
            "effect, and may only make up for the Hawkes kernel",
        )


def shuffle_test(
    likelihood: HawkesLikelihood, linear: LocalMaximum, shuffles: int, seed: int, progress: Progress | None = None
) -> ZumbachTest:
    """Test the Zumbach term, from the fit that has none."""
    sample = likelihood.sample
    omegas = np.exp(scanned_log_rates(sample)) * sample.mean_rate
    runs = _runs(sample, intensities_and_gaps(sample, linear.parameters)[0])
    tasks = [(*run, omegas, shuffles, generator(seed, "shuffle", task)) for task, run in enumerate(runs)]
    scores = np.sum(likelihood.workers.map(scores_of_run, tasks, progress), axis=0)

    def standardised(reference: Array) -> Array:
        """Where the order of the signs makes no difference but rounding, the score counts as zero."""
        spread = reference.std(axis=1, keepdims=True)
        varies = spread > _SPREAD_ROUNDING * np.abs(scores).max(axis=1, keepdims=True)
        centred = scores - reference.mean(axis=1, keepdims=True)
        return np.divide(centred, spread, out=np.zeros_like(scores), where=varies)

    largest, excesses = standardised(scores).max(axis=0), standardised(scores[:, 1:])
    return ZumbachTest(
        p_value=float(np.mean(largest >= largest[0] - _SPREAD_ROUNDING)),
        shuffles=shuffles,
        omega=float(omegas[excesses[:, 0].argmax()]),
        excess=float(excesses[:, 0].max()),
        omegas=omegas,
        excesses=excesses[:, 0],
        shuffled_excesses=excesses[:, 1:],
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class SignCorrelations(StatisticalResult):
    """The model takes the signs to be independent, with mean zero.

    Attributes
    ----------
    mean : float
    correlations : ndarray
        The mean product of two signs of one session that are 1, 2, ... 10 events apart.
    error : float
        The standard error of each, if the model is right.
    """

    mean: float
    correlations: Array
    error: float

    def _blocks(self) -> Iterator[Block]:
        yield "Signs, which the model takes to be independent with mean zero"
        values = {"mean": self.mean, "correlation of neighbours": self.correlations[0]}
        yield Rows([(name, with_error(value, self.error)) for name, value in values.items()])

    def cautions(self) -> tuple[str, ...]:
        """Say so if the signs are biased or correlated."""
        lag = int(np.abs(self.correlations).argmax())
        if abs(self.correlations[lag]) > _CORRELATED_BEYOND * self.error:
            fault = f"are correlated ({with_error(self.correlations[lag], self.error)} at lag {lag + 1})"
        elif abs(self.mean) > _CORRELATED_BEYOND * self.error:
            fault = f"have the mean {with_error(self.mean, self.error)}"
        else:
            return ()
        return (
            f"the signs {fault}, which the model excludes: n_Z, its test and the forecast of the variance may all "
            "reflect that, and not a Zumbach effect",
        )


def sign_correlations(sample: EventSample) -> SignCorrelations:
    """Measure the mean of the signs, and their correlations within sessions."""
    products, total, count = np.zeros(_SIGN_LAGS), 0.0, 0
    for session in sample.sessions():
        signs = np.sign(session.marks)
        products += [signs[lag:] @ signs[:-lag] for lag in range(1, _SIGN_LAGS + 1)]
        total, count = total + float(signs.sum()), count + int(np.count_nonzero(signs))
    return SignCorrelations(mean=total / count, correlations=products / count, error=count**-0.5)
