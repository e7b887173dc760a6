"""The growth rate Lambda(p) of any model far in its tail, and the root mu, measured with resampled particles.

Lambda(p) = lim log E[V_t^p] / t, for any measure V of the state's size that grows like the observed quantity. It is
convex and Lambda(0) = 0. Its slope at 0 is the Lyapunov exponent, and its positive root is the tail exponent.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import checked_effort, positive
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.numerics.tail.conditions import OF_KERNELS, OF_QARCH
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate, highest
from qhawkes.numerics.tail.groups import GrowingGroup, scale_free_model
from qhawkes.numerics.tail.growth_rates import established_growth
from qhawkes.numerics.tail.particles.estimate import ParticleEstimate, restated
from qhawkes.numerics.tail.particles.feynman_kac import FeynmanKac
from qhawkes.numerics.tail.particles.importance import feynman_kac_of
from qhawkes.numerics.tail.particles.measurement import Measurement
from qhawkes.numerics.tail.particles.qarch import in_discrete_time
from qhawkes.numerics.tail.particles.roots import root_of_groups, root_of_qarch
from qhawkes.numerics.tail.request import TailRequest, check_model_or_qarch, drawn_seed
from qhawkes.numerics.tail.verdict import process_problem, process_tail
from qhawkes.theory.errors import NoAnswerError


def _in_steps(group: GrowingGroup, growth: ParticleEstimate) -> ParticleEstimate:
    rate = group.in_steps(Estimate(growth.value, growth.error))
    gain = rate.error / growth.error if growth.error else 1.0
    return restated(growth, rate.value, rate.error, gain * growth.standard_error)


def _fastest(
    model: Model | QARCH, of: str | None, measure: Callable[[FeynmanKac], ParticleEstimate], *, of_moment: bool = False
) -> ParticleEstimate:
    """Measure a rate, of a moment or else of the logarithm, in each group of variables, and return the highest."""
    check_model_or_qarch(model, of)
    if isinstance(model, QARCH):
        conditions = {name: condition for name, condition in OF_QARCH.items() if name != "stable"}
        return replace(measure(in_discrete_time(model)), conditions=conditions)
    groups, established = established_growth(model, of)
    rates = [measure(feynman_kac_of(group.sphere, group.degree or 1.0)) for group in groups]
    if of_moment:
        rates = list(map(_in_steps, groups, rates))
    top, whole = max(rates, key=lambda rate: rate.value), highest([Estimate(each.value, each.error) for each in rates])
    return replace(restated(top, whole.value, whole.error, top.standard_error), conditions=established)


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

    def measure(particles: FeynmanKac) -> ParticleEstimate:
        if order >= particles.highest_power:
            raise NoAnswerError(f"one jump has no moment of order {order:g}: stay below {particles.highest_power:g}")
        return Measurement(particles, chosen, work).rate(order)

    return _fastest(model, of, measure, of_moment=True)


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
    return _fastest(model, of, lambda particles: Measurement(particles, chosen, work).lyapunov())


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
        There is no power tail, no stationary law (`NotStationaryError`), or no resolved root (`NotConvergedError`),
        or the root is not found to be the tail.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> estimate = particle_tail_exponent(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, zumbach_rate=0.5), seed=1)
    >>> abs(estimate.value - 2.212989) < estimate.error < 0.04
    True
    """
    check_model_or_qarch(model, of)
    request = TailRequest(method="particles", seed=drawn_seed(seed), effort=checked_effort(effort), progress=progress)
    if isinstance(model, QARCH):
        return replace(root_of_qarch(model, request), conditions=OF_QARCH)
    if of is None and (kernels := model.as_kernels()):
        return replace(root_of_groups(scale_free_model(kernels), request), conditions=OF_KERNELS)
    problem = process_problem(model, of, request)
    tail = process_tail(problem, request)
    if math.isinf(tail.mu):
        raise NoAnswerError(f"there is no power tail: {tail.conditions['reached'].reason}")
    if tail.method != "particles" or problem.measured is None:
        raise NoAnswerError("the root that the particles measure is not the tail of this model: use `model_tail`")
    return replace(problem.measured, conditions=tail.conditions)
