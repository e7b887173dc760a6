"""The law of what is observed, and that of the return over a bar, from runs of the weighted ensemble."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.checks import LawCheck, bar_checks, check_of
from qhawkes.numerics.law.distribution import BarReturn, DensityPlotData, Distribution, Estimate
from qhawkes.numerics.law.returns import log_amplitude_gain
from qhawkes.numerics.law.simulated.cells import CellLaw
from qhawkes.numerics.law.simulated.estimates import EnsembleLaw
from qhawkes.numerics.law.simulated.instant import size_of_return
from qhawkes.numerics.law.simulated.narrowing import narrowed
from qhawkes.numerics.law.simulated.starts import ALARM, EnsembleRun, trusted_run
from qhawkes.numerics.law.solvers import RETURN, LawRequest, SolvedLaw
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.simulation.splitting.histograms import Histogram
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.parsing import Term
from qhawkes.theory.system.record import System

_AS_SEEN = "in the simulation, "

# All chosen.
_EFFORTS, _DECADES = (0.1, 1), (7, 14)  # how far the tails are followed, unless a top fraction asks for more
_DEEPEST = 1e-30
_NEVER = 1e-6  # the probability of a negative variance that is put down to the time step
_PICTURE_BINS, _PICTURED = 80, (0.995, 0.005)


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulator:
    """A model at a `scale`, or in its limit, and how it is run."""

    model: Model
    scale: Fraction | None
    seed: int
    effort: float
    executor: Executor | None

    def run(
        self, drivers: System, request: LawRequest, *, of: str | Term | None = None, bar: float | None = None
    ) -> EnsembleRun:
        """Measure a quantity, or the return over a bar, whose future depends on the `drivers`."""
        least = 10 ** -float(np.interp(math.log(self.effort), np.log(_EFFORTS), _DECADES))
        return trusted_run(
            self.model,
            None if request.has_one_well or not drivers.state else drivers,
            is_stationary=request.known.is_stationary,
            of=of,
            bar=bar,
            scale=self.scale,
            least=max(min(least, min(request.top) / 100), _DEEPEST),
            seed=self.seed,
            effort=self.effort,
            executor=self.executor,
            progress=request.progress,
        )

    def solved(
        self, measured: EnsembleLaw, found: Distribution, request: LawRequest, method: str, notes: list[str]
    ) -> SolvedLaw:
        """Check the law that was `found`. Add that of the return over a short time, if the request has its factor."""
        checks = _passed(request.known.checks(found, with_exponent=False))
        returns = None if request.factor is None else _instant_returns(measured, found, request.factor)
        return SolvedLaw(
            observed=found,
            returns=returns,
            method=method,
            picture=_picture_of(request.name, measured.law),
            checks=checks,
            seed=self.seed,
            notes=[*notes, *_not_resolved(found), *_not_resolved(returns)],
        )

    def with_returns(self, solved: SolvedLaw, returns: BarReturn, bar: float, method: str) -> SolvedLaw:
        """Check the law of the return over a bar, and add it."""
        return replace(
            solved,
            returns=returns,
            method=f"{solved.method}; for the return, {method}",
            checks=solved.checks + _passed(bar_checks(self.model, returns, scale=self.scale, bar=bar)),
            seed=self.seed,
            notes=[*solved.notes, *_not_resolved(returns), *_not_resolved(returns.losses)],
        )


def by_simulation(simulator: Simulator, system: System, of: str | Term | None, request: LawRequest) -> SolvedLaw:
    """Return the law of a quantity, and that of the return over a short time if the request has its variance."""
    notes, known = [], request.known
    if simulator.scale is None and of is None and (simpler := narrowed(simulator.model)):
        simulator, notes = replace(simulator, model=simpler[0]), [simpler[1]]
    run = simulator.run(system.feeding(), request, of=of)
    exponent, seen = known.exponent, run.exponent(upper=True)
    if math.isnan(exponent[0]):
        exponent = seen
        notes.append(_AS_SEEN + run.outcome.upper.verdict.description)
    size = run.exponent_of_size if math.isnan(known.exponent_of_size[0]) else known.exponent_of_size
    found = run.measured.distribution(request.name, request.top, exponent, size)
    is_variance = run.measured.law.tail(np.array([-1e-300]), upper=False)[0] < _NEVER
    if math.isfinite(known.exponent[0]):
        notes.append("the exponent is that of `tail`, and the amplitude is read off the simulated tail")
    request = request if is_variance else replace(request, factor=None)
    solved = simulator.solved(run.measured, found, request, _method(run), notes)
    if math.isfinite(known.exponent[0]) and math.isfinite(seen[0]):
        return replace(solved, checks=(*solved.checks, check_of("mu", seen, exponent)))
    return solved


def _instant_returns(variance: EnsembleLaw, found: Distribution, factor: float) -> Distribution:
    """The tail follows from that of the variance, by Breiman's lemma."""
    returns = size_of_return(variance, factor).distribution(
        RETURN, found.top, (2 * found.exponent, 2 * found.exponent_error)
    )
    gain = math.exp(log_amplitude_gain(found.exponent, factor)) if math.isfinite(found.amplitude) else math.nan
    return replace(returns, amplitude=gain * found.amplitude, amplitude_error=gain * found.amplitude_error)


