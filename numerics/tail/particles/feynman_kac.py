"""A Feynman-Kac particle system for any scale-free motion, with many populations at once.

Scaling maps solutions to solutions. So a particle is a state of size V = 1 with a weight, which gains the factor V^q as
the state grows, and the total weight grows like E[V^q]. Uneven weights are resampled. Importance sampling steers noises
and jumps towards growth, and the likelihood ratio makes up for that exactly: the *importance function* V changes only
the variance. The generator is never applied to a function, so this shares no operator with the spectral solver.

A step is the Stratonovich drift, and then the flow of each noise and the jumps of each kind, in an order that is
reversed at every other step. That is a symmetric splitting like Ninomiya and Victoir's, of weak order 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.tail.sphere.dynamics import Entries, NumericJump, NumericSystem, displaced, follow_noise
from qhawkes.numerics.tail.sphere.quadrature import mark_rule
from qhawkes.numerics.tail.sphere.reachable import Rates
from qhawkes.numerics.tail.tuning import PARTICLES, POLYNOMIALS
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.functions import VectorFunction

Importance = Callable[[Array | Entries], Array]  # V, for states along the last axis

_TINY = 1e-300


@dataclass(frozen=True, kw_only=True)
class ParticleRun:
    """Populations of `particles`, weighted by the `power` of what is observed, go through `stages` of `blocks`.

    `pulse` is called now and then. An exception that it raises stops the run.
    """

    power: float
    step: float
    particles: int
    blocks: int
    stages: int
    pulse: Callable[[], None] = lambda: None


@dataclass(frozen=True, kw_only=True)
class FeynmanKac:
    """A scale-free motion, as the particles need it.

    Attributes
    ----------
    weights : array
        The power of the radius with which each variable grows.
    order, degree : float
        The same for the size V, and for the observed quantity, whose powers are the ones that are asked for.
    directions : array
        States to start from.
    sizes : callable
        Gives some candidates for V, for a power of V.
    is_discrete : bool
        Whether one event comes in each unit of time. Time then has steps of its own, and there is no error from them.
    """

    dynamics: NumericSystem
    weights: Array
    order: float
    degree: float
    directions: Array
    rates: Rates
    sizes: Callable[[float], Sequence[Importance]]
    is_discrete: bool = False

    @property
    def highest_power(self) -> float:
        """The power from which a single jump has no moment."""
        return self.dynamics.ceiling / self.degree

    def noise_rate(self, power: float) -> float:
        """Return the rate at which the noise changes the weights, or the state."""
        return self.rates.noise * max(2.0, power * self.degree / 2)

    def fastest_rate(self, power: float) -> float:
        """Return the rate that a time step must resolve."""
        return max(self.rates.fastest, self.noise_rate(power))

    def candidates(self, power: float) -> Sequence[Importance]:
        """Return the candidates for V."""
        return self.sizes(power * self.degree / self.order)

    def grow(self, importance: Importance, run: ParticleRun, populations: int, generator: np.random.Generator) -> Array:
        """Return the growth rate of each population (rows) in each stage after the first (columns).

        The first stage forgets the start. For half of it all the particles are one population: most of the starting
        directions may lie in a trap that grows more slowly, and a small population might have none outside it.
        """
        particles = Populations(self, importance, run, populations, generator)
        for block in range(run.blocks):
            if block == run.blocks // 2:
                particles.divide()
            particles.advance()
        growth = [np.sum([particles.advance() for _ in range(run.blocks)], axis=0) for _ in range(1, run.stages)]
        return np.asarray(np.transpose(growth) / (run.blocks * PARTICLES.block_steps * run.step))


def parents_of(weights: Array, generator: np.random.Generator) -> Integers:
    """Return the particles to copy, by systematic resampling of weights whose mean is 1."""
    count = len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), np.arange(count) + generator.random()), count - 1)


class Populations:
    """Independent populations side by side, which are one until they are divided.

    `logs` holds the logarithm of each particle's likelihood ratio in this block.
    """

    def __init__(
        self, model: FeynmanKac, size: Importance, run: ParticleRun, populations: int, generator: np.random.Generator
    ) -> None:
        self.model, self.size, self.run, self.generator = model, size, run, generator
        self.power = run.power * model.degree / model.order
        self.weights, self.logs = np.ones((1, populations * run.particles)), np.zeros(populations * run.particles)
        self.state = generator.choice(model.directions, self.logs.size, axis=1)
        self.noise_factors: Array | None = None  # a factor on each particle's noise. With it, the weights mean nothing.
        self._normalise()
        dynamics = model.dynamics
        self.flow = None if model.is_discrete else dynamics.flow(run.step)
        self.moves: list[Callable[[], None]] = [partial(self._diffuse, noise) for noise in dynamics.noises]
        self.moves += [partial(self._jump, events, *self._tilted(events)) for events in dynamics.events]

    def _normalise(self) -> Array:
        """Scale each state back to V = 1, and return log V. A state that a step has ruined gets no weight."""
        size = self.size(self.state)
        if (ruined := ~(np.isfinite(size) & (size > 0))).any():
            self.state[:, ruined], self.logs[ruined] = self.model.directions[:, :1], -np.inf
            size = self.size(self.state)
        logs = np.log(size)
        self.state *= np.exp(-np.outer(self.model.weights / self.model.order, logs))
        return np.asarray(logs)

    def _diffuse(self, noise: VectorFunction) -> None:
        root_step, state = math.sqrt(self.run.step), list(self.state)
        first = noise.entries(*state)
        probed = displaced(state, noise, first, PARTICLES.probe * root_step)
        slope = (self.size(probed) / self.size(state) - 1) / PARTICLES.probe
        shift = np.minimum(np.maximum(self.power * slope, -PARTICLES.largest_shift), PARTICLES.largest_shift)
        draw = self.generator.standard_normal(shift.size)
        if self.noise_factors is not None:
            draw *= self.noise_factors
        self.logs -= shift * (draw + shift / 2)  # the ratio of the two normal densities
        follow_noise(noise, state, first, root_step * (draw + shift))

    def _tilted(self, events: NumericJump) -> tuple[Array, Array, Array]:
        """Return the marks, their cumulative chances once they are tilted towards a larger V, and log of each tilt."""
        rule = mark_rule(events.mark, POLYNOMIALS.mark_steps[-1])
        trials = np.broadcast_arrays(*self.state[:, : PARTICLES.trial_particles], rule.nodes[:, None])
        after = self.size(events.moved(*trials).reshape(len(self.state), -1)).reshape(len(rule.nodes), -1)
        logs = self.power * np.log(np.maximum(after.mean(axis=1), 1.0))
        masses = rule.weights(self.power * self.model.order / events.ceiling)
        chances = np.cumsum(np.exp(np.log(masses + _TINY) + logs))
        in_a_step = chances[-1] * events.rate(*self.state).mean() * self.run.step
        if not (self.model.is_discrete or in_a_step < PARTICLES.most_jumps):
            raise NotConvergedError(
                "rare and huge jumps set so high a moment: use the method 'spectral', or a lower power"
            )
        return rule.nodes, chances, logs

    def _jump(self, events: NumericJump, marks: Array, chances: Array, favours: Array) -> None:
        """Follow one kind of event exactly, at `boost` times its rate. In discrete time there is just one."""
        boost = chances[-1]

        def happen(chosen: Integers | slice) -> None:
            state = self.state[:, chosen]
            drawn = np.searchsorted(chances, boost * self.generator.random(state.shape[1]))
            self.state[:, chosen] = events.moved(*state, marks[drawn])
            self.logs[chosen] -= favours[drawn]

        if self.model.is_discrete:
            self.logs += math.log(boost)
            return happen(slice(None))
        waiting, left = np.arange(self.logs.size), np.full(self.logs.size, self.run.step)
        while waiting.size:
            rate = np.maximum(events.rate(*self.state[:, waiting])[0], _TINY)
            wait = self.generator.exponential(size=waiting.size) / (boost * rate)
            self.logs[waiting] += (boost - 1) * rate * np.minimum(wait, left)  # the chances of waiting so long
            waiting, left = waiting[wait < left], (left - wait)[wait < left]
            happen(waiting)

    def advance(self) -> Array:
        """Take one block of steps. Return the logarithm of the factor by which each population's weight grew."""
        self.run.pulse()
        with np.errstate(all="ignore"):
            for step in range(PARTICLES.block_steps):
                if self.flow is not None:
                    self.state = self.model.dynamics.drifted(self.state, self.flow)
                for move in self.moves[:: -1 if step % 2 else 1]:
                    move()
            grown = self.power * self._normalise()
            logs = (grown + self.logs).reshape(self.weights.shape)
            top = logs.max(axis=1, keepdims=True)
            self.weights *= np.exp(logs - top)
            mean = self.weights.mean(axis=1, keepdims=True)
            self.weights /= mean
        self.logs[:] = 0
        if self.noise_factors is not None:
            self.weights[:] = np.isfinite(logs)
        for population in np.flatnonzero(PARTICLES.resample_below * (self.weights**2).mean(axis=1) > 1):
            self._resample(int(population))
        return np.asarray((top + np.log(mean))[:, 0])

    def divide(self) -> None:
        """Deal the particles of the one population out to several, at random."""
        self._resample(0)
        self.state[:] = self.generator.permutation(self.state, axis=1)
        self.weights = self.weights.reshape(-1, self.run.particles)

    def _resample(self, population: int) -> None:
        count = self.weights.shape[1]
        members = self.state[:, population * count : (population + 1) * count]
        members[:], self.weights[population] = members[:, parents_of(self.weights[population], self.generator)], 1.0
