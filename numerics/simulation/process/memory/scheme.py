"""From a process with a memory to the program and the numbers of `code/volterra`, for a given step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.models.exponentials.memories import Terms, exponentials_of, order_of, values_of
from qhawkes.numerics.simulation.process.engine import ProcessEngine
from qhawkes.numerics.simulation.process.expressions import Translator, as_float
from qhawkes.numerics.simulation.process.memory.lift import check_count
from qhawkes.numerics.simulation.process.memory.step_averages import integral, unresolved
from qhawkes.numerics.simulation.process.memory.walls import Edge, walls_of
from qhawkes.numerics.simulation.process.program import Clock, Convolution, Slot, Volterra
from qhawkes.numerics.simulation.process.structure import noisy_rows
from qhawkes.numerics.simulation.process.translation import Dynamics, translate
from qhawkes.theory.kernels import Memory

_ROUNDING = 1e-13  # tuned: of a gap, relative to the size of its terms at the start
_NO_VARIANCE = 1e-12  # chosen: of the squared kernel within a step. A residual below it is rounding


def _mean_decay(exponents: Array) -> Array:
    """Return the mean of exp(-s), for s from 0 to each exponent."""
    return np.divide(-np.expm1(-exponents), exponents, out=np.ones_like(exponents), where=exponents > 0)


class Scheme:
    """A process with exponentials for its kernels, which serve any step from `shortest` on."""

    def __init__(
        self, dynamics: Dynamics, *, shortest: float, duration: float, tolerance: Number, extremes: bool
    ) -> None:
        process = dynamics.process
        self.dynamics, self.extremes, self.walls = dynamics, extremes, walls_of(process, dynamics.start)
        self.kernels = {process.state.index(x): kernel for x, kernel in process.memories}
        self.terms = {
            row: exponentials_of(kernel, shortest=shortest, horizon=duration, tolerance=tolerance)
            for row, kernel in self.kernels.items()
        }
        check_count(sum(len(terms.rates) for terms in self.terms.values()))
        self.noisy = [row for row in self.kernels if row in noisy_rows(process)]

    @property
    def error(self) -> float:
        """The largest relative error of a kernel."""
        return max(terms.error for terms in self.terms.values())

    def engine(self, step: float, origin: float) -> ProcessEngine:
        """Return the engine whose steps begin at the time `origin`."""
        process = self.dynamics.process
        engine = translate(self._with_factors(step), scheme="volterra", extremes=self.extremes)
        translator = Translator(process.state)
        translator.numbers = list(engine.numbers)
        convolutions, first = [], len(process.state)
        for row, terms in self.terms.items():
            numbers = [self.dynamics.start[row], *_weights(self.kernels[row], terms, step)]
            convolutions.append(
                Convolution(row, range(first, first := first + len(terms.rates)), translator.slots(numbers))
            )
        flow, clocks = list(process.flow), []
        in_gaps = {row for edge in self.walls for row in edge.rows}
        for edge in self.walls:
            slopes = [sp.S.Zero] * len(flow)
            for row in set(range(len(flow))) - in_gaps | set(edge.rows):  # Another gap is not to move with this one.
                slopes[row], flow[row] = edge.split(flow[row])
            clocks.append(self._clock(edge, slopes, translator))
        timed = {place for edge in self.walls for place in edge.noises}
        volterra = Volterra(
            convolutions=tuple(convolutions),
            flow=translator.vector(flow),
            corrected=tuple(row for row, entry in enumerate(flow) if row not in in_gaps and not entry.is_number),
            noises=tuple(translator.vector(n.coefficients) for k, n in enumerate(process.noises) if k not in timed),
            clocks=tuple(clocks),
            residuals=self._residuals(step, translator),
        )
        program = engine.program._replace(volterra=volterra)
        return replace(engine, program=program, numbers=np.array(translator.numbers)).stepping(step, origin)

    def _with_factors(self, step: float) -> Dynamics:
        """Return the process with a variable for each exponential, which is its share in the value one step on.

        An event moves those too. The scheme itself takes care of the flow and the noises.
        """
        process, shares = self.dynamics.process, []
        for row, (amplitudes, rates, _) in self.terms.items():
            shares += [(row, sp.Float(share)) for share in amplitudes * np.exp(-rates * step)]
        factors = [sp.Symbol(f"factor {place}", real=True) for place in range(len(shares))]

        def spread(jump: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
            jumping = [row for row in self.kernels if jump[row] != 0]
            at_once = {row: sp.Float(float(values_of(self.kernels[row], np.zeros(())))) for row in jumping}
            return (
                *(at_once.get(row, 1) * entry for row, entry in enumerate(jump)),
                *(w * jump[row] for row, w in shares),
            )

        events = tuple(replace(event, jump=spread(event.jump)) for event in process.events)
        longer = replace(process.with_constants(factors), events=events, memories=())
        return replace(self.dynamics, process=longer, start=(*self.dynamics.start, *[sp.S.Zero] * len(factors)))

    def _clock(self, edge: Edge, slopes: list[sp.Expr], translator: Translator) -> Clock:
        process, start = self.dynamics.process, self.dynamics.start
        gradient = [edge.gap.diff(process.state[row]) for row in edge.rows]
        constant = edge.gap.xreplace(dict.fromkeys(process.state, sp.S.Zero))
        size = abs(constant) + sum(abs(slope * start[row]) for slope, row in zip(gradient, edge.rows, strict=True))
        noises = []
        for place in edge.noises:
            entries = [(row, entry) for row, entry in enumerate(process.noises[place].coefficients) if entry != 0]
            ratios = [(row, edge.over_root(entry), entry) for row, entry in entries]
            noises.append(
                tuple((row, translator.formula(ratio or entry), ratio is None) for row, ratio, entry in ratios)
            )
        return Clock(
            rows=edge.rows,
            slot=translator.slots([-_ROUNDING * as_float(size), constant, *gradient]),
            slopes=translator.vector(slopes),
            noises=tuple(noises),
        )

    def _residuals(self, step: float, translator: Translator) -> tuple[tuple[tuple[int, Slot], ...], ...]:
        """Return the columns of a root of the covariance of what the steps' means leave out of the kernels."""
        if not self.noisy:
            return ()
        kernels = [self.kernels[row] for row in self.noisy]
        sizes = np.sqrt([integral([kernel, kernel], step) or 1.0 for kernel in kernels])
        variances, modes = np.linalg.eigh(unresolved(kernels, step) / np.outer(sizes, sizes))
        columns = [sizes * mode * np.sqrt(v) for v, mode in zip(variances, modes.T, strict=True) if v > _NO_VARIANCE]
        return tuple(
            tuple((row, translator.slots([gain])) for row, gain in zip(self.noisy, column, strict=True))
            for column in columns
        )


def _weights(kernel: Memory, terms: Terms, step: float) -> list[float]:
    """Return the kernel's mean over the first step, then each term's decay in a step and its mean over the second."""
    decays, means = np.exp(-terms.rates * step), terms.amplitudes * _mean_decay(terms.rates * step)
    first = integral([kernel], step) / step
    if order_of(kernel) <= 1 and terms.amplitudes.min() >= 0:
        first = max(first, means.sum())  # It is so but for the error of the terms, and the sign of a gap rests on it.
    return [first, *np.column_stack([decays, decays * means]).ravel()]
