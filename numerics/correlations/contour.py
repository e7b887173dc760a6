"""The curves of `curves.py` by inverting their Laplace transforms. With B_kl(s) = g_l^(s + omega_k),

    Y_k^(s) = C^(s + omega_k) + m^2 / (s + omega_k) + sum_l B_kl(s) (Y_l^(s) + Q_lk).

One hyperbola (Weideman and Trefethen's) serves every time in a decade. A tail t^(-p) with p > 1 is a vanishing part of
its transform, which tends to a constant. Constants invert to zero, so each transform F is carried as F(s0) and
F(s) - F(s0), with s0 the scale of the decade, and the difference is formed term by term, never by subtraction. That
keeps the relative accuracy of every tail with p < 2, at any lag.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from qhawkes.numerics.common.arrays import Array, ComplexArray
from qhawkes.numerics.correlations.closure import ROUNDING, ClosureSolution
from qhawkes.numerics.correlations.curves import Inexact
from qhawkes.numerics.correlations.spectrum import Spectrum

# The half-angle that is best for a decade of times. The error is then about exp(-nodes).
_ANGLE = 1.0236
_LENGTH = math.acosh((10 * (math.pi - 2 * _ANGLE) / (4 * _ANGLE - math.pi) + 1) / math.sin(_ANGLE))


def _hyperbola(latest: float, nodes: int) -> tuple[ComplexArray, ComplexArray]:
    """Return points s and weights w such that F(t) = Im sum w exp(s t) F^(s), for latest / 10 <= t <= latest."""
    step = _LENGTH / nodes
    size = math.pi * (4 * _ANGLE - math.pi) / (step * latest)
    phases = 1j * step * (np.arange(nodes + 1) + 0.5) - _ANGLE
    return size * (1 + np.sin(phases)), 1j * size * np.cos(phases) * step / math.pi


def _solve_graded(feedback: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Solve y = source + feedback y, where the entries of y differ by many orders of magnitude."""
    scale = np.abs(source) + np.abs(feedback) @ np.abs(source) + np.finfo(float).tiny
    return scale * np.linalg.solve(np.eye(len(source)) - feedback * scale / scale[:, None], source / scale)


class ContourCurves:
    """The curves of a model with many rates, to about exp(-nodes). Each decade is computed when first needed."""

    def __init__(self, spectrum: Spectrum, closure: ClosureSolution, *, nodes: int) -> None:
        self._spectrum, self._closure, self._nodes = spectrum, closure, nodes
        columns = [spectrum.mode_amplitudes[:, None], closure.source[:, None], spectrum.pair_sources]
        # Rows: the amplitudes of f, of the source of C, and of the source of each g_l.
        self._sources = sparse.hstack([sparse.csr_array(column) for column in columns]).T.tocsc()
        self._responses: dict[int, ComplexArray] = {}
        self._memories: dict[int, ComplexArray] = {}

    def _shifted(self, shift: float, origin: float, points: ComplexArray) -> tuple[Array, ComplexArray]:
        """Return the transforms of C and the g_l at shift + origin, and their changes to shift + each point."""
        spectrum, sources = self._spectrum, self._sources
        rates = spectrum.mode_rates + shift
        at_origin = 1 / (rates + origin)
        denominator = spectrum.gap + (shift + origin) * (spectrum.mode_amplitudes / spectrum.mode_rates) @ at_origin
        base = (sources @ at_origin)[1:] / denominator
        # 1 / (r + s) - 1 / (r + s0) = (s0 - s) (r + conj(s)) / (|r + s|^2 (r + s0)), summed in real arithmetic.
        moduli = np.add.outer(rates, points.real)
        np.square(moduli, out=moduli)
        moduli += points.imag**2
        np.divide(at_origin[:, None], moduli, out=moduli)
        with_conjugate = (sources @ moduli) * points.conj()
        moduli *= rates[:, None]
        change = (sources @ moduli + with_conjugate) * (origin - points)
        return base, ((change[1:] + base[:, None] * change[0]) / (denominator - change[0])).T

    def _memory_changes(self, origin: float, points: ComplexArray) -> ComplexArray:
        rates, products, squared_mean = self._spectrum.rates, self._closure.products, self._spectrum.mean**2
        shifted = [self._shifted(rate, origin, points) for rate in rates]
        base = np.array([pair[0] for pair in shifted])
        plain = squared_mean / (origin + rates)
        memory = _solve_graded(base[:, 1:], base[:, 0] + plain + (base[:, 1:] * products).sum(axis=1))
        rows = []
        for point, change in zip(points, np.stack([pair[1] for pair in shifted], axis=1), strict=True):
            source = change[:, 0] + plain * (origin - point) / (point + rates)
            source += (change[:, 1:] * (products + memory)).sum(axis=1)
            rows.append(_solve_graded(base[:, 1:] + change[:, 1:], source))
        return np.array(rows)

    def _invert(self, times: Array, initial: Array, *, memory: bool) -> Inexact:
        value = np.tile(initial, (len(times), 1))
        noise = 16 * ROUNDING * np.abs(value)
        # So early that no mode has moved, the curves still have their initial values.
        moved = times * self._spectrum.mode_rates.max() > ROUNDING
        decades = np.ceil(np.log10(np.where(moved, times, 1.0))).astype(int)
        cache = self._memories if memory else self._responses
        for decade in np.unique(decades[moved]).tolist():
            points, weights = _hyperbola(10.0**decade, self._nodes)
            if decade not in cache:
                origin = 10.0 ** (1 - decade)
                cache[decade] = self._memory_changes(origin, points) if memory else self._shifted(0, origin, points)[1]
            chosen = moved & (decades == decade)
            waves = weights * np.exp(np.outer(times[chosen], points))
            value[chosen] = (waves @ cache[decade]).imag
            noise[chosen] = 16 * ROUNDING * np.abs(waves) @ np.abs(cache[decade])
        return Inexact(value, noise)

    def response(self, times: Array) -> Inexact:
        return self._invert(times, self._sources.sum(axis=1)[1:], memory=False)

    def memory(self, times: Array) -> Inexact:
        start = self._sources.sum(axis=1)
        return self._invert(times, start[1] + self._spectrum.mean**2 + self._closure.products @ start[2:], memory=True)
