"""The calibration of the paper's section 3.2, and the tail that it predicts beside the tail that the bars have."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.numerics.market.facts.tails import TailFit, tail_fit
from qhawkes.numerics.market.fit.continuous import PredictedTail, continuous_model, predict_tail
from qhawkes.numerics.market.fit.diagonal import MOST_DIAGONAL_LAGS, DiagonalFit, fit_diagonal
from qhawkes.numerics.market.fit.free import MOST_FREE_LAGS, FreeFit, fit_free_kernel
from qhawkes.numerics.market.fit.parametric import ParametricFit, fit_parametric
from qhawkes.numerics.market.fit.sample import as_panel
from qhawkes.numerics.market.panel import Panel
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.theory.errors import InputError, NoAnswerError

Part = TypeVar("Part")

_SIMULATED_BARS = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketFit:
    """What `fit_market` found. A part that has no answer is None, and `warnings` says why.

    Attributes
    ----------
    parametric : ParametricFit
    free : FreeFit or None
    long_range : DiagonalFit or None
    model : QHawkes
        The parametric fit in continuous time, with the same n_H, n_Z and omega. Time is in bars, and the variance of a
        price jump is the mean square return, so that at scale T there are about T events a bar.
    model_gap : float
        The largest gap between the cumulative mass of the fitted phi and of the model's, as a share of n_H.
    predicted : PredictedTail or None
    measured : TailFit or None
        The Hill exponent of the absolute returns, with the days that the outlier filter excluded.
    simulated : TailFit or None
        The same estimator on a million returns of the fitted QARCH model. Its error is that of the simulation alone.
    bar_seconds : float or None
    seed : int
    warnings : tuple of str
    """

    parametric: ParametricFit
    free: FreeFit | None
    long_range: DiagonalFit | None
    model: QHawkes
    model_gap: float
    predicted: PredictedTail | None
    measured: TailFit | None
    simulated: TailFit | None
    bar_seconds: float | None
    seed: int
    warnings: tuple[str, ...]

    @property
    def note(self) -> str:
        """Where `model` comes from, for the note of its file."""
        fit = self.parametric
        values = ", ".join(f"{name} = {getattr(fit, name):.6g}" for name in ("g", "alpha", "k0", "omega", "dof"))
        length = f" of {self.bar_seconds:g} s" if self.bar_seconds else ""
        caution = "".join(f" Warning: {warning}." for warning in fit.warnings)
        tail = ""
        if self.predicted:
            nu = with_error(self.predicted.nu, self.predicted.error)
            tail = f" The fit predicts nu = {nu}; results from this file leave out the fit's errors."
        return (
            f"From a QARCH fit of {fit.observations} returns at {fit.lags} lags: {values}. Time is in bars{length}; at "
            f"scale T there are about T events a bar. The exponentials keep n_H and n_Z, and misplace at most "
            f"{math.ceil(100 * self.model_gap)}% of n_H in time.{tail}{caution}"
        )


def _simulated_tail(fit: ParametricFit, fraction: float, seed: int) -> TailFit:
    from qhawkes.numerics.simulation.qarch import simulate_qarch

    if fit.trace >= 1:
        raise NoAnswerError("the fitted model has an infinite mean variance, so it is not simulated")
    try:
        return tail_fit(simulate_qarch(fit.model, bins=_SIMULATED_BARS, seed=seed), fraction=fraction)
    except InputError as error:
        raise NoAnswerError(f"Tr K = {fit.trace:.6g} is too near 1 for a run to forget its start") from error


def check_options(
    *, lags: object, long_lags: object, free: bool, tail_fraction: object, seed: object
) -> dict[str, Any]:
    """Return the options of `fit_market` as numbers, or refuse them. It needs no bars, so no work is lost."""
    short = as_integer(lags, "lags", least=3, most=MOST_DIAGONAL_LAGS)
    long = as_integer(long_lags, "long lags", most=MOST_DIAGONAL_LAGS)
    fraction = float(positive(tail_fraction, "the tail fraction"))
    if free and short > MOST_FREE_LAGS:
        raise InputError(f"the free kernel takes at most {MOST_FREE_LAGS} lags: use fewer, or leave it out (--no-free)")
    if long == 1:
        raise InputError("a power law needs two lags or more: raise the long lags, or give 0 to leave that fit out")
    if fraction >= 1:
        raise InputError(f"the tail fraction must be below 1, such as 0.01, not {fraction:g}")
    return {"lags": short, "long_lags": long, "free": free, "tail_fraction": fraction, "seed": as_integer(seed, "seed")}


def fit_market(
    returns: Panel | ArrayLike,
    *,
    lags: int = 18,
    long_lags: int = 60,
    free: bool = True,
    tail_fraction: float = 0.01,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> MarketFit:
    """Fit the parametric kernel, the free one and the long diagonal, and compare the predicted tail with the measured.

    Parameters
    ----------
    returns : Panel or array
        Normalised returns: see `normalise`, and `fit_parametric` for arrays.
    lags : int
        The largest lag of the parametric and free kernels, in bars.
    long_lags : int
        That of the long diagonal. 0 leaves it out.
    free : bool
        Whether to fit the free kernel, which takes most of the time.
    tail_fraction : float
        The share of the returns above the Hill cutoff.
    seed : int
        Of the simulation of the fitted model. Nothing else is random.
    progress : callable, optional
        Called with the fraction done.

    Raises
    ------
    NoAnswerError
        If the parametric kernel cannot be fitted.

    Examples
    --------
    >>> from qhawkes.numerics import QARCH, simulate_qarch
    >>> truth = QARCH.parametric(baseline=0.4, g=0.1, alpha=0.6, k0=0.3, omega=0.2, lags=6, dof=8)
    >>> fit = fit_market(simulate_qarch(truth, bins=78, sessions=300, seed=1), lags=6, long_lags=0)
    >>> math.isclose(fit.model.trace, fit.parametric.trace), fit.predicted.nu > fit.measured.cumulative
    (True, True)
    """
    options = check_options(lags=lags, long_lags=long_lags, free=free, tail_fraction=tail_fraction, seed=seed)
    long_lags, fraction, seed = options["long_lags"], options["tail_fraction"], options["seed"]
    panel = as_panel(returns)
    fit = fit_parametric(panel, lags=lags)
    warnings = list(fit.warnings)

    def attempt(name: str, done: float, work: Callable[[], Part]) -> Part | None:
        if progress:
            progress(done)
        try:
            part = work()
        except NoAnswerError as error:
            warnings.append(f"no {name}: {error}")
            return None
        warnings.extend(f"{name}: {warning}" for warning in getattr(part, "warnings", ()))
        return part

    def long_range() -> DiagonalFit:
        return fit_diagonal(panel, lags=long_lags, k0=fit.k0, omega=fit.omega if fit.k0 else 0)

    model, gap = continuous_model(fit, mean_square=float(np.nanmean(panel.returns**2)))
    whole_tail = (panel.unfiltered or panel).returns
    return MarketFit(
        parametric=fit,
        free=attempt("free kernel", 0.15, lambda: fit_free_kernel(panel, lags=lags)) if free else None,
        long_range=attempt("long diagonal", 0.7, long_range) if long_lags else None,
        model=model,
        model_gap=gap,
        predicted=attempt("predicted nu", 0.85, lambda: predict_tail(fit)),
        measured=attempt("measured nu", 0.9, lambda: tail_fit(whole_tail, fraction=fraction)),
        simulated=attempt("simulated nu", 0.95, lambda: _simulated_tail(fit, fraction, seed)),
        bar_seconds=panel.bar_seconds,
        seed=seed,
        warnings=tuple(warnings),
    )
