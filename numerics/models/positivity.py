"""Whether the intensity of a QHawkes model stays positive, whatever its history.

Split the leverage kernel as L = sum_j c_j k_j + R. Completing the squares,

    lambda = baseline - |c|^2 / 4 + sum_j (Z_j + c_j / 2)^2 + sum over events of (phi xi^2 + R xi).

So lambda >= baseline - |c|^2 / 4 if, at every lag, phi >= 0 and |R| <= phi |xi| for the smallest jump |xi| > 0. The
paper leaves this condition open. That of its footnote, phi - |L| + baseline >= 0, covers a history of one event only.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.models.builtin import Model, ZHawkes, check_model
from qhawkes.numerics.models.kernels import Exponentials, Kernel

_ROUNDING = 1e-12  # relative, to which the kernels are compared


@dataclass(frozen=True, kw_only=True)
class Positivity(Result):
    """The `verdict` with its `reason`. No history takes lambda below `lower_bound`, which is -inf if none is known.

    Examples
    --------
    >>> print(check_positivity(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1)))
    verdict      positive
    lower bound  1
    reason       no term of the intensity is negative
    Errors: bound (a numerical estimate with a margin, meant to cover the true value).
    """

    verdict: Literal["positive", "negative", "undecided"]
    lower_bound: float
    reason: str

    @property
    def error_kind(self) -> ErrorKind:
        """The lower bound is numerical: the kernels are compared at finitely many lags."""
        return "bound"

    def _blocks(self) -> Iterator[Block]:
        bound = f"{self.lower_bound:.12g}" if math.isfinite(self.lower_bound) else "none is known"
        yield Rows([("verdict", self.verdict), ("lower bound", bound), ("reason", self.reason)])

    def _json(self) -> dict[str, object]:
        return {"verdict": self.verdict, "lower_bound": self.lower_bound, "reason": self.reason}


def check_positivity(model: Model) -> Positivity:
    """Check that the intensity stays zero or more after every history of events, by a sufficient condition.

    The condition is that the leverage is a sum of the Zumbach kernels, which complete a square that the baseline
    covers, plus a rest that the Hawkes kernel outweighs at every lag.

    The verdict is "positive" if the condition holds, "negative" if a burst of events is found that makes lambda
    negative, and "undecided" otherwise. Kernels are compared on 200 lags a decade, to a relative 1e-12, until well
    after their slowest term has taken over. The answer can depend on the scale: pass `model.at_scale(T)`.

    Examples
    --------
    >>> from qhawkes.numerics import QHawkes
    >>> trend = Exponentials(amplitudes=[0.5], rates=[1])
    >>> check_positivity(QHawkes(zumbach=[trend], leverage=Exponentials(amplitudes=[-0.5], rates=[1]))).lower_bound
    0.75
    >>> check_positivity(QHawkes(leverage=trend)).verdict
    'negative'
    """
    check_model(model)
    model = model.as_qhawkes()
    if model.leverage is None and (model.hawkes is None or min(_amplitudes(model.hawkes)) >= 0):
        return Positivity(verdict="positive", lower_bound=model.baseline, reason="no term of the intensity is negative")

    kernels = [model.hawkes, model.leverage, *model.zumbach]
    lags = _lags(kernels)
    values, unit = _sample(kernels, lags)
    smallest_jump = 0.0 if model.jumps.name == "normal" else math.sqrt(model.jumps.moment(4))
    shift = _least_shift(values[0], values[1], values[2:], smallest_jump)
    bound = 0.0 if math.isclose(model.baseline, shift, rel_tol=_ROUNDING) else float(f"{model.baseline - shift:.12g}")
    if bound >= 0:
        reason = f"the Hawkes and Zumbach terms outweigh the leverage, so that lambda >= {bound:.6g}"
        return Positivity(verdict="positive", lower_bound=bound, reason=reason)
    near = unit > 1e-100  # further out, the square of a factor would underflow before the leverage does
    if witness := _burst(model.baseline, (values * unit)[:, near], lags[near], smallest_jump or 2.0**-10):
        return Positivity(verdict="negative", lower_bound=bound, reason=witness)
    reason = "the sufficient condition fails, but no single burst of events makes lambda negative"
    return Positivity(verdict="undecided", lower_bound=bound, reason=reason)


def _amplitudes(kernel: Kernel) -> Array:
    return np.array(kernel.amplitudes if isinstance(kernel, Exponentials) else [kernel.amplitude])


def _lags(kernels: list[Kernel | None]) -> Array:
    """Cover every time scale. Power laws overtake one another slowly, so they are followed much further."""
    times: list[float] = []
    for kernel in filter(None, kernels):
        if isinstance(kernel, Exponentials):
            times += [factor / rate for rate in kernel.rates for factor in (1e-4, 1e8)]
        else:
            times += [kernel.time_scale * 1e-4 / max(1, kernel.exponent), min(kernel.time_scale * 1e60, 1e300)]
    low, high = math.log10(min(times)), min(math.log10(max(times)), 300)
    return np.append(0, np.logspace(low, high, int(200 * (high - low))))


def _sample(kernels: list[Kernel | None], lags: Array) -> tuple[Array, Array]:
    """Return the kernels in a unit that follows the slowest decay, so that none underflows before it is compared."""
    decays = {}
    for row, kernel in enumerate(kernels):
        if isinstance(kernel, Exponentials):
            decays[row] = np.outer(kernel.rates, lags)
        elif kernel is not None:
            decays[row] = kernel.exponent * np.log1p(lags / kernel.time_scale)[None, :]
    least = np.vstack(list(decays.values())).min(axis=0)
    values = np.zeros((len(kernels), len(lags)))
    for row, kernel in enumerate(kernels):
        if kernel is not None:
            values[row] = _amplitudes(kernel) @ np.exp(least - decays[row])
    return values, np.exp(-least)


def _least_shift(hawkes: Array, leverage: Array, factors: Array, smallest_jump: float) -> float:
    """Return the least |c|^2 / 4 found for which the remainder R is dominated, or infinity."""
    if np.any(hawkes < -_ROUNDING * np.abs(hawkes).max()) or hawkes[-1] < 0:
        return math.inf
    room = smallest_jump * np.maximum(hawkes, 0)

    def dominated(loadings: Array) -> bool:
        rounding = _ROUNDING * (room + np.abs(leverage) + np.abs(loadings) @ np.abs(factors))
        return bool(np.all(np.abs(leverage - loadings @ factors) <= room + rounding + 1e-300))

    if dominated(np.zeros(len(factors))):
        return 0.0
    if not len(factors):
        return math.inf
    trials = (np.asarray(np.linalg.lstsq(factors.T, leverage)[0], dtype=float), _shortest(factors, leverage, room))
    return min((float(c @ c) / 4 for c in trials if dominated(c)), default=math.inf)


def _shortest(factors: Array, leverage: Array, room: Array) -> Array:
    """Minimise |c| subject to |leverage - c . factors| <= room, by Lawson and Hanson's least-distance method."""
    from scipy.optimize import nnls

    room = room * (1 - 1e-9)
    system = np.hstack([np.vstack([factors, leverage - room]), np.vstack([-factors, -leverage - room])])
    sizes = np.abs(system).max(axis=0)
    system = system[:, sizes > 1e-300] / sizes[sizes > 1e-300]
    target = np.append(np.zeros(len(factors)), 1)
    residual = system @ nnls(system, target)[0] - target
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-14 else np.zeros(len(factors))


