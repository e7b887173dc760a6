"""A Markov jump process, as its definition reads.

Between events the state x follows dx/dt = flow(x). Events come at the rate `rate`(x). At an event a mark xi is drawn
and the state moves by jump(x, xi). Each of these may depend on a scale T, and the continuum limit is T -> infinity.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from qhawkes.theory.errors import InputError

SCALE = sp.Symbol("T", positive=True)
MARK = sp.Symbol("xi", real=True)


@dataclass(frozen=True, kw_only=True)
class Mark:
    """The law of the mark xi: `values` with their `probabilities`, or the standard normal law if there are none.

    Examples
    --------
    >>> Mark(values=(-1, 1), probabilities=("1/2", "1/2")).moment(4), Mark().moment(4)
    (1, 3)
    """

    values: tuple[sp.Expr, ...] = ()
    probabilities: tuple[sp.Expr, ...] = ()

    def __post_init__(self) -> None:
        for field in ("values", "probabilities"):
            object.__setattr__(self, field, tuple(_exact(item) for item in getattr(self, field)))
        if len(self.values) != len(self.probabilities):
            raise InputError("the mark needs one probability for each value")
        if any(probability.is_negative for probability in self.probabilities):
            raise InputError("the probabilities of the mark must be zero or positive")
        if self.values and sp.cancel(sum(self.probabilities) - 1) != 0:
            raise InputError(f"the probabilities of the mark must add up to 1, not {sum(self.probabilities)}")

    def moment(self, order: int) -> sp.Expr:
        """Return E[xi^order]."""
        if not self.values:
            return sp.S.Zero if order % 2 else sp.factorial2(order - 1)
        return sp.expand(sum(p * value**order for value, p in zip(self.values, self.probabilities, strict=True)))

    def expectation(self, expression: sp.Expr) -> sp.Expr:
        """Return the mean of an expression over `MARK`. For a normal mark it is an integral, unless polynomial."""
        if self.values:
            pairs = zip(self.values, self.probabilities, strict=True)
            return sp.Add(*(p * expression.subs(MARK, value) for value, p in pairs))
        if expression.is_polynomial(MARK):
            return sp.Add(*(c * self.moment(n) for (n,), c in sp.Poly(expression, MARK, domain="EX").terms()))
        return sp.Integral(expression * sp.exp(-(MARK**2) / 2) / sp.sqrt(2 * sp.pi), (MARK, -sp.oo, sp.oo))


def _exact(value: Any) -> sp.Expr:
    """Convert a number or an expression, never running text as code. A float stands for its shortest decimal."""
    try:
        if isinstance(value, str | float):
            return sp.Rational(str(value))
        return sp.sympify(value, strict=True)
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{value!r} is neither a number nor a sympy expression") from error


@dataclass(frozen=True, kw_only=True)
class JumpProcess:
    """The definition of a process at scale T, in the rescaled time of the limit.

    Parameters
    ----------
    state : tuple of Symbol
    flow : tuple of expressions
        The time derivative of each state variable between events.
    intensity : expression
        lambda, the quantity whose moments and tail are studied.
    jump : tuple of expressions
        The increment of each state variable at an event. It may hold `MARK`.
    mark : Mark
    clock : expression
        Events come at the rate clock * intensity. The default is `SCALE`: time is sped up T times.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> JumpProcess(state=(x,), flow=(-x,), intensity=1, jump=(MARK / sp.sqrt(SCALE),), mark=Mark()).rate
    T
    """

    state: tuple[sp.Symbol, ...]
    flow: tuple[sp.Expr, ...]
    intensity: sp.Expr
    jump: tuple[sp.Expr, ...]
    mark: Mark
    clock: sp.Expr = SCALE

    def __post_init__(self) -> None:
        for field in ("state", "flow", "jump"):
            object.__setattr__(self, field, tuple(_exact(item) for item in getattr(self, field)))
        for field in ("intensity", "clock"):
            object.__setattr__(self, field, _exact(getattr(self, field)))
        variables = {x for x in self.state if isinstance(x, sp.Symbol)} - {SCALE, MARK}
        if not self.state or len(variables) != len(self.state):
            raise InputError("state must be distinct symbols, other than the scale T and the mark xi")
        if not len(self.state) == len(self.flow) == len(self.jump):
            raise InputError("flow and jump need one entry for each state variable")
        if any(expression.has(MARK) for expression in (*self.flow, self.intensity, self.clock)):
            raise InputError("the mark xi is drawn at an event: use it in jump only")

    @property
    def rate(self) -> sp.Expr:
        """The rate of events."""
        return self.clock * self.intensity

    def substitute(self, values: Mapping[sp.Symbol, Any]) -> JumpProcess:
        """Return the process with parameters, or the scale, replaced by numbers or expressions."""
        table = {symbol: _exact(value) for symbol, value in values.items()}

        def put(expressions: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
            return tuple(expression.xreplace(table) for expression in expressions)

        intensity, clock = put((self.intensity, self.clock))
        mark = Mark(values=put(self.mark.values), probabilities=put(self.mark.probabilities))
        return replace(self, flow=put(self.flow), jump=put(self.jump), intensity=intensity, clock=clock, mark=mark)
