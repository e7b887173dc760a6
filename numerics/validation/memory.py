"""The checks of a model with a memory.

Such a model nears its limit too slowly for any simulation to get there. So the simulations are held against the exact
moments at their own scale, and those moments are followed to the limit in theory.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.definition import DerivedQuantity
from qhawkes.numerics.models.memory_limit import derived_limit, limit_definition
from qhawkes.numerics.models.processes import memory_definition
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.numerics.validation.convergence import Measured
from qhawkes.numerics.validation.model_under_test import ModelUnderTest, Runs, final_values, needing_theory
from qhawkes.numerics.validation.results import Curve, Findings, LeftOut, Omission
from qhawkes.numerics.validation.scores import compare
from qhawkes.numerics.validation.timing import memory_time
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.functions import function_of
from qhawkes.theory.process import SCALE, JumpProcess

_PATHS = 20_000  # at the effort 1, unless the budget allows fewer
# All chosen. The exact moments are followed until T^-p is 1e-4, but no further than rounding lets a critical loop be.
_DECADES_OF_GAP, _MOST_DECADES, _SCALES = 4, 10, 8
_LAST = 5  # scales, whose changes tell how much of the gap is left
_MARGIN = 3  # on the gap that is left: two near powers of opposite signs can hide more than half of it
_SLOPE_MARGIN = 0.15  # likewise, as a share of the power
_RESOLVED = 100  # times its error, for a gap to give a slope


def _mean(
    tested: ModelUnderTest, scale: float | None, time: float, quantity: Callable[[JumpProcess], sp.Expr]
) -> Measured:
    of = DerivedQuantity(quantity)
    found = intensity_moments(tested.model, order=1, scale=scale, at=time, of=of)  # type: ignore[arg-type]
    return Measured(found.values[0], found.errors[0])


def _exact(tested: ModelUnderTest, scale: float | None, time: float) -> dict[str, Measured | NoAnswerError]:
    """Return the mean and the variance of what is observed. The variance may be the reason why there is none."""
    try:
        found = intensity_moments(tested.model, order=2, scale=scale, at=time)
    except NoAnswerError as reason:
        found = intensity_moments(tested.model, order=1, scale=scale, at=time)
        return {"mean": Measured(found.values[0], found.errors[0]), "variance": reason}
    (mean, square), (error, square_error) = found.values, found.errors
    variance = Measured(square - mean**2, square_error + 2 * abs(mean) * error)
    is_finite = math.isfinite(square)
    return {"mean": Measured(mean, error), "variance": variance if is_finite else NoAnswerError("it is infinite")}


def _has_light_tails(process: JumpProcess) -> bool:
    """Whether a process is affine, with marks that have every moment. Its tails are then exponential."""
    rates = [process.observed, *process.flow, *(event.intensity for event in process.events)]
    rates += [sp.expand(entry**2) for noise in process.noises for entry in noise.coefficients]
    constants = [rate.diff(x) for rate in rates for x in process.state] + [j for e in process.events for j in e.jump]
    is_heavy = any(event.mark.law in ("student", "lognormal") for event in process.events)
    return not is_heavy and not sp.Tuple(*constants).has(*process.state)


def _compare_runs(
    tested: ModelUnderTest, scale: int | None, time: float, process: JumpProcess, simulated: Callable[[], Runs]
) -> Findings:
    """Compare the paths of a process, which is the model's at a scale or else its limit, with the exact moments."""
    where, scales = f"at time {time:g}" + ("" if scale else ", in the limit"), (scale,) if scale else ()
    with needing_theory():
        exact = _exact(tested, scale, time)
    mean, variance = exact.values()
    assert isinstance(mean, Measured)
    if not math.isfinite(mean.value):
        raise LeftOut("the mean is infinite")
    runs = simulated()
    yield runs.compare(f"mean {where}", scale, final_values, mean.value, mean.error)
    if isinstance(variance, NoAnswerError):
        yield Omission(name=f"variance {where}", scales=scales, reason=str(variance))
        return

    def squares(run: Simulation) -> Array:
        return (final_values(run) - mean.value) ** 2

    if not _has_light_tails(process):
        # A sample that has missed the rare large values is too low, and understates its error. No fourth moment is
        # known that would cover that, so only too high a variance counts.
        shortfall = max(variance.value - float(squares(runs.run).mean()), 0)
        yield runs.compare(f"variance {where}, at most", scale, squares, variance.value, variance.error + shortfall)
        return
    yield runs.compare(f"variance {where}", scale, squares, variance.value, variance.error)
    if process.price is None:
        return
    name = f"covariance with the price {where}"
    try:
        level = _mean(tested, scale, time, lambda p: p.price)
        product = _mean(tested, scale, time, lambda p: p.price * p.observed)
    except NoAnswerError as reason:
        yield Omission(name=name, scales=scales, reason=str(reason))
        return
    price = function_of([process.state], process.price.xreplace({SCALE: scale or 1}))

    def products(run: Simulation) -> Array:
        prices = price([np.asarray(run.state(x.name))[:, -1] for x in process.state])
        return np.asarray((final_values(run) - mean.value) * (prices - level.value))

    error = product.error + abs(mean.value) * level.error + abs(level.value) * mean.error
    yield runs.compare(name, scale, products, product.value - mean.value * level.value, error)


