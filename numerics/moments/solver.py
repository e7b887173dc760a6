"""The moments of what is observed, order by order: in the long run, or at a time after the start."""

from __future__ import annotations

import itertools
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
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
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.mark_means import independent_terms, mean_over_mark
from qhawkes.theory.moments.monomials import HeavyMarkError
from qhawkes.theory.polynomials import Monomial
from qhawkes.theory.system.record import System

_CYCLING = 1e-9  # chosen: a mode of a chain that one step shrinks by less than this share is taken to cycle


def jumps_too_heavily(system: System, function: sp.Expr, order: int, steps: float = math.inf) -> bool:
    """Whether a single jump, which can come at once, already gives a power of a function no mean.

    In a chain that may be the second, if it takes so many `steps`.
    """
    for event in system.jumps:
        for factor, of_mark in independent_terms(system.change_of(event, function) ** order).items():
            chance = event.rate * factor
            change = system.change_of(event, chance) if system.is_chain and steps > 1 else system.drift_of(chance)
            soon = (sp.expand(part.xreplace(system.at_start)) for part in (chance, change))
            if any(value != 0 for value in soon) and mean_over_mark(of_mark, event.mark) is sp.oo:
                return True
    return False


class Powers(ABC):
    """E[f], E[f^2], ... for the observed f, without end. `notes` and `doubts` grow as they are drawn."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.generator, self.system = equations, equations.generator, equations.system
        self.observed = self.system.observed
        self.drivers = self.system.ancestors(self.observed)
        self.nonnegative = equations.is_nonnegative(self.observed)
        least, greatest = equations.region.range_of(self.observed)
        self.bounded_below, self.bounded_above = self.nonnegative or bool(least.is_finite), bool(greatest.is_finite)
        self.notes: list[str] = []
        self.doubts = list(equations.doubts)
        self.doubted = set[int]()  # the orders that a doubt of their own applies to
        self.steps = math.inf  # that a chain takes

    @abstractmethod
    def _moment(self, order: int) -> Moment:
        """Solve the equations of one order."""

    def _constant(self, value: sp.Expr, first: int) -> Iterator[Moment]:
        return (exact_moment(sp.expand(value**order), "remembers") for order in itertools.count(first))

    def _diverged(self, order: int) -> Moment:
        """Return a moment whose absolute value has no mean."""
        if self.bounded_below or order % 2 == 0:
            return INFINITE
        return exact_moment(-sp.oo, "unbounded") if self.bounded_above else UNDEFINED

    def _checked(self, order: int) -> Moment:
        try:
            if order == 1:
                # Equations that do not close are the more telling reason to refuse, so they are looked for first.
                self.generator.blocks(self.generator.power(1), most=MOST_UNKNOWNS)
                self.equations.weights(self.observed)
            moment = self._moment(order)
        except HeavyMarkError:
            if not jumps_too_heavily(self.system, self.observed, order, self.steps):
                raise
            self.notes.append(f"from order {order} on, a single jump has no such moment: the mark's tail is too heavy")
            return self._diverged(order)
        if self.generator.rounds_to_zero:
            self.doubted.add(order)
            self.doubts += [ROUNDED_TO_ZERO] * (ROUNDED_TO_ZERO not in self.doubts)
        if (self.nonnegative or order % 2 == 0) and moment.value < -moment.error:
            raise NoAnswerError("it comes out negative, so an intensity or a variance does turn negative")
        return moment

    def _settled_value(self, found: list[Moment]) -> sp.Expr | None:
        """Return the one value that f is shown to take, if there is one."""
        return None

    def __iter__(self) -> Iterator[Moment]:
        if self.system.is_absorbing({x: self.system.at_start[x] for x in self.drivers}):
            if self.drivers:
                self.notes.append("the start is an absorbing state: the process never leaves it")
            yield from self._constant(self.observed.xreplace(self.system.at_start), 1)
        found: list[Moment] = []
        for order in itertools.count(1):
            if (value := self._settled_value(found)) is not None:
                yield from self._constant(value, order)
            found.append(self._checked(order) if not found or math.isfinite(found[-1].value) else self._diverged(order))
            yield found[-1]


class AtTime(Powers):
    """The moments at a time after the start."""

    def __init__(self, equations: Equations, time: float) -> None:
        super().__init__(equations)
        self.time, self.rounded = time, self.generator.rounded()
        self.interval = float(self.system.interval or 0)
        if self.interval:
            self.steps = steps_within(time, self.interval)

    def __iter__(self) -> Iterator[Moment]:
        if self.time == 0 or self.steps == 0:
            return self._constant(self.observed.xreplace(self.system.at_start), 1)
        return super().__iter__()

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
        if not start[1:].any() and not matrix[:, [0]].count_nonzero() and not weights[0]:
            return exact_moment(sp.S.Zero, "remembers")  # nothing ever moves it from zero
        return Moment(float(value), max(float(error), sys.float_info.min), fate="remembers")  # it may have underflowed


class InLongRun(Powers):
    """The limits of the moments at long times, and whether they are those of a stationary law."""

    def __init__(self, equations: Equations, *, exact: bool = True) -> None:
        super().__init__(equations)
        self.ladder = MomentLadder(self.generator, exact=exact)
        self._means: dict[int, Moment] = {}

    def _mean(self, order: int) -> Moment:
        if order not in self._means:
            bounded_below = self.bounded_below or order % 2 == 0
            self._means[order] = self.ladder.mean(self.generator.power(order), bounded_below=bounded_below)
        return self._means[order]

    def _moment(self, order: int) -> Moment:
        moment = self._mean(order)
        if moment.fate == "unbounded":
            self._explain_growth(order)
            return moment
        if moment.fate == "oscillates":
            self._note("the moments oscillate for ever; these are their averages over time")
        elif moment.fate == "remembers":
            self._note("a mode of the equations does not decay, so these moments depend on the start")
        belongs = self._belongs_to_a_law(order, moment)
        if self.system.interval is not None and (order <= 2 or not belongs):
            radius = turning_radius(self.ladder.rounded, self.generator.power(order), MOST_UNKNOWNS)
            if radius > 1 + _CYCLING and not belongs:
                return UNDEFINED
            if abs(radius - 1) <= _CYCLING:
                self._note("the chain may cycle for ever; these are the moments' averages over its phases")
        if not belongs:
            self.doubted.add(order)
            self.doubts.append(
                f"moment {order} tends to this value, but no higher one is shown to stay finite: a stationary law, "
                "if there is one, may have another value or none"
            )
        return moment

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _belongs_to_a_law(self, order: int, moment: Moment) -> bool:
        """Whether the limit of a mean is the mean under the limiting law.

        It is not if ever rarer paths carry it, as in a critical population, which dies out and keeps its mean. Nor if
        large values of both signs cancel. A higher moment that stays finite rules out both.
        """
        if self.equations.region.is_bounded(self.observed):
            return True
        one_sided = self.bounded_below or self.bounded_above
        if one_sided or order % 2 == 0:
            restless = (monomial for block in self.ladder.restless.values() for monomial in block.monomials)
            dies_out = moment.exact == 0 and (self.nonnegative or order % 2 == 0)
            if moment.fate == "forgets" or dies_out or all(map(self._is_bounded, restless)):
                return True
        with suppress(NoAnswerError, OverflowError):
            return math.isfinite(self._mean(order + (1 if one_sided or order % 2 else 2)).value)
        return False

    def _is_bounded(self, monomial: Monomial) -> bool:
        return self.equations.region.is_bounded(self.generator.expression(monomial))

    def _explain_growth(self, order: int) -> None:
        if (point := self._absorbing_state()) is not None:
            self.doubted.add(order)
            self.doubts.append(
                f"moment {order} grows without bound, but the state {point} is absorbing: the process may end there, "
                "and then its stationary law has no tail at all"
            )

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
