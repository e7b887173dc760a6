"""Climbing the moments order by order: in exact arithmetic while the blocks are small, and then in double precision."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from qhawkes.numerics.common.arrays import Array
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.moments import stationary as exactly
from qhawkes.theory.moments.monomials import MomentGenerator, Monomial, Polynomial, TooLargeError

MOST_UNKNOWNS = 6000  # new ones at each order
MOST_SIGNED = 800  # in a block with a negative entry off its diagonal, which needs all its eigenvalues
MOST_EXACT = 36  # in a block that is solved exactly
MOST_DECIDED = 60  # in a block whose stability is decided exactly, where double precision leaves it open
ROUNDING = 64 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Moment:
    """One moment. `exact` is None if it was found in double precision."""

    value: float
    error: float = 0.0
    exact: sp.Expr | None = None


INFINITE = Moment(math.inf, exact=sp.oo)


def sparse_matrix(generator: MomentGenerator, monomials: Sequence[Monomial]) -> sparse.csc_array:
    """Return the matrix of a rounded generator among some monomials."""
    place = {monomial: index for index, monomial in enumerate(monomials)}
    entries = [(c, i, place[m]) for row, i in place.items() for m, c in generator.row(row).items() if m in place]
    values, rows, columns = zip(*entries or [(0.0, 0, 0)], strict=True)
    return sparse.csc_array((values, (rows, columns)), shape=(len(place),) * 2, dtype=float)


def factorise(matrix: sparse.csc_array) -> SuperLU:
    """Factorise with pivots on the diagonal, which keeps the signs, and the digits, of a stable positive system."""
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class Block:
    """Monomials whose means depend on each other, and their matrix M."""

    def __init__(self, generator: MomentGenerator, rounded: MomentGenerator, monomials: Sequence[Monomial]) -> None:
        self.generator, self.monomials = generator, monomials
        self.matrix = sparse_matrix(rounded, monomials)
        if not np.isfinite(self.matrix.data).all():
            raise OverflowError
        self.cooperative = (self.matrix - sparse.diags_array(self.matrix.diagonal())).min() >= 0
        if not self.cooperative and len(monomials) > MOST_SIGNED:
            raise TooLargeError(f"its equations, of mixed signs, have more than {MOST_SIGNED} unknowns")

    @cached_property
    def _factors(self) -> SuperLU:
        return factorise(self.matrix)

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array]:
        """The real parts of the eigenvalues, their first-order errors, and the right eigenvectors."""
        balanced, change = linalg.matrix_balance(self.matrix.toarray())
        values, left, right = linalg.eig(balanced, left=True)
        overlap = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), ROUNDING)
        return values.real, ROUNDING * len(values) * linalg.norm(balanced, 1) / overlap, change @ right

    def _clear_verdict(self) -> bool | None:
        if not self.cooperative:
            rates, errors, _ = self._modes
            return True if (rates < -errors).all() else False if (rates > errors).any() else None
        # A vector x > 0 with M x < 0 proves stability, and one y >= 0 with M y > 0 where y > 0 proves the opposite.
        x = np.ones(len(self.monomials))
        with suppress(RuntimeError), np.errstate(all="ignore"):  # M may be singular
            for _ in range(4):
                x = self._factors.solve(-np.abs(self.matrix.diagonal() * x) / np.abs(x).max())
                y = np.maximum(-x, 0)
                if (x > 0).all() and (self.matrix @ x < -ROUNDING * (abs(self.matrix) @ x)).all():
                    return True
                if y.any() and (self.matrix @ y > ROUNDING * (abs(self.matrix) @ y))[y > 0].all():
                    return False
        return None

    def is_stable(self) -> bool:
        """Decide whether all eigenvalues have negative real parts: exactly, if rounding could change the answer."""
        if len(self.monomials) > 6 and (verdict := self._clear_verdict()) is not None:
            return verdict
        if len(self.monomials) <= MOST_DECIDED:
            with suppress(exactly.InexactError):
                return exactly.is_stable(self.generator, self.monomials)
        if (verdict := self._clear_verdict()) is None:
            raise NotConvergedError("double precision cannot tell whether it is finite")
        return verdict

    def grows_in(self, polynomial: Polynomial) -> bool:
        """Whether a polynomial plainly holds a growing mode of this unstable block."""
        weights = np.array([float(polynomial.get(monomial, 0)) for monomial in self.monomials])
        if self.cooperative and ((weights >= 0).all() or (weights <= 0).all()):
            return bool(weights.any())
        if len(weights) > MOST_SIGNED:
            return False
        rates, errors, vectors = self._modes
        return bool(((rates > errors) & (np.abs(weights @ vectors) > 1e-6 * (np.abs(weights) @ np.abs(vectors)))).any())

    def solve(self, sources: Array, errors: Array) -> tuple[Array, Array]:
        """Return the solution of M x = -sources, and a first-order bound on its error."""
        inverse = None if self.cooperative else np.linalg.inv(self.matrix.toarray())
        x = -self._factors.solve(sources) if inverse is None else -inverse @ sources
        slack = errors + np.abs(self.matrix @ x + sources) + ROUNDING * (abs(self.matrix) @ np.abs(x))
        return x, np.abs(self._factors.solve(slack)) if inverse is None else np.abs(inverse) @ slack


class _Ladder:
    def __init__(self, generator: MomentGenerator, exact: bool) -> None:
        self.generator, self.rounded = generator, generator.rounded()
        self.exact: dict[Monomial, sp.Expr] | None = {generator.one: sp.S.One} if exact else None
        self.means: dict[Monomial, tuple[float, float]] = {generator.one: (1.0, 0.0)}

    def _mean(self, polynomial: Polynomial) -> tuple[float, float]:
        """Return the mean, and its error, of those terms whose monomials are solved."""
        terms = [(float(c), *self.means[m]) for m, c in polynomial.items() if m in self.means]
        error = sum(abs(c) * (error + ROUNDING * abs(value)) for c, value, error in terms)
        if not math.isfinite(error):
            raise OverflowError
        return math.fsum(c * value for c, value, _ in terms), error

    def _solve(self, block: Block) -> None:
        if self.exact is not None and len(block.monomials) <= MOST_EXACT:
            with suppress(exactly.InexactError):
                solution = exactly.solve_block(self.generator, block.monomials, self.exact)
                self.exact |= solution
                self.means |= {monomial: (float(value), 0.0) for monomial, value in solution.items()}
                return
        self.exact = None
        sources, errors = np.array([self._mean(self.rounded.row(monomial)) for monomial in block.monomials]).T
        with np.errstate(all="ignore"):
            solved = zip(*block.solve(sources, errors), strict=True)
        self.means |= dict(zip(block.monomials, solved, strict=True))

    def moment(self, order: int) -> Moment:
        power = self.generator.power(order)
        walker = self.rounded if self.exact is None else self.generator
        groups = walker.blocks(power, known=self.means, most=MOST_UNKNOWNS)
        for index, group in enumerate(groups):
            block = Block(self.generator, self.rounded, group)
            if block.is_stable():
                self._solve(block)
                continue
            # A later block could cancel this one's growth, unless all are of one sign.
            members = set(group)
            feeds = [
                c for later in groups[index + 1 :] for m in later for n, c in walker.row(m).items() if n in members
            ]
            if not feeds and block.grows_in(power) or self._all_positive(power, groups):
                return INFINITE
            return self._through_relation(power)
        if self.exact is None:
            return Moment(*map(float, self._mean(power)))
        return _exact_moment(exactly.mean(power, self.exact))

    def _all_positive(self, power: Polynomial, groups: Sequence[Sequence[Monomial]]) -> bool:
        members = {monomial for group in groups for monomial in group}
        links = (c for m in members for n, c in self.rounded.row(m).items() if n != m and n in members)
        return all(c > 0 for c in links) and all(c > 0 for m, c in power.items() if m in members)

    def _through_relation(self, power: Polynomial) -> Moment:
        with suppress(TooLargeError, exactly.InexactError):
            monomials = [m for group in self.generator.blocks(power, most=MOST_DECIDED) for m in group]
            return _exact_moment(exactly.long_run_mean(self.generator, power, monomials))
        raise NotConvergedError("a moment of the state diverges, and it is too costly to tell whether this one does")


def _exact_moment(value: sp.Expr) -> Moment:
    if value != sp.oo and (math.isinf(float(value)) or value != 0 and abs(float(value)) < 1e-307):
        raise OverflowError
    return Moment(float(value), exact=value)


def moments_by_order(generator: MomentGenerator, *, exact: bool = True) -> Iterator[Moment]:
    """Yield E[lambda], E[lambda^2], ... without end. Each is the limit at long times from every start, or infinite."""
    ladder, moment, order = _Ladder(generator, exact), Moment(1.0), 0
    while True:
        order += 1
        if math.isfinite(moment.value):
            try:
                moment = ladder.moment(order)
            except OverflowError:
                raise TooLargeError("it is beyond the range of double precision in these units") from None
        yield moment
