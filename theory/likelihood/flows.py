"""The state between events, and the integral of a function of it: in closed form where there is one, else by a rule.

Under a polynomial flow each monomial m of the state obeys dm/dt = -k m + sum c_j m_j. If following the m_j comes to an
end, the system is linear and triangular, and m(t) is a sum over its paths of convolutions of exponentials. That covers
decays, constant terms, chains of variables with equal or unequal rates, and a variable that is fed by another's square.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.likelihood.recursion import LogIndicator, Pairs, named, size

_MOST_DEPTH = 6  # chosen: the longest convolution. Its derivatives lose digits as it grows
# Lobatto's rule with four points, from 0 to 1. As it has the ends, halving its step shows up a decay that it missed.
_LOBATTO = [(sp.S(end), sp.Rational(1, 12)) for end in (0, 1)]
_LOBATTO += [(sp.S.Half + side * sp.sqrt(5) / 10, sp.Rational(5, 12)) for side in (-1, 1)]
# The classical rule of Runge and Kutta: the reach of each stage along the slope before it, and its weight.
_RUNGE_KUTTA = [(sp.Rational(reach, 2), sp.Rational(weight, 6)) for reach, weight in ((0, 1), (1, 2), (1, 2), (2, 1))]
_STABLE = sp.Rational(5, 2)  # derived: it is stable in the left half of a disc of the radius 2.6

Paths = dict[tuple[sp.Expr, ...], sp.Expr]  # the coefficient of each convolution, by its rates


class Decay(sp.Function):
    """Decay(t, k_1, ..., k_n) is the convolution of the functions exp(-k_i t), which is smooth where rates meet.

    Up to its sign it is their divided difference. So a derivative by a rate repeats that rate.

    >>> t, k = sp.symbols("t k")
    >>> Decay(t, k, k), Decay(t, k, 0).diff(k)
    (t*Decay(t, k), -Decay(t, 0, k, k))
    """

    @classmethod
    def eval(cls, time: sp.Expr, *rates: sp.Expr) -> sp.Expr | None:
        if rates == (0,):
            return sp.S.One
        if len(rates) > 1 and len(set(rates)) == 1:
            return time ** (len(rates) - 1) / sp.factorial(len(rates) - 1) * cls(time, rates[0])
        in_order = tuple(sorted(rates, key=sp.default_sort_key))
        return None if in_order == rates else cls(time, *in_order)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        assert argindex > 1, "the time is one of the data"
        return -Decay(*self.args, self.args[argindex - 1])

    def _should_evalf(*_: object) -> int:  # sympy would look for it in mpmath
        return -1


class _NoClosedForm(Exception):
    pass


class _Triangular:
    """Solves for monomials. A variable with no flow counts as a constant."""

    def __init__(self, flow: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.flow = flow
        self.solved: dict[sp.Expr, Paths] = {}

    def monomials(self, expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Return the coefficient of each monomial of a polynomial. The coefficients are not multiplied out."""
        if expression.free_symbols.isdisjoint(self.flow):
            return {sp.S.One: expression}
        if expression.is_Symbol:
            return {expression: sp.S.One}
        total: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        if expression.is_Add:
            for monomial, coefficient in (pair for part in expression.args for pair in self.monomials(part).items()):
                total[monomial] += coefficient
            return total
        if expression.is_Mul:
            left, right = expression.as_two_terms()
        elif expression.is_Pow and expression.exp.is_Integer and expression.exp > 1:
            left, right = expression.base, expression.base ** (expression.exp - 1)
        else:
            raise _NoClosedForm
        others = self.monomials(right).items()
        for monomial, coefficient in self.monomials(left).items():
            for other, factor in others:
                total[monomial * other] += coefficient * factor
        return total

    def paths(self, polynomial: sp.Expr, depth: int = 0) -> Paths:
        total: Paths = defaultdict(lambda: sp.S.Zero)
        for monomial, coefficient in self.monomials(polynomial).items():
            for rates, weight in self._of_monomial(monomial, depth).items() if coefficient != 0 else ():
                total[rates] += coefficient * weight
        return total

    def _of_monomial(self, monomial: sp.Expr, depth: int) -> Paths:
        if depth > _MOST_DEPTH:  # which a cycle passes too
            raise _NoClosedForm
        if monomial not in self.solved:
            change = sp.Add(*(monomial.diff(x) * self.flow[x] for x in monomial.free_symbols))
            feeds = dict(self.monomials(change))
            rate = -feeds.pop(monomial, sp.S.Zero)
            fed = self.paths(sp.Add(*(factor * other for other, factor in feeds.items())), depth + 1)
            self.solved[monomial] = {(rate,): monomial} | {(*rates, rate): weight for rates, weight in fed.items()}
        return self.solved[monomial]

    def after(self, polynomial: sp.Expr, time: sp.Expr, *, integrated: bool = False) -> sp.Expr:
        last = (sp.S.Zero,) * integrated  # to integrate is to convolve with 1
        return sp.Add(*(weight * Decay(time, *rates, *last) for rates, weight in self.paths(polynomial).items()))


