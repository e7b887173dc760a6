"""The tail of a user's model, as a chapter. It holds the derived steps; `model_tail` solves the last one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.tail.conditions import OF_KERNELS
from qhawkes.numerics.tail.groups import refuse_negative_hawkes_kernel
from qhawkes.theory.chapters.general_tail import INTRODUCTION, argument_blocks, part_blocks
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.record import System
from qhawkes.theory.tail.argument import Argument, Finding, argument
from qhawkes.theory.tail.degrees import NoScalingError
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


def _scaling_steps(system: System, definition: Definition, renamed: Renaming) -> Iterator[Block]:
    scaling = large_states(system).scaling
    names = {name: f"{name}_" for name in _OWN_NOTATION} | {old.name: new.name for old, new in renamed.items()}
    symbols = (*scaling.system.state, *definition.values)
    set_apart = {x: sp.Symbol(names[x.name], **x.assumptions0) for x in symbols if x.name in names}
    for part in scaling.parts:
        yield from part_blocks(part, set_apart)
    if len(scaling.parts) > 1:
        yield "The lowest exponent among the groups is the one that the leading terms give."
    if (order := scaling.mark_exponent()).is_finite:
        yield f"By its degree, a single jump has no moments from the order ${to_latex(order)}$ on, which caps that."
