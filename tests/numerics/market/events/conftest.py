import math
import random
from dataclasses import dataclass

import numpy as np
import pytest

from qhawkes.numerics import EventSession, Ticks


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The intensity as the manual defines it, in the slowest and plainest way. It shares nothing with the fit."""

    baselines: tuple = (1.0,)
    edges: tuple = ()  # between the pieces of the day
    norms: tuple = ()
    rates: tuple = ()
    n_z: float = 0.0
    omega: float = 1.0
    leverage: float = 0.0

    @classmethod
    def of(cls, fit):
        kernels = {"norms": fit.hawkes_norms, "rates": fit.hawkes_rates, "n_z": fit.n_z, "leverage": fit.leverage}
        return cls(baselines=fit.baselines, edges=fit.edges[1:-1], omega=fit.omega if fit.n_z else 1.0, **kernels)

    def baseline(self, time):
        return self.baselines[sum(edge < time for edge in self.edges)]

    def intensity(self, time, times, marks):
        ages, marks = time - times[times < time], marks[times < time]
        hawkes = sum(n * r * (marks**2 @ np.exp(-r * ages)) for n, r in zip(self.norms, self.rates, strict=True))
        trend = marks @ np.exp(-self.omega * ages)
        return self.baseline(time) + hawkes + 2 * self.n_z * self.omega * trend**2 + self.leverage * trend

    def integral(self, start, end, times, marks):
        """By Gauss's rule between the points where the intensity jumps."""
        cuts = np.unique([start, end, *(cut for cut in (*times, *self.edges) if start < cut < end)])
        nodes, weights = np.polynomial.legendre.leggauss(24)
        return sum(
            (b - a) / 2 * weight * self.intensity((a + b + (b - a) * node) / 2, times, marks)
            for a, b in zip(cuts, cuts[1:], strict=False)
            for node, weight in zip(nodes, weights, strict=True)
        )

    def log_likelihood(self, session, marks):
        logs = sum(math.log(self.intensity(time, session.times, marks)) for time in session.times)
        return logs - self.integral(session.opens, session.closes, session.times, marks)

    def draw(self, start, end, chance, *, sizes=False, times=(), marks=()):
        """Thin a Poisson process, after a given history. Python keeps `chance.random` the same in every version."""
        ages, marks = start - np.asarray(times), np.asarray(marks)
        memories = [float(marks**2 @ np.exp(-rate * ages)) for rate in self.rates]
        trend, now, events = float(marks @ np.exp(-self.omega * ages)), start, []

        def even_part():
            hawkes = sum(n * r * m for n, r, m in zip(self.norms, self.rates, memories, strict=True))
            return hawkes + 2 * self.n_z * self.omega * trend**2

        while True:
            bound = max(self.baselines) + even_part() + abs(self.leverage * trend)
            gap = -math.log(1 - chance.random()) / bound
            if (now := now + gap) > end:
                return np.reshape(events, (-1, 2)).T
            memories = [memory * math.exp(-rate * gap) for memory, rate in zip(memories, self.rates, strict=True)]
            trend *= math.exp(-self.omega * gap)
            if chance.random() * bound < self.baseline(now) + even_part() + self.leverage * trend:
                mark = (2 * chance.random() - 1) * math.sqrt(3) if sizes else math.copysign(1, chance.random() - 0.5)
                memories, trend = [memory + mark**2 for memory in memories], trend + mark
                events.append((now, mark))

    def ticks(self, opens, closes, *, seed, sessions=1, dated=False, sizes=False, symbol="A"):
        """Return sessions whose changes of price are a thousandth of the marks."""
        chance = random.Random(seed)
        days = [str(np.datetime64("2024-01-01") + day) if dated else None for day in range(sessions)]
        draws = [self.draw(opens, closes, chance, sizes=sizes) for _ in days]
        return Ticks(
            sessions=[
                EventSession(symbol=symbol, day=day, times=times, changes=1e-3 * marks, opens=opens, closes=closes)
                for day, (times, marks) in zip(days, draws, strict=True)
            ]
        )


@pytest.fixture(scope="session")
def truth():
    return Truth
