"""The groups of variables that can grow large in a model, and which of them sets the tail of what is observed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.models.builtin import Model, QHawkes, check_baseline
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.tail.eigenproblem.refinement import Eigenpair, Estimate, highest
from qhawkes.numerics.tail.sphere.directions import Sphere, sphere_of
from qhawkes.numerics.tail.steady_growth import steady_growth
from qhawkes.theory.errors import NoAnswerError, NotConvergedError, NotStationaryError
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.record import System
from qhawkes.theory.tail.degrees import NoScalingError
from qhawkes.theory.tail.large_states import LargeStates, large_states, observed_system, with_weights
from qhawkes.theory.tail.scaling import ScaleFreePart

OnGrowth = Callable[[Estimate], None]  # is given a Lyapunov exponent, and raises unless that is negative


@dataclass(frozen=True, kw_only=True, eq=False)
class GrowingGroup:
    """A scale-free part, on a sphere that it does not leave.

    What is observed grows like R^`degree`. It does not grow with R if the degree is 0, and has no degree if it is None.
    """

    part: ScaleFreePart
    sphere: Sphere
    degree: float | None

    @property
    def is_observed(self) -> bool:
        """Whether what is observed grows as a power of this group's radius."""
        return self.degree is not None and self.degree > 0

    def in_steps(self, growth: Estimate) -> Estimate:
        """Return Lambda as a rate in time. In a chain, each step multiplies the moment by 1 + h Lambda."""
        if self.part.top.interval is None:
            return growth
        pace = float(self.sphere.dynamics.events[0].rate(*self.sphere.directions[:, 0])[0])
        if (least := pace + growth.value - growth.error) <= 0:
            raise NotConvergedError("one step shrinks this moment by too much to be resolved: ask for a lower power")
        return Estimate(pace * math.log1p(growth.value / pace), growth.error * pace / least)

    def require_decay(self, lyapunov: Estimate) -> None:
        """Refuse unless the Lyapunov exponent of the radius is surely negative."""
        names = self.part.names + (", on its own clock," if self.part.shift else "")
        require_decay(lyapunov.times(self.degree or 1.0), names)


def require_decay(lyapunov: Estimate, name: str) -> None:
    """Refuse unless a Lyapunov exponent is surely negative."""
    measured = f"the Lyapunov exponent of {name} is {with_error(lyapunov.value, lyapunov.error)}"
    if lyapunov.value > lyapunov.error:
        raise NotStationaryError(f"not stationary: {measured}, above zero; weaken the feedback")
    if lyapunov.value >= -lyapunov.error:
        raise NotConvergedError(f"{measured}, too near 0 to tell whether it is stationary; weaken the feedback")


@dataclass(frozen=True)
class ScaleFreeModel:
    """A model at large states: its `groups`, their derivation, and the order from which one jump has no moments."""

    groups: tuple[GrowingGroup, ...]
    derived: LargeStates
    mark_exponent: float = math.inf

    def exponent(self, root_of: Callable[[GrowingGroup], Estimate]) -> Estimate:
        """Return the lowest exponent that a group gives, from a way to find its root as a power of its radius.

        It may be infinite. It is the tail exponent only under the conditions that `verdict` establishes.
        """
        exponents = [Estimate(self.mark_exponent, 0.0)]
        for group in self.groups:
            if not group.part.has_noise:
                group.require_decay(steady_growth(group.sphere))
            elif group.degree is None:
                raise NoScalingError(f"{group.part.names} drives the rest faster than any power")
            elif group.is_observed:
                exponents.append(_radial_exponent(group, root_of).times(1 / group.degree))
        return highest([exponent.times(-1) for exponent in exponents]).times(-1)

    def growing(self) -> list[GrowingGroup]:
        """Return the groups whose growth rates are those of the observed quantity's moments."""
        groups = [group for group in self.groups if group.is_observed]
        if not groups:
            raise NoAnswerError("what is observed has no feedback, so nothing grows: give n_H or n_Z above 0")
        if any(group.part.shift for group in groups) or any(group.degree is None for group in self.groups):
            raise NoAnswerError("the moments of this model do not grow exponentially: ask for its tail exponent")
        return groups


