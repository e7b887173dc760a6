"""Solving the equations of a `Closure`: at a time after the start, or in the long run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import mpmath
import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.moments.blocks import ROUNDING
from qhawkes.numerics.moments.memory.mesh import Mesh, from_start
from qhawkes.numerics.moments.memory.resolvent import LagTable, Resolution, Resolvent
from qhawkes.theory.errors import NotConvergedError, NotStationaryError
from qhawkes.theory.memory.closure import Closure
from qhawkes.theory.memory.formulas import closed_overlaps, leaks
from qhawkes.theory.memory.powers import DIGITS, Values
from qhawkes.theory.memory.transforms import is_integrable

# Relative errors, all chosen: that at which refining stops, the least that is claimed, and the most that is returned.
# Two levels can agree by chance to a tenth of their errors, which reach 1e-9. The least error covers that.
_WANTED, _FLOOR, _WORST = 1e-7, 1e-8, 1e-3
_LEVELS = 4
_SHARE = 1e-2  # chosen: of the size of its terms, below which a mean is held to an absolute error
_MP = mpmath.mp.clone()  # another thread may be using mpmath's own precision
_MP.dps = DIGITS
_TINY = _MP.mpf(10) ** -35  # against numbers of DIGITS digits, anything smaller is a zero
_NEAR_EDGE = 1e-9  # chosen: nearer to 1 than this, the gain of a loop in doubles does not show on which side it lies


class DivergesError(NotStationaryError):
    """A mean grows without bound."""


def refined(
    solve: Callable[[Resolution], Array], *, sizes: Callable[[Array], Array] = np.abs, wanted: float = _WANTED
) -> tuple[Array, Array]:
    """Solve at finer and finer resolutions. The error is twice the last change, relative to some `sizes`."""
    values = solve(Resolution(0))
    for level in range(1, _LEVELS):
        last, values = values, solve(Resolution(level))
        if not np.isfinite(values).all():
            raise OverflowError
        errors = 2 * np.abs(values - last) + _FLOOR * sizes(values)
        if np.all(errors <= wanted * sizes(values)):
            break
    if np.any(errors > _WORST * sizes(values)):
        raise NotConvergedError("its Volterra equation does not settle as the mesh is refined")
    return values, errors


def in_doubles(matrix: sp.Matrix) -> Array:
    """Round a matrix of exact numbers."""
    return np.array(matrix.evalf(20).tolist(), dtype=float).reshape(matrix.shape)


def _precise(matrix: sp.Matrix) -> mpmath.matrix:
    return _MP.matrix(
        [[_MP.mpf(sp.Float(entry, DIGITS)._mpf_) for entry in row] for row in matrix.evalf(DIGITS).tolist()]
    )


def _integral(logs: Array, values: Array) -> Array:
    """Integrate over the lag, roughly."""
    return np.tensordot(np.exp(logs) * (logs[1] - logs[0]), values, 1)


def collocate(
    logs: Array,
    kernels: Array,
    shifts: Array,
    start: Array,
    pairs: Sequence[tuple[int, int, int]],
    mesh: Mesh,
    times: Array,
) -> Array:
    """Solve unknowns = start + products + kernels * unknowns, panel by panel. Return them at the nodes and some times.

    The first unknown is 1, and has no row in `kernels`. Those are as in a `LagTable`, with a shift for each row.
    `pairs` holds the row of each pair, with those of its two factors.
    """
    rows, columns = np.nonzero(kernels.any(axis=0))
    nodes, feeds = mesh.nodes.size, []
    unknowns = np.repeat(start[:, None], nodes + times.size, axis=1)
    table = LagTable(logs, kernels[:, rows, columns], shifts[rows])
    matrices = mesh.convolution(table, np.append(mesh.nodes, times)) if rows.size else ()
    for row, column, matrix in zip((1 + rows).tolist(), columns.tolist(), matrices, strict=True):
        if column:
            feeds.append((row, column, matrix))
        else:
            unknowns[row] += matrix.sum(axis=1)
    for row, a, b in pairs:  # No pair feeds a factor of a pair, so those are final already.
        unknowns[1 + row] += unknowns[1 + a] * unknowns[1 + b]
    for first in range(0, nodes if feeds else 0, mesh.size):
        panel, local = slice(first, first + mesh.size), np.zeros((start.size, mesh.size) * 2)
        for row, column, matrix in feeds:
            unknowns[row, panel] += matrix[panel, :first] @ unknowns[column, :first]
            local[row, :, column] = matrix[panel, panel]
        known = unknowns[:, panel].ravel()
        solved = np.linalg.solve(np.eye(known.size) - local.reshape(known.size, -1), known)
        unknowns[:, panel] = solved.reshape(-1, mesh.size)
    for row, column, matrix in feeds:
        unknowns[row, nodes:] += matrix[nodes:] @ unknowns[column, :nodes]
    return unknowns


class Means:
    """The equations of a closure in numbers. The unknowns are the means of 1, of the singles and of the pairs."""

    def __init__(self, closure: Closure) -> None:
        self.closure, self.size = closure, len(closure.singles)
        self.resolvent = Resolvent(closure.kernels, in_doubles(closure.feedback))
        self.covariance = {key: in_doubles(row)[0] for key, row in closure.covariance.items()}
        self.target = in_doubles(closure.target)[0]
        self.reaches = np.array([[c in sources for c in range(self.size)] for sources in closure.sources])

    def _of_pairs(self, resolvent: Array, size: Callable[[Array], Array] = np.asarray) -> Array:
        """Return, at each lag, the kernels by which the unknowns feed the covariance of each pair.

        With the absolute value as `size`, return how large their terms are before they cancel.
        """
        kernels = np.zeros((len(resolvent), len(self.closure.pairs), self.target.size))
        for row, (a, b) in enumerate(self.closure.pairs):
            for c, d in self.closure.terms_of((a, b)):
                kernels[:, row] += size(np.outer(resolvent[:, a, c] * resolvent[:, b, d], self.covariance[c, d]))
        return kernels

    def _estimate(self, unknowns: Callable[[Resolution], tuple[Array, Array]]) -> tuple[float, float]:
        """Refine the unknowns, each given with the size of its terms. A mean that cancels to 0 is judged by these."""

        def solve(resolution: Resolution) -> Array:
            means, sizes = unknowns(resolution)
            return np.array([self.target @ means, np.abs(self.target) @ np.maximum(np.abs(means), _SHARE * sizes)])

        values, errors = refined(solve, sizes=lambda values: values[1] * np.array([1, 1 / _WANTED]))
        return float(values[0]), float(errors[0])

    # At a time.

    def at(self, time: float) -> tuple[float, float]:
        """Return the mean at a time, and its error."""
        sector = self.resolvent.sector_for(time)
        with np.errstate(over="ignore", invalid="ignore"):  # `refined` reports an overflow
            return self._estimate(lambda resolution: self._at(time, *sector, resolution))

    def _at(self, time: float, shift: float, opening: float, resolution: Resolution) -> tuple[Array, Array]:
        closure, size = self.closure, self.size
        logs, resolvent = self.resolvent.tabulate(time * math.exp(-resolution.span), time, shift, opening, resolution)
        resolvent *= self.reaches
        inputs = in_doubles(sp.Matrix.hstack(closure.push, sp.zeros(size), closure.drift[:, 1 + size :]))
        kernels = np.concatenate([resolvent @ inputs, self._of_pairs(resolvent)], axis=1)
        start = np.array([1, *map(float, closure.start), *[0] * len(closure.pairs)], dtype=float)
        shifts = shift * np.repeat([1, 2], [size, len(closure.pairs)])
        pairs = [(row, a, b) for row, (a, b) in enumerate(closure.pairs, size)]
        mesh = from_start(time, time, shift, opening, resolution)
        means = collocate(logs, kernels, shifts, start, pairs, mesh, np.array([time]))[:, -1]
        terms = np.concatenate([np.abs(resolvent) @ np.abs(inputs), self._of_pairs(resolvent, np.abs)], axis=1)
        return means, np.append(0, _integral(logs, terms) @ np.abs(means))

    # In the long run. The small linear systems keep DIGITS digits, as a loop may be critical exactly, or nearly so.

    @cached_property
    def _response(self) -> tuple[mpmath.matrix, mpmath.matrix]:
        """The singles in the long run are the first of these plus the second times the pairs."""
        closure = self.closure
        leak = sp.diag(*leaks(closure, Values({})))
        gain, source = (
            _precise(leak - closure.feedback),
            _precise(closure.drift[:, 0] + leak * sp.Matrix(closure.start)),
        )
        # A mode that does not decay shows in that the inverse depends on a nudge to the leak.
        nudge = _TINY * (_MP.mnorm(_precise(leak), 1) + _MP.mnorm(gain, 1) or 1) * _MP.eye(self.size)
        inverse, other = (gain + nudge) ** -1, (gain + 2 * nudge) ** -1
        if _MP.mnorm(inverse - other, 1) > _MP.mnorm(inverse, 1) / 4:
            weights = _precise(closure.target[:, 1 : 1 + self.size])
            if abs((weights * inverse * source)[0]) > 1.5 * abs((weights * other * source)[0]):
                raise DivergesError
            raise NotStationaryError("a mode of the equations does not decay, so it has a value only at a given time")
        if (unstable := self.resolvent.poles(0, 0)) is None:
            raise NotConvergedError("the feedback is too near the edge of stability to tell on which side it lies")
        if unstable:
            raise DivergesError
        inverse = gain**-1
        by_pairs = inverse * _precise(closure.drift[:, 1 + self.size :]) if closure.pairs else None
        return inverse * source, by_pairs

    @cached_property
    def _opening(self) -> float:
        return self.resolvent.opening(0)

    def check_settles(self, noisy: Iterable[int]) -> None:
        """Refuse if one of some singles that take a noise has no drift, and a kernel that never forgets."""
        closure = self.closure
        for c in noisy:
            if closure.drift[c, :].is_zero_matrix and not is_integrable(closure.kernels[c], Values({}), power=2):
                raise NotStationaryError(f"nothing pulls {closure.singles[c]} back, so it has no stationary state")

    def stationary_resolvent(self, resolution: Resolution, *times: float) -> tuple[Array, Array]:
        """Return logarithms of the lag, around 1 and some times, and a settling system's resolvent at each."""
        reach = math.exp(resolution.span)
        logs, resolvent = self.resolvent.tabulate(
            min((1, *times)) / reach, max((1, *times)) * reach, 0, self._opening, resolution
        )
        return logs, resolvent * self.reaches

    def first_means(self) -> Array:
        """Return the stationary means of the singles, if no pair feeds them."""
        return np.array(self._response[0].tolist(), dtype=float)[:, 0]

    def check_stationary(self) -> None:
        """Refuse if the singles do not settle."""
        _ = self._response
        self.check_settles(c for key in self.closure.covariance for c in key)

    def in_long_run(self) -> tuple[float, float]:
        """Return the limit of the mean at long times, and its error. Raise `DivergesError` if there is none."""
        self.check_stationary()
        if self._closed_overlaps is None:
            return self._estimate(self.stationary)
        terms = self.target * self.stationary(Resolution(0))[0]
        return float(terms.sum()), ROUNDING * float(np.abs(terms).sum())

    @cached_property
    def _closed_overlaps(self) -> sp.Matrix | None:
        return closed_overlaps(self.closure, Values({}))

    def stationary(self, resolution: Resolution) -> tuple[Array, Array]:
        """Return every unknown in the long run, and the size of its terms."""
        if (closed := self._closed_overlaps) is not None:
            means = self._stationary(_precise(closed) if closed.rows else None, is_exact=True)
            return means, np.abs(means)
        logs, resolvent = self.stationary_resolvent(resolution)
        kernels = self._of_pairs(resolvent)
        overlaps = LagTable(logs, kernels.reshape(logs.size, -1), np.zeros(1)).integral()
        means = self._stationary(_MP.matrix(overlaps.reshape(kernels.shape[1:]).tolist()), is_exact=False)
        sizes = _integral(logs, self._of_pairs(resolvent, np.abs)) @ np.abs(means)
        return means, np.append(np.zeros(1 + self.size), sizes)

    def _stationary(self, overlaps: mpmath.matrix | None, *, is_exact: bool) -> Array:
        """Solve pairs = products of means + overlaps unknowns.

        A covariance only adds to the rates that it feeds. So the pairs stay finite if and only if the gain of their
        loop, its largest real eigenvalue, is below 1.
        """
        first, by_pairs = self._response
        if overlaps is None:
            return np.array([1, *first], dtype=float)
        count = overlaps.rows
        known = _MP.matrix([1, *first, *[0] * count])
        spread = _MP.matrix([[0] * count, *by_pairs.tolist(), *_MP.eye(count).tolist()])
        loop = overlaps * spread
        gain = np.linalg.eigvals(np.array(loop.tolist(), dtype=float)).real.max()
        if abs(gain - 1) < _NEAR_EDGE and not is_exact:
            raise NotConvergedError("it is too close to diverging to tell whether it is finite")
        if gain > 1 + _NEAR_EDGE or (gain > 1 - _NEAR_EDGE and _MP.det(_MP.eye(count) - loop) < _TINY):
            raise DivergesError
        products = _MP.matrix([first[a] * first[b] for a, b in self.closure.pairs])
        pairs = _MP.lu_solve(_MP.eye(count) - loop, products + overlaps * known)
        return np.array(list(known + spread * pairs), dtype=float)
