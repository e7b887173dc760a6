"""The top part of the generator at sample points of the sphere.

A function is held as a jet: an array whose rows are its value, its image under the generator without jumps, its slope
along each noise, and its value after each possible jump. The columns are the points. Sums, products and powers of jets
follow from Ito's formula, so no derivative is ever taken numerically.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.tail.sphere.directions import Functions, Sphere
from qhawkes.numerics.tail.sphere.quadrature import mark_rule

VALUE, IMAGE = 0, 1
_TINY = 1e-300


class Jets:
    """The algebra of jets, for a motion with so many noises."""

    def __init__(self, noises: int) -> None:
        self.slopes = slice(2, 2 + noises)
        self.jumped = slice(self.slopes.stop, None)

    def product(self, first: Array, second: Array) -> Array:
        """Return the product of one jet with one or several others."""
        out = second * first[VALUE]
        out[..., IMAGE : self.slopes.stop, :] += second[..., :1, :] * first[IMAGE : self.slopes.stop]
        out[..., IMAGE, :] += np.einsum("kn,...kn->...n", first[self.slopes], second[..., self.slopes, :])
        out[..., self.jumped, :] = second[..., self.jumped, :] * first[self.jumped]
        return out

    def power(self, jet: Array, exponent: float) -> Array:
        """Return a power of a positive jet."""
        value = jet[VALUE] ** exponent
        out = exponent * value * jet / jet[VALUE]
        out[VALUE], out[self.jumped] = value, np.maximum(jet[self.jumped], _TINY ** (1 / max(1, -exponent))) ** exponent
        out[IMAGE] += exponent * (exponent - 1) / 2 * value * ((jet[self.slopes] / jet[VALUE]) ** 2).sum(axis=0)
        return out


class SampledGenerator(Jets):
    """Some points of a sphere, with a rule for the marks of each kind of event."""

    def __init__(self, sphere: Sphere, points: Array, step: float) -> None:
        super().__init__(len(sphere.dynamics.noises))
        self.sphere, self.points, self.step = sphere, points, step
        self.rules = [mark_rule(events.mark, step) for events in sphere.dynamics.events]
        self.rows = self.slopes.stop + sum(len(rule.nodes) for rule in self.rules)

    def jets(self, functions: Functions) -> Array:
        """Return the jets of some functions, one after another."""
        values = functions.values(*self.points)[:, None]
        shape = (len(values), self.slopes.stop - 1, self.points.shape[1])
        rows = [
            values,
            functions.derivatives(*self.points).reshape(shape) if functions.derivatives else np.zeros(shape),
        ]
        for events, rule in zip(self.sphere.dynamics.events, self.rules, strict=True):
            moved = events.moved(*np.broadcast_arrays(*self.points, rule.nodes[:, None]))
            rows.append(functions.values(*moved))
        return np.concatenate(rows, axis=1)

    def jump_rates(self, power: float) -> Array:
        """Return the rate of each possible jump at each point, for the mean of V^power."""
        kinds = zip(self.sphere.dynamics.events, self.rules, strict=True)
        rows = [
            rule.weights(power * self.sphere.order / events.ceiling)[:, None] * events.rate(*self.points)
            for events, rule in kinds
        ]
        return np.concatenate(rows) if rows else np.empty((0, self.points.shape[1]))

    def jump_logs(self, size: Array) -> Array:
        """Return the logarithm of the factor by which each possible jump multiplies V."""
        return np.log(np.maximum(size[self.jumped] / size[VALUE], _TINY))

    def growth(self, size: Array, power: float) -> Array:
        """Return L_0 V^q / (q V^q) at each point, for the power q. At q = 0 it is L_0 log V."""
        relative, logs = size / size[VALUE], self.jump_logs(size)
        diffusive = relative[IMAGE] + (power - 1) / 2 * (relative[self.slopes] ** 2).sum(axis=0)
        return np.asarray(diffusive + (self.jump_rates(power) * logs * special.exprel(power * logs)).sum(axis=0))
