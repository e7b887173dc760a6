"""The expected number of events, and the variance of the price, from the end of the history.

The intensity is linear in H_j, Z^2 and the leverage term L, and the marks have mean zero and mean square 1. So the
expectations obey linear equations, which a matrix exponential solves over each piece of the day:

    H_j' = beta_j (n_j lambda - H_j),    (Z^2)' = 2 omega (n_Z lambda - Z^2),    L' = -omega L,    N' = lambda.

These coefficients are typed in, not derived, since the delta method evaluates them at many nearby parameters. Tests
hold them against the generator, and the forecast against simulated futures.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.market.bars import DAY
from qhawkes.numerics.market.events.comparison import BarComparison
from qhawkes.numerics.market.events.estimates import Fit
from qhawkes.numerics.market.events.history import History, changes_of, kurtosis
from qhawkes.numerics.market.events.parameters import Parameters
from qhawkes.numerics.market.events.replicas import observed_returns
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.inference.results import StatisticalResult

_BASELINE, _COUNT = -2, -1  # the last two places of the state, after the H_j, Z^2 and L
# The variance is checked on at least so many bars, then on ones ever shorter by a factor, down to so many events each.
_LEAST_BARS, _SHORTER_BY, _FEWEST_EVENTS = 200, 4, 0.25
_CONTRADICTED_BEYOND, _ROUNDING = 4.0, 1e-9  # standard errors, and a relative one


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast(StatisticalResult):
    """What the fitted model expects after the last session, had it gone on.

    The errors are those of the fit. The number of events that do come scatters far more widely.

    Attributes
    ----------
    symbol : str or None
        That of the last session, if several were fitted.
    horizons : ndarray
    events, events_error : ndarray
        The expected number of events within each horizon.
    variance, variance_error : ndarray or None
        The variance of the change of the log price over it, with the symbol's own changes of price.
        None for times alone, and if the data contradict it.
    warnings : tuple of str
    """

    horizons: Array
    events: Array
    events_error: Array
    variance: Array | None
    variance_error: Array | None
    symbol: str | None = None
    warnings: tuple[str, ...] = ()

    def _blocks(self) -> Iterator[Block]:
        columns = {"horizon": [f"{horizon:.6g}" for horizon in self.horizons]}
        columns["expected events"] = list(map(with_error, self.events, self.events_error))
        if self.variance is not None and self.variance_error is not None:
            columns["variance of the log price"] = list(map(with_error, self.variance, self.variance_error))
        subject = f" for {self.symbol}" * (self.symbol is not None)
        yield f"Forecast{subject} from the end of the last session, had it gone on; the errors are the fit's alone"
        yield Rows(list(zip(*columns.values(), strict=True)), list(columns))


def _final_state(fit: Fit, parameters: Parameters) -> Array:
    """Return the state at the end. For parameters near the fitted ones, each memory follows its derivative."""
    memories = fit.maximum.evaluation.memories
    memory = memories[:, 0] + memories[:, 1] * np.log(parameters.rates / fit.parameters.rates)
    trend = memory[-1] if parameters.zumbach else 0.0
    hawkes = parameters.hawkes_norms * parameters.hawkes_rates * memory[: parameters.terms]
    square = 2 * parameters.zumbach_norm * parameters.omega * trend**2
    return np.append(hawkes, [square, parameters.leverage_amplitude * trend, 1.0, 0.0])


def _drift_matrix(parameters: Parameters) -> Array:
    rates = np.append(parameters.hawkes_rates, [2 * parameters.omega, parameters.omega, 0.0, 0.0])
    gains = rates * np.append(parameters.hawkes_norms, [parameters.zumbach_norm, 0.0, 0.0, 0.0])
    gains[_COUNT] = 1.0
    intensity = np.append(np.ones(len(rates) - 1), 0.0)
    return np.outer(gains, intensity) - np.diag(rates)


def _propagator(matrix: Array, baselines: Array, lengths: Array) -> Array:
    """Return the map of the state over consecutive pieces. Its place _BASELINE holds 1, which each piece scales."""
    from scipy.linalg import expm

    product = np.eye(len(matrix))
    for baseline, length in zip(baselines[lengths > 0], lengths[lengths > 0], strict=True):
        scaled = matrix * length
        scaled[:, _BASELINE] *= baseline
        product = expm(scaled) @ product
    return product


def _expected_events(fit: Fit, parameters: Parameters, horizon: float) -> float:
    """The baseline follows the pieces of the day: round and round, or while there are any and then the last."""
    sample = fit.sample
    state, matrix = _final_state(fit, parameters), _drift_matrix(parameters) * sample.mean_rate
    baselines, ends = parameters.baselines, np.append(sample.edges[1:-1], math.inf) - sample.segments.ends[-1]

    def over(length: float) -> Array:
        return _propagator(matrix, baselines, np.diff(ends.clip(0, length), prepend=0.0))

    if sample.daily:
        baselines = np.tile(baselines, 2)
        ends = np.append(sample.edges[1:], sample.edges[1:] + DAY) - sample.segments.ends[-1] % DAY
        days, horizon = divmod(horizon, DAY)
        state = np.linalg.matrix_power(over(DAY), int(days)) @ state if days else state
    return float((over(horizon) @ state)[_COUNT])


def _variance_ratio(sample: EventSample, changes: Array, bar: float) -> tuple[float, float]:
    """Return the sum of the squared returns of bars over that of the squared changes in them, and its error.

    With fair signs the difference is a sum of products whose mean is zero. Its error is taken from their sizes or from
    their scatter, whichever gives more: the first fails if one bar dominates, and the second if it is skewed.
    """
    returns, squares, fourths = (observed_returns(sample, changes**power, bar) for power in (1, 2, 4))
    total, products = float(squares.sum()), returns**2 - squares
    variance = max(2 * float(np.sum(squares**2 - fourths)), float(products @ products))
    return (1 + float(products.sum()) / total, math.sqrt(variance) / total) if total else (1.0, 0.0)


def variance_objections(fit: Fit, history: History, horizons: Sequence[float], bars: BarComparison | None) -> list[str]:
    """Return a warning if the data contradict the model's variance, at the longest horizon or at a shorter one."""
    if not history.changes.size:
        return []
    sample, changes = fit.sample, history.changes / np.abs(history.changes).max()
    bar = min(max(horizons), history.duration / _LEAST_BARS)
    while bar * sample.mean_rate >= _FEWEST_EVENTS:
        ratio, error = _variance_ratio(sample, changes, bar)
        if abs(ratio - 1) > _CONTRADICTED_BEYOND * error + _ROUNDING:
            return [
                f"the variance is not forecast: over {bar:.3g} the price has {with_error(ratio, error)} times the "
                "variance that the model's independent signs would give it"
            ]
        bar /= _SHORTER_BY
    if bars is not None and not bars.variance_agrees:
        return ["the variance is not forecast, since the model misses that of the data"]
    return []


