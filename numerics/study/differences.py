"""The derivative of mu by a parameter from nearby solves, where there are no eigenvectors to give it."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

from qhawkes.numerics.study.outcomes import Outcome
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.theory.errors import NoAnswerError

# Chosen, as shares of the parameter. The error of mu sets the step between these.
_LEAST_STEP, _LONGEST_STEP = 1e-5, 0.1
_OF_A_POWER = Fraction(4, 1000)  # A power in a model file has at most four decimals.
_SHORTER = 100  # the factor by which a step shrinks if it passes an edge
_BEND = 1e-3  # chosen: the least share by which the two sides' slopes must differ to count as a kink

Solver = Callable[[Fraction], Outcome]


def decimal_step(size: float) -> Fraction:
    """Return 4 times a power of ten, near some size. Its half and its quarter keep a parameter a short decimal."""
    return 4 * Fraction(10) ** round(math.log10(size / 4))


def _central(mu: Solver, value: Fraction, step: Fraction) -> tuple[Estimate, float]:
    """Return Richardson's extrapolation of two central differences, and the jump of the slope beyond their noise."""
    samples = [mu(value + share * step / 2) for share in range(-2, 3)]
    (far_below, below, centre, above, far_above), h = (each.value for each in samples), float(step)
    noise = max(each.error + math.ulp(each.value) for each in samples) / h
    wide, narrow = (far_above - far_below) / (2 * h), (above - below) / h
    # The gap between the slopes on the two sides halves with the step on a curve, and stays the same at a kink.
    jump = abs(4 * (above + below - 2 * centre) - (far_above + far_below - 2 * centre)) / h
    return Estimate((4 * narrow - wide) / 3, abs(narrow - wide) + 3 * noise + jump / 2), jump - 16 * noise


def _one_sided(mu: Solver, value: Fraction, step: Fraction) -> tuple[Estimate, float]:
    """Do the same from one side, towards which `step` points. The second number is large if the slope is infinite."""
    samples = [mu(value + share * step / 4) for share in (0, 1, 2, 4)]
    (centre, near, middle, far), h = (each.value for each in samples), float(step)
    noise = max(each.error + math.ulp(each.value) for each in samples) / abs(h)
    wide, narrow = (4 * middle - far - 3 * centre) / h, 2 * (4 * near - middle - 3 * centre) / h
    return Estimate(narrow, abs(narrow - wide) + 16 * noise), abs(narrow - wide) - 24 * noise


def difference_slope(mu: Solver, value: Fraction, size: float, exponent: Estimate) -> tuple[Estimate, str]:
    """Return d mu / d parameter and any note on it, for a parameter of some typical `size`, or raise `NoAnswerError`.

    Where the model has an exponent on one side only, as at a norm of 0, it is the derivative from that side.
    """
    share = min(max((exponent.error / exponent.value) ** (1 / 3), _LEAST_STEP), _LONGEST_STEP)
    step = decimal_step(share * size)

    def sides() -> list[int]:
        return [side for side in (1, -1) if mu(value + side * step).status == "ok"]

    if step < _OF_A_POWER and {mu(value + side * step).status for side in (1, -1)} == {"invalid"}:
        step = _OF_A_POWER
    elif value and len(sides()) < 2:
        step /= _SHORTER
    if not (good := sides()):
        beside = mu(value + step)
        raise NoAnswerError(f"beside this value, {beside.reason or 'there is no power tail'}")
    slope, jump = _central(mu, value, step) if len(good) == 2 else _one_sided(mu, value, good[0] * step)
    if not jump <= max(_BEND, float(step) / size) * (abs(slope.value) + exponent.value / size):
        raise NoAnswerError("mu has a kink, a jump or an infinite slope at this value")
    if len(good) == 2:
        return slope, ""
    side, other = ("above", "below")[:: good[0]]
    return slope, f"is from {side} only, as no exponent is established {other} this value"
