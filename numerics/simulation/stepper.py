"""Running any one-path simulator, such as the generated one of a model file, under the common driver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.simulation.engine import (
    COUNT,
    HIGH,
    INTENSITY,
    LOW,
    PRICE,
    SQUARE,
    STATE,
    TIME,
    Leg,
    Tape,
    new_state,
)

_BUFFER = 2**16
_MOST_CALLS = 2**12


class Stepper(Protocol):
    """A picklable simulator of one path of a jump process."""

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the state variables."""

    @property
    def initial(self) -> tuple[float, ...]:
        """Their values at the start."""

    @property
    def method(self) -> str:
        """How it works, in a few words."""

    @property
    def parameters(self) -> Mapping[str, Any]:
        """A description of the model that JSON can hold."""

    def intensity(self, state: Array) -> float:
        """Return lambda in a state."""

    def advance(
        self, state: Array, stream: NDArray[np.uint64], time: float, until: float, times: Array, marks: Array
    ) -> tuple[float, int, float, float]:
        """Update `state` and `stream`, and write events, up to the time `until` or until the buffers are full.

        Return the time reached, the number of events, and the integrals of lambda and lambda^2 on the way.
        """


@dataclass(frozen=True)
class StepperEngine:
    """The engine of a `Stepper`. It is restarted at each stop, so its paths depend on where the stops are."""

    stepper: Stepper
    state_names: tuple[str, ...]
    method: str
    lanes = 1

    def start(self, width: int, time: float) -> Array:
        """Return a new path."""
        return new_state(len(self.state_names), width, time, self.stepper.initial)

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg, or a part of it."""
        path, stream, position = state.reshape(-1), streams.reshape(-1), leg.position
        times, marks = np.empty((2, _BUFFER))
        budget = leg.budget
        for _ in range(_MOST_CALLS):
            stop, room = float(leg.stops[position]), min(budget, _BUFFER)
            if path[TIME] < stop:
                time, *sums = self.stepper.advance(path[STATE:], stream, path[TIME], stop, times[:room], marks[:room])
                path[TIME], count = time, int(sums[0])
                path[COUNT : SQUARE + 1] += sums
                if count:
                    _take_events(path, times[:count], marks[:count], tape)
                budget -= count
            path[INTENSITY] = self.stepper.intensity(path[STATE:])
            if path[TIME] < stop:
                break
            leg.table[position] = state
            if leg.on_grid:
                path[HIGH] = path[LOW] = path[PRICE]
            position += 1
            if position == len(leg.stops) or not budget:
                break
        return position


def _take_events(path: Array, times: Array, marks: Array, tape: Tape) -> None:
    prices = path[PRICE] + np.cumsum(marks)
    path[PRICE], path[HIGH], path[LOW] = prices[-1], max(path[HIGH], prices.max()), min(path[LOW], prices.min())
    if tape.times.size:
        place = slice(int(tape.filled[0]), int(tape.filled[0]) + len(times))
        tape.times[0, place], tape.marks[0, place] = times, marks
        tape.filled[0] = place.stop
