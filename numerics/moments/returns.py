"""The moments of returns over a bar: the entry point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import DerivedQuantity
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.numerics.models.memory_limit import limit_definition
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import definition_of, has_memory, memory_definition, priced
from qhawkes.numerics.moments.conditions import equations_of, in_any_coordinates
from qhawkes.numerics.moments.markov_returns import MarkovReturns
from qhawkes.numerics.moments.memory.returns import MemoryReturns
from qhawkes.numerics.moments.return_result import BY_LAG, ReturnMoments
from qhawkes.numerics.moments.return_solver import ReturnSolver, listed
from qhawkes.theory.errors import InputError, NoAnswerError

MOST_LAGS = 2000  # chosen
_LONGEST_LAG = 10**12  # chosen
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
    definition = definition.observing(DerivedQuantity(lambda process: process.price))
    size = size or definition.own_scale
    if has_memory(model) and size is None:
        definition = limit_definition(definition)
    if definition.numeric.memories and (markov := without_exponential_memories(model)) is not model:
        return return_moments(markov, scale=scale, bar=bar, lags=steps, progress=progress)
    returns: ReturnSolver
    try:
        with derivation_deadline():
            if definition.numeric.memories:
                returns = MemoryReturns(model, definition, size)
            else:
                returns = in_any_coordinates(MarkovReturns, equations_of(model, definition, size))
        values, errors = returns.solve(length, steps, progress)
        part_of(progress, 0, 1)(1)
    except OverflowError:
        raise NoAnswerError("the moments of returns are beyond the range of double precision in these units") from None
    if isinstance(model, ProcessModel) and model.numeric.price is None:
        returns.notes.append("the model names no price, so one is used that jumps by xi / sqrt(clock) at each event")
    if returns.finite < 4:
        returns.notes.append(_INFINITE[returns.finite])
    lengths = returns.lengths(length)
    if len(values) == 1:  # the variance alone
        kurtoses = np.full(len(lengths), np.inf if returns.finite == 2 else np.nan)
        values = listed(values[0], kurtoses, np.full((len(steps), 3), np.nan))
        errors = np.pad(errors, (0, len(values) - 1))
    return ReturnMoments(
        **_by_name(values, lengths, length, math.nan),  # type: ignore[arg-type]
        errors=_by_name(errors, lengths, length, 0.0),
        bar=length,
        bars=tuple(lengths),
        lags=steps,
        scale=size,
        notes=tuple(dict.fromkeys([*returns.doubts, *returns.notes])),
        doubts=tuple(dict.fromkeys(returns.doubts)),
    )


def _checked_lags(lags: Iterable[int]) -> tuple[int, ...]:
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        raise InputError("lags must be a list of whole numbers of bars, such as [1, 3]")
    steps = tuple(as_integer(x, "each lag", least=1, most=_LONGEST_LAG) for x in itertools.islice(lags, MOST_LAGS + 1))
    if not 0 < len(steps) <= MOST_LAGS:
        raise InputError(f"give from 1 to {MOST_LAGS} lags")
    return steps


def _by_name(numbers: Array, lengths: list[float], bar: float, missing: float) -> dict[str, float | tuple[float, ...]]:
    """Name the statistics, or their errors. A chain may lack the kurtosis of its own bar, which is then `missing`."""
    (variance,), kurtoses, by_lag = np.split(numbers, [1, 1 + len(lengths)])
    return {
        "variance": float(variance),
        "kurtosis": float(kurtoses[lengths.index(bar)]) if bar in lengths else missing,
        "kurtosis_by_bar": tuple(kurtoses.tolist()),
        **{name: tuple(row) for name, row in zip(BY_LAG, by_lag.reshape(3, -1).tolist(), strict=True)},
    }
