"""What other solvers know of a law: its exact moments and its tail exponent. They share no step with this one."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, cast

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.law.distribution import LIGHT, UNKNOWN, BarReturn, Distribution, Estimate
from qhawkes.numerics.law.line.feller import refuse_drift_to_an_end
from qhawkes.numerics.models.builtin import Model, ZHawkes
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.moments.returns import return_moments
from qhawkes.numerics.tail.api import solve_tail
from qhawkes.numerics.tail.comparison import best_of_methods
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.result import ModelTail
from qhawkes.numerics.tail.verdict import process_problem
from qhawkes.theory.errors import InputError, NoAnswerError, NotStationaryError
from qhawkes.theory.parsing import Term
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.record import System
from qhawkes.theory.tail.argument import Argument, argument
from qhawkes.theory.tail.one_variable import OneVariableTail, one_variable_tail

_ORDER = 2  # chosen: the higher moments cost more than the law does


@dataclass(frozen=True, kw_only=True)
class LawCheck:
    """A number of the law, beside the same from the exact moments or from the tail solver.

    Attributes
    ----------
    name : str
    value, error : float
    known, known_error : float
    """

    name: str
    value: float
    error: float
    known: float
    known_error: float

    def holds(self, margin: float = 1.0) -> bool:
        """Whether the two agree within `margin` times their errors."""
        return self.value == self.known or abs(self.value - self.known) <= margin * (self.error + self.known_error)


def check_of(name: str, own: Estimate, known: Estimate) -> LawCheck:
    """Set a number of the law beside what is known of it."""
    return LawCheck(name=name, value=own[0], error=own[1], known=known[0], known_error=known[1])


@dataclass(frozen=True)
class ReferenceValues:
    """Finite `moments` by their order, and the tail exponents of X (its upper side) and of |X|, each with its error.

    An exponent may be NaN. `is_stationary` says whether the tail solver has shown that a stationary law exists.
    """

    moments: dict[int, Estimate] = field(default_factory=dict)
    exponent: Estimate = UNKNOWN
    exponent_of_size: Estimate = UNKNOWN
    is_stationary: bool = False

    @property
    def guide(self) -> float:
        """The exponent of the heavier power tail, or 0 if none is known."""
        return min((mu for mu, _ in (self.exponent, self.exponent_of_size) if math.isfinite(mu)), default=0.0)

    def checks(self, found: Distribution, *, with_exponent: bool = True) -> tuple[LawCheck, ...]:
        """Set each beside the law's own."""
        name = found.name if found.name.isidentifier() else f"({found.name})"
        own, checks = list(zip(found.moments, found.moment_errors, strict=True)), []
        for order, known in self.moments.items():
            checks.append(check_of(f"E[{name}^{order}]" if order > 1 else f"E[{found.name}]", own[order - 1], known))
        if with_exponent and not math.isnan(self.exponent[0]) and math.isfinite(min(self.exponent[0], found.exponent)):
            checks.append(check_of("mu", (found.exponent, found.exponent_error), self.exponent))
        return tuple(check for check in checks if not math.isnan(check.value))


@lru_cache(maxsize=8)
def moments_up_to_two(model: Model, of: str | None, scale: Number | None) -> dict[int, Estimate]:
    """Return the moments that the generator gives beyond doubt, at a scale or in the limit. They may be infinite."""
    with suppress(NoAnswerError, InputError):
        found = intensity_moments(model, order=_ORDER, of=of, scale=scale)
        return {} if found.doubts else dict(enumerate(zip(found.values, found.errors, strict=True), 1))
    return {}


def exact_moments(model: Model, of: str | None, scale: Number | None = None) -> dict[int, Estimate]:
    """Return those of the exact moments that are finite."""
    return {order: pair for order, pair in moments_up_to_two(model, of, scale).items() if math.isfinite(pair[0])}


def bar_checks(model: Model, found: BarReturn, *, scale: Number | None, bar: float) -> tuple[LawCheck, ...]:
    """Set the variance and the kurtosis of a return beside the exact ones, where all are finite."""
    with suppress(NoAnswerError, InputError):
        exact = return_moments(model, scale=scale, bar=bar, lags=[1])
        (mean, square, *_), (mean_error, square_error, *_) = found.moments, found.moment_errors
        rows = {
            "variance": (square - mean**2, math.hypot(square_error, 2 * mean * mean_error), exact.variance),
            "kurtosis": (found.kurtosis, found.kurtosis_error, exact.kurtosis),
        }
        return tuple(
            check_of(f"{name} of r", (value, error), (known, cast(float, exact.errors[name])))
            for name, (value, error, known) in rows.items()
            if math.isfinite(value) and math.isfinite(known) and not exact.doubts
        )
    return ()


