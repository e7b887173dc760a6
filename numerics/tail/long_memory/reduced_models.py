"""Ever longer sums of exponentials for the long kernels of a model, and what each further term does to the tail.

On its way to a large value the intensity grows at some rates s, so an event at the lag t counts for about exp(-s t).
A kernel is therefore replaced by the few exponentials that share its Laplace transform, and the slope of that, at a few
rates: the *shifts* of a rational Krylov projection. Each further shift adds a term, and a little feedback.

The effect of that on the logarithm of the gain is known exactly at whole orders, however many terms there are. And as
it belongs to one time scale, it is nearly exponential in the order. So it can be interpolated to mu. Below 2
that is only rough, as the orders 1 and 2 weigh the lags very differently.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.exponentials.krylov import rational_krylov
from qhawkes.numerics.models.exponentials.up_to_horizon import approximate
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.numerics.tail.tuning import CHOICE, REDUCTION, REFINEMENT
from qhawkes.numerics.tail.whole_moments.gain import count_of, gain_at, variables_of

Shifts = tuple[tuple[float, ...], ...]  # for each long kernel: the logarithms of its rates, to the base 2

_HAWKES = 0  # the place of that kernel, before the Zumbach ones. If it is long, its shifts come first too.

_NOTHING = 1e-11  # an effect that is rounding


def is_long(kernel: Kernel | None, most: int = REDUCTION.most_exact_terms) -> bool:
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
    return float(np.clip(mu - 1, REDUCTION.slowest_pace, 1))


def distinct_terms(kernel: Exponentials) -> int:
    """Return the number of different rates in a kernel."""
    return len(set(kernel.rates))


def fall_of(kernel: PowerLaw, place: int) -> float:
    """Return the exponent with which the past's share in the intensity falls, for a kernel at a place among them."""
    return kernel.exponent if place == _HAWKES else 2 * kernel.exponent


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
class TermEffect:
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


