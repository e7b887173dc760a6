"""The random numbers of thinning. Each candidate has a unit exponential pause, a uniform level and a non-zero mark.

It is an event if level * bound < lambda, and moves the price if level * bound < chance * lambda. Many paths draw their
candidates across SIMD lanes. One path draws the very same numbers ahead of time, into a pool.
"""

import math
from typing import Any, NamedTuple

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.builtin import JumpLaw
from qhawkes.numerics.simulation.elementary import fraction, inlined, minus_log, signed
from qhawkes.numerics.simulation.streams import ONE_LANE, draw, draw_normals, load_stream, normals
from qhawkes.numerics.simulation.vectors import load, reinterpret, repeat, store

# A pool holds POOL pauses, then as many levels, marks and spare words, then the number of candidates left.
POOL = 128
POOL_SIZE = 4 * POOL + 1

_WIDTH = 16
_BLOCK = (0,) * _WIDTH


class Marks(NamedTuple):
    """A jump law for compiled code: normal, or else +-size with probability `chance` and 0 otherwise."""

    normal: bool
    size: float
    chance: float


def marks_of(law: JumpLaw) -> Marks:
    """Describe a jump law to compiled code."""
    kurtosis = float(law.moment(4))
    return Marks(True, 1.0, 1.0) if law.name == "normal" else Marks(False, math.sqrt(kurtosis), 1 / kurtosis)


@inlined
def _candidate(first: Any, second: Any, marks: Marks, scale: float, lanes: Any) -> Any:
    return minus_log(fraction(first)) * (1 / scale), fraction(second), signed(repeat(marks.size, lanes), second)


@inlined
def draw_candidate(stream: Any, marks: Marks, scale: float, lanes: Any) -> Any:
    """Return (pause / scale, level, mark), and the stream after them."""
    first, stream = draw(stream)
    second, stream = draw(stream)
    pause, level, mark = _candidate(first, second, marks, scale, lanes)
    if marks.normal:
        mark, _, stream = draw_normals(stream)
    return (pause, level, mark), stream


@inlined
def fill_pool(pool: Array, streams: Any, marks: Marks, scale: float) -> None:
    """Draw the next POOL candidates of one path: first their bits, in turn, then their values, side by side."""
    stream = load_stream(streams, ONE_LANE)
    for index in range(POOL):
        for part in range(2):
            word, stream = draw(stream)
            store(pool, part * POOL + index, reinterpret(word))
        for part in range(2, 4 if marks.normal else 2):
            word, stream = draw(stream)
            store(pool, part * POOL + index, reinterpret(word))
    store(streams, 0, stream)
    blocks = POOL // _WIDTH
    for block in range(blocks):
        first, second = reinterpret(load(pool, block, _BLOCK)), reinterpret(load(pool, blocks + block, _BLOCK))
        pause, level, mark = _candidate(first, second, marks, scale, _BLOCK)
        if marks.normal:
            third, fourth = load(pool, 2 * blocks + block, _BLOCK), load(pool, 3 * blocks + block, _BLOCK)
            mark, _ = normals(reinterpret(third), reinterpret(fourth))
        store(pool, block, pause)
        store(pool, blocks + block, level)
        store(pool, 2 * blocks + block, mark)
