"""`fit_events` and `fit_returns`: from data and a model file to a fit, with its checks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.values import Number, as_integer, exact, positive
from qhawkes.numerics.market.events.api import piece_counts
from qhawkes.numerics.market.events.comparison import default_bar
from qhawkes.numerics.market.events.history import LEAST_EVENTS
from qhawkes.numerics.market.events.inputs import Moment, Source
from qhawkes.numerics.market.inference.options import FitOptions, checked_flag
from qhawkes.numerics.market.inference.results import Check, run_checks
from qhawkes.numerics.market.inputs import Returns
from qhawkes.numerics.market.modelfit import simulated
from qhawkes.numerics.market.modelfit.estimates import Estimates, Maxima, maxima_of
from qhawkes.numerics.market.modelfit.event_data import read_event_data
from qhawkes.numerics.market.modelfit.event_rows import matched
from qhawkes.numerics.market.modelfit.filtering import Filter
from qhawkes.numerics.market.modelfit.likelihood import DataRows
from qhawkes.numerics.market.modelfit.problem import Problem, problem_of, recursion_of_events, recursion_of_returns
from qhawkes.numerics.market.modelfit.residuals import rejected, residual_tests
from qhawkes.numerics.market.modelfit.result import LEVEL, PATHS, ModelFit
from qhawkes.numerics.market.modelfit.return_data import read_return_data
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.likelihood.recursion import Recursion
from qhawkes.theory.likelihood.returns import only_source

# All tuned.
_OBSERVATIONS_OF_A_PARAMETER = 10  # the fewest that each needs
_MOST_STARTS = 1000  # that a user may ask for
_SEARCH_SHARE = 0.6  # of the work


@dataclass(kw_only=True)
class _ModelOptions(FitOptions):
    """What the two fits share."""

    unit: Any  # a float, once it is checked
    burn_in: int
    starts: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self.unit = float(positive(self.unit, "unit"))
        self.burn_in = as_integer(self.burn_in, "burn-in")
        self.starts = as_integer(self.starts, "starts", least=1, most=_MOST_STARTS)


def fit_returns(
    returns: Returns,
    model: Model,
    *,
    free: str | Iterable[str] | None = None,
    unit: Number = 1,
    burn_in: int = 0,
    nights: bool = False,
    bar: Number | None = None,
    scale: Number = 1,
    only: str | None = None,
    reading: Mapping[str, Any] | None = None,
    starts: int = 4,
    checks: bool = True,
    tail_fraction: Number = 0.01,
    horizons: Number | Sequence[Number] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ModelFit:
    """Fit a model to returns, as the steps of its `price`.

    The model is in discrete time, with one bar to an interval of `every`, and its likelihood is then exact. Or it is a
    diffusion that its own price drives, which is fitted by the quasi-likelihood of Euler's scheme with one step a bar.

    Parameters
    ----------
    returns : paths, Bars, a Series, a DataFrame, an array, a Panel or a Simulation
        Closes, of which the differences of the logarithm are taken, or returns. Numbers that are all positive are
        closes, unless the model's marks are positive too. Nothing is normalised: for that, give a `Panel`.
    model : ProcessModel
        Its values are where the search starts.
    free : names, optional
        The parameters to fit. By default those that have bounds.
    unit : number
        The return that is 1 in the model: 0.01 for a model in per cent.
    burn_in : int
        So many returns at the start of each session only move the state.
    nights : bool
        Whether the state of intraday bars lasts over a night. If not, each session opens at the model's start. The
        change of price over a night, or a missing bar, is left out in either case. Returns that are given as such are
        all kept.
    bar : number, optional
        The length of a bar in a diffusion's own time, such as 1/252. By default 1, or the spacing of a simulation.
    scale : number
        The T at which a model that depends on it is fitted.
    only : str, optional
        The one symbol to fit. Otherwise each is a separate history of the same model.
    reading : mapping, optional
        Arguments of `read_bars`.
    starts : int
        Of the search.
    checks : bool
        False leaves out the tests of the residuals, the comparison of returns and the tail exponent.
    tail_fraction : number
        The share of the returns above the Hill threshold.
    horizons : number or sequence, optional
        Numbers of bars, for a forecast in the summary.
    seed : int
        For the other starts, and the simulations.
    progress : callable, optional
        Called with the fraction done.

    Raises
    ------
    NoAnswerError
        If the returns do not determine the model's state, or the likelihood has no clear maximum.

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel, simulate
    >>> day = {"every": 1, "jumps": {"law": "normal"}, "jump": {"p": "sqrt(v) * xi", "v": "w + (a * xi^2 - 1) * v"}}
    >>> arch = ProcessModel(state=["v", "p"], price="p", start={"v": 1}, parameters={"w": 1, "a": 0.3},
    ...                     bounds={"w": (0, 10), "a": (0, 1)}, events={"day": day})
    >>> fit = fit_returns(simulate(arch, horizon=5000, record="grid", spacing=1, seed=1), arch, checks=False)
    >>> abs(fit.estimates["a"] - 0.3) < 3 * fit.standard_errors["a"] < 0.1
    True
    """
    options = _ModelOptions(
        unit=unit,
        burn_in=burn_in,
        starts=starts,
        seed=seed,
        checks=checks,
        tail_fraction=tail_fraction,
        horizons=horizons,
    )
    how = {"nights": checked_flag(nights, "nights"), "only": only, "reading": reading}
    simulated.check_whole_bars(options.horizons or ())
    if isinstance(model, ProcessModel) and not model.bounds and not model.memory:
        only_source(model.numeric)  # a model that no bounds could save is not refused for the lack of them
    problem = problem_of(model, free, scale)
    recursion, step = recursion_of_returns(problem, Fraction(1) if bar is None else positive(bar, "bar"))
    if step.is_exact and bar is not None:
        raise InputError("one bar is one interval of `every`: leave out --bar")
    data = read_return_data(returns, as_returns=math.inf if step.mark.support[0].is_nonnegative else 0, **how)  # type: ignore[arg-type]
    if not step.is_exact and bar is None and data.spacing:
        recursion, step = recursion_of_returns(problem, exact(float(f"{data.spacing:.12g}"), "bar"))
    rows = _enough(data.rows(options.unit).after_burn_in(options.burn_in), problem, "returns")
    if not rows.values[rows.counted].any():
        raise NoAnswerError("every return is zero: give prices that move")

    found = Estimates(_search(problem, recursion, rows, options, progress))
    run = Filter.of(found, data=data, unit=options.unit, options=how, bar=step)
    kind = f"quasi-likelihood of Euler's scheme, with one step of {float(step.length):.6g} a bar"
    method = ["exact likelihood, with one event a bar" if step.is_exact else kind, data.method]
    return _result(found, run, options, method, data.warnings, float(step.length), progress)


def fit_events(
    events: Source,
    model: Model,
    *,
    changes: ArrayLike | Sequence[ArrayLike] | None = None,
    kind: str | ArrayLike | None = None,
    mark: str | ArrayLike | None = None,
    free: str | Iterable[str] | None = None,
    unit: Number = 1,
    burn_in: int = 0,
    pieces: int | None = None,
    scale: Number = 1,
    start: Moment | None = None,
    end: Moment | None = None,
    only: str | None = None,
    reading: Mapping[str, Any] | None = None,
    starts: int = 4,
    checks: bool = True,
    bar: Number | None = None,
    tail_fraction: Number = 0.05,
    horizons: Number | Sequence[Number] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ModelFit:
    """Fit a model to events, by the exact likelihood of their times, kinds and marks.

    Arguments that are not listed here are those of `fit_returns`.

    Parameters
    ----------
    events, changes, start, end
        As for `calibrate`. Each session opens at the model's start.
    kind : str or array, optional
        The column that holds the names of the model's events, or those names. Every row is then an event. Without it,
        the kinds are the symbols if the model's events are named after them, and rises and falls of the price are the
        two kinds that move the model's price up and down.
    mark : str or array, optional
        The column that holds the marks xi, or those marks. Without it, a change of the log price is a step of the
        model's price or, for a law with two values, gives its sign.
    unit : number
        The change of the log price, or the mark, that is 1 in the model.
    pieces : int, optional
        The number of equal pieces of the day. In each, a factor scales the terms of every intensity that do not depend
        on the state, or the whole intensity if it has none. By default the Bayesian information criterion chooses, down
        to half hours; times with no date get one.
    reading : mapping, optional
        Arguments of `read_ticks`.
    bar : number, optional
        The length of the bars whose returns are compared.
    horizons : number or sequence, optional
        Lengths of time, for a forecast in the summary.

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel, simulate
    >>> hawkes = ProcessModel(state=["h"], intensity="b + h", flow={"h": "-k * h"}, jump={"h": "n * k"},
    ...                       parameters={"b": 1, "n": 0.5, "k": 2}, bounds=dict.fromkeys("bnk", (0, 100)))
    >>> times, _ = simulate(hawkes, horizon=5000, seed=1, record="events").path_events(0)
    >>> fit = fit_events(times, hawkes, end=5000, checks=False)
    >>> abs(fit.estimates["n"] - 0.5) < 3 * fit.standard_errors["n"] < 0.1
    True
    """
    options = _ModelOptions(
        unit=unit,
        burn_in=burn_in,
        starts=starts,
        seed=seed,
        checks=checks,
        tail_fraction=tail_fraction,
        horizons=horizons,
        bar=bar,
        pieces=pieces,
    )
    problem = problem_of(model, free, scale)
    if problem.process.is_discrete or not problem.process.events:
        recursion_of_events(problem, shaped=False, from_steps=False)  # refuses it before any reading
    how = {"changes": changes, "kind": kind, "mark": mark, "only": only, "start": start, "end": end, "reading": reading}
    data = matched(problem, read_event_data(events, **how), options.unit)  # type: ignore[arg-type]
    if len(data.kinds) < LEAST_EVENTS:
        raise NoAnswerError(f"there are {len(data.kinds)} events, and a fit takes at least {LEAST_EVENTS}: give more")
    counts = np.bincount(data.kinds, minlength=len(problem.process.events))
    if not counts.all():
        raise NoAnswerError(
            f"the data have no event '{problem.process.events[counts.argmin()].name}': if those are hidden, the data "
            "do not determine the state; if there are none, take that kind out of the model"
        )

    samples = [data.sample(count) for count in piece_counts(data.history, options.pieces)]
    recursion = recursion_of_events(problem, shaped=samples[0].piece_count > 1, from_steps=data.data.are_steps)
    finest, *coarser = (data.rows(sample).after_burn_in(options.burn_in) for sample in samples)
    first = _search(problem, recursion, _enough(finest, problem, "events"), options, progress)
    choices = zip([first, *map(first.on, coarser)], samples, strict=True)
    maxima, sample = min(choices, key=lambda choice: choice[0].bic)
    found = Estimates(maxima)

    # Arrays and the ends of the observation belong to these events, and not to new ones.
    kept = {
        name: value if isinstance(value, str | Mapping) and name not in ("start", "end") else None
        for name, value in how.items()
    }
    run = Filter.of(found, data=data, unit=options.unit, options=kept, day=(sample.edges, sample.daily))
    integral = f"likelihood of the events, by a quadrature that is good to {maxima.error:.1g}"
    method = [integral if maxima.fineness else "exact likelihood of the events", data.method]
    warnings = list(data.data.warnings)
    if "mark" not in recursion.output_names and (mark is not None or options.unit != 1):
        warnings.append("--mark and --unit have no effect, as no rate depends on the marks: let a jump use xi")
    if problem.is_scaled and data.data.scale not in (None, float(problem.scale)):
        warnings.append(
            f"the events were simulated at T = {data.data.scale:g}, and the model is not fitted there: see --scale"
        )
    return _result(found, run, options, method, warnings, options.bar or default_bar(data.history), progress)


def _enough(rows: DataRows, problem: Problem, noun: str) -> DataRows:
    count = len(problem.names) + rows.pieces - 1
    if rows.observations < (wanted := max(LEAST_EVENTS, _OBSERVATIONS_OF_A_PARAMETER * count)):
        raise NoAnswerError(
            f"{rows.observations:,} {noun} count, and {count} parameters take at least {wanted}: give more, fit "
            "fewer, or shorten any --burn-in"
        )
    return rows


def _search(
    problem: Problem, recursion: Recursion, rows: DataRows, options: _ModelOptions, progress: Progress | None
) -> Maxima:
    searching = part_of(progress, 0, _SEARCH_SHARE)
    return maxima_of(problem, recursion, rows, starts=options.starts, seed=options.seed, progress=searching)


def _start_caution(found: Estimates, run: Filter) -> Iterator[str]:
    if gain := found.cost_of_start():
        usual = ", ".join(f"{name} = {value:.2g}" for name, value in list(found.usual_state.items())[:4])
        remedies = ["give --unit 0.01 if the model is in per cent"] * (run.bar is not None and run.unit == 1)
        remedies += ["carry the state over with --nights"] * (run.bar is not None and run.rows.sessions > 1)
        remedies += ["give a --burn-in", "or change process.start, which may be a parameter to fit"]
        yield (
            f"the model's start does not suit these data, and biases the estimates: the usual state ({usual}) would "
            f"gain {gain:,.0f} in log-likelihood; {', '.join(remedies)}"
        )


def _result(
    found: Estimates,
    run: Filter,
    options: _ModelOptions,
    method: list[str],
    warnings: Iterable[str],
    length: float,
    progress: Progress | None,
) -> ModelFit:
    problem, names, errors = found.problem, found.problem.names, found.errors
    method += [f"in units of {options.unit:g}"] * (options.unit != 1)
    method += [f"after a burn-in of {options.burn_in:,}"] * bool(options.burn_in)
    method += [f"at the scale T = {float(problem.scale):g}"] * problem.is_scaled
    known = [(place, name) for place, name in enumerate(names) if errors[place] > 0]
    fit = ModelFit(
        estimates=dict(zip(names, found.values.tolist(), strict=True)),
        standard_errors=dict(zip(names, errors.tolist(), strict=True)),
        on_bound=tuple(found.names(found.on_bound)),
        covariance={name: {other: float(found.covariance[i, j]) for j, other in known} for i, name in known},
        log_likelihood=found.at.value,
        quadrature_error=found.maxima.error,
        observations=run.rows.observations,
        sessions=run.rows.sessions,
        rivals=tuple(
            {
                "deficit": found.at.value - peak.value,
                "estimates": dict(zip(names, peak.at.vector.tolist(), strict=False)),
            }
            for peak in found.rivals
        ),
        shape=found.likelihood.factors(found.at.vector),
        shape_errors=found.factor_errors,
        edges=None if run.day is None else run.day[0],
        method=tuple(filter(None, method)),
        scale=float(problem.scale),
        unit=options.unit,
        seed=options.seed,
        warnings=(*warnings, *found.cautions(), *_start_caution(found, run)),
        _run=run,
    )
    parts, cautions = run_checks(_checks(fit, found, options, length), part_of(progress, _SEARCH_SHARE, 1))
    if "_forecast" in parts and len(set(run.data.symbols)) > 1:
        cautions.append(f"the forecast is of {run.data.symbols[-1]} alone: choose another with --only")
    if failed := rejected(parts.get("residual_tests", {})):
        cautions.append(
            f"the residuals reject the model ({', '.join(failed[:5])}): read the fit as its best approximation"
        )
    return replace(fit, **parts, warnings=(*fit.warnings, *cautions))


def _checks(fit: ModelFit, found: Estimates, options: _ModelOptions, length: float) -> Iterator[Check]:
    """Yield each part that is asked for."""
    run, seed = fit._run, options.seed
    if options.checks:
        from qhawkes.numerics.market.modelfit.tail import fitted_tail  # loads the solvers

        yield "residual_tests", "the test of the residuals", lambda _: residual_tests(run)
        if run.has_price:
            compare = partial(simulated.compare, length=length, fraction=options.tail_fraction, seed=seed)
            yield "comparison", "the comparison of returns", lambda _: compare(fit.model, run, found.usual_state)
        yield "tail", "the tail exponent", lambda _: fitted_tail(fit.model, run, fit.covariance, seed)
    if options.horizons:
        forecast = partial(simulated.forecast, level=LEVEL, paths=PATHS, seed=seed)
        yield "_forecast", "the forecast", lambda _: forecast(fit.model, run, options.horizons)
