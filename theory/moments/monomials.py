"""The generator as a sparse matrix on monomials.

The generator acts on a monomial by Taylor's formula,

    A x^n = sum over 0 < a <= n of binomial(n, a) c_a(x) x^(n - a),

with n and a tuples of exponents. Here c_a is the sum of rate * E[jump^a] over the kinds of event, plus the flow where
|a| = 1, and the covariance of the noise where |a| = 2. The moments of a polynomial close when, from the monomials of
its powers, A reaches only finitely many others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from operator import add, le, sub

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.mark_means import estimated_mean, in_decimals
from qhawkes.theory.polynomials import Monomial, Polynomial, as_polynomial, collect, product
from qhawkes.theory.process import JumpProcess
from qhawkes.theory.quadrature import Quadrature
from qhawkes.theory.system.derivation import system_of
from qhawkes.theory.system.record import Jump, System


class NotClosedError(NoAnswerError):
    """The moments obey no finite system of linear equations."""


class TooLargeError(NoAnswerError):
    """The system of the moments is finite, but too large to solve."""


class HeavyMarkError(NoAnswerError):
    """An equation needs a moment that a mark does not have."""


class MomentGenerator:
    """The generator of a system, applied to monomials on demand.

    Parameters
    ----------
    system : System
    coefficient : callable, optional
        a -> c_a, as a polynomial. By default it is derived from the system.

    Attributes
    ----------
    rounds_to_zero : bool
        Whether a coefficient so far has been taken as zero because it is so within the error of a quadrature.
    """

    def __init__(
        self,
        system: System,
        coefficient: Callable[[Monomial], Polynomial] | None = None,
    ) -> None:
        self.system, self.state = system, system.state
        self.one: Monomial = (0,) * len(self.state)
        self.coefficient = cache(coefficient or self._derived_coefficient)
        self.rounds_to_zero = False
        self._rates = [self.terms(event.rate) for event in system.jumps]
        self._rows: dict[Monomial, Polynomial] = {self.one: {}}
        self._powers: list[Polynomial] = [{self.one: Fraction(1)}]

    def on(self, system: System) -> MomentGenerator:
        """Return the generator of the same process with another quantity observed, or with further variables."""
        return MomentGenerator(system)

    def terms(self, expression: sp.Expr) -> Polynomial | None:
        """Return the terms of an expression, or None if it is not a polynomial."""
        return as_polynomial(expression, self.state)

    def product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        """Multiply two polynomials."""
        return product(first, second)

    @staticmethod
    def _mean(jumps: sp.Expr, event: Jump) -> sp.Expr:
        if (mean := estimated_mean(jumps, event.mark)) is sp.oo:
            raise HeavyMarkError(f"its equations need the mean of {jumps}, and the mark's tail is too heavy")
        return mean

    def _settled(self, terms: Iterable[tuple[Monomial, object]]) -> Polynomial:
        """Add up terms, and only then put in the values of quadratures, so that their errors are held to the sum."""
        total = collect(terms)
        decimals = {m: in_decimals(c) for m, c in total.items() if isinstance(c, sp.Basic) and c.has(Quadrature)}
        self.rounds_to_zero |= sp.S.Zero in decimals.values()
        return collect((total | decimals).items()) if decimals else total

    def _derived_coefficient(self, orders: Monomial) -> Polynomial:
        places = [i for i, n in enumerate(orders) for _ in range(n)]
        terms: list[tuple[Monomial, object]] = []
        # What is no polynomial by itself is added up first, as its awkward parts may cancel.
        rest = self.system.drift[places[0]] if len(places) == 1 else sp.S.Zero
        rest += self.system.covariance[tuple(places)] if len(places) == 2 else 0
        for event, rate in zip(self.system.jumps, self._rates, strict=True):
            if all(event.sizes[i] != 0 for i in places):
                mean = self._mean(sp.Mul(*(event.sizes[i] for i in places)), event)
                if rate is not None and (factor := self.terms(mean)) is not None:
                    terms += self.product(rate, factor).items()
                else:
                    rest += event.rate * mean
        return self._settled([*terms, *self.polynomial(rest, "of the generator").items()])

    def polynomial(self, expression: sp.Expr, role: str) -> Polynomial:
        """Return the terms of an expression, which must be a polynomial. A refusal names its `role`."""
        polynomial = self.terms(expression)
        if polynomial is None and expression.is_rational_function(*self.state):
            polynomial = self.terms(sp.cancel(expression))
        if polynomial is None:
            term = f"the term {expression}" if len(str(expression)) < 80 else "a term"
            raise NotClosedError(f"the moments do not close, as {term} {role} is not a polynomial in the state")
        return polynomial

    def rounded(self) -> MomentGenerator:
        """Return the generator with floats for coefficients."""

        def coefficient(orders: Monomial) -> Polynomial:
            return {monomial: float(value) for monomial, value in self.coefficient(orders).items()}

        return MomentGenerator(self.system, coefficient)

    def expression(self, monomial: Monomial) -> sp.Expr:
        """Return a monomial in the state's symbols."""
        return sp.Mul(*(x**n for x, n in zip(self.state, monomial, strict=True) if n))

    def function(self, monomial: Monomial) -> sp.Expr:
        """Return a monomial as a function of the state, into which other values can be put."""
        return self.expression(monomial)

    def at_start(self, monomial: Monomial) -> sp.Expr:
        """Return the value of a monomial at time 0."""
        return sp.Mul(*(self.system.at_start[x] ** n for x, n in zip(self.state, monomial, strict=True) if n))

    def power(self, order: int) -> Polynomial:
        """Return a power of what is observed."""
        if len(self._powers) == 1 and order:
            self._powers.append(self.polynomial(self.system.observed, "that is observed"))
        while len(self._powers) <= order:
            self._powers.append(self.product(self._powers[-1], self._powers[1]))
        return self._powers[order]

    def _derivatives(self, monomial: Monomial) -> Iterator[Monomial]:
        if self.system.jumps:
            yield from itertools.islice(itertools.product(*(range(n + 1) for n in monomial)), 1, None)
            return
        present = [place for place, n in enumerate(monomial) if n]
        for count in (1, 2):  # without jumps, no larger |a| has a coefficient
            for places in itertools.combinations_with_replacement(present, count):
                orders = list(self.one)
                for place in places:
                    orders[place] += 1
                if all(orders[place] <= monomial[place] for place in places):
                    yield tuple(orders)

    def row(self, monomial: Monomial) -> Polynomial:
        """Return A applied to a monomial."""
        if monomial not in self._rows:
            self._rows[monomial] = self._image(monomial)
        return self._rows[monomial]

    def _image(self, monomial: Monomial) -> Polynomial:
        terms = []
        for orders in self._derivatives(monomial):
            if coefficient := self.coefficient(orders):
                ways, rest = math.prod(map(math.comb, monomial, orders)), tuple(map(sub, monomial, orders))
                terms += [(tuple(map(add, rest, m)), ways * c) for m, c in coefficient.items()]
        return collect(terms)

    def act(self, polynomial: Polynomial) -> Polynomial:
        """Return A applied to a polynomial."""
        return collect((n, a * b) for m, a in polynomial.items() for n, b in self.row(m).items())

    def blocks(self, start: Iterable[Monomial], *, known: Container[Monomial] = (), most: int) -> list[list[Monomial]]:
        """Return the monomials that A reaches from `start`, in groups that each lead only to earlier groups.

        The constant and the `known` monomials are left out. At `most` so many are visited.
        """
        queue = [m for m in start if m != self.one and m not in known]
        parents: dict[Monomial, Monomial | None] = dict.fromkeys(queue)
        edges = []
        for monomial in queue:
            if len(queue) > most:
                raise TooLargeError(f"its equations have more than {most} unknowns")
            for other in self.row(monomial):
                if other == self.one or other in known:
                    continue
                edges.append((monomial, other))
                if other not in parents:
                    parents[other] = monomial
                    self._check_growth(other, parents)
                    queue.append(other)
        return [sorted(block, reverse=True) for block in strongly_connected_components((queue, edges))]

    def _check_growth(self, monomial: Monomial, parents: dict[Monomial, Monomial | None]) -> None:
        """Every endless chain of monomials holds a multiple of an earlier one (Dickson's lemma): stop at the first."""
        ancestor = parents[monomial]
        while ancestor is not None:
            if self._divides(ancestor, monomial):
                low, high = self.expression(ancestor), self.expression(monomial)
                raise NotClosedError(f"the moments do not close, as E[{low}] depends on the higher E[{high}]")
            ancestor = parents[ancestor]

    def _divides(self, low: Monomial, high: Monomial) -> bool:
        return all(map(le, low, high))

    def matrix(self, block: Sequence[Monomial]) -> sp.Matrix:
        """Return M in A m = M m + other monomials, for the column m of the monomials in `block`."""
        return sp.Matrix([[self.row(monomial).get(other, 0) for other in block] for monomial in block])


def moment_generator(process: JumpProcess, *, scale: object = None) -> MomentGenerator:
    """Return the generator at a scale, which may be the symbol T, or in the limit if there is no scale.

    A process that does not depend on T is its own limit.

    Examples
    --------
    >>> from qhawkes.theory.zhawkes import zhawkes_process
    >>> generator = moment_generator(zhawkes_process())
    >>> generator.blocks(generator.power(2), most=100)
    [[(1, 0), (0, 2)], [(2, 0), (1, 2), (0, 4)]]
    """
    return MomentGenerator(system_of(process, scale=scale))
