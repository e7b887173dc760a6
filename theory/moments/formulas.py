"""Stationary moments as formulas in the parameters.

The blocks are solved without fractions, over one growing denominator that is kept as a list of its factors. So no
greatest common divisor of large polynomials is ever taken, and the factors show where each moment diverges.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.polys.fields import sfield
from sympy.polys.matrices import DomainMatrix

from qhawkes.theory.moments.monomials import MomentGenerator, Monomial, TooLargeError
from qhawkes.theory.process import SCALE

MOST_UNKNOWNS = 40
MOST_IN_BLOCK = 6
MOST_TERMS = 400


def moment_formulas(generator: MomentGenerator, order: int) -> list[sp.Expr]:
    """Return formulas for E[lambda], ..., E[lambda^order], each valid where that moment is finite.

    The list stops short at the first formula that would have more than `MOST_TERMS` terms, or that has no meaning as
    its equations are singular.

    Examples
    --------
    >>> from qhawkes.theory.moments.monomials import moment_generator
    >>> from qhawkes.theory.zhawkes import zhawkes_process
    >>> moment_formulas(moment_generator(zhawkes_process()), 1)
    [baseline/(-n_h - n_z + 1)]
    """
    formulas = []
    try:
        for power in range(1, order + 1):
            formulas.append(_formula(generator, power))
    except (TooLargeError, ZeroDivisionError):
        pass
    return formulas


def _check_size(polynomials: Sequence[Any], most: int = MOST_TERMS) -> None:
    if max(map(len, polynomials)) > most:
        raise TooLargeError(f"its formula has more than {MOST_TERMS} terms")


def _whole(row: dict[Monomial, Any], ring: Any) -> tuple[dict[Monomial, Any], Any]:
    """Clear the denominators of a row. Return it with the factor that this took."""
    common = ring.one
    for entry in row.values():
        common = common.lcm(entry.denom)
    return {monomial: entry.numer * common.exquo(entry.denom) for monomial, entry in row.items()}, common


def _formula(generator: MomentGenerator, order: int) -> sp.Expr:
    power = generator.power(order)
    blocks = generator.blocks(power, most=MOST_UNKNOWNS)
    if any(len(block) > MOST_IN_BLOCK for block in blocks):
        raise TooLargeError("its equations are too many for a formula")
    equations = {None: power} | {monomial: generator.row(monomial) for block in blocks for monomial in block}
    # Roots and functions count as further variables. The extra one gives a ring even if all entries are numbers.
    field, entries = sfield([*(sp.sympify(c) for row in equations.values() for c in row.values()), sp.Dummy()])
    ring, remaining = field.ring, iter(entries)
    rows = {key: _whole({m: next(remaining) for m in row}, ring) for key, row in equations.items()}

    numerators, factors = {generator.one: ring.one}, Counter()  # type: ignore[var-annotated]
    for block in blocks:
        own = [rows[monomial][0] for monomial in block]
        _check_size([ring.one, *(entry for row in own for entry in row.values())], MOST_TERMS // len(block) ** 2)
        matrix = DomainMatrix(
            [[row.get(m, ring.zero) for m in block] for row in own], (len(block),) * 2, ring.to_domain()
        )
        adjugate, determinant = matrix.adj_det()
        if not determinant:
            raise ZeroDivisionError
        _check_size([determinant])
        sources = [sum((c * numerators[m] for m, c in row.items() if m not in block), ring.zero) for row in own]
        numerators = {monomial: value * determinant for monomial, value in numerators.items()}
        for monomial, weights in zip(block, adjugate.to_list(), strict=True):
            numerators[monomial] = -sum((w * source for w, source in zip(weights, sources, strict=True)), ring.zero)
        factors.update(dict(determinant.factor_list()[1]))
        _check_size(list(numerators.values()), 4 * MOST_TERMS)
        numerators = dict(zip(numerators, _cancel(list(numerators.values()), factors), strict=True))

    weights, common = rows[None]
    factors.update(dict(common.factor_list()[1]))
    top = sum((weight * numerators[monomial] for monomial, weight in weights.items()), ring.zero)
    top, bottom = _cancel([top, numerators[generator.one] * common], factors)
    _check_size([top])
    return _tidy(top, bottom, factors)


def _cancel(polynomials: list[Any], factors: Counter[Any]) -> list[Any]:
    """Divide out those `factors` that all the polynomials share, and strike them off."""
    for factor in factors:
        while factors[factor] and not any(polynomial.rem(factor) for polynomial in polynomials):
            polynomials = [polynomial.exquo(factor) for polynomial in polynomials]
            factors[factor] -= 1
    return polynomials


def _tidy(top: Any, bottom: Any, factors: Counter[Any]) -> sp.Expr:
    """Return top / bottom, with the denominator in factors whose simplest terms are positive: 1 - n, not n - 1."""
    below = []
    for factor, count in (+factors).items():
        signed = factor if min(factor.terms(), key=lambda term: sum(term[0]))[1] > 0 else -factor
        bottom = bottom.exquo(signed**count)
        below.append(signed.as_expr() ** -count)
    # Each power of T stands apart, so that the limit can be read off.
    parts = sp.collect(sp.expand(top.as_expr() / bottom.as_expr()), SCALE, evaluate=False)
    tidy = sp.factor if len(top) <= 30 and len(top.ring.gens) <= 9 else sp.factor_terms
    return sp.Mul(sp.Add(*(tidy(part) * power for power, part in parts.items())), *below)
