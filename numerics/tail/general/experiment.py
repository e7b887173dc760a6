"""Lambda(p) of a swarm and its root, measured with their errors.

Each rate is measured three times: as planned, with twice the time step, and with a quarter of the particles. The value
is extrapolated to step 0 and an infinite population, and the whole of both corrections is counted as possible bias.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.tail.general.estimate import ParticleEstimate
from qhawkes.numerics.tail.general.refinement import Refined
from qhawkes.numerics.tail.general.run import STEPS_PER_BLOCK, Run
from qhawkes.numerics.tail.general.swarm import Guide, Swarm
from qhawkes.theory.errors import NotConvergedError

# All tuned, for an error of about 1% of mu in a few seconds. The spread is the fastest rate over the slowest.
_STAGES = 4  # The first is discarded.
_STIFF_SPREAD, _WIDEST_SPREAD = 100, 6000
_PARTICLE_STEPS = 200_000  # for one population, where the spread leaves a choice
_FEWEST, _MOST = 128, 512  # particles in a population, at the effort 1
MANY_VARIABLES = 12  # Beyond, the spectral basis has no room for the degrees that an error needs.
_FEWEST_BLOCKS = 24  # in a stage
_LARGEST_POWER, _SMALLEST_POWER = 256, 1e-3
_FIRST_POWER = 1.5
_ROUGH = 0.03  # the relative width of the first guess at the root
_WIDTH = 0.04  # the relative distance between the three powers that enclose it
_WIDE = 0.15  # the same with many variables, where the guess is rougher and a second try costs too much
_ATTEMPTS = 6
_GOOD = 0.02  # a relative error that needs no second try
_USELESS = 0.2  # With a larger one the corrections are not small, so that they do not measure the bias.
_FINEST = 1e-6  # of the fastest rate: what the rule for the marks may cost, where the steering leaves no scatter
_NEAR_ZERO = 1e-7  # Lambda(p) / p at this power stands for the Lyapunov exponent, and the gap is counted as bias.


@dataclass(frozen=True)
class _Plan:
    """The `populations`, the `step` in units of the fastest time, and the slowest times (`relaxations`) in a stage."""

    populations: int
    step: float
    relaxations: float


_USUAL, _STIFF = _Plan(16, 0.125, 4), _Plan(8, 0.25, 3)


class Experiment:
    """A swarm, the work allowed for it, and its random stream. `progress` is called with the fraction done."""

    def __init__(self, swarm: Swarm, seed: int, effort: float, progress: Progress | None = None) -> None:
        self.swarm, self.seed, self.effort = swarm, seed, effort
        self._generator = np.random.Generator(np.random.SFC64(seed))
        self._progress, self._done = progress or (lambda fraction: None), 0.0
        self._is_large = len(swarm.weights) > MANY_VARIABLES and not swarm.is_discrete  # so that each step costs much

    def spread(self, power: float) -> float:
        """Return the ratio of the fastest rate to the slowest, with which the work grows."""
        return self.swarm.fastest_rate(power) / self.swarm.slowest_rate

    def _plan(self, power: float) -> _Plan:
        plan = _USUAL if self.spread(power) < _STIFF_SPREAD and not self._is_large else _STIFF
        if self.swarm.is_discrete:
            return replace(plan, step=self.swarm.fastest_rate(power))
        # A lone variable has almost no scatter, so the step is what limits its accuracy.
        return replace(plan, step=plan.step / 2) if len(self.swarm.weights) == 1 else plan

    def _run(self, power: float, guide: Guide, *, populations: int, coarser: int = 1, fewer: int = 1) -> Array:
        """Return the growth rates of independent populations (rows) in each stage after the first (columns)."""
        spread, plan = self.spread(power), self._plan(power)
        if spread > _WIDEST_SPREAD * max(1.0, self.effort):
            raise NotConvergedError(
                f"the model's time scales span a factor of {spread:.3g}, too many steps for particles: "
                f"drop its slowest or fastest terms, or raise the effort to {math.ceil(spread / _WIDEST_SPREAD)}"
            )
        blocks = max(_FEWEST_BLOCKS, 2 * math.ceil(plan.relaxations * spread / plan.step / STEPS_PER_BLOCK / 2))
        affordable = min(_MOST, max(_FEWEST, _PARTICLE_STEPS / (_STAGES * blocks * STEPS_PER_BLOCK)))
        if self._is_large:
            affordable = _FEWEST
        run = Run(
            power=power,
            step=coarser * plan.step / self.swarm.fastest_rate(power),
            particles=4 * round(max(_FEWEST, affordable * self.effort) / 4) // fewer,
            blocks=blocks // coarser,
            stages=_STAGES,
            pulse=lambda: self._progress(self._done),
        )
        rates = self.swarm.grow(guide, run, populations, self._generator)
        if not np.isfinite(rates).all():
            raise NotConvergedError("the particles left the range of double precision: use less extreme parameters")
        return rates

    def _trial(self, power: float, guide: Guide) -> Array:
        return self._run(power, guide, populations=2, coarser=1 if self.swarm.is_discrete else 2)

    def _ranked_guides(self, power: float) -> list[tuple[Guide, float]]:
        """Try guides on a few populations, whose bias is downwards. Return them best first, each with its rate."""
        trials = [(guide, self._trial(power, guide)) for guide in self.swarm.guides(power)]
        trials.sort(key=lambda trial: trial[1].std() - trial[1].mean())
        return [(guide, float(rates.mean())) for guide, rates in trials]

    def _best_guide(self, power: float) -> tuple[Guide, float]:
        return self._ranked_guides(power)[0]

    def _beside(self, power: float, width: float) -> Array:
        """Return a lower power, the one given, and a higher one at which the jumps still have a moment."""
        return np.minimum(power * np.exp([-width, 0, width]), (power + self.swarm.highest_power) / 2)

    def _rate(self, power: float, guide: Guide, *, unit: float = 1.0) -> ParticleEstimate:
        """Measure Lambda(power) / unit, with the errors that show at this power."""
        count = self._plan(power).populations
        stages = self._run(power, guide, populations=count) / unit
        planned = stages.mean(axis=1)
        trials = [self._run(power, guide, populations=count, fewer=4)]
        if not self.swarm.is_discrete:
            trials.append(self._run(power, guide, populations=count, coarser=2))
        # The errors go as 1 / particles and as step^2, so each is four times larger in its own trial.
        corrections = [(planned - trial.mean(axis=1) / unit) / 3 for trial in trials]
        values = planned + sum(corrections)
        # If the start is not yet forgotten, the first stage that is kept differs from the rest by more than chance.
        settling = planned - stages[:, 1:].mean(axis=1)
        unsettled = max(0.0, abs(settling.mean()) - 2 * settling.std(ddof=1) / math.sqrt(count))
        floor = _FINEST * self.swarm.fastest_rate(power) * power / unit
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
        guide, middle = self._best_guide(power)
        rate = self._rate(power, guide)
        if rate.value >= 0 or self.spread(power) < _STIFF_SPREAD:
            return rate
        lower, _, higher = self._beside(power, _WIDTH)
        chord = np.interp(power, [lower, higher], [self._trial(lower, guide).mean(), self._best_guide(higher)[1]])
        return replace(rate, bias=rate.bias + max(0.0, float(chord) - middle))

    def lyapunov(self) -> ParticleEstimate:
        """Measure the slope of Lambda at 0.

        A guide may vanish in some rare direction. One particle that is lost there outweighs all the growth at so small
        a power, and shows as a huge error. Then the next guide is tried.
        """
        slopes = []
        for guide, _ in self._ranked_guides(_NEAR_ZERO):
            slopes.append(self._rate(_NEAR_ZERO, guide, unit=_NEAR_ZERO))
            if slopes[-1].error < self.swarm.slowest_rate:
                break
        slope = min(slopes, key=lambda each: each.error)
        # The gap is the power times half the curvature of Lambda, which is below ten times the fastest rate.
        return replace(slope, bias=slope.bias + 10 * _NEAR_ZERO * self.swarm.fastest_rate(0))

    def _rough_root(self, on_growth: Callable[[Refined], None]) -> float:
        ceiling = self.swarm.highest_power
        low, high = 0.0, min(_FIRST_POWER, ceiling / 2)
        while (best := self._best_guide(high))[1] <= 0:
            low, high = high / 2, min(2 * high, (high + ceiling) / 2)
            if high > 2 * _LARGEST_POWER or high > (1 - _SMALLEST_POWER) * ceiling:
                limit = min(_LARGEST_POWER, high)
                raise NotConvergedError(f"mu is above {limit:.4g}, too thin a tail for particles: raise the feedback")
        if not low:
            lyapunov = self.lyapunov()
            on_growth(Refined(lyapunov.value, lyapunov.error).times(1 / self.swarm.degree))
        while high - low > _ROUGH * high and high > _SMALLEST_POWER:
            middle = (low + high) / 2
            low, high = (low, middle) if self._trial(middle, best[0]).mean() > 0 else (middle, high)
        return (low + high) / 2

    def root(self, on_growth: Callable[[Refined], None], near: float | None = None) -> ParticleEstimate:
        """Measure the positive root of Lambda, between powers at which its signs are measured to differ.

        `near` saves the first search. `on_growth` is as for the spectral root.
        """
        centre, width, best = near or self._rough_root(on_growth), _WIDE if self._is_large else _WIDTH, None
        guide, guided_at = self._best_guide(centre)[0], centre
        for attempt in range(_ATTEMPTS):
            if abs(math.log(centre / guided_at)) > _WIDE:
                guide, guided_at = self._best_guide(centre)[0], centre
            powers, rates = self._beside(centre, width), []
            for index, power in enumerate(powers):
                self._done = 1 - 0.9 * (1 - index / 3.5) / 7**attempt  # each attempt takes most of what is left
                rates.append(self._rate(float(power), guide))
            if rates[0].value < -rates[0].error and rates[2].value > rates[2].error:
                root = _root(powers, rates)
                if best is not None or self._is_large or root.error < _GOOD * root.value:
                    best = root if best is None or root.error < best.error else best
                    break
                # One more try: closer points if the curve bends sharply, and otherwise farther ones, to beat the noise.
                below, above = np.diff([rate.value for rate in rates])
                best, centre, width = root, root.value, width / 3 if above > 1.5 * below else width * 2.5
            elif best is not None:
                break
            else:
                centre = powers[0] if rates[0].value > 0 else powers[2] if rates[2].value < 0 else centre
                width *= 2
        if best is None or best.error > _USELESS * max(1.0, best.value):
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
    error = max(value - lower, upper - value)
    standard_error = min(float(np.interp(value, powers, scatter) / slope), error / 3)
    return replace(rates[2], value=value, standard_error=standard_error, bias=max(0.0, error - 3 * standard_error))
