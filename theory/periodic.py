"""Events at a fixed interval h that shrinks as T grows, prepared for the limit.

Their number does not fluctuate, so only the part of a jump that the mark leaves open is a noise. The sure part becomes
a flow. And they take turns with the rest of the motion. Over one interval the rest moves the state by
h b + (h^2 / 2) b.grad b, for its mean drift b, and each kind's mean jump m is then taken at the state that this and the
earlier kinds have left. So the drift gains

    (h / 2) b.grad b + sum over kinds k of (b + sum over earlier kinds j of m_j / h).grad m_k.

That stays in the limit where b and m / h are of order h^(-1/2), and cancel. Faster ones are refused.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.process import MARK, Event, JumpProcess
from qhawkes.theory.series import SCALE, is_zero, series

Vector = tuple[sp.Expr, ...]


def _order(*expressions: sp.Expr) -> sp.Expr:
    """Return the highest power of T in some expressions, if that is above 0, and otherwise 0."""
    return max([sp.S.Zero, *(-series(expression, 0).leading for expression in expressions)])


def _fast_drift(process: JumpProcess, event: Event) -> Vector:
    """Return those terms of rate * E[jump] that grow with T."""
    rate = process.clock * event.intensity
    # Listed marks, and their chances, may hold T. So their mean is taken before the series.
    jumps = map(event.mark.expectation, event.jump) if event.mark.values else event.jump
    terms = (series(rate * jump, 0).terms.items() for jump in jumps)
    means = [[(power, event.mark.expectation(term)) for power, term in each if power < 0] for each in terms]
    if any(mean is sp.oo for each in means for _, mean in each):
        raise NoAnswerError(f"the jump of {event.name} has no mean; give its marks a lighter tail, or bound the jump")
    return tuple(sp.Add(*(mean * SCALE**-power for power, mean in each if not is_zero(mean))) for each in means)


class Turns:
    """The parts of a process that take turns: the `frequent` periodic kinds, and all the rest.

    Attributes
    ----------
    speed : Rational
        The longest of their intervals is of order T^(-speed).
    drifts : list of vectors
        The terms that grow with T in the mean drift: of the rest, and then of each of those kinds.
    fastest : Rational
        The highest power of T in those, or 0.
    """

    def __init__(self, process: JumpProcess) -> None:
        self.process = process
        self.frequent = [e for e in process.events if e.is_periodic and _order(process.clock * e.intensity) > 0]
        self.speed = min((_order(process.clock * e.intensity) for e in self.frequent), default=sp.oo)
        flow = [sp.Add(*(c * SCALE**-p for p, c in series(f, 0).terms.items() if p < 0)) for f in process.flow]
        others = [_fast_drift(process, event) for event in process.events if event not in self.frequent]
        self.drifts = [tuple(map(sp.Add, flow, *others)), *(_fast_drift(process, event) for event in self.frequent)]
        self.fastest = _order(*(entry for drift in self.drifts for entry in drift))

    def _along(self, field: Vector, vector: Vector) -> sp.Matrix:
        slopes = sp.Matrix(vector).jacobian(self.process.state) * sp.Matrix(field)
        if slopes.has(sp.DiracDelta, sp.Heaviside, sp.sign, sp.Integral):
            raise NoAnswerError("drifts that grow with T and take turns must be smooth; remove the kink, or slow them")
        return slopes

    def extra_drift(self) -> Vector:
        """Return what taking turns adds to the drift of the limit."""
        rest, *own = self.drifts
        moving = [drift for drift in self.drifts if any(entry != 0 for entry in drift)]
        if not self.frequent or 2 * self.fastest < self.speed or (moving == own and len(own) == 1):
            return (sp.S.Zero,) * len(rest)
        first = self.frequent[0]
        if 2 * self.fastest > self.speed or not all(is_zero(e.intensity - first.intensity) for e in self.frequent):
            raise NoAnswerError(
                f"no limit is derived: a drift of order {SCALE**self.fastest} moves the state too far between two of "
                f"the fixed times of {first.name}; give all such events one shorter interval, or intensities"
            )
        total, before = self._along(rest, rest) / 2, sp.Matrix(rest)
        for drift in own:
            total, before = total + self._along(tuple(before), drift), before + sp.Matrix(drift)
        return tuple(sp.expand(entry / (self.process.clock * first.intensity)) for entry in total)


def _sure_part(event: Event, jump: sp.Expr, speed: sp.Expr) -> sp.Expr:
    """Return the mean of a jump over listed marks. For other marks, its terms before the first that holds the mark."""
    if event.mark.values or not jump.has(MARK):
        return event.mark.expectation(jump)
    terms = series(jump, 2 * speed).terms
    first = min((power for power, term in terms.items() if term.has(MARK)), default=sp.oo)
    return sp.Add(*(term * SCALE**-power for power, term in terms.items() if power < first))


def with_sure_parts_as_flow(process: JumpProcess) -> JumpProcess:
    """Return a process with the same limit, once the noise of each kind that is still periodic is centred.

    A jump that does not shrink is left as it is, to be refused.

    >>> x = sp.Symbol("x")
    >>> birth = Event(name="birth", intensity=1, jump=(x / SCALE,), is_periodic=True)
    >>> moved = with_sure_parts_as_flow(JumpProcess(state=(x,), flow=(0,), events=(birth,)))
    >>> moved.flow, moved.jump
    ((x,), (0,))
    """
    outcomes = (j.xreplace({MARK: xi}) for e in process.events for xi in e.mark.values or [MARK] for j in e.jump)
    if any(series(jump, 0).leading <= 0 for jump in outcomes):
        return process
    turns, events = Turns(process), []
    flow = tuple(map(sp.Add, process.flow, turns.extra_drift()))
    for event in process.events:
        if event not in turns.frequent:
            events.append(replace(event, is_periodic=False))  # They stay few, and their jumps vanish.
            continue
        rate = process.clock * event.intensity
        sure = [_sure_part(event, jump, _order(rate)) for jump in event.jump]
        flow = tuple(entry + rate * part for entry, part in zip(flow, sure, strict=True))
        events.append(replace(event, jump=tuple(jump - part for jump, part in zip(event.jump, sure, strict=True))))
    return replace(process, flow=flow, events=tuple(events))
