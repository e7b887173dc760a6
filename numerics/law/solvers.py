"""The law of a system of one or two variables, and of the returns that it drives, refined until it can be trusted."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.law.checks import LawCheck, ReferenceValues
from qhawkes.numerics.law.distribution import DensityPlotData, Distribution
from qhawkes.numerics.law.line.feller import FellerBoundary, classify, interval_of
from qhawkes.numerics.law.line.pushforward import pushforward
from qhawkes.numerics.law.line.state import COARSE, FINE, SpeedDensity
from qhawkes.numerics.law.mixture import Mixture
from qhawkes.numerics.law.plane.choice import pilots_of
from qhawkes.numerics.law.plane.elements import Density
from qhawkes.numerics.law.plane.pilot import CoarseSolution
from qhawkes.numerics.law.plane.solver import refinements
from qhawkes.numerics.law.refinement import LawWithTail, compared, relative_errors, withheld
from qhawkes.numerics.law.returns import size_of_normal
from qhawkes.numerics.law.table import DensityTable
from qhawkes.numerics.law.wells import Wells, wells_of
from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.law.closed_form import density_shape
from qhawkes.theory.system.record import System

RETURN = "|r| / sqrt(dt)"
NO_PRICE_FOR_BAR = "the model has no price, so there is no return over a bar: name one with process.price"
BAR_HINT = "--bar LENGTH gives the law of the return over that time"
ACCEPTED = 1e-5  # chosen: a top fraction with a larger relative error is not resolved
_WANTED = 2e-6  # chosen: refinement stops here
_FAR = 1e-30  # chosen: a power tail that is not resolved down to this probability gets a note
_LINE_FLOOR, _PLANE_FLOOR = 1e-11, 1e-7  # tuned: the least relative errors that are claimed
_LINE_TOLERANCE, _PLANE_TOLERANCE = 1e-13, 1e-10  # of the table of returns, well below those floors
_PICTURED = (0.01, 0.99)  # chosen: the shares of the law between which it is drawn
_PICTURE_POINTS = 400
_WELL_AGREEMENT = 1e-2  # chosen: of the density in a well, and of its place
_STRAIGHT = 1e-4  # chosen: a tail whose slope changes by less over the last quarter of its table is a power law


@dataclass(frozen=True, kw_only=True, eq=False)
class SolvedLaw:
    """What a method finds. `returns` is there if a factor was given that turns the quantity into their variance."""

    observed: Distribution
    returns: Distribution | None
    method: str
    picture: DensityPlotData
    checks: tuple[LawCheck, ...]
    seed: int | None = None
    boundaries: tuple[FellerBoundary, ...] = ()
    closed_form: sp.Expr | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class LawRequest:
    """What is asked of a system, and what is `known` to check it by. A model given by kernels `has_one_well`."""

    name: str
    top: tuple[float, ...]
    has_one_well: bool
    progress: Progress
    factor: float | None = None
    known: ReferenceValues = field(default_factory=ReferenceValues)


def _returns(
    request: LawRequest, pair: tuple[LawWithTail, LawWithTail], tolerance: float, floor: float
) -> Distribution | None:
    if request.factor is None or pair[0].law.tail(np.zeros(1), upper=False)[0] > floor:
        return None
    fine, coarse = (each.of_returns(request.factor, tolerance) for each in pair)
    return compared(RETURN, fine, coarse, request.top, floor)


def _accepted(request: LawRequest, fine: LawWithTail, coarse: LawWithTail, floor: float) -> Distribution:
    """Return the law with the top fractions that are resolved. Raise if it fails a check, or even its median is not."""
    found = compared(request.name, fine, coarse, request.top, floor)
    errors = relative_errors(found)
    if errors.min() > ACCEPTED and relative_errors(compared(request.name, fine, coarse, (0.5,), floor))[0] > ACCEPTED:
        raise NotConvergedError(f"not even the top half is resolved to a relative error of {ACCEPTED:g}")
    for check in request.known.checks(found):
        if not check.holds():
            raise NotConvergedError(f"it gives {check.name} = {check.value:.9g}, where {check.known:.9g} is known")
    return withheld(found, errors > ACCEPTED)


def _refusal(name: str, flaw: object) -> NotConvergedError:
    return NotConvergedError(f"the law of {name} did not converge: {flaw}; use --method simulation")


def _notes(found: Distribution) -> list[str]:
    """Say what is not resolved."""
    notes = []
    if math.isnan(sum(found.quantiles)):
        notes.append(f"a top fraction is not resolved if its level or Hill's exponent is not good to {ACCEPTED:g}")
    if math.isfinite(found.exponent) and found.resolved[1] > _FAR:
        notes.append(f"the power tail is resolved only down to a probability of {found.resolved[1]:g}")
    return notes


def _with_tail(law: Mixture, known: float) -> LawWithTail:
    """Read the tail off a table that goes far enough to show whether it is a power law.

    If it is no pure one, as with a logarithmic factor, the exponent is the `known` one, and there is no amplitude.
    """
    if law.support[1] < math.inf:
        return LawWithTail(law, math.inf)
    exponent, log_amplitude = law.power_tail()
    table = min((table for table in law.tables if table.axis.high == math.inf), key=lambda table: table.exponent)
    middle = float(table.axis.coordinate(table.quantile(np.array([0.5]), upper=True))[0])
    earlier = table.ends[1] - (table.ends[1] - middle) * np.array([0.25, 0.24])
    change = exponent / float(-np.diff(table.log_density(earlier))[0] / np.diff(earlier)[0]) - 1
    if abs(change) < _STRAIGHT:
        return LawWithTail(law, exponent, log_amplitude)
    return LawWithTail(law, math.inf if math.isnan(known) and change > 0.1 else known)  # such a slope is no power's


def on_line(system: System, request: LawRequest) -> SolvedLaw:
    """Solve a system of one variable by quadrature."""
    (x,) = system.state
    with derivation_deadline():
        ends = interval_of(system)
        boundaries = classify(system, ends)
        variable = SpeedDensity(system, ends)
        table = variable.table(FINE)
        fine = pushforward(variable, table, system.observed, FINE)
        request.progress(0.4)
        coarse = pushforward(variable, variable.table(COARSE), system.observed, COARSE)
        pair = _with_tail(fine, request.known.exponent[0]), _with_tail(coarse, request.known.exponent[0])
        inside = table.quantile(np.array([0.4]), upper=False)
        shape = density_shape(system, sp.Rational(inside[0]))
    try:
        found = _accepted(request, *pair, _LINE_FLOOR)
    except NotConvergedError as flaw:
        raise _refusal(request.name, flaw) from None
    request.progress(0.7)
    left, right = table.quantile(np.array(_PICTURED), upper=False)
    places = np.linspace(left, right, _PICTURE_POINTS)
    constant = None if shape is None else sp.Float(table.pdf(inside)[0]) / shape.evalf(subs={x: inside[0]})
    return SolvedLaw(
        observed=found,
        returns=_returns(request, pair, _LINE_TOLERANCE, _LINE_FLOOR),
        method="quadrature in one variable",
        picture=DensityPlotData((x.name,), (places,), table.pdf(places)),
        checks=request.known.checks(found),
        boundaries=boundaries,
        closed_form=None if shape is None else sp.Float(constant, 11) * shape,
        notes=_notes(found),
    )


def _of_table(table: DensityTable, known: ReferenceValues) -> LawWithTail:
    """A table from two variables reaches the power law only if an exponent was known to guide the solver."""
    law, ends, exponent = Mixture([1.0], [table]), (table.axis.low, table.axis.high), known.exponent[0]
    below, above = (
        0.0
        if math.isfinite(exponent if side else known.exponent_of_size[0]) and math.isinf(ends[side])
        else math.exp(table.log_tail(table.ends[side], upper=bool(side)))
        for side in (0, 1)
    )
    if math.isfinite(exponent) and ends[1] == math.inf:
        return LawWithTail(law, *law.power_tail(), (below, above))
    return LawWithTail(law, exponent if ends[1] == math.inf else math.inf, cuts=(below, above))


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A law in two variables that has been accepted, with the finer and the coarser solution behind it."""

    found: Distribution
    pair: tuple[LawWithTail, LawWithTail]
    densities: tuple[Density, Density]

    @property
    def shortfall(self) -> tuple[int, float]:
        """How many top fractions are not resolved, and the largest relative error of the rest."""
        errors = relative_errors(self.found)
        return int(np.isinf(errors).sum()), float(errors[np.isfinite(errors)].max(initial=0))


