"""The exponent of a quadratic loop with long kernels, from a ladder of Markov models with ever more terms.

Each rung keeps the transforms of the two kernels at more rates. Where the trend's kernel is singular, much of its
square lies at lags shorter than any term. That part acts at once: it adds its norm times V to u^2, and so is put back.

The gain at whole orders is cheap however high the rung, and a parabola through three of them nearly gives mu. What the
parabola misses is measured on the low rungs, by the spectral method. Both series enter the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.exponentials.pade import PRECISE, Rational, pade
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.tail.eigenproblem.refinement import FAILED, Estimate
from qhawkes.numerics.tail.groups import scale_free_model
from qhawkes.numerics.tail.spectral.solve import spectral_exponent
from qhawkes.numerics.tail.tuning import CHOICE, LADDER, REDUCTION, REFINEMENT
from qhawkes.numerics.tail.volterra.quadratic import QuadraticLoop
from qhawkes.numerics.tail.whole_moments.gain import count_of, gain_at
from qhawkes.theory.errors import NoAnswerError, NotConvergedError, NotStationaryError

_UNSETTLED = "the exponent does not settle as the kernels get more terms; weaken the feedback, or give exponentials"
_AT_REST = 1e-60  # a rate that stands for 0, in units of the loop's own
_LOG_RATES = (-60.0, 60.0)  # between which a loop's own rates are sought


@dataclass(frozen=True, eq=False)
class Rung:
    """A Markov loop: u = trend * (sqrt(V) dW) and V = response * u^2.

    The response includes the share `put_back` of the trend's norm, which its terms leave out.
    """

    trend: Rational
    response: Rational
    put_back: float

    @property
    def variables(self) -> tuple[int, int]:
        """The number of the activities, and that of the trends."""
        return len(self.response.rates), len(self.trend.rates)

    @property
    def is_exact(self) -> bool:
        """Whether both kernels need no more terms."""
        return self.trend.is_exact and self.response.is_exact

    def affords(self, order: int) -> bool:
        """Whether the gain at an order takes about a second at most."""
        most = LADDER.most_factorised if self.variables[0] else LADDER.most_monomials
        return count_of(order, *self.variables) <= most

    @cached_property
    def gain(self) -> Callable[[int], float]:
        """The gain at a whole order. As a Hawkes loop, the response is its instant part over 1 less the kernel."""
        rates, roots = self.response.rates, np.sqrt(self.response.amplitudes)
        instant = max(self.response.instant, LADDER.least_instant * float(roots**2 @ (1 / rates)))
        hawkes = None
        if len(rates):
            # By singular values, the slow rates keep their digits beside the fast ones.
            _, decays, modes = np.linalg.svd(np.vstack([np.diag(np.sqrt(rates)), roots / math.sqrt(instant)]))
            hawkes = Exponentials(amplitudes=((modes @ roots) ** 2 / instant).tolist(), rates=(decays**2).tolist())
        trend = Exponentials(
            amplitudes=(self.trend.amplitudes * instant**0.5).tolist(), rates=self.trend.rates.tolist()
        )
        return cache(lambda order: gain_at(QHawkes(hawkes=hawkes, zumbach=[trend]), order))

    def interpolated(self, orders: range) -> float:
        """Return where the parabola through the gains at three orders reaches 1."""
        first, middle, last = (self.gain(order) - 1 for order in orders)
        slope, bend = (last - first) / 2, (first + last) / 2 - middle
        return orders[1] - 2 * middle / (slope + math.sqrt(max(slope**2 - 4 * bend * middle, 0)))

    def spectral_root(self) -> Estimate:
        """Return the exponent of V, by the spectral method."""
        numbers = {"d": self.response.instant}
        trends, activities = (
            [f"{name}{j}" for j in range(n)] for name, n in zip("zh", self.variables[::-1], strict=True)
        )
        for names, kernel in ((trends, self.trend), (activities, self.response)):
            for name, amplitude, rate in zip(names, kernel.amplitudes.tolist(), kernel.rates.tolist(), strict=True):
                numbers |= {f"a_{name}": amplitude, f"r_{name}": rate}
        square = f"({' + '.join(trends)})^2"
        variance = " + ".join(["1", *activities, *[f"d * {square}"] * bool(numbers["d"])])
        model = ProcessModel(
            state=[*trends, *activities],
            parameters={name: f"{value:.9e}" for name, value in numbers.items()},
            flow={z: f"-r_{z} * {z}" for z in trends} | {h: f"a_{h} * {square} - r_{h} * {h}" for h in activities},
            noises={"W": {z: f"a_{z} * sqrt({variance})" for z in trends}},
            observe=variance,
        )
        return spectral_exponent(scale_free_model(model), REDUCTION.solver_share * LADDER.tolerance)


def _rate_where(falling: Callable[[Any], Any]) -> list[float]:
    """Return the logarithm of the rate at which a function changes its sign, if it does."""

    def at(log_rate: float) -> float:
        return float(falling(PRECISE.exp(log_rate)))

    return [optimize.brentq(at, *_LOG_RATES, xtol=1e-3)] if at(_LOG_RATES[0]) > 0 > at(_LOG_RATES[1]) else []


class Ladder:
    """The rungs of one loop, in a unit of time near that of its bursts.

    As mu falls from 2 to 1, bursts grow slower by a factor of about mu - 1, the `pace`, and the far lags count more.
    """

    def __init__(self, loop: QuadraticLoop, pace: float = 1.0) -> None:
        self.loop, self.pace, self.rung = loop, pace, cache(self._rung)
        slow, slower = (loop.trend(PRECISE.exp(factor * _LOG_RATES[0])) for factor in (1, 2))
        self.total = loop.response(PRECISE.mpf(_AT_REST))
        # A burst grows at a rate between those at which each transform has halved, and that at which s k(s)^2 peaks.
        rates = _rate_where(lambda s: 2 * (loop.trend(2 * s) / loop.trend(s)) ** 2 - 1)
        rates += _rate_where(lambda s: loop.trend(s) / slow - 0.5) if slower / slow < 2 else []
        rates += _rate_where(lambda s: 2 * loop.response(s) - self.total - loop.instant) if loop.kernels else []
        if not rates:
            raise NotConvergedError("the kernels have no time scale that can be found; simplify them")
        self.unit, self.spread = math.exp((min(rates) + max(rates)) / 2), (max(rates) - min(rates)) / 2

    def _points(self, terms: int, *, fall: float, is_singular: bool = False) -> list[float]:
        pace = self.pace if math.isfinite(fall) else 1.0
        strides = (
            LADDER.slow_stride if pace < 1 else LADDER.stride,
            LADDER.fast_stride if is_singular else LADDER.stride,
        )
        low, high = ((terms - 0.5) * (self.spread / terms + stride) for stride in strides)
        return np.exp(np.linspace(math.log(pace) - low, high, 2 * terms)).tolist()  # type: ignore[no-any-return]

    def _rung(self, terms: int) -> Rung:
        """Return the rung with so many terms for each kernel, scaled so that the whole response has the integral 1."""
        loop, unit = self.loop, self.unit
        points = self._points(terms, fall=loop.falls[0], is_singular=loop.is_singular)
        trend = pade(lambda s: loop.trend(unit * s) * PRECISE.sqrt(unit * self.total), points)
        missing = float(loop.norm * self.total) - trend.square_integral if loop.is_singular else 0.0
        if missing >= 1:
            raise NotConvergedError("the fastest part of the trend's kernel alone has a norm above 1; weaken it")
        points = [_AT_REST, *self._points(terms, fall=loop.falls[1])]
        response = pade(lambda s: 1 / (self.total / loop.response(unit * s) - missing), points)
        if response.instant < 0 or response.amplitudes.min(initial=0) < 0:
            raise NotConvergedError("the response of the variance is no mixture of exponentials; simplify its loop")
        trend = trend._replace(amplitudes=trend.amplitudes * np.sign(trend.amplitudes.sum()))
        return Rung(trend, response, abs(missing) / (missing + trend.square_integral))

    def rungs(self, fits: Callable[[Rung], bool]) -> Iterator[Rung]:
        """Yield the rungs while they fit. One that is exact comes last."""
        for terms in range(1, LADDER.most_terms + 1):
            try:
                rung = self.rung(terms)
            except NotConvergedError:
                if terms == LADDER.most_terms:
                    raise
                continue
            if not fits(rung):
                return
            yield rung
            if rung.is_exact:
                return

    def orders(self) -> range:
        """Return three whole orders around mu. They move on with each of the first rungs, while that is cheap."""
        orders = range(1, 4)
        for rung in self.rungs(lambda rung: sum(rung.variables) < CHOICE.slow_variables):
            for _ in range(LADDER.most_moves):
                line = orders[1] + 2 * (1 - rung.gain(orders[1])) / (rung.gain(orders[2]) - rung.gain(orders[0]))
                middle = int(np.clip(round(line), 2, 4 * orders[1]))  # A nearly flat gain would overshoot.
                if middle == orders[1] or not rung.affords(middle + 1):
                    break
                if middle > LADDER.highest_order:
                    raise NotConvergedError(
                        f"mu is above {LADDER.highest_order}, too thin a tail to solve with a memory"
                    )
                orders = range(middle - 1, middle + 2)
        return orders


def _limit_of(values: list[float], rung: Rung) -> Estimate:
    """Return the last of a series, that of a rung. Two may agree by chance, so the change before counts too."""
    if rung.is_exact:
        return Estimate(values[-1], 0.0)
    if not (changes := [abs(later - earlier) for earlier, later in pairwise(values)]):
        return FAILED
    before, last = changes[-2:][0], changes[-1]
    ratio = last / before if last < LADDER.slowest_fall * before else LADDER.slowest_fall
    rest = last * ratio / (1 - ratio)  # of a geometric series
    return Estimate(values[-1], max(last, REFINEMENT.safety * rest, REFINEMENT.least_of_change * before))


def ladder_root(loop: QuadraticLoop, progress: Progress) -> Estimate:
    """Return the exponent of V."""
    ladder = Ladder(loop)
    orders, parabolas, misses = ladder.orders(), [], []
    whole = miss = FAILED
    unmeasured = 0.0
    for rung in ladder.rungs(lambda rung: rung.affords(orders[-1])):
        parabolas.append(rung.interpolated(orders))
        if (whole := _limit_of(parabolas, rung)).is_within(LADDER.gain_tolerance) and len(parabolas) > 2:
            break
    if whole.has_failed:
        raise NotConvergedError(_UNSETTLED)

    def is_worth_solving(rung: Rung) -> bool:
        is_rough = whole.value > 1 and miss.error > LADDER.rough * whole.value
        return sum(rung.variables) < CHOICE.slow_variables + is_rough

    pace = float(np.clip(abs(whole.value - 1), REDUCTION.slowest_pace, 1))
    for rung in Ladder(loop, pace).rungs(is_worth_solving):
        progress(sum(rung.variables) / (CHOICE.slow_variables + 1))
        try:
            root = rung.spectral_root()
        except NotConvergedError:
            break
        except NotStationaryError:  # A rung is not the model, so this is evidence and no verdict.
            raise NoAnswerError(
                "no stationary law is found: with a few exponentials for each kernel, the process grows without "
                "bound; weaken the feedback"
            ) from None
        misses.append(root.value - rung.interpolated(orders))
        # Near H = 0 the low rungs agree with each other, yet all lack most of the kernel, and its part of the miss.
        unmeasured = rung.put_back * abs(misses[-1])
        miss = replace(miss := _limit_of(misses, rung), error=miss.error + root.error)
        if miss.error < LADDER.tolerance * whole.value and len(misses) > 2:
            break
    error = whole.error + miss.error + unmeasured
    mu = Estimate(whole.value + miss.value, max(error, LADDER.least_error * whole.value))
    if not mu.is_within(LADDER.useless):
        raise NotConvergedError(_UNSETTLED)
    return mu