def with_bar(solved: SolvedLaw, simulator: Simulator, system: System, bar: float, request: LawRequest) -> SolvedLaw:
    """Add the return over a bar."""
    prices = [] if system.price is None else [x for x in system.state if system.price.has(x)]
    run = simulator.run(system.feeding(*system.coefficients(*prices)), request, bar=bar)
    exponents = run.exponent(upper=True), run.exponent(upper=False)
    returns = bar_return(run.measured, request.top, *exponents, run.exponent_of_size)
    solved.notes.extend(_AS_SEEN + side.verdict.description for side in (run.outcome.upper, run.outcome.lower))
    return simulator.with_returns(solved, returns, bar, _method(run))


def bar_return(
    measured: EnsembleLaw, top: tuple[float, ...], upper: Estimate, lower: Estimate, size: Estimate
) -> BarReturn:
    """Return the law of a return on both sides, given the exponents of each side and of its size."""
    losses = _one_side("-r", measured.mirrored(), top, lower, size)
    return replace(_one_side("r", measured, top, upper, size), losses=losses)


def _one_side(
    name: str, measured: EnsembleLaw, top: tuple[float, ...], exponent: Estimate, size: Estimate
) -> BarReturn:
    """Return the law of a return, given the exponents of its upper side and of its size."""
    found, shares = measured.distribution(name, top, exponent, size), np.array(top)

    def shortfalls(histogram: Histogram) -> Array:
        # Written with the excess over the level, this holds where the level is an atom too.
        law = CellLaw(histogram)
        levels = law.quantile(shares, upper=True)
        excesses = [law.expect(lambda value, level=level: value - level, level) for level in levels]  # type: ignore[misc]
        return levels + np.array(excesses) / shares

    values, errors = measured.estimate(shortfalls)
    errors = np.hypot(errors, measured.unseen(1, upper=True) / shares)
    is_known = measured.is_resolved(shares) & np.isfinite(errors) & ~(exponent[0] - 3 * exponent[1] <= 1)
    kurtosis, error = map(float, measured.estimate(_kurtosis))
    if math.isfinite(found.moments[3]):
        unseen = measured.unseen(4, upper=False) + measured.unseen(4, upper=True)
        error = math.hypot(error, unseen / (found.moments[1] - found.moments[0] ** 2) ** 2)
    else:
        kurtosis, error = (
            (found.moments[3], found.moment_errors[3]) if math.isfinite(found.moments[1]) else (math.nan,) * 2
        )
    return BarReturn(
        **vars(found),
        shortfalls=tuple(np.where(is_known, values, math.nan).tolist()),
        shortfall_errors=tuple(np.where(is_known, errors, math.nan).tolist()),
        kurtosis=kurtosis,
        kurtosis_error=error,
        losses=None,
    )


def _kurtosis(histogram: Histogram) -> float:
    _, mean, second, third, fourth = histogram.sums.sum(axis=0)
    return float((fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / (second - mean**2) ** 2)


def _passed(checks: tuple[LawCheck, ...]) -> tuple[LawCheck, ...]:
    """Return the checks of a simulation, or raise if one fails."""
    for check in checks:
        if not check.holds(ALARM):
            raise NotConvergedError(
                f"the simulation gives {check.name} = {check.value:.6g}, where {check.known:.6g} is known; "
                "raise --effort"
            )
    return checks


def _method(run: EnsembleRun) -> str:
    step = "" if run.outcome.step is None else f", extrapolated from a step of {run.outcome.step:.2g} and a longer one"
    return f"simulation of weighted ensembles over a time of {run.outcome.time:.3g}{step}"


def _not_resolved(law: Distribution | None) -> list[str]:
    """Say which top fractions are resolved, if one that was asked for is not."""
    if law is None or not math.isnan(sum(law.quantiles)):
        return []
    low, high = law.resolved
    return [f"{law.name} is resolved only at top fractions from {high:g} to 1 - {low:g}; raise --effort for more"]


def _picture_of(name: str, law: CellLaw) -> DensityPlotData:
    """A histogram of the bulk, in which an atom is a spike."""
    low, high = law.quantile(np.array(_PICTURED), upper=True)
    edges, width = np.linspace(low - (high - low or 1) / _PICTURE_BINS, high, _PICTURE_BINS + 1, retstep=True)
    return DensityPlotData((name,), (edges[1:] - width / 2,), np.diff(law.tail(edges, upper=False)) / width)
