"""The derivation of a user's model, as chapters for `derive` to typeset."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.derivation.equations import LimitEquations, summary
from qhawkes.numerics.derivation.volterra import volterra_summary
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition
from qhawkes.numerics.moments.chapter import Renaming, moments_chapter
from qhawkes.numerics.tail.chapter import tail_chapter
from qhawkes.theory.chapters.limit import Derivation, process_chapter
from qhawkes.theory.chapters.memory import MemoryDerivation, memory_chapter
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.typeset.document import Block, Chapter, Verbatim
from qhawkes.theory.typeset.latex import to_latex

_NAME, _TITLE = "model-limit", "The model and its limit"  # of the first chapter
_OWN_NOTATION = re.compile(r"\\(lambda|Pi|pi|Delta|ell)|[dft]|dt|d?W(_\d+)?|[ND]_\d+")


@dataclass(frozen=True)
class ModelChapters:
    """The `chapters` on a model, and its `limit`. If that is a refusal, the chapters hold what is true without one."""

    chapters: tuple[Chapter, ...]
    limit: LimitEquations | NoAnswerError


def model_limit(model: Model) -> LimitEquations:
    """Derive the limit of a model, without the chapters."""
    derivation, _ = _derivation(model)
    with derivation_deadline():
        limit = _summary(derivation)
    if isinstance(limit, NoAnswerError):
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
    derivation, renamed = _derivation(model)
    with derivation_deadline():
        if isinstance(derivation, Derivation):
            first = process_chapter(derivation, name=_NAME, title=_TITLE)
        else:
            first = memory_chapter(derivation, name=_NAME, title=_TITLE)
        limit = _summary(derivation)
    chapters = replace(first, blocks=(*_preamble(model, renamed), *first.blocks)), moments_chapter(model, renamed)
    return ModelChapters(chapters if has_memory(model) else (*chapters, tail_chapter(model, renamed)), limit)


def _derivation(model: Model) -> tuple[Derivation | MemoryDerivation, Renaming]:
    """Return the derivation of a model, and the names that are set apart in it."""
    check_model(model)
    definition = memory_definition(model) if has_memory(model) else definition_of(model, periodic=True)
    renamed = _clashes(definition)
    process = (definition.general if has_memory(model) else definition.written).substitute(renamed)
    memories = tuple((renamed.get(x, x), kernel) for x, kernel in process.memories)
    process = replace(process, state=tuple(renamed.get(x, x) for x in process.state), memories=memories)
    abbreviations, values = (
        {renamed.get(symbol, symbol): value.xreplace(renamed) for symbol, value in table.items()}
        for table in (definition.abbreviations, definition.values)
    )
    if has_memory(model):
        return MemoryDerivation(process, tuple(x.xreplace(renamed) for x in definition.general_start), values), renamed
    return Derivation(process, abbreviations, values), renamed


def _summary(derivation: Derivation | MemoryDerivation) -> LimitEquations | NoAnswerError:
    if isinstance(derivation, Derivation):
        return summary(derivation)
    return derivation.limit if isinstance(derivation.limit, NoAnswerError) else volterra_summary(derivation.limit)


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


def _preamble(model: Model, renamed: Renaming) -> Iterator[Block]:
    if note := getattr(model, "note", ""):
        yield Verbatim(note)
    if renamed:
        yield "A name in typewriter type is the model's own, set apart from a symbol that would look the same."
