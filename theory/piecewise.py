"""Cutting a function with abs, min or max in it into the pieces on which it is smooth."""

from itertools import pairwise

import sympy as sp


def _switch(kink: sp.Expr) -> sp.Expr:
    """Return the expression whose sign chooses the branch of an abs, a min or a max."""
    return kink.args[0] if isinstance(kink, sp.Abs) else kink.args[0] - kink.func(*kink.args[1:])


def _branch(kink: sp.Expr, point: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    first = kink.args[0]
    other = -first if isinstance(kink, sp.Abs) else kink.func(*kink.args[1:])
    return first if bool(_switch(kink).xreplace(point) > 0) != isinstance(kink, sp.Min) else other


def pieces(function: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """Return each stretch between two kinks, and the function there. It is empty unless every kink is a fixed number.

    >>> x = sp.Symbol("x", real=True)
    >>> pieces(abs(x) + sp.Max(x, 1), x, -sp.oo, sp.S(3))
    [(-oo, 0, 1 - x), (0, 1, x + 1), (1, 3, 2*x)]
    """
    kinks = [part for part in function.atoms(sp.Abs, sp.Min, sp.Max) if part.has(x)]
    switches = list(map(_switch, kinks))
    is_fixed = (s.free_symbols == {x} and s.is_polynomial(x) and sp.degree(s, x) == 1 for s in switches)
    if not (kinks and low.is_number and high.is_number and all(is_fixed)):
        return []
    places = {-switch.xreplace({x: sp.S.Zero}) / switch.diff(x) for switch in switches}
    found = []
    for start, end in pairwise([low, *sorted(place for place in places if low < place < high), high]):
        inside = end - 1 if start.is_infinite else start + 1 if end.is_infinite else (start + end) / 2
        found.append((start, end, function.xreplace({kink: _branch(kink, {x: inside}) for kink in kinks})))
    return found