@dataclass(frozen=True)
class Passage:
    """After the `assignments`, `state` holds the symbol of each moved variable, and `integrals` those asked for.

    `condition` is minus infinity if the step is too long for its rule to be stable, and else 0.
    """

    assignments: Pairs
    state: dict[sp.Symbol, sp.Symbol]
    integrals: list[sp.Expr]
    is_exact: bool
    condition: sp.Expr = sp.S.Zero


def passage(flow: Mapping[sp.Symbol, sp.Expr], integrands: Sequence[sp.Expr], time: sp.Expr) -> Passage:
    """Let some time pass under a flow, which lists the variables that move.

    >>> x, k, t = sp.symbols("x k t")
    >>> found = passage({x: -k * x}, [x**2], t)
    >>> found.assignments[0][1], found.integrals
    (x*Decay(t, k), [x**2*Decay(t, 0, 2*k)])
    """
    solver = _Triangular(flow)
    try:
        assignments, state = named({x: solver.after(x, time) for x in flow}, "moved")
    except _NoClosedForm:
        return _by_runge_kutta(flow, integrands, time)
    try:
        return Passage(assignments, state, [solver.after(f, time, integrated=True) for f in integrands], is_exact=True)
    except _NoClosedForm:
        pass
    integrals = [sp.S.Zero] * len(integrands)
    for point, (share, weight) in enumerate(_LOBATTO):
        more, there = named({x: solver.after(x, share * time) if share else x for x in flow}, f"point{point}")
        assignments += more
        integrals = [sum_ + weight * time * f.xreplace(there) for sum_, f in zip(integrals, integrands, strict=True)]
    return Passage(assignments, state, integrals, is_exact=False)


def _by_runge_kutta(flow: Mapping[sp.Symbol, sp.Expr], integrands: Sequence[sp.Expr], time: sp.Expr) -> Passage:
    assignments: Pairs = ()
    slopes = dict.fromkeys(flow, sp.S.Zero)
    moved, integrals = {x: x for x in flow}, [sp.S.Zero] * len(integrands)
    for stage, (reach, weight) in enumerate(_RUNGE_KUTTA):
        placing, there = named({x: x + reach * time * slopes[x] for x in flow}, f"stage{stage}")
        sloping, slopes = named({x: slope.xreplace(there) for x, slope in flow.items()}, f"slope{stage}")
        assignments += placing + sloping
        moved = {x: value + weight * time * slopes[x] for x, value in moved.items()}
        integrals = [sum_ + weight * time * f.xreplace(there) for sum_, f in zip(integrals, integrands, strict=True)]
    last, state = named(moved, "moved")
    # No eigenvalue of the flow's Jacobian is larger than the largest sum of the sizes of a row.
    stiffness = [sp.Add(*(size(slope.diff(x)) for x in flow)) for slope in flow.values()]
    condition = sp.Add(*(LogIndicator(_STABLE - time * rate) for rate in stiffness))
    return Passage(assignments + last, state, integrals, is_exact=False, condition=condition)


def time_scales(flow: Mapping[sp.Symbol, sp.Expr]) -> set[sp.Symbol]:
    """Return the parameters that alone set a rate of decay, as beta and tau do in -beta x and in -x / tau."""
    found: set[sp.Symbol] = set()
    for x, slope in flow.items():
        for term in sp.Add.make_args(sp.expand_mul(slope)):
            factor, rest = term.as_independent(*flow, as_Add=False)
            if rest == x and len(factor.free_symbols) == 1 and factor.could_extract_minus_sign():
                found |= factor.free_symbols
    return found
