"""Why a stable linear loop has no power tail, if its noise grows more slowly than the state.

With the resolvent G, the state is its mean plus the integral of G(t - s) sigma(x_s) dW. Let m be the supremum over time
of its norm of order p. If |sigma| <= C (1 + |x|^g), the inequality of Burkholder, Davis and Gundy gives
m <= C' (1 + m^g), as the square of G has a finite integral. For g < 1 that bounds m, at every order.
"""

import math

import sympy as sp

from qhawkes.numerics.tail.conditions import Conditions, all_moments
from qhawkes.numerics.tail.volterra.equation import VolterraEquation, growth, not_shown
from qhawkes.theory.parsing import exp


def linear_conditions(equation: VolterraEquation) -> Conditions | None:
    """Return why there is no power tail, or None if the flow is not linear or the noise is as large as the state."""
    variables = list(equation.flows)
    weights, slopes = dict.fromkeys(variables, 1.0), equation.slopes(variables)
    noises = [entry for x in variables for entry in equation.noises[x]]
    power = max((growth(entry, weights) for entry in noises), default=0.0)
    if slopes is None or power >= 1:
        return None
    equation.check_stable(variables, slopes)
    observed = equation.observed
    if all(entry.is_number for entry in noises):  # A normal state also has every exponential moment.
        parts = observed.atoms(exp, sp.exp)
        observed = observed.xreplace({part: sp.S(2) for part in parts if growth(part.args[0], weights) < 2})
    if math.isinf(growth(observed, weights)):
        raise not_shown("seen", "the state has every moment, but what is observed is not bounded by a power of it")
    if not any(noises):
        reason = "no noise reaches what is observed"
    else:
        reason = (
            f"the noise grows at most like the power {power:g} of the state, so each moment is bounded by lower ones"
        )
    return all_moments(reason, stable="the flow is linear, and the resolvent of its loop decays")
