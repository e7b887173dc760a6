"""The entry points of the weighted ensemble."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any, Literal

from qhawkes.numerics.common.executors import cores, run_tasks
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.values import Number, as_integer, checked_effort, positive
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.numerics.simulation.splitting.driver import Aim, Driver, Workers
from qhawkes.numerics.simulation.splitting.ensemble import TaskResult, run_cycles
from qhawkes.numerics.simulation.splitting.outcome import SimulatedLaw, outcome_of
from qhawkes.numerics.simulation.splitting.result import SimulatedTail
from qhawkes.numerics.simulation.splitting.subject import subject_of
from qhawkes.theory.errors import InputError, NoAnswerError

_SIGNS = {"both": 0, "upper": 1, "lower": -1}
# The share of the walkers that goes to the bulk. A slope needs only enough of them to see that the law is steady.
_BULK_OF_TAIL, _BULK_OF_LAW = 0.1, 0.5


def simulate_tail(
    model: Model,
    *,
    of: Observed | None = None,
    scale: Number | None = None,
    side: Literal["both", "upper", "lower"] = "both",
    effort: Number = 1,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> SimulatedTail:
    """Simulate the whole process far into the tail of what it observes, and say what the slope of that tail does.

    The method is a weighted ensemble, which uses nothing from the solvers. What it reports is what was seen, down to a
    stated probability: it is no proof.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
        It must be Markov, or have only exponential memories.
    of : str, optional
        An expression in the state to observe instead.
    scale : number, optional
        T, for the jump process with exact events. By default the limit is simulated.
    side : {"both", "upper", "lower"}
        The tail of |X|, of X, or of -X.
    effort : number
        Multiplies the work, from 0.1 to 1000. The memory stays the same.
    seed : int, optional
        Drawn, and returned with the result, if not given.
    executor : concurrent.futures.Executor, optional
        Where the ensembles run. By default on all local cores. The result is the same.
    progress : callable, optional
        Called with the fraction done.

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["x"], observe="x", flow={"x": "-x"}, noises={"W": {"x": "1"}})
    >>> simulate_tail(model, seed=1, effort=0.1).seen
    'grows'
    """
    if not isinstance(side, str) or side not in _SIGNS:
        raise InputError(f"side must be one of {', '.join(_SIGNS)}, not {str(side)[:40]!r}")
    aim = Aim(sign=_SIGNS[side], two_sided=False, bulk=_BULK_OF_TAIL, depth=None, effort=checked_effort(effort))
    law = _run(model, of, scale, None, {}, aim, seed, executor, progress)
    return SimulatedTail.of(law, None if scale is None else float(positive(scale, "scale")))


def simulate_law(
    model: Model,
    *,
    of: Observed | None = None,
    scale: Number | None = None,
    bar: Number | None = None,
    least: float = 1e-13,
    start: Mapping[str, float] | None = None,
    effort: Number = 1,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> SimulatedLaw:
    """Measure the stationary law of what a model observes, or of the change of its price over the time `bar`.

    Both sides are followed towards the probability `least`. A larger one leaves more walkers for the bulk. `start`
    moves the start of some variables, by name. The other arguments are those of `simulate_tail`. An instantaneous
    return is a normal number times the root of a variance, so its law follows from that of the variance, as `of`.
    """
    aim = Aim(sign=1, two_sided=True, bulk=_BULK_OF_LAW, depth=-math.log(least), effort=float(effort))
    length = None if bar is None else float(positive(bar, "the length of a bar"))
    return _run(model, of, scale, length, start or {}, aim, seed, executor, progress)


def _run(
    model: Model,
    of: Observed | None,
    scale: Number | None,
    bar: float | None,
    start: Mapping[str, float],
    aim: Aim,
    seed: int | None,
    executor: Executor | None,
    progress: Progress | None,
) -> SimulatedLaw:
    check_model(model)
    seed = secrets.randbits(32) if seed is None else as_integer(seed, "seed", most=2**128 - 1)
    exact_scale = None if scale is None else positive(scale, "scale")
    subject, scales = subject_of(without_exponential_memories(model), of=of, scale=exact_scale, bar=bar, moved=start)
    with _workers(executor) as workers:
        law = outcome_of(Driver(subject, scales, aim, seed, workers, part_of(progress, 0, 1)), seed)
    part_of(progress, 0, 1)(1)
    return law


@contextmanager
def _workers(executor: Executor | None) -> Iterator[Workers]:
    with ExitStack() as stack:
        pool = executor if executor is not None else stack.enter_context(ThreadPoolExecutor(cores()))

        def run(tasks: Sequence[tuple[object, ...]]) -> list[TaskResult]:
            # Outcomes are taken in order, so an error is that of the first ensemble to have one, whichever ends first.
            outcomes: list[TaskResult] = []
            waiting: dict[int, TaskResult | NoAnswerError] = {}
            with closing(run_tasks(pool, _outcome_or_error, tasks)) as finished:
                for place, outcome in finished:
                    waiting[place] = outcome
                    while len(outcomes) in waiting:
                        if isinstance(following := waiting.pop(len(outcomes)), NoAnswerError):
                            raise following
                        outcomes.append(following)
            return outcomes

        yield run


def _outcome_or_error(*arguments: Any) -> TaskResult | NoAnswerError:
    try:
        return run_cycles(*arguments)
    except NoAnswerError as error:
        return error
