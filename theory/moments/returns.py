"""The return over a bar, and the variance that accrues in it, as two further variables of the state.

Both start each bar at 0. The return r follows the price, and I grows at the rate of the price's variance, which for a
quadratic Hawkes model is the intensity. If the model is polynomial it stays so, and the moments of returns are moments
at a time after a start.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from qhawkes.theory.mark_means import estimated_mean, mean_over_mark
from qhawkes.theory.system.record import System

RETURN = sp.Dummy("r", real=True)
ACCRUED = sp.Dummy("I", real=True)


def _simplified(expression: sp.Expr, state: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Let the level of a price cancel from the change of its logarithm. What is under a logarithm must be positive."""
    if expression.is_polynomial(*state):
        return expression
    factored = expression.replace(sp.log, lambda argument: sp.log(sp.factor(argument)))
    return sp.expand(sp.expand_log(factored, force=True))


def with_return(system: System) -> System:
    """Return the system with `RETURN` and `ACCRUED` as its last two variables. It observes the variance rate.

    >>> from qhawkes.theory import JumpProcess, Noise
    >>> from qhawkes.theory.system.derivation import system_of
    >>> v, s = sp.symbols("v s", positive=True)
    >>> noise = Noise(name="W", coefficients=(0, sp.sqrt(v) * s))
    >>> process = JumpProcess(state=(v, s), flow=(1 - v, 0), noises=(noise,), price=sp.log(s))
    >>> extended = with_return(system_of(process))
    >>> extended.observed, extended.drift_of(RETURN)
    (v, -v/2)
    """
    price, state = system.price, system.state
    coefficients = [_simplified(entry, state) for entry in system.noise_of(price)]
    steps = [_simplified(system.change_of(jump, price), state) for jump in system.jumps]
    variance = _simplified(sp.Add(*(entry**2 for entry in coefficients)), state)
    for jump, step in zip(system.jumps, steps, strict=True):
        square = mean_over_mark(step**2, jump.mark)
        variance += square if square is sp.oo else jump.rate * square
    variance, zero = sp.oo if variance.has(sp.oo) else variance, sp.S.Zero
    return replace(
        system,
        state=(*state, RETURN, ACCRUED),
        drift=(*system.drift, _simplified(system.drift_of(price), state), variance),
        noises=tuple((*noise, entry, zero) for noise, entry in zip(system.noises, coefficients, strict=True)),
        jumps=tuple(replace(j, sizes=(*j.sizes, step, zero)) for j, step in zip(system.jumps, steps, strict=True)),
        observed=variance,
        start=(*system.start, zero, zero),
    )


def mean_drift(system: System) -> sp.Expr:
    """Return the expected change of `RETURN` per unit of time, as a function of the state and of `Quadrature`s."""
    i = system.state.index(RETURN)
    by_jumps = sum(jump.rate * estimated_mean(jump.sizes[i], jump.mark) for jump in system.jumps)
    return sp.expand(system.drift[i] + by_jumps)


def in_steps(chain: System) -> System:
    """Return a chain from `with_return` with all its motion in the jump. I gains the variance of each step's return."""
    (jump,), interval = chain.jumps, chain.interval
    *others, step, _ = jump.sizes
    variance = sp.expand(interval * chain.observed - mean_over_mark(step, jump.mark) ** 2)
    sizes = (*others, step + interval * chain.drift[-2], variance)
    return replace(chain, drift=(sp.S.Zero,) * len(sizes), jumps=(replace(jump, sizes=sizes),))
