"""The QARCH model of Sentana: the quadratic Hawkes model, seen through bins of equal length.

    r_t = sigma_t xi_t,   sigma_t^2 = baseline + sum L(tau) r_(t-tau) + sum K(tau, tau') r_(t-tau) r_(t-tau')

The variance is a quadratic form in (1, r_(t-1), ..., r_(t-q)). It is never negative, whatever the past, exactly when
the bordered matrix [[baseline, L/2], [L/2, K]] is positive semidefinite, and every model here keeps to that.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import as_integer, exact, non_negative, non_negative_or_infinite, positive
from qhawkes.numerics.models.builtin import QHawkes, ZHawkes
from qhawkes.theory.errors import InputError

MOST_LAGS = 4000  # chosen: the kernel is a dense square, which then takes 128 MB


def _finite_array(values: ArrayLike, name: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers only")
    array.flags.writeable = False
    return array


def bordered(baseline: float, leverage: Array, kernel: Array) -> Array:
    """Return the matrix of the variance as a quadratic form in (1, past returns)."""
    return np.block([[np.array([[baseline]]), leverage[None, :] / 2], [leverage[:, None] / 2, kernel]])


def lag_range(lags: object) -> Array:
    """Return 1, 2, ..., lags."""
    return np.arange(1.0, as_integer(lags, "lags", least=1, most=MOST_LAGS) + 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class QARCH:
    """The model sigma_t^2 = baseline + L . x + x . K x, where x holds the last q returns, newest first.

    Parameters
    ----------
    baseline : float
        The paper's sigma_inf^2, positive.
    kernel : array, shape (q, q)
        K, symmetric and positive semidefinite.
    leverage : array, shape (q,), optional
        L, small enough that no past makes the variance negative. Zero by default.
    dof : float
        Degrees of freedom of the Student-t residuals, which have unit variance. Above 2; infinite for normal ones.

    Examples
    --------
    >>> QARCH(baseline=0.5, kernel=[[0.25, 0.125], [0.125, 0.25]]).trace
    0.5
    """

    baseline: float
    kernel: Array
    leverage: Array = None  # type: ignore[assignment]  # None stands for zeros, and is replaced at once.
    dof: float = math.inf

    def __post_init__(self) -> None:
        baseline = float(positive(self.baseline, "baseline"))
        kernel = _finite_array(self.kernel, "kernel")
        if kernel.ndim != 2 or not 0 < len(kernel) == kernel.shape[1]:
            raise InputError(f"kernel must be a square matrix, not of shape {kernel.shape}")
        if np.abs(kernel - kernel.T).max() > 1e-12 * np.abs(kernel).max():
            raise InputError("kernel must be symmetric: give (K + K.T) / 2")
        leverage = _finite_array(np.zeros(len(kernel)) if self.leverage is None else self.leverage, "leverage")
        if leverage.shape != (len(kernel),):
            raise InputError(f"leverage must hold one number for each of the {len(kernel)} lags")
        dof = float(non_negative_or_infinite(self.dof, "dof"))
        if dof <= 2:
            raise InputError(f"dof must be above 2, or the residuals have no variance; it is {dof:g}")
        spectrum = np.linalg.eigvalsh(bordered(1.0, leverage / math.sqrt(baseline), kernel))
        if spectrum[0] < -1e-12 * spectrum[-1]:
            raise InputError("some returns would make the variance negative: raise the diagonal, or lower the leverage")
        for field, value in (("baseline", baseline), ("kernel", kernel), ("leverage", leverage), ("dof", dof)):
            object.__setattr__(self, field, value)

    @property
    def trace(self) -> float:
        """Tr K, the share of the variance that comes from feedback."""
        return float(np.trace(self.kernel))

    @classmethod
    def parametric(
        cls, *, baseline: float, g: float, alpha: float, k0: float, omega: float, lags: int = 18, dof: float = math.inf
    ) -> QARCH:
        """Return the paper's model: K = diag(phi) + k k, with phi = g tau^-alpha and k = k0 exp(-omega tau).

        >>> round(QARCH.parametric(baseline=1, g=0.09, alpha=0.76, k0=0.14, omega=0.15, lags=78).trace, 2)
        0.8
        """
        lag = lag_range(lags)
        with np.errstate(over="ignore", invalid="ignore"):
            hawkes = float(non_negative(g, "g")) * lag ** -float(exact(alpha, "alpha"))
            zumbach = float(non_negative(k0, "k0")) * np.exp(-float(non_negative(omega, "omega")) * lag)
            return cls(baseline=baseline, kernel=np.diag(hawkes) + np.outer(zumbach, zumbach), dof=dof)

    @classmethod
    def from_qhawkes(cls, model: QHawkes | ZHawkes, *, bin_width: float, lags: int) -> QARCH:
        """Return the QARCH model that tends to `model` as the bins shrink, with price jumps of unit variance.

        With Delta = `bin_width`, the baseline is lambda_inf Delta, L(tau) is L(tau Delta) Delta, and K(tau, tau') is
        K(tau Delta, tau' Delta) Delta. The error is of first order in Delta, and kernels are cut after `lags` bins.

        >>> model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1)
        >>> [round(QARCH.from_qhawkes(model, bin_width=1 / n, lags=12 * n).trace, 3) for n in (2, 8, 32)]
        [0.444, 0.557, 0.589]
        """
        if not isinstance(model, QHawkes | ZHawkes):
            raise InputError("model must be a QHawkes or a ZHawkes")
        kernels, width = model.as_qhawkes(), float(positive(bin_width, "bin_width"))
        time = lag_range(lags) * width
        kernel = np.diag(kernels.hawkes(time) if kernels.hawkes else np.zeros(len(time)))
        for factor in kernels.zumbach:
            kernel += np.outer(factor(time), factor(time))
        leverage = kernels.leverage(time) if kernels.leverage else np.zeros(len(time))
        return cls(baseline=kernels.baseline * width, kernel=kernel * width, leverage=leverage * width)
