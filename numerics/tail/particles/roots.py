"""The exponent of a whole model, from the root that the particles measure in each of its groups."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qhawkes.numerics.models.qarch import QARCH
from qhawkes.numerics.tail.eigenproblem.lyapunov_function import fitted_at_root
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.groups import GrowingGroup, ScaleFreeModel, require_decay
from qhawkes.numerics.tail.particles.estimate import ParticleEstimate, restated
from qhawkes.numerics.tail.particles.importance import feynman_kac_of
from qhawkes.numerics.tail.particles.measurement import Measurement
from qhawkes.numerics.tail.particles.qarch import in_discrete_time
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.tuning import CHOICE
from qhawkes.theory.errors import NoAnswerError, NotConvergedError


def root_of_qarch(model: QARCH, request: TailRequest, near: float | None = None) -> ParticleEstimate:
    """Measure the exponent of a QARCH model's variance. The guess `near` saves time, but cannot decide the answer."""
    measurement = Measurement(in_discrete_time(model), request.seed, request.effort, request.progress)
    return measurement.root(lambda rate: require_decay(rate.times(2), "the variance"), near)


def root_of_groups(
    model: ScaleFreeModel,
    request: TailRequest,
    near: Callable[[GrowingGroup], float] | None = None,
    widest_spread: float = math.inf,
) -> ParticleEstimate:
    """Measure the exponent of a model, unless its time scales are further apart than `widest_spread`.

    The guess `near` is each group's root, as a power of its radius.
    """
    roots: list[ParticleEstimate] = []

    def root_of(group: GrowingGroup) -> Estimate:
        degree = group.degree or 1.0
        particles = feynman_kac_of(group.sphere, degree)
        measurement = Measurement(particles, request.seed, request.effort, request.progress)
        guess = near(group) / degree if near else None
        if guess and (spread := measurement.spread(guess)) > widest_spread:
            raise NotConvergedError(f"the time scales span a factor of {spread:.3g}: ask for the method 'particles'")
        if not guess and len(group.sphere.weights) > CHOICE.many_variables:  # A search by particles would be slow.
            with np.errstate(all="ignore"):
                rough = fitted_at_root(group.sphere).power * group.sphere.order / degree
            guess = rough if 1 < rough < math.inf else None
        roots.append(measurement.root(group.require_decay, guess))
        return Estimate(roots[-1].value, roots[-1].error).times(degree)

    mu = model.exponent(root_of)
    if math.isinf(mu.value):
        raise NoAnswerError("there is no power tail: nothing multiplies the noise, as with n_Z = 0")
    if not roots:
        raise NoAnswerError(f"mu = {mu.value:g} is set by the law of the marks alone: use the method 'spectral'")
    nearest = min(roots, key=lambda root: abs(root.value - mu.value))
    return restated(nearest, mu.value, mu.error, nearest.standard_error)
