"""The growth of a scale-free part that has no noise."""

from __future__ import annotations

import numpy as np

from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.sphere.reachable import on_sphere
from qhawkes.numerics.tail.tuning import REACH

_ROUNDING = 1e-12  # of an eigenvalue, beside the largest


def steady_growth(sphere: Sphere) -> Estimate:
    """Return the highest rate at which the radius grows under a top part with no noise."""
    dynamics, growing = sphere.dynamics, sphere.weights > 0
    if dynamics.events:  # They are the linear steps of a chain.
        (step,), units = dynamics.events, np.eye(len(growing))
        radius = np.abs(np.linalg.eigvals(step.moved(*units, np.zeros(len(units))))).max()
        growth = Estimate(float(np.log(radius)) if radius else -np.inf, _ROUNDING)
        return growth.times(step.rate(*units)[0, 0] / sphere.weights.max())
    if dynamics.rest is None and len(set(sphere.weights[growing])) == 1:
        rates = np.linalg.eigvals(dynamics.linear[np.ix_(growing, growing)])
        return Estimate(float(rates.real.max()), _ROUNDING * float(np.abs(rates).max())).times(1 / sphere.weights.max())
    fine, coarse = (_followed(sphere, factor * REACH.flow_step / sphere.rates.fastest) for factor in (1, 2))
    return Estimate(fine.value, fine.error + abs(fine.value - coarse.value))


def _followed(sphere: Sphere, step: float) -> Estimate:
    """Measure the growth over the last two thirds of a long flow. The error is the gap between those thirds."""
    steps = min(REACH.most_flow_steps, round(REACH.flow_time / sphere.rates.slowest / step)) // 3
    state, flow, top = (
        sphere.directions[:, : REACH.entry_paths],
        sphere.dynamics.flow(step),
        int(np.argmax(sphere.weights)),
    )
    logs = np.zeros((3, state.shape[1]))
    sizes = (sphere.weights > 0)[:, None]
    for third in logs:
        for _ in range(steps):
            moved = sphere.dynamics.drifted(state, flow)
            powers = np.abs(moved) ** (sphere.weights[top] / np.where(sizes, sphere.weights[:, None], 1))
            third += np.log((powers * sizes).max(axis=0)) / sphere.weights[top]
            state = on_sphere(moved, sphere.weights)
    _, earlier, later = logs.max(axis=1) / (steps * step)
    # An oscillation leaves up to a few units of log R in the growth over any stretch.
    return Estimate(float(earlier + later) / 2, abs(float(later - earlier)) + 1 / (steps * step))
