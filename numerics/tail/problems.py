"""What the spectral method, the particles and the moments each do for each kind of model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import part_of
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.numerics.tail.continuation import follow, kernels_like
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.groups import (
    GrowingGroup,
    ScaleFreeModel,
    SolvedModel,
    at_large_states,
    reduced_system,
    scale_free_model,
)
from qhawkes.numerics.tail.long_memory.reduced_models import is_long
from qhawkes.numerics.tail.long_memory.solve import solve_long_memory
from qhawkes.numerics.tail.particles.estimate import ParticleEstimate
from qhawkes.numerics.tail.particles.qarch import used_kernel
from qhawkes.numerics.tail.particles.roots import root_of_groups, root_of_qarch
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.spectral.solve import spectral_exponent, spectral_root
from qhawkes.numerics.tail.tuning import CHOICE, REDUCTION
from qhawkes.numerics.tail.whole_moments.bracket import Bracket, bracket_of
from qhawkes.numerics.tail.whole_moments.interpolation import Gain
from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.system.record import System
from qhawkes.theory.tail.argument import on_one_side
from qhawkes.theory.tail.large_states import LargeStates, large_states
from qhawkes.theory.tail.qarch import qarch_system

_REDUCED = "the kernels are reduced to a few exponentials; the errors allow for it"


class TailProblem(ABC):
    """A model as the three methods take it. Each returns mu, or None if it has nothing to say of this model.

    Attributes
    ----------
    notes : list of str
    found_bracket : Bracket or None
        An exact bracket, if the moments have given one on their way.
    """

    def __init__(self, request: TailRequest) -> None:
        share = 0.3 if request.method in ("auto", "particles") else 1.0  # of the progress bar, before the particles
        self.request = replace(request, progress=part_of(request.progress, share, 1))
        self.progress = part_of(request.progress, 0, share)
        self.notes: list[str] = []
        self.found_bracket: Bracket | None = None

    @abstractmethod
    def spectral(self) -> Estimate | None:
        """Solve the eigenvalue problem."""

    @abstractmethod
    def particles(self, known: Estimate | None) -> Estimate | None:
        """Measure the root. What is `known` from the spectral method saves the search, but cannot decide the answer."""

    def moments(self) -> Estimate | None:
        """Interpolate between the moments of whole orders."""
        return None

    @abstractmethod
    def bracket(self, most: int | None = None) -> Bracket:
        """Return whole numbers on each side of mu, from the moments up to the order `most`."""


def _interpolated(model: QHawkes) -> tuple[Estimate | None, Bracket | None]:
    """Return mu and its bracket from the gain at whole orders, or None for what that cannot give.

    The gain needs every Hawkes amplitude to be positive, and mu to lie between two orders that it reaches.
    """
    if isinstance(model.hawkes, Exponentials) and min(model.hawkes.amplitudes) < 0:
        return None, None
    with derivation_deadline():
        gain = Gain(model)
        bracket = Bracket(*gain.bracket())
        is_enclosed = bracket.lower and math.isfinite(bracket.upper)
        return Estimate(*gain.root(bracket.lower)) if is_enclosed else None, bracket


def _widest_spread(known: Estimate | None) -> float:
    """Return the ratio of time scales up to which the particles are worth their time."""
    return CHOICE.quick_spread if known and known.is_within(CHOICE.accurate) else math.inf


class MarkovProblem(TailProblem):
    """Any model with a finite state, through the groups of its variables that can grow."""

    def __init__(self, model: Model, of: Observed | None, request: TailRequest) -> None:
        super().__init__(request)
        self.model, self.of = model, of
        self.measured: ParticleEstimate | None = None
        self._roots: dict[GrowingGroup, Estimate] = {}  # from the spectral method, as powers of each group's radius

    @property
    def exponents(self) -> list[float]:
        """The exponent that each group has given by the spectral method."""
        return [(root.value + float(group.part.shift)) / (group.degree or 1) for group, root in self._roots.items()]

    @cached_property
    def system(self) -> System:
        """What feeds the observed quantity."""
        return reduced_system(self.model, self.of)

    @cached_property
    def _derived(self) -> ScaleFreeModel | NoAnswerError:
        try:
            return at_large_states(on_one_side(self.system, self.request.side))
        except NoAnswerError as failure:  # It is kept, as it may have taken the whole time limit.
            return failure

    @property
    def scale_free(self) -> ScaleFreeModel:
        """The model at large states."""
        if isinstance(self._derived, NoAnswerError):
            raise self._derived
        return self._derived

    def _large_states(self) -> LargeStates:
        return large_states(on_one_side(self.system, self.request.side))

    def spectral(self) -> Estimate:
        track = self.request.continuation
        if track and (mu := follow(track, self.model, self._large_states)) and track.last:
            self._roots = track.last.roots
            return mu
        noisy = (group for group in self.scale_free.groups if group.part.has_noise)
        variables = max((len(group.sphere.weights) for group in noisy), default=0)
        if self.request.method == "auto" and variables > CHOICE.many_variables:
            raise NoAnswerError(f"{variables} variables are too many for it")
        solved = SolvedModel(self.model, self.scale_free)
        self._roots, tolerance = solved.roots, track.tolerance if track else 0.0
        if track:
            track.last = solved
        return solved.exponent(
            lambda group, check: spectral_root(group.sphere, check, tolerance=tolerance, progress=self.progress)
        )

    def particles(self, known: Estimate | None) -> Estimate | None:
        # After the spectral method they are worth their time only for a rough root, or for many variables.
        variables = max((len(group.sphere.weights) for group in self._roots), default=0)
        if known and (not variables or (variables <= CHOICE.few_variables and known.is_within(CHOICE.accurate))):
            return None
        near = (lambda group: self._roots[group].value) if known else None
        self.measured = found = root_of_groups(self.scale_free, self.request, near, _widest_spread(known))
        return Estimate(found.value, found.error)

    def bracket(self, most: int | None = None) -> Bracket:
        if on_one_side(self.system, self.request.side) is not self.system:
            raise NoAnswerError("the moments do not tell the two sides apart")
        return bracket_of(self.model, self.of, most)


class ShortKernelProblem(MarkovProblem):
    """The intensity of a model whose kernels are a few exponentials each."""

    model: QHawkes

    def _large_states(self) -> LargeStates:
        track = self.request.continuation
        return kernels_like(track.last if track else None, self.model) or super()._large_states()

    def spectral(self) -> Estimate:
        try:
            return super().spectral()
        except NotConvergedError:
            if not is_long(self.model.hawkes, most=2):
                raise
        # Fits give Hawkes rates that span many decades. Fewer terms, with rates nearer each other, still converge.
        mu = solve_long_memory(self.model, self.progress).mu
        self.notes.append(_REDUCED)
        self._roots = {group: mu.times(group.degree or 1) for group in self.scale_free.groups}
        return mu

    def moments(self) -> Estimate | None:
        estimate, self.found_bracket = _interpolated(self.model)
        return estimate


class LongKernelProblem(TailProblem):
    """The intensity of a model with long kernels. `long_memory` solves it at once, whichever method is asked for.

    That answer counts as the spectral one. The particles and the moments run on one of its reduced models.
    """

    def __init__(self, model: QHawkes, request: TailRequest) -> None:
        super().__init__(request)
        self.reduction = solve_long_memory(model, self.progress)
        self.notes.append(_REDUCED)

    def spectral(self) -> Estimate:
        return self.reduction.mu

    def particles(self, known: Estimate | None) -> Estimate:
        (few, gap), mu = self.reduction.smallest(CHOICE.accurate), self.reduction.mu.value
        found = root_of_groups(
            scale_free_model(few), self.request, lambda group: mu * (group.degree or 1), _widest_spread(known)
        )
        return Estimate(found.value, found.error + gap)

    def moments(self) -> Estimate | None:
        few, gap = self.reduction.smallest(REDUCTION.for_moments)
        estimate, _ = _interpolated(few)  # The reduced model's own bracket does not hold for the whole one.
        return estimate and Estimate(estimate.value, estimate.error + gap)

    def bracket(self, most: int | None = None) -> Bracket:
        return Bracket.around(self.reduction.mu)


class QarchProblem(TailProblem):
    """The variance of a model in discrete time."""

    def __init__(self, model: QARCH, request: TailRequest) -> None:
        super().__init__(request)
        self.model, self.kernel = model, used_kernel(model)

    def spectral(self) -> Estimate | None:
        if len(self.kernel) > CHOICE.few_variables:
            return None
        with derivation_deadline():
            model = at_large_states(qarch_system(self.kernel.tolist(), self.model.dof))
            return spectral_exponent(model, progress=self.progress)

    def particles(self, known: Estimate | None) -> Estimate | None:
        if known and known.is_within(CHOICE.accurate):
            return None
        found = root_of_qarch(self.model, self.request, known.value if known else None)
        return Estimate(found.value, found.error)

    def bracket(self, most: int | None = None) -> Bracket:
        raise NoAnswerError(f"the method '{self.request.method}' cannot solve this QARCH model: use 'particles'")
