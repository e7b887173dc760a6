"""The generator of a process, its expansion in 1/T, and its limit.

    A f(x) = flow . grad f + (1/2) sum over noises of (coefficients . grad)^2 f
             + sum over kinds of event of rate E[f(x + jump(x, xi)) - f(x)]

Taylor's formula turns the last term into sum_a rate E[jump^a] / a! d^a f, over multi-indices a. When the jumps shrink
like powers of T, only finitely many of these reach any given order in 1/T. `scaling` checks what each step assumes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import sympy as sp

from qhawkes.theory.chain import at_random_times
from qhawkes.theory.diffusion import Diffusion, as_scale_grows
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.parsing import exact_expression
from qhawkes.theory.process import JumpProcess, check_markov
from qhawkes.theory.projection import Projection, project
from qhawkes.theory.scaling import ScaledProcess, Source, covariance_of, tidy
from qhawkes.theory.series import SCALE, Series, is_zero
from qhawkes.theory.typeset.document import Equation
from qhawkes.theory.typeset.notebook import Displayed

Index = tuple[int, ...]
Values = Mapping[sp.Symbol, sp.Expr]
Derived = TypeVar("Derived")

_MOST_TERMS = 5000  # tuned: about ten seconds of work


@dataclass(frozen=True)
class Operator(Displayed):
    """A differential operator: `terms` maps a multi-index a to the coefficient of d^a.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> Operator((x,), {(1,): -x, (2,): 1}).act(x**2)
    2 - 2*x**2
    """

    state: tuple[sp.Symbol, ...]
    terms: Mapping[Index, sp.Expr]

    def act(self, function: sp.Expr) -> sp.Expr:
        """Apply the operator to a function of the state."""
        return sp.Add(*(c * sp.diff(function, *zip(self.state, a, strict=True)) for a, c in self.terms.items()))

    @property
    def expression(self) -> sp.Expr:
        """The operator applied to an unknown function f."""
        return self.act(unknown(self.state))

    def _equations(self) -> Iterator[Equation]:
        yield Equation(r"\mathcal{A} f", self.expression)

    def __repr__(self) -> str:
        return str(self.expression)


def unknown(state: Sequence[sp.Symbol]) -> sp.Expr:
    """Return the test function f(state)."""
    return sp.Function("f")(*state)


def _apply(process: JumpProcess, function: sp.Expr) -> sp.Expr:
    process = at_random_times(process)
    total = sum(flow * function.diff(x) for x, flow in zip(process.state, process.flow, strict=True))
    for noise in process.noises:
        moves = [(x, c) for x, c in zip(process.state, noise.coefficients, strict=True) if c != 0]
        total += sum(a * b * function.diff(x, y) for x, a in moves for y, b in moves) / sp.Integer(2)
    for event in process.events:
        moved = function.xreplace({x: x + jump for x, jump in zip(process.state, event.jump, strict=True)})
        total += process.clock * event.intensity * (event.mark.expectation(moved) - function)
    return total


def exact_generator(process: JumpProcess) -> sp.Expr:
    """Return the exact generator at scale T, applied to an unknown function f.

    That of a chain with the interval h is (E[f after a step] - f) / h. Other processes with fixed intervals have none.

    Examples
    --------
    >>> from qhawkes.theory import SCALE, JumpProcess, Mark
    >>> x = sp.Symbol("x")
    >>> exact_generator(JumpProcess(state=(x,), flow=(0,), intensity=1, jump=(1 / SCALE,), mark=Mark()))
    T*(-f(x) + f(x + 1/T))
    """
    check_markov(process)
    return _apply(process, unknown(process.state))


def act(process: JumpProcess, polynomial: sp.Expr) -> sp.Expr:
    """Apply the exact generator at scale T to a polynomial of the state."""
    return sp.expand(_apply(process, sp.sympify(polynomial, strict=True)))


def checked_at(
    values: Values | None,
    process: JumpProcess,
    derive: Callable[[JumpProcess, Values | None], Derived],
    parts: Callable[[Derived], Sequence[sp.Expr]],
) -> Derived:
    """Derive in symbols if that holds at the parameters' values, and else in numbers.

    A step in symbols takes each coefficient as generic. At the values one may vanish, so that a divergent term is gone,
    or a series divides by zero. The derivation in numbers has no such step, so it decides: the one in symbols is
    returned only if its `parts` come to the same.
    """
    table = {symbol: exact_expression(value) for symbol, value in (values or {}).items()}
    in_numbers = process.substitute(table)
    if in_numbers == process:
        return derive(process, None)
    numeric = derive(in_numbers, None)
    with suppress(NoAnswerError):
        symbolic = derive(process, table)
        ours, theirs = [sp.S(part).xreplace(table) for part in parts(symbolic)], parts(numeric)
        if len(ours) == len(theirs) and all(is_zero(a - b) for a, b in zip(ours, theirs, strict=True)):
            return symbolic
    return numeric


def _products(steps: Sequence[Series], reach: sp.Expr) -> Iterator[tuple[Index, Series]]:
    """Yield each multi-index a, with steps^a / a!, that is of order T^(-reach) or larger."""
    if not steps:
        yield (), Series({sp.S.Zero: sp.S.One})
        return
    for index, product in _products(steps[1:], reach):
        count = 0
        while product.leading <= reach:
            yield (count, *index), product
            count += 1
            product = (product * steps[0] * Series({sp.S.Zero: sp.Rational(1, count)})).cut(reach)


def expansion(process: JumpProcess, *, order: int = 1) -> dict[sp.Rational, Operator]:
    """Expand the generator as the sum of T^(-power) A_power, over every power up to `order`.

    Powers may be fractions. Negative ones appear when a variable is fast, or the scaling has no finite limit.

    Raises
    ------
    NoAnswerError
        If a jump does not shrink, or a term needs more smoothness in 1/T, or more moments of a mark, than there are.

    Examples
    --------
    >>> from qhawkes.theory import zhawkes_process
    >>> expansion(zhawkes_process(), order=1)[1].terms[0, 4]
    n_z**2*omega**2*(baseline + h + z**2)/6
    """
    check_markov(process)
    if isinstance(order, bool) or not isinstance(order, int) or order < 0:
        raise InputError(f"order must be a whole number, zero or more, not {order!r}")
    scaled, size = ScaledProcess(at_random_times(process), order), len(process.state)
    parts: dict[Index, list[Series]] = defaultdict(list)
    for i, flow in enumerate(scaled.flow):
        parts[_unit(size, i)].append(flow)
    for noise in scaled.noises.values():
        moving = [(i, entry) for i, entry in enumerate(noise) if entry.leading is not sp.oo]
        for i, first in moving:
            for j, second in moving:
                parts[_unit(size, i, j)].append(first * second * Series({sp.S.Zero: sp.S.Half}))
    for event in scaled.events:
        event.check_large_marks(sp.S.Zero)
        for index, product in _products(event.jumps, order + event.speed):
            if any(index):
                parts[index].append(event.term(product, order))
            if len(parts) > _MOST_TERMS:
                raise NoAnswerError(f"the expansion has over {_MOST_TERMS} terms: lower the order, or shrink the jumps")
    terms: dict[sp.Rational, dict[Index, sp.Expr]] = defaultdict(dict)
    for index in sorted(parts, key=lambda index: (sum(index), index[::-1])):
        for power, coefficient in Series.sum(parts[index]).through(order).items():
            terms[power][index] = tidy(coefficient)
    return {power: Operator(process.state, terms[power]) for power in sorted(terms)}


def _unit(size: int, *places: int) -> Index:
    return tuple(places.count(place) for place in range(size))


def limit(process: JumpProcess, *, values: Values | None = None) -> Diffusion:
    """Return the diffusion that the process tends to as T grows.

    If the drift has a part that grows with T and is linear and stable, the fast variables are eliminated by projection.
    The result then has only the slow ones.

    Parameters
    ----------
    process : JumpProcess
    values : mapping, optional
        The values of the parameters. Every condition is then checked at these values. The result is in symbols if that
        form holds there, and else in numbers. Without them the result holds for generic values.

    Raises
    ------
    NoAnswerError
        If there is no limit, or a condition of the derivation fails. The message names the term at fault.

    Examples
    --------
    >>> from qhawkes.theory import zhawkes_process
    >>> limit(zhawkes_process()).drift
    (-beta*h + beta*n_h*(baseline + h + z**2), -omega*z)
    """
    check_markov(process)
    return checked_at(values, process, _limit, _comparable)


def limit_unchecked(process: JumpProcess) -> Diffusion:
    """Return the limit for generic values of the parameters. The caller must check that fast variables decay."""
    return _limit(process, {})


def _comparable(diffusion: Diffusion) -> list[sp.Expr]:
    projection = diffusion.projection
    steps = [*projection.rows, *projection.plane.values()] if projection else []
    quantities = [part for part in (diffusion.intensity, diffusion.observed, diffusion.price) if part is not None]
    # The sources enter by their squares, which show a division by zero and do not depend on how they were split.
    squares = [sp.Add(*(entry**2 for entry in row)) for row in diffusion.noise.tolist()]
    return [*diffusion.state, *diffusion.drift, *diffusion.covariance, *squares, *quantities, *steps]


def projected(sources: Sequence[Source], projection: Projection | None) -> list[Source]:
    """Return the sources of noise as the slow variables feel them."""
    if projection is None:
        return list(sources)
    slow = (Source(s.name, projection.on_plane(s.variance), projection.of_vector(s.direction)) for s in sources)
    return [source for source in slow if not is_zero(source.variance) and not all(map(is_zero, source.direction))]


def _limit(process: JumpProcess, values: Values | None) -> Diffusion:
    """The limit keeps the first two derivatives. The k-th is of order T^(r - k w), which vanishes once 2 w >= r."""
    scaled = ScaledProcess(process, 0)
    for event in scaled.events:
        event.check_large_marks(sp.S.Zero)
    terms = scaled.drift(0)
    projection = project(process.state, terms, check_stability=values is None)  # else the numbers show it
    scaled.check_variance()
    drift = tuple(tidy(term[0]) for term in terms)
    state = projection.slow if projection else process.state
    sources = projected(scaled.sources(sp.S.Zero), projection)

    def quantity(expression: sp.Expr | None) -> sp.Expr | None:
        """One that has no limit keeps its T, and the diffusion is still of use without it."""
        if expression is None:
            return None
        try:
            return as_scale_grows(expression, projection)
        except NoAnswerError:
            if expression.has(SCALE):
                return expression
            raise

    return Diffusion(
        state=state,
        drift=projection.of_vector(drift) if projection else drift,
        covariance=covariance_of(sources, len(state)),
        intensity=quantity(process.random_intensity),
        observe=quantity(process.observed if process.is_discrete else process.observe),
        price=quantity(process.price),
        sources=tuple(source.noise for source in sources),
        projection=projection,
    )
