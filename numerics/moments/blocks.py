"""One block of the moment equations in double precision: whether it is stable, and its solution with a bound."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from qhawkes.numerics.common.arrays import Array, ComplexArray
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.moments import stationary as exactly
from qhawkes.theory.moments.monomials import MomentGenerator, TooLargeError
from qhawkes.theory.polynomials import Monomial

# The limits are tuned, so that the slowest step takes some seconds.
MOST_SIGNED = 1400  # monomials in a block whose stability needs all its eigenvalues
MOST_DECIDED = 60  # in a block whose stability is decided exactly, where double precision leaves it open
ROUNDING = 64 * float(np.finfo(float).eps)  # chosen: a relative error that covers a sum of many rounded terms
_INVERSE_STEPS = 4  # tuned: one is enough unless the block is nearly singular
_LEAST_DECAY = 1e-10  # chosen: against the fastest rate, a slower decay makes Lyapunov's equation nearly singular


def sparse_matrix(generator: MomentGenerator, monomials: Sequence[Monomial]) -> sparse.csc_array:
    """Return the matrix of a generator among some monomials, in double precision."""
    place = {monomial: index for index, monomial in enumerate(monomials)}
    entries = [(c, i, place[m]) for row, i in place.items() for m, c in generator.row(row).items() if m in place]
    values, rows, columns = zip(*entries or [(0.0, 0, 0)], strict=True)
    return sparse.csc_array((np.array(values, dtype=float), (rows, columns)), shape=(len(place),) * 2)


def factorise(matrix: sparse.csc_array) -> SuperLU:
    """Factorise with pivots on the diagonal, which keeps the signs, and the digits, of a stable positive system."""
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class MomentBlock:
    """Monomials whose means depend on each other, and their matrix M."""

    def __init__(self, generator: MomentGenerator, rounded: MomentGenerator, monomials: Sequence[Monomial]) -> None:
        self.generator, self.monomials = generator, monomials
        self.matrix = sparse_matrix(rounded, monomials)
        if not np.isfinite(self.matrix.data).all():
            raise OverflowError
        self.cooperative = (self.matrix - sparse.diags_array(self.matrix.diagonal())).min() >= 0

    @cached_property
    def _factors_of_majorant(self) -> SuperLU:
        return factorise(self._majorant)

    @cached_property
    def _balanced(self) -> Array:
        with np.errstate(invalid="ignore"):  # scipy casts the scales to integers, though it uses only the permutation
            return np.asarray(linalg.matrix_balance(self.matrix.toarray())[0])

    @cached_property
    def _modes(self) -> tuple[ComplexArray, Array]:
        """The eigenvalues, and their first-order errors."""
        if len(self.monomials) > MOST_SIGNED:
            raise TooLargeError(f"its equations, of mixed signs, have more than {MOST_SIGNED} unknowns")
        balanced = self._balanced
        values, left, right = linalg.eig(balanced, left=True)
        overlap = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), ROUNDING)
        return values, ROUNDING * len(values) * linalg.norm(balanced, 1) / overlap

    @cached_property
    def _majorant(self) -> sparse.csc_array:
        """M with every entry off the diagonal made positive. If that is stable, M is, and its inverse is no larger."""
        diagonal = sparse.diags_array(self.matrix.diagonal())
        return sparse.csc_array(abs(self.matrix - diagonal) + diagonal)

    @cached_property
    def _majorant_verdict(self) -> bool | None:
        # A vector x > 0 with M x < 0 proves stability, and one y >= 0 with M y > 0 where y > 0 proves the opposite.
        # Inverse iteration finds one or the other.
        matrix, x = self._majorant, np.ones(len(self.monomials))
        if matrix.diagonal().max() > 0:
            return False
        with suppress(RuntimeError), np.errstate(all="ignore"):  # it may be singular
            for _ in range(_INVERSE_STEPS):
                x = self._factors_of_majorant.solve(-np.abs(matrix.diagonal() * x) / np.abs(x).max())
                y = np.maximum(-x, 0)
                if (x > 0).all() and (matrix @ x < -ROUNDING * (abs(matrix) @ x)).all():
                    return True
                if y.any() and (matrix @ y > ROUNDING * (abs(matrix) @ y))[y > 0].all():
                    return False
        return None

    def _clear_verdict(self) -> bool | None:
        if self.cooperative or self._majorant_verdict:
            return self._majorant_verdict
        values, errors = self._modes
        if (values.real < -errors).all():
            return True
        if (values.real > errors).any():
            return False
        return True if self._has_lyapunov_function() else None

    def _has_lyapunov_function(self) -> bool:
        """Look for P > 0 with M^T P + P M < 0, which repeated eigenvalues do not hide as they do the others' errors."""
        balanced = self._balanced
        values, _ = self._modes
        if values.real.max() >= -_LEAST_DECAY * np.abs(values).max():
            return False
        identity = np.eye(len(balanced))
        form = linalg.solve_continuous_lyapunov(balanced.T, -identity)
        form = (form + form.T) / 2
        residual = np.abs(balanced.T @ form + form @ balanced + identity)
        slack = residual + ROUNDING * (np.abs(balanced.T) @ np.abs(form) + np.abs(form) @ np.abs(balanced))
        sizes = linalg.eigvalsh(form)
        return bool(linalg.norm(slack, 1) < 1 / 2 and sizes[0] > ROUNDING * len(form) * sizes[-1])

    def verdict(self) -> bool | None:
        """Whether all eigenvalues have negative real parts: exactly if rounding matters, and None if unknown."""
        if (verdict := self._clear_verdict()) is None and len(self.monomials) <= MOST_DECIDED:
            with suppress(exactly.InexactError):
                return exactly.is_stable(self.generator, self.monomials)
        return verdict

    def is_stable(self) -> bool:
        """Return the verdict, which must exist."""
        if (verdict := self.verdict()) is None:
            raise NotConvergedError("double precision cannot tell whether it is finite")
        return verdict

    def growing_mode(self) -> complex | None:
        """Return the eigenvalue with the largest real part, if that part is plainly positive."""
        if len(self.monomials) > MOST_SIGNED:
            return None
        values, errors = self._modes
        top = np.argmax(values.real)
        return complex(values[top]) if values[top].real > errors[top] else None

    def solve(self, sources: Array, errors: Array) -> tuple[Array, Array]:
        """Return the solution of M x = -sources, and a first-order bound on its error."""
        dominated = self._majorant_verdict
        if dominated:
            x = -(self._factors_of_majorant if self.cooperative else factorise(self.matrix)).solve(sources)
        else:
            inverse = np.linalg.inv(self.matrix.toarray())
            x = -inverse @ sources
        slack = errors + np.abs(self.matrix @ x + sources) + ROUNDING * (abs(self.matrix) @ np.abs(x))
        return x, np.abs(self._factors_of_majorant.solve(slack)) if dominated else np.abs(inverse) @ slack
