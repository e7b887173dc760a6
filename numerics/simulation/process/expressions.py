"""From sympy's expressions to `Node`s, with their numbers set apart."""

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from qhawkes.numerics.simulation.process.program import FIXED_SLOTS, Node, Slot, Sparse
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.marks import MARK
from qhawkes.theory.parsing import exp

_OPERATIONS = {
    **{exp: "exp", sp.exp: "exp", sp.log: "log", sp.tanh: "tanh"},
    **{sp.Abs: "abs", sp.sign: "sign", sp.Min: "min", sp.Max: "max"},
}


def as_float(number: sp.Expr | float) -> float:
    """Round an exact number."""
    try:
        return float(number)
    except (TypeError, ValueError):
        raise NoAnswerError(f"cannot simulate: {str(number)[:60]} is not a real number; check the roots") from None


def _split(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the numerical coefficient of a term, and the rest."""
    factors = sp.Mul.make_args(term)
    return sp.Mul(*(f for f in factors if f.is_number)), sp.Mul(*(f for f in factors if not f.is_number))


class Translator:
    """Translates expressions in the state and the mark, and gathers their `numbers`.

    Every term of a sum gets a coefficient, even 1, and terms are ordered without it. So other values of the scale and
    of the parameters give the same nodes, unless a term vanishes or changes its sign.

    >>> x = sp.Symbol("x")
    >>> Translator([x]).formula(1 + x**2) == Translator([x]).formula(5 + x**2 / 3)
    True
    """

    def __init__(self, state: Sequence[sp.Symbol]) -> None:
        self.numbers = [0.0] * FIXED_SLOTS
        self._known = {MARK: Node("mark"), **{x: Node("variable", data=(index,)) for index, x in enumerate(state)}}

    def slots(self, numbers: Iterable[sp.Expr | float]) -> Slot:
        """Keep some numbers side by side, and return the slot of the first."""
        first = len(self.numbers)
        self.numbers.extend(map(as_float, numbers))
        return first

    def formula(self, expression: sp.Expr) -> Node:
        """Translate a whole expression."""
        if expression.is_number:
            return Node("number", data=(self.slots([expression]),))
        terms = sp.Add.make_args(expression)
        pairs = sorted((_split(t) for t in terms if not t.is_number), key=lambda pair: sp.default_sort_key(pair[1]))
        parts = tuple(self._part(rest) for _, rest in pairs)
        constants = [term for term in terms if term.is_number]
        constant = self.slots([sp.Add(*constants)]) if constants else -1
        first = self.slots(coefficient for coefficient, _ in pairs)
        return Node("sum", parts, (first, constant, *(int(math.copysign(1, c)) for c in self.numbers[first:])))

    def vector(self, entries: Sequence[sp.Expr]) -> Sparse:
        """Translate the entries of a vector that are not zero."""
        return tuple((index, self.formula(entry)) for index, entry in enumerate(entries) if entry != 0)

    def _part(self, expression: sp.Expr) -> Node:
        """Translate a part of an expression. One that occurs twice is then computed once."""
        if expression.is_number:
            return self.formula(expression)
        if expression not in self._known:
            self._known[expression] = self._new_part(expression)
        return self._known[expression]

    def _new_part(self, expression: sp.Expr) -> Node:
        if expression.is_Add or (expression.is_Mul and _split(expression)[0] != 1):
            return self.formula(expression)
        if expression.is_Mul:
            return Node("product", tuple(map(self._part, expression.args)))
        if expression.is_Pow and expression.exp.is_Rational:
            return Node("power", (self._part(expression.base),), (int(expression.exp.p), int(expression.exp.q)))
        if expression.func in _OPERATIONS:
            return Node(_OPERATIONS[expression.func], tuple(map(self._part, expression.args)))
        raise NoAnswerError(f"cannot simulate the term {str(expression)[:60]}; write it with the other functions")
