"""What takes a simulation of the fitted model: a forecast, and the statistics of its bars beside the data's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.market.events.comparison import hill_exponent
from qhawkes.numerics.market.events.history import kurtosis
from qhawkes.numerics.market.events.replicas import observed_returns
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.numerics.market.modelfit.event_rows import Matched
from qhawkes.numerics.market.modelfit.filtering import Filter
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.simulation.api import simulate
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.likelihood.returns import tail_indices
from qhawkes.theory.process import SCALE

# All tuned.
_REPLICAS = 39  # the data lie outside the range of so many in 5% of samples, if the model is right
_MOST_SIMULATED = 100_000_000  # events or bars, over all the paths
_EVENT_FACTOR = 100  # a path with so many times the events of the data has exploded
_LEAST_BARS = 100  # of a comparison
_LEAST_BEYOND = 10  # paths on each side of the value at risk


def _run(
    model: ProcessModel, run: Filter, state: Mapping[str, float], *, horizon: float, bars: int, paths: int, seed: int
) -> Simulation:
    """Simulate from a state. The variables that the likelihood does not follow keep the model's start."""
    rate = run.rows.observations / run.rows.gaps.sum() if run.bar is None else 1 / float(run.bar.length)
    if (work := rate * horizon * paths) > _MOST_SIMULATED:
        raise NoAnswerError(f"it takes about {work:.1g} simulated steps, and the limit is {_MOST_SIMULATED:g}")
    start = {
        name: float(f"{value:.10g}") if abs(value) > 1e-100 else 0.0
        for name, value in state.items()
        if name in model.state
    }
    return simulate(
        replace(model, start={**model.start, **start}),
        horizon=horizon,
        scale=run.problem.scale,
        seed=seed,
        paths=paths,
        record="grid",
        spacing=horizon / bars,
        event_limit=max(_EVENT_FACTOR * rate * horizon, 1e5),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class ReplicaComparison(StatisticalResult):
    """Statistics of the returns of bars, measured alike on the data and on simulated replicas of the same length.

    Attributes
    ----------
    data, model, low, high : mapping
        The "variance", the "kurtosis" and the "hill" exponent: of the data, and the median, the least and the greatest
        of the replicas.
    bars, replicas : int
    bar, tail_fraction : float
        The length of a bar in the model's time, and the share of the returns above the Hill threshold.
    """

    data: Mapping[str, float]
    model: Mapping[str, float]
    low: Mapping[str, float]
    high: Mapping[str, float]
    bars: int
    replicas: int
    bar: float
    tail_fraction: float

    def _blocks(self) -> Iterator[Block]:
        titles = {"hill": f"Hill exponent of the top {100 * self.tail_fraction:g}%"}
        yield f"Returns of {self.bars:,} bars of length {self.bar:.4g}, and of {self.replicas} unbroken replicas"
        rows = [
            (
                titles.get(key, key),
                f"{value:.3g}",
                f"{self.model[key]:.3g}",
                f"{self.low[key]:.3g} to {self.high[key]:.3g}",
                "within" if self.low[key] <= value <= self.high[key] else "outside",
            )
            for key, value in self.data.items()
        ]
        yield Rows(rows, ("", "data", "model's median", "its range", ""))


def _statistics(returns: Array, fraction: float) -> dict[str, float]:
    centred = returns - returns.mean()
    if not centred.any():
        raise NoAnswerError("every return is the same: choose another --bar")
    try:
        exponent = hill_exponent(returns, fraction)
    except NoAnswerError:  # too few returns, or a lattice of them
        exponent = math.nan
    return {"variance": float(np.mean(centred**2)), "kurtosis": kurtosis(centred), "hill": exponent}


def _event_bars(run: Filter, events: Matched, length: float) -> Array:
    """Return the returns that the model's own price makes of the events, over each whole bar."""
    process = run.problem.process
    if process.price is None:
        raise NoAnswerError("the model has no price")
    others = [process.flow, *(noise.coefficients for noise in process.noises)]
    moves_between = any(
        entry != 0 and process.price.has(x) for row in others for x, entry in zip(process.state, row, strict=True)
    )
    if moves_between or not all(run.recursion.reports("step")):
        raise NoAnswerError("the model's price does not follow from the fitted events and marks alone")
    if events.history.duration > _MOST_SIMULATED / _REPLICAS * length:
        raise NoAnswerError("the bars are too many: choose a longer --bar")
    return observed_returns(events.sample(1), run.each("step"), length)


def compare(
    model: ProcessModel, run: Filter, state: Mapping[str, float], *, length: float, fraction: float, seed: int
) -> ReplicaComparison:
    """Simulate replicas from a usual state, with the mean baseline."""
    returns = _event_bars(run, run.data, length) if isinstance(run.data, Matched) else run.rows.values[run.rows.counted]
    if len(returns) < _LEAST_BARS:
        raise NoAnswerError(f"there are {len(returns)} bars, and it takes {_LEAST_BARS}")
    data = {key: value for key, value in _statistics(returns, fraction).items() if not math.isnan(value)}
    simulated = _run(model, run, state, horizon=length * len(returns), bars=len(returns), paths=_REPLICAS, seed=seed)
    assert simulated.price is not None
    replicas = [_statistics(path, fraction) for path in np.diff(simulated.price)]
    columns = {key: np.array([replica[key] for replica in replicas]) for key in data}
    data = {key: value for key, value in data.items() if np.isfinite(columns[key]).all()}
    median, low, high = ({key: float(of(columns[key])) for key in data} for of in (np.median, np.min, np.max))
    return ReplicaComparison(
        data=data,
        model=median,
        low=low,
        high=high,
        bars=len(returns),
        replicas=_REPLICAS,
        bar=length,
        tail_fraction=fraction,
    )


def _mean(values: Array, index: float) -> tuple[float, float]:
    """Return a mean and its error, where only the moments below the order `index` are known to be finite."""
    if index <= 1:
        return math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))) if index > 2 else math.inf


