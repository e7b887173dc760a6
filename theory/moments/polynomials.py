"""Sparse polynomials in the state: a map from the exponents of each monomial to its coefficient."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from operator import add
from typing import Any

import sympy as sp

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Any]  # coefficients are fractions, sympy expressions or floats


def _quickest(coefficient: sp.Expr) -> Fraction | sp.Expr:
    return Fraction(coefficient.p, coefficient.q) if coefficient.is_Rational else coefficient


def collect(terms: Iterable[tuple[Monomial, Any]]) -> Polynomial:
    """Add up terms, and leave out those that cancel."""
    total: Polynomial = {}
    for monomial, coefficient in terms:
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    tidy = ((m, _quickest(sp.expand(c)) if isinstance(c, sp.Basic) else c) for m, c in total.items())
    return {monomial: coefficient for monomial, coefficient in tidy if coefficient != 0}


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    """Multiply two polynomials."""
    return collect((tuple(map(add, m, n)), a * b) for m, a in first.items() for n, b in second.items())


def as_polynomial(expression: sp.Expr, state: Sequence[sp.Symbol]) -> Polynomial | None:
    """Return the terms of an expression, or None if it is not a polynomial in the state.

    >>> x, y = sp.symbols("x y")
    >>> as_polynomial(3 * x * y**2, (x, y)), as_polynomial(sp.sqrt(x), (x, y))
    ({(1, 2): Fraction(3, 1)}, None)
    """
    index = {symbol: place for place, symbol in enumerate(state)}
    terms = []
    for term in sp.Add.make_args(sp.expand(expression)):
        exponents, constants = [0] * len(state), []
        for factor in sp.Mul.make_args(term):
            base, power = factor.as_base_exp()
            if base in index and power.is_Integer and power > 0:
                exponents[index[base]] += int(power)
            elif factor.free_symbols & index.keys():
                return None
            else:
                constants.append(factor)
        terms.append((tuple(exponents), sp.Mul(*constants)))
    return collect(terms)
