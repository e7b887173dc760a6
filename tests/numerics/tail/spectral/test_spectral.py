"""The spectral method against closed forms, the ZHawkes solver, exact moments and the particles."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from qhawkes.numerics import (
    QARCH,
    Exponentials,
    InputError,
    NotConvergedError,
    NotStationaryError,
    ProcessModel,
    QHawkes,
    ZHawkes,
    growth_rate,
    load_model,
    model_growth_rate,
    model_tail,
    tail_exponent,
)
from qhawkes.numerics.moments.growth import top_growth_rate
from qhawkes.numerics.tail import comparison
from qhawkes.numerics.tail.eigenproblem.lyapunov_function import plain_function
from qhawkes.numerics.tail.groups import scale_free_model
from qhawkes.numerics.tail.particles.roots import root_of_groups
from qhawkes.numerics.tail.problems import MarkovProblem
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.spectral.solve import spectral_root
from qhawkes.numerics.tail.whole_moments.interpolation import Gain

EXAMPLES = Path(__file__).parents[4] / "docs/examples"


def solved(model, **options):
    return model_tail(model, method="spectral", **options)


def root(model):
    """The root alone, of a model whose conditions only a simulation could confirm."""
    return comparison.best_of_methods(MarkovProblem(model, None, TailRequest(method="spectral")))


def measured(model, seed, effort):
    """The same root by particles, which the spectral one saves the search."""
    problem = MarkovProblem(model, None, TailRequest(method="spectral"))
    mu = problem.spectral().value
    return root_of_groups(
        problem.scale_free, TailRequest(method="particles", seed=seed, effort=effort), lambda group: mu * group.degree
    )


def assert_covers(tail, truth, tolerance=1e-8):
    assert abs(tail.mu - truth) <= tail.error < tolerance * truth


def diffusion(flow, noises, observe=None, **start):
    return ProcessModel(state=list(flow), flow=flow, noises=noises, observe=observe, start=start)


def test_zhawkes_meets_the_reference_table(point, reference):
    n_h, n_z, chi = map(float, point.values())
    assert_covers(solved(ZHawkes(hawkes_norm=n_h, zumbach_norm=n_z, zumbach_rate=chi / 2)), float(reference))


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(1, 90), st.integers(5, 95), st.sampled_from([0.02, 0.5, 3, 40]), st.sampled_from([1e-6, 1, 1e5]))
def test_the_error_is_a_bound_in_any_unit_of_time(hawkes, share, chi, beta):
    norms = {"hawkes_norm": hawkes / 100, "zumbach_norm": share * (100 - hawkes) / 10_000}
    exact = tail_exponent(**norms, chi=chi)
    tail = solved(ZHawkes(**norms, hawkes_rate=beta, zumbach_rate=chi * beta / 2))
    assert abs(tail.mu - exact.mu) - exact.error <= tail.error < 1e-6 * exact.mu


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("two_time_scales", "2.691867756"),
        ("two_zumbach_rates", "2.87898951"),
        ("path_dependent_2", "1.758509"),  # A lower eigenvalue has its root at 3.02.
        ("garch_diffusion", "3.5000000000"),
        ("cogarch", "6.199796"),
        pytest.param("two_assets", "2.888422", marks=pytest.mark.slow),
        pytest.param("path_dependent_4", "1.1999", marks=pytest.mark.slow),
    ],
)
def test_the_examples_have_their_known_exponents(name, printed):
    tail = (root if name.startswith("path") else solved)(load_model(EXAMPLES / f"{name}.toml"))
    assert f"{tail.mu:.{len(printed) - 2}f}" == printed
    # The four-factor model is known to four decimals only, and the solver's error there is just over 1e-5.
    assert tail.error < (2e-5 if name == "path_dependent_4" else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("power", [0.3, 1, 2.5, 7])
def test_growth_rates_are_those_of_the_zhawkes_solver_in_the_models_unit_of_time(power):
    model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, hawkes_rate=3, zumbach_rate=1.5)
    general, special_case = model_growth_rate(model, power), growth_rate(power, model)
    assert abs(general.value - 3 * special_case.value) <= general.error + 3 * special_case.error < 1e-6


@pytest.mark.parametrize("seed", [1, 9, 12])
def test_growth_rates_at_whole_powers_are_eigenvalues_of_the_moment_equations(make_model, seed):
    model = make_model(seed)
    rate = model_growth_rate(model, 2)
    assert abs(rate.value - top_growth_rate(model, 2)) <= rate.error + 1e-13 < 1e-6


def test_terms_of_lower_degree_play_no_part():
    leverage = ProcessModel(state=["z"], intensity="1 + z^2 - z", flow={"z": "-z"}, jump={"z": "0.5*xi/sqrt(T)"})
    assert model_growth_rate(leverage, 1).value == pytest.approx(-1.75, abs=1e-12)
    assert_covers(solved(leverage), 4.5)
    shape = {"state": ["h", "z"], "flow": {"h": "-h", "z": "-z/2"}}
    unscaled = ProcessModel(**shape, intensity="1 + h + z^2", clock=1, jump={"h": 0.5, "z": "sqrt(0.2)*xi"})
    assert_covers(solved(unscaled), 2.212989121136624297)
    skewed = ProcessModel(
        **shape,
        intensity="1 + h + z^2 - z",
        jump={"h": "0.5*xi^2/T", "z": "sqrt(0.2/T)*xi"},
        jumps={"values": [-2, 0.5], "probabilities": ["1/5", "4/5"]},
    )
    assert_covers(solved(skewed), 2.212989121136624297)


def humped(height):
    hawkes = Exponentials(amplitudes=[0.7, -0.7], rates=[1, 3])
    return QHawkes(hawkes=hawkes, zumbach=[Exponentials(amplitudes=[height], rates=[0.5])])


def lift(height):
    total = "(z1/2 + z2 + 2*z3)"
    flow = {f"z{i}": f"-{rate}*z{i} - {total}" for i, rate in enumerate((0.2, 3, 20), 1)}
    jump = dict.fromkeys(flow, f"{height:.12f}*xi/sqrt(T)")
    return ProcessModel(state=list(flow), intensity=f"0.4*({total} - 0.1)^2 + 0.01", flow=flow, jump=jump)


@pytest.mark.slow
@pytest.mark.parametrize("family", [humped, lift])
def test_the_exponent_is_whole_where_an_exact_moment_just_diverges(family):
    height = optimize.brentq(lambda height: top_growth_rate(family(height), 2), 0.2, 2, xtol=1e-11)
    assert root(family(height)).mu == pytest.approx(2, abs=1e-8)


def test_bursts_of_a_fast_variable_set_the_tail_though_they_are_rare():
    """Inflow can only make a tail heavier than that of w alone. The slow variables' root, near 3.25, is the trap."""
    flow = {"u": "0.145*(1 - u + 0.24*v + 0.264*w)", "v": "1.054*(1 - v + 0.411*u + 0.24*w)"}
    flow["w"] = "8.964*(1 - w + 0.526*u + 0.158*v)"
    noises = {"A": {"u": "0.304*u"}, "B": {"v": "0.723*v"}, "C": {"w": "2.925*w"}}
    tail = solved(diffusion(flow, noises, "u + v + w", u=1, v=1, w=1))
    assert 3 < tail.mu < 1 + 2 * 8.964 / 2.925**2 and tail.error < 1e-6


