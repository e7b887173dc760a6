"""The exact log-likelihood, sum log lambda(t_i) - integral of lambda, with its gradient and its Hessian."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.events.parameters import LOG_OMEGA, SHIFT, ZUMBACH_NORM, Parameters
from qhawkes.numerics.market.events.recursions import Sums, gather
from qhawkes.numerics.market.events.sample import EventSample
from qhawkes.numerics.market.events.workers import ALONE, Workers

_LEAST_BATCH = 30_000  # events; tuned, so that a task outlasts the time that it takes to hand it to a thread
_MOST_BATCHES = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class HawkesEvaluation:
    """The log-likelihood at one point, in units of the mean gap.

    Attributes
    ----------
    value : float
        Minus infinity if an event falls where the intensity is zero.
    information : ndarray
        The observed information: minus the Hessian.
    values, scores : ndarray
        The log-likelihood of each segment, and its gradient: by its own floor, then by the kernels' parameters.
    memories : ndarray
        For each term, its memory at the end of the last segment, and the two derivatives by the log of its rate.
    """

    parameters: Parameters
    value: float
    gradient: Array
    information: Array
    values: Array
    scores: Array
    memories: Array


def _square(memory: Array) -> Array:
    """Return m^2 and its two derivatives, from those of m."""
    value, slope, second_slope = memory.T
    return np.stack([value * value, 2 * value * slope, 2 * (slope * slope + value * second_slope)], axis=1)


def _integrals(sample: EventSample, parameters: Parameters, sums: Sums) -> Array:
    """Return the integral of each row over each segment.

    A memory obeys dm = -rate m dt + jumps. So the integral of rate * m is the sum of the jumps, less the growth of m.
    The same holds for m^2, which decays at twice the rate, and jumps by 2 m xi + xi^2.
    """
    last = sums.memories
    first = np.zeros_like(last)
    first[1:] = last[:-1]
    first[sample.segments.opening] = 0
    terms, second = parameters.terms, sums.products.shape[1]
    integrals = np.empty_like(sums.ratios)
    integrals[:, 0] = sample.lengths

    hawkes = first[:, :terms] - last[:, :terms]
    integrals[:, 1 : 1 + 2 * terms : 2] = hawkes[..., 0] + sample.square_sums[:, None]
    integrals[:, 2 : 2 + 2 * terms : 2] = hawkes[..., 1]
    integrals[:, second : second + terms] = hawkes[..., 2]
    if parameters.zumbach:
        square = 2 * sums.crosses + _square(first[:, terms]) - _square(last[:, terms])  # of U^2
        square[:, 0] += sample.square_sums
        value, slope, second_slope = (first[:, terms] - last[:, terms]).T * math.sqrt(2 / parameters.omega)
        value = value + sample.mark_sums * math.sqrt(2 / parameters.omega)
        trend = value, slope - value / 2, second_slope - slope + value / 4  # of U
        shift = parameters.shift
        integrals[:, second + ZUMBACH_NORM] = square[:, 0] + 2 * shift * trend[0] + shift**2 * sample.lengths
        integrals[:, second + LOG_OMEGA] = square[:, 1] + 2 * shift * trend[1]
        integrals[:, second + SHIFT] = 2 * (trend[0] + shift * sample.lengths)
        integrals[:, -2] = square[:, 2] + 2 * shift * trend[2]
        integrals[:, -1] = 2 * trend[1]
    return integrals


def _curvature(parameters: Parameters, excess: Array) -> Array:
    """Return the part of the Hessian that comes from the second derivatives of lambda.

    `excess` holds, for each row, its sum over lambda at the events, less its integral.
    """
    size = len(parameters.vector)
    second = 1 + size - parameters.pieces
    curvature = np.zeros((size, size))
    for term, norm in enumerate(parameters.norms):
        place = parameters.pieces + 2 * term
        curvature[place, place + 1] = curvature[place + 1, place] = excess[2 + 2 * term]
        curvature[place + 1, place + 1] = norm * excess[second + term]
    if parameters.zumbach:
        curvature[ZUMBACH_NORM, SHIFT] = curvature[SHIFT, ZUMBACH_NORM] = excess[second + SHIFT]
        curvature[LOG_OMEGA, SHIFT] = curvature[SHIFT, LOG_OMEGA] = parameters.zumbach_norm * excess[-1]
        curvature[SHIFT, SHIFT] = 2 * parameters.zumbach_norm * excess[0]
    return curvature


def _row_weights(parameters: Parameters) -> Array:
    """Return what turns each first-order row into a derivative of lambda: 1, or the norm of the row's term."""
    weights = np.ones(1 + len(parameters.vector) - parameters.pieces)
    weights[2 : 2 + 2 * len(parameters.norms) : 2] = parameters.norms
    if parameters.zumbach:
        weights[SHIFT] = parameters.zumbach_norm
    return weights


