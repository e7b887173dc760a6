"""What `calibrate` returns."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.files import PathLike, replacing, spreadsheet_text
from qhawkes.numerics.common.results import PlottedResult, TabularResult
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.market.events.comparison import BarComparison
from qhawkes.numerics.market.events.estimates import Fit, jump_law, model_of
from qhawkes.numerics.market.events.forecast import Forecast, forecast
from qhawkes.numerics.market.events.held_out import HeldOut
from qhawkes.numerics.market.events.history import History
from qhawkes.numerics.market.events.residuals import GapTest, intensities_and_gaps
from qhawkes.numerics.market.events.shuffles import SignCorrelations, ZumbachTest
from qhawkes.numerics.market.events.tail import FittedTail
from qhawkes.numerics.market.inference.options import checked_horizons
from qhawkes.numerics.market.inference.results import StatisticalResult, attributes, estimate_text
from qhawkes.numerics.market.ticks import stamp_column
from qhawkes.numerics.models.builtin import QHawkes, ZHawkes

_ESTIMATES = "baseline n_h n_z trace omega leverage hawkes_norms hawkes_rates baselines standard_errors"
_FACTS = "log_likelihood likelihood_ratio terms criteria rivals edges events sessions marks"
_ROWS_AT_ONCE = 100_000  # in writing a CSV file, to spare memory
_PARTS = ("zumbach_test", "signs", "gap_test", "held_out", "bars", "tail")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(StatisticalResult, PlottedResult, TabularResult):
    """A QHawkes model fitted to events. Rates are in the unit of the times: per second, for a market's files.

    Attributes
    ----------
    baseline : float
        Its mean over the hours observed.
    baselines, edges : ndarray
        Its value in each piece of the day, and the edges of the pieces.
    hawkes_norms, hawkes_rates : ndarray
        phi(t) is the sum of norm * rate * exp(-rate t), fastest first. The rate of a term of zero norm is NaN.
    n_h, n_z, trace, omega : float
        k(t) = sqrt(2 n_Z omega) exp(-omega t). If n_Z is zero, omega is NaN.
    leverage : float
        L(t) = leverage * exp(-omega t).
    standard_errors : mapping
        Robust, under the same names. NaN for what is not fitted or sits on a bound.
    log_likelihood : float
        Of the times, given the marks.
    likelihood_ratio : float
        Twice the gain over the linear model with as many Hawkes terms. It is no test: see `zumbach_test`.
    criteria : mapping
        For each number of Hawkes terms that was tried, how far its information criterion lies above the lowest.
    rivals : tuple of mapping
        The other maxima in omega, each with `omega`, `n_h`, `n_z`, and `deficit`, its loss of log-likelihood.
    profile : ndarray
        Rows of omega and the greatest log-likelihood found at that omega.
    marks : {"signs", "sizes", "none"}
    zumbach_test, signs, gap_test, held_out, bars, tail
        The checks of the fit, and its tail exponent. One that does not apply, or has no answer, is None.
    seed : int
    warnings : tuple of str
    """

    _drawn_by = "calibration.plot_calibration"

    baseline: float
    baselines: Array
    hawkes_norms: Array
    hawkes_rates: Array
    n_h: float
    n_z: float
    trace: float
    omega: float
    leverage: float
    standard_errors: Mapping[str, float | Array]
    log_likelihood: float
    likelihood_ratio: float
    criteria: Mapping[int, float]
    rivals: tuple[Mapping[str, float], ...]
    profile: Array
    zumbach_test: ZumbachTest | None = None
    signs: SignCorrelations | None = None
    gap_test: GapTest | None = None
    held_out: HeldOut | None = None
    bars: BarComparison | None = None
    tail: FittedTail | None = None
    seed: int
    warnings: tuple[str, ...]
    _fit: Fit = field(repr=False)
    _history: History = field(repr=False)
    _horizons: tuple[float, ...] = field(repr=False)

    def __repr__(self) -> str:
        return f"<Calibration on {self.events:,} events: n_H = {self.n_h:.4g}, n_Z = {self.n_z:.4g}>"

    @property
    def events(self) -> int:
        """The number of events fitted."""
        return self._fit.sample.events

    @property
    def sessions(self) -> int:
        """The number of sessions, each of which starts with no history."""
        return len(self._history.sessions)

    @property
    def terms(self) -> int:
        """The number of exponentials in the Hawkes kernel."""
        return len(self.hawkes_norms)

    @property
    def edges(self) -> Array:
        """The edges of the pieces of the day."""
        return self._fit.sample.edges

    @property
    def marks(self) -> str:
        """What feeds back: "signs", "sizes", or "none" for times alone."""
        return self._history.mark_kind

    @cached_property
    def model(self) -> ZHawkes | QHawkes:
        """The fitted kernels over the mean baseline. Its marks have the variance and kurtosis of the fitted ones."""
        return model_of(self._fit.parameters, self._fit.sample, jump_law(self._fit.sample))

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        return intensities_and_gaps(self._fit.sample, self._fit.parameters)

    @property
    def intensity(self) -> Array:
        """The fitted intensity just before each event, session after session."""
        return self._residuals[0]

    @property
    def rescaled_gaps(self) -> Array:
        """The integral of the fitted intensity from the event before, or from the opening, up to each event."""
        return self._residuals[1]

    def forecast(self, horizons: Number | Sequence[Number] | None = None) -> Forecast:
        """Return the expected events and variance over each horizon from the end. By default, as in the summary."""
        horizons = self._horizons if horizons is None else checked_horizons(horizons)
        return forecast(self._fit, self._history, horizons, self.bars)

    def save(self, path: PathLike) -> None:
        """Write `model` as a model file, with the errors and the warnings in its note."""
        from qhawkes.numerics.models.writing import save_model

        figures = [f"{name} = {self._with_error(key)}" for name, key in (("n_H", "n_h"), ("n_Z", "n_z"))]
        figures += [f"nu = {with_error(self.tail.nu, self.tail.error)}"] if self.tail else []
        notes = [
            f"Fitted by qhawkes calibrate to {self._description()}: {', '.join(figures)}.",
            "The baseline is its mean over the hours observed, and the price moves in units of its root-mean-square "
            "change. Other commands take these parameters as exact: cite the errors given here.",
            *(f"Warning: {warning}." for warning in self.warnings),
        ]
        save_model(self.model, path, note=" ".join(notes))

    def save_events(self, path: PathLike) -> None:
        """Write the table of `to_frame` as CSV, less the `stamp` that its day and time give. It needs no pandas."""
        columns = self._columns()
        columns.pop("stamp", None)
        if "symbol" in columns:
            columns["symbol"] = np.frompyfunc(spreadsheet_text, 1, 1)(columns["symbol"])
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            for first in range(0, self.events, _ROWS_AT_ONCE):
                cells = (column[first : first + _ROWS_AT_ONCE].tolist() for column in columns.values())
                writer.writerows(zip(*cells, strict=True))

    def _description(self) -> str:
        first = self._history.sessions[0]
        where = f"one session, from {first.opens:.12g} to {first.closes:.12g}"
        where += f" after the start of {first.day}" if first.day else ""
        if self.sessions > 1:
            where = f"{self.sessions:,} sessions"
        marks = "times alone" if self.marks == "none" else f"{self.marks} as marks"
        unit = "seconds" if self._history.on_clock else "the unit of the source"
        return f"{self.events:,} events in {where}, with {marks} and time in {unit}"

    def _with_error(self, key: str, place: int | None = None) -> str:
        value, error = (np.ravel(x)[place or 0] for x in (getattr(self, key), self.standard_errors[key]))
        return estimate_text(value, error, "on its bound")

    def _estimate_rows(self) -> Iterator[tuple[object, str]]:
        parameters = self._fit.parameters
        name = f"baseline, mean of {parameters.pieces} pieces" if parameters.pieces > 1 else "baseline"
        yield name, self._with_error("baseline")
        yield Formula("n_H", "n_H"), self._with_error("n_h") if self.terms else "0 (no Hawkes term)"
        if parameters.zumbach:
            yield Formula("n_Z", "n_Z"), self._with_error("n_z")
            yield Formula("n_H + n_Z", "n_H + n_Z"), self._with_error("trace")
            yield Formula("omega", r"\omega"), self._with_error("omega")
        if parameters.leverage:
            yield Formula("leverage L(0)", r"\text{leverage } L(0)"), self._with_error("leverage")
        yield "log-likelihood", f"{self.log_likelihood:.2f}"
        if parameters.zumbach:
            yield "likelihood ratio to linear Hawkes", f"{self.likelihood_ratio:.1f} (no test: see the shuffles)"

    def _blocks(self) -> Iterator[Block]:
        yield f"Fit to {self._description()}"
        yield Rows(list(self._estimate_rows()))
        if self.terms:
            keys = "hawkes_norms", "hawkes_rates"
            rows = [(term + 1, *(self._with_error(key, term) for key in keys)) for term in range(self.terms)]
            yield from ("", Rows(rows, ("Hawkes term", "norm", "rate")))
        if self.criteria:
            excesses = ", ".join(f"{terms}: {excess:.1f}" for terms, excess in self.criteria.items())
            yield f"Information criterion (BIC) above its lowest, by number of terms: {excesses}"
        if self.rivals:
            cells = [
                (f"{rival['omega']:.3g}", f"{rival['n_h']:.3g}", f"{rival['n_z']:.3g}", f"{rival['deficit']:.1f}")
                for rival in self.rivals
            ]
            yield from ("", Rows(cells, ("rival maximum at omega", "n_H", "n_Z", "log-likelihood lower by")))
        parts: list[StatisticalResult | None] = [*(getattr(self, name) for name in _PARTS), self.forecast()]
        for part in filter(None, parts):
            yield from ("", *part._blocks())
        yield from ("", f"Standard errors are robust, from {self._fit.sample.grouping}. Seed: {self.seed}.")

    def _json(self) -> Mapping[str, object]:
        parts = {name: getattr(self, name) for name in _PARTS} | {"forecast": self.forecast()}
        checks = {name: part and part._json() for name, part in parts.items()}
        return attributes(self, f"{_ESTIMATES} {_FACTS}") | checks | attributes(self, "seed warnings")

    def _columns(self) -> dict[str, np.ndarray]:
        history = self._history
        counts = [len(session.times) for session in history.sessions]
        columns: dict[str, np.ndarray] = {"session": np.repeat(np.arange(self.sessions), counts)}
        if history.on_clock:
            for name in ("symbol", "day"):
                labels = np.array([getattr(session, name) for session in history.sessions], dtype=object)
                columns[name] = np.repeat(labels, counts)
        columns["time"] = history.times
        if history.marks.size:
            columns["mark"] = history.marks
        columns |= {"intensity": self.intensity, "rescaled_gap": self.rescaled_gaps}
        return columns | stamp_column(history.sessions)
