"""Whether a variable can go as far as one likes from every state, with no barrier and no state to die in."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail.bounds import exceeds
from qhawkes.theory.tail.volatility import after_step


def has_way_out(system: System, region: Region, x: sp.Symbol, side: int) -> bool:
    """Whether a variance, or some push, is shown to stay positive all the way out on one side.

    >>> x = sp.Symbol("x", real=True)
    >>> systems = (System(state=(x,), drift=(b - x,), noises=((x,),), observed=x, start=(sp.S.One,)) for b in (1, 0))
    >>> [has_way_out(system, Region([x]), x, 1) for system in systems]
    [True, False]
    """
    i = system.state.index(x)
    ways = [(system.covariance[i, i],), *_pushes(system, x, side)]
    return any(all(acts_inside(factor, system, region, x) for factor in way) for way in ways)


def acts_inside(strength: sp.Expr, system: System, region: Region, x: sp.Symbol) -> bool:
    """Whether something is positive everywhere, or fails to be so only at an end of x which some push leaves."""
    if exceeds(strength, sp.S.One, region):
        return True
    low, high = region.range_of(x)
    end, inward = (low, 1) if low.is_finite else (high, -1)
    if not end.is_finite or not any(exceeds(strength, f, region) for f in (inward * (x - end), (x - end) ** 2)):
        return False
    at_end = ([factor.xreplace({x: end}) for factor in push] for push in _pushes(system, x, inward))
    return any(all(exceeds(factor, sp.S.One, region) for factor in push) for push in at_end)


def _pushes(system: System, x: sp.Symbol, side: int) -> Iterator[tuple[sp.Expr, ...]]:
    """Yield the drift of a variable towards one side, and then the rate and the size of each jump towards it."""
    i = system.state.index(x)
    yield (side * system.drift[i],)
    for jump in system.jumps:
        yield from ((jump.rate, side * jump.sizes[i].xreplace({MARK: value})) for value in _some_values(jump.mark))
        # A chain's own pull is in its jump. A mark with no bound on either side outweighs it: at once or, where the
        # mark has no effect, after one step with a mark next to 0.
        if system.is_chain and jump.mark.support[0].is_infinite and not (slope := jump.sizes[i].diff(MARK)).has(MARK):
            yield jump.rate, slope**2
            calm = {y: to.xreplace({MARK: sp.S.Zero}) for y, to in zip(system.state, after_step(system), strict=True)}
            yield jump.rate, slope**2 + slope.xreplace(calm) ** 2


def _some_values(mark: Mark) -> list[sp.Expr]:
    """Return a few values that a mark can take, or come as near to as one likes."""
    if mark.values:
        return [value for value, chance in zip(mark.values, mark.probabilities, strict=True) if chance > 0]
    low, high = mark.support
    return [low, high] if high.is_finite else [sp.S(value) for value in (1, -1, 100, -100) if value >= low]
