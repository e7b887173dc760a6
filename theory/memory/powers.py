"""Powers whose exponent is a parameter, and decisions that are taken at the parameters' values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import sympy as sp
from sympy.core.evalf import PrecisionExhausted

from qhawkes.theory.parsing import exp
from qhawkes.theory.scaling import letters, tidy
from qhawkes.theory.series import SCALE, Series, is_zero, series

DIGITS = 50  # chosen: far more than a parameter has


def _is_open_power(part: sp.Basic) -> bool:
    return bool(part.is_Pow and not part.exp.is_number)


class Values:
    """The values of the parameters. A derivation keeps the symbols, and asks here what vanishes and what is larger.

    `equalities` collects the expressions that were found to vanish at these values, though not at all others.
    """

    def __init__(self, table: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.table = dict(table)
        self.equalities: list[sp.Expr] = []

    def exponent(self, expression: sp.Expr) -> sp.Rational:
        """Return the value of an exponent as a fraction. Each parameter is rounded alone, so that sums still cancel."""
        near = {x: self.table[x] for x in expression.free_symbols}
        value = self.put_in(expression.xreplace({x: _as_fraction(number) for x, number in near.items()}))
        return _as_fraction(value)

    def with_fixed_powers(self, expression: sp.Expr) -> sp.Expr:
        """Write each power as the parser does, since sympy would take a root of the order 10^17 exactly."""

        def fixed(part: sp.Pow) -> sp.Expr:
            value = part.exp.xreplace(self.table)
            if not (2 * value).is_Integer and part.base.xreplace(self.table).is_positive:
                return exp(part.exp * sp.log(part.base))
            return part.base**value

        return expression.replace(_is_open_power, fixed)

    def put_in(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression with the values in place of the parameters."""
        return self.with_fixed_powers(sp.S(expression)).xreplace(self.table)

    def number(self, expression: sp.Expr) -> sp.Float:
        """Evaluate an expression in the parameters."""
        return self.put_in(expression).n(DIGITS)

    def with_rational_scaling(self, expression: sp.Expr) -> sp.Expr:
        """Put the values into the exponents of T alone, so that a series in 1/T can be taken.

        >>> alpha = sp.Symbol("alpha", positive=True)
        >>> Values({alpha: sp.Rational(3, 4)}).with_rational_scaling(sp.gamma(alpha) * (2 / SCALE) ** alpha)
        2**alpha*gamma(alpha)/T**(3/4)
        """

        def raised(base: sp.Expr, power: sp.Expr) -> sp.Expr:
            factor, scaled = base.as_independent(SCALE, as_Add=False)
            if not factor.is_positive:
                factor, scaled = sp.S.One, base
            return factor**power * scaled ** self.exponent(power)

        def from_logarithm(part: sp.Expr) -> sp.Expr:
            power, logarithm = part.args[0].as_independent(SCALE, as_Add=False)
            is_power = isinstance(logarithm, sp.log) and power.free_symbols <= self.table.keys()
            return raised(logarithm.args[0], power) if is_power else part

        expression = expression.replace(lambda part: isinstance(part, exp) and part.has(SCALE), from_logarithm)
        return expression.replace(lambda part: _is_open_power(part) and part.base.has(SCALE), lambda p: raised(*p.args))

    def is_zero(self, expression: sp.Expr) -> bool:
        """Whether an expression is zero at the values, whatever the state."""
        return is_zero(expression) or all(map(is_zero_number, coefficients_of(self.put_in(expression)).values()))

    def vanishes(self, expression: sp.Expr) -> bool:
        """The same, for a step that relies on it: a relation that holds at these values alone is recorded."""
        expression = sp.S(expression)
        if is_zero(expression):
            return True
        if not self.is_zero(expression):
            return False
        state = expression.free_symbols - self.table.keys()
        for part in coefficients_of(expression, *state).values() if state else [expression]:
            factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(sp.factor(sp.numer(sp.together(part)))))
            found = (x for x in factors if x.free_symbols and is_zero_number(self.put_in(x)))
            self.equalities += [x for x in found if x not in self.equalities and -x not in self.equalities]
        return True

    def series(self, expression: sp.Expr, upto: sp.Expr | int = 1) -> Series:
        """Expand in 1/T, and drop the first terms for as long as they vanish at the values."""
        return self.trimmed(series(self.with_rational_scaling(expression), upto))

    def trimmed(self, whole: Series) -> Series:
        """Drop the first terms of a series for as long as they vanish at the values."""
        terms = dict(whole.terms)
        while terms and self.vanishes(terms[min(terms)]):
            del terms[min(terms)]
        return Series(terms, whole.remainder, whole.obstacle)


def _as_fraction(number: sp.Expr) -> sp.Rational:
    return number if number.is_Rational else sp.Rational(str(number.n(20)))


def coefficients_of(expression: sp.Expr, *symbols: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """Return the coefficient of each product of some symbols, by default all, in an expression multiplied out."""
    symbols = symbols or tuple(expression.free_symbols)
    totals: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(sp.expand(expression, power_exp=False, power_base=False, log=False)):
        factor, product = term.as_independent(*symbols, as_Add=False) if symbols and term != 0 else (term, sp.S.One)
        totals[product] += factor
    return dict(totals)


def shortest(expression: sp.Expr, state: Sequence[sp.Symbol]) -> sp.Expr:
    """Return the shortest form of a function of the state. Eigenvectors bring denominators that often cancel."""
    if not any(part.exp.is_negative and part.base.is_Add for part in expression.atoms(sp.Pow)):
        return tidy(expression)
    terms = coefficients_of(expression, *state) if state else {sp.S.One: expression}
    collected = sp.Add(*(sp.factor(factor) * product for product, factor in terms.items()))
    return min(sp.factor_terms(collected), collected, tidy(expression), key=letters)


def is_zero_number(number: sp.Expr) -> bool:
    """Whether a number is zero, exactly or to a hundred digits: its gamma functions and roots need not cancel."""
    if not number.is_number or number.is_Rational:
        return bool(number == 0)
    try:
        return bool(number.evalf(15, maxn=100, strict=True) == 0)
    except PrecisionExhausted:
        return True


def power_of_scale(power: sp.Expr) -> str:
    """Write T^power for a message."""
    shown = f"{float(power):.6g}" if power.is_Rational and power.q > 12 else str(power)
    return "1" if power == 0 else "T" if power == 1 else f"T^{shown}" if shown.isdigit() else f"T^({shown})"
