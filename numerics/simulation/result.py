"""What a simulation returns, and the ways in which it can stop."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.results import ErrorKind, Json, PlottedResult, TabularResult
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.simulation.averages import PathAverages, average_paths, with_sampling_error
from qhawkes.theory.errors import InputError, NoAnswerError

_OF_THE_INTENSITY = {
    **{"mean_observed": "mean_intensity", "mean_observed_error": "mean_intensity_error"},
    **{"observed_means": "path_means", "observed_squares": "path_squares", "observed": "intensity"},
}
_JSON_KEYS = (
    *("events", "mean_intensity", "mean_intensity_error", "observed_name", "mean_observed", "mean_observed_error"),
    *("seed", "horizon", "scale", "burn_in", "paths", "record", "method", "kernel_error", "boundary_share"),
    *("state_names", "kind_names", "parameters"),
)


class ExplosionError(NoAnswerError):
    """A path passed the limit on its number of events, or its intensity overflowed."""


class NegativeIntensityError(NoAnswerError):
    """The intensity of a path fell below zero, where the process is not defined."""


class MemoryLimitError(NoAnswerError):
    """The records of a run would pass the stated memory limit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(PlottedResult, TabularResult):
    """Paths on the times from 0 to `horizon`. What was not recorded is None.

    Attributes
    ----------
    seed, horizon, scale, burn_in, paths, record
        As given to `simulate`. The scale of the diffusion is infinite.
    method : str
    parameters : mapping
        The model, and the options that change the paths.
    notes : tuple of str
        What to bear in mind when reading the numbers.
    kernel_error : float
        The measured relative error of the sums of exponentials that stand for power laws or fractional kernels.
    mean_intensity, mean_intensity_error : float
        The mean of lambda, the total intensity, over time and paths, with its standard error. It estimates the
        expectation over this horizon, which differs from the stationary mean until the start is forgotten.
    event_counts, path_means, path_squares : array of shape (paths,)
        The number of events, and the time averages of lambda and lambda^2.
    state_names : tuple of str
    final_states : array of shape (paths, variables)
    times, marks, offsets : array
        The events of path i are those from offsets[i] up to offsets[i + 1]. See `path_events`.
    grid : array of shape (n + 1,)
        The times of the states, or the edges of the bars.
    states : array of shape (paths, n + 1, variables)
    intensity, price : array of shape (paths, n + 1)
        The price is its change since time 0, and is None where the model has no price. For kernels it is the sum of
        the marks over sqrt(scale).
    bars : array of shape (paths, n, 4)
        Its open, high, low and close.
    bar_counts : array of shape (paths, n)
    kind_names : tuple of str
    kinds : array
        For each event, the place of its kind in `kind_names`. See `path_kinds`.
    observed_name : str or None
        The observed quantity. With None it is lambda, and the attributes below repeat those of lambda.
    mean_observed, mean_observed_error : float
    observed_means, observed_squares : array of shape (paths,)
        The time averages of the observed quantity and of its square.
    observed : array of shape (paths, n + 1)
    boundary_share : float
        The share of a diffusion's steps that were taken next to a boundary, by the rule that stays inside it.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes, simulate
    >>> run = simulate(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), horizon=10, record="grid", spacing=1, paths=3)
    >>> run.state_names, run.observed.shape
    (('H', 'Z'), (3, 11))
    """

    seed: int
    horizon: float
    scale: float
    burn_in: float
    paths: int
    record: str
    method: str
    parameters: Mapping[str, Json] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    kernel_error: float
    mean_intensity: float
    mean_intensity_error: float
    state_names: tuple[str, ...]
    event_counts: Integers = field(repr=False)
    path_means: Array = field(repr=False)
    path_squares: Array = field(repr=False)
    final_states: Array = field(repr=False)
    times: Array | None = field(default=None, repr=False)
    marks: Array | None = field(default=None, repr=False)
    offsets: Integers | None = field(default=None, repr=False)
    grid: Array | None = field(default=None, repr=False)
    states: Array | None = field(default=None, repr=False)
    intensity: Array | None = field(default=None, repr=False)
    price: Array | None = field(default=None, repr=False)
    bars: Array | None = field(default=None, repr=False)
    bar_counts: Integers | None = field(default=None, repr=False)
    kind_names: tuple[str, ...] = ("event",)
    kinds: NDArray[np.int16] | None = field(default=None, repr=False)
    observed_name: str | None = None
    mean_observed: float = math.nan
    mean_observed_error: float = math.nan
    observed_means: Array = field(default_factory=lambda: np.empty(0), repr=False)
    observed_squares: Array = field(default_factory=lambda: np.empty(0), repr=False)
    observed: Array | None = field(default=None, repr=False)
    boundary_share: float = 0.0

    _drawn_by = "simulation.draw_simulation"

    def __post_init__(self) -> None:
        if self.observed_name is None:
            for name, same in _OF_THE_INTENSITY.items():
                object.__setattr__(self, name, getattr(self, same))
        if self.times is not None and len(self.kind_names) == 1:
            object.__setattr__(self, "kinds", np.broadcast_to(np.int16(0), self.times.shape))  # takes no memory

    @property
    def error_kind(self) -> ErrorKind:
        """One standard error."""
        return "one sigma"

    @property
    def events(self) -> int:
        """The number of events of all paths, after the burn-in."""
        return int(self.event_counts.sum())

    @property
    def step_error(self) -> tuple[float, float] | None:
        """The bias that the step gives to `mean_observed`, and its standard error. It is measured only for a memory."""
        found: Any = self.parameters.get("step_error")
        return found and (found["bias"], math.nan if found["error"] is None else found["error"])

    def _of_path(self, each_event: NDArray | None, path: int) -> NDArray:
        if each_event is None or self.offsets is None:
            raise InputError("this run kept no events: simulate with record='events'")
        index = as_integer(path, "path", most=self.paths - 1)
        return each_event[self.offsets[index] : self.offsets[index + 1]]

    def path_events(self, path: int = 0) -> tuple[Array, Array]:
        """Return the times and the marks of one path."""
        return self._of_path(self.times, path), self._of_path(self.marks, path)

    def path_kinds(self, path: int = 0) -> NDArray[np.int16]:
        """Return the kinds of one path's events, as places in `kind_names`."""
        return self._of_path(self.kinds, path)

    def state(self, name: str) -> Array:
        """Return one state variable on the grid, with a row for each path."""
        if self.states is None:
            raise InputError("this run kept no states: simulate with record='grid' and a spacing")
        if name not in self.state_names:
            raise InputError(f"there is no state variable {name!r}: choose from {', '.join(self.state_names)}")
        return self.states[..., self.state_names.index(name)]

    def across_paths(self) -> PathAverages:
        """Return the mean and the deviation over the paths, of each variable and of what is observed, on the grid."""
        if self.grid is None or self.observed is None or self.paths < 2:
            raise InputError("averages across paths need two paths or more, record='grid' and a spacing")
        name = self.observed_name or ("total intensity" if "intensity" in self.state_names else "intensity")
        quantities = {name: self.observed} | {name: self.state(name) for name in self.state_names}
        return average_paths(self.grid, quantities, seed=self.seed, notes=self._step_notes())

    def _step_notes(self) -> tuple[str, ...]:
        notes = (bias_note(step),) if isinstance(step := self.parameters.get("step"), float) else ()
        return notes + self._boundary_notes()

    def _boundary_notes(self) -> tuple[str, ...]:
        if not self.boundary_share:
            return ()
        is_implicit = self.parameters.get("scheme") == "volterra"
        rule = "an inverse Gaussian law kept" if is_implicit else "the noise took one of two values that keep"
        return (
            f"{self.boundary_share:.2%} of the steps were next to a boundary, where {rule} the path inside; the law is "
            "not resolved within a step's reach of the boundary",
        )

    def cautions(self) -> tuple[str, ...]:
        """Return the notes."""
        return self.notes + self._boundary_notes()

    def _blocks(self) -> Iterator[Block]:
        rows: list[tuple[str, object]] = [("events", self.events)] if self.kind_names else []
        if isinstance(step := self.parameters.get("step"), float):
            rows.append(("step", f"{step:.6g}"))
        if self.observed_name is None or self.mean_intensity > 0:
            rows.append(("mean intensity", with_sampling_error(self.mean_intensity, self.mean_intensity_error)))
        if self.observed_name is not None:
            mean = with_sampling_error(self.mean_observed, self.mean_observed_error)
            rows.append((f"mean of {self.observed_name}", mean))
        burn_in = f", after a burn-in of {self.burn_in:.15g}" if self.burn_in else ""
        rows += [("paths", self.paths), ("horizon", f"{self.horizon:.15g}{burn_in}"), ("scale T", f"{self.scale:.15g}")]
        rows += [("seed", self.seed), ("method", self.method)]
        if self.kernel_error:
            rows.append(("kernel error", f"{self.kernel_error:.2g} (relative)"))
        if self.step_error:
            rows.append(("step error", f"{with_sampling_error(*self.step_error)} (of the mean, by a longer step)"))
        if self.boundary_share:
            rows.append(("near a boundary", f"{self.boundary_share:.2%} of the steps"))
        yield Rows(rows)

    def _json(self) -> Mapping[str, object]:
        measured = {"step_error": self.parameters["step_error"]} if self.step_error else {}
        return {key: getattr(self, key) for key in _JSON_KEYS} | measured | {"notes": self.cautions()}

    def _columns(self) -> Mapping[str, object]:
        """Return what was recorded, with a row for each path, event, point of the grid, or bar."""
        names = column_names(self.record, self.state_names, observes=self.observed_name is not None)
        columns = zip(names, self._column_values(), strict=True)
        return {name: np.reshape(values, -1) for name, values in columns if values is not None}

    def _column_values(self) -> list[NDArray | None]:
        """These go with `column_names`. None stands for a column that this model does not have."""
        paths, own = np.arange(self.paths), self.observed_name is not None
        if self.record == "statistics":
            observed = [self.observed_means, self.observed_squares] if own else []
            return [paths, self.event_counts, self.path_means, self.path_squares, *observed, *self.final_states.T]
        if self.record == "events":
            kinds = np.array(self.kind_names, dtype=object)[self.kinds] if self.kind_names[1:] else None
            return [np.repeat(paths, self.event_counts), self.times, self.marks, kinds]
        assert self.grid is not None
        if self.bars is not None:
            starts = self.grid[:-1]
            ends = np.moveaxis(self.bars, -1, 0)
            return [np.repeat(paths, len(starts)), np.tile(starts, self.paths), *ends, self.bar_counts]
        places = [np.repeat(paths, len(self.grid)), np.tile(self.grid, self.paths)]
        return [*places, self.intensity, self.price, *[self.observed] * own, *map(self.state, self.state_names)]


def column_names(record: str, state_names: tuple[str, ...], *, observes: bool) -> list[str]:
    """Return the columns of a record's table. Refuse one in which a variable would repeat a column."""
    if record == "events":
        return ["path", "time", "mark", "kind"]
    if record == "bars":
        return ["path", "time", "open", "high", "low", "close", "events"]
    if record == "grid":
        fixed = ["path", "time", "intensity", "price", *["observed"] * observes]
    else:
        fixed = ["path", "events", "mean_intensity", "mean_square_intensity"]
        fixed += ["mean_observed", "mean_square_observed"] * observes
    for name in state_names:
        if name in fixed:
            raise InputError(f"the variable {name} would repeat a column of the table: rename it, or save a .npz file")
    return [*fixed, *state_names]


def bias_note(step: float) -> str:
    """Say what a standard error leaves out where time moves by steps."""
    return f"the standard error leaves out the bias of the step {step:.3g}: halve the step to measure it"
