"""The eigenvalue problem L_0 (V^q g) = Lambda V^q g at sample points, for g in a space of polynomials.

With g = 1 + q u and Lambda = q ell, and after a division by q, it reads

    M(q) u + r(q) = ell (1 + q u),     r(q) = L_0 V^q / (q V^q),     M(q) u = L_0 (V^q u) / V^q.

The trivial root q = 0 is gone, and at q = 0 the equation is linear, with ell the Lyapunov exponent of V. There are more
points than polynomials, and the residual is made orthogonal to each polynomial over the points: Galerkin's method.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.tail.eigenproblem.basis import orthonormal_polynomials
from qhawkes.numerics.tail.eigenproblem.jets import IMAGE, VALUE, SampledGenerator
from qhawkes.numerics.tail.eigenproblem.refinement import Eigenpair
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.tuning import POLYNOMIALS, REFINEMENT

_DIFFERENCE = 1e-7  # the relative step of the derivative in q, which only steers Newton's method
_CENTRAL = 4e-6  # that of a central difference, for which truncation and rounding balance


class PolynomialGalerkin:
    """The operator on at most `most` polynomials, for the size V with the given coefficients."""

    def __init__(self, sample: SampledGenerator, coefficients: Array, most: int) -> None:
        sphere, self.coefficients, self.most = sample.sphere, coefficients, most
        self.sample, self.size = sample, np.tensordot(coefficients, sample.jets(sphere.terms), 1)
        basis, self.counts, self.is_complete = orthonormal_polynomials(sample, self.size, most)
        self.tests = basis[:, VALUE]
        self.values, self._images, self._jumped = basis[1:, VALUE], basis[1:, IMAGE], basis[1:, sample.jumped]
        relative = self.size / self.size[VALUE]
        self._crossed = np.einsum("kn,jkn->jn", relative[sample.slopes], basis[1:, sample.slopes])
        # Each point counts in its own unit of time, so that the fastest corner of a stiff model does not decide alone.
        speed = np.abs(relative[IMAGE]) + (relative[sample.slopes] ** 2).sum(axis=0) + sample.jump_rates(0).sum(axis=0)
        if len(self.counts) > 1:
            speed += np.sqrt((self._images[: self.counts[1] - 1] ** 2).mean(axis=0))
        self.speed = speed + np.median(speed) + 1e-300

    def residual_of(self, power: float, at_points: Array) -> Array:
        """Return the residual at the rate 0 of the polynomial u that has some values at the points."""
        return self._residual(power, 0.0, self.values @ at_points / len(at_points))

    def growth(self, power: float) -> Array:
        """Return r(q) at each point."""
        return self.sample.growth(self.size, power)

    def _matrix(self, power: float, u: Array | None = None) -> Array:
        """Return M(q) with one row for each polynomial, or with the single row of the polynomial u."""
        parts = (self.values, self._images, self._crossed, self._jumped)
        values, images, crossed, jumped = parts if u is None else (np.tensordot(u[None], part, 1) for part in parts)
        # The growth of V^q counts each jump as if it left u alone, so a jump adds only the change in u.
        matrix: Array = images + power * (crossed + self.growth(power) * values)
        if jumped.shape[1]:
            rates = self.sample.jump_rates(power) * np.exp(power * self.sample.jump_logs(self.size))
            matrix += np.einsum("mn,jmn->jn", rates, jumped) - rates.sum(axis=0) * values
        return matrix

    def _residual(self, power: float, rate: float, u: Array) -> Array:
        return np.asarray(self._matrix(power, u)[0] + self.growth(power) - rate * (1 + power * u @ self.values))

    def resolvent(self, power: float, rate: float, source: Array) -> Array:
        """Return g for which L_0 (V^q g) / (q V^q) = rate g - source. It is positive exactly if rate > ell.

        It is found by least squares, which unlike Galerkin's method cannot blow up at a spurious eigenvalue.
        """
        constant = self.growth(power) - rate
        rows = np.vstack([constant, self._matrix(power) / power - rate * self.values]) / self.speed
        try:
            projected, triangle = linalg.qr_multiply(rows.T, -source / self.speed, overwrite_a=True)
            solution = linalg.solve_triangular(triangle, projected)
        except (np.linalg.LinAlgError, ValueError):  # singular, or beyond the range of doubles: not positive
            return np.zeros_like(source)
        return np.asarray(solution[0] + solution[1:] @ self.values)

    def solve(self, power: float, rate: float, *, for_power: bool, on_visits: bool) -> Eigenpair:
        """Solve by Newton's method from g = 1: for the power at the given rate, or for the rate at the given power.

        With F the residual at the points, P the test functions and s the unknown, a step solves the bordered system
        P [dF/du, dF/ds] (du, ds) = P F. The last row of that matrix's inverse, times P, is the discrete adjoint
        eigenfunction `influence`: what a residual at each point does to s. The error estimates come from it.
        """
        speed = float(np.median(self.speed))
        u, scale = np.zeros(len(self.values)), max(1.0, power) if for_power else speed
        tests, unsettled, influence = self.tests / self.speed, np.inf, np.zeros(len(self.speed))
        last = np.eye(len(tests))[-1]
        for iteration in range(REFINEMENT.newton_steps):
            residual, g = self._residual(power, rate, u), 1 + power * u @ self.values
            slope = -g  # of the residual, in the unknown
            if for_power and iteration:
                slope = (residual - self._residual(power - _DIFFERENCE * scale, rate, u)) / (_DIFFERENCE * scale)
            jacobian = np.vstack([self._matrix(power) - rate * power * self.values, slope])
            factors, pivots, singular = linalg.lapack.dgetrf(tests @ jacobian.T)
            if singular:
                break
            step = linalg.lapack.dgetrs(factors, pivots, tests @ residual)[0]
            influence = linalg.lapack.dgetrs(factors, pivots, last, trans=1)[0] @ tests
            u, change = u - step[:-1], float(step[-1])
            if not iteration:  # The first step only shapes g: the power or the rate given is the better guess.
                continue
            if on_visits and np.abs(influence * g).sum() > POLYNOMIALS.hopeless * abs(influence @ g):
                break
            if for_power:  # at most half way to where a jump has no moment
                change = float(np.clip(change, (power - self.sample.sphere.ceiling) / 2, scale / 2))
            power, rate = (power - change, rate) if for_power else (power, rate - change)
            if not abs(change) >= POLYNOMIALS.settled * scale:
                unsettled = abs(change) * POLYNOMIALS.next_step
                break
        residual, g = self._residual(power, rate, u), 1 + power * u @ self.values
        typical = float(np.median(np.abs(residual) / (np.abs(g) + 1e-300)))
        # Where g all but vanishes at most points, that ratio is rounding over rounding, and never falls. Each point
        # then counts by its effect on the unknown, with no cancelling allowed. Particles do not visit such points.
        if not on_visits and np.median(np.abs(g)) < POLYNOMIALS.vanished * np.abs(g).mean():
            typical = float(np.abs(influence * residual).sum() / np.abs(influence * g).sum())
        return Eigenpair(
            power=power,
            rate=rate,
            negative_share=float(-g[g < 0].sum() / np.abs(g).sum()) if unsettled < np.inf else 1.0,
            residual=typical,
            noise=float(max(1.0, power) * np.abs(residual / self.speed).max() / np.abs(g).mean()),
            speed=speed,
            sensitivity=abs(float(influence @ g)),
            amplification=float(np.abs(influence * g).sum() / np.abs(influence @ g)),
            unsettled=unsettled,
            vectors=PolynomialVectors(self.sample, self.coefficients, self.most, power, u @ self.values, influence),
        )


@dataclass(frozen=True, eq=False)
class PolynomialVectors:
    """What makes a `PolynomialGalerkin` again, with its solution `u` and the adjoint `influence` at the points."""

    sample: SampledGenerator
    coefficients: Array
    most: int
    power: float
    u: Array
    influence: Array

    def _on(self, sphere: Sphere) -> PolynomialGalerkin:
        sample = SampledGenerator(sphere, self.sample.points, self.sample.step)
        return PolynomialGalerkin(sample, self.coefficients, self.most)

    @cached_property
    def _at_root(self) -> tuple[float, float]:
        """The residual under the adjoint, and its derivative by q. That of Newton's method was only good to steer."""
        problem, step = self._on(self.sample.sphere), _CENTRAL * self.power
        below, at, above = (self.influence @ problem.residual_of(self.power + s, self.u) for s in (-step, 0, step))
        return float(at), float(above - below) / (2 * step)

    def root_shift(self, sphere: Sphere) -> float:
        """See `Eigenvectors`."""
        own, slope = self._at_root
        return (own - float(self.influence @ self._on(sphere).residual_of(self.power, self.u))) / slope
