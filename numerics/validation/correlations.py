"""C and D from simulated events, against their exact averages over the same bins."""

import itertools

import numpy as np

from qhawkes.numerics.correlations.estimators import estimate_correlations
from qhawkes.numerics.correlations.exact import exact_correlations
from qhawkes.numerics.validation.model_under_test import BURN_IN, FEWEST_PATHS, ModelUnderTest, needing_theory
from qhawkes.numerics.validation.results import Findings
from qhawkes.numerics.validation.scores import compare

_EVENTS, _MOST_EVENTS = 3e6, 3e7
_BLOCKS = 2 * FEWEST_PATHS


def check_correlations(tested: ModelUnderTest) -> Findings:
    """Compare at T = 1, where single jumps matter most, in three bins that span the relaxation time."""
    model = tested.kernels
    tested.require_finite(4, 1)
    duration = tested.duration(1, min(_EVENTS * tested.effort, _MOST_EVENTS))
    relaxation = tested.relaxation_time(1)
    unit = float(f"{relaxation / 4:.1g}")
    lags, widths = unit * np.array([0.5, 2, 5]), unit * np.array([1, 2, 4])
    with needing_theory():
        exact = exact_correlations(model, lags, bin_width=widths)
    horizon = duration / _BLOCKS
    run = tested.simulate("C and D", 1, horizon=horizon, paths=_BLOCKS, burn_in=BURN_IN * relaxation, record="events")
    times, marks = zip(*(run.path_events(path) for path in range(run.paths)), strict=True)
    with needing_theory():
        found = estimate_correlations(times, marks, lags, bin_width=widths, start=0, end=horizon, psi=1, blocks=_BLOCKS)
    rows = [(f"C({lags[i]:g})", exact.C[i], found.C[i], found.C_error[i]) for i in range(3)]
    for i, j in itertools.combinations(range(3), 2):
        rows.append((f"D({lags[i]:g}, {lags[j]:g})", exact.D[i, j], found.D[i, j], found.D_error[i, j]))
    for name, theory, estimate, error in rows:
        yield compare(name, 1, theory=theory, estimate=estimate, standard_error=error, groups=found.blocks)
