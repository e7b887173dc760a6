"""The resolvent G of a linear Volterra system at all lags at once, by inverting its Laplace transform.

The transform (1 / K - B)^-1 is singular on the negative axis, and at its poles. Once a sector around the positive axis
is shown to hold no pole, Bromwich's line is bent into two rays within it. In the logarithm of |s| the integrand is then
analytic in a strip, so the trapezoid rule converges geometrically, and one set of nodes serves every lag.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import gammaln

from qhawkes.numerics.common.arrays import Array, ComplexArray
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.kernels import Memory, PowerKernel

# The angles by which a sector may reach beyond the imaginary axis. The work grows as the inverse square.
_OPENINGS = tuple(0.45 * math.pi / 2**k for k in range(5))
_REACH = 85.0  # poles are looked for where |s| is within exp(_REACH) of 1, or of the shift
_MOST_GROWTH = 256.0  # chosen: a second moment then grows by exp(512), near the end of the doubles
_MOST_HALVINGS = 20  # chosen: of a step along the edge of a sector, where a pole is near
_ROWS = 256  # of a large matrix that are formed at once
_SHAKE = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Resolution:
    """How finely everything is done. Each `level` refines every step, so that two levels share no error."""

    level: int

    @property
    def efolds(self) -> float:
        """A trapezoid rule has an error of about exp(-efolds)."""
        return 28.0 + 4 * self.level

    @property
    def span(self) -> float:
        """The resolvent is tabulated over so many e-folds of the lag, on each side of the time of interest."""
        return 52.0 + 8 * self.level

    @property
    def nodes(self) -> int:
        """On each panel of a mesh."""
        return 8 + 3 * self.level

    @property
    def depth(self) -> float:
        """A mesh is graded over so many e-folds towards a point where a function is not smooth."""
        return 16.0 + 3 * self.level

    @property
    def shake(self) -> float:
        """A factor on the feedback. Near a critical loop it makes the effect of rounding show between levels."""
        return 1 + _SHAKE * (-1) ** self.level


def _power_law(exponent: float, z: ComplexArray, efolds: float) -> ComplexArray:
    """Return the transform of (1 + t)^-g, as the integral of x^(g - 1) exp(-x) / ((x + z) Gamma(g)).

    The z lie in the upper half plane. Turning x by an eighth of a turn keeps it as far from the pole as from the angle
    at which exp(-x) stops falling.
    """
    turn = math.pi / 4 / math.sqrt(max(1.0, exponent / 2))
    step, lowest = 2 * math.pi * turn / (efolds + 12), min(0.0, math.log(np.abs(z).min())) - 38
    logs = np.arange(lowest, math.log(90 + 4 * exponent), step) + 1j * turn
    x = np.exp(logs)
    weights = step * np.exp(exponent * logs - x - gammaln(exponent))
    weights[0] /= -math.expm1(-exponent * step)  # the terms below it are a geometric series
    return np.concatenate([(1 / (part[:, None] + x)) @ weights for part in np.array_split(z, 1 + z.size // _ROWS)])


def transform(kernel: Memory | None, s: ComplexArray, efolds: float) -> ComplexArray:
    """Return the Laplace transform of a kernel in numbers, at points of the upper half plane."""
    if kernel is None:
        return 1 / s
    if isinstance(kernel, PowerKernel):
        amplitude, exponent, time_scale = map(float, kernel.parts)
        return amplitude * time_scale * _power_law(exponent, time_scale * s, efolds)
    terms = zip(kernel.amplitudes, kernel.rates, strict=True)
    return np.sum([float(a) * np.exp(-float(kernel.order) * np.log(s + float(rate))) for a, rate in terms], axis=0)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class LagTable:
    """Functions of the lag, a column each: `values` times exp(`shifts` lag), at evenly spaced `logs` of the lag."""

    logs: Array
    values: Array
    shifts: Array

    @cached_property
    def _spline(self) -> BSpline:
        return make_interp_spline(self.logs, self.values, k=7)

    @cached_property
    def _masses(self) -> Array:
        """The integrand in the logarithm of the lag, without the shifts."""
        return self.values * np.exp(self.logs)[:, None]

    def __call__(self, lags: Array) -> Array:
        values = self._spline(np.log(lags))
        return values * np.exp(lags[..., None] * self.shifts) if self.shifts.any() else values  # type: ignore[no-any-return]

    def _slopes(self, end: int, inner: int) -> Array:
        """Return the power of the lag by which each integrand falls towards an end, or infinity if it is no power."""
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.log(self._masses[inner] / self._masses[end]) / abs(self.logs[inner] - self.logs[end])
        return np.where(slopes > 0, slopes, np.inf)

    def integral_to(self, lags: Array) -> Array:
        """Integrate from 0 to lags that are too short for the shifts to act. Below the table each is a power."""
        above = make_interp_spline(self.logs, self._masses, k=7).antiderivative()
        return self._masses[0] / self._slopes(0, 8) + above(np.log(lags))  # type: ignore[no-any-return]

    def integral(self) -> Array:
        """Integrate over all lags, for a table with no shifts. Beyond each end the terms are a geometric series."""
        step = self.logs[1] - self.logs[0]
        ends = (self._masses[end] / np.expm1(step * self._slopes(end, inner)) for end, inner in ((0, 8), (-1, -9)))
        return step * (self._masses.sum(axis=0) + sum(ends))  # type: ignore[no-any-return]


class Resolvent:
    """The system x = K * (B x + input), for a kernel of each variable and the matrix B of the `feedback`."""

    def __init__(self, kernels: Sequence[Memory | None], feedback: Array) -> None:
        self.kernels, self.feedback = kernels, feedback

    def _loop(self, s: ComplexArray, resolution: Resolution) -> tuple[ComplexArray, ComplexArray]:
        """Return I - K B and the diagonal of K, with each row divided by a positive number that keeps it moderate."""
        distinct = {kernel: transform(kernel, s, resolution.efolds) for kernel in set(self.kernels)}
        kernels = np.stack([distinct[kernel] for kernel in self.kernels], axis=-1)
        sizes = 1 + np.abs(kernels) * np.abs(self.feedback).sum(axis=1)
        loop = np.eye(len(self.kernels)) - kernels[:, :, None] * (self.feedback * resolution.shake)
        return loop / sizes[:, :, None], kernels / sizes

    def poles(self, shift: float, opening: float) -> int | None:
        """Count the poles in a sector whose apex is at `shift`, by the argument principle. None if one is on its edge.

        The shift 0 stands for a point just to the right of the origin.
        """
        if not self.feedback.any():
            return 0
        apex, middle = shift or math.exp(-_REACH), math.log(shift or 1)
        logs = np.arange(math.log(apex) - 8, middle + _REACH, 0.1)

        def phases_at(radii: Array) -> ComplexArray:
            points = apex + radii * np.exp(1j * (math.pi / 2 + opening))
            return np.linalg.slogdet(self._loop(points, Resolution(0))[0])[0]  # type: ignore[no-any-return]

        radii = np.append(0, np.exp(logs))
        phases = phases_at(radii)
        for _ in range(_MOST_HALVINGS):
            if not phases.all() or abs(np.angle(phases[-1])) > 1:
                break
            turns = np.angle(phases[1:] / phases[:-1])
            if not (sharp := np.flatnonzero(np.abs(turns) > math.pi / 4)).size:
                return -round(turns.sum() / math.pi)
            between = (radii[sharp] + radii[sharp + 1]) / 2
            radii, phases = np.insert(radii, sharp + 1, between), np.insert(phases, sharp + 1, phases_at(between))
        return None

    def opening(self, shift: float) -> float:
        """Return the widest sector that holds no pole."""
        for opening in _OPENINGS:
            if self.poles(shift, opening) == 0:
                return opening
        raise NotConvergedError("the model oscillates with too little damping for its resolvent to be found")

    def sector_for(self, time: float) -> tuple[float, float]:
        """Return a shift just beyond the resolvent's rate of growth, and an opening, for the lags up to a time."""
        if self.poles(1 / time, _OPENINGS[0]) == 0:
            return 1 / time, _OPENINGS[0]
        low, high = 0.0, _MOST_GROWTH
        if self.poles(high / time, _OPENINGS[-1]) != 0:
            raise NotConvergedError("the moments grow or oscillate too fast to be followed so far")
        while high - low > 1:
            middle = (low + high) / 2
            low, high = (low, middle) if self.poles(middle / time, _OPENINGS[-1]) == 0 else (middle, high)
        return (high + 1) / time, self.opening((high + 1) / time)

    def tabulate(
        self, shortest: float, longest: float, shift: float, opening: float, resolution: Resolution
    ) -> tuple[Array, Array]:
        """Return logarithms of the lag, and at each the matrix G exp(-shift lag)."""
        step, ray = math.pi * opening / resolution.efolds, np.exp(1j * (math.pi + opening) / 2)
        logs = np.arange(math.log(shortest), math.log(longest) + 8 * step, step)
        radii = np.arange(-logs[-1] - resolution.efolds - 8, math.log(45 / math.sin(opening / 2)) - logs[0], step)
        offsets = ray * np.exp(radii)
        loop, kernels = self._loop(shift + offsets, resolution)
        size = len(self.kernels)
        terms = np.linalg.inv(loop) * kernels[:, None, :] * (step / math.pi * offsets)[:, None, None]
        # exp(offset * lag) depends only on the sum of the two logarithms, so the matrix of them is a Hankel matrix.
        sums = logs[0] + radii[0] + step * np.arange(logs.size + radii.size - 1)
        waves = sliding_window_view(np.exp(ray * np.exp(np.minimum(sums, 20))), radii.size)
        parts = np.array_split(waves, 1 + logs.size // _ROWS)
        values = np.concatenate([(np.ascontiguousarray(part) @ terms.reshape(-1, size**2)).imag for part in parts])
        return logs, values.reshape(-1, size, size)
