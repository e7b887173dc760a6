"""Moments with a memory, against mpmath, closed forms, and the Markov solver where the memory is exponential."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special

from qhawkes.numerics import JumpLaw, NoAnswerError, ProcessModel, intensity_moments, load_model, return_moments
from qhawkes.numerics.models.markov_model import without_exponential_memories
from qhawkes.numerics.models.memory_limit import limit_definition
from qhawkes.numerics.models.processes import priced
from qhawkes.numerics.moments.memory.observed import MemoryPowers
from qhawkes.numerics.moments.memory.returns import MemoryReturns
from qhawkes.numerics.moments.power_law import as_exponentials
from qhawkes.theory.memory.formulas import MittagLeffler

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
HAWKES = ProcessModel(
    state=["h"],
    clock="T^(2 * alpha)",
    parameters={"alpha": 0.75, "theta": 1, "a": "1 - gamma(1 - alpha) / T^alpha"},
    intensity="(1 - a) * theta + h",
    jump={"h": "1 / T^(2 * alpha)"},
    memory={"h": {"exponent": "1 + alpha", "time_scale": "1 / T", "norm": "a"}},
)
ZHAWKES = replace(
    HAWKES,
    state=["h", "z"],
    parameters={**HAWKES.parameters, "n": 0.5},
    flow={"z": "-z"},
    intensity="(1 - a) * (theta + z^2) + h",
    jump={**HAWKES.jump, "z": "sqrt(2 * n) * xi / T^alpha"},
)
HESTON = ProcessModel(
    state=["v", "p"],
    price="p",
    parameters={"H": 0.1, "kappa": 0.3, "theta": 0.04, "nu": 0.4, "rho": -0.7},
    flow={"v": "kappa * (theta - v)", "p": "-v / 2"},
    start={"v": 0.04},
    noises={"W1": {"v": "nu * rho * sqrt(v)", "p": "sqrt(v)"}, "W2": {"v": "nu * sqrt(1 - rho^2) * sqrt(v)"}},
    memory={"v": {"order": "H + 1/2"}},
)
QUADRATIC = ProcessModel(
    state=["z", "p"],
    parameters={
        "H": 0.25,
        "rate": 9.68,
        "n": 0.27,
        "c": 0.0081,
        "b": 0.1,
        "nu": "sqrt(n * (2 * rate)^(2 * H) / gamma(2 * H)) * gamma(H + 1/2)",
        "v": "c + (z - b)^2",
    },
    observe="v",
    price="p",
    noises={"W": {"z": "nu * sqrt(v)", "p": "sqrt(v)"}},
    memory={"z": {"order": "H + 1/2", "rate": "rate"}},
)


def assert_within(result, expected, *, slack=0.0):
    for value, error, truth in zip(result.values, result.errors, expected, strict=True):
        assert abs(value - float(truth)) <= error + slack and error <= 1e-6 * abs(value)


def variance(result):
    return result.values[1] - result.values[0] ** 2


@pytest.mark.parametrize(
    ("scale", "mean", "stationary"),
    [
        (100, 0.727706610, 0.0719289659),
        (1e4, 0.637089870, 0.0651228215),
        (1e8, 0.609794253, 0.0500360031),
        (None, 0.606891697, 0.0485143559),
    ],
)
def test_a_nearly_critical_hawkes_process_has_its_reference_moments(scale, mean, stationary):
    assert_within(intensity_moments(HAWKES, order=1, scale=scale, at=1), [mean], slack=1e-9)
    assert_within(intensity_moments(HAWKES, scale=scale), [1, 1 + stationary], slack=1e-10)


def test_variances_at_a_time_have_their_reference_values():
    assert variance(intensity_moments(HAWKES, at=1)) == pytest.approx(0.0256217102, rel=1e-7)
    assert variance(intensity_moments(HESTON, at=1)) == pytest.approx(0.0117631872, rel=1e-7)
    assert variance(intensity_moments(HESTON)) == pytest.approx(0.0133675571, rel=1e-8)


@pytest.mark.parametrize(("alpha", "scale"), [("0.3", 10**4), ("0.55", 10**12), ("0.95", 10**6)])
def test_the_mean_at_a_scale_is_the_inverse_of_its_transform(alpha, scale):
    with mpmath.workdps(30):
        power = mpmath.mpf(alpha)
        norm = 1 - mpmath.gamma(1 - power) / scale**power

        def transform(s):
            return (1 - norm) / s / (1 - norm * power * mpmath.exp(s / scale) * mpmath.expint(1 + power, s / scale))

        expected = mpmath.invertlaplace(transform, 2)
    assert_within(intensity_moments(HAWKES.with_values(alpha=alpha), order=1, scale=scale, at=2), [expected])


@pytest.mark.parametrize("exponent", [0.05, 1, 2, 12])
def test_a_power_law_with_no_feedback_weighs_drift_and_noise_by_its_integrals(exponent):
    memory = {"x": {"exponent": exponent, "time_scale": 0.01}}
    model = ProcessModel(state=["x"], flow={"x": 0.1}, noises={"W": {"x": 1}}, memory=memory)
    first, second = (mpmath.quad(lambda t, k=k: (1 + 100 * t) ** (-k * exponent), [0, 1e-3, 0.1, 5]) for k in (1, 2))
    assert_within(intensity_moments(model, at=5), [first / 10, first**2 / 100 + second])


@pytest.mark.parametrize("order", [0.505, 0.99, 1.5])
def test_the_formula_for_the_variance_agrees_with_the_inverted_resolvent(order):
    alone = ProcessModel(state=["x"], flow={"x": "1 - 2 * x"}, noises={"W": {"x": 1}}, memory={"x": {"order": order}})
    # The same resolvent, from a kernel written as two terms, for which no formula is known.
    halves = replace(alone, memory={"x": {"order": order, "rate": [0, 0], "amplitude": [0.25, 0.75]}})
    by_formula, inverted = (intensity_moments(model, formulas=True) for model in (alone, halves))
    assert by_formula.formulas[1] is not None and inverted.formulas[1] is None
    assert_within(inverted, by_formula.values)


def test_formulas_are_in_the_parameters_and_in_mittag_leffler_functions():
    (mean,) = intensity_moments(HESTON, order=1, at=2, start={"v": 0.09}, formulas=True).formulas
    assert str(mean) == "theta + (-theta + v_0)*MittagLeffler(H + 1/2, -kappa*t**(H + 1/2))"
    assert str(intensity_moments(QUADRATIC, order=1, formulas=True).formulas[0]) == "(b**2 + c)/(1 - n)"
    assert str(intensity_moments(ZHAWKES, order=1, formulas=True).formulas[0]) == "theta/(1 - n)"
    for z in (-300, -0.5, 4):
        assert float(MittagLeffler(sp.S.Half, sp.Rational(z))) == pytest.approx(special.erfcx(-z), rel=1e-13)


def test_the_mean_of_a_quadratic_model_obeys_the_equation_with_the_squared_kernel():
    """The transform of that kernel is n (1 + s / (2 rate))^(-2 H)."""
    model = QUADRATIC.with_values(H=0.068, n=0.6137)
    expected = mpmath.invertlaplace(lambda s: 0.0181 / s / (1 - 0.6137 * (1 + s / 19.36) ** -0.136), 0.01)
    assert_within(intensity_moments(model, order=1, at=0.01), [expected])
    assert_within(intensity_moments(model, order=1), [0.0181 / (1 - 0.6137)], slack=1e-15)


def test_rough_zhawkes_loses_its_variance_and_then_its_mean_at_the_reference_norms():
    finite, lost, unbounded = (intensity_moments(ZHAWKES.with_values(n=n)).values for n in (0.6299, 0.62991, 1))
    assert math.isfinite(finite[1]) and math.isfinite(lost[0]) and lost[1] == unbounded[0] == math.inf


@pytest.mark.parametrize(
    ("hurst", "edge"), [(0.5, 1 / 3), (0.25, 0.35081), pytest.param(0.068, 0.47924, marks=pytest.mark.slow)]
)
def test_quadratic_rough_heston_loses_its_variance_at_the_reference_norm(hurst, edge):
    below, above = (intensity_moments(QUADRATIC.with_values(H=hurst, n=edge + d)).values[1] for d in (-3e-5, 3e-5))
    assert 1 < below < above == math.inf


def two_ways(**parts):
    """Return a model whose x has two exponentials as its memory, and the same with a variable for each."""
    remembering = ProcessModel(**parts, memory={"x": {"rate": [1, 7], "amplitude": [0.3, 1.1]}})
    return remembering, without_exponential_memories(remembering)


def solved_with_memory(model, scale):
    return model.definition if scale else limit_definition(model.definition)


SQUARE_ROOT = {"state": ["x"], "noises": {"W": {"x": "sqrt(x)"}}, "start": {"x": 1}}
TREND = {
    "state": ["x", "z"],
    "intensity": "1 + x + z^2 - z / 3",
    "flow": {"z": "-0.4 * z"},
    "jump": {"x": "xi^2 / T", "z": "0.3 * xi / sqrt(T)"},
    "jumps": JumpLaw(name="normal"),
}
WAVE = {"state": ["x", "y"], "flow": {"x": "y", "y": "-3 * x - y"}, "noises": {"W": {"y": 1}}, "start": {"x": 1}}
PEARSON = {"state": ["x"], "noises": {"W": {"x": "sqrt(0.2 + 0.3 * (x - 0.5)^2)"}}}


@pytest.mark.parametrize(
    ("parts", "order", "scale", "time"),
    [
        (SQUARE_ROOT | {"flow": {"x": "1 + 3 * x"}}, 2, None, 10),  # it grows
        (SQUARE_ROOT | {"flow": {"x": "1 - x"}}, 2, None, 1e-9),
        (WAVE, 2, None, 6),
        (WAVE, 2, None, None),
        (TREND, 2, 3, 1.5),
        (TREND, 2, 3, None),
        (PEARSON, 4, None, None),
    ],
)
def test_an_exponential_memory_has_the_moments_of_its_markov_form(parts, order, scale, time):
    remembering, markov = two_ways(**parts)
    expected = intensity_moments(markov, order=order, scale=scale, at=time)
    scale, time = (None if x is None else Fraction(x) for x in (scale, time))
    powers = MemoryPowers(remembering, solved_with_memory(remembering, scale), scale, time, is_intensity=False)
    for found, value, error in zip(islice(powers, order), expected.values, expected.errors, strict=True):
        assert abs(found.value - value) <= found.error + error + 1e-15 and found.error <= 1e-6 * max(abs(value), 0.01)


def test_an_exponential_memory_has_moments_of_every_order():
    remembering, markov = two_ways(**SQUARE_ROOT, flow={"x": "1 - x"})
    assert intensity_moments(remembering, order=6).exact == intensity_moments(markov, order=6).exact


def test_the_third_moment_of_rough_heston_is_that_of_its_riccati_equation():
    """The third cumulant is 3 nu^4 theta times the integral of G (G * G^2), here with G = E'(t) of the order 3/4."""
    model = HESTON.with_values(H=0.25, kappa=1, theta=0.5, nu=1)
    logs = np.arange(-30, 45, 0.25)
    rates = np.exp(logs)
    weights = 0.25 * rates * -(1 / (rates**0.75 * np.exp(0.75j * np.pi) + 1)).imag / np.pi
    # With G as a sum of exponentials, the integral of G(t) G(t - s) G(s)^2 is a double sum of transforms.
    transform_of_square = [weights @ (1 / (r + np.add.outer(rates, rates))) @ weights for r in rates]
    cumulant = 3 * 0.5 * np.sum(weights * transform_of_square / (rates**0.75 + 1))
    first, second, third = intensity_moments(model, order=3).values
    assert third - 3 * second * first + 2 * first**3 == pytest.approx(cumulant, rel=1e-6)


