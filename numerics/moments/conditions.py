"""The moment equations of a model, once what they assume has been checked.

They assume that no intensity, and nothing under a root, turns negative; and that nothing grows faster than linearly.
The first, if it cannot be shown, is stated as a doubt. The second is refused, since the equations may then be far out.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.positivity import check_positivity
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.moments.dynamics import Dynamics, dynamics_of
from qhawkes.theory.moments.monomials import MomentGenerator
from qhawkes.theory.moments.region import invariant_region, without_kinks
from qhawkes.theory.moments.signs import Region
from qhawkes.theory.moments.weights import linear_weights

# Chosen: leverage that the Hawkes kernel outweighs at one scale prevails at a larger one, so this stands for the limit.
_HUGE_SCALE = 10**24
_PROVISO = "these moments hold only as far as that never happens"


@dataclass(frozen=True)
class Equations:
    """A generator, a `region` that the process stays in, and the `doubts` that remain."""

    generator: MomentGenerator
    region: Region
    doubts: tuple[str, ...]
    uses_start: bool  # a conserved quantity that drives what is observed has been replaced by its value

    @property
    def dynamics(self) -> Dynamics:
        """What the generator belongs to."""
        return self.generator.dynamics

    def weights(self, function: sp.Expr) -> dict[sp.Symbol, int]:
        """Return the weights of the variables that drive a function. Refuse if any grows faster than linearly."""
        return linear_weights(self.dynamics, self.region, self.dynamics.drivers(function))

    def is_nonnegative(self, function: sp.Expr) -> bool:
        """Whether a function is never negative: by proof, or because it is a sum of intensities."""
        assumed = list(self.dynamics.nonnegative)
        if any(sp.expand(function - part) == 0 for part in (*assumed, sp.Add(*assumed))):
            return True
        return self.region.is_nonnegative(function)


def equations_of(model: Model, definition: Definition, scale: Fraction | None) -> Equations:
    """Set up the equations of a model's definition, at a scale or in the limit."""
    if scale is not None:
        definition.at_scale(scale)  # refuses a scale at which the model makes no sense
    size = None if scale is None else sp.Rational(scale)
    whole = dynamics_of(definition.numeric, scale=size, start=definition.start)
    dynamics = whole.without_conserved().without_extinct()
    uses_start = not set(whole.drivers(whole.observed)) <= set(dynamics.state)
    for part, name in dynamics.nonnegative.items():
        if part.xreplace(dynamics.start).is_negative:
            raise NoAnswerError(f"{name} is negative at the start; choose another start")
    region = invariant_region(dynamics)
    dynamics = without_kinks(dynamics, region)
    unproved = [name for part, name in dynamics.nonnegative.items() if not region.is_nonnegative(part)]
    doubts = [f"{unproved[0]} is not shown to stay positive; {_PROVISO}"] if unproved else []
    # For kernels there is a sharper test, which follows a history of events from an empty start.
    if doubts and not any(definition.start) and (kernels := model.as_kernels()) is not None:
        doubts = doubts_of_kernels(kernels.as_qhawkes(), scale)
    return Equations(MomentGenerator(dynamics), region, tuple(doubts), uses_start)


def doubts_of_kernels(model: QHawkes, scale: Fraction | None) -> list[str]:
    """Say so if leverage or a negative amplitude may turn the intensity negative."""
    verdict = check_positivity(model.at_scale(scale or _HUGE_SCALE)).verdict
    if verdict == "positive":
        return []
    risk = "can turn negative" if verdict == "negative" else "is not shown to stay positive"
    return [f"the intensity {risk}; {_PROVISO}"]