def forecast(fit: Fit, history: History, horizons: Sequence[float], bars: BarComparison | None) -> Forecast:
    """Forecast over each horizon, in the unit of the times, for the symbol of the last session."""

    def expected(parameters: Parameters) -> Array:
        return np.array([_expected_events(fit, parameters, horizon) for horizon in horizons])

    symbol, objections = history.sessions[-1].symbol, variance_objections(fit, history, horizons, bars)
    variance = variance_error = None
    with np.errstate(over="ignore", invalid="ignore"):  # a model that is not stationary can overflow
        events, errors = expected(fit.parameters), fit.error_of(expected)
        events[~np.isfinite(events)] = math.inf
        changes = changes_of([each for each in history.sessions if each.symbol == symbol])
        if changes is not None and changes.any() and not objections:
            square = float(changes @ changes) / len(changes)
            scatter = math.sqrt(max(kurtosis(changes) - 1, 0) / len(changes))  # the relative error of `square`
            variance, variance_error = square * events, square * np.hypot(errors, scatter * events)
    return Forecast(
        symbol=symbol if any(each.symbol != symbol for each in history.sessions) else None,
        horizons=np.array(horizons),
        events=events,
        events_error=errors,
        variance=variance,
        variance_error=variance_error,
        warnings=tuple(objections),
    )