def test_what_does_not_close_or_settle_is_refused_with_its_reason():
    with pytest.raises(NoAnswerError, match=r"the mean of h\^3 has none of its own; ask for order 2"):
        intensity_moments(HAWKES, order=3, scale=100)
    with pytest.raises(NoAnswerError, match="nothing pulls v back"):
        intensity_moments(HESTON.with_values(kappa=0))
    with pytest.raises(NoAnswerError, match="strict local martingale"):
        intensity_moments(replace(HESTON, noises={"W": {"v": "v^(3/2)"}}), order=1)
    assert intensity_moments(HESTON.with_values(kappa=-0.3, theta=-1)).values == (math.inf, math.inf)


def test_a_negative_kernel_leaves_a_doubt_and_a_positive_one_none():
    assert "not shown to stay positive" in intensity_moments(HAWKES, order=1, scale=4).doubts[0]
    assert not intensity_moments(HAWKES, order=1, scale=8).doubts and not intensity_moments(HESTON, order=1).doubts


def test_a_mean_that_cancels_is_zero_within_its_error():
    result = intensity_moments(load_model(EXAMPLES / "two_streams.toml"), order=1, of="p", scale=100, at=1)
    assert abs(result.values[0]) <= result.errors[0] < 1e-8


def in_a_row(result, part=lambda result, name: getattr(result, name)):
    names = ("variance", "kurtosis_by_bar", "autocorrelation", "leverage", "zumbach")
    return np.concatenate([np.ravel(part(result, name)) for name in names])


