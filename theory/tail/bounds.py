"""Bounds on expressions that hold throughout a region, for the tests of the tail's conditions.

`degrees` reads the power with which an expression grows in most directions. These hold in every direction, or say
that they do not know.
"""

from __future__ import annotations

from collections.abc import Set

import sympy as sp

from qhawkes.theory.parsing import exp
from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail.degrees import LOGARITHM, Weights, degree

# Stands for "some positive number" in an inequality. In exact arithmetic any choice is sound.
_TINY = sp.Rational(1, 10**100)
_ROUNDING = sp.Rational(1, 10**12)  # chosen: well above the relative error that `mark_means.in_decimals` accepts


def rounding_in(expression: sp.Basic) -> sp.Expr:
    """Return a margin for the decimals that quadratures leave in an expression, or 0 if it has none.

    Their rounding can make a small number of what is truly zero. So a strict inequality must hold by this margin.
    """
    decimals = expression.atoms(sp.Float)
    return _ROUNDING * max(1, *map(abs, decimals)) if decimals else sp.S.Zero


def exceeds(expression: sp.Expr, floor: sp.Expr, region: Region) -> bool:
    """Whether an expression is shown to be at least some positive multiple of `floor` throughout a region.

    >>> x, y = sp.symbols("x y", real=True)
    >>> [exceeds((x + y) ** 2 + extra, x**2, Region([])) for extra in (y**2, 0)]
    [True, False]
    """
    multiple = rounding_in(sp.Tuple(expression, floor)) or _TINY
    return not expression.has(sp.zoo, sp.nan, sp.I) and region.is_nonnegative(expression - multiple * floor)


def _is_bounded(expression: sp.Expr, region: Region) -> bool:
    """Interval arithmetic misses a quotient such as x / (1 + x), so its denominator is held against its numerator."""
    if region.is_bounded(expression):
        return True
    if not expression.is_Mul:
        return False
    above, below = sp.fraction(expression)
    return not below.is_number and all(exceeds(below, floor, region) for floor in (sp.S.One, above, -above))


def growth(expression: sp.Expr, weights: Weights, region: Region) -> sp.Expr:
    """Return a d with |expression| <= C (1 + R)^d in a region, or oo if none is found.

    C may grow like a power of the symbols of weight 0. A symbol that has no weight may only stand in a bounded term.

    >>> x, y = sp.symbols("x y", real=True)
    >>> [growth(term, {x: 2}, Region([x, y])) for term in (x * sp.Min(y, 1), x / (1 + x), x * y, 1 / x)]
    [2, 0, oo, oo]
    """
    if expression == 0:
        return -sp.oo
    if _is_bounded(expression, region):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S(weights.get(expression, sp.oo))
    parts = [growth(argument, weights, region) for argument in expression.args]
    if isinstance(expression, sp.Add | sp.Abs | sp.Max | sp.Min):
        return max(parts)
    if expression.is_Mul:
        return sp.Add(*parts)
    if expression.is_Pow and expression.exp.is_number and expression.exp > 0:
        return parts[0] * expression.exp
    if isinstance(expression, sp.log) and exceeds(expression.args[0], sp.S.One, region):
        return LOGARITHM * parts[0]
    return sp.oo


def with_mark(region: Region, mark: Mark) -> Region:
    """Return a region of the state, with the range of a mark beside it."""
    return Region(region.facts, {**region.box, MARK: mark.support})


def like_a_power(size: sp.Expr, mark: Mark) -> sp.Expr:
    """Return a jump with xi in place of each exp(c xi), if the mark is normal: both then have every moment."""
    terms = size.atoms(exp, sp.exp) if mark.law == "normal" else ()
    return size.xreplace({term: MARK for term in terms if term.args[0].diff(MARK).is_number})


def jump_growth(size: sp.Expr, mark: Mark, weights: Weights, region: Region) -> sp.Expr:
    """Return the `growth` of a jump in the state, if its factor C has every moment over the mark, and otherwise oo."""
    of_mark = {} if mark.law == "student" else {MARK: sp.S.Zero}
    return growth(like_a_power(size, mark), {**weights, **of_mark}, with_mark(region, mark))


def converges(
    expression: sp.Expr, level: sp.Expr, weights: Weights, region: Region, bounded: Set[sp.Symbol] = frozenset()
) -> bool:
    """Whether expression / R^level is shown to tend to its `leading` term uniformly in the direction.

    Sums, products, positive powers, abs, min and max are continuous, so they keep a limit uniform. Anything else, and
    any variable of weight 0 but the `bounded` ones, may only stand in a term of lower order.

    >>> x = sp.Symbol("x", real=True)
    >>> [converges(term, 1, {x: 1}, Region([])) for term in (sp.sqrt(1 + x**2) + sp.tanh(x), x * sp.tanh(x))]
    [True, False]
    """
    if expression.free_symbols <= {MARK} or growth(expression, {**weights, MARK: sp.S.Zero}, region) < level:
        return True
    if expression.is_Symbol:
        return bool(weights[expression] > 0) or expression in bounded
    if isinstance(expression, sp.Add | sp.Abs | sp.Max | sp.Min):
        return all(converges(argument, level, weights, region, bounded) for argument in expression.args)
    if expression.is_Mul or (expression.is_Pow and expression.exp.is_number and expression.exp > 0):
        return all(converges(each, degree(each, weights), weights, region, bounded) for each in expression.args)
    return False
