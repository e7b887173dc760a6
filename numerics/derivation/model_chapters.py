"""The derivation of a user's model, as chapters for `derive` to typeset."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.derivation.chain import summary
from qhawkes.numerics.derivation.equations import LimitEquations
from qhawkes.numerics.derivation.volterra import volterra_summary
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition
from qhawkes.numerics.moments.chapter import Renaming, moments_chapter
from qhawkes.numerics.tail.chapter import tail_chapter
from qhawkes.theory.chapters.limit import Derivation, process_chapter
from qhawkes.theory.chapters.memory import memory_chapter
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.memory.limit import VolterraLimit, volterra_limit
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.process import JumpProcess
from qhawkes.theory.typeset.document import Block, Chapter, Verbatim
from qhawkes.theory.typeset.latex import to_latex

_OWN_NOTATION = re.compile(r"\\(lambda|Pi|pi|Delta|ell)|[dft]|dt|d?W(_\d+)?|[ND]_\d+")


@dataclass(frozen=True)
class ModelChapters:
    """The `chapters` on a model, and its `limit`. If that is a refusal, the chapters hold what is true without one."""

    chapters: tuple[Chapter, ...]
    limit: LimitEquations | NoAnswerError


def model_limit(model: Model) -> LimitEquations:
    """Derive the limit of a model, without the chapters."""
    check_model(model)
    if has_memory(model):
        definition = memory_definition(model)
        with derivation_deadline():
            return volterra_summary(volterra_limit(*_in_general_form(definition, _clashes(definition))))
    definition = definition_of(model, periodic=True)
    with derivation_deadline():
        if isinstance(limit := summary(_derivation(definition, _clashes(definition))), NoAnswerError):
            raise limit
        return limit


def model_chapters(model: Model) -> ModelChapters:
    """Derive a model's expansion in 1/T, limit, Fokker-Planck equation and, where they close, moments.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> [chapter.name for chapter in model_chapters(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1)).chapters]
    ['model-limit', 'model-moments', 'model-tail']
    """
    check_model(model)
    if has_memory(model):
        return _memory_chapters(model)
    definition = definition_of(model, periodic=True)
    renamed = _clashes(definition)
    with derivation_deadline():
        derivation = _derivation(definition, renamed)
        first = process_chapter(derivation, name="model-limit", title="The model and its limit")
        limit = summary(derivation)
    first = replace(first, blocks=(*_preamble(model, renamed), *first.blocks))
    return ModelChapters((first, moments_chapter(model, renamed), tail_chapter(model, renamed)), limit)


def _memory_chapters(model: Model) -> ModelChapters:
    definition = memory_definition(model)
    renamed = _clashes(definition)
    process, start, values = _in_general_form(definition, renamed)
    limit: VolterraLimit | NoAnswerError
    with derivation_deadline():
        try:
            limit = volterra_limit(process, start, values)
        except NoAnswerError as error:
            limit = error
        first = memory_chapter(process, Values(values), limit, name="model-limit", title="The model and its limit")
        summary = limit if isinstance(limit, NoAnswerError) else volterra_summary(limit)
    first = replace(first, blocks=(*_preamble(model, renamed), *first.blocks))
    return ModelChapters((first, moments_chapter(model, renamed)), summary)


def _in_general_form(
    definition: Definition, renamed: Renaming
) -> tuple[JumpProcess, tuple[sp.Expr, ...], dict[sp.Symbol, sp.Expr]]:
    """Return the process, its start and the values, with every parameter a symbol and some symbols renamed."""
    process = definition.general.substitute(renamed)
    state = tuple(renamed.get(x, x) for x in process.state)
    memories = tuple((renamed.get(x, x), kernel) for x, kernel in process.memories)
    start = tuple(value.xreplace(renamed) for value in definition.general_start)
    values = {renamed.get(symbol, symbol): value for symbol, value in definition.values.items()}
    return replace(process, state=state, memories=memories), start, values


def _clashes(definition: Definition) -> Renaming:
    """Set apart each name that would be typeset like the text's own notation, or like an earlier name."""
    process = definition.written
    own = [*(f"lambda_{event.name}" for event in process.events), *(f"eta_{x}" for x in process.state)]
    seen, renamed = {_look(sp.Symbol(name)) for name in own}, {}
    for symbol in (*process.state, *definition.values, *definition.abbreviations):
        if _look(symbol) in seen or _OWN_NOTATION.fullmatch(_look(symbol)):
            renamed[symbol] = sp.Symbol(f"{symbol.name}_", **symbol.assumptions0)
        seen.add(_look(symbol))
    return renamed


def _look(symbol: sp.Symbol) -> str:
    return re.sub("[{}]", "", to_latex(symbol))


def _derivation(definition: Definition, renamed: Renaming) -> Derivation:
    process = definition.written.substitute(renamed)
    abbreviations, values = (
        {renamed.get(symbol, symbol): value.xreplace(renamed) for symbol, value in table.items()}
        for table in (definition.abbreviations, definition.values)
    )
    return Derivation(replace(process, state=tuple(renamed.get(x, x) for x in process.state)), abbreviations, values)


def _preamble(model: Model, renamed: Renaming) -> Iterator[Block]:
    if note := getattr(model, "note", ""):
        yield Verbatim(note)
    if renamed:
        yield "A name in typewriter type is the model's own, set apart from a symbol that would look the same."
