"""The sections that state a process and its exact generator."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal

import sympy as sp

from qhawkes.theory.chain import NotChainError, one_step
from qhawkes.theory.generator import exact_generator
from qhawkes.theory.process import MARK, Event, JumpProcess, Mark, jump_equations, stochastic_equations
from qhawkes.theory.scaling import tidy
from qhawkes.theory.typeset.document import Block, Equation, Group, Heading, Verbatim
from qhawkes.theory.typeset.latex import Typeset, subscripted, to_latex

# Chosen so that no formula outgrows a line or a page.
_MOST_ARGUMENTS = 3  # variables with which f is written out
_MOST_TERMS = 12  # variables and kinds of event with which the generator is
_MOST_IN_A_GROUP = 40
_DECIMALS = 8  # the most places with which a value is written as a decimal


def _label(process: JumpProcess, event: Event) -> str:
    return event.name if len(process.events) > 1 else ""


def intensity_symbol(process: JumpProcess, event: Event) -> sp.Symbol:
    """Return lambda, with the name of the kind of event if there are several."""
    return sp.Symbol("_".join(filter(None, ["lambda", _label(process, event)])), positive=True)


def _value(number: sp.Expr) -> sp.Expr | str:
    if number.is_Rational and 10**_DECIMALS % number.q == 0 and abs(number) < 10**_DECIMALS:
        return f"{Decimal(number.p * 10**_DECIMALS // number.q).scaleb(-_DECIMALS).normalize():f}"
    return number


def _groups(equations: list[Equation]) -> Iterator[Group]:
    for start in range(0, len(equations), _MOST_IN_A_GROUP):
        yield Group(tuple(equations[start : start + _MOST_IN_A_GROUP]))


def _law(mark: Mark) -> str:
    numbers = [f"${to_latex(parameter)}$" for parameter in mark.parameters]
    if mark.values == (-1, 1) and mark.probabilities[0] == sp.S.Half:
        return r"$\pm 1$ with equal chances"
    outcomes = zip(mark.values, mark.probabilities, strict=True)
    return {
        "discrete": ", or ".join(f"${to_latex(v)}$ with probability ${to_latex(p)}$" for v, p in outcomes),
        "normal": "standard normal",
        "exponential": "exponential with the mean 1",
        "lognormal": "lognormal: its logarithm has the mean " + " and the standard deviation ".join(numbers),
        "student": f"Student's $t$ with {''.join(numbers)} degrees of freedom",
        "uniform": "uniform between " + " and ".join(numbers),
        "geometric": f"geometric on 1, 2, ..., with the chance {''.join(numbers)} of stopping at each",
        "poisson": f"Poisson with the mean {''.join(numbers)}",
    }[mark.law]


def _event(process: JumpProcess, event: Event) -> Iterator[Block]:
    label, intensity = _label(process, event), intensity_symbol(process, event)
    subject = f"Events of the kind `{label}`" if label else "Events"
    if event.is_periodic:
        later = any(other.is_periodic for other in process.events[: process.events.index(event)])
        order = ", after any of the kinds above that are due then" * later
        interval = to_latex(1 / (process.clock * event.intensity))
        yield f"{subject} come at the whole multiples of the time ${interval}${order}."
    else:
        yield f"{subject} come at the rate ${to_latex(process.clock * intensity)}$, where"
        yield Equation(intensity, event.intensity)
    jumps = list(jump_equations(process.state, event, label))
    if not jumps:
        yield "They do not move the state."
    elif sp.Tuple(*event.jump).has(MARK):
        yield f"Each draws a mark ${to_latex(MARK)}$, which is {_law(event.mark)}, and moves the state by"
    else:
        yield "Each moves the state by"
    yield from _groups(jumps)


def definition_blocks(
    process: JumpProcess, abbreviations: Mapping[sp.Symbol, sp.Expr], values: Mapping[sp.Symbol, sp.Expr]
) -> Iterator[Block]:
    """State the parameters, the motion between events, and each kind of event."""
    yield Heading("The process")
    scale = " It depends on a scale $T$." if process.substitute(abbreviations).is_scaled else ""
    yield f"The state is {', '.join(f'${to_latex(x)}$' for x in process.state)}.{scale}"
    if values:
        yield "The parameters have the values"
        yield from _groups([Equation(symbol, _value(value)) for symbol, value in values.items()])
    if abbreviations:
        yield "We abbreviate"
        yield from _groups([Equation(symbol, meaning) for symbol, meaning in abbreviations.items()])
    motion = list(stochastic_equations(process.state, process.flow, process.noises))
    if process.noises:
        yield f"{'Between events it' if process.events else 'It'} is driven by Brownian motion, in Ito's sense:"
        yield from motion
    elif any(flow != 0 for flow in process.flow):
        yield "Between events the state follows its flow,"
        yield from _groups(motion)
    else:
        yield "Between events the state does not move."
    for event in process.events:
        yield from _event(process, event)
    for sentence, quantity in (("What we observe", process.observe), ("The price", process.price)):
        if quantity is not None:
            yield f"{sentence} is ${to_latex(quantity)}$."


def _moved(process: JumpProcess, event: Event) -> str:
    """Return f after an event."""
    delta = subscripted(r"\Delta", _label(process, event))
    if len(process.state) > _MOST_ARGUMENTS:
        return rf"f(\mathbf{{x}} + {delta} \mathbf{{x}})"
    names = zip(map(to_latex, process.state), event.jump, strict=True)
    return "f(" + ", ".join(x if jump == 0 else f"{x} + {delta} {x}" for x, jump in names) + ")"


def _chain_blocks(process: JumpProcess) -> Iterator[Block]:
    try:
        chain = one_step(process)
    except NotChainError as error:
        yield from (
            "The state alone is not a chain with one mark a step, so no generator is given:",
            Verbatim(f"{error}."),
        )
        return
    if not chain.is_discrete:  # What comes at fixed times moves nothing.
        yield Equation(r"\mathcal{A} f", exact_generator(chain), label="generator")
        return
    yield "The state is a Markov chain. A prime marks its value one step later:"
    after = zip(chain.state, chain.jump, strict=True)
    yield from _groups([Equation(f"{{{to_latex(x)}}}'", tidy(x + jump)) for x, jump in after])
    yield r"The generator $\mathcal{A}$ is the mean change of a function $f$ in one step, per unit of time."
    change = Typeset(r"\mathbb{E}\left[f' - f\right]")
    yield Equation(r"\mathcal{A} f", chain.rate * change, label="generator")
    yield "The same jumps at random times have this generator too, and so the same stationary law."


def generator_blocks(process: JumpProcess) -> Iterator[Block]:
    """State the exact generator, in the symbols of `definition_blocks`."""
    yield Heading("The generator")
    if process.is_discrete:
        yield from _chain_blocks(process)
        return
    vector = r" $\mathbf{x}$" if len(process.state) > _MOST_ARGUMENTS and process.events else ""
    yield rf"The generator $\mathcal{{A}}$ is the mean rate of change of a smooth function $f$ of the state{vector}."
    if len(process.state) + len(process.events) > _MOST_TERMS:
        jumps = r"\sum_k \lambda_k \mathbb{E}\left[f(\mathbf{x} + \Delta_k \mathbf{x}) - f\right]"
        right = Typeset(r"\mathcal{A}_{\mathrm{between}} f") + process.clock * Typeset(jumps) * int(
            bool(process.events)
        )
        yield Equation(r"\mathcal{A} f", right, label="generator")
        yield "The first term is the generator of the motion between events. The sum is over the kinds of event."
        return
    total = sp.S(exact_generator(replace(process, events=())))
    for event in process.events:
        change = f"{_moved(process, event)} - f"
        mean = r"\mathbb{E}" if sp.Tuple(*event.jump).has(MARK) else ""
        total += process.clock * intensity_symbol(process, event) * Typeset(rf"{mean}\left[{change}\right]")
    yield Equation(r"\mathcal{A} f", total, label="generator")
