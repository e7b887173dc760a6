"""Putting the variables that no noise reaches at their point of rest, where that is shown not to change the law.

Their way there is the *transient*. It can leave a lasting trace: it may make the process explode, take it across a
level that is never crossed back, or move a variable that does not forget. Each test of that is sufficient.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.law.reduction import deterministic
from qhawkes.theory.moments.weights import SuperlinearError, linear_weights
from qhawkes.theory.projection import is_stable
from qhawkes.theory.system.analysis import Analysis
from qhawkes.theory.system.record import System, Values
from qhawkes.theory.system.support import DIGITS, singular_factors, zeros
from qhawkes.theory.tail.one_variable import one_variable_tail
from qhawkes.theory.tail.traps import never_explodes

_NUDGE = sp.Rational(1, 10**9)  # chosen: only the side on which a start lies matters


def after_transient(whole: System) -> System | None:
    """Return a diffusion with the same long run, in which noise reaches every variable. None if that is not shown.

    A source that decays may leave a barrier behind, with neither drift nor noise. It has moved the process off that.

    >>> x, y = sp.symbols("x y", real=True)
    >>> zero, one = sp.S.Zero, sp.S.One
    >>> fed = System(state=(x, y), drift=(y + x - x**2, -y), noises=((x, zero),), observed=x, start=(zero, one))
    >>> after_transient(fed).start[0] > 0
    True
    """
    transient, rested = Analysis(whole, {}), whole
    # A rest can silence the noise of other variables, so the least set that moves by itself is rested, again and again.
    while quiet := deterministic(rested):
        own = min((rested.feeding(x) for x in quiet), key=lambda part: len(part.state))
        rest = _rest(transient, own)
        if rest is None or (_is_slow(whole, own, rest) and not _sources_only_add(whole)):
            return None
        rested = rested.substituted(rest).feeding()
    return _restarted(transient, rested)


def _is_driven(whole: System, part: System) -> bool:
    """Whether the variables of a part have been moved by others, before those came to rest."""
    others = set(whole.ancestors(*part.state)) - set(part.state)
    return not whole.is_absorbing({x: whole.at_start[x] for x in whole.ancestors(*others)})


def _rest(transient: Analysis, own: System) -> Values | None:
    """Return where some variables end up, which have no noise and move by themselves once others have come to rest."""
    drift = sp.Matrix(own.drift)
    slopes = drift.jacobian(own.state)
    if not slopes.free_symbols and is_stable(slopes):  # They forget all but an explosion.
        if _is_driven(transient.system, own) and not _stays_finite(transient, own.state):
            return None
        return dict(zip(own.state, -slopes.solve(drift.xreplace(dict.fromkeys(own.state, 0))), strict=True))
    if _is_driven(transient.system, own):
        # One variable rests at the same point from every start between two zeros of its drift.
        if len(own.state) > 1 or drift[0] == 0 or (restarted := _restarted(transient, own)) is None:
            return None
        own = restarted
    if own.is_absorbing(own.at_start):
        return own.at_start
    if not slopes.free_symbols:
        return _linear_rest(own, slopes)
    fate = one_variable_tail(replace(own, observed=own.state[0]), "both") if len(own.state) == 1 else None
    if fate is None:
        return None
    if fate.kind != "dies":
        raise _restless(own)
    ((place, _),) = fate.ranges
    return {own.state[0]: place if place.is_Rational else sp.Rational(str(sp.N(place, DIGITS)))}


def _linear_rest(own: System, slopes: sp.Matrix) -> Values:
    """The velocity obeys v' = slopes v. So it keeps to the Krylov space of its start, where every mode is excited."""
    basis = sp.Matrix(own.drift).xreplace(own.at_start)
    while (longer := basis.row_join(slopes * basis[:, -1])).rank() > basis.cols:
        basis = longer
    within = basis.solve_least_squares(slopes * basis, method="LU")
    if not is_stable(within):
        raise _restless(own)
    return dict(zip(own.state, sp.Matrix(own.start) - basis * within.inv()[:, 0], strict=True))


def _restless(own: System) -> NotStationaryError:
    return NotStationaryError(
        f"no noise reaches {', '.join(x.name for x in own.state)} in the limit, and the motion does not come to rest, "
        "so there is no stationary law; `moments --at` gives the moments at a time"
    )


