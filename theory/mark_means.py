"""Means over the mark: a closed form, or a number by quadrature, for each function of the mark alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import sympy as sp

from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.marks import MARK, Mark, factors_by_function
from qhawkes.theory.polynomials import coefficients_by_factor
from qhawkes.theory.quadrature import Quadrature, estimated, finitely_estimated

_DIGITS = 35  # chosen: more than any estimate has
_ROUNDING = sp.Rational(1, 2**53)  # an error below this share is counted with the rounding to a double


def mean_over_mark(expression: sp.Expr, mark: Mark) -> sp.Expr:
    """Return the mean of an expression, or oo if there is none. Only an integral that holds a symbol is left undone.

    >>> mean_over_mark(abs(MARK - 1), Mark()).round(6), mean_over_mark(1 / MARK, Mark(law="uniform"))
    (1.166631, oo)
    """
    return in_decimals(estimated_mean(expression, mark))


def estimated_mean(expression: sp.Expr, mark: Mark) -> sp.Expr:
    """Return the mean of an expression, with a `Quadrature` for each quadrature, or oo if there is none."""
    if mark.values or not expression.has(MARK):
        return mark.expectation(expression)
    with suppress(NotConvergedError):
        mean = _total([pair[::-1] for pair in factors_by_function(expression).items()], mark)
        if mean is not sp.oo and not (mean.has(Quadrature) and in_decimals(mean) == 0):
            return mean
    # Terms that have no mean may add up to one that has, as xi and -max(xi - 5, 0) do. And a sum may be odd, and so
    # have the mean 0 exactly, though no term is.
    return _total(independent_terms(expression).items(), mark)


def _total(terms: Iterable[tuple[sp.Expr, sp.Expr]], mark: Mark) -> sp.Expr:
    """Return the mean of a sum of factors times functions of the mark."""
    total = sp.S.Zero
    for factor, function in terms:
        if (mean := estimated(mark.expectation(function))) is sp.oo:
            return sp.oo
        total += factor * mean
    return total


def independent_terms(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """Return the whole function of the mark that goes with each product of other symbols.

    >>> x = sp.Symbol("x")
    >>> independent_terms((1 + x) * MARK - 2 * x * abs(MARK))
    {1: xi, x: xi - 2*Abs(xi)}
    """
    functions: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for function, factor in factors_by_function(expression).items():
        for rest, number in coefficients_by_factor(sp.expand(factor), factor.free_symbols).items():
            functions[rest] += number * function
    return {factor: functions[factor] for factor in sorted(functions, key=sp.default_sort_key)}


def integrated(expression: sp.Expr) -> sp.Expr:
    """Replace each integral over the mark that holds no other symbol by its value. Refuse one that is infinite."""
    return in_decimals(finitely_estimated(expression))


def in_decimals(expression: sp.Expr) -> sp.Expr:
    """Put in the value of each `Quadrature`. A coefficient that is zero within its error becomes zero.

    Any other must be as good as a double, so that its error is within what the solvers allow for rounding.
    """
    if not expression.has(Quadrature):
        return expression
    if expression.free_symbols:
        coefficients = coefficients_by_factor(sp.expand_mul(expression), expression.free_symbols)
        inner = {part: part.n(_DIGITS) for part in expression.atoms(Quadrature)}  # those under a root, say
        return sp.Add(*(in_decimals(number) * rest.xreplace(inner) for rest, number in coefficients.items()))
    values = {part: part.args[0] for part in expression.atoms(Quadrature)}
    value = expression.xreplace(values).n(2 * _DIGITS)
    shifted = (expression.xreplace(values | {part: sp.Add(*part.args)}).n(2 * _DIGITS) for part in values)
    error = sum(abs(other - value) for other in shifted)
    if abs(value) <= error:
        return sp.S.Zero
    if error > _ROUNDING * abs(value):
        raise NotConvergedError("means over the mark cancel to more digits than their quadrature has")
    return value.n(_DIGITS)
