"""Numerical continuation: what one solution of the eigenvalue problem hands on to a model with nearby values.

Only a first guess and the coordinates are handed on. The conditions of the tail, the sign of the eigenfunction and the
error are established afresh for each model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.processes import kernel_process
from qhawkes.numerics.tail.eigenproblem.refinement import Eigenpair, Estimate
from qhawkes.numerics.tail.groups import GrowingGroup, ScaleFreeModel, SolvedModel, grouped
from qhawkes.numerics.tail.request import Continuation
from qhawkes.numerics.tail.spectral.solve import LostTrackError, continued_root
from qhawkes.numerics.tail.sphere.directions import carried_sphere
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.tail.large_states import LargeStates

if TYPE_CHECKING:
    from qhawkes.numerics.tail.result import ModelTail


class UnconfirmedError(NoAnswerError):
    """Only a simulation could establish the conditions, and none was allowed.

    `guess` is what the leading terms give: a tail, the reason why there is none, or None. It may steer a search, but is
    no answer.
    """

    def __init__(self, message: str, guess: ModelTail | NoAnswerError | None = None) -> None:
        super().__init__(message)
        self.guess = guess


def follow(track: Continuation, model: Model, derive: Callable[[], LargeStates]) -> Estimate | None:
    """Return a model's exponent by Newton's method from the last solution, or None if that does not lead to it."""
    if (last := track.last) is None or len(last.series) < len(last.scale_free.groups):
        return None
    with derivation_deadline():
        derived = derive()
        if not have_one_shape(last.scale_free.derived, derived):
            return None
        parts = dict(zip(last.scale_free.derived.scaling.parts, derived.scaling.parts, strict=True))
        near: dict[GrowingGroup, tuple[Eigenpair, ...]] = {}
        for old, series in last.series.items():
            if (sphere := carried_sphere(old.sphere, old.part, parts[old.part], derived.values)) is None:
                return None
            near[grouped(parts[old.part], sphere)] = series
        solved = SolvedModel(model, ScaleFreeModel(tuple(near), derived, float(derived.scaling.mark_exponent())))
    track.last = solved
    try:
        return solved.exponent(lambda group, check: continued_root(group.sphere, check, near[group], track.tolerance))
    except LostTrackError:
        track.last = None
        return None


def have_one_shape(first: LargeStates, second: LargeStates) -> bool:
    """Whether two models have the same groups of variables at large states, with the same weights and signs."""

    def shape(derived: LargeStates) -> list[object]:
        return [
            (part.top.state, part.weights, part.sides, part.has_noise, len(part.top.jumps), part.degree is None)
            for part in derived.scaling.parts
        ]

    return first.scaling is second.scaling or shape(first) == shape(second)


def kernels_like(last: SolvedModel | None, model: QHawkes) -> LargeStates | None:
    """Return the last model's derivation with this one's values, if both have positive kernels of the same terms.

    Then every h stays positive, every z takes both signs, and the top part is the whole limit but for the baseline.
    """
    if last is None or not isinstance(last.model, QHawkes):
        return None
    (old, before), (new, values) = kernel_process(last.model), kernel_process(model)
    derived = last.scale_free.derived
    if old != new or derived.values.keys() != before.keys() or not all(value > 0 for value in values.values()):
        return None
    return replace(derived, values={symbol: values[symbol] for symbol in derived.values})
