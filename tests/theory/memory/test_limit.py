"""The limit of a process with a memory, against results worked out by hand and against its exact moments."""

from dataclasses import replace
from pathlib import Path

import mpmath
import pytest
import sympy as sp

from qhawkes.numerics import NoAnswerError, ProcessModel, derive, intensity_moments, load_model
from qhawkes.numerics.models.memory_limit import derived_limit, limit_definition
from qhawkes.numerics.models.processes import memory_definition
from qhawkes.theory import SCALE, exact_generator, expansion, limit, linear_noise, moment_matrix
from qhawkes.theory.kernels import GammaKernel, PowerKernel
from qhawkes.theory.memory.correlation import correlations
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.memory.transforms import kernel_limit

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
POWER = {"exponent": "1 + alpha", "time_scale": "1 / T", "norm": "a"}
alpha, kappa, theta, b = sp.symbols("alpha kappa theta b", positive=True)
h = sp.Symbol("h", real=True)


def hawkes(kernel=POWER, *, clock="T^(2 * alpha)", jump=None, intensity="(1 - a) * theta + h", extra=None, **values):
    parameters = {"alpha": 0.7, "kappa": 2, "theta": 3, "a": "1 - kappa * gamma(1 - alpha) / T^alpha"} | values
    return ProcessModel(
        state=["h"],
        clock=clock,
        parameters=parameters,
        intensity=intensity,
        jump={"h": jump or f"1 / ({clock})"},
        memory={"h": kernel},
        **extra or {},
    )


def ticks(first, second, *, clock="T^(2 * alpha)", a="1 - 1 / T^alpha", b=3, n1="1 - b * n2"):
    """The kernel matrix [[phi1, b phi2], [phi2, phi1 + (b - 1) phi2]], with a variable for each kernel and stream."""
    step = f"1 / ({clock})"
    up = {"intensity": "1 - a + u1 + b * d2", "jump": {"u1": step, "u2": step, "p": f"sqrt({step})"}}
    down = {"intensity": "1 - a + u2 + d1 + (b - 1) * d2", "jump": {"d1": step, "d2": step, "p": f"-sqrt({step})"}}
    first, second = first | {"norm": "a * n1"}, second | {"norm": "a * n2"}
    return ProcessModel(
        state=["p", "u1", "d1", "u2", "d2"],
        clock=clock,
        price="p",
        parameters={"alpha": 0.7, "b": b, "n2": 0.2, "n1": n1, "a": a},
        memory={"u1": first, "d1": first, "u2": second, "d2": second},
        events={"up": up, "down": down},
    )


def derived(model):
    return derived_limit(memory_definition(model))


def same(one, other):
    return sp.simplify(one - other) == 0


@pytest.mark.parametrize("exponent", ["0.4", "1.3", "1.8", "2.4", "5"])
def test_the_expansion_of_a_power_law_leaves_a_remainder_of_the_stated_order(exponent):
    kernel = PowerKernel(amplitude=3 * SCALE, exponent=sp.Rational(exponent), time_scale=2 / SCALE)
    found, s = kernel_limit(h, kernel, Values({})), 1.5

    def misfit(scale):
        with mpmath.workdps(60):
            z = 2 * s / mpmath.mpf(scale)
            exact = sp.Float(6 * mpmath.exp(z) * mpmath.expint(mpmath.mpf(exponent), z), 60)
        power = sp.Rational(3, 2) ** (found.kernel.order if found.kernel else 1)
        ratio = exact * power / found.gain if found.lag is None else (found.norm / exact - 1) / (found.lag * power)
        return float(ratio.subs(SCALE, scale).n(40) - 1)

    assert misfit(10**16) / misfit(10**18) == pytest.approx(100 ** float(found.remainder), rel=0.01)


@pytest.mark.parametrize("value", [0.55, 0.9, 0.6180339887498949, "1 / sqrt(2)"])
def test_a_critical_power_law_gives_the_fractional_square_root_process(value):
    found = derived(hawkes(alpha=value))
    (noise,), ((_, kernel),) = found.process.noises, found.process.memories
    assert same(found.process.flow[0], kappa * (theta - h))
    assert same(noise.coefficients[0], sp.sqrt(h) / sp.gamma(1 - alpha))
    assert kernel == GammaKernel(amplitudes=(1,), rates=(0,), order=alpha)
    assert found.hurst == {h: alpha - sp.S.Half}
    assert next(iter(found.corrections.values())) == (
        2 * alpha - 1 if found.values.number(alpha) < 2 / 3 else 1 - alpha
    )


