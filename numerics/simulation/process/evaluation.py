"""The value of an expression, in numpy's arithmetic or in that of the code being written."""

from collections.abc import Callable, Sequence
from functools import reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

from qhawkes.numerics.simulation.process.program import Node

# Any arithmetic has these functions, and the usual operators.
NUMPY = SimpleNamespace(
    fma=lambda a, b, c: a * b + c,
    maximum=np.maximum,
    minimum=np.minimum,
    **{name: getattr(np, name) for name in ("sqrt", "power", "abs", "sign", "exp", "log", "tanh")},
)


def raised(base: Any, numerator: int, denominator: int, arithmetic: Any) -> Any:
    """Return base^(numerator / denominator), by products and a square root where those are enough."""
    if numerator < 0:
        return 1.0 / raised(base, -numerator, denominator, arithmetic)
    if denominator == 2:
        return raised(arithmetic.sqrt(base), numerator, 1, arithmetic)
    if denominator > 2:
        return arithmetic.power(base, numerator / denominator)
    if numerator == 1:
        return base
    half = raised(base, numerator // 2, 1, arithmetic)
    return half * half * base if numerator % 2 else half * half


class Evaluator:
    """Gives the value of any expression in one state, and computes each part once.

    >>> square = Node("power", (Node("variable", data=(0,)),), (2, 1))
    >>> Evaluator(NUMPY, [3.0, 1.0].__getitem__, [2.0])(Node("sum", (square,), (0, 1, 1)))
    13.0
    """

    def __init__(self, arithmetic: Any, number: Callable[[int], Any], state: Sequence[Any], mark: Any = None) -> None:
        self.arithmetic, self.number, self.state, self.mark = arithmetic, number, state, mark
        self._known: dict[Node, Any] = {}

    def __call__(self, node: Node) -> Any:
        if node not in self._known:
            self._known[node] = self._compute(node, [self(part) for part in node.args])
        return self._known[node]

    def combine(self, node: Node, terms: Sequence[Any]) -> Any:
        """Return the sum that `node` describes, with other values for its terms."""
        first, constant, *_ = node.data
        total = self.number(constant) if constant >= 0 else None
        for slot, term in enumerate(terms, first):
            total = self.number(slot) * term if total is None else self.arithmetic.fma(self.number(slot), term, total)
        return total

    def _compute(self, node: Node, parts: list[Any]) -> Any:
        match node.op:
            case "number":
                return self.number(node.data[0])
            case "variable":
                return self.state[node.data[0]]
            case "mark":
                return self.mark
            case "sum":
                return self.combine(node, parts)
            case "product":
                return reduce(lambda a, b: a * b, parts)
            case "power":
                return raised(parts[0], node.data[0], node.data[1], self.arithmetic)
            case "min":
                return reduce(self.arithmetic.minimum, parts)
            case "max":
                return reduce(self.arithmetic.maximum, parts)
        return getattr(self.arithmetic, node.op)(parts[0])
