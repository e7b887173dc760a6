"""From a process in numbers to the Python source of four small functions, each f(x, out) on arrays.

The source is assembled from the expression trees. It holds only array slots, the digits of floats and the fixed text
below: no name or text of the user's ever reaches it.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.parsing import exp
from qhawkes.theory.process import MARK, JumpProcess

_RISING = {exp: "math.exp", sp.exp: "math.exp", sp.log: "math.log", sp.tanh: "math.tanh"}
_EXTREMES = {sp.Min: "min", sp.Max: "max"}
_SIGNS = {sp.Add: " + ", sp.Mul: " * "}


def _unsupported(expression: sp.Expr) -> NoAnswerError:
    return NoAnswerError(f"cannot simulate the term {str(expression)[:60]}; write it with the other functions")


def _raised(base: str, power: sp.Rational) -> str:
    if power < 0:
        return f"(1.0 / {_raised(base, -power)})"
    if power == sp.S.Half:
        return f"math.sqrt({base})"
    return f"({base} ** {int(power) if power.is_Integer else float(power)!r})"


def _value(expression: sp.Expr, slots: Sequence[sp.Symbol]) -> str:
    if expression.is_number:
        return f"({float(expression)!r})"
    if expression.is_Symbol:
        return f"x[{slots.index(expression)}]"
    parts, kind = [_value(part, slots) for part in expression.args], expression.func
    if kind in _SIGNS:
        return f"({_SIGNS[kind].join(parts)})"
    if expression.is_Pow and expression.exp.is_Rational:
        return _raised(parts[0], expression.exp)
    if name := (_RISING | _EXTREMES | {sp.Abs: "abs"}).get(kind):
        return f"{name}({', '.join(parts)})"
    raise _unsupported(expression)


class _Intervals:
    """Statements that bound an expression over the box from x[:size] to x[size:], by interval arithmetic."""

    def __init__(self, slots: Sequence[sp.Symbol]) -> None:
        self.slots = slots
        self.lines: list[str] = []

    def _named(self, low: str, high: str) -> tuple[str, str]:
        index = len(self.lines)
        self.lines.append(f"low{index}, high{index} = {low}, {high}")
        return f"low{index}", f"high{index}"

    def _size(self, low: str, high: str) -> tuple[str, str]:
        return self._named(f"max({low}, -{high}, 0.0)", f"max(-{low}, {high})")

    def _power(self, low: str, high: str, power: sp.Rational) -> tuple[str, str]:
        if power < 0:
            low, high = self._power(low, high, -power)
            apart = f"{low} > 0.0 or {high} < 0.0"
            return self._named(f"1.0 / {high} if {apart} else -math.inf", f"1.0 / {low} if {apart} else math.inf")
        if not power.is_Integer:
            low = f"max({low}, 0.0)"
        elif power.is_even:
            low, high = self._size(low, high)
        return self._named(_raised(low, power), _raised(high, power))

    def of(self, expression: sp.Expr) -> tuple[str, str]:
        if expression.is_number:
            return (_value(expression, ()),) * 2
        if expression.is_Symbol:
            index = self.slots.index(expression)
            return f"x[{index}]", f"x[{len(self.slots) + index}]"
        kind, parts = expression.func, [self.of(part) for part in expression.args]
        (low, high), ends = parts[0], list(zip(*parts, strict=True))
        if kind == sp.Add:
            return self._named(*(" + ".join(end) for end in ends))
        if kind in _EXTREMES:
            return self._named(*(f"{_EXTREMES[kind]}({', '.join(end)})" for end in ends))
        if kind == sp.Mul:
            for other in parts[1:]:
                corners = ", ".join(f"{a} * {b}" for a in (low, high) for b in other)
                low, high = self._named(f"min({corners})", f"max({corners})")
            return low, high
        if expression.is_Pow and expression.exp.is_Rational:
            return self._power(low, high, expression.exp)
        if kind == sp.Abs:
            return self._size(low, high)
        if kind in _RISING:
            low = f"max({low}, 0.0)" if kind == sp.log else low
            return self._named(f"{_RISING[kind]}({low})", f"{_RISING[kind]}({high})")
        raise _unsupported(expression)


def _function(lines: Sequence[str]) -> str:
    return "def function(x, out):\n" + "".join(f"    {line}\n" for line in lines)


def values_source(expressions: Sequence[sp.Expr], process: JumpProcess) -> str:
    """Return a function that evaluates expressions at x, which holds the state and then the mark.

    >>> from qhawkes.numerics import ProcessModel
    >>> process = ProcessModel(state=["os"], intensity="1 + os^2").numeric
    >>> print(values_source([process.intensity], process))
    def function(x, out):
        out[0] = ((1.0) + (x[0] ** 2))
    <BLANKLINE>
    """
    slots = (*process.state, MARK)
    return _function([f"out[{index}] = {_value(expression, slots)}" for index, expression in enumerate(expressions)])


def bound_source(process: JumpProcess) -> str:
    """Return a function that bounds the intensity from above, over a box of states."""
    intervals = _Intervals(process.state)
    _, high = intervals.of(process.intensity)
    return _function([*intervals.lines, f"out[0] = {high}"])
