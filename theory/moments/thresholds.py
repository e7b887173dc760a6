"""Inequalities in the parameters under which the equations of a moment are stable, so that it is finite."""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

from qhawkes.theory.moments.monomials import MomentGenerator, TooLargeError

# Chosen, for a line of a page.
_MOST_UNKNOWNS, _MOST_IN_BLOCK, _MOST_OPERATIONS = 20, 3, 60


def _minors(matrix: sp.Matrix) -> list[sp.Expr]:
    """Return the determinants that are all positive exactly if every eigenvalue has a negative real part.

    With no negative entry off the diagonal, they are the leading minors of the negative (an M-matrix). Otherwise they
    are those of Routh and Hurwitz.
    """
    size = matrix.rows
    if all(matrix[i, j].is_nonnegative for i in range(size) for j in range(size) if i != j):
        tested = -matrix
    else:
        coefficients = dict(enumerate(matrix.charpoly().all_coeffs()))
        tested = sp.Matrix(size, size, lambda i, j: coefficients.get(2 * j - i + 1, 0))
    return [tested[:count, :count].det(method="berkowitz") for count in range(1, size + 1)]


def _without(minor: sp.Expr, positive: Collection[sp.Expr]) -> sp.Expr:
    """Divide out the factors whose sign is known."""
    kept = []
    for factor in sp.Mul.make_args(sp.factor(minor)):
        base, power = factor.as_base_exp()
        if factor.is_negative or (power.is_odd and sp.expand(-base) in positive):
            kept.append(sp.S.NegativeOne)
        elif not (
            factor.is_positive or sp.expand(base) in positive or (power.is_even and sp.expand(-base) in positive)
        ):
            kept.append(factor)
    return sp.expand(sp.Mul(*kept))


def finite_where(generator: MomentGenerator, order: int) -> list[list[sp.Expr]]:
    """Return, for each order in turn, what must be positive beyond what the lower orders need.

    The list stops short at an order whose conditions are long, or can never hold.

    >>> from qhawkes.theory.moments.monomials import moment_generator
    >>> from qhawkes.theory.zhawkes import zhawkes_process
    >>> finite_where(moment_generator(zhawkes_process()), 1)
    [[-n_h - n_z + 1]]
    """
    found: list[list[sp.Expr]] = []
    positive: list[sp.Expr] = []
    for power in range(1, order + 1):
        try:
            blocks = generator.blocks(generator.power(power), most=_MOST_UNKNOWNS)
        except TooLargeError:
            break
        if any(len(block) > _MOST_IN_BLOCK for block in blocks):
            break
        new = []
        for block in blocks:
            for minor in _minors(generator.matrix(block)):
                if not (rest := _without(minor, positive)).is_positive:
                    positive.append(rest)
                    new.append(rest)
        if any(each.is_nonpositive or each.has(sp.Float) or sp.count_ops(each) > _MOST_OPERATIONS for each in new):
            break
        found.append(
            [each for each in new if not any(each != other and (each - other).is_nonnegative for other in new)]
        )
    return found
