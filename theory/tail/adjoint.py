"""The tail exponent from the generator: a second route, which never uses the Fokker-Planck equation.

Without the baseline, the generator maps a function that is homogeneous of degree p in (h, y) to another such function.
Its top eigenvalue Lambda(p) is the growth rate of the p-th moment, and mu is the positive root of Lambda.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.tail.equations import coefficients, combine, p, substitute_jet, u, y
from qhawkes.theory.zhawkes import h

s = sp.Symbol("s", positive=True)
n = sp.Symbol("n", real=True)
g_of_s, g_of_u = sp.Function("g")(s), sp.Function("g")(u)


@dataclass(frozen=True)
class Adjoint:
    """The scale-free generator on homogeneous functions, in the forms that the solvers use."""

    scale_free: Diffusion

    def _reduce(self, radius: sp.Expr, angle: sp.Expr, function: sp.Expr) -> tuple[sp.Expr, ...]:
        """Return the coefficients of the operator that acts on g in radius^p g(angle)."""
        profile, variable = sp.Function("profile"), function.args[0]
        image = substitute_jet(self.scale_free.act(radius**p * profile(angle)), profile, angle, function)
        (on_unit_circle,) = sp.solve([radius - 1, angle - variable], [h, y], dict=True)
        return coefficients(image.subs(on_unit_circle, simultaneous=True), function, 2)

    @cached_property
    def share_operator(self) -> tuple[sp.Expr, ...]:
        """The coefficients of g, g' and g'' in the operator on (h + y)^p g(s), where s = y / (h + y)."""
        return self._reduce(h + y, y / (h + y), g_of_s)

    @cached_property
    def operator(self) -> sp.Expr:
        """`share_operator`, applied to g."""
        return combine(self.share_operator, g_of_s)

    @cached_property
    def recurrence(self) -> tuple[sp.Expr, ...]:
        """The coefficients of s^(n-1), s^n and s^(n+1) in the image of s^n."""
        return _three_terms(self.operator.subs(g_of_s, s**n).doit() / s**n, s)

    @cached_property
    def monomial(self) -> tuple[sp.Expr, ...]:
        """The image of h^(p-n) y^n: its coefficients with one power of y less, as many, and one more."""
        term = h ** (p - n) * y**n
        return _three_terms(sp.expand(self.scale_free.act(term) / term).subs(h, 1), y)

    @cached_property
    def ratio_operator(self) -> tuple[sp.Expr, ...]:
        """The coefficients of g, g' and g'' in the operator on h^p g(u), where u = h / y."""
        return self._reduce(h, h / y, g_of_u)

    @cached_property
    def ratio_polynomials(self) -> tuple[tuple[sp.Expr, ...], ...]:
        """`ratio_operator` cleared of denominators, as the Taylor coefficients of each polynomial around u."""
        common = sp.lcm([sp.denom(sp.together(entry)) for entry in self.ratio_operator])
        cleared = [sp.cancel(entry * common) for entry in self.ratio_operator]
        if any(sp.degree(entry, u) > order + 2 for order, entry in enumerate(cleared)):
            raise ValueError(f"the Taylor recurrence has more than five terms: {cleared}")
        return tuple(
            tuple(sp.factor(entry.diff((u, j)) / sp.factorial(j)) for j in range(order + 3))
            for order, entry in enumerate(cleared)
        )

    @cached_property
    def logarithmic_form(self) -> tuple[sp.Expr, sp.Expr]:
        """(B, C) in the equation g'' + B g' + C g = 0, where primes are derivatives in log u."""
        zeroth, first, second = self.ratio_operator
        return sp.factor(first * u / second - 1), sp.factor(zeroth * u**2 / second)

    @cached_property
    def potential(self) -> sp.Expr:
        """Liouville's potential in log u, less its value at infinity. Where it is positive, g does not oscillate."""
        slope, level = self.logarithmic_form
        return slope**2 / 4 + sp.factor(u * slope.diff(u) / 2) - level - sp.limit(slope, u, sp.oo) ** 2 / 4


def _three_terms(ratio: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, ...]:
    polynomial = sp.Poly(sp.expand(ratio * variable), variable)
    if polynomial.degree() > 2:
        raise ValueError(f"the recurrence has more than three terms: {ratio}")
    return tuple(sp.factor(polynomial.coeff_monomial(variable**power)) for power in range(3))
