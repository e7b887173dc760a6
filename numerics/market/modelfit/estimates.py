"""From the maxima of a likelihood to estimates that can be trusted, with their robust covariance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.optimiser import diagonal_scale
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.market.inference.errors import CLOSE_RIVAL, influences
from qhawkes.numerics.market.inference.results import bic
from qhawkes.numerics.market.modelfit.likelihood import DataRows, Evaluation, Likelihood
from qhawkes.numerics.market.modelfit.problem import Problem
from qhawkes.numerics.market.modelfit.search import REACHED, Peak, SearchSpace, search
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError
from qhawkes.theory.likelihood.recursion import Recursion

# All tuned.
_MOST_ROWS = 30_000_000  # of a quadrature
_FIRST_FINENESS, _FINENESS_OF_SIGNS = 2, 16  # parts of a gap: for the first quadrature, and to see if a rate dips
QUADRATURE_ERROR = 0.01  # in the log-likelihood
_FLAT = 1e-10  # an eigenvalue of the correlations of the scores. One of a flat direction is at the level of rounding
_PART_OF_DIRECTION = 1e-6  # the squared component with which a parameter takes part in a flat direction
_GROUPS_OF_A_PARAMETER = 40  # of scores, so that they show their rank
_BAD_START, _START_ROWS = 5.0, 10_000  # the log-likelihood that a start may cost over so many first observations
_UNBOUNDED = 0.1  # the gain of the last step to a bound. One variance that vanishes there gives 1/2


@dataclass(frozen=True, kw_only=True, eq=False)
class Maxima:
    """The maxima of the likelihood of some `rows`, highest first.

    If the recursion has a quadrature, `likelihood` is on the rows cut at a `fineness`, and is good to `error`.
    """

    space: SearchSpace
    rows: DataRows
    likelihood: Likelihood
    peaks: list[Peak]
    fineness: int = 0
    error: float = 0.0

    @property
    def bic(self) -> float:
        highest = self.peaks[0].value if self.peaks else -math.inf
        return bic(highest, len(self.space.centre) + self.rows.pieces - 1, self.rows.observations)

    def on(self, rows: DataRows) -> Maxima:
        """Climb again from each maximum, with the day in other pieces."""
        likelihood = likelihood_of(self.likelihood.recursion, rows, self.fineness)
        starts = [peak.at.vector[: likelihood.count] for peak in self.peaks]
        return replace(self, rows=rows, likelihood=likelihood, peaks=self.space.finish(likelihood, starts))


def likelihood_of(recursion: Recursion, rows: DataRows, fineness: int) -> Likelihood:
    if fineness and rows.parts(fineness).sum() > _MOST_ROWS:
        raise NotConvergedError(
            f"the integral of the rates has no closed form, and {_MOST_ROWS:,} steps of quadrature do not settle it: "
            "bound the rates of decay, give fewer events, or make the flows linear and the intensities polynomial"
        )
    return Likelihood(recursion, rows.cut(fineness) if fineness else rows)


def impossibility(likelihood: Likelihood, vector: Array) -> str:
    """Say where the data become impossible."""
    rows, outputs = likelihood.rows, likelihood.outputs(vector)
    if not (bad := np.flatnonzero(~np.isfinite(outputs["term"]) & (rows.slots < rows.pieces))).size:
        return "the likelihood has no finite derivative"
    number = np.count_nonzero(rows.observed[: bad[0]]) + 1
    if any(name.startswith("rate ") and not values[bad[0]] > 0 for name, values in outputs.items()):
        return f"a rate is not positive at or before event {number:,}"
    return f"observation {number:,} has no density, as the state or the mark is out of its range"


def maxima_of(
    problem: Problem, recursion: Recursion, rows: DataRows, *, starts: int, seed: int, progress: Progress
) -> Maxima:
    """Search. A quadrature is refined until halving its steps moves neither the likelihood nor its maximum."""
    fineness = _FIRST_FINENESS * recursion.has_quadrature
    likelihood = likelihood_of(recursion, rows, fineness)
    first = likelihood.with_levels(problem.first)
    while 0 < fineness < _FINENESS_OF_SIGNS and likelihood.value(first) == -math.inf:  # the steps may be too long
        fineness *= 2
        likelihood = likelihood_of(recursion, rows, fineness)
    space, peaks = search(likelihood, problem, starts=starts, seed=seed, progress=progress)
    error = 0.0
    while fineness:
        fineness, coarse = 2 * fineness, peaks
        likelihood = likelihood_of(recursion, rows, fineness)
        peaks = space.finish(likelihood, (peak.at.vector for peak in coarse))
        if not peaks:  # long steps can make a stiff flow overflow
            space, peaks = search(likelihood, problem, starts=starts, seed=seed, progress=progress)
            if not peaks and fineness >= _FINENESS_OF_SIGNS:
                break
            continue
        error, gain = abs(peaks[0].value - coarse[0].value), peaks[0].value - likelihood.value(coarse[0].at.vector)
        if error < QUADRATURE_ERROR and gain < REACHED:
            break
    if not peaks:
        reason = impossibility(likelihood, likelihood.with_levels(space.centre))
        remedy = "change the model's values or its start"
        if not any(name.startswith("rate ") for name in recursion.output_names):
            remedy += " or, for a diffusion, --bar"
        elif "mark" in recursion.output_names:
            remedy += ", or name the column of the marks in --mark"
        raise NoAnswerError(f"the data are impossible at every start of the search; at the first, {reason}: {remedy}")
    return Maxima(space=space, rows=rows, likelihood=likelihood, peaks=peaks, fineness=fineness, error=error)


def check_signs(recursion: Recursion, rows: DataRows, vector: Array) -> None:
    """Refuse a model in which a rate is negative between events. The search looks only at the ends of each gap."""
    if recursion.may_dip:
        fineness = max(1, min(_FINENESS_OF_SIGNS, _MOST_ROWS // (2 * len(rows))))
        likelihood = Likelihood(recursion, rows.cut(fineness))
        if likelihood.value(vector) == -math.inf:
            raise NoAnswerError(
                f"at the estimates, {impossibility(likelihood, vector)}: narrow the bounds, or write the intensity as "
                "max(..., 0)"
            )


def _flat_entries(scores: Array, among: Mask) -> Mask:
    """Tell which entries take part in a direction along which no group's likelihood changes."""
    products = scores.T @ scores
    sizes = np.sqrt(products.diagonal())
    flat, moving = among & ~(sizes > 0), among & (sizes > 0)
    values, directions = np.linalg.eigh(products[np.ix_(moving, moving)] / np.outer(sizes[moving], sizes[moving]))
    flat[moving] = np.square(directions[:, values < _FLAT]).sum(axis=1) > _PART_OF_DIRECTION
    return flat


