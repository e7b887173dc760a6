"""`calibrate`: from events to a fitted model, with its checks."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.market.bars import DAY
from qhawkes.numerics.market.events.comparison import compare_bars, default_bar
from qhawkes.numerics.market.events.estimates import Fit
from qhawkes.numerics.market.events.forecast import variance_objections
from qhawkes.numerics.market.events.held_out import held_out
from qhawkes.numerics.market.events.history import History, make_history
from qhawkes.numerics.market.events.inputs import Moment, Source, as_ticks
from qhawkes.numerics.market.events.likelihood import HawkesLikelihood
from qhawkes.numerics.market.events.maximum import LocalMaximum
from qhawkes.numerics.market.events.options import CalibrationOptions
from qhawkes.numerics.market.events.residuals import check_gaps, intensities_and_gaps
from qhawkes.numerics.market.events.result import Calibration
from qhawkes.numerics.market.events.search import MOST_TERMS, SearchResult, best_pieces, search
from qhawkes.numerics.market.events.shuffles import shuffle_test, sign_correlations
from qhawkes.numerics.market.events.tail import fitted_tail
from qhawkes.numerics.market.events.workers import Workers, workers_of
from qhawkes.numerics.market.inference.errors import CLOSE_RIVAL
from qhawkes.numerics.market.inference.results import Check, run_checks
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError

# All tuned.
_FINEST_PIECE, _MOST_DEFAULT_PIECES = 1800.0, 48  # the seconds of the shortest piece of the day, and the most of them
_EVENTS_OF_A_PIECE, _EVENTS_OF_A_PARAMETER = 100, 10  # the fewest that each needs
_HELD_OUT_SHARE = 0.2  # of the sessions, by default
_MOST_BARS = 1e8  # of the comparison of returns, which must fit in memory
_SEARCH_SHARE = 0.4  # of the work, if there are checks


def calibrate(
    events: Source,
    changes: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    only: str | None = None,
    terms: int | None = None,
    zumbach: bool = True,
    leverage: bool = False,
    marks: Literal["signs", "sizes"] = "signs",
    pieces: int | None = None,
    checks: bool = True,
    shuffles: int = 199,
    hold_out: int | None = None,
    bar: Number | None = None,
    tail_fraction: Number = 0.05,
    horizons: Number | Sequence[Number] | None = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Fit a QHawkes model to events, by the exact likelihood of their times, and check it against them.

    Parameters
    ----------
    events : paths, a table, Ticks, Events, Simulation, an array of times, or a list with an array for each session
        Files, tables, time stamps and a Series of prices by time are read by `read_ticks`.
        Each session, or path of a simulation, starts with no history.
    changes : array, or list of arrays, optional
        The change of price at each of the times. Without them the model is linear Hawkes.
    start, end : number or time stamp, optional
        When the events were observed. By default from the first row to the last. An array begins at 0, unless its
        first event comes much later.
    only : str, optional
        The one symbol to fit.
    terms : int, optional
        The number of exponentials in the Hawkes kernel. By default the Bayesian information criterion chooses it.
    zumbach, leverage : bool
        Whether to fit these terms. Leverage decays at the Zumbach rate, and needs that term.
    marks : {"signs", "sizes"}
        What of a change of price feeds back.
    pieces : int, optional
        The number of equal pieces of the day, each with its own baseline. By default the criterion chooses, down to
        half hours; times with no date get one.
    checks : bool
        False leaves out the tests, the held-out sessions, the comparison of returns and the tail exponent.
    shuffles : int
        Of the signs, for the test of the Zumbach term.
    hold_out : int, optional
        How many of the last sessions to score under a fit to the others. By default a fifth. The estimates use all.
    bar, tail_fraction : number
        The length of the bars whose returns are compared, and the share of them above the Hill threshold.
    horizons : number or sequence, optional
        Of the forecast in the summary. By default one bar and ten.
    seed : int
        For the shuffles and the replicas. The estimates are not random.
    threads, executor, progress
        As for `simulate`. The result does not depend on them.

    Raises
    ------
    NoAnswerError
        If there are too few events, or the likelihood has no clear maximum.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes, simulate
    >>> run = simulate(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), horizon=5000, seed=1, record="events")
    >>> fit = calibrate(run, checks=False)
    >>> fit.terms, abs(fit.n_z - 0.1) < 3 * fit.standard_errors["n_z"] < 0.05
    (1, True)
    """
    options = CalibrationOptions(
        terms=terms,
        zumbach=zumbach,
        leverage=leverage,
        marks=marks,
        pieces=pieces,
        checks=checks,
        shuffles=shuffles,
        hold_out=hold_out,
        bar=bar,
        tail_fraction=tail_fraction,
        horizons=horizons,
        seed=seed,
    )
    with workers_of(threads, executor) as workers:
        history = make_history(as_ticks(events, changes, start=start, end=end), marks=options.marks, only=only)
        return _calibrate(history, _resolved(options, history), workers, progress)


