"""A trend u whose square feeds its own variance V. At large states, with * for a convolution,

    u = k * (sqrt(V) dW),    V = R * u^2.

That is the limit of a QHawkes model: k is its Zumbach kernel, and R the response of its Hawkes loop, instant part
included. The *trends* are the variables that make up u. The *activities* are those that its square feeds, and on which
V and their own flows depend linearly. Both kernels are known by their Laplace transforms, in which a loop closes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.exponentials.memories import order_of
from qhawkes.numerics.models.exponentials.pade import PRECISE, precise_transform
from qhawkes.numerics.moments.memory.resolvent import transform
from qhawkes.numerics.tail.conditions import Condition, Conditions
from qhawkes.numerics.tail.volterra.equation import ROUNDING, VolterraEquation, growth, not_shown
from qhawkes.theory.kernels import Memory, PowerKernel

_TREND = sp.Dummy("u", real=True)
_DIGITS = 30  # to which `_terms` sums a coefficient, so that what cancels is left below its cut at 1e-22
_LOG_STEP, _LOG_REACH = 1 / 8, 70  # chosen: the trapezoid rule in log(frequency) is then good to 1e-12
_EFOLDS = 32  # That rule takes each kernel's transform to exp(-32) or better.

NO_DEGREE = "what is observed is no power of a polynomial whose leading terms have one sign"
CONDITIONS: Conditions = {
    "dominant": Condition("shown", "constants, terms linear in the trend and the activity's noise are of lower order"),
    "stable": Condition("shown", "the linear loops decay, the top part shrinks, and the variance has a source"),
    "reached": Condition("shown", "the noise of the trend grows with the trend, and can take it as far as one likes"),
    "seen": Condition("shown", "the leading terms of what is observed have one sign"),
}


class _Form(NamedTuple):
    """An expression as `activities` @ h + square u^2 + linear u + constant."""

    activities: Array
    square: float
    linear: float
    constant: float

    def at(self, trend: float) -> float:
        return (self.square * trend + self.linear) * trend + self.constant

    @property
    def is_never_negative(self) -> bool:
        """Whether that is so where the activities are 0."""
        return min(self.square, self.constant) >= 0 and self.linear**2 <= 4 * self.square * self.constant * (
            1 + ROUNDING
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class QuadraticLoop:
    """The two kernels of the loop. What is observed grows like V^`degree`, which is NaN if that is not known.

    Each trend has its kernel, the slope of its flow, and its weight in u times its noise over sqrt(V). The activities
    have their `kernels` and the matrix of their `slopes`. V is `instant` u^2 + `outputs` @ h, and h takes `inputs` u^2.
    """

    trends: Sequence[tuple[Memory | None, float, float]]
    kernels: Sequence[Memory | None]
    slopes: Array
    inputs: Array
    outputs: Array
    instant: float
    degree: float

    def trend(self, s: Any) -> Any:
        """Return the transform of k."""
        return sum(weight / (1 / precise_transform(kernel, s) - slope) for kernel, slope, weight in self.trends)

    def response(self, s: Any) -> Any:
        """Return the transform of R."""
        if not self.kernels:
            return PRECISE.mpf(self.instant)
        loop = PRECISE.diag([1 / precise_transform(kernel, s) for kernel in self.kernels]) - PRECISE.matrix(self.slopes)
        return self.instant + PRECISE.fdot(self.outputs.tolist(), PRECISE.lu_solve(loop, self.inputs.tolist()))

    @cached_property
    def norm(self) -> float:
        """The integral of k^2, by Parseval's theorem. Beyond each end of the rule its terms are a geometric series."""
        frequencies = np.exp(np.arange(-_LOG_REACH, _LOG_REACH, _LOG_STEP))
        parts = (w / (1 / transform(kernel, 1j * frequencies, _EFOLDS) - a) for kernel, a, w in self.trends)
        terms = np.abs(sum(parts)) ** 2 * frequencies
        ends = (terms[end] / (terms[inner] / terms[end] - 1) for end, inner in ((0, 1), (-1, -2)))
        return float(_LOG_STEP * (terms.sum() + sum(ends)) / math.pi)

    @property
    def is_singular(self) -> bool:
        """Whether k is infinite at the lag 0."""
        return any(kernel is not None and order_of(kernel) < 1 for kernel, _, _ in self.trends)

    @property
    def falls(self) -> tuple[float, float]:
        """The powers with which k^2 and R fall at long lags. An exponential fall has an infinite one."""
        trend = min(2 * _fall(kernel, is_closed=bool(slope)) for kernel, slope, _ in self.trends)
        return trend, min((_fall(kernel, is_closed=True) for kernel in self.kernels), default=math.inf)


