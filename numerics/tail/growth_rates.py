"""The rate Lambda(p) at which the moments of any Markov model grow from a large state."""

from __future__ import annotations

import math
from functools import lru_cache

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.values import Number, non_negative
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.tail.conditions import OF_KERNELS_FROM_FAR, Conditions
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate, highest
from qhawkes.numerics.tail.groups import GrowingGroup, at_large_states
from qhawkes.numerics.tail.problems import MarkovProblem
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.spectral.solve import spectral_rate
from qhawkes.numerics.tail.steady_growth import steady_growth
from qhawkes.numerics.tail.verdict import growth_conditions
from qhawkes.numerics.tail.zhawkes.results import GrowthRate
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.tail.large_states import only_starts_large


@lru_cache(maxsize=4)  # One model is often asked for at many powers, and its conditions may take a simulation.
def established_growth(model: Model, of: str | None) -> tuple[list[GrowingGroup], Conditions]:
    """Return the groups of variables that set Lambda(p), and how its conditions stand. Refuse if they do not."""
    problem = MarkovProblem(model, of, TailRequest(method="spectral"))
    system = problem.system
    with derivation_deadline():  # A motion with no noise, which stays bounded, is followed from far away.
        from_far = only_starts_large(system)
    groups = at_large_states(system, from_far=from_far).growing()
    return groups, OF_KERNELS_FROM_FAR if of is None and model.as_kernels() else growth_conditions(problem)


def growth_per_power(model: Model, power: float) -> Estimate:
    """Return Lambda(p) / p of what a Markov model observes. At p = 0 it is the Lyapunov exponent."""
    return _fastest(established_growth(model, None)[0], power)


def _fastest(groups: list[GrowingGroup], power: float) -> Estimate:
    rates = []
    for group in groups:
        sphere, degree = group.sphere, group.degree or 1.0
        if power * degree >= sphere.ceiling * sphere.order:
            raise NoAnswerError(f"one jump has no moment of order {power:g}: ask for a lower power")
        rate = (spectral_rate(sphere, power * degree) if group.part.has_noise else steady_growth(sphere)).times(degree)
        is_stepped = power and group.part.has_noise and group.part.top.is_chain
        rates.append(group.in_steps(rate.times(power)).times(1 / power) if is_stepped else rate)
    return highest(rates)


def model_growth_rate(model: Model, power: Number, *, of: str | None = None) -> GrowthRate:
    """Return Lambda(p) of a Markov model, by the spectral method, in the model's unit of time.

    From a very large state, the moment of order p of what is observed grows like exp(Lambda(p) t). The result lists
    the `conditions` of that. Where no test shows them, the root of Lambda must agree with a simulation of the tail.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    power : number
        p, zero or more.
    of : str, optional
        As for `model_tail`.

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["z"], intensity="1 + z^2 - z", flow={"z": "-z"}, jump={"z": "0.5*xi/sqrt(T)"})
    >>> round(model_growth_rate(model, 1).value, 10)
    -1.75
    """
    check_model(model)
    order = float(non_negative(power, "power"))
    groups, conditions = established_growth(model, of)
    rate = _fastest(groups, order).times(order)
    error = rate.error + math.ulp(rate.value) if order else 0.0
    return GrowthRate(rate.value, error, "spectral", f"Lambda({order:g})", conditions=conditions)
