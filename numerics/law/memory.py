"""The stationary law of a model with a fractional or a power-law memory, by simulation."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.progress import part_of
from qhawkes.numerics.law.checks import ReferenceValues, exact_moments
from qhawkes.numerics.law.distribution import LIGHT, UNKNOWN
from qhawkes.numerics.law.simulated.long_paths import LongPaths, from_mean_past
from qhawkes.numerics.law.simulated.solver import Simulator, bar_return
from qhawkes.numerics.law.simulated.starts import LEAST_EFFORT
from qhawkes.numerics.law.solvers import BAR_HINT, NO_PRICE_FOR_BAR, LawRequest, SolvedLaw
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.processes import memory_definition, priced
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.simulation.process.preparation import limit_dynamics
from qhawkes.numerics.simulation.process.translation import Dynamics
from qhawkes.numerics.tail.api import solve_tail
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.volterra.equation import UnseenError
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.law.reduction import constant_ratio, variance_rate
from qhawkes.theory.process import JumpProcess
from qhawkes.theory.system.derivation import term_by_term

_BULK_ONLY = "with a memory the paths are not split, so the far tail is not resolved"
_TWO_STEPS = "the bias of the step is estimated from two steps, at the slowest rate at which it may fall"


def law_with_memory(
    simulator: Simulator, of: str | None, request: LawRequest, *, is_limit: bool, bar: float | None
) -> SolvedLaw:
    """Return the law of what is observed, and that of the return over a bar or, in the limit, over an instant."""
    model, scale = simulator.model, simulator.scale
    own = memory_definition(model, of)
    if is_limit:
        dynamics = limit_dynamics(own)
    else:
        scaled = (priced(own) or own).at_scale(scale or Fraction(1))
        dynamics = Dynamics(
            process=scaled.numeric, start=scaled.start, shown=len(own.start), intensity=scaled.numeric.intensity
        )
    process = dynamics.process
    if bar is not None and process.price is None:
        raise NoAnswerError(NO_PRICE_FOR_BAR)
    observed = dynamics.intensity if process.observe is None else process.observe
    known = _known(model, of, scale, has_tail=is_limit or not own.numeric.is_scaled)
    paths = LongPaths(
        dynamics=from_mean_past(dynamics, observed),
        name=request.name,
        bar=None,
        seed=simulator.seed,
        effort=max(simulator.effort, LEAST_EFFORT),
        executor=simulator.executor,
    )
    share = 1 if bar is None else 0.5
    measured, method = paths.measured(part_of(request.progress, 0, share))
    size, pooled = known.exponent_of_size, measured.histograms.pooled()
    is_positive = pooled.sums[:, 1].min() >= 0  # No cell has a negative mean, so the tail of the size is the upper one.
    found = measured.distribution(request.name, request.top, size if is_positive or size == LIGHT else UNKNOWN, size)
    notes = [_BULK_ONLY]
    if measured.histograms.coarse.any():
        notes.append(_TWO_STEPS)
    if math.isfinite(found.exponent):
        notes.append("the exponent is that of `tail`")
    factor = _variance_over(process, observed)
    request = replace(request, known=known, factor=factor if bar is None else None)
    if bar is None:
        hint = [BAR_HINT] if not factor and process.price is not None else []
        return simulator.solved(measured, found, request, method, notes + hint)
    solved = simulator.solved(measured, found, request, method, notes)
    paths = replace(paths, dynamics=from_mean_past(dynamics, process.price), name="the return", bar=bar)
    changes, method = paths.measured(part_of(request.progress, share, 1))
    of_size = (2 * size[0], 2 * size[1]) if factor and math.isfinite(size[0]) else UNKNOWN
    return simulator.with_returns(solved, bar_return(changes, request.top, UNKNOWN, UNKNOWN, of_size), bar, method)


def _known(model: Model, of: str | None, scale: Fraction | None, *, has_tail: bool) -> ReferenceValues:
    """Return the exact moments and the exponent. Refuse a model for which neither shows that there is one law."""
    known, doubt = ReferenceValues(exact_moments(model, of, scale)), "its mean is not known to be finite"
    try:
        if has_tail:
            tail = solve_tail(model, of, TailRequest(method="spectral"))
            known = replace(known, exponent_of_size=(tail.mu, tail.error), is_stationary=True)
    except UnseenError:
        known = replace(known, is_stationary=True)
    except NotStationaryError:
        raise
    except NoAnswerError as failure:
        doubt = f"{doubt}, and {failure}"
    if not known.moments:
        with suppress(NoAnswerError):
            mean = intensity_moments(model, order=1, of=of, scale=scale)
            if math.isfinite(mean.values[0]) and not mean.doubts:
                known = replace(known, moments={1: (mean.values[0], mean.errors[0])})
    if not (known.is_stationary or known.moments):
        raise NoAnswerError(f"a stationary law is not shown to exist, as {doubt}; `simulate` follows the paths")
    return known


def _variance_over(process: JumpProcess, observed: sp.Expr) -> float | None:
    """Return the variance of a diffusing price over the observed quantity, if that is a positive constant."""
    price = process.price
    if price is None or process.events or any(price.has(x) for x, _ in process.memories):
        return None
    return constant_ratio(variance_rate(term_by_term(process)), observed)