class HawkesLikelihood:
    """The likelihood of a sample. Batches of sessions run in parallel, and the bits do not depend on how."""

    def __init__(self, sample: EventSample, workers: Workers = ALONE) -> None:
        self.sample, self.workers = sample, workers
        bounds = sample.session_bounds
        batch = sample.segments.offsets[bounds[:-1]] // max(_LEAST_BATCH, sample.events // _MOST_BATCHES)
        cuts = np.append(bounds[np.unique(batch, return_index=True)[1]], bounds[-1])
        self._batches = [(sample.segments.part(a, b), sample.pieces[a:b]) for a, b in zip(cuts, cuts[1:], strict=False)]

    def part(self, first: int, stop: int) -> HawkesLikelihood:
        """Return the likelihood of some of the segments."""
        return HawkesLikelihood(self.sample.part(first, stop), self.workers)

    def _sums(self, parameters: Parameters) -> Sums:
        tasks = [
            (batch, parameters.floors[pieces], parameters, self.sample.mean_rate) for batch, pieces in self._batches
        ]
        if len(tasks) == 1:
            return gather(*tasks[0])
        return Sums(*(np.concatenate(parts) for parts in zip(*self.workers.map(gather, tasks), strict=True)))

    def _information(self, products: Array, weights: Array) -> Array:
        """Give the products with the floor to the segments' own pieces, and fill in the upper triangle."""
        pieces = self.sample.piece_count
        with_floor = np.zeros((pieces, len(weights)))
        np.add.at(with_floor, self.sample.pieces, products[:, :, 0])
        lower = np.zeros((pieces + len(weights) - 1,) * 2)
        lower[range(pieces), range(pieces)] = with_floor[:, 0]
        lower[pieces:, :pieces] = (with_floor * weights)[:, 1:].T
        lower[pieces:, pieces:] = (products.sum(axis=0) * np.outer(weights, weights))[1:, 1:]
        return lower + lower.T - np.diag(lower.diagonal())

    def __call__(self, parameters: Parameters) -> HawkesEvaluation:
        sample, sums, weights = self.sample, self._sums(parameters), _row_weights(parameters)
        with np.errstate(invalid="ignore", over="ignore"):  # a zero intensity at an event makes the sums infinite
            integrals = _integrals(sample, parameters, sums)
            excess = sums.ratios - integrals
            scores = excess[:, : len(weights)] * weights
            shapes = integrals[:, 1 : 1 + 2 * len(parameters.norms) : 2]
            values = sums.logs - parameters.floors[sample.pieces] * sample.lengths - shapes @ parameters.norms
            information = self._information(sums.products, weights)
            return HawkesEvaluation(
                parameters=parameters,
                value=float(values.sum()) if np.isfinite(information).all() else -math.inf,
                gradient=np.append(sample.by_piece(scores[:, 0]), scores[:, 1:].sum(axis=0)),
                information=information - _curvature(parameters, excess.sum(axis=0)),
                values=values,
                scores=scores,
                memories=sums.memories[-1],
            )
