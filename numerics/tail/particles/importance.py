"""The importance function V of the particles, fitted where short runs of them go."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qhawkes.numerics.tail.eigenproblem.lyapunov_function import (
    LyapunovFunction,
    fitted_at_power,
    kept_positive,
    plain_function,
    refitted,
)
from qhawkes.numerics.tail.particles.feynman_kac import FeynmanKac, Importance, ParticleRun, Populations
from qhawkes.numerics.tail.sphere.directions import Sphere
from qhawkes.numerics.tail.sphere.reachable import on_sphere
from qhawkes.numerics.tail.tuning import IMPORTANCE, PARTICLES, SEARCH


def feynman_kac_of(sphere: Sphere, degree: float) -> FeynmanKac:
    """Return the particle system of a scale-free part, of which a quantity of the given degree is observed."""

    def sizes(power: float) -> list[Importance]:
        with np.errstate(all="ignore"):
            return [_as_importance(sphere, size) for size in _candidates(sphere, power)]

    return FeynmanKac(
        dynamics=sphere.dynamics,
        weights=sphere.weights,
        order=sphere.order,
        degree=degree,
        directions=sphere.directions,
        rates=sphere.rates,
        sizes=sizes,
    )


def _as_importance(sphere: Sphere, size: LyapunovFunction) -> Importance:
    return lambda state: size.coefficients @ sphere.terms.values(*state)


def _fits(sphere: Sphere, size: LyapunovFunction) -> list[LyapunovFunction]:
    """Return a size, and then each one that is fitted where the particles go with the last, until it settles."""
    sizes = [size]
    while len(sizes) <= IMPORTANCE.most_fits:
        often = visited(sphere, sizes[-1])
        fitted, terms = refitted(often, sizes[-1]), sphere.terms.values(*often.directions)
        change = size.power * np.log(fitted.coefficients @ terms / (sizes[-1].coefficients @ terms))
        # It must still be positive wherever the particles can go.
        sizes.append(kept_positive(sphere, sizes[-1], fitted))
        if sizes[-1] is fitted and change.std() < IMPORTANCE.settled:
            break
    return sizes


def _candidates(sphere: Sphere, power: float) -> list[LyapunovFunction]:
    """Return some sizes that may suit a power of V. All are positive in the directions that the process reaches.

    At a high power the growth can come from rare bursts, as when the terms of a kernel cancel. Particles with a size
    that ignores the bursts never find them, and measure too low a rate with no sign of trouble. So if the first fit
    does not settle, a second series of fits starts from elsewhere.

    Near the power 0 nothing steers the particles away from where a fitted size vanishes. The plain one never does.
    """
    plain = replace(plain_function(sphere), power=power)
    first = kept_positive(sphere, plain, fitted_at_power(sphere, power))
    if len(sphere.weights) == 1:
        return [first]
    sizes = _fits(sphere, first)
    if len(sizes) > 2:
        sizes += _fits(sphere, plain)[1:]
    return [*sizes, plain] if power < SEARCH.smallest_power else sizes


def visited(sphere: Sphere, size: LyapunovFunction) -> Sphere:
    """Return the sphere with the directions of particles that are weighted by V^q. They are the same every time.

    In the later looks each particle has a stronger noise, to reach the fringes that are seldom visited.
    """
    model = feynman_kac_of(sphere, sphere.order)
    # Only the noise must be resolved well: the drift is followed exactly where it is linear.
    shortest = IMPORTANCE.step / model.fastest_rate(size.power)
    longest = min(IMPORTANCE.most_stretch * shortest, IMPORTANCE.step / (model.noise_rate(size.power) + 1e-300))
    steps = IMPORTANCE.looks * IMPORTANCE.blocks * PARTICLES.block_steps
    step = float(np.clip(PARTICLES.usual_plan.relaxations / model.rates.slowest / steps, shortest, longest))
    run = ParticleRun(
        power=size.power,
        step=step,
        particles=IMPORTANCE.particles,
        blocks=IMPORTANCE.blocks,
        stages=2 * IMPORTANCE.looks,
    )
    particles, seen = Populations(model, _as_importance(sphere, size), run, 1, np.random.default_rng(0)), []
    for stage in range(run.stages):
        if 2 * stage == 3 * IMPORTANCE.looks:
            particles.noise_factors = np.linspace(1, IMPORTANCE.strongest_noise, IMPORTANCE.particles)
        for _ in range(run.blocks):
            particles.advance()
        seen.append(particles.state[:, (particles.weights[0] > 0) & sphere.dynamics.is_defined(particles.state)])
    states = particles.generator.permutation(np.hstack(seen[IMPORTANCE.looks :]), axis=1)
    # A step may overshoot an edge, beyond which V need not be positive.
    terms = sphere.terms.values(*states)
    states = states[:, (terms[: sphere.positive_terms] >= 0).all(axis=0) & (size.coefficients @ terms > 0)]
    return (
        replace(sphere, directions=on_sphere(states, sphere.weights))
        if states.shape[1] > IMPORTANCE.particles
        else sphere
    )
