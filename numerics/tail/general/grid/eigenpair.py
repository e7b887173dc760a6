"""Newton's method for the eigenvalue problem on one mesh, and the check that it has found the principal eigenvalue."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.tail.general.collocation import Eigenpair
from qhawkes.numerics.tail.general.grid.equation import Equation, Solver, UnsolvedError, solved
from qhawkes.numerics.tail.general.grid.mesh import Mesh

# All tuned.
_MOST_ITERATIONS = 12
_STALE = 0.05  # the relative move of the unknown after which the differences are factored again
_LONGEST_MOVE = 1 / 3  # of the power in one step, as a share of it
_SETTLED, _NEXT_STEP = 10.0, 1e-2  # After a step of so many tolerances, the next is at most this share of it.
_OF_CHANGE = 0.5  # the share of the last change in the unknown that may stay unsettled
_ROUGHNESS = 5.0  # The last waves cancel this many times less in the eigenvalue than the polynomials' residual.
_NEARLY = 0.05  # A g that dips no further below zero may be positive on a finer mesh.
_CLEAR = 1e-3  # g, whose mean is 1, is surely positive at a point where it is above this
_EVERYWHERE = 0.1  # If it is above this at all the nodes, it vanishes nowhere between them.
_WITNESSES = 50  # reachable directions of each kind, at which g is looked at
_ESCAPED = 0.08  # the share of them that rounding may have carried out of the region


class Guess(NamedTuple):
    """An equation, with a power, a rate and a u that are near its principal solution."""

    equation: Equation
    power: float
    rate: float
    u: Array

    def on(self, mesh: Mesh) -> Guess:
        """Return the guess on another mesh."""
        u = self.equation.mesh.resampled(self.u, mesh.counts)
        return Guess(Equation(self.equation.chart, mesh), self.power, self.rate, u)


class UnconfirmedError(UnsolvedError):
    """A solution is nearly positive, but its mesh does not show it to be the principal one. A finer mesh may."""

    def __init__(self, guess: Guess) -> None:
        super().__init__()
        self.guess = guess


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

    found = solved(lambda x: roughly(operator(x[:-1]) + x[-1] * column), roughly(right), enough)
    return found[:-1], float(found[-1])


def _is_principal(equation: Equation, operator: Solver, inverse: Solver, g: Array) -> bool:
    """Whether an eigenfunction is the principal one of the region that the process reaches.

    A g that is positive everywhere is. Otherwise it must not vanish on that region, and the sphere must have no
    higher eigenvalue. The latter could hide where g is so small that its sign is lost in its error.

    Write A for the operator less the eigenvalue, so that A g = 0. Suppose that A had a higher eigenvalue e > 0, whose
    left eigenvector is a probability P. Then P(g) = 0, as e P(g) = P(A g). So any h with A h = c g - speed has
    e P(h) = -P(speed), and cannot be positive. A positive h thus rules e out. That is exact for the generator. On the
    nodes, it is as good as the mesh is.
    """
    if g.min() > _EVERYWHERE:
        return True
    sphere, is_clear = equation.chart.sphere, g > _CLEAR
    witnesses = np.hstack([sphere.entries[:, :_WITNESSES], sphere.directions[:, :_WITNESSES]])
    if (equation.mesh.at(g, equation.chart.points_of(witnesses)) > _CLEAR).mean() < _ESCAPED:
        return False
    if is_clear.all():
        return True
    h, _ = _bordered(operator, inverse, -g, -equation.speed)
    # Any multiple of g may be added to h. One that amply lifts it where g is clear must not sink it elsewhere.
    multiple = 2 * np.abs(h[is_clear] / g[is_clear]).max()
    return bool((h + multiple * g).min() > 0)


def _residual(equation: Equation, inverse: Solver, u: Array, g: Array) -> float:
    """Return the size of what the mesh leaves out of the equation, at the nodes where that moves the eigenvalue.

    The eigenvalue feels a change of the equation by its mean under the left eigenvector, which is where the process
    spends its time on the way to a large state. The finest waves are often far from there, and sometimes right there.
    The operator is nearly singular, so its inverse magnifies any source in proportion to just that mean.
    """
    left_out = equation.speed * equation.mesh.wave_slopes(u).sum(axis=0)
    return _ROUGHNESS * float(np.abs(inverse(left_out)).mean() / np.abs(inverse(g)).mean())


def eigenpair(
    equation: Equation, power: float, rate: float, u: Array, *, tolerance: float, for_power: bool
) -> tuple[Eigenpair, Array]:
    """Solve from the guess g = 1 + q u, as `Collocation` does, and return the new u too.

    If that leads to no solution, or to one that is not shown to be the principal one, raise `UnsolvedError`.
    """
    scale = max(1.0, power) if for_power else max(abs(rate), equation.chart.sphere.rates.slowest)
    inverse, moved = equation.rough_inverse(power, rate), 0.0
    for _ in range(_MOST_ITERATIONS):
        if abs(moved) > _STALE * scale:
            inverse, moved = equation.rough_inverse(power, rate), 0.0
        # The unknown is counted in units of its scale, so that GMRES weighs it as it does u.
        column = scale * (equation.slope_in_power(power, rate, u) if for_power else -(1 + power * u))
        residual = equation.residual(power, rate, u)
        step, change = _bordered(equation.operator(power, rate), inverse, column, residual, _NEXT_STEP * tolerance)
        length = max(abs(change), float(np.sqrt(np.mean(step**2))))
        change = scale * (float(np.clip(change, -_LONGEST_MOVE, _LONGEST_MOVE)) if for_power else change)
        power, rate = (power - change, rate) if for_power else (power, rate - change)
        u, moved = u - step, moved + change
        # The mesh itself errs by about its last waves, and the change since the coarser mesh counts as error anyway.
        # A further step that is small beside both would be wasted.
        harmless = min(float(equation.mesh.last_waves(u).sum()), _OF_CHANGE / _NEXT_STEP * abs(change) / scale)
        if length < max(_SETTLED * tolerance, harmless):
            break
    else:
        raise UnsolvedError
    g = 1 + power * u
    if not _is_principal(equation, equation.operator(power, rate), inverse, g):
        raise UnconfirmedError(Guess(equation, power, rate, u)) if g.min() > -_NEARLY else UnsolvedError
    pair = Eigenpair(
        power=power,
        rate=rate,
        strays=0.0,
        noise=0.0,
        residual=_residual(equation, inverse, u, g),
        speed=float(np.median(equation.speed)),
        sensitivity=abs(float(scale * inverse(g).mean() / inverse(column).mean())),
        amplification=1.0,
        unsettled=_NEXT_STEP * scale * max(length, tolerance),
    )
    return pair, u
