"""The kernels of a memory as sums of exponentials: by their values, by their transforms, and exactly."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from qhawkes.numerics import Exponentials, NoAnswerError, ProcessModel, intensity_moments
from qhawkes.numerics.models.exponentials.krylov import rational_krylov
from qhawkes.numerics.models.exponentials.memories import exponentials_of
from qhawkes.numerics.models.exponentials.pade import PRECISE, pade, precise_transform
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.theory.kernels import GammaKernel, PowerKernel


def gamma_kernel(order, rate=0.0):
    return GammaKernel(amplitudes=(sp.S(3),), rates=(sp.S(rate),), order=sp.S(order))


def summed(terms, lags):
    return np.exp(-np.outer(lags, terms.rates)) @ terms.amplitudes


@given(st.floats(0.05, 1.95), st.sampled_from([0.0, 0.1, 5.0]), st.sampled_from([1e-5, 1e-2]))
def test_the_stated_error_covers_a_gamma_kernel(order, rate, shortest):
    terms = exponentials_of(gamma_kernel(order, rate), shortest=shortest, horizon=4, tolerance=1e-5)
    lags = np.geomspace(shortest, 4, 500)
    exact = 3 * lags ** (order - 1) * np.exp(-rate * lags) / math.gamma(order)
    assert np.abs(summed(terms, lags) / exact - 1).max() <= terms.error + 1e-9 < 1.1e-5


def test_a_power_law_needs_no_rate_faster_than_its_shortest_lag():
    kernel = PowerKernel(amplitude=sp.S(2), exponent=sp.S(1.3), time_scale=sp.S(1e-6))
    whole, late = (exponentials_of(kernel, shortest=lag, horizon=10, tolerance=1e-6) for lag in (0, 0.01))
    lags = np.geomspace(0.01, 10, 300)
    for terms in (whole, late):
        assert summed(terms, lags) == pytest.approx(2 * (1 + lags / 1e-6) ** -1.3, rel=1e-6, abs=0)
    assert late.rates.max() < 30 / 0.01 < 1e6 < whole.rates.max()


def test_pade_from_a_transform_is_the_krylov_projection_of_a_long_sum():
    kernel, shifts = Exponentials(amplitudes=[1, 2, 3, 4, 5], rates=[0.1, 0.5, 2, 9, 40]), [0.5, 8]
    pairs = list(zip(kernel.amplitudes, kernel.rates, strict=True))
    found = pade(lambda s: sum(a / (s + r) for a, r in pairs), [s * f for s in shifts for f in (1, 1 + 1e-9)])
    assert found.rates == pytest.approx(sorted(rational_krylov(kernel, shifts).rates), rel=1e-7) and not found.is_exact


def test_the_transform_of_a_power_law():
    kernel = PowerKernel(amplitude=sp.S(2), exponent=sp.S(1.5), time_scale=sp.S(3))
    direct = integrate.quad(lambda t: 2 * (1 + t / 3) ** -1.5 * math.exp(-0.7 * t), 0, math.inf)[0]
    assert float(precise_transform(kernel, PRECISE.mpf(0.7))) == pytest.approx(direct, rel=1e-8)


def test_exponential_memories_are_a_markov_model_with_the_same_moments():
    model = ProcessModel(
        state=["x", "x_1"],
        parameters={"k": 0.5, "level": "1 + x"},
        flow={"x": "k * level", "x_1": "-x_1"},
        start={"x": 2},
        noises={"W": {"x": 1, "x_1": 1}},
        memory={"x": {"rate": [1, 4], "norm": [0.5, "k"]}},
    )
    markov = without_exponential_memories(model)
    assert markov.state_names == ("x_2", "x_3", "x_1") and not markov.memory
    assert intensity_moments(markov, order=1).values[0] == pytest.approx(5)  # x = 2 + (1 + x) / 2
    assert intensity_moments(markov, at=1).values[:2] == pytest.approx(intensity_moments(model, order=2, at=1).values)


def test_too_many_exponentials_are_refused():
    model = ProcessModel(state=["x"], noises={"W": {"x": 1}}, memory={"x": {"rate": list(range(1, 66))}})
    with pytest.raises(NoAnswerError, match="65 variables"):
        without_exponential_memories(model)
