"""From a recursion to straight-line programs: one that filters, and one that gives the gradient and the Hessian.

The derivatives of the state by the parameters obey a recursion of the same form as the state. Each expression is cut
into small assignments, sympy differentiates each by its own arguments, and the chain rule joins them: forward-mode
differentiation of second order. A derivative that is always zero is never carried.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from qhawkes.theory.likelihood.recursion import SHAPE, Pairs, Recursion, Transition, UnitStep
from qhawkes.theory.parsing import exp

# A quantity and its derivatives, by the places of the parameters: (), (a,), and (a, b) with a >= b.
Jet = dict[tuple[int, ...], sp.Expr]
Entries = tuple[tuple[int, sp.Expr], ...]

_SHIFT, _STIRLING_TERMS = 12, 6  # derived: from 12 on, the next term of Stirling's series is below 1e-16


class Power(sp.Function):
    """Power(x, y, k) is x^y log(x)^k, and 0 at x = 0. So a return of zero gives |r|^delta no infinite derivative."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent, logs = self.args
        if argindex == 2:
            return Power(base, exponent, logs + 1)
        return exponent * Power(base, exponent - 1, logs) + (logs * Power(base, exponent - 1, logs - 1) if logs else 0)

    def _should_evalf(*_: object) -> int:
        return -1


@dataclass(frozen=True, kw_only=True)
class Routine:
    """After the `assignments`, add to the `sums` and the `records` at their places, and make the `updates` at once."""

    assignments: Pairs = ()
    sums: Entries = ()
    records: Entries = ()
    updates: Pairs = ()


@dataclass(frozen=True, kw_only=True)
class RowProgram:
    """A recursion in plain assignments. `variables` last from row to row, and `opening` sets them all."""

    constants: tuple[sp.Symbol, ...]
    variables: tuple[sp.Symbol, ...]
    opening: Routine
    every_row: Routine
    by_kind: tuple[Routine, ...]
    sums: int
    records: int


class _Lines:
    """Assignments being written. An expression gets one name."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.lines: list[tuple[sp.Symbol, sp.Expr]] = []
        self._names: dict[sp.Expr, sp.Symbol] = {}

    def name(self, expression: sp.Expr) -> sp.Expr:
        if expression.is_Atom or expression.is_number:
            return expression
        if expression not in self._names:
            self._names[expression] = sp.Symbol(f"{self.prefix}{len(self._names)}", real=True)
            self.lines.append((self._names[expression], expression))
        return self._names[expression]

    def flat(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression as a sum of products of simple functions of names, with a `UnitStep` for each kink."""
        if expression.is_Atom:
            return expression
        parts = [self.flat(part) for part in expression.args]
        if expression.is_Add:
            return sp.Add(*parts)
        if expression.is_Mul:
            return sp.Mul(*(self.name(part) if part.is_Add else part for part in parts))
        if expression.is_Pow and expression.exp.is_Integer and parts[0].is_Mul:
            return parts[0] ** expression.exp
        first, *others = map(self.name, parts)
        if isinstance(expression, sp.Min | sp.Max):
            for other in others:
                keeps = self.name(UnitStep(first - other if isinstance(expression, sp.Max) else other - first))
                first = self.name(first) * keeps + other * self.name(1 - keeps)
            return first
        if isinstance(expression, sp.Abs | sp.sign | sp.Heaviside):
            sign = self.name(UnitStep(first) - UnitStep(-first))
            return {sp.Abs: first * sign, sp.sign: sign, sp.Heaviside: self.name((1 + sign) / 2)}[expression.func]
        if isinstance(expression, sp.loggamma | sp.gamma) and not first.is_number:
            logarithm = self.name(self.flat(_log_gamma(first)))
            return logarithm if isinstance(expression, sp.loggamma) else exp(logarithm)
        if expression.is_Pow and not first.is_number:
            is_plain = others[0].is_Integer or (others[0].is_number and others[0].is_negative)
            return first ** others[0] if is_plain else Power(first, others[0], 0)
        return expression.func(first, *others)

    def transition(self, transition: Transition) -> Transition:
        for symbol, value in transition.assignments:
            self.lines.append((symbol, self.flat(value)))
        term, updates = self.flat(transition.term), tuple((x, self.flat(value)) for x, value in transition.updates)
        outputs = tuple((name, self.flat(value)) for name, value in transition.outputs)
        return Transition(assignments=tuple(self.lines), term=term, updates=updates, outputs=outputs)


def _log_gamma(x: sp.Expr) -> sp.Expr:
    """Stirling's series at x + 12, brought back by gamma(x + 1) = x gamma(x). It is NaN below zero."""
    far = x + _SHIFT
    orders = range(2, 2 * _STIRLING_TERMS + 1, 2)
    series = sp.Add(*(sp.bernoulli(n) / (n * (n - 1)) * far ** (1 - n) for n in orders))
    back = sp.Add(*(sp.log(x + k) for k in range(_SHIFT)))
    return (far - sp.S.Half) * sp.log(far) - far + sp.log(2 * sp.pi) / 2 + series - back


