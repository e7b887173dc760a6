"""Power laws, and long sums of exponentials, reduced to the few terms that the tail depends on.

On its way to a large value the intensity grows at some rate s. So an event at the lag t counts for about exp(-s t) in
the Hawkes kernel, and exp(-s t / 2) in a Zumbach kernel: however long the memory, a window of lags matters most. Each
kernel is replaced by the few exponentials that best represent it under that discount. Terms are added until mu stays,
and what the last ones changed goes into its error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.numerics.models.power_law import approximate
from qhawkes.numerics.tail.general import spectral
from qhawkes.numerics.tail.general.groups import far_field
from qhawkes.numerics.tail.general.spectral import Refined
from qhawkes.theory.errors import NoAnswerError, NotConvergedError

MOST_EXACT_TERMS = 4  # tuned: a kernel with more is solved more accurately once it is reduced

# All tuned.
_ACCURACY, _HORIZON = 1e-9, 1e12  # of the long sum that stands for a power law, in units of the longest time scale
_FIRST_TERMS, _MOST_TERMS, _MOST_ZUMBACH_TERMS, _MOST_VARIABLES = 1, 6, 4, 8
# The relative error of mu at which no more terms are added. Zumbach terms gain less each, and cost more.
_HAWKES_TOLERANCE, _ZUMBACH_TOLERANCE = 2e-5, 8e-4
_SOLVER_SHARE = 0.1  # of that error
_ROUGHLY = 1e-3  # while the discount is chosen
_SAFETY, _FASTEST_FALL = 1.5, 30  # on the last change, and the most that a change is believed to fall with one term
_MATCHED_AT = (1, 1 / 8, 4, 1 / 60, 16, 1 / 400)  # multiples of the discount, one for each Hawkes term
_EASING = 0.4  # Each Zumbach term after the second lowers the discount by this factor, to reach longer lags.
_DISCOUNTS, _DISCOUNT_RATIO = 9, 3.0  # the most that are tried, and the ratio between neighbours


@dataclass(frozen=True)
class Reduction:
    """Models with more and more terms, the exponent of each, and `mu` of the model that they stand for."""

    models: list[QHawkes]
    exponents: list[Refined]
    mu: Refined

    def smallest(self, tolerance: float) -> tuple[QHawkes, float]:
        """Return the smallest model whose exponent is within a relative tolerance, and how far it may be from mu."""
        gaps = [abs(each.value - self.mu.value) + each.error + self.mu.error for each in self.exponents]
        place = next((i for i, gap in enumerate(gaps) if gap <= tolerance * self.mu.value), len(gaps) - 1)
        return self.models[place], gaps[place]


def is_long(kernel: Kernel | None, most: int = MOST_EXACT_TERMS) -> bool:
    """Whether a kernel is a power law, or has more than `most` terms, all of one sign."""
    if isinstance(kernel, Exponentials):
        one_sign = min(kernel.amplitudes) >= 0 or max(kernel.amplitudes) <= 0
        return one_sign and bool(np.count_nonzero(kernel.amplitudes) > most)
    return kernel is not None


def needs_reduction(model: QHawkes) -> bool:
    """Whether a kernel of the feedback is a power law, or has many terms of one sign."""
    return any(map(is_long, (model.hawkes, *model.zumbach)))


def reduced(kernel: Exponentials, *, terms: int, discount: float) -> Exponentials:
    """Return a few exponentials for a kernel of one sign, by balanced truncation of kernel(t) exp(-discount t).

    The kernel is b.exp(-R t).b, where R holds the rates on its diagonal and b the roots of the amplitudes. R and b are
    projected on a few vectors. The first, (R + discount)^-1 b, keeps the discounted integral exact. The others are
    those along which exp(-(R + discount) t) b lies most. A projection of R has positive eigenvalues, the new rates.

    >>> kernel = Exponentials(amplitudes=[0.1, 0.2, 0.4], rates=[1, 2, 4])
    >>> round(reduced(kernel, terms=2, discount=0).integral, 12)
    0.3
    """
    rates, roots = np.array(kernel.rates), np.sqrt(np.abs(kernel.amplitudes))
    first = roots / (rates + discount)
    first /= np.linalg.norm(first)
    across = np.eye(len(rates)) - np.outer(first, first)
    gramian = np.outer(roots, roots) / np.add.outer(rates + discount, rates + discount)
    others = np.linalg.eigh(across @ gramian @ across)[1][:, ::-1]
    return _projected(kernel, [first, *others.T[: terms - 1]])


def matched(kernel: Exponentials, *, terms: int, discount: float) -> Exponentials:
    """Return a few exponentials whose Laplace transform, with its slope, is the kernel's at rates around the discount.

    This suits a Hawkes kernel, whose fast terms count only by their integrals.
    """
    rates, roots = np.array(kernel.rates), np.sqrt(np.abs(kernel.amplitudes))
    return _projected(kernel, [roots / (rates + discount * factor) for factor in _MATCHED_AT[:terms]])


def _projected(kernel: Exponentials, vectors: list[Array]) -> Exponentials:
    rates, roots = np.array(kernel.rates), np.sqrt(np.abs(kernel.amplitudes))
    basis = np.linalg.qr(np.transpose(vectors))[0]
    few, modes = np.linalg.eigh(basis.T * rates @ basis)
    amplitudes = math.copysign(1, sum(kernel.amplitudes)) * (roots @ basis @ modes) ** 2
    return Exponentials(amplitudes=amplitudes.tolist(), rates=np.maximum(few, rates.min()).tolist())


def _times(kernel: Kernel) -> list[float]:
    """The time scales of a kernel. A power law's is that of its first fall."""
    return (
        [kernel.time_scale / kernel.exponent] if isinstance(kernel, PowerLaw) else [1 / rate for rate in kernel.rates]
    )


