"""Gillespie's direct method, which is exact where nothing flows between events.

Like every method, it has two functions. `step` moves each path once towards a stop, and calls `go_on` with the paths
that can still move. `look` gives the state and the integrals at the stop, and changes nothing. A method
may also have `draw_ahead`, which is called before the first step.
"""

from collections.abc import Callable

from qhawkes.numerics.simulation.engine import TIME
from qhawkes.numerics.simulation.lanes import Lanes, larger
from qhawkes.numerics.simulation.process.code.functions import Draws
from qhawkes.numerics.simulation.process.code.paths import Changes, Paths, State
from qhawkes.numerics.simulation.process.evaluation import Evaluator
from qhawkes.numerics.simulation.process.program import TICK

GoOn = Callable[[Lanes], None]
PAUSE = 0  # the method's row for the exponential number of the next wait


def draw_ahead(paths: Paths, skipped: int = 0) -> None:
    """Look at the next step's exponential number, which follows so many others. It spends none.

    A logarithm takes long. Found a step early, it overlaps with other work, and the step need not wait for it.
    """
    draws = paths.draws()
    draws.skip(skipped)
    paths[paths.rows.own + PAUSE] = draws.exponential()


def wait_for(paths: Paths, intensity: Lanes, pause: Lanes) -> Lanes:
    """Return the time to the next event, from an exponential number. The intensity may be 0, or rounded below it."""
    return pause * paths.number(TICK) / larger(intensity, 0.0)


def take_event(paths: Paths, mask: Lanes, values: Evaluator, wait: Lanes, draws: Draws) -> None:
    """Wait in the state of `values`, then make an event, in the lanes of a mask."""
    paths.update(mask, paths.integrals(values, wait) | paths.later(paths[TIME] + wait))
    paths.record(paths.fire(mask, values, draws.uniform() * paths.intensity(values), draws))
    paths.spend(mask, draws)


def step(paths: Paths, stop: Lanes, go_on: GoOn) -> None:
    """Make the next event of each path, if it comes before the stop."""
    values, draws = paths.values(paths.state()), paths.draws()
    paths.check((values, paths[TIME]))
    draws.skip(1)  # it was drawn ahead
    wait = wait_for(paths, paths.intensity(values), paths[paths.rows.own + PAUSE])
    moving = paths[TIME] + wait < stop
    go_on(moving)
    take_event(paths, moving, values, wait, draws)
    draw_ahead(paths)


def look(paths: Paths, stop: Lanes) -> tuple[State, Changes]:
    """The state has not changed since the last event, so the integrals are exact."""
    state = paths.state()
    return state, paths.integrals(paths.values(state), stop - paths[TIME])
