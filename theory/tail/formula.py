"""The tail exponent as a formula in the parameters, where Lambda is a quadratic."""

from __future__ import annotations

import sympy as sp

from qhawkes.theory.tail.scaling import Scaling


def exponent_formula(scaling: Scaling) -> sp.Expr | None:
    """Return the exponent that the leading terms give, if each group that counts is one variable with no jumps.

    On each side, such a top part is dx = A x dt + sqrt(B) x dW. So Lambda(p) = p (A + (p - 1) B / 2), whose root is
    1 - 2 A / B. The caller must establish that this root is positive, and is the tail.

    >>> from qhawkes.theory.system.record import System
    >>> v, kappa, sigma = sp.symbols("v kappa sigma", positive=True)
    >>> garch = System(state=(v,), drift=(kappa * (1 - v),), noises=((sigma * v,),), observed=v, start=(sp.S.One,))
    >>> exponent_formula(Scaling(garch, ((1,),)))
    2*kappa/sigma**2 + 1
    """
    exponents = []
    for part in scaling.parts:
        top = part.top
        if not top.is_random or (part.degree is not None and part.degree <= 0):
            continue
        if len(top.state) > 1 or top.jumps or part.degree is None:
            return None
        for side in part.sides[0]:
            drift, variance = (term.xreplace({top.state[0]: sp.S(side)}) for term in (top.drift[0], top.covariance[0]))
            if variance != 0:
                root = part.weights[0] * (1 - 2 * side * drift / variance)
                exponents.append(
                    sp.Add(*map(sp.factor, sp.Add.make_args(sp.expand((root + part.shift) / part.degree))))
                )
    return sp.Min(*exponents, scaling.mark_exponent()) if exponents else None
