"""A completely monotone resolvent as a long sum of exponentials that keeps the integral of its square.

Such a function is the integral of exp(-r t) against the jump of its Laplace transform across the negative axis. In the
logarithm of r the trapezoid rule converges geometrically. A rough kernel needs rates over hundreds of e-folds, so only
their logarithms are kept.
"""

import math

import numpy as np
from scipy.special import gammaln

from qhawkes.numerics.common.arrays import Array
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import GammaKernel, Memory, PowerKernel

_MOST_EFOLDS = 400.0  # chosen: on either side of the kernel's own rate
_MOST_TERMS = 1200  # chosen: the work of its user grows as their cube


def mixture_of(kernel: Memory, feedback: float, efolds: float) -> tuple[Array, Array]:
    """Return log r_j and w_j / sqrt(r_j), where the sum of w_j exp(-r_j t) has the transform 1 / (1 / K - feedback).

    Its square must have a finite integral. That is kept to about exp(-efolds), if rates within exp(400) allow it.

    >>> import sympy as sp
    >>> logs, weights = mixture_of(GammaKernel(amplitudes=(1,), rates=(0.5,), order=sp.S(3) / 5), 0, 20)
    >>> square = weights @ (0.5 / np.cosh(np.subtract.outer(logs, logs) / 2)) @ weights
    >>> round(float(square * math.gamma(0.6) ** 2 / math.gamma(0.2)), 6)
    1.0
    """
    if isinstance(kernel, PowerKernel) and not feedback:
        amplitude, exponent, time_scale = map(float, kernel.parts)
        step = math.pi**2 / (efolds + 2 * exponent)
        logs = np.arange(-min(efolds / (2 * exponent - 1) + 4, _MOST_EFOLDS), math.log(efolds + 4 * exponent + 9), step)
        sizes = np.exp((exponent - 0.5) * logs - np.exp(logs) - gammaln(exponent))
        found = [(logs - math.log(time_scale), amplitude * math.sqrt(time_scale) * step * sizes)]
    elif isinstance(kernel, GammaKernel) and kernel.order <= 1 and not (feedback and len(kernel.rates) > 1):
        terms = zip(map(float, kernel.amplitudes), map(float, kernel.rates), strict=True)
        found = [_of_gamma(a, rate, float(kernel.order), -a * feedback, efolds) for a, rate in terms]
    else:
        raise NoAnswerError("its resolvent is not known to be a mixture of exponentials")
    logs, weights = map(np.concatenate, zip(*found, strict=True))
    if logs.size > _MOST_TERMS:
        raise NoAnswerError("its resolvent needs too many exponentials")
    return logs, weights


def _of_gamma(amplitude: float, rate: float, order: float, pull: float, efolds: float) -> tuple[Array, Array]:
    """Return the terms of amplitude / ((s + rate)^order + pull). Its cut is where s + rate = -x, for x > 0."""
    if order == 1:
        return np.log([rate + pull]), np.array([amplitude / math.sqrt(rate + pull)])
    if pull < 0:
        raise NoAnswerError("its resolvent is not known to be a mixture of exponentials")
    # With a pull, the density has poles at this distance from the real axis of log x.
    step = 2 * math.pi**2 * min(1.0, (1 - order) / order if pull else 1.0) / efolds
    own = math.log(max(rate, pull ** (1 / order)))
    lowest = (math.log(pull) / order if pull else own) - efolds
    logs = np.arange(lowest, own + min(efolds / (2 * order - 1) + 4, _MOST_EFOLDS), step)
    log_rates = np.logaddexp(logs, math.log(rate)) if rate else logs
    density = -(1 / (np.exp(1j * math.pi * order) + pull * np.exp(-order * logs))).imag / math.pi
    weights = amplitude * step * density * np.exp((1 - order) * logs - log_rates / 2)
    if not pull:  # Below the lowest node the rates are all but equal, and the weights are a geometric series.
        weights[0] /= -math.expm1((order - 1) * step)
    return log_rates, weights
