"""Exact tests of a linear system. Where its matrix holds decimals, each must be passed with a margin for rounding."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from qhawkes.theory.polynomials import coefficients_by_factor
from qhawkes.theory.projection import is_stable
from qhawkes.theory.system.enclosures import shown_sign
from qhawkes.theory.tail.bounds import rounding_in


def linear_part(drift: Sequence[sp.Expr], state: Sequence[sp.Symbol]) -> tuple[sp.Matrix, list[sp.Expr]]:
    """Return the matrix of the terms that are a number times a variable, and the rest of each entry."""
    rows, rests = [], []
    for entry in drift:
        terms = coefficients_by_factor(sp.expand_mul(entry), entry.free_symbols)
        rows.append([terms.pop(x, sp.S.Zero) for x in state])
        rests.append(sp.Add(*(number * factor for factor, number in terms.items())))
    return sp.Matrix(rows), rests


def decays(matrix: sp.Matrix) -> bool:
    """Whether every eigenvalue has a negative real part."""
    return bool(is_stable(matrix + rounding_in(matrix) * sp.eye(matrix.rows)))


def contracts(matrix: sp.Matrix) -> bool:
    """Whether every eigenvalue is inside the unit circle, which Cayley's transform maps to the left half-plane.

    >>> [contracts(sp.Matrix([[a]])) for a in (-2, -1, 0, sp.S.Half, 1)]
    [False, False, True, True, False]
    """
    one, step = sp.eye(matrix.rows), (1 + rounding_in(matrix)) * matrix
    return (step - one).det() != 0 and bool(is_stable((step + one) * (step - one).inv()))


def is_controllable(matrix: sp.Matrix, inputs: sp.Matrix) -> bool:
    """Whether the columns of B, A B, A^2 B and so on are shown to span the whole space.

    >>> [is_controllable(sp.diag(-1, rate), sp.Matrix([1, sp.sqrt(2)])) for rate in (-2, -1)]
    [True, False]
    """
    reached = sp.Matrix.hstack(*(matrix**power * inputs for power in range(matrix.rows)))
    gram = reached * reached.T
    # No term of its determinant is larger than the product of its diagonal, so that sets the scale of the rounding.
    margin = rounding_in(matrix.row_join(inputs)) * sp.prod(gram.diagonal())
    return shown_sign(sp.expand(gram.det(method="berkowitz") - margin)) == 1
