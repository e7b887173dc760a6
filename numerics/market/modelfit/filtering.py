"""A fitted model run along data, its own or new: the state, the residuals and the likelihood of each observation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.modelfit.estimates import (
    QUADRATURE_ERROR,
    Estimates,
    check_signs,
    impossibility,
    likelihood_of,
)
from qhawkes.numerics.market.modelfit.event_data import read_event_data
from qhawkes.numerics.market.modelfit.event_rows import Matched, matched
from qhawkes.numerics.market.modelfit.likelihood import OPENING, DataRows, Likelihood
from qhawkes.numerics.market.modelfit.problem import Problem, recursion_of_events
from qhawkes.numerics.market.modelfit.return_data import FEW, ReturnData, read_return_data
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.likelihood.recursion import Recursion
from qhawkes.theory.likelihood.returns import Bar
from qhawkes.theory.process import Mark


@dataclass(frozen=True, kw_only=True, eq=False)
class Filter:
    """A model at the fitted `vector`, on some `data`. `options` are those with which the data were read.

    A fit to returns has a `bar`. One to events has the `day`: the edges of its pieces, and whether they come round.
    """

    problem: Problem
    recursion: Recursion
    vector: Array
    data: Matched | ReturnData
    rows: DataRows
    unit: float
    options: Mapping[str, Any]
    fineness: int = 0
    bar: Bar | None = None
    day: tuple[Array, bool] | None = None

    @classmethod
    def of(cls, found: Estimates, **others: Any) -> Filter:
        """Return the filter of a fit along its own rows."""
        problem, recursion, vector = found.problem, found.likelihood.recursion, found.at.vector
        rows, fineness = found.maxima.rows, found.maxima.fineness
        return cls(problem=problem, recursion=recursion, vector=vector, rows=rows, fineness=fineness, **others)

    def on(self, source: Any, given: Mapping[str, Any], burn_in: int) -> Filter:
        """Return the filter of other data. They are read as the fitted data were, unless `given` says otherwise."""
        if unknown := sorted(given.keys() - self.options.keys()):
            raise InputError(f"{unknown[0]} is no option of these data: use {', '.join(self.options)}")
        options = {**self.options, **given}
        if self.bar is not None and isinstance(self.data, ReturnData):
            as_returns = math.inf if self.bar.mark.support[0].is_nonnegative else 0 if self.data.from_closes else FEW
            returns = read_return_data(source, as_returns=as_returns, **options)
            if returns.seconds and self.data.seconds and abs(math.log(returns.seconds / self.data.seconds)) > 0.2:
                raise InputError(
                    f"these bars last {returns.seconds:,.0f} s, and the model was fitted to bars of "
                    f"{self.data.seconds:,.0f} s: resample them, or fit it again"
                )
            return replace(self, data=returns, rows=returns.rows(self.unit).after_burn_in(burn_in))
        events = matched(self.problem, read_event_data(source, **options), self.unit)
        if not len(events.kinds):
            raise InputError("there is no event in these data: give some")
        rows = replace(events.rows(events.sample(self._day_for(events))), shares=self.rows.shares)
        shaped, from_steps = self.rows.pieces > 1, events.data.are_steps
        recursion = recursion_of_events(self.problem, shaped=shaped, from_steps=from_steps)
        check_signs(recursion, rows, self.vector)
        return replace(self, recursion=recursion, data=events, rows=rows.after_burn_in(burn_in))

    def _day_for(self, events: Matched) -> int | tuple[Array, bool]:
        if self.day is None or self.rows.pieces == 1:
            return 1
        edges, daily = self.day
        early, late = 2 * edges[0] - edges[1], 2 * edges[-1] - edges[-2]
        for session in events.data.sessions:
            if session.day is None if daily else (session.opens < early or session.closes > late):
                raise InputError(
                    "these events lie outside the hours whose shape was fitted: cut them into the same sessions, or "
                    "fit with one piece"
                )
        return self.day

    @cached_property
    def run(self) -> tuple[DataRows, dict[str, Array]]:
        """The rows, cut as finely as a quadrature needs, and what the recursion reports for each."""

        def at(fineness: int) -> Likelihood:
            return likelihood_of(self.recursion, self.rows, fineness)

        fineness = self.fineness
        while (
            fineness and abs(at(fineness).value(self.vector) - at(fineness // 2).value(self.vector)) > QUADRATURE_ERROR
        ):
            fineness *= 2
        likelihood = at(fineness)
        if likelihood.value(self.vector) == -math.inf:
            raise NoAnswerError(f"these data are impossible under the fit: {impossibility(likelihood, self.vector)}")
        return likelihood.rows, likelihood.outputs(self.vector)

    def each(self, name: str) -> Array:
        """Return an output at each observation."""
        rows, outputs = self.run
        return outputs[name][rows.observed]

    def counted(self, values: Array) -> Array:
        """Leave out the observations of a burn-in."""
        return values[self.rows.counted[self.rows.observed]]

    @property
    def log_likelihood(self) -> float:
        rows, outputs = self.run
        return math.fsum(outputs["term"][rows.slots < rows.pieces])

    @property
    def last_state(self) -> dict[str, float]:
        """The state when the last session ends."""
        return {x.name: float(self.run[1][f"state {x}"][-1]) for x in self.recursion.state}

    def law(self, mark: Mark) -> Any:
        """Return a fitted law of marks as scipy has it, or None if it has no density."""
        from scipy import stats

        numbers = [self.problem.at(part, self.vector[: len(self.problem.names)]) for part in mark.parameters]
        match mark.law:
            case "normal":
                return stats.norm()
            case "student":
                return stats.t(*numbers)
            case "exponential":
                return stats.expon()
            case "lognormal":
                return stats.lognorm(numbers[1], scale=math.exp(numbers[0]))
            case "uniform":
                return stats.uniform(numbers[0], numbers[1] - numbers[0])
        return None

    @cached_property
    def rescaled_gaps(self) -> Array:
        """For each event, the integral of its kind's rate since the last of that kind, over any nights between."""
        (rows, outputs), gaps = self.run, np.zeros(np.count_nonzero(self.rows.observed))
        for place, event in enumerate(self.problem.process.events):
            own = rows.kinds == place
            gaps[own[rows.observed]] = np.diff(np.cumsum(outputs[f"integral {event.name}"])[own], prepend=0.0)
        return gaps

    def _terms(self) -> Array:
        """Give each event the terms since the one before it. The last of a session has those up to its end too."""
        rows, outputs = self.run
        count, session = np.count_nonzero(rows.observed), np.cumsum(rows.kinds == OPENING)
        owners = np.minimum(np.cumsum(rows.observed) - rows.observed, count - 1)
        owners = np.maximum(owners - (session[rows.observed][owners] > session), 0)
        terms = np.bincount(owners, np.where(rows.slots < rows.pieces, outputs["term"], 0.0), count)
        return np.where(rows.counted[rows.observed], terms, math.nan)

    def _foretold(self, location: Array, slope: Array, level: float) -> dict[str, Array]:
        assert self.bar is not None
        law = self.law(self.bar.mark)
        worst = location + np.minimum(slope * law.ppf(level), slope * law.isf(level))
        return {"mean": location + slope * law.mean(), "variance": slope**2 * law.var(), "value_at_risk": -worst}

    def next_bar(self, level: float) -> dict[str, float]:
        """Return what is foretold of the bar after the data. It is empty unless that has a closed form."""
        if self.bar is None or not self.bar.is_exact or "slope" not in self.recursion.output_names:
            return {}
        rows = self.run[0]  # its last row is a wait, which becomes a bar. The outputs do not depend on its return
        outputs = Likelihood(self.recursion, replace(rows, kinds=np.append(rows.kinds[:-1], 0))).outputs(self.vector)
        foretold = self._foretold(outputs["location"][-1], outputs["slope"][-1], level)
        return {name: float(value) for name, value in foretold.items() if not math.isnan(foretold["value_at_risk"])}

    @property
    def has_price(self) -> bool:
        """Whether the model names a price, or implies one and the data have its steps."""
        is_implied = self.problem.model.numeric.price is None
        has_values = not isinstance(self.data, Matched) or self.data.data.values is not None
        return self.problem.process.price is not None and (has_values or not is_implied)

    def columns(self, level: float) -> dict[str, Any]:
        """Return the table of the observations. All but its residuals and likelihoods are known just before each."""
        names, columns = self.recursion.output_names, dict[str, Any]()
        if self.bar is not None:
            columns = {"return": self.rows.values[self.rows.observed], "residual": self.each("mark")}
            if "slope" in names:
                columns |= self._foretold(self.each("location"), self.each("slope"), level)
        else:
            events, kinds = self.problem.process.events, self.rows.kinds[self.rows.observed]
            rates = {f"intensity_{event.name}": self.each(f"rate {event.name}") for event in events}
            columns = {"kind": np.array([event.name for event in events], object)[kinds]}
            if "mark" in names:
                is_marked = np.array(self.recursion.reports("mark"))
                columns["mark"] = np.where(is_marked[kinds], self.each("mark"), math.nan)
            columns |= {"intensity": sum(rates.values()), **(rates if len(rates) > 1 else {})}
            columns["rescaled_gap"] = self.rescaled_gaps
        columns["log_likelihood"] = self._terms()
        state = {x.name: self.each(f"state {x}") for x in self.recursion.state}
        return columns | {f"state_{name}" if name in columns else name: values for name, values in state.items()}
