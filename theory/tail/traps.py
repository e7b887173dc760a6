"""Values that are surely taken in the end and kept, and ranges that are crossed for ever, by events however rare."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import sympy as sp

from qhawkes.theory.system.analysis import Analysis
from qhawkes.theory.system.record import System, Values, Vector
from qhawkes.theory.system.regimes import moves_among_values
from qhawkes.theory.tail.bounds import exceeds, growth, jump_growth
from qhawkes.theory.tail.one_variable import one_variable_tail


def traps(analysis: Analysis) -> Iterator[Values]:
    """Yield the traps that one event leads to from anywhere, and those of a regime that moves by itself.

    >>> from qhawkes.theory.process import Mark
    >>> from qhawkes.theory.system.analysis import analyse
    >>> from qhawkes.theory.system.record import Jump, System
    >>> x = sp.Symbol("x", real=True)
    >>> ruin = dict(state=(x,), jumps=(Jump(sp.S.One, (-x,), Mark()),), observed=x, start=(sp.S.One,))
    >>> [list(traps(analyse(System(drift=(source + x,), **ruin)))) for source in (0, 1)]
    [[{x: 0}], []]
    """
    system = analysis.system
    for jump in system.jumps:
        landings = {x: sp.expand(x + size) for x, size in zip(system.state, jump.sizes, strict=True)}
        point = {x: value for x, value in landings.items() if value.is_number}
        if point and system.is_absorbing(point) and exceeds(jump.rate, sp.S.One, analysis.region):
            yield point
    for x in system.state:
        moves = _chain(system, x)
        yield from ({x: end[0]} for end in moves if moves[end] <= {end} and _all_lead_to(end, moves))


def never_explodes(analysis: Analysis, variables: Collection[sp.Symbol] | None = None) -> bool:
    """Whether the size R of the state is shown to stay finite, by Khasminskii's test with sqrt(1 + R^2).

    Each term of the drift points inwards or is at most linear, or in one variable is outgrown by an inward power. Each
    noise is at most linear. Each kind of event has a bounded rate, or else its rate times its jumps is at most linear.
    If some `variables` are named, the others count as given.
    """
    whole, region = analysis.system, analysis.region
    system = whole if variables is None else whole.restricted(variables)
    weights = dict.fromkeys(whole.state, sp.S.Zero) | dict.fromkeys(system.state, sp.S.One)
    terms = [
        (x, term)
        for x, drift in zip(system.state, system.drift, strict=True)
        for term in sp.Add.make_args(sp.expand(drift))
    ]
    inward = [(x, term) for x, term in terms if region.is_nonnegative(-x * term)]
    powers = (term.as_coeff_exponent(x) for x, term in inward if len(system.state) == 1)
    pull = max((power for factor, power in powers if factor.is_number and factor != 0), default=0)
    degrees = (growth(term, weights, region) for x, term in terms if (x, term) not in inward)
    rates = ((jump, growth(jump.rate, weights, region)) for jump in system.jumps)
    return (
        all(degree <= 1 or degree < pull for degree in degrees)
        and all(growth(variance, weights, region) <= 2 for variance in system.covariance.diagonal())
        and all(
            rate <= 0
            or (rate <= 1 and all(jump_growth(size, jump.mark, weights, region) <= 1 - rate for size in jump.sizes))
            for jump, rate in rates
        )
    )


def is_irreducible(analysis: Analysis, x: sp.Symbol) -> bool:
    """Whether a bounded variable moves by itself, and comes back for ever to every part of its range."""
    system = analysis.system
    if moves := _chain(system, x):
        return _all_lead_to((system.at_start[x],), moves)
    own = None if analysis.open_sides(x) else one_variable_tail(replace(system, observed=x), "both")
    return own is not None and own.kind == "light" and own.ranges == (analysis.region.range_of(x),)


def _chain(system: System, x: sp.Symbol) -> dict[Vector, set[Vector]]:
    """Return the moves of a variable if it is a finite Markov chain by itself, and otherwise none."""
    own = system.feeding(x)
    is_alone = own.state == (x,) and all(all(jump.mark.probabilities) for jump in own.jumps)
    return moves_among_values(own, x) if is_alone else {}


def _all_lead_to(end: Vector, moves: dict[Vector, set[Vector]]) -> bool:
    found = {end}
    while more := {value for value, targets in moves.items() if targets & found} - found:
        found |= more
    return len(found) == len(moves)
