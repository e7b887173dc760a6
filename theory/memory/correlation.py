"""The correlation between the noise of a variable and that of the price."""

from __future__ import annotations

import sympy as sp

from qhawkes.theory.memory.powers import Values
from qhawkes.theory.process import JumpProcess


def _over_root(top: sp.Expr, square: sp.Expr, values: Values) -> sp.Expr:
    """Divide by the root of a factored expression. Each factor that comes out of it takes its sign at the values."""
    number, product = square.as_coeff_Mul(rational=True)
    whole = sp.sqrt(abs(number.p * number.q)).as_coeff_Mul()[0]
    outside, inside = [whole / number.q], [number.p * number.q / whole**2]
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        if power.is_even:
            outside += [base ** (power / 2), sp.S(1 if values.number(base) > 0 else -1) ** (power / 2)]
        else:
            inside.append(base**power)
    return sp.factor(top / sp.Mul(*outside)) / sp.sqrt(sp.Mul(*inside))


def correlations(process: JumpProcess, values: Values) -> dict[sp.Symbol, sp.Expr]:
    """Return the correlation with the price of each other variable, where their variances are in a fixed ratio."""
    if process.price is None or process.events:
        return {}
    slopes = [process.price.diff(x) for x in process.state]
    of_price = [sp.Add(*(s * c for s, c in zip(slopes, noise.coefficients, strict=True))) for noise in process.noises]
    variance, found = sp.factor(sp.Add(*(entry**2 for entry in of_price))), {}
    for row, x in enumerate(process.state):
        if process.price.has(x) or values.vanishes(variance):
            continue
        own = [noise.coefficients[row] for noise in process.noises]
        shared = sp.factor(sp.Add(*(a * b for a, b in zip(own, of_price, strict=True))) / variance)
        ratio = sp.factor(sp.Add(*(entry**2 for entry in own)) / variance)
        if not sp.Tuple(shared, ratio).has(*process.state) and not values.vanishes(ratio):
            found[x] = _over_root(shared, ratio, values)
    return found
