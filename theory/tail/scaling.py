"""The scale-free parts of any model, which set its tail.

Give each variable x_i a weight w_i, and let it grow like R^(w_i). If no term of the generator raises the weighted
degree, the terms that keep it form the top part L_0, and the others fade as R grows. L_0 maps R^p g(angles) to a
function of the same form. Its principal eigenvalue Lambda(p) is the growth rate of E[R^p], and the positive root of
Lambda is the tail exponent of R.

A model can have several groups of variables that grow by their own feedback. So each variable in turn is given the
weight 1, and the others the least weights that this forces on them. The variable and all that feed it in the top part
are then one `ScaleFreePart`. The heaviest tail among the parts is that of the observed quantity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.mark_means import integrated
from qhawkes.theory.process import MARK
from qhawkes.theory.scaling import squares
from qhawkes.theory.system.record import Jump, System, Vector
from qhawkes.theory.tail.bounds import like_a_power
from qhawkes.theory.tail.degrees import NoScalingError, Weights, degree, leading

# Weights that feed each other approach their limit geometrically. They are then rounded, and checked exactly.
_ROUNDS = 60
_LARGEST_DENOMINATOR = 1000

Sides = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, kw_only=True)
class ScaleFreePart:
    """A group of variables that feed each other at large states.

    Attributes
    ----------
    top : System
        The top part L_0 on the group. Its `observed` is the leading term of the observed quantity.
    whole : System
        The full system of the group and of all that feeds it.
    weights : tuple of int
        One for each variable of `top`. A variable of weight 0 modulates the others and does not grow with them.
    degree : Rational or None
        The observed quantity grows like R^degree. None if the group drives other variables faster than any power.
    shift : Rational
        For one variable, L_0 may raise the degree by this much. `top` is then L_0 / R^shift, which only changes the
        clock, and the tail exponent of R is the root of its Lambda plus the shift.
    spread : tuple of pairs, or None
        Each variable of the model, with the weight that it has when the group is large. None where `degree` is.
    sides : tuple
        For each variable of `top`, the signs with which it may grow.
    """

    top: System
    whole: System
    weights: tuple[int, ...]
    degree: sp.Expr | None
    shift: sp.Expr
    spread: tuple[tuple[sp.Symbol, sp.Expr], ...] | None
    sides: Sides

    @property
    def names(self) -> str:
        """The variables that grow, for a message."""
        return ", ".join(x.name for x, weight in zip(self.top.state, self.weights, strict=True) if weight)

    @property
    def has_noise(self) -> bool:
        """Whether the top part is random. A chain is not if its step is linear, with no mark."""
        top = self.top
        if top.interval is None or len(set(self.weights)) > 1:
            return top.is_random
        sizes = top.jumps[0].sizes
        return any(size.has(MARK) or size.diff(x).has(*top.state) for size in sizes for x in top.state)

    @property
    def carried(self) -> set[sp.Symbol]:
        """The variables that grow with R."""
        return {x for x, weight in self.spread or zip(self.top.state, self.weights, strict=True) if weight}


def mean_over(jump: Jump, expression: sp.Expr) -> sp.Expr:
    mean = jump.mark.expectation(expression)
    if mean.has(sp.oo, sp.nan, sp.zoo):
        raise NoScalingError(f"the mark leaves {expression} without a mean")
    mean = integrated(mean)
    if mean.has(sp.Integral):
        raise NoScalingError(f"the mean of {expression} over the mark has no closed form")
    return mean


def mean_drift(system: System, i: int, weights: Weights) -> sp.Expr:
    """Return the drift of a variable, with the mean effect of the events that come ever faster as R grows."""
    frequent = [jump for jump in system.jumps if jump.sizes[i] != 0 and degree(jump.rate, weights) > 0]
    return sp.expand(system.drift[i] + sum(jump.rate * mean_over(jump, jump.sizes[i]) for jump in frequent))


def _demands(system: System, i: int, weights: Weights) -> tuple[sp.Expr, sp.Expr]:
    """Return the degrees of a variable's drift and of its fluctuations. Its weight can be below neither."""
    spreads = [degree(noise[i], weights) for noise in system.noises]
    spreads += [degree(j.sizes[i], weights) + max(degree(j.rate, weights), 0) / sp.S(2) for j in system.jumps]
    return degree(mean_drift(system, i, weights), weights), max(spreads, default=-sp.oo)


