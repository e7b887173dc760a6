"""The support of a variable's stationary law: an interval in which no noise vanishes, and no coefficient breaks down.

`region` bounds where a process can ever go, and may be loose. A density needs the exact ends of where it ends up.
"""

from collections.abc import Iterable

import numpy as np
import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.functions import VectorFunction

DIGITS = 120  # an end must be known far better than the distance from it at which the density is still wanted
# Where `zeros` looks for changes of sign: eight places a decade, from 1e-8 to 1e8 on each side of 0.
_SCAN = np.sort([sign * 10 ** (power / 8) for sign in (-1, 1) for power in range(-64, 65)])


def singular_factors(variance: sp.Expr, coefficients: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return the expressions at whose zeros the noise vanishes, or a root, logarithm or quotient is singular.

    >>> x = sp.Symbol("x", real=True)
    >>> singular_factors(x * (1 - x), [1 / (2 + x)])
    [x, x - 1, x + 2]
    """
    parts = [variance]
    for coefficient in (variance, *coefficients):
        parts += [power.base for power in coefficient.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0)]
        parts += [logarithm.args[0] for logarithm in coefficient.atoms(sp.log)]
    factors = {factor.as_base_exp()[0] for part in parts for factor in _factors(part)}
    return sorted((factor for factor in factors if not factor.is_number), key=sp.default_sort_key)


def _factors(expression: sp.Expr) -> tuple[sp.Expr, ...]:
    # sympy does not factor through a square root, so each root is taken as the variable for a while.
    roots = {power.base for power in expression.atoms(sp.Pow) if power.base.is_Symbol and power.exp == sp.S.Half}
    stand_ins = {symbol: sp.Dummy(positive=True) for symbol in roots}
    factored = sp.factor(expression.xreplace({symbol: root**2 for symbol, root in stand_ins.items()}))
    restored = {root: sp.sqrt(symbol) for symbol, root in stand_ins.items()}
    return tuple(factor.xreplace(restored) for factor in sp.Mul.make_args(factored))


def zeros(expression: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Return the real zeros of a polynomial with rational coefficients, or else the changes of sign that a scan finds.

    >>> x = sp.Symbol("x", real=True)
    >>> zeros(x**2 - 2, x), round(zeros(sp.exp(x) - 2, x)[0], 6)
    ([-sqrt(2), sqrt(2)], 0.693147)
    """
    if isinstance(expression, sp.Abs):
        return zeros(expression.args[0], variable)
    polynomial = expression.as_poly(variable)
    if polynomial is not None and (polynomial.domain.is_QQ or polynomial.domain.is_ZZ):
        return list(dict.fromkeys(polynomial.real_roots()))
    if polynomial is not None and polynomial.degree() == 1:
        return [-polynomial.nth(0) / polynomial.nth(1)]
    with np.errstate(all="ignore"):
        (values,) = VectorFunction.of([variable], [expression])(_SCAN)
    signs = [(place, value > 0) for place, value in zip(_SCAN, values, strict=True) if value and np.isfinite(value)]
    found = [sp.S.Zero] if expression.xreplace({variable: sp.S.Zero}) == 0 else []
    for (left, was_positive), (right, is_positive) in zip(signs, signs[1:], strict=False):
        if was_positive != is_positive and not (left < 0 < right and sp.S.Zero in found):
            found.append(_bisect(expression, variable, sp.Rational(left), sp.Rational(right), rising=is_positive))
    return sorted(found)


def _bisect(expression: sp.Expr, variable: sp.Symbol, left: sp.Expr, right: sp.Expr, *, rising: bool) -> sp.Expr:
    left, right = sp.Float(left, DIGITS), sp.Float(right, DIGITS)
    for _ in range(10 * DIGITS // 3):  # A digit takes 10 / 3 halvings.
        middle = (left + right) / 2
        is_positive = bool(expression.xreplace({variable: middle}).evalf(DIGITS).is_positive)
        left, right = (left, middle) if is_positive == rising else (middle, right)
    simple = sp.Rational(left).limit_denominator(10**6)
    return simple if abs(simple - left) < sp.Float(10) ** (10 - DIGITS) else left


def _is_crossed(variable: sp.Symbol, place: sp.Expr, drift: sp.Expr, variance: sp.Expr) -> bool:
    """Whether the noise goes on through a point. The drift may jump there, but must be real and bounded."""
    for side in (-1, 1):
        near, nearer = ({variable: place + side * sp.Rational(1, 10**digits)} for digits in (20, 40))
        drifts, variances = ([part.xreplace(at).evalf() for at in (near, nearer)] for part in (drift, variance))
        if not all(value.is_real for value in (*drifts, *variances)):
            return False
        if abs(drifts[1]) > 2 * abs(drifts[0]) or not variances[0] / 2 < variances[1] < 2 * variances[0]:
            return False
    return True


def interval_around(
    variable: sp.Symbol, start: sp.Expr, drift: sp.Expr, variance: sp.Expr, coefficients: Iterable[sp.Expr] = ()
) -> tuple[sp.Expr, sp.Expr]:
    """Return the ends of the interval in which the variable ends up. They are equal if it stays at its start.

    A point without noise is crossed in the direction of the drift, and never crossed back.

    >>> x = sp.Symbol("x", real=True)
    >>> interval_around(x, sp.S.Zero, 1 - 2 * x, x * (1 - x)), interval_around(x, -sp.S.One, 1 - x, x**2)
    ((0, 1), (0, oo))
    """
    factors = [f for f in singular_factors(variance, [drift, *coefficients]) if f.free_symbols == {variable}]
    singular = sorted({zero for factor in factors for zero in zeros(factor, variable)})
    cuts = [-sp.oo, *(place for place in singular if not _is_crossed(variable, place, drift, variance)), sp.oo]

    def push(place: sp.Expr) -> int:
        """The sign of the drift at a point without noise, and 0 where it has none."""
        value = drift.xreplace({variable: place}).evalf(chop=True) if place.is_finite else sp.S.Zero
        return int(sp.sign(value)) if value.is_real else 0

    def is_valid(index: int) -> bool:
        low, high = cuts[index : index + 2]
        inner = (low + high) / 2 if low.is_finite and high.is_finite else sp.Min(sp.Max(0, low + 1), high - 1)
        value = variance.xreplace({variable: inner}).evalf()
        return not (value.is_negative or value.is_real is False or drift.xreplace({variable: inner}).is_real is False)

    index = max(place for place, cut in enumerate(cuts) if cut <= start)
    if cuts[index] == start:
        stuck = drift.xreplace({variable: start}) == 0 and variance.xreplace({variable: start}) == 0
        if stuck:
            return start, start
        index -= push(start) < 0 or not is_valid(index)
    if not is_valid(index):
        raise NoAnswerError(f"the limit's noise or drift is not real at the start of {variable}: give another start")
    while push(cuts[index + 1]) > 0 and push(cuts[index]) >= 0 and is_valid(index + 1):
        index += 1
    while push(cuts[index]) < 0 and push(cuts[index + 1]) <= 0 and is_valid(index - 1):
        index -= 1
    low, high = cuts[index : index + 2]
    if push(low) < 0 or push(high) > 0:
        edge = low if push(low) < 0 else high
        raise NoAnswerError(
            f"the drift carries {variable} across {sp.N(edge, 6)}, where its noise vanishes or is not defined, and the "
            "law beyond is not determined by one interval: change the drift or the start"
        )
    return low, high
