"""Weighted copies of any scale-free motion, many populations at once.

Scaling maps solutions to solutions. So a particle is a state of size V = 1 with a weight, which gains the factor V^q as
the state grows, and the total weight grows like E[V^q]. Noises and jumps are steered towards growth, and the weight
makes up for that exactly: V and the steering change only the variance. The generator is never applied to a function,
so this shares no operator with the spectral solver.

A step is the Stratonovich drift, and then the flow of each noise and the jumps of each kind, in an order that is
reversed at every other step. That is a symmetric splitting like Ninomiya and Victoir's, of weak order 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.tail.general.dynamics import Dynamics, Events, Field, Flow, along_noise
from qhawkes.numerics.tail.general.machine import machine_of
from qhawkes.numerics.tail.general.quadrature import mark_rule
from qhawkes.numerics.tail.general.region import Rates, on_sphere
from qhawkes.numerics.tail.general.run import STEPS_PER_BLOCK, Run
from qhawkes.numerics.tail.general.size import SMALLEST_POWER, Size, kept_positive, plain_size, refitted, size_at
from qhawkes.numerics.tail.general.sphere import Sphere

Guide = Callable[[Array], Array]  # V, for states along the last axis

# These four are tuned, and change only the variance.
_PROBE = 1e-3  # of a typical Brownian increment, to find the slope of V along a noise
_LARGEST_SHIFT = 2.0  # of a Brownian increment, in standard deviations
_SCOUTS = 32  # particles on which every possible jump is tried, to see which ones to favour
EVEN_ENOUGH = 0.8  # A population is resampled when its effective share of particles falls below this.
_MARK_STEP = 1 / 16  # The marks are drawn from a quadrature rule, whose own error is far below that of sampling.
_TINY = 1e-300
# Tuned: the steps times noises times variables from which numba takes less time than it saves. So many particles
# cost numpy twice as much as one does.
_WORTH_COMPILING, _DOUBLING = 12_000, 1000
_MOST_COMPILED = 8  # variables. With more, compiling takes minutes and gains little.

# Tuned, for `visited`. So many particles are looked at so often, with so many blocks of steps between two looks.
_VISITORS, _LOOKS, _BLOCKS = 600, 16, 3
_RELAXATIONS = 4  # of the slowest times that the looks should cover. As long again passes before the first.
_ROUGH_STEP, _LONGEST_STEP = 0.5, 10  # the step in units of the fastest time, and how much a stiff model may stretch it
_HOTTEST = 3.0  # the factor on the strongest noise
# Tuned, for `_candidates`. A fit that changes log V^q by less than this, in standard deviation, is the last.
_SETTLED, _MOST_FITS = 1.0, 4


@dataclass(frozen=True, kw_only=True)
class Swarm:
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
    """

    dynamics: Dynamics
    weights: Array
    order: float
    degree: float
    directions: Array
    rates: Rates
    sizes: Callable[[float], Sequence[Guide]]

    @classmethod
    def on(cls, sphere: Sphere, degree: float) -> Swarm:
        """Return the swarm of a scale-free part, of which a quantity of the given degree is observed."""

        def sizes(power: float) -> list[Guide]:
            with np.errstate(all="ignore"):
                return [_guide(sphere, size) for size in _candidates(sphere, power)]

        return cls(
            dynamics=sphere.dynamics,
            weights=sphere.weights,
            order=sphere.order,
            degree=degree,
            directions=sphere.directions,
            rates=sphere.rates,
            sizes=sizes,
        )

    @property
    def is_discrete(self) -> bool:
        """Whether time has steps of its own, so that there is no error from them."""
        return self.dynamics.discrete

    @property
    def slowest_rate(self) -> float:
        """The rate at which the start is forgotten."""
        return self.rates.slowest

    @property
    def highest_power(self) -> float:
        """The power from which a single jump has no moment."""
        return min((events.ceiling for events in self.dynamics.events), default=math.inf) / self.degree

    def noise_rate(self, power: float) -> float:
        """Return the rate at which the noise changes the weights, or the state."""
        return self.rates.noise * max(2.0, power * self.degree / 2)

    def fastest_rate(self, power: float) -> float:
        """Return the rate that a time step must resolve."""
        return max(self.rates.fastest, self.noise_rate(power))

    def guides(self, power: float) -> Sequence[Guide]:
        """Return the candidates for V."""
        return self.sizes(power * self.degree / self.order)

    def grow(self, guide: Guide, run: Run, populations: int, generator: np.random.Generator) -> Array:
        """Return the growth rate of each population (rows) in each stage after the first (columns).

        The first stage forgets the start. For half of it all the particles are one population: most of the starting
        directions may lie in a trap that grows more slowly, and a small population might have none outside it.
        """
        crowd = _Crowd(self, guide, run, populations, generator)
        for block in range(run.blocks):
            if block == run.blocks // 2:
                crowd.divide()
            crowd.advance()
        growth = [np.sum([crowd.advance() for _ in range(run.blocks)], axis=0) for _ in range(1, run.stages)]
        return np.asarray(np.transpose(growth) / run.stage_time)


