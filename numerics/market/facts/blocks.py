"""The block bootstrap behind every error of the stylised facts.

Volatility is persistent, and symbols move together. So time is cut into a few dozen long blocks, each holding all the
symbols, and these are what is resampled. The estimators are functions of sums, so a resample is a weighted sum.
"""

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.common.values import as_integer

BLOCKS = 40


def block_labels(present: Mask) -> Integers:
    """Label each (session, slot) with its block: whole sessions, if there are enough of them."""
    occupied = np.asarray(present.any(axis=0))
    if occupied.any(axis=1).sum() >= BLOCKS:
        occupied = np.asarray(occupied.any(axis=1, keepdims=True))
    rank = np.maximum(np.cumsum(occupied) - 1, 0).reshape(occupied.shape)
    return np.broadcast_to(rank * BLOCKS // max(occupied.sum(), 1), present.shape[1:])


def block_sums(values: Array, labels: Integers) -> Array:
    """Add up values of shape (sessions, slots) within each block."""
    return np.bincount(labels.ravel(), weights=values.ravel(), minlength=BLOCKS).astype(float)


def block_weights(resamples: int, seed: int) -> Array:
    """Return how often each block is drawn: a first row of ones for the sample itself, then a row a resample."""
    generator = np.random.default_rng(as_integer(seed, "seed"))
    size = as_integer(resamples, "resamples", least=100, most=100_000)
    return np.vstack([np.ones(BLOCKS), generator.multinomial(BLOCKS, np.full(BLOCKS, 1 / BLOCKS), size=size)])
