"""Newton's method for the eigenvalue problem on one mesh, and the check that it has found the principal eigenvalue."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.tail.eigenproblem.refinement import Eigenpair
from qhawkes.numerics.tail.spectral.grid.equation import GridOperator, Solver, UnsolvedError, solve_by_gmres
from qhawkes.numerics.tail.spectral.grid.mesh import SphereMesh
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.tuning import GRID, REFINEMENT


class Guess(NamedTuple):
    """An equation, with a power, a rate and a u that are near its principal solution."""

    equation: GridOperator
    power: float
    rate: float
    u: Array

    def on(self, mesh: SphereMesh) -> Guess:
        """Return the guess on another mesh."""
        u = self.equation.mesh.resampled(self.u, mesh.counts)
        return Guess(GridOperator(self.equation.chart, mesh), self.power, self.rate, u)


@dataclass(frozen=True, eq=False)
class GridVectors:
    """The solution on one mesh, which gives the right eigenvector. The left one is found when it is needed."""

    solution: Guess

    def on(self, sphere: Sphere) -> GridOperator:
        """Return the equation of another sphere, in the same chart and on the same mesh."""
        equation = self.solution.equation
        return GridOperator(replace(equation.chart, sphere=sphere), equation.mesh)

    @cached_property
    def _influence(self) -> Array:
        """The null vector of the transposed operator, scaled to give what a residual at each node does to the root."""
        equation, power, rate, u = self.solution
        adjoint, inverse = equation.adjoint(power, rate), equation.rough_inverse(power, rate, transposed=True)
        left = ones = np.ones(len(u))
        for _ in range(GRID.adjoint_passes):  # iterative refinement, as each GMRES gives only a few digits
            left = left - _bordered(adjoint, inverse, ones, adjoint(left))[0]
        return np.asarray(left / (left @ equation.slope_in_power(power, rate, u)))

    def root_shift(self, sphere: Sphere) -> float:
        """See `Eigenvectors`."""
        equation, power, rate, u = self.solution
        return -float(self._influence @ (self.on(sphere).residual(power, rate, u) - equation.residual(power, rate, u)))


def _bordered(
    operator: Solver, inverse: Solver, column: Array, right: Array, enough: float = 0.0
) -> tuple[Array, float]:
    """Return u with the mean 0 and the number c, for which operator(u) + c column = right.

    The operator itself is singular at an eigenvalue, but this system is not.
    """
    response = inverse(column)

    def roughly(source: Array) -> Array:
        u = inverse(source)
        number = u.mean() / response.mean()
        return np.append(u - number * response, number)

    found = solve_by_gmres(lambda x: roughly(operator(x[:-1]) + x[-1] * column), roughly(right), enough)
    return found[:-1], float(found[-1])


def _is_principal(equation: GridOperator, operator: Solver, inverse: Solver, g: Array) -> bool:
    """Whether an eigenfunction is the principal one of the region that the process reaches.

    A g that is positive everywhere is. Otherwise it must not vanish on that region, and the sphere must have no
    higher eigenvalue. The latter could hide where g is so small that its sign is lost in its error.

    Write A for the operator less the eigenvalue, so that A g = 0. Suppose that A had a higher eigenvalue e > 0, whose
    left eigenvector is a probability P. Then P(g) = 0, as e P(g) = P(A g). So any h with A h = c g - speed has
    e P(h) = -P(speed), and cannot be positive. A positive h thus rules e out. That is exact for the generator. On the
    nodes, it is as good as the mesh is.
    """
    if g.min() > GRID.positive_everywhere:
        return True
    sphere, is_clear = equation.chart.sphere, g > GRID.clearly_positive
    if not sphere.is_explored:  # Its directions are another model's, so they are no witnesses.
        return bool(is_clear.all())
    witnesses = np.hstack([sphere.entries[:, : GRID.witnesses], sphere.directions[:, : GRID.witnesses]])
    if (equation.mesh.at(g, equation.chart.points_of(witnesses)) > GRID.clearly_positive).mean() < GRID.least_reached:
        return False
    if is_clear.all():
        return True
    h, _ = _bordered(operator, inverse, -g, -equation.speed)
    # Any multiple of g may be added to h. One that amply lifts it where g is clear must not sink it elsewhere.
    multiple = 2 * np.abs(h[is_clear] / g[is_clear]).max()
    return bool((h + multiple * g).min() > 0)


def _residual(equation: GridOperator, inverse: Solver, u: Array, g: Array) -> float:
    """Return the size of what the mesh leaves out of the equation, at the nodes where that moves the eigenvalue.

    The eigenvalue feels a change of the equation by its mean under the left eigenvector, which is where the process
    spends its time on the way to a large state. The finest waves are often far from there, and sometimes right there.
    The operator is nearly singular, so its inverse magnifies any source in proportion to just that mean.
    """
    left_out = equation.speed * equation.mesh.wave_slopes(u).sum(axis=0)
    return GRID.residual_factor * float(np.abs(inverse(left_out)).mean() / np.abs(inverse(g)).mean())


def eigenpair(
    equation: GridOperator, power: float, rate: float, u: Array, *, tolerance: float, for_power: bool
) -> tuple[Eigenpair, Array]:
    """Solve from the guess g = 1 + q u, as `PolynomialGalerkin` does, and return the new u too.

    If that leads to no solution, or to one that is not shown to be the principal one, raise `UnsolvedError`.
    """
    scale = max(1.0, power) if for_power else max(abs(rate), equation.chart.sphere.rates.slowest)
    inverse = equation.preconditioner(power, rate)
    for _ in range(REFINEMENT.newton_steps):
        # The unknown is counted in units of its scale, so that GMRES weighs it as it does u.
        column = scale * (equation.slope_in_power(power, rate, u) if for_power else -(1 + power * u))
        residual = equation.residual(power, rate, u)
        step, change = _bordered(equation.operator(power, rate), inverse, column, residual, GRID.next_step * tolerance)
        length = max(abs(change), float(np.sqrt(np.mean(step**2))))
        change = scale * (float(np.clip(change, -GRID.longest_move, GRID.longest_move)) if for_power else change)
        power, rate = (power - change, rate) if for_power else (power, rate - change)
        u = u - step
        if length < GRID.settled * tolerance:
            break
    else:
        raise UnsolvedError
    g = 1 + power * u
    if not _is_principal(equation, equation.operator(power, rate), inverse, g):
        raise UnsolvedError
    pair = Eigenpair(
        power=power,
        rate=rate,
        negative_share=0.0,
        noise=0.0,
        residual=_residual(equation, inverse, u, g),
        speed=float(np.median(equation.speed)),
        sensitivity=abs(float(scale * inverse(g).mean() / inverse(column).mean())),
        amplification=1.0,
        unsettled=GRID.next_step * scale * max(length, tolerance),
        vectors=GridVectors(Guess(equation, power, rate, u)),
    )
    return pair, u
