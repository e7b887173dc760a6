"""The derivative of a spectral root by a parameter, from the eigenvectors that the solver has found.

With the right and left eigenvectors g and pi, dq / dtheta = -<pi, (dL / dtheta) g> / <pi, (dL / dq) g>. The operator L
is assembled again at theta +- h, on the same points and functions, and nothing more is solved. The models there come
from `with_values`, so it does not matter where the parameter stands.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.tail.api import feedback_alone
from qhawkes.numerics.tail.continuation import have_one_shape, kernels_like
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.groups import GrowingGroup, SolvedModel, reduced_system
from qhawkes.numerics.tail.result import ModelTail
from qhawkes.numerics.tail.spectral.grid.equation import UnsolvedError
from qhawkes.numerics.tail.sphere.directions import perturbed_sphere
from qhawkes.numerics.tail.tuning import REFINEMENT
from qhawkes.theory.errors import QHawkesError
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.tail.large_states import LargeStates, large_states

STEP = Fraction(1, 10**6)  # chosen: relative. Rounding then costs about 1e-9 of a derivative, and the step 1e-12.
_LEVELS = 3  # of refinement, whose derivatives give the error
_BEND = 1e-3  # chosen: slopes on the two sides that differ by more than this share are a kink, not a curve
_ROUNDING = 1e-14  # chosen, with a margin: that of a shift, as a share of mu


class _OtherShapeError(Exception):
    """A nearby model has other variables or symmetries at large states, of which the eigenvectors know nothing."""


@dataclass(frozen=True)
class AdjointMethod:
    """The eigenvectors behind the exponent `mu` of a `model`. `solved` holds them, maybe for its kernels alone."""

    model: Model
    of: Observed | None
    solved: SolvedModel
    mu: Estimate

    @classmethod
    def behind(
        cls, tail: ModelTail, model: Model, of: Observed | None, solved: SolvedModel | None
    ) -> AdjointMethod | None:
        """Return the adjoint of a tail, if the spectral method gave it, and for this very model."""
        if solved is None or tail.method != "spectral" or solved.roots.keys() != solved.series.keys():
            return None
        adjoint = cls(model, of, solved, Estimate(tail.mu, tail.error))
        if solved.model != adjoint._as_solved(model) or any(len(each) < _LEVELS for each in solved.series.values()):
            return None
        return adjoint

    def _as_solved(self, model: Model) -> Model:
        kernels = model.as_kernels() if self.of is None else None
        return feedback_alone(kernels.as_qhawkes()) if kernels else model

    def _derived(self, moved: Model) -> LargeStates:
        """Return a nearby model at large states. It is derived only if more than the values of symbols differ."""
        solved, moved = self.solved, self._as_solved(moved)
        own = solved.scale_free.derived
        if self.of is None and isinstance(moved, QHawkes):
            return kernels_like(solved, moved) or large_states(reduced_system(moved))
        before, after = (definition_of(each, self.of, periodic=True) for each in (solved.model, moved))
        if before.symbolic == after.symbolic and own.values:
            changed = {x: value for x, value in after.values.items() if before.values.get(x) != value}
            # A variable that the others fix at these values may be free, or fixed otherwise, at the next.
            if changed.keys() <= own.values.keys() and not analyse(reduced_system(solved.model, self.of)).eliminated:
                return replace(own, values={**own.values, **changed})
        return large_states(reduced_system(moved, self.of))

    def _shifts_of(self, group: GrowingGroup, derived: LargeStates) -> list[float]:
        """Return how far a group's exponent moves, by each of the finest discretisations."""
        own = self.solved.scale_free.derived
        part = derived.scaling.parts[own.scaling.parts.index(group.part)]
        if (part.degree, part.shift) != (group.part.degree, group.part.shift):
            raise _OtherShapeError
        symbols = sp.Tuple(*part.top.coefficients()).free_symbols
        if part.top == group.part.top and all(_is_same(own.values.get(x), derived.values.get(x)) for x in symbols):
            return [0.0] * _LEVELS
        if (sphere := perturbed_sphere(group.sphere, group.part, own.values, part, derived.values)) is None:
            raise _OtherShapeError
        vectors = (pair.vectors for pair in self.solved.series[group][-_LEVELS:])
        return [each.root_shift(sphere) * sphere.order / (group.degree or 1.0) for each in vectors if each]

    def _shifts(self, moved: Model) -> list[float]:
        """Return how far mu moves. It is the least of some exponents, and any that ties for that may take over."""
        scale_free, mu = self.solved.scale_free, self.mu
        with derivation_deadline():
            derived = self._derived(moved)
            if not have_one_shape(scale_free.derived, derived):
                raise _OtherShapeError
            cap = float(derived.scaling.mark_exponent())
        shifts = [[cap - mu.value] * _LEVELS]
        for group, root in self.solved.roots.items():
            degree = group.degree or 1.0
            if (root.value - root.error + float(group.part.shift)) / degree <= mu.value + mu.error:
                shifts.append(self._shifts_of(group, derived))
        return [min(level) for level in zip(*shifts, strict=True)]

    def slope(self, name: str, value: Fraction, step: Fraction) -> Estimate | None:
        """Return d mu / d parameter, or None if the eigenvectors cannot tell."""
        try:
            up, down = (self._shifts(self.model.with_values({name: value + side * step})) for side in (1, -1))
        except (QHawkesError, _OtherShapeError, UnsolvedError, np.linalg.LinAlgError):
            return None
        oldest, older, slope = ((above - below) / float(2 * step) for above, below in zip(up, down, strict=True))
        noise = _ROUNDING * self.mu.value / float(step) * any([*up, *down])
        if not abs(up[-1] + down[-1]) / float(step) <= _BEND * abs(slope) + 10 * noise:
            return None
        # As for the root itself, two refinements can agree by chance, so the change before the last counts too.
        falls = [series[-1].residual / (series[-2].residual + 1e-300) for series in self.solved.series.values()]
        change = max(abs(slope - older), abs(older - oldest) * min(1.0, max(falls, default=1.0)))
        return Estimate(slope, REFINEMENT.safety * change + noise + abs(slope) * self.mu.error / self.mu.value)


def _is_same(first: sp.Expr | None, second: sp.Expr | None) -> bool:
    """Whether two values differ by no more than the rounding of a kernel's numbers. A variable has no value."""
    return first is second if first is None or second is None else math.isclose(first, second, rel_tol=1e-15)
