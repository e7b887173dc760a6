"""Formulas for moments that have been found, and checked, as numbers."""

from __future__ import annotations

import math
from contextlib import suppress

import sympy as sp

from qhawkes.numerics.common.deadline import deadline
from qhawkes.numerics.models.definition import Definition, fresh_symbol
from qhawkes.numerics.moments.result import Moments
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.moments.formulas import moment_formulas
from qhawkes.theory.moments.indicators import IndicatorGenerator
from qhawkes.theory.moments.monomials import MomentGenerator, TooLargeError
from qhawkes.theory.process import SCALE
from qhawkes.theory.system.derivation import for_formulas
from qhawkes.theory.system.invariants import conserved_sums
from qhawkes.theory.system.regimes import regimes_of

FORMULA_SECONDS = 10  # chosen: a formula that takes longer is not worth waiting for
_TOLERANCE = 1e-9  # chosen: a formula is kept only if it gives the number that was found without it


def start_symbols(definition: Definition) -> dict[sp.Symbol, sp.Expr]:
    """Name the start of each variable, unless it is 0, depends on T, or was moved by the limit."""
    pairs = zip(definition.symbolic.state, definition.start, strict=True)
    named = {x: value if value == 0 or value.has(SCALE) else fresh_symbol(f"{x}_0", definition) for x, value in pairs}
    derived = zip(definition.symbolic.state, definition.general_start, strict=True)
    return named | {x: Values(definition.values).with_fixed_powers(y) for x, y in derived if x in definition.moved}


def symbolic_generator(definition: Definition, *, in_limit: bool) -> MomentGenerator:
    """Return the generator with symbols for the parameters, the start and, unless in the limit, T."""
    start = list(start_symbols(definition).values())
    system = for_formulas(definition.symbolic, start, definition.values, is_limit=in_limit)
    return MomentGenerator(system.substituted(conserved_sums(system)))


def values_behind(moments: Moments, definition: Definition, time: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
    """Return the value of each symbol that a formula may hold: the parameters, the start, T and the time."""
    starts = zip(start_symbols(definition).values(), definition.start, strict=True)
    values = {**definition.values, **{symbol: value for symbol, value in starts if symbol != value}}
    return values | {
        x: sp.Rational(value) for x, value in ((SCALE, moments.scale), (time, moments.at)) if value is not None
    }


def agrees(number: sp.Expr, value: float, error: float) -> bool:
    """Whether a formula, with the values put in, gives a moment that was found without it."""
    gap = abs(number.n(30) - value)
    return bool(gap.is_comparable and gap <= error + _TOLERANCE * abs(value))


def formulas_for(
    moments: Moments, definition: Definition, *, order: int, by_regimes: bool = False
) -> tuple[sp.Expr | None, ...]:
    """Solve in symbols. Drop a formula that fails at the parameters' values, as where two rates coincide."""
    time = fresh_symbol("t", definition)
    values = values_behind(moments, definition, time)
    written: list[sp.Expr | None] = [None] * len(moments.values)
    with suppress(NoAnswerError), deadline(FORMULA_SECONDS, TooLargeError()):
        generator = symbolic_generator(definition, in_limit=moments.scale is None)
        if generator.system.is_chain and moments.at is not None:  # The formulas are sums of exponentials in time.
            return tuple(written)
        if by_regimes:
            generator = IndicatorGenerator(generator.system, regimes_of(generator.system))
        finite = sum(map(math.isfinite, moments.values[:order]))
        for place, formula in enumerate(moment_formulas(generator, finite, time=None if moments.at is None else time)):
            if agrees(formula.xreplace(values), moments.values[place], moments.errors[place]):
                written[place] = formula
    return tuple(written)
