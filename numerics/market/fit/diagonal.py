"""A long diagonal: phi at every lag, with the Zumbach term held fixed. Without that term it is the ARCH model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.optimiser import Box
from qhawkes.numerics.common.values import as_integer, non_negative
from qhawkes.numerics.market.fit.constraints import LEAST_BASELINE, with_dof
from qhawkes.numerics.market.fit.estimation import START_DOF, KernelFit, QarchEstimate, maximum_likelihood
from qhawkes.numerics.market.fit.likelihood import moment_equations
from qhawkes.numerics.market.fit.parametric import BOUNDS, ParametricVariance, bound_warnings, held_at
from qhawkes.numerics.market.fit.sample import sample_of
from qhawkes.numerics.market.inference.results import attributes, estimate_text
from qhawkes.numerics.market.inputs import Returns
from qhawkes.numerics.models.qarch import QARCH, lag_range

MOST_DIAGONAL_LAGS = 400


@dataclass(frozen=True, eq=False)
class DiagonalVariance:
    """sigma^2 = baseline + sum phi r^2 + k0^2 (sum decay r)^2, with parameters baseline, each phi, and k0^2."""

    decay: Array

    def value(self, parameters: Array, past: Array) -> Array:
        return parameters[0] + parameters[1:-1] @ past**2 + parameters[-1] * (self.decay @ past) ** 2

    def jacobian(self, parameters: Array, past: Array) -> Array:
        return np.vstack([np.ones(past.shape[1]), past, self.decay @ past]) ** 2

    def curvature(self, parameters: Array, past: Array, weights: Array) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class DiagonalFit(KernelFit):
    """The fitted diagonal, and the power law that replaces it best. Errors take the Zumbach term as known.

    Attributes
    ----------
    model : QARCH
        With the free diagonal.
    hawkes, hawkes_error : array
        phi at each lag, and its standard error. Where phi is at its bound, 0, the error shows how far above it may be.
    hawkes_norm : float
        The sum of the free phi.
    g, alpha : float
        The paper's g' and alpha': phi = g tau^-alpha, by likelihood on the same returns. alpha is NaN if g = 0.
    standard_errors : mapping
        Of baseline, dof, hawkes_norm, g and alpha. NaN for a parameter on a bound.
    covariance : array, shape (2, 2)
        Of g and alpha.
    log_likelihood : float
        Of the free diagonal.
    observations : int
    method : str
    warnings : tuple of str
    """

    hawkes: Array = field(repr=False)
    hawkes_error: Array = field(repr=False)
    hawkes_norm: float
    g: float
    alpha: float
    standard_errors: Mapping[str, float]
    covariance: Array = field(repr=False)

    def _blocks(self) -> Iterator[Block]:
        errors = self.standard_errors
        yield f"Long diagonal, k held: {len(self.hawkes)} lags, {self.observations:,} returns"
        yield Rows(
            [
                (Formula("g'", "g'"), estimate_text(self.g, errors["g"])),
                (Formula("alpha'", r"\alpha'"), estimate_text(self.alpha, errors["alpha"])),
                ("n_H, free phi", estimate_text(self.hawkes_norm, errors["hawkes_norm"])),
            ]
        )

    def _json(self) -> dict[str, object]:
        names = "g alpha hawkes hawkes_error hawkes_norm standard_errors log_likelihood observations warnings"
        return attributes(self, names)

    def _columns(self) -> dict[str, object]:
        return {"lag": np.arange(1, len(self.hawkes) + 1), **attributes(self, "hawkes hawkes_error")}


def _power_law(free: QarchEstimate, square: float, omega: float) -> tuple[Array, Array, list[str]]:
    """Return g and alpha, their covariance, and warnings."""
    lag = lag_range(free.sample.lags)
    g = free.point[1:-2].sum() / np.sum(lag**-0.5)
    start = np.array([free.point[0], g, 0.5, square, omega, free.point[-1]])
    box = with_dof(BOUNDS).fixing(start, [3, 4])
    estimate = maximum_likelihood(ParametricVariance(lag), free.sample, box, start)
    influences = estimate.influences(held_at(estimate.point, box))[:, 1:3]
    return estimate.point[1:3], influences.T @ influences, bound_warnings(estimate.point, box)


def fit_diagonal(returns: Returns, *, lags: int = 60, k0: float = 0.0, omega: float = 0.0) -> DiagonalFit:
    """Fit phi >= 0 at every lag, and as a power law, by the method of moments and then by Student-t likelihood.

        sigma_t^2 = baseline + sum_tau phi(tau) r_(t-tau)^2 + (sum_tau k0 exp(-omega tau) r_(t-tau))^2

    Parameters
    ----------
    returns : Panel, array, Series, DataFrame, Bars or paths
        As for `fit_parametric`.
    lags : int
        The largest tau, from 2 to 400.
    k0, omega : float
        The Zumbach term, held fixed. The default leaves ARCH(lags) with Student-t residuals.

    Examples
    --------
    >>> from qhawkes.numerics import QARCH, simulate_qarch
    >>> truth = QARCH(baseline=0.6, kernel=np.diag([0.3, 0.1]), dof=8)
    >>> fit_diagonal(simulate_qarch(truth, bins=50_000, seed=1), lags=2).hawkes.round(1)
    array([0.3, 0.1])
    """
    lags = as_integer(lags, "lags", least=2, most=MOST_DIAGONAL_LAGS)
    k0, omega = float(non_negative(k0, "k0")), float(non_negative(omega, "omega"))
    zumbach = QARCH.parametric(baseline=1, g=0, alpha=0, k0=k0, omega=omega, lags=lags).kernel
    sample = sample_of(returns, lags=lags, parameters=lags + 2)
    variance = DiagonalVariance(np.exp(-omega * lag_range(lags)))
    box = Box(np.array([LEAST_BASELINE, *[0] * lags, k0**2]), np.array([*[np.inf] * (lags + 1), k0**2]))

    matrix, right = moment_equations(partial(variance.jacobian, box.lower), sample, lags + 2)
    inner = Box(np.append(0.01, box.lower[1:]), box.upper)
    guess = inner.lower + np.append(np.full(lags + 1, 0.1), 0)
    start = inner.step(guess, right - matrix @ guess, matrix)[0]
    estimate = maximum_likelihood(variance, sample, with_dof(box), np.append(start, 1 / START_DOF))

    hawkes, held = estimate.point[1:-2], with_dof(box).on_bound(estimate.point)
    held[1:-2] = False
    influences = estimate.influences(held, on_boundary=not hawkes.all())
    (g, alpha), covariance, law_warnings = _power_law(estimate, k0**2, omega)
    errors = {
        "baseline": np.linalg.norm(influences[:, 0]) * sample.unit**2,
        "dof": estimate.dof_error(influences),
        "hawkes_norm": np.linalg.norm(influences[:, 1:-2].sum(axis=1)),
        "g": math.sqrt(covariance[0, 0]),
        "alpha": math.sqrt(covariance[1, 1]),
    }
    warnings = estimate.dof_warnings(held) + law_warnings
    if zeros := int(np.sum(hawkes == 0)):
        warnings.append(f"the free phi is at its bound, 0, at {zeros} of {lags} lags")
    return DiagonalFit(
        model=QARCH(baseline=estimate.point[0] * sample.unit**2, kernel=np.diag(hawkes) + zumbach, dof=estimate.dof),
        hawkes=hawkes,
        hawkes_error=np.linalg.norm(influences[:, 1:-2], axis=0),
        hawkes_norm=float(hawkes.sum()),
        g=float(g),
        alpha=float(alpha) if g else math.nan,
        standard_errors={name: float(error) or math.nan for name, error in errors.items()},
        covariance=covariance,
        **estimate.reported(warnings),
    )
