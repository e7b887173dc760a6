"""A maximum of the likelihood with its robust errors, in the user's unit of time, and the model that it stands for."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.optimiser import positive_definite
from qhawkes.numerics.market.events.history import kurtosis
from qhawkes.numerics.market.events.maximum import LocalMaximum, bounds, log_rate_range
from qhawkes.numerics.market.events.parameters import SHIFT, Parameters
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.inference.errors import finite_differences, influences, steps_within
from qhawkes.numerics.models.builtin import JumpLaw, QHawkes, ZHawkes
from qhawkes.numerics.models.kernels import Exponentials

_KURTOSIS_DIGITS = 9  # rounding must not make signs seem uneven
# Tuned: where a caution begins.
_WEAK = 2.0  # standard errors
_LONG_MEMORY = 0.1  # of the longest session
_NEAR_RESOLUTION = 5.0  # times the shortest gaps


def jump_law(sample: EventSample) -> JumpLaw:
    """Return a law with the variance and the kurtosis of the marks."""
    marks = sample.segments.marks
    return JumpLaw(kurtosis=max(1.0, round(kurtosis(marks), _KURTOSIS_DIGITS))) if marks.size else JumpLaw()


def model_of(parameters: Parameters, sample: EventSample, jumps: JumpLaw) -> ZHawkes | QHawkes:
    """Return the model in the unit of time of the events, with the baseline's mean over the hours observed."""
    baseline = mean_baseline(parameters, sample) * sample.mean_rate
    present = parameters.hawkes_norms > 0
    norms, rates = parameters.hawkes_norms[present], parameters.hawkes_rates[present] * sample.mean_rate
    n_z, omega = parameters.zumbach_norm, parameters.omega * sample.mean_rate
    amplitude = parameters.leverage_amplitude * sample.mean_rate
    if len(norms) == 1 and n_z and not amplitude:
        return ZHawkes(
            baseline=baseline,
            hawkes_norm=norms[0],
            hawkes_rate=rates[0],
            zumbach_norm=n_z,
            zumbach_rate=omega,
            jumps=jumps,
        )
    return QHawkes(
        baseline=baseline,
        hawkes=Exponentials(amplitudes=list(norms * rates), rates=list(rates)) if len(norms) else None,
        zumbach=[Exponentials(amplitudes=[math.sqrt(2 * n_z * omega)], rates=[omega])] if n_z else [],
        leverage=Exponentials(amplitudes=[amplitude], rates=[omega]) if amplitude else None,
        jumps=jumps,
    )


def mean_baseline(parameters: Parameters, sample: EventSample) -> float:
    return float(np.average(parameters.baselines, weights=sample.by_piece(sample.lengths)))


