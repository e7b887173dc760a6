"""The limit of a model with a memory, as a definition that is free of T."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.definition import Definition
from qhawkes.theory.memory.limit import VolterraLimit, volterra_limit
from qhawkes.theory.process import SCALE, JumpProcess


def derived_limit(definition: Definition) -> VolterraLimit:
    """Return the limit with the steps that led to it."""
    return _derived(definition.general, definition.general_start, tuple(definition.values.items()))


@lru_cache(maxsize=32)
def _derived(
    process: JumpProcess, start: tuple[sp.Expr, ...], values: tuple[tuple[sp.Symbol, sp.Expr], ...]
) -> VolterraLimit:
    with derivation_deadline():
        return volterra_limit(process, start, dict(values))


def limit_definition(definition: Definition) -> Definition:
    """Return the stochastic Volterra equation that a process with a memory tends to. It may have no memory left.

    Its `names` are the model's, less those that need T or a variable that was eliminated.

    >>> from qhawkes.numerics import PowerLaw, QHawkes
    >>> from qhawkes.numerics.models.processes import memory_definition
    >>> limit_definition(memory_definition(QHawkes(hawkes=PowerLaw(amplitude=0.25, exponent=1.5)))).general.flow
    (baseline + h,)
    """
    limit = derived_limit(definition)
    symbolic = limit.process.map(limit.values.with_fixed_powers)
    gone = {SCALE, *definition.general.state} - set(symbolic.state)
    return replace(
        definition,
        symbolic=symbolic,
        numeric=symbolic.substitute(definition.values),
        written=symbolic,
        general=limit.process,
        start=tuple(map(limit.values.put_in, limit.start)),
        general_start=limit.start,
        moved=limit.moved,
        abbreviations={},
        names={name: term for name, term in definition.names.items() if not term.general.free_symbols & gone},
    )
