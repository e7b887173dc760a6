"""From a process in numbers to the engine that simulates it."""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import sympy as sp

from qhawkes.numerics.simulation.process import program as slots
from qhawkes.numerics.simulation.process.code.functions import EXPONENT_RANGE
from qhawkes.numerics.simulation.process.engine import ProcessEngine
from qhawkes.numerics.simulation.process.expressions import Translator, as_float
from qhawkes.numerics.simulation.process.program import (
    Barrier,
    Glide,
    Kind,
    Lattice,
    Law,
    Method,
    NoiseSource,
    Periodic,
    Program,
    Wall,
)
from qhawkes.numerics.simulation.process.structure import (
    affine_flows,
    barriers,
    crossing,
    edges,
    lattice_unit,
    poles,
    sense_of_flow,
)
from qhawkes.theory.errors import InputError
from qhawkes.theory.marks import MARK, Mark
from qhawkes.theory.process import ONLY_KIND, JumpProcess

_RELAXATIONS_A_WINDOW = 4.0  # tuned: the first window after an event, in units of the fastest decay's time
_NEVER = 1e100  # the tick of a process without events: no integral of an intensity reaches it
_WALL_ROUNDING = 1e-14  # tuned: relative to the size of a wall's terms
_POISSON_REACH = 10  # derived: in standard deviations. The chance beyond is below 1e-20, which no draw resolves
_UNIT_DIGITS = 40  # enough for the two doubles that hold a lattice's unit


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """A process with no symbol left but its state and the mark, and its start.

    The first `shown` variables are the model's, and a further one carries the price. A limit has no events, but still
    an `intensity` to follow.
    """

    process: JumpProcess
    start: tuple[sp.Expr, ...]
    shown: int
    intensity: sp.Expr = sp.S.Zero

    def at_start(self, expression: sp.Expr) -> sp.Expr:
        """Return the value of an expression at the start."""
        return expression.xreplace(dict(zip(self.process.state, self.start, strict=True)))


def translate(dynamics: Dynamics, *, scheme: Method | None, extremes: bool = True) -> ProcessEngine:
    """Choose the method and describe the model to it. With a `scheme`, the engine still needs its step."""
    process, translator = dynamics.process, Translator(dynamics.process.state)
    units = {i: unit for i in range(dynamics.shown) if (unit := lattice_unit(process, i, dynamics.start[i]))}
    flows = affine_flows(process) if process.events and scheme is None else None
    method: Method = scheme or ("time change" if flows is None else "thinning" if flows else "direct")
    if method == "direct" and all(event.is_periodic for event in process.events):
        method = "chain"
    program = Program(
        method=method,
        variables=len(process.state),
        kinds=_kinds(process, units, translator),
        flow=translator.vector(process.flow) if flows is None else (),
        glides=_glides(dynamics, flows or {}, translator),
        sources=_sources(dynamics, translator),
        poles=tuple(map(translator.formula, poles(process))) if scheme else (),
        lattices=tuple(_lattice(index, unit, translator) for index, unit in units.items()),
        intensity=None if process.events else translator.formula(dynamics.intensity),
        observed=None if process.observe is None else translator.formula(process.observe),
        price=None if process.price is None else translator.formula(process.price),
        barriers=tuple(Barrier(*map(translator.formula, parts)) for parts in barriers(process)) if scheme else (),
        schedule=tuple(Periodic(i, _lattice(i, h, translator).slot) for i, h in process.intervals.items()),
        extremes=extremes,
    )
    translator.numbers[slots.TICK] = as_float(1 / process.clock) if process.events else _NEVER
    engine = ProcessEngine(
        program=program,
        numbers=np.array(translator.numbers),
        initial=tuple(as_float(value / units.get(index, 1)) for index, value in enumerate(dynamics.start)),
        names=tuple(x.name for x in process.state),
        shown=dynamics.shown,
        kind_names=tuple(event.name for event in process.events),
    )
    _check_start(engine, dynamics)
    return engine


def _law(mark: Mark, translator: Translator) -> Law:
    if mark.values:
        return Law("discrete", translator.slots([*mark.values, *accumulate(mark.probabilities)]), len(mark.values))
    if mark.law == "geometric":
        return Law(mark.law, translator.slots([-1 / sp.log(1 - mark.parameters[0])]))
    if mark.law == "poisson":
        mean = mark.parameters[0].evalf(_UNIT_DIGITS)  # the logarithm of a chance is a small difference of large terms
        least = max(0, math.floor(mean - _POISSON_REACH * mean**0.5))
        chance = sp.exp(least * sp.log(mean) - mean - sp.loggamma(sp.Float(least + 1, _UNIT_DIGITS)))
        return Law(mark.law, translator.slots([mean, least, chance, mean + _POISSON_REACH * (mean**0.5 + 2)]))
    return Law(mark.law, translator.slots(mark.parameters))


