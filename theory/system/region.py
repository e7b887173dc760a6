"""A region that holds the start, and that the process provably never leaves.

Linear inequalities g >= 0 are guessed from the model. Each one that the process could break, even while all the others
hold, is struck off, until none is. Those that remain hold for good: none of them can be the first to break.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import sympy as sp

from qhawkes.theory.piecewise import KINKS, choices
from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.system.invariants import conserved
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import Range, Region, is_linear, is_quick_to_factor

_MOST_STEPS = 32  # lattice points between an edge and the landing place of one jump
_MOST_FACTORED = 4  # variables, in an expression that is factored to find the edges of the region


def invariant_region(system: System) -> Region:
    """Return a region that a system in numbers stays in, for as long as no intensity is negative."""
    box = _on_ellipsoids(system)
    facts = list(dict.fromkeys(_guesses(system)))
    while True:
        # A guess that is about to be struck off may help another through this round. The next round catches that.
        region = Region(facts, box)
        kept = [fact for fact in facts if _survives_jumps(fact, system, region)]
        kept = [fact for fact in kept if _survives_flow(fact, system, region)]
        if len(kept) == len(facts):
            return region
        facts = kept


def _on_ellipsoids(system: System) -> dict[sp.Symbol, Range]:
    """Bound the variables of each conserved sum of squares, such as a season's cosine and sine, or a sign."""
    quiet = [x for i, x in enumerate(system.state) if all(noise[i] == 0 for noise in system.noises)]
    box: dict[sp.Symbol, Range] = {}
    for weights in conserved(system, [x**2 for x in quiet]):
        if min(weights) >= 0:
            terms = [(x, weight) for x, weight in zip(quiet, weights, strict=True) if weight]
            total = sum(weight * system.at_start[x] ** 2 for x, weight in terms)
            box |= {x: (-sp.sqrt(total / weight), sp.sqrt(total / weight)) for x, weight in terms}
    return box


def _guesses(system: System) -> Iterator[sp.Expr]:
    """Yield linear functions that are not negative at the start."""
    edges, start = [], system.at_start
    for i, x in enumerate(system.state):
        landings = [(x + jump.sizes[i]).xreplace(start) for jump in system.jumps]
        edges += [x - level for level in (0, start[x], *(landing for landing in landings if landing.is_number))]
    variances = [system.covariance[i, i] for i in range(len(system.state))]
    # A variable may also stop where its own drift or its own jumps vanish.
    moves = [
        (x, vector[i])
        for i, x in enumerate(system.state)
        for vector in (system.drift, *(j.sizes for j in system.jumps))
    ]
    own = [move for x, move in moves if move.free_symbols - {MARK} == {x}]
    for expression in (*dict(system.nonnegative), *variances, *own):
        factored = sp.factor(expression) if is_quick_to_factor(expression, _MOST_FACTORED) else expression
        for factor in (factor.as_base_exp()[0] for factor in sp.Mul.make_args(factored)):
            if factor.has(MARK):
                continue
            if is_linear(factor):
                edges.append(factor)
            elif len(factor.free_symbols) == 1 and factor.is_polynomial():  # such as 2 - x^2
                (x,) = factor.free_symbols
                edges += [x - root for root in sp.roots(factor, x, cubics=False, quartics=False) if root.is_real]
    for edge in edges:
        plain = sp.expand(edge / abs(sp.expand(edge).coeff(min(edge.free_symbols, key=str)) or 1))
        yield from (side for side in (plain, -plain) if side.xreplace(start).is_nonnegative)


def _level(fact: sp.Expr, value: sp.Expr) -> Mapping[sp.Symbol, sp.Expr]:
    """Solve fact = value for one of its variables."""
    x = min(fact.free_symbols, key=str)
    return {x: sp.expand(x + (value - fact) / fact.coeff(x))}


def _survives_flow(fact: sp.Expr, system: System, region: Region) -> bool:
    """On the edge the noise across it must vanish, and the drift must not point outwards."""
    edge = _level(fact, sp.S.Zero)
    if any(sp.expand(coefficient.xreplace(edge)) != 0 for coefficient in system.noise_of(fact)):
        return False
    drift = system.drift_of(fact).xreplace(edge)
    if drift.has(sp.zoo, sp.nan, sp.I):
        return False
    if region.is_nonnegative(drift):
        return True
    if all(len(other.free_symbols) == 1 for other in region.facts):
        return False
    return Region([sp.expand(other.xreplace(edge)) for other in region.facts], region.box).is_nonnegative(drift)


def outcomes(change: sp.Expr, mark: Mark) -> list[sp.Expr]:
    """Return a change at each value of a discrete mark, or as a function of a continuous one."""
    return [change.xreplace({MARK: value}) for value in mark.values] if mark.values and change.has(MARK) else [change]


def _survives_jumps(fact: sp.Expr, system: System, region: Region) -> bool:
    """Each jump must land inside, or else have the rate zero wherever it would not."""
    for jump in system.jumps:
        for change in outcomes(system.along(jump.sizes, fact), jump.mark):
            if change.is_nonnegative:
                continue
            within = Region(region.facts, {**region.box, MARK: jump.mark.support}) if change.has(MARK) else region
            landing = fact + change
            # A chain's jump takes away the old value, which has to be set against it before signs can be read.
            if within.is_nonnegative(landing) or (
                system.is_chain and within.is_nonnegative(sp.collect(landing, system.state))
            ):
                continue
            if not change.is_Rational or not _stops_at_edge(fact, system, jump.rate, -change):
                return False
    return True


def _stops_at_edge(fact: sp.Expr, system: System, rate: sp.Expr, fall: sp.Rational) -> bool:
    """Whether a fact moves on a lattice, and a rate is zero at each point of it that lies less than `fall` inside.

    This is why a population stays positive: it changes by whole numbers, and nobody dies when nobody is left.
    """
    changes = [c for jump in system.jumps for c in outcomes(system.along(jump.sizes, fact), jump.mark) if c != 0]
    begin = fact.xreplace(system.at_start)
    if sp.expand(system.drift_of(fact)) != 0 or any(entry != 0 for entry in system.noise_of(fact)):
        return False
    if not all(number.is_Rational for number in (begin, *changes)):
        return False
    spacing = abs(sp.gcd_list([fall, *changes]))
    if fall / spacing > _MOST_STEPS:
        return False
    near = (begin % spacing + count * spacing for count in range(fall / spacing))
    return all(sp.expand(rate.xreplace(_level(fact, value))) == 0 for value in near)


def without_kinks(system: System, region: Region) -> System:
    """Resolve each abs, min and max whose branch is the same throughout the region, as max(0, x) is where x >= 0."""

    def branch(kink: sp.Expr) -> sp.Expr:
        sign = -1 if isinstance(kink, sp.Min) else 1
        for choice in choices(kink):
            if all(region.is_nonnegative(sign * (choice - other)) for other in choices(kink)):
                return choice
        return kink

    return system.map(lambda expression: expression.replace(lambda part: isinstance(part, KINKS), branch))
