"""A model with the parameters that a fit adjusts, and the model again with their fitted values."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.values import Number, positive
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import define
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import definition_of, has_power_law, priced
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.likelihood.events import event_recursion
from qhawkes.theory.likelihood.flows import time_scales
from qhawkes.theory.likelihood.recursion import Recursion
from qhawkes.theory.likelihood.returns import Bar, bar_of, return_recursion
from qhawkes.theory.process import SCALE, JumpProcess

MOST_DEGREES = 1000.0  # chosen: of a fitted Student law. Data that are normal would send them to infinity
_LONGEST_FRACTION = 10**4  # a fixed value with a longer denominator is a float, of which sympy takes roots at once
# The digits of every value, and the decimals of a power, that are tried in turn until the parser takes the model.
_ROUNDINGS = [(digits, decimals) for digits in (10, 6, 4) for decimals in (None, 4, 3, 2)]


def _as_text(expression: sp.Expr) -> str:
    """Write an expression as a model file does."""
    return re.sub(r"\b(Abs|Min|Max)\(", lambda name: name[0].lower(), str(expression)).replace("**", "^")


def _as_process(model: Model) -> ProcessModel:
    """Write out a model given by kernels. All its numbers have bounds, and only an amplitude may be negative."""
    if isinstance(model, ProcessModel) and not model.memory:
        return model
    if isinstance(model, ProcessModel) or has_power_law(model):
        raise NoAnswerError(
            "a fit needs a finite state, and this model has a memory kernel: write the kernel as a few variables that "
            "decay, each with its own rate"
        )
    definition = definition_of(model)
    process = definition.symbolic
    names = [x.name for x in process.state]
    return ProcessModel(
        state=names,
        intensity=_as_text(process.intensity),
        flow=dict(zip(names, map(_as_text, process.flow), strict=True)),
        jump=dict(zip(names, map(_as_text, process.jump), strict=True)),
        jumps=model.jumps,  # type: ignore[attr-defined]
        parameters={symbol.name: float(value) for symbol, value in definition.values.items()},
        bounds={x.name: (-math.inf if x.name[0] in "kL" else 0, math.inf) for x in definition.values},
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What is to be fitted. In `process` and `start`, T and the fixed parameters are numbers.

    `first` holds the file's own values of the free parameters. The search moves the logarithms of those in `logged`.
    """

    model: ProcessModel
    scale: Fraction
    process: JumpProcess
    start: tuple[sp.Expr, ...]
    parameters: tuple[sp.Symbol, ...]
    first: Array
    lower: Array
    upper: Array
    logged: Mask

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(symbol.name for symbol in self.parameters)

    @cached_property
    def is_scaled(self) -> bool:
        return self.model.numeric.is_scaled

    def _with_effect(self, recursion: Recursion) -> Recursion:
        used = recursion.free_symbols
        if idle := [symbol.name for symbol in self.parameters if symbol not in used]:
            raise InputError(
                f"{', '.join(idle)}: no effect on the likelihood of these data, so no estimate; take away the bounds, "
                "or name the other parameters in --free"
            )
        return recursion

    def at(self, expression: sp.Expr, values: Array) -> float:
        """Return the value of an expression in the free parameters."""
        return float(expression.xreplace(dict(zip(self.parameters, map(sp.Float, values), strict=True))))

    def fitted(self, values: Mapping[str, float], note: str) -> ProcessModel:
        """Return the model with other values, with as many digits as the limits of a model file allow."""
        general = self.model.definition.general
        parts = sp.Tuple(*general.flow, general.intensity, general.observed, *self.model.definition.general_start)
        parts += sp.Tuple(
            *(x for e in general.events for x in e.jump), *(x for n in general.noises for x in n.coefficients)
        )
        in_powers = {symbol.name for power in parts.atoms(sp.Pow) for symbol in power.exp.free_symbols}
        refusal = None
        for digits, decimals in _ROUNDINGS:
            rounded = {
                name: round(value, decimals) if decimals and name in in_powers else float(f"{value:.{digits}g}")
                for name, value in values.items()
            }
            try:
                return replace(self.model, parameters={**self.model.parameters, **rounded}, note=note)
            except InputError as error:
                refusal = error
        raise NoAnswerError(f"the estimates make no valid model ({refusal}): narrow the bounds")