def _fall(kernel: Memory | None, *, is_closed: bool) -> float:
    """Return the power with which the response through a kernel falls at long lags."""
    if isinstance(kernel, PowerKernel):
        return float(2 - kernel.exponent if is_closed and kernel.exponent < 1 else kernel.exponent)
    return 1 + order_of(kernel) if kernel is not None and 0 in kernel.rates and order_of(kernel) < 1 else math.inf


def _terms(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> dict[tuple[int, ...], float] | None:
    """Return the coefficient of each monomial of a polynomial, or None. What cancels to rounding is dropped."""
    expanded = sp.expand(expression)
    if not expanded.is_polynomial(*variables):
        return None
    terms = {powers: float(c) for powers, c in sp.Poly(expanded.evalf(_DIGITS), *variables).terms()}
    return {powers: c for powers, c in terms.items() if abs(c) > 1e-22 * max(map(abs, terms.values()))}


class _LoopReader:
    """Sorts the variables, and writes expressions in the activities and u."""

    def __init__(self, equation: VolterraEquation) -> None:
        self.equation, flows = equation, equation.flows
        fed = {x for x, flow in flows.items() if equation.slopes([x]) is None or flow.free_symbols - {x}}
        self.trends, self.activities = [x for x in flows if x not in fed], [x for x in flows if x in fed]
        if not self.trends or not all(any(equation.noises[z]) for z in self.trends):
            raise self.other("no trend is found that has noise and a flow linear in itself alone")
        self.variance = sp.Add(*(entry**2 for entry in equation.noises[self.trends[0]]))
        self.loadings = [self._loading(z) for z in self.trends]
        # u is the combination along which the first quadratic term curves.
        sources = (self.variance, *(flows[h] for h in self.activities))
        bends = ([sp.expand(source.diff(z, y)) for y in self.trends] for source in sources for z in self.trends)
        row = next((row for row in bends if any(row) and all(entry.is_number for entry in row)), None)
        if row is None:
            raise self.other("no square of a trend feeds its noise")
        pivot = next(place for place, entry in enumerate(row) if entry)
        self.weights = [entry / row[pivot] for entry in row]
        z = self.trends[pivot]
        self.in_trend = {z: _TREND + z - sp.Add(*(w * y for w, y in zip(self.weights, self.trends, strict=True)))}

    @staticmethod
    def other(reason: str) -> Exception:
        return not_shown("dominant", f"the model is neither linear nor quadratic Hawkes at large states, as {reason}")

    def _loading(self, z: sp.Symbol) -> float:
        """Return the c for which the noise of a trend is c times that of the first."""
        pairs = zip(self.equation.noises[z], self.equation.noises[self.trends[0]], strict=True)
        ratios = {sp.simplify(own / first) if first else sp.nan for own, first in pairs if own or first}
        if len(ratios) > 1 or not (ratio := ratios.pop()).is_number or ratio is sp.nan:
            raise self.other(f"the noise of {z} is no multiple of that of {self.trends[0]}")
        return float(ratio)

    def terms(self, expression: sp.Expr) -> dict[tuple[int, ...], float] | None:
        """Return the monomials in u and then the activities, if an expression is a polynomial in those alone."""
        terms = _terms(expression.xreplace(self.in_trend), [*self.trends, _TREND, *self.activities])
        if terms is None or any(any(powers[: len(self.trends)]) for powers in terms):
            return None
        return {powers[len(self.trends) :]: c for powers, c in terms.items()}

    def form(self, expression: sp.Expr, name: str) -> _Form:
        terms = self.terms(expression)
        if terms is None or any(powers[0] + 2 * sum(powers[1:]) > 2 for powers in terms):
            raise self.other(f"{name} is not quadratic in one trend and linear in the rest")
        units = np.eye(1 + len(self.activities), dtype=int)
        activities = np.array([terms.get(tuple(unit), 0.0) for unit in units[1:]])
        return _Form(activities, *(terms.get(tuple(power * units[0]), 0.0) for power in (2, 1, 0)))

    def degree(self, quantity: sp.Expr) -> float:
        """Return the power of V with which a quantity grows, or NaN if its leading terms may cancel."""
        if terms := self.terms(quantity):
            degrees = {powers: powers[0] / 2 + sum(powers[1:]) for powers in terms}
            top = {(c > 0, powers[0] % 2) for powers, c in terms.items() if degrees[powers] == max(degrees.values())}
            return max(degrees.values()) if len(top) == 1 else math.nan
        if quantity.is_Pow and quantity.exp.is_number and quantity.exp > 0:
            return self.degree(quantity.base) * float(quantity.exp)
        return sum(map(self.degree, quantity.args)) if isinstance(quantity, sp.Mul | sp.Abs) else math.nan


def quadratic_loop(equation: VolterraEquation) -> QuadraticLoop:
    """Return the loop of an equation, once all that its exponent rests on is shown, but for a root and a degree."""
    reader = _LoopReader(equation)
    trends, activities = reader.trends, reader.activities
    variance = reader.form(reader.variance, f"the variance of {trends[0]}")
    flows = [reader.form(equation.flows[h], f"the flow of {h}") for h in activities]
    sizes = dict.fromkeys(trends, 0.5) | dict.fromkeys(activities, 1.0)
    if any(growth(entry, sizes) >= 1 for h in activities for entry in equation.noises[h]):
        raise reader.other("the noise of an activity is as large as the activity")
    own_slopes = equation.slopes(trends)
    assert own_slopes is not None
    slopes = np.array([flow.activities for flow in flows]).reshape(len(flows), len(flows))
    equation.check_stable(trends, own_slopes)
    equation.check_stable(activities, slopes)
    _check_source(reader, variance, flows, slopes, np.diag(own_slopes))
    weights = (float(weight) * loading for weight, loading in zip(reader.weights, reader.loadings, strict=True))
    loop = QuadraticLoop(
        trends=list(zip((equation.kernels[z] for z in trends), np.diag(own_slopes).tolist(), weights, strict=True)),
        kernels=[equation.kernels[h] for h in activities],
        slopes=slopes,
        inputs=np.array([flow.square for flow in flows]),
        outputs=variance.activities,
        instant=variance.square,
        degree=reader.degree(equation.observed),
    )
    if not loop.response(PRECISE.one) > 0 or not loop.trend(PRECISE.one):
        raise reader.other("no square of a trend feeds its noise")
    reached = np.linalg.solve(np.diag([equation.leak(h) for h in activities]) - slopes, loop.inputs)
    for h in (h for h, share in zip(activities, reached, strict=True) if share <= ROUNDING * reached.max()):
        raise reader.other(f"the square of the trend does not feed {h}")
    if not loop.degree > 0 and math.isinf(growth(equation.observed, sizes)):
        raise not_shown("seen", NO_DEGREE)
    return loop


def _check_source(reader: _LoopReader, variance: _Form, flows: list[_Form], slopes: Array, own_slopes: Array) -> None:
    """Refuse unless V stays 0 or more, and would be positive at rest, so that the process cannot die out."""
    equation, activities = reader.equation, reader.activities
    # A lone activity is measured from where it makes V vanish, if that is a fixed level.
    is_alone = len(flows) == 1 and variance.activities[0] > 0 and not variance.square and not variance.linear
    floor = -variance.constant / variance.activities[0] if is_alone else 0.0
    variance = variance._replace(constant=0.0) if is_alone else variance
    flows = [flow._replace(constant=flow.constant + floor * flow.activities.sum()) for flow in flows]
    starts = np.array([float(equation.starts[h]) - floor for h in activities])
    for h in activities:
        variance_there = reader.terms(
            sp.Add(*(entry**2 for entry in equation.noises[h])).xreplace({h: sp.Float(floor)})
        )
        if variance_there is None or any(abs(c) > ROUNDING * abs(floor) for c in variance_there.values()):
            raise not_shown("stable", f"the noise of {h} may take the variance below 0")
    couplings = np.concatenate([(slopes - np.diag(np.diag(slopes))).ravel(), variance.activities, starts])
    if couplings.min(initial=0) < 0 or not all(form.is_never_negative for form in (variance, *flows)):
        raise not_shown("stable", "the variance may turn negative")
    trend = 0.0
    for z, weight, slope in zip(reader.trends, reader.weights, own_slopes, strict=True):
        start, push = float(equation.starts[z]), float(equation.flows[z].xreplace({z: equation.starts[z]}))
        trend += float(weight) * (start + (push / (equation.leak(z) - slope) if push else 0.0))
    leaks = np.array([equation.leak(h) for h in activities])
    levels = np.linalg.solve(np.diag(leaks) - slopes, leaks * starts + [flow.at(trend) for flow in flows])
    if variance.at(trend) + variance.activities @ levels <= ROUNDING * variance.constant:
        raise not_shown("stable", "the variance has no source, so the process may come to rest")
