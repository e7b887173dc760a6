"""Finding a witness. Nothing here needs to be trusted, since the checker reads the result afresh.

To show that Lambda(p) < 0, take a `level` between Lambda(p) and 0, and solve the Riccati equation

    a (psi' + psi^2) + b psi + c = level

to within a part of |level|. One solution is regular at s = 0 and one at s = 1. Each is marched inwards, which is its
stable direction. Where they meet, psi jumps down, as the checker allows, so no eigenvalue has to be found. To show that
Lambda(p) > 0, all signs are reversed.

The equation is stiff when chi n_Z is small, and has a thin layer at s = 1 when chi n_Z / n_H is large. Radau
collocation copes with the first, and halving the pieces with the second. Newton's method finds each piece: its residual
is exact and its Jacobian is in doubles, so that it converges far beyond double precision.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from flint import fmpq, fmpq_poly, fmpz_mat, fmpz_poly
from numpy.polynomial import chebyshev, legendre

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.generated.tail import share_operator
from qhawkes.numerics.tail.proof.checker import MOST_PIECES, Point
from qhawkes.theory.errors import NotConvergedError

# All tuned. They decide how soon a witness is found, and how long it is, but not whether it is valid.
_ALLOWED_RESIDUAL = 0.25  # of |level|, at the sample points; the rest is room for what lies between them
_SETTLED_RESIDUAL = 1e-3  # of |level|, at the nodes: Newton's method stops there
_ROUNDING = 1e-5  # of |level|: what rounding one coefficient to a decimal may add to the residual
_EASY_RESIDUAL = 1e-2  # of |level|: after such a piece, the next is tried twice as wide
_MOST_NEWTON_STEPS = 16
_NARROWEST = fmpq(1, 2**100)
_NODE_DENOMINATOR = 2**16  # short nodes keep exact evaluation quick

_T = fmpq_poly([0, 1])


@dataclass(frozen=True)
class Piece:
    """psi up to s = `end`, as a polynomial in t, which runs from 0 to 1 over the piece."""

    end: fmpq
    psi: fmpq_poly


@dataclass(frozen=True)
class _Collocation:
    """The basis T_j(2t - 1) - T_j(-1), for j from 1 to a degree. It vanishes at t = 0, so psi stays continuous."""

    nodes: list[fmpq]  # Radau's, in (0, 1]
    samples: list[fmpq]  # 0, and midway between the nodes
    values: Array  # of the basis at the nodes
    slopes: Array  # likewise, of its derivatives
    powers: fmpz_mat  # a row for each function of the basis: its coefficients of 1, t, t^2, ...


@cache
def _collocation(degree: int) -> _Collocation:
    roots = legendre.legroots([0] * (degree - 1) + [-1, 1]).real
    nodes = [fmpq(round((root + 1) / 2 * _NODE_DENOMINATOR), _NODE_DENOMINATOR) for root in np.sort(roots)]
    samples = [fmpq(0), *((left + right) / 2 for left, right in zip([0, *nodes], nodes, strict=False))]
    x, basis = 2 * _floats(nodes) - 1, np.eye(degree + 1)[:, 1:]
    values = chebyshev.chebval(x, basis).T - chebyshev.chebval(-1, basis)
    slopes = 2 * chebyshev.chebval(x, chebyshev.chebder(basis)).T
    shifted = [fmpz_poly.chebyshev_t(j)(fmpz_poly([-1, 2])) for j in range(1, degree + 1)]
    powers = fmpz_mat([[0, *(polynomial[k] for k in range(1, degree + 1))] for polynomial in shifted])
    return _Collocation(nodes, samples, values, np.asarray(slopes, dtype=float), powers)


def _floats(numbers: list[fmpq]) -> Array:
    return np.array([int(number.p) / int(number.q) for number in numbers])


def _at(polynomial: fmpq_poly, places: list[fmpq]) -> Array:
    return _floats([polynomial(place) for place in places])


def _decimal_unit(size: float) -> fmpq:
    """Return the largest power of ten that is at most `size`."""
    return fmpq(10) ** math.floor(math.log10(size))


@dataclass(frozen=True)
class Riccati:
    """The equation for psi at the power `p`, to be solved by polynomials of the given degree."""

    p: fmpq
    level: fmpq
    point: Point
    degree: int

    @property
    def _margin(self) -> float:
        return abs(_floats([self.level])[0])

    def _regular_value(self, end: fmpq) -> fmpq:
        """Return psi at s = 0 or s = 1. There a vanishes, and the equation itself gives the value."""
        c, b, _ = share_operator(end, self.p, *self.point)
        unit = _decimal_unit(_ROUNDING * self._margin / abs(_floats([b])[0]))
        return ((self.level - c) / b / unit).floor() * unit

    def _solve_piece(self, start: fmpq, width: fmpq, value: fmpq) -> tuple[fmpq_poly, float]:
        """Continue psi from `value` at `start`. Return it with its residual over |level|, infinite if Newton fails."""
        scheme, margin = _collocation(self.degree), self._margin
        c, b, a = share_operator(start + width * _T, self.p, *self.point)
        a_at, b_at, signed_width = _at(a, scheme.nodes), _at(b, scheme.nodes), _floats([width])[0]
        psi, psi_at = fmpq_poly([value]), _floats([value] * self.degree)
        last_move = math.inf
        for _ in range(_MOST_NEWTON_STEPS):
            residual = a * (psi.derivative() / width + psi * psi) + b * psi + c - self.level
            residual_at = _at(residual, scheme.nodes)
            if np.abs(residual_at).max() < _SETTLED_RESIDUAL * margin:
                return psi, np.abs(_at(residual, scheme.samples)).max() / margin
            # A small change d of psi changes the residual by a d' + (2 a psi + b) d.
            jacobian = (a_at / signed_width)[:, None] * scheme.slopes
            jacobian += (2 * a_at * psi_at + b_at)[:, None] * scheme.values
            change = np.linalg.solve(jacobian, -residual_at)
            move = np.abs(change).max()
            if not move < last_move:
                break
            unit = _decimal_unit(_ROUNDING * margin / np.abs(jacobian).max())
            multiples = fmpz_mat([[round(entry) for entry in (change / _floats([unit])).tolist()]])
            psi += fmpq_poly((multiples * scheme.powers).entries()) * unit
            psi_at, last_move = psi_at + scheme.values @ change, move
        return psi, math.inf

    def _march(self, start: fmpq, stop: fmpq, progress: Progress) -> list[tuple[fmpq, fmpq, fmpq_poly]]:
        """Follow the solution that is regular at `start`. Return each piece's two ends and psi, in marching order."""
        value, here, width = self._regular_value(start), start, stop - start
        pieces: list[tuple[fmpq, fmpq, fmpq_poly]] = []
        while here != stop:
            if abs(width) < _NARROWEST or len(pieces) >= MOST_PIECES // 2:
                raise NotConvergedError("no polynomial pieces follow the eigenfunction")
            progress(_floats([(here - start) / (stop - start)])[0])
            width = min(width, stop - here, key=abs)
            psi, residual = self._solve_piece(here, width, value)
            if residual > _ALLOWED_RESIDUAL:
                width /= 2
                continue
            pieces.append((here, here + width, psi))
            value, here = psi(1), here + width
            if residual < _EASY_RESIDUAL:
                width *= 2
        return pieces

    def witness(self, meeting: fmpq, progress: Progress) -> list[Piece]:
        """Return psi from s = 0 to s = 1, with its one jump at `meeting`."""
        left = self._march(fmpq(0), meeting, part_of(progress, 0, 0.5))
        right = self._march(fmpq(1), meeting, part_of(progress, 0.5, 1))
        turned = [Piece(start, psi(1 - _T)) for start, _, psi in reversed(right)]
        return [*(Piece(end, psi) for _, end, psi in left), *turned]
