"""The generator of a system in which some variables take a few values, as a gene that is on or off does.

Any function of such a variable g is a sum of the indicators [g = value]. They take the place of its powers, and their
products bring nothing new: for the values 0 and 1, that is g^2 = g. So the equations close whatever function of g a
rate is. Unlike powers, indicators also keep the equations well conditioned.

In a monomial, the place of a group's first variable holds the index k of a point, and stands for its indicator. As for
a power, 0 stands for the constant 1. The point 0 needs no indicator of its own, as all of them add up to 1.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache, reduce
from operator import add, sub

import sympy as sp

from qhawkes.theory.marks import MARK
from qhawkes.theory.moments.monomials import HeavyMarkError, MomentGenerator, NotClosedError
from qhawkes.theory.polynomials import Monomial, Polynomial, as_polynomial, collect
from qhawkes.theory.quadrature import estimated
from qhawkes.theory.system.record import Jump, System
from qhawkes.theory.system.regimes import Regimes, landing


class IndicatorGenerator(MomentGenerator):
    """The generator on products of indicators of some `groups`, and powers of the other variables."""

    def __init__(self, system: System, groups: Sequence[Regimes]) -> None:
        self.groups = {system.state.index(group.variables[0]): group for group in groups}  # each by its place
        super().__init__(system)
        self._events = [outcome for jump in system.jumps for outcome in self._by_outcome(jump)]
        self._after, self._weighted = cache(self._indicator_after), cache(self._rate_times_mean)

    def on(self, system: System) -> MomentGenerator:
        """Return the generator of the same process with another quantity observed, or with further variables."""
        return IndicatorGenerator(system, list(self.groups.values()))

    def rounded(self) -> MomentGenerator:
        """Return the generator with floats for coefficients."""
        twin = copy(self)
        twin.row = cache(lambda monomial: {m: float(c) for m, c in self.row(monomial).items()})  # type: ignore[method-assign]
        return twin

    # The algebra.

    def _at(self, place: int, index: int) -> Monomial:
        return (*self.one[:place], index, *self.one[place + 1 :])

    def _split(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        indicators = tuple(n if place in self.groups else 0 for place, n in enumerate(monomial))
        return indicators, tuple(map(sub, monomial, indicators))

    def product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        """Multiply. An indicator times itself is itself, and times another of its group is zero."""
        terms = []
        for (m, a), (n, b) in itertools.product(first.items(), second.items()):
            shared = [place for place in self.groups if m[place] and n[place]]
            if all(m[place] == n[place] for place in shared):
                terms.append((tuple(k if i in shared else k + n[i] for i, k in enumerate(m)), a * b))
        return collect(terms)

    def _from_cases(self, place: int, cases: Sequence[Polynomial]) -> Polynomial:
        """Return the function that is cases[k] at the point k of a group."""
        terms = list(cases[0].items())
        for index, case in enumerate(cases[1:], 1):
            change = collect([*case.items(), *((m, -c) for m, c in cases[0].items())])
            terms += [(tuple(map(add, m, self._at(place, index))), c) for m, c in change.items()]
        return collect(terms)

    def terms(self, expression: sp.Expr) -> Polynomial | None:
        """Return the terms of an expression, or None unless it is a polynomial at each point of the groups."""
        if expression.has(sp.zoo, sp.nan, sp.I):
            raise NotClosedError("a rate, a jump or what is observed is not a real number in one of the regimes")
        # A sum is taken group by group, so that many separate switches cost no more than each alone.
        by_place = defaultdict(list)
        for term in sp.Add.make_args(expression):
            by_place[next((i for i, group in self.groups.items() if term.has(*group.variables)), None)].append(term)
        found: list[tuple[Monomial, sp.Expr]] = []
        for place, part in ((place, sp.Add(*terms)) for place, terms in by_place.items()):
            if place is None:
                cases = [as_polynomial(part, self.state)]
            else:
                cases = [self.terms(self._with_means(part.xreplace(table))) for table in self.groups[place].tables()]
            if len(known := [case for case in cases if case is not None]) < len(cases):
                return None
            found += self._from_cases(place or 0, known).items()
        return collect(found)

    @staticmethod
    def _with_means(expression: sp.Expr) -> sp.Expr:
        """Take the means over a mark that had to wait for the regime, as that of tanh(g xi) does."""
        if (estimate := estimated(expression)) is sp.oo:
            raise HeavyMarkError("its equations need a mean over the mark that is infinite in one of the regimes")
        return estimate

    def expression(self, monomial: Monomial) -> sp.Expr:
        """Return a monomial in the symbols of the state and of the indicators."""
        indicators = (group.indicator(monomial[place]) for place, group in self.groups.items() if monomial[place])
        return sp.Mul(*indicators, super().expression(self._split(monomial)[1]))

    def function(self, monomial: Monomial) -> sp.Expr:
        """Return a monomial with each indicator as Lagrange's polynomial, which is 1 at its point alone."""
        factors = [super().expression(self._split(monomial)[1])]
        for place, group in self.groups.items():
            tables = list(group.tables())
            for x, own in tables[monomial[place]].items() if monomial[place] else ():
                factors += [(x - other) / (own - other) for other in {table[x] for table in tables} - {own}]
        return sp.Mul(*factors)

    def at_start(self, monomial: Monomial) -> sp.Expr:
        """Return the value of a monomial at time 0, when each group is at its point 0."""
        return sp.S.Zero if any(self._split(monomial)[0]) else super().at_start(monomial)

    def _divides(self, low: Monomial, high: Monomial) -> bool:
        return all(low[place] == high[place] for place in self.groups) and super()._divides(low, high)

    # The generator.

    def _by_outcome(self, jump: Jump) -> Iterator[Jump]:
        """If the mark chooses the next regime, make each of its values a kind of event."""
        places = [self.state.index(x) for group in self.groups.values() for x in group.variables]
        if not (jump.mark.values and any(jump.sizes[place].has(MARK) for place in places)):
            yield jump
            return
        for value, chance in zip(jump.mark.values, jump.mark.probabilities, strict=True):
            yield Jump(chance * jump.rate, tuple(size.xreplace({MARK: value}) for size in jump.sizes), jump.mark)

    def _indicator_after(self, jump: Jump, place: int) -> list[Polynomial]:
        """Return each indicator of a group just after a jump, as a function of the point before it."""
        group = self.groups[place]
        landings = [landing(self.system, jump, table) for table in group.tables()]
        # A jump leads out of the listed points only from where its rate is zero.
        cases = ([{self.one: 1} if reached == point else {} for reached in landings] for point in group.points)
        return [self._from_cases(place, case) for case in cases]

    def _rate_times_mean(self, jump: Jump, orders: Monomial) -> Polynomial:
        mean = self._mean(sp.Mul(*(size**n for size, n in zip(jump.sizes, orders, strict=True) if n)), jump)
        return self.product(*(self.polynomial(part, "of the generator") for part in (jump.rate, mean)))

    def _image(self, monomial: Monomial) -> Polynomial:
        """For indicators I and powers m, A(I m) = I A(m) + the sum over events of rate * (change of I) * (m after)."""
        indicators, powers = self._split(monomial)
        if not any(indicators):
            return super()._image(monomial)
        terms = list(self.product({indicators: 1}, self.row(powers)).items())
        for jump in self._events:
            after = (self._after(jump, place)[indicators[place]] for place in self.groups if indicators[place])
            change = collect([*reduce(self.product, after).items(), (indicators, -1)])
            ranges = (range(n + 1 if size != 0 else 1) for n, size in zip(powers, jump.sizes, strict=True))
            for orders in itertools.product(*ranges) if change else ():
                rest = {tuple(map(sub, powers, orders)): math.prod(map(math.comb, powers, orders))}
                terms += self.product(self.product(change, rest), self._weighted(jump, orders)).items()
        return self._settled(terms)
