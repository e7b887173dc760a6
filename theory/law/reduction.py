"""The smallest diffusion that fixes the law of an observed quantity, and its flux of probability."""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import replace
from operator import methodcaller

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.mark_means import mean_over_mark
from qhawkes.theory.process import SCALE
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.record import System, Values, Vector
from qhawkes.theory.system.support import singular_factors, zeros

_NUDGE = sp.Rational(1, 10**9)  # chosen: only the side on which a start lies matters


def flux_velocity(system: System) -> sp.Matrix:
    """Return v in the flux of probability, v p - covariance grad(p) / 2, whose divergence must vanish."""
    rows = system.covariance.tolist()
    divergence = [sum(entry.diff(x) for entry, x in zip(row, system.state, strict=True)) for row in rows]
    return sp.Matrix(system.drift) - sp.Matrix(divergence) / 2


def variance_rate(system: System) -> sp.Expr:
    """Return the variance that the noises give the price in a unit of time, or 0 if there is no price."""
    has_price = system.price is not None and not system.price.has(SCALE)
    return sp.expand_mul(sp.Add(*(entry**2 for entry in system.noise_of(system.price)))) if has_price else sp.S.Zero


def constant_ratio(first: sp.Expr, second: sp.Expr) -> float | None:
    """Return one expression over another, if that is a positive constant."""
    ratio = sp.cancel(first / second)
    return float(ratio) if ratio.is_number and ratio > 0 else None


def mean_flow(system: System) -> Vector:
    """Return Stratonovich's drift, plus the mean of what the events add. A jump that has no mean is left out."""
    flow = list(system.stratonovich_drift())
    for jump, place in itertools.product(system.jumps, range(len(flow))):
        with suppress(NoAnswerError):
            mean = mean_over_mark(jump.sizes[place], jump.mark)
            flow[place] += 0 if mean.has(sp.oo, sp.nan, sp.Integral) else jump.rate * mean
    return tuple(flow)


def deterministic(system: System) -> list[sp.Symbol]:
    """Return the variables that no noise or event reaches, directly or through others."""
    noisy = {x for i, x in enumerate(system.state) if sp.expand(system.covariance[i, i]) != 0}
    noisy |= {x for jump in system.jumps for x, size in zip(system.state, jump.sizes, strict=True) if size != 0}
    return [x for x in system.state if noisy.isdisjoint(system.ancestors(x))]


def after_transient(system: System, rest: Values) -> System:
    """Return the system once some variables without noise have come to `rest`, from a start on the same side.

    A source that decays may leave a barrier behind, with neither drift nor noise. It has moved the process off that.

    >>> x, y = sp.symbols("x y", real=True)
    >>> zero, one = sp.S.Zero, sp.S.One
    >>> fed = System(state=(x, y), drift=(y + x - x**2, -y), noises=((x, zero),), observed=x, start=(zero, one))
    >>> after_transient(fed, {y: zero}).start[0] > 0
    True
    """
    rested = system.substituted(rest).feeding()
    if all(system.at_start[x] == value for x, value in rest.items()):
        return rested
    start = dict(rested.at_start)
    for x in rested.state:
        if rested.is_absorbing(rested.at_start) or rested.is_absorbing({x: rested.at_start[x]}):
            start[x] += _NUDGE * _first_direction(system, x)
    quiet = deterministic(rested)  # These have a rest of their own, which is found next.
    for x in rested.state:
        if x not in quiet and (level := _crossed_for_good(system, rested, x, start[x])) is not None:
            raise NoAnswerError(
                f"{x} can cross {float(level):g} only until {', '.join(map(str, rest))} has come to rest, and it "
                "cannot be told how the mass divides between the two sides; start that at its rest"
            )
    return replace(rested, start=tuple(start.values()))


def _crossed_for_good(system: System, rested: System, x: sp.Symbol, start: sp.Expr) -> sp.Expr | None:
    """Return a level that the transient may take a variable across, and that the rested system never crosses back.

    The rested system stops at such a level, or else crosses it outwards. The latter matters only behind another level:
    the nearest one it would cross by itself.
    """
    place = rested.state.index(x)
    variance, drift = rested.covariance[place, place], rested.drift[place]
    factors = [f for f in singular_factors(variance or drift, []) if f.free_symbols == {x}]
    levels = sorted({zero for factor in factors for zero in zeros(factor, x)}, key=lambda level: abs(level - start))
    for side in (-1, 0, 1):
        for count, level in enumerate(level for level in levels if sp.sign(start - level) == side):
            if _stays_beside(system, x, level, sp.S(side)):
                break
            is_one_way = (
                sp.expand(variance.xreplace({x: level})) == 0 and (side * drift.xreplace({x: level})).is_negative
            )
            if rested.is_absorbing({x: level}) or (count and is_one_way):
                return level
    return None


def _first_direction(system: System, x: sp.Symbol) -> sp.Expr:
    """The sign of the first time derivative of a variable that does not vanish at the start, under the drift."""
    derivative = x
    for _ in system.state:
        derivative = system.along(system.drift, derivative)
        if (value := derivative.xreplace(system.at_start)).is_nonzero:
            return sp.sign(value)
    return sp.S.Zero


def _stays_beside(system: System, x: sp.Symbol, level: sp.Expr, side: sp.Expr) -> bool:
    """Whether a variable is shown to keep to one side of a level, or to the level itself if the side is 0."""
    place = system.state.index(x)
    push, variance = (
        sp.expand(part.xreplace({x: level})) for part in (system.drift[place], system.covariance[place, place])
    )
    return variance == 0 and (push == 0 or (side != 0 and analyse(system).region.is_nonnegative(side * push)))


def without_shared_noise(system: System) -> System:
    """Where two variables have the same noise up to a constant, replace one by the difference that has none."""
    covariance = system.covariance
    for (i, x), (j, y) in itertools.permutations(enumerate(system.state), 2):
        if covariance[i, i] == 0 or covariance[j, j] == 0:
            continue
        ratio = sp.cancel(covariance[i, j] / covariance[j, j])
        if ratio.is_number and sp.expand(covariance[i, i] - ratio**2 * covariance[j, j]) == 0:
            change = sp.eye(len(system.state))
            change[i, j] = -ratio
            difference = sp.Symbol(str(x - sp.N(ratio, 4) * y), real=True)
            moved = system.map(methodcaller("xreplace", {x: x + ratio * y}))
            changed = replace(
                moved,
                drift=tuple(map(sp.expand, change * sp.Matrix(moved.drift))),
                noises=tuple((*noise[:i], sp.S.Zero, *noise[i + 1 :]) for noise in moved.noises),
                start=tuple(change * sp.Matrix(moved.start)),
            )
            return without_shared_noise(changed.renamed({x: difference})).feeding()
    return system
