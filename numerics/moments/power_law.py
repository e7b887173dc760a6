"""Stationary moments of the intensity for power-law kernels, without their Volterra equations."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.exponentials.up_to_horizon import approximate
from qhawkes.numerics.models.kernels import Exponentials, PowerLaw
from qhawkes.numerics.models.processes import definition_of, has_power_law, unrounded, unrounded_terms
from qhawkes.numerics.moments.blocks import ROUNDING
from qhawkes.numerics.moments.ladder import INFINITE, Moment, MomentLadder, exact_moment
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.moments.monomials import TooLargeError, moment_generator

# Tuned. Sums of exponentials, finest first: the relative error, up to this multiple of the longest time scale.
_ACCURACIES = ((1e-5, 1e6), (1e-3, 1e4), (1e-2, 1e3), (1e-1, 1e2))
_MOST_FOR_POWER_LAW = 3000  # monomials of one order


def mean_from_norms(model: QHawkes) -> Moment:
    """Return the exact mean, however many terms the kernels have."""
    trace = sum(_norm(kernel, 2) for kernel in model.zumbach) + (_norm(model.hawkes, 1) if model.hawkes else 0)
    return INFINITE if trace >= 1 else exact_moment(sp.expand(unrounded(model.baseline) / (1 - trace)))


def _norm(kernel: Exponentials | PowerLaw, power: int) -> sp.Expr:
    """Return the exact integral of a kernel or of its square."""
    if isinstance(kernel, PowerLaw):
        height = unrounded(kernel.amplitude, root=power == 2) ** power
        return height * unrounded(kernel.time_scale) / (power * unrounded(kernel.exponent) - 1)
    terms = unrounded_terms(kernel, root=power == 2)
    if power == 1:
        return sp.Add(*(a / r for a, r in terms))
    return sp.Add(*(a * b / (r + s) for a, r in terms for b, s in terms))


def power_law_moment(model: QHawkes, order: int, scale: Fraction | None) -> Moment:
    """Return a moment whose equations do not close. Its error is the gap between two sums of exponentials."""
    if not isinstance(model.hawkes, PowerLaw) or has_power_law(replace(model, hawkes=None)):
        raise TooLargeError("a power law in the Zumbach or leverage kernel needs too many exponentials")
    processes = [definition_of(as_exponentials(model, *accuracy)).numeric for accuracy in _ACCURACIES]
    fitting = [p for p in processes if math.comb(len(p.state) + order - 1, order) <= _MOST_FOR_POWER_LAW]
    if len(fitting) < 2:
        raise TooLargeError("the power law needs too many exponentials")
    ladders = (MomentLadder(moment_generator(process, scale=scale), exact=False) for process in fitting[:2])
    fine, coarse = (ladder.mean(ladder.generator.power(order), bounded_below=True) for ladder in ladders)
    if math.isinf(fine.value) != math.isinf(coarse.value):
        raise NotConvergedError("it is too close to diverging for a sum of exponentials to tell")
    if math.isinf(fine.value):
        return INFINITE
    return Moment(fine.value, abs(fine.value - coarse.value) + fine.error + ROUNDING * fine.value)


def as_exponentials(model: QHawkes, tolerance: float, reach: float) -> QHawkes:
    """Replace a power-law Hawkes kernel by a sum of exponentials with the same norm."""
    if not isinstance(model.hawkes, PowerLaw):
        return model
    times = [1 / rate for kernel in model.zumbach if isinstance(kernel, Exponentials) for rate in kernel.rates]
    horizon = reach * max([model.hawkes.time_scale, *times])
    return replace(
        model, hawkes=approximate(model.hawkes, horizon=horizon, tolerance=tolerance, keep_integral=True).kernel
    )
