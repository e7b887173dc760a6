"""The equations of a mean for a process with a memory, where they close.

Write the increments of a variable as dy = b(x) dt + dM, with a martingale M. Then E[x] = x(0) + K * E[b]. Ito's formula
fails for a variable with a memory, so a product of two needs another equation. If both belong to a set of variables
whose drift is affine in that set, b = B x + constant, then x = E[x] + G * dM, where the resolvent G has the transform
(1 / K - B)^-1. By Ito's isometry,

    Cov(x_a, x_b) = sum over c and d of (G_ac G_bd) * E[C_cd],    with d<M_c, M_d> = C_cd(x) dt.

A product of variables with no memory counts as a variable itself, by Ito's formula. So each mean that is needed is that
of a `single`, which obeys the first equation, or of a `pair` of singles, which obeys the second.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy as sp

from qhawkes.theory.kernels import Memory
from qhawkes.theory.mark_means import mean_over_mark
from qhawkes.theory.marks import MARK
from qhawkes.theory.memory.powers import Values, coefficients_of, is_zero_number
from qhawkes.theory.memory.transforms import order_of, sign_of
from qhawkes.theory.moments.monomials import HeavyMarkError, NotClosedError
from qhawkes.theory.process import JumpProcess
from qhawkes.theory.system.derivation import at_scale
from qhawkes.theory.system.record import Jump, System, Vector
from qhawkes.theory.system.regimes import candidates, regimes_of
from qhawkes.theory.system.region import invariant_region, without_kinks
from qhawkes.theory.system.signs import Region

MOST_MEANS = 60  # chosen: equations that do not close soon pass this, and so many take some seconds to solve

Polynomial = Mapping[sp.Expr, sp.Expr]  # the coefficient of each monomial


@dataclass(frozen=True, kw_only=True)
class Closure:
    """The linear equations behind one mean. Each row holds the coefficients of 1, the singles and the pairs.

    Attributes
    ----------
    singles, kernels, start : tuples
        Each monomial that has an equation of its own, its kernel, and its value at time 0.
    pairs : tuple of (int, int)
        The places of two singles. The first is a variable with a memory.
    drift : ImmutableMatrix
        A row for each single.
    covariance : mapping from (int, int) to a row
        C_cd, wherever a pair needs it and it is not zero.
    target : ImmutableMatrix
        The row of the mean that is asked for.
    """

    singles: tuple[sp.Expr, ...]
    kernels: tuple[Memory | None, ...]
    start: tuple[sp.Expr, ...]
    pairs: tuple[tuple[int, int], ...]
    drift: sp.ImmutableMatrix
    covariance: Mapping[tuple[int, int], sp.ImmutableMatrix]
    target: sp.ImmutableMatrix

    @property
    def monomials(self) -> tuple[sp.Expr, ...]:
        """What each column stands for."""
        return (sp.S.One, *self.singles, *(self.singles[a] * self.singles[b] for a, b in self.pairs))

    @property
    def feedback(self) -> sp.ImmutableMatrix:
        """B: the part of the drift that is linear in the singles."""
        return self.drift[:, 1 : 1 + len(self.singles)]

    @property
    def push(self) -> sp.ImmutableMatrix:
        """The drift at the start, less what the pairs add."""
        return (self.drift[:, 0] + self.feedback * sp.ImmutableMatrix(self.start)).applyfunc(sp.expand)

    @cached_property
    def sources(self) -> tuple[frozenset[int], ...]:
        """For each single a, the c for which G_ac is not zero."""
        feedback, found = self.feedback, []
        for single in range(len(self.singles)):
            reached = [single]
            for row in reached:
                reached += [c for c, entry in enumerate(feedback[row, :]) if entry != 0 and c not in reached]
            found.append(frozenset(reached))
        return tuple(found)

    def terms_of(self, pair: tuple[int, int]) -> list[tuple[int, int]]:
        """Return the c and d of the terms in the covariance of a pair."""
        return [(c, d) for c, d in self.covariance if c in self.sources[pair[0]] and d in self.sources[pair[1]]]


class VolterraSystem:
    """A process that is free of T, as the `system` of its increments and the kernels that weigh them."""

    def __init__(self, system: System, kernels: Mapping[sp.Symbol, Memory]) -> None:
        self.system, self.kernels = system, dict(kernels)
        self.drift, self.moment = cache(self._drift), cache(self._moment)

    @classmethod
    def of(cls, process: JumpProcess, start: Vector) -> VolterraSystem:
        """Read a process."""
        return cls(at_scale(replace(process, memories=()), start), dict(process.memories))

    @cached_property
    def region(self) -> Region:
        """Where the state is shown to stay, for a process in numbers.

        A variable stays at or above 0 if its kernel is positive, its jumps are, and at 0 it has no noise and no
        negative flow. Unless all its increments are positive, the kernel must also be completely monotone (Abi Jaber,
        Larsson and Pulido, 2019).
        """
        system, values = self.system, Values({})
        alone = [x for x in system.state if self.kernels.keys().isdisjoint(system.ancestors(x))]
        known = invariant_region(system.restricted(alone)) if alone else Region([])

        def stays(x: sp.Symbol, region: Region) -> bool:
            row, kernel = system.state.index(x), self.kernels.get(x)
            place = {x: sp.S.Zero} if values.number(order_of(kernel)) <= 1 else {}
            is_quiet = all(noise[row].xreplace(place) == 0 for noise in system.noises)
            rises = all(_is_nonnegative(jump, jump.sizes[row], region) for jump in system.jumps)
            return is_quiet and rises and region.is_nonnegative(system.drift[row].xreplace(place))

        signed = [x for x in system.state if x not in alone and sign_of(self.kernels.get(x), values) > 0]
        positive = [x for x in signed if values.number(system.at_start[x]) >= 0]
        while True:
            region = Region([*known.facts, *positive], known.box)
            if (kept := [x for x in positive if stays(x, region)]) == positive:
                return region
            positive = kept

    def smoothed(self) -> VolterraSystem:
        """Return the process without the kinks that its state never crosses, as in sqrt(max(v, 0))."""
        smooth = VolterraSystem(without_kinks(self.system, self.region), self.kernels)
        smooth.region = self.region
        return smooth

    @cached_property
    def _switches(self) -> dict[sp.Symbol, sp.Expr]:
        """For each variable that takes a few values, the polynomial whose roots they are."""
        if self.kernels.keys() >= set(candidates(self.system)):
            return {}
        groups = (group for group in regimes_of(self.system) if self.kernels.keys().isdisjoint(group.variables))
        return {
            x: sp.Mul(*(x - value for value in set(column)))
            for group in groups
            for x, column in zip(group.variables, zip(*group.points, strict=True), strict=True)
        }

    def polynomial(self, expression: sp.Expr) -> Polynomial:
        """Return the coefficients of a polynomial in the state. For a switch between 0 and 1, g^2 counts as g."""
        state = self.system.state
        for x, zero in self._switches.items():
            if expression.is_polynomial(x):
                powers = coefficients_of(expression, x).items()
                expression = sp.Add(*(factor * sp.rem(power, zero, x) for power, factor in powers))
        terms = {m: c for m, c in coefficients_of(expression, *state).items() if not is_zero_number(c)}
        for monomial in terms:
            if not monomial.is_polynomial(*state):
                raise NotClosedError(f"the equations do not close: they need the mean of {monomial}, no polynomial")
        return terms

    def _over_jumps(self, *singles: sp.Expr) -> sp.Expr:
        total = sp.S.Zero
        for jump in self.system.jumps:
            mean = mean_over_mark(sp.Mul(*(self.system.change_of(jump, single) for single in singles)), jump.mark)
            if mean is sp.oo:
                raise HeavyMarkError("the equations need a moment of a mark that is infinite")
            total += jump.rate * mean
        return total

    def _drift(self, single: sp.Expr) -> Polynomial:
        return self.polynomial(self.system.drift_of(single) + self._over_jumps(single))

    def _moment(self, *singles: sp.Expr) -> Polynomial:
        """Return the mean product of the increments of two or more singles, in a unit of time."""
        noises = zip(*map(self.system.noise_of, singles), strict=True) if len(singles) == 2 else ()
        return self.polynomial(sp.Add(*(a * b for a, b in noises)) + self._over_jumps(*singles))

    def is_single(self, monomial: sp.Expr) -> bool:
        """Whether a monomial has an equation of its own."""
        return bool(monomial.is_Symbol) or self.kernels.keys().isdisjoint(monomial.free_symbols)

    def affine_set(self, single: sp.Expr) -> list[sp.Expr] | None:
        """Return the least set of singles that holds one, and whose drift is affine in that set, if there is one."""
        found = [single]
        for member in found:
            if not self.is_single(member) or len(found) > MOST_MEANS:
                return None
            found += [monomial for monomial in self.drift(member) if monomial != 1 and monomial not in found]
        return found

    def _factors(self, monomial: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """Return the affine sets of the two factors of a pair. Each set starts with its factor."""
        first = next(x for x in self.kernels if monomial.has(x))
        one, other = self.affine_set(first), self.affine_set(monomial / first)
        if one is None or other is None:
            name = str(monomial).replace("**", "^")
            raise NotClosedError(f"the equations do not close: with a memory, the mean of {name} has none of its own")
        return one, other

    def closure(self, function: sp.Expr, *, also: tuple[sp.Expr, ...] = ()) -> Closure:
        """Return the equations behind the mean of a polynomial, and behind those of some further singles."""
        target = self.polynomial(function)
        needed = list(dict.fromkeys(monomial for monomial in (*also, *target) if monomial != 1))
        pairs: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
        covariance: dict[tuple[sp.Expr, sp.Expr], Polynomial] = {}
        for monomial in needed:
            if len(needed) > MOST_MEANS:
                raise NotClosedError(f"the equations do not close within {MOST_MEANS} means")
            if self.is_single(monomial):
                more = list(self.drift(monomial))
            else:
                one, other = self._factors(monomial)
                pairs[monomial] = one[0], other[0]
                entries = {(c, d): self.moment(*sorted((c, d), key=str)) for c in one for d in other}
                covariance |= {key: entry for key, entry in entries.items() if entry}
                more = [*one, *other, *(term for entry in entries.values() for term in entry)]
            needed += [term for term in dict.fromkeys(more) if term != 1 and term not in needed]
        singles = [monomial for monomial in needed if monomial not in pairs]
        columns, place = [sp.S.One, *singles, *pairs], singles.index

        def rows(*polynomials: Polynomial) -> sp.ImmutableMatrix:
            return sp.ImmutableMatrix(len(polynomials), len(columns), lambda i, j: polynomials[i].get(columns[j], 0))

        return Closure(
            singles=tuple(singles),
            kernels=tuple(map(self.kernels.get, singles)),
            start=tuple(single.xreplace(self.system.at_start) for single in singles),
            pairs=tuple((place(a), place(b)) for a, b in pairs.values()),
            drift=rows(*map(self.drift, singles)),
            covariance={(place(c), place(d)): rows(entry) for (c, d), entry in covariance.items()},
            target=rows(target),
        )


def _is_nonnegative(jump: Jump, size: sp.Expr, region: Region) -> bool:
    if jump.mark.values:
        return all(region.is_nonnegative(size.xreplace({MARK: value})) for value in jump.mark.values)
    return Region(region.facts, {**region.box, MARK: jump.mark.support}).is_nonnegative(size)
