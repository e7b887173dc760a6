"""The four limits of a*, each derived from the tail equations."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from qhawkes.theory.tail.adjoint import Adjoint
from qhawkes.theory.tail.equations import G, TailEquations, a_star, mu, p, u, x, y
from qhawkes.theory.zhawkes import chi, h, n_h, n_z

growth = sp.Symbol("gamma", positive=True)


def _taylor(expression: sp.Expr, small: sp.Symbol, order: int) -> sp.Expr:
    return expression.diff((small, order)).subs(small, 0) / sp.factorial(order)


@dataclass(frozen=True)
class Limits:
    """a* where one parameter is small or large."""

    equations: TailEquations

    @cached_property
    def fast_hawkes(self) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
        """chi -> 0: the terms (a0, a1, a2) of a* and (G0, G1, G2) of G, in powers of chi.

        Each G_j is G0 times a polynomial. At each order, the equation at x = 0 fixes the previous term of mu.
        """
        equation = self.equations.g_equation
        (start,) = sp.solve(equation.subs(chi, 0).subs(G, sp.exp(-a_star * x)).doit(), a_star)
        means = [sp.factor(start)]
        polynomials = [sp.S.One]
        for order in (1, 2):
            unknowns = sp.symbols(f"c1:{2 * order + 1}", cls=sp.Dummy)
            trial = sp.Add(*(unknown * x ** (power + 1) for power, unknown in enumerate(unknowns)))
            series = sum(chi**j * polynomial for j, polynomial in enumerate([*polynomials, trial]))
            exponent = self.equations.exponent.subs(a_star, sum(chi**j * mean for j, mean in enumerate(means)))
            residual = equation.subs(G, sp.exp(-start * x) * series).doit().subs(sp.exp(-start * x), 1)
            condition = sp.Poly(sp.together(_taylor(residual.subs(mu, exponent), chi, order)).as_numer_denom()[0], x)
            (solution,) = sp.solve([sp.factor(c) for c in condition.coeffs()], unknowns, dict=True, simplify=False)
            polynomials.append(trial.subs({unknown: sp.factor(value) for unknown, value in solution.items()}))
            means.append(sp.factor(-_taylor(polynomials[-1], x, 1)))
        return tuple(means), tuple(polynomial * sp.exp(-means[0] * x) for polynomial in polynomials)

    def _narrow(self, parameter: sp.Symbol, value: sp.Expr, small: sp.Symbol) -> sp.Expr:
        """Return a* / small at leading order, if the j-th moment of F is of order small^j at `parameter` = `value`."""
        first, second = sp.symbols("first second", cls=sp.Dummy)
        equation = self.equations.taylor_equation(1, (1, first * small, second * small**2))
        equation = equation.subs(mu, self.equations.exponent.subs(a_star, first * small)).subs(parameter, value)
        leading = sp.Poly(sp.numer(sp.cancel(equation)), small).terms()[-1][1]
        (root,) = sp.solve(leading, first)
        return sp.factor(root)

    @cached_property
    def slow_hawkes(self) -> sp.Expr:
        """chi -> infinity: a* at leading order."""
        small = sp.Dummy(positive=True)
        return self._narrow(chi, 1 / small, small) / chi

    @cached_property
    def weak_hawkes(self) -> sp.Expr:
        """n_H -> 0: a* at leading order."""
        small = sp.Dummy(positive=True)
        return self._narrow(n_h, small, small) * n_h

    @cached_property
    def weak_zumbach(self) -> sp.Expr:
        """n_Z -> 0: the function of gamma whose minimum over gamma > 0 is 1 / (1 + a*).

        The noise is weak and p is of order 1 / n_Z, so Lambda(p) first vanishes where the characteristic equation of
        the adjoint operator has a double root. gamma is the rate at which h grows along that path.
        """
        slope, level = Adjoint(self.equations.scale_free).logarithmic_form
        (critical,) = sp.solve(slope**2 - 4 * level, p)
        inverse = sp.Dummy(positive=True)
        leading = sp.cancel(n_z * (critical - self.equations.exponent.subs(a_star, 1 / inverse - 1))).subs(n_z, 0)
        (value,) = sp.solve(leading, inverse)
        rate = self.equations.scale_free.drift[0].subs(y, h / u) / h
        (ratio,) = sp.solve(rate - growth, u)
        return sp.factor(value.subs(u, ratio))

    @cached_property
    def weak_zumbach_condition(self) -> sp.Expr:
        """The polynomial in gamma that vanishes at that minimum."""
        numerator = sp.numer(sp.factor(sp.log(self.weak_zumbach).diff(growth)))
        return sp.collect(sp.expand(numerator), growth, sp.factor)
