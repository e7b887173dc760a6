"""Points that cut the line into stretches on which a function keeps its sign, or is continuous.

None is ever missed: where that cannot be shown, `Undecided` is raised. There may be more points than are needed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cmp_to_key, lru_cache

import sympy as sp

from qhawkes.theory.parsing import exp
from qhawkes.theory.piecewise import KINKS
from qhawkes.theory.system.enclosures import INTERVALS, LINE, Undecided, compare, enclosure, is_operation, sign
from qhawkes.theory.system.forms import multiplied_out

Points = frozenset[sp.Expr]

# Limits on the work. Beyond them nothing is decided.
_MOST_KINKS = 6  # in one sum: each doubles the work
_HIGHEST_ROOT = 6  # that is eliminated from a sum
_HIGHEST_DEGREE = 48  # of a polynomial whose roots are sought
_MOST_BISECTIONS, _DEEPEST = 100, 10  # the intervals that `_by_bisection` tries, and how often it splits one


def in_order(points: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Sort some numbers exactly, and keep one of those that are equal."""
    ordered = sorted(sorted(points, key=sp.count_ops), key=cmp_to_key(compare))
    return [point for i, point in enumerate(ordered) if i == 0 or compare(point, ordered[i - 1])]


def breaks(function: sp.Expr, x: sp.Symbol) -> Points:
    """Return points between which a function is either real and continuous, or nowhere real."""
    if function.is_number or function == x:
        return frozenset()
    if not is_operation(function):
        raise Undecided
    found = frozenset().union(*(breaks(argument, x) for argument in function.args))
    is_partial = isinstance(function, sp.log) or (
        function.is_Pow and not (function.exp.is_Integer and function.exp > 0)
    )
    return found | zeros(function.args[0], x) if is_partial else found


@lru_cache(maxsize=512)
def zeros(function: sp.Expr, x: sp.Symbol) -> Points:
    """Return points such that, between any two of them and of its `breaks`, a function is 0 always or never.

    Only a function with abs, min or max may vanish on a whole stretch. For any other that raises `Undecided`.

    >>> x = sp.Symbol("x", real=True)
    >>> in_order(zeros((sp.exp(x) - 2) * (sp.sqrt(3 + x**2) - 2), x)), in_order(zeros(sp.Max(x - x**2, 0), x))
    ([-1, log(2), 1], [0, 1])
    """
    if function.is_number and not sign(function):
        raise Undecided
    if function.is_number or isinstance(function, exp | sp.exp):
        return frozenset()
    if function.is_Mul:
        return _of_each(function.args, x)
    if function.is_Pow or isinstance(function, sp.Abs | sp.tanh):
        return zeros(function.args[0], x)
    if isinstance(function, sp.log):
        return zeros(function.args[0] - 1, x)
    if 0 not in enclosure(function, {x: LINE}):
        return frozenset()
    for method in (_of_polynomial, _by_terms, _by_branches, _by_factors, _by_inverse, _by_conjugates, _by_bisection):
        with suppress(Undecided):
            return method(function, x)
    raise Undecided


def common_zeros(functions: Sequence[sp.Expr], x: sp.Symbol) -> Points:
    """Return points between which, and the `breaks`, some functions all vanish together always or never."""
    for function in sorted(functions, key=sp.count_ops):
        if not function.has(*KINKS):  # Then it has only single zeros, and the others need no look.
            with suppress(Undecided):
                return zeros(function, x)
    return _of_each(functions, x)


def _of_each(functions: Iterable[sp.Expr], x: sp.Symbol) -> Points:
    return frozenset().union(*(zeros(function, x) for function in functions))


def _of_polynomial(function: sp.Expr, x: sp.Symbol) -> Points:
    masked, parts = _masked(function, x)
    if _inner_functions(function, x) or not masked.is_polynomial(x):
        raise Undecided
    coefficients = [c.xreplace(parts) for c in sp.Poly(masked, x).all_coeffs()]
    while coefficients and not sign(coefficients[0]):
        del coefficients[0]
    if len(coefficients) in (1, 2):
        return frozenset(-c / coefficients[0] for c in coefficients[1:])
    if 0 < len(coefficients) <= _HIGHEST_DEGREE + 1 and all(c.is_Rational for c in coefficients):
        return frozenset(sp.Poly(coefficients, sp.Dummy()).real_roots())
    if len(coefficients) != 3:
        raise Undecided
    a, b, c = coefficients
    square = sp.expand(b**2 - 4 * a * c)
    sides = {-1: (), 0: (0,), 1: (-1, 1)}[sign(square)]
    return (
        frozenset((side * sp.sqrt(square) - b) / (2 * a) for side in sides) if sign(c) else frozenset((c * 0, -b / a))
    )


def _by_terms(function: sp.Expr, x: sp.Symbol) -> Points:
    """A sum of terms of one sign vanishes only where they all do."""
    ranges = [enclosure(term, {x: LINE}) for term in function.args]
    if not (function.is_Add and (all(part.a >= 0 for part in ranges) or all(part.b <= 0 for part in ranges))):
        raise Undecided
    return common_zeros(function.args, x)


