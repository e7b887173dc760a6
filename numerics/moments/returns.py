"""The moments of returns over a bar: the entry point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.numerics.models.memory_limit import limit_definition
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition, priced
from qhawkes.numerics.moments.bars import DOUBLINGS, BarEquations
from qhawkes.numerics.moments.blocks import ROUNDING
from qhawkes.numerics.moments.chain_returns import ChainBars, in_row
from qhawkes.numerics.moments.conditions import ROUNDED_TO_ZERO, Equations, equations_of, in_any_coordinates
from qhawkes.numerics.moments.evolution import with_errors
from qhawkes.numerics.moments.memory.returns import MemoryReturns
from qhawkes.numerics.moments.return_result import BY_LAG, ReturnMoments
from qhawkes.numerics.moments.solver import InLongRun
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.mark_means import in_decimals
from qhawkes.theory.moments.returns import RETURN, mean_drift, with_return
from qhawkes.theory.moments.weights import jumps_too_heavily
from qhawkes.theory.parsing import Size, Term
from qhawkes.theory.quadrature import Estimate, UndefinedMeanError

MOST_LAGS = 2000  # chosen
_LONGEST_LAG = 10**12  # chosen
_LENGTHS = 2 * DOUBLINGS + 1
_INFINITE = {
    0: "the variance of returns is infinite, or they have no stationary law; nothing else is defined",
    2: "the fourth moment of returns is infinite, so squared returns have no autocorrelation and no asymmetry; the "
    "leverage needs a third moment, which is not shown to be finite",
}


def return_moments(
    model: Model,
    *,
    scale: Number | None = None,
    bar: Number = 1,
    lags: Iterable[int] = (1, 2, 5, 10),
    progress: Progress | None = None,
) -> ReturnMoments:
    """Return the stationary moments of returns over bars, from the model's generator.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
        It must be polynomial and have a price: its own, or the sum of its marks if they are centred and of one kind.
    scale : number, optional
        T. Without it, the moments are those of the limit. With 1, time is that of the kernels.
    bar : number
        The length of a bar. In discrete time it must be a whole number of steps.
    lags : whole numbers
        Counted in bars: 1 is the next bar.
    progress : callable, optional
        Called with the fraction done.

    Raises
    ------
    NoAnswerError
        If there is no price, or the equations do not close, are not known to hold or are too many.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> result = return_moments(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5), lags=[1])
    >>> round(result.kurtosis, 9), round(result.zumbach[0], 9)
    (3.214924494, 0.334169779)
    """
    check_model(model)
    size = None if scale is None else positive(scale, "scale")
    length, steps = float(positive(bar, "bar")), _checked_lags(lags)
    definition = priced(memory_definition(model) if has_memory(model) else definition_of(model, periodic=True))
    if definition is None:
        raise NoAnswerError("the model has no price: name one with process.price")
    definition = definition.observing(Term(definition.symbolic.price, definition.numeric.price, Size()))
    size = size or definition.own_scale
    if has_memory(model) and size is None:
        definition = limit_definition(definition)
    if definition.numeric.memories and (markov := without_exponential_memories(model)) is not model:
        return return_moments(markov, scale=scale, bar=bar, lags=steps, progress=progress)
    lengths = tuple(math.ldexp(length, power) for power in range(-DOUBLINGS, DOUBLINGS + 1))
    returns: _Returns | MemoryReturns
    try:
        if definition.numeric.memories:
            returns = MemoryReturns(model, definition, size)
            values, errors = map(_by_name, returns.solve(length, steps, progress))
        else:
            with derivation_deadline():
                returns, bars = in_any_coordinates(_set_up, equations_of(model, definition, size))
            if returns.system.interval is None:
                values, errors = map(_by_name, _solve(bars, returns.finite, length, steps, progress))
            else:
                lengths, found = (chain := ChainBars(returns.centred, length)).statistics(returns.finite, steps)
                values, errors = in_row(found, 0), in_row(found, 1)
                returns.notes += chain.notes
            if returns.finite == 4:
                # Centring leaves some d of each return. That adds 2 d Cov(r, r') to the leverage, which may else be 0.
                left = 2 * ROUNDING * abs(returns.mean) * length * np.asarray(values["variance"])
                errors["leverage"] = tuple(
                    np.where(np.isnan(values["leverage"]), 0, left + errors["leverage"]).tolist()
                )
        part_of(progress, 0, 1)(1)
    except OverflowError:
        raise NoAnswerError("the moments of returns are beyond the range of double precision in these units") from None
    if isinstance(model, ProcessModel) and model.numeric.price is None:
        returns.notes.append("the model names no price, so one is used that jumps by xi / sqrt(clock) at each event")
    if returns.finite < 4:
        returns.notes.append(_INFINITE[returns.finite])
    return ReturnMoments(
        **values,  # type: ignore[arg-type]
        errors=errors,
        bar=length,
        bars=lengths,
        lags=steps,
        scale=size,
        notes=tuple(dict.fromkeys([*returns.doubts, *returns.notes])),
        doubts=tuple(dict.fromkeys(returns.doubts)),
    )


def _set_up(equations: Equations) -> tuple[_Returns, BarEquations | None]:
    returns = _Returns(equations)
    is_needed = returns.finite and returns.system.interval is None
    bars = BarEquations(returns.centred, fourth=returns.finite == 4) if is_needed else None
    if returns.centred.rounds_to_zero:
        returns.doubts.append(ROUNDED_TO_ZERO)
    return returns, bars


def _checked_lags(lags: Iterable[int]) -> tuple[int, ...]:
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        raise InputError("lags must be a list of whole numbers of bars, such as [1, 3]")
    steps = tuple(as_integer(x, "each lag", least=1, most=_LONGEST_LAG) for x in itertools.islice(lags, MOST_LAGS + 1))
    if not 0 < len(steps) <= MOST_LAGS:
        raise InputError(f"give from 1 to {MOST_LAGS} lags")
    return steps


class _Returns:
    """Decides up to which order returns have moments (`finite` is 0, 2 or 4), and takes out their mean."""

    def __init__(self, equations: Equations) -> None:
        for logarithm in equations.system.observed.atoms(sp.log):
            if not equations.region.is_nonnegative(logarithm.args[0]):
                raise NoAnswerError(f"the price holds {logarithm}, of what is not shown to stay positive")
        self.equations, self.system = equations, with_return(equations.system)
        self.notes: list[str] = []
        self.doubts = list(equations.doubts)
        self.finite, self.mean, self.centred = 0, 0.0, equations.generator.on(self.system)
        variance_rate = self.system.observed
        if variance_rate is sp.oo:
            if not jumps_too_heavily(self.system, RETURN, 2):
                raise NoAnswerError("the price may make jumps that have no variance; give it a lighter mark")
            return
        # Over a short bar, r^2 has the size of the variance rate v, and r that of the drift b. So the moment 2 n of
        # returns is finite only if E[v^n] and E[b^(2 n)] are. The equations of the bar then show the converse.
        drift = mean_drift(self.system)
        rates, drifts = self._moments(variance_rate, 2), self._moments(in_decimals(drift), 4)
        if rates[0] == 0:
            raise NoAnswerError("in the long run the price has no noise; if it has some at a scale T, give that scale")
        if not all(map(math.isfinite, (rates[0], drifts[1]))):
            return
        replace(equations, generator=self.centred).weights(RETURN)
        light = not jumps_too_heavily(self.system, RETURN, 4)
        self.finite = 4 if light and all(map(math.isfinite, (rates[1], drifts[3]))) else 2
        if drifts[0] != 0:
            self.mean = drifts[0]
            *others, of_return, of_accrued = self.system.drift
            # A constant from a quadrature is taken out whole, or all its digits would be spent in the difference.
            fixed = sp.Add(*(term for term in sp.Add.make_args(drift) if term.is_number and term.has(Estimate)))
            centred = (*others, of_return - fixed - sp.Rational(drifts[0] - float(in_decimals(fixed))), of_accrued)
            self.centred = equations.generator.on(replace(self.system, drift=centred))
            self.notes.append(f"returns are taken about their mean, which is {drifts[0]:.6g} per unit of time")

    def _moments(self, function: sp.Expr, order: int) -> list[float]:
        generator = self.equations.generator.on(replace(self.equations.system, observed=function))
        powers = InLongRun(replace(self.equations, generator=generator, doubts=()), exact=False)
        try:
            moments = list(itertools.islice(powers, order))
        except UndefinedMeanError:
            raise
        except NoAnswerError as error:
            raise type(error)(f"no moments of returns: {error}; estimate them by simulation") from None
        if any(moment.fate == "oscillates" for moment in moments):
            self.notes.append("the model oscillates for ever; bars are pooled over all its phases")
        if powers.doubts:
            self.doubts.append("the moments that the state tends to are not shown to be those of a stationary law")
        return [0.0 if abs(moment.value) <= moment.error else moment.value for moment in moments]


def _solve(
    bars: BarEquations | None, finite: int, bar: float, lags: Sequence[int], progress: Progress | None
) -> tuple[Array, Array]:
    """Return the statistics in the order of `BarEquations.statistics`, and their errors."""
    values = np.full(1 + _LENGTHS + 3 * len(lags), np.nan)
    errors = np.zeros(len(values))
    if bars is None:
        values[0] = np.inf
        return values, errors
    if finite == 4:
        values, errors = with_errors(lambda shake: bars.statistics(shake, bar, lags), progress)
    else:
        values[:1], errors[:1] = with_errors(lambda shake: bars.variance(shake, bar), progress)
        values[1 : 1 + _LENGTHS] = np.inf
    if not np.isfinite(errors).all():
        raise OverflowError
    return values, errors


def _by_name(numbers: Array) -> dict[str, float | tuple[float, ...]]:
    by_length = tuple(numbers[1 : 1 + _LENGTHS].tolist())
    by_lag = map(tuple, numbers[1 + _LENGTHS :].reshape(3, -1).tolist())
    named = {"variance": float(numbers[0]), "kurtosis": by_length[DOUBLINGS], "kurtosis_by_bar": by_length}
    return named | dict(zip(BY_LAG, by_lag, strict=True))  # type: ignore[return-value]
