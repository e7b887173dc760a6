"""The particles' drift and noises as machine code, for runs so long that compiling pays.

These take the same steps as `Dynamics.drifted` and `_Crowd._diffuse`, with each particle held in registers. The source
holds only numbers and names that are made here, never a user's text.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numba
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from qhawkes.numerics.tail.general.dynamics import FLOOR, Field, Formula, is_root
from qhawkes.theory.parsing import exp

_CLIPPED = sp.Function("clipped")
_KNOWN = (sp.Abs, sp.sign, sp.Max, sp.Min, sp.Heaviside, sp.tanh, sp.log, sp.exp, exp)
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}


@dataclass(frozen=True)
class Machine:
    """Steps that change the states in place.

    They are `drift`(state, free, early, late), and for each noise `noises`[k](state, logs, draws, coefficients of V,
    power, root of the step, probe, largest shift).
    """

    drift: Callable[..., None]
    noises: tuple[Callable[..., None], ...]


class _Body:
    """The statements that move one particle, whose state is `x`."""

    def __init__(self, variables: int) -> None:
        self.lines: list[str] = []
        self._printer = PythonCodePrinter({"user_functions": {"clipped": "clipped"}})
        self._names = sp.numbered_symbols("t")
        self.x = [self.let(f"state[{i}, i]") for i in range(variables)]

    def let(self, value: sp.Expr | str) -> sp.Expr:
        """Give a value a name, unless it is as short as one."""
        if not isinstance(value, str) and (value.is_Symbol or value == 0):
            return value
        name = next(self._names)
        self.lines.append(f"{name} = {value if isinstance(value, str) else self._printer.doprint(value)}")
        return name

    def at(self, formula: Formula, point: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Evaluate a formula."""
        names = {argument: self.let(value) for argument, value in zip(formula.arguments, point, strict=True)}
        plain = sp.Tuple(*formula.expressions).replace(exp, sp.exp)
        plain = plain.replace(is_root, lambda root: _CLIPPED(root.base) ** root.exp).xreplace(names)
        shared, values = sp.cse([sp.nfloat(entry, 17) for entry in plain], self._names)
        self.lines += [f"{name} = {self._printer.doprint(value)}" for name, value in shared]
        return [self.let(value) for value in values]

    def compiled(self, arguments: str, new: Sequence[sp.Expr], before: Sequence[str] = ()) -> Callable[..., None]:
        """Return the loop over the particles. The lines `before` it load what they all share."""
        self.lines += [f"state[{i}, i] = {self.let(value)}" for i, value in enumerate(new) if value != self.x[i]]
        loop = ["for i in range(state.shape[1]):", *(f"    {line}" for line in self.lines)]
        source = "\n    ".join([f"def step(state, {arguments}):", *before, *loop])
        space = {"math": math, "clipped": _clipped}
        exec(source, space)
        return numba.njit(**_OPTIONS)(space["step"])  # type: ignore[call-overload, no-any-return]


@numba.njit(forceinline=True)
def _clipped(value: float) -> float:
    return max(value, FLOOR)


def _drift(variables: int, rest: Formula | None) -> Callable[..., None]:
    body = _Body(variables)
    before: list[str] = []

    def plus(start: Sequence[sp.Expr], matrix: str, vector: Sequence[sp.Expr]) -> list[sp.Expr]:
        used = [j for j, entry in enumerate(vector) if entry != 0]
        before.extend(f"{matrix}{i}_{j} = {matrix}[{i}, {j}]" for i in range(variables) for j in used)
        rows = ([str(first), *(f"{matrix}{i}_{j} * {vector[j]}" for j in used)] for i, first in enumerate(start))
        return [body.let(" + ".join(row)) for row in rows]

    moved = plus([sp.S.Zero] * variables, "free", body.x)
    if rest is not None:
        first = body.at(rest, body.x)
        moved = plus(moved, "early", first)
        moved = plus(moved, "late", body.at(rest, plus(moved, "late", first)))
    return body.compiled("free, early, late", moved, list(dict.fromkeys(before)))


def _noise(noise: Formula, terms: Formula) -> Callable[..., None]:
    body, coefficients = _Body(len(noise.arguments)), sp.symbols(f"c:{len(terms.expressions)}")

    def size(point: Sequence[sp.Expr]) -> sp.Expr:
        return body.let(sp.Add(*(c * term for c, term in zip(coefficients, body.at(terms, point), strict=True))))

    def along(length: sp.Expr, slope: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [x + length * entry for x, entry in zip(body.x, slope, strict=True)]

    first = body.at(noise, body.x)
    slope = body.let(f"({size(along(body.let('probe * root_step'), first))} / {size(body.x)} - 1) / probe")
    shift = body.let(f"min(max(power * {slope}, -largest), largest)")
    body.lines.append(f"logs[i] -= {shift} * (draws[i] + {shift} / 2)")
    wiener = body.let(f"root_step * (draws[i] + {shift})")
    second = body.at(noise, along(wiener / 2, first))
    third = body.at(noise, along(wiener / 2, second))
    slopes = zip(first, second, third, body.at(noise, along(wiener, third)), strict=True)
    new = along(wiener / 6, [a + 2 * b + 2 * c + d for a, b, c, d in slopes])
    before = [f"{c} = coefficients[{j}]" for j, c in enumerate(coefficients)]
    return body.compiled("logs, draws, coefficients, power, root_step, probe, largest", new, before)


@lru_cache(maxsize=16)
def machine_of(rest: Field | None, noises: tuple[Field, ...], terms: Field) -> Machine | None:
    """Compile the steps of a motion, for a V that is a sum of the terms. Return None if numba cannot."""
    formulas = [field for field in (*noises, terms) if isinstance(field, Formula)]
    if len(formulas) <= len(noises) or not (rest is None or isinstance(rest, Formula)) or numba.config.DISABLE_JIT:
        return None
    used = sp.Tuple(*(entry for field in (*formulas, rest) if field for entry in field.expressions))
    if not all(isinstance(call, _KNOWN) for call in used.atoms(sp.Function)):
        return None
    steps = tuple(_noise(noise, formulas[-1]) for noise in formulas[:-1])
    return Machine(_drift(len(formulas[-1].arguments), rest), steps)
