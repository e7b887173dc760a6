"""C and D as functions of time, once the closure is solved. D separates:

    D(tau, tau + Delta) = sum_l g_l(tau) Y_l(Delta),
    Y_k(Delta) = exp(-omega_k Delta) (C(Delta) + m^2) + integral of exp(-omega_k r) D(Delta, r) over r > 0.

For a few exponentials, C, the g_l and the Y_l obey small linear differential equations, which `MatrixCurves` solves by
matrix exponentials. `contour.ContourCurves` serves for the hundreds of rates that stand for a power law.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.correlations.closure import ROUNDING, ClosureSolution
from qhawkes.numerics.correlations.spectrum import Spectrum


class Inexact(NamedTuple):
    """Numbers, and the size of the rounding error in each."""

    value: Array
    noise: Array


class Curves(Protocol):
    """Each method returns one row for each time."""

    def response(self, times: Array) -> Inexact:
        """Return C, followed by the g_l."""

    def memory(self, times: Array) -> Inexact:
        """Return the Y_l."""


def two_point(curves: Curves, lags: Array) -> Inexact:
    """Return C at each lag."""
    response = curves.response(lags)
    return Inexact(response.value[:, 0], response.noise[:, 0])


def three_point(curves: Curves, lags: Array, separations: Array) -> Inexact:
    """Return D(lag, lag + separation), element by element."""
    distinct_lags, lag_index = np.unique(lags, return_inverse=True)
    distinct_separations, separation_index = np.unique(separations, return_inverse=True)
    response, memory = curves.response(distinct_lags), curves.memory(distinct_separations)
    first, first_noise = (part[lag_index, 1:] for part in response)
    second, second_noise = (part[separation_index] for part in memory)
    return Inexact((first * second).sum(axis=1), (np.abs(first) * second_noise + first_noise * np.abs(second)).sum(1))


def _propagate(matrix: Array, start: Array, readout: Array, times: Array) -> Inexact:
    """Return start @ exp(matrix t) @ readout at many times, from one table of repeated squares."""
    norm = np.abs(matrix).sum(axis=1).max()
    unit = 2.0 ** math.floor(-math.log2(norm))

    def short_step(rows: Array, durations: Array) -> Array:
        total = rows
        for order in range(20, 0, -1):
            total = rows + (total @ matrix) * (durations[:, None] / order)
        return total

    states = short_step(np.tile(start, (len(times), 1)), np.fmod(times, unit))
    square = short_step(np.eye(len(start)), np.full(len(start), unit))
    while unit <= times.max():
        if not square.any():
            states[times >= unit] = 0
            break
        chosen = np.fmod(times, 2 * unit) >= unit
        states[chosen] = states[chosen] @ square
        square, unit = square @ square, 2 * unit
    sizes = np.abs(states) @ np.abs(readout)
    return Inexact(states @ readout, 4 * ROUNDING * (sizes * times[:, None] * norm + 4 * sizes))


class MatrixCurves:
    """The curves of a model with few rates."""

    def __init__(self, spectrum: Spectrum, closure: ClosureSolution) -> None:
        modes, size = len(spectrum.mode_rates), len(spectrum.rates)
        pair_sources = spectrum.pair_sources.toarray()
        # x = sum_p source_p exp(-rate_p t) + f * x is the sum of the entries of v, if v' = renewal v, v(0) = source.
        self._renewal = spectrum.mode_amplitudes[:, None] - np.diag(spectrum.mode_rates)
        self._sources = np.column_stack([closure.source, pair_sources])
        # Y_k is the sum of one such v, damped at omega_k and driven by every Y_l, and of m^2 exp(-omega_k t).
        self._sum: Array = np.eye(size).repeat(modes + 1, axis=1)
        drive = np.tile(np.pad(pair_sources, ((0, 1), (0, 0))), (size, 1)) @ self._sum
        damping = np.diag(np.repeat(spectrum.rates, modes + 1))
        self._system = np.kron(np.eye(size), np.pad(self._renewal, (0, 1))) - damping + drive
        starts = closure.source + closure.products @ pair_sources.T
        self._start = np.column_stack([starts, np.full(size, spectrum.mean**2)]).ravel()

    def response(self, times: Array) -> Inexact:
        return _propagate(self._renewal, np.ones(len(self._renewal)), self._sources, times)

    def memory(self, times: Array) -> Inexact:
        return _propagate(self._system.T, self._start, self._sum.T, times)
