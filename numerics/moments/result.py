"""The moments of what is observed, as a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, TabularResult
from qhawkes.theory.typeset.latex import to_latex

# Chosen for a terminal. What is longer is left to the JSON.
_LONGEST_IN_TABLE = 60
_LONGEST_FORMULA = 600
_MOST_BITS = 14000  # derived: Python prints no integer of more than 4300 digits


def in_words(value: float, error: float) -> str:
    """Show a number with its error, or say that it is infinite or that there is none."""
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    return with_error(value, error)


def at_scale(scale: Fraction | None) -> str:
    """Name the scale of a result."""
    return "in the limit" if scale is None else f"at T = {scale}"


def _text(expression: sp.Expr | None) -> str | None:
    """Return a finite expression as text, if Python can print its integers."""
    if expression is None or expression.is_infinite:
        return None
    if any(max(abs(number.p), number.q).bit_length() > _MOST_BITS for number in expression.atoms(sp.Rational)):
        return None
    return str(expression).replace("**", "^")


def _cell(expression: sp.Expr | None, longest: int) -> Formula | str:
    if (text := _text(expression)) is None:
        return ""
    return Formula(text, to_latex(expression)) if len(text) <= longest else f"({len(text)} characters: see --json)"


def moment_name(observed: sp.Expr, order: int) -> Formula:
    """Name the mean of a power."""
    power = sp.Pow(observed, order, evaluate=False) if order > 1 else observed
    return Formula(f"E[{power}]".replace("**", "^"), rf"\mathbb{{E}}\left[{to_latex(power)}\right]")


@dataclass(frozen=True, kw_only=True)
class Moments(TabularResult):
    """E[f], ..., E[f^order] for the observed quantity f, in the long run or at a time.

    Attributes
    ----------
    values : tuple of float
        `math.inf` where the moment is infinite, and `math.nan` where it has no value, not even an infinite one. An odd
        moment that is not shown to exist is `math.nan` too, with a doubt.
    errors : tuple of float
        0 where the value is the rounding of an exact number.
    exact : tuple of sympy numbers
        `sympy.oo` where the moment is infinite. None where it was found in double precision, or is in doubt.
    formulas : tuple of sympy expressions
        In the parameters and, unless in the limit, T. The time is t, and the start of x is x_0. Each holds where its
        moment is finite. None where it was not asked for or is too long.
    scale : Fraction or None
        T, or None for the limit.
    method : str
    notes : tuple of str
        All that changes how the numbers are read, the doubts included.
    doubts : tuple of str
        The conditions that could not be established.
    observed : sympy expression
        f. The total intensity is the symbol lambda.
    at : Fraction or None
        The time after the start, or None for the long run.
    """

    values: tuple[float, ...]
    errors: tuple[float, ...]
    exact: tuple[sp.Expr | None, ...]
    formulas: tuple[sp.Expr | None, ...]
    scale: Fraction | None
    method: str
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    observed: sp.Expr = sp.Symbol("lambda")
    at: Fraction | None = None

    @property
    def error_kind(self) -> ErrorKind:
        """ "exact" if every value is, and nothing is in doubt. Otherwise "bound"."""
        return "bound" if any(self.errors) or self.doubts else "exact"

    def cautions(self) -> tuple[str, ...]:
        """Return the doubts, and the note on an infinite mean."""
        return self.doubts if math.isfinite(self.values[0]) else self.notes

    def _blocks(self) -> Iterable[Block]:
        names = [moment_name(self.observed, order) for order in range(1, len(self.values) + 1)]
        columns = {"moment": names, "value": list(map(in_words, self.values, self.errors))}
        if any(exact := [_cell(number, _LONGEST_IN_TABLE) for number in self.exact]):
            columns["exactly"] = exact  # type: ignore[assignment]
        when = "Stationary moments" if self.at is None else f"Moments at time {float(self.at):.15g},"
        yield from (f"{when} {at_scale(self.scale)}", "")
        yield Rows(list(zip(*columns.values(), strict=True)), header=list(columns))  # type: ignore[call-overload]
        for name, formula in zip(names, self.formulas, strict=True):
            if isinstance(cell := _cell(formula, _LONGEST_FORMULA), Formula):
                yield from ("", Formula(f"{name} = {cell}", f"{name.latex} = {cell.latex}"))
            elif cell:
                yield from ("", f"{name} = {cell}")
        yield ""
        yield from (f"{'Doubt' if note in self.doubts else 'Note'}: {note}." for note in self.notes)
        yield f"Method: {self.method}."

    def _json(self) -> Mapping[str, object]:
        return {
            "values": self.values,
            "intensity": self.values,
            "errors": self.errors,
            "exact": [_text(number) for number in self.exact],
            "formulas": [_text(formula) for formula in self.formulas],
            "observed": _text(self.observed),
            "scale": self.scale,
            "at": self.at,
            "method": self.method,
            "notes": self.notes,
            "doubts": self.doubts,
        }

    def _columns(self) -> Mapping[str, object]:
        return {"order": range(1, len(self.values) + 1), "value": self.values, "error": self.errors}
