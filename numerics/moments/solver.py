"""The moments of what a Markov model observes: in the long run, or at a time after the start."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import sympy as sp
from scipy import sparse

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.steps import steps_within
from qhawkes.numerics.moments.blocks import sparse_matrix
from qhawkes.numerics.moments.chain import iterate, turning_radius
from qhawkes.numerics.moments.conditions import ROUNDED_TO_ZERO, Equations
from qhawkes.numerics.moments.evolution import Shaker, evolve, with_errors
from qhawkes.numerics.moments.ladder import INFINITE, MOST_UNKNOWNS, UNDEFINED, Moment, MomentLadder, exact_moment
from qhawkes.numerics.moments.powers import Powers
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.polynomials import Monomial
from qhawkes.theory.tail.one_variable import one_variable_tail

_CYCLING = 1e-9  # chosen: a mode of a chain that one step shrinks by less than this share is taken to cycle


class MarkovPowers(Powers):
    """The moments from the generator's linear equations."""

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations.system, equations.region, equations.doubts)
        self.equations, self.generator = equations, equations.generator

    def method(self, moments: Sequence[Moment]) -> str:
        rounded = any(moment.exact is None and math.isfinite(moment.value) for moment in moments)
        arithmetic = ", in double precision" if rounded else "" if self.doubts else ", in exact arithmetic"
        return f"the generator's linear system{arithmetic}"

    def _check_equations(self) -> None:
        # Equations that do not close are the more telling reason to refuse, so they are looked for first.
        self.generator.blocks(self.generator.power(1), most=MOST_UNKNOWNS)
        super()._check_equations()

    def _doubt_rounding(self, order: int) -> None:
        if self.generator.rounds_to_zero:
            self._doubt(order, ROUNDED_TO_ZERO)


class AtTime(MarkovPowers):
    """The moments at a time after the start."""

    def __init__(self, equations: Equations, time: float) -> None:
        super().__init__(equations)
        self.time, self.rounded = time, self.generator.rounded()
        self.interval = float(self.system.interval or 0)
        if self.interval:
            self.steps = steps_within(time, self.interval)
        self.is_at_start = time == 0 or self.steps == 0

    def _moment(self, order: int) -> Moment:
        power = self.generator.power(order)
        groups = self.rounded.blocks(power, most=MOST_UNKNOWNS)
        monomials = [self.generator.one, *itertools.chain(*groups)]
        matrix = sparse.csr_array(sparse_matrix(self.rounded, monomials))
        start = np.array([float(self.generator.at_start(monomial)) for monomial in monomials])
        weights = np.array([float(power.get(monomial, 0)) for monomial in monomials])

        def compute(shake: Shaker) -> Array:
            sought, rates, first = shake.values(weights), shake.matrix(matrix), shake.values(start)
            if self.interval:
                return np.array([sought @ iterate(rates * self.interval, first, int(self.steps))])
            return np.array([sought @ evolve(rates, first, self.time)])

        (value,), (error,) = with_errors(compute)
        if not math.isfinite(error):
            raise OverflowError
        self._doubt_rounding(order)
        if not start[1:].any() and not matrix[:, [0]].count_nonzero() and not weights[0]:
            return exact_moment(sp.S.Zero, "remembers")  # nothing ever moves it from zero
        return Moment(float(value), max(float(error), sys.float_info.min), fate="remembers")  # it may have underflowed


