"""Whether the residuals of a fit are what the model says. Each kind is mapped to exponential numbers, and tested so."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.market.events.residuals import GapTest, check_gaps
from qhawkes.numerics.market.modelfit.filtering import Filter

_LEAST_RESIDUALS = 20
# Tuned: the chance that a right model is rejected by one of its tests of the law, and by one of those of correlation.
_REJECTED_BELOW, _CORRELATED_BELOW = 0.01, 0.001


def exponential_residuals(run: Filter) -> Iterator[tuple[str, Array]]:
    """Yield each sequence that is independent and exponential if the model is right."""
    if run.bar is not None:
        law, marks = run.law(run.bar.mark), run.counted(run.each("mark"))
        above, below = -law.logsf(marks), -law.logcdf(marks)
        yield "residuals", above
        yield "sizes of the residuals", np.maximum(np.maximum(above, below) - np.log(2), 0.0)
        return
    kinds, events = run.rows.kinds[run.rows.counted], run.problem.process.events
    for place, (event, is_marked) in enumerate(zip(events, run.recursion.reports("mark"), strict=True)):
        of_kind = f" of {event.name}" * (len(events) > 1)
        yield f"rescaled gaps{of_kind}", run.counted(run.rescaled_gaps)[kinds == place]
        if is_marked and (law := run.law(event.mark)) is not None:
            yield f"marks{of_kind}", -law.logsf(run.counted(run.each("mark"))[kinds == place])


def residual_tests(run: Filter) -> dict[str, GapTest]:
    """Return the test of each sequence of residuals that is long enough."""
    return {
        name: check_gaps(values.copy())
        for name, values in exponential_residuals(run)
        if len(values) >= _LEAST_RESIDUALS
    }


def rejected(tests: Mapping[str, GapTest]) -> list[str]:
    """Name the residuals that reject the model. The thresholds allow for the number of tests."""
    from scipy.special import ndtr

    return [
        name
        for name, test in tests.items()
        if test.p_value * len(tests) < _REJECTED_BELOW
        or 2 * ndtr(-abs(test.correlation) / test.correlation_error) * len(tests) < _CORRELATED_BELOW
    ]


def residual_blocks(tests: Mapping[str, GapTest]) -> Iterator[Block]:
    """Yield the table of the tests."""
    yield "Residuals, which are independent and have the model's law if it is right"
    rows = [
        (
            name,
            f"{test.distance:.3g}",
            f"{test.p_value:.2g}" if test.p_value >= 1e-10 else "< 1e-10",
            with_error(test.correlation, test.correlation_error),
        )
        for name, test in tests.items()
    ]
    yield Rows(rows, ("", "Kolmogorov-Smirnov distance", "p-value", "correlation of neighbours"))
