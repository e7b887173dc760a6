"""Where a diffusion in one variable ends up, by Feller's tests in exact arithmetic.

The line is cut wherever the noise vanishes or a coefficient breaks down. Every test looks at one side of one cut, or at
infinity, through an expansion in a variable u that grows as the place is approached.

With the scale density s = exp(-integral of 2 drift / variance) and the speed density m = 1 / (s variance), an end
attracts if s is integrable there. Between two ends that do not, or that reflect, the stationary density is m if m is
integrable, and there is none if it is not.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy as sp

from qhawkes.theory.piecewise import KINKS
from qhawkes.theory.system.asymptotics import LOG, ONE, Expansion, Order, U, Undefined, expand
from qhawkes.theory.system.cuts import breaks, common_zeros, in_order, zeros
from qhawkes.theory.system.enclosures import Undecided, sign
from qhawkes.theory.system.record import System

_CRITICAL = (U * LOG) ** -1  # the least order that is not integrable
_DISTANCE = U**-1  # from a finite place


class End:
    """One end of a stretch of the line: its `place`, and the direction `inward` from there, which is 1 or -1."""

    def __init__(self, system: System, place: sp.Expr, inward: int, length: int) -> None:
        self.system, self.place, self.inward = system, place, inward
        point = [(U, sp.S(-inward))] if place.is_infinite else [(ONE, place), (_DISTANCE, sp.S(inward))]
        self._known = {system.state[0]: Expansion.of(point, length)}
        self._stretching = ONE if place.is_infinite else U**-2  # the size of dx/du

    def expand(self, function: sp.Expr) -> Expansion:
        """Expand a function of the variable at this end."""
        return expand(function, self._known)

    @cached_property
    def is_defined(self) -> bool:
        """Whether the model makes sense on this side."""
        try:
            for coefficient in self.system.coefficients():
                self.expand(coefficient)
            return all(self.expand(part).sign >= 0 for part, _ in self.system.nonnegative)
        except Undefined:
            return False

    @cached_property
    def drift(self) -> Expansion:
        """The drift, counted inwards."""
        return self.expand(self.system.drift[0]).times(self.inward)

    @cached_property
    def variance(self) -> Expansion:
        """The variance that the noises add in a unit of time."""
        return self.expand(self.system.covariance[0, 0])

    @cached_property
    def _pull(self) -> Expansion:
        """The derivative by u of log s."""
        return (self.drift * self.variance**sp.S.NegativeOne).times(2, self._stretching)

    def _decay(self, growth: Expansion, factor: Order) -> Expansion | None:
        """For the density factor * exp(integral of growth), return d/du of the log of its mass beyond u, to one term.

        The mass is infinite, and the result None, unless u log(u) times the density falls like a power of log(u) or
        faster. That product then has the same logarithm as the mass, to the first term.
        """
        slope = growth + growth.exactly(*(factor * self._stretching * U * LOG).growth())
        return None if slope.is_below(_CRITICAL) or slope.sign > 0 else slope

    @cached_property
    def decay(self) -> Expansion | None:
        """The derivative of the log of the mass of m beyond u, to one term. It is None if that mass is infinite."""
        return self._decay(self._pull.times(-1), self.variance.first[0] ** -1)

    @cached_property
    def attracts(self) -> bool:
        """Whether the process may reach this end, or tend to it."""
        return self._decay(self._pull, ONE) is not None if self.variance.sign else self.drift.sign < 0

    @property
    def is_ordinary(self) -> bool:
        """Whether the noise goes on up to the place, and the drift is integrable against it."""
        return self.is_defined and not self.variance.is_below(ONE) and self._pull.is_below(_CRITICAL)

    @property
    def may_stick(self) -> bool:
        """Whether the place is reached with so rough a noise that it can hold a probability of its own."""
        return self.attracts and not self.variance.is_within(_DISTANCE)

    def is_sealed(self, opposite: End) -> bool:
        """Whether no path can come in here, from a place without noise."""
        if not self.is_defined:
            return True
        # By Gronwall's lemma the mean distance stays 0, if the noise adds no local time or there is no other side.
        is_gentle = self.drift.is_within(_DISTANCE) or self.drift.sign < 0
        if is_gentle and (self.variance.is_within(_DISTANCE) or not opposite.is_defined):
            return True
        return self.variance.sign > 0 and self.decay is None  # An entrance or a regular end has a finite mass.


@dataclass(frozen=True)
class Fate:
    """What becomes of the paths, with a positive probability.

    Attributes
    ----------
    kind : {"settles", "rests", "escapes", "lingers"}
        They have a stationary law; they tend to a point, or to infinity; or they return for ever, but spend ever more
        of their time near one end.
    ends : tuple of End
        If they settle, the ends of each stretch of the range, in order. Otherwise the one end where they go.
    """

    kind: Literal["settles", "rests", "escapes", "lingers"]
    ends: tuple[End, ...]


def fates(system: System, functions: Iterable[sp.Expr], length: int) -> list[Fate]:
    """Return the fates of a diffusion in one variable, in numbers, or raise `Undecided`.

    The line is also cut at the breaks of some `functions`. Each expansion keeps `length` terms.

    >>> x = sp.Symbol("x", real=True)
    >>> [fate] = fates(System(state=(x,), drift=(1 - x,), noises=((x,),), observed=x, start=(-sp.S.One,)), [], 3)
    >>> fate.kind, [end.place for end in fate.ends]
    ('settles', [0, oo])
    """
    (x,), (start,), noises = system.state, system.start, [noise for (noise,) in system.noises if noise != 0]
    conditions = [part for part, _ in system.nonnegative]
    cuts = set().union(*(breaks(part, x) for part in (*system.coefficients(), *conditions, *functions)))
    cuts = cuts.union(common_zeros(noises, x), *(zeros(part, x) for part in conditions if part != 0))
    line = _Line(system, cuts, length)
    can_vanish = all(noise.has(*KINKS) for noise in noises)
    if can_vanish and system.drift[0] != 0 and any(end.is_defined and not end.variance.sign for end in line.ends[::2]):
        line = _Line(system, cuts | zeros(system.drift[0], x), length)  # Without noise, a zero of the drift stops it.
    return list(line.from_point(start))


class _Line:
    """The line, cut into stretches. Stretch k has the ends 2k and 2k + 1, so the end i faces the end i ^ 1."""

    def __init__(self, system: System, cuts: Iterable[sp.Expr], length: int) -> None:
        self.system, self.cuts, self.length = system, in_order(cuts), length
        sides = [(-sp.oo, 1), *((cut, inward) for cut in self.cuts for inward in (-1, 1)), (sp.oo, -1)]
        self.ends = [End(system, place, inward, length) for place, inward in sides]

    def _across(self, i: int) -> int:
        """Return the end on the other side of a cut."""
        return i - self.ends[i].inward

    def _is_crossed(self, i: int) -> bool:
        """Whether the noise carries the process through a cut both ways (Engelbert and Schmidt)."""
        return (
            not self.ends[i].place.is_infinite and self.ends[i].is_ordinary and self.ends[self._across(i)].is_ordinary
        )

    def _way_out(self, i: int) -> int | None:
        """Return the end by which the process leaves a cut that the noise does not cross, or None if it stays there."""
        sides = {j: self.ends[j] for j in (i, self._across(i))}
        defined = [end for end in sides.values() if end.is_defined]
        pushes = {0 if end.drift.is_below(ONE) else end.inward * end.drift.sign for end in defined}
        if len(pushes) != 1 or not all(end.variance.is_below(ONE) for end in defined):
            raise Undecided  # The model does not say what happens there.
        (push,), way = pushes, None
        for j, end in sides.items():
            if end.inward == push and end.is_defined:
                way = j
            elif end.inward == push or not end.is_sealed(self.ends[self._across(j)]):
                raise Undecided  # It leaves the model's domain, or the equation has several solutions.
        return way

    def from_point(self, start: sp.Expr) -> Iterator[Fate]:
        """Yield the fates from a start."""
        sides = [sign(start - cut) for cut in self.cuts]
        i = 2 * sum(side >= 0 for side in sides)
        end = self.ends[i]
        if not end.is_defined and 0 not in sides:
            raise Undecided
        if 0 in sides and not self._is_crossed(i):
            way = self._way_out(i)
            yield from [Fate("rests", (End(self.system, start, 0, self.length),))] if way is None else self._from(way)
        elif not end.variance.sign and not end.drift.sign:
            yield Fate("rests", (End(self.system, start, 0, self.length),))
        else:
            yield from self._from(i)

    def _from(self, i: int) -> Iterator[Fate]:
        """Yield the fates from within the stretch of an end. A drift carries one way only, so this comes to a stop."""
        low, high = i & ~1, i | 1
        while self._is_crossed(low):
            low -= 2
        while self._is_crossed(high):
            high += 2
        found: list[Fate] = []
        for j in (low, high):
            if not (end := self.ends[j]).attracts:
                continue
            if end.place.is_infinite:
                found.append(Fate("escapes", (end,)))
            elif (way := self._way_out(j)) != j:
                found += [Fate("rests", (end,))] if way is None else self._from(way)
        if not found:  # Each end repels or reflects.
            found = [Fate("lingers", (self.ends[j],)) for j in (low, high) if self.ends[j].decay is None]
        yield from found or [Fate("settles", tuple(self.ends[low : high + 1]))]
