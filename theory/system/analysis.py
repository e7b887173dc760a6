"""The one analysis of a system: the fewest variables that carry it, and where they can go.

Each test is exact and sufficient, but not necessary. A variable that passes none is taken to be free to grow.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from qhawkes.theory.polynomials import has_bounded_modes
from qhawkes.theory.system.invariants import conserved_sums, invariant_plane
from qhawkes.theory.system.record import System, Values
from qhawkes.theory.system.regimes import moves_among_values
from qhawkes.theory.system.region import invariant_region
from qhawkes.theory.system.signs import Region


@dataclass(frozen=True)
class Analysis:
    """A `system` in numbers, without the variables that the others fix. `eliminated` gives those by the others."""

    system: System
    eliminated: Values

    @cached_property
    def region(self) -> Region:
        """A region that the process stays in, for as long as no intensity is negative."""
        return invariant_region(self.system)

    def open_sides(self, x: sp.Symbol) -> tuple[int, ...]:
        """Return the signs with which a variable may grow without bound: none for a share, a regime or a season."""
        sides = tuple(side for side, end in zip((-1, 1), self.region.range_of(x), strict=True) if end.is_infinite)
        return () if sides and (moves_among_values(self.system, x) or _stays_on_an_orbit(self.system, x)) else sides


@lru_cache(maxsize=32)  # A forecast asks for one model at many times, and `law` asks the other solvers.
def _analysis(system: System) -> Analysis:
    sums = conserved_sums(system)
    system = system.substituted(sums)
    plane = invariant_plane(system)
    drivers = system.ancestors(system.observed)
    if drivers and system.is_absorbing({x: system.at_start[x] for x in drivers}):
        plane = {}  # Nothing would be left. Each subject has its own word for a process that never moves.
    return Analysis(system.substituted(plane), {x: value.xreplace(plane) for x, value in sums.items()} | dict(plane))


def analyse(system: System) -> Analysis:
    """Analyse a system at the values of its parameters.

    >>> from qhawkes.theory import zhawkes as model
    >>> from qhawkes.theory.system.derivation import in_limit
    >>> values = dict.fromkeys([model.n_h, model.n_z, model.beta, model.omega, model.baseline], sp.S.One / 4)
    >>> analyse(in_limit(model.zhawkes_process(), values=values)).region.box
    {h: (0, oo)}
    >>> analyse(in_limit(model.zhawkes_process(), values=values | {model.n_h: sp.S.Zero})).eliminated
    {h: 0}
    """
    return _analysis(system.numeric)


def _stays_on_an_orbit(system: System, x: sp.Symbol) -> bool:
    """Whether a variable belongs to a linear system with no noise, whose solution from the start is bounded."""
    own = system.feeding(x)
    if own.is_random or sp.Matrix(own.drift).jacobian(own.state).free_symbols:
        return False
    # The successive time derivatives of x at the start obey a recurrence, whose roots are the rates in x(t).
    derivatives, size = [x], len(own.state) + 1
    for _ in range(2 * size):
        derivatives.append(sp.expand(own.along(own.drift, derivatives[-1])))
    hankel = sp.Matrix(size, size + 1, lambda i, j: derivatives[i + j].xreplace(own.at_start))
    rate = sp.Dummy()
    recurrence = sum(c * rate**n for n, c in enumerate(hankel.nullspace()[0]))
    return has_bounded_modes(sp.Poly(recurrence, rate, extension=True).to_field())
