"""A small simulator of processes given as text. It shares nothing with the package: numpy evaluates the text."""

import numpy as np
import pytest
from scipy import stats

FUNCTIONS = {"exp": np.exp, "abs": np.abs, "tanh": np.tanh, "max": np.maximum, "min": np.minimum}
FUNCTIONS["sqrt"] = lambda x: np.sqrt(np.maximum(x, 0))  # Euler's scheme may step a little below zero
SIGNS = {"values": [-1, 1], "probabilities": [0.5, 0.5]}


def law_of(jumps):
    if "values" in jumps:
        return stats.rv_discrete(values=(range(len(jumps["values"])), jumps["probabilities"]))
    return {
        "normal": lambda: stats.norm,
        "exponential": lambda: stats.expon,
        "lognormal": lambda: stats.lognorm(jumps["sigma"]),
        "student": lambda: stats.t(jumps["nu"]),
        "uniform": lambda: stats.uniform(jumps["low"], jumps["high"] - jumps["low"]),
    }[jumps["law"]]()


def draw_marks(jumps, random, count):
    if "values" in jumps:
        return random.choice(jumps["values"], count, p=jumps["probabilities"])
    return {
        "normal": lambda: random.standard_normal(count),
        "exponential": lambda: random.standard_exponential(count),
        "lognormal": lambda: random.lognormal(0, jumps["sigma"], count),
        "student": lambda: random.standard_t(jumps["nu"], count),
        "uniform": lambda: random.uniform(jumps["low"], jumps["high"], count),
    }[jumps["law"]]()


def mark_quadrature(jumps):
    """Points and weights: Gauss's rule on panels that grow away from 0."""
    if "values" in jumps:
        return np.array(jumps["values"], dtype=float), np.array(jumps["probabilities"])
    law, sizes = law_of(jumps), np.geomspace(2.0**-10, 2.0**6 if jumps["law"] != "student" else 2.0**40, 101)
    edges = np.unique(np.clip([*-sizes, 0, *sizes], *law.support()))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves, middles = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
    points = (middles + halves * nodes).ravel()
    return points, (halves * weights).ravel() * law.pdf(points)


class Reference:
    """A process given by the arguments of a `ProcessModel`, at the scale T. Its clock is T."""

    def __init__(self, spec, scale):
        self.spec, self.scale, self.names = spec, scale, spec["state"]
        self.events, self.noises = list(spec.get("events", {}).values()), list(spec.get("noises", {}).values())
        self.least_rate, self._code = np.inf, {}

    def value(self, text, x, xi=None):
        if text not in self._code:
            self._code[text] = compile(str(text).replace("^", "**"), "model", "eval")
        return eval(self._code[text], {**FUNCTIONS, **dict(zip(self.names, x, strict=True)), "T": self.scale, "xi": xi})

    def vector(self, table, x, xi=None):
        result = np.zeros(np.broadcast_shapes(x.shape, np.shape(xi)))
        for name, text in table.items():
            result[self.names.index(name)] = self.value(text, x, xi)
        return result

    def rates(self, x):
        rates = np.zeros((len(self.events), x.shape[1]))
        for row, event in zip(rates, self.events, strict=True):
            row += self.scale * self.value(event["intensity"], x)
        return rates

    def drift_and_covariance(self, point):
        x = np.array(point, dtype=float)[:, None]
        drift = self.vector(self.spec.get("flow", {}), x)[:, 0]
        covariance = sum((column := self.vector(noise, x)) @ column.T for noise in self.noises)
        for event, (rate,) in zip(self.events, self.rates(x), strict=True):
            marks, weights = mark_quadrature(event.get("jumps", SIGNS))
            steps = self.vector(event["jump"], x, marks)
            drift, covariance = drift + rate * steps @ weights, covariance + rate * (steps * weights) @ steps.T
        return drift, covariance + np.zeros((len(x), len(x)))

    def start(self, paths):
        return self.vector(self.spec.get("start", {}), np.zeros((len(self.names), paths)))

    def advance(self, x, duration, step, random):
        """Each path moves to its next event, or by `step` if that is sooner. The bias is of the order of `step`."""
        done, flow = np.empty_like(x), self.spec.get("flow", {})
        left, places = np.full(x.shape[1], float(duration)), np.arange(x.shape[1])
        while len(places):
            rates = self.rates(x)
            self.least_rate = min(self.least_rate, rates.min(initial=np.inf))
            slope = self.vector(flow, x)
            bounds = np.cumsum(np.maximum(self.rates(x + slope * step / 2), 0), axis=0)
            total = bounds[-1] if self.events else np.zeros(len(places))
            wait = random.standard_exponential(len(places)) / np.maximum(total, 1e-300)
            time = np.minimum(np.minimum(left, step), wait)
            change = self.vector(flow, x + slope * time / 2) * time
            for noise in self.noises:
                change += self.vector(noise, x) * (np.sqrt(time) * random.standard_normal(len(places)))
            x, left = x + change, left - time
            firing = np.flatnonzero(time == wait)
            kinds = (bounds[:, firing] < random.random(len(firing)) * total[firing]).sum(axis=0)
            for kind, event in enumerate(self.events):
                chosen = firing[kinds == kind]
                marks = draw_marks(event.get("jumps", SIGNS), random, len(chosen))
                x[:, chosen] += self.vector(event["jump"], x[:, chosen], marks)
            if (over := left <= 1e-12).any():
                done[:, places[over]] = x[:, over]
                x, left, places = x[:, ~over], left[~over], places[~over]
        return done


@pytest.fixture(scope="session")
def reference():
    return Reference