class Estimates:
    """The highest maximum. What is on a bound, or has no effect there, has no error, and counts as known."""

    def __init__(self, maxima: Maxima) -> None:
        self.maxima, self.likelihood, self.problem = maxima, maxima.likelihood, maxima.space.problem
        best, count = maxima.peaks[0], self.likelihood.count
        self.on_bound = best.at_lower | best.at_upper
        self.at = self._on_the_bounds(best)
        self.values = self.at.vector[:count]
        self._scores = self.likelihood.scores(self.at.vector, self.likelihood.rows.groups)
        self.flat = _flat_entries(self._fine_scores(self.at.vector, self._scores), ~self.on_bound)
        self._refuse_redundant()
        if best.gain > REACHED:
            raise NotConvergedError(self._why_no_maximum())
        check_signs(self.likelihood.recursion, maxima.rows, self.at.vector)

    def _on_the_bounds(self, best: Peak) -> Evaluation:
        """Take the last small step to the bounds, unless the model breaks down on them."""
        vector, count = best.at.vector.copy(), self.likelihood.count
        if not self.on_bound[:count].any():
            return best.at
        ends = [best.at_lower[:count], best.at_upper[:count]]
        vector[:count] = np.select(ends, [self.problem.lower, self.problem.upper], vector[:count])
        if rising := self.names(np.abs(best.at.gradient * (vector - best.at.vector)) > _UNBOUNDED):
            raise NotConvergedError(
                f"the likelihood has no maximum, as it keeps growing towards the bound of {', '.join(rising)}: move "
                "that bound in or, if many returns are zero, use longer bars"
            )
        there = self.likelihood(vector)
        return there if abs(there.value - best.value) < REACHED else best.at

    def _fine_scores(self, vector: Array, coarse: Array | None = None) -> Array:
        """Return scores of enough groups to show their rank."""
        rows, wanted = self.likelihood.rows, _GROUPS_OF_A_PARAMETER * len(vector)
        if coarse is not None and len(coarse) >= wanted:
            return coarse
        return self.likelihood.scores(vector, np.arange(len(rows)) * wanted // len(rows))

    def _refuse_redundant(self) -> None:
        """A direction that is flat at an arbitrary point too is a fault of the model, and not of this maximum."""
        if not self.flat.any():
            return
        elsewhere = self.maxima.space.scattered(np.random.default_rng(0), 0.01)
        elsewhere = self.likelihood.with_levels(np.where(elsewhere == 0, self.values, elsewhere))
        if self.likelihood(elsewhere).value > -math.inf:
            among = np.arange(len(elsewhere)) < self.likelihood.count
            always = _flat_entries(self._fine_scores(elsewhere), among)
            if (always & self.flat).any():
                names = self.names(always)
                fault = "only a combination of them has an effect" if len(names) > 1 else "it has no effect"
                raise InputError(
                    f"the data do not determine {', '.join(names)}, as {fault} on the likelihood: fix one at a value, "
                    "by taking away its bounds or leaving it out of --free"
                )

    def _why_no_maximum(self) -> str:
        where = ", ".join(
            f"{name} = {value:.3g}" for name, value in zip(self.problem.names[:8], self.values, strict=False)
        )
        remedy = "narrow the bounds, or fit fewer parameters"
        if self.likelihood.recursion.may_dip:
            remedy = "if a rate would turn negative there, write the intensity as max(..., 0); else " + remedy
        return f"the search reached no maximum of the likelihood, and stopped at {where}: {remedy}"

    def names(self, chosen: Mask) -> list[str]:
        return [name for name, is_chosen in zip(self.problem.names, chosen, strict=False) if is_chosen]

    @cached_property
    def covariance(self) -> Array:
        """The sandwich: the inverse information, on both sides of the covariance of the groups' scores."""
        free = ~self.on_bound & ~self.flat
        information = self.at.information[np.ix_(free, free)]
        scale = diagonal_scale(information)
        scaled = information / np.outer(scale, scale)
        if free.any() and not (np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 0):
            raise NotConvergedError(self._why_no_maximum())
        found = influences(information, self._scores, free)
        return found.T @ found

    @property
    def errors(self) -> Array:
        """The standard errors of the parameters, or NaN."""
        errors = np.sqrt(self.covariance.diagonal()[: self.likelihood.count])
        return np.where(errors > 0, errors, math.nan)

    @property
    def factor_errors(self) -> Array:
        """The standard errors of the factors of the pieces of the day."""
        if not self.likelihood.levels:
            return np.zeros(1)
        slopes, count = self.likelihood.by_levels(self.at.vector), self.likelihood.count
        return np.sqrt(np.einsum("ij,jk,ik->i", slopes, self.covariance[count:, count:], slopes))

    @property
    def rivals(self) -> list[Peak]:
        """The lower maxima. Of those that are equally high, as when two terms swap places, one is kept."""
        peaks = [peak for peak in self.maxima.peaks if peak.gain <= REACHED]
        return [peak for above, peak in pairwise(peaks) if above.value - peak.value > REACHED]

    @cached_property
    def _early(self) -> Likelihood:
        rows = self.likelihood.rows.first(_START_ROWS)
        return self.likelihood if rows is self.likelihood.rows else Likelihood(self.likelihood.recursion, rows)

    @cached_property
    def usual_state(self) -> dict[str, float]:
        """The median of each variable over the first observations."""
        outputs, counted = self._early.outputs(self.at.vector), self._early.rows.counted
        return {x.name: float(np.median(outputs[f"state {x}"][counted])) for x in self.likelihood.recursion.state}

    def cautions(self) -> Iterator[str]:
        """Yield what a reader of the estimates must know, apart from the start."""
        if bound := self.names(self.on_bound):
            yield f"on a bound: {', '.join(bound)}. That has no error, and the other errors take it as known"
        if self.flat.any():
            names = self.names(self.flat) + ["the shape of the day"] * bool(self.flat[self.likelihood.count :].any())
            yield f"the likelihood is flat in {', '.join(names)} at this maximum: any value would do, with no error"
        if vague := self.names(self.problem.logged & (self.errors > self.values)):
            yield f"the error of {', '.join(vague)} exceeds its value, so it is ill determined and the errors are rough"
        if any(self.at.value - peak.value <= REACHED for peak in self.maxima.peaks[1:]):
            yield "other values are just as likely, as when two terms swap places: bounds can keep them apart"
        if self.rivals and self.at.value - self.rivals[0].value < CLOSE_RIVAL:
            yield "a rival maximum is nearly as likely, and the standard errors do not allow for it"

    def cost_of_start(self) -> float:
        """Return what the log-likelihood gains if sessions open at the usual state, if that is much. Else 0."""
        vector, usual = self.at.vector, np.array(list(self.usual_state.values()))
        gain = self._early.value(vector, usual) - self._early.value(vector)
        return gain if gain > _BAD_START else 0.0
