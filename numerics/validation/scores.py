"""From estimates to normal scores, so that one threshold serves every check."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtr

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.validation.results import Check

_ROUNDING = 1e-9


def normal_score(chance: float) -> float:
    """Return the |z| with this two-sided chance. Double precision ends at a score of 37."""
    return abs(float(ndtri(np.clip(chance, 1e-299, 1.0) / 2)))


def compare(
    name: str,
    scale: int | None,
    *,
    theory: float,
    estimate: float,
    standard_error: float,
    groups: int,
    allowance: float = 0.0,
    skewness: float = 0.0,
    comparisons: int = 1,
) -> Check:
    """Score an estimate whose error comes from independent `groups`, and which was picked from some `comparisons`.

    The mean of skewed values has a skewed t statistic. Hall's cubic transformation removes that to first order.
    """
    difference = estimate - theory
    excess = float(np.maximum(abs(difference) - allowance - _ROUNDING * abs(theory), 0))
    z = excess
    if excess > 0:
        t = math.copysign(excess / standard_error if standard_error else 1e9, difference)
        tilt = skewness / math.sqrt(groups)
        t += tilt * (t**2 / 3 + tilt * t**3 / 27 + 1 / 6)
        z = math.copysign(normal_score(2 * comparisons * stdtr(groups - 1, -abs(t))), t)
    return Check(
        name=name,
        scale=scale,
        theory=float(theory),
        estimate=float(estimate),
        standard_error=float(standard_error),
        allowance=float(allowance),
        z=z + 0.0,
    )


def compare_mean(
    name: str, scale: int | None, values: Array, *, theory: float, allowance: float = 0.0, comparisons: int = 1
) -> Check:
    """Score the mean of one value from each independent path."""
    spread = float(values.std(ddof=1))
    return compare(
        name,
        scale,
        theory=theory,
        estimate=float(values.mean()),
        standard_error=spread / math.sqrt(values.size),
        groups=values.size,
        allowance=allowance,
        skewness=float(np.mean(((values - values.mean()) / spread) ** 3)) if spread else 0.0,
        comparisons=comparisons,
    )


def compare_distance(name: str, scale: int, deviations: Array, *, allowance: float) -> Check:
    """Score the largest gap between two distribution functions, given for each path (row) at each level (column)."""
    levels = deviations.shape[1]
    checks = [
        compare_mean(name, scale, column, theory=0.0, allowance=allowance, comparisons=levels)
        for column in deviations.T
    ]
    widest = max(checks, key=lambda check: abs(check.estimate))
    return replace(widest, estimate=abs(widest.estimate), z=float(np.max(np.abs([check.z for check in checks]))))