def _kinds(process: JumpProcess, units: dict[int, sp.Expr], translator: Translator) -> tuple[Kind, ...]:
    laws: dict[Mark, Law] = {}
    kinds = []
    for event in process.events:
        marked = len(process.events) == 1 or any(jump.has(MARK) for jump in event.jump)
        if marked and event.mark not in laws:
            laws[event.mark] = _law(event.mark, translator)
        jumps = [jump / units[i] if i in units and jump.is_number else jump for i, jump in enumerate(event.jump)]
        law = laws[event.mark] if marked else None
        intensity = sp.S.Zero if event.is_periodic else event.intensity
        kinds.append(Kind(translator.formula(intensity), translator.vector(jumps), law))
    return tuple(kinds)


def _lattice(index: int, unit: sp.Expr, translator: Translator) -> Lattice:
    rounded = as_float(unit)
    return Lattice(index, translator.slots([rounded, unit.evalf(_UNIT_DIGITS) - sp.Rational(rounded), 1 / unit]))


def _glides(dynamics: Dynamics, flows: dict[int, tuple[sp.Expr, sp.Expr]], translator: Translator) -> tuple[Glide, ...]:
    decays = list(dict.fromkeys(as_float(decay) for _, decay in flows.values()))
    glides = []
    for index, (drive, decay) in flows.items():
        rate = as_float(decay)
        # In a time t, x moves by dx/dt (1 - exp(-rate t)) / rate. With a decay, that last factor is at most t and at
        # most 1 / rate. With a growth it is at most (e - 1) t, as no window is longer than the time of that growth.
        stretch, reach = (1.0 if rate >= 0 else math.e - 1), (1 / rate if rate > 0 else math.inf)
        doublings, complete = -rate / math.log(2), EXPONENT_RANGE * reach
        slot = translator.slots([drive, rate, drive / decay if rate else 0.0, stretch, reach, doublings, complete])
        sense = sense_of_flow(dynamics.process, index, dynamics.start[index], drive, decay)
        group = decays.index(rate) if rate else None
        glides.append(Glide(index, slot, driven=drive != 0, group=group, sense=sense, fades=drive == 0 and rate > 0))
    longest = min((-1 / rate for rate in decays if rate < 0), default=math.inf)
    first = min((_RELAXATIONS_A_WINDOW / abs(rate) for rate in decays if rate), default=1.0)
    translator.numbers[slots.FIRST_WINDOW], translator.numbers[slots.LONGEST_WINDOW] = min(first, longest), longest
    return tuple(glides)


def _sources(dynamics: Dynamics, translator: Translator) -> tuple[NoiseSource, ...]:
    process, sources = dynamics.process, []
    gaps = edges(process, dynamics.start)
    for noise in process.noises:
        moved = {x for x, entry in zip(process.state, noise.coefficients, strict=True) if entry != 0}
        walls = []
        for gap in gaps:
            if (across := crossing(gap, process.state, noise.coefficients)) is not None:
                size = abs(as_float(gap.xreplace(dict.fromkeys(process.state, sp.S.Zero))))
                floor = translator.slots([-_WALL_ROUNDING * size])
                walls.append(Wall(translator.formula(gap), translator.formula(across), floor))
        if moved:
            additive = not any(entry.free_symbols & moved for entry in noise.coefficients)
            sources.append(NoiseSource(translator.vector(noise.coefficients), tuple(walls), additive))
    return tuple(sources)


def _check_start(engine: ProcessEngine, dynamics: Dynamics) -> None:
    """Refuse a start at which the model makes no sense, and note the size of the terms that its intensities add up."""
    values = engine.values([as_float(value) for value in dynamics.start])
    remedy = "at the start; give another state in process.start"
    with np.errstate(all="ignore"):
        for event, kind in zip(dynamics.process.events, engine.program.kinds, strict=True):
            first = values(kind.intensity)
            # Only exact arithmetic can tell a zero that was rounded from an intensity that is negative.
            if not math.isfinite(first) or (first < 0 and dynamics.at_start(event.intensity).is_negative):
                key = "process" if event.name == ONLY_KIND else f"events.{event.name}"
                raise InputError(f"{key}.intensity is {first:g} {remedy}")
            terms = enumerate(kind.intensity.args, kind.intensity.data[0])
            engine.numbers[slots.FIRST_SIZE] += sum(abs(engine.numbers[slot] * values(term)) for slot, term in terms)
        noises = [entry for source in engine.program.sources for entry in source.coefficients]
        for what, entries in (("flow", engine.program.flow), ("noise", noises)):
            for index, node in entries:
                if not math.isfinite(values(node)):
                    raise InputError(f"the {what} of {engine.names[index]} is not defined {remedy}")