AFFINE = {
    "state": ["x", "p"],
    "price": "p",
    "clock": 1,
    "intensity": "0.5 + x",
    "flow": {"x": "0.2 - x / 4", "p": "0.1 - x / 2"},
    "jump": {"x": "xi / 2", "p": "0.1 - 0.3 * xi"},
    "jumps": {"law": "exponential"},
    "noises": {"W": {"x": "-0.4 * sqrt(x)", "p": "sqrt(x)"}},
}


@pytest.mark.slow
@pytest.mark.parametrize(("parts", "scale"), [(AFFINE, 1), (TREND, 3), (TREND, None)])
def test_an_exponential_memory_has_the_returns_of_its_markov_form(parts, scale):
    remembering, markov = two_ways(**parts)
    expected = return_moments(markov, scale=scale, bar=0.7, lags=[1, 2, 9])
    definition = priced(remembering.definition)
    definition = definition.observing(definition.names[definition.numeric.price.name])
    returns = MemoryReturns(
        remembering, definition if scale else limit_definition(definition), scale and Fraction(scale)
    )
    values, errors = returns.solve(0.7, [1, 2, 9], None)
    slack = in_a_row(expected, lambda result, name: result.errors[name])
    assert np.all(np.abs(values - in_a_row(expected)) <= errors + slack) and np.all(errors < 1e-5 * np.abs(values))


