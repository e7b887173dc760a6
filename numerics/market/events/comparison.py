"""The variance, the kurtosis and the Hill exponent of the returns of bars: the data's, beside the fitted model's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.hill import hill
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.market.events.estimates import jump_law, model_of
from qhawkes.numerics.market.events.history import History, kurtosis
from qhawkes.numerics.market.events.likelihood import HawkesLikelihood
from qhawkes.numerics.market.events.parameters import Parameters
from qhawkes.numerics.market.events.replicas import bar_offsets, observed_returns, replica_returns
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.events.workers import generator
from qhawkes.numerics.market.inference.options import FitOptions
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.theory.errors import NoAnswerError

# All tuned.
_CLOCK_BARS = (300.0, 60.0, 30.0, 10.0, 5.0, 1.0)  # seconds
_WANTED_BARS, _LEAST_BARS = 2000, 200  # the default length aims at the first, and a comparison takes the second
_EVENTS_OF_A_BAR = 20  # by default, off the clock
_LEAST_REPLICAS, _MOST_REPLICAS, _SIMULATED_EVENTS = 20, 100, 5e6  # the last is their work in all
_DISAGREE_BEYOND = 3.0  # standard deviations of the logarithm
_TIE = 1e-9  # returns that differ by less, relative to the largest, differ by rounding


@dataclass(frozen=True, kw_only=True, eq=False)
class BarComparison(StatisticalResult):
    """Three statistics of returns, measured in the same way on the data and on replicas of its sessions.

    Attributes
    ----------
    bar : float
    bars, replicas : int
    fraction : float
        The share of the returns above the Hill threshold.
    variance, kurtosis, hill : float
        The data's. The Hill exponent is cumulative.
    model_variance, model_kurtosis, model_hill : float
        The median over the replicas.
    model_variance_spread, model_kurtosis_spread, model_hill_spread : float
        Half the width of the central 68% of the replicas: the scatter of one sample of this size.
    variance_agrees, kurtosis_agrees, hill_agrees : bool
        False if the data lie beyond every replica, and over three standard deviations from them on a log scale.
    stationary_kurtosis : float
        That of the saved model, from its generator, with its parameters taken as exact. It has a constant baseline, no
        openings, and marks for changes of price, so it is not like for like. NaN if it could not be found.
    """

    bar: float
    bars: int
    replicas: int
    fraction: float
    kurtosis: float
    model_kurtosis: float
    model_kurtosis_spread: float
    kurtosis_agrees: bool
    hill: float
    model_hill: float
    model_hill_spread: float
    hill_agrees: bool
    stationary_kurtosis: float
    variance: float = math.nan
    model_variance: float = math.nan
    model_variance_spread: float = math.nan
    variance_agrees: bool = True

    def _rows(self) -> list[tuple[str, str, str, bool]]:
        model_kurtosis = with_error(self.model_kurtosis, self.model_kurtosis_spread)
        model_hill = with_error(self.model_hill, self.model_hill_spread)
        model_variance = with_error(self.model_variance, self.model_variance_spread)
        return [
            ("variance", f"{self.variance:.3g}", model_variance, self.variance_agrees),
            ("kurtosis", f"{self.kurtosis:.3g}", model_kurtosis, self.kurtosis_agrees),
            (f"Hill exponent of the top {100 * self.fraction:g}%", f"{self.hill:.3g}", model_hill, self.hill_agrees),
        ]

    def _blocks(self) -> Iterator[Block]:
        yield f"Returns of {self.bars:,} bars of length {self.bar:.6g}, and of {self.replicas} replicas of the sessions"
        rows = [(*cells, "agree" if agrees else "DISAGREE") for *cells, agrees in self._rows()]
        yield Rows(rows, ("", "data", "model, with its scatter", "verdict"))
        if not math.isnan(self.stationary_kurtosis):
            value = (
                "an infinite kurtosis" if math.isinf(self.stationary_kurtosis) else f"{self.stationary_kurtosis:.3g}"
            )
            yield f"Taken as exact, and run for ever on its mean baseline, the saved model has {value}."

    def cautions(self) -> tuple[str, ...]:
        """Say so if the model misses the data."""
        return tuple(
            f"the model and the data disagree on the {name} of returns: {model} against {data}"
            for name, data, model, agrees in self._rows()
            if not agrees
        )


def default_bar(history: History) -> float:
    """On a clock, the longest usual bar of which there are enough. Otherwise, the time of a set number of events."""
    # The usual bars suit neither rare events nor a record of a few seconds.
    if history.on_clock and _LEAST_BARS * _CLOCK_BARS[-1] <= history.duration <= _CLOCK_BARS[0] * len(history.times):
        return next((bar for bar in _CLOCK_BARS if history.duration >= _WANTED_BARS * bar), _CLOCK_BARS[-1])
    return history.duration / max(len(history.times) // _EVENTS_OF_A_BAR, min(_WANTED_BARS, len(history.times) // 2))


def hill_exponent(returns: Array, fraction: float) -> float:
    """Return the Hill exponent of returns, of which those that are equal but for rounding stay tied."""
    return hill(np.round(np.abs(returns) / (_TIE * np.abs(returns).max())), fraction=fraction).value


def _statistics(returns: Array, fraction: float) -> dict[str, float]:
    if not returns.any():
        raise NoAnswerError("every return is zero: choose another --bar")
    variance = float(np.mean(returns**2))
    return {"variance": variance, "kurtosis": kurtosis(returns), "hill": hill_exponent(returns, fraction)}


def _of_replica(fraction: float, *replica: Any) -> dict[str, float]:
    return _statistics(replica_returns(*replica), fraction)


def _verdict(name: str, observed: float, replicas: list[float]) -> dict[str, Any]:
    """Return the fields of `BarComparison` for one statistic."""
    low, middle, high = map(float, np.quantile(replicas, [0.16, 0.5, 0.84]))
    logs = np.log(replicas)
    near = abs(math.log(observed) - logs.mean()) <= _DISAGREE_BEYOND * logs.std(ddof=1)
    agrees = bool(near or min(replicas) <= observed <= max(replicas))
    return {name: observed, f"model_{name}": middle, f"model_{name}_spread": (high - low) / 2, f"{name}_agrees": agrees}


def _stationary_kurtosis(sample: EventSample, parameters: Parameters, bar: float) -> float:
    from qhawkes.numerics.moments.returns import return_moments

    try:
        return float(
            return_moments(model_of(parameters, sample, jump_law(sample)), scale=1, bar=bar, lags=[1]).kurtosis
        )
    except NoAnswerError:
        return math.nan


def compare_bars(
    likelihood: HawkesLikelihood,
    parameters: Parameters,
    history: History,
    options: FitOptions,
    progress: Progress | None = None,
) -> BarComparison:
    """Measure the returns of the data, and of replicas of its sessions."""
    sample, bar, fraction = likelihood.sample, options.bar or default_bar(history), options.tail_fraction
    if parameters.norms.sum() >= 1:
        raise NoAnswerError("the fitted model has an infinite mean")
    bars = int(bar_offsets(sample, bar)[-1])
    if bars < _LEAST_BARS:
        raise NoAnswerError(f"there are {bars} bars of length {bar:g}, and it takes {_LEAST_BARS}: shorten --bar")
    observed = _statistics(observed_returns(sample, history.changes, bar), fraction)
    count = int(np.clip(_SIMULATED_EVENTS / sample.events, _LEAST_REPLICAS, _MOST_REPLICAS))
    shared = fraction, sample, parameters, history.changes, bar
    tasks = [(*shared, generator(options.seed, "replica", task)) for task in range(count)]
    replicas = likelihood.workers.map(_of_replica, tasks, progress)
    found: dict[str, Any] = {"stationary_kurtosis": _stationary_kurtosis(sample, parameters, bar)}
    for name, value in observed.items():
        found |= _verdict(name, value, [replica[name] for replica in replicas])
    return BarComparison(bar=bar, bars=bars, replicas=count, fraction=fraction, **found)
