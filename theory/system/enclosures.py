"""Interval arithmetic on expressions, and the exact sign of a number."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache, reduce
from operator import add
from typing import Any

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from qhawkes.theory.parsing import exp

Interval = Any  # of mpmath, with the ends `a` and `b`

_BITS = 256  # of the ends of an interval
_MOST_OPERATIONS = 100  # in a number that is multiplied out to prove it 0: a limit on the work
INTERVALS = MPIntervalContext()  # its own, so that nobody else's precision changes
INTERVALS.prec = _BITS
LINE = INTERVALS.mpf(["-inf", "inf"])
_LARGEST_LOG = INTERVALS.mpf(2**64)  # beyond it an exponential is only bounded, since its own exponent grows too long


class Undecided(Exception):
    """An exact method does not settle the question."""


def enclosure(expression: sp.Expr, box: Mapping[sp.Symbol, Interval] | None = None) -> Interval:
    """Return an interval that holds each real value of an expression, where its variables lie in a box.

    >>> x = sp.Symbol("x", real=True)
    >>> print(enclosure(3 - sp.tanh(x), {x: LINE}))
    [2.0, 4.0]
    """
    if expression.is_number:
        return _of_number(expression)
    return (box or {})[expression] if expression.is_Symbol else _combined(expression, box)


@lru_cache(maxsize=4096)
def _of_number(number: sp.Expr) -> Interval:
    if number.is_Rational:
        return INTERVALS.mpf(number.p) / number.q
    if isinstance(number, sp.CRootOf):
        step = sp.Rational(1, 2**_BITS)
        return _of_number(number.eval_rational(dx=step)) + INTERVALS.mpf([-1, 1]) * _of_number(step)
    if number in (sp.pi, sp.E):
        return +(INTERVALS.pi if number == sp.pi else INTERVALS.e)
    return _combined(number, None)


def _combined(expression: sp.Expr, box: Mapping[sp.Symbol, Interval] | None) -> Interval:
    if not is_operation(expression):
        raise Undecided
    parts = [enclosure(argument, box) for argument in expression.args]
    first = parts[0]
    if expression.is_Add or expression.is_Mul:
        return reduce(add if expression.is_Add else _times, parts)
    if expression.is_Pow:
        return first ** int(expression.exp) if expression.exp.is_Integer else _exp(_log(first) * parts[1])
    if isinstance(expression, sp.Min | sp.Max):
        pick = min if isinstance(expression, sp.Min) else max
        return INTERVALS.mpf([pick(part.a for part in parts), pick(part.b for part in parts)])
    if isinstance(expression, sp.tanh):
        return 1 - 2 / (_exp(2 * first) + 1)
    return (
        abs(first) if isinstance(expression, sp.Abs) else _log(first) if isinstance(expression, sp.log) else _exp(first)
    )


def is_operation(expression: sp.Basic) -> bool:
    """Whether the outermost operation is one that a model file can hold."""
    if expression.is_Pow:
        return bool(expression.exp.is_number)
    return isinstance(expression, sp.Add | sp.Mul | sp.Abs | sp.Min | sp.Max | sp.tanh | sp.log | sp.exp | exp)


def _times(first: Interval, second: Interval) -> Interval:
    # An infinite end is not a value, so zero times it is zero. mpmath would give the whole line.
    corners = [a * b for a in (first.a, first.b) for b in (second.a, second.b) if a != 0 and b != 0]
    corners += [INTERVALS.zero] * (len(corners) < 4)
    return INTERVALS.mpf([min(corner.a for corner in corners), max(corner.b for corner in corners)])


def _exp(power: Interval) -> Interval:
    low = -INTERVALS.inf if power.a < -_LARGEST_LOG else min(power.a, _LARGEST_LOG)
    high = INTERVALS.inf if power.b > _LARGEST_LOG else max(power.b, -_LARGEST_LOG)
    return INTERVALS.exp(INTERVALS.mpf([low, high]))


def _log(argument: Interval) -> Interval:
    """The logarithm of the part of an interval where it is real."""
    return INTERVALS.log(INTERVALS.mpf([max(argument.a, 0), argument.b])) if argument.b > 0 else LINE


def sign(number: sp.Expr) -> int:
    """Return the sign of a real number. It is 0 only if that is proved.

    >>> sign(sp.pi - 3), sign(1 / (sp.sqrt(2) - 1) - sp.sqrt(2) - 1)
    (1, 0)
    """
    if number.is_Rational:
        return (number.p > 0) - (number.p < 0)  # type: ignore[no-any-return]
    value = _of_number(number)
    if value.a > 0 or value.b < 0:
        return 1 if value.a > 0 else -1
    if sp.count_ops(number) > _MOST_OPERATIONS:
        raise Undecided
    top = sp.expand(sp.numer(sp.together(number.replace(exp, sp.exp))))
    for root in top.atoms(sp.CRootOf):
        stand_in = sp.Dummy()
        if (masked := top.xreplace({root: stand_in})).is_polynomial(stand_in):
            top = sp.rem(masked, root.poly.as_expr(stand_in), stand_in).xreplace({stand_in: root})
    if top != 0:
        raise Undecided
    return 0


def shown_sign(number: sp.Expr) -> int | None:
    """Return the sign of a number that may also be infinite, or hold a decimal or a gamma function, or else None.

    >>> [shown_sign(number) for number in (-sp.oo, sp.gamma(sp.S.One / 3) - 2, sp.sqrt(1 - sp.pi) + 1)]
    [-1, 1, None]
    """
    if number.is_Rational or number.is_extended_real is not False:
        with suppress(Undecided):
            return sign(number)
    return 1 if number.is_extended_positive else -1 if number.is_extended_negative else 0 if number.is_zero else None


def compare(first: sp.Expr, second: sp.Expr) -> int:
    """Return the sign of the difference of two numbers."""
    return 0 if first == second else sign(first - second)