@pytest.mark.slow
def test_the_returns_of_the_papers_model_are_those_of_a_long_sum_of_exponentials():
    model = load_model(EXAMPLES / "power_law.toml")
    found, expected = (
        return_moments(m, scale=1, bar=5, lags=[1, 30]) for m in (model, as_exponentials(model, 1e-3, 1e4))
    )
    assert in_a_row(found) == pytest.approx(in_a_row(expected), rel=2e-3, abs=1e-9)


@pytest.mark.slow
def test_the_kurtosis_of_rough_heston_without_leverage_follows_from_the_spectrum_of_its_variance():
    """Given the variance's path, a return is normal. So its kurtosis is 3 + 3 Var(I) / E[I]^2."""
    model = replace(HESTON.with_values(rho=0), flow={"v": HESTON.flow["v"]})

    def density(w):
        return 0.16 * 0.04 * 2 / (math.pi * w**2 * abs((1j * w) ** 0.6 + 0.3) ** 2)

    near = integrate.quad(lambda w: density(w) * 2 * math.sin(w / 2) ** 2, 0, 1, epsabs=1e-13, limit=200)[0]
    far = (
        integrate.quad(density, 1, np.inf)[0]
        - integrate.quad(density, 1, np.inf, weight="cos", wvar=1, epsabs=1e-12)[0]
    )
    result = return_moments(model, lags=[1])
    assert result.kurtosis == pytest.approx(3 + 3 * (near + far) / 0.04**2, rel=1e-7)
    assert abs(result.leverage[0]) <= result.errors["leverage"][0]


def test_returns_say_what_is_infinite_and_what_is_not_found():
    heavy, light, lost = (return_moments(QUADRATIC.with_values(n=n)) for n in (0.5, 0.27, 1.1))
    assert (heavy.variance, heavy.kurtosis) == (pytest.approx(0.0362), math.inf)
    assert math.isnan(light.kurtosis) and "only the variance is found" in light.notes[0]
    assert lost.variance == math.inf


def test_a_switch_that_flips_feeds_a_memory_with_the_spectrum_of_a_telegraph_process():
    flip = {"intensity": "1 + g", "jump": {"g": "1 - 2 * g"}}
    model = ProcessModel(
        state=["g", "x"], clock=1, observe="x", flow={"x": "g - x"}, memory={"x": {"order": 0.4}}, events={"flip": flip}
    )
    # g has the mean 1/3, and the autocovariance (2/9) exp(-3 t).
    spread = mpmath.quad(lambda w: 4 / (3 * (9 + w**2) * abs((1j * w) ** 0.4 + 1) ** 2), [0, 1, 10, mpmath.inf])
    assert_within(intensity_moments(model), [1 / 3, 1 / 9 + spread / math.pi], slack=1e-15)


@pytest.mark.parametrize("rate", [0, 2])
def test_an_order_with_many_digits_has_its_formulas(rate):
    memory = {"x": {"order": 0.6123, "rate": rate}}
    model = ProcessModel(state=["x"], flow={"x": "0.7 * (2 - x)"}, noises={"W": {"x": 0.5}}, memory=memory)
    result = intensity_moments(model, order=1 if rate else 2, formulas=True)
    assert result.values[0] == pytest.approx(1.4 / (0.7 + rate**0.6123), rel=1e-12) and None not in result.formulas


def test_a_kernel_keeps_its_exact_norm_when_its_exponent_is_set_near_1():
    model = load_model(EXAMPLES / "power_law.toml").with_values(hawkes_norm=0.65, hawkes_exponent=1.02)
    assert intensity_moments(model, order=1).exact == (4,)


def test_a_price_whose_noise_grows_too_fast_is_called_the_price():
    noises, memory = {"W": {"x": 1, "p": "exp(x / 2)"}}, {"x": {"order": 0.6}}
    with pytest.raises(NoAnswerError, match="noise of the price"):
        return_moments(ProcessModel(state=["x", "p"], price="p", noises=noises, memory=memory))
