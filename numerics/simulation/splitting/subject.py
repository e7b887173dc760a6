"""What a weighted ensemble simulates: the part of a model that drives the observed quantity."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.steps import steps_in_bar
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition, Observed
from qhawkes.numerics.models.processes import definition_of, priced
from qhawkes.numerics.simulation.process.engine import ProcessEngine
from qhawkes.numerics.simulation.process.expressions import as_float
from qhawkes.numerics.simulation.process.preparation import limit_dynamics
from qhawkes.numerics.simulation.process.step_size import TimeScales
from qhawkes.numerics.simulation.process.structure import noisy_rows
from qhawkes.numerics.simulation.process.translation import Dynamics, translate
from qhawkes.numerics.simulation.splitting.rare_events import RareEvents, with_rare_events
from qhawkes.theory.chain import at_random_times, one_step
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.process import SCALE, JumpProcess

_FIRST_STRETCH = 0.3  # tuned: of the shortest time scale at the start. The burn-in corrects it
_FIRST_EVENTS = 100.0  # the most that a walker is to expect in that stretch
_FINEST = 10**12  # the largest denominator of a start, so that a point of a lattice is recognised in a float


@dataclass(frozen=True, kw_only=True, eq=False)
class Subject:
    """A simulator with its start. It can be sent to another process.

    `drivers` are the rows of the variables on which the future of the quantity depends. For the return over a `bar`,
    the row `opening` holds the price at which the bar opened, and the engine observes the price less that.
    A chain has an `interval`.
    """

    engine: ProcessEngine
    start: Array
    drivers: tuple[int, ...]
    rare: RareEvents | None
    bar: float | None
    opening: int
    name: str
    is_limit: bool
    first_stretch: float
    first_rate: float
    interval: float | None = None


def subject_of(
    model: Model, *, of: Observed | None, scale: Fraction | None, bar: float | None, moved: Mapping[str, float]
) -> tuple[Subject, TimeScales]:
    """Return what is simulated at a scale, or else in the limit, and the means to find its time scales.

    The variables that are named in `moved` start there, and the others where the model says.
    """
    own = definition_of(model, of, periodic=True)
    is_limit = scale is None and own.numeric.is_scaled
    process, start = _whole_process(own, scale, with_price=bar is not None)
    start = tuple(
        sp.Rational(moved[x.name]).limit_denominator(_FINEST) if x.name in moved else value
        for x, value in zip(process.state, start, strict=True)
    )
    quantity = process.observed if bar is None else process.price
    if quantity is None:
        raise NoAnswerError("there is no price here, so no return over a bar: give process.price, or another --scale")
    drivers = _closure(process, quantity.free_symbols if bar is None else _moved_by(process, quantity.free_symbols))
    kept = [place for place, x in enumerate(process.state) if x in drivers | quantity.free_symbols] or [0]
    process, start = one_step(_restricted(process, kept, quantity)), tuple(start[place] for place in kept)
    interval = as_float(process.intervals[0]) if process.is_discrete else None
    bar = interval * steps_in_bar(bar, interval) if interval and bar else bar
    plain = Dynamics(process=at_random_times(process), start=start, shown=len(kept))
    scales, rate = TimeScales(plain), as_float(plain.at_start(process.rate)) if process.events else 0.0
    stretch = 1 / (max(scales.fastest(scales.start) / _FIRST_STRETCH, rate / _FIRST_EVENTS) or 1.0)
    if bar is not None:
        opening = sp.Dummy("opening", real=True)
        start = (*start, plain.at_start(quantity))
        process = replace(process.with_constants([opening]), observe=quantity - opening)
    process, start, rare = with_rare_events(process, start, stretch)
    dynamics = Dynamics(process=process, start=start, shown=len(kept))
    subject = Subject(
        engine=translate(dynamics, scheme="splitting" if noisy_rows(process) else None),
        start=np.array([as_float(value) for value in start]),
        drivers=tuple(place for place, x in enumerate(process.state) if x in drivers),
        rare=rare,
        bar=bar,
        opening=len(kept),
        name="the return" if bar is not None else of.strip() if isinstance(of, str) else own.observed_name,
        is_limit=is_limit,
        first_stretch=max(stretch, interval or 0),
        first_rate=rate,
        interval=interval,
    )
    return subject, scales


def _whole_process(
    own: Definition, scale: Fraction | None, *, with_price: bool
) -> tuple[JumpProcess, tuple[sp.Expr, ...]]:
    """Return a process that observes the quantity and holds no T, and its start."""
    definition = (priced(own) or own) if with_price else own
    if scale is None and own.numeric.is_scaled:
        with derivation_deadline():
            limit = limit_dynamics(own)
        process = replace(limit.process, observe=limit.intensity) if limit.process.observe is None else limit.process
        start = limit.start
    else:
        if scale is None and sp.Tuple(*own.start, own.numeric.observed).has(SCALE):
            raise NoAnswerError("the motion does not depend on T, but the start or what is observed does; give --scale")
        definition = definition.at_scale(scale or Fraction(1))
        process, start = definition.numeric, definition.start
    return process, start


def _moved_by(process: JumpProcess, variables: set[sp.Symbol]) -> set[sp.Symbol]:
    """Return the variables that occur in the motion of some others."""
    terms: list[sp.Expr] = []
    for place in (place for place, x in enumerate(process.state) if x in variables):
        terms += [process.flow[place], *(noise.coefficients[place] for noise in process.noises)]
        terms += [
            term for event in process.events if event.jump[place] for term in (event.jump[place], event.intensity)
        ]
    return sp.Tuple(*terms).free_symbols & set(process.state)


def _closure(process: JumpProcess, variables: Iterable[sp.Symbol]) -> set[sp.Symbol]:
    found = set(variables)
    while more := _moved_by(process, found) - found:
        found |= more
    return found


def _restricted(process: JumpProcess, kept: list[int], quantity: sp.Expr) -> JumpProcess:
    def part(row: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return tuple(row[place] for place in kept)

    return JumpProcess(
        state=part(process.state),
        flow=part(process.flow),
        clock=process.clock,
        events=tuple(replace(event, jump=part(event.jump)) for event in process.events if any(part(event.jump))),
        noises=tuple(replace(noise, coefficients=part(noise.coefficients)) for noise in process.noises),
        observe=quantity,
    )
