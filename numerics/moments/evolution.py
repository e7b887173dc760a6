"""The solution exp(M t) m of the moment equations, with an estimate of its error.

scipy's expm is accurate against the largest entry only. Moments differ by many decades, and so do rates: a slow mode's
factor 1 - 1e-12 over one short step would keep four digits. So the diagonal is carried as its distance from 1 too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.moments.blocks import ROUNDING
from qhawkes.theory.moments.monomials import TooLargeError

MOST_DENSE = 2000  # tuned: squaring a larger matrix takes minutes
# Derived: with |M h| <= 2^-6, the Taylor series is cut below 2^-72 / 12!. Chosen: at least 2^6 steps, so that moments
# which are many links apart, and so tiny at short times, keep their relative accuracy too.
_HALVINGS, _TERMS = 6, 11
_TERMS_OF_STEP = 40  # for a vector and |M h| <= 1; chosen as above
_DENSE_ADVANTAGE = 20  # tuned: a dense product does this many multiplications in the time that a sparse one does one
# Chosen: each input is shaken by some hundred times its rounding. The chance that two runs both move a result by less
# than the real rounding does is below 1e-4.
_SHAKE, _SHAKEN_RUNS = 8 * ROUNDING, 2


def _norm(matrix: sparse.csr_array) -> float:
    return float(abs(matrix).sum(axis=1).max(initial=0))


@dataclass(frozen=True)
class Propagator:
    """exp(M t), as its entries `off` the diagonal, its `diagonal`, and that diagonal's `excess` over 1."""

    off: Array
    diagonal: Array
    excess: Array

    @classmethod
    def over(cls, matrix: sparse.csr_array, time: float) -> Propagator:
        """Sum Taylor's series over a short step, and double the step until it is `time`."""
        reach = _norm(matrix) * time
        if not math.isfinite(reach):
            raise OverflowError
        doublings = _HALVINGS + max(0, math.frexp(reach)[1])
        step = matrix * math.ldexp(time, -doublings)
        term = step.toarray()
        total = term.copy()
        for power in range(2, _TERMS + 1):
            term = step @ term / power
            total += term
        excess = total.diagonal().copy()
        np.fill_diagonal(total, 0)
        propagator = cls(total, 1 + excess, excess)
        for _ in range(doublings):
            propagator = propagator.doubled()
        return propagator

    def doubled(self) -> Propagator:
        """Return the propagator over twice the time."""
        off = self.off @ self.off
        returning = off.diagonal().copy()
        off += self.off * np.add.outer(self.diagonal, self.diagonal)
        np.fill_diagonal(off, 0)
        excess = self.excess * (2 + self.excess) + returning
        near_one = np.abs(excess) < 1 / 2
        diagonal = np.where(near_one, 1 + excess, self.diagonal**2 + returning)
        return Propagator(off, diagonal, np.where(near_one, excess, diagonal - 1))

    def __matmul__(self, vector: Array) -> Array:
        return self.off @ vector + self.diagonal * vector


def evolve(matrix: sparse.csr_array, vector: Array, time: float) -> Array:
    """Return exp(M t) m, by squaring or by many short steps, whichever is less work.

    >>> evolve(sparse.csr_array([[-1e-9, 0], [1, -1e9]]), np.array([1.0, 0]), 1e9).round(14)[0].item()
    0.36787944117144
    """
    size, reach = len(vector), _norm(matrix) * time
    dense_work = size**3 * (_HALVINGS + math.log2(2 + reach)) / _DENSE_ADVANTAGE
    sparse_work = (1 + reach) * _TERMS_OF_STEP * (matrix.nnz + size)
    if size < MOST_DENSE / 10 or (size <= MOST_DENSE and dense_work < sparse_work):
        return Propagator.over(matrix, time) @ vector
    if sparse_work > MOST_DENSE**3:
        raise TooLargeError(f"its {size} equations take too long to follow so far")
    steps = math.ceil(reach) or 1
    step = matrix * (time / steps)
    for _ in range(steps):
        term = vector
        for power in range(1, _TERMS_OF_STEP + 1):
            term = step @ term / power
            vector = vector + term
    return vector


class Shaker:
    """Perturbs the inputs of a computation at random, by more than their errors. Without a seed it changes nothing."""

    def __init__(self, seed: int | None) -> None:
        self._random = None if seed is None else np.random.default_rng(seed)

    def values(self, values: Array, errors: Array | float = 0.0) -> Array:
        """Shake numbers that have the given errors."""
        if self._random is None:
            return values
        return values + (_SHAKE * np.abs(values) + errors) * self._random.standard_normal(values.shape)

    def matrix(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Shake the entries that are not zero."""
        return sparse.csr_array((self.values(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def with_errors(compute: Callable[[Shaker], Array], progress: Progress | None = None) -> tuple[Array, Array]:
    """Run a computation as it is, and again with its inputs shaken. Return its result and the largest change."""
    with np.errstate(all="ignore"):
        runs = []
        for seed in (None, *range(_SHAKEN_RUNS)):
            runs.append(compute(Shaker(seed)))
            part_of(progress, 0, 1)(len(runs) / (1 + _SHAKEN_RUNS))
        values, *shaken = runs
        return values, np.abs(shaken - values).max(axis=0) + ROUNDING * np.abs(values)
