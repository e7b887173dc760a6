"""The derivation of a user's model, as chapters for `derive` to typeset."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.theory.chapters.limit import process_chapter
from qhawkes.theory.chapters.moments import equation_blocks, formula_blocks, moment_name
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import limit
from qhawkes.theory.moments.monomials import moment_generator
from qhawkes.theory.process import SCALE
from qhawkes.theory.typeset.document import Block, Chapter, Heading, Table, Verbatim
from qhawkes.theory.typeset.latex import to_latex

MOST_VARIABLES = 12
_ORDER = 4
_OWN_NOTATION = re.compile(r"\\(lambda|Pi|pi)|[deft]|dt|d?W(_\d+)?|[ND]_\d+")


def model_chapters(model: Model) -> tuple[Chapter, ...]:
    """Derive a model's expansion in 1/T, limit, Fokker-Planck equation and, where they close, moments.

    Raises
    ------
    NoAnswerError
        If the scaling has no finite limit (the message names the term that diverges), or a kernel is a power law.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> [chapter.name for chapter in model_chapters(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1))]
    ['model-limit', 'model-moments']
    """
    check_model(model)
    definition = definition_of(model)
    if (count := len(definition.symbolic.state)) > MOST_VARIABLES:
        raise NoAnswerError(f"the kernels have {count} rates; a derivation can show at most {MOST_VARIABLES}")
    with derivation_deadline():
        definition = _without_clashes(_with_limit(definition))
        first = process_chapter(definition.symbolic, name="model-limit", title="The model and its limit")
        first = replace(first, blocks=(*_preamble(model, definition), *first.blocks))
        return first, Chapter("model-moments", "Moments of the model", tuple(_moments(model, definition)))


def _with_limit(definition: Definition) -> Definition:
    """Use numbers in place of the symbols if the limit exists at these values only, as on a critical line."""
    try:
        limit(definition.symbolic)
    except NoAnswerError as general:
        try:
            limit(definition.numeric)
        except NoAnswerError:
            raise general from None
        return replace(definition, symbolic=definition.numeric)
    return definition


def _without_clashes(definition: Definition) -> Definition:
    """Set apart each name that would be typeset like the text's own notation, or like an earlier name."""
    process, seen, table = definition.symbolic, set(), {}
    for symbol in (*process.state, *definition.values):
        look = re.sub("[{}]", "", to_latex(symbol))
        if look in seen or _OWN_NOTATION.fullmatch(look):
            table[symbol] = sp.Symbol(f"{symbol.name}_", **symbol.assumptions0)
        seen.add(look)
    process = replace(process.substitute(table), state=tuple(table.get(x, x) for x in process.state))
    return replace(definition, symbolic=process, values={table.get(x, x): v for x, v in definition.values.items()})


def _preamble(model: Model, definition: Definition) -> Iterator[Block]:
    if note := getattr(model, "note", ""):
        yield Verbatim(note)
    if any(symbol.name.endswith("_") for symbol in (*definition.symbolic.state, *definition.values)):
        yield "A name in typewriter type is the model's own, set apart from a symbol that would look the same."
    if definition.values:
        yield Heading("Parameters")
        yield Table(("parameter", "value"), tuple(definition.values.items()))


def _numbers(model: Model, scale: int | None) -> list[sp.Expr | str]:
    """Return a column of the moments that can be had."""
    for order in range(_ORDER, 0, -1):
        try:
            moments = intensity_moments(model, order=order, scale=scale)
        except (NoAnswerError, ValueError):
            continue
        cells = [
            "infinite" if math.isinf(value) else exact if error == 0 and _is_short(exact) else with_error(value, error)
            for value, error, exact in zip(moments.values, moments.errors, moments.exact, strict=True)
        ]
        return cells + ["not available"] * (_ORDER - order)
    return ["not available"] * _ORDER


def _is_short(number: sp.Expr | None) -> bool:
    return number is not None and all(max(abs(x.p), x.q) < 10**12 for x in number.atoms(sp.Rational))


def _moments(model: Model, definition: Definition) -> Iterator[Block]:
    yield (
        r"In a stationary state $\mathbb{E}[\mathcal{A} m] = 0$ for each monomial $m$ of the state with a finite mean. "
        "Where these equations close, they give the moments of the intensity. Each formula needs a finite moment."
    )
    for title, scale in (("In the limit", None), ("At a finite scale", SCALE)):
        yield Heading(title)
        blocks: list[Block] = []
        for order in (2, 1):
            try:
                generator = moment_generator(definition.symbolic, scale=scale)
                blocks = [
                    *equation_blocks(generator, order),
                    "Solving them gives",
                    *formula_blocks(generator, order),
                    *blocks,
                ]
                break
            except NoAnswerError as error:
                blocks = [f"There is no formula for ${moment_name(order)}$:", Verbatim(f"{error}.")]
        yield from blocks
    yield Heading("At the given values")
    names = [f"${moment_name(order)}$" for order in range(1, _ORDER + 1)]
    yield Table(
        ("moment", "limit", "$T = 1$"), tuple(zip(names, _numbers(model, None), _numbers(model, 1), strict=True))
    )
