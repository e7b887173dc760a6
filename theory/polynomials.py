"""Sparse polynomials in the state, as maps from exponents to coefficients, and exact tests of a polynomial's roots."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import zip_longest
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


def coefficients_by_factor(expression: sp.Expr, symbols: Collection[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """Collect the like terms of a sum as it stands: give each factor in some symbols its coefficient without them.

    >>> a, x = sp.symbols("a x")
    >>> coefficients_by_factor(2 * x + a * x + 3, [x]) == {x: a + 2, 1: 3}
    True
    """
    totals: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expression):
        coefficient, factor = term.as_independent(*symbols, as_Add=False) if symbols and term != 0 else (term, sp.S.One)
        totals[factor] = totals.get(factor, sp.S.Zero) + coefficient
    return totals


def routh_column(coefficients: Sequence[Any], tidy: Callable[[Any], Any]) -> Iterator[Any]:
    """Yield the first column of Routh's array. All roots of a monic polynomial decay exactly if it is all positive."""
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        yield lower[0]
        pairs = zip_longest(upper[1:], lower[1:], fillvalue=0)
        upper, lower = lower, [tidy(a - upper[0] * b / lower[0]) for a, b in pairs]


def is_hurwitz(coefficients: Sequence[Any], field: Any) -> bool:
    """Whether all roots of a monic polynomial over a field have negative real parts."""
    return all(field.to_sympy(entry).is_positive for entry in routh_column(coefficients, field.convert))


def has_bounded_modes(polynomial: sp.Poly) -> bool:
    """Whether each root of a polynomial over a field has a negative real part, or is simple and has the real part 0."""
    # The roots that come in pairs, s and -s, include all those on the imaginary axis. They are all on it, and simple,
    # exactly if `paired` plus its derivative has only decaying roots (the theorem of Hermite and Biehler).
    paired = paired_roots(polynomial)
    parts = (polynomial.exquo(paired), paired + paired.diff())
    return all(is_hurwitz(part.monic().rep.to_list(), part.domain) for part in parts)


def paired_roots(polynomial: sp.Poly) -> sp.Poly:
    """Return the factor of a polynomial whose roots s are those for which -s is a root too."""
    return polynomial.gcd(polynomial.compose(sp.Poly(-polynomial.gen, polynomial.gen, domain=polynomial.domain)))
