"""Whole numbers on each side of mu, from the moments that are finite."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.conditions import equations_of
from qhawkes.numerics.moments.solver import InLongRun
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.tuning import MOMENTS
from qhawkes.theory.errors import NoAnswerError


@dataclass(frozen=True)
class Bracket:
    """lower < mu <= upper, with any notes on it."""

    lower: int
    upper: float
    notes: tuple[str, ...] = ()

    @classmethod
    def around(cls, mu: Estimate) -> Bracket:
        """Return the whole numbers on each side of an estimate and its error."""
        return cls(max(0, math.ceil(mu.value - mu.error) - 1), math.ceil(mu.value + mu.error))


def bracket_of(model: Model, of: Observed | None, most: int | None = None) -> Bracket:
    """Solve the moments of a Markov model one by one, up to the first that is infinite or the order `most`."""
    lower = 0
    with derivation_deadline():
        equations = equations_of(model, definition_of(model, of, periodic=True), None)
        moments, signed = iter(InLongRun(equations)), not equations.is_nonnegative(equations.system.observed)
        for order in range(1, (most or MOMENTS.exact_order) + 1):
            try:
                value = next(moments).value
            except (NoAnswerError, OverflowError) as error:
                if not lower:
                    raise NoAnswerError(f"no bracket on mu: {error}; use the method 'auto'") from None
                return Bracket(lower, math.inf, (f"the moment of order {order} is out of reach: {error}",))
            if not math.isfinite(value):
                return Bracket(lower, order)
            if not (signed and order % 2):  # An odd moment may be finite because its two sides cancel.
                lower = order
    return Bracket(lower, math.inf)
