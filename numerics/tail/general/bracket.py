"""Whole numbers on each side of mu, from the moments that are finite."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.conditions import equations_of
from qhawkes.numerics.moments.solver import InLongRun
from qhawkes.theory.errors import NoAnswerError

MOST_ORDER = 16  # tuned: higher moments of a few variables take seconds


@dataclass(frozen=True)
class Bracket:
    """lower < mu <= upper, with any notes on it."""

    lower: int
    upper: float
    notes: tuple[str, ...] = ()


def bracket_of(model: Model, of: str | None, *, most: int = MOST_ORDER) -> Bracket:
    """Solve the moments of a Markov model one by one, up to the first that is infinite or the order `most`."""
    lower = 0
    with derivation_deadline():
        equations = equations_of(model, definition_of(model, of), None)
        moments, signed = iter(InLongRun(equations)), not equations.is_nonnegative(equations.dynamics.observed)
        for order in range(1, most + 1):
            try:
                value = next(moments).value
            except (NoAnswerError, OverflowError) as error:
                if not lower:
                    raise NoAnswerError(f"no bracket on mu: {error}; estimate the tail by simulation") from None
                return Bracket(lower, math.inf, (f"the moment of order {order} is out of reach: {error}",))
            if not math.isfinite(value):
                return Bracket(lower, order)
            if not (signed and order % 2):  # An odd moment may be finite because its two sides cancel.
                lower = order
    return Bracket(lower, math.inf)