@dataclass(frozen=True)
class _Sum:
    """A guide that is a sum of terms."""

    coefficients: Array
    terms: Field

    def __call__(self, state: Array) -> Array:
        return self.coefficients @ self.terms(*state)


def _guide(sphere: Sphere, size: Size) -> Guide:
    return _Sum(size.coefficients, sphere.terms.values)


def _fits(sphere: Sphere, size: Size) -> list[Size]:
    """Return a size, and then each one that is fitted where the particles go with the last, until it settles."""
    sizes = [size]
    while len(sizes) <= _MOST_FITS:
        often = visited(sphere, sizes[-1])
        fitted, terms = refitted(often, sizes[-1]), sphere.terms.values(*often.directions)
        change = size.power * np.log(fitted.coefficients @ terms / (sizes[-1].coefficients @ terms))
        # It must still be positive wherever the particles can go.
        sizes.append(kept_positive(sphere, sizes[-1], fitted))
        if sizes[-1] is fitted and change.std() < _SETTLED:
            break
    return sizes


def _candidates(sphere: Sphere, power: float) -> list[Size]:
    """Return some sizes that may suit a power of V. All are positive in the directions that the walkers found.

    At a high power the growth can come from rare bursts, as when the terms of a kernel cancel. Particles with a size
    that ignores the bursts never find them, and measure too low a rate with no sign of trouble. So if the first fit
    does not settle, a second series of fits starts from elsewhere.

    Near the power 0 nothing steers the particles away from where a fitted size vanishes. The plain one never does.
    """
    plain = replace(plain_size(sphere), power=power)
    first = kept_positive(sphere, plain, size_at(sphere, power))
    if len(sphere.weights) == 1:
        return [first]
    sizes = _fits(sphere, first)
    if len(sizes) > 2:
        sizes += _fits(sphere, plain)[1:]
    return [*sizes, plain] if power < SMALLEST_POWER else sizes


def visited(sphere: Sphere, size: Size) -> Sphere:
    """Return the sphere with the directions of particles that are weighted by V^q. They are the same every time.

    In the second half each particle has a stronger noise, to reach the fringes that are seldom visited.
    """
    swarm = Swarm.on(sphere, sphere.order)
    # Only the noise must be resolved well: the drift is followed exactly where it is linear.
    shortest = _ROUGH_STEP / swarm.fastest_rate(size.power)
    longest = min(_LONGEST_STEP * shortest, _ROUGH_STEP / (swarm.noise_rate(size.power) + _TINY))
    step = float(np.clip(_RELAXATIONS / swarm.slowest_rate / (_LOOKS * _BLOCKS * STEPS_PER_BLOCK), shortest, longest))
    run = Run(power=size.power, step=step, particles=_VISITORS, blocks=_BLOCKS, stages=2 * _LOOKS)
    crowd, seen = _Crowd(swarm, _guide(sphere, size), run, 1, np.random.default_rng(0)), []
    for stage in range(run.stages):
        if 2 * stage == 3 * _LOOKS:
            crowd.heat = np.linspace(1, _HOTTEST, _VISITORS)
        for _ in range(run.blocks):
            crowd.advance()
        seen.append(crowd.state[:, (crowd.weights[0] > 0) & sphere.dynamics.is_defined(crowd.state)])
    states = crowd.generator.permutation(np.hstack(seen[_LOOKS:]), axis=1)
    # A step may overshoot an edge, beyond which V need not be positive.
    terms = sphere.terms.values(*states)
    states = states[:, (terms[: sphere.positive_terms] >= 0).all(axis=0) & (size.coefficients @ terms > 0)]
    return replace(sphere, directions=on_sphere(states, sphere.weights)) if states.shape[1] > _VISITORS else sphere


def parents_of(weights: Array, generator: np.random.Generator) -> Integers:
    """Return the particles to copy, by systematic resampling of weights whose mean is 1."""
    count = len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), np.arange(count) + generator.random()), count - 1)