def _burst(baseline: float, values: Array, lags: Array, jump: float) -> str | None:
    """Look for n events, all at one lag and of one sign or of alternating signs, that make lambda negative."""
    hawkes, leverage, square = values[0], values[1], np.sum(values[2:] ** 2, axis=0)
    for signs, slope, curvature in (
        ("one sign", hawkes * jump**2 - np.abs(leverage) * jump, square * jump**2),
        ("alternating signs", 2 * hawkes * jump**2, np.zeros_like(square)),
    ):
        with np.errstate(all="ignore"):
            # The first root of baseline + slope n + curvature n^2, or not a number.
            counts = np.floor(2 * baseline / (np.sqrt(slope**2 - 4 * baseline * curvature) - slope) * (1 + 1e-9)) + 1
            intensity = baseline + counts * (slope + counts * curvature)
            counts[~((slope < -_ROUNDING * np.abs(hawkes).max() * jump**2) & (intensity < 0))] = math.inf
        best = int(np.argmin(counts))
        if math.isfinite(counts[best]):
            events = counts[best] * (1 if signs == "one sign" else 2)
            return (
                f"a burst of {events:.6g} jump(s) of size {jump:.3g} and {signs} takes lambda to "
                f"{intensity[best]:.3g} at the lag {lags[best]:.3g}"
            )
    return None


def doubts_of_tail(model: Model) -> tuple[str, ...]:
    """Return a caution for a tail exponent, unless the intensity of a model by kernels is sure to stay positive."""
    if isinstance(model, ZHawkes) or (verdict := check_positivity(model).verdict) == "positive":
        return ()
    doubt = f"the intensity {'can' if verdict == 'negative' else 'may'} turn negative"
    return (f"{doubt}; this tail holds only as far as that never happens",)
