"""The tests of Kesten's conditions for a chain whose mark acts through one volatility, in any number of variables.

The marks have no bound. Within a few calm steps, every large state either has a large volatility or is no longer large.
A huge mark then leads into one direction, wherever the state was. So all large states lead into one set of directions.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import sympy as sp

from qhawkes.theory.marks import MARK
from qhawkes.theory.system.record import Jump, System, Vector
from qhawkes.theory.tail.bounds import exceeds, growth
from qhawkes.theory.tail.degrees import degree, leading
from qhawkes.theory.tail.kesten import Kesten, NotShownError, names
from qhawkes.theory.tail.volatility import after_huge_mark, calm_orbit, common_volatility, marked_factors


class Shock(NamedTuple):
    """A huge mark on a `side` multiplies the radius by |xi|^`pace`, and leaves the state in a `direction`."""

    side: int
    pace: sp.Expr
    direction: Vector


class OneVolatility(Kesten):
    """The tests, for a chain that has `shocks`."""

    @cached_property
    def volatility(self) -> sp.Expr | None:
        """The function of the group through which the mark acts at large states, if there is one."""
        mark = self.top.jumps[0].mark
        if mark.support[1].is_finite or self.rivals or self.modulators:
            return None
        found = common_volatility(marked_factors(self.top), self.cone)
        return found if found is not None and found.free_symbols <= set(self.group) else None

    def _orbit(self, system: System, point: Vector) -> list[dict[sp.Symbol, sp.Expr]]:
        return list(calm_orbit(system, point, len(system.state)))

    def _huge(self, system: System, side: int) -> tuple[sp.Expr, Vector]:
        return after_huge_mark(system.restricted(self.growing), [self.weights[x] for x in self.growing], side)

    @cached_property
    def shocks(self) -> list[Shock]:
        """What a huge mark does, on each side on which it goes on to raise the volatility."""
        if (volatility := self.volatility) is None:
            return []
        inside = {x: sp.S(self.sides[x][0] * n) for n, x in enumerate(self.growing, 1)}
        found = []
        for side in (1, -1) if self.top.jumps[0].mark.support[0].is_infinite else (1,):
            pace, limit = self._huge(self.top, side)
            direction = tuple(entry.xreplace(inside) for entry in limit)
            if pace > 0 and any(volatility.xreplace(at).is_positive for at in self._orbit(self.top, direction)):
                found.append(Shock(side, pace, direction))
        return found

    def _require_power_of_mark(self, jump: Jump, size: sp.Expr) -> None:
        """Lambda is infinite where a shock has no moment, so its root is lower. No jump may be heavier than a shock."""
        weight, of_mark = self.weights[self.growing[jump.sizes.index(size)]], {MARK: sp.S.One}
        power = growth(size, dict.fromkeys(self.system.state, sp.S.Zero) | of_mark, self.region)
        if power > weight * max(shock.pace for shock in self.shocks):
            raise NotShownError(f"the jump {size} may have a heavier tail than the mark gives to {names(self.group)}")

    def mixing(self) -> str:
        """The volatilities of a few calm steps bound the state: at their start, or after some of them."""
        volatility, top = sp.S(self.volatility), self.top.restricted(self.group)
        orbit, level = self._orbit(top, top.state), degree(volatility, self.weights)
        total = sp.Add(*(volatility.xreplace(at) for at in orbit))
        if not any(all(self._outgrows(total, level, x, value) for x, value in at.items()) for at in orbit):
            return super().mixing()
        return "a large mark leads into the same direction from every large state"

    def reached(self) -> str:
        """A huge mark acts on the whole process as on the top part, through a volatility that is soon positive."""
        mixing = self.mixing()
        for shock in self.shocks:
            pace, limit = self._huge(self.system, shock.side)
            volatility = common_volatility(limit, self.region)
            if pace != shock.pace or volatility is None:
                continue
            total = sp.S.Zero
            for at in self._orbit(self.system, self.system.state):
                total += volatility.xreplace(at)
                if exceeds(total, sp.S.One, self.region):
                    return f"from every state {names(self.group)} can go as far as one likes, and {mixing}"
        return super().reached()

    def seen(self) -> str:
        """The leading term of what is observed is not zero after a shock, or some calm steps later."""
        if self.degree > 0:
            self._require_limit(self.system.observed, self.degree)
            self.mixing()
            term = leading(self.system.observed, self.weights, self.degree)
            if any(term.xreplace(at).is_nonzero for s in self.shocks for at in self._orbit(self.top, s.direction)):
                return "the leading term of what is observed is not zero after a large mark"
        return super().seen()
