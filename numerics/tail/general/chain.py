"""Ever longer sums of exponentials for the long kernels of a model, and what each further term does to the tail.

On its way to a large value the intensity grows at some rates s, so an event at the lag t counts for about exp(-s t).
A kernel is therefore replaced by the few exponentials that share its Laplace transform, and the slope of that, at a few
rates: its *anchors*. Each further anchor adds a term, and a little feedback.

The effect of that on the logarithm of the gain is known exactly at whole orders, however many terms there are. And as
it belongs to one time scale, it is nearly exponential in the order. So it can be interpolated to mu. Below 2
that is only rough, as the orders 1 and 2 weigh the lags very differently.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.numerics.models.power_law import approximate
from qhawkes.numerics.tail.general.whole_orders import count_of, gain_at, variables_of

Anchors = tuple[tuple[float, ...], ...]  # for each long kernel: the logarithms of its rates, to the base 2

MOST_EXACT_TERMS = 4  # tuned: a kernel with more is solved more accurately once it is reduced
_HAWKES = 0  # the place of that kernel, before the Zumbach ones. If it is long, its anchors come first too.

# All tuned.
_ACCURACY, _HORIZON = 1e-9, 1e12  # of the long sum that stands for a power law, in units of the longest time scale
_MARGIN = 8  # octaves around the model's time scales, in which the first anchor is sought
_STRIDES = (2, 4, 7)  # octaves from the outermost anchors, at which a further one is tried
_NEAREST_TO_1 = 0.02  # the least mu - 1 by which the time of a burst is scaled
_MOST_ROUNDS = 4  # of moving the anchors
_FEW_MONOMIALS, _MOST_MONOMIALS = 3000, 25_000  # to choose a step, and to measure it
_HIGHEST_ORDER = 32  # Above it the eigenvalue of the gain takes seconds.
_WIDEST = 1e4  # the ratio of time scales up to which the spectral method solves a reduced model well
_MOST_STEPS = 14
_UNFINISHED = 3  # If those steps do not suffice, the ones that are left fall slowly, and count so many times.
_NEGLIGIBLE = 0.005  # a step's effect, as a share of those before it
_NOTHING = 1e-11  # an effect that is rounding


def is_long(kernel: Kernel | None, most: int = MOST_EXACT_TERMS) -> bool:
    """Whether a kernel is a power law, or has more than `most` terms, all of one sign."""
    if isinstance(kernel, Exponentials):
        one_sign = min(kernel.amplitudes) >= 0 or max(kernel.amplitudes) <= 0
        return one_sign and bool(np.count_nonzero(kernel.amplitudes) > most)
    return kernel is not None


def _without_zeros(kernel: Kernel | None) -> Kernel | None:
    if not isinstance(kernel, Exponentials):
        return kernel
    terms = [term for term in zip(kernel.amplitudes, kernel.rates, strict=True) if term[0]]
    return Exponentials(amplitudes=[a for a, _ in terms], rates=[rate for _, rate in terms]) if terms else None


def _with_kernels(model: QHawkes, kernels: Sequence[Kernel | None]) -> QHawkes:
    return replace(model, hawkes=kernels[_HAWKES], zumbach=[kernel for kernel in kernels[1:] if kernel])


def _pace(mu: float) -> float:
    """Return roughly the rate of a burst over that at the order 2. It falls with mu - 1."""
    return float(np.clip(mu - 1, _NEAREST_TO_1, 1))


def distinct_terms(kernel: Exponentials) -> int:
    """Return the number of different rates in a kernel."""
    return len(set(kernel.rates))


def fall_of(kernel: PowerLaw, place: int) -> float:
    """Return the exponent with which the past's share in the intensity falls, for a kernel at a place among them."""
    return kernel.exponent if place == _HAWKES else 2 * kernel.exponent


def anchored(kernel: Exponentials, anchors: Sequence[float]) -> Exponentials:
    """Return a few exponentials whose Laplace transform, with its slope, is that of a kernel of one sign at some rates.

    The kernel is b.exp(-R t).b, where R holds the rates on its diagonal and b the roots of the amplitudes. R and b are
    projected on the vectors (R + s)^-1 b. A projection of R has positive eigenvalues, the new rates.

    >>> round(anchored(Exponentials(amplitudes=[0.1, 0.2, 0.4], rates=[1, 2, 4]), [0, 3]).integral, 12)
    0.3
    """
    rates, roots = np.array(kernel.rates), np.sqrt(np.abs(kernel.amplitudes))
    basis = np.linalg.qr(roots[:, None] / np.add.outer(rates, anchors))[0]
    # By singular values, the slow rates keep their digits beside the fast ones.
    _, few, modes = np.linalg.svd(np.sqrt(rates)[:, None] * basis, full_matrices=False)
    amplitudes = math.copysign(1, sum(kernel.amplitudes)) * (modes @ (roots @ basis)) ** 2
    return Exponentials(amplitudes=amplitudes.tolist(), rates=np.maximum(few**2, rates.min()).tolist())


