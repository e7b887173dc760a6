"""Bounds on an expression over a box of states, by interval arithmetic. A bound that is not defined is NaN."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from qhawkes.numerics.simulation.lanes import Lanes, larger, maximum, minimum, where
from qhawkes.numerics.simulation.process.code.functions import ARITHMETIC
from qhawkes.numerics.simulation.process.evaluation import Evaluator, raised
from qhawkes.numerics.simulation.process.program import Node

Interval = tuple[Lanes, Lanes]


def _not_negative(low: Lanes) -> Lanes:
    return larger(low.filled(0.0), low)


def _power(base: Interval, numerator: int, denominator: int) -> Interval:
    """Bound a power. For an even one, `base` must bound the size of the base."""
    if numerator < 0:
        low, high = _power(base, -numerator, denominator)
        apart = (low > 0.0) | (high < 0.0)
        return where(apart, 1.0 / high, -math.inf), where(apart, 1.0 / low, math.inf)
    low, high = _not_negative(base[0]) if denominator > 1 else base[0], base[1]
    return raised(low, numerator, denominator, ARITHMETIC), raised(high, numerator, denominator, ARITHMETIC)


def _product(first: Interval, second: Interval) -> Interval:
    corners = [a * b for a in first for b in second]
    return reduce(minimum, corners), reduce(maximum, corners)


class Bounds:
    """Gives the least and the greatest value of any expression in a box. LLVM drops the ends that are not used.

    `sizes` has the greatest absolute value of some variables, where that is known without the ends of the box.
    """

    def __init__(
        self, number: Callable[[int], Lanes], box: Sequence[Interval], sizes: Mapping[int, Lanes] | None = None
    ) -> None:
        self._box, self._sizes, self._numbers = box, sizes or {}, Evaluator(ARITHMETIC, number, ())
        self._known: dict[Node, Interval] = {}

    def __call__(self, node: Node) -> Interval:
        if node not in self._known:
            self._known[node] = self._compute(node, [self(part) for part in node.args])
        return self._known[node]

    def _size(self, node: Node) -> Interval:
        low, high = self(node)
        known = self._sizes.get(node.data[0]) if node.op == "variable" else None
        return _not_negative(larger(low, -high)), larger(-low, high) if known is None else known

    def _compute(self, node: Node, parts: list[Interval]) -> Interval:
        match node.op:
            case "number":
                return self._numbers(node), self._numbers(node)
            case "variable":
                return self._box[node.data[0]]
            case "sum":  # a negative coefficient swaps the ends of its term
                lows, highs = zip(*(part[::sign] for part, sign in zip(parts, node.data[2:], strict=True)), strict=True)
                return self._numbers.combine(node, lows), self._numbers.combine(node, highs)
            case "product":
                return reduce(_product, parts)
            case "power":
                return _power(parts[0] if node.data[0] % 2 else self._size(node.args[0]), *node.data)
            case "abs":
                return self._size(node.args[0])
            case "min" | "max":
                extreme = minimum if node.op == "min" else maximum
                return reduce(extreme, (low for low, _ in parts)), reduce(extreme, (high for _, high in parts))
        (low, high), rising = parts[0], getattr(ARITHMETIC, node.op)
        return rising(_not_negative(low) if node.op == "log" else low), rising(high)
