"""A population of weighted copies of the scale-free limit diffusion.

Far in the tail the baseline, the leverage and the size of a jump no longer count. With phi = sum_i a_i exp(-b_i t)
and k_j = sum_l c_jl exp(-w_jl t), the definition of the process leaves

    dh_i = (a_i lambda - b_i h_i) dt,    dz_jl = -w_jl z_jl dt + c_jl sqrt(lambda) dW,
    lambda = sum_i h_i + sum_j Z_j^2,    Z_j = sum_l z_jl.

Scaling h by r and z by sqrt(r) maps solutions to solutions. So a particle is a state of size V = 1 with a weight, which
gains the factor V^p as the state grows, and the total weight grows like E[V^p] ~ exp(Lambda(p) t). Here V is the
integral of the intensity that the state would give with no further event, discounted at some rate. The noise is shifted
towards growth, and the weight makes up for that exactly: the discount and the shift change only the variance.

A step is the Stratonovich drift followed by the flow of the noise, both in closed form: a scheme of weak order 2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.common.compiling import cached_kernel
from qhawkes.numerics.models.builtin import QHawkes, ZHawkes
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.theory.errors import InputError, NoAnswerError

STEPS_PER_BLOCK = 4


@dataclass(frozen=True)
class ScaleFree:
    """The coefficients of the diffusion. The state is the h_i, then the z_jl; `factor` holds j, or -1 for an h_i."""

    amplitudes: Array
    rates: Array
    factor: Integers

    @classmethod
    def of(cls, model: ZHawkes | QHawkes) -> ScaleFree:
        """Collect the terms of a model's kernels, leaving out those that are zero."""
        if not hasattr(model, "as_qhawkes"):
            raise InputError(f"the model must be a ZHawkes or a QHawkes, not {type(model).__name__}")
        kernels = model.as_qhawkes()
        terms: dict[tuple[int, float], float] = {}
        for factor, kernel in enumerate([kernels.hawkes, *kernels.zumbach], start=-1):
            if isinstance(kernel, Exponentials):
                for amplitude, rate in zip(kernel.amplitudes, kernel.rates, strict=True):
                    terms[factor, rate] = terms.get((factor, rate), 0.0) + amplitude
            elif kernel is not None:
                raise NoAnswerError("particles cannot follow a power law's endless time scales: use exponentials")
        kept = [(amplitude, rate, factor) for (factor, rate), amplitude in terms.items() if amplitude]
        if not kept:
            raise NoAnswerError("the model has no quadratic feedback, so nothing grows: give n_H or n_Z above 0")
        diffusion = cls(*(np.array(column) for column in zip(*kept, strict=True)))
        diffusion._refuse_negative_hawkes_kernel()
        return diffusion

    def _refuse_negative_hawkes_kernel(self) -> None:
        times = np.r_[0, np.geomspace(1e-3 / self.rates.max(), 30 / self.rates.min(), 2000)]
        terms = (self.amplitudes * np.exp(-np.outer(times, self.rates)))[:, self.factor < 0]
        if np.any(terms.sum(axis=1) < -1e-12 * np.abs(terms).sum(axis=1)):
            raise NoAnswerError("the hawkes kernel is negative at some lags: particles need it to be zero or more")

    @property
    def same_factor(self) -> Mask:
        """Which pairs of state variables are terms of the same Z_j."""
        return (self.factor[:, None] == self.factor) & (self.factor >= 0)

    @property
    def noise_rate(self) -> float:
        """The sum of k_j(0)^2, the rate at which the noise changes the logarithm of the state."""
        return float(self.amplitudes @ self.same_factor @ self.amplitudes)

    def fastest_rate(self, power: float) -> float:
        """Return the rate that a time step must resolve when particles are weighted by V^power."""
        decay = np.where(self.factor < 0, self.rates, 2 * self.rates).max()
        return max(decay, self.amplitudes[self.factor < 0].sum(), self.noise_rate * max(2.0, power))

    def drift(self, step: float) -> tuple[Array, Array, Array]:
        """Return the linear flow over a step, and the response of h to sum Z^2 at the step's start and at its end."""
        feed = np.where(self.factor < 0, self.amplitudes, 0.0)
        noise = self.amplitudes - feed
        linear = np.outer(feed, self.factor < 0) - np.diag(self.rates) - np.outer(noise, self.same_factor @ noise) / 2
        # Two more variables, a source and its constant slope, turn the forced equation into a free one.
        forced = block_diag(linear * step, [[0, 1], [0, 0]])
        forced[:-2, -2] = feed * step
        flow = expm(forced)[:-2]
        return flow[:, :-2].copy(), flow[:, -2] - flow[:, -1], flow[:, -1].copy()

    def size(self, discount: float) -> tuple[Array, Array]:
        """Return the vector u and the matrix P for which V = u.x + x.P.x."""
        pairs = np.add.outer(self.rates, self.rates) + discount
        return (self.factor < 0) / (self.rates + discount), self.same_factor / pairs


