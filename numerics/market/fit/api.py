"""The calibration of the paper's section 3.2, and the tail that it predicts beside the tail that the bars have."""

import math
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.results import PlottedResult, TabularResult
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.market.facts.tails import TailFit, tail_fit
from qhawkes.numerics.market.fit.comparison import TailComparison, compare_tails
from qhawkes.numerics.market.fit.continuous import PredictedTail, continuous_model, predict_tail
from qhawkes.numerics.market.fit.diagonal import MOST_DIAGONAL_LAGS, DiagonalFit, fit_diagonal
from qhawkes.numerics.market.fit.discrete import QarchTail, qarch_tail
from qhawkes.numerics.market.fit.free import MOST_FREE_LAGS, FreeFit, fit_free_kernel
from qhawkes.numerics.market.fit.parametric import ParametricFit, fit_parametric
from qhawkes.numerics.market.inference.options import checked_share
from qhawkes.numerics.market.inference.results import StatisticalResult, attributes
from qhawkes.numerics.market.inputs import Returns, as_panel
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.theory.errors import InputError, NoAnswerError

Part = TypeVar("Part")

_SIMULATED_BARS = 1_000_000  # of the fitted model, for its Hill exponents
_NOTE_WIDTH = 110  # characters in a line of the summary's notes
_MISSING = "none: see the warning"


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketFit(StatisticalResult, PlottedResult, TabularResult):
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
        The far tail of the continuum limit.
    qarch_tail : QarchTail or None
        That of the fitted QARCH model itself: its `nu`, `error` and `method`.
    measured : TailFit or None
        The Hill exponent of the absolute returns, with the days that the outlier filter excluded.
    simulated : TailFit or None
        The same estimator on a million returns of the fitted QARCH model. Its error is that of the simulation alone.
    comparison : TailComparison or None
        The bars and that simulation at the same `cutoffs`. Its `data` and its `model` each have the `share` above each
        cutoff, the `hill` exponent there, and their `_error`s. This is the table of `to_frame`.
    normalisation : tuple of str
        The steps by which the returns were normalised.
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
    comparison: TailComparison | None = None
    qarch_tail: QarchTail | None = None
    normalisation: tuple[str, ...] = ()

    _drawn_by = "fit.draw_fit"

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
        if self.qarch_tail:
            nu = with_error(self.qarch_tail.nu, self.qarch_tail.error)
            tail += f" The fitted QARCH model itself has nu = {nu}, which this file's continuum limit does not keep."
        return (
            f"From a QARCH fit of {fit.observations} returns at {fit.lags} lags: {values}. Time is in bars{length}; at "
            f"scale T there are about T events a bar. The exponentials keep n_H and n_Z, and misplace at most "
            f"{math.ceil(100 * self.model_gap)}% of n_H in time.{tail}{caution}"
        )

    def _far_tail(self) -> Rows:
        tail = self.predicted
        own = [("QARCH itself", with_error(self.qarch_tail.nu, self.qarch_tail.error) if self.qarch_tail else _MISSING)]
        if tail is None:
            return Rows([*own, ("predicted", _MISSING)])
        where = "" if math.isnan(tail.chi) else f"  at chi = {tail.chi:.2g}"
        rows = [*own, ("predicted", with_error(tail.nu, tail.error) + where)]
        if where and not math.isnan(tail.fast_hawkes):
            rows.append(("same, chi -> 0", with_error(tail.fast_hawkes, tail.fast_hawkes_error)))
        return Rows(rows)

    def _blocks(self) -> Iterator[Block]:
        yield "Like for like: the normalised returns, and a simulation of the fitted QARCH model, at the same cutoffs"
        yield from self.comparison.blocks() if self.comparison else [_MISSING]
        yield from ("", "Cumulative Hill exponent, on the same top share of each sample")
        simulated = f"its simulated |r| (seed {self.seed}; error of the run alone)"
        yield Rows(
            [("measured", _hill(self.measured, "the bars' |r|")), ("fitted QARCH", _hill(self.simulated, simulated))]
        )
        for part in (self.parametric, self.free, self.long_range):
            if part is not None:
                yield from ("", *part._blocks())
        yield from ("", "Far tail: the cumulative exponent nu of the fitted model, then of its continuum limit")
        yield from (self._far_tail(), "")
        notes = [f"Normalisation: {'; '.join(self.normalisation) or 'none'}.", f"Fit: {self.parametric.method}."]
        if self.qarch_tail:
            notes.append(f"QARCH itself: {self.qarch_tail.method}.")
        if self.predicted:
            notes.append(f"Prediction: {self.predicted.method}.")
        yield from (line for note in notes for line in textwrap.wrap(note, _NOTE_WIDTH, subsequent_indent="  "))

    def _json(self) -> dict[str, object]:
        tails = {name: getattr(self, name) for name in ("predicted", "qarch_tail", "measured", "simulated")}
        return {
            **self.parametric.as_dict(),
            "free": self.free and self.free.as_dict(),
            "long_range": self.long_range and self.long_range.as_dict(),
            "comparison": self.comparison and self.comparison.columns(),
            **{name: None if tail is None else asdict(tail) for name, tail in tails.items()},
            **attributes(self, "bar_seconds seed warnings normalisation"),
        }

    def _columns(self) -> dict[str, Array]:
        if self.comparison is None:
            raise NoAnswerError("this fit has no comparison of tails to tabulate: see its warnings")
        return self.comparison.columns()