def test_a_finite_mean_lag_gives_the_square_root_process_that_projection_gives():
    options = {"clock": "T^2", "a": "1 - kappa / T"}
    markov = replace(hawkes(**options), memory={}, flow={"h": "-3 * T * h"}, jump={"h": "3 * a / T"})
    expected = limit(markov.numeric)
    kernels = [
        {"rate": "3 * T", "norm": "a"},
        {"order": 2, "rate": "6 * T", "norm": "a"},
        {"exponent": 3.5, "time_scale": "1 / (2 * T)", "norm": "a"},
    ]
    for kernel in kernels:  # each has the mean lag 1 / (3 T)
        found = limit_definition(memory_definition(hawkes(kernel, **options))).numeric
        assert not found.memories and same(found.flow[0], expected.drift[0])
        assert same(found.noises[0].coefficients[0] ** 2, expected.covariance[0, 0])


def test_a_subcritical_loop_that_shrinks_only_renormalises():
    model = ProcessModel(
        state=["h", "z"],
        clock="T^2",
        intensity="1 + h + z^2",
        flow={"z": "-z"},
        jump={"h": "1 / T^2", "z": "xi / (2 * T)"},
        memory={"h": {"exponent": 1.3, "time_scale": "1 / T", "norm": 0.6}},
    )
    found = derived(model).process
    (z,) = found.state
    assert not found.memories and same(found.observed, (1 + z**2) / sp.Rational(2, 5))
    assert same(found.noises[0].coefficients[0] ** 2, found.observed / 4)


def test_kernels_that_keep_their_shape_give_the_volterra_form_of_the_quadratic_model():
    found = limit_definition(memory_definition(load_model(EXAMPLES / "power_law.toml"))).numeric
    (x, z), (noise,), ((variable, kernel),) = found.state, found.noises, found.memories
    assert (variable, kernel.parts) == (x, tuple(map(sp.Rational, ("0.0016", "1.2", "100"))))
    assert found.flow == (1 + x + z**2, -3 * z / 100) and noise.coefficients[0] == 0
    assert same(noise.coefficients[1] ** 2, 6 * (1 + x + z**2) / 1000)


SHAPE = {"exponent": "1 + alpha", "time_scale": "1 / T"}
STREAMS = {
    "two variables": lambda: load_model(EXAMPLES / "two_streams.toml"),
    "two time scales": lambda: ticks(SHAPE, SHAPE | {"time_scale": "2 / T"}),
    "two tails": lambda: ticks(SHAPE | {"exponent": 1.9}, SHAPE),
    "an exponential": lambda: ticks(SHAPE, {"rate": "T"}, b=1),
    "b below 1": lambda: ticks(SHAPE, SHAPE, b=0.5),
    "Heston": lambda: ticks({"rate": "T"}, {"rate": "2 * T"}, clock="T^2", a="1 - 1 / T"),
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.slow] * (x != "two variables")) for x in STREAMS])
def test_two_streams_give_heston_with_its_correlation_however_they_are_written(name):
    found = derived(STREAMS[name]())
    (variance, correlation), *others = correlations(found.process, found.values).items()
    assert not others and same(correlation, (1 - b) / sp.sqrt(2 * (1 + b**2)))
    assert found.hurst == ({} if name == "Heston" else {variance: alpha - sp.S.Half})
    assert found.process.flow[found.process.state.index(found.process.price)] == 0


@pytest.mark.slow
def test_a_loop_that_is_critical_only_at_the_values_says_so_and_is_what_the_exact_moments_tend_to():
    model = ticks(SHAPE, SHAPE | {"time_scale": "2 / T"}, n1=0.4)
    summary = derive(model).as_dict()
    assert summary["relations"] == ["1 - b*n2 - n1"]
    assert summary["correlation"]["u1"]["value"] == pytest.approx(-2 / 20**0.5)
    options = {"order": 1, "at": 1, "of": "p * intensity"}
    near, far, target = (intensity_moments(model, scale=scale, **options).values[0] for scale in (1e7, 1e9, None))
    assert (far - target) / (near - target) == pytest.approx(100**-0.3, rel=0.15)  # as T^(alpha - 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"clock": "T^1.2"}, r"variance of h grows like T\^\(1/5\).*clock of order T\^\(7/5\)"),
        ({"a": "1 - 1 / sqrt(T)"}, r"do not balance.*of order T\^\(-1/2\).*would balance at T\^\(-7/10\)"),
        ({"intensity": "theta + h"}, r"fed by theta.*divided by T\^\(7/10\)"),
        ({"jump": "1 / T"}, r"divided by T\^\(2/5\)"),
        ({"intensity": "1 - a + h + h^2"}, "not linear"),
        ({"alpha": 0.4}, "only the integral of h"),
        ({"alpha": 0.5}, "only the integral of h"),
        ({"alpha": 1, "a": "1 - 1 / T"}, "log T"),
        ({"a": 1.000000000001, "intensity": "theta + h"}, "explodes"),
        ({"jump": "xi^2 / (2 * T^1.4)", "extra": {"jumps": {"law": "student", "nu": 4}}}, r"mean of xi\*\*4"),
        ({"a": 0.5, "intensity": "theta + h", "clock": "T"}, "keeps a variance of order 1"),
    ],
)
def test_a_failed_condition_is_named_with_the_powers_that_would_do(changes, words):
    with pytest.raises(NoAnswerError, match=words):
        derived(hawkes(**changes))


