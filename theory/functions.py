"""The one way from expressions to numerical functions. The simulators have their own, as the independent check."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from qhawkes.theory.errors import InputError

# Older versions of sympy print a max or a min for arrays of one shape only, which a number beside an array is not.
_GREATEST, _LEAST = sp.Function("greatest_"), sp.Function("least_")
_ARRAY_NAMES = {
    "greatest_": lambda *values: reduce(np.maximum, values),
    "least_": lambda *values: reduce(np.minimum, values),
    "Heaviside": lambda value, at_zero=0.5: np.heaviside(value, at_zero),
}


def _for_arrays(expression: Any) -> Any:
    if isinstance(expression, list | tuple):
        return type(expression)(map(_for_arrays, expression))
    plain = sp.sympify(expression)
    return plain.replace(sp.Max, _GREATEST).replace(sp.Min, _LEAST) if plain.has(sp.Max, sp.Min) else plain


def function_of(
    arguments: Any, expression: Any, *, context: Any = None, cse: bool = False, dummify: bool = True
) -> Callable[..., Any]:
    """Return an expression, a matrix or a list as a function of arrays or, in an mpmath `context`, of its numbers.

    With `cse`, common subexpressions are evaluated once. Leave `dummify` on unless no argument has a user's name.

    >>> x = sp.Symbol("x")
    >>> function_of([x], sp.Max(x, 0))(np.array([-1.0, 2.0]))
    array([0., 2.])
    """
    if context is None:
        expression, modules = _for_arrays(expression), [_ARRAY_NAMES, "scipy", "numpy"]
    else:
        modules = [{name: getattr(context, name) for name in dir(context) if not name.startswith("_")}, "mpmath"]
    return sp.lambdify(arguments, expression, modules, cse=cse, dummify=dummify, docstring_limit=0)  # type: ignore[no-any-return]


def at_least(expression: sp.Expr, floor: float) -> sp.Expr:
    """Return max(expression, floor) for `function_of`, in a form that sympy makes no attempt to simplify."""
    return _GREATEST(expression, floor)


@lru_cache(maxsize=512)
def _generated(
    variables: tuple[sp.Symbol, ...], parameters: tuple[sp.Symbol, ...], expressions: tuple[sp.Expr, ...]
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the code of the coefficients, from the parameters, and of the expressions, from variables and those."""
    coefficients: dict[sp.Expr, sp.Symbol] = {}

    def hoisted(part: sp.Expr) -> sp.Expr:
        if part.is_Atom and (part.is_Number or part in variables):
            return part
        if not part.has(*variables):
            return coefficients.setdefault(part, sp.Symbol(f"_coefficient_{len(coefficients)}"))
        if part.is_Add or part.is_Mul:
            coefficient, rest = part.as_independent(*variables, as_Add=part.is_Add)
            return part.func(hoisted(coefficient), *map(hoisted, part.func.make_args(rest)))
        return part.func(*map(hoisted, part.args))

    def code_of(arguments: Sequence[sp.Symbol], entries: list[sp.Expr], *, cse: bool) -> Callable[..., Any]:
        # Terms are added in the order of their names. sympy's own dummies are numbered by a counter, with which the
        # rounding would depend on what the process has done before.
        names = {x: sp.Symbol(f"_argument_{place:04}", **x.assumptions0) for place, x in enumerate(arguments)}
        return function_of(list(names.values()), [entry.xreplace(names) for entry in entries], cse=cse, dummify=False)

    entries = list(map(hoisted, expressions))
    code = code_of([*variables, *coefficients.values()], entries, cse=True)
    return code_of(parameters, list(coefficients), cse=False), code


@dataclass(frozen=True, eq=False)
class VectorFunction:
    """Some expressions as one function of arrays, whose code takes the parameters as arguments and is generated once.

    A call takes an array for each variable, and stacks the values along a new first axis.

    >>> a, x = sp.symbols("a x")
    >>> VectorFunction.of([x], [a * x, a], {a: sp.S(3)})(np.array([1.0, 2.0]))
    array([[3., 6.],
           [3., 3.]])
    """

    expressions: tuple[sp.Expr, ...]
    code: Callable[..., Any]
    coefficients: tuple[float, ...]

    @classmethod
    def of(
        cls,
        variables: Sequence[sp.Symbol],
        expressions: Sequence[sp.Expr],
        values: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> VectorFunction:
        """Return the function of some variables, at the `values` of the parameters."""
        entries, values = tuple(map(sp.S, expressions)), values or {}
        coefficients, code = _generated(tuple(variables), tuple(values), entries)
        return cls(entries, code, tuple(map(float, coefficients(*map(float, values.values())))))

    @cached_property
    def nonzero(self) -> list[int]:
        """The places of the expressions that are not 0."""
        return [place for place, expression in enumerate(self.expressions) if expression != 0]

    def entries(self, *variables: Any) -> list[Any]:
        """Evaluate the expressions, and leave each in its own shape: a constant stays a number."""
        return self.code(*variables, *self.coefficients)  # type: ignore[no-any-return]

    def __call__(self, *variables: Any) -> NDArray[np.float64]:
        """Evaluate the expressions. The first variable has the shape of all."""
        out = np.empty((len(self.expressions), *np.shape(variables[0])))
        for row, value in enumerate(self.entries(*variables)):
            out[row] = value
        return out


def lambdify(arguments: Sequence[sp.Symbol], expression: Any, *, backend: str = "numpy") -> Callable[..., Any]:
    """Turn a derived expression into a numerical function.

    Parameters
    ----------
    arguments : sequence of Symbol
    expression : sympy expression, matrix or tuple
    backend : {"numpy", "mpmath"}
        With "mpmath", rational coefficients are evaluated at the working precision.

    Examples
    --------
    >>> import mpmath
    >>> x = sp.Symbol("x")
    >>> with mpmath.workdps(30):
    ...     print(lambdify([x], x + sp.Rational(1, 3), backend="mpmath")(1))
    1.33333333333333333333333333333
    """
    if backend not in ("numpy", "mpmath"):
        raise InputError(f"backend must be 'numpy' or 'mpmath', not {backend!r}")
    if backend == "numpy":
        return function_of(arguments, expression)
    import mpmath

    function = function_of(arguments, expression, context=mpmath.mp)
    return lambda *values: function(*map(mpmath.mpmathify, values))
