"""What the driver asks of a simulator.

An engine moves a group of paths through a list of stops, and writes down what it sees at each. Its state is a table
with a column for each path. The first rows are those named here, then come the state variables, then private rows.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array

# COUNT, INTEGRAL (of lambda), SQUARE (of lambda^2) and PRICE (in units of `Plan.price_unit`) run from the start of
# the path. HIGH and LOW are the extremes of PRICE in the present bar.
TIME, COUNT, INTEGRAL, SQUARE, PRICE, HIGH, LOW, INTENSITY, STATE = range(9)


class ExtraRows(NamedTuple):
    """Rows after the state variables: the observed quantity, the integrals of it and of its square, and the number of
    steps that were taken near a wall."""

    observed: int
    integral: int
    square: int
    wall_steps: int

    @classmethod
    def after(cls, variables: int) -> "ExtraRows":
        """Return the rows that follow so many variables."""
        return cls(*range(STATE + variables, STATE + variables + len(cls._fields)))


class Layout(NamedTuple):
    """What an engine records. The defaults are those of the built-in ones.

    One call moves up to `blocks` times `lanes` paths. Unless it `observes`, the observed quantity is the intensity.
    """

    blocks: int = 1
    kind_names: tuple[str, ...] = ("event",)
    extra: ExtraRows | None = None
    observes: bool = False
    priced: bool = True


class Tape(NamedTuple):
    """Room for events: a row for each path, of which `filled` entries are in use. Rows of length 0 record nothing.

    `kinds` has room only where there are several.
    """

    times: Array
    marks: Array
    kinds: NDArray[np.int16]
    filled: NDArray[np.uint64]

    @property
    def tables(self) -> dict[str, NDArray]:
        """The arrays that have a row for each path."""
        return {"times": self.times, "marks": self.marks, "kinds": self.kinds}


class Leg(NamedTuple):
    """One call's work: visit stops[position:] and fill table[position:], but give up after `budget` steps.

    `on_grid` stops close a bar. The others are the only ones at which INTEGRAL and SQUARE are read.
    """

    stops: Array
    position: int
    on_grid: bool
    table: Array
    budget: int


class Engine(Protocol):
    """A picklable simulator, which moves one path at a time, or a multiple of `lanes`."""

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the state variables."""

    @property
    def lanes(self) -> int:
        """The number of paths that it can move together."""

    @property
    def method(self) -> str:
        """How it works, in a few words."""

    @property
    def layout(self) -> Layout:
        """What it records."""

    def start(self, width: int, time: float) -> Array:
        """Return the state of `width` new paths."""

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg, with at most one event a step, and return the position of the first stop not reached."""


def new_state(rows: int, width: int, time: float, initial: Sequence[float] = ()) -> Array:
    """Return a state with `rows` rows after the named ones, of which the first hold `initial`."""
    state = np.zeros((STATE + rows, width))
    state[TIME] = time
    state[STATE : STATE + len(initial)] = np.array(initial, dtype=float)[:, None]
    return state
