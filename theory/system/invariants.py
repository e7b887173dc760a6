"""Conserved sums and invariant planes, in exact arithmetic. Each lets a system do with fewer variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from qhawkes.theory.polynomials import coefficients_by_factor
from qhawkes.theory.process import MARK
from qhawkes.theory.system.record import System, Values

Direction = dict[sp.Symbol, sp.Expr]  # the entries of a vector that are not zero

# Rounds of the search for a plane, times the variables: enough for any plane in six. A kernel of many terms opens one
# direction in each round, and its fractions grow until forty terms would take minutes.
_MOST_WORK = 42


def _ranked(system: System) -> list[sp.Symbol]:
    """Return the variables, with those first that are best kept.

    A mere counter goes before a variable that drives others, which would else become a difference of counters.
    """
    driving = set().union(*system.inputs.values())
    return sorted(system.state, key=lambda x: (x not in driving, not system.observed.has(x)))


def conserved(system: System, functions: Sequence[sp.Expr]) -> list[list[sp.Rational]]:
    """Return a basis of the rational combinations of some functions that no path ever changes.

    In each combination the last weight that is not zero is 1, and that function is in no other combination.
    """
    equations: dict[tuple[int, sp.Expr], dict[int, object]] = defaultdict(dict)
    for column, f in enumerate(functions):
        changes = [system.drift_of(f), *system.noise_of(f), *(system.change_of(jump, f) for jump in system.jumps)]
        for place, change in enumerate(changes):
            for term in sp.Add.make_args(sp.expand(change)) if change != 0 else ():
                weight, rest = term.as_coeff_Mul(rational=True)
                equations[place, rest][column] = sp.QQ.from_sympy(weight)
    matrix = DomainMatrix(dict(enumerate(equations.values())), (len(equations), len(functions)), sp.QQ)
    return matrix.nullspace(divide_last=True).to_Matrix().tolist()  # type: ignore[no-any-return]


def conserved_sums(system: System) -> Values:
    """Solve each conserved sum for one variable, by its value at the start. A constant variable is such a sum."""
    ranked, start, table = _ranked(system), system.at_start, {}
    for weights in conserved(system, ranked):
        *others, (last, _) = ((x, w) for x, w in zip(ranked, weights, strict=True) if w)
        table[last] = start[last] - sp.Add(*(w * (x - start[x]) for x, w in others))
    return table


class _Plane:
    """An affine space through a start. Its basis is in reduced row echelon form, so its pivots are its coordinates."""

    def __init__(self, start: Values, ranked: Sequence[sp.Symbol]) -> None:
        self.start, self.ranked = start, ranked
        self.basis: dict[sp.Symbol, Direction] = {}  # each by its pivot, whose own entry is 1 and is left out

    def add(self, direction: Direction) -> bool:
        """Extend the plane along a direction, unless it holds that already. Return whether it grew."""
        for pivot, row in self.basis.items():
            direction = _eliminated(direction, pivot, row)
        if direction:
            pivot = min(direction, key=self.ranked.index)
            inverse = sp.radsimp(1 / direction[pivot])
            row = {x: sp.expand(inverse * entry) for x, entry in direction.items() if x != pivot}
            self.basis = {other: _eliminated(old, pivot, row) for other, old in self.basis.items()} | {pivot: row}
        return bool(direction)

    @property
    def others(self) -> Values:
        """The other variables, in terms of the coordinates."""
        return {
            y: self.start[y] + sp.Add(*(row[y] * (x - self.start[x]) for x, row in self.basis.items() if y in row))
            for y in self.ranked
            if y not in self.basis
        }


def _eliminated(direction: Direction, pivot: sp.Symbol, row: Direction) -> Direction:
    if (factor := direction.get(pivot)) is None:
        return direction
    changed = direction | {x: sp.expand(direction.get(x, 0) - factor * entry) for x, entry in row.items()}
    return {x: entry for x, entry in changed.items() if entry != 0 and x != pivot}


def _directions(system: System, others: Values) -> Iterator[Direction]:
    """Yield constant vectors that span every move of a system from the points of a plane.

    On the plane, the drift, each noise and each jump is a sum of constant vectors times functions of the coordinates.
    """
    jumps = [jump.sizes for jump in system.jumps if sp.expand(jump.rate.xreplace(others)) != 0]
    for field in (system.drift, *system.noises, *jumps):
        by_function: dict[sp.Expr, Direction] = defaultdict(dict)
        for x, entry in zip(system.state, field, strict=True):
            on_plane = sp.expand(entry.xreplace(others))
            if on_plane.has(sp.zoo, sp.nan, sp.I):  # The model is not defined there, so nothing is known.
                yield from ({y: sp.S.One} for y in system.state)
                return
            if on_plane != 0:
                for function, number in coefficients_by_factor(on_plane, (*system.state, MARK)).items():
                    by_function[function][x] = number
        yield from by_function.values()


def invariant_plane(system: System) -> Values:
    """Return a plane of any dimension that the process never leaves, as some variables in terms of the others.

    It begins as the start alone, and is extended until the drift, the noises and the jumps all lie within it. It is the
    smallest such plane unless the work runs out, or functions that look different are the same on it, as x and |x|
    can be.

    >>> x, y = sp.symbols("x y", real=True)
    >>> noise = (1 + x, sp.sqrt(2) + y)
    >>> invariant_plane(System(state=(x, y), drift=(-x, -y), noises=(noise,), observed=x, start=(sp.S.Zero,) * 2))
    {y: sqrt(2)*x}
    """
    plane = _Plane(system.at_start, _ranked(system))
    for _ in range(max(2, _MOST_WORK // max(len(system.state), 1))):
        others = plane.others
        if not others or not sum(map(plane.add, sorted(_directions(system, others), key=len))):
            return others
    # It still grows. Give up on oblique planes, and keep only the variables that never leave their start.
    resting = {x: value for x, value in plane.others.items() if value.is_number}
    while resting and (moving := set().union(*_directions(system, resting)) & resting.keys()):
        resting = {x: value for x, value in resting.items() if x not in moving}
    return resting