def _with_terms(model: QHawkes, terms: int, rate: float) -> QHawkes:
    horizon = _HORIZON * max(time for kernel in (model.hawkes, *model.zumbach) if kernel for time in _times(kernel))

    def long_sum(kernel: Kernel) -> Exponentials:
        return approximate(kernel, horizon=horizon, tolerance=_ACCURACY).kernel

    # Beside a long Zumbach kernel, the Hawkes kernel keeps pace with one term fewer.
    hawkes, hawkes_terms = model.hawkes, max(1, terms - any(map(is_long, model.zumbach)))
    if hawkes and is_long(hawkes, hawkes_terms):
        hawkes = matched(long_sum(hawkes), terms=hawkes_terms, discount=rate)
    discount = rate / 2 * _EASING ** max(0, terms - 2)
    zumbach = [reduced(long_sum(k), terms=terms, discount=discount) if is_long(k) else k for k in model.zumbach]
    return replace(model, hawkes=hawkes, zumbach=zumbach)


def _exponent(model: QHawkes, tolerance: float) -> Refined:
    return far_field(model).exponent(
        lambda group: spectral.root(group.sphere, group.require_decay, tolerance=tolerance)
    )


def _best_rate(model: QHawkes) -> float:
    """Return the rate s that gives the heaviest tail with few terms. A projection only loses feedback."""
    times = [time for kernel in model.zumbach for time in _times(kernel)]
    middle = 2 / math.sqrt(min(times) * max(times))
    found: dict[int, float] = {}
    place = 0
    while len(found) < _DISCOUNTS:
        for step in {place - 1, place, place + 1} - found.keys():
            few = _with_terms(model, _FIRST_TERMS, middle * _DISCOUNT_RATIO**step)
            try:
                found[step] = _exponent(few, _ROUGHLY).value
            except NotConvergedError:  # too thin a tail to solve
                found[step] = math.inf
        if (lowest := min(found, key=found.__getitem__)) == place:
            break
        place = lowest
    return middle * _DISCOUNT_RATIO**place


def reduction_of(model: QHawkes, progress: Progress | None = None) -> Reduction:
    """Solve a model with more and more terms in each long kernel."""
    report, rate = part_of(progress, 0, 1), _best_rate(model)
    models: list[QHawkes] = []
    exponents: list[Refined] = []
    best, tolerance, most = None, _HAWKES_TOLERANCE, _MOST_TERMS
    if any(map(is_long, model.zumbach)):
        tolerance, most = _ZUMBACH_TOLERANCE, _MOST_ZUMBACH_TERMS
    for terms in range(_FIRST_TERMS, most + 1):
        report((terms / (most + 1)) ** 2)
        few = _with_terms(model, terms, rate)
        variables = sum(len(_times(kernel)) for kernel in (few.hawkes, *few.zumbach) if kernel)
        if best is not None and (variables > _MOST_VARIABLES or few == model):
            break
        try:
            exponents.append(mu := _exponent(few, _SOLVER_SHARE * tolerance))
        except NotConvergedError:
            break
        models.append(few)
        if len(models) > 1:
            changes = np.abs(np.diff([each.value for each in exponents]))
            # Two sizes may agree by chance, so the change before counts too, at the fastest fall that is ever seen.
            change = max(changes[-1], changes[-2] / _FASTEST_FALL if len(changes) > 1 else 2 * changes[-1])
            error = _SAFETY * float(change) + mu.error + exponents[-2].error
            if best is None or error < best.error or abs(mu.value - best.value) > best.error:
                best = Refined(mu.value, error)
            if error < tolerance * mu.value and len(changes) > 1:
                break
    if best is None:
        raise NoAnswerError("the spectral method did not converge on the reduced kernels: give a few exponentials")
    return Reduction(models, exponents, best)
