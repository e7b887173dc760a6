"""The free kernel: every entry of K and of the leverage L, and the structure that the paper reads from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.market.fit.constraints import Cone
from qhawkes.numerics.market.fit.estimation import START_DOF, KernelFit, maximum_likelihood
from qhawkes.numerics.market.fit.likelihood import moment_equations
from qhawkes.numerics.market.fit.sample import ReturnSample, sample_of
from qhawkes.numerics.market.inference.results import attributes, estimate_text
from qhawkes.numerics.market.inputs import Returns
from qhawkes.numerics.models.qarch import QARCH

MOST_FREE_LAGS = 40
_BOUNDARY_EIGENVALUE = 1e-6  # tuned: with one below this, the matrix is on the edge of the cone


@dataclass(frozen=True)
class FreeVariance:
    """sigma^2 = x . M x, where x is 1 followed by the past returns, and M is the bordered matrix of the model."""

    cone: Cone

    def value(self, parameters: Array, past: Array) -> Array:
        matrix = self.cone.matrix(parameters)
        return matrix[0, 0] + 2 * matrix[0, 1:] @ past + np.einsum("ij,ij->j", past, matrix[1:, 1:] @ past)

    def jacobian(self, parameters: Array, past: Array) -> Array:
        terms = np.vstack([np.ones(past.shape[1]), past])
        products, start = np.empty((len(parameters), past.shape[1])), 0
        for row, term in enumerate(terms):
            stop = start + len(terms) - row
            np.square(term, out=products[start])
            np.multiply(terms[row + 1 :], 2 * term, out=products[start + 1 : stop])
            start = stop
        return products

    def curvature(self, parameters: Array, past: Array, weights: Array) -> float:
        return 0.0


def _moment_estimate(variance: FreeVariance, sample: ReturnSample) -> Array:
    """Solve the moment conditions, and lift any eigenvalue that would let the variance come near zero."""
    cone, size = variance.cone, len(variance.cone.multiplicity)
    solution = np.linalg.lstsq(*moment_equations(partial(variance.jacobian, np.zeros(size)), sample, size))[0]
    values, vectors = np.linalg.eigh(cone.matrix(solution.astype(float)))
    return ((vectors * np.maximum(values, 0.05 / sample.lags)) @ vectors.T)[cone.triangle]


@dataclass(frozen=True, kw_only=True, eq=False)
class FreeFit(KernelFit):
    """The fitted free kernel. Each quantity has its standard error in the attribute that ends in `_error`.

    Attributes
    ----------
    model : QARCH
        Its `kernel`, `leverage`, `baseline` and `dof` are the estimates, in the units of the returns.
    trace : float
    eigenvalues, eigenvectors : array
        Of K, largest first. Each column of `eigenvectors` has a positive sum. Noise spreads close eigenvalues apart,
        so only one that stands clear of the rest is unbiased.
    hawkes, zumbach : array
        The phi >= 0 and k that bring diag(phi) + k k closest to K in the sum of squares.
    off_diagonal_share : float
        The share of the sum of squares of K's off-diagonal that k k accounts for.
    log_likelihood : float
    observations : int
    method : str
    warnings : tuple of str
    """

    kernel_error: Array = field(repr=False)
    leverage_error: Array = field(repr=False)
    baseline_error: float
    dof_error: float
    trace: float
    trace_error: float
    eigenvalues: Array = field(repr=False)
    eigenvalues_error: Array = field(repr=False)
    eigenvectors: Array = field(repr=False)
    hawkes: Array = field(repr=False)
    hawkes_error: Array = field(repr=False)
    zumbach: Array = field(repr=False)
    zumbach_error: Array = field(repr=False)
    off_diagonal_share: float

    def _blocks(self) -> Iterator[Block]:
        scores = np.abs(self.model.leverage) / self.leverage_error
        yield f"Free kernel: {len(scores)} lags"
        yield Rows(
            [
                (Formula("Tr K", r"\mathrm{Tr}\,K"), with_error(self.trace, self.trace_error)),
                ("dof", estimate_text(self.model.dof, self.dof_error)),
                ("top eigenvalues", ", ".join(map(with_error, self.eigenvalues[:3], self.eigenvalues_error))),
                ("rank one", f"k k accounts for {self.off_diagonal_share:.0%} of the off-diagonal's sum of squares"),
                ("leverage", f"{np.sum(scores > 2)} of {len(scores)} lags are over two standard errors from 0"),
            ]
        )

    def _json(self) -> dict[str, object]:
        return attributes(self.model, "baseline kernel leverage dof") | attributes(
            self,
            "baseline_error kernel_error leverage_error dof_error trace trace_error eigenvalues eigenvalues_error "
            "eigenvectors hawkes hawkes_error zumbach zumbach_error off_diagonal_share log_likelihood warnings",
        )

    def _columns(self) -> dict[str, object]:
        columns = attributes(self, "hawkes hawkes_error zumbach zumbach_error")
        leverage = {"leverage": self.model.leverage, "leverage_error": self.leverage_error}
        return {"lag": np.arange(1, len(self.hawkes) + 1), **columns, **leverage}


def rank_one_part(kernel: Array) -> tuple[Array, Array]:
    """Return the k whose square is closest to the kernel off its diagonal, and dk / d(entries above the diagonal).

    The diagonal is then matched exactly by phi = diag K - k^2, which the bounds on k keep from being negative.

    >>> rank_one_part(np.diag([1.0, 2.0, 3.0]) + np.outer([3, 2, 1], [3, 2, 1]))[0].round(6)
    array([3., 2., 1.])
    """
    rows, columns = np.triu_indices(len(kernel), 1)
    unit, limit = np.eye(len(kernel)), np.sqrt(np.diag(kernel)) + 1e-300

    def jacobian(factor: Array) -> Array:
        return unit[rows] * factor[columns, None] + unit[columns] * factor[rows, None]

    values, vectors = np.linalg.eigh(kernel - np.diag(np.diag(kernel)))
    start = np.clip(np.sqrt(abs(values[-1])) * vectors[:, -1], -limit, limit)
    factor = least_squares(
        lambda k: k[rows] * k[columns] - kernel[rows, columns], start, jacobian, (-limit, limit), gtol=1e-14, ftol=1e-14
    ).x
    factor *= np.copysign(1, factor.sum())
    return factor, np.linalg.pinv(jacobian(factor)).astype(float)


def fit_free_kernel(returns: Returns, *, lags: int = 18) -> FreeFit:
    """Fit every entry of a QARCH model by the method of moments, and then by Student-t likelihood.

        sigma_t^2 = baseline + sum L(tau) r_(t-tau) + sum K(tau, tau') r_(t-tau) r_(t-tau')

    The maximum is taken over the models whose variance is positive for every past, not only for those in the data.

    Parameters
    ----------
    returns : Panel, array, Series, DataFrame, Bars or paths
        As for `fit_parametric`. At least 20 returns are needed for each of the (lags + 1)(lags + 2) / 2 + 1 parameters.
    lags : int
        The largest tau, from 3 to 40.

    Examples
    --------
    >>> from qhawkes.numerics import QARCH, simulate_qarch
    >>> truth = QARCH.parametric(baseline=0.5, g=0.1, alpha=0.6, k0=0.3, omega=0.15, lags=4, dof=8)
    >>> fit = fit_free_kernel(simulate_qarch(truth, bins=78, sessions=500, seed=1), lags=4)
    >>> abs(fit.trace - truth.trace) < 3 * fit.trace_error
    True
    """
    lags = as_integer(lags, "lags", least=3, most=MOST_FREE_LAGS)
    cone = Cone(lags + 1)
    sample, variance = sample_of(returns, lags=lags, parameters=len(cone.multiplicity) + 1), FreeVariance(cone)
    estimate = maximum_likelihood(variance, sample, cone, np.append(_moment_estimate(variance, sample), 1 / START_DOF))
    held, matrix, unit = cone.on_bound(estimate.point), cone.matrix(estimate.point), sample.unit
    kernel = matrix[1:, 1:]

    nullity = int(np.sum(np.linalg.eigvalsh(matrix) < _BOUNDARY_EIGENVALUE))
    influences = estimate.influences(held, on_boundary=nullity > 0)
    errors = cone.matrix(np.linalg.norm(influences, axis=0))
    kernel_influences = influences[:, cone.matrix(np.arange(len(estimate.point), dtype=float)).astype(int)[1:, 1:]]
    diagonal_influences = np.einsum("cii->ci", kernel_influences)
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(kernel))
    factor, sensitivity = rank_one_part(kernel)
    rows, columns = np.triu_indices(lags, 1)
    factor_influences = kernel_influences[:, rows, columns] @ sensitivity.T
    residuals = (kernel - np.outer(factor, factor))[rows, columns]

    warnings = estimate.dof_warnings(held)
    if nullity:
        warnings.append(
            f"K is at its bound in {nullity} of {lags + 1} directions, to keep the variance positive: its trace "
            "is biased upwards and its errors are rough; fewer lags help if noise is the cause, and nothing does if "
            "the data favour an indefinite K"
        )
    return FreeFit(
        model=QARCH(
            baseline=matrix[0, 0] * unit**2, kernel=kernel, leverage=2 * matrix[0, 1:] * unit, dof=estimate.dof
        ),
        kernel_error=errors[1:, 1:],
        leverage_error=2 * errors[0, 1:] * unit,
        baseline_error=float(errors[0, 0]) * unit**2,
        dof_error=estimate.dof_error(influences),
        trace=float(np.trace(kernel)),
        trace_error=float(np.linalg.norm(diagonal_influences.sum(axis=1))),
        eigenvalues=values,
        eigenvalues_error=np.linalg.norm(np.sum((kernel_influences @ vectors) * vectors, axis=1), axis=0),
        eigenvectors=vectors * np.copysign(1, vectors.sum(axis=0)),
        hawkes=np.maximum(np.diag(kernel) - factor**2, 0),
        hawkes_error=np.linalg.norm(diagonal_influences - 2 * factor * factor_influences, axis=0),
        zumbach=factor,
        zumbach_error=np.linalg.norm(factor_influences, axis=0),
        off_diagonal_share=float(1 - residuals @ residuals / np.sum(kernel[rows, columns] ** 2)),
        **estimate.reported(warnings),
    )
