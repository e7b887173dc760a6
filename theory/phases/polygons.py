"""Exact decisions about regions of the (epsilon, delta) plane. A linear expression stands for `expression > 0`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache

import sympy as sp

from qhawkes.theory.phases.equations import delta, epsilon


@cache
def _coefficients(form: sp.Expr) -> tuple[Fraction, ...]:
    polynomial = sp.Poly(form, delta, epsilon, domain=sp.QQ)
    return tuple(Fraction(str(polynomial.coeff_monomial(monomial))) for monomial in (delta, epsilon, 1))


def feasible(forms: Iterable[sp.Expr]) -> bool:
    """Return whether some point makes every form positive, by Fourier-Motzkin elimination.

    >>> feasible([epsilon, delta - epsilon, 1 - delta]), feasible([epsilon - 1, delta - epsilon, 1 - delta])
    (True, False)
    """
    rows = {_coefficients(form) for form in forms}
    for _ in (delta, epsilon):
        rising, falling = [row for row in rows if row[0] > 0], [row for row in rows if row[0] < 0]
        rows = {row[1:] for row in rows if row[0] == 0} | {
            tuple(a / up[0] - b / down[0] for a, b in zip(up[1:], down[1:], strict=True))
            for up in rising
            for down in falling
        }
    return all(constant > 0 for (constant,) in rows)


def implied(form: sp.Expr, domain: Sequence[sp.Expr]) -> bool:
    """Return whether the form is positive all over the domain."""
    return form != 0 and not feasible([*domain, -form])


def edge(form: sp.Expr) -> tuple[sp.Symbol, str, sp.Expr]:
    """Solve `form > 0` for delta, or else for epsilon.

    >>> edge(2 * delta - 1 - epsilon)
    (delta, '>', (epsilon + 1)/2)
    """
    variable = delta if form.has(delta) else epsilon
    slope = form.coeff(variable)
    return variable, ">" if slope > 0 else "<", sp.together(sp.expand(variable - form / slope))
