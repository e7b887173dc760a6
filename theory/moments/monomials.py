"""The generator as a sparse matrix on monomials.

For a jump process, and for a diffusion, the generator acts on a monomial by Taylor's formula,

    A x^n = sum over 0 < a <= n of binomial(n, a) c_a(x) x^(n - a),

with n and a tuples of exponents. For a jump process c_a = rate E[jump^a], plus the flow where |a| = 1. For a diffusion
c_a is the drift where |a| = 1, the covariance where |a| = 2, and 0 beyond. The moments close when, from the monomials
of lambda^k, A reaches only finitely many others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from operator import add, le, sub
from typing import Any

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import limit
from qhawkes.theory.process import MARK, SCALE, JumpProcess

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Any]  # coefficients are fractions, sympy expressions or floats


class NotClosedError(NoAnswerError):
    """The moments obey no finite system of linear equations."""


class TooLargeError(NoAnswerError):
    """The system of the moments is finite, but too large to solve."""


def _exact(coefficient: sp.Expr) -> Fraction | sp.Expr:
    return Fraction(coefficient.p, coefficient.q) if coefficient.is_Rational else coefficient


def _collect(terms: Iterable[tuple[Monomial, Any]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, coefficient in terms:
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    tidy = ((m, _exact(sp.expand(c)) if isinstance(c, sp.Basic) else c) for m, c in total.items())
    return {monomial: coefficient for monomial, coefficient in tidy if coefficient != 0}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    return _collect((tuple(map(add, m, n)), a * b) for m, a in first.items() for n, b in second.items())


def _polynomial(expression: sp.Expr, state: Sequence[sp.Symbol]) -> Polynomial | None:
    """Return the terms of an expression, or None if it is not a polynomial in the state."""
    index = {symbol: place for place, symbol in enumerate(state)}
    terms = []
    for term in sp.Add.make_args(sp.expand(expression)):
        exponents, constants = [0] * len(state), []
        for factor in sp.Mul.make_args(term):
            base, power = factor.as_base_exp()
            if base in index and power.is_Integer and power > 0:
                exponents[index[base]] += int(power)
            elif factor.free_symbols & index.keys() or factor.has(sp.Integral):
                return None
            else:
                constants.append(factor)
        terms.append((tuple(exponents), sp.Mul(*constants)))
    return _collect(terms)


class MomentGenerator:
    """A generator, applied to monomials on demand. Make one with `moment_generator`.

    Parameters
    ----------
    state : sequence of Symbol
    intensity : expression
    coefficient : callable
        a -> c_a, as a polynomial.
    highest : int or None
        The largest |a| with c_a not zero, if there is one.
    """

    def __init__(
        self,
        state: Sequence[sp.Symbol],
        intensity: sp.Expr,
        coefficient: Callable[[Monomial], Polynomial],
        highest: int | None = None,
    ) -> None:
        self.state, self.intensity, self.highest = tuple(state), intensity, highest
        self.one: Monomial = (0,) * len(state)
        self.coefficient = cache(coefficient)
        self._rows: dict[Monomial, Polynomial] = {self.one: {}}
        self._powers: list[Polynomial] = [{self.one: Fraction(1)}]

    def rounded(self, *, highest: int | None = None) -> MomentGenerator:
        """Return the generator with floats for coefficients, and without derivatives above the `highest`."""

        def coefficient(orders: Monomial) -> Polynomial:
            return {monomial: float(value) for monomial, value in self.coefficient(orders).items()}

        return MomentGenerator(self.state, self.intensity, coefficient, highest or self.highest)

    def expression(self, monomial: Monomial) -> sp.Expr:
        """Return a monomial in the state's symbols."""
        return sp.Mul(*(x**n for x, n in zip(self.state, monomial, strict=True)))

    def power(self, order: int) -> Polynomial:
        """Return lambda^order."""
        while len(self._powers) <= order:
            intensity = _polynomial(self.intensity, self.state)
            if intensity is None:
                raise NotClosedError("the moments do not close, as the intensity is not a polynomial in the state")
            self._powers.append(_product(self._powers[-1], intensity))
        return self._powers[order]

    def _derivatives(self, monomial: Monomial) -> Iterator[Monomial]:
        if self.highest is None:
            yield from itertools.islice(itertools.product(*(range(n + 1) for n in monomial)), 1, None)
            return
        present = [place for place, n in enumerate(monomial) if n]
        for count in range(1, self.highest + 1):
            for places in itertools.combinations_with_replacement(present, count):
                orders = list(self.one)
                for place in places:
                    orders[place] += 1
                if all(orders[place] <= monomial[place] for place in places):
                    yield tuple(orders)

    def row(self, monomial: Monomial) -> Polynomial:
        """Return A applied to a monomial."""
        if monomial not in self._rows:
            terms = []
            for orders in self._derivatives(monomial):
                if coefficient := self.coefficient(orders):
                    ways, rest = math.prod(map(math.comb, monomial, orders)), tuple(map(sub, monomial, orders))
                    terms += [(tuple(map(add, rest, m)), ways * c) for m, c in coefficient.items()]
            self._rows[monomial] = _collect(terms)
        return self._rows[monomial]

    def act(self, polynomial: Polynomial) -> Polynomial:
        """Return A applied to a polynomial."""
        return _collect((n, a * b) for m, a in polynomial.items() for n, b in self.row(m).items())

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
            if all(map(le, ancestor, monomial)):
                low, high = self.expression(ancestor), self.expression(monomial)
                raise NotClosedError(f"the moments do not close, as E[{low}] depends on the higher E[{high}]")
            ancestor = parents[ancestor]

    def matrix(self, block: Sequence[Monomial]) -> sp.Matrix:
        """Return M in A m = M m + other monomials, for the column m of the monomials in `block`."""
        return sp.Matrix([[self.row(monomial).get(other, 0) for other in block] for monomial in block])


