"""From a model to its generated engine: at a scale T, or in the limit."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.results import Json
from qhawkes.numerics.common.values import Number, exact, positive
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.memory_limit import limit_definition
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition, priced
from qhawkes.numerics.simulation.plan import Plan
from qhawkes.numerics.simulation.prepared import Prepared, describe
from qhawkes.numerics.simulation.process.expressions import as_float
from qhawkes.numerics.simulation.process.memory.lift import lifted
from qhawkes.numerics.simulation.process.memory.preparation import needs_scheme, prepare_scheme
from qhawkes.numerics.simulation.process.program import Method
from qhawkes.numerics.simulation.process.step_size import TimeScales, default_step, starts_at_barrier
from qhawkes.numerics.simulation.process.structure import noisy_rows
from qhawkes.numerics.simulation.process.translation import Dynamics, translate
from qhawkes.numerics.simulation.result import bias_note
from qhawkes.theory import limit
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.mark_means import integrated
from qhawkes.theory.process import MARK, ONLY_KIND, SCALE, JumpProcess, Noise

_MEAN_NOTE = "this is the mean over a finite horizon, and its standard error holds only if the variance is finite"
_DRIFTING_PRICE = "the price is the sum of the marks over sqrt(clock): their mean is not 0, so it has no limit"
_NOTHING_RANDOM = "there are no events and no noise here, so every path is the same"
_SAMPLED = "every path is the same, but its mean is estimated from samples at random times"
_NO_MARKS = "nothing is random here, so every path is the same"


def _definition(model: Model, of: str | None) -> Definition:
    return memory_definition(model, of) if has_memory(model) else definition_of(model, of, periodic=True)


def prepare_process(
    model: Model, plan: Plan, *, scale: Fraction, of: str | None, step: Number | None, tolerance: Number
) -> Prepared:
    """Prepare the process at the scale T."""
    own = _definition(model, of)
    # The short form with listed marks, which is all that a file of version 1 can be, has a price whatever their mean.
    listed = [(event.name, bool(event.mark.values)) for event in own.numeric.events] == [(ONLY_KIND, True)]
    definition = (priced(own, any_mean=listed) or own).at_scale(scale)
    process = definition.numeric
    noisy = noisy_rows(process)
    if step is not None and not noisy and not needs_scheme(process):
        raise InputError("this process has no noise, so it takes no step: leave --step out, or add --diffusion")
    dynamics = Dynamics(process=process, start=definition.start, shown=len(own.start), intensity=process.intensity)
    prepared = prepare_dynamics(dynamics, plan, scheme="splitting" if noisy else None, step=step, tolerance=tolerance)
    if listed and priced(own) is None and plan.record in ("grid", "bars"):
        prepared = replace(prepared, notes=(*prepared.notes, _DRIFTING_PRICE))
    return replace(_described(prepared, model, own, of), first_rate=as_float(dynamics.at_start(process.rate)))


def prepare_limit(
    model: Model, plan: Plan, *, of: str | None, scheme: Method, step: Number | None, initial: object, tolerance: Number
) -> Prepared:
    """Prepare the limit as T grows. `initial` is None for the model's own start."""
    own = _definition(model, of)
    with derivation_deadline():
        dynamics = limit_dynamics(own)
    if initial is not None:
        dynamics = replace(dynamics, start=_given_start(dynamics, initial))
    has_intensity = not dynamics.intensity.has(SCALE)
    if not has_intensity:  # it has no limit, though what is observed does
        dynamics = replace(dynamics, intensity=sp.S.Zero)
    stepped = bool(dynamics.process.noises) or step is not None or scheme == "euler"
    if scheme == "euler" and needs_scheme(dynamics.process):
        raise InputError("this memory has a scheme of its own: leave the scheme out")
    prepared = prepare_dynamics(dynamics, plan, scheme=scheme if stepped else None, step=step, tolerance=tolerance)
    prepared = _described(prepared, model, own, of)
    start: list[Json] = [as_float(value) for value in dynamics.start[: dynamics.shown]]
    parameters = {"scheme": None, "step": None, **prepared.parameters, "initial": start}
    return replace(prepared, parameters=parameters, has_intensity=has_intensity)


def limit_dynamics(own: Definition) -> Dynamics:
    """Return the limit of a model as T grows, with a price if that has one too."""
    derive = _limit_with_memory if own.numeric.memories else _markov_limit
    if (definition := priced(own)) and definition is not own:
        with suppress(NoAnswerError):  # Perhaps only the price, which the model did not ask for, has no limit.
            return derive(definition, own)
    return derive(own, own)


def _markov_limit(definition: Definition, own: Definition) -> Dynamics:
    diffusion = limit(definition.numeric).map(integrated)
    if diffusion.observed.has(SCALE):
        raise NoAnswerError("the observed quantity grows without limit with T: observe another, or divide it by T")
    columns = [tuple(diffusion.noise.col(place)) for place in range(diffusion.noise.cols)]
    process = JumpProcess(
        state=diffusion.state,
        flow=diffusion.drift,
        noises=tuple(Noise(name=f"W{place}", coefficients=c) for place, c in enumerate(columns) if any(c)),
        observe=None if own.numeric.observe is None else diffusion.observed,
        price=None if diffusion.price is None or diffusion.price.has(SCALE) else diffusion.price,
        clock=1,
    )
    return Dynamics(
        process=process,
        start=tuple(map(_start_in_limit, diffusion.start_from(definition.start))),
        shown=len(diffusion.state) - (len(definition.start) - len(own.start)),
        intensity=diffusion.intensity,
    )