def grow(
    diffusion: ScaleFree,
    generator: np.random.Generator,
    *,
    power: float,
    discount: float,
    step: float,
    particles: int,
    blocks: int,
    stages: int,
) -> Array:
    """Follow one population, started just after a single event. Return its growth rate in each of some equal stages."""
    state = np.repeat(diffusion.amplitudes[:, None], particles, axis=1)
    weights = np.ones(particles)
    noise = np.where(diffusion.factor < 0, 0.0, diffusion.amplitudes)
    constants = (*diffusion.drift(step), *diffusion.size(discount), diffusion.same_factor * 1.0, noise)
    growth = [_advance(state, weights, generator, blocks, power, step, *constants) for _ in range(stages)]
    return np.array(growth) / (blocks * STEPS_PER_BLOCK * step)


# Particles run along the last axis, so that every innermost loop is vectorised.
_compiled = cached_kernel(fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")


@_compiled
def _combine(coefficients: Array, state: Array, out: Array) -> None:
    for n in range(out.size):
        out[n] = 0.0
    for i in range(coefficients.size):
        coefficient = coefficients[i]
        if coefficient != 0.0:
            for n in range(out.size):
                out[n] += coefficient * state[i, n]


@_compiled
def _quadratic(matrix: Array, state: Array, scratch: Array, out: Array) -> None:
    for n in range(out.size):
        out[n] = 0.0
    for i in range(len(matrix)):
        if matrix[i, i] != 0.0:
            _combine(matrix[i], state, scratch)
            for n in range(out.size):
                out[n] += scratch[n] * state[i, n]


@_compiled
def _resample(state: Array, weights: Array, offset: float, spare: Array) -> None:
    """Systematic resampling of weights whose mean is 1."""
    parent, reach = 0, weights[0]
    for n in range(weights.size):
        while reach < n + offset and parent < weights.size - 1:
            parent += 1
            reach += weights[parent]
        for i in range(len(state)):
            spare[i, n] = state[i, parent]
    for n in range(weights.size):
        weights[n] = 1.0
        for i in range(len(state)):
            state[i, n] = spare[i, n]


@_compiled
def _advance(
    state: Array,
    weights: Array,
    generator: np.random.Generator,
    blocks: int,
    power: float,
    step: float,
    flow: Array,
    early: Array,
    late: Array,
    size_vector: Array,
    size_matrix: Array,
    same_factor: Array,
    noise: Array,
) -> float:
    """Advance the population in place, and return the logarithm of the factor by which its weight grew."""
    terms, count = state.shape
    moved, work = np.empty((terms, count)), np.empty((8, count))
    scratch, before, after, hawkes, size, pull, slope, penalty = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7]
    )  # fmt: skip
    vectors = np.empty((3, terms))
    is_hawkes, pull_vector, slope_vector, curvature = vectors[0], vectors[1], vectors[2], 0.0
    for i in range(terms):
        is_hawkes[i], pull_vector[i], slope_vector[i] = 1.0 - same_factor[i, i], 0.0, 0.0
        for j in range(terms):
            pull_vector[i] += size_matrix[i, j] * noise[j]
            slope_vector[i] += same_factor[i, j] * noise[j]
        curvature += slope_vector[i] * noise[i]
    root_step, growth = math.sqrt(step), 0.0

    for _ in range(blocks):
        for n in range(count):
            penalty[n] = 0.0
        for _ in range(STEPS_PER_BLOCK):
            _quadratic(same_factor, state, scratch, before)
            for i in range(terms):
                _combine(flow[i], state, moved[i])
            _quadratic(same_factor, moved, scratch, after)
            for i in range(terms):
                first, last = early[i], late[i]
                for n in range(count):
                    moved[i, n] += first * before[n] + last * after[n]

            _combine(is_hawkes, moved, hawkes)
            _combine(pull_vector, moved, pull)
            _combine(slope_vector, moved, slope)
            _quadratic(size_matrix, moved, scratch, size)
            _combine(size_vector, moved, before)
            for n in range(count):
                scratch[n] = generator.standard_normal()
            for n in range(count):
                volatility = math.sqrt(abs(hawkes[n] + after[n]))
                shift = 2 * power * root_step * volatility * pull[n] / (size[n] + before[n])
                penalty[n] += shift * (scratch[n] + shift / 2)
                # Along the noise z moves by c s(W), where s'' = curvature s + slope and s'(0) = sqrt(lambda).
                wiener = root_step * (scratch[n] + shift)
                x = curvature * wiener**2
                sinh = wiener * (1 + x / 6 * (1 + x / 20 * (1 + x / 42)))
                cosh = wiener**2 / 2 * (1 + x / 12 * (1 + x / 30 * (1 + x / 56)))
                scratch[n] = volatility * sinh + slope[n] * cosh
            for i in range(terms):
                amplitude = noise[i]
                for n in range(count):
                    state[i, n] = moved[i, n] + amplitude * scratch[n]

        _quadratic(size_matrix, state, scratch, size)
        _combine(size_vector, state, before)
        top = -math.inf
        for n in range(count):
            size[n] += before[n]
            scratch[n] = power * math.log(size[n]) - penalty[n]
            top = max(top, scratch[n])
        total = squares = 0.0
        for n in range(count):
            weights[n] *= math.exp(scratch[n] - top)
            total += weights[n]
            squares += weights[n] ** 2
        growth += top + math.log(total / count)
        for n in range(count):
            weights[n] *= count / total
            scratch[n] = 1 / math.sqrt(size[n])
        for i in range(terms):
            for n in range(count):
                state[i, n] *= scratch[n] ** 2 if is_hawkes[i] else scratch[n]
        if total**2 < 0.8 * count * squares:
            _resample(state, weights, generator.random(), moved)
    return growth