@dataclass(frozen=True)
class SolvedModel:
    """A `model` at large states, with the ever finer solutions of each group that has been tried, and its root.

    The series of a group that is not stationary is that of its Lyapunov exponent.
    """

    model: Model
    scale_free: ScaleFreeModel
    series: dict[GrowingGroup, tuple[Eigenpair, ...]] = field(default_factory=dict)
    roots: dict[GrowingGroup, Estimate] = field(default_factory=dict)

    def exponent(self, solve: Callable[[GrowingGroup, OnGrowth], Estimate]) -> Estimate:
        """Return the exponent, from a way to find the root of each group, and keep what that finds."""

        def root_of(group: GrowingGroup) -> Estimate:
            def on_growth(lyapunov: Estimate) -> None:
                self.series[group] = lyapunov.series
                group.require_decay(lyapunov)

            self.series[group] = ()
            root = self.roots[group] = solve(group, on_growth)
            self.series[group] = root.series
            return root

        return self.scale_free.exponent(root_of)


def _radial_exponent(group: GrowingGroup, root_of: Callable[[GrowingGroup], Estimate]) -> Estimate:
    root = root_of(group)
    exponent = Estimate(root.value + float(group.part.shift), root.error)
    if exponent.value <= exponent.error and group.part.shift:
        raise NotStationaryError(f"not stationary: {group.part.names} comes back too slowly; strengthen its drift")
    return exponent


def _groups(part: ScaleFreePart, derived: LargeStates) -> Iterator[GrowingGroup]:
    whole = sphere_of(part, derived)
    spheres = [whole]
    growing = np.flatnonzero(whole.weights)
    if len(growing) == 1 and not part.top.jumps:
        # A lone variable in proportion to itself keeps its sign, so that each side has its own exponent.
        sides = (whole.directions[:, side * whole.directions[growing[0]] > 0] for side in part.sides[growing[0]])
        spheres = [replace(whole, directions=directions) for directions in sides if directions.size]
    return (grouped(part, sphere) for sphere in spheres)


def grouped(part: ScaleFreePart, sphere: Sphere) -> GrowingGroup:
    """Return the group of a part on one of its spheres."""
    return GrowingGroup(part=part, sphere=sphere, degree=None if part.degree is None else max(0.0, float(part.degree)))


def refuse_negative_hawkes_kernel(model: QHawkes) -> None:
    """Refuse a Hawkes kernel that inhibits. The conditions of the tail are shown only for one that does not."""
    if isinstance(kernel := model.hawkes, Exponentials) and min(kernel.amplitudes) < 0:
        # The lags run from well within the fastest decay to well past the slowest. Rounding may leave a sum below 0.
        times = np.r_[0, np.geomspace(1e-3 / max(kernel.rates), 30 / min(kernel.rates), 2000)]
        terms = np.array(kernel.amplitudes) * np.exp(-np.outer(times, kernel.rates))
        if np.any(terms.sum(axis=1) < -1e-12 * np.abs(terms).sum(axis=1)):
            raise NoAnswerError("the hawkes kernel is negative at some lags: the tail needs it to be zero or more")


def reduced_system(model: Model, of: Observed | None = None) -> System:
    """Return what feeds the observed quantity of a Markov model, in as few variables as are found."""
    by_kernels = of is None and not isinstance(model, ProcessModel)
    if not isinstance(model, ProcessModel):
        refuse_negative_hawkes_kernel(model.as_qhawkes())
    if by_kernels:  # Neither plays any part at large states, but with a baseline of 0 none would be reached.
        model = replace(model.as_qhawkes(), baseline=1, leverage=None)
    definition = definition_of(model, of, periodic=True)
    with derivation_deadline():
        system = observed_system(definition.symbolic, definition.start, definition.values)
        return system if by_kernels else with_weights(lumped(system))


def scale_free_model(model: Model) -> ScaleFreeModel:
    """Return a Markov model at large states, for its exponent."""
    if not isinstance(model, ProcessModel):
        check_baseline(model.as_kernels())
    return at_large_states(reduced_system(model))


def at_large_states(system: System, *, from_far: bool = False) -> ScaleFreeModel:
    """Put the values into each scale-free part of a system, and explore its directions."""
    with derivation_deadline():
        derived = large_states(system, from_far=from_far)
        groups = tuple(group for part in derived.scaling.parts for group in _groups(part, derived))
        return ScaleFreeModel(groups, derived, float(derived.scaling.mark_exponent()))
