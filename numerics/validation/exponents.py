"""The particle estimates of mu, Lambda(p) and the Lyapunov exponent, against the solvers and the exact moments."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from qhawkes.numerics.models.builtin import QHawkes, ZHawkes
from qhawkes.numerics.moments.growth import top_growth_rate
from qhawkes.numerics.tail.general.particles import (
    ParticleEstimate,
    particle_growth_rate,
    particle_lyapunov_exponent,
    particle_tail_exponent,
)
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.numerics.tail.zhawkes.growth import growth_rate, lyapunov_exponent
from qhawkes.numerics.tail.zhawkes.results import TailExponent
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Check, Curve, Findings, LeftOut, Omission
from qhawkes.numerics.validation.scores import compare

_HIGHEST_ORDER = 8


def parameters(model: ZHawkes) -> dict[str, Any]:
    """Return the arguments of the tail solvers."""
    return {"hawkes_norm": model.hawkes_norm, "zumbach_norm": model.zumbach_norm, "chi": model.chi}


@lru_cache(maxsize=4)
def exact_tail(model: ZHawkes) -> TailExponent:
    """Solve for the tail, or leave the check out."""
    with needing_theory():
        return tail_exponent(**parameters(model))


@lru_cache(maxsize=4)
def _particle_tail(model: ZHawkes | QHawkes, seed: int, effort: float) -> ParticleEstimate:
    with needing_theory():
        return particle_tail_exponent(model, seed=seed, effort=effort)


def _measured_tail(tested: ModelUnderTest) -> ParticleEstimate:
    return _particle_tail(tested.kernels, tested.seed_for("mu"), tested.effort)


def _require_zumbach(tested: ModelUnderTest) -> None:
    if not tested.kernels.zumbach_norm:
        raise LeftOut("without a Zumbach term there is no power tail")
    if tested.has_power_law:
        raise LeftOut("the tail exponent is not known for a power law")


def predicted_exponent(tested: ModelUnderTest) -> tuple[float, float]:
    """Return mu and its error: from the solver for ZHawkes, and otherwise from particles."""
    _require_zumbach(tested)
    if isinstance(tested.built_in, ZHawkes):
        tail = exact_tail(tested.built_in)
        return float(tail.mu), float(tail.error)
    estimate = _measured_tail(tested)
    return estimate.value, estimate.error


def _compare(name: str, estimate: ParticleEstimate, theory: float, error: float) -> Check:
    return compare(
        name,
        None,
        theory=theory,
        estimate=estimate.value,
        standard_error=estimate.standard_error,
        groups=estimate.populations,
        allowance=estimate.bias + error,
    )


def check_particles(tested: ModelUnderTest) -> Findings:
    """Make each comparison that the theory allows for this model."""
    _require_zumbach(tested)
    parts: dict[str, Callable[[ModelUnderTest, str], Findings]] = {
        "mu by particles": _tail,
        "Lambda(p) by particles": _growth,
        "Lyapunov exponent by particles": _lyapunov,
    }
    for name, part in parts.items():
        try:
            with needing_theory():
                yield from part(tested, name)
        except LeftOut as reason:
            yield Omission(name=name, reason=str(reason))


def _tail(tested: ModelUnderTest, name: str) -> Findings:
    if isinstance(tested.built_in, ZHawkes):
        theory = predicted_exponent(tested)
        yield _compare(name, _measured_tail(tested), *theory)
        return
    orders = range(1, _HIGHEST_ORDER + 1)
    first_infinite = next((order for order in orders if math.isinf(tested.moment(order, 1)[0])), None)
    if first_infinite is None:
        raise LeftOut(f"only the first infinite moment bounds mu for these kernels, and {_HIGHEST_ORDER} are finite")
    yield _compare(f"{name}, between whole moments", _measured_tail(tested), first_infinite - 0.5, 0.5)


def _growth(tested: ModelUnderTest, name: str) -> Findings:
    model, effort = tested.built_in, max(0.1, tested.effort / 3)

    def measure(power: float) -> ParticleEstimate:
        return particle_growth_rate(tested.kernels, power, seed=tested.seed_for(f"Lambda({power})"), effort=effort)

    if not isinstance(model, ZHawkes):
        yield _compare("Lambda(1) by particles", measure(1), top_growth_rate(tested.kernels, 1, scale=Fraction(1)), 0.0)
        return
    try:
        mu = float(exact_tail(model).mu)
    except LeftOut:
        mu = 1.0
    unit, given = float(model.hawkes_rate), parameters(model)
    rows = []
    for power in (float(f"{share * mu:.2g}") for share in (0.25, 0.55, 0.85, 1.1)):
        theory, estimate = growth_rate(power, **given), measure(power)
        rows.append((power, estimate.value, estimate.error))
        yield _compare(f"Lambda({power:g}) by particles", estimate, unit * theory.value, unit * theory.error)
    powers, values, errors = np.array(rows).T
    points = np.linspace(0, 1.03 * powers[-1], 25)
    curve = np.array([0.0, *(unit * growth_rate(float(point), **given).value for point in points[1:])])
    yield Curve(panel="growth", role="theory", x=points, y=curve)
    yield Curve(panel="growth", role="estimate", x=powers, y=values, error=errors)


def _lyapunov(tested: ModelUnderTest, name: str) -> Findings:
    model = tested.built_in
    if not isinstance(model, ZHawkes):
        raise LeftOut("its exact value is known only for ZHawkes")
    theory, unit = lyapunov_exponent(**parameters(model)), float(model.hawkes_rate)
    estimate = particle_lyapunov_exponent(model, seed=tested.seed_for("Lyapunov"), effort=tested.effort)
    yield _compare(name, estimate, unit * theory.value, unit * theory.error)
