"""What every method does to the paths that move together: read and change their rows, check them, and fire events."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate
from operator import add
from typing import NamedTuple

from qhawkes.numerics.simulation.engine import COUNT, HIGH, INTEGRAL, LOW, SQUARE, STATE, TIME, ExtraRows
from qhawkes.numerics.simulation.lanes import (
    Function,
    Lanes,
    Operand,
    Variable,
    fma,
    larger,
    only,
    reinterpret,
    smaller,
    spread,
    where,
)
from qhawkes.numerics.simulation.process.code.functions import ARITHMETIC, Draws, nearest_whole
from qhawkes.numerics.simulation.process.evaluation import Evaluator
from qhawkes.numerics.simulation.process.program import FIRST_SIZE, Program

State = list[Lanes]
Changes = dict[int, Lanes]  # new values, by row

# What went wrong with a path. The first is found in the state that is reported, and the others one step after it.
BAD_STATE, BAD_STEP, AT_BARRIER, AT_WALL = 1, 2, 3, 4
ROUNDING = 1e-12  # tuned: an intensity that touches zero may be computed this far below it, relative to its peak
_STREAM_WORDS = 4
_OWN_ROWS = 4  # the most that a method needs, besides one for each Brownian motion


class Fired(NamedTuple):
    """The `choice` of the lanes that had an event, as `spread` gives it, and their `entries` for each tape."""

    choice: Lanes
    entries: dict[str, Lanes]


class StateRows:
    """Where things are in the state. The table of a leg has the rows before `seen`; the others are private."""

    def __init__(self, program: Program) -> None:
        self.extra = ExtraRows.after(program.variables)
        self.seen = self.extra[-1] + 1
        # The greatest total intensity so far, and the number of steps since the time last changed.
        self.peak, self.stalled = self.seen, self.seen + 1
        self.own = self.seen + 2  # each method names the rows from here on
        first = self.own + _OWN_ROWS + len(program.sources)
        self.instants = range(first, first + len(program.schedule))  # the number of each periodic kind's last instant
        self.count = self.instants.stop


class Paths:
    """The paths from `column` on, one for each lane, held in registers until `save`."""

    def __init__(self, code: Function, program: Program, column: Lanes) -> None:
        self.code, self.program, self.column, self.rows = code, program, column, StateRows(program)
        self._rows = [Variable(code.load("state", self.place(row))) for row in range(self.rows.count)]
        self._stream = [Variable(code.load("streams", self.place(word))) for word in range(_STREAM_WORDS)]
        self._filled = Variable(code.load("filled", column))
        self._changed: set[int] = set()
        self._lattices = {lattice.variable: lattice.slot for lattice in program.lattices}

    def place(self, row: Lanes | int) -> Lanes:
        """Return the index of these paths' entries in a row of a table."""
        return self.code.argument("width") * row + self.column

    def save(self) -> None:
        """Write back what may have changed."""
        for row in sorted(self._changed):
            self.code.store("state", self.place(row), self[row])
        for word, variable in enumerate(self._stream):
            self.code.store("streams", self.place(word), variable.get())
        self.code.store("filled", self.column, self._filled.get())

    def __getitem__(self, row: int) -> Lanes:
        return self._rows[row].get()

    def __setitem__(self, row: int, value: Operand) -> None:
        self._changed.add(row)
        self._rows[row].set(value)

    def update(self, mask: Lanes | None, changes: Mapping[int, Lanes]) -> None:
        """Change rows in the lanes of a mask, or in all."""
        for row, value in changes.items():
            self[row] = value if mask is None else where(mask, value, self[row])

    def draws(self) -> Draws:
        """Return the next random numbers. A step that is not taken leaves them, so looking changes no path."""
        return Draws(tuple(variable.get() for variable in self._stream))

    def spend(self, mask: Lanes | None, draws: Draws) -> None:
        """Use up, in the lanes of a mask or in all, what has been drawn."""
        for variable, word in zip(self._stream, draws.words, strict=True):
            variable.set(word if mask is None else where(mask, word, variable.get()))

    def number(self, slot: int) -> Lanes:
        """Return one of the model's numbers."""
        return self.code.broadcast("numbers", slot)

    def state(self) -> State:
        """Return the state variables."""
        state = [self[STATE + index] for index in range(self.program.variables)]
        for index, slot in self._lattices.items():
            # With the unit in two parts, n units are n / T correctly rounded: 1 - x is exactly 0 at n = T.
            state[index] = fma(state[index], self.number(slot), state[index] * self.number(slot + 1))
        return state

    def values(self, state: Sequence[Lanes], mark: Lanes | None = None) -> Evaluator:
        """Return the evaluator of expressions in a state."""
        return Evaluator(ARITHMETIC, self.number, state, mark)

    def intensity(self, values: Evaluator) -> Lanes:
        """Return the total intensity. It is summed as `fire` sums it."""
        if self.program.intensity is not None:
            return values(self.program.intensity)
        return reduce(lambda a, b: a + b, (values(kind.intensity) for kind in self.program.kinds))

    def averaged(self, values: Evaluator) -> list[tuple[int, int, Lanes]]:
        """Return each quantity whose time averages are kept, after the rows of its integral and of its square's."""
        quantities = [(INTEGRAL, SQUARE, self.intensity(values))]
        if self.program.observed is not None:
            quantities.append((self.rows.extra.integral, self.rows.extra.square, values(self.program.observed)))
        return quantities

    def integrals(self, values: Evaluator, lapse: Lanes) -> Changes:
        """Return the integrals after a time `lapse` in one state."""
        changes: Changes = {}
        for integral, square, value in self.averaged(values) if self.program.averages else ():
            area = value * lapse
            changes |= {integral: self[integral] + area, square: fma(area, value, self[square])}
        return changes

    def later(self, time: Lanes) -> Changes:
        """Return the change to a later time, which may round to the present one."""
        return {TIME: time, self.rows.stalled: where(time > self[TIME], 0.0, self[self.rows.stalled] + 1.0)}

    def extremes(self, state: State) -> Changes:
        """Return the high and the low of the bar, once the price has visited a state."""
        if self.program.price is None or not self.program.extremes:
            return {}
        price = self.values(state)(self.program.price)
        return {HIGH: larger(price, self[HIGH]), LOW: smaller(price, self[LOW])}

    def fail(self, mask: Lanes, fault: int, time: Lanes, state: Sequence[Lanes]) -> None:
        """If the mask holds for a real path, report the fault with its time and state, and end the leg."""
        mask = mask & (self[TIME] < math.inf)
        with self.code.when(mask, likely=False):
            for row, value in enumerate([where(mask, fault, 0.0), time, *state]):
                self.code.store("faults", self.place(row), value)
            self.code.finish(self.code.word(-1))

    def finite(self, values: Evaluator) -> Lanes:
        """Return where the state and the total intensity are finite."""
        probe = self.intensity(values)
        for index, value in enumerate(values.state):
            if index not in self._lattices:
                probe = fma(value, 0.0, probe)  # NaN, unless the value is finite
        return abs(probe) < math.inf

    def check(self, *moments: tuple[Evaluator, Lanes], slack: float = ROUNDING) -> None:
        """End the leg if an intensity is negative or the state is not finite, in any of some states at their times.

        The flow leads through these, so a variable that is finite in the last is so in all. One cheap test covers
        everything. Only if that fails is it worth asking which state is the cause, and whether rounding is.
        """
        if self.program.kinds:
            self[self.rows.peak] = larger(self.intensity(moments[0][0]), self[self.rows.peak])
        rates = [[values(kind.intensity) for kind in self.program.kinds] for values, _ in moments]
        ends = [x for index, x in enumerate(moments[-1][0].state) if index not in self._lattices]
        total = reduce(add, [*ends, *(self.intensity(values) for values, _ in moments)])
        leasts = [reduce(smaller, own or [total.filled(0.0)]) for own in rates]
        with self.code.when(~(fma(total, 0.0, reduce(smaller, leasts)) >= 0.0), likely=False):  # inf * 0 is NaN
            for (values, time), least in zip(moments, leasts, strict=True):
                floor = -slack * larger(self[self.rows.peak], larger(self.intensity(values), self.number(FIRST_SIZE)))
                self.fail(~(self.finite(values) & (least >= floor)), BAD_STATE, time, values.state)

    def fire(self, mask: Lanes, values: Evaluator, level: Lanes, draws: Draws, rates: Sequence[Lanes] = ()) -> Fired:
        """Make the event that `level` picks, in the lanes of a mask, and return it for `record`.

        The intensities are laid end to end from 0, and a level beyond the last picks none. The time and the rows of
        the state must already be those of `values`. Every kind's jump is computed, so that nothing branches: the
        processor would often guess wrong. Any `rates` take the place of the intensities.
        """
        kinds = self.program.kinds
        laws = dict.fromkeys(kind.law for kind in kinds if kind.law is not None)
        marks = {law: draws.mark(law, self.number, self.code) for law in laws}
        level = where(mask, level, math.inf)
        mark = number = level.filled(0.0)
        reached = reinterpret(mark)  # it has ones from the chosen kind on
        ends = accumulate(rates or (values(kind.intensity) for kind in kinds))
        for place, (kind, end) in enumerate(zip(kinds, ends, strict=True)):
            so_far = spread(level < end) | reached  # an intensity may be rounded to just below 0
            chosen, reached = so_far ^ reached, so_far
            own_mark = None if kind.law is None else marks[kind.law]
            jumps = self.values(values.state, own_mark)
            for index, jump in kind.jump:
                size = jumps(jump)
                if index in self._lattices and jump.op != "number":  # a number is in units already
                    size = nearest_whole(size * self.number(self._lattices[index] + 2))
                self[STATE + index] = self[STATE + index] + only(chosen, size)
            number += only(chosen, level.filled(place))
            if own_mark is not None:
                mark += only(chosen, own_mark)
        self[COUNT] = self[COUNT] + only(reached, level.filled(1.0))
        self.update(mask, self.extremes(self.state()))
        return Fired(reached, {"times": self[TIME], "marks": mark} | ({"kinds": number} if kinds[1:] else {}))

    def record(self, fired: Fired) -> None:
        """Write on every lane's tape. Only an event moves a tape on, so the other entries are written over."""
        code, room = self.code, self.code.argument("room")
        with code.when(room > 0):
            filled = self._filled.get()
            for lane in range(code.width):
                index = (self.column + lane) * room + code.lane(filled, lane)
                for array, value in fired.entries.items():
                    code.put(array, index, code.lane(value, lane))
            self._filled.set(filled + (fired.choice & 1))
