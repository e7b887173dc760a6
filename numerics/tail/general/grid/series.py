"""A rough solution on a coarse mesh, which also shapes the chart, and then solutions on ever finer meshes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.tail.general.collocation import Eigenpair
from qhawkes.numerics.tail.general.grid.chart import Chart
from qhawkes.numerics.tail.general.grid.eigenpair import Guess, UnconfirmedError, eigenpair
from qhawkes.numerics.tail.general.grid.equation import Equation, UnsolvedError
from qhawkes.numerics.tail.general.grid.mesh import Mesh
from qhawkes.numerics.tail.general.size import SMALLEST_POWER, Search
from qhawkes.numerics.tail.general.sphere import Sphere

# All tuned. The first two are by the number of variables.
_FIRST_COUNTS = {2: [16], 3: [12, 9], 4: [9, 6, 5], 5: [7, 4, 4, 3]}  # of nodes in a quarter turn of each angle
_MOST_NODES = {2: 700, 3: 25_000, 4: 120_000, 5: 150_000}
_GROWTH, _SLOW_GROWTH = 1.35, 1.12  # of the nodes of an angle: in one refinement, and if another one lags
_LAGGING, _FAR_BEHIND = 5, 300  # by these factors in its last waves. At the second, only those that lag are refined.
_STEPPING_POWERS = (1, 2, 4, 8, 16, 32)
_MOST_FAILURES = 3  # meshes with no principal solution


class _MeshSearch(Search):
    """The chart, as it is fitted to one resolvent after another."""

    problem: Equation

    def __init__(self, chart: Chart, mesh: Mesh) -> None:
        self.sphere, self.problem = chart.sphere, Equation(chart, mesh)

    def fit(self, chosen: Mask, factors: Array) -> None:
        chart, mesh = self.problem.chart, self.problem.mesh
        self.problem = Equation(chart.refitted(mesh.points[:, chosen], factors), mesh)


def _start(chart: Chart, mesh: Mesh, power: float | None) -> Guess:
    """Return a first guess, in a chart that is fitted to it."""
    search = _MeshSearch(chart, mesh)
    # A high power magnifies any misfit of V beyond what a coarse mesh can hold. So V is fitted at lower ones first.
    for lower in itertools.takewhile(lambda lower: lower < (power or 0), _STEPPING_POWERS):
        search.rate_above(lower)
    power, rate = (search.power_below_root(), 0.0) if power is None else (power, search.rate_above(power))
    equation = search.problem
    if math.isinf(power):
        raise UnsolvedError
    # So near the eigenvalue, the resolvent has nearly the shape of the eigenfunction.
    g = equation.resolvent(power, rate, equation.speed) if power >= SMALLEST_POWER else np.zeros(mesh.size)
    return Guess(equation, power, rate, (g / g.mean() - 1) / power if g.mean() > 0 else np.zeros(mesh.size))


def _finer(mesh: Mesh, last_waves: Array) -> Mesh:
    lag = last_waves.max() / (last_waves + 1e-300)
    growth = np.select([lag > _FAR_BEHIND, lag > _LAGGING], [1, _SLOW_GROWTH], _GROWTH)
    return Mesh(mesh.layout, np.ceil(growth * mesh.counts).astype(int).tolist())


def grid_solutions(sphere: Sphere, power: float | None, tolerance: float, progress: Progress) -> Iterator[Eigenpair]:
    """Yield the principal solutions on ever finer meshes: for ell at a power of V or, given none, for the root."""
    variables, first_chart = len(sphere.signs), Chart.first(sphere)
    mesh, most = Mesh(first_chart.layout, _FIRST_COUNTS[variables]), _MOST_NODES[variables]
    last: Guess | None = None
    failures = 0
    while mesh.size <= most and failures < _MOST_FAILURES:
        progress(mesh.size / most)
        try:
            guess = _start(first_chart, mesh, power) if last is None else last.on(mesh)
            pair, u = eigenpair(*guess, tolerance=tolerance, for_power=power is None)
        except (UnsolvedError, np.linalg.LinAlgError) as failure:
            last = failure.guess if isinstance(failure, UnconfirmedError) else None
            failures, mesh = failures + 1, _finer(mesh, np.ones(variables - 1))
            continue
        yield pair
        last, mesh = Guess(guess.equation, pair.power, pair.rate, u), _finer(mesh, mesh.last_waves(u))
