"""The likelihood of events: the log rates and the marks' log densities at the events, less the integrated rates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.likelihood.flows import passage
from qhawkes.theory.likelihood.marks import inverse, log_density, price_step
from qhawkes.theory.likelihood.recursion import (
    GAP,
    SHAPE,
    VALUE,
    LogIndicator,
    Recursion,
    Transition,
    by_variable,
    reached,
)
from qhawkes.theory.process import MARK, Event, JumpProcess

_ROUNDING = sp.Rational(1, 10**10)  # of the total rate: a rate that is zero at a wall may come out so far below


def _unmarked(jump: sp.Expr, event: Event) -> sp.Expr:
    """Take the mark out of a jump that is the same for each of its values, as xi^2 is for signs."""
    outcomes = {jump.xreplace({MARK: value}) for value in event.mark.values}
    return outcomes.pop() if len(outcomes) == 1 else jump


def _step_to_invert(process: JumpProcess, event: Event) -> sp.Expr:
    """Return the step of the price, if it holds a mark that has a density. Else 0."""
    step = sp.S.Zero if process.price is None else price_step(process, event.jump)
    return step if step.has(MARK) and not (event.mark.values or event.mark.is_count) else sp.S.Zero


def needs_marks(process: JumpProcess, event: Event, *, from_steps: bool) -> bool:
    """Whether the marks of a kind of event tell anything: the rates depend on them, or their law has a parameter.

    If `from_steps`, the steps of the price are observed. These tell something if they depend on more than the mark.
    """
    if from_steps and _step_to_invert(process, event).free_symbols - {MARK}:
        return True
    jumps = by_variable(process, event.jump, reached(process, [process.intensity])).values()
    law = sp.Tuple(*event.mark.parameters, *event.mark.probabilities)
    return bool(law.free_symbols) or any(_unmarked(jump, event).has(MARK) for jump in jumps)


def _shaped(process: JumpProcess, intensity: sp.Expr) -> sp.Expr:
    """Let the time of day scale the baseline: the terms that do not depend on the state. With none, it scales all."""
    baseline, feedback = intensity.as_independent(*process.state, as_Add=True)
    return SHAPE * intensity if baseline == 0 else SHAPE * baseline + feedback


def _stay_positive(
    process: JumpProcess, start: Mapping[sp.Symbol, sp.Expr], rates: Sequence[sp.Expr], positive: Collection[sp.Symbol]
) -> list[bool]:
    """Tell which rates are shown to be zero or more, from the signs of their terms.

    So is a variable that starts so, that no jump lowers, and whose flow at zero is not downwards.
    """

    def holds(expression: sp.Expr, symbols: Collection[sp.Symbol]) -> bool:
        signed = {x: sp.Dummy(nonnegative=True) for x in expression.free_symbols if x in symbols}
        return bool(expression.xreplace(signed).is_nonnegative)

    def stays(x: sp.Symbol, known: set[sp.Symbol]) -> bool:
        place = process.state.index(x)
        jumps = [
            (e.jump[place], known | ({MARK} if e.mark.support[0].is_nonnegative else set())) for e in process.events
        ]
        at_zero = process.flow[place].xreplace({x: sp.S.Zero})
        return all(holds(*pair) for pair in [(start[x], known), (at_zero, known), *jumps])

    known = {*positive, SHAPE, *start}
    while lost := {x for x in start if x in known and not stays(x, known)}:
        known -= lost
    return [holds(rate, known) for rate in rates]


def event_recursion(
    process: JumpProcess,
    start: Sequence[sp.Expr],
    parameters: Sequence[sp.Symbol],
    *,
    positive: Collection[sp.Symbol] = (),
    shaped: bool = False,
    from_steps: bool = False,
) -> Recursion:
    """Return the likelihood of the times, kinds and marks of a process's events. Its only symbols are `parameters`.

    Those in `positive` cannot be negative. If `shaped`, the baseline follows the time of day. `VALUE` is the mark or,
    if `from_steps` and the mark has a density, the step of the price.
    """
    if process.is_discrete or not process.events:
        raise NoAnswerError("this model has no events at random times, or has some at fixed ones: use `qhawkes fit`")
    steps = [None if process.price is None else price_step(process, event.jump) for event in process.events]
    marked = [needs_marks(process, event, from_steps=from_steps) for event in process.events]
    inverted = [
        from_steps and used and _step_to_invert(process, e) != 0 for e, used in zip(process.events, marked, strict=True)
    ]
    state = reached(process, [process.intensity, *(step for step, used in zip(steps, inverted, strict=True) if used)])
    for noise in process.noises:
        if moved := by_variable(process, noise.coefficients, state):
            raise NoAnswerError(
                f"the events do not determine the state: the noise {noise.name} moves {next(iter(moved))}, on which "
                "the rates depend; let events move it instead"
            )
    rates = [process.clock * (_shaped(process, e.intensity) if shaped else e.intensity) for e in process.events]
    origin = {x: value for x, value in zip(process.state, start, strict=True) if x in state}
    doubtful = [r for r, sure in zip(rates, _stay_positive(process, origin, rates, positive), strict=True) if not sure]

    wait = passage(by_variable(process, process.flow, state), rates, GAP)
    floors = [LogIndicator(rate + _ROUNDING * sp.Add(*rates)) for rate in doubtful]
    outputs = [(f"state {x}", wait.state.get(x, x)) for x in state]
    for event, rate, integral in zip(process.events, rates, wait.integrals, strict=True):
        outputs += [(f"rate {event.name}", rate.xreplace(wait.state)), (f"integral {event.name}", integral)]
    every_row = Transition(
        assignments=wait.assignments,
        term=sp.Add(wait.condition, *floors, *(floor.xreplace(wait.state) for floor in floors))
        - sp.Add(*wait.integrals),
        updates=tuple(wait.state.items()),
        outputs=tuple(outputs),
    )

    by_kind = []
    for event, rate, step, is_marked, is_inverted in zip(process.events, rates, steps, marked, inverted, strict=True):
        mark, jacobian = inverse(step, event.mark) if is_inverted else (VALUE, sp.S.Zero)
        of_mark = log_density(event.mark) + jacobian if is_marked else sp.S.Zero
        outputs = [("mark", MARK), ("mark term", of_mark)] * is_marked
        if step is not None and step.free_symbols <= {*state, *parameters, *[MARK] * is_marked}:
            outputs.append(("step", step))
        jumps = by_variable(process, event.jump, state)
        by_kind.append(
            Transition(
                assignments=((MARK, mark),),
                term=sp.log(rate) + of_mark,
                updates=tuple((x, x + _unmarked(jump, event)) for x, jump in jumps.items()),
                outputs=tuple(outputs),
            )
        )
    return Recursion(
        state=state,
        parameters=tuple(parameters),
        start=tuple(origin.values()),
        every_row=every_row,
        by_kind=tuple(by_kind),
        has_quadrature=not wait.is_exact,
        may_dip=bool(doubtful),
    )
