"""The exact equations for C and D (the paper's Appendix A), and the form in which their powers can be balanced.

Here f(t) = K(t, t), and K elsewhere is the off-diagonal part. Each equation holds its own unknown convolved with f, a
term as large as the left side. So that term is solved first, by the resolvent R = delta + f + f * f + ...
"""

from __future__ import annotations

import sympy as sp

epsilon, delta = sp.symbols("epsilon delta", real=True)
tau, Delta, u, r, kappa, m = sp.symbols("tau Delta u r kappa m", positive=True)
f, k, K, C, D, R, A, S, T, U, W = (sp.Function(name) for name in "fkKCDRASTUW")

_FUTURE = (0, sp.oo)

C_TERMS = {
    "kappa m f": kappa * m * f(tau),
    "f * C": sp.Integral(f(u) * C(tau - u), (u, *_FUTURE)),
    "the double integral of K D": sp.Integral(2 * K(tau + u, tau + u + r) * D(u, u + r), (r, *_FUTURE), (u, *_FUTURE)),
}
D_TERMS = {
    "2 K m^2": 2 * K(tau, tau + Delta) * m**2,
    "2 K C": 2 * K(tau, tau + Delta) * C(Delta),
    "f * D": sp.Integral(f(u) * D(tau - u, tau + Delta - u), (u, 0, tau)),
    "the integral of K D": sp.Integral(2 * K(tau, tau + r) * D(Delta, r), (r, *_FUTURE)),
}
TRACE = sp.Integral(f(u), (u, *_FUTURE))


def _sources(terms: dict[str, sp.Expr]) -> dict[str, sp.Expr]:
    return {name: term for name, term in terms.items() if not term.has(f)}


# Each function, and its terms by name. A term with no name only passes on what drives it. A = delta - f undoes R.
# The equation for C holds for tau > 0 only: applying A backwards in time makes it even, and kappa m an atom of U.
RESOLVED: dict[sp.Expr, dict[str, sp.Expr]] = {
    S(tau, Delta): _sources(D_TERMS),
    D(tau, tau + Delta): {"": sp.Integral(R(u) * S(tau - u, Delta), (u, 0, tau))},
    T(tau): _sources(C_TERMS),
    U(tau): {"": sp.Integral(A(u) * T(tau + u), (u, *_FUTURE))},
    W(tau): {"": sp.Integral(R(u) * R(tau + u), (u, *_FUTURE))},
    C(tau): {"": sp.Integral(W(tau - u) * U(u), (u, -sp.oo, sp.oo))},
}

HAWKES_DECAY, ZUMBACH_DECAY = 1 + epsilon, delta
DIAGONAL_DECAYS = (HAWKES_DECAY, 2 * ZUMBACH_DECAY)  # f = phi + k^2


def resolvent_decay(diagonal_decay: sp.Expr, *, critical: bool) -> sp.Expr:
    """Return q such that R ~ t^(-q) if f ~ t^(-p). A tail t^(-p) is a term s^(p - 1) in a Laplace transform.

    >>> resolvent_decay(1 + epsilon, critical=False), resolvent_decay(1 + epsilon, critical=True)
    (epsilon + 1, 1 - epsilon)
    """
    singular, gap = sp.symbols("singular gap", positive=True)
    transform = 1 / ((0 if critical else gap) + singular)
    # A constant is an atom at t = 0. The derivative drops it, and leaves the order of the first term that is a tail.
    order = (singular * transform.diff(singular)).leadterm(singular)[1]
    return sp.expand(1 + order * (diagonal_decay - 1))