def _simulated(
    model: ProcessModel, run: Filter, horizon: float, *, level: float, paths: int, seed: int
) -> dict[str, tuple[float, float]]:
    time = horizon if run.bar is None else horizon * float(run.bar.length)
    simulated, found = _run(model, run, run.last_state, horizon=time, bars=1, paths=paths, seed=seed), {}
    process = model.definition.numeric
    state = {x: sp.Rational(f"{run.last_state.get(x.name, 1.0):.6g}") for x in process.state}
    of_counts, of_returns = tail_indices(process, state | {SCALE: sp.Rational(run.problem.scale)})
    if run.bar is None:
        found["events"] = _mean(simulated.event_counts.astype(float), of_counts)
    if simulated.price is not None and run.has_price:
        returns = simulated.price[:, -1]
        # The rank of a quantile is binomial, so the values two deviations to each side give its error.
        reach = 2 * math.sqrt(level * (1 - level) / paths)
        low, middle, high = np.quantile(returns, [level - reach, level, level + reach])
        found["mean"] = _mean(returns, of_returns)
        found["variance"] = _mean((returns - returns.mean()) ** 2 * paths / (paths - 1), of_returns / 2)
        found["value_at_risk"] = 0.0 - float(middle), float(high - low) / 4
    return found


def check_whole_bars(horizons: Sequence[float]) -> None:
    """Refuse a forecast of returns over a part of a bar."""
    if any(horizon % 1 for horizon in horizons):
        raise InputError("a horizon of a fit to returns is a number of bars: give whole numbers")


def forecast(
    model: ProcessModel, run: Filter, horizons: Sequence[float], *, level: float, paths: int, seed: int
) -> dict[str, list[float]]:
    """Return the columns of a forecast from the last state, each with the standard error of its simulation."""
    if run.bar is not None:
        check_whole_bars(horizons)
    if min(level, 1 - level) * paths < _LEAST_BEYOND:
        raise InputError(f"{paths} paths are too few for the value at risk at the level {level:g}: give more")
    columns: dict[str, list[float]] = {"horizon": list(horizons)}
    for horizon in horizons:
        exact = {name: (value, 0.0) for name, value in run.next_bar(level).items()} if horizon == 1 else {}
        found = exact or _simulated(model, run, horizon, level=level, paths=paths, seed=seed)
        for name, (value, error) in found.items():
            columns.setdefault(name, []).append(value)
            columns.setdefault(f"{name}_error", []).append(error)
    return columns


def _cell(value: float, error: float) -> str:
    if math.isnan(value):
        return "not shown to be finite"
    return with_error(value, error) if 0 < error < math.inf else f"{value:.4g}" + " +- inf" * math.isinf(error)


def forecast_blocks(columns: Mapping[str, Sequence[float]], level: float) -> Iterator[Block]:
    """Yield the table of a forecast."""
    titles = {
        "events": "events",
        "variance": "variance of the return",
        "value_at_risk": f"value at risk, {100 * level:g}%",
    }
    shown = [name for name in titles if name in columns]
    yield "Forecast from the end of the data; the errors are those of its simulation, and leave out the fit's"
    rows = [
        (f"{horizon:g}", *(_cell(columns[name][row], columns[f"{name}_error"][row]) for name in shown))
        for row, horizon in enumerate(columns["horizon"])
    ]
    yield Rows(rows, ("horizon", *map(titles.__getitem__, shown)))
