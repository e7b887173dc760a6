"""Models that break a condition of the moment equations, or only seem to."""

import math

import pytest
import sympy as sp

from qhawkes.numerics import NoAnswerError, ProcessModel, ZHawkes, intensity_moments
from qhawkes.numerics.moments.growth import top_growth_rate
from qhawkes.theory.moments import modes

NORMAL = {"law": "normal"}


def hawkes(intensity, jump="0.5/T", **others):
    """A Hawkes variable h, beside any others."""
    flow = {"h": "-h", **others.pop("flow", {})}
    return ProcessModel(state=list(flow), intensity=intensity, flow=flow, jump={"h": jump}, **others)


def diffusion(drift, noise, start=1):
    return ProcessModel(state=["v"], flow={"v": drift}, noises={"W": {"v": noise}}, start={"v": start})


def population(start, **rates):
    steps = {"birth": "1/T", "death": "-1/T", "pair": "-2/T"}
    events = {name: {"intensity": rate, "jump": {"n": steps[name]}} for name, rate in rates.items()}
    return ProcessModel(state=["n"], events=events, observe="n", start={"n": start})


@pytest.mark.parametrize("options", [{}, {"at": 1}, {"scale": 9}])
@pytest.mark.parametrize(
    "model",
    [
        ProcessModel(state=["v"], intensity="v", flow={"v": "1 - v"}, jump={"v": "2*v*xi/sqrt(T)"}, start={"v": 1}),
        diffusion(0, "v^2"),
        diffusion("1 - v", "exp(v)"),
        ProcessModel(state=["v", "s"], noises={"W": {"v": "v*s", "s": "s"}}, start={"v": 1, "s": 1}),
    ],
)
def test_a_strict_local_martingale_is_refused(model, options):
    with pytest.raises(NoAnswerError, match="faster than linearly"):
        intensity_moments(model, order=1, **options)


@pytest.mark.parametrize("noise", ["v", "sqrt(v)", "sqrt(v)*tanh(v)", "abs(v)^(3/4)", "sqrt(1 + v^2)"])
def test_noise_that_grows_at_most_linearly_leaves_the_mean_alone(noise):
    assert intensity_moments(diffusion("3 - v", noise), order=1, at=2).values == pytest.approx([3 - 2 * math.exp(-2)])


def test_a_superlinear_variable_that_drives_nothing_is_harmless():
    noises = {"W": {"v": "1", "u": "u^2"}}
    model = ProcessModel(state=["v", "u"], flow={"v": "-v"}, noises=noises, start={"u": 1})
    assert intensity_moments(model).exact == (0, sp.S.Half)


def test_a_constant_keeps_its_start():
    result = intensity_moments(hawkes("m + m*h/3", flow={"m": 0}, start={"m": 3}))
    assert result.exact == (6, 36) and "conserved" in result.notes[0]


@pytest.mark.parametrize("frequency", ["1", "sqrt(2)", "exp(1)"])
def test_a_season_gives_averages_over_time(frequency):
    flow = {"c": f"-{frequency}*s", "s": f"{frequency}*c"}
    result = intensity_moments(hawkes("1 + c/2 + h", flow=flow, start={"c": 1}))
    # The intensity answers the season with the gain |1 + i w| / |1/2 + i w|.
    square = float(sp.sympify(frequency)) ** 2
    assert result.values == pytest.approx([2, 4 + (1 + square) / (0.25 + square) / 8], rel=1e-13)
    assert "averages over time" in result.notes[0] and not result.doubts


def test_a_season_that_is_too_costly_names_the_orders_that_are_not(monkeypatch):
    monkeypatch.setattr(modes, "_MOST_WORK", 10**5)
    flow = {"z": "-z/2", "c": "-s", "s": "c"}
    model = ProcessModel(
        state=list(flow), intensity="2 + c + (z - 1)^2/4", flow=flow, jump={"z": "xi/sqrt(4*T)"}, start={"c": 1}
    )
    with pytest.raises(NoAnswerError, match="too costly to follow it; ask for order 2 at most"):
        intensity_moments(model, order=4)


def test_a_season_that_is_too_deep_turns_the_intensity_negative():
    assert intensity_moments(hawkes("1 + 2*c + h", flow={"c": "-s", "s": "c"}, start={"c": 1})).doubts


def test_regimes_that_keep_the_intensity_constant():
    model = ProcessModel(state=["s"], intensity="1 + s^2", clock=1, jump={"s": "-2*s"}, start={"s": 2})
    assert intensity_moments(model, order=3).exact == (5, 25, 125)


def test_a_price_keeps_its_mean_and_has_no_stationary_one():
    model = ProcessModel(
        state=["h", "p"],
        intensity="1 + h",
        flow={"h": "-h"},
        jump={"h": "exp(xi)/(4*T)", "p": "xi/sqrt(T)"},
        jumps=NORMAL,
        start={"p": 5},
    )
    result = intensity_moments(model, of="p", order=4, scale=2)
    assert intensity_moments(model, of="p", order=1, scale=2, at=1000).values == pytest.approx([5])
    assert str(result.values) == "(nan, inf, nan, inf)" and result.exact[0] is None
    assert "stationary law" in result.doubts[0] and "exact" not in result.summary()