@pytest.mark.parametrize("step", [exact_generator, expansion, limit, linear_noise, lambda p: moment_matrix(p, 1)])
def test_no_step_for_a_markov_process_ignores_a_memory(step):
    with pytest.raises(NoAnswerError, match="h has a memory"):
        step(hawkes({"exponent": 1.5, "norm": 0.5}, clock="T", intensity="1 + h").numeric)


def test_what_vanishes_in_the_limit_is_named_with_the_powers_that_would_keep_it():
    quiet, free = derived(hawkes(clock="T^2")), derived(hawkes(a="1 - 1 / T"))
    assert not quiet.process.noises and "clock of order T^(7/5)" in quiet.remarks[0]
    assert free.process.flow == (0,) and "T^(-7/10)" in free.remarks[0]


@pytest.mark.slow
def test_the_command_prints_the_equation_and_its_json_holds_formulas_and_values(cli):
    path = EXAMPLES / "two_streams.toml"
    text = cli("derive", "--model", path).out
    assert "u = K_u * (kappa*(theta - u) dt + " in text and "formal" in text and "(1 - b)/sqrt(2*b^2 + 2)" in text
    found = cli("derive", "--model", path, "--set", "b=2", "--set", "alpha=0.9", "--json").json
    assert found["limit"]["memory"]["u"]["order"] == "alpha" and found["limit"]["eliminated"] == {"d": "u"}
    assert found["hurst"]["u"] == {"formula": "alpha - 1/2", "value": pytest.approx(0.4)}
    assert found["correlation"]["u"]["value"] == pytest.approx(-(10**-0.5))
    assert next(iter(found["corrections"].values()))["value"] == pytest.approx(0.1)


def test_without_a_limit_the_document_still_holds_the_process_and_its_moments(tmp_path):
    with pytest.raises(NoAnswerError, match="only the integral.*finite scale is written"):
        derive(hawkes(alpha=0.4, kappa=0.1), out=tmp_path)
    assert r"\mathcal{K}_{h}(t)" in (tmp_path / "model-limit.md").read_text()
    assert r"\mathbb{E}\left[\lambda\right] = \theta" in (tmp_path / "model-moments.md").read_text()


def smoothed(order):
    """A fractional variable whose noise comes through a fast Ornstein-Uhlenbeck variable."""
    flow, memory = {"v": "1 - v + T * y", "y": "-T * y"}, {"v": {"order": order}}
    return ProcessModel(state=["v", "y"], flow=flow, noises={"W": {"y": 1}}, memory=memory)


def test_noise_through_a_fast_variable_reaches_a_singular_kernel_as_slowly_as_the_exact_variance_shows():
    model = smoothed(0.7)
    power = next(iter(derived(model).corrections.values()))
    near, far, target = (intensity_moments(model, at=1, scale=scale).values[1] for scale in (1e4, 1e6, None))
    assert power == sp.Rational(2, 5) and (far - target) / (near - target) == pytest.approx(100**-0.4, rel=0.01)


@pytest.mark.parametrize("order", [0.4, 0.5])
def test_noise_through_a_fast_variable_has_no_limit_under_a_kernel_that_is_too_singular(order):
    with pytest.raises(NoAnswerError, match="only the integral of v.*an order above 1/2"):
        derived(smoothed(order))


def unbalanced(kernel):
    """Up ticks are fewer than down ticks until h has risen from 0 to its rest."""
    return ProcessModel(
        state=["h", "p"],
        clock="T^2",
        parameters={"n": 0.5},
        memory={"h": kernel | {"norm": "n"}},
        events={
            "up": {"intensity": "1 + h", "jump": {"h": "1 / T^2", "p": "1 / T"}},
            "down": {"intensity": "1 / (1 - n)", "jump": {"p": "-1 / T"}},
        },
    )


def test_a_start_that_the_fast_variables_move_is_shown_and_enters_the_formulas():
    model, n = unbalanced({"rate": "T"}), sp.Symbol("n", positive=True)
    (formula,) = intensity_moments(model, of="p", order=1, at=1, formulas=True).formulas
    assert same(formula, -n / (1 - n) ** 2)  # the integral of T (h - rest), which decays at the rate (1 - n) T
    assert "p jumps, so that it starts at" in str(derive(model))


def test_a_start_away_from_rest_that_is_never_forgotten_is_named():
    with pytest.raises(NoAnswerError, match="h is fast and starts away from its rest"):
        derived(unbalanced({"exponent": 1.8, "time_scale": "1 / T^1.25"}))


def test_no_equation_is_shown_for_a_variable_that_was_eliminated():
    text = str(derive(hawkes(a=0.5, intensity="theta + h")))
    assert "every variable comes to rest" in text and "dh/dt" not in text
