"""The generator of a jump process, its expansion in 1/T, and its limit.

    A f(x) = flow(x) . grad f(x) + rate(x) E[f(x + jump(x, xi)) - f(x)]

Taylor's formula turns the second term into sum_a rate E[jump^a] / a! d^a f, over multi-indices a. When the jumps shrink
like powers of T, only finitely many of these reach any given order in 1/T.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.process import SCALE, JumpProcess

Index = tuple[int, ...]
_MOST_TERMS = 5000
_MOST_FACTORED = 10  # symbols: factoring a polynomial in many more takes minutes


@dataclass(frozen=True)
class Operator:
    """A differential operator: `terms` maps a multi-index a to the coefficient of d^a."""

    state: tuple[sp.Symbol, ...]
    terms: Mapping[Index, sp.Expr]

    def act(self, function: sp.Expr) -> sp.Expr:
        """Apply the operator to a function of the state."""
        return sp.Add(*(c * sp.diff(function, *zip(self.state, a, strict=True)) for a, c in self.terms.items()))

    @property
    def expression(self) -> sp.Expr:
        """The operator applied to an unknown function f."""
        return self.act(unknown(self.state))

    def __repr__(self) -> str:
        return str(self.expression)


def unknown(state: Sequence[sp.Symbol]) -> sp.Expr:
    """Return the test function f(state)."""
    return sp.Function("f")(*state)


def _apply(process: JumpProcess, function: sp.Expr) -> sp.Expr:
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

    Examples
    --------
    >>> from qhawkes.theory import SCALE, JumpProcess, Mark
    >>> x = sp.Symbol("x")
    >>> exact_generator(JumpProcess(state=(x,), flow=(0,), intensity=1, jump=(1 / SCALE,), mark=Mark()))
    T*(-f(x) + f(x + 1/T))
    """
    return _apply(process, unknown(process.state))


def act(process: JumpProcess, polynomial: sp.Expr) -> sp.Expr:
    """Apply the exact generator at scale T to a polynomial of the state."""
    return sp.expand(_apply(process, sp.sympify(polynomial, strict=True)))


def _collect(expression: sp.Expr, small: sp.Symbol) -> dict[sp.Rational, sp.Expr] | None:
    """Group a sum by the powers of `small`. Return None if it is no sum of rational powers."""
    groups = defaultdict(list)
    for term in sp.Add.make_args(sp.expand(expression)):
        coefficient, power = term.as_coeff_exponent(small)
        if coefficient.has(small) or not power.is_Rational:
            return None
        groups[power].append(coefficient)
    tidy = sp.factor if len(expression.free_symbols) <= _MOST_FACTORED else sp.factor_terms
    sums = {power: tidy(sp.Add(*terms)) for power, terms in groups.items()}
    return {power: total for power, total in sums.items() if total != 0}


def _powers(expression: sp.Expr, upto: sp.Rational) -> dict[sp.Rational, sp.Expr]:
    """Return the coefficients of T^(-power), for every power up to `upto`."""
    small = sp.Dummy(positive=True)
    inverted = expression.xreplace({SCALE: 1 / small})
    groups = _collect(inverted, small)
    if groups is None:
        try:
            groups = _collect(sp.series(inverted, small, 0, max(1, sp.floor(upto) + 1)).removeO(), small)
        except (sp.PoleError, NotImplementedError, ValueError):
            groups = None
    if groups is None:
        raise NoAnswerError(f"{expression} has no expansion in powers of 1/T: scale it by rational powers of T")
    return {power: coefficient for power, coefficient in groups.items() if power <= upto}


def _indices(weights: Sequence[sp.Rational], most: sp.Rational) -> Iterator[Index]:
    """Yield the multi-indices a with a . weights <= most."""
    if not weights:
        yield ()
        return
    for count in range(int(sp.floor(most / weights[0])) + 1):
        for rest in _indices(weights[1:], most - count * weights[0]):
            yield (count, *rest)


