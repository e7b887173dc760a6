"""The machine code of a recursion: one pass over the rows of the data. It is compiled once, and kept on disk."""

from __future__ import annotations

import ctypes
import hashlib
import math
from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from itertools import combinations
from pathlib import Path

import sympy as sp

from qhawkes.numerics.common.compiling import source_digest
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.simulation import lanes
from qhawkes.numerics.simulation.lanes import DOUBLE, WORD, Function, Lanes, Variable, fma, where
from qhawkes.numerics.simulation.process.code import functions
from qhawkes.numerics.simulation.process.code.native import stored_function
from qhawkes.theory import parsing
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.likelihood import derivatives
from qhawkes.theory.likelihood.derivatives import Power, Routine, RowProgram
from qhawkes.theory.likelihood.flows import Decay
from qhawkes.theory.likelihood.recursion import GAP, SHAPE, VALUE, LogIndicator, Recursion, UnitStep

_NAME = "likelihood"
# `pace` holds the mean gap.
# A row adds to the sums of its slot and, if `recording`, to the records of its group. A negative kind opens a session.
_ARRAYS = {
    **dict.fromkeys(["pace", "constants", "shapes", "sums", "records"], DOUBLE),
    **{"groups": WORD, "slots": WORD, "kinds": WORD, "gaps": DOUBLE, "values": DOUBLE},
}
_WORDS = ("rows", "recording")
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * len(_ARRAYS), *[ctypes.c_int64] * len(_WORDS))
_PACE = sp.Symbol("_pace")
_FORGOTTEN = -200.0  # a decay by this exponent leaves zero, which keeps clear of slow denormal numbers
_MOST_LOSS = 1e4  # the factor by which a divided difference may enlarge its rounding errors
_UNARY: dict[type, Callable[[Lanes], Lanes]] = {
    **dict.fromkeys([sp.exp, parsing.exp], functions.exp),
    sp.log: functions.log,
    sp.tanh: functions.tanh,
    UnitStep: lambda x: where(x >= 0.0, 1.0, 0.0),
    LogIndicator: lambda x: where(x >= 0.0, 0.0, -math.inf),
}


def _whole_power(base: Lanes, order: int) -> Lanes:
    if order <= 0:
        return _whole_power(1.0 / base, -order) if order else base.filled(1.0)
    half = _whole_power(base * base, order // 2) if order > 1 else None
    return base if half is None else half * base if order % 2 else half


class _Values:
    """Writes the expressions of one routine, each once, and only those that are asked for."""

    def __init__(
        self, code: Function, routine: Routine, known: dict[sp.Expr, Lanes], constants: Iterable[sp.Symbol]
    ) -> None:
        self.code, self.known, self.assigned = code, dict(known), dict(routine.assignments)
        self.pace = known[_PACE]
        self.steady = set(constants)  # the same in every row
        for symbol, value in routine.assignments:
            if value.free_symbols <= self.steady:
                self.steady.add(symbol)
        self.decays: dict[tuple[sp.Expr, ...], Lanes] = {}
        # The exponentials of the rates that the parameters set share a few vector instructions.
        parts = sp.Tuple(*(value for _, value in (*routine.assignments, *routine.sums, *routine.updates)))
        pairs = {(decay.args[0], rate) for decay in parts.atoms(Decay) for rate in decay.args[1:] if rate != 0}
        wanted = sorted((pair for pair in pairs if pair[1].free_symbols <= self.steady), key=str)
        exponents = [[-(self(time) * self(rate))] for time, rate in wanted]
        for pair, (factor,) in zip(wanted, lanes.side_by_side(lambda x: [self._faded(x)], exponents), strict=True):
            self.decays[pair] = factor

    def __call__(self, expression: sp.Expr) -> Lanes:
        if expression not in self.known:
            self.known[expression] = self._written(expression)
        return self.known[expression]

    def _number(self, value: float) -> Lanes:
        return Lanes(self.code.builder, DOUBLE(value))

    def _steady_first(self, parts: Iterable[sp.Expr]) -> list[sp.Expr]:
        """In this order, LLVM can take all that is steady out of the loop."""
        return sorted(parts, key=lambda part: not part.free_symbols <= self.steady)

    def _product(self, factors: Iterable[sp.Expr]) -> Lanes:
        return reduce(lambda left, right: left * right, map(self, factors))

    def _written(self, expression: sp.Expr) -> Lanes:
        if expression.is_Symbol:
            return self(self.assigned[expression])
        if expression.is_number and not expression.has(Decay, Power, UnitStep, LogIndicator):
            number = complex(expression)
            return self._number(math.nan if number.imag else number.real)
        if expression.is_Mul:
            return self._product(self._steady_first(expression.args))
        if expression.is_Add:
            first, *others = self._steady_first(expression.args)
            total = self(first)
            for term in others:
                *factors, last = self._steady_first(sp.Mul.make_args(term))
                total = fma(self._product(factors), self(last), total) if factors else total + self(last)
            return total
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, Power):
            base, exponent, logs = expression.args
            value = self._power(base, exponent) * _whole_power(self(sp.log(base, evaluate=False)), int(logs))
            return where(abs(self(base)) <= 0.0, 0.0, value)
        if isinstance(expression, Decay):
            return self._decay(*expression.args)
        if expression.func not in _UNARY:
            raise NoAnswerError(f"the likelihood holds {expression.func}, which cannot be compiled: simplify the model")
        return _UNARY[expression.func](self(expression.args[0]))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Lanes:
        if exponent.is_Rational and exponent.q <= 2:
            return _whole_power(self(base) if exponent.q == 1 else lanes.sqrt(self(base)), exponent.p)
        return functions.exp(self(exponent) * self(sp.log(base, evaluate=False)))

    @staticmethod
    def _faded(exponent: Lanes) -> Lanes:
        return where(exponent < _FORGOTTEN, 0.0, functions.exp(exponent))

    def _decay(self, time: sp.Expr, *rates: sp.Expr) -> Lanes:
        key = (time, *rates)
        if key not in self.decays:
            if len(set(rates)) > 1:
                self.decays[key] = self._divided_difference(time, rates)
            elif len(rates) > 1:
                height = _whole_power(self(time), len(rates) - 1) * (1 / math.factorial(len(rates) - 1))
                self.decays[key] = height * self._decay(time, rates[0])
            else:
                self.decays[key] = self._faded(-(self(time) * self(rates[0]))) if rates[0] != 0 else self._number(1.0)
        return self.decays[key]

    def _divided_difference(self, time: sp.Expr, rates: tuple[sp.Expr, ...]) -> Lanes:
        """Divide by the difference of the rates that are furthest apart or, if even they are near, sum a series."""

        def without(rate: sp.Expr) -> Lanes:
            place = rates.index(rate)
            return self._decay(time, *rates[:place], *rates[place + 1 :])

        widest = value = None
        for one, other in combinations(dict.fromkeys(rates), 2):
            difference = self(other) - self(one)
            quotient = (without(other) - without(one)) * (1.0 / difference)
            if widest is None or value is None:
                widest, value = abs(difference), quotient
            else:
                value, widest = where(abs(difference) > widest, quotient, value), lanes.larger(abs(difference), widest)
        assert widest is not None and value is not None

        # A gap far below the mean loses digits too, but only those of a term that is small beside the others.
        near = _MOST_LOSS ** (-1 / (len(rates) - 1))
        result, front = Variable(value), self._decay(time, rates[0])
        distances = [self(rates[0]) - self(rate) for rate in rates if rate != rates[0]]
        with self.code.when(widest * lanes.larger(self(time), self.pace) < near, likely=False):
            result.set(front * self._series(self(time), distances, len(rates) - 1, near))
        return result.get()

    def _series(self, time: Lanes, distances: list[Lanes], order: int, near: float) -> Lanes:
        """Return sum_j h_j t^(order + j) / (order + j)!, with h_j the distances' complete symmetric polynomial."""
        terms = next(j for j in range(1, 30) if near**j / math.factorial(j) < 1e-15)
        sums = [self._number(1.0), *[self._number(0.0)] * (terms - 1)]
        for distance in distances:
            for j in range(1, terms):
                sums[j] = fma(distance, sums[j - 1], sums[j])
        coefficients = [h * (1 / math.factorial(order + j)) for j, h in enumerate(sums)]
        return reduce(lambda total, next_: fma(total, time, next_), reversed(coefficients)) * _whole_power(time, order)