def _attempts(
    pilot: CoarseSolution, request: LawRequest, flaws: list[NotConvergedError], steps: Iterator[int]
) -> Iterator[_Attempt]:
    """Yield the ever finer laws on one chart that are accepted. Why the others are not is appended to `flaws`."""
    coarse = None
    try:
        for table, density in refinements(pilot, request.known.guide):
            fine = _of_table(table, request.known)
            request.progress(1 - 0.6 ** next(steps))
            if coarse is not None:
                try:
                    found = _accepted(request, fine, coarse[0], _PLANE_FLOOR)
                    yield _Attempt(found, (fine, coarse[0]), (density, coarse[1]))
                except NotConvergedError as flaw:
                    flaws.append(flaw)
            coarse = fine, density
    except NotConvergedError as flaw:
        flaws.append(flaw)


def _resolves(densities: tuple[Density, Density], wells: Array) -> bool:
    """Whether both solutions reach each well, and agree on the density there. They would not across a lost barrier."""
    near = _WELL_AGREEMENT * np.ptp(wells, axis=0).max()
    for well in wells:
        (first, fine), (second, coarse) = (density.at_state(well) for density in densities)
        if not (np.abs([first - well, second - well]).max() < near and abs(fine - coarse) < _WELL_AGREEMENT * fine):
            return False
    return True


