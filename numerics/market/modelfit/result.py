"""A model file fitted to events or to returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.extras import require
from qhawkes.numerics.common.files import PathLike
from qhawkes.numerics.common.results import PlottedResult, TabularResult
from qhawkes.numerics.common.values import Number, as_integer
from qhawkes.numerics.market.events.residuals import GapTest
from qhawkes.numerics.market.events.tail import FittedTail
from qhawkes.numerics.market.inference.options import checked_horizons, checked_share
from qhawkes.numerics.market.inference.results import (
    StatisticalResult,
    attributes,
    bic,
    estimate_columns,
    estimate_text,
)
from qhawkes.numerics.market.modelfit import simulated
from qhawkes.numerics.market.modelfit.filtering import Filter
from qhawkes.numerics.market.modelfit.residuals import residual_blocks
from qhawkes.numerics.market.modelfit.simulated import ReplicaComparison
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.writing import save_model
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

LEVEL, PATHS = 0.01, 20_000  # of a forecast, by default
_MOST_RIVALS, _MOST_SHOWN = 4, 4  # in the summary: maxima, and the parameters of each
_JSON_KEYS = (
    "estimates standard_errors on_bound covariance log_likelihood mark_log_likelihood quadrature_error aic bic "
    "observations sessions rivals shape shape_errors edges method scale unit seed warnings"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelFit(StatisticalResult, PlottedResult, TabularResult):
    """What `fit_events` and `fit_returns` return. Returns, variances and losses are in the model's `unit`.

    Attributes
    ----------
    estimates, standard_errors : mapping
        By the parameter's name. The errors are robust: they do not assume that the model is right. One is NaN for a
        parameter in `on_bound`, or in which the likelihood is flat.
    covariance : mapping of mappings
        Of the estimates that have errors.
    log_likelihood, aic, bic : float
        At the maximum, and the information criteria of Akaike and of Schwarz. Lower criteria are better.
    mark_log_likelihood : float
        The part of the log-likelihood of events that is the density of their marks.
    quadrature_error : float
        What the last halving of the steps changed in the log-likelihood. It is 0 if the integrals have a closed form.
    observations, sessions : int
    rivals : tuple of mappings
        The other maxima that were reached, each with its "estimates" and its "deficit" of log-likelihood.
    shape, shape_errors, edges : ndarray
        The factor of the baseline in each piece of the day, with a mean of 1, and the pieces' edges.
    residual_tests : mapping from a name to GapTest
    comparison : ReplicaComparison or None
        The `data` and the `model`'s median of the "variance", "kurtosis" and "hill" exponent of bars.
    tail : FittedTail or None
        A part that is left out has its reason in `warnings`.
    method : tuple of str
    scale, unit, seed
        As they were given.

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel, fit_returns
    >>> day = {"every": 1, "jumps": {"law": "normal"}, "jump": {"p": "s * xi"}}
    >>> walk = ProcessModel(state=["p"], price="p", parameters={"s": 1}, bounds={"s": (0, 9)}, events={"day": day})
    >>> fit = fit_returns([0.02, -0.02] * 50, walk, checks=False)
    >>> round(fit.estimates["s"], 6), round(fit.score([0.0, -0.04]), 3)
    (0.02, 3.986)
    """

    _drawn_by = "model_fit.plot_model_fit"

    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float]
    on_bound: tuple[str, ...]
    covariance: Mapping[str, Mapping[str, float]]
    log_likelihood: float
    quadrature_error: float
    observations: int
    sessions: int
    rivals: tuple[Mapping[str, Any], ...]
    shape: Array
    shape_errors: Array
    edges: Array | None
    method: tuple[str, ...]
    scale: float
    unit: float
    seed: int
    warnings: tuple[str, ...]
    residual_tests: Mapping[str, GapTest] = field(default_factory=dict)
    comparison: ReplicaComparison | None = None
    tail: FittedTail | None = None
    _run: Filter
    _forecast: Mapping[str, Sequence[float]] | None = None

    def __repr__(self) -> str:
        return f"<ModelFit of {', '.join(self.estimates)} to {self._subject}>"

    @property
    def _subject(self) -> str:
        noun = "events" if self._run.bar is None else "returns"
        return f"{self.observations:,} {noun}" + f" in {self.sessions:,} sessions" * (self.sessions > 1)

    @property
    def _count(self) -> int:
        return len(self.estimates) + len(self.shape) - 1

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self._count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion."""
        return bic(self.log_likelihood, self._count, self.observations)

    @property
    def mark_log_likelihood(self) -> float:
        """The part of the log-likelihood of events that is the density of their marks."""
        run = self._run
        return math.fsum(run.counted(run.each("mark term"))) if "mark term" in run.recursion.output_names else 0.0

    @cached_property
    def model(self) -> ProcessModel:
        """The model with the fitted values, to ten digits or as many as a model file can take."""
        old = self._run.problem.model.note
        values = ", ".join(f"{name} = {self._shown_value(name)}" for name in list(self.estimates)[:30])
        note = f"Fitted to {self._subject} ({'; '.join(self.method)}): {values}."
        return self._run.problem.fitted(self.estimates, f"{old.partition('Fitted to ')[0].strip()} {note}".strip())

    def save(self, path: PathLike) -> None:
        """Write `model` as a model file. Its note gives the errors."""
        save_model(self.model, path)

    def _on(self, data: Any, burn_in: int, options: Mapping[str, Any]) -> Filter:
        if data is None and (options or burn_in):
            raise InputError("options of reading, and a burn-in, go with new data: give those too")
        return self._run if data is None else self._run.on(data, options, as_integer(burn_in, "burn-in"))

    def filter(self, data: Any = None, *, level: Number = LEVEL, **options: Any) -> DataFrame:
        """Run the fitted model along its own data, or new ones, from the model's start.

        The table has the data's own index. For returns it holds each `return` and its `residual` and, as the bars
        before it foretell them, its `mean`, `variance` and `value_at_risk`: the loss that is passed with the chance
        `level`. Those three need a step of the price that is linear in xi. For events it holds the `kind`, the `mark`,
        the `intensity` just before, and the `rescaled_gap`. Both have the `log_likelihood` of each row, and the state
        just before it.

        New data are read as the fitted data were. `options` may give other values to the fit's arguments of reading,
        such as `kind`, `changes`, `end` or `nights`.
        """
        require("market", only="pandas")
        import pandas as pd

        run = self._on(data, 0, options)
        index, places = run.data.labels()
        frame = pd.DataFrame(run.columns(checked_share(level, "level")), index=places)
        return frame.reindex(np.arange(len(index))).set_axis(index)

    def score(self, data: Any, *, burn_in: int = 0, **options: Any) -> float:
        """Return the log-likelihood of new data, as `filter` reads them.

        The first `burn_in` observations of each session only move the state. So to score what follows the fitted data,
        give the whole history, with `burn_in=fit.observations`.
        """
        run = self._on(data, burn_in, options)
        if not run.rows.observations:
            raise InputError(f"a burn-in of {burn_in} leaves no observation to score: shorten it")
        return run.log_likelihood

    def forecast(
        self,
        horizons: Number | Sequence[Number],
        data: Any = None,
        *,
        level: Number = LEVEL,
        paths: int = PATHS,
        seed: int = 0,
        **options: Any,
    ) -> DataFrame:
        """Forecast from the end of the fitted data, or of new ones, by simulating the fitted model.

        A horizon is a number of bars, or for events a length of time. The table has a row for each, indexed by the
        data's last label and the horizon. It holds the `mean`, the `variance` and the `value_at_risk` of the change
        of the model's price, and the expected number of `events`. Each has the standard error of the simulation, in a
        column that ends in `_error`. These leave out the error of the estimates. The baseline is its mean over the day.

        The next bar of a model in discrete time has a closed form, and the error 0. Where heavy marks may leave a mean
        infinite it is NaN, and its error may be infinite too. Of several symbols, the last is forecast.
        """
        require("market", only="pandas")
        import pandas as pd

        run, lengths = self._on(data, 0, options), checked_horizons(horizons)
        columns = simulated.forecast(
            self.model,
            run,
            lengths,
            level=checked_share(level, "level"),
            paths=as_integer(paths, "paths", least=2),
            seed=as_integer(seed, "seed"),
        )
        index, places = run.data.labels()
        origin = index[[places[-1]] * len(lengths)]
        levels = [origin.get_level_values(place) for place in range(origin.nlevels)]
        ahead = pd.Index(columns.pop("horizon"), name="horizon", dtype=float if run.bar is None else int)
        return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays([*levels, ahead]))

    def _shown_value(self, name: str) -> str:
        why = "on its bound" if name in self.on_bound else "not determined"
        return estimate_text(self.estimates[name], self.standard_errors[name], why)

    def _rival_rows(self) -> Iterator[tuple[str, str]]:
        for rival in self.rivals[:_MOST_RIVALS]:
            moves = {
                name: abs(value - self.estimates[name]) / self.standard_errors[name]
                for name, value in rival["estimates"].items()
            }
            furthest = sorted(moves, key=lambda name: -np.nan_to_num(moves[name]))[:_MOST_SHOWN]
            yield f"{rival['deficit']:.2f}", ", ".join(f"{name} = {rival['estimates'][name]:.4g}" for name in furthest)

    def _blocks(self) -> Iterator[Block]:
        yield f"Fit to {self._subject}"
        rows = [(name, self._shown_value(name)) for name in self.estimates]
        rows += [("log-likelihood", f"{self.log_likelihood:.2f}"), ("AIC, BIC", f"{self.aic:.2f}, {self.bic:.2f}")]
        if marks := self.mark_log_likelihood:
            rows.insert(-1, ("of which the marks", f"{marks:.2f}"))
        if len(self.shape) > 1:
            rows.append(
                ("shape of the day", f"{len(self.shape)} pieces, from {self.shape.min():.3g} to {self.shape.max():.3g}")
            )
        yield Rows(rows + [("" if place else "method", line) for place, line in enumerate(self.method)])
        if self.rivals:
            yield from ("", Rows(list(self._rival_rows()), ("rival maximum, lower by", "where it differs most")))
        if self.residual_tests:
            yield from ("", *residual_blocks(self.residual_tests))
        for part in filter(None, (self.comparison, self.tail)):
            yield from ("", *part._blocks())
        if self._forecast:
            yield from ("", *simulated.forecast_blocks(self._forecast, LEVEL))
        yield from ("", f"Standard errors are robust. Seed: {self.seed}.")

    def _json(self) -> Mapping[str, object]:
        parts = {"comparison": self.comparison, "tail": self.tail}
        return attributes(self, _JSON_KEYS) | {
            "residual_tests": {name: test._json() for name, test in self.residual_tests.items()},
            **{name: part and part._json() for name, part in parts.items()},
            "forecast": self._forecast,
        }

    def _columns(self) -> Mapping[str, object]:
        return estimate_columns(self.estimates, self.standard_errors)