@pytest.mark.parametrize(("drift", "start", "mean"), [("-1", 0, -math.inf), ("v", -1, -math.inf), ("v", 2, math.inf)])
def test_a_mean_runs_off_in_its_own_direction(drift, start, mean):
    assert intensity_moments(diffusion(drift, 1, start), order=1).values == (mean,)


def test_a_mean_that_swings_ever_wider_has_no_value():
    model = ProcessModel(state=["x", "y"], flow={"x": "x - y", "y": "x + y"}, noises={"W": {"x": 1}}, start={"x": 1})
    assert str(intensity_moments(model).values) == "(nan, inf)"


@pytest.mark.parametrize(("start", "expected"), [(0, 2), ("1/1000000000000", sp.oo)])
def test_an_unstable_mode_counts_only_if_the_start_excites_it(start, expected):
    model = hawkes("1 + h + u", flow={"u": "u"}, start={"u": start})
    assert intensity_moments(model, order=1, scale=1).exact == (expected,)


def test_an_odd_moment_whose_halves_may_be_infinite_is_in_doubt():
    light, heavy = (intensity_moments(ZHawkes(hawkes_norm=0, zumbach_norm=n), of="z", order=3) for n in (0.2, 0.7))
    assert light.exact == (0, sp.Rational(1, 4), 0) and not light.doubts
    assert heavy.exact == (0, sp.Rational(7, 3), None) and "moment 3" in heavy.doubts[0]


@pytest.mark.parametrize(("norm", "order", "exists"), [(0.4, 3, True), (0.5, 3, False), (0.7, 3, False), (2, 1, True)])
def test_an_odd_moment_of_students_law_is_a_number_only_below_its_degrees_of_freedom(norm, order, exists):
    # z has Student's law with 1 + 1 / n_Z degrees of freedom. By symmetry its equations give 0 in any case.
    result = intensity_moments(ZHawkes(hawkes_norm=0, zumbach_norm=norm), of="z", order=order, formulas=True)
    assert str(result.values[-1]) == ("0.0" if exists else "nan") and bool(result.doubts) != exists
    assert exists or (result.formulas[-1] is None and "undefined" in result.summary())


def test_an_intensity_that_may_turn_negative_is_not_taken_to_have_one_side():
    # z has Student's law with 2.25 degrees of freedom, so the intensity has no third moment.
    noises = {"W": {"z": "sqrt(1 + 1.6*z^2)"}}
    result = intensity_moments(hawkes("10 + z", flow={"z": "-z"}, noises=noises), order=3, scale=1)
    assert str(result.values) == "(10.0, 102.5, nan)" and "moment 3" in result.doubts[1]


def test_an_odd_moment_exists_if_that_of_each_term_does():
    result = intensity_moments(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.3), of="h - z^2 + z")
    assert result.exact == (1, sp.oo) and not result.doubts


@pytest.mark.parametrize(("square", "mean"), [(0.1, "0.0"), (9, "nan")])
def test_with_a_memory_too_a_mean_of_both_signs_needs_a_higher_moment(square, mean):
    noises = {"W": {"x": f"sqrt(1 + {square}*x^2)"}}
    model = ProcessModel(state=["x"], flow={"x": "-x"}, noises=noises, memory={"x": {"order": 0.75}})
    result = intensity_moments(model, order=1)
    assert str(result.values[0]) == mean and bool(result.doubts) == (mean == "nan")


def test_a_population_of_nobody_drops_out_of_the_equations():
    events = {"birth": {"intensity": "3*n", "jump": {"n": 1}}, "trade": {"intensity": "1 + h + n", "jump": {"h": 0.5}}}
    model = ProcessModel(state=["h", "n"], clock=1, flow={"h": "-h"}, events=events, observe="1 + h + n")
    result = intensity_moments(model, order=16, scale=1)
    assert result.exact == intensity_moments(hawkes("1 + h"), order=16, scale=1).exact
    assert "has at the start" in result.notes[0]
    assert intensity_moments(model, order=1, scale=1, start={"n": 1}).values == (math.inf,)


def test_absorbing_states():
    critical = intensity_moments(population(1, birth="n", death="n"), scale=1)
    assert critical.values == (1, math.inf) and critical.exact == (None, None)
    assert "another value" in critical.doubts[0] and "n = 0 is absorbing" in critical.doubts[1]
    assert intensity_moments(population(0, birth="2*n", death="n"), scale=1).exact == (0, 0)
    # The mean dies out, so the process does, although rare paths make its square grow.
    assert intensity_moments(diffusion("-v/10", "v")).exact == (0, 0)
    assert "v = 1 is absorbing" in intensity_moments(diffusion("(1 - v)/10", "v - 1", 2)).doubts[-1]
    # Without mutation a gene is lost or fixed, with the chance that its first share gives.
    fixation = intensity_moments(diffusion(0, "sqrt(v*(1 - v))", "1/3"), order=3)
    assert fixation.exact == (sp.Rational(1, 3),) * 3 and not fixation.doubts


