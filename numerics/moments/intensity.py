"""The stationary moments of the intensity, at any scale and in the limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.numerics.models.builtin import Model, QHawkes, check_model
from qhawkes.numerics.models.kernels import Exponentials, PowerLaw
from qhawkes.numerics.models.positivity import check_positivity
from qhawkes.numerics.models.power_law import approximate
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import definition_of, has_power_law, unrounded
from qhawkes.numerics.moments.solver import INFINITE, ROUNDING, Moment, moments_by_order
from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.moments.formulas import moment_formulas
from qhawkes.theory.moments.monomials import TooLargeError, moment_generator
from qhawkes.theory.process import SCALE

MOST_ORDER = 32
# Sums of exponentials for a power law, finest first: the relative error, up to this multiple of the longest time scale.
_ACCURACIES = ((1e-5, 1e6), (1e-3, 1e4), (1e-2, 1e3), (1e-1, 1e2))
_MOST_FOR_POWER_LAW = 3000


@dataclass(frozen=True, kw_only=True)
class Moments:
    """E[lambda], ..., E[lambda^order] in the stationary state.

    Attributes
    ----------
    values : tuple of float
        `math.inf` where the moment is infinite.
    errors : tuple of float
        0 where the value is the rounding of an exact number.
    exact : tuple of sympy numbers
        `sympy.oo` where the moment is infinite, and None where it was found in double precision.
    formulas : tuple of sympy expressions
        In the parameters and, unless in the limit, T. Each holds where its moment is finite. None where it was not
        asked for or is too long.
    scale : Fraction or None
        T, or None for the limit.
    method : str
    notes : tuple of str
    """

    values: tuple[float, ...]
    errors: tuple[float, ...]
    exact: tuple[sp.Expr | None, ...]
    formulas: tuple[sp.Expr | None, ...]
    scale: Fraction | None
    method: str
    notes: tuple[str, ...] = ()


def intensity_moments(model: Model, *, order: int, scale: Number | None = None, formulas: bool = False) -> Moments:
    """Return the stationary moments of the intensity, from the model's generator A.

    E[A m] = 0 for each monomial m of the state. Where these equations close, they are a linear system. A moment is
    reported as infinite if E[lambda_t^k] does not converge from every start.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    order : int
        The highest moment, from 1 to 32.
    scale : number, optional
        T. Without it, the moments are those of the limit.
    formulas : bool
        Also solve the equations with the parameters as symbols.

    Raises
    ------
    NoAnswerError
        If the equations do not close or are too many, or the scaling has no limit.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5)
    >>> intensity_moments(model, order=2, scale=4).exact
    (20/9, 83389/16056)
    >>> intensity_moments(ZHawkes(hawkes_norm=0, zumbach_norm=0.5), order=2).values
    (2.0, inf)
    """
    check_model(model)
    order = as_integer(order, "order", least=1, most=MOST_ORDER)
    size = None if scale is None else positive(scale, "scale")
    if isinstance(model, ProcessModel) and size is not None:
        model.definition.at_scale(size)
    notes = _caveats(model, size)
    written: list[sp.Expr] = []
    with derivation_deadline():
        if isinstance(model, QHawkes) and has_power_law(model):
            moments = _take(_of_power_law(model, order, size), order)
            method = "the mean from the norms, and higher moments from two sums of exponentials for the power law"
        else:
            definition = definition_of(model)
            moments = _take(moments_by_order(moment_generator(definition.numeric, scale=size)), order)
            rounded = any(moment.exact is None for moment in moments)
            method = f"the generator's linear system, in {'double precision' if rounded else 'exact arithmetic'}"
            if formulas:
                generator = moment_generator(definition.symbolic, scale=None if size is None else SCALE)
                written = moment_formulas(generator, sum(math.isfinite(moment.value) for moment in moments))
    if math.isinf(moments[0].value):
        notes.append("the mean is infinite, or the process has no stationary state")
    return Moments(
        values=tuple(moment.value for moment in moments),
        errors=tuple(moment.error for moment in moments),
        exact=tuple(moment.exact for moment in moments),
        formulas=(*written, *[None] * (order - len(written))),
        scale=size,
        method=method,
        notes=tuple(notes),
    )


def _caveats(model: Model, scale: Fraction | None) -> list[str]:
    kernels = model.as_kernels()
    if not isinstance(kernels, QHawkes):
        return []
    # Leverage that the Hawkes kernel outweighs at one scale prevails at a larger one: a huge one stands for the limit.
    check = check_positivity(kernels.at_scale(scale or 10**24))
    if check.verdict == "positive":
        return []
    risk = "can turn negative" if check.verdict == "negative" else "is not shown to stay positive"
    return [f"the intensity {risk}; these moments hold only as far as that never happens"]


def _take(moments: Iterator[Moment], order: int) -> list[Moment]:
    found: list[Moment] = []
    while len(found) < order:
        if found and found[0].exact == 0:  # the process dies out
            found.append(found[0])
            continue
        try:
            found.append(next(moments))
        except NoAnswerError as error:
            remedy = f"ask for order {len(found)} at most" if found else "estimate it by simulation"
            raise type(error)(f"no E[lambda^{len(found) + 1}]: {error}; {remedy}") from None
        if found[-1].value < -found[-1].error:
            raise NoAnswerError(f"E[lambda^{len(found)}] comes out negative: keep the intensity from turning negative")
    return found


def _of_power_law(model: QHawkes, order: int, scale: Fraction | None) -> Iterator[Moment]:
    trace = sum(_norm(kernel, 2) for kernel in model.zumbach) + (_norm(model.hawkes, 1) if model.hawkes else 0)
    if trace >= 1:
        yield from [INFINITE] * order
    mean = sp.expand(unrounded(model.baseline) / (1 - trace))
    yield Moment(float(mean), exact=mean)
    if not isinstance(model.hawkes, PowerLaw) or has_power_law(replace(model, hawkes=None)):
        raise TooLargeError("a power law in the Zumbach or leverage kernel needs too many exponentials")
    sums = [as_exponentials(model, *accuracy) for accuracy in _ACCURACIES]
    processes = [definition_of(candidate).numeric for candidate in sums]
    ladders = [moments_by_order(moment_generator(process, scale=scale), exact=False) for process in processes]
    reached = [0] * len(sums)
    for power in range(2, order + 1):
        fitting = [
            i for i, p in enumerate(processes) if math.comb(len(p.state) + power - 1, power) <= _MOST_FOR_POWER_LAW
        ]
        if len(fitting) < 2:
            raise TooLargeError("the power law needs too many exponentials")
        pair = []
        for index in fitting[:2]:
            pair.append([next(ladders[index]) for _ in range(reached[index], power)][-1])
            reached[index] = power
        fine, coarse = pair
        if math.isinf(fine.value) != math.isinf(coarse.value):
            raise NotConvergedError("it is too close to diverging for a sum of exponentials to tell")
        if math.isinf(fine.value):
            yield from [INFINITE] * order
        yield Moment(fine.value, abs(fine.value - coarse.value) + fine.error + ROUNDING * fine.value)


def _norm(kernel: Exponentials | PowerLaw, power: int) -> sp.Expr:
    """Return the exact integral of a kernel or of its square."""
    if isinstance(kernel, PowerLaw):
        height = unrounded(kernel.amplitude, root=power == 2) ** power
        return height * unrounded(kernel.time_scale) / (power * unrounded(kernel.exponent) - 1)
    terms = [
        (unrounded(a, root=power == 2), unrounded(r)) for a, r in zip(kernel.amplitudes, kernel.rates, strict=True)
    ]
    if power == 1:
        return sp.Add(*(a / r for a, r in terms))
    return sp.Add(*(a * b / (r + s) for a, r in terms for b, s in terms))


def as_exponentials(model: QHawkes, tolerance: float, reach: float) -> QHawkes:
    """Replace a power-law Hawkes kernel by a sum of exponentials with the same norm."""
    if not isinstance(model.hawkes, PowerLaw):
        return model
    times = [1 / rate for kernel in model.zumbach if isinstance(kernel, Exponentials) for rate in kernel.rates]
    horizon = reach * max([model.hawkes.time_scale, *times])
    return replace(
        model, hawkes=approximate(model.hawkes, horizon=horizon, tolerance=tolerance, keep_integral=True).kernel
    )
