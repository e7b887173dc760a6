"""The stationary law of the process at growing scales T, against the solution of the Fokker-Planck equation."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.api import stationary_law
from qhawkes.numerics.law.result import StationaryLaw
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.validation.convergence import (
    SHARE_RESOLUTION,
    Measured,
    check_convergence,
    compare_to_limit,
    soft_step,
)
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Findings, LeftOut

_TOP = (0.75, 0.5, 0.25, 0.05)  # the law is tested around the levels that are exceeded with these probabilities
_SHARE_OF_BUDGET = 0.5
_MOST_SAMPLES = 1_000_000  # of a run at the effort 1
_SHARP_STEPS = 8192
_FEWEST_CROSSINGS = 10  # chosen: of the median, by a typical path, if no relaxation time is known


def _crossings(run: Simulation, level: float) -> float:
    above = np.asarray(run.observed) > level
    return float(np.median(np.count_nonzero(np.diff(above), axis=1)))


def _share_in_limit(law: StationaryLaw, place: int, width: float) -> Measured:
    """Return a soft share of the law. Its error is that of the quantile, as a probability."""
    level = law.quantiles[place]
    # A soft step is an average of many sharp ones, placed where it passes evenly spaced heights.
    heights = (np.arange(_SHARP_STEPS) + 0.5) / _SHARP_STEPS
    share = float(law.sf(level + width * np.arctanh(2 * heights - 1)).mean())
    error, quadrature = float(law.pdf(level)) * law.quantile_errors[place], 0.5 / _SHARP_STEPS
    is_simulated = law.error_kind == "one sigma"
    return Measured(share, error, quadrature) if is_simulated else Measured(share, 0.0, error + quadrature)


def _path_shares(run: Simulation, *, level: float, width: float) -> Array:
    return np.asarray(soft_step(np.asarray(run.observed), level, width).mean(axis=1))


def check_law(tested: ModelUnderTest) -> Findings:
    """Compare soft shares of what is observed, in stationary paths, with those of the limit's law."""
    tested.require_events()
    if tested.has_power_law:
        raise LeftOut("a power law never forgets its start, so no run is stationary")
    with needing_theory():
        law = stationary_law(tested.model, top=_TOP, seed=tested.seed_for("law"), effort=tested.effort)
    width = (law.quantiles[_TOP.index(0.25)] - law.quantiles[_TOP.index(0.75)]) / 2
    if not width > 0 or math.isnan(sum(law.quantiles)):
        raise LeftOut("the quantiles of the law are not resolved")
    shares = [partial(_path_shares, level=level, width=width) for level in law.quantiles]
    measured: dict[int, list[Measured]] = {}

    def at(scale: int) -> Findings:
        try:
            relaxation, is_known = tested.relaxation_time(scale), True
        except LeftOut:
            if not tested.is_process or (tested.definition.numeric.events and math.isinf(law.mean())):
                raise
            relaxation, is_known = tested.natural_time, False
        duration = tested.duration(scale, _SHARE_OF_BUDGET * tested.budget(scale), relaxation=relaxation)
        spacing = float(f"{relaxation / 2:.2g}")
        duration = min(duration, spacing * _MOST_SAMPLES * min(tested.effort, 10))
        runs = tested.stationary_paths("law", scale, duration, spacing=spacing, relaxation=relaxation)
        if not is_known and _crossings(runs.run, law.median()) < _FEWEST_CROSSINGS:
            raise LeftOut("the paths cross the median too seldom to have forgotten their start")
        measured[scale] = [runs.measure(share) for share in shares]
        yield from ()

    yield from tested.at_each_scale("stationary law", at)
    for place, top in enumerate(_TOP if measured else ()):
        name, target = f"stationary law: soft share near its top {top:.0%}", _share_in_limit(law, place, width)
        found = {scale: at_scale[place] for scale, at_scale in measured.items()}
        if tested.definition.numeric.is_scaled:
            label = f"top {top:.0%}"
            yield from check_convergence(name, found, target, resolution=SHARE_RESOLUTION, label=label, panel="law")
        else:
            yield from (compare_to_limit(name, scale, share, target) for scale, share in found.items())
