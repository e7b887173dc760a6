"""Finding the highest maximum: the number of Hawkes terms, their rates, and omega.

The likelihood is concave in the floors and the norms, so all its local maxima come from the rates. A term therefore
enters by a scan of its rate over every time scale of the sample, and Newton's method starts from each promising place.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.market.events.likelihood import HawkesLikelihood
from qhawkes.numerics.market.events.maximum import ROUGH, LocalMaximum, local_maximum, log_rate_range
from qhawkes.numerics.market.events.parameters import LOG_OMEGA, Parameters
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.inference.results import bic

MOST_TERMS = 8
# All tuned.
_SPACING = math.log(3)  # between the log rates of a scan. Exponentials this close are still much alike
_MOST_STARTS = 3  # from the peaks of one scan
_SUBSAMPLE = 30_000  # the events of the first subsample
_GROWTH = 4  # from one subsample to the next
_CLEAR_GAIN = 30.0  # a term that gains this much on the subsample is no accident of it
_PROFILE_STEPS, _TRIAL_STEPS = 20, 60  # of Newton's method: at a fixed omega, and to any other rough maximum
_LEAST_FLOOR = 1e-3  # of a start, so that no event meets a zero intensity
_USUAL_FITS = {False: 3, True: 20}  # without and with a Zumbach term; only the report of progress uses them
_SAME_OMEGA = 0.2  # two maxima whose log omega differ by less are one


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchResult:
    """What a search found.

    Attributes
    ----------
    best, linear : LocalMaximum
        The highest maximum, and that of the linear model with as many Hawkes terms.
    rivals : list of LocalMaximum
        The maxima at other values of omega, highest first.
    criteria : dict
        The information criterion of each number of terms that was tried.
    profile : ndarray
        Rows of log omega and the greatest log-likelihood at that omega. Empty without a Zumbach term.
    """

    best: LocalMaximum
    linear: LocalMaximum
    rivals: list[LocalMaximum]
    criteria: dict[int, float]
    profile: Array


def _bic(maximum: LocalMaximum, sample: EventSample) -> float:
    return bic(maximum.value, maximum.parameters.count, sample.events)


def scanned_log_rates(sample: EventSample) -> Array:
    """Cover the time scales from the longest session to the shortest gaps."""
    slowest, fastest = log_rate_range(sample)[0], -math.log(sample.short_gap)
    return _SPACING * np.arange(math.ceil(slowest / _SPACING), math.ceil(fastest / _SPACING) + 1, dtype=np.float64)


def poisson(likelihood: HawkesLikelihood) -> LocalMaximum:
    """Return the fit with no feedback, whose floors are the mean rates of the pieces."""
    sample = likelihood.sample
    counts, lengths = sample.by_piece(sample.counts), sample.by_piece(sample.lengths)
    floors = np.divide(counts, lengths, out=np.zeros_like(counts), where=lengths > 0)
    return local_maximum(likelihood, Parameters(vector=floors, pieces=len(floors)))


def _highest(maxima: Iterable[LocalMaximum]) -> LocalMaximum:
    return max(maxima, key=lambda maximum: maximum.value)


def _local_maxima(values: Array) -> list[int]:
    """Return the places of the local maxima of a scan, highest first. A flat stretch counts once."""
    padded = np.concatenate([[-math.inf], values, [-math.inf]])
    places = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return sorted(places, key=lambda place: -values[place])


def _rough_maximum(likelihood: HawkesLikelihood, start: Parameters) -> LocalMaximum:
    """Maximise roughly, from a start that may come from other events or another model."""
    sample = likelihood.sample
    floors = np.where(sample.by_piece(sample.counts) > 0, np.maximum(start.floors, _LEAST_FLOOR), start.floors)
    return local_maximum(likelihood, start.with_floors(floors), tolerance=ROUGH, steps=_TRIAL_STEPS)


def _scan_for_term(likelihood: HawkesLikelihood, base: Parameters) -> LocalMaximum:
    """Maximise from the rates at which one more term promises most."""
    starts = [base.with_term(log_rate) for log_rate in scanned_log_rates(likelihood.sample)]
    gains = np.array([local_maximum(likelihood, start, steps=0).gain for start in starts])
    return _highest(_rough_maximum(likelihood, starts[place]) for place in _local_maxima(gains)[:_MOST_STARTS])


def _with_one_more(likelihood: HawkesLikelihood, maximum: LocalMaximum) -> LocalMaximum:
    """Add a Hawkes term. The first events of a large sample give the start, as soon as they show the term clearly."""
    sample, size = likelihood.sample, _SUBSAMPLE
    while _GROWTH * size <= sample.events:
        first = likelihood.part(0, int(np.searchsorted(sample.segments.offsets, size)))
        base = _rough_maximum(first, maximum.parameters)
        hint = _scan_for_term(first, base.parameters)
        if hint.value > base.value + _CLEAR_GAIN:
            found = _rough_maximum(likelihood, hint.parameters)
            if found.value > maximum.value + _CLEAR_GAIN:
                return found
        size *= _GROWTH
    return _scan_for_term(likelihood, maximum.parameters)


def _with_one_fewer(likelihood: HawkesLikelihood, base: Parameters) -> LocalMaximum:
    return _highest(_rough_maximum(likelihood, base.without_term(term)) for term in range(base.terms))


class _OrderSelection:
    """Stepwise selection of the number of Hawkes terms, which keeps the best fit found for each number."""

    def __init__(self, likelihood: HawkesLikelihood, first: LocalMaximum, on_fit: Callable[[], None]) -> None:
        self.likelihood, self.on_fit = likelihood, on_fit
        self.fits = {first.parameters.terms: first}

    def offer(self, maximum: LocalMaximum) -> None:
        terms = maximum.parameters.terms
        if terms not in self.fits or maximum.value > self.fits[terms].value + ROUGH:
            self.fits[terms] = maximum
        self.on_fit()

    def criteria(self) -> dict[int, float]:
        return {terms: _bic(self.fits[terms], self.likelihood.sample) for terms in sorted(self.fits)}

    def chosen(self) -> int:
        criteria = self.criteria()
        return min(criteria, key=criteria.__getitem__)

    def reach(self, terms: int) -> LocalMaximum:
        """Add terms, one at a time, up to this number."""
        while max(self.fits) < terms:
            self.offer(_with_one_more(self.likelihood, self.fits[max(self.fits)]))
        return self.fits[terms]

    def choose(self) -> LocalMaximum:
        """Add terms, or take them away, until the criterion is worse on both sides."""
        while True:
            terms = self.chosen()
            if terms and terms - 1 not in self.fits:
                self.offer(_with_one_fewer(self.likelihood, self.fits[terms].parameters))
            elif terms < MOST_TERMS and terms + 1 not in self.fits:
                self.reach(terms + 1)
            else:
                return self.fits[terms]

    def replace_weakest(self, terms: int) -> LocalMaximum:
        """Take out the term that matters least, and scan for a better place for it."""
        if terms:
            self.offer(_with_one_fewer(self.likelihood, self.fits[terms].parameters))
            self.offer(_with_one_more(self.likelihood, self.fits[terms - 1]))
        return self.fits[terms]


def _scan_omega(
    likelihood: HawkesLikelihood, linear: LocalMaximum, *, leverage: bool, on_fit: Callable[[], None]
) -> tuple[Array, list[LocalMaximum]]:
    """Return the profile likelihood over omega, and the maxima that are reached from its own local maxima."""
    log_omegas, held = scanned_log_rates(likelihood.sample), []
    for log_omega in log_omegas:
        start = linear.parameters.with_zumbach(log_omega, leverage=leverage)
        held.append(local_maximum(likelihood, start, tolerance=ROUGH, steps=_PROFILE_STEPS, hold=LOG_OMEGA))
        on_fit()
    values = np.array([maximum.value if maximum.parameters.zumbach_norm else linear.value for maximum in held])
    maxima = [_rough_maximum(likelihood, held[place].parameters) for place in _local_maxima(values)]
    return np.column_stack([log_omegas, values]), maxima


def _rivals(maxima: list[LocalMaximum]) -> list[LocalMaximum]:
    """Return the distinct maxima below the first of `maxima`."""
    kept = maxima[:1]
    for maximum in maxima[1:]:
        distinct = all(abs(math.log(maximum.parameters.omega / other.parameters.omega)) > _SAME_OMEGA for other in kept)
        if distinct and maximum.converged and maximum.parameters.zumbach_norm:
            kept.append(maximum)
    return kept[1:]


def _counter(progress: Progress | None, usual: int) -> Callable[[], None]:
    """Return what to call after each fit. Their number is not known in advance, so the fraction only tends to 1."""
    fits = itertools.count(1)
    report = part_of(progress, 0, 1)
    return lambda: report(1 - math.exp(-next(fits) / usual))


def search(
    likelihood: HawkesLikelihood,
    *,
    terms: int | None,
    zumbach: bool,
    leverage: bool = False,
    progress: Progress | None = None,
) -> SearchResult:
    """Find the highest maximum with `terms` Hawkes terms, or with the number that the criterion prefers."""
    on_fit = _counter(progress, _USUAL_FITS[zumbach])
    linears = _OrderSelection(likelihood, poisson(likelihood), on_fit)
    linear = linears.choose() if terms is None else linears.reach(terms)
    if not zumbach:
        best = local_maximum(likelihood, linear.parameters.fastest_first())
        return SearchResult(best=best, linear=best, rivals=[], criteria=linears.criteria(), profile=np.empty((0, 2)))

    # Z^2 has a diagonal part, which a linear fit takes for a Hawkes term. So the terms are chosen again beside it.
    profile, maxima = _scan_omega(likelihood, linear, leverage=leverage, on_fit=on_fit)
    selection = _OrderSelection(likelihood, _highest(maxima), on_fit)
    selection.replace_weakest(linear.parameters.terms)
    best = selection.choose() if terms is None else selection.fits[terms]
    if best.parameters.terms != linear.parameters.terms:
        linear = linears.reach(best.parameters.terms)
        profile, maxima = _scan_omega(likelihood, linear, leverage=leverage, on_fit=on_fit)
    maxima = [local_maximum(likelihood, maximum.parameters.fastest_first()) for maximum in (best, *maxima)]
    maxima.sort(key=lambda maximum: -maximum.value)
    selection.offer(maxima[0])
    return SearchResult(
        best=maxima[0],
        linear=local_maximum(likelihood, linear.parameters),
        rivals=_rivals(maxima),
        criteria=selection.criteria(),
        profile=profile,
    )


def best_pieces(
    choices: Sequence[HawkesLikelihood], *, terms: int | None, progress: Progress | None = None
) -> HawkesLikelihood:
    """Choose by the criterion of the linear model among ways of cutting the day, of which the first is the finest."""
    if len(choices) == 1:
        return choices[0]
    finest = search(choices[0], terms=terms, zumbach=False, progress=progress).best.parameters
    share = max(1 - finest.norms.sum(), _LEAST_FLOOR)  # of the events that the baseline brings

    def bic_of(likelihood: HawkesLikelihood) -> float:
        floors = finest.floors if likelihood is choices[0] else share * poisson(likelihood).parameters.floors
        return _bic(_rough_maximum(likelihood, finest.with_floors(floors)), likelihood.sample)

    return min(choices, key=bic_of)
