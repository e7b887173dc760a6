"""The law of a system of one or two variables, and of the returns that it drives, refined until it can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.law.checks import Check, Known
from qhawkes.numerics.law.distribution import Distribution
from qhawkes.numerics.law.line.feller import Boundary, classify
from qhawkes.numerics.law.line.image import image
from qhawkes.numerics.law.line.state import COARSE, FINE, Variable
from qhawkes.numerics.law.mixture import Mixture
from qhawkes.numerics.law.picture import Picture
from qhawkes.numerics.law.plane.chart import Chart
from qhawkes.numerics.law.plane.pilot import Pilot
from qhawkes.numerics.law.plane.ranges import ranges_of
from qhawkes.numerics.law.plane.solver import refinements
from qhawkes.numerics.law.refinement import Solution, compared, worst_error
from qhawkes.numerics.law.returns import size_of_normal
from qhawkes.numerics.law.table import Table
from qhawkes.theory.errors import NotConvergedError, NotStationaryError
from qhawkes.theory.law.boundaries import interval_around
from qhawkes.theory.law.closed_form import density_shape
from qhawkes.theory.law.reduction import System

RETURN = "|r| / sqrt(dt)"
ACCEPTED = 1e-5  # chosen: a law with a larger relative error is refused
_WANTED = 2e-6  # chosen: refinement stops here
_LINE_FLOOR, _PLANE_FLOOR = 1e-11, 1e-7  # tuned: the least relative errors that are claimed
_LINE_TOLERANCE, _PLANE_TOLERANCE = 1e-13, 1e-10  # of the table of returns, well below those floors
_PICTURED = (0.01, 0.99)  # chosen: the shares of the law between which it is drawn
_PICTURE_POINTS = 400
_STRAIGHT = 1e-4  # chosen: a tail whose slope changes by less over the last quarter of its table is a power law


@dataclass(frozen=True, kw_only=True, eq=False)
class Solved:
    """What a method finds. `returns` is there if a factor was given that turns the quantity into their variance."""

    observed: Distribution
    returns: Distribution | None
    method: str
    picture: Picture
    checks: tuple[Check, ...]
    seed: int | None = None
    boundaries: tuple[Boundary, ...] = ()
    closed_form: sp.Expr | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is asked of a system, and what is `known` to check it by."""

    name: str
    top: tuple[float, ...]
    factor: float | None
    known: Known
    progress: Progress


def _returns(request: Request, pair: tuple[Solution, Solution], tolerance: float, floor: float) -> Distribution | None:
    if request.factor is None or pair[0].law.tail(np.zeros(1), upper=False)[0] > floor:
        return None
    fine, coarse = (each.of_returns(request.factor, tolerance) for each in pair)
    return compared(RETURN, fine, coarse, request.top, floor)


def _flaw(found: Distribution, known: Known, most: float) -> str | None:
    """Say what keeps a law from being accepted."""
    if min(found.top) < found.resolved[1] or 1 - max(found.top) < found.resolved[0]:
        low, high = found.resolved
        return f"only top fractions from {high:.0e} to 1 - {low:.0e} are resolved"
    if (error := worst_error(found)) > most:
        return f"its relative error is {error:.1e}, above {most:g}"
    for check in known.checks(found):
        if not check.holds():
            return f"it gives {check.name} = {check.value:.9g}, where {check.known:.9g} is known"
    return None


def _refusal(name: str, flaw: str) -> NotConvergedError:
    remedy = "ask for milder --top fractions, or use --method simulation"
    return NotConvergedError(f"the law of {name} did not converge: {flaw}; {remedy}")


def _with_tail(law: Mixture) -> Solution:
    """Read the tail off a table that goes far enough to show whether it is a power law."""
    if law.support[1] < math.inf:
        return Solution(law, math.inf)
    exponent, log_amplitude = law.power_tail()
    table = min((table for table in law.tables if table.axis.high == math.inf), key=lambda table: table.exponent)
    middle = float(table.axis.coordinate(table.quantile(np.array([0.5]), upper=True))[0])
    earlier = table.ends[1] - (table.ends[1] - middle) * np.array([0.25, 0.24])
    change = exponent / float(-np.diff(table.log_density(earlier))[0] / np.diff(earlier)[0]) - 1
    if abs(change) < _STRAIGHT:
        return Solution(law, exponent, log_amplitude)
    return Solution(law, math.inf if change > 0.1 else math.nan)  # a slope that still grows is no power's


