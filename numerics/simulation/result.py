"""What a simulation returns, and the ways in which it can stop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.values import as_integer
from qhawkes.theory.errors import InputError, NoAnswerError


class ExplosionError(NoAnswerError):
    """A path passed the limit on its number of events, or its intensity overflowed."""


class NegativeIntensityError(NoAnswerError):
    """The intensity of a path fell below zero, where the process is not defined."""


class MemoryLimitError(NoAnswerError):
    """The records of a run would pass the stated memory limit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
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
        The measured relative error of the sums of exponentials that stand for power laws.
    mean_intensity, mean_intensity_error : float
        The mean of lambda over time and paths, with its standard error. It estimates the expectation over this
        horizon, which is below the stationary mean until the empty start is forgotten.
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
        The price is the sum of the marks since time 0, over sqrt(scale).
    bars : array of shape (paths, n, 4)
        Its open, high, low and close.
    bar_counts : array of shape (paths, n)
    """

    seed: int
    horizon: float
    scale: float
    burn_in: float
    paths: int
    record: str
    method: str
    parameters: Mapping[str, Any] = field(repr=False)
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

    @property
    def events(self) -> int:
        """The number of events of all paths, after the burn-in."""
        return int(self.event_counts.sum())

    def path_events(self, path: int = 0) -> tuple[Array, Array]:
        """Return the times and the marks of one path."""
        if self.times is None or self.marks is None or self.offsets is None:
            raise InputError("this run kept no events: simulate with record='events'")
        index = as_integer(path, "path", most=self.paths - 1)
        span = slice(self.offsets[index], self.offsets[index + 1])
        return self.times[span], self.marks[span]

    def state(self, name: str) -> Array:
        """Return one state variable on the grid, with a row for each path."""
        if self.states is None:
            raise InputError("this run kept no states: simulate with record='grid' and a spacing")
        if name not in self.state_names:
            raise InputError(f"there is no state variable {name!r}: choose from {', '.join(self.state_names)}")
        return self.states[..., self.state_names.index(name)]
