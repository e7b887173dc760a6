"""The choice of a chart. The solver keeps relative accuracy along, so that is where the tail should run."""

import math
from contextlib import suppress

import numpy as np
import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.law.distribution import atom_at
from qhawkes.numerics.law.plane.chart import Chart
from qhawkes.numerics.law.plane.pilot import CoarseSolution
from qhawkes.numerics.law.plane.ranges import Layout, layouts_of
from qhawkes.theory.errors import NotConvergedError, NotStationaryError
from qhawkes.theory.system.record import System

# All tuned.
_CUTOFF = 1e-8  # of the weighted density, where its width across is measured
_NARROWER = 0.8  # the plainest chart gives way only to one that is narrower by this factor
_CORE, _CORE_FOLDS = 0.1, 8.0  # the weighted density may exceed this share of its peak only this far from the bulk


def _width(pilot: CoarseSolution, exponent: float) -> float:
    """The range across that must be resolved. It is infinite if the tail does not run along."""
    grows = np.any(pilot.depth(np.array([-1.0, 1.0]), is_heavy=True) == 0)
    if not grows or np.abs(pilot.across_range(exponent, _CORE)).max() > pilot.chart.placements[1].reach(_CORE_FOLDS):
        return math.inf
    low, high = pilot.across_range(exponent, _CUTOFF)
    return high - low


def _pilot(layout: Layout, tilt: float = 0.0) -> CoarseSolution:
    with derivation_deadline():
        chart = Chart(*layout)
    return CoarseSolution.solve(chart, tilt)


def _refuse_atoms(pilot: CoarseSolution) -> None:
    """A quantity has an atom if it is flat on a patch that the process visits."""
    values, *slopes = pilot.chart.level(pilot.along[:, None], pilot.across)
    is_flat = (slopes[0] == 0) & (slopes[1] == 0) & (pilot.masses > 0)
    patches = is_flat[1:, 1:] & is_flat[:-1, 1:] & is_flat[1:, :-1]
    if patches.any():
        raise atom_at(values[1:, 1:][patches][pilot.masses[1:, 1:][patches].argmax()])


def pilots_of(system: System, exponent: float) -> list[CoarseSolution]:
    """Return the rough law on the best chart, and then on the plainest if that is another.

    `exponent` is that of the observed quantity's power tail, or 0.
    """
    with derivation_deadline():
        (plainest, *plain), scaled = layouts_of(system)
    first = _pilot(plainest)
    if (escape := first.escape(is_heavy=exponent > 0)) is not None:
        raise NotStationaryError(
            f"most of the probability runs to an end of the range of {system.state[escape]}, so there seems to be "
            "no stationary law; strengthen the drift that brings it back"
        )
    if system.observed.has(sp.Max, sp.Min, sp.Abs):
        _refuse_atoms(first)
    best, least = first, _NARROWER * _width(first, exponent)
    # Scaling correlates the two coordinates. The pilot allows for that only roughly, so such charts come last.
    for layouts, tilt in ((plain, 0.0), (scaled, exponent)):
        for layout in layouts:
            with suppress(NotConvergedError):
                pilot = _pilot(layout, tilt)
                if pilot.escape(is_heavy=exponent > 0) is None and (width := _width(pilot, exponent)) < least:
                    best, least = pilot, width
        if least < math.inf:
            break
    return [first] if best is first else [best, first]
