"""What the driver asks of a simulator.

An engine moves a group of paths through a list of stops, and writes down what it sees at each. Its state is a table
with a column for each path. The first rows are those named here, then come the state variables, then private rows.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array

# COUNT, INTEGRAL (of lambda), SQUARE (of lambda^2) and PRICE (the sum of the marks) run from the start of the path.
# HIGH and LOW are the extremes of PRICE in the present bar.
TIME, COUNT, INTEGRAL, SQUARE, PRICE, HIGH, LOW, INTENSITY, STATE = range(9)


class Tape(NamedTuple):
    """Room for events: a row for each path, of which `filled` entries are in use. Rows of length 0 record nothing."""

    times: Array
    marks: Array
    filled: NDArray[np.uint64]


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
    """A picklable simulator, which moves 1 or `lanes` paths at a time."""

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the state variables."""

    @property
    def lanes(self) -> int:
        """The number of paths that it can move together."""

    @property
    def method(self) -> str:
        """How it works, in a few words."""

    def start(self, width: int, time: float) -> Array:
        """Return the state of `width` new paths."""

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg, with at most one event a step, and return the position of the first stop not reached."""


def new_state(rows: int, width: int, time: float, initial: Any = ()) -> Array:
    """Return a state with `rows` rows after the named ones, of which the first hold `initial`."""
    state = np.zeros((STATE + rows, width))
    state[TIME] = time
    state[STATE : STATE + len(initial)] = np.array(initial, dtype=float)[:, None]
    return state
