"""The likelihood of returns. Each gives the mark or the Brownian increment that made it, and so the next state."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.likelihood.flows import passage
from qhawkes.theory.likelihood.marks import inverse, log_density, price_step, straight
from qhawkes.theory.likelihood.recursion import Pairs, Recursion, Transition, by_variable, reached
from qhawkes.theory.process import MARK, Event, JumpProcess, Mark, Noise


@dataclass(frozen=True)
class Bar:
    """What happens in one bar: after the `assignments`, the price has moved by `step`, and the state is `after`."""

    state: tuple[sp.Symbol, ...]
    assignments: Pairs
    step: sp.Expr
    after: dict[sp.Symbol, sp.Expr]
    mark: Mark
    length: sp.Expr
    is_exact: bool


def _along(process: JumpProcess, function: sp.Expr, direction: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(function.diff(x) * entry for x, entry in zip(process.state, direction, strict=True)))


def shock(process: JumpProcess, source: Event | Noise) -> sp.Expr:
    """Return the step of the price at an event, or its coefficient of a noise."""
    if isinstance(source, Event):
        return price_step(process, source.jump)
    return _along(process, process.price, source.coefficients)


def price_drift(process: JumpProcess) -> sp.Expr:
    """Return the drift of the price between events, by Ito's lemma."""
    assert process.price is not None
    drift = _along(process, process.price, process.flow)
    for noise in process.noises:
        pairs = zip(process.state, noise.coefficients, strict=True)
        drift += sp.Add(*(entry * _along(process, process.price.diff(x), noise.coefficients) for x, entry in pairs)) / 2
    return drift


def variance_and_drift(process: JumpProcess) -> tuple[sp.Expr, sp.Expr]:
    """Return the price's variance rate, or with no price the intensity, and the terms of its drift in the state."""
    if process.price is None:
        return process.intensity, sp.S.Zero
    variance, drift = sp.Add(*(shock(process, noise) ** 2 for noise in process.noises)), price_drift(process)
    for event in process.events:
        if (line := straight(shock(process, event))) is None:
            raise NoAnswerError("the step of the price is not linear in xi, so its tail is not that of a variance")
        (location, slope), rate = line, process.clock * event.intensity
        variance += rate * (slope if slope != 0 else location) ** 2
        drift += rate * (location + slope * (0 if event.mark.law == "student" else event.mark.moment(1)))
    _, drift = sp.expand(drift).as_independent(*process.state, as_Add=True)
    return variance, sp.factor_terms(drift)


def tail_indices(process: JumpProcess, state: Mapping[sp.Symbol, sp.Expr]) -> tuple[float, float]:
    """Return the orders below which the marks leave finite the moments of the number of events, and of the return.

    A mark acts through its own step of the price, and through the rates and the steps that come next.
    """
    steps = [sp.S.Zero if process.price is None else shock(process, event) for event in process.events]
    pairs = list(zip(process.events, steps, strict=True))
    spread = sp.sqrt(sp.Add(*(event.intensity * step.xreplace({MARK: sp.S.One}) ** 2 for event, step in pairs)))
    counts = returns = math.inf
    for event, step in pairs:
        if event.mark.law != "normal":
            after = {x: x + move for x, move in zip(process.state, event.jump, strict=True)}
            rate, own, following = (
                float(event.mark.tail_index(size.xreplace(state)))
                for size in (process.intensity.xreplace(after), step, spread.xreplace(after))
            )
            counts, returns = min(counts, rate), min(returns, own, following, 2 * rate)
    return counts, returns


def only_source(process: JumpProcess) -> tuple[Event | Noise, tuple[sp.Symbol, ...]]:
    """Return the one source of randomness that returns reveal, and the variables on which their law depends."""
    if process.price is None:
        raise NoAnswerError('the model has no price: add a variable p that its shocks move, and price = "p"')
    everything: list[Event | Noise] = [*process.events, *process.noises]
    state = reached(process, [price_drift(process), *(shock(process, source) for source in everything)])
    sources = [
        source
        for source in everything
        if shock(process, source) != 0
        or by_variable(process, source.jump if isinstance(source, Event) else source.coefficients, state)
    ]
    for source in sources:
        if isinstance(source, Event) and not source.is_periodic:
            raise NoAnswerError(
                f"the returns do not determine the state, as bars hide the times of the events '{source.name}': fit "
                "the events with `qhawkes calibrate`, or write the model as a diffusion or with `every`"
            )
    if len(sources) > 1:
        raise NoAnswerError(
            f"the returns do not determine the state: a bar gives one number, and there are the shocks "
            f"{', '.join(source.name for source in sources)}; let one shock drive both the price and the state"
        )
    step = shock(process, sources[0]) if sources else sp.S.Zero
    if step == 0 or (isinstance(sources[0], Event) and not step.has(MARK)):
        raise NoAnswerError(
            "the returns do not determine the state, as no shock moves the price: let xi or a noise do so"
        )
    return sources[0], state


def bar_of(process: JumpProcess, length: sp.Expr) -> Bar:
    """Return a bar: one interval of a model in discrete time, or a step of Euler's scheme of this length."""
    source, state = only_source(process)
    flow = by_variable(process, process.flow, state)
    if isinstance(source, Noise):
        increment, noise = sp.sqrt(length) * MARK, by_variable(process, source.coefficients, state)
        after = {x: x + flow.get(x, 0) * length + noise.get(x, 0) * increment for x in state}
        return Bar(
            state, (), price_drift(process) * length + shock(process, source) * increment, after, Mark(), length, False
        )
    if source.mark.values or source.mark.is_count:
        raise NoAnswerError(
            f"the marks of '{source.name}' are discrete, so returns have no density: give it a law such as "
            'jumps = { law = "normal" }'
        )
    interval = 1 / (process.clock * source.intensity)
    if interval.free_symbols:
        raise NoAnswerError("one bar is one interval of `every`, so that interval cannot be fitted: keep it fixed")
    wait = passage(flow, [price_drift(process)], interval)
    if not wait.is_exact:
        raise NoAnswerError("the flow between two events has no closed form: write its effect into the event's jump")
    jumps = by_variable(process, source.jump, state)
    after = {x: (x + jumps.get(x, 0)).xreplace(wait.state) for x in state}
    step = wait.integrals[0] + shock(process, source).xreplace(wait.state)
    return Bar(state, wait.assignments, step, after, source.mark, interval, True)


def return_recursion(
    process: JumpProcess, start: Sequence[sp.Expr], parameters: Sequence[sp.Symbol], bar: Bar
) -> Recursion:
    """Return the likelihood of the steps of the price over bars. The only symbols of the process are `parameters`."""
    mark, jacobian = inverse(bar.step, bar.mark)
    outputs = [("mark", MARK), *zip(("location", "slope"), straight(bar.step) or (), strict=False)]
    of_bar = Transition(
        assignments=(*bar.assignments, (MARK, mark)),
        term=log_density(bar.mark) + jacobian,
        updates=tuple(bar.after.items()),
        outputs=tuple(outputs),
    )
    return Recursion(
        state=bar.state,
        parameters=tuple(parameters),
        start=tuple(value for x, value in zip(process.state, start, strict=True) if x in bar.state),
        every_row=Transition(outputs=tuple((f"state {x}", x) for x in bar.state)),
        by_kind=(of_bar,),
    )
