"""The limit of a model with a memory, for a terminal, a notebook and JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import sympy as sp

from qhawkes.numerics.common.display import Block, Formula
from qhawkes.numerics.derivation.equations import (
    ASSUMED,
    LimitEquations,
    as_texts,
    equality,
    increments,
    motion,
    motion_fields,
)
from qhawkes.theory.chapters.memory import volterra_equations
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import Memory, PowerKernel
from qhawkes.theory.memory.correlation import correlations
from qhawkes.theory.memory.limit import VolterraLimit
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.memory.transforms import is_fractional, order_of
from qhawkes.theory.typeset.latex import to_latex
from qhawkes.theory.typeset.text import to_text

_TIME = sp.Symbol("t", positive=True)
_FORMAL = (
    "The steps are formal. For the cases that are proved, see Jaisson and Rosenbaum (2015, 2016); El Euch, Fukasawa "
    "and Rosenbaum (2018); and Dandapani, Jusselin and Rosenbaum (2021)."
)


def _rests(limit: VolterraLimit) -> bool:
    """Whether every variable was eliminated."""
    return limit.loop is not None and limit.process.state[0] in limit.loop.plane


def _heading(limit: VolterraLimit) -> str:
    process = limit.process
    if limit.increments is None:
        return "The process does not depend on T, so it is its own limit:"
    if _rests(limit):
        return "As T grows, every variable comes to rest."
    if not process.noises:
        return f"As T grows, the process follows the {'Volterra' if process.memories else 'rate'} equation"
    kind = "stochastic Volterra equation" if process.memories else "diffusion"
    return f"As T grows, the process tends to the {kind}, in Ito's sense,"


def _equations(limit: VolterraLimit) -> Iterator[Block]:
    process, kernels = limit.process, dict(limit.process.memories)
    lines = zip(
        motion(process.state, process.flow, process.noises), volterra_equations(process, limit.start), strict=True
    )
    for row, (plain, typeset) in enumerate(lines):
        if (x := process.state[row]) not in kernels:
            yield plain
            continue
        parts = [
            increments(row, process.flow, process.noises),
            *["jumps"] * any(e.jump[row] != 0 for e in process.events),
        ]
        first = "" if limit.start[row] == 0 else f"{to_text(limit.start[row])} + "
        text = f"  {to_text(x)} = {first}K_{to_text(x)} * ({' + '.join(parts).removeprefix('0 + ')})"
        yield Formula(text, f"{typeset.left} = {typeset.right}")
    for event in process.events:
        jumps = (f"{to_text(x)} by {to_text(j)}" for x, j in zip(process.state, event.jump, strict=True) if j != 0)
        yield f"  with jumps at the rate {to_text(event.intensity)}, of {', '.join(jumps) or 'nothing'}"
    if kernels:
        yield "where K * dy is the integral of K(t - s) dy(s) over the past, and"
    for x, kernel in kernels.items():
        shape = kernel(_TIME)
        yield Formula(
            f"  K_{to_text(x)}(t) = {to_text(shape)}", rf"\mathcal{{K}}_{{{to_latex(x)}}}(t) = {to_latex(shape)}"
        )


def _with_value(expression: sp.Expr, values: Values) -> str:
    text, number = to_text(expression), f"{float(values.number(expression)):.6g}"
    return text if text == number else f"{text} = {number}"


def _readings(limit: VolterraLimit, correlated: Mapping[sp.Symbol, sp.Expr]) -> Iterator[Block]:
    loop, values = limit.loop, limit.values
    for x in loop.critical if loop else ():
        kernel = dict(limit.process.memories).get(x)
        outcome = (
            f"and gives a fractional derivative of the order {_with_value(order_of(kernel), values)}"
            if is_fractional(kernel)
            else "and its mean lag is finite, so it leaves no memory"
        )
        yield f"The loop through {to_text(x)} is critical, {outcome}."
    if loop and loop.plane:
        yield "These fast variables were eliminated. They rest at"
        yield from (equality(*pair) for pair in loop.plane.items())
    for x, start in zip(limit.process.state, limit.start, strict=True):
        if x in limit.moved and not _rests(limit):
            yield f"While they come to rest, {to_text(x)} jumps, so that it starts at {to_text(start)}."
    if limit.increments is not None:
        yield f"What is observed tends to {to_text(limit.process.observed)}."
    for x, hurst in limit.hurst.items():
        yield f"The Hurst exponent of {to_text(x)} is {_with_value(hurst, values)}."
    for x, correlation in correlated.items():
        yield f"The noises of {to_text(x)} and of the price have the correlation {_with_value(correlation, values)}."
    yield from limit.remarks
    if values.equalities:
        yield "This rests on the parameters' values, at which"
        yield from (equality(relation, sp.S.Zero) for relation in values.equalities)


def _kernel_fields(kernel: Memory) -> dict[str, object]:
    """Describe a kernel by the keys of a model file, and as a function of t."""
    keys: dict[str, object] = {"kernel": to_text(kernel(_TIME))}
    if isinstance(kernel, PowerKernel):
        return keys | {name: to_text(getattr(kernel, name)) for name in ("amplitude", "exponent", "time_scale")}
    lists = {"amplitude": list(map(to_text, kernel.amplitudes)), "rate": list(map(to_text, kernel.rates))}
    return keys | {"order": to_text(kernel.order)} | lists


def volterra_summary(limit: VolterraLimit) -> LimitEquations:
    """Describe a limit. In the JSON, each derived number comes as a formula and as a value."""
    process, values = limit.process, limit.values

    def numbers(table: Mapping[sp.Symbol, sp.Expr] | Mapping[str, sp.Expr]) -> dict[str, object]:
        named = ((to_text(key) if isinstance(key, sp.Symbol) else key, value) for key, value in table.items())
        return {name: {"formula": to_text(value), "value": float(values.number(value))} for name, value in named}

    correlated = correlations(process, Values(values.table))
    blocks = [_heading(limit), *(() if _rests(limit) else _equations(limit)), *_readings(limit, correlated)]
    try:
        corrections = numbers(limit.corrections)
        for why, power in list(limit.corrections.items())[:1]:
            blocks.append(f"The corrections fall like T^-p, with p = {_with_value(power, values)}, from {why}.")
    except NoAnswerError as error:
        corrections = None
        blocks.append(f"The order of the corrections is not derived: {error}.")
    jumps = {
        event.name: {"rate": to_text(event.intensity), "jump": as_texts(zip(process.state, event.jump, strict=True))}
        for event in process.events
    }
    plane = limit.loop.plane if limit.loop else {}
    fields: dict[str, object] = {
        "parameters": as_texts(values.table.items()),
        "limit": motion_fields(process.state, process.flow, process.noises)
        | {
            "events": jumps,
            "memory": {to_text(x): _kernel_fields(kernel) for x, kernel in process.memories},
            "start": as_texts(zip(process.state, limit.start, strict=True)),
            "observed": to_text(process.observed),
            "eliminated": as_texts(plane.items()),
        },
        "linear_noise": None,
        "hurst": numbers(limit.hurst),
        "correlation": numbers(correlated),
        "corrections": corrections,
        "relations": [to_text(relation) for relation in values.equalities],
    }
    return LimitEquations((*blocks, *[_FORMAL] * (limit.increments is not None), ASSUMED), fields)
