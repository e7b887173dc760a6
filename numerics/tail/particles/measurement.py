"""Lambda(p) of a particle system and its root, measured with their errors.

Each rate is measured three times: as planned, with twice the time step, and with a quarter of the particles. The value
is extrapolated to step 0 and an infinite population, and the whole of both corrections is counted as possible bias.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.groups import OnGrowth
from qhawkes.numerics.tail.particles.estimate import ParticleEstimate, restated
from qhawkes.numerics.tail.particles.feynman_kac import FeynmanKac, Importance, ParticleRun
from qhawkes.numerics.tail.tuning import CHOICE, PARTICLES, ParticlePlan
from qhawkes.theory.errors import NotConvergedError


class Measurement:
    """A particle system, its effort and its random stream. `progress` is called with the fraction done."""

    def __init__(self, model: FeynmanKac, seed: int, effort: float, progress: Progress | None = None) -> None:
        self.model, self.seed, self.effort = model, seed, effort
        self._generator = np.random.Generator(np.random.SFC64(seed))
        self._progress, self._done = progress or (lambda fraction: None), 0.0
        self._is_large = len(model.weights) > CHOICE.many_variables and not model.is_discrete

    def spread(self, power: float) -> float:
        """Return the ratio of the fastest rate to the slowest, with which the work grows."""
        return self.model.fastest_rate(power) / self.model.rates.slowest

    def _plan(self, power: float) -> ParticlePlan:
        is_costly = self._is_large or self.spread(power) >= PARTICLES.stiff_spread
        plan = PARTICLES.stiff_plan if is_costly else PARTICLES.usual_plan
        if self.model.is_discrete:
            return plan._replace(step=self.model.fastest_rate(power))
        # A lone variable has almost no scatter, so the step is what limits its accuracy.
        return plan._replace(step=plan.step / 2) if len(self.model.weights) == 1 else plan

    def _run(
        self, power: float, importance: Importance, *, populations: int, coarser: int = 1, fewer: int = 1
    ) -> Array:
        """Return the growth rates of independent populations (rows) in each stage after the first (columns)."""
        spread, plan = self.spread(power), self._plan(power)
        if spread > PARTICLES.widest_spread * max(1.0, self.effort):
            raise NotConvergedError(
                f"the model's time scales span a factor of {spread:.3g}, too many steps for particles: "
                "drop its slowest or fastest terms, "
                f"or raise the effort to {math.ceil(spread / PARTICLES.widest_spread)}"
            )
        blocks = max(
            PARTICLES.fewest_blocks, 2 * math.ceil(plan.relaxations * spread / plan.step / PARTICLES.block_steps / 2)
        )
        affordable = min(
            PARTICLES.most,
            max(PARTICLES.fewest, PARTICLES.particle_steps / (PARTICLES.stages * blocks * PARTICLES.block_steps)),
        )
        if self._is_large:
            affordable = PARTICLES.fewest
        run = ParticleRun(
            power=power,
            step=coarser * plan.step / self.model.fastest_rate(power),
            particles=4 * round(max(PARTICLES.fewest, affordable * self.effort) / 4) // fewer,
            blocks=blocks // coarser,
            stages=PARTICLES.stages,
            pulse=lambda: self._progress(self._done),
        )
        rates = self.model.grow(importance, run, populations, self._generator)
        if not np.isfinite(rates).all():
            raise NotConvergedError("the particles left the range of double precision: use less extreme parameters")
        return rates

    def _trial(self, power: float, importance: Importance) -> Array:
        return self._run(power, importance, populations=2, coarser=1 if self.model.is_discrete else 2)

    def _ranked_candidates(self, power: float) -> list[tuple[Importance, float]]:
        """Try candidates on a few populations, whose bias is downwards. Return them best first, each with its rate."""
        trials = [(importance, self._trial(power, importance)) for importance in self.model.candidates(power)]
        trials.sort(key=lambda trial: trial[1].std() - trial[1].mean())
        return [(importance, float(rates.mean())) for importance, rates in trials]

    def _best_importance(self, power: float) -> tuple[Importance, float]:
        return self._ranked_candidates(power)[0]

    def _beside(self, power: float, width: float) -> Array:
        """Return a lower power, the one given, and a higher one at which the jumps still have a moment."""
        return np.minimum(power * np.exp([-width, 0, width]), (power + self.model.highest_power) / 2)

    def _rate(self, power: float, importance: Importance, *, unit: float = 1.0) -> ParticleEstimate:
        """Measure Lambda(power) / unit, with the errors that show at this power."""
        count = self._plan(power).populations
        stages = self._run(power, importance, populations=count) / unit
        planned = stages.mean(axis=1)
        trials = [self._run(power, importance, populations=count, fewer=4)]
        if not self.model.is_discrete:
            trials.append(self._run(power, importance, populations=count, coarser=2))
        # The errors go as 1 / particles and as step^2, so each is four times larger in its own trial.
        corrections = [(planned - trial.mean(axis=1) / unit) / 3 for trial in trials]
        values = planned + sum(corrections)
        # If the start is not yet forgotten, the first stage that is kept differs from the rest by more than chance,
        # which is two standard errors. The excess counts twice, as the later stages may hold as much again.
        settling = planned - stages[:, 1:].mean(axis=1)
        unsettled = max(0.0, abs(settling.mean()) - 2 * settling.std(ddof=1) / math.sqrt(count))
        floor = PARTICLES.quadrature_error * self.model.fastest_rate(power) * power / unit
        return ParticleEstimate(
            value=float(values.mean()),
            standard_error=float(values.std(ddof=1) / math.sqrt(count)),
            bias=float(sum(abs(correction.mean()) for correction in corrections) + 2 * unsettled + floor),
            populations=count,
            seed=self.seed,
        )

    def rate(self, power: float) -> ParticleEstimate:
        """Measure Lambda(power).

        Where time scales are far apart, Lambda is nearly the larger of two curves: the slow decay of the slowest
        variables, and the steep growth by bursts of the fast ones. A small bias can hide the second just below the
        first, which is then measured with no sign of trouble. But Lambda is convex, so the chord between two
        neighbouring powers bounds it, and the gap to that chord counts as bias.
        """
        importance, middle = self._best_importance(power)
        rate = self._rate(power, importance)
        if rate.value >= 0 or self.spread(power) < PARTICLES.stiff_spread:
            return rate
        lower, _, higher = self._beside(power, PARTICLES.width)
        chord = np.interp(
            power, [lower, higher], [self._trial(lower, importance).mean(), self._best_importance(higher)[1]]
        )
        return replace(rate, bias=rate.bias + max(0.0, float(chord) - middle))

    def neighbours(self, power: float) -> Callable[[FeynmanKac, float], float]:
        """Return a function that gives Lambda of a nearby system at a nearby power, for finite differences.

        Its runs share their random numbers and their kind of importance function, so most of the scatter and of the
        bias cancels in a difference. Neither is measured.
        """
        trials = [self._trial(power, importance) for importance in self.model.candidates(power)]
        best = int(np.argmin([rates.std() - rates.mean() for rates in trials]))

        def rate(model: FeynmanKac, at: float) -> float:
            beside = Measurement(model, self.seed, self.effort)
            return float(beside._run(at, model.candidates(at)[best], populations=self._plan(power).populations).mean())

        return rate

    def lyapunov(self) -> ParticleEstimate:
        """Measure the slope of Lambda at 0.

        An importance function may vanish in some rare direction. One particle that is lost there outweighs all the
        growth at so small a power, and shows as a huge error. Then the next candidate is tried.
        """
        slopes = []
        for importance, _ in self._ranked_candidates(PARTICLES.near_zero):
            slopes.append(self._rate(PARTICLES.near_zero, importance, unit=PARTICLES.near_zero))
            if slopes[-1].error < self.model.rates.slowest:
                break
        slope = min(slopes, key=lambda each: each.error)
        # The gap is the power times half the curvature of Lambda, which is below ten times the fastest rate.
        return replace(slope, bias=slope.bias + 10 * PARTICLES.near_zero * self.model.fastest_rate(0))

    def _rough_root(self, on_growth: OnGrowth) -> float:
        ceiling = self.model.highest_power
        low, high = 0.0, min(PARTICLES.first_power, ceiling / 2)
        while (best := self._best_importance(high))[1] <= 0:
            low, high = high / 2, min(2 * high, (high + ceiling) / 2)
            if high > 2 * PARTICLES.powers[1] or high > (1 - PARTICLES.ceiling_margin) * ceiling:
                limit = min(PARTICLES.powers[1], high)
                raise NotConvergedError(f"mu is above {limit:.4g}, too thin a tail for particles: raise the feedback")
        if not low:
            lyapunov = self.lyapunov()
            on_growth(Estimate(lyapunov.value, lyapunov.error).times(1 / self.model.degree))
        while high - low > PARTICLES.width * high and high > PARTICLES.powers[0]:
            middle = (low + high) / 2
            low, high = (low, middle) if self._trial(middle, best[0]).mean() > 0 else (middle, high)
        return (low + high) / 2

    def root(self, on_growth: OnGrowth, near: float | None = None) -> ParticleEstimate:
        """Measure the positive root of Lambda, between powers at which its signs are measured to differ.

        `near` saves the first search. `on_growth` is as for the spectral root.
        """
        centre, width = near or self._rough_root(on_growth), PARTICLES.wide if self._is_large else PARTICLES.width
        importance, fitted_at = self._best_importance(centre)[0], centre
        roots: list[ParticleEstimate] = []
        for attempt in range(PARTICLES.attempts):
            if abs(math.log(centre / fitted_at)) > PARTICLES.wide:
                importance, fitted_at = self._best_importance(centre)[0], centre
            powers, rates = self._beside(centre, width), []
            for index, power in enumerate(powers):
                self._done = 1 - 0.9 * (1 - index / 3.5) / 7**attempt  # Each takes most of what is left of the bar.
                rates.append(self._rate(float(power), importance))
            is_second_try = bool(roots)
            if rates[0].value < -rates[0].error and rates[2].value > rates[2].error:
                roots.append(_root(powers, rates))
            if not roots:  # The sign change is not yet enclosed: move towards it, and look twice as far.
                centre = powers[0] if rates[0].value > 0 else powers[2] if rates[2].value < 0 else centre
                width *= 2
            elif is_second_try or self._is_large or roots[0].error < PARTICLES.good * roots[0].value:
                break
            else:  # One more try: closer points if the slope grows by half, and else farther ones, to beat the noise.
                below, above = np.diff([rate.value for rate in rates])
                centre, width = roots[0].value, width / 3 if above > 1.5 * below else width * 2.5
        best = min(roots, key=lambda root: root.error, default=None)
        if best is None or best.error > PARTICLES.useless * max(1.0, best.value):
            raise NotConvergedError("the particles did not resolve where Lambda(p) changes sign: raise the effort")
        return best


def _bracket(powers: Array, values: Array, errors: Array) -> tuple[float, float]:
    """Bound the root of a convex function from three points, the first surely negative and the last surely positive.

    The function lies below each chord, and above its continuation. That holds even at a kink, which Lambda(p) nearly
    has when time scales are far apart.
    """
    high, low = values + errors, values - errors
    crossing = slice(1, 3) if high[1] < 0 else slice(0, 2)
    lower = np.interp(0, high[crossing], powers[crossing])
    other = 2 if low[1] > 0 else 0
    slope = (high[other] - low[1]) / (powers[other] - powers[1])
    upper = min(powers[1] - low[1] / slope, powers[2]) if slope > 0 else powers[2]
    return float(min(lower, upper)), float(max(lower, upper))


def _root(powers: Array, rates: list[ParticleEstimate]) -> ParticleEstimate:
    values, errors, scatter = np.array([(rate.value, rate.error, rate.standard_error) for rate in rates]).T
    value = sum(_bracket(powers, values, 0 * errors)) / 2
    lower, upper = _bracket(powers, values, errors)
    slope = (values[2] - values[0]) / (powers[2] - powers[0])
    # Below a kink the particles follow the slow decay, and do not show the bias of the bursts that set the root.
    lower -= max(0.0, rates[2].bias - rates[1].bias) / slope
    return restated(
        rates[2], value, max(value - lower, upper - value), float(np.interp(value, powers, scatter) / slope)
    )