def _is_slow(whole: System, own: System, rest: Values) -> bool:
    """Whether one variable may come to rest more slowly than an exponential."""
    if len(own.state) > 1 or (rest == own.at_start and not _is_driven(whole, own)):
        return False
    return not own.drift[0].diff(own.state[0]).xreplace(rest).is_negative


def _sources_only_add(whole: System) -> bool:
    """Whether no variable without noise multiplies one with it. A slow factor could outweigh a weak pull for ever."""
    sources = set(deterministic(whole))
    return all(part.diff(x).free_symbols <= sources for part in whole.coefficients() for x in sources)


def _restarted(transient: Analysis, rested: System) -> System | None:
    """Return a rested system with a start from which it has the same long run, if there is shown to be one."""
    whole = transient.system
    if not _is_driven(whole, rested):
        return rested
    start = dict(rested.at_start)
    for x in rested.state:
        if rested.is_absorbing(rested.at_start) or rested.is_absorbing({x: rested.at_start[x]}):
            start[x] += _NUDGE * _first_direction(whole, x)
    if all(_keeps_its_side(transient, rested, x, start[x]) for x in rested.state):
        return replace(rested, start=tuple(start.values())) if _stays_finite(transient, rested.state) else None
    return None


def _stays_finite(transient: Analysis, variables: Sequence[sp.Symbol]) -> bool:
    """Whether some variables are shown not to explode, given that the others do not."""
    with suppress(SuperlinearError):
        linear_weights(transient.system, transient.region, variables)
        return True
    return never_explodes(transient, variables)


def _first_direction(system: System, x: sp.Symbol) -> sp.Expr:
    """The sign of the first time derivative of a variable that does not vanish at the start, under the drift."""
    derivative = x
    for _ in system.state:
        derivative = system.along(system.drift, derivative)
        if (value := derivative.xreplace(system.at_start)).is_nonzero:
            return sp.sign(value)
    return sp.S.Zero


def _keeps_its_side(transient: Analysis, rested: System, x: sp.Symbol, start: sp.Expr) -> bool:
    """Whether the transient is shown to take a variable past no level at which the rested system has no noise.

    With a linear drift the rested system comes back across any such level, unless it stops there. And one variable
    without noise comes to a stable zero of its drift from either side.
    """
    whole, place = transient.system, rested.state.index(x)
    variance, drift = rested.covariance[place, place], rested.drift[place]
    factors = [f for f in singular_factors(variance or drift, []) if f.free_symbols == {x}]
    levels = sorted({zero for factor in factors for zero in zeros(factor, x)}, key=lambda level: abs(level - start))
    is_linear = not sp.Matrix(rested.drift).jacobian(rested.state).free_symbols
    held = set()
    for level in levels:
        stops = rested.is_absorbing({x: level})
        side = sp.sign(start - level) if stops or start != level else _first_direction(rested, x)
        attracts = not rested.is_random and drift.diff(x).xreplace({x: level}).is_negative
        if side in held or attracts or (is_linear and not stops):
            continue
        if not _stays_beside(transient, x, level, side) or (stops and not _is_gentle(whole, rested, x, level)):
            if stops and rested.is_random:
                raise NoAnswerError(
                    f"{x} may reach or cross {float(level):g} until "
                    f"{', '.join(y.name for y in whole.state if y not in rested.state)} has come to rest, and it "
                    "cannot be told how the mass divides; start that at its rest"
                )
            return False
        held.add(side)
    return True


def _stays_beside(transient: Analysis, x: sp.Symbol, level: sp.Expr, side: sp.Expr) -> bool:
    """Whether a variable is shown to keep to one side of a level, or to the level itself if the side is 0."""
    whole, place = transient.system, transient.system.state.index(x)
    push, variance = (
        sp.expand(part.xreplace({x: level})) for part in (whole.drift[place], whole.covariance[place, place])
    )
    return variance == 0 and (push == 0 or (side != 0 and transient.region.is_nonnegative(side * push)))


def _is_gentle(whole: System, rested: System, x: sp.Symbol, level: sp.Expr) -> bool:
    """Whether what the transient adds to the drift and to the noise is Lipschitz at a level, so that it is not reached.

    A noise like the root of the distance would reach it, and the process could die there.
    """
    before, after = whole.state.index(x), rested.state.index(x)
    slope = (whole.drift[before] - rested.drift[after]).diff(x)
    bend = (whole.covariance[before, before] - rested.covariance[after, after]) / (x - level) ** 2
    return not any(sp.cancel(part).xreplace({x: level}).has(sp.zoo, sp.nan) for part in (slope, bend))
