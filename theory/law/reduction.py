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
from qhawkes.theory.system.record import System, Vector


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
