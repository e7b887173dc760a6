"""The whole generated function: one leg of the driver, for any number of blocks of lanes."""

from functools import partial
from types import ModuleType

from llvmlite import ir

from qhawkes.numerics.simulation.engine import COUNT, HIGH, INTEGRAL, INTENSITY, LOW, PRICE, SQUARE, STATE
from qhawkes.numerics.simulation.lanes import DOUBLE, WORD, Function, Lanes, Variable, larger
from qhawkes.numerics.simulation.process.code import direct, schedule, stepping, thinning, time_change, volterra
from qhawkes.numerics.simulation.process.code.paths import Paths
from qhawkes.numerics.simulation.process.program import Program

NAME = "advance"
# Its arguments, in order. `width` is the number of paths, `room` the length of a tape, and `length` that of `stops`.
ARRAYS = {
    **dict.fromkeys(["state", "numbers", "stops", "table", "faults", "times", "marks"], DOUBLE),
    **{"kinds": ir.IntType(16), "streams": WORD, "filled": WORD},
}
WORDS = ("width", "room", "length", "position", "on_grid", "budget")

_METHODS: dict[str, ModuleType] = {
    "chain": direct,  # which only looks
    "direct": direct,
    "thinning": thinning,
    "time change": time_change,
    "splitting": stepping,
    "euler": stepping,
    "volterra": volterra,
}


def _take_steps(paths: Paths, steps: Variable, budget: Lanes, stop: Lanes) -> None:
    with paths.code.loop() as go_on:
        go_on(steps.get() < budget)
        _METHODS[paths.program.method].step(paths, stop, go_on)
        steps.set(steps.get() + 1)


def _move(code: Function, program: Program, stop: Lanes, budget: Lanes) -> Lanes:
    """Move every block towards a stop, by at most `budget` steps. Return the most steps that one took."""
    column, most, method = Variable(code.word(0)), Variable(code.word(0)), _METHODS[program.method]
    with code.loop() as next_block:
        next_block(column.get() < code.argument("width"))
        paths, steps = Paths(code, program, column.get()), Variable(code.word(0))
        if hasattr(method, "draw_ahead"):
            method.draw_ahead(paths)
        if program.schedule:
            schedule.follow(paths, method, stop, steps, budget, partial(_take_steps, paths, steps, budget))
        else:
            _take_steps(paths, steps, budget, stop)
        paths[INTENSITY] = paths.intensity(paths.values(paths.state()))  # for the driver's messages
        paths.save()
        most.set(larger(steps.get(), most.get()))
        column.set(column.get() + code.width)
    return most.get()


def _observe(code: Function, program: Program, stop: Lanes, position: Lanes) -> None:
    """Fill one entry of the table, and open a new bar if the stop is on the grid."""
    column = Variable(code.word(0))
    with code.loop() as next_block:
        next_block(column.get() < code.argument("width"))
        paths = Paths(code, program, column.get())
        state, integrals = _METHODS[program.method].look(paths, stop)
        values, extra = paths.values(state), paths.rows.extra
        seen = {row: paths[row] for row in (COUNT, INTEGRAL, SQUARE, *extra)} | integrals | paths.extremes(state)
        seen |= dict(enumerate(state, STATE)) | {INTENSITY: paths.intensity(values)}
        seen |= {STATE + row: sum((state[place] for place in places), state[row]) for row, places in program.totals}
        if program.observed is not None:
            seen[extra.observed] = values(program.observed)
        if program.price is not None:
            seen[PRICE] = values(program.price)
            with code.when(code.argument("on_grid") > 0):
                for row in (HIGH, LOW):
                    code.store("state", paths.place(row), seen[PRICE])
        for row, value in seen.items():
            code.store("table", paths.place(position * paths.rows.seen + row), value)
        column.set(column.get() + code.width)


def write_leg(program: Program, lanes: int) -> str:
    """Return the LLVM text of `Engine.advance`. It returns the first stop not reached, or -1 after a fault."""
    code = Function(NAME, lanes, ARRAYS, WORDS)
    position, budget = Variable(code.argument("position")), Variable(code.argument("budget"))
    with code.loop() as go_on:
        go_on(position.get() < code.argument("length"))
        stop = code.broadcast("stops", position.get())
        budget.set(budget.get() - _move(code, program, stop, budget.get()))
        go_on(budget.get() > 0)
        _observe(code, program, stop, position.get())
        position.set(position.get() + 1)
    code.finish(position.get())
    return str(code.module)
