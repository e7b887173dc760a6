"""Series in 1/T that know how far they hold.

sympy's own series differentiates through a kink or a pole without a word, and so drops terms that are there. Here each
series carries the order of its remainder. A step that is not smooth lowers that order and records why, so a derivation
that needs more than is known can refuse with the reason.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.parsing import exp

SCALE = sp.Symbol("T", positive=True)

_SMOOTH = (exp, sp.exp, sp.tanh, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.atan, sp.erf)
_BOUNDED = (sp.tanh, sp.sin, sp.cos, sp.atan, sp.erf, sp.sign)
_LOG_GROWTH = sp.Rational(1, 1000)  # any small power of T outgrows log T; this one is below any that a model can hold
_ATTEMPTS = 4  # tuned: each deepens the series by what the last one lacked, so two nearly always do


def is_zero(expression: sp.Expr) -> bool:
    """Whether an expression is zero once it is put over one denominator and multiplied out."""
    if expression.is_Atom:
        return bool(expression == 0)
    if expression.is_Mul:
        return any(map(is_zero, expression.args))
    if any(power.exp.is_negative for power in expression.atoms(sp.Pow)):
        expression = sp.numer(sp.together(expression))
    return bool(sp.expand(expression) == 0)


@dataclass(frozen=True)
class Series:
    """The sum of terms[power] * T^(-power), plus a remainder of order T^(-remainder).

    `obstacle` says why no more is known. It is empty if the series is exact, or was merely cut short.
    """

    terms: Mapping[sp.Rational, sp.Expr] = field(default_factory=dict)
    remainder: sp.Expr = sp.oo
    obstacle: str = ""

    @classmethod
    def of(cls, pairs: Iterable[tuple[sp.Rational, sp.Expr]], remainder: sp.Expr = sp.oo, obstacle: str = "") -> Series:
        """Add up pairs of a power and a coefficient. What cancels, or is within the remainder, is dropped."""
        groups: dict[sp.Rational, list[sp.Expr]] = {}
        for power, coefficient in pairs:
            if power < remainder and coefficient != 0:
                groups.setdefault(sp.S(power), []).append(coefficient)
        sums = {power: sp.Add(*groups[power]) for power in sorted(groups)}
        kept = {power: total for power, total in sums.items() if len(groups[power]) == 1 or not is_zero(total)}
        return cls(kept, remainder, obstacle)

    @classmethod
    def sum(cls, parts: Iterable[Series]) -> Series:
        """Add series."""
        listed = [cls(), *parts]
        worst = min(listed, key=lambda part: part.remainder)
        return cls.of((pair for part in listed for pair in part.terms.items()), worst.remainder, worst.obstacle)

    @property
    def leading(self) -> sp.Expr:
        """The lowest power: the series is at most of order T^(-leading). It is oo for zero."""
        return min(self.terms, default=self.remainder)

    def __getitem__(self, power: sp.Expr | int) -> sp.Expr:
        return self.terms.get(sp.S(power), sp.S.Zero)

    def __mul__(self, other: Series) -> Series:
        if self.leading is sp.oo or other.leading is sp.oo:
            return Series()
        bounds = [(a.remainder + b.leading, a.obstacle) for a, b in ((self, other), (other, self)) if not a.is_exact]
        pairs = ((p + q, a * b) for p, a in self.terms.items() for q, b in other.terms.items())
        return Series.of(pairs, *min(bounds, key=lambda bound: bound[0], default=(sp.oo, "")))

    @property
    def is_exact(self) -> bool:
        """Whether there is no remainder."""
        return self.remainder is sp.oo

    def cut(self, power: sp.Expr) -> Series:
        """Drop the terms beyond T^(-power)."""
        dropped = [p for p in self.terms if p > power]
        return Series.of(self.terms.items(), min(dropped)) if dropped else self

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Series:
        """Apply a linear map to each coefficient."""
        pairs = ((power, change(coefficient)) for power, coefficient in self.terms.items())
        return Series.of(((power, new) for power, new in pairs if not is_zero(new)), self.remainder, self.obstacle)

    def through(self, power: sp.Expr | int) -> Mapping[sp.Rational, sp.Expr]:
        """Return the terms up to T^(-power), or refuse if they are not all known."""
        if self.remainder <= power:
            raise NoAnswerError(self.obstacle or "the series in 1/T loses too many orders; simplify the powers of T")
        return self.cut(power).terms


def series(expression: sp.Expr, upto: sp.Expr | int, *, signed: tuple[sp.Symbol, ...] = ()) -> Series:
    """Expand in 1/T, past T^(-upto) if the expression allows.

    A denominator that holds T is expanded only if its leading term cannot vanish. In deciding that, every symbol but
    the `signed` ones is taken as zero or more: a pole among negative values stays visible in the result.

    >>> x = sp.Symbol("x", real=True)
    >>> series(SCALE * exp(x / SCALE), 1).through(1)
    {-1: 1, 0: x, 1: x**2/2}
    >>> kinked = series(abs(x - 1 / SCALE), 1)
    >>> kinked.terms, kinked.remainder
    ({0: Abs(x)}, 1)
    """
    depth = max(sp.S(upto), sp.S.One)
    for _ in range(_ATTEMPTS):
        result = _Expander(depth, signed).expand(expression)
        if result.remainder > upto or (result.obstacle and result.terms) or result.remainder is -sp.oo:
            break
        depth += upto - result.remainder + 1
    return result


@dataclass(frozen=True)
class _Expander:
    depth: sp.Rational  # how many orders of each function's Taylor series are kept
    signed: tuple[sp.Symbol, ...]

    def expand(self, part: sp.Expr) -> Series:
        if not part.has(SCALE):
            return Series() if is_zero(part) else Series({sp.S.Zero: part})
        if part == SCALE:
            return Series({sp.S.NegativeOne: sp.S.One})
        if part.is_Add:
            return Series.sum(map(self.expand, part.args))
        if part.is_Mul or (part.is_Pow and part.exp.is_Integer and part.exp > 0):
            product = Series({sp.S.Zero: sp.S.One})
            for factor in map(self.expand, part.args) if part.is_Mul else [self.expand(part.base)] * int(part.exp):
                product *= factor
            return product
        if part.is_Pow and part.exp.is_Rational:
            return self.power(part)
        if isinstance(part, sp.Abs):
            return self.extreme(part, sp.Max, part.args[0], -part.args[0])
        if isinstance(part, sp.Max | sp.Min):
            return self.extreme(part, part.func, part.args[0], part.func(*part.args[1:]))
        if isinstance(part, sp.log):
            return self.logarithm(part)
        if isinstance(part, _SMOOTH):
            return self.smooth(part)
        return Series({}, sp.S.Zero if isinstance(part, _BOUNDED) else -sp.oo, _no_expansion(part))

    def cannot_vanish(self, coefficient: sp.Expr) -> bool:
        open_signs = (x for x in coefficient.free_symbols if x not in self.signed and not x.is_positive)
        unsigned = {x: sp.Dummy(nonnegative=True) for x in open_signs}
        return bool(coefficient.xreplace(unsigned).is_nonzero)

    def taylor(self, coefficient: Callable[[int], sp.Expr], small: Series) -> Series:
        """Sum coefficient(n) * small^n, for a series that tends to zero."""
        power = Series({sp.S.Zero: sp.S.One})
        parts: list[Series] = []
        while power.leading <= self.depth:
            parts.append(Series.of([(sp.S.Zero, coefficient(len(parts)))]) * power)
            power = (power * small).cut(self.depth)
        return Series.sum([*parts, Series({}, power.leading)])

    def power(self, part: sp.Pow) -> Series:
        base, exponent = self.expand(part.base), part.exp
        if not base.terms:
            return Series({}, base.remainder * exponent if exponent > 0 else -sp.oo, base.obstacle or _not_smooth(part))
        lowest, first = base.leading, base[base.leading]
        head = Series({lowest * exponent: first**exponent})
        rest = _relative(base)
        if rest.leading is sp.oo:
            return head
        if self.cannot_vanish(first):
            return head * self.taylor(lambda count: sp.binomial(exponent, count), rest)
        if exponent < 0:  # near a zero of the leading term, the rest decides
            return Series({}, head.leading, _not_smooth(part))
        # A root is continuous there, but no better: |a^e - b^e| <= |a - b|^e for e <= 1.
        return Series(head.terms, head.leading + rest.leading * min(exponent, 1), _not_smooth(part))

    def extreme(self, part: sp.Expr, choose: type[sp.Max | sp.Min], one: sp.Expr, other: sp.Expr) -> Series:
        first, second, gap = self.expand(one), self.expand(other), self.expand(one - other)
        split, coefficient = gap.leading, gap[gap.leading]
        if coefficient.is_positive or coefficient.is_negative:  # one branch wins for all large T
            return first if bool(coefficient.is_positive) == (choose is sp.Max) else second
        # The two agree below the power at which they split. Beyond it, the winner depends on the state.
        pairs = [(power, term) for power, term in first.terms.items() if power < split]
        if gap.terms:
            pairs.append(
                (split, abs(first[split]) if isinstance(part, sp.Abs) else choose(first[split], second[split]))
            )
        later = [power for side in (first, second) for power in side.terms if power > split]
        remainder = min([first.remainder, second.remainder, *later])
        return Series.of(pairs, remainder, "" if remainder is sp.oo else _not_smooth(part))

    def logarithm(self, part: sp.log) -> Series:
        inner = self.expand(part.args[0])
        if not inner.terms or inner.leading != 0:
            return Series({}, -_LOG_GROWTH if inner.terms else -sp.oo, _no_expansion(part))
        if not self.cannot_vanish(inner[0]):
            return Series({}, sp.S.Zero, _not_smooth(part))
        return self.taylor(lambda n: sp.Rational((-1) ** (n + 1), n) if n else sp.log(inner[0]), _relative(inner))

    def smooth(self, part: sp.Function) -> Series:
        inner = self.expand(part.args[0])
        if inner.leading < 0 or inner.remainder <= 0:
            if isinstance(part, exp | sp.exp) and inner[inner.leading].is_negative:
                return Series()  # smaller than every power of 1/T
            return Series({}, sp.S.Zero if isinstance(part, _BOUNDED) else -sp.oo, _no_expansion(part))
        point = sp.Dummy(real=True)
        small = Series({p: c for p, c in inner.terms.items() if p > 0}, inner.remainder, inner.obstacle)
        return self.taylor(lambda n: part.func(point).diff(point, n).subs(point, inner[0]) / sp.factorial(n), small)


def _relative(whole: Series) -> Series:
    """Return u in whole = leading term * (1 + u)."""
    lowest = whole.leading
    terms = {power - lowest: term / whole[lowest] for power, term in whole.terms.items() if power > lowest}
    return Series(terms, whole.remainder - lowest, whole.obstacle)


def _not_smooth(part: sp.Expr) -> str:
    return f"{part} is not smooth in 1/T, so it has no Taylor series there; smooth it, or take T out of it"


def _no_expansion(part: sp.Expr) -> str:
    return f"{part} has no expansion in powers of 1/T: scale it by rational powers of T"