def _write(program: RowProgram) -> str:
    code = Function(_NAME, 1, _ARRAYS, _WORDS)
    constants = {symbol: code.load("constants", place) for place, symbol in enumerate(program.constants)}
    constants[_PACE] = code.load("pace", 0)
    variables = {symbol: Variable(Lanes(code.builder, DOUBLE(0.0))) for symbol in program.variables}
    counter = Variable(code.word(0))
    with code.loop() as go_on:
        row = counter.get()
        go_on(row < code.argument("rows"))
        kind, slot = code.load("kinds", row), code.load("slots", row)
        data = {GAP: code.load("gaps", row), VALUE: code.load("values", row), SHAPE: code.load("shapes", slot)}

        def add(array: str, first: Lanes, entries: Iterable[tuple[int, sp.Expr]], values: _Values) -> None:
            for place, entry in entries:
                if entry != 0:
                    code.store(array, first + place, code.load(array, first + place) + values(entry))

        def run(routine: Routine) -> None:
            state = {symbol: variable.get() for symbol, variable in variables.items()}
            values = _Values(code, routine, constants | data | state, constants)
            add("sums", slot * program.sums, routine.sums, values)
            for symbol, value in routine.updates:
                variables[symbol].set(values(value))
            with code.when(code.argument("recording") > 0):
                add("records", code.load("groups", row) * program.records, routine.records, values)

        with code.when(kind < 0, likely=False):
            run(program.opening)
        with code.when(kind >= 0, likely=True):
            run(program.every_row)
            for place, routine in enumerate(program.by_kind):
                with code.when((kind >= place) & (kind <= place)):
                    run(routine)
        counter.set(row + 1)
    code.finish(code.word(0))
    return str(code.module)


@lru_cache(maxsize=1)
def _source() -> tuple[str, ...]:
    files = [__file__, *sorted(Path(derivatives.__file__).parent.glob("*.py"))]
    return tuple(source_digest(str(file)) for file in files)


@lru_cache(maxsize=64)
def compiled_pass(recursion: Recursion, *, with_derivatives: bool) -> Callable[..., int]:
    """Return the program of `differentiating` or of `filtering`, as a function of `_ARRAYS` and `_WORDS`."""

    def text() -> str:
        with derivation_deadline():
            return _write((derivatives.differentiating if with_derivatives else derivatives.filtering)(recursion))

    identity = hashlib.sha256(repr(recursion).encode()).hexdigest(), with_derivatives, _source()
    return stored_function(identity, text, _NAME, _SIGNATURE)
