"""The tail exponent against the slope of the whole process's far tail, which a weighted ensemble measures.

The particles simulate only the leading terms, so they would repeat a mistake in finding those. This shares no step with
the solvers.
"""

import math

import numpy as np

from qhawkes.numerics.simulation.splitting.api import simulate_tail
from qhawkes.numerics.simulation.splitting.result import SimulatedTail
from qhawkes.numerics.validation.convergence import Measured, check_convergence, compare_to_limit
from qhawkes.numerics.validation.exponents import predicted_exponent
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Check, Curve, Findings, LeftOut

_NAME = "mu by the far slope"
_MOST_SCALES = 3  # the smallest ones: the events at a given level grow with T, so a larger one reaches less far
_SHARE_OF_EFFORT = 0.2  # for each run
_RESOLUTION = 0.1  # of mu: the largest gap to the limit that may be allowed


def check_far_slope(tested: ModelUnderTest) -> Findings:
    """Compare mu with the slope in the limit, and at growing scales."""
    if tested.has_power_law:
        raise LeftOut("splitting needs a Markov model, which a power law is not")
    mu, error = predicted_exponent(tested)
    theory, slopes = Measured(mu, 0.0, error), {}

    def simulated(scale: int | None) -> SimulatedTail:
        seed, effort = tested.seed_for(f"slope at {scale}"), max(0.1, _SHARE_OF_EFFORT * tested.effort)
        with needing_theory():
            return simulate_tail(tested.model, scale=scale, seed=seed, effort=effort)

    def at(scale: int) -> Findings:
        run = simulated(scale)
        yield from _curve(run, scale)
        if run.seen != "settles":
            raise LeftOut("the slope has not settled where events grow too costly to follow: raise the effort")
        slopes[scale] = _measured(run)
        if tested.built_in:  # Kernels have the same exponent at every scale. Other processes only tend to it.
            yield compare_to_limit(_NAME, scale, slopes[scale], theory)

    yield Curve(panel="slope", role="theory", x=np.empty(0), y=np.array([mu]))
    if tested.definition.numeric.is_scaled:
        yield from tested.at_each_scale(_NAME, at, most=_MOST_SCALES)
        if not tested.built_in:
            found = check_convergence(_NAME, slopes, theory, resolution=_RESOLUTION * mu, label="")
            yield from (finding for finding in found if not isinstance(finding, Curve))
    run = simulated(None)
    yield from _curve(run, None)
    if run.seen == "settles":
        yield compare_to_limit(_NAME, None, _measured(run), theory)
    elif run.seen == "unclear" or (run.seen == "grows" and not run.mu_at_least > mu + error):
        raise LeftOut(run.description)
    else:  # A slope that has passed mu, a bound, a rest and a drift all contradict the theory, and have no estimate.
        nothing = dict.fromkeys(("estimate", "standard_error", "allowance", "z"), math.nan)
        yield Check(model="", name=f"{_NAME}, but {run.description}", scale=None, theory=mu, **nothing)


def _measured(run: SimulatedTail) -> Measured:
    return Measured(run.mu, run.standard_error, run.bias, run.ensembles)


def _curve(run: SimulatedTail, scale: int | None) -> Findings:
    if len(run.slopes):
        yield Curve(
            panel="slope", role="estimate", scale=scale, x=run.window_ends, y=run.slopes, error=run.slope_errors
        )
