"""The moments of the intensity, or of any polynomial in the state: the entry point."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import Number, as_integer, exact, non_negative, positive
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.numerics.models.memory_limit import limit_definition
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition
from qhawkes.numerics.moments.conditions import Equations, equations_of, in_any_coordinates
from qhawkes.numerics.moments.formulas import formulas_for
from qhawkes.numerics.moments.ladder import UNDEFINED, Moment
from qhawkes.numerics.moments.memory.observed import MemoryPowers
from qhawkes.numerics.moments.powers import Powers
from qhawkes.numerics.moments.result import Moments, moment_name
from qhawkes.numerics.moments.solver import AtTime, InLongRun
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.moments.indicators import IndicatorGenerator
from qhawkes.theory.moments.monomials import TooLargeError
from qhawkes.theory.quadrature import UndefinedMeanError

MOST_ORDER = 32
INTENSITY = sp.Symbol("lambda")
_NO_MEAN = "the mean is infinite, or the process has no stationary state"
_GROWS = (
    "an infinite moment is one that grows without bound from the start. There may be no stationary state, or one with "
    "too heavy a tail; or a part of the process dies out, and ever rarer paths carry the moment. `tail` tells which"
)
_CONSERVED = "a quantity is conserved, and keeps the value that it has at the start"


def intensity_moments(
    model: Model,
    *,
    order: int = 2,
    scale: Number | None = None,
    formulas: bool = False,
    of: str | None = None,
    at: Number | None = None,
    start: Mapping[str, Number] | None = None,
    progress: Progress | None = None,
) -> Moments:
    """Return the moments of what a model observes, by default its intensity, from the model's generator A.

    The mean of each monomial m of the state changes at the rate E[A m]. Where these equations close, they are a linear
    system. A stationary moment is the limit at long times, and is infinite if the moment grows without bound.
    With a memory they are Volterra equations, which as a rule close for the first two moments.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    order : int
        The highest moment, from 1 to 32.
    scale : number, optional
        T. Without it, the moments are those of the limit.
    formulas : bool
        Also solve the equations with the parameters as symbols.
    of : str, optional
        A polynomial in the state, such as "h + z^2", to observe instead.
    at : number, optional
        A time after the start. Without it, the moments are stationary.
    start : mapping from a state variable to a number, optional
        Replaces the model's own start for these variables.
    progress : callable, optional
        Called with the fraction done.

    Raises
    ------
    NoAnswerError
        If the equations do not close, are not known to hold or are too many, or the scaling has no limit.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5)
    >>> intensity_moments(model, order=2, scale=4).exact
    (20/9, 83389/16056)
    >>> round(intensity_moments(model, order=1, at=2, start={"z": 3}).values[0], 6)
    5.384431
    >>> intensity_moments(ZHawkes(hawkes_norm=0, zumbach_norm=0.5), order=2).values
    (2.0, inf)
    """
    check_model(model)
    order = as_integer(order, "order", least=1, most=MOST_ORDER)
    size = None if scale is None else positive(scale, "scale")
    time = None if at is None else non_negative(at, "at")
    remembers = has_memory(model)
    definition = _starting(
        memory_definition(model, of) if remembers else definition_of(model, of, periodic=True), start
    )
    size = size or definition.own_scale
    observed = INTENSITY if definition.written.observe is None else definition.written.observe
    if remembers and size is None:
        definition = limit_definition(definition)
    if definition.numeric.memories and start is None and (markov := without_exponential_memories(model)) is not model:
        return intensity_moments(markov, order=order, scale=scale, formulas=formulas, of=of, at=at, progress=progress)
    if definition.numeric.memories:
        with derivation_deadline():
            remembered = MemoryPowers(model, definition, size, time, is_intensity=observed is INTENSITY)
        result = _result(model, remembered, _take(iter(remembered), order, observed, progress), observed, size, time)
        return replace(result, formulas=remembered.formulas(result)) if formulas else result
    with derivation_deadline():
        equations = equations_of(model, definition, size)

    def solve(chosen: Equations) -> tuple[Powers, list[Moment]]:
        with derivation_deadline():
            powers = InLongRun(chosen) if time is None else AtTime(chosen, float(time))
        return powers, _take(iter(powers), order, observed, progress)

    powers, moments = in_any_coordinates(solve, equations)
    result = _result(model, powers, moments, observed, size, time)
    if time is None and equations.uses_start:
        result = replace(result, notes=(*result.notes, _CONSERVED))
    if not formulas:
        return result
    by_regimes = isinstance(equations.generator, IndicatorGenerator)
    return replace(result, formulas=formulas_for(result, definition, order=order, by_regimes=by_regimes))


def _result(
    model: Model,
    powers: Powers,
    moments: list[Moment],
    observed: sp.Expr,
    scale: Fraction | None,
    time: Fraction | None,
) -> Moments:
    growth = [] if time is not None else _on_growth(model, powers, moments, observed)
    shown = [UNDEFINED if order in powers.withheld else moment for order, moment in enumerate(moments, 1)]
    # A doubt about an infinite moment is one about all the higher moments.
    doubted = [
        powers.is_model_doubted or order in powers.doubted or (bool(powers.doubted) and math.isinf(moment.value))
        for order, moment in enumerate(moments, 1)
    ]
    return Moments(
        values=tuple(moment.value for moment in shown),
        errors=tuple(moment.error for moment in shown),
        exact=tuple(None if doubt else moment.exact for moment, doubt in zip(moments, doubted, strict=True)),
        formulas=(None,) * len(moments),
        scale=scale,
        method=powers.method(moments),
        notes=(*powers.doubts, *powers.notes, *growth),
        doubts=tuple(powers.doubts),
        observed=observed,
        at=time,
    )


def _on_growth(model: Model, powers: Powers, moments: list[Moment], observed: sp.Expr) -> list[str]:
    """Say what an infinite moment means. No part of the intensity of kernels dies out, as the same events feed all."""
    infinite = {order for order, moment in enumerate(moments, 1) if math.isinf(moment.value)}
    if infinite - powers.shown_by_density and not (observed is INTENSITY and model.as_kernels() is not None):
        return [_GROWS]
    return [] if math.isfinite(moments[0].value) else [_NO_MEAN]


def _starting(definition: Definition, start: Mapping[str, Number] | None) -> Definition:
    if start is None:
        return definition
    if not isinstance(start, Mapping):
        raise InputError('start must map state variables to numbers, such as {"h": 1}')
    values = {x.name: value for x, value in zip(definition.numeric.state, definition.start, strict=True)}
    for name, value in start.items():
        if name not in values:
            raise InputError(f"start: {str(name)[:40]!r} is no state variable; use {', '.join(values)}")
        values[name] = sp.Rational(exact(value, f"the start of {name}"))
    general = (
        values[name] if name in start else old for name, old in zip(values, definition.general_start, strict=True)
    )
    return replace(definition, start=tuple(values.values()), general_start=tuple(general))


def _take(moments: Iterator[Moment], order: int, observed: sp.Expr, progress: Progress | None) -> list[Moment]:
    found: list[Moment] = []
    for power in range(1, order + 1):
        try:
            with derivation_deadline():
                try:
                    found.append(next(moments))
                except OverflowError:
                    raise TooLargeError("it is beyond the range of double precision in these units") from None
        except UndefinedMeanError:
            raise
        except NoAnswerError as error:
            remedy = f"ask for order {len(found)} at most" if found else "estimate it by simulation"
            raise type(error)(f"no {moment_name(observed, power)}: {error}; {remedy}") from None
        if progress is not None:
            progress((power / order) ** 3)  # the work of an order grows about as its square
    return found
