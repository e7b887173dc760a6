"""A process in discrete time, as a Markov chain.

If the state moves only at the instants k h, by x -> x + jump(x, xi), let P f be the mean of f one step later. The
chain's generator is A = (P - 1) / h. That is also the generator of the same jumps at the Poisson rate 1 / h. So the two
have the same stationary laws, with all their moments and tails. What depends on time differs: after n steps the chain
has applied (1 + h A)^n, and not exp(n h A). A chain that cycles through phases has its law pooled over them.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.piecewise import KINKS
from qhawkes.theory.process import MARK, JumpProcess
from qhawkes.theory.series import is_zero


class NotChainError(NoAnswerError):
    """A process has events at fixed intervals, but is no chain with one mark a step."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}, which only `simulate` can follow as it stands; {remedy}")


def moving_only(process: JumpProcess, variables: Collection[sp.Symbol]) -> JumpProcess:
    """Return the process in which only some variables move, without the events and noises that then do nothing."""

    def kept(row: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return tuple(entry if x in variables else sp.S.Zero for x, entry in zip(process.state, row, strict=True))

    def moves(row: tuple[sp.Expr, ...]) -> bool:
        return any(entry != 0 for entry in kept(row))

    return replace(
        process,
        flow=kept(process.flow),
        events=tuple(replace(event, jump=kept(event.jump)) for event in process.events if moves(event.jump)),
        noises=tuple(replace(n, coefficients=kept(n.coefficients)) for n in process.noises if moves(n.coefficients)),
        observe=process.observed,
    )


def one_step(process: JumpProcess) -> JumpProcess:
    """Return a chain with its kinds of event composed, in their order, into one. Any other process is refused.

    One in continuous time is returned as it is.

    >>> from qhawkes.theory import Event
    >>> x = sp.Symbol("x")
    >>> kinds = [Event(name=n, intensity=1, jump=(j,), is_periodic=True) for n, j in (("add", MARK), ("double", x))]
    >>> one_step(JumpProcess(state=(x,), flow=(0,), events=kinds)).jump
    (x + 2*xi,)
    """
    if not process.is_discrete:
        return process
    moving = moving_only(process, process.state)
    if not moving.is_discrete:
        return moving
    _check_chain(moving)
    after = dict(zip(process.state, process.state, strict=True))
    for event in moving.events:
        after = {x: after[x] + jump.xreplace(after) for x, jump in zip(process.state, event.jump, strict=True)}
    marked = next((event for event in moving.events if sp.Tuple(*event.jump).has(MARK)), moving.events[0])
    return replace(moving, events=(replace(marked, jump=tuple(roots_outside(after[x] - x) for x in process.state)),))


def _check_chain(process: JumpProcess) -> None:
    first = next(event for event in process.events if event.is_periodic)
    between = [f"{x} flows" for x, flow in zip(process.state, process.flow, strict=True) if flow != 0]
    between += [f"the noise {noise.name} acts" for noise in process.noises]
    between += [f"{event.name} comes at random times" for event in process.events if not event.is_periodic]
    if between:
        cause = f"{between[0]} between the fixed times of {first.name}"
        raise NotChainError(
            cause, "write all the motion in that event's jump, or give it an intensity in place of every"
        )
    for event in process.events:
        if not is_zero(event.intensity - first.intensity):
            cause = f"{first.name} and {event.name} have different intervals"
            raise NotChainError(cause, "give them the same every, or intensities in its place")
    if len(marked := [event.name for event in process.events if sp.Tuple(*event.jump).has(MARK)]) > 1:
        cause = f"{marked[0]} and {marked[1]} each draw a mark at the same instants"
        raise NotChainError(cause, "write a step with one mark, or give them intensities in place of every")


def roots_outside(expression: sp.Expr) -> sp.Expr:
    """Take square roots and positive factors out of each kink at zero. The mark then stands alone in it.

    >>> v = sp.Symbol("v", real=True)
    >>> roots_outside(sp.Min(sp.sqrt(v) * MARK, 0) ** 2)
    v*Min(0, xi)**2
    """

    def moved(kink: sp.Expr) -> sp.Expr:
        inner = [part for part in kink.args if part != 0]
        if len(inner) > 1:
            return kink
        roots = sp.Mul(
            *(f for f in sp.Mul.make_args(inner[0]) if f.is_positive or (f.is_Pow and (f.exp - sp.S.Half).is_integer))
        )
        return roots * kink.func(*(part / roots for part in kink.args))

    return expression.replace(lambda part: isinstance(part, KINKS), moved)


def at_random_times(process: JumpProcess) -> JumpProcess:
    """Return the process in continuous time that has a chain's generator."""
    chain = one_step(process)
    if not chain.is_discrete:
        return chain
    return replace(chain, events=tuple(replace(event, is_periodic=False) for event in chain.events))