def with_tails(known: ReferenceValues, model: Model, of: str | Term | None, system: System) -> ReferenceValues:
    """Add the exponents of X and of |X| that are shown, and raise if the model is known not to be stationary."""
    if len(system.state) == 1 and not system.jumps:
        refuse_drift_to_an_end(system)
        with derivation_deadline():
            upper, size = (one_variable_tail(system, side) for side in ("upper", "both"))
        return replace(known, exponent=_exact_exponent(upper), exponent_of_size=_exact_exponent(size))
    both = _shown_tail(model, of, "both")
    own = of_size = _exponent(both)
    if of is not None or model.as_kernels() is None:  # The intensity of kernels has no tail but the upper one.
        region = analyse(system).region
        low, high = region.range_of(system.observed)
        is_alike = low.is_finite or region.is_nonnegative(system.observed) or of_size == LIGHT
        own = LIGHT if high.is_finite else of_size if is_alike else _exponent(_shown_tail(model, of, "upper"))
    is_shown = both is not None and "stable" in both.conditions and both.conditions["stable"].status == "shown"
    return replace(known, exponent=own, exponent_of_size=of_size, is_stationary=is_shown)


def with_tests(known: ReferenceValues, system: System) -> ReferenceValues:
    """Add what the exact tests show of a process at a scale, whose root the tail solver does not find."""
    found = _tested(lambda: argument(lumped(system)))
    if found and found.is_light and found.is_complete:
        return replace(known, exponent=LIGHT, exponent_of_size=LIGHT, is_stationary=True)
    return known


def _tested(derive: Callable[[], Argument]) -> Argument | None:
    """Run the exact tests, and raise if they show that the process runs away or comes to rest."""
    try:
        with derivation_deadline():
            found = derive()
    except (NoAnswerError, InputError):
        return None
    stable = found.findings["stable"]
    if found.runs_away or (found.density and found.density.kind == "not stationary"):
        raise NotStationaryError(f"{stable.reason}, so there is no stationary law; strengthen what pulls it back")
    if stable.status == "failed" or found.is_trapped:
        reason = found.findings["reached"].reason if found.is_trapped else stable.reason
        raise NoAnswerError(f"{reason}, so its law is one point; add a source, or observe another quantity")
    return found


def with_guess(known: ReferenceValues, model: Model, of: str | Term | None) -> ReferenceValues | None:
    """Put the root of the leading terms, if there is one, in place of an exponent that is not shown.

    That is for a solver which finds the slope of the whole process, and accepts its law only if the two agree.
    """
    if math.isnan(known.exponent[0]):
        with suppress(NoAnswerError, InputError):
            root = _exponent(best_of_methods(process_problem(model, of, TailRequest(method="spectral"))))
            if math.isfinite(root[0]):
                return replace(known, exponent=root, exponent_of_size=root)
    return None


def _shown_tail(model: Model, of: str | Term | None, side: Literal["both", "upper"]) -> ModelTail | None:
    """Return the tail if exact tests settle its conditions. A simulation would only repeat the work of the law."""
    request = TailRequest(method="auto" if isinstance(model, ZHawkes) and of is None else "spectral", side=side)
    if of is not None or model.as_kernels() is None:
        found = _tested(lambda: argument(process_problem(model, of, request).system, side))
        if found is None or not (found.density or found.is_complete):
            return None
    try:
        return solve_tail(model, of, request)
    except NotStationaryError:
        raise
    except (NoAnswerError, InputError):
        return None


def _exponent(tail: ModelTail | None) -> Estimate:
    return UNKNOWN if tail is None else (float(tail.mu), float(tail.error))


def _exact_exponent(tail: OneVariableTail | None) -> Estimate:
    if tail is None:
        return UNKNOWN
    if tail.kind == "not stationary":
        raise NotStationaryError(
            f"{tail.reason}, so there is no stationary law; strengthen the drift that brings it back"
        )
    if len(tail.ranges) > 1:
        raise NoAnswerError(
            "chance decides on which side of a barrier the process ends up, and it cannot be told how the mass "
            "divides; start it on the side that you mean"
        )
    return LIGHT if tail.exponent is None else (float(tail.exponent), 0.0) if tail.exponent > 0 else UNKNOWN
