"""The structure of GARCH and its kin: a chain whose mark acts through one volatility.

At large states a step is X -> D(X) + G(S(X), xi), where S is one function of the state that is never negative. D is the
step with a calm mark. If S > 0, a huge mark leaves the state in a direction that does not depend on where it was.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from qhawkes.theory.chain import roots_outside
from qhawkes.theory.marks import MARK, factors_by_function
from qhawkes.theory.system.record import System, Vector
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail.degrees import degree, leading

_HUGE = sp.Dummy("huge", positive=True)


def after_step(chain: System) -> Vector:
    """Return the state after one step of a chain."""
    return tuple(map(sp.Add, chain.state, *(map(roots_outside, jump.sizes) for jump in chain.jumps)))


def calm_orbit(chain: System, point: Sequence[sp.Expr], steps: int) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Yield a state, and where each of some steps with a calm mark leaves it. The mark is 0, or as near as it comes."""
    calm = sp.Max(chain.jumps[0].mark.support[0], 0)
    step = [entry.xreplace({MARK: calm}) for entry in after_step(chain)]
    table = dict(zip(chain.state, point, strict=True))
    for _ in range(steps + 1):
        yield table
        table = {x: entry.xreplace(table) for x, entry in zip(chain.state, step, strict=True)}


def common_volatility(factors: Iterable[sp.Expr], region: Region) -> sp.Expr | None:
    """Return an S, never negative in a region, if each factor that is not zero is a number times a power of it."""
    bases = []
    for factor in (factor for factor in factors if factor != 0):
        base, power = factor.as_independent(*factor.free_symbols, as_Add=False)[1].as_base_exp()
        if not (base.free_symbols and power.is_positive):
            return None
        bases.append(base**2 if power.is_even or isinstance(base, sp.Abs) else base)
    if not bases or not all(sp.cancel(base / bases[0]).is_number for base in bases):
        return None
    return next((sign * bases[0] for sign in (1, -1) if region.is_nonnegative(sign * bases[0])), None)


def marked_factors(chain: System) -> list[sp.Expr]:
    """Return the factor of each function of the mark in a step, or the whole term if they cannot be parted."""
    terms = (pair for entry in after_step(chain) for pair in factors_by_function(entry).items())
    return [factor if of.free_symbols == {MARK} else factor * of for of, factor in terms if of.has(MARK)]


def after_huge_mark(chain: System, weights: Sequence[sp.Expr], side: int) -> tuple[sp.Expr, Vector]:
    """Return k and the limit of x_i / |xi|^(k w_i) after a step, as the mark grows on one side. Not all are zero."""
    far, of_mark = [entry.xreplace({MARK: side * _HUGE}) for entry in after_step(chain)], {_HUGE: sp.S.One}
    pace = max(degree(entry, of_mark) / weight for entry, weight in zip(far, weights, strict=True))
    limits = (leading(entry, of_mark, pace * weight) for entry, weight in zip(far, weights, strict=True))
    return pace, tuple(sp.factor_terms(entry.xreplace({_HUGE: sp.S.One})) for entry in limits)
