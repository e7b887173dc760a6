"""The particle estimates of mu, Lambda(p) and the Lyapunov exponent, against the solvers and the exact moments."""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from qhawkes.numerics.models.builtin import Model, ZHawkes
from qhawkes.numerics.moments.growth import top_growth_rate
from qhawkes.numerics.tail.api import model_tail
from qhawkes.numerics.tail.by_particles import (
    particle_growth_rate,
    particle_lyapunov_exponent,
    particle_tail_exponent,
)
from qhawkes.numerics.tail.growth_rates import growth_per_power, model_growth_rate
from qhawkes.numerics.tail.particles.estimate import ParticleEstimate
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.numerics.tail.zhawkes.growth import growth_rate, lyapunov_exponent
from qhawkes.numerics.tail.zhawkes.results import TailExponent
from qhawkes.numerics.validation.convergence import Measured, compare_to_limit
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Check, Curve, Findings, LeftOut, Omission
from qhawkes.theory.errors import NotConvergedError, NotStationaryError

_SHARES_OF_MU = (0.25, 0.55, 0.85, 1.1)  # the powers at which Lambda(p) is measured


@lru_cache(maxsize=4)
def exact_tail(model: ZHawkes) -> TailExponent:
    """Solve for the tail once, for all the checks that need it."""
    return tail_exponent(model)


@lru_cache(maxsize=4)
def _solved_exponent(model: Model) -> tuple[float, float]:
    """Return mu and its error from a solver that draws no random numbers."""
    tail = (
        exact_tail(model) if isinstance(model, ZHawkes) and model.zumbach_norm else model_tail(model, method="spectral")
    )
    if math.isinf(tail.mu):
        raise LeftOut("there is no power tail")
    if tail.method == "simulation":
        raise LeftOut("no solver gives mu, so there is no theory to check")
    return float(tail.mu), float(tail.error)


def _measured_exponent(tested: ModelUnderTest) -> ParticleEstimate:
    return particle_tail_exponent(tested.model, seed=tested.seed_for("mu"), effort=tested.effort)


def predicted_exponent(tested: ModelUnderTest) -> tuple[float, float]:
    """Return mu and its error: from a solver or, if that does not converge, from particles."""
    with needing_theory():
        try:
            return _solved_exponent(tested.built_in or tested.model)
        except NotConvergedError:
            estimate = _measured_exponent(tested)
            return estimate.value, estimate.error


def _solved_rate(model: Model, power: float) -> tuple[float, float]:
    """Return Lambda(p) and its error, in the model's unit of time."""
    if not isinstance(model, ZHawkes):
        rate = model_growth_rate(model, power)
        return float(rate.value), rate.error
    solution, unit = growth_rate(power, model), float(model.hawkes_rate)
    return unit * float(solution.value), unit * solution.error


def _compare(name: str, estimate: ParticleEstimate, theory: float, error: float) -> Check:
    found = Measured(estimate.value, estimate.standard_error, estimate.bias, estimate.populations)
    return compare_to_limit(name, None, found, Measured(theory, 0.0, error))


def check_particles(tested: ModelUnderTest) -> Findings:
    """Make each comparison that the theory allows for this model."""
    if tested.has_power_law:
        raise LeftOut("the particles need a Markov model, which a power law is not")
    model = tested.built_in or tested.model
    with needing_theory():
        try:
            mu: float | None = _solved_exponent(model)[0]
        except (NotConvergedError, NotStationaryError):
            mu = None  # the growth rates may still be known

    def measure(power: float) -> ParticleEstimate:
        seed, effort = tested.seed_for(f"Lambda({power})"), max(0.1, tested.effort / 3)
        return particle_growth_rate(tested.model, power, seed=seed, effort=effort)

    def exponent(name: str) -> Findings:
        theory = _solved_exponent(model)
        yield _compare(name, _measured_exponent(tested), *theory)

    def growth(name: str) -> Findings:
        powers = [float(f"{share * (mu or 1):.2g}") for share in _SHARES_OF_MU]
        solved, estimates = [0.0], []
        for power in powers:
            theory, error = _solved_rate(model, power)
            solved.append(theory)
            estimates.append(measure(power))
            yield _compare(f"Lambda({power:g}) by particles", estimates[-1], theory, error)
        points = np.linspace(0, powers[-1])
        curve = CubicSpline([0, *powers], solved)(points)  # only to guide the eye between the solved values
        values, errors = np.array([(estimate.value, estimate.error) for estimate in estimates]).T
        yield Curve(panel="growth", role="theory", x=points, y=curve)
        yield Curve(panel="growth", role="estimate", x=np.array(powers), y=values, error=errors)

    def mean_growth(name: str) -> Findings:
        # The moment equations know nothing of the scaling that the particles and the spectral method share.
        theory = top_growth_rate(tested.model, 1)
        yield _compare(name, measure(1), theory, 0.0)

    def lyapunov(name: str) -> Findings:
        theory = _solved_lyapunov(model)
        seed = tested.seed_for("Lyapunov")
        yield _compare(name, particle_lyapunov_exponent(tested.model, seed=seed, effort=tested.effort), *theory)

    parts = {"mu by particles": exponent, "Lambda(p) by particles": growth, "Lyapunov exponent by particles": lyapunov}
    if not isinstance(model, ZHawkes):
        parts["Lambda(1) by particles, against the moments"] = mean_growth
    for name, part in parts.items():
        try:
            with needing_theory():
                yield from part(name)
        except LeftOut as reason:
            yield Omission(name=name, reason=str(reason))


def _solved_lyapunov(model: Model) -> tuple[float, float]:
    if not isinstance(model, ZHawkes):
        rate = growth_per_power(model, 0.0)
        return rate.value, rate.error
    solution, unit = lyapunov_exponent(model), float(model.hawkes_rate)
    return unit * float(solution.value), unit * solution.error