def _by_branches(function: sp.Expr, x: sp.Symbol) -> Points:
    """Take the points where an abs, a min or a max changes its branch, and the zeros with each branch."""
    kinks = sorted((k for k in function.atoms(*KINKS) if not k.is_number), key=sp.default_sort_key)
    if not 0 < len(kinks) <= _MOST_KINKS:
        raise Undecided
    kink, first = kinks[0], kinks[0].args[0]
    other = -first if isinstance(kink, sp.Abs) else kink.func(*kink.args[1:])
    try:
        branches = [function.xreplace({kink: branch}) for branch in (first, other)]
    except ValueError:  # min and max refuse what is not real
        raise Undecided from None
    real = [part for part in (first - other, *branches) if not part.has(sp.zoo, sp.nan, sp.I)]
    return _of_each((part for part in real if multiplied_out(part) != 0), x)


def _inner_functions(function: sp.Expr, x: sp.Symbol) -> set[sp.Expr]:
    return {part for part in _masked(function, x)[1].values() if not part.is_number}


def _masked(function: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """Write a function as a rational one of x and of new symbols, and return it with what those stand for."""
    symbols: dict[sp.Expr, sp.Symbol] = {}

    def mask(part: sp.Expr) -> sp.Expr:
        if part.is_Rational or part == x:
            return part
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(mask, part.args))
        return symbols.setdefault(part, sp.Dummy())

    return mask(function), {symbol: part for part, symbol in symbols.items()}


def _by_factors(function: sp.Expr, x: sp.Symbol) -> Points:
    """Clear the denominators, whose zeros are breaks, and factor."""
    masked, parts = _masked(function, x)
    top, bottom = masked.as_numer_denom()
    content, factors = sp.factor_list(top)
    if content == 0 or (bottom.is_number and sum(power for _, power in factors) == 1):
        raise Undecided
    return _of_each((factor.xreplace(parts) for factor, _ in factors), x)


def _by_inverse(function: sp.Expr, x: sp.Symbol) -> Points:
    """Where x stands only within one function, find the values of that, and undo it."""
    y = sp.Dummy(real=True)
    for candidate in (function, sp.Add(*(term / function.args[0] for term in function.args))):
        inner = _inner_functions(candidate, x)
        outer = candidate.xreplace(dict.fromkeys(inner, y))
        if function.is_Add and len(inner) == 1 and x not in outer.free_symbols:
            (part,) = inner
            levels = (level for value in zeros(outer, y) for level in _inverse(part, value))
            found = _of_each((part.args[0] - level for level in levels), x)
            return found if candidate is function else found | zeros(function.args[0], x)
    raise Undecided


def _inverse(function: sp.Expr, value: sp.Expr) -> list[sp.Expr]:
    """Return the argument at which a root, a logarithm, an exponential or a tanh has a value, if there is one."""
    if function.is_Pow:
        return [value ** (1 / function.exp)] if sign(value) > 0 else []  # the base 0 is a break
    if isinstance(function, sp.log):
        return [sp.exp(value)]
    if isinstance(function, exp | sp.exp):
        return [sp.log(value)] if sign(value) > 0 else []
    if isinstance(function, sp.tanh):
        return [sp.log((1 + value) / (1 - value)) / 2] if sign(1 - value**2) > 0 else []
    raise Undecided


def _by_conjugates(function: sp.Expr, x: sp.Symbol) -> Points:
    """Multiply the function over all the complex values of one root in it. That root goes, and no zero does."""
    masked, parts = _masked(function, x)
    roots = {symbol: part for symbol, part in parts.items() if part.is_Pow and part.exp.is_Rational}
    if not roots or function.has(*KINKS):
        raise Undecided
    base = max((part.base for part in roots.values()), key=lambda b: (sp.count_ops(b), sp.default_sort_key(b)))
    powers = {symbol: part.exp for symbol, part in roots.items() if part.base == base}
    degree, root, radicand = sp.ilcm(1, *(power.q for power in powers.values())), sp.Dummy(), sp.Dummy()
    if degree > _HIGHEST_ROOT or len(roots) > _HIGHEST_ROOT // 2:
        raise Undecided
    top = masked.xreplace({symbol: root ** (power * degree) for symbol, power in powers.items()}).as_numer_denom()[0]
    return zeros(sp.resultant(top, root**degree - radicand, root).xreplace(parts | {radicand: base}), x)


def _by_bisection(function: sp.Expr, x: sp.Symbol) -> Points:
    """Show by interval arithmetic that there is no zero."""
    waiting = [(INTERVALS.mpf(["-inf", 0]), 0), (INTERVALS.mpf([0, "inf"]), 0)]
    for _ in range(_MOST_BISECTIONS):
        part, depth = waiting.pop()
        if 0 in enclosure(function, {x: part}):
            if depth == _DEEPEST:
                break
            middle = 2 * part.b - 1 if part.a == LINE.a else 2 * part.a + 1 if part.b == LINE.b else part.mid
            waiting += [(INTERVALS.mpf(ends), depth + 1) for ends in ((part.a, middle.b), (middle.a, part.b))]
        if not waiting:
            return frozenset()
    raise Undecided
