"""The growth rate Lambda(p) of any model far in its tail, and the root mu, measured with resampled particles.

Lambda(p) = lim log E[V_t^p] / t, for any measure V of the state's size that grows like the observed quantity. It is
convex and Lambda(0) = 0. Its slope at 0 is the Lyapunov exponent, and its positive root is the tail exponent.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.numerics.tail.general import qarch
from qhawkes.numerics.tail.general.estimate import ParticleEstimate as ParticleEstimate
from qhawkes.numerics.tail.general.experiment import MANY_VARIABLES, Experiment
from qhawkes.numerics.tail.general.groups import FarField, Group, far_field, growing_groups, require_decay
from qhawkes.numerics.tail.general.refinement import Refined
from qhawkes.numerics.tail.general.size import size_at_root
from qhawkes.numerics.tail.general.swarm import Swarm
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError

_NO_POWER_TAIL = "nothing multiplies the noise, so there is no power tail: give n_Z above 0"


def checked_effort(effort: float) -> float:
    """Return a valid multiplier of the default amount of simulation."""
    value = float(positive(effort, "effort"))
    if not 0.1 <= value <= 1000:
        raise InputError(f"effort must be from 0.1 to 1000, not {value:g}")
    return value


def drawn_seed(seed: int | None) -> int:
    """Return a valid seed, or a new one."""
    return secrets.randbits(32) if seed is None else as_integer(seed, "seed")


def check_model_or_qarch(model: object, of: str | None) -> None:
    """Refuse what has no tail to ask for."""
    if not isinstance(model, QARCH):
        check_model(model)
    elif of is not None:
        raise InputError("the tail of a QARCH model is that of its variance: leave out `of`")


def _fastest(model: Model | QARCH, of: str | None, measure: Callable[[Swarm], ParticleEstimate]) -> ParticleEstimate:
    """Measure a rate in each group of variables, and return the highest."""
    check_model_or_qarch(model, of)
    if isinstance(model, QARCH):
        return measure(qarch.swarm_of(model))
    rates = [measure(Swarm.on(group.sphere, group.degree or 1.0)) for group in growing_groups(model, of)]
    highest = max(rates, key=lambda rate: rate.value)
    overlap = max(rate.value + rate.error for rate in rates) - (highest.value + highest.error)
    return replace(highest, bias=highest.bias + overlap)


def particle_growth_rate(
    model: Model | QARCH, power: float, *, of: str | None = None, seed: int | None = None, effort: float = 1.0
) -> ParticleEstimate:
    """Measure Lambda(p), the rate at which the moment of order p grows far in the tail, in the model's unit of time.

    Parameters
    ----------
    model : ZHawkes, QHawkes, ProcessModel or QARCH
        Kernels must be sums of exponentials. What fades at large states, as the baseline does, plays no part.
    power : float
        p, above 0.
    of : str, optional
        An expression in the state, to observe in place of what the model does.
    seed : int, optional
        Drawn, and reported in the result, if not given.
    effort : float
        Multiplies the number of particles.

    Examples
    --------
    Without Hawkes feedback, Lambda(p) = 2 omega p (n_Z (2 p - 1) - 1).

    >>> from qhawkes.numerics import ZHawkes
    >>> round(particle_growth_rate(ZHawkes(hawkes_norm=0, zumbach_norm=0.2), 2, seed=1).value, 3)
    -1.6
    """
    order, chosen, work = float(positive(power, "power")), drawn_seed(seed), checked_effort(effort)

    def measure(swarm: Swarm) -> ParticleEstimate:
        if order >= swarm.highest_power:
            raise NoAnswerError(f"one jump has no moment of order {order:g}: stay below {swarm.highest_power:g}")
        return Experiment(swarm, chosen, work).rate(order)

    return _fastest(model, of, measure)


def particle_lyapunov_exponent(
    model: Model | QARCH, *, of: str | None = None, seed: int | None = None, effort: float = 1.0
) -> ParticleEstimate:
    """Measure Lambda'(0), the growth rate of the logarithm of a large intensity. It is negative if there is a tail.

    The parameters are those of `particle_growth_rate`. If the directions of a large state fall into regions that the
    process seldom or never leaves, the result is a mean over them, and can be too low by more than its error.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> round(particle_lyapunov_exponent(ZHawkes(hawkes_norm=0.8, zumbach_norm=0.5, zumbach_rate=0.5), seed=1).value, 1)
    0.1
    """
    chosen, work = drawn_seed(seed), checked_effort(effort)
    return _fastest(model, of, lambda swarm: Experiment(swarm, chosen, work).lyapunov())


def particle_tail_exponent(
    model: Model | QARCH,
    *,
    of: str | None = None,
    seed: int | None = None,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> ParticleEstimate:
    """Measure mu, the positive root of Lambda(p). The intensity of the continuum limit has P(lambda > v) ~ v^(-mu).

    The parameters are those of `particle_growth_rate`; `progress` is called with the fraction done. The cost grows
    with the ratio of the fastest rate to the slowest, and a ratio above some thousands needs a larger `effort`.

    Raises
    ------
    NoAnswerError
        There is no power tail, no stationary law (`NotStationaryError`), or no resolved root (`NotConvergedError`).

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> estimate = particle_tail_exponent(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, zumbach_rate=0.5), seed=1)
    >>> abs(estimate.value - 2.212989) < estimate.error < 0.04
    True
    """
    check_model_or_qarch(model, of)
    search = RootSearch(drawn_seed(seed), checked_effort(effort), progress)
    return search.in_bins(model) if isinstance(model, QARCH) else search.in_field(far_field(model, of))


class RootSearch:
    """The particles' search for mu. `near` is a guess, which saves time but cannot decide the answer."""

    def __init__(self, seed: int, effort: float, progress: Progress | None) -> None:
        self.seed, self.effort, self.progress = seed, effort, progress

    def in_bins(self, model: QARCH, near: float | None = None) -> ParticleEstimate:
        """Measure the exponent of a QARCH model's variance."""
        experiment = Experiment(qarch.swarm_of(model), self.seed, self.effort, self.progress)
        return experiment.root(lambda rate: require_decay(rate.times(2), "the variance"), near)

    def in_field(
        self, field: FarField, near: Callable[[Group], float] | None = None, widest_spread: float = math.inf
    ) -> ParticleEstimate:
        """Measure the exponent of a model. The guess is each group's root, as a power of its radius."""
        roots: list[ParticleEstimate] = []

        def root_of(group: Group) -> Refined:
            degree = group.degree or 1.0
            experiment = Experiment(Swarm.on(group.sphere, degree), self.seed, self.effort, self.progress)
            guess = near(group) / degree if near else None
            if guess and (spread := experiment.spread(guess)) > widest_spread:
                raise NotConvergedError(
                    f"the time scales span a factor of {spread:.3g}: ask for the method 'particles'"
                )
            if not guess and len(group.sphere.weights) > MANY_VARIABLES:  # A search by particles would be slow.
                with np.errstate(all="ignore"):
                    rough = size_at_root(group.sphere).power * group.sphere.order / degree
                guess = rough if 1 < rough < math.inf else None
            roots.append(experiment.root(group.require_decay, guess))
            return Refined(roots[-1].value, roots[-1].error).times(degree)

        mu = field.exponent(root_of)
        if math.isinf(mu.value):
            raise NoAnswerError(_NO_POWER_TAIL)
        if not roots:
            raise NoAnswerError(f"mu = {mu.value:g} is set by the law of the marks alone: use the method 'spectral'")
        nearest = min(roots, key=lambda root: abs(root.value - mu.value))
        scatter = min(nearest.standard_error, mu.error / 3)
        return replace(nearest, value=mu.value, standard_error=scatter, bias=max(0.0, mu.error - 3 * scatter))
