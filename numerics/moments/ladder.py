"""The long-run mean of a polynomial: block by block, in exact arithmetic while the blocks are small."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse.linalg import splu

from qhawkes.numerics.moments.blocks import ROUNDING, MomentBlock, sparse_matrix
from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.moments import stationary as exactly
from qhawkes.theory.moments.modes import Fate, LongRun, long_run
from qhawkes.theory.moments.monomials import MomentGenerator, TooLargeError
from qhawkes.theory.polynomials import Monomial, Polynomial

# Tuned, so that one order takes some seconds at most.
MOST_UNKNOWNS = 6000  # new ones at each order
MOST_EXACT = 36  # in a block that is solved exactly
MOST_FOLLOWED = 1500  # in a system whose modes are followed exactly from the start
# Chosen: near a pole, a transform grows a hundredfold from the first of these relative distances to the second.
_NEAR, _NEARER, _POLE_GROWTH = 1e-5, 1e-7, 30
_ROUNDED_DIGITS = (20, 40)  # chosen: an answer must not depend on which of these irrational constants are rounded to


@dataclass(frozen=True)
class Moment:
    """One mean. `value` is nan if there is none, and `exact` is None if it was found in double precision."""

    value: float
    error: float = 0.0
    exact: sp.Expr | None = None
    fate: Fate = "forgets"


INFINITE = Moment(math.inf, exact=sp.oo, fate="unbounded")
UNDEFINED = Moment(math.nan, fate="unbounded")


def exact_moment(value: sp.Expr, fate: Fate = "forgets") -> Moment:
    """Round an exact mean, which must be within the range of doubles."""
    if value is sp.nan:
        return UNDEFINED
    if not value.is_infinite and (math.isinf(float(value)) or (value != 0 and abs(float(value)) < 1e-307)):
        raise OverflowError
    if value.has(sp.Float):
        return Moment(float(value), ROUNDING * abs(float(value)), fate=fate)
    return Moment(float(value), exact=value, fate=fate)


class MomentLadder:
    """The means of monomials, each solved once those that it depends on are."""

    def __init__(self, generator: MomentGenerator, *, exact: bool = True) -> None:
        self.generator, self.rounded = generator, generator.rounded()
        self.exact: dict[Monomial, sp.Expr] | None = {generator.one: sp.S.One} if exact else None
        self.means: dict[Monomial, tuple[float, float]] = {generator.one: (1.0, 0.0)}  # with their errors
        self.restless: dict[Monomial, MomentBlock] = {}  # the blocks not known to be stable, by their first monomial

    def mean(self, polynomial: Polynomial, *, bounded_below: bool = False) -> Moment:
        """Return the limit, or the average over time, of the mean of a polynomial from the start."""
        unsolved = self.settle(polynomial)
        if not unsolved:
            return self._settled_mean(polynomial)
        monomials = [monomial for group in unsolved for monomial in group]
        if self._surely_grows(polynomial, unsolved) or (bounded_below and self._has_growing_pole(polynomial, unsolved)):
            return INFINITE
        # A mean whose rate of change settles away from zero grows in proportion to time, as a price's variance does.
        slope = self.generator.act(polynomial)
        if not any(monomial in slope for monomial in monomials):
            rate = self._settled_mean(slope)
            if abs(rate.value) > rate.error:
                return exact_moment(sp.oo if rate.value > 0 else -sp.oo, "unbounded")
        moment = self._followed(polynomial)
        return INFINITE if bounded_below and moment.fate == "unbounded" else moment

    def needed_by_returns(self, monomial: Monomial) -> tuple[float, float]:
        """Return the stationary mean of a monomial, which must be finite, and its error."""
        mean = self.mean({monomial: 1})
        if not math.isfinite(mean.value):
            name = self.generator.expression(monomial)
            raise NoAnswerError(f"returns depend on E[{name}], which has no stationary value; lower the feedback")
        return mean.value, mean.error

    def closure(self, polynomial: Polynomial, most: int) -> list[Monomial]:
        """Return all the monomials that a polynomial leads to, but the constant."""
        return [monomial for group in self.rounded.blocks(polynomial, most=most) for monomial in group]

    def settle(self, polynomial: Polynomial) -> list[list[Monomial]]:
        """Solve each block that is stable and leads only to such blocks. Return the others."""
        walker = self.rounded if self.exact is None else self.generator
        unsolved: list[list[Monomial]] = []
        for group in walker.blocks(polynomial, known=self.means, most=MOST_UNKNOWNS):
            if group[0] in self.restless:
                unsolved.append(group)
                continue
            # Exact rows keep a rate that cancels at zero, where a sum of floats could leave it just below.
            block, members = MomentBlock(self.generator, walker, group), set(group)
            if not block.verdict():
                self.restless[group[0]] = block
                unsolved.append(group)
            elif unsolved and any(n not in self.means and n not in members for m in group for n in walker.row(m)):
                unsolved.append(group)
            else:
                self._solve(block)
        return unsolved

    def _solve(self, block: MomentBlock) -> None:
        if self.exact is not None and len(block.monomials) <= MOST_EXACT:
            with suppress(exactly.InexactError):
                solution = exactly.solve_block(self.generator, block.monomials, self.exact)
                self.exact |= solution
                self.means |= {monomial: (float(value), 0.0) for monomial, value in solution.items()}
                return
        self.exact = None
        sources, errors = np.array([self._solved_part(self.rounded.row(monomial)) for monomial in block.monomials]).T
        with np.errstate(all="ignore"):
            solved = zip(*block.solve(sources, errors), strict=True)
        self.means |= dict(zip(block.monomials, solved, strict=True))

    def _solved_part(self, polynomial: Polynomial) -> tuple[float, float]:
        """Return the mean, and its error, of those terms whose monomials are solved."""
        terms = [(float(c), *self.means[m]) for m, c in polynomial.items() if m in self.means]
        error = sum(abs(c) * (error + ROUNDING * abs(value)) for c, value, error in terms)
        if not math.isfinite(error):
            raise OverflowError
        return math.fsum(c * value for c, value, _ in terms), float(error)

    def _settled_mean(self, polynomial: Polynomial) -> Moment:
        if self.exact is None:
            return Moment(*self._solved_part(polynomial))
        return exact_moment(exactly.mean(polynomial, self.exact))

    def _surely_grows(self, polynomial: Polynomial, unsolved: Sequence[Sequence[Monomial]]) -> bool:
        """Where no term is negative, nothing can cancel: an unstable block that the constant feeds must grow."""
        one = self.generator.one
        monomials = self.closure(polynomial, most=len(self.means) + MOST_UNKNOWNS)
        links = (c for m in monomials for n, c in self.rounded.row(m).items() if n != m)
        weights = (c for m, c in polynomial.items() if m != one)
        if not (all(c > 0 for c in links) and all(c > 0 for c in weights)):
            return False
        if not all(self.generator.at_start(monomial) >= 0 for monomial in monomials):
            return False
        for block in (self.restless[group[0]] for group in unsolved if group[0] in self.restless):
            reached = self.closure(dict.fromkeys(block.monomials), most=len(monomials))
            if any(one in self.rounded.row(monomial) for monomial in reached) and block.verdict() is False:
                return True
        return False

    def _has_growing_pole(self, polynomial: Polynomial, unsolved: Sequence[Sequence[Monomial]]) -> bool:
        """Whether the Laplace transform of the mean plainly has a pole at a growing mode of some block."""
        modes = [self.restless[group[0]].growing_mode() for group in unsolved if group[0] in self.restless]
        if not any(modes):
            return False
        monomials = [*self.closure(polynomial, most=len(self.means) + MOST_UNKNOWNS), self.generator.one]
        matrix, identity = sparse_matrix(self.rounded, monomials), sparse.eye_array(len(monomials))
        start = np.array([float(self.generator.at_start(monomial)) for monomial in monomials], dtype=complex)
        weights = np.array([float(polynomial.get(monomial, 0)) for monomial in monomials])
        for mode in filter(None, modes):
            with suppress(RuntimeError):  # a mode this slow may be lost in the rounding of the matrix
                near, nearer = (
                    splu(sparse.csc_array((mode + distance * mode.real) * identity - matrix)).solve(start)
                    for distance in (_NEAR, _NEARER)
                )
                # What is left where large terms cancel is rounding, and no pole.
                seen = abs(weights @ nearer) > _NEAR * (np.abs(weights) @ np.abs(nearer))
                if seen and abs(weights @ nearer) > _POLE_GROWTH * abs(weights @ near):
                    return True
        return False

    def _followed(self, polynomial: Polynomial) -> Moment:
        with suppress(TooLargeError):
            monomials = [m for group in self.generator.blocks(polynomial, most=MOST_FOLLOWED) for m in group]
            with suppress(exactly.InexactError):
                exact = long_run(self.generator, polynomial, monomials)
                return exact_moment(exact.value, exact.fate)
            coarse, fine = (long_run(self.generator, polynomial, monomials, digits=n) for n in _ROUNDED_DIGITS)
            # Rounding can spoil a cancellation and so excite a mode. It cannot be trusted to show growth.
            if fine.fate != "unbounded" and _agree(coarse, fine):
                return Moment(float(fine.value), ROUNDING * abs(float(fine.value)), fate=fine.fate)
        raise NotConvergedError("its equations have a mode that may not decay, and it is too costly to follow it")


def _agree(coarse: LongRun, fine: LongRun) -> bool:
    return coarse.fate == fine.fate and bool(abs(coarse.value - fine.value) <= ROUNDING * abs(fine.value) / 2)