@pytest.mark.parametrize(
    ("model", "scale"),
    [
        (hawkes("1 - h"), 1.5),
        (hawkes("1 + h", jump="xi/T"), 1),
        (population(1, birth=1, death="n + 1/2"), 1),
        (population(0.5, birth=1, death="n"), 1),
        (population(2, birth=1, pair="n"), 1),
        (population(0, birth="1 - n", death="n"), 2.5),
        (diffusion("-1 - v", "sqrt(v)"), None),
    ],
)
def test_an_intensity_that_can_turn_negative_is_a_doubt_and_never_exact(model, scale):
    result = intensity_moments(model, order=1, scale=scale, at=0.1)
    assert "not shown to stay positive" in result.doubts[0] or "can turn negative" in result.doubts[0]
    assert "exact" not in result.summary() and result.cautions() == result.doubts


@pytest.mark.parametrize(
    ("model", "scale"),
    [
        (population(2, birth=1, death="n"), 2.5),
        (population(0, birth="1 - n", death="n"), 3),
        (hawkes("1 + h - c + c^2", flow={"c": "-c"}, start={"c": 7}), 1),
        (diffusion("1 - v", "sqrt(v)"), None),
    ],
)
def test_an_intensity_that_stays_positive_is_shown_to(model, scale):
    assert intensity_moments(model, scale=scale).error_kind == "exact"


def test_a_floor_counts_only_where_the_process_can_reach_it():
    assert (
        intensity_moments(hawkes("max(0, 1 + h)"), scale=1).exact == intensity_moments(hawkes("1 + h"), scale=1).exact
    )
    with pytest.raises(NoAnswerError, match="do not close"):
        intensity_moments(hawkes("max(0, 1 - h)", jump="2/T"), scale=1)
    with pytest.raises(NoAnswerError, match="negative at the start"):
        intensity_moments(hawkes("1 + h"), start={"h": -2})


@pytest.mark.parametrize(
    ("function", "law", "first", "second"),
    [
        ("exp(xi)", NORMAL, math.exp(0.5), math.exp(2)),
        ("abs(xi)", NORMAL, math.sqrt(2 / math.pi), 1),
        ("max(xi - 2, 0)", {"law": "exponential"}, math.exp(-2), 2 * math.exp(-2)),
        ("sqrt(xi)", {"law": "uniform"}, 2 / 3, 1 / 2),
        ("xi", {"law": "lognormal", "sigma": 0.5}, math.exp(1 / 8), math.exp(1 / 2)),
        ("xi^2", {"law": "student", "nu": 6}, 1.5, 13.5),
    ],
)
def test_a_function_of_the_mark_enters_by_its_means(function, law, first, second):
    mean = 1 / (1 - 0.3 * first)
    result = intensity_moments(hawkes("1 + h", jump=f"0.3*{function}/T", jumps=law), scale=1, formulas=True)
    assert result.values == pytest.approx([mean, mean**2 * (1 + 0.09 * second / 2)], rel=1e-13)


@pytest.mark.parametrize("options", [{}, {"at": 0.5}])
def test_a_mark_without_a_moment_leaves_the_intensity_without_it(options):
    model = hawkes("1 + h", jump="0.1*xi^2/T", jumps={"law": "student", "nu": 3})
    result = intensity_moments(model, order=3, scale=2, **options)
    assert math.isfinite(result.values[0]) and result.values[1:] == (math.inf, math.inf)
    assert "too heavy" in result.notes[0]


def test_a_mark_whose_size_has_no_mean_gives_an_infinite_mean():
    model = hawkes("1 + h", jump="0.01*abs(xi)^3/T", jumps={"law": "student", "nu": 3})
    assert intensity_moments(model, order=1, scale=1).values == (math.inf,)


@pytest.mark.parametrize("function", ["exp(xi^2)", "abs(xi)^3 * tanh(xi^2)", "exp(xi)"])
def test_a_divergent_integral_over_the_mark_gives_an_infinite_mean(function):
    model = hawkes("1 + h", jump=f"0.01*{function}/T", jumps={"law": "student", "nu": 3})
    assert intensity_moments(model, order=1, scale=1).values == (math.inf,)


@pytest.mark.parametrize(("order", "rate"), [(1, -1.75), (2, -2.5), (5, 1.25)])
def test_the_growth_rate_is_that_of_the_top_degree(order, rate):
    # For z^(2 k) it is -2 k + k (2 k - 1) / 4, while the mode of z itself has -1.
    model = ProcessModel(state=["z"], intensity="2 - z + z^2", flow={"z": "-z"}, jump={"z": "xi/sqrt(4*T)"})
    assert top_growth_rate(model, order) == top_growth_rate(model, order, scale=3) == pytest.approx(rate)


def test_a_quantity_that_is_never_positive_diverges_downwards():
    result = intensity_moments(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.3), of="-h", order=3)
    assert result.values == (-2.5, math.inf, -math.inf) and not result.doubts
