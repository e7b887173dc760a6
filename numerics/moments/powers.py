"""The moments of what is observed, order by order: what holds with a memory and without, whichever equations apply."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache

import sympy as sp

from qhawkes.numerics.moments.conditions import counts_as_nonnegative
from qhawkes.numerics.moments.ladder import INFINITE, UNDEFINED, Moment, exact_moment
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.moments.monomials import HeavyMarkError
from qhawkes.theory.moments.weights import jumps_too_heavily, linear_weights
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import Region


class Powers(ABC):
    """E[f], E[f^2], ... for the observed f, without end, as the equations give them.

    `notes` and `doubts` grow as they are drawn. So do three sets of orders: those that are `doubted` for a reason of
    their own, those that must be `withheld` from the user, since the moment may not exist, and those that are
    `shown_by_density` not to be finite in the stationary law.
    """

    def __init__(self, system: System, region: Region, doubts: Iterable[str], *, is_intensity: bool = False) -> None:
        self.system, self.region, self.observed = system, region, system.observed
        self.drivers = system.ancestors(self.observed)
        self.nonnegative = is_intensity or counts_as_nonnegative(self.observed, system, region)
        least, greatest = region.range_of(self.observed)
        self.bounded_below, self.bounded_above = self.nonnegative or bool(least.is_finite), bool(greatest.is_finite)
        self.notes: list[str] = []
        self.doubts = list(doubts)
        self.is_model_doubted = bool(self.doubts)
        self.doubted, self.withheld, self.shown_by_density = set[int](), set[int](), set[int]()
        self.is_at_start = False
        self.steps = math.inf  # that a chain takes
        self.long_run = cache(self._long_run)

    @abstractmethod
    def method(self, moments: Sequence[Moment]) -> str:
        """Say how the moments that were drawn have been found."""

    @abstractmethod
    def _moment(self, order: int) -> Moment:
        """Solve the equations of one order."""

    def _long_run(self, function: sp.Expr, order: int) -> Moment:
        """Return the limit of the mean of a function's power. The moments at a time never need it."""
        raise NotImplementedError

    def _check_equations(self) -> None:
        """Refuse if the equations are not known to hold."""
        linear_weights(self.system, self.region, self.drivers)

    def _settled_value(self, found: list[Moment]) -> sp.Expr | None:
        """Return the one value that f is shown to take, if there is one."""
        return None

    def __iter__(self) -> Iterator[Moment]:
        if self.is_at_start or self.system.is_absorbing({x: self.system.at_start[x] for x in self.drivers}):
            if self.drivers and not self.is_at_start:
                self._note("the start is an absorbing state: the process never leaves it")
            yield from _powers_of(self.observed.xreplace(self.system.at_start), 1)
        found: list[Moment] = []
        for order in itertools.count(1):
            if (value := self._settled_value(found)) is not None:
                yield from _powers_of(value, order)
            found.append(self._checked(order) if not found or math.isfinite(found[-1].value) else self._diverged(order))
            yield found[-1]

    def _checked(self, order: int) -> Moment:
        try:
            if order == 1:
                self._check_equations()
            moment = self._moment(order)
        except HeavyMarkError:
            if not jumps_too_heavily(self.system, self.observed, order, self.steps):
                raise
            self._note(f"from order {order} on, a single jump has no such moment: the mark's tail is too heavy")
            return self._diverged(order)
        if (self.nonnegative or order % 2 == 0) and moment.value < -moment.error:
            raise NoAnswerError("it comes out negative, so an intensity or a variance does turn negative")
        return moment

    def _diverged(self, order: int) -> Moment:
        """Return a moment whose absolute value has no mean."""
        if self.bounded_below or order % 2 == 0:
            return INFINITE
        if self.bounded_above:
            return exact_moment(-sp.oo, "unbounded")
        self._note(
            "an odd moment is left undefined where one side is infinite, and the other is not shown to be finite"
        )
        return UNDEFINED

    def _exists(self, order: int) -> bool:
        """Whether a moment with a finite limit is shown to exist in the long run.

        The two sides of an odd moment can cancel in its equations while each is infinite. They cannot if f keeps to one
        side, if the next moment is finite, or if that power of each term of f has a mean. An intensity counts as
        keeping to one side only if that is not in doubt.
        """
        if order % 2 == 0 or self._keeps_to_one_side():
            return True
        return self._stays_finite(self.observed, order + 1) or all(
            self._stays_finite(term, order if self._is_one_sided(term) else order + 1)
            for term in sp.Add.make_args(sp.expand(self.observed))
            if not self.region.is_bounded(term)
        )

    def _keeps_to_one_side(self) -> bool:
        return (self.nonnegative and not self.is_model_doubted) or self._is_one_sided(self.observed)

    def _is_one_sided(self, function: sp.Expr) -> bool:
        return any(end.is_finite for end in self.region.range_of(function)) or self.region.is_nonnegative(function)

    def _stays_finite(self, function: sp.Expr, order: int) -> bool:
        with suppress(NoAnswerError, OverflowError):
            return math.isfinite(self.long_run(function, order).value)
        return False

    def _withhold(self, order: int) -> None:
        self.withheld.add(order)
        self._doubt(
            order,
            f"moment {order} is not given, as no higher one is shown to stay finite: in a stationary law, if there is "
            "one, its two sides may both be infinite; `--at` gives it at a time",
        )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _doubt(self, order: int, doubt: str) -> None:
        self.doubted.add(order)
        if doubt not in self.doubts:
            self.doubts.append(doubt)


def _powers_of(value: sp.Expr, first: int) -> Iterator[Moment]:
    return (exact_moment(sp.expand(value**order), "remembers") for order in itertools.count(first))