class ReducedModels:
    """The reduced models of one model, by their shifts."""

    def __init__(self, model: QHawkes) -> None:
        self.whole = _with_kernels(model, [_without_zeros(kernel) for kernel in (model.hawkes, *model.zumbach)])
        self.kernels = (self.whole.hawkes, *self.whole.zumbach)
        times = time_scales(self.whole)
        self._octaves = range(
            int(-math.log2(max(times))) - REDUCTION.margin, int(-math.log2(min(times))) + REDUCTION.margin
        )
        # A Hawkes kernel of a few terms is reduced too, to leave room for the others.
        self.long_sums = {  # by the place among the kernels
            place: approximate(kernel, horizon=REDUCTION.horizon * max(times), tolerance=REDUCTION.accuracy).kernel
            for place, kernel in enumerate(self.kernels)
            if kernel and is_long(kernel, 1 if place == _HAWKES else REDUCTION.most_exact_terms)
        }
        self.model, self.log_gain = cache(self._model), cache(self._log_gain)
        self._at_second_order = self._best_at(2)

    def _model(self, shifts: Shifts) -> QHawkes:
        kernels = list(self.kernels)
        for (place, kernel), octaves in zip(self.long_sums.items(), shifts, strict=True):
            kernels[place] = rational_krylov(kernel, np.exp2(octaves).tolist())
        return _with_kernels(self.whole, kernels)

    def _log_gain(self, shifts: Shifts, order: int) -> float:
        return math.log(gain_at(self.model(shifts), order))

    def _orders(self, shifts: Shifts, mu: float, count: int, most: int) -> range:
        """Return so many whole orders around mu, or as near it as they can be with at `most` so many monomials."""
        lowest = max(2 if mu >= 2 else 1, round(mu - (count - 1) / 2))  # Order 1, with no discount, is unlike the rest.
        top, variables = min(lowest + count - 1, REDUCTION.highest_order), variables_of(self.model(shifts))
        while top > count and count_of(top, *variables) > most:
            top -= 1
        return range(top - count + 1, top + 1)

    def _effect(
        self, before: Shifts, after: Shifts, mu: float, most: int = REDUCTION.monomials_to_choose
    ) -> TermEffect:
        orders = self._orders(after, mu, 3, most)
        is_hawkes = _HAWKES in self.long_sums and before[0] != after[0]
        effects = [self.log_gain(after, order) - self.log_gain(before, order) for order in orders]
        return TermEffect(orders, effects, is_hawkes)

    def crossing(self, shifts: Shifts, mu: float) -> tuple[float, float]:
        """Return where the chord of the gain near mu reaches 1, and how fast that falls as log(gain) rises."""
        orders = self._orders(shifts, mu, 2, REDUCTION.monomials_to_measure)
        low, high = (math.exp(self.log_gain(shifts, order)) for order in orders)
        slope = max(high - low, _NOTHING)
        return orders[0] + (1 - low) / slope, 1 / slope

    def _best_at(self, order: int) -> Shifts:
        """Return the one shift for each long kernel that gives the highest gain at an order."""
        shifts: Shifts = ((float(self._octaves[len(self._octaves) // 2]),),) * len(self.long_sums)
        for _, place in itertools.product(range(2), range(len(shifts))):
            choices = [_replaced(shifts, place, [octave]) for octave in self._octaves]
            shifts = max(choices, key=lambda choice: self.log_gain(choice, order))
        return shifts

    def first(self) -> tuple[Shifts, float]:
        """Return one shift for each long kernel, and a rough value of mu."""
        shifts, mu = self._at_second_order, 1.0
        for _ in range(REDUCTION.rounds):
            mu = self.crossing(shifts, mu)[0]
            shifts = self._best_at(self._orders(shifts, max(mu, 2), 1, REDUCTION.monomials_to_choose)[0])
        slower = round(math.log2(_pace(mu)))
        return tuple((octave + slower,) for (octave,) in shifts), mu

    def burst_time(self, mu: float) -> float:
        """Return roughly how long a burst lasts: the lag that counts most. It grows as mu falls to 1."""
        return 2 ** -min(octave for (octave,) in self._at_second_order) / _pace(mu)

    def _additions(self, shifts: Shifts) -> Iterator[Shifts]:
        for place, (kernel, octaves) in enumerate(zip(self.long_sums.values(), shifts, strict=True)):
            if len(octaves) < distinct_terms(kernel):
                outside = [edge for stride in REDUCTION.strides for edge in (octaves[0] - stride, octaves[-1] + stride)]
                between = [(low + high) / 2 for low, high in itertools.pairwise(octaves)]
                yield from (_replaced(shifts, place, [*octaves, octave]) for octave in (*outside, *between))

    def longer(self, shifts: Shifts, mu: float) -> Shifts | None:
        """Add the shift with the largest effect at mu that leaves the model not too stiff. None if no term is left."""

        def merit(after: Shifts) -> float:
            times = time_scales(self.model(after))
            spread = max(times) / min(times)
            return self._effect(shifts, after, mu).at(mu) if spread < CHOICE.stiff else -spread

        return max(self._additions(shifts), key=merit, default=None)

    def effects_beyond(self, shifts: Shifts, mu: float, enough: float) -> tuple[list[TermEffect], float]:
        """Return the effects of further terms until they are negligible, and that of the largest one left.

        One that is below `enough` is negligible, and so is one far below the sum of those before it.
        The largest is taken first.
        """
        terms: list[TermEffect] = []
        while choices := {after: self._effect(shifts, after, mu) for after in self._additions(shifts)}:
            after = max(choices, key=lambda choice: abs(choices[choice].at(mu)))
            largest, so_far = abs(choices[after].at(mu)), sum(term.at(mu) for term in terms)
            if largest < REDUCTION.negligible * so_far + enough:
                return terms, largest
            if len(terms) == REDUCTION.most_terms:
                return terms, REFINEMENT.safety * largest
            terms.append(self._effect(shifts, after, mu, REDUCTION.monomials_to_measure))
            shifts = after
        return terms, 0.0


def _replaced(shifts: Shifts, place: int, octaves: Sequence[float]) -> Shifts:
    return (*shifts[:place], tuple(sorted(map(float, octaves))), *shifts[place + 1 :])
