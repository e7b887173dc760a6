import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from qhawkes.numerics import (
    Exponentials,
    JumpLaw,
    NoAnswerError,
    PowerLaw,
    ProcessModel,
    QHawkes,
    ZHawkes,
    exact_correlations,
    intensity_moments,
    jump_process,
    tail_exponent,
)
from qhawkes.numerics.moments.ladder import MomentLadder
from qhawkes.theory.moments.monomials import moment_generator

FLAGS = ("--nh", 0.5, "--nz", 0.05, "--omega", 0.5)


@pytest.mark.parametrize(
    ("scale", "expected"), [(("--scale", 1), "23149/4014"), (("--scale", 4), "83389/16056"), ((), "10040/2007")]
)
def test_the_reference_second_moments(cli, scale, expected):
    result = cli("moments", *FLAGS, "--order", 2, *scale, "--json").json
    assert result["exact"] == ["20/9", expected]
    assert result["values"] == result["intensity"] == [20 / 9, float(Fraction(expected))]
    values = {"n_h": "1/2", "n_z": "1/20", "beta": 1, "omega": "1/2", "baseline": 1, "T": scale[1] if scale else 0}
    assert sp.sympify(result["formulas"][1], {k: sp.Rational(v) for k, v in values.items()}) == sp.Rational(expected)


def test_infinite_moments_are_null_and_named(cli):
    words = ("moments", "--nh", 0, "--nz", "1/3", "--order", 3)
    assert cli(*words, "--json").json["intensity"] == [1.5, None, None]
    assert cli(*words).out.count("infinite") == 2
    critical = cli("moments", "--nh", 0.9, "--nz", 0.1, "--json")
    assert critical.json["intensity"] == [None, None] and "no stationary state" in critical.err


@pytest.mark.parametrize(
    "words",
    [
        ("--order", 0),
        ("--order", 33),
        ("--order", 1.5),
        ("--scale", 0),
        ("--scale", "x"),
        ("--at", -1),
        ("--of", "y"),
        ("--start", "h"),
        ("--start", "h=1,h=2"),
        ("--start", "h=x"),
    ],
)
def test_bad_options_exit_2(cli, words):
    outcome = cli("moments", *FLAGS, *words)
    assert outcome.status == 2 and words[0] in outcome.err


def test_a_moment_is_finite_however_close_to_its_boundary():
    # The second moment diverges at n_H = 1/2, n_Z = 1/5 when chi = 5/12.
    for shift, finite in ((Fraction(1, 10**40), True), (0, False)):
        model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, zumbach_rate=Fraction(5, 24) + shift)
        assert math.isfinite(intensity_moments(model, order=2, scale=3).values[1]) is finite
    assert tail_exponent(hawkes_norm=0.5, zumbach_norm=0.2, chi="5/12").mu == pytest.approx(2, abs=1e-10)


@pytest.mark.slow
@settings(max_examples=8)
@given(hawkes=st.integers(1, 70), zumbach=st.integers(8, 25), rate=st.sampled_from([0.05, 0.5, 7]))
def test_the_finite_moments_are_those_below_mu(hawkes, zumbach, rate):
    model = ZHawkes(hawkes_norm=hawkes / 100, zumbach_norm=zumbach / 100, zumbach_rate=rate)
    mu = tail_exponent(hawkes_norm=hawkes / 100, zumbach_norm=zumbach / 100, chi=2 * rate).mu
    values = intensity_moments(model, order=7, scale=2).values
    assert [math.isfinite(value) for value in values] == [order < mu for order in range(1, 8)]


@pytest.mark.parametrize("signs", [1, -1])
def test_double_precision_is_within_its_error_of_the_exact_numbers(signs):
    model = QHawkes(
        hawkes=Exponentials(amplitudes=[0.3], rates=[2]),
        zumbach=[Exponentials(amplitudes=[0.3, signs * 0.2], rates=[1, 3])],
        jumps=JumpLaw(name="normal"),
    )
    rounded = MomentLadder(moment_generator(jump_process(model), scale=2), exact=False)
    for order, exact in enumerate(intensity_moments(model, order=3, scale=2).exact, 1):
        moment = rounded.mean(rounded.generator.power(order))
        assert abs(sp.Rational(moment.value) - exact) <= moment.error < 1e-11 * moment.value


def test_kernels_in_floats_give_the_exact_numbers_of_zhawkes():
    model = ZHawkes(hawkes_norm="1/3", zumbach_norm=0.05, zumbach_rate=0.7, jumps=JumpLaw(kurtosis=2))
    exact = intensity_moments(model, order=3, scale=3).exact
    assert intensity_moments(model.as_qhawkes(), order=3, scale=3).exact == exact