class _Crowd:
    """Independent populations side by side, which are one until they are divided.

    `logs` holds what the steering has cost each particle in this block.
    """

    def __init__(self, swarm: Swarm, size: Guide, run: Run, populations: int, generator: np.random.Generator) -> None:
        self.swarm, self.size, self.run, self.generator = swarm, size, run, generator
        self.power = run.power * swarm.degree / swarm.order
        self.weights, self.logs = np.ones((1, populations * run.particles)), np.zeros(populations * run.particles)
        self.state = generator.choice(swarm.directions, self.logs.size, axis=1)
        self.heat: Array | None = None  # a factor on each particle's noise. With it, the weights mean nothing.
        self._normalise()
        dynamics = swarm.dynamics
        self.flow = None if dynamics.discrete else dynamics.flow(run.step)
        self.moves: list[Callable[[], None]] = [partial(self._diffuse, noise) for noise in dynamics.noises]
        self.drift: Callable[[], None] = self._drift
        work = run.blocks * run.stages * STEPS_PER_BLOCK * len(dynamics.noises) * len(self.state)
        if work * (1 + self.logs.size / _DOUBLING) >= _WORTH_COMPILING and self.flow and isinstance(size, _Sum):
            self._use_machine_code(size, self.flow)
        self.moves += [partial(self._jump, events, *self._favoured(events)) for events in dynamics.events]

    def _use_machine_code(self, size: _Sum, flow: Flow) -> None:
        dynamics, draws = self.swarm.dynamics, np.empty(self.logs.size)
        if len(self.state) > _MOST_COMPILED:
            return
        if (machine := machine_of(dynamics.rest, dynamics.noises, size.terms)) is None:
            return
        self.state = np.ascontiguousarray(self.state)
        matrices = [np.ascontiguousarray(matrix) for matrix in (flow.free, flow.early, flow.late)]
        constants = (size.coefficients, float(self.power), math.sqrt(self.run.step), _PROBE, _LARGEST_SHIFT)

        def diffuse(step: Callable[..., None]) -> None:
            self.generator.standard_normal(out=draws)
            step(self.state, self.logs, draws if self.heat is None else draws * self.heat, *constants)

        self.drift = lambda: machine.drift(self.state, *matrices)
        self.moves = [partial(diffuse, step) for step in machine.noises]

    def _drift(self) -> None:
        if self.flow is not None:
            self.state = self.swarm.dynamics.drifted(self.state, self.flow)

    def _normalise(self) -> Array:
        """Scale each state back to V = 1, and return log V. A state that a step has ruined gets no weight."""
        size = self.size(self.state)
        if (ruined := ~(np.isfinite(size) & (size > 0))).any():
            self.state[:, ruined], self.logs[ruined] = self.swarm.directions[:, :1], -np.inf
            size = self.size(self.state)
        logs = np.log(size)
        self.state *= np.exp(-np.outer(self.swarm.weights / self.swarm.order, logs))
        return np.asarray(logs)

    def _diffuse(self, noise: Field) -> None:
        root_step, first = math.sqrt(self.run.step), noise(*self.state)
        slope = (self.size(self.state + _PROBE * root_step * first) / self.size(self.state) - 1) / _PROBE
        shift = np.clip(self.power * slope, -_LARGEST_SHIFT, _LARGEST_SHIFT)
        draw = self.generator.standard_normal(shift.size)
        if self.heat is not None:
            draw *= self.heat
        self.logs -= shift * (draw + shift / 2)  # the ratio of the two normal densities
        self.state = along_noise(noise, self.state, first, root_step * (draw + shift))

    def _favoured(self, events: Events) -> tuple[Array, Array, Array]:
        """Return the marks, their cumulative chances once those that raise V are favoured, and log of each favour."""
        rule = mark_rule(events.mark, _MARK_STEP)
        scouts = np.broadcast_arrays(*self.state[:, :_SCOUTS], rule.nodes[:, None])
        after = self.size(events.moved(*scouts).reshape(len(self.state), -1)).reshape(len(rule.nodes), -1)
        logs = self.power * np.log(np.maximum(after.mean(axis=1), 1.0))
        masses = rule.weights(self.power * self.swarm.order / events.ceiling)
        return rule.nodes, np.cumsum(np.exp(np.log(masses + _TINY) + logs)), logs

    def _jump(self, events: Events, marks: Array, chances: Array, favours: Array) -> None:
        """Follow one kind of event exactly, at `boost` times its rate. In discrete time there is just one."""
        boost = chances[-1]

        def happen(chosen: Integers | slice) -> None:
            state = self.state[:, chosen]
            drawn = np.searchsorted(chances, boost * self.generator.random(state.shape[1]))
            self.state[:, chosen] = events.moved(*state, marks[drawn])
            self.logs[chosen] -= favours[drawn]

        if self.swarm.is_discrete:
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
            for step in range(STEPS_PER_BLOCK):
                self.drift()
                for move in self.moves[:: -1 if step % 2 else 1]:
                    move()
            grown = self.power * self._normalise()
            logs = (grown + self.logs).reshape(self.weights.shape)
            top = logs.max(axis=1, keepdims=True)
            self.weights *= np.exp(logs - top)
            mean = self.weights.mean(axis=1, keepdims=True)
            self.weights /= mean
        self.logs[:] = 0
        if self.heat is not None:
            self.weights[:] = np.isfinite(logs)
        for population in np.flatnonzero(EVEN_ENOUGH * (self.weights**2).mean(axis=1) > 1):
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
