"""The eigenvalue problem on a regular grid of all the directions, for a diffusion of two or three variables.

Take the root of each variable that keeps its sign, and the others as they are. These coordinates all grow alike, so a
direction is a point of an ordinary circle or sphere, and g is a Fourier series in its longitude and latitude. The
equation of `collocation` is imposed on a grid. A grid sums a Fourier series exactly, where random points leave noise,
and it needs no basis to be built. So it gains digits, and time, wherever g is smooth even beyond the region that the
process reaches. A g that is positive everywhere is positive on that region, and so is its principal eigenfunction.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.tail.general.banded import BandedFactors, work_of
from qhawkes.numerics.tail.general.collocation import Eigenpair
from qhawkes.numerics.tail.general.sample import IMAGE, VALUE, Sample
from qhawkes.numerics.tail.general.size import Size
from qhawkes.numerics.tail.general.sphere import Sphere

# All tuned.
_MOST_ITERATIONS = 20
_STALE = 1e-3  # the relative move of the unknown after which the matrix is factored again
_SETTLED = 1e-14  # a relative step that is rounding
_BALANCE = 0.14  # The grid is laid out between the shape of V (0) and that of the directions (1/2).
_DIRECTIONS = 2000  # from which that shape is measured
_FLATTEST = 1e-6  # the least ratio of two axes of a shape
_FIRST_SHAPE = (9, 15)  # latitudes and longitudes
_UNTIED = 1e-2  # a tie between two waves that is left out, as a share of the strongest
_FEWEST_IN_A_BAND = 60  # unknowns
_MOST_WORK, _MOST_ON_A_LINE = 4e10, 700  # operations to factor one matrix, and nodes of one angle
_MOST_IF_NEAR, _NEAR = 1.5e11, 1e-7  # more work, once a refinement changes the answer by a share as small as this
_GROWTH, _SLOW_GROWTH = 1.35, 1.12  # of the nodes of an angle: in one refinement, and if the other one lags
_LAGGING, _FAR_BEHIND = 5, 300  # by these factors in its last waves. At the second, only the one that lags is refined.
_MOST_FAILURES = 3  # in a row, with no positive solution, and not half as many strays as before


@dataclass(frozen=True)
class _Waves:
    """Sines and cosines at the `nodes` of an angle: `analysis` gives their amplitudes from a function's values, and
    `derivatives` its derivatives of order 0, 1 and 2."""

    nodes: Array
    frequencies: Array
    analysis: Array
    derivatives: Array

    @classmethod
    def of(cls, span: float, frequencies: Array, phases: Array) -> _Waves:
        nodes = (np.arange(len(frequencies)) + 0.5) * span / len(frequencies)
        angles = np.outer(nodes, frequencies) - phases
        waves = np.array([frequencies**order * np.cos(angles + order * np.pi / 2) for order in range(3)])
        analysis = np.linalg.inv(waves[0])
        return cls(nodes, frequencies, analysis, waves @ analysis)

    @classmethod
    def mirrored(cls, count: int, *, odd: bool = False) -> _Waves:
        """For a quarter turn, at both ends of which the function is even, or odd."""
        return cls.of(np.pi / 2, np.arange(2 * odd, 2 * (count + odd), 2, dtype=float), np.full(count, odd * np.pi / 2))

    @classmethod
    def periodic(cls, count: int, period: float) -> _Waves:
        """For a whole period, with an odd number of nodes."""
        places = np.arange(count | 1)
        return cls.of(period, ((places + 1) // 2 * (2 * np.pi / period)).astype(float), places % 2 * np.pi / 2)


def _matrix_power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(np.abs(values), _FLATTEST * np.abs(values).max())
    return np.asarray(vectors * values**exponent @ vectors.T)


class Chart:
    """Coordinates in which the directions form a sphere, for the size V with the given coefficients."""

    def __init__(self, sphere: Sphere, coefficients: Array) -> None:
        self.sphere, self.coefficients = sphere, coefficients
        self.free = sphere.weights < sphere.order  # These take either sign, and V is quadratic in them.
        self.signs = np.where(self.free, 1.0, np.sign(sphere.directions.sum(axis=1)))
        # The longitude turns between two variables of one kind, if there are two.
        self.axes = np.argsort(self.free != (self.free.sum() > 1), kind="stable")
        unit = np.diag(self.signs)
        diagonal = self._size(unit)
        form = np.array([self._size(unit + column[:, None]) for column in unit.T]) - np.add.outer(diagonal, diagonal)
        alike = np.outer(self.free, self.free) | np.eye(len(unit), dtype=bool)
        form = np.where(np.eye(len(unit)), diagonal, form / 2 * alike)
        units = 1 / np.sqrt(np.abs(diagonal) + 1e-300)
        self.to_round = _matrix_power(form * np.outer(units, units), 0.5) * alike / units
        states = sphere.directions[:, :_DIRECTIONS]
        seen = self.to_round @ np.where(self.free[:, None], states, np.sqrt(np.abs(states)))
        seen /= np.linalg.norm(seen, axis=0)
        shape = seen @ seen.T * alike
        self.to_round = _matrix_power(shape / len(seen.T), -_BALANCE) * alike @ self.to_round
        if self.free.all():  # The pole, where the nodes crowd, is put where the directions do.
            self.to_round = np.linalg.eigh(shape)[1].T @ self.to_round
        # A V that is fitted to the region may vanish outside it. The squared radius of the chart never does.
        self.has_size = bool(np.linalg.eigvalsh(form * np.outer(units, units))[0] > _FLATTEST)

    def _size(self, states: Array) -> Array:
        return np.asarray(self.coefficients @ self.sphere.terms.values(*states))

    def place(self, latitudes: Array, longitudes: Array) -> tuple[Sample, Array, Array, Array]:
        """Return the points of a grid, and there the jets of V, of the latitude and of the longitude."""
        latitude, longitude = (each.ravel() for each in np.meshgrid(latitudes, longitudes, indexing="ij"))
        points = np.array([np.cos(longitude), np.sin(longitude), 1 / np.tan(latitude)])[: len(self.free)]
        roots = np.linalg.solve(self.to_round, points[np.argsort(self.axes)])
        sample = Sample(self.sphere, np.where(self.free[:, None], roots, self.signs[:, None] * roots**2), 1.0)
        assert self.sphere.variables is not None
        variables = zip(sample.jets(self.sphere.variables), self.free, self.signs, strict=True)
        jets = [jet if free else sample.power(sign * jet, 0.5) for jet, free, sign in variables]
        first, second, *third = np.tensordot(self.to_round, jets, 1)[self.axes]

        def angle(number: Array) -> Array:  # the imaginary part of a logarithm, by Ito's formula
            jet = number / number[VALUE]
            jet[IMAGE] -= (jet[sample.slopes] ** 2).sum(axis=0) / 2
            return np.asarray(jet.imag)

        square = sample.product(first, first) + sample.product(second, second)
        height = third[0] if third else np.zeros_like(first)
        size = square + sample.product(height, height)
        if self.has_size:
            size = np.tensordot(self.coefficients, sample.jets(self.sphere.terms), 1)
        return sample, size, angle(height + 1j * sample.power(square, 0.5)), angle(first + 1j * second)


class Grid:
    """The operator on about so many latitudes and longitudes. A circle has one latitude."""

    def __init__(self, chart: Chart, latitudes: int, longitudes: int) -> None:
        free = int(chart.free.sum())
        self.around = _Waves.periodic(longitudes, (free - 1) * np.pi) if free > 1 else _Waves.mirrored(longitudes)
        # With three free variables, a wave of odd frequency in the longitude is odd about the pole and the equator.
        self.up = [_Waves.mirrored(latitudes, odd=odd) for odd in (False, True)[: 1 + (free == 3)]]
        self.parities = [self.around.frequencies % len(self.up) == odd for odd in range(len(self.up))]
        self._synthesis = np.linalg.inv(self.around.analysis)
        self._arounds = [
            self.around.derivatives @ (self._synthesis * kept @ self.around.analysis) for kept in self.parities
        ]
        self.shape = (latitudes, len(self.around.nodes))
        self.sample, self.size, up, around = chart.place(self.up[0].nodes, self.around.nodes)
        slopes, relative = self.sample.slopes, self.size / self.size[VALUE]

        def covariance(first: Array, second: Array) -> Array:
            return np.asarray((first[slopes] * second[slopes]).sum(axis=0))

        # The coefficient of each derivative, by its orders in the latitude and the longitude.
        self._own, self._crossed = np.zeros((2, 3, 3, math.prod(self.shape)))
        self._own[1, 0], self._own[0, 1], self._own[1, 1] = up[IMAGE], around[IMAGE], covariance(up, around)
        self._own[2, 0], self._own[0, 2] = covariance(up, up) / 2, covariance(around, around) / 2
        self._crossed[1, 0], self._crossed[0, 1] = covariance(relative, up), covariance(relative, around)
        speed = np.abs(relative[IMAGE]) + covariance(relative, relative) + np.abs(self._own).sum(axis=(0, 1))
        self.speed = float(np.median(speed)) + 1e-300

    def _coefficients(self, power: float, rate: float) -> Array:
        """Return those of M(q) - ell q."""
        coefficients: Array = self._own + power * self._crossed
        coefficients[0, 0] = power * (self.sample.growth(self.size, power) - rate)
        return coefficients

    def _derivatives(self, u: Array) -> Array:
        parts = zip(self.up, self._arounds, strict=True)
        images = [(up.derivatives @ u.reshape(self.shape))[:, None] @ around.swapaxes(1, 2) for up, around in parts]
        return np.asarray(np.sum(images, axis=0).reshape(3, 3, -1))

    def bands(self, power: float, rate: float) -> list[slice]:
        """Divide the waves of the longitude into bands so wide that each is tied only to its two neighbours.

        A wave in a coefficient ties the waves whose frequencies differ by its own. Where the coefficients are short
        Fourier series, as for a polynomial model, there are many narrow bands.
        """
        amplitudes = np.abs(self._coefficients(power, rate).reshape(3, 3, *self.shape) @ self.around.analysis.T)
        # Each term of the equation is weighed as it acts on the finest waves.
        finest = [waves.frequencies[-1] ** np.arange(3) for waves in (self.up[0], self.around)]
        ties = np.einsum("a,b,abij->ij", *finest, amplitudes)
        last = np.nonzero((ties > _UNTIED * ties.max(axis=1, keepdims=True)).any(axis=0))[0].max(initial=0)
        width, count = max(last + 1, _FEWEST_IN_A_BAND // self.shape[0]), self.shape[1]
        return [slice(start, min(start + width, count)) for start in range(0, count, width)]

    def _inverse(self, power: float, rate: float, bands: list[slice]) -> Callable[[Array], Array]:
        """Return the solver of the matrix, less a constant that lifts its null vector, for some rows of sources.

        It only steers Newton's method. So single precision serves, and weak ties between far bands are left out.

        The equation is the sum over a and b of coefficient[a, b] times the a-th derivative in the latitude and the b-th
        in the longitude. Here its unknowns are the amplitudes of the waves of the longitude, at each latitude. Below, i
        and k count latitudes, j longitudes, and m and n waves: the equation (m, i) holds the unknown (n, k).
        """
        (latitudes, longitudes), parity = self.shape, np.argmax(self.parities, axis=0)
        coefficients = self._coefficients(power, rate).reshape(3, 3, *self.shape) / self.speed
        # The axes are coefficients[j, (a, i), b], arounds[j, b, n], ups[i, n, a, k] and analysis[m, j].
        coefficients = coefficients.transpose(3, 0, 2, 1).reshape(longitudes, -1, 3).astype(np.float32)
        arounds = (self.around.derivatives @ self._synthesis).swapaxes(0, 1).astype(np.float32)
        ups = np.array([up.derivatives for up in self.up], dtype=np.float32)[parity].transpose(2, 0, 1, 3)
        analysis = self.around.analysis.astype(np.float32)

        def block(row: int, column: int) -> Array:
            # The sums over b and j give ties[i, n, m, a]: what the wave n adds to the wave m through the derivative a.
            # The sum over a then gives entries[m, i, n, k].
            ties = np.tensordot(analysis[bands[row]], coefficients @ arounds[:, :, bands[column]], 1)
            ties = ties.reshape(len(ties), 3, latitudes, -1).transpose(2, 3, 0, 1)
            entries = (ties @ ups[:, bands[column]]).transpose(2, 0, 1, 3)
            if row == column == 0:  # The first wave is the constant.
                entries[0, :, 0] -= 1 / latitudes
            return np.asarray(entries.reshape(len(entries) * latitudes, -1))

        factors = BandedFactors(block, len(bands))

        def solve(sources: Array) -> Array:
            amplitudes = sources.reshape(-1, *self.shape) @ self.around.analysis.T
            found = factors.solve(amplitudes.T.reshape(latitudes * longitudes, -1))
            return np.asarray((found.reshape(longitudes, latitudes, -1).T @ self._synthesis.T).reshape(sources.shape))

        return solve

    def _amplitudes(self, g: Array) -> Array:
        along = g.reshape(self.shape) @ self.around.analysis.T
        return np.abs(np.sum([up.analysis @ along * kept for up, kept in zip(self.up, self.parities, strict=True)], 0))

    def solve(self, power: float, rate: float, bands: list[slice], *, for_power: bool) -> tuple[Eigenpair, Array]:
        """Solve as `Collocation` does. Also return the size of the last waves in the latitude and in the longitude."""
        u, scale = np.zeros(math.prod(self.shape)), max(1.0, power) if for_power else self.speed
        inverse, moved, last, unsettled = self._inverse(power, rate, bands), 0.0, math.inf, math.inf
        for iteration in range(_MOST_ITERATIONS):
            if abs(moved) > _STALE * scale:
                inverse, moved = self._inverse(power, rate, bands), 0.0
            derivatives, growth, g = self._derivatives(u), self.sample.growth(self.size, power), 1 + power * u
            residual = (self._coefficients(power, rate) * derivatives).sum(axis=(0, 1)) + growth - rate
            slope = -g  # of the residual, in the unknown. The growth is linear in the power.
            if for_power and iteration:
                slope = (self._crossed * derivatives).sum(axis=(0, 1)) + (growth - rate) * u
                slope += (self.sample.growth(self.size, power + 1) - growth) * g
            step, response, unit = inverse(np.array([residual, slope, g]) / self.speed)
            change = float(step.mean() / response.mean())  # with which u keeps the mean 0
            u = u - step + change * response
            if not iteration:  # The first step only shapes g.
                continue
            change = float(np.clip(change, -scale / 2, scale / 2)) if for_power else change
            power, rate = (power - change, rate) if for_power else (power, rate - change)
            moved += change
            if not abs(change) > _SETTLED * scale or (iteration > 2 and last / 2 < abs(change) < _STALE**3 * scale):
                unsettled = abs(change)
                break
            last = abs(change)
        g, amplitudes = 1 + power * u, self._amplitudes(u)
        ends = np.array([np.linalg.norm(amplitudes[1:][-2:]), np.linalg.norm(amplitudes[:, -4:])])
        pair = Eigenpair(
            power=power,
            rate=rate,
            strays=float(-g[g < 0].sum() / np.abs(g).sum()) if unsettled < math.inf else 1.0,
            noise=0.0,
            residual=float(ends @ [self.up[0].frequencies[-1], self.around.frequencies[-1]]) * self.speed,
            speed=self.speed,
            sensitivity=abs(float(unit.mean() / response.mean())),
            amplification=1.0,
            unsettled=unsettled,
        )
        return pair, ends


def grid_solutions(sphere: Sphere, size: Size, *, for_power: bool, progress: Progress) -> Iterator[Eigenpair]:
    """Yield the solutions that are positive at every point, on ever finer grids."""
    chart, power, rate, failures = Chart(sphere, size.coefficients), size.power, size.rate, 0
    shape = np.array(_FIRST_SHAPE if len(sphere.weights) == 3 else (1, 2 * _FIRST_SHAPE[1]))
    most, strays = _MOST_WORK, math.inf
    while shape.max() <= _MOST_ON_A_LINE and failures < _MOST_FAILURES:
        grid = Grid(chart, *shape.tolist())
        bands = grid.bands(power, rate)
        if (work := work_of([(band.stop - band.start) * grid.shape[0] for band in bands])) > most:
            return
        progress(work / _MOST_IF_NEAR)
        pair, ends = grid.solve(power, rate, bands, for_power=for_power)
        if pair.strays == 0 and pair.power > size.power / 2 - 1:  # Newton's method can stray to a root below 0.
            if abs(pair.power - power) + abs(pair.rate - rate) / pair.speed < _NEAR * max(1.0, power):
                most = _MOST_IF_NEAR
            power, rate, failures = pair.power, pair.rate, 0
            yield pair
        elif not 0 < pair.strays < strays / 2:
            failures += 1
        strays = pair.strays
        growth = np.select([ends.max() > _FAR_BEHIND * ends, ends.max() > _LAGGING * ends], [1, _SLOW_GROWTH], _GROWTH)
        shape = np.where(shape == 1, 1, shape * growth).astype(int)