def _resolved(options: CalibrationOptions, history: History) -> CalibrationOptions:
    """Refuse options that these events cannot serve, and fill in those that follow from them."""
    if options.leverage and not history.marks.size:
        raise InputError("leverage needs changes of price, and these are times alone: leave it out")
    sessions, events = len(history.sessions), len(history.times)
    if options.hold_out is not None and options.hold_out >= sessions:
        raise InputError(f"cannot hold out {options.hold_out} of {sessions} sessions: leave at least one to fit")
    if options.bar is not None and history.duration > _MOST_BARS * options.bar:
        raise InputError(f"bars of length {options.bar:g} would number over {_MOST_BARS:g}: lengthen them")
    wanted = (options.pieces or 1) + 2 * (options.terms or 0)
    if events < _EVENTS_OF_A_PARAMETER * wanted:
        raise NoAnswerError(f"{events} events are too few for {wanted} parameters: ask for fewer --terms or --pieces")
    bar = options.bar or default_bar(history)
    usual_hold_out = min(math.ceil(_HELD_OUT_SHARE * sessions), sessions - 1)
    return replace(
        options,
        zumbach=options.zumbach and history.marks.size > 0,
        hold_out=usual_hold_out if options.hold_out is None else options.hold_out,
        horizons=options.horizons or (bar, 10 * bar),
    )


def piece_counts(history: History, pieces: int | None) -> list[int]:
    """Return the numbers of pieces to choose from, finest first: about half hours, then each a third as many."""
    if pieces is not None or not history.on_clock:
        return [pieces or 1]
    hours = max(session.closes for session in history.sessions) - min(session.opens for session in history.sessions)
    events = len(history.times)
    # Where the pieces come round each day, they are not to outnumber the events.
    most = min(events // _EVENTS_OF_A_PIECE, _MOST_DEFAULT_PIECES, int(events * DAY / history.duration))
    counts = [max(1, min(round(hours / _FINEST_PIECE), most))]
    while counts[-1] > 1:
        counts.append(max(1, round(counts[-1] / 3)))
    return counts


def _calibrate(
    history: History, options: CalibrationOptions, workers: Workers, progress: Progress | None
) -> Calibration:
    share = _SEARCH_SHARE if options.checks else 1
    searching = part_of(progress, 0, share)
    choices = [HawkesLikelihood(history.sample(pieces), workers) for pieces in piece_counts(history, options.pieces)]
    likelihood = best_pieces(choices, terms=options.terms, progress=part_of(searching, 0, 0.2))
    form = {"zumbach": options.zumbach, "leverage": options.leverage}
    found = search(likelihood, terms=options.terms, progress=part_of(searching, 0.2, 1), **form)
    if not found.best.converged:
        raise NotConvergedError("the fit reached no maximum of the likelihood: ask for fewer --terms or --pieces")
    fit = Fit(likelihood.sample, found.best)

    checks = _checks(likelihood, fit, found.linear, history, options) if options.checks else ()
    parts, cautions = run_checks(checks, part_of(progress, share, 1))
    warnings = [*history.warnings, *fit.cautions(), *_search_cautions(found, options), *cautions]
    warnings += variance_objections(fit, history, options.horizons, parts.get("bars"))

    lowest = min(found.criteria.values())
    return Calibration(
        **fit.named(fit.parameters),  # type: ignore[arg-type]
        standard_errors=fit.named_errors(),
        log_likelihood=fit.sample.in_own_unit(found.best.value),
        likelihood_ratio=2 * (found.best.value - found.linear.value) if options.zumbach else math.nan,
        criteria={terms: value - lowest for terms, value in found.criteria.items() if options.terms is None},
        rivals=tuple(
            {key: float(fit.named(rival.parameters)[key]) for key in ("omega", "n_h", "n_z")}
            | {"deficit": found.best.value - rival.value}
            for rival in found.rivals
        ),
        profile=np.array([(math.exp(x) * fit.sample.mean_rate, fit.sample.in_own_unit(y)) for x, y in found.profile]),
        **parts,
        seed=options.seed,
        warnings=tuple(warnings),
        _fit=fit,
        _history=history,
        _horizons=options.horizons,
    )


def _search_cautions(found: SearchResult, options: CalibrationOptions) -> Iterator[str]:
    if options.terms is None and found.best.parameters.terms == MOST_TERMS:
        yield f"the criterion was still improving at {MOST_TERMS} Hawkes terms, the most that are tried"
    if found.rivals and found.best.value - found.rivals[0].value < CLOSE_RIVAL:
        yield "a rival maximum at another omega is nearly as likely, and the standard errors do not allow for it"
    if options.zumbach and not found.linear.converged:
        yield "the linear fit did not converge, so the likelihood ratio is too high"


def _checks(
    likelihood: HawkesLikelihood, fit: Fit, linear: LocalMaximum, history: History, options: CalibrationOptions
) -> Iterator[Check]:
    """Yield each check that applies."""
    sample, parameters, hold_out = fit.sample, fit.parameters, options.hold_out
    yield "gap_test", "the test of the gaps", lambda _: check_gaps(intensities_and_gaps(sample, parameters)[1])
    if options.zumbach:
        test = partial(shuffle_test, likelihood, linear, options.shuffles, options.seed)
        yield "zumbach_test", "the test of the Zumbach term", test
    if history.marks.size:
        yield "signs", "the correlation of the signs", lambda _: sign_correlations(sample)
        yield "bars", "the comparison of returns", partial(compare_bars, likelihood, parameters, history, options)
    if hold_out:
        yield "held_out", "the score on held-out sessions", partial(held_out, likelihood, parameters, hold_out)
    if options.zumbach:
        yield "tail", "the tail exponent", partial(fitted_tail, fit)
