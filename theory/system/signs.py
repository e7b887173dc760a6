"""Proofs that an expression is never negative where some linear inequalities hold.

Every test here is exact and sufficient. A False means "not shown", never "negative".
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce

import sympy as sp

from qhawkes.theory.parsing import exp
from qhawkes.theory.polynomials import as_polynomial, coefficients_by_factor
from qhawkes.theory.system.enclosures import shown_sign

Range = tuple[sp.Expr, sp.Expr]  # the least and the greatest value
EVERYTHING: Range = (-sp.oo, sp.oo)
_MOST_FACTORED = 6  # variables: factoring a polynomial in many more is slow
_LONGEST_ROOT = 24  # the numerator or denominator of a fractional power, in what is factored


def _times(first: Range, second: Range) -> Range:
    corners = [sp.S.Zero if a == 0 or b == 0 else a * b for a in first for b in second]
    return min(corners), max(corners)


def _size(values: Range) -> Range:
    low, high = values
    return max(low, -high, sp.S.Zero), max(-low, high)


def _power(base: Range, exponent: sp.Expr) -> Range:
    if exponent.is_even:
        base = _size(base)
    elif not exponent.is_integer:
        base = max(base[0], sp.S.Zero), max(base[1], sp.S.Zero)  # a root is defined only there
    if exponent < 0 and base[0] <= 0 <= base[1]:
        return (sp.S.Zero, sp.oo) if base[0] == 0 else EVERYTHING
    ends = [end**exponent for end in base]
    return min(ends), max(ends)


def is_linear(expression: sp.Expr) -> bool:
    """Whether an expression is a linear function of its variables, and not a constant."""
    terms = as_polynomial(expression, list(expression.free_symbols))
    return terms is not None and max(map(sum, terms), default=0) == 1


def is_quick_to_factor(expression: sp.Expr, most: int = _MOST_FACTORED) -> bool:
    """Whether an expression has few variables, and no power such as x^2.004, which sympy takes for the degree 501."""
    powers = (power.exp for power in expression.atoms(sp.Pow) if power.exp.is_Rational and power.exp.q > 1)
    return len(expression.free_symbols) <= most and all(max(abs(e.p), e.q) <= _LONGEST_ROOT for e in powers)


class Region:
    """The points of a `box` at which each of some linear `facts` is zero or positive.

    >>> x, z = sp.symbols("x z", real=True)
    >>> region = Region([x, 1 - x])
    >>> region.range_of(x * (1 - x)), region.is_nonnegative(1 + x - z + z**2), region.is_nonnegative(x + z)
    ((0, 1), True, False)
    """

    def __init__(self, facts: Iterable[sp.Expr], box: Mapping[sp.Symbol, Range] | None = None) -> None:
        self.facts = [fact for fact in facts if fact.free_symbols]
        self.box = dict(box or {})
        self._oblique = [fact for fact in self.facts if len(fact.free_symbols) > 1]
        for fact in self.facts:
            if len(fact.free_symbols) == 1:
                (x,) = fact.free_symbols
                slope, (low, high) = fact.coeff(x), self.box.get(x, EVERYTHING)
                edge = -fact.xreplace({x: sp.S.Zero}) / slope
                self.box[x] = (max(low, edge), high) if slope > 0 else (low, min(high, edge))
        for fact in self._oblique:  # Shares that are positive and sum to at most 1 are each at most 1.
            for x in sorted(fact.free_symbols, key=str):
                slope, (low, high) = fact.coeff(x), self.box.get(x, EVERYTHING)
                if slope.is_number and slope and (edge := -self.range_of(fact - slope * x)[1] / slope).is_finite:
                    self.box[x] = (max(low, edge), high) if slope > 0 else (low, min(high, edge))

    def range_of(self, expression: sp.Expr) -> Range:
        """Bound an expression over the box, by interval arithmetic."""
        if expression.is_number:
            return expression, expression
        if expression.is_Symbol:
            return self.box.get(expression, EVERYTHING)
        parts = [self.range_of(argument) for argument in expression.args]
        lows, highs = zip(*parts, strict=True)
        if expression.is_Add:
            return sp.Add(*lows), sp.Add(*highs)
        if expression.is_Mul:
            return reduce(_times, parts)
        if expression.is_Pow and expression.exp.is_number:
            return _power(parts[0], expression.exp)
        if expression.is_Pow and expression.base.is_positive:
            return sp.S.Zero, sp.oo
        if isinstance(expression, sp.Abs):
            return _size(parts[0])
        if isinstance(expression, exp | sp.exp | sp.tanh | sp.Min | sp.Max):  # these never fall as an argument rises
            return expression.func(*lows), expression.func(*highs)
        if isinstance(expression, sp.log) and lows[0] > 0:
            return sp.log(lows[0]), sp.log(highs[0])
        return EVERYTHING

    def is_bounded(self, expression: sp.Expr) -> bool:
        """Whether an expression is shown to stay between two numbers."""
        return all(end.is_finite for end in self.range_of(expression))

    def is_nonnegative(self, expression: sp.Expr) -> bool:
        """Whether an expression is shown to be zero or positive throughout the region."""
        if self._by_intervals(expression):
            return True
        if expression.is_number:
            return False
        expanded = sp.expand(expression)
        if self._by_intervals(expanded) or self._by_facts(expanded) or self._by_squares(expanded):
            return True
        if is_linear(expanded):
            return False
        if self._by_factors(expression):
            return True
        return is_quick_to_factor(expanded) and self._by_factors(sp.factor(expanded))

    def _by_intervals(self, expression: sp.Expr) -> bool:
        return shown_sign(self.range_of(expression)[0]) in (0, 1)

    def _by_facts(self, expanded: sp.Expr) -> bool:
        """Take away a positive multiple of one fact, chosen to cancel a variable, and bound the rest."""
        for fact in self._oblique:
            for multiple in {expanded.coeff(x) / fact.coeff(x) for x in fact.free_symbols}:
                is_usable = multiple.is_number and multiple.is_positive
                if is_usable and self._by_intervals(sp.expand(expanded - multiple * fact)):
                    return True
        return False

    def _by_factors(self, expression: sp.Expr) -> bool:
        """Give each factor of a product its sign."""
        factors = [factor for factor in sp.Mul.make_args(expression) if not factor.is_number]
        if len(factors) < 2:
            return False
        sign = expression / sp.Mul(*factors)
        for factor in factors:
            if not self.is_nonnegative(factor):
                if not self.is_nonnegative(-factor):
                    return False
                sign = -sign
        return bool(sign > 0)

    def _by_squares(self, expanded: sp.Expr) -> bool:
        """Complete the squares of the variables that have one, and bound the other terms over the box."""
        shapes = coefficients_by_factor(expanded, expanded.free_symbols)
        squared = [x for x in expanded.free_symbols if x**2 in shapes]
        if not squared:
            return False
        # The quadratic part is v^T form v, for v = (the squared variables, 1).
        one = len(squared)
        form, rest = sp.zeros(one + 1), []
        for term in sp.Add.make_args(expanded):
            polynomial = as_polynomial(term, squared) if term.free_symbols <= set(squared) else None
            if not polynomial or max(map(sum, polynomial)) > 2:
                rest.append(term)
                continue
            ((monomial, coefficient),) = polynomial.items()
            i, j, *_ = *(place for place, n in enumerate(monomial) for _ in range(n)), one, one
            form[i, j] += sp.sympify(coefficient) / 2
            form[j, i] += sp.sympify(coefficient) / 2
        least = self.range_of(sp.Add(*rest))[0]
        form[one, one] += least
        return bool(least.is_finite) and sum_of_squares(form) is not None


def sum_of_squares(form: sp.Matrix) -> list[tuple[sp.Expr, list[sp.Expr]]] | None:
    """Write a symmetric matrix of numbers as the sum of row^T row / pivot, if it is shown to be semidefinite.

    One row is eliminated at a time: no pivot may be negative, and a pivot of zero needs a row of zeros.
    """
    squares = []
    for index in range(form.rows):
        pivot, row, form = form[0, 0], form[0, 1:], form[1:, 1:]
        side, is_coupled = shown_sign(pivot), any(entry != 0 for entry in row)
        if side == 1:
            squares.append((pivot, [*[sp.S.Zero] * index, pivot, *row]))
        elif side != 0 or is_coupled:
            return None
        if is_coupled:
            form = (form - row.T * row * sp.radsimp(1 / pivot)).expand()
    return squares