@lru_cache(maxsize=32)
def recursion_of_events(problem: Problem, *, shaped: bool, from_steps: bool) -> Recursion:
    """Derive the likelihood of events."""
    signs = [symbol for symbol, low in zip(problem.parameters, problem.lower, strict=True) if low >= 0]
    with derivation_deadline():
        found = event_recursion(
            problem.process, problem.start, problem.parameters, positive=signs, shaped=shaped, from_steps=from_steps
        )
    return problem._with_effect(found)


@lru_cache(maxsize=32)
def recursion_of_returns(problem: Problem, length: Fraction) -> tuple[Recursion, Bar]:
    """Derive the likelihood of returns. A diffusion's bars have this length."""
    with derivation_deadline():
        bar = bar_of(problem.process, sp.Rational(length))
        return problem._with_effect(return_recursion(problem.process, problem.start, problem.parameters, bar)), bar


def _free_names(model: ProcessModel, free: str | Iterable[str] | None) -> tuple[str, ...]:
    if free is None:
        wanted = list(model.bounds)
    elif isinstance(free, Iterable):
        lists = [free] if isinstance(free, str) else list(free)
        wanted = [name.strip() for text in lists for name in str(text).split(",") if name.strip()]
    else:
        raise InputError('free must name parameters, such as ["alpha", "beta"]')
    if not wanted:
        raise InputError("there is no parameter to fit: give some [bounds] in the model file, or name them in --free")
    for name in wanted:
        if name not in model.parameters:
            known = f"use {', '.join(model.parameters)}" if model.parameters else "name its numbers under [parameters]"
            raise InputError(f"the model has no parameter {name[:40]!a} to fit; {known}")
    return tuple(name for name in model.parameters if name in wanted)


def problem_of(model: Model, free: str | Iterable[str] | None, scale: Number) -> Problem:
    """Return the fit of the parameters that `free` names, or else of those that have bounds."""
    check_model(model)
    process = _as_process(model)
    # Two models are equal whatever the order of their tables, but that order is the order of the results.
    order = tuple(process.parameters), tuple(process.events)
    return _problem(process, order, _free_names(process, free), positive(scale, "scale"))


@lru_cache(maxsize=32)
def _problem(model: ProcessModel, order: object, names: Sequence[str], scale: Fraction) -> Problem:
    lower, upper = np.array([model.bounds.get(name, (-math.inf, math.inf)) for name in names], dtype=float).T.copy()
    model.definition.at_scale(scale)  # refuses a scale at which the model makes no sense
    unsigned = frozenset(name for name, low in zip(names, lower, strict=True) if low < 0)
    definition = define(model, any_sign=unsigned) if unsigned else model.definition
    if not definition.numeric.is_discrete:
        definition = priced(definition) or definition
    symbols = {symbol.name: symbol for symbol in definition.values}
    for name in names:
        if name not in symbols:
            raise InputError(f"{name} is an expression, not a number, so it cannot be fitted: fit the numbers in it")
    parameters = tuple(symbols[name] for name in names)
    first = np.array([float(definition.values[symbol]) for symbol in parameters])
    for name, value, low, high in zip(names, first, lower, upper, strict=True):
        if not low <= value <= high:
            raise InputError(f"{name} starts at {value:g}, outside its bounds [{low:g}, {high:g}]: change either")

    exact = {x: value for x, value in definition.values.items() if x not in parameters} | {SCALE: sp.Rational(scale)}
    fixed = {x: sp.Float(v, 17) if v.is_Rational and v.q > _LONGEST_FRACTION else v for x, v in exact.items()}
    chances = {chance for event in definition.general.events for chance in event.mark.probabilities}  # must add up to 1
    process = definition.general.map(lambda part: part.xreplace(exact if part in chances else fixed))
    degrees = {e.mark.parameters[0] for e in process.events if e.mark.law == "student"}
    logged = time_scales(dict(zip(process.state, process.flow, strict=True))) | degrees
    for place, symbol in enumerate(parameters):
        if symbol in degrees:
            lower[place] = max(lower[place], 0.0)
            upper[place] = max(MOST_DEGREES, first[place]) if math.isinf(upper[place]) else upper[place]
    return Problem(
        model=model,
        scale=scale,
        process=process,
        start=tuple(value.xreplace(fixed) for value in definition.general_start),
        parameters=parameters,
        first=first,
        lower=lower,
        upper=upper,
        logged=np.array([symbol in logged for symbol in parameters]) & (lower >= 0),
    )
