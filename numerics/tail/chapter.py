"""The tail of a user's model, as a chapter. It holds the derived steps; `model_tail` solves the last one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress

import sympy as sp

from qhawkes.numerics.common.deadline import deadline, derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.conditions import equations_of
from qhawkes.numerics.moments.formulas import FORMULA_SECONDS, symbolic_generator
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.tail.conditions import OF_KERNELS
from qhawkes.numerics.tail.groups import refuse_negative_hawkes_kernel
from qhawkes.theory.chapters.general_tail import INTRODUCTION, argument_blocks, formula_blocks, part_blocks
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.moments.monomials import TooLargeError
from qhawkes.theory.moments.thresholds import finite_where
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.record import System
from qhawkes.theory.tail.argument import Argument, Finding, argument
from qhawkes.theory.tail.degrees import NoScalingError
from qhawkes.theory.tail.formula import exponent_formula
from qhawkes.theory.tail.large_states import large_states, observed_system
from qhawkes.theory.typeset.document import Block, Chapter, Verbatim
from qhawkes.theory.typeset.latex import to_latex

_MOST_VARIABLES = 6  # chosen, for a page
_OWN_NOTATION = ("p", "p_0", "R", "g", "E", "mu", "Lambda")  # A model's name among these is set apart.

Renaming = Mapping[sp.Symbol, sp.Symbol]


def tail_chapter(model: Model, renamed: Renaming) -> Chapter:
    """Return the weights, the top part, the operator on the angles and the conditions, with some symbols `renamed`."""
    try:
        with derivation_deadline():
            blocks = list(_steps(model, renamed))
    except NoAnswerError as error:
        blocks = ["The tail cannot be derived:", Verbatim(f"{error}.")]
    return Chapter("model-tail", "The tail of the model", (INTRODUCTION, *blocks))


def _steps(model: Model, renamed: Renaming) -> Iterator[Block]:
    definition = definition_of(model, periodic=True)
    system = observed_system(definition.symbolic, definition.start, definition.values)
    if (fewer := lumped(system)) is not system:
        yield "What is observed has the same law in fewer variables, which are a Markov process by themselves:"
        yield Verbatim(", ".join(x.name for x in fewer.state) or "none, as it is constant")
    if len(fewer.state) > _MOST_VARIABLES:
        yield "The model has too many variables for these steps to be printed."
        return
    kernels = model.as_kernels()
    if kernels and kernels.baseline and kernels.zumbach_norm:
        refuse_negative_hawkes_kernel(kernels.as_qhawkes())
        found = Argument({name: Finding("shown", each.reason) for name, each in OF_KERNELS.items()})
    else:
        found = argument(fewer)
    if not (found.is_light or found.runs_away) and (found.density is None or found.density.kind == "power"):
        try:
            yield from list(_scaling_steps(fewer, definition, renamed))
        except NoScalingError as error:
            yield Verbatim(f"{error}.")
    yield from argument_blocks(found)
    if found.is_complete and not found.runs_away and not (found.density and found.density.kind == "not stationary"):
        yield from _formulas(model, definition, fewer, found, _set_apart(fewer, definition, renamed))


def _exponent(system: System, found: Argument) -> sp.Expr | None:
    """Return mu in the parameters, if there is a formula, and it is the tail at their values."""
    if found.is_light or (found.density and found.density.exponent is None):
        return None
    with suppress(NoAnswerError):
        derived = large_states(system)
        # A variable that the others fix may be fixed only at these values. So may a group with no noise decay.
        is_plain = not analyse(system).eliminated and all(part.top.is_random for part in derived.scaling.parts)
        if is_plain and (mu := exponent_formula(derived.scaling)) is not None and mu.free_symbols:
            value = mu.xreplace(derived.values)
            if value.is_positive and (not found.density or sp.simplify(value - found.density.exponent) == 0):
                return mu
    return None


def _finite_where(model: Model, definition: Definition) -> dict[int, list[sp.Expr]]:
    """Return the conditions for a finite mean and variance, if the equations of those are known to hold."""
    with suppress(NoAnswerError), deadline(FORMULA_SECONDS, TooLargeError()):
        if not (definition.numeric.is_discrete or intensity_moments(model, order=2).doubts):
            rows = finite_where(symbolic_generator(definition, in_limit=True), 2)
            equations = equations_of(model, definition, None)
            if equations.is_nonnegative(equations.system.observed):
                return dict(enumerate(rows, 1))
            # The equation of a mean may be stable only because large values of both signs cancel.
            return {2: [*rows[0], *rows[1]]} if len(rows) == 2 else {}
    return {}


def _formulas(
    model: Model, definition: Definition, system: System, found: Argument, set_apart: Renaming
) -> Iterator[Block]:
    mu, finite = _exponent(system, found), _finite_where(model, definition)
    # A parameter that is a power, or in Student's law, is a number in that place. It must be so in every other.
    parts: list[sp.Expr] = []
    definition.general.map(lambda expression: parts.append(expression) or expression)  # type: ignore[func-returns-value]
    powers = [power.exp for power in sp.Tuple(*parts).atoms(sp.Pow)]
    powers += [x for event in definition.general.events if event.mark.law == "student" for x in event.mark.parameters]
    numbers = sp.Tuple(*powers).free_symbols
    kept = dict(system.values) if mu is not None else definition.values
    fixed = {x: value for x, value in definition.values.items() if x in numbers or x not in kept}

    def shown(expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(fixed).xreplace(set_apart)

    conditions = {order: [shown(each) for each in row if not shown(each).is_positive] for order, row in finite.items()}
    listed = {set_apart.get(x, x): value for x, value in fixed.items()}
    yield from formula_blocks(None if mu is None else shown(mu), conditions, listed)


def _set_apart(system: System, definition: Definition, renamed: Renaming) -> Renaming:
    names = {name: f"{name}_" for name in _OWN_NOTATION} | {old.name: new.name for old, new in renamed.items()}
    symbols = (*system.state, *definition.values)
    return {x: sp.Symbol(names[x.name], **x.assumptions0) for x in symbols if x.name in names}


def _scaling_steps(system: System, definition: Definition, renamed: Renaming) -> Iterator[Block]:
    scaling = large_states(system).scaling
    set_apart = _set_apart(scaling.system, definition, renamed)
    for part in scaling.parts:
        yield from part_blocks(part, set_apart)
    if len(scaling.parts) > 1:
        yield "The lowest exponent among the groups is the one that the leading terms give."
    if (order := scaling.mark_exponent()).is_finite:
        yield f"By its degree, a single jump has no moments from the order ${to_latex(order)}$ on, which caps that."
