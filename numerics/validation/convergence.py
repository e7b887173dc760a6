"""The test that a quantity measured at growing scales T tends to the value that the limit gives it.

At a finite T there is a gap, which no theory here gives. But if the gap falls like T^(-1/2) or faster, as the expansion
of the generator makes it for a smooth function of the state, then what is left at the largest scale is no more than the
last changes add up to. That much is allowed. A wrong limit leaves a gap that has stopped changing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.validation.results import Check, Curve, Findings, Omission
from qhawkes.numerics.validation.scores import compare

SHARE_RESOLUTION = 0.05  # chosen: the largest allowance with which the check of a share still counts
_FEWEST_SCALES = 3
_LEAST_RATIO = 2  # between scales: for closer ones, the noise of a change swamps what it says of the gap
_MARGIN = 1.5  # chosen: for a gap that does not yet fall at its final rate


class Measured(NamedTuple):
    """An estimate from independent `groups`, with its standard error and the `bias` that its time step may cause."""

    value: float
    error: float
    bias: float = 0.0
    groups: int = 10**6


def soft_step(values: Array, level: float, width: float) -> Array:
    """Rise smoothly from 0 to 1 around a level. The mean of this, a "soft share", converges despite a lattice."""
    return np.asarray((1 + np.tanh((values - level) / width)) / 2)


def _spread_out(scales: Sequence[int]) -> list[int]:
    """Return the largest scale, and below it those that are far enough apart, in increasing order."""
    kept: list[int] = []
    for scale in sorted(scales, reverse=True):
        if not kept or _LEAST_RATIO * scale <= kept[0]:
            kept.insert(0, scale)
    return kept


def _remaining_gap(measured: dict[int, Measured], scales: Sequence[int]) -> float:
    first, middle, last = scales[-_FEWEST_SCALES:]

    def gap_at_last(lower: int, upper: int) -> float:
        """Solve c / sqrt(lower) - c / sqrt(upper) = change, for the gap c / sqrt(last)."""
        change = abs(measured[upper].value - measured[lower].value)
        return change / (math.sqrt(last / lower) - math.sqrt(last / upper))

    # The earlier change counts too, because a gap that turns round hardly changes for a while.
    return max(_MARGIN * gap_at_last(middle, last), gap_at_last(first, middle))


def check_convergence(
    name: str, measured: dict[int, Measured], target: Measured, *, resolution: float, label: str, panel: str = "limit"
) -> Findings:
    """Compare the estimate at the largest scale with the limit's. An allowance above `resolution` tests nothing.

    The gaps at all the scales go to a `panel` of the plot, under a short `label`.
    """
    scales = _spread_out(list(measured))
    if len(scales) < _FEWEST_SCALES:
        yield Omission(name=name, reason="it needs runs at three scales, each at least twice the last")
        return
    values, errors = np.array([measured[scale][:2] for scale in scales]).T
    yield Curve(panel=panel, role="estimate", label=label, x=np.array(scales), y=values - target.value, error=errors)
    last, gap = measured[scales[-1]], _remaining_gap(measured, scales)
    if gap > resolution:
        yield Omission(name=name, reason=f"it has not settled by T = {scales[-1]}: give larger scales, or more effort")
        return
    yield compare_to_limit(name, scales[-1], last, target, gap=gap)


def compare_to_limit(name: str, scale: int | None, found: Measured, target: Measured, *, gap: float = 0.0) -> Check:
    """Score an estimate against a value of the limit, which may have errors of its own."""
    return compare(
        name,
        scale,
        theory=target.value,
        estimate=found.value,
        standard_error=math.hypot(found.error, target.error),
        groups=min(found.groups, target.groups),
        allowance=gap + found.bias + target.bias,
    )
