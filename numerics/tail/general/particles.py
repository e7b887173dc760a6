"""The growth rate Lambda(p) of the scale-free diffusion, and its root mu, measured with resampled particles.

Lambda(p) = lim log E[V_t^p] / t, for any measure V of the state's size. It is convex and Lambda(0) = 0. Its slope at 0
is the Lyapunov exponent, and its positive root is the tail exponent: P(lambda > v) ~ v^(-mu).

Each rate is measured three times: as planned, with twice the time step, and with a quarter of the particles. The value
is extrapolated to step 0 and an infinite population, and the whole of both corrections is counted as possible bias.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.executors import cores
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.numerics.models.builtin import QHawkes, ZHawkes
from qhawkes.numerics.tail.general.population import STEPS_PER_BLOCK, ScaleFree, grow
from qhawkes.theory.errors import InputError, NoAnswerError, NotConvergedError, NotStationaryError

_STAGES = 4  # The first is discarded.
_WIDEST_SPREAD = 6000
_LARGEST_POWER = 256
_PARTICLE_STEPS = 600_000  # For one population, where the spread of rates leaves a choice.
_NEAR_ZERO = 1e-7  # Lambda(p) / p at this power stands for the Lyapunov exponent, and the gap is counted as bias.


@dataclass(frozen=True, kw_only=True)
class ParticleEstimate:
    """A quantity measured with particles.

    Attributes
    ----------
    value : float
    standard_error : float
        From the scatter of independent populations.
    bias : float
        The measured effects of the time step, the population's size, the start and any interpolation, added up.
    populations : int
        The number of populations behind the standard error.
    seed : int
    method : str
    """

    value: float
    standard_error: float
    bias: float
    populations: int
    seed: int
    method: str = "resampled particles"

    @property
    def error(self) -> float:
        """Three standard errors plus the bias."""
        return 3 * self.standard_error + self.bias


@dataclass
class _Experiment:
    """A diffusion, the work allowed for it, and the source of its random streams."""

    diffusion: ScaleFree
    seed: int
    effort: float
    seeds: np.random.SeedSequence = field(init=False)

    def __post_init__(self) -> None:
        self.seeds = np.random.SeedSequence(self.seed)

    @classmethod
    def of(cls, model: ZHawkes | QHawkes, seed: int | None, effort: float) -> _Experiment:
        chosen = secrets.randbits(32) if seed is None else as_integer(seed, "seed")
        return cls(ScaleFree.of(model), chosen, checked_effort(effort))

    def spread(self, power: float) -> float:
        return self.diffusion.fastest_rate(power) / self.diffusion.rates.min()

    def populations(self, power: float) -> int:
        return 16 if self.spread(power) < 100 else 8

    def run(self, power: float, discount: float, *, populations: int, coarser: int = 1, fewer: int = 1) -> Array:
        """Return the growth rates of independent populations (rows) in each stage after the first (columns)."""
        spread = self.spread(power)
        if spread > _WIDEST_SPREAD * max(1.0, self.effort):
            raise NotConvergedError(
                f"the model's time scales span a factor of {spread:.3g}, too many steps for particles: "
                f"drop its slowest or fastest terms, or raise the effort to {math.ceil(spread / _WIDEST_SPREAD)}"
            )
        resolution, relaxations = (0.125, 6) if spread < 100 else (0.25, 3)
        blocks = 2 * max(12, math.ceil(relaxations * spread / resolution / STEPS_PER_BLOCK / 2))
        affordable = min(1024, max(128, _PARTICLE_STEPS / (_STAGES * blocks * STEPS_PER_BLOCK)))

        def follow(seed: np.random.SeedSequence) -> Array:
            return grow(
                self.diffusion,
                np.random.Generator(np.random.SFC64(seed)),
                power=power,
                discount=discount,
                step=coarser * resolution / self.diffusion.fastest_rate(power),
                particles=4 * max(32, round(affordable * self.effort / 4)) // fewer,
                blocks=blocks // coarser,
                stages=_STAGES,
            )[1:]

        with ThreadPoolExecutor(cores()) as pool:
            rates = np.array(list(pool.map(follow, self.seeds.spawn(populations))))
        if not np.isfinite(rates).all():
            raise NotConvergedError("the particles left the range of double precision: use less extreme kernels")
        return rates

    def best_discount(self, power: float) -> tuple[float, float]:
        """Try guides on small populations, whose bias is downwards. Return the best one, and the rate that it gave."""
        low, high = self.diffusion.rates.min() / 4, self.diffusion.fastest_rate(power)
        trials = []
        for discount in np.geomspace(low, high, 1 + math.ceil(math.log(high / low, 5))):
            rates = self.run(power, discount, populations=2, fewer=4)
            trials.append((rates.mean() - rates.std(), float(discount), float(rates.mean())))
        return max(trials)[1:]

    def rate(self, power: float, discount: float, *, unit: float = 1.0) -> ParticleEstimate:
        """Measure Lambda(power) / unit, with its errors."""
        count = self.populations(power)
        stages = self.run(power, discount, populations=count) / unit
        planned = stages.mean(axis=1)
        coarse = self.run(power, discount, populations=count, coarser=2).mean(axis=1) / unit
        small = self.run(power, discount, populations=count, fewer=4).mean(axis=1) / unit
        # The errors go as step^2 and 1 / particles, so each is four times larger in its own trial.
        corrections = (planned - coarse) / 3, (planned - small) / 3
        values = planned + sum(corrections)
        settling = planned - stages[:, 1:].mean(axis=1)
        unsettled = max(0.0, abs(settling.mean()) - 2 * settling.std(ddof=1) / math.sqrt(count))
        return ParticleEstimate(
            value=float(values.mean()),
            standard_error=float(values.std(ddof=1) / math.sqrt(count)),
            bias=float(sum(abs(correction.mean()) for correction in corrections) + 2 * unsettled),
            populations=count,
            seed=self.seed,
        )

    def lyapunov(self) -> ParticleEstimate:
        slope = self.rate(_NEAR_ZERO, self.diffusion.rates.min() / 4, unit=_NEAR_ZERO)
        return replace(slope, bias=slope.bias + 10 * _NEAR_ZERO * self.diffusion.fastest_rate(0))

    def rough_root(self) -> tuple[float, float]:
        """Return a first guess at mu, and the discount that suits it."""
        low, high = 0.0, 1.5
        while (best := self.best_discount(high))[1] <= 0:
            low, high = high / 2, 2 * high
            if high > 2 * _LARGEST_POWER:
                raise NotConvergedError(f"mu is above {_LARGEST_POWER}, too thin a tail for particles: raise n_Z")
        while high - low > 0.03 * high and high > 1e-3:
            middle = (low + high) / 2
            low, high = (low, middle) if self.run(middle, best[0], populations=2).mean() > 0 else (middle, high)
        return (low + high) / 2, best[0]


def checked_effort(effort: float) -> float:
    """Return a valid multiplier of the default amount of simulation."""
    value = float(positive(effort, "effort"))
    if not 0.1 <= value <= 1000:
        raise InputError(f"effort must be from 0.1 to 1000, not {value:g}")
    return value


def particle_growth_rate(
    model: ZHawkes | QHawkes, power: float, *, seed: int | None = None, effort: float = 1.0
) -> ParticleEstimate:
    """Measure Lambda(p), the rate at which the moment of order p grows far in the tail, in the model's unit of time.

    Parameters
    ----------
    model : ZHawkes or QHawkes
        Its kernels must be sums of exponentials. The baseline, the leverage and the law of the jumps play no part.
    power : float
        p, above 0.
    seed : int, optional
        Drawn, and reported in the result, if not given.
    effort : float
        Multiplies the number of particles.

    Examples
    --------
    Without Hawkes feedback, Lambda(p) = 2 omega p (n_Z (2 p - 1) - 1).

    >>> round(particle_growth_rate(ZHawkes(hawkes_norm=0, zumbach_norm=0.2), 2, seed=1).value, 3)
    -1.6
    """
    order = float(positive(power, "power"))
    experiment = _Experiment.of(model, seed, effort)
    return experiment.rate(order, experiment.best_discount(order)[0])


def particle_lyapunov_exponent(
    model: ZHawkes | QHawkes, *, seed: int | None = None, effort: float = 1.0
) -> ParticleEstimate:
    """Measure Lambda'(0), the growth rate of the logarithm of a large intensity. It is negative if there is a tail.

    The parameters are those of `particle_growth_rate`.

    Examples
    --------
    >>> round(particle_lyapunov_exponent(ZHawkes(hawkes_norm=0.8, zumbach_norm=0.5, zumbach_rate=0.5), seed=1).value, 1)
    0.1
    """
    return _Experiment.of(model, seed, effort).lyapunov()


def particle_tail_exponent(
    model: ZHawkes | QHawkes,
    *,
    seed: int | None = None,
    effort: float = 1.0,
    progress: Callable[[float], None] | None = None,
) -> ParticleEstimate:
    """Measure mu, the positive root of Lambda(p). The intensity of the continuum limit has P(lambda > v) ~ v^(-mu).

    The parameters are those of `particle_growth_rate`; `progress` is called with the fraction done. The cost grows
    with the ratio of the fastest rate to the slowest, and a ratio above some thousands needs a larger `effort`.

    Raises
    ------
    NoAnswerError
        There is no power tail, no stationary law (`NotStationaryError`), or no resolved root (`NotConvergedError`).

    Examples
    --------
    >>> estimate = particle_tail_exponent(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, zumbach_rate=0.5), seed=1)
    >>> abs(estimate.value - 2.212989) < estimate.error < 0.04
    True
    """
    experiment = _Experiment.of(model, seed, effort)
    report = progress or (lambda fraction: None)
    if model.as_qhawkes().trace >= 1:
        _require_decay(experiment.lyapunov())
    if not (experiment.diffusion.factor >= 0).any():
        raise NoAnswerError("without a Zumbach term there is no power tail: give n_Z above 0")
    centre, discount = experiment.rough_root()
    width, best = 0.04, None
    for attempt in range(6):
        powers, rates = centre * np.exp([-width, 0, width]), []
        for index, power in enumerate(powers):
            report(1 - 0.8 * (1 - index / 3.5) / 7**attempt)
            rates.append(experiment.rate(float(power), discount))
        if rates[0].value < -rates[0].error and rates[2].value > rates[2].error:
            root = _root(powers, rates)
            if best is not None or root.error < root.value / 100:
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
    if best is None:
        raise NotConvergedError("the particles did not resolve where Lambda(p) changes sign: raise the effort")
    report(1.0)
    return best


def _require_decay(lyapunov: ParticleEstimate) -> None:
    measured = f"the Lyapunov exponent is {with_error(lyapunov.value, lyapunov.error)}"
    if lyapunov.value > lyapunov.error:
        raise NotStationaryError(f"{measured}, so the process is not stationary: lower the norms")
    if lyapunov.value >= -lyapunov.error:
        raise NotConvergedError(f"{measured}, too near 0 to tell whether the process is stationary: raise the effort")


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
    error = max(abs(end - value) for end in _bracket(powers, values, errors))
    slope = (values[2] - values[0]) / (powers[2] - powers[0])
    standard_error = min(float(np.interp(value, powers, scatter) / slope), error / 3)
    return replace(rates[2], value=value, standard_error=standard_error, bias=max(0.0, error - 3 * standard_error))
