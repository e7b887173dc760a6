"""Variables that only jump, and among a few values: a gene that is on or off, a rating, a queue with a finite room.

Their values are listed by following every event from the start, in exact arithmetic. An event is left out only where
its rate is zero whatever the other variables are. So the list may hold more than is reached, but never less.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from qhawkes.theory.system.record import Jump, System, Values, Vector
from qhawkes.theory.system.region import outcomes
from qhawkes.theory.system.signs import Region

MOST_POINTS = 128  # tuned: the equations of one order then take some seconds
_MOST_BITS, _BITS_A_NODE = 20_000, 64  # chosen: a short number has 6000 digits, or 300 parts, at most


@dataclass(frozen=True)
class Regimes:
    """Some `variables`, and all the `points` that they can take together. The first is the start."""

    variables: tuple[sp.Symbol, ...]
    points: tuple[Vector, ...]

    def tables(self) -> Iterator[Values]:
        """Yield each point as the values of the variables."""
        return (dict(zip(self.variables, point, strict=True)) for point in self.points)

    def indicator(self, index: int) -> sp.Symbol:
        """Return a symbol, such as [g = 1], for the function that is 1 at one point and 0 at the others."""
        pairs = zip(self.variables, self.points[index], strict=True)
        return sp.Symbol(f"[{', '.join(f'{x} = {value}' for x, value in pairs)}]", nonnegative=True)


def is_short_number(value: sp.Expr) -> bool:
    """Whether a value is a number that can be followed exactly. Under a map such as x^2 its length doubles each time.

    >>> [is_short_number(sp.Rational(3, 10) ** 2**steps) for steps in (5, 15)]
    [True, False]
    """
    nodes = sp.preorder_traversal(value)
    bits = sum(node.p.bit_length() + node.q.bit_length() if node.is_Rational else _BITS_A_NODE for node in nodes)
    return bool(value.is_number) and bits <= _MOST_BITS


def landing(system: System, jump: Jump, table: Values) -> Vector:
    """Return where a jump takes some variables from given values."""
    return tuple(sp.expand((x + jump.sizes[system.state.index(x)]).xreplace(table)) for x in table)


def candidates(system: System) -> list[sp.Symbol]:
    """Return the variables that drive what is observed and only jump, less those that plainly have no last value."""
    driving = system.feeding()
    steps = [(jump, dict(zip(driving.state, jump.sizes, strict=True))) for jump in driving.jumps]
    found = {x for i, x in enumerate(driving.state) if not any(v[i] != 0 for v in (driving.drift, *driving.noises))}
    while True:
        # An event that changes nothing which could stop it can repeat its fixed step for ever.
        moved = [({x for x in found if sizes[x] != 0}, jump.rate, sizes) for jump, sizes in steps]
        endless = {x for own, rate, sizes in moved if not rate.has(*own) for x in own if sizes[x].is_number}
        if not endless:
            return [x for x in driving.state if x in found]
        found -= endless


def _moves(own: System) -> dict[Vector, set[Vector]] | sp.Symbol:
    """Return where the jumps lead from each point or, if the points are not shown to be few, the variable to blame."""
    moves: dict[Vector, set[Vector]] = {own.start: set()}
    for point in (waiting := [own.start]):
        table = dict(zip(own.state, point, strict=True))
        for x, value in table.items():
            if not (is_short_number(value) and value.is_real):
                return x
        if len(moves) > MOST_POINTS:
            return max(own.state, key=lambda x: len({other[own.state.index(x)] for other in moves}))
        for jump in (jump for jump in own.jumps if sp.expand(jump.rate.xreplace(table)) != 0):
            for reached in outcomes(sp.Tuple(*landing(own, jump, table)), jump.mark):
                moves[point].add(new := tuple(map(sp.expand, reached)))
                if new not in moves:
                    moves[new] = set()
                    waiting.append(new)
    return moves


@lru_cache(maxsize=256)
def moves_among_values(system: System, x: sp.Symbol) -> dict[Vector, set[Vector]]:
    """Return where a variable can jump from each of its values if it only jumps, and among a few. Else it is empty."""
    own = system.restricted([x])
    moves = {} if own.noises or own.drift[0] != 0 else _moves(own)
    return moves if isinstance(moves, dict) else {}


def _explore(system: System, variables: Sequence[sp.Symbol]) -> Regimes | sp.Symbol:
    """Return the points of some variables, or else the variable to blame."""
    moves = _moves(system.restricted(variables))
    return Regimes(tuple(variables), tuple(moves)) if isinstance(moves, dict) else moves


def regimes_of(system: System) -> tuple[Regimes, ...]:
    """Return separate groups of the variables that drive what is observed, each shown to take a few values.

    Each variable is tried alone, and then with those that it depends on, as the states of one promoter must be.

    >>> from qhawkes.theory.marks import SIGNS
    >>> g, one = sp.Symbol("g", real=True), sp.S.One
    >>> jumps = (Jump(1 - g, (one,), SIGNS), Jump(2 * g, (-one,), SIGNS))
    >>> regimes_of(System(state=(g,), drift=(0 * g,), jumps=jumps, observed=g, start=(0 * g,)))
    (Regimes(variables=(g,), points=((0,), (1,))),)
    """
    groups: list[Regimes] = []
    left = candidates(system)
    for x in list(left):
        if any(x in group.variables for group in groups):
            continue
        found = _explore(system, [x])
        while x in left and not isinstance(found, Regimes):
            joined = {y for y in system.ancestors(x) if y in left}
            joined.update(*(group.variables for group in groups if joined.intersection(group.variables)))
            found = _explore(system, [y for y in system.state if y in joined]) if len(joined) > 1 else x
            if not isinstance(found, Regimes):
                left.remove(found if found in left else x)
        if isinstance(found, Regimes):
            groups = [group for group in groups if not set(group.variables) & set(found.variables)] + [found]
    return tuple(groups)


class RegimeRegion(Region):
    """A region in which some variables take only the listed points, so that a sign can be shown at each in turn."""

    def __init__(self, region: Region, groups: Sequence[Regimes]) -> None:
        box = dict(region.box)
        for group in groups:
            columns = zip(group.variables, zip(*group.points, strict=True), strict=True)
            box |= {x: (min(values), max(values)) for x, values in columns}
            box |= dict.fromkeys(map(group.indicator, range(len(group.points))), (sp.S.Zero, sp.S.One))
        super().__init__(region.facts, box)
        self._groups = groups

    def is_nonnegative(self, expression: sp.Expr) -> bool:
        """Whether an expression is shown to be zero or positive throughout the region."""
        if expression.has(sp.zoo, sp.nan, sp.I):
            return False
        group = next((group for group in self._groups if expression.has(*group.variables)), None)
        if (is_shown := super().is_nonnegative(expression)) or group is None:
            return is_shown
        return all(self.is_nonnegative(expression.xreplace(table)) for table in group.tables())
