"""The return over a bar, and the variance that accrues in it, as two further variables of the state.

Both start each bar at 0. The return r follows the price, and I grows at the rate of the price's variance, which for a
quadratic Hawkes model is the intensity. If the model is polynomial it stays so, and the moments of returns are moments
at a time after a start.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from qhawkes.theory.moments.dynamics import Dynamics
from qhawkes.theory.moments.marks import mean_over_mark

RETURN = sp.Dummy("r", real=True)
ACCRUED = sp.Dummy("I", real=True)


def _simplified(expression: sp.Expr, state: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Let the level of a price cancel from the change of its logarithm. What is under a logarithm must be positive."""
    if expression.is_polynomial(*state):
        return expression
    factored = expression.replace(sp.log, lambda argument: sp.log(sp.factor(argument)))
    return sp.expand(sp.expand_log(factored, force=True))


def with_return(dynamics: Dynamics) -> Dynamics:
    """Return the dynamics with `RETURN` and `ACCRUED` as their last two variables. They observe the variance rate.

    >>> from qhawkes.theory import JumpProcess, Noise
    >>> from qhawkes.theory.moments.dynamics import dynamics_of
    >>> v, s = sp.symbols("v s", positive=True)
    >>> noise = Noise(name="W", coefficients=(0, sp.sqrt(v) * s))
    >>> process = JumpProcess(state=(v, s), flow=(1 - v, 0), noises=(noise,), price=sp.log(s))
    >>> extended = with_return(dynamics_of(process))
    >>> extended.observed, extended.flow[RETURN]
    (v, -v/2)
    """
    price, state = dynamics.price, dynamics.state
    covariance = dict(dynamics.covariance)
    for x, function in (*zip(state, state, strict=True), (RETURN, price)):
        if (entry := _simplified(dynamics.covariance_of(price, function), state)) != 0:
            covariance[RETURN, x] = covariance[x, RETURN] = entry
    events, variance = [], covariance.get((RETURN, RETURN), sp.S.Zero)
    for event in dynamics.events:
        step = _simplified(event.change_of(price), state)
        events.append(replace(event, steps={**event.steps, RETURN: step}) if step != 0 else event)
        square = mean_over_mark(step**2, event.mark)
        variance += square if square is sp.oo else event.rate * square
    variance = sp.oo if variance.has(sp.oo) else variance
    return replace(
        dynamics,
        state=(*state, RETURN, ACCRUED),
        flow={**dynamics.flow, RETURN: _simplified(dynamics.flow_of(price), state), ACCRUED: variance},
        covariance=covariance,
        events=tuple(events),
        observed=variance,
        start={**dynamics.start, RETURN: sp.S.Zero, ACCRUED: sp.S.Zero},
    )


def mean_drift(dynamics: Dynamics) -> sp.Expr:
    """Return the expected change of `RETURN` per unit of time, as a function of the state."""
    moving = (event for event in dynamics.events if RETURN in event.steps)
    return sp.expand(dynamics.flow[RETURN] + sum(e.rate * mean_over_mark(e.steps[RETURN], e.mark) for e in moving))
