"""States of every time scale, spread roughly as they are on the way to a large intensity.

A path through all the scales would take a billion steps. So particles begin with steps as long as the slowest time, and
the step is halved again and again. Each length adds the detail of its own scale, while the slower variables stand
almost still. The particles are weighted by a power of their activity, as those of `swarm` are by one of their size.

The result is only a choice of points at which to impose the equation. Its roughness enters the root multiplied by the
residual of the eigenfunction, and refinement measures that product.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.tail.general.scales.stores import Stores, Terms
from qhawkes.numerics.tail.general.swarm import EVEN_ENOUGH, parents_of

# All tuned.
_FIRST_STEP, _LAST_STEP = 0.1, 0.25  # in units of the slowest time, and of the fastest
_NOISE_HASTE = 4  # The noise needs steps so many times shorter than a decay at the same rate does.
_STEPS = 2  # in a block, after which the particles are weighed
_FEWEST_BLOCKS, _BLOCKS = 12, 6  # of each length of step. The second is times q^2, as a high power needs rarer states.
_LOOKS = 4  # at the particles, after as many blocks of the last length each
_MOST_BOOST = 2.0  # of a scale that few particles have, at one length of step
_NEGLIGIBLE = 1e-5  # a direction's share in the variance of a step


@dataclass(frozen=True, kw_only=True)
class Mix:
    """The balance between dormant states and bursts.

    A slow store counts for more than its activity, by the power `leaning` of its time scale. And at each length of
    step but the last, new bursts of that length replace the share `renewed` of the particles.
    """

    leaning: float
    renewed: float


@dataclass(frozen=True)
class States:
    """States along the last axis, each with the activity 1, and their weights."""

    h: Array
    z: Array
    weights: Array


class _Step:
    """One step of any length. It is exact if the intensity keeps the value that it has at the start."""

    def __init__(self, terms: Terms, length: float) -> None:
        self._h_left, self._z_left = np.exp(-length * terms.h_rates), np.exp(-length * terms.z_rates)
        self._fed = -np.expm1(-length * terms.h_rates) * terms.h_amplitudes / terms.h_rates
        sums = terms.z_rates + terms.z_rates.T
        covariance = -np.expm1(-length * sums) / sums
        units = np.sqrt(np.diag(covariance))[:, None]
        variances, directions = np.linalg.eigh(covariance / units / units.T)
        kept = variances > _NEGLIGIBLE
        self._shaken = terms.z_amplitudes * units * directions[:, kept] * np.sqrt(variances[kept])

    def take(self, h: Array, z: Array, intensity: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        draws = generator.standard_normal((self._shaken.shape[1], len(intensity)))
        return self._h_left * h + self._fed * intensity, self._z_left * z + self._shaken @ (draws * np.sqrt(intensity))


class _Particles:
    """Weighted states. Their *activity* is a sum of (s V)^q, leaning to the slow rates s that a step resolves."""

    def __init__(self, stores: Stores, power: float, count: int, leaning: float, first: _Step, seed: int) -> None:
        self.terms, self.power, self.leaning = stores.terms, power, leaning
        self.generator = generator = np.random.Generator(np.random.SFC64(seed))
        self.rates = stores.rates[::2]  # Stores that are next to each other differ little.
        self.weights = np.ones(count)
        self.h, self.z = first.take(np.zeros((1, count)), np.zeros((1, count)), self.weights, generator)

    def _normalise(self, stores: Stores) -> Array:
        """Scale each state to the activity 1, and return the activity that it had."""
        factors = stores.rates**self.power * (self.terms.rates.max() / stores.rates) ** self.leaning
        activity = factors @ stores.values(self.h, self.z) ** self.power
        size = activity ** (1 / self.power)
        self.h, self.z = self.h / size, self.z / np.sqrt(size)
        return np.asarray(activity)

    def advance(self, step: _Step, length: float, renewed: float = 0.0) -> None:
        """Take some blocks of steps of one length, after new bursts have replaced a share of the particles."""
        stores = Stores(self.terms, np.unique(np.minimum(self.rates, 1 / length)))
        if count := int(renewed * len(self.weights)):
            chosen, empty = self.generator.choice(len(self.weights), count, replace=False), np.zeros((1, count))
            self.h[:, chosen], self.z[:, chosen] = step.take(empty, empty, np.ones(count), self.generator)
            self._normalise(stores)
        for _ in range(max(_FEWEST_BLOCKS, round(_BLOCKS * self.power**2))):
            if EVEN_ENOUGH * (self.weights**2).mean() > 1:
                parents = parents_of(self.weights, self.generator)
                self.h, self.z, self.weights = self.h[:, parents], self.z[:, parents], np.ones(len(parents))
            for _ in range(_STEPS):
                self.h, self.z = step.take(self.h, self.z, self.terms.intensity(self.h, self.z), self.generator)
            activity = self._normalise(stores)
            self.weights = self.weights * activity / (self.weights @ activity) * len(activity)

    def even_out(self) -> None:
        """Favour the time scales that few particles have. Long steps are too rough to keep the scales in balance."""
        # A store V is level in s up to the rate of the state, and then falls like 1 / s. So s V^2 peaks at that rate.
        shares = self.rates[:, None] * Stores(self.terms, self.rates).values(self.h, self.z) ** 2
        shares /= shares.sum(axis=0)
        crowds = shares @ self.weights / len(self.weights) + 1e-300
        self.weights = self.weights * (np.minimum(np.exp(crowds @ np.log(crowds)) / crowds, _MOST_BOOST) @ shares)
        self.weights /= self.weights.mean()


def cascade(stores: Stores, power: float, count: int, mix: Mix, seed: int, pulse: Callable[[], None]) -> States:
    """Return some looks at so many particles, for a power. `pulse` is called now and then."""
    terms = stores.terms
    noise_rate = float((terms.z_amplitudes.T @ terms.together @ terms.z_amplitudes).item())
    last = _LAST_STEP / max(terms.rates.max(), _NOISE_HASTE * noise_rate)
    lengths = last * 2.0 ** np.arange(max(0, int(math.log2(_FIRST_STEP / terms.rates.min() / last))), -1, -1)
    particles = _Particles(stores, power, count, mix.leaning, _Step(terms, lengths[0]), seed)
    for length in lengths[:-1]:
        pulse()
        particles.advance(_Step(terms, length), length, mix.renewed)
        particles.even_out()
    looks = []
    for _ in range(_LOOKS):
        particles.advance(_Step(terms, last), last)
        looks.append((particles.h, particles.z, particles.weights))
    return States(*map(np.hstack, zip(*looks, strict=True)))
