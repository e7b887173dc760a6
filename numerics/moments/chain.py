"""What the moments of a chain need beyond its generator A: one step applies 1 + h A, for the interval h."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qhawkes.numerics.common.arrays import Array, ComplexArray
from qhawkes.numerics.moments.blocks import MOST_SIGNED, sparse_matrix
from qhawkes.numerics.moments.evolution import MOST_DENSE, Propagator
from qhawkes.theory.moments.monomials import MomentGenerator, TooLargeError
from qhawkes.theory.polynomials import Monomial, Polynomial

_STILL = 1e-6  # chosen: a mode that a step changes by less is at rest, but for rounding


def step_matrix(generator: MomentGenerator, monomials: Sequence[Monomial]) -> sparse.csr_array:
    """Return h M, the change in one step of the means of some monomials."""
    return sparse.csr_array(sparse_matrix(generator, monomials)) * float(generator.system.interval or 0)


def iterate(change: sparse.csr_array, vector: Array, steps: int) -> Array:
    """Return (1 + change)^steps times a vector, step by step or by squaring, whichever is less work.

    >>> iterate(sparse.csr_array([[-1e-9]]), np.ones(1), 10**9).round(9).item()
    0.367879441
    """
    size = len(vector)
    if steps * (change.nnz + size) <= size**3 and steps <= MOST_DENSE * size:
        for _ in range(steps):
            vector = vector + change @ vector
        return vector
    if size > MOST_DENSE:
        raise TooLargeError(f"its {size} equations take too long to follow so far")
    excess = change.diagonal()
    propagator = Propagator(change.toarray() - np.diag(excess), 1 + excess, excess)
    for place in range(steps.bit_length()):
        propagator = propagator.doubled() if place else propagator
        vector = propagator @ vector if steps >> place & 1 else vector
    return vector


def rates_in_time(generator: MomentGenerator, spectrum: ComplexArray) -> Array:
    """Return the rate at which each mode of a generator grows. In a chain it is log |1 + h lambda| / h."""
    if not (interval := float(generator.system.interval or 0)):
        return spectrum.real
    with np.errstate(divide="ignore"):  # A mode may be gone after one step.
        return np.asarray(np.log(np.abs(1 + interval * spectrum)) / interval)


def turning_radius(generator: MomentGenerator, polynomial: Polynomial, most: int) -> float:
    """Return the largest factor by which a step multiplies a mode, apart from those that rest or slowly decay.

    At 1 the chain cycles. Above 1 it swings ever wider, even if that mode would decay at random times.
    """
    factors = [np.zeros(1)]
    for block in generator.blocks(polynomial, most=most):
        if len(block) > MOST_SIGNED:
            raise TooLargeError(f"its equations have more than {MOST_SIGNED} unknowns")
        changes = np.linalg.eigvals(step_matrix(generator, block).toarray())
        # On the unit circle |change|^2 is -2 Re(change). Half of that leaves out the slow decays, which are near it.
        factors.append(1 + changes[np.abs(changes) ** 2 > np.maximum(-changes.real, _STILL**2)])
    return float(np.abs(np.concatenate(factors)).max())