def on_line(system: System, request: Request) -> Solved:
    """Solve a system of one variable by quadrature."""
    (x,) = system.state
    with derivation_deadline():
        ends = interval_around(x, system.start[0], system.drift[0], system.covariance[0, 0])
        boundaries = classify(system, ends)
        variable = Variable(system, ends)
        table = variable.table(FINE)
        fine = _with_tail(image(variable, table, system.observed, FINE))
        request.progress(0.4)
        coarse = _with_tail(image(variable, variable.table(COARSE), system.observed, COARSE))
        inside = table.quantile(np.array([0.4]), upper=False)
        shape = density_shape(system, sp.Rational(inside[0]))
    found = compared(request.name, fine, coarse, request.top, _LINE_FLOOR)
    if flaw := _flaw(found, request.known, ACCEPTED):
        raise _refusal(request.name, flaw)
    request.progress(0.7)
    left, right = table.quantile(np.array(_PICTURED), upper=False)
    places = np.linspace(left, right, _PICTURE_POINTS)
    constant = None if shape is None else sp.Float(table.pdf(inside)[0]) / shape.evalf(subs={x: inside[0]})
    return Solved(
        observed=found,
        returns=_returns(request, (fine, coarse), _LINE_TOLERANCE, _LINE_FLOOR),
        method="quadrature in one variable",
        picture=Picture((x.name,), (places,), table.pdf(places)),
        checks=request.known.checks(found),
        boundaries=boundaries,
        closed_form=None if shape is None else sp.Float(constant, 11) * shape,
    )


def _of_table(table: Table, exponent: float) -> Solution:
    """A table from two variables reaches the power law only if an exponent was known to guide the solver."""
    law, ends = Mixture([1.0], [table]), (table.axis.low, table.axis.high)
    below, above = (
        0.0
        if math.isfinite(exponent) and math.isinf(ends[side])
        else math.exp(table.log_tail(table.ends[side], upper=bool(side)))
        for side in (0, 1)
    )
    if math.isfinite(exponent) and ends[1] == math.inf:
        return Solution(law, *law.power_tail(), (below, above))
    return Solution(law, exponent if ends[1] == math.inf else math.inf, cuts=(below, above))


def in_plane(system: System, request: Request) -> Solved:
    """Solve a system of two variables by spectral elements."""
    exponent = request.known.exponent[0]
    is_heavy = math.isfinite(exponent)
    with derivation_deadline():
        chart = Chart(system, ranges_of(system))
    best, coarse, flaw = None, None, "no two meshes could be compared"
    try:
        pilot = Pilot.solve(chart)
        if (escape := pilot.escape(is_heavy=is_heavy)) is not None:
            raise NotStationaryError(
                f"most of the probability runs to an end of the range of {system.state[escape]}, so there seems to be "
                "no stationary law; strengthen the drift that brings it back"
            )
        for count, (table, density) in enumerate(refinements(pilot, exponent if is_heavy else 0.0), 1):
            request.progress(1 - 0.6**count)
            fine = _of_table(table, exponent)
            if coarse is not None:
                found = compared(request.name, fine, coarse, request.top, _PLANE_FLOOR)
                if not (problem := _flaw(found, request.known, ACCEPTED)):
                    best = found, (fine, coarse), density
                    if worst_error(found) <= _WANTED:
                        break
                flaw = problem or flaw
            coarse = fine
    except NotConvergedError as error:
        flaw = str(error)
    if best is None:
        raise _refusal(request.name, flaw)
    found, pair, density = best
    return Solved(
        observed=found,
        returns=_returns(request, pair, _PLANE_TOLERANCE, _PLANE_FLOOR),
        method="spectral elements in two variables",
        picture=Picture(tuple(x.name for x in system.state), *density.on_grid()),
        checks=request.known.checks(found),
    )


def of_constant_variance(variance: float, top: tuple[float, ...]) -> Distribution:
    """Return the law of the size of a normal return."""
    fine, coarse = (Solution(size_of_normal(variance, factor * _LINE_TOLERANCE), math.inf) for factor in (1, 100))
    return compared(RETURN, fine, coarse, top, _LINE_FLOOR)
