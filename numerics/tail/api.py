"""The tail exponent of any model: an exact bracket from its moments, and estimates inside it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.numerics.models.builtin import Model, QHawkes, ZHawkes, check_model
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.positivity import check_positivity
from qhawkes.theory.errors import InputError, NoAnswerError, NotStationaryError

METHODS = ("auto", "moments", "particles")
_MOST_HAWKES_TERMS = 4
_CONDENSING = 5  # The error allowed for condensing a kernel, over the effect of dropping one more term.
_MOST_ORDER_OF_PROCESS = 16

Estimates = dict[str, tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class ModelTail:
    """The cumulative tail exponent of the limit: P(lambda > v) ~ v^(-mu), and nu = 2 mu for returns.

    Attributes
    ----------
    mu, error : float
        The estimate with the smallest error. `mu` is NaN if there is only a bracket, and infinite if there is no
        power tail.
    method : str
    lower, upper : float
        lower < mu <= upper: E[lambda^lower] is finite and E[lambda^upper] is not. `upper` is infinite if no infinite
        moment was found.
    estimates : dict
        Each method that gave an estimate, with its value and error.
    a_star, a_star_error : float
        The mean of H / Z^2 at large Z^2 and its error, from the exact solver only; otherwise NaN.
    seed : int or None
        That of the particles.
    notes : tuple of str
    """

    mu: float
    error: float
    method: str
    lower: float
    upper: float
    estimates: dict[str, tuple[float, float]]
    a_star: float = math.nan
    a_star_error: float = math.nan
    seed: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def nu(self) -> float:
        """The cumulative exponent of returns, 2 mu. Its error is twice `error`."""
        return 2 * self.mu

    def rows(self) -> list[tuple[str, str]]:
        """Return the result as labelled lines of text."""
        if math.isinf(self.mu):
            return [("mu", "infinite: there is no power tail"), ("finite moments", "all")]
        closed = math.isfinite(self.upper)
        proviso = ", if the process is stationary" * (not self.lower and not self.estimates)
        rows = [("bracket from the moments", f"{self.lower:g} < mu" + f" <= {self.upper:g}" * closed + proviso)]
        rows += [(f"mu by {method}", with_error(*estimate)) for method, estimate in self.estimates.items()]
        if self.estimates:
            rows.append(("nu = 2 mu (cumulative, of returns)", with_error(self.nu, 2 * self.error)))
        finite = f"up to E[lambda^{self.lower:g}]" + ", at least" * (not closed) if self.lower else "none"
        return [*rows, ("finite moments", finite), *[("seed", str(self.seed))] * (self.seed is not None)]

    def as_dict(self) -> dict[str, Any]:
        """Return the result for JSON."""
        estimates = {method: {"mu": mu, "error": error} for method, (mu, error) in self.estimates.items()}
        return {"mu": self.mu, "nu": self.nu, **asdict(self), "estimates": estimates}


def model_tail(
    model: Model,
    *,
    method: str = "auto",
    seed: int | None = None,
    effort: float = 1.0,
    progress: Callable[[float], None] | None = None,
) -> ModelTail:
    """Return the tail exponent of a model's limit.

    ZHawkes, with or without leverage, goes to the exact solver. Other kernels get an exact bracket, from which moments
    are finite, and two independent estimates: one interpolated between the integer moments, and one from resampled
    particles. A process that is no QHawkes model gets the bracket only.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    method : {"auto", "moments", "particles"}
        "auto" gives both estimates. "moments" is deterministic and quick, and needs mu > 1.
    seed, effort, progress
        As for `particle_tail_exponent`.

    Examples
    --------
    >>> model = QHawkes(hawkes=Exponentials(amplitudes=[1.2, 0.075], rates=[4, 0.25]),
    ...                 zumbach=[Exponentials(amplitudes=[0.15**0.5], rates=[0.5])])
    >>> tail = model_tail(model, method="moments")
    >>> tail.lower, tail.upper, round(tail.mu, 2)
    (2, 3, 2.69)
    """
    check_model(model)
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)} for a model file, not {str(method)[:40]!r}")
    seed, effort = None if seed is None else as_integer(seed, "seed"), float(positive(effort, "effort"))
    kernels = model.as_kernels()
    if kernels is None:
        return _bracket_only(model)
    general = kernels.as_qhawkes()
    if method == "auto" and (simple := kernels if isinstance(kernels, ZHawkes) else _zhawkes_part(general)):
        tail = _exactly(simple)
    else:
        tail = _of_kernels(general, method, {"seed": seed, "effort": effort, "progress": progress})
    if isinstance(kernels, QHawkes) and (verdict := check_positivity(general).verdict) != "positive":
        doubt = f"the intensity {'can' if verdict == 'negative' else 'may'} turn negative"
        return replace(tail, notes=(*tail.notes, f"{doubt}; this tail holds only as far as that never happens"))
    return tail


def _zhawkes_part(model: QHawkes) -> ZHawkes | None:
    """Return what is left without the leverage, which plays no part in the tail, if that is a ZHawkes model."""
    from qhawkes.numerics.models.processes import definition_of
    from qhawkes.numerics.models.recognition import recognise

    kernels = [kernel for kernel in (model.hawkes, *model.zumbach) if kernel is not None]
    if len(model.zumbach) != 1 or not all(isinstance(k, Exponentials) and len(k.rates) == 1 for k in kernels):
        return None
    rest = recognise(definition_of(replace(model, leverage=None)))
    return rest if isinstance(rest, ZHawkes) else None


def _exactly(model: ZHawkes) -> ModelTail:
    from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent

    tail = tail_exponent(hawkes_norm=model.hawkes_norm, zumbach_norm=model.zumbach_norm, chi=model.chi)
    lower = math.inf if tail.finite_moments is None else tail.finite_moments
    shared = {name: getattr(tail, name) for name in ("mu", "error", "method", "a_star", "a_star_error", "notes")}
    return ModelTail(**shared, lower=lower, upper=lower + 1, estimates={tail.method: (tail.mu, tail.error)})


def _bracket_only(model: Model, reason: str = "this process is no QHawkes model") -> ModelTail:
    from qhawkes.numerics.models.processes import definition_of
    from qhawkes.numerics.moments.solver import moments_by_order
    from qhawkes.theory.moments.monomials import moment_generator

    lower, upper, notes = 0, math.inf, [f"{reason}, so only the bracket is given"]
    with derivation_deadline():
        moments = moments_by_order(moment_generator(definition_of(model).numeric), exact=False)
        try:
            while lower < _MOST_ORDER_OF_PROCESS and math.isinf(upper):
                lower, upper = (lower + 1, upper) if math.isfinite(next(moments).value) else (lower, lower + 1)
        except NoAnswerError as error:
            if not lower:
                raise type(error)(f"no bracket on mu: {error}; estimate the tail by simulation") from None
            notes.append(f"E[lambda^{lower + 1}] is out of reach: {error}")
    if not lower:
        notes.append("the mean is infinite, or the process has no stationary state")
    nothing = math.nan
    return ModelTail(
        mu=nothing, error=nothing, method="bracket", lower=lower, upper=upper, estimates={}, notes=(*notes,)
    )


def _candidates(model: QHawkes) -> list[QHawkes]:
    """Return the model, or models with fewer and fewer Hawkes terms to stand for it if it has too many."""
    from qhawkes.numerics.moments.intensity import as_exponentials
    from qhawkes.numerics.tail.general.gain import condensed

    hawkes = as_exponentials(model, 1e-8, 1e10).hawkes
    if not isinstance(hawkes, Exponentials) or len(set(hawkes.rates)) <= _MOST_HAWKES_TERMS:
        return [replace(model, hawkes=hawkes)]
    # Z^2 forgets at about this rate. The tail depends on the Hawkes kernel most at lags of that order.
    terms = [t for k in model.zumbach if isinstance(k, Exponentials) for t in zip(k.amplitudes, k.rates, strict=True)]
    rate = 2 * sum(a * a for a, _ in terms) / sum(a * a / r for a, r in terms)
    return [replace(model, hawkes=condensed(hawkes, terms=_MOST_HAWKES_TERMS - i, rate=rate)) for i in range(3)]


def _by_moments(model: QHawkes) -> tuple[int, float, float, float]:
    """Return the bracket, and the estimate with its error or NaN."""
    from qhawkes.numerics.tail.general.gain import Gain

    with derivation_deadline():
        gain = Gain(model)
        lower, upper = gain.bracket()
        return lower, upper, *(gain.root(lower) if lower and math.isfinite(upper) else (math.nan, math.nan))


def _of_kernels(model: QHawkes, method: str, options: dict[str, Any]) -> ModelTail:
    if not all(isinstance(kernel, Exponentials) for kernel in model.zumbach):
        raise NoAnswerError("the tail needs Zumbach kernels that are sums of exponentials; replace the power law")
    model = replace(model, leverage=None)
    if model.hawkes and min(getattr(model.hawkes, "amplitudes", None) or [model.hawkes_norm]) < 0:
        return _bracket_only(model, "the Hawkes kernel has a negative term")
    if model.hawkes_norm >= 1:
        raise NotStationaryError(
            f"n_H = {model.hawkes_norm:g} is not below 1, so there is no stationary state; lower it"
        )
    model = replace(model, hawkes=model.hawkes if model.hawkes_norm else None)
    if model.zumbach_norm <= 0:
        return ModelTail(mu=math.inf, error=0.0, method="no Zumbach term", lower=math.inf, upper=math.inf, estimates={})

    candidates, notes = _candidates(model), []
    for place, chosen in enumerate(candidates[:2]):  # noqa: B007
        lower, upper, mu, error = _by_moments(chosen)
        if math.isfinite(upper):
            break
    spread = 0.0
    if len(candidates) > 1:
        count = _MOST_HAWKES_TERMS - place
        notes.append(f"the Hawkes kernel is condensed to {count} exponentials; the errors and the bracket allow for it")
        spread = _CONDENSING * abs(mu - _by_moments(candidates[place + 1])[2])
    estimates: Estimates = {} if math.isnan(mu + spread) else {"moments": (mu, error + spread)}

    seed = None
    if method != "moments":
        from qhawkes.numerics.tail.general.particles import particle_tail_exponent

        try:
            particles = particle_tail_exponent(chosen, **options)
            if math.isnan(spread):
                coarser = particle_tail_exponent(candidates[place + 1], **options)
                spread = _CONDENSING * abs(particles.value - coarser.value)
            estimates = {} if method == "particles" else estimates
            mu = particles.value if math.isnan(mu) else mu
            estimates["particles"], seed = (particles.value, particles.error + spread), particles.seed
        except NoAnswerError as failure:
            if method == "particles" or isinstance(failure, NotStationaryError):
                raise
            notes.append(f"no particle estimate: {failure}")
    if spread > 0:  # the bracket is exact for the condensed kernel, whose mu may lie across an integer
        lower = min(lower, max(0, math.ceil(mu - spread) - 1))
        upper = max(upper, math.ceil(mu + spread))
    return _summary(estimates, lower=lower, upper=upper, seed=seed, notes=notes)


def _summary(estimates: Estimates, *, lower: int, upper: float, seed: int | None, notes: list[str]) -> ModelTail:
    if upper == 1:
        notes.append("the mean intensity is infinite" + ", or there is no stationary state" * (not estimates))
    lows = [lower, *(mu - error for mu, error in estimates.values())]
    if max(lows) > min([upper, *(mu + error for mu, error in estimates.values())]):
        notes.append("the estimates disagree by more than their errors: trust the bracket, and raise the effort")
    best = min(estimates, key=lambda method: estimates[method][1], default="bracket")
    mu, error = estimates.get(best, (math.nan, math.nan))
    return ModelTail(
        mu=mu, error=error, method=best, lower=lower, upper=upper, estimates=estimates, seed=seed, notes=tuple(notes)
    )
