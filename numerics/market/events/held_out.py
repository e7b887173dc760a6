"""The likelihood of the last sessions, under models fitted to the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.market.events.history import LEAST_EVENTS
from qhawkes.numerics.market.events.likelihood import HawkesEvaluation, HawkesLikelihood
from qhawkes.numerics.market.events.parameters import Parameters
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.events.search import poisson, search
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.theory.errors import NoAnswerError, NotConvergedError

_WORSE_BEYOND = 2.0  # standard errors


@dataclass(frozen=True, kw_only=True, eq=False)
class HeldOut(StatisticalResult):
    """How well a fit to the earlier sessions predicts the last ones.

    Attributes
    ----------
    sessions, events : int
        Those held out.
    log_likelihood : float
        Theirs, for times in their own unit.
    gain, gain_error : float
        The log-likelihood gained on each event, over a Poisson process with the same pieces of the day.
    zumbach_gain, zumbach_gain_error : float
        The same, over the linear model with as many Hawkes terms. NaN if the fit is linear itself.
    """

    sessions: int
    events: int
    log_likelihood: float
    gain: float
    gain_error: float
    zumbach_gain: float
    zumbach_gain_error: float

    def _blocks(self) -> Iterator[Block]:
        last = "session" if self.sessions == 1 else f"{self.sessions:,} sessions"
        yield f"The last {last} ({self.events:,} events), under a fit to the others"
        rows = [
            ("log-likelihood", f"{self.log_likelihood:.2f}"),
            ("gain per event over no feedback", with_error(self.gain, self.gain_error)),
        ]
        if not math.isnan(self.zumbach_gain):
            rows.append(("gain per event over linear Hawkes", with_error(self.zumbach_gain, self.zumbach_gain_error)))
        yield Rows(rows)

    def cautions(self) -> tuple[str, ...]:
        """Say so if the Zumbach term does harm."""
        if self.zumbach_gain < -_WORSE_BEYOND * self.zumbach_gain_error:
            return ("on the held-out sessions the Zumbach term predicts worse than the linear model",)
        return ()


def _gain(sample: EventSample, model: HawkesEvaluation, simpler: HawkesEvaluation) -> tuple[float, float]:
    """Return the gain per event, and its error from the spread between segments."""
    gains = model.values - simpler.values
    mean = float(gains.sum()) / sample.events
    if len(gains) < 2:
        return mean, math.nan
    return mean, float(np.std(gains - mean * sample.counts, ddof=1)) * math.sqrt(len(gains)) / sample.events


def held_out(
    likelihood: HawkesLikelihood, form: Parameters, sessions: int, progress: Progress | None = None
) -> HeldOut:
    """Fit a model with the terms and pieces of `form` afresh, without the last sessions, and score it on those."""
    cut, stop = map(int, likelihood.sample.session_bounds[[-1 - sessions, -1]])
    early, late = likelihood.part(0, cut), likelihood.part(cut, stop)
    if early.sample.events < LEAST_EVENTS or not late.sample.events:
        raise NoAnswerError("too few events lie on one side: change --hold-out")
    found = search(early, terms=form.terms, zumbach=form.zumbach, leverage=form.leverage, progress=progress)
    if not (found.best.converged and found.linear.converged):
        raise NotConvergedError("the fit to the earlier sessions did not converge: try fewer --terms")
    model, linear, no_feedback = (late(maximum.parameters) for maximum in (found.best, found.linear, poisson(early)))
    if -math.inf in (model.value, linear.value, no_feedback.value):
        raise NoAnswerError("they have events at an hour when the earlier ones have no baseline: try fewer --pieces")
    gain, gain_error = _gain(late.sample, model, no_feedback)
    zumbach_gain, zumbach_gain_error = _gain(late.sample, model, linear) if form.zumbach else (math.nan, math.nan)
    return HeldOut(
        sessions=sessions,
        events=late.sample.events,
        log_likelihood=late.sample.in_own_unit(model.value),
        gain=gain,
        gain_error=gain_error,
        zumbach_gain=zumbach_gain,
        zumbach_gain_error=zumbach_gain_error,
    )