@lru_cache(maxsize=4096)
def _partial(term: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    factor, rest = term.as_independent(symbol, as_Add=False)
    return factor * rest.diff(symbol) if symbol in rest.free_symbols else sp.S.Zero


class _ChainRule(_Lines):
    def __init__(self, jets: dict[sp.Symbol, Jet]) -> None:
        super().__init__("_d")
        self.jets = dict(jets)

    def _summed(self, terms: dict[tuple[int, ...], list[sp.Expr]]) -> Jet:
        return {key: self.name(total) for key, some in sorted(terms.items()) if (total := sp.Add(*some)) != 0}

    def _partials(self, expression: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        found: dict[sp.Symbol, list[sp.Expr]] = defaultdict(list)
        for term in sp.Add.make_args(expression):
            for symbol in term.free_symbols:
                if self.jets.get(symbol):
                    found[symbol].append(_partial(term, symbol))
        return {x: total for x in sorted(found, key=str) if (total := sp.Add(*found[x])) != 0}

    def derivatives(self, expression: sp.Expr) -> Jet:
        """For y = f(u): y_a = sum f_i u_ia, and y_ab = sum f_i u_iab + sum (f_i)_a u_ib."""
        terms: dict[tuple[int, ...], list[sp.Expr]] = defaultdict(list)
        for symbol, partial in self._partials(expression).items():
            of_partial: dict[tuple[int, ...], list[sp.Expr]] = defaultdict(list)
            for other, second in self._partials(partial).items():
                for key, entry in self.jets[other].items():
                    if len(key) == 1:
                        of_partial[key].append(self.name(second) * entry)
            slopes = self._summed(of_partial)
            for key, entry in self.jets[symbol].items():
                terms[key].append(self.name(partial) * entry)
                for (place,), slope in slopes.items():
                    if len(key) == 1 and place >= key[0]:
                        terms[place, key[0]].append(slope * entry)
        return self._summed(terms)


def _flattened(recursion: Recursion, start: Iterable[sp.Expr]) -> list[Transition]:
    opening = Transition(updates=tuple(zip(recursion.state, start, strict=True)))
    return [_Lines("_f").transition(transition) for transition in (opening, recursion.every_row, *recursion.by_kind)]


def filtering(recursion: Recursion) -> RowProgram:
    """Return the program whose one sum is the log-likelihood, and whose records are a row's term and its outputs.

    After the parameters, its constants are a switch and a state. If the switch is 1, sessions open at that state.
    """
    switch, given = sp.Symbol("_switch"), [sp.Symbol(f"_given_{x}") for x in recursion.state]
    start = [(1 - switch) * own + switch * other for own, other in zip(recursion.start, given, strict=True)]
    places = {name: place for place, name in enumerate(recursion.output_names, 1)}
    opening, every_row, *by_kind = (
        Routine(
            assignments=transition.assignments,
            sums=((0, transition.term),),
            records=((0, transition.term), *((places[name], value) for name, value in transition.outputs)),
            updates=transition.updates,
        )
        for transition in _flattened(recursion, start)
    )
    return RowProgram(
        constants=(*recursion.parameters, switch, *given),
        variables=recursion.state,
        opening=opening,
        every_row=every_row,
        by_kind=tuple(by_kind),
        sums=1,
        records=1 + len(places),
    )


def differentiating(recursion: Recursion) -> RowProgram:
    """Return the program whose sums are the log-likelihood, its gradient, and its Hessian's lower triangle by rows.

    Its records are the gradient of a row's term. The shape of the day counts as one more parameter, the last.
    """
    inputs = (*recursion.parameters, SHAPE)
    count, transitions = len(inputs), _flattened(recursion, recursion.start)
    jets: dict[sp.Symbol, Jet] = {x: {(place,): sp.S.One} for place, x in enumerate(inputs)}
    jets |= {x: {} for x in recursion.state}

    def place_of(key: tuple[int, ...]) -> int:
        return 1 + key[0] if len(key) == 1 else 1 + count + key[0] * (key[0] + 1) // 2 + key[1]

    def routine(transition: Transition, fresh: dict[sp.Symbol, Jet]) -> Routine:
        chain = _ChainRule(jets)
        for symbol, value in transition.assignments:
            chain.jets[symbol] = chain.derivatives(value)
        term, updates = chain.derivatives(transition.term), list(transition.updates)
        for x, value in transition.updates:
            jet = chain.derivatives(value)
            fresh[x] |= {key: sp.Symbol(f"_by_{'_'.join(map(str, key))}__{x}", real=True) for key in jet}
            updates += [(symbol, jet.get(key, sp.S.Zero)) for key, symbol in jets[x].items()]
        return Routine(
            assignments=(*transition.assignments, *chain.lines),
            sums=((0, transition.term), *((place_of(key), entry) for key, entry in term.items())),
            records=tuple((key[0], entry) for key, entry in term.items() if len(key) == 1),
            updates=tuple((x, value) for x, value in updates if value != x),
        )

    while True:  # until a row makes no derivative of the state that is not carried already
        fresh = {x: dict(jets[x]) for x in recursion.state}
        opening, every_row, *by_kind = (routine(transition, fresh) for transition in transitions)
        if all(fresh[x] == jets[x] for x in fresh):
            break
        jets |= fresh
    return RowProgram(
        constants=recursion.parameters,
        variables=(*recursion.state, *(symbol for x in recursion.state for symbol in jets[x].values())),
        opening=opening,
        every_row=every_row,
        by_kind=tuple(by_kind),
        sums=1 + count + count * (count + 1) // 2,
        records=count,
    )
