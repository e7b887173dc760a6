"""A local maximum of the likelihood of events, with no norm or floor below zero."""

import math

import numpy as np

from qhawkes.numerics.common.optimiser import Box, Maximum, maximise
from qhawkes.numerics.market.events.likelihood import HawkesEvaluation, HawkesLikelihood
from qhawkes.numerics.market.events.parameters import SHIFT, Parameters
from qhawkes.numerics.market.events.sample import EventSample

FINE, ROUGH = 1e-9, 1e-2  # tolerances, in log-likelihood
# The rest are tuned.
_MOST_STEPS = 200
_LARGEST_RATE_STEP = 1.0  # in the log of a rate
_FASTEST = 100.0  # times the rate of the short gaps


class LocalMaximum(Maximum[HawkesEvaluation]):
    """What Newton's method reaches from one start."""

    @property
    def parameters(self) -> Parameters:
        return self.evaluation.parameters


def log_rate_range(sample: EventSample) -> tuple[float, float]:
    """No memory may outlast the longest session, or be much shorter than the shortest gaps."""
    return -math.log(max(sample.longest_session, 1.0)), math.log(_FASTEST / sample.short_gap)


def bounds(sample: EventSample, parameters: Parameters) -> Box:
    """Return the least and the greatest value of each parameter, and its longest step."""
    lower, upper, radius = np.repeat([[0.0], [math.inf], [math.inf]], len(parameters.vector), axis=1)
    rates = parameters.rate_places
    (lower[rates], upper[rates]), radius[rates] = log_rate_range(sample), _LARGEST_RATE_STEP
    if parameters.zumbach:
        lower[SHIFT], upper[SHIFT] = (-math.inf, math.inf) if parameters.leverage else (0.0, 0.0)
    return Box(lower, upper, radius)


def local_maximum(
    likelihood: HawkesLikelihood,
    start: Parameters,
    *,
    tolerance: float = FINE,
    steps: int = _MOST_STEPS,
    hold: int | None = None,
) -> LocalMaximum:
    """Maximise the likelihood from `start`. The parameter at the place `hold` stays as it is."""
    box = bounds(likelihood.sample, start)
    vector = start.vector.clip(box.lower, box.upper)
    if hold is not None:
        box = box.fixing(vector, [hold])

    found = maximise(
        lambda point: likelihood(start.at(point)),
        lambda here, _: (here.gradient, here.information),
        box.step,
        vector,
        observations=likelihood.sample.events,
        tolerance=tolerance,
        steps=steps,
    )
    return LocalMaximum(found.evaluation, found.gain, found.converged)