def time_scales(model: QHawkes) -> list[float]:
    """The time scales of a model's kernels. A power law's is that of its first fall."""
    times = []
    for kernel in (model.hawkes, *model.zumbach):
        if isinstance(kernel, PowerLaw):
            times.append(kernel.time_scale / kernel.exponent)
        elif kernel:
            times += [1 / rate for rate in kernel.rates]
    return times


@dataclass(frozen=True)
class Step:
    """What one further term adds to the logarithm of the gain: its `effects` at three whole `orders` in a row."""

    orders: Sequence[int]
    effects: Sequence[float]
    is_hawkes: bool

    @property
    def purity(self) -> float:
        """It is 1 if the effect is exponential in the order, and less if it is a mixture."""
        first, middle, last = self.effects
        return middle**2 / (first * last) if min(self.effects) > _NOTHING else 0.0

    def on_chord(self, order: float) -> float:
        """Interpolate the effect's logarithm between two orders. An effect that changes sign has none."""
        if min(self.effects) <= _NOTHING:
            return float(np.interp(order, self.orders, self.effects))
        return math.exp(np.interp(order, self.orders, np.log(self.effects)))

    def at(self, order: float) -> float:
        """Interpolate the logarithm by a parabola."""
        away = min(1.0, abs(order - self.orders[1]))
        return self.on_chord(order) * (self.purity or 1.0) ** (away * (1 - away) / 2)


