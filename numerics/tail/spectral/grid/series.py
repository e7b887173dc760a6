"""A rough solution on a coarse mesh, which also shapes the chart, and then solutions on ever finer meshes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.tail.eigenproblem.lyapunov_function import ResolventSearch
from qhawkes.numerics.tail.eigenproblem.refinement import Eigenpair
from qhawkes.numerics.tail.spectral.grid.chart import SphereChart
from qhawkes.numerics.tail.spectral.grid.eigenpair import Guess, eigenpair
from qhawkes.numerics.tail.spectral.grid.equation import GridOperator, UnsolvedError
from qhawkes.numerics.tail.spectral.grid.mesh import SphereMesh, mesh_of
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.tuning import GRID, SEARCH, limits_for


class _MeshSearch(ResolventSearch):
    """The chart, as it is fitted to one resolvent after another."""

    problem: GridOperator

    def __init__(self, chart: SphereChart, mesh: SphereMesh) -> None:
        self.sphere, self.problem = chart.sphere, GridOperator(chart, mesh)

    def fit(self, chosen: Mask, factors: Array) -> None:
        chart, mesh = self.problem.chart, self.problem.mesh
        self.problem = GridOperator(chart.refitted(mesh.points[:, chosen], factors), mesh)


def _start(chart: SphereChart, mesh: SphereMesh, power: float | None) -> Guess:
    """Return a first guess, in a chart that is fitted to it."""
    search = _MeshSearch(chart, mesh)
    # A high power magnifies any misfit of V beyond what a coarse mesh can hold. So V is fitted at lower ones first.
    for octave in range(math.ceil(math.log2(max(power or 1, 1)))):
        search.rate_above(2**octave)
    power, rate = (search.power_below_root(), 0.0) if power is None else (power, search.rate_above(power))
    equation = search.problem
    if math.isinf(power):
        raise UnsolvedError
    # So near the eigenvalue, the resolvent has nearly the shape of the eigenfunction.
    g = equation.resolvent(power, rate, equation.speed) if power >= SEARCH.smallest_power else np.zeros(mesh.size)
    return Guess(equation, power, rate, (g / g.mean() - 1) / power if g.mean() > 0 else np.zeros(mesh.size))


def _finer(mesh: SphereMesh, last_waves: Array) -> SphereMesh:
    """Add most nodes to the angles whose finest waves are largest."""
    growth = np.where(last_waves.max() > GRID.resolved * last_waves, GRID.slow_growth, GRID.growth)
    return mesh_of(mesh.symmetry, tuple(np.ceil(growth * mesh.counts).astype(int).tolist()))


def _carried(near: Guess, sphere: Sphere, mesh: SphereMesh, power: float | None) -> Guess:
    """Turn the solution of a nearby model into a first guess, in a chart that is fitted to it once more."""
    old, new_power = near.equation, near.power if power is None else power
    chart, g = SphereChart(sphere, old.chart.matrix), 1 + near.power * near.u
    if power is not None or near.power < SEARCH.smallest_power:
        return Guess(GridOperator(chart, mesh), new_power, 0.0, np.zeros(mesh.size))
    fitted = chart.refitted(old.mesh.points, np.maximum(g, GRID.clearly_positive) ** (1 / max(near.power, 1)))
    # V is 1 at the new nodes. In the old chart it is their squared length, and V^q g is the same function in both.
    points = chart.matrix @ np.linalg.solve(fitted.matrix, mesh.points)
    lengths = np.linalg.norm(points, axis=0)
    g = old.mesh.at(g, points / lengths) * lengths ** (2 * near.power)
    return Guess(GridOperator(fitted, mesh), new_power, 0.0, (g / g.mean() - 1) / near.power)


def grid_solutions(
    sphere: Sphere, power: float | None, tolerance: float, progress: Progress, near: Guess | None = None
) -> Iterator[Eigenpair]:
    """Yield the principal solutions on ever finer meshes: for ell at a power of V or, given none, for the root.

    The solution of a model that is `near` saves the search for a first guess.
    """
    variables = len(sphere.signs)
    first_chart = SphereChart.first(sphere) if near is None else SphereChart(sphere, near.equation.chart.matrix)
    mesh, most = mesh_of(first_chart.symmetry, limits_for(variables).first_nodes), limits_for(variables).most_nodes
    last: Guess | None = None
    failures = 0
    while mesh.size <= most and failures < GRID.most_failures:
        progress(mesh.size / most)
        try:
            if last is not None:
                guess = last.on(mesh)
            elif near is not None and not failures:
                guess = _carried(near, sphere, mesh, power)
            else:
                guess = _start(first_chart, mesh, power)
            pair, u = eigenpair(*guess, tolerance=tolerance, for_power=power is None)
        except (UnsolvedError, np.linalg.LinAlgError):
            last, failures, mesh = None, failures + 1, _finer(mesh, np.ones(variables - 1))
            continue
        yield pair
        last, mesh = Guess(guess.equation, pair.power, pair.rate, u), _finer(mesh, mesh.last_waves(u))