def check_exact_moments(tested: ModelUnderTest) -> Findings:
    """Compare the mean, the variance and the covariance with the price, at one time, at each scale and in the limit."""
    definition = memory_definition(tested.model)
    time, process = memory_time(definition), definition.numeric
    options = {"horizon": time, "spacing": time, "record": "grid"}
    most = _PATHS * tested.effort

    def at(scale: int) -> Findings:
        def simulated() -> Runs:
            with needing_theory():  # The rate at the end stands for the rate throughout.
                rate = _mean(tested, scale, time, lambda p: p.rate).value if process.events else 0
            return tested.runs("start", scale, paths=tested.paths_for(1 + rate * time, scale, most=most), **options)

        return _compare_runs(tested, scale, time, process, simulated)

    yield from tested.at_each_scale("moments from the start", at)
    if process.is_scaled:
        with needing_theory():
            limit = limit_definition(definition).numeric
            yield from _compare_runs(tested, None, time, limit, lambda: tested.limit_runs(paths=int(most), **options))


def check_approach(tested: ModelUnderTest) -> Findings:
    """Check that the exact moments close on those of the derived limit, at the derived rate."""
    definition = memory_definition(tested.model)
    time = memory_time(definition)
    with needing_theory():
        limit = derived_limit(definition)
        power = float(limit.values.number(next(iter(limit.corrections.values()))))
        targets = _exact(tested, None, time)
    found: dict[int, dict[str, Measured | NoAnswerError]] = {}
    for scale in np.logspace(0.3, 1, _SCALES) ** min(_MOST_DECADES, _DECADES_OF_GAP / power):
        with suppress(NoAnswerError, InputError):
            found[round(scale)] = _exact(tested, round(scale), time)
    for name, target in targets.items():
        values = {scale: value for scale, moments in found.items() if isinstance(value := moments[name], Measured)}
        if isinstance(target, NoAnswerError) or len(values) < _LAST:
            reason = str(target) if isinstance(target, NoAnswerError) else "it has no exact value at large scales"
            yield Omission(name=f"exact {name}, against the limit", reason=reason)
        else:
            yield from closing_in(name, list(values), list(values.values()), target, power)


def closing_in(
    name: str, scales: Sequence[int], moments: Sequence[Measured], target: Measured, power: float
) -> Findings:
    """Check the value that some exact moments tend to, and that their gap falls at least like T^-power."""
    sizes, values, errors = np.array([(scale, *moment[:2]) for scale, moment in zip(scales, moments, strict=True)]).T
    gaps, errors = values - target.value, errors + target.error
    clear = np.flatnonzero(np.abs(gaps) > _RESOLVED * errors)
    if clear.size:
        x, y = sizes[clear], np.abs(gaps[clear])
        yield Curve(panel="exact gap", role="estimate", label=name, x=x, y=y, error=errors[clear])
        yield Curve(panel="exact gap", role="theory", x=x, y=y[-1] * (x / x[-1]) ** -power)
    # If the gap is c T^-power, each change between two scales gives c. No value of the limit enters that.
    factors = np.abs(np.diff(values) / np.diff(sizes**-power))
    left = _MARGIN * factors[1 - _LAST :].max() * sizes[-1] ** -power + errors[-1]
    options = {"standard_error": errors[-1], "groups": 10**6}
    title = f"exact {name}, against the limit"
    yield compare(title, scales[-1], theory=target.value, estimate=values[-1], allowance=left, **options)
    title = f"power of 1/T in the gap of the {name}, at least"
    if clear.size < 3:
        yield Omission(name=title, reason="the gap is within a hundred times the error of the moments")
        return
    sizes, gaps, errors = sizes[clear], gaps[clear], errors[clear]
    earlier, slope = -np.diff(np.log(np.abs(gaps[-3:]))) / np.diff(np.log(sizes[-3:]))
    if abs(slope - earlier) > _SLOPE_MARGIN * power:
        yield Omission(name=title, reason=f"no one power leads by T = {sizes[-1]:g}")
        return
    allowance = max(slope - power, 3 * abs(slope - earlier) + _SLOPE_MARGIN * power)
    options["standard_error"] = np.sum(errors[-2:] / np.abs(gaps[-2:])) / math.log(sizes[-1] / sizes[-2])
    yield compare(title, None, theory=power, estimate=slope, allowance=allowance, **options)