def _required(expression: sp.Expr, state: Sequence[sp.Symbol]) -> Polynomial:
    polynomial = _polynomial(expression, state)
    if polynomial is None and expression.is_rational_function(*state):
        polynomial = _polynomial(sp.cancel(expression), state)
    if polynomial is None:
        shown = str(expression)
        term = f"the term {shown} of the generator" if len(shown) < 80 else "a term of the generator"
        raise NotClosedError(f"the moments do not close, as {term} is not a polynomial in the state")
    return polynomial


def _of_jumps(process: JumpProcess) -> MomentGenerator:
    state = process.state
    rate = _polynomial(process.rate, state)

    def coefficient(orders: Monomial) -> Polynomial:
        product = sp.Mul(*(jump**n for jump, n in zip(process.jump, orders, strict=True) if n))
        mean = process.mark.expectation(product) if product.has(MARK) else product
        flow = process.flow[orders.index(1)] if sum(orders) == 1 else 0
        if flow == 0 and rate is not None and (factor := _polynomial(mean, state)) is not None:
            return _product(rate, factor)
        return _required(process.rate * mean + flow, state)

    return MomentGenerator(state, process.intensity, coefficient)


def _quick_limit(process: JumpProcess) -> Diffusion:
    """Take the limit with one symbol for the intensity, which may be long, unless the limit rests on its form."""
    if not process.intensity.has(SCALE):
        stand_in = sp.Dummy()
        with suppress(NoAnswerError):
            return limit(replace(process, intensity=stand_in)).map(lambda x: x.xreplace({stand_in: process.intensity}))
    return limit(process)


def _of_limit(process: JumpProcess) -> MomentGenerator:
    diffusion = _quick_limit(process)
    if diffusion.intensity.has(SCALE):
        raise NoAnswerError(f"the intensity {diffusion.intensity} diverges with T; move its power of T into the clock")

    def coefficient(orders: Monomial) -> Polynomial:
        places = tuple(place for place, n in enumerate(orders) for _ in range(n))
        term = diffusion.drift[places[0]] if len(places) == 1 else diffusion.covariance[places]
        return _required(term, diffusion.state)

    return MomentGenerator(diffusion.state, diffusion.intensity, coefficient, highest=2)


def moment_generator(process: JumpProcess, *, scale: Any = None) -> MomentGenerator:
    """Return the generator at a scale, which may be the symbol T, or in the limit if there is no scale.

    A process that does not depend on T is its own limit.

    Examples
    --------
    >>> from qhawkes.theory.zhawkes import zhawkes_process
    >>> generator = moment_generator(zhawkes_process())
    >>> generator.blocks(generator.power(2), most=100)
    [[(1, 0), (0, 2)], [(2, 0), (1, 2), (0, 4)]]
    """
    if scale is not None:
        return _of_jumps(process.substitute({SCALE: scale}))
    scaled = any(part.has(SCALE) for part in (*process.flow, *process.jump, process.intensity, process.clock))
    return _of_limit(process) if scaled else _of_jumps(process)
