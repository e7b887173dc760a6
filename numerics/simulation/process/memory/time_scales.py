"""The time scales of a process with a memory, and its default step. As for a diffusion, that step is a guess."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.simulation.process.engine import ProcessEngine
from qhawkes.numerics.simulation.process.memory.step_averages import integral
from qhawkes.numerics.simulation.process.step_size import GOOD_ENOUGH, TimeScales, pilot_states
from qhawkes.numerics.simulation.process.structure import noisy_rows
from qhawkes.numerics.simulation.process.translation import Dynamics
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import GammaKernel, Memory

# All tuned. The scheme has a lower order than the splitting of a diffusion, and so it takes twice the steps.
STEPS_A_TIME_SCALE, _FEWEST_STEPS = 100, 200
_MOST_PILOTS = 3
_SHORTEST = 1e-15  # of the run: no time scale is sought below it


def _own_rate(kernel: Memory, *, jumps: bool) -> float:
    """A power law whose square has no finite integral only rounds off a fractional kernel, which has no rate."""
    if isinstance(kernel, GammaKernel):
        return float(max(kernel.rates))
    return float(kernel.exponent / kernel.time_scale) if jumps or kernel.exponent > 0.5 else 0.0


class MemoryScales(TimeScales):
    """Over a time t, a memory K passes on a drift by the integral of K, and a variance by that of K^2.

    The time scale of the feedback is the t at which those, times the slopes that a diffusion has, reach a gain of 1.
    """

    def __init__(self, dynamics: Dynamics, duration: float) -> None:
        super().__init__(dynamics)
        process, self._duration = dynamics.process, duration
        self._kernels = {process.state.index(x): kernel for x, kernel in process.memories}
        self._noisy = noisy_rows(process)
        jumping = {row for row in self._kernels if any(event.jump[row] != 0 for event in process.events)}
        rates = {row: _own_rate(kernel, jumps=row in jumping) for row, kernel in self._kernels.items()}
        self._of_kernels = max(rates.values(), default=0.0)
        self._of_jumps = max((rates[row] for row in jumping), default=0.0)

    def fastest(self, states: Array, sizes: Array | None = None) -> float:
        """Return the fastest rate, of the feedback over some states or of a kernel."""
        return max(self._feedback(states), self._of_kernels)

    def binding(self) -> float:
        """Return the rate that no step may outlast: that of the feedback at the start, or of a kernel with jumps."""
        return max(self._feedback(self.start), self._of_jumps)

    def _feedback(self, states: Array) -> float:
        stacks = self._derivatives(states, np.abs(states).mean(axis=0))

        def excess(log_time: float) -> float:
            drift, variance = np.full((2, states.shape[1], 1), time := math.exp(log_time))
            for row, kernel in self._kernels.items():
                drift[row] = integral([kernel], time)
                variance[row] = integral([kernel, kernel], time) if row in self._noisy else 0.0
            gains = (drift, drift, variance)
            return self.radius([gain * stack for gain, stack in zip(gains, stacks, strict=True)]) - 1

        low, high = math.log(_SHORTEST * self._duration), math.log(self._duration)
        if excess(high) <= 0:
            return 0.0
        return math.exp(-(low if excess(low) > 0 else optimize.brentq(excess, low, high, xtol=1e-3)))


def default_step(engine_for: Callable[[float], ProcessEngine], scales: MemoryScales, duration: float) -> float:
    """Return the step for a run of a given duration, from the start and from the states that pilot paths visit."""

    def allowed(states: Array) -> float:
        return 1 / max(STEPS_A_TIME_SCALE * scales.fastest(states), _FEWEST_STEPS / duration)

    step = allowed(scales.start)
    with suppress(NoAnswerError):  # The run itself will say why.
        for _ in range(_MOST_PILOTS):
            if (wanted := allowed(pilot_states(engine_for(step), step, duration))) >= GOOD_ENOUGH * step:
                break
            step = wanted
    return step
