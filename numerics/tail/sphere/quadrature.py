"""Means over the mark of an event, for functions that grow like a power of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from qhawkes.numerics.common.arrays import Array
from qhawkes.theory.functions import VectorFunction
from qhawkes.theory.process import MARK, Mark

# The range of the rules' variable t. Derived: the mass left out is below the rounding of a double.
_LOWEST = -3.6
_LIGHT_END = {"normal": math.log(37), "exponential": math.log(700)}
_LOGNORMAL_END = 30  # standard deviations of log xi
_LEAST_LOG_CHANCE = -700  # at which the values of a count, such as Poisson's, are cut off
_STUDENT_END = math.log(1e7)  # Beyond it the integrand is a pure power, whose remainder is summed in closed form.

_NODES_A_RUN = 8  # of Gauss's rule, in each run of whole numbers of `_count_rule`


@dataclass(frozen=True)
class MarkRule:
    """Nodes with their `masses`. Under a law with a power tail, the `outermost` nodes also stand for all beyond."""

    nodes: Array
    masses: Array
    outermost: tuple[int, ...] = ()
    decay: float = 0.0  # of the logarithm of the mass, from one node to the next in that tail

    def weights(self, share: float) -> Array:
        """Return the weights for an integrand that grows like that share of the first moment that is infinite."""
        weights = self.masses.copy()
        weights[list(self.outermost)] /= -math.expm1(-self.decay * (1 - share)) if self.outermost else 1.0
        return weights


def _count_rule(mark: Mark, step: float) -> MarkRule:
    """Cut the whole numbers into runs, which lengthen away from 0 and from the mean. A short one is summed as it is.

    A long one takes Gauss's rule for a sum, from the recurrence of the discrete Chebyshev polynomials.
    """
    parameter, mean, start = float(mark.parameters[0]), float(mark.moment(1)), int(mark.support[0])
    spread = math.sqrt(mark.moment(2) - mark.moment(1) ** 2)

    def log_chance(count: Array | float) -> Array:
        if mark.law == "geometric":
            return np.log(parameter) + (count - 1) * np.log1p(-parameter)
        return count * np.log(mean) - mean - special.gammaln(count + 1)

    nodes: list[Array] = []
    masses, k = [], np.arange(1, _NODES_A_RUN)
    while start < mean or log_chance(start) > _LEAST_LOG_CHANCE:
        length = max(_NODES_A_RUN, round(step * min(start, max(8 * spread, abs(start - mean)))))
        links = k * np.sqrt((length**2 - k**2) / (16 * k**2 - 4))
        offsets, vectors = linalg.eigh_tridiagonal(np.zeros(_NODES_A_RUN), links)
        places = np.arange(length, dtype=float) if length == _NODES_A_RUN else (length - 1) / 2 + offsets
        nodes.append(start + places)
        masses.append(length * vectors[0] ** 2 * np.exp(log_chance(nodes[-1])))
        start += length
    kept = np.concatenate(masses) > 0
    return MarkRule(np.concatenate(nodes)[kept], np.concatenate(masses)[kept] / np.sum(masses))


def mark_rule(mark: Mark, step: float) -> MarkRule:
    """Return a double-exponential rule with a given step, or the law itself if its values are listed.

    The nodes cluster at 0 and at the ends of the support, where a power of the jump need not be smooth.

    >>> rule = mark_rule(Mark(), 1 / 8)
    >>> round(float(rule.masses @ rule.nodes**4), 12)
    3.0
    """
    if mark.values:
        return MarkRule(np.array(mark.values, dtype=float), np.array(mark.probabilities, dtype=float))
    if mark.is_count:
        return _count_rule(mark, step)
    if mark.law == "uniform":
        low, high = map(float, mark.parameters)
        t = np.arange(_LOWEST, -_LOWEST, step)
        nodes, spans = np.tanh(math.pi / 2 * np.sinh(t)), np.cosh(t) / np.cosh(math.pi / 2 * np.sinh(t)) ** 2
        return MarkRule((high + low + (high - low) * nodes) / 2, step * math.pi / 4 * spans)
    if mark.law == "lognormal":
        centre, spread = map(float, mark.parameters)
        t = np.arange(-10, min(_LOGNORMAL_END, 60 / spread), 2 * step)  # in standard deviations, up to a factor e^60
        return MarkRule(np.exp(centre + spread * t), 2 * step * np.exp(-(t**2) / 2) / math.sqrt(2 * math.pi))
    t = np.arange(_LOWEST, _LIGHT_END.get(mark.law, _STUDENT_END), step)
    nodes = np.exp(t - np.exp(-t))
    masses = step * nodes * (1 + np.exp(-t)) * VectorFunction.of([MARK], [mark.density])(nodes)[0]
    if mark.law == "exponential":
        return MarkRule(nodes, masses)
    both = np.r_[-nodes[::-1], nodes], np.r_[masses[::-1], masses]
    return MarkRule(*both, (0, -1), step * float(mark.parameters[0])) if mark.law == "student" else MarkRule(*both)
