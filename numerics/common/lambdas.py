"""Sympy expressions as functions of arrays."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

_NAMES = {
    "greatest_": lambda *values: reduce(np.maximum, values),
    "least_": lambda *values: reduce(np.minimum, values),
}


def on_arrays(symbols: Any, expressions: Any, *, cse: bool = False) -> Callable[..., Any]:
    """Like `sympy.lambdify`, but a max or a min of a number and an array works in every sympy.

    >>> x = sp.Symbol("x")
    >>> on_arrays(x, sp.Max(x, 0))(np.array([-1.0, 2.0]))
    array([0., 2.])
    """

    def renamed(part: sp.Expr) -> sp.Expr:
        return sp.sympify(part).replace(sp.Max, sp.Function("greatest_")).replace(sp.Min, sp.Function("least_"))

    parts = list(map(renamed, expressions)) if isinstance(expressions, list) else renamed(expressions)
    return sp.lambdify(symbols, parts, [_NAMES, "scipy", "numpy"], cse=cse, dummify=True, docstring_limit=0)