def least_weights(system: System, given: Weights, bounded: frozenset[sp.Symbol]) -> dict[sp.Symbol, sp.Expr] | None:
    """Return the least weights that keep those given and with which no term raises the degree, if there are any."""
    weights = {x: sp.S(given.get(x, 0)) for x in system.state}
    free = [(i, x) for i, x in enumerate(system.state) if x not in bounded]
    for round_ in range(_ROUNDS + 1):
        if round_ == _ROUNDS:
            weights = {x: weight.limit_denominator(_LARGEST_DENOMINATOR) for x, weight in weights.items()}
        before = dict(weights)
        for i, x in free:
            weights[x] = max(weights[x], *_demands(system, i, weights))
            if x in given and weights[x] != given[x]:
                return None
        if weights == before:
            return weights
    return None


def _unsigned(noise: Vector, state: Vector) -> Vector:
    """Return a noise without the bars of a factor |u| that all its entries share: a sign changes no covariance."""
    for factor in sp.Tuple(*noise).atoms(sp.Abs):
        if factor.has(*state) and not any((entry / factor).has(factor) for entry in noise):
            return tuple(entry / factor * factor.args[0] for entry in noise)
    return noise


def top_part(system: System, weights: Weights, shift: sp.Expr = sp.S.Zero) -> System:
    """Return the terms of the generator that raise the weighted degree by `shift`, which none may exceed.

    Events that come ever faster as R grows have ever smaller relative jumps, and leave only their mean and variance.
    Events at a rate of degree 0 stay, with those jumps that are in proportion to the state.
    """

    def top(vector: Vector, extra: sp.Expr) -> Vector:
        return tuple(leading(entry, weights, weights[x] + extra) for x, entry in zip(system.state, vector, strict=True))

    noises, jumps = [top(noise, shift / 2) for noise in system.noises], []
    for jump in system.jumps:
        pace = degree(jump.rate, weights)
        if pace > 0:
            sizes, rate = top(jump.sizes, (shift - pace) / 2), leading(jump.rate, weights, pace)
            moments = sp.Matrix([[mean_over(jump, first * second) for first in sizes] for second in sizes])
            noises += [tuple(sp.sqrt(rate) * sp.sqrt(pivot) * column) for pivot, column in squares(moments)]
        elif shift == 0:
            jumps.append(Jump(leading(jump.rate, weights, 0), top(jump.sizes, shift), jump.mark))
    drift = top(tuple(mean_drift(system, i, weights) for i in range(len(system.state))), shift)
    unsigned = tuple(_unsigned(noise, system.state) for noise in noises)
    return replace(system, drift=drift, noises=unsigned, jumps=tuple(jumps)).restricted(system.state)


