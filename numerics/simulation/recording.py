"""Running some of the paths of a plan, in short legs, and keeping what the plan asks for."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.simulation.engine import (
    COUNT,
    HIGH,
    INTEGRAL,
    INTENSITY,
    LOW,
    PRICE,
    SQUARE,
    STATE,
    TIME,
    Engine,
    Leg,
    Tape,
)
from qhawkes.numerics.simulation.plan import EVENT_BYTES, Plan
from qhawkes.numerics.simulation.result import ExplosionError
from qhawkes.numerics.simulation.streams import seed_streams

# The pieces of each array of the result, to be joined along their first axis.
Pieces = dict[str, list[NDArray]]
# Told, after each leg, of the paths done and the bytes stored since it was last told. It may raise to stop the run.
Report = Callable[[float, int], None]

_STEPS_A_LEG = 2**20
_STOPS_A_LEG = 2**11
_FEWEST_FOR_LANES = 3
_HUGE_PAGE = 2**18  # doubles


def run_paths(engine: Engine, plan: Plan, first: int, count: int, report: Report) -> Pieces:
    """Run `count` paths from the path `first` on."""
    pieces: Pieces = {}
    end = first + count
    while first < end:
        width = engine.lanes if end - first >= _FEWEST_FOR_LANES else 1
        for name, arrays in _Group(engine, plan, first, min(width, end - first), width, report).run().items():
            pieces.setdefault(name, []).extend(arrays)
        first += width
    return pieces


def _blank_tape(width: int, room: int) -> Tape:
    """A large tape lies on whole huge pages, where the system has them: small ones cost more than their events do."""
    size = 2 * width * room
    page = _HUGE_PAGE if size >= _HUGE_PAGE else 1
    memory = np.empty(size + 2 * page)
    times, marks = memory[-(memory.ctypes.data // 8) % page :][:size].reshape(2, width, room)
    return Tape(times, marks, np.zeros(width, dtype=np.uint64))


class _Group:
    """The `count` paths that an engine moves together. Spare lanes start after every stop, so they store nothing."""

    def __init__(self, engine: Engine, plan: Plan, first: int, count: int, width: int, report: Report) -> None:
        self.engine, self.plan, self.first, self.count, self.width = engine, plan, first, count, width
        self.report, self.done, self.stored = report, 0.0, 0
        self.state = engine.start(width, -plan.burn_in)
        self.state[TIME, count:] = math.inf
        self.streams = seed_streams(plan.seed, first, count).take(range(width), axis=1, mode="clip")
        self.tape = _blank_tape(width, 0)
        self.variables = len(engine.state_names)

    def run(self) -> Pieces:
        plan, edges = self.plan, self.plan.batch_edges()
        origin = self._visit(np.zeros(1), on_grid=False)[0]
        if plan.record == "events":
            guess = 1.05 * plan.expected_events + 10 * math.sqrt(plan.expected_events)
            self.tape = _blank_tape(self.width, 65 + int(min(guess, 2**27 / self.width)))
        points = np.empty((self.count, plan.cells + 1, self.variables + 2 if plan.record == "grid" else 0))
        bars = np.empty((self.count, plan.cells + 1, 4 if plan.record == "bars" else 0))
        rows = [*range(STATE, STATE + self.variables), INTENSITY, PRICE]
        integrals, point, end = [origin[INTEGRAL]], 0, origin
        for edge in edges[1:]:
            while point <= plan.cells > 0:
                stops = plan.grid(point, min(point + _STOPS_A_LEG, plan.cells + 1))
                if not len(stops := stops[stops <= edge]):
                    break
                table, span = self._visit(stops, on_grid=True).transpose(2, 0, 1), slice(point, point + len(stops))
                table[..., PRICE : LOW + 1] = (table[..., PRICE : LOW + 1] - origin[PRICE, :, None, None]) / self.unit
                if plan.record == "grid":
                    points[:, span] = table[..., rows]
                else:
                    bars[:, span] = table[..., [HIGH, LOW, PRICE, COUNT]]
                point = span.stop
            end = self._visit(np.array([edge]), on_grid=False)[0]
            integrals.append(end[INTEGRAL])

        change = end - origin
        arrays = {
            "event_counts": change[COUNT].astype(np.int64),
            "path_means": change[INTEGRAL] / plan.horizon,
            "path_squares": change[SQUARE] / plan.horizon,
            "final_states": end[STATE:].T.copy(),
        }
        if len(edges) > 2:
            arrays["batch_means"] = np.diff(integrals, axis=0).T / np.diff(edges)
        if plan.record == "grid":
            arrays |= {"states": points[..., :-2], "intensity": points[..., -2], "price": points[..., -1]}
        if plan.record == "bars":
            arrays["bars"] = np.concatenate([bars[:, :-1, 2:3], bars[:, 1:, :3]], axis=2)
            arrays["bar_counts"] = np.diff(bars[..., 3]).astype(np.int64)
        pieces: Pieces = {name: [array] for name, array in arrays.items()}
        if plan.record == "events":
            for name, table in (("times", self.tape.times), ("marks", self.tape.marks)):
                pieces[name] = [table[lane, : self.tape.filled[lane]] for lane in range(self.count)]
                if 2 * self.stored < table.size:
                    pieces[name] = [np.concatenate(pieces[name])]
        return pieces

    @property
    def unit(self) -> float:
        """What the sum of the marks is divided by, to give the price."""
        return math.sqrt(self.plan.scale)

    def _visit(self, stops: Array, *, on_grid: bool) -> Array:
        """Return what is seen at each stop, with the axes stop, row and path."""
        table, position = np.zeros((len(stops), STATE + self.variables, self.width)), 0
        while position < len(stops):
            leg = Leg(stops, position, on_grid, table, self._budget())
            position = self.engine.advance(self.state, self.streams, leg, self.tape)
            self._check(stops[position - 1] if position else -math.inf)
        return table[..., : self.count]

    def _budget(self) -> int:
        """Return the steps that the next leg may take, having made room for the events of as many."""
        room = self.tape.times.shape[1]
        if not room:
            return _STEPS_A_LEG
        used = int(self.tape.filled.max())
        if room - used <= room // 64:
            old, room = self.tape, 2 * room + 1
            self.tape = _blank_tape(self.width, room)._replace(filled=old.filled)
            for lane, filled in enumerate(old.filled):
                self.tape.times[lane, :filled] = old.times[lane, :filled]
                self.tape.marks[lane, :filled] = old.marks[lane, :filled]
        return min(room - used, _STEPS_A_LEG // self.width)

    def _check(self, reached: float) -> None:
        plan, state = self.plan, self.state[:, : self.count]
        if not (finite := np.isfinite(state[: STATE + self.variables])).all():
            lane = int(finite.all(axis=0).argmin())
            raise ExplosionError(
                f"path {self.first + lane} exploded: its intensity overflowed by the time {state[TIME, lane]:.6g}; "
                "lower the norms, or shorten the horizon"
            )
        if state[COUNT, lane := int(state[COUNT].argmax())] > plan.event_limit:
            raise ExplosionError(
                f"path {self.first + lane} passed the limit of {plan.event_limit:.3g} events by the time "
                f"{state[TIME, lane]:.6g} of {plan.horizon:g}, with an intensity near {state[INTENSITY, lane]:.3g}: "
                "if it explodes, lower the norms or shorten the horizon; if not, raise the event limit"
            )
        done = self.count * (max(reached, state[TIME].min()) + plan.burn_in) / (plan.horizon + plan.burn_in)
        stored = int(self.tape.filled[: self.count].sum())
        self.report(max(done - self.done, 0.0), EVENT_BYTES * (stored - self.stored))
        self.done, self.stored = max(done, self.done), stored