def _limit_with_memory(definition: Definition, own: Definition) -> Dynamics:
    found = limit_definition(definition)
    process, intensity = found.numeric, sp.S.Zero
    if process.events:
        raise NoAnswerError("the events stay as T grows, so there is no diffusion limit: leave out --diffusion")
    if own.numeric.events and own.numeric.observe is None:
        process, intensity = replace(process, observe=None), process.observed
    elif own.numeric.events:
        try:
            general = replace(definition.general, observe=None)
            intensity = limit_definition(replace(definition, general=general)).numeric.observed
        except NoAnswerError:
            intensity = SCALE  # It has no limit, though what is observed does.
    shown = len(process.state) - (len(definition.start) - len(own.start))
    return Dynamics(process=process, start=found.start, shown=shown, intensity=intensity)


def _start_in_limit(value: sp.Expr) -> sp.Expr:
    value = sp.limit(value, SCALE, sp.oo) if value.has(SCALE) else value
    if not (value.is_number and value.is_finite):
        raise NoAnswerError("process.start has no finite limit as T grows: give one that does")
    return value


def _given_start(dynamics: Dynamics, initial: object) -> tuple[sp.Expr, ...]:
    names = [x.name for x in dynamics.process.state[: dynamics.shown]]
    if hasattr(initial, "tolist"):
        initial = initial.tolist()
    if isinstance(initial, Sequence) and not isinstance(initial, str) and len(initial) == len(names):
        initial = dict(zip(names, initial, strict=True))
    if not isinstance(initial, Mapping) or not set(initial) <= set(names):
        raise InputError(f"initial must give the limit's variables, {', '.join(names)}: all in order, or some by name")
    given = {name: sp.Rational(exact(value, f"the initial {name}")) for name, value in initial.items()}
    return tuple(given.get(x.name, value) for x, value in zip(dynamics.process.state, dynamics.start, strict=True))


def prepare_dynamics(
    dynamics: Dynamics, plan: Plan, *, scheme: Method | None, step: Number | None, tolerance: Number
) -> Prepared:
    """Prepare a process that holds no T. One with a memory is lifted to a Markov process, or has its own scheme."""
    if not dynamics.process.memories:
        return _prepare(dynamics, plan, scheme=scheme, step=step)
    if needs_scheme(dynamics.process):
        prepared = prepare_scheme(dynamics, plan, step=step, tolerance=tolerance)
        prepared = replace(prepared, notes=(_MEAN_NOTE if prepared.random else _NOTHING_RANDOM, *prepared.notes))
    else:
        lift = lifted(dynamics, duration=plan.horizon + plan.burn_in, tolerance=tolerance)
        prepared = lift.reported(_prepare(lift.dynamics, plan, scheme=scheme, step=step))
    used = {"tolerance": float(positive(tolerance, "tolerance"))} if prepared.kernel_error else {}
    return replace(prepared, parameters={**prepared.parameters, **used})


def _prepare(dynamics: Dynamics, plan: Plan, *, scheme: Method | None, step: Number | None) -> Prepared:
    engine = translate(dynamics, scheme=scheme, extremes=plan.record == "bars")
    events = dynamics.process.events
    random = bool(engine.program.sources) or any(not e.is_periodic or sp.Tuple(*e.jump).has(MARK) for e in events)
    note = _MEAN_NOTE if random else _NO_MARKS if events else _NOTHING_RANDOM
    if not random and engine.program.method == "thinning":
        random, note = True, _SAMPLED
    if scheme is None:
        return Prepared(engine=engine, plan=plan, parameters={}, notes=(note,), random=random)
    scales, intervals = TimeScales(dynamics), list(map(as_float, dynamics.process.intervals.values()))
    if step is None:
        plan = plan.in_steps(default_step(engine, scales, plan.horizon + plan.burn_in), intervals)
    else:
        plan, fastest = plan.in_steps(float(positive(step, "step")), intervals), scales.fastest(scales.start)
        if plan.step * fastest > 1 and not (math.isclose(plan.step * fastest, 1) or starts_at_barrier(engine, scales)):
            raise InputError(f"the step must be well below {1 / fastest:.3g}, the shortest time scale: shorten it")
    return Prepared(
        engine=engine.stepping(plan.step, -plan.burn_in),
        plan=plan,
        parameters={"scheme": scheme, "step": plan.step},
        notes=(note, bias_note(plan.step)),
        random=random,
    )


def _described(prepared: Prepared, model: Model, definition: Definition, of: str | None) -> Prepared:
    name = None if definition.written.observe is None else of.strip() if of else definition.observed_name
    parameters = {**describe(model), **({} if of is None else {"of": of}), **prepared.parameters}
    return replace(prepared, parameters=parameters, observed_name=name)