@pytest.mark.parametrize(
    ("model", "mu"),
    [
        (diffusion({"u": "1 - u", "v": "1 - 2*v"}, {"A": {"u": "u"}, "B": {"v": "v"}}, "u + v^2"), 2.5),
        (diffusion({"v": "1 - v", "x": "-x"}, {"A": {"v": "v"}, "B": {"x": "sqrt(v)"}}, "x"), 6),
        (diffusion({"v": "1 - v"}, {"A": {"v": "2*v^(3/2)"}}, v=1), 2),  # on a clock of its own
        (diffusion({"v": "v - v^2"}, {"A": {"v": "v^(3/2)"}}, v=1), 4),  # the 3/2 model
        (diffusion({"x": "-x + abs(x)/2"}, {"A": {"x": "sqrt(1 + x^2)"}}), 2),  # the heavier side
        (diffusion({"v": "1 + v/4"}, {"A": {"v": "v"}}), 0.5),
    ],
)
def test_closed_forms_of_diffusions(model, mu):
    assert_covers(root(model), mu)


def test_regimes_that_modulate_the_growth():
    """The moment of order p grows at the top eigenvalue of a matrix over the two regimes."""
    switch = {"intensity": 1, "jump": {"s": "-2*s"}}
    model = ProcessModel(
        state=["v", "s"], clock=1, flow={"v": "1 + (s - 1/2)*v"}, events={"switch": switch}, observe="v", start={"s": 1}
    )
    mu = optimize.brentq(lambda p: np.linalg.eigvalsh([[p / 2 - 1, 1], [1, -3 * p / 2 - 1]])[-1], 0.1, 9, xtol=1e-15)
    assert_covers(root(model), mu)


