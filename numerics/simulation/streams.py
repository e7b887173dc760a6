"""Random numbers: one xoshiro256++ stream for each path, so that no path depends on where or when another runs."""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qhawkes.numerics.simulation.elementary import cosine_and_sine, fraction, inlined, minus_log, signed
from qhawkes.numerics.simulation.vectors import load, sqrt, store, total, where

ONE_LANE = (0,)


def seed_streams(seed: int, first: int, count: int) -> NDArray[np.uint64]:
    """Return the states, of shape (4, count), of the paths from `first` on: blocks of Philox, keyed by the seed."""
    return np.random.Philox(key=seed, counter=first).random_raw(4 * count).reshape(count, 4).T.copy()


@inlined
def load_stream(streams: Any, lanes: Any) -> Any:
    """Bring the four words of each lane's stream into registers."""
    return load(streams, 0, lanes), load(streams, 1, lanes), load(streams, 2, lanes), load(streams, 3, lanes)


@inlined
def store_stream(streams: Any, stream: Any) -> None:
    """The reverse of `load_stream`."""
    for row in range(4):
        store(streams, row, stream[row])


@inlined
def choose_stream(mask: Any, new: Any, old: Any) -> Any:
    """Move on the streams of the lanes in the mask only."""
    a, b = where(mask, new[0], old[0]), where(mask, new[1], old[1])
    return a, b, where(mask, new[2], old[2]), where(mask, new[3], old[3])


@inlined
def draw(stream: Any) -> Any:
    """Return 64 random bits a lane, and the stream after them (Blackman and Vigna's xoshiro256++)."""
    a, b, c, d = stream
    mixed, c, d = a + d, c ^ a, d ^ b
    return ((mixed << 23) | (mixed >> 41)) + a, (a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19))


@inlined
def draw_normals(stream: Any) -> Any:
    """Return two independent standard normal numbers a lane, by Box and Muller's method, and the stream after them."""
    first, stream = draw(stream)
    second, stream = draw(stream)
    radius = sqrt(2.0 * minus_log(fraction(first)))
    cosine, sine = cosine_and_sine(math.pi * (fraction(second) - 0.5))
    return signed(radius * cosine, second), radius * sine, stream


@njit
def uniform(stream: NDArray[np.uint64]) -> float:
    """Draw from the open interval (0, 1), and update the four words of one path's stream."""
    word, after = draw(load_stream(stream, ONE_LANE))
    store_stream(stream, after)
    return total(fraction(word))


@njit
def exponential(stream: NDArray[np.uint64]) -> float:
    """Draw from the exponential law of mean 1."""
    return -math.log(uniform(stream))


@njit
def normal(stream: NDArray[np.uint64]) -> float:
    """Draw from the standard normal law."""
    value, _, after = draw_normals(load_stream(stream, ONE_LANE))
    store_stream(stream, after)
    return total(value)
