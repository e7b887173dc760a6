"""A likelihood as a recursion: the data are rows, and each row moves the state and adds a term to the logarithm."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.process import JumpProcess

# What a row holds: the time since the row before, a mark or a step of the price, and the factor of its time of day.
# No name of a model starts with an underscore.
GAP, VALUE, SHAPE = sp.symbols("_gap _value _shape", real=True)

Pairs = tuple[tuple[sp.Symbol, sp.Expr], ...]


@dataclass(frozen=True, kw_only=True)
class Transition:
    """What a row does. It makes the `assignments` in order, adds `term`, and then makes all the `updates` at once.

    `outputs` are what a filter reports, by name.
    """

    assignments: Pairs = ()
    term: sp.Expr = sp.S.Zero
    updates: Pairs = ()
    outputs: tuple[tuple[str, sp.Expr], ...] = ()


@dataclass(frozen=True, kw_only=True)
class Recursion:
    """A session opens at `start`. Every other row runs `every_row`, and then the transition of its kind, if it has one.

    If `has_quadrature`, the terms are those of a rule of integration, and long gaps must be cut into several rows.
    If `may_dip`, a rate is not shown to stay positive, and is checked only at the rows.
    """

    state: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    start: tuple[sp.Expr, ...]
    every_row: Transition
    by_kind: tuple[Transition, ...]
    has_quadrature: bool = False
    may_dip: bool = False

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        """The symbols on which the likelihood, or the state, depends."""
        parts = list(self.start)
        for transition in (self.every_row, *self.by_kind):
            parts += [transition.term, *(value for _, value in transition.assignments + transition.updates)]
        return sp.Tuple(*parts).free_symbols  # type: ignore[no-any-return]

    @property
    def output_names(self) -> list[str]:
        return list(dict.fromkeys(name for each in (self.every_row, *self.by_kind) for name, _ in each.outputs))

    def reports(self, name: str) -> list[bool]:
        """Tell which kinds of row have an output."""
        return [name in dict(transition.outputs) for transition in self.by_kind]


class UnitStep(sp.Function):
    """1 from zero up, and else 0. Its derivative is taken as 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class LogIndicator(sp.Function):
    """0 from zero up, and else minus infinity: the term of a condition that the data must meet."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


def size(value: sp.Expr) -> sp.Expr:
    """Return the absolute value of an expression that sympy may not know to be real."""
    return abs(value) if value.is_number else value * (2 * UnitStep(value) - 1)


def reached(process: JumpProcess, expressions: Iterable[sp.Expr]) -> tuple[sp.Symbol, ...]:
    """Return the variables that some expressions hold, and all that feed those. The rest need not be followed."""
    moves = [process.flow, *(e.jump for e in process.events), *(noise.coefficients for noise in process.noises)]
    feeds = {x: sp.Tuple(*(row[place] for row in moves)).free_symbols for place, x in enumerate(process.state)}
    found: set[sp.Symbol] = set()
    waiting = sp.Tuple(*expressions).free_symbols
    while fresh := (waiting & feeds.keys()) - found:
        found |= fresh
        waiting = set().union(*(feeds[x] for x in fresh))
    return tuple(x for x in process.state if x in found)


def by_variable(process: JumpProcess, row: Iterable[sp.Expr], kept: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """Return the entries of a flow, a jump or a noise for some variables, where they are not 0."""
    wanted = set(kept)
    return {x: entry for x, entry in zip(process.state, row, strict=True) if x in wanted and entry != 0}


def named(values: Mapping[sp.Symbol, sp.Expr], label: str) -> tuple[Pairs, dict[sp.Symbol, sp.Symbol]]:
    """Return assignments of the values of some variables to fresh symbols, and the symbol of each variable."""
    symbols = {x: sp.Symbol(f"_{label}_{x}", real=True) for x in values}
    return tuple((symbols[x], value) for x, value in values.items()), symbols
