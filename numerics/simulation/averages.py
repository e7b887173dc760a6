"""Means and deviations over many paths, at fixed times."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult

_FIGURES = ("means", "mean_errors", "deviations", "deviation_errors")
_CAUTION = "the error of a mean holds only if the variance is finite, and that of a deviation if the fourth moment is"
_SURE_DIGITS = 8  # tuned: what is left of the Runge-Kutta method's ten digits a step after a long run


def with_sampling_error(value: float, error: float) -> str:
    """Format a mean over paths. One that is the same on every path still has the error of its integration.

    >>> with_sampling_error(1.23456, 0.011), with_sampling_error(1 / 3, 0)
    ('1.235 +- 0.011', '0.33333333')
    """
    return with_error(value, error) if error else f"{value:.{_SURE_DIGITS}g}"


@dataclass(frozen=True, kw_only=True, eq=False)
class PathAverages(PlottedResult, TabularResult):
    """The mean and the standard deviation of each quantity over the paths of a run, from `Simulation.across_paths`.

    Attributes
    ----------
    times : array
    means, mean_errors, deviations, deviation_errors : mapping from a name to an array over the times
        The names are those of the observed quantity, which comes first, and of the state variables.
    paths, seed : int
    notes : tuple of str

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel, simulate
    >>> counter = ProcessModel(state=["n"], intensity=4, jump={"n": 1})
    >>> poisson = simulate(counter, horizon=1, paths=10_000, record="grid", spacing=1, seed=1).across_paths()
    >>> round(float(poisson.means["n"][-1]), 1), round(float(poisson.deviations["n"][-1]), 1)
    (4.0, 2.0)
    """

    times: Array = field(repr=False)
    means: Mapping[str, Array] = field(repr=False)
    mean_errors: Mapping[str, Array] = field(repr=False)
    deviations: Mapping[str, Array] = field(repr=False)
    deviation_errors: Mapping[str, Array] = field(repr=False)
    paths: int
    seed: int
    notes: tuple[str, ...] = field(repr=False)

    _drawn_by = "simulation.draw_averages"

    @property
    def error_kind(self) -> ErrorKind:
        """One standard error."""
        return "one sigma"

    def cautions(self) -> tuple[str, ...]:
        """Return the notes."""
        return self.notes

    def _blocks(self) -> Iterator[Block]:
        columns = {"time": [f"{time:.10g}" for time in self.times]}
        for name in self.means:
            means, deviations = self.means[name], self.deviations[name]
            columns[f"mean of {name}"] = list(map(with_sampling_error, means, self.mean_errors[name]))
            columns[f"deviation of {name}"] = list(map(with_sampling_error, deviations, self.deviation_errors[name]))
        yield Rows(list(zip(*columns.values(), strict=True)), header=list(columns))
        yield f"Over {self.paths} paths, with the seed {self.seed}."

    def _json(self) -> Mapping[str, object]:
        return {key: getattr(self, key) for key in ("times", *_FIGURES, "paths", "seed", "notes")}

    def _columns(self) -> Mapping[str, object]:
        places = {
            "quantity": np.repeat(list(self.means), len(self.times)),
            "time": np.tile(self.times, len(self.means)),
        }
        return places | {key.removesuffix("s"): np.concatenate(list(getattr(self, key).values())) for key in _FIGURES}


def _figures(values: Array) -> tuple[Array, Array, Array, Array]:
    """Return the four figures of one quantity, which has a row for each path."""
    count = len(values)
    shifted = values - values[0]  # so that paths which all agree have no deviation at all
    squares = (shifted - shifted.mean(axis=0)) ** 2
    deviation = np.sqrt(squares.sum(axis=0) / (count - 1))
    # The variance of a sample's variance s^2 is s^4 (kurtosis - (n - 3) / (n - 1)) / n, and ds = d(s^2) / (2 s).
    kurtosis = np.mean((squares / np.where(deviation > 0, squares.mean(axis=0), 1.0)) ** 2, axis=0)
    deviation_error = deviation / 2 * np.sqrt(np.maximum(kurtosis - (count - 3) / (count - 1), 0.0) / count)
    return values[0] + shifted.mean(axis=0), deviation / np.sqrt(count), deviation, deviation_error


def average_paths(times: Array, quantities: Mapping[str, Array], *, seed: int, notes: tuple[str, ...]) -> PathAverages:
    """Average quantities that have a row for each path and a column for each time."""
    figures = {name: _figures(values) for name, values in quantities.items()}
    by_figure = {key: {name: own[place] for name, own in figures.items()} for place, key in enumerate(_FIGURES)}
    paths = len(next(iter(quantities.values())))
    return PathAverages(times=times, **by_figure, paths=paths, seed=seed, notes=(_CAUTION, *notes))
