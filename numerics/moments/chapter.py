"""The moments of a user's model, as a chapter. It shows a formula only where the solver's checks have passed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition
from qhawkes.numerics.moments.formulas import formulas_for, symbolic_generator
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.moments.result import Moments, in_words, moment_name
from qhawkes.theory.chapters.moments import equation_blocks, written_formulas
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.typeset.document import Block, Chapter, Heading, Table, Verbatim

# Chosen for a page.
_ORDER, _ORDER_OF_FORMULAS = 4, 2
_SCALES = (1, 4, 16, 256)  # the first at which the model makes sense is shown
_LARGEST_SHOWN = 10**12  # in an exact fraction

_MARKOV = (
    r"In a stationary state $\mathbb{E}[\mathcal{A} m] = 0$ for each monomial $m$ of the state with a finite mean, "
    "provided that no intensity turns negative and nothing grows faster than linearly with the state. Both are "
    "checked at the given values. Where the equations close, they give the moments of what is observed."
)
_WITH_MEMORY = (
    "The mean of a variable is its start plus its mean drift, weighed by its kernel. Where that drift is affine, the "
    "variable is its mean plus its past noise, weighed by the resolvent of the loop. Ito's isometry then gives its "
    "variance. These are the values that the mean and the second moment tend to at long times."
)

Renaming = Mapping[sp.Symbol, sp.Symbol]


def moments_chapter(model: Model, renamed: Renaming) -> Chapter:
    """Return the equations, formulas and values of the moments, with some symbols `renamed`."""
    remembers = has_memory(model)
    blocks: list[Block] = [_WITH_MEMORY if remembers else _MARKOV]
    scaled = (memory_definition(model) if remembers else definition_of(model, periodic=True)).numeric.is_scaled
    sections = {"In the limit": (None,), "At a finite scale": _SCALES} if scaled else {"The process itself": (None,)}
    for title, scales in sections.items():
        blocks.append(Heading(title))
        try:
            blocks += _section(model, _reachable(model, scales), renamed)
        except (NoAnswerError, InputError) as error:
            blocks += ["The moments cannot be given:", Verbatim(f"{error}.")]
    return Chapter("model-moments", "Moments of the model", tuple(blocks))


def _reachable(model: Model, scales: tuple[int | None, ...]) -> Moments:
    """Return as many moments as can be had, at the first scale that leaves no doubt or else at the last."""
    *earlier, scale = scales
    for candidate in earlier:
        with suppress(NoAnswerError, InputError):
            if not intensity_moments(model, order=1, scale=candidate).doubts:
                scale = candidate
                break
    remembers = has_memory(model)
    moments = intensity_moments(model, order=1, scale=scale, formulas=remembers)
    with suppress(NoAnswerError):
        for order in range(2, (_ORDER_OF_FORMULAS if remembers else _ORDER) + 1):
            moments = intensity_moments(model, order=order, scale=scale, formulas=remembers)
    return moments


def _cell(value: float, error: float, exact: sp.Expr | None) -> sp.Expr | str:
    if exact is None or not math.isfinite(value):
        return in_words(value, error)
    is_short = all(max(abs(number.p), number.q) < _LARGEST_SHOWN for number in exact.atoms(sp.Rational))
    return exact if is_short else in_words(value, error)


def _section(model: Model, moments: Moments, renamed: Renaming) -> Iterator[Block]:
    orders = range(1, len(moments.values) + 1)
    names = [moment_name(moments.observed.xreplace(renamed), order).latex for order in orders]
    shown = min(_ORDER_OF_FORMULAS, len(names))
    formulas = moments.formulas
    if not has_memory(model):
        definition = definition_of(model, periodic=True)
        equations: list[Block] = []
        with suppress(NoAnswerError), derivation_deadline():  # they may close at these values only
            generator = symbolic_generator(definition, in_limit=moments.scale is None)
            equations = list(equation_blocks(generator, shown, renamed))
        yield from equations
        formulas = formulas_for(moments, definition, order=shown)
    found = {name: x.xreplace(renamed) for name, x in zip(names, formulas, strict=True) if x is not None}
    if found:
        yield f"Solving {'their equations' if has_memory(model) else 'them'} gives, wherever the moment is finite,"
        yield from written_formulas(found)
    yield "At the given values" + ("," if moments.scale is None else f", and with $T = {moments.scale}$,")
    cells = map(_cell, moments.values, moments.errors, moments.exact)
    yield Table(("moment", "value"), tuple(zip((f"${name}$" for name in names), cells, strict=True)))
    yield from (Verbatim(f"{'Doubt' if note in moments.doubts else 'Note'}: {note}.") for note in moments.notes)
