"""From the definition of a process to its `System`: at a scale, or in the limit.

The limit is derived with the parameters as symbols, and kept for their other values. `parameters` says when that holds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from qhawkes.theory.chain import NotChainError, moving_only, one_step
from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import limit, limit_unchecked
from qhawkes.theory.mark_means import integrated
from qhawkes.theory.process import MARK, SCALE, JumpProcess
from qhawkes.theory.projection import is_stable
from qhawkes.theory.system.parameters import keeps_its_terms, split_parameters
from qhawkes.theory.system.record import Jump, System, Values, Vector


def _domain(process: JumpProcess) -> Iterator[tuple[sp.Expr, str]]:
    """Yield the intensities, and whatever stands under a root."""
    for event in (event for event in process.events if not event.is_periodic):
        yield event.intensity, "the intensity" + (f" of {event.name}" if len(process.events) > 1 else "")
    parts = sp.Tuple(
        *process.flow,
        *(part for event in process.events for part in (event.intensity, *event.jump)),
        *(coefficient for noise in process.noises for coefficient in noise.coefficients),
    )
    for root in sorted(parts.atoms(sp.Pow), key=str):
        if not root.exp.is_integer and root.base.has(*process.state) and not root.base.has(MARK):
            yield root.base, f"{root.base}, under a root,"


def _start(process: JumpProcess, start: Sequence[sp.Expr]) -> Vector:
    return tuple(sp.sympify(value, strict=True) for value in start or [0] * len(process.state))


def at_scale(process: JumpProcess, start: Sequence[sp.Expr] = (), scale: object = SCALE) -> System:
    """Return a process as it stands, at a scale that may be the symbol T. The start is 0 unless given.

    With events at fixed intervals, it must be a chain. If only what feeds the observed quantity is, that is returned.
    """
    system = term_by_term(process, start, scale)
    if not process.is_discrete:
        return system
    try:
        step, needed = one_step(process), process.state
    except NotChainError:
        needed = system.ancestors(system.observed)
        step = one_step(moving_only(process, needed))
    return replace(term_by_term(step, start, scale), is_chain=step.is_discrete).restricted(needed)


def term_by_term(process: JumpProcess, start: Sequence[sp.Expr] = (), scale: object = SCALE) -> System:
    """Return the terms of a process. Fixed intervals are read as rates, so this shows only what feeds what."""
    table = {SCALE: sp.sympify(scale, strict=True)}
    process = process if scale is SCALE else process.substitute(table)
    return System(
        state=process.state,
        drift=process.flow,
        noises=tuple(noise.coefficients for noise in process.noises),
        jumps=tuple(Jump(process.clock * event.intensity, event.jump, event.mark) for event in process.events),
        observed=process.observed,
        start=tuple(value.xreplace(table) for value in _start(process, start)),
        price=process.price,
        nonnegative=tuple(_domain(process)),
    ).restricted(process.state)


def _leading(expression: sp.Expr) -> sp.Expr:
    """Return the coefficient of the highest power of T, which has the sign of the whole when T is large."""
    if not expression.has(SCALE):
        return expression
    small = sp.Dummy(positive=True)
    return sp.expand(expression.xreplace({SCALE: 1 / small})).as_leading_term(small).xreplace({small: sp.S.One})


def _of_diffusion(process: JumpProcess, diffusion: Diffusion) -> System:
    """Return the limit of a process, with no start yet."""
    if diffusion.observed.has(SCALE):
        raise NoAnswerError(
            f"what is observed, {diffusion.observed}, diverges with T: divide it by its power of T, or study it at a "
            "finite scale with `moments` or `simulate`"
        )
    return System(
        state=diffusion.state,
        drift=diffusion.drift,
        noises=tuple(map(tuple, diffusion.noise.T.tolist())),
        observed=diffusion.observed,
        start=(sp.S.Zero,) * len(diffusion.state),
        price=diffusion.price,
        nonnegative=tuple((diffusion.from_process(_leading(part)), name) for part, name in _domain(process)),
    ).map(integrated)


@lru_cache(maxsize=64)
def _derived(process: JumpProcess, *, is_symbolic: bool) -> tuple[Diffusion, System]:
    diffusion = limit_unchecked(process) if is_symbolic else limit(process)
    return diffusion, _of_diffusion(process, diffusion)


def _holds_at(values: Values, process: JumpProcess, diffusion: Diffusion, system: System) -> bool:
    """Whether a limit in symbols is the limit at some values: no term is lost, and fast variables still decay."""
    projection, scaled = diffusion.projection, term_by_term(process)
    steps = [*projection.rows, *projection.plane.values()] if projection else []
    conditions = [part for part, _ in system.nonnegative]
    expressions = [*scaled.coefficients(), scaled.observed, *system.coefficients(), system.observed, *steps]
    if not keeps_its_terms(expressions, values) or any(part.xreplace(values).is_negative for part in conditions):
        return False
    return not projection or bool(is_stable(projection.matrix.xreplace(values), zeros=len(projection.slow)))


def in_limit(process: JumpProcess, start: Sequence[sp.Expr] = (), values: Values | None = None) -> System:
    """Return the limit of a process as T grows, at the `values` of its parameters. They stay symbols if they can.

    >>> from qhawkes.theory.zhawkes import baseline, beta, n_h, n_z, omega, zhawkes_process
    >>> values = dict.fromkeys([baseline, beta, n_z, omega], sp.S.One)
    >>> in_limit(zhawkes_process(), values=values | {n_h: sp.S.Half}).drift
    (-beta*h + beta*n_h*(baseline + h + z**2), -omega*z)
    >>> in_limit(zhawkes_process(), values=values | {n_h: sp.S.One}).drift  # Here the terms in h cancel.
    (z**2 + 1, -z)
    """
    process, free = split_parameters(process, values or {})
    begin = _start(process, start)
    if free:
        with suppress(NoAnswerError):  # It may fail for other values only. The derivation in numbers has the last word.
            diffusion, system = _derived(process, is_symbolic=True)
            if _holds_at(free, process, diffusion, system):
                begin = tuple(entry.xreplace(free) for entry in diffusion.start_from(begin))
                return replace(system, start=begin, values=tuple(free.items()))
    diffusion, system = _derived(process.substitute(free), is_symbolic=False)
    return replace(system, start=diffusion.start_from(begin))


def system_of(
    process: JumpProcess, *, scale: object = None, start: Sequence[sp.Expr] = (), values: Values | None = None
) -> System:
    """Return a process at a scale, or else its limit. One that does not depend on T is its own limit."""
    fixed, free = split_parameters(process, values or {})
    system = replace(at_scale(fixed, start, SCALE if scale is None else scale), values=tuple(free.items()))
    if scale is not None:
        return system
    if process.substitute(values or {}).is_scaled:
        return in_limit(process, start, values)
    if sp.Tuple(*system.start, system.numeric.observed).has(SCALE):
        raise NoAnswerError("the motion does not depend on T, but the start or what is observed does; give the scale")
    return system


def for_formulas(process: JumpProcess, start: Sequence[sp.Expr], values: Values, *, is_limit: bool) -> System:
    """Return a system for display, in which a parameter stays a symbol even if it is zero, as does the start."""
    if not (is_limit and process.is_scaled):
        return at_scale(process, start)
    diffusion = limit(process, values=values)
    return replace(_of_diffusion(process, diffusion), start=diffusion.start_from(start))
