"""A region that holds the start, and that the process provably never leaves.

Linear inequalities g >= 0 are guessed from the model. Each one that the process could break, even while all the others
hold, is struck off, until none is. Those that remain hold for good: none of them can be the first to break.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache

import sympy as sp

from qhawkes.theory.moments.dynamics import Dynamics, Jumps
from qhawkes.theory.moments.signs import Range, Region, is_linear
from qhawkes.theory.process import MARK

_MOST_STEPS = 32  # lattice points between an edge and the landing place of one jump
_MOST_FACTORED = 4  # variables


@lru_cache(maxsize=16)  # a forecast asks for one model at many times, and this is most of the work
def invariant_region(dynamics: Dynamics) -> Region:
    """Return a region that the process stays in, for as long as no intensity is negative.

    >>> from qhawkes.theory import zhawkes as model
    >>> from qhawkes.theory.moments.dynamics import dynamics_of
    >>> values = dict.fromkeys([model.n_h, model.n_z, model.beta, model.omega, model.baseline], "1/4")
    >>> invariant_region(dynamics_of(model.zhawkes_process().substitute(values))).box
    {h: (0, oo)}
    """
    box = _on_ellipsoids(dynamics)
    facts = list(dict.fromkeys(_guesses(dynamics)))
    while True:
        # A guess that is about to be struck off may help another through this round. The next round catches that.
        region = Region(facts, box)
        kept = [fact for fact in facts if _survives_jumps(fact, dynamics, region)]
        kept = [fact for fact in kept if _survives_flow(fact, dynamics, region)]
        if len(kept) == len(facts):
            return region
        facts = kept


def _on_ellipsoids(dynamics: Dynamics) -> dict[sp.Symbol, Range]:
    """Bound the variables of each conserved sum of squares, such as a season's cosine and sine, or a sign."""
    quiet = [x for x in dynamics.state if (x, x) not in dynamics.covariance]
    box: dict[sp.Symbol, Range] = {}
    for weights in dynamics.conserved([x**2 for x in quiet]):
        if min(weights) >= 0:
            terms = [(x, weight) for x, weight in zip(quiet, weights, strict=True) if weight]
            total = sum(weight * dynamics.start[x] ** 2 for x, weight in terms)
            box |= {x: (-sp.sqrt(total / weight), sp.sqrt(total / weight)) for x, weight in terms}
    return box


def _guesses(dynamics: Dynamics) -> Iterator[sp.Expr]:
    """Yield linear functions that are not negative at the start."""
    edges = []
    for x, begin in dynamics.start.items():
        landings = [(x + event.steps[x]).xreplace(dynamics.start) for event in dynamics.events if x in event.steps]
        edges += [x - level for level in (0, begin, *(landing for landing in landings if landing.is_number))]
    variances = [entry for (x, y), entry in dynamics.covariance.items() if x == y]
    for expression in (*dynamics.nonnegative, *variances):
        factored = sp.factor(expression) if len(expression.free_symbols) <= _MOST_FACTORED else expression
        edges += [factor for factor in sp.Mul.make_args(factored) if is_linear(factor)]
    for edge in edges:
        plain = sp.expand(edge / abs(sp.expand(edge).coeff(min(edge.free_symbols, key=str)) or 1))
        yield from (side for side in (plain, -plain) if side.xreplace(dynamics.start).is_nonnegative)


def _level(fact: sp.Expr, value: sp.Expr) -> Mapping[sp.Symbol, sp.Expr]:
    """Solve fact = value for one of its variables."""
    x = min(fact.free_symbols, key=str)
    return {x: sp.expand(x + (value - fact) / fact.coeff(x))}


def _survives_flow(fact: sp.Expr, dynamics: Dynamics, region: Region) -> bool:
    """On the edge the noise across it must vanish, and the drift must not point outwards."""
    edge = _level(fact, sp.S.Zero)
    if sp.expand(dynamics.covariance_of(fact, fact).xreplace(edge)) != 0:
        return False
    drift = dynamics.flow_of(fact).xreplace(edge)
    if drift.has(sp.zoo, sp.nan, sp.I):
        return False
    if region.is_nonnegative(drift):
        return True
    if all(len(other.free_symbols) == 1 for other in region.facts):
        return False
    return Region([sp.expand(other.xreplace(edge)) for other in region.facts], region.box).is_nonnegative(drift)


def _changes(fact: sp.Expr, event: Jumps) -> list[sp.Expr]:
    """Return the jump of a fact for each value of the mark, or as a function of a continuous mark."""
    change = sp.Add(*(fact.coeff(x) * event.steps[x] for x in fact.free_symbols & event.steps.keys()))
    if not event.mark.values or not change.has(MARK):
        return [change]
    return [change.xreplace({MARK: value}) for value in event.mark.values]


def _survives_jumps(fact: sp.Expr, dynamics: Dynamics, region: Region) -> bool:
    """Each jump must land inside, or else have the rate zero wherever it would not."""
    for event in dynamics.events:
        for change in _changes(fact, event):
            if change.is_nonnegative:
                continue
            within = Region(region.facts, {**region.box, MARK: event.mark.support}) if change.has(MARK) else region
            if within.is_nonnegative(fact + change):
                continue
            if not change.is_Rational or not _stops_at_edge(fact, dynamics, event.rate, -change):
                return False
    return True


def _stops_at_edge(fact: sp.Expr, dynamics: Dynamics, rate: sp.Expr, fall: sp.Rational) -> bool:
    """Whether a fact moves on a lattice, and a rate is zero at each point of it that lies less than `fall` inside.

    This is why a population stays positive: it changes by whole numbers, and nobody dies when nobody is left.
    """
    changes = [change for event in dynamics.events for change in _changes(fact, event) if change != 0]
    begin = fact.xreplace(dynamics.start)
    if sp.expand(dynamics.flow_of(fact)) != 0 or dynamics.covariance_of(fact, fact) != 0:
        return False
    if not all(number.is_Rational for number in (begin, *changes)):
        return False
    spacing = abs(sp.gcd_list([fall, *changes]))
    if fall / spacing > _MOST_STEPS:
        return False
    near = (begin % spacing + count * spacing for count in range(fall / spacing))
    return all(sp.expand(rate.xreplace(_level(fact, value))) == 0 for value in near)


def without_kinks(dynamics: Dynamics, region: Region) -> Dynamics:
    """Resolve each abs, min and max whose branch is the same throughout the region, as max(0, x) is where x >= 0."""

    def branch(kink: sp.Expr) -> sp.Expr:
        choices = (kink.args[0], -kink.args[0]) if isinstance(kink, sp.Abs) else kink.args
        sign = -1 if isinstance(kink, sp.Min) else 1
        for choice in choices:
            if all(region.is_nonnegative(sign * (choice - other)) for other in choices):
                return choice
        return kink

    def resolve(expression: sp.Expr) -> sp.Expr:
        return expression.replace(lambda part: isinstance(part, sp.Abs | sp.Min | sp.Max), branch)

    return dynamics.rewritten(resolve, dynamics.state)
