"""Random numbers: one xoshiro256++ stream for each path, so that no path depends on where or when another runs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.simulation.elementary import cosine_and_sine, fraction, inlined, minus_log, signed
from qhawkes.numerics.simulation.vectors import keep_branch, load_rows, sqrt

ONE_LANE = (0,)
_WORDS = (0,) * 4


def seed_streams(seed: int, first: int, count: int) -> NDArray[np.uint64]:
    """Return the states, of shape (4, count), of the paths from `first` on: blocks of Philox, keyed by the seed."""
    return np.random.Philox(key=seed, counter=first).random_raw(4 * count).reshape(count, 4).T.copy()


@inlined
def load_stream(streams: Any, lanes: Any) -> Any:
    """Bring the four words of each lane's stream into registers."""
    return load_rows(streams, 0, _WORDS, lanes)


@inlined
def draw(stream: Any) -> Any:
    """Return 64 random bits a lane, and the stream after them (Blackman and Vigna's xoshiro256++)."""
    a, b, c, d = stream
    mixed, c, d = a + d, c ^ a, d ^ b
    return ((mixed << 23) | (mixed >> 41)) + a, (a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19))


@inlined
def normals(first: Any, second: Any) -> Any:
    """Turn two words into two independent standard normal numbers, by Box and Muller's method."""
    keep_branch()
    radius = sqrt(2.0 * minus_log(fraction(first)))
    cosine, sine = cosine_and_sine(math.pi * (fraction(second) - 0.5))
    return signed(radius * cosine, second), radius * sine


@inlined
def draw_normals(stream: Any) -> Any:
    """Return two standard normal numbers a lane, and the stream after them."""
    first, stream = draw(stream)
    second, stream = draw(stream)
    return (*normals(first, second), stream)