class InLongRun(MarkovPowers):
    """The limits of the moments at long times, and whether they are those of a stationary law."""

    def __init__(self, equations: Equations, *, exact: bool = True) -> None:
        super().__init__(equations)
        self.ladder = MomentLadder(self.generator, exact=exact)

    def _long_run(self, function: sp.Expr, order: int) -> Moment:
        if function != self.observed:
            return self.ladder.mean(
                self.generator.polynomial(sp.expand(function**order), ""), bounded_below=order % 2 == 0
            )
        return self.ladder.mean(self.generator.power(order), bounded_below=self.bounded_below or order % 2 == 0)

    def _exists(self, order: int) -> bool:
        """A diffusion in one variable has an exact tail, which shows every moment below its exponent."""
        if super()._exists(order):
            return True
        tail = one_variable_tail(self.system, "both")
        return tail is not None and bool(tail.kind == "light" or (tail.exponent or 0) > order)

    def _moment(self, order: int) -> Moment:
        moment = self.long_run(self.observed, order)
        self._doubt_rounding(order)
        if moment.fate == "unbounded":
            return self._unbounded(order, moment)
        if moment.fate == "oscillates":
            self._note("the moments oscillate for ever; these are their averages over time")
        elif moment.fate == "remembers":
            self._note("a mode of the equations does not decay, so these moments may depend on the start")
        exists = self._exists(order)
        belongs = exists and self._belongs_to_a_law(order, moment)
        if self.system.interval is not None and (order <= 2 or not belongs):
            radius = turning_radius(self.ladder.rounded, self.generator.power(order), MOST_UNKNOWNS)
            if radius > 1 + _CYCLING and not belongs:
                return UNDEFINED
            if abs(radius - 1) <= _CYCLING:
                self._note("the chain may cycle for ever; these are the moments' averages over its phases")
        if not exists:
            self._withhold(order)
        elif not belongs:
            self._doubt(
                order,
                f"moment {order} tends to this value, but no higher one is shown to stay finite: a stationary law, "
                "if there is one, may have another value or none",
            )
        return moment

    def _belongs_to_a_law(self, order: int, moment: Moment) -> bool:
        """Whether the limit of a mean is the mean under the limiting law, given that this law has one.

        It is not if ever rarer paths carry it, as in a critical population, which dies out and keeps its mean. A higher
        moment that stays finite rules that out.
        """
        restless = (monomial for block in self.ladder.restless.values() for monomial in block.monomials)
        dies_out = moment.exact == 0 and (self.nonnegative or order % 2 == 0)
        if moment.fate == "forgets" or dies_out or self.region.is_bounded(self.observed):
            return True
        higher = order + (1 if self.bounded_below or self.bounded_above or order % 2 else 2)
        return all(map(self._is_bounded, restless)) or self._stays_finite(self.observed, higher)

    def _is_bounded(self, monomial: Monomial) -> bool:
        return self.region.is_bounded(self.generator.expression(monomial))

    def _diverged(self, order: int) -> Moment:
        return self._from_density(order) or super()._diverged(order)

    def _from_density(self, order: int) -> Moment | None:
        """Return a moment that the stationary density of a diffusion in one variable shows not to be finite."""
        tails = [one_variable_tail(self.system, side) for side in ("upper", "lower")]
        if None in tails:
            return None
        above, below = (bool(tail and tail.exponent is not None and tail.exponent <= order) for tail in tails)
        if not (above or below):
            return None
        self.shown_by_density.add(order)
        if order % 2 == 0 or not below:
            return INFINITE
        return UNDEFINED if above else exact_moment(-sp.oo, "unbounded")

    def _unbounded(self, order: int, moment: Moment) -> Moment:
        """Say what a mean that grows without bound tells of the stationary law. Its sign may be that of the start."""
        if (shown := self._from_density(order)) is not None:
            return shown
        tail, grows = one_variable_tail(self.system, "both"), f"moment {order} grows without bound, but"
        if (point := self._absorbing_state()) is not None:
            fate = "the process may end there, and then its stationary law has no tail at all"
            self._doubt(order, f"{grows} the state {point} is absorbing: {fate}")
        elif tail is not None and tail.kind != "not stationary":
            self._doubt(order, f"{grows} only through ever rarer paths: {tail.reason}")
        elif tail is None and order % 2 and math.isinf(moment.value) and not self._keeps_to_one_side():
            sign = "in a stationary law, if there is one, it may have the other sign or no value"
            self._doubt(order, f"{grows} what is observed may take both signs: {sign}")
        return moment

    def _absorbing_state(self) -> str | None:
        """Look at the origin, and at the point that the mean of the state tends to."""
        points = [dict.fromkeys(self.drivers, sp.S.Zero)]
        with suppress(NoAnswerError, OverflowError):
            ladder = MomentLadder(self.generator)
            means = {x: ladder.mean(self.generator.polynomial(x, "")).exact for x in self.drivers}
            if all(mean is not None and mean.is_finite for mean in means.values()):
                points.append(means)
        for point in filter(self.system.is_absorbing, points):
            return ", ".join(f"{x} = {value}" for x, value in point.items())
        return None

    def _settled_value(self, found: list[Moment]) -> sp.Expr | None:
        exact = [moment.exact for moment in found]
        if None in exact or not all(math.isfinite(moment.value) and moment.fate != "oscillates" for moment in found):
            return None
        dies_out = exact == [0] and self.nonnegative
        if dies_out or (len(exact) == 2 and sp.expand(exact[1] - exact[0] ** 2) == 0):  # type: ignore[operator]
            if self.system.restricted(self.drivers).is_random:
                self.notes.append("what is observed ends at one value; these are its powers, whatever rare paths do")
            return exact[0]
        return None
