"""When a derivation with the parameters as symbols holds at their values, so that it can be made once and kept.

A derivation takes every coefficient for nonzero, and the values can belie that in two ways. Some parameters set the
form of the model by themselves: `split_parameters` puts their values in first, so that each value has its own entry in
a cache. And at special values terms cancel, as -beta h and n beta h do at n = 1: `keeps_its_terms` notices that, and
the model is then derived in numbers. A parameter that is a power is a number already, as the parser leaves it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache

import sympy as sp

from qhawkes.theory.polynomials import coefficients_by_factor
from qhawkes.theory.process import MARK, SCALE, JumpProcess
from qhawkes.theory.system.record import Values

Sum = tuple[tuple[sp.Expr, sp.Expr], ...]  # of terms, each a factor with its coefficient in the parameters


def _nonlinear_parts(expression: sp.Basic) -> set[sp.Expr]:
    """Return the functions, roots and denominators in an expression."""
    powers = {power for power in expression.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0)}
    return powers | expression.atoms(sp.Function, sp.Max, sp.Min)


@lru_cache(maxsize=64)
def _structural(process: JumpProcess) -> set[sp.Symbol]:
    """Return the symbols that can decide whether a mean exists, how a series in 1/T begins, or a side of a kink."""
    parts: list[sp.Expr] = []
    process.map(lambda expression: parts.append(expression) or expression)  # type: ignore[func-returns-value]
    marks = [(*e.mark.values, *e.mark.probabilities, *e.mark.parameters) for e in process.events]
    tangled = [part for part in _nonlinear_parts(sp.Tuple(*parts)) if part.has(MARK, SCALE, sp.Max, sp.Min, sp.Abs)]
    return sp.Tuple(*marks, *tangled).free_symbols


def split_parameters(process: JumpProcess, values: Values) -> tuple[JumpProcess, Values]:
    """Put in the parameters that set the form of a process, and return it with the values of the others.

    The former are those that are zero, those in the law of a mark, those within max, min or abs, and those that stand
    with the mark, T or one of these three under a function, a root or a fraction bar.
    """
    fixed = {name: value for name, value in values.items() if value == 0 or name in _structural(process)}
    free = {name: value for name, value in values.items() if name not in fixed}
    return process.substitute(fixed) if fixed else process, free


def _sums(expression: sp.Expr, parameters: frozenset[sp.Symbol]) -> Iterator[Sum]:
    """Multiply an expression out, and yield it with like terms collected. Do the same for each argument within it."""
    collected = coefficients_by_factor(sp.expand(expression), expression.free_symbols - parameters)
    yield tuple(collected.items())
    for part in _nonlinear_parts(sp.Tuple(*collected)):
        for argument in part.args:
            yield from _sums(argument, parameters) if argument.free_symbols & parameters else ()


@lru_cache(maxsize=64)
def _all_sums(expressions: frozenset[sp.Expr], parameters: frozenset[sp.Symbol]) -> set[Sum]:
    return {each for part in expressions if part.free_symbols & parameters for each in _sums(part, parameters)}


def keeps_its_terms(expressions: Iterable[sp.Expr], values: Values) -> bool:
    """Whether, at some values, every coefficient is real and not zero, and no two terms of a sum become alike.

    >>> a, b, x = sp.symbols("a b x", real=True)
    >>> [keeps_its_terms([sp.sqrt(1 + a * x - b * x)], {a: sp.S(2), b: sp.S(value)}) for value in (1, 2)]
    [True, False]
    """
    sums = _all_sums(frozenset(expressions), frozenset(values))
    coefficients = {coefficient for terms in sums for _, coefficient in terms}
    return all(coefficient.xreplace(values).is_nonzero for coefficient in coefficients) and all(
        len({factor.xreplace(values).as_coeff_Mul()[1] for factor, _ in terms}) == len(terms) for terms in sums
    )
