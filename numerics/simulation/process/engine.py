"""The engine that runs a model's generated code, and says what went wrong where a path fails."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.steps import steps_within
from qhawkes.numerics.simulation.engine import STATE, TIME, Layout, Leg, Tape, new_state
from qhawkes.numerics.simulation.process.code.native import compiled_leg
from qhawkes.numerics.simulation.process.code.paths import AT_BARRIER, AT_WALL, BAD_STEP, StateRows
from qhawkes.numerics.simulation.process.code.thinning import WINDOW
from qhawkes.numerics.simulation.process.code.time_change import TOLERANCE
from qhawkes.numerics.simulation.process.evaluation import NUMPY, Evaluator
from qhawkes.numerics.simulation.process.program import FIRST_WINDOW, ORIGIN, ROOT_STEP, STEP, Program
from qhawkes.numerics.simulation.result import ExplosionError, NegativeIntensityError
from qhawkes.theory.errors import NoAnswerError

_PATHS_A_CALL = 256  # tuned: with fewer, Python's share of a run of many short paths shows
_WORK_A_LEG = 2**24  # tuned: steps times blocks times the model's numbers. It takes a few hundredths of a second
_MOST_STALLED = 2**20  # tuned: steps in a row that leave the time as it was. A burst that ends is shorter
_MOST_NAMED = 8  # variables in a message

_METHODS = {
    "chain": "exact recursion",
    "direct": "exact direct method",
    "thinning": "exact thinning",
    "time change": f"Runge-Kutta time change with a local error of {TOLERANCE:g}",
    "splitting": "splitting scheme of weak order 2",
    "euler": "Euler scheme of weak order 1",
    "volterra": "hybrid scheme on a sum of exponentials",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class ProcessEngine:
    """A program with its numbers. It can be sent to another process, which compiles it on first use.

    `initial` is the start as the path holds it. Of the variables in `names`, the first `shown` are the model's own.
    """

    program: Program
    numbers: Array
    initial: tuple[float, ...]
    names: tuple[str, ...]
    shown: int
    kind_names: tuple[str, ...]

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the model's variables."""
        return self.names[: self.shown]

    @property
    def lanes(self) -> int:
        """Tuned: a diffusion waits on its square roots, so it gains from more paths in flight than events do."""
        return 16 if self.program.stepped else 8

    @property
    def method(self) -> str:
        """How it works, in a few words."""
        if self.program.method == "time change" and not self.program.kinds:
            return f"Runge-Kutta method with a local error of {TOLERANCE:g}, on generated code"
        return f"{_METHODS[self.program.method]}, on generated code"

    @property
    def layout(self) -> Layout:
        """What it records."""
        return Layout(
            blocks=_PATHS_A_CALL // self.lanes,
            kind_names=self.kind_names,
            extra=StateRows(self.program).extra,
            observes=self.program.observed is not None,
            priced=self.program.price is not None,
        )

    def stepping(self, length: float, origin: float) -> "ProcessEngine":
        """Return the engine with steps of a given length, which begin at the time `origin`."""
        numbers = self.numbers.copy()
        numbers[[STEP, ROOT_STEP, ORIGIN]] = length, math.sqrt(length), origin
        return replace(self, numbers=numbers)

    def values(self, state: Sequence[float] | Array) -> Evaluator:
        """Return numpy's evaluator of the program's expressions in a state."""
        return Evaluator(NUMPY, self.numbers.__getitem__, list(np.asarray(state, dtype=float)))

    def start(self, width: int, time: float) -> Array:
        """Return new paths."""
        rows = StateRows(self.program)
        state = new_state(rows.count - STATE, width, time, self.initial)
        if self.program.method == "thinning":
            state[rows.own + WINDOW] = self.numbers[FIRST_WINDOW]
        for row, entry in zip(rows.instants, self.program.schedule, strict=True):
            state[row] = steps_within(time, self.numbers[entry.slot])
        return state

    def advance(self, state: Array, streams: NDArray[np.uint64], leg: Leg, tape: Tape) -> int:
        """Do a leg, or a part of it."""
        width, lanes = state.shape[1], min(state.shape[1], self.lanes)
        faults = np.zeros((2 + self.program.variables, width))  # the kind of fault, its time, and the state
        budget = min(leg.budget, 1 + _WORK_A_LEG * lanes // (width * len(self.numbers)))
        arrays = (state, self.numbers, leg.stops, leg.table, faults, *tape.tables.values(), streams, tape.filled)
        assert all(array.flags.c_contiguous for array in arrays)
        position = compiled_leg(self.program, lanes)(
            *(array.ctypes.data for array in arrays),
            *(width, tape.times.shape[1], len(leg.stops), leg.position, leg.on_grid, budget),
        )
        if position < 0:
            raise self.fault_error(faults)
        self.check_progress(state)
        return position

    def fault_error(self, faults: Array, *, timed: bool = True) -> NoAnswerError:
        """Return the error that the generated code has reported. Unless it is `timed`, its time means nothing."""
        fault, time, *where = faults[:, faults[0].argmax()]
        errors = {BAD_STEP: self._step_error, AT_BARRIER: self._barrier_error, AT_WALL: self._wall_error}
        return errors.get(fault, self._state_error)(time if timed else math.nan, where)

    def _place(self, time: float, state: Sequence[float]) -> str:
        totals = dict(self.program.totals)
        state = [value + sum(state[place] for place in totals.get(row, ())) for row, value in enumerate(state)]
        named = [f"{name} = {value:.6g}" for name, value in zip(self.state_names, state, strict=False)]
        when = "" if math.isnan(time) else f"at the time {time:.6g}, "
        return f"{when}near {', '.join(named[:_MOST_NAMED] + ['...'] * bool(named[_MOST_NAMED:]))}"

    def _state_error(self, time: float, state: list[float]) -> NoAnswerError:
        place = self._place(time, state)
        with np.errstate(all="ignore"):
            values = self.values(state)
            rates = np.array([values(kind.intensity) for kind in self.program.kinds])
        if np.isnan(state).any() or (np.isnan(rates).any() and np.isfinite(state).all()):
            return ExplosionError(f"the process is not defined {place}; check its roots, logs and divisions")
        # The generated exp overflows just before numpy's, so what is finite here may not have been there.
        if np.isfinite(state).all() and np.isfinite(rates).all() and rates.min(initial=0) < 0:
            which = f" of {self.kind_names[rates.argmin()]}" if len(rates) > 1 else ""
            return NegativeIntensityError(
                f"the intensity{which} turns negative {place}; keep it positive, as with max(0, ...)"
            )
        return ExplosionError(
            f"the {'intensity' if np.isfinite(state).all() else 'state'} passed the largest double, about 1e308, "
            f"{place}. A process that explodes does that, but so can a burst of a recurrent one with a heavy tail: "
            "weaken the feedback, or shorten the run"
        )

    def _step_error(self, time: float, state: list[float]) -> NoAnswerError:
        return ExplosionError(
            f"a step of {self.numbers[STEP]:.3g} leaves the domain of the model, or overflows, "
            f"{self._place(time, state)}: shorten the step; if that does not help, the process explodes, has a burst "
            "too fast for any fixed step, or crosses an edge of a root, a log or a division"
        )

    def _barrier_error(self, time: float, state: list[float]) -> NoAnswerError:
        return ExplosionError(
            f"the process leaves the domain of the model {self._place(time, state)}: it meets a pole of its drift, or "
            "comes too near one to follow. A pole holds it off only if the drift at a distance g from it is at least "
            "variance / (2 g): strengthen it, or weaken the noise"
        )

    def _wall_error(self, time: float, state: list[float]) -> NoAnswerError:
        return ExplosionError(
            f"a step of {self.numbers[STEP]:.3g} takes what is under a root below 0, {self._place(time, state)}: the "
            "flow must not point outwards where that root vanishes. If it does not, shorten the step, or give the "
            "variables under the root one memory"
        )

    def check_progress(self, state: Array, *, timed: bool = True) -> None:
        """Raise an error if the time of some path has stopped advancing."""
        stalled = state[StateRows(self.program).stalled]
        if stalled.max() > _MOST_STALLED:
            raise self._stall_error(state[:, stalled.argmax()], timed=timed)

    def _stall_error(self, path: Array, *, timed: bool) -> NoAnswerError:
        state = path[STATE : STATE + self.program.variables].copy()
        for lattice in self.program.lattices:
            state[lattice.variable] *= self.numbers[lattice.slot]
        place = self._place(path[TIME] if timed else math.nan, list(state))
        return ExplosionError(
            f"time stops advancing {place}: over {_MOST_STALLED:.0e} steps were too "
            "short for double precision to add to it. The process explodes or leaves its domain there, or has a burst "
            "too long to follow: weaken the feedback, or shorten the run"
        )
