"""How long a model takes to move and to forget its start. These times size the runs; no result depends on them."""

from __future__ import annotations

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np
import sympy as sp

from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.memory_limit import limit_definition
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.blocks import sparse_matrix
from qhawkes.numerics.moments.chain import rates_in_time
from qhawkes.numerics.moments.conditions import equations_of
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import limit
from qhawkes.theory.kernels import PowerKernel
from qhawkes.theory.process import SCALE

_LARGEST_BLOCK = 1500
_NEGLIGIBLE = 1e-9  # of the fastest rate: a slower one is a zero, up to rounding
_WIDEST_RATIO = 100  # tuned: a run from the start spans at most so many of the fastest times
_STEPS = 8  # chosen: of a chain, from its start


def slowest_decay(model: Model, order: int, scale: int) -> float:
    """Return the rate at which a moment of what is observed forgets the start. It is 0 or less if it never does."""
    generator = equations_of(model, definition_of(model, periodic=True), Fraction(scale)).generator.rounded()
    blocks = generator.blocks(generator.power(order), most=_LARGEST_BLOCK)
    if not blocks:
        return 1.0  # what is observed is constant, so any time will do
    spectrum = np.concatenate([np.linalg.eigvals(sparse_matrix(generator, block).toarray()) for block in blocks])
    slowest = min(-rates_in_time(generator, spectrum).max(), np.abs(spectrum).max())  # A chain may forget at once.
    return float(slowest - _NEGLIGIBLE * np.abs(spectrum).max())


def _at_start(expressions: sp.Matrix, start: dict[sp.Symbol, sp.Expr]) -> np.ndarray:
    """Evaluate derivatives at the start. One that does not exist there, as of a root at 0, sets no rate."""

    def number(expression: sp.Expr) -> float:
        try:
            value = float(expression.xreplace(start).xreplace({SCALE: 1}))
        except (TypeError, ValueError):
            return 0.0
        return value if math.isfinite(value) else 0.0

    return np.array([[number(entry) for entry in row] for row in expressions.tolist()])


def natural_time(definition: Definition) -> float:
    """Return a time in which the state moves appreciably from its start, to one digit.

    The rates are those of the limit's drift, linearised at the start, and of any noise that is proportional to the
    state. A process with no limit is timed by its flow, or by its fixed intervals.
    """
    process = definition.numeric
    try:
        diffusion = limit(process)
        state, drift, start = diffusion.state, diffusion.drift, diffusion.start_from(definition.start)
        spreading = [diffusion.covariance[i, i].diff(x, 2) / 2 for i, x in enumerate(state)]
    except NoAnswerError:
        if process.is_discrete:
            return _STEPS * float(max(interval.xreplace({SCALE: 1}) for interval in process.intervals.values()))
        state, drift, start, spreading = process.state, process.flow, definition.start, [sp.S.Zero]
    place = dict(zip(state, start, strict=True))
    eigenvalues = np.linalg.eigvals(_at_start(sp.Matrix(drift).jacobian(state), place))
    growth = max(eigenvalues.real.max(), _at_start(sp.Matrix(spreading), place).max())
    rates = np.append(np.abs(eigenvalues), growth)
    if rates.max() <= 0:
        return 1.0
    slowest = rates[rates > _NEGLIGIBLE * rates.max()].min()
    return float(f"{1 / max(slowest, growth, rates.max() / _WIDEST_RATIO):.1g}")


def memory_time(definition: Definition) -> float:
    """Return a time over which the longest memory of the limit acts, to one digit.

    A fractional kernel has no time of its own, and takes that of the variable's pull on itself.
    """
    with suppress(NoAnswerError):
        definition = limit_definition(definition)
    process = definition.numeric
    if not process.memories:
        return natural_time(definition)
    drift = sp.Matrix(process.flow).jacobian(process.state)
    pulls = np.abs(_at_start(drift, dict(zip(process.state, definition.start, strict=True))).diagonal())
    times = []
    for x, kernel in process.memories:
        if sp.Tuple(*kernel.parts).has(SCALE):
            continue
        if isinstance(kernel, PowerKernel):
            times.append(float(kernel.time_scale))
        else:
            pull = pulls[process.state.index(x)] * abs(float(sum(kernel.amplitudes)))
            rate = float(min(kernel.rates)) + pull ** (1 / float(kernel.order))
            times += [1 / rate] if rate else []
    return float(f"{max(times, default=1.0):.1g}")