def shocks(jump, law="normal", **parameters):
    event = {"intensity": 1, "jump": {"v": jump}, "jumps": {"law": law, **parameters}}
    return ProcessModel(state=["v"], clock=1, flow={"v": "1 - v/2"}, events={"shock": event}, observe="v")


def test_jumps_in_proportion_to_the_state():
    def growth(p):
        return integrate.quad(lambda x: (1 + x / 4) ** p * math.exp(-x), 0, math.inf, epsrel=1e-13)[0] - 1 - p / 2

    assert solved(shocks("v*xi/4", "exponential")).mu == pytest.approx(optimize.brentq(growth, 1, 9), rel=1e-9)


def test_marks_with_a_power_tail_pass_it_on():
    assert solved(shocks("xi^2", "student", nu=5)).mu == 2.5


@pytest.mark.parametrize(
    "model",
    [
        ProcessModel(
            state=["h", "c", "s"],
            intensity="1 + c/3 + h",
            flow={"h": "-h", "c": "-2*s", "s": "2*c"},
            jump={"h": "0.4/T"},
            start={"c": 1},
        ),
        ProcessModel(state=["s"], intensity="3 + s^2", clock=1, jump={"s": "-2*s"}, start={"s": 1}),
        ProcessModel(state=["h", "m"], intensity="m + h", flow={"h": "-h"}, jump={"h": "0.4/T"}, start={"m": 2}),
        diffusion({"v": "1 - v"}, {"A": {"v": "sqrt(v)"}}),
        diffusion({"x": "x - x^3"}, {"A": {"x": "x"}}, x=1),
        shocks("-v*xi", "uniform"),
    ],
    ids=["seasons", "regimes", "a constant", "square root", "cubic drift", "jumps down"],
)
def test_no_power_tail(model):
    tail = model_tail(model)
    assert tail.mu == tail.lower == math.inf and "no power tail" in tail.summary()


@pytest.mark.parametrize(
    ("model", "failure", "words"),
    [
        (ZHawkes(hawkes_norm=0.8, zumbach_norm=0.5, zumbach_rate=0.5), NotStationaryError, "Lyapunov.* 0.10121"),
        (diffusion({"v": "1 + v"}, {"A": {"v": "v"}}), NotStationaryError, "not stationary"),
        (diffusion({"x": "0"}, {"A": {"x": "1"}}), NotStationaryError, "not stationary"),
        (shocks("v*xi^2"), NotStationaryError, "Lyapunov"),
        ("model.toml", InputError, "load_model"),
    ],
)
def test_refusals(model, failure, words):
    with pytest.raises(failure, match=words):
        solved(model)


@pytest.mark.parametrize(("alpha", "nu"), [(0.5, "4.730299"), (0.7, "3.172043")])
def test_gaussian_arch(alpha, nu):
    tail = solved(QARCH(baseline=1, kernel=[[alpha]]))
    assert f"{tail.nu:.6f}" == nu
    assert (2 * alpha) ** tail.mu * special.gamma(tail.mu + 0.5) == pytest.approx(math.sqrt(math.pi), rel=1e-9)


def test_arch_with_student_residuals():
    mu = solved(QARCH(baseline=1, kernel=[[0.3]], dof=5)).mu
    moment = stats.t(5).expect(lambda x: (0.3 * 0.6 * x * x) ** mu, epsrel=1e-10, limit=200)
    assert moment == pytest.approx(1, rel=1e-6) and mu < 2.5


@pytest.mark.slow
@pytest.mark.parametrize("lags", [2, 18])
def test_a_qarch_model_with_the_trace_one_just_lacks_a_mean(lags):
    shape = QARCH.parametric(baseline=1, g=0.2, alpha=0.8, k0=0.5, omega=0.2, lags=lags)
    model = QARCH(baseline=1, kernel=shape.kernel / shape.trace)
    for method in ("auto", "particles") if lags == 2 else ("auto",):
        tail = model_tail(model, method=method, seed=1, effort=0.3 if lags == 2 else 2)
        assert abs(tail.mu - 1) <= tail.error < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 8, 14, 17])