class Chain:
    """The reduced models of one model, by their anchors."""

    def __init__(self, model: QHawkes) -> None:
        self.whole = _with_kernels(model, [_without_zeros(kernel) for kernel in (model.hawkes, *model.zumbach)])
        self.kernels = (self.whole.hawkes, *self.whole.zumbach)
        times = time_scales(self.whole)
        self._octaves = range(int(-math.log2(max(times))) - _MARGIN, int(-math.log2(min(times))) + _MARGIN)
        # A Hawkes kernel of a few terms is reduced too, to leave room for the others.
        self.long_sums = {  # by the place among the kernels
            place: approximate(kernel, horizon=_HORIZON * max(times), tolerance=_ACCURACY).kernel
            for place, kernel in enumerate(self.kernels)
            if kernel and is_long(kernel, 1 if place == _HAWKES else MOST_EXACT_TERMS)
        }
        self.model, self.log_gain = cache(self._model), cache(self._log_gain)
        self._at_second_order = self._best_at(2)

    def _model(self, anchors: Anchors) -> QHawkes:
        kernels = list(self.kernels)
        for (place, kernel), octaves in zip(self.long_sums.items(), anchors, strict=True):
            kernels[place] = anchored(kernel, np.exp2(octaves).tolist())
        return _with_kernels(self.whole, kernels)

    def _log_gain(self, anchors: Anchors, order: int) -> float:
        return math.log(gain_at(self.model(anchors), order))

    def _orders(self, anchors: Anchors, mu: float, count: int, most: int) -> range:
        """Return so many whole orders around mu, or as near it as they can be with at `most` so many monomials."""
        lowest = max(2 if mu >= 2 else 1, round(mu - (count - 1) / 2))  # Order 1, with no discount, is unlike the rest.
        top, variables = min(lowest + count - 1, _HIGHEST_ORDER), variables_of(self.model(anchors))
        while top > count and count_of(top, *variables) > most:
            top -= 1
        return range(top - count + 1, top + 1)

    def _step(self, before: Anchors, after: Anchors, mu: float, most: int = _FEW_MONOMIALS) -> Step:
        orders = self._orders(after, mu, 3, most)
        is_hawkes = _HAWKES in self.long_sums and before[0] != after[0]
        effects = [self.log_gain(after, order) - self.log_gain(before, order) for order in orders]
        return Step(orders, effects, is_hawkes)

    def crossing(self, anchors: Anchors, mu: float) -> tuple[float, float]:
        """Return where the chord of the gain near mu reaches 1, and how fast that falls as log(gain) rises."""
        orders = self._orders(anchors, mu, 2, _MOST_MONOMIALS)
        low, high = (math.exp(self.log_gain(anchors, order)) for order in orders)
        slope = max(high - low, _NOTHING)
        return orders[0] + (1 - low) / slope, 1 / slope

    def _best_at(self, order: int) -> Anchors:
        """Return the one anchor for each long kernel that gives the highest gain at an order."""
        anchors: Anchors = ((float(self._octaves[len(self._octaves) // 2]),),) * len(self.long_sums)
        for _, place in itertools.product(range(2), range(len(anchors))):
            choices = [_replaced(anchors, place, [octave]) for octave in self._octaves]
            anchors = max(choices, key=lambda choice: self.log_gain(choice, order))
        return anchors

    def first(self) -> tuple[Anchors, float]:
        """Return one anchor for each long kernel, and a rough value of mu."""
        anchors, mu = self._at_second_order, 1.0
        for _ in range(_MOST_ROUNDS):
            mu = self.crossing(anchors, mu)[0]
            anchors = self._best_at(self._orders(anchors, max(mu, 2), 1, _FEW_MONOMIALS)[0])
        slower = round(math.log2(_pace(mu)))
        return tuple((octave + slower,) for (octave,) in anchors), mu

    def burst_time(self, mu: float) -> float:
        """Return roughly how long a burst lasts: the lag that counts most. It grows as mu falls to 1."""
        return 2 ** -min(octave for (octave,) in self._at_second_order) / _pace(mu)

    def _additions(self, anchors: Anchors) -> Iterator[Anchors]:
        for place, (kernel, octaves) in enumerate(zip(self.long_sums.values(), anchors, strict=True)):
            if len(octaves) < distinct_terms(kernel):
                outside = [edge for stride in _STRIDES for edge in (octaves[0] - stride, octaves[-1] + stride)]
                between = [(low + high) / 2 for low, high in itertools.pairwise(octaves)]
                yield from (_replaced(anchors, place, [*octaves, octave]) for octave in (*outside, *between))

    def _best_to_solve(self, before: Anchors, choices: Iterable[Anchors], mu: float) -> Anchors:
        """Return the choice with the largest effect at mu, of those that are not too stiff, if there are any."""

        def merit(after: Anchors) -> float:
            times = time_scales(self.model(after))
            spread = max(times) / min(times)
            return self._step(before, after, mu).at(mu) if spread < _WIDEST else -spread

        return max(choices, key=merit)

    def longer(self, anchors: Anchors, mu: float) -> Anchors | None:
        """Add the anchor that matters most at mu. Return None if the kernels have no more terms."""
        choices = list(self._additions(anchors))
        return self._best_to_solve(anchors, choices, mu) if choices else None

    def settled(self, anchors: Anchors, mu: float) -> Anchors:
        """Move each anchor, octave by octave, to where it adds most to the others."""
        for _ in range(_MOST_ROUNDS):
            before = anchors
            for place, octaves in enumerate(before):
                for octave in octaves if len(octaves) > 1 else ():
                    others = [other for other in anchors[place] if other != octave]
                    without = _replaced(anchors, place, others)
                    near = [each for each in (octave, octave - 1, octave + 1) if each not in others]
                    choices = [_replaced(anchors, place, [*others, each]) for each in near]
                    anchors = self._best_to_solve(without, choices, mu)
            if anchors == before:
                break
        return anchors

    def steps_beyond(self, anchors: Anchors, mu: float, enough: float) -> tuple[list[Step], float]:
        """Return the steps from a reduced model until they are negligible, and the effect of the largest one left.

        One that is below `enough` is negligible, and so is one far below the sum of those before it.
        The largest is taken first.
        """
        steps: list[Step] = []
        while choices := {after: self._step(anchors, after, mu) for after in self._additions(anchors)}:
            after = max(choices, key=lambda choice: abs(choices[choice].at(mu)))
            largest, so_far = abs(choices[after].at(mu)), sum(step.at(mu) for step in steps)
            if largest < _NEGLIGIBLE * so_far + enough:
                return steps, largest
            if len(steps) == _MOST_STEPS:
                return steps, _UNFINISHED * largest
            steps.append(self._step(anchors, after, mu, _MOST_MONOMIALS))
            anchors = after
        return steps, 0.0


def _replaced(anchors: Anchors, place: int, octaves: Sequence[float]) -> Anchors:
    return (*anchors[:place], tuple(sorted(map(float, octaves))), *anchors[place + 1 :])