def _hill(tail: TailFit | None, source: str) -> str:
    if tail is None:
        return _MISSING
    return f"{with_error(tail.cumulative, tail.error)}  Hill, top {100 * tail.fraction:g}% of {source}"


def _simulated_returns(fit: ParametricFit, seed: int) -> Array:
    from qhawkes.numerics.simulation.qarch import simulate_qarch

    if fit.trace >= 1:
        raise NoAnswerError("the fitted model has an infinite mean variance, so it is not simulated")
    try:
        return simulate_qarch(fit.model, bins=_SIMULATED_BARS, seed=seed)
    except InputError as error:
        raise NoAnswerError(f"Tr K = {fit.trace:.6g} is too near 1 for a run to forget its start") from error


def check_options(
    *, lags: object, long_lags: object, free: bool, tail_fraction: object, seed: object
) -> dict[str, Any]:
    """Return the options of `fit_market` as numbers, or refuse them. It needs no bars, so no work is lost."""
    short = as_integer(lags, "lags", least=3, most=MOST_DIAGONAL_LAGS)
    long = as_integer(long_lags, "long lags", most=MOST_DIAGONAL_LAGS)
    fraction = checked_share(tail_fraction, "the tail fraction")
    if free and short > MOST_FREE_LAGS:
        raise InputError(f"the free kernel takes at most {MOST_FREE_LAGS} lags: use fewer, or leave it out (--no-free)")
    if long == 1:
        raise InputError("a power law needs two lags or more: raise the long lags, or give 0 to leave that fit out")
    return {"lags": short, "long_lags": long, "free": free, "tail_fraction": fraction, "seed": as_integer(seed, "seed")}


def fit_market(
    returns: Returns,
    *,
    lags: int = 18,
    long_lags: int = 60,
    free: bool = True,
    tail_fraction: float = 0.01,
    seed: int = 0,
    progress: Progress | None = None,
) -> MarketFit:
    """Fit the parametric kernel, the free one and the long diagonal, and compare the model's tail with the data's.

    Parameters
    ----------
    returns : Panel, array, Series, DataFrame, Bars or paths
        Returns, as for `fit_parametric`, or anything that `read_bars` takes or returns, dated closes included.
        Prices go through `normalise` with its defaults.
    lags : int
        The largest lag of the parametric and free kernels, in bars.
    long_lags : int
        That of the long diagonal. 0 leaves it out.
    free : bool
        Whether to fit the free kernel, which is the slowest fit.
    tail_fraction : float
        The share of the returns above the Hill cutoff.
    seed : int
        Of the simulation of the fitted model, and of the particles that measure its tail. Nothing else is random.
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
    panel = as_panel(returns, bare_prices=True)
    fit = fit_parametric(panel, lags=lags)
    warnings = [*(() if panel is returns else panel.warnings), *fit.warnings]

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
    free_fit = attempt("free kernel", 0.1, lambda: fit_free_kernel(panel, lags=lags)) if free else None
    long_fit = attempt("long diagonal", 0.45, long_range) if long_lags else None
    predicted = attempt("predicted nu", 0.55, lambda: predict_tail(fit))
    own_tail = attempt("nu of the QARCH model", 0.6, lambda: qarch_tail(fit, seed))
    measured = attempt("measured nu", 0.9, lambda: tail_fit(whole_tail, fraction=fraction))
    simulated = comparison = None
    if (run := attempt("simulated nu", 0.92, lambda: _simulated_returns(fit, seed))) is not None:
        simulated = attempt("simulated nu", 0.94, lambda: tail_fit(run, fraction=fraction))
        comparison = attempt("comparison of tails", 0.96, lambda: compare_tails(whole_tail, run))
    return MarketFit(
        parametric=fit,
        free=free_fit,
        long_range=long_fit,
        model=model,
        model_gap=gap,
        predicted=predicted,
        qarch_tail=own_tail,
        measured=measured,
        simulated=simulated,
        comparison=comparison,
        normalisation=tuple(panel.method),
        bar_seconds=panel.bar_seconds,
        seed=seed,
        warnings=tuple(warnings),
    )