def _coefficient(process: JumpProcess, index: Index) -> sp.Expr:
    """Return the coefficient of d^index in the generator, exact in T."""
    total = process.flow[index.index(1)] if sum(index) == 1 else sp.S.Zero

    def monomial(steps: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Mul(*(step**count / sp.factorial(count) for step, count in zip(steps, index, strict=True) if count))

    if sum(index) == 2:
        total += sum(monomial(noise.coefficients) for noise in process.noises)
    return total + sum(process.clock * e.intensity * e.mark.expectation(monomial(e.jump)) for e in process.events)


def expansion(process: JumpProcess, *, order: int = 1) -> dict[sp.Rational, Operator]:
    """Expand the generator as the sum of T^(-power) A_power, over every power up to `order`.

    Powers may be fractions. Negative ones appear when the scaling has no finite limit.

    Examples
    --------
    >>> from qhawkes.theory import zhawkes_process
    >>> expansion(zhawkes_process(), order=1)[1].terms[0, 4]
    n_z**2*omega**2*(baseline + h + z**2)/6
    """
    if isinstance(order, bool) or not isinstance(order, int) or order < 0:
        raise InputError(f"order must be a whole number, zero or more, not {order!r}")
    size = len(process.state)
    indices = {_unit(size, i) for i in range(size)}
    if process.noises:
        indices |= {_unit(size, i, j) for i in range(size) for j in range(size)}
    for event in process.events:
        reach = order - min(_powers(process.clock * event.intensity, sp.S.Zero), default=sp.S.Zero)
        weights = [min(_powers(jump, reach), default=reach + 1) for jump in event.jump]
        for variable, jump, weight in zip(process.state, event.jump, weights, strict=True):
            if weight <= 0:
                raise NoAnswerError(
                    f"no diffusion limit: the jump of {variable}, {jump}, does not shrink as T grows"
                    f"{', so its terms in the generator diverge' if reach > order else ''}; divide it by a power of T"
                )
        indices |= set(itertools.islice(_indices(weights, reach), _MOST_TERMS + 1))
    if len(indices) > _MOST_TERMS:
        raise NoAnswerError(f"the expansion has over {_MOST_TERMS} terms: lower the order, or shrink the jumps faster")
    terms: dict[sp.Rational, dict[Index, sp.Expr]] = defaultdict(dict)
    for index in sorted(indices - {(0,) * size}, key=lambda index: (sum(index), index[::-1])):
        for power, coefficient in _powers(_coefficient(process, index), sp.Integer(order)).items():
            terms[power][index] = coefficient
    return {power: Operator(process.state, terms[power]) for power in sorted(terms)}


def _unit(size: int, *places: int) -> Index:
    return tuple(places.count(place) for place in range(size))


def limit(process: JumpProcess) -> Diffusion:
    """Return the diffusion that the process tends to as T grows.

    Raises
    ------
    NoAnswerError
        If the scaling has no finite limit. The message names the term that diverges.

    Examples
    --------
    >>> from qhawkes.theory import zhawkes_process
    >>> limit(zhawkes_process()).drift
    (beta*(baseline*n_h + h*n_h - h + n_h*z**2), -omega*z)
    """
    operators = expansion(process, order=0)
    size = len(process.state)
    for power, operator in operators.items():
        for index, coefficient in operator.terms.items():
            if power < 0 or sum(index) > 2:
                name = " ".join(f"d/d{x}" for x, count in zip(process.state, index, strict=True) for _ in range(count))
                raise NoAnswerError(
                    f"no finite limit: the term ({coefficient * SCALE**-power}) {name} of the generator "
                    f"{'diverges' if power < 0 else 'remains'} as T grows; change the powers of T in the model"
                )
    terms = operators[0].terms if 0 in operators else {}

    def leading(expression: sp.Expr) -> sp.Expr:
        return sp.Add(*(c * SCALE**-power for power, c in _powers(expression, sp.S.Zero).items()))

    return Diffusion(
        state=process.state,
        drift=tuple(terms.get(_unit(size, i), sp.S.Zero) for i in range(size)),
        covariance=sp.ImmutableMatrix(size, size, lambda i, j: terms.get(_unit(size, i, j), 0) * (1 + int(i == j))),
        intensity=leading(process.intensity),
        observe=None if process.observe is None else leading(process.observe),
        price=None if process.price is None else leading(process.price),
    )