@on_one_thread()
def in_plane(system: System, request: LawRequest) -> SolvedLaw:
    """Solve a system of two variables by spectral elements."""
    steps = itertools.count(1)
    try:
        pilots = pilots_of(system, request.known.guide)
    except NotConvergedError as flaw:
        raise _refusal(request.name, flaw) from None
    wells = Wells(system.state) if request.has_one_well else wells_of(system)
    if wells.escape is not None and not request.known.is_stationary:
        raise NoAnswerError(
            f"the drift carries the state off from {wells.name(wells.escape)}, so a law near the start may not last; "
            "strengthen the drift far out, or use --method simulation to see whether the noise brings it back"
        )
    best, flaws = None, [NotConvergedError("no two meshes could be compared")]
    for pilot in pilots:
        for attempt in _attempts(pilot, request, flaws, steps):
            if best is None or attempt.shortfall <= best.shortfall:
                best = attempt
            if best.shortfall <= (0, _WANTED):
                break
        if best is not None:
            break
    else:
        raise _refusal(request.name, flaws[-1])
    if len(wells.points) > 1 and not _resolves(best.densities, np.array(wells.points)):
        raise wells.undivided(
            "the solution does not resolve them all; raise the noise, so that paths pass between them"
        )
    return SolvedLaw(
        observed=best.found,
        returns=_returns(request, best.pair, _PLANE_TOLERANCE, _PLANE_FLOOR),
        method="spectral elements in two variables",
        picture=DensityPlotData(best.densities[0].chart.names, *best.densities[0].on_grid()),
        checks=request.known.checks(best.found),
        notes=_notes(best.found),
    )


def of_constant_variance(variance: float, top: tuple[float, ...]) -> Distribution:
    """Return the law of the size of a normal return."""
    fine, coarse = (LawWithTail(size_of_normal(variance, factor * _LINE_TOLERANCE), math.inf) for factor in (1, 100))
    return compared(RETURN, fine, coarse, top, _LINE_FLOOR)