@dataclass(frozen=True, eq=False)
class Fit:
    """The highest maximum on a sample."""

    sample: EventSample
    maximum: LocalMaximum

    @property
    def parameters(self) -> Parameters:
        return self.maximum.parameters

    @cached_property
    def free(self) -> Mask:
        """The parameters that are off their bounds and have an effect. The others count as known."""
        here = self.maximum.evaluation
        return bounds(self.sample, self.parameters).free(self.parameters.vector, here.gradient, here.information)

    @cached_property
    def influences(self) -> Array:
        """The influence of each cluster of segments on each parameter: the rows X of the sandwich covariance X'X."""
        sample, parameters, here, free = self.sample, self.parameters, self.maximum.evaluation, self.free
        groups = int(sample.groups.max()) + 1
        scores = np.zeros((groups, len(parameters.vector)))
        np.add.at(scores, (sample.groups, sample.pieces), here.scores[:, 0])
        np.add.at(scores[:, parameters.pieces :], sample.groups, here.scores[:, 1:])
        spent = 1 + int(free[parameters.pieces :].sum())  # by the baseline, and by each parameter of the kernels
        found = influences(positive_definite(here.information[np.ix_(free, free)]), scores, free, spent=spent)

        # The marks were scaled by their own mean square, whose error passes into the norms and the shift.
        excess = np.bincount(sample.groups, weights=sample.square_sums - sample.counts) / sample.events
        excess *= math.sqrt(groups / max(groups - spent, 1))
        found[:, parameters.norm_places] += np.outer(excess, parameters.norms)
        if parameters.zumbach:
            found[:, SHIFT] -= excess * parameters.shift / 2
        return found

    @cached_property
    def errors(self) -> Array:
        """The standard error of each entry of the vector, and zero where it is not free."""
        return np.linalg.norm(self.influences, axis=0)

    def error_of(self, function: Callable[[Parameters], ArrayLike]) -> Array:
        """Return the standard errors of a smooth function's values, by the delta method."""
        parameters, steps = self.parameters, steps_within(self.errors)
        _, slopes = finite_differences(lambda vector: function(parameters.at(vector)), parameters.vector, steps)
        return np.linalg.norm(self.influences @ slopes, axis=0)

    def named(self, parameters: Parameters) -> dict[str, float | Array]:
        """Return the reported quantities, under their JSON keys. The rate of an absent term is undefined."""
        mean_rate = self.sample.mean_rate
        return {
            "baseline": mean_baseline(parameters, self.sample) * mean_rate,
            "n_h": float(parameters.hawkes_norms.sum()),
            "n_z": parameters.zumbach_norm,
            "trace": float(parameters.norms.sum()),
            "omega": parameters.omega * mean_rate if parameters.zumbach_norm else math.nan,
            "leverage": parameters.leverage_amplitude * mean_rate,
            "hawkes_norms": parameters.hawkes_norms.copy(),
            "hawkes_rates": np.where(parameters.hawkes_norms > 0, parameters.hawkes_rates * mean_rate, math.nan),
            "baselines": parameters.baselines * mean_rate,
        }

    def named_errors(self) -> dict[str, float | Array]:
        """Return the standard errors of `named`. What is fixed, or sits on a bound, has none: it gets NaN."""
        values = self.named(self.parameters)
        errors = self.error_of(lambda parameters: np.hstack(list(self.named(parameters).values())))
        errors[errors == 0] = math.nan
        parts = np.split(errors, np.cumsum([np.size(value) for value in values.values()])[:-1])
        return {key: part if np.ndim(values[key]) else float(part[0]) for key, part in zip(values, parts, strict=True)}

    def cautions(self) -> Iterator[str]:
        """Yield what a reader of the estimates must know."""
        parameters = self.parameters
        if (trace := parameters.norms.sum()) >= 1:
            yield (
                f"n_H + n_Z = {trace:.4g} is not below 1, so the fitted model has no stationary state with a finite "
                "mean: try more --pieces if the activity drifts, or quotes if trades bounce between bid and ask"
            )
        if empty := int(np.sum(parameters.floors == 0)):
            where = f" in {empty} of {parameters.pieces} pieces of the day" * (parameters.pieces > 1)
            bound = "the least value that keeps the intensity positive" if parameters.shift else "its bound, zero,"
            yield f"the baseline is at {bound}{where or ' throughout'}; the errors take that as known"
        names = [f"Hawkes term {term + 1}" for term in range(parameters.terms)] + ["the Zumbach term"]
        for term in range(len(parameters.norms)):
            if caution := self._term_caution(term):
                yield f"{names[term]} {caution}"

    def _term_caution(self, term: int) -> str | None:
        place = self.parameters.pieces + 2 * term
        norm, log_rate = self.parameters.vector[place : place + 2]
        slowest, fastest = log_rate_range(self.sample)
        if norm == 0:
            return "has its norm on the bound, zero, so it has no rate and no error: leave it out"
        if log_rate <= slowest:
            return "has its rate on the bound, one over the longest session: it stands for a drift, not for feedback"
        if log_rate >= fastest:
            return "has its rate on the upper bound: it stands for a few events that nearly coincide; merge them"
        if norm < _WEAK * self.errors[place]:
            return "is within two standard errors of zero, so its rate is ill determined and its errors are rough"
        if math.exp(-log_rate) > _LONG_MEMORY * self.sample.longest_session:
            return "remembers for over a tenth of a session, so it is hard to tell from a drift of the baseline"
        if math.exp(-log_rate) < _NEAR_RESOLUTION * self.sample.short_gap:
            return "is nearly as fast as the shortest gaps, so it depends on the stamps' step and on merged ties"
        return None
