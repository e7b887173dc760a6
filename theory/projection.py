"""Eliminating the fast variables of a drift T^k (A x + a) + b(x), by projection.

Suppose that every eigenvalue of A is zero or has a negative real part, and that zero has a full set of eigenvectors.
The fast drift then pulls the state onto the plane A x + a = 0, along the range of A. Let P be that projection. Since
P A = 0 and P a = 0, the point P x feels no fast drift at all:

    d(P x) = P b(x) dt + P sigma(x) dW, exactly.

The rest of x is of order T^(-k/2), so in the limit b and sigma are taken on the plane. Merely setting the fast
variables to zero would be wrong: T^k times their fluctuations is a noise of order 1, which P carries to the slow ones.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.polynomials import routh_column
from qhawkes.theory.process import Change
from qhawkes.theory.scaling import diverging_term, letters, tidy
from qhawkes.theory.series import SCALE, Series, is_zero


@dataclass(frozen=True, kw_only=True)
class Projection:
    """How the fast variables of a process leave its limit.

    Attributes
    ----------
    state : tuple of Symbol
        The variables x of the process.
    power, matrix, offset
        k, A and a in the fast drift T^k (A x + a).
    slow : tuple of Symbol
        The variables that are kept. They are coordinates on the plane A x + a = 0.
    plane : mapping
        Each other variable on that plane, in terms of the slow ones.
    rows : ImmutableMatrix
        The rows of the projection P that belong to the slow variables.
    """

    state: tuple[sp.Symbol, ...]
    power: sp.Rational
    matrix: sp.ImmutableMatrix
    offset: sp.ImmutableMatrix
    slow: tuple[sp.Symbol, ...]
    plane: Mapping[sp.Symbol, sp.Expr]
    rows: sp.ImmutableMatrix

    def map(self, change: Change) -> Projection:
        """Return the projection with a substitution applied to each of its expressions."""
        matrices = {name: getattr(self, name).applyfunc(change) for name in ("matrix", "offset", "rows")}
        return replace(self, plane={x: change(value) for x, value in self.plane.items()}, **matrices)

    def on_plane(self, expression: sp.Expr) -> sp.Expr:
        """Return a function of the state where the fast variables rest. It must be continuous there."""
        value = expression.xreplace(dict(self.plane))
        poles = (part.base for part in value.atoms(sp.Pow) if part.exp.is_negative)
        steps = (step.args[0] for step in expression.atoms(sp.sign, sp.Heaviside))
        if value.has(sp.nan, sp.zoo) or any(map(is_zero, (*poles, *(s.xreplace(dict(self.plane)) for s in steps)))):
            raise NoAnswerError(
                f"no limit by projection: {expression} is not continuous where the fast variables rest; smooth it"
            )
        return tidy(value)

    def of_vector(self, vector: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        """Return what a drift or a noise does to the slow variables."""
        return tuple(map(self._shortest, self.rows * sp.Matrix([self.on_plane(entry) for entry in vector])))

    def _shortest(self, expression: sp.Expr) -> sp.Expr:
        """The rows of P bring denominators that often cancel only within the coefficient of each variable."""
        form = tidy(expression)
        if not (form.is_polynomial(*self.slow) and form.has(sp.Add)):
            return form
        return min(form, sp.collect(sp.expand(form), self.slow, sp.factor), key=letters)

    def of_point(self, point: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        """Return the slow variables at the place to which the fast drift carries a point."""
        origin = dict.fromkeys(self.slow, sp.S.Zero)
        base = sp.Matrix([self.plane.get(x, x).xreplace(origin) for x in self.state])
        return tuple(map(tidy, self.rows * (sp.Matrix(point) - base)))


def project(
    state: tuple[sp.Symbol, ...], drift: Sequence[Series], *, check_stability: bool = True
) -> Projection | None:
    """Return the projection that removes the terms of a drift that grow with T, or None if there are none.

    Raises
    ------
    NoAnswerError
        Names the first such term, and the condition that fails.
    """
    terms = [(power, term, x) for x, b in zip(state, drift, strict=True) for power, term in b.through(0).items()]
    growing = [item for item in terms if item[0] < 0]
    if not growing:
        return None
    power, term, variable = min(growing, key=lambda item: item[0])

    def refuse(reason: str) -> NoAnswerError:
        return NoAnswerError(
            f"{diverging_term(term, power, [variable])}, and {reason}; "
            f"change the powers of T in the flow and the jumps of {variable}, or make their means cancel"
        )

    if term.has(sp.Integral):
        raise NoAnswerError(
            f"no limit is derived: the drift of {variable} has a term of order {SCALE**-power}, unless a mean over the "
            "mark cancels it, and that mean has no closed form; use a polynomial in xi, abs(xi) or max(xi, 0)"
        )
    if any(other != power for other, _, _ in growing):
        raise refuse("the drift has several growing orders, where projection removes only one")
    fast = sp.Matrix([sp.expand(b[power]) for b in drift])
    matrix, offset = fast.jacobian(state).applyfunc(sp.factor), fast.xreplace(dict.fromkeys(state, sp.S.Zero))
    if matrix.has(*state) or not all(entry.is_polynomial(*state) for entry in fast):
        raise refuse("it is not linear in the state, so projection does not apply")
    plane = _solve(matrix, offset, state)
    if plane is None:
        raise refuse("there is no state at which it vanishes")
    slow = tuple(x for x in state if x not in plane)
    if not slow:
        raise refuse("it acts on every variable, so that no slow one is left")
    # The columns of `along` span the null space of A, and the rows of `conserved` that of its transpose.
    along = sp.Matrix([plane.get(x, x) for x in state]).jacobian(slow)
    conserved = sp.Matrix.vstack(*(vector.T for vector in matrix.T.nullspace(iszerofunc=is_zero)))
    overlap = (conserved * along).applyfunc(sp.factor)
    if overlap.rank(iszerofunc=is_zero) < len(slow):
        raise refuse("it drives one conserved quantity by another, which then grows with T")
    if check_stability and not (stable := is_stable(matrix, zeros=len(slow))):
        raise refuse("it does not decay" if stable is False else "whether it decays depends on the parameters' values")
    return Projection(
        state=state,
        power=-power,
        matrix=sp.ImmutableMatrix(matrix),
        offset=sp.ImmutableMatrix(offset),
        slow=slow,
        plane=plane,
        rows=sp.ImmutableMatrix((overlap.inv(iszerofunc=is_zero) * conserved).applyfunc(sp.factor)),
    )


def _solve(matrix: sp.Matrix, offset: sp.Matrix, state: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, sp.Expr] | None:
    """Solve A x + a = 0 for the last variables that it can, so that the first ones are kept."""
    backwards = state[::-1]
    reduced, pivots = matrix[:, ::-1].row_join(offset).rref(iszerofunc=is_zero)
    if len(state) in pivots:
        return None
    rows = reduced.applyfunc(sp.factor) * sp.Matrix([*backwards, 1])
    solved = {backwards[pivot]: backwards[pivot] - rows[row] for row, pivot in enumerate(pivots)}
    return {x: solved[x] for x in state if x in solved}


def is_stable(matrix: sp.Matrix, *, zeros: int = 0) -> bool | None:
    """Whether every eigenvalue, but for so many zeros, has a negative real part. None if the symbols leave it open.

    This is Routh's test, which is exact: each row of his array must start with a positive number.

    >>> is_stable(sp.Matrix([[-1, 5], [-5, 0]])), is_stable(sp.Matrix([[0, 1], [-1, 0]]))
    (True, False)
    """
    coefficients = [sp.factor(c) for c in matrix.charpoly().all_coeffs()[: matrix.rows + 1 - zeros]]
    signs = (entry.is_positive for entry in routh_column(coefficients, sp.factor))
    return next((is_positive for is_positive in signs if not is_positive), True)
