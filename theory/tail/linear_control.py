"""The test of the direction, where one variance drives several signed variables that are coupled linearly.

At large states the signed variables y obey dy = A y dt + sqrt(V) B dW, with constant matrices A and B. There are too
few noises to push each by itself. But if (A, B) is controllable, in Kalman's sense, the noises can take y anywhere in
any time for as long as V is positive. A hard push then makes the process forget its start, as if each were steered.
"""

from __future__ import annotations

import sympy as sp

from qhawkes.theory.tail.kesten import Kesten, NotShownError, names
from qhawkes.theory.tail.linear import is_controllable, linear_part


class LinearControl(Kesten):
    """The tests, with a second one of the direction."""

    def mixing(self) -> str:
        """Each variable is steered or follows, or else the signed ones are controllable and the others follow."""
        try:
            return super().mixing()
        except NotShownError:
            if self._is_controlled():
                return f"one variance controls {names(self._signed)}, and each variable feeds all the others"
            raise

    @property
    def _signed(self) -> list[sp.Symbol]:
        return [x for x in self.growing if not self._keeps_its_sign(x)]

    def _is_controlled(self) -> bool:
        top, signed = self.top, self._signed
        if top.jumps or not signed or set(self.group) != set(self.growing):
            return False
        driven, followers = top.restricted(signed), top.restricted(x for x in top.state if x not in signed)
        if not (driven.noises and self._follow_linearly(followers)):
            return False
        matrix, rests = linear_part(driven.drift, signed)
        variance = next(entry for entry in driven.covariance.diagonal() if entry != 0)
        inputs = driven.covariance.applyfunc(lambda entry: sp.cancel(entry / variance))  # B B^T has the range of B.
        if any(rest != 0 for rest in rests) or inputs.free_symbols or not is_controllable(matrix, inputs):
            return False
        # The variance must not vanish on the way. A follower sees to that, as it only decays exponentially.
        level = 2 * self.weights[signed[0]]
        sources = self._sources(variance, level)
        if not sources.intersection(followers.state):
            return False
        # While it is zero, y' = A y. If the signed sources observe y, they make it positive unless all of y is zero.
        seen = sp.diag(*(int(x in sources) for x in signed))
        return is_controllable(matrix.T, seen) and not self._not_fed_by_all(dict.fromkeys(signed, sources | {*signed}))