def test_leverage_without_hawkes_gives_the_pearson_iv_law():
    model = QHawkes(
        zumbach=[Exponentials(amplitudes=[0.25], rates=[0.5])], leverage=Exponentials(amplitudes=[-0.3], rates=[0.5])
    )

    def weighted(z, order):
        # The density of dz = -z dt / 2 + sqrt(lambda) dW / 4, with lambda = 1 - 1.2 z + z^2.
        return (1 - 1.2 * z + z * z) ** (order - 9) * math.exp(-12 * math.atan((z - 0.6) / 0.8))

    sums = [integrate.quad(weighted, -np.inf, np.inf, args=(order,), epsrel=1e-12)[0] for order in range(5)]
    result = intensity_moments(model, order=4)
    assert result.values == pytest.approx(np.array(sums[1:]) / sums[0], rel=1e-9) and not result.notes


def test_leverage_that_can_turn_the_intensity_negative_is_flagged():
    model = QHawkes(
        hawkes=Exponentials(amplitudes=[0.5], rates=[1]), leverage=Exponentials(amplitudes=[0.4], rates=[1])
    )
    assert not intensity_moments(model, order=1, scale=1).notes
    assert "negative" in intensity_moments(model, order=1, scale=4).notes[0]


@pytest.mark.slow
def test_a_power_law_matches_the_spectrum_of_linear_hawkes():
    def spectrum(log_frequency):
        s = 1j * math.exp(log_frequency)
        transform = complex(0.3 * mpmath.exp(s) * mpmath.expint(1.5, s))
        return abs(transform / (1 - transform)) ** 2 * s.imag / math.pi

    expected = 2.5**2 + 2.5 * integrate.quad(spectrum, -25, 25, epsrel=1e-9)[0]
    result = intensity_moments(QHawkes(hawkes=PowerLaw(amplitude=0.3, exponent=1.5)), order=2, scale=1)
    assert result.exact == (Fraction(5, 2), None)
    assert abs(result.values[1] - expected) <= result.errors[1] < 1e-3


def test_a_zumbach_power_law_has_its_mean_at_a_scale_and_its_variance_in_the_limit():
    model = QHawkes(zumbach=[PowerLaw(amplitude=0.5, exponent=1)])
    assert intensity_moments(model, order=1).exact == (Fraction(4, 3),)
    with pytest.raises(NoAnswerError, match="order 1 at most"):
        intensity_moments(model, order=2, scale=1)
    variance = exact_correlations(model.at_scale(1e6), [0.0]).as_dict()["C"][0]
    assert intensity_moments(model).values[1] - 16 / 9 == pytest.approx(variance, rel=1e-4)


def test_the_mean_with_a_power_law_stays_exact_beside_many_exponentials():
    rates = range(1, 13)
    zumbach = Exponentials(amplitudes=[0.05] * 12, rates=list(rates))
    model = QHawkes(hawkes=PowerLaw(amplitude=0.25, exponent=1.5), zumbach=[zumbach])
    trace = Fraction(1, 2) + sum(Fraction(1, 400 * (r + s)) for r in rates for s in rates)
    assert intensity_moments(model, order=1, scale=1).exact == (1 / (1 - trace),)


def test_a_mode_that_the_intensity_does_not_see_is_not_an_infinite_moment():
    jump = {"x": "xi / sqrt(T)", "y": "xi / (2 * sqrt(T))"}
    pair = ProcessModel(state=["x", "y"], intensity="1 + (x - y)^2", flow={"x": "y - x"}, jump=jump)
    difference = ZHawkes(hawkes_norm=0, zumbach_norm="1/8")
    assert intensity_moments(pair, order=5, scale=1).exact == intensity_moments(difference, order=5, scale=1).exact


def test_a_process_without_baseline_dies_out():
    assert intensity_moments(ZHawkes(hawkes_norm=0.2, zumbach_norm=0.5, baseline=0), order=3).values == (0, 0, 0)


@pytest.mark.parametrize("baseline", [1e200, 1e-200])
def test_a_moment_beyond_doubles_is_neither_infinite_nor_zero(baseline):
    with pytest.raises(NoAnswerError, match="range of double precision"):
        intensity_moments(ZHawkes(hawkes_norm=0.2, zumbach_norm=0.1, baseline=baseline), order=2)


def test_progress_is_reported_at_each_order_and_can_stop_the_work():
    fractions = []

    def impatient(fraction):
        fractions.append(fraction)
        if len(fractions) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        intensity_moments(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.001), order=32, progress=impatient)
    assert 0 < fractions[0] < fractions[1] < fractions[2] < 1


def test_the_result_shows_itself(cli):
    model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5)
    result = intensity_moments(model, scale=4, of="h + z^2", formulas=True)
    assert cli("moments", *FLAGS, "--scale", 4, "--of", "h + z^2").out == f"{result}\n"
    assert "E[(h + z^2)^2]" in result.summary() and result.error_kind == "exact"
    assert r"\frac{11}{9}" in result._repr_markdown_()
    assert result.to_frame()["value"].tolist() == list(result.values)