class Scaling:
    """The scale-free `parts` of a system, whose parameters may be symbols. `sides` is as for a part.

    Raises
    ------
    NoAnswerError
        If there is no scaling.
    """

    def __init__(self, system: System, sides: Sides) -> None:
        self.system, self.sides = system, dict(zip(system.state, sides, strict=True))
        self.bounded = frozenset(x for x in system.state if not self.sides[x])
        degree(system.observed, dict.fromkeys(system.state, sp.S.Zero))  # refuses 1 / x, which is large where x is not
        parts: list[ScaleFreePart] = []
        for x in system.state:
            if x not in self.bounded and not any(x in part.top.state and x in part.carried for part in parts):
                parts.append(self._part_of(x))
        self.parts = tuple(parts)

    def _part_of(self, x: sp.Symbol) -> ScaleFreePart:
        """Return the group of a variable: find its own weights, and then carry them to the observed quantity."""
        whole = self.system.feeding(x)
        top, group_weights, shift = self._group_of(x, whole)
        all_weights = self._spread(group_weights, shift)
        observed_degree = None if all_weights is None else degree(self.system.observed, all_weights)
        if all_weights is not None and observed_degree is not None and observed_degree > 0:
            top = replace(top, observed=sp.expand(leading(self.system.observed, all_weights, observed_degree)))
        return ScaleFreePart(
            top=top,
            whole=whole,
            weights=tuple(int(group_weights[y]) for y in top.state),
            degree=observed_degree,
            shift=shift,
            spread=None if all_weights is None else tuple(all_weights.items()),
            sides=tuple(self.sides[y] for y in top.state),
        )

    def _group_of(self, x: sp.Symbol, whole: System) -> tuple[System, Weights, sp.Expr]:
        """Return the top part in which a variable grows, with its weights and its shift. `whole` feeds the variable."""
        if x not in whole.ancestors(*whole.inputs[x]):
            raise NoScalingError(f"nothing pulls {x} back")
        weights, shift = least_weights(whole, {x: sp.S.One}, self.bounded), sp.S.Zero
        top = None if weights is None else top_part(whole, weights)
        if weights is None or top is None or not any(entry != 0 for entry in top.coefficients(x)):
            weights = {y: sp.S(int(y == x)) for y in whole.state}
            top, shift = _on_its_own_clock(whole, x, weights)
        top = top.feeding(x)
        if any(y in self.bounded and max(_demands(whole, whole.state.index(y), weights)) > 0 for y in top.state):
            raise NoScalingError(f"a bounded variable that multiplies {x} moves ever faster as {x} grows")
        # Whole numbers serve as well as any multiple of them.
        unit = math.lcm(*(sp.Rational(weights[y]).q for y in top.state))
        return top, {y: unit * weights[y] for y in top.state}, shift

    def _spread(self, own: Weights, shift: sp.Expr) -> dict[sp.Symbol, sp.Expr] | None:
        """Return the weights of all the variables when a group has its own, or None if they have none."""
        if not shift:
            return least_weights(self.system, own, self.bounded)
        # On a clock of its own, a variable's excursions are too short or too long for others to follow in proportion.
        weights = {y: own.get(y, sp.S.Zero) for y in self.system.state}
        others = (i for i, y in enumerate(self.system.state) if y not in own and y not in self.bounded)
        return None if any(max(_demands(self.system, i, weights)) > 0 for i in others) else weights

    def mark_exponent(self) -> sp.Expr:
        """Return the order from which the observed quantity lacks moments because single jumps lack them."""
        lowest = sp.oo
        for jump in self.system.jumps:
            for x, size in zip(self.system.state, jump.sizes, strict=True):
                if x not in self.bounded and (order := highest_order(jump, size)) < sp.oo:
                    weights = least_weights(self.system, {x: sp.S.One}, self.bounded)
                    if weights is None:
                        raise NoScalingError(f"the jumps of {x} have a power tail, which drives the rest too fast")
                    if (level := degree(self.system.observed, weights)) > 0:
                        lowest = min(lowest, order / level)
        return lowest


def highest_order(jump: Jump, size: sp.Expr) -> sp.Expr:
    """Return the order from which the size of a jump has no moments."""
    mark = jump.mark
    if mark.values or not size.has(MARK) or all(sp.S(end).is_finite for end in mark.support):
        return sp.oo
    try:
        power = degree(like_a_power(size, mark), {MARK: sp.S.One})
    except NoAnswerError:
        raise NoScalingError(f"the moments of the jump {size} are not known") from None
    return sp.S(mark.parameters[0]) / power if mark.law == "student" and power > 0 else sp.oo


def _on_its_own_clock(whole: System, x: sp.Symbol, weights: Weights) -> tuple[System, sp.Expr]:
    """Return the top part of one variable that raises or lowers the degree, divided by |x|^shift, and that shift."""
    own = whole.restricted([x])
    if any(x in whole.ancestors(y) for y in whole.state if y != x):
        raise NoScalingError(f"no weights balance the feedback between {x} and the other variables")
    drift, spread = _demands(own, 0, weights)
    shift = max(drift - 1, 2 * spread - 2)
    top = top_part(own, weights, shift)
    if any(degree(jump.sizes[0], weights) >= 1 for jump in own.jumps) or not any(top.coefficients()):
        raise NoScalingError(f"no weight balances the jumps of {x} with its drift")
    if sp.Tuple(*top.coefficients()).has(*(y for y in whole.state if y != x)):
        raise NoScalingError(f"the growth of {x} is neither in proportion to it nor free of the other variables")
    slowed = sp.Abs(x) ** -shift
    noises = tuple((noise[0] * sp.sqrt(slowed),) for noise in top.noises)
    return replace(top, drift=(top.drift[0] * slowed,), noises=noises), shift