def test_the_particles_do_not_contradict_it(make_model, seed):
    """The benchmark does this for a hundred models."""
    tail, found = root(make_model(seed)), measured(make_model(seed), seed, 0.3)
    assert tail.error < 1e-8 * tail.mu and abs(found.value - tail.mu) < found.error < 0.05 * found.value


def test_the_summary_says_where_the_tail_is_that_of_a_limit_and_names_returns_only_if_there_are_any():
    shape = {"state": ["z"], "flow": {"z": "-z"}, "jump": {"z": "xi/(2*sqrt(T))"}}
    events = solved(ProcessModel(**shape, intensity="1 + z^2 + abs(z)"))
    assert "limit of large T" in events.summary() and "of sqrt(lambda)" in events.summary()
    assert "of returns" in solved(ZHawkes(hawkes_norm=0, zumbach_norm=0.2)).summary()
    assert "limit" not in solved(diffusion({"v": "1 - v"}, {"A": {"v": "v"}})).summary()


def test_a_lower_eigenvalue_is_not_chosen_for_converging_best():
    """On the reachable directions the polynomials once settled on a root at 4.542."""
    amplitudes = [0.024886981352700066, 0.07040311233814438, 0.13400886205038534, 0.11475553292101028]
    rates = [0.010586843294853408, 0.09722797641010744, 0.4288706429737567, 1.6169604434062759]
    model = QHawkes(zumbach=[Exponentials(amplitudes=amplitudes, rates=rates)])
    tail, (mu, error) = solved(model), Gain(model).root(3)
    assert abs(tail.mu - mu) < tail.error + error < 0.2


@pytest.mark.slow
def test_a_very_slow_term_does_not_pin_the_root_to_a_whole_power():
    """The two slowest terms hardly matter, so mu is near 1.13. Series that are exact at 1 all cross zero there."""
    hawkes = Exponentials(amplitudes=[1.07e-3, 2.28e-5, 3.2e-7, 6.24e-11], rates=[2.43e-2, 7.69e-4, 1.93e-5, 5.17e-9])
    model = QHawkes(hawkes=hawkes, zumbach=[Exponentials(amplitudes=[(2 * 0.763 * 0.2) ** 0.5], rates=[0.2])])
    with pytest.raises(NotConvergedError, match="too far apart"):
        spectral_root(scale_free_model(model).groups[0].sphere, pytest.fail)
    tail = solved(model)
    # Rounding decides whether the multiscale series converges, to 1.13324 +- 0.0001, or the few terms must do.
    assert 1.1 < tail.mu - tail.error < 1.13334 and 1.13314 < tail.mu + tail.error < 1.17


def fading(pull, decay, push, noise, own_noise):
    """While x is negative nothing feeds y, which is then next to nothing in most directions."""
    flow = {"x": f"-x + {pull}*abs(y)", "y": f"-{decay}*y + {push}*max(x, 0)"}
    return diffusion(flow, {"A": {"x": f"{noise}*sqrt(1 + x^2 + y^2)"}, "B": {"y": f"1 + {own_noise}*y"}}, "x")


@pytest.mark.slow
def test_a_variable_that_vanishes_in_most_directions_gives_no_false_root():
    """A V that is scaled by the median of y^2 has a root at 2. With y = 0 the exponent would be 9.33."""
    model = fading(0.35, 2.794, 0.665, 0.49, 0.38)
    # Rounding decides whether the polynomials converge. If they refuse, the particles answer; a false root would stand.
    problem = MarkovProblem(model, None, TailRequest(method="auto"))
    tail, request = comparison.best_of_methods(problem), TailRequest(method="particles", seed=1, effort=0.2)
    found = root_of_groups(problem.scale_free, request, lambda group: tail.mu * group.degree)
    assert abs(tail.mu - 8.5437276) <= tail.error + 1e-7 < 0.1 and abs(found.value - 8.5437276) <= found.error < 0.1


def test_a_trap_does_not_lend_its_exponent_to_the_whole_model():
    """Where x < 0 and y = 0 the exponent is 1 + 2 / 0.795^2 = 4.164. The particles give 3.5501 +- 0.0040 in all."""
    assert root(fading(0.319, 1.561, 0.74, 0.795, 0.334)).mu == pytest.approx(3.5501, abs=0.004)


def test_the_first_lyapunov_function_does_not_take_its_unit_from_where_a_variable_vanishes():
    (group,) = scale_free_model(fading(0.35, 2.794, 0.665, 0.49, 0.38)).groups
    of_x, of_y, _ = plain_function(group.sphere).coefficients
    assert 0.01 < of_y / of_x < 100
