"""The finite linear system on which the equations for C and D close.

Write z_j for the sum of past jumps weighted by exp(-omega_j t), sigma_jk = omega_j + omega_k, and a hat for a Laplace
transform. The unknowns are c_i = C^(beta_i) and R_jk = Cov(lambda, z_j z_k), with Q = R + m^2 / sigma:

    (1 - f^(s)) C^(s)   = sum_i b_i (kappa m + c_i) / (s + beta_i) + sum_jk A_jk (kappa m + R_jk) / (s + sigma_jk),
    (1 - f^(s)) g_l^(s) = 2 sum_j A_jl / (s + sigma_jl),
    R_jk                = C^(sigma_jk) + sum_l g_l^(sigma_jk) (Q_lj + Q_lk).

This reads x = source + M x. With positive amplitudes M is positive and its powers add up generations of feedback, so
E[lambda^2] is finite exactly when the solution is positive. With signed amplitudes the test is that no eigenvalue of
M has a real part of 1 or more.

Each 1 / (a + b) is the integral of exp(-a t) exp(-b t), taken by the trapezoid rule in log t. That turns the sums over
four indices into matrix products, and keeps the relative accuracy of every entry over hundreds of decades.

These coefficients are typed in, not derived: a power law takes too many exponentials for a symbolic generator. Tests
hold the solution against the generator's equations for the moments, and against the paper's integral equations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.correlations.spectrum import Spectrum
from qhawkes.theory.errors import NoAnswerError, NotConvergedError

ROUNDING = float(np.finfo(float).eps)


class InfiniteVarianceError(NoAnswerError):
    """E[lambda^2] is infinite, so C and D do not exist."""

    def __init__(self, message: str = "") -> None:
        reason = "E[lambda^2] is infinite, so C and D do not exist: the quadratic feedback is too strong"
        super().__init__(message or f"{reason}; lower n_Z or n_H")


@dataclass(frozen=True, eq=False)
class ClosureSolution:
    """The amplitudes of the modes that drive C, the matrix Q_jk = E[lambda z_j z_k], and their relative error."""

    source: Array
    products: Array
    error: float


class _Feedback:
    """The map x -> source + M x, with x holding one entry for each mode."""

    def __init__(self, spectrum: Spectrum, step: float) -> None:
        self.spectrum = spectrum
        rates = spectrum.mode_rates
        times = np.exp(np.arange(math.log(45 / rates.min()), math.log(1e-18 / rates.max()), -step))
        self.weights = step * times
        self.hawkes_decay = np.exp(-np.outer(times, spectrum.hawkes_rates))
        self.decay = np.exp(-np.outer(times, spectrum.rates))
        self.pair_source = 2 * (self.decay @ spectrum.coupling) * self.decay
        # 1 - f^(s) as a sum of positive terms, which stays accurate where Tr K is 1.
        self.denominator = spectrum.gap + rates * self._transform(self._in_time(spectrum.mode_amplitudes / rates))
        self.mean_products = spectrum.mean**2 / spectrum.pair_rates
        self.source = self._step(np.full(len(rates), spectrum.kurtosis * spectrum.mean), self.mean_products)

    def matrix_of(self, modes: Array) -> Array:
        """Return the entries that belong to pairs as a symmetric matrix."""
        matrix = np.zeros_like(self.spectrum.coupling)
        matrix[self.spectrum.pairs] = matrix.T[self.spectrum.pairs] = modes[len(self.spectrum.hawkes_rates) :]
        return matrix

    def _in_time(self, amplitudes: Array) -> Array:
        quadratic = ((self.decay @ np.triu(self.matrix_of(amplitudes))) * self.decay).sum(axis=1)
        return self.hawkes_decay @ amplitudes[: len(self.spectrum.hawkes_rates)] + quadratic

    def _transform(self, function: Array, mixed: Array | float = 0.0) -> Array:
        """Return the transform, at the rate of each mode, of function(t) + mixed_j(t) + mixed_k(t)."""
        half = (self.decay * (self.weights[:, None] * (function[:, None] / 2 + mixed))).T @ self.decay
        return np.concatenate([(self.weights * function) @ self.hawkes_decay, (half + half.T)[self.spectrum.pairs]])

    def _step(self, modes: Array, products: Array) -> Array:
        drive = self._in_time(self.spectrum.mode_amplitudes * modes)
        return self._transform(drive, self.pair_source @ products) / self.denominator

    def __call__(self, modes: Array) -> Array:
        """Return M x."""
        return self._step(modes, self.matrix_of(modes))


def _scaled_operator(feedback: _Feedback, scale: Array) -> LinearOperator:
    """Return 1 - M in units in which each unknown is of order 1."""
    return LinearOperator((len(scale),) * 2, lambda x: x.ravel() - feedback(x.ravel() * scale) / scale, dtype=float)


def _solve(feedback: _Feedback, source: Array, scale: Array, tolerance: float) -> Array:
    operator = _scaled_operator(feedback, scale)
    return scale * gmres(operator, source / scale, rtol=tolerance, restart=300, maxiter=1)[0]


def _has_growing_mode(feedback: _Feedback, scale: Array) -> bool:
    operator = _scaled_operator(feedback, scale)
    if len(scale) <= 600:
        return bool(np.linalg.eigvals(operator @ np.eye(len(scale))).real.min() <= 0)
    try:
        return bool(eigs(operator, k=1, which="SR", v0=np.ones(len(scale)), tol=1e-4, maxiter=100)[0].real.min() <= 0)
    except ArpackError as error:
        raise NotConvergedError("cannot tell whether E[lambda^2] is finite: use fewer negative amplitudes") from error


def solve_closure(spectrum: Spectrum, *, step: float) -> ClosureSolution:
    """Solve the system, with `step` the spacing of the quadrature in log t. Its error is about exp(-pi^2 / step)."""
    feedback = _Feedback(spectrum, step)
    source = feedback.source
    if not np.isfinite(source).all():
        raise NotConvergedError("the model's scales are beyond double precision: choose a time unit nearer its own")
    if spectrum.signed:
        scale = spectrum.kurtosis * spectrum.mean + spectrum.mean**2 / spectrum.mode_rates
        if _has_growing_mode(feedback, scale):
            raise InfiniteVarianceError
    else:
        scale, generation = np.maximum(source, 1e-300), source
        for _ in range(12):
            previous, generation = generation, feedback(generation)
            if previous.any() and (generation >= previous).all():
                raise InfiniteVarianceError
            scale = scale + generation

    solution, residual = np.zeros_like(source), source
    for _ in range(3):
        solution = solution + _solve(feedback, residual, scale, 1e-9)
        residual = source + feedback(solution) - solution
        scale = np.maximum(scale, np.abs(solution))
        misfit = float(np.max(np.abs(residual) / scale))
        if misfit < 8 * ROUNDING:
            break
    if misfit < 1e-6 and not spectrum.signed and (solution < 0).any():
        raise InfiniteVarianceError
    # For a positive M this is the largest factor by which a residual can grow into an error.
    amplification = float(np.max(np.abs(_solve(feedback, scale, scale, 1e-4)) / scale))
    error = amplification * (misfit + 8 * ROUNDING)
    if not error < 1e-3:
        raise NotConvergedError("E[lambda^2] is infinite, or too near it for double precision: lower n_Z or n_H")
    return ClosureSolution(
        source=spectrum.mode_amplitudes * (spectrum.kurtosis * spectrum.mean + solution),
        products=feedback.matrix_of(solution) + feedback.mean_products,
        error=error,
    )
