"""From an exponent, or the edge of stationarity, back to any parameter."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from qhawkes.numerics import (
    InputError,
    NoAnswerError,
    ProcessModel,
    invert_model,
    invert_tail,
    lyapunov_exponent,
    model_tail,
)
from qhawkes.numerics.tail import verdict

slow = pytest.mark.slow


def _diffusion(flow, noise="v", **parameters):
    return ProcessModel(
        state=["v"], flow={"v": flow}, noises={"W": {"v": noise}}, start={"v": 1}, parameters=parameters
    )


@pytest.mark.parametrize(
    ("name", "unknown"),
    [
        ("garch", "k"),
        pytest.param("two_time_scales", "zumbach_norm", marks=slow),
        pytest.param("cogarch", "eta", marks=slow),
    ],
)
def test_it_returns_to_its_nu(example, name, unknown):
    found = invert_model(example(name), nu=3.3, unknown=unknown)
    assert model_tail(example(name).with_values({unknown: found.value})).nu == pytest.approx(3.3, rel=0, abs=1e-8)
    assert (found.status, found.conditions, found.error < 1e-8) == ("ok", "shown", True)


@slow
def test_it_meets_the_solver_for_zhawkes(example, cli):
    model = example("zhawkes_process")
    found, old = invert_model(model, nu=3, unknown="n_z"), invert_tail(3, hawkes_norm=0.5, chi=1)
    assert abs(found.value - old.zumbach_norm) <= found.error + old.error < 1e-10
    found = invert_model(model, nu=0, unknown="n_z")
    norms = np.round(found.value, 2) + np.array([-0.02, -0.01, 0.01, 0.02])
    rates = [lyapunov_exponent(hawkes_norm=0.5, zumbach_norm=n_z, chi=1).value for n_z in norms]
    edge = np.polyfit(rates, norms, 3)[-1]
    assert abs(found.value - edge) <= found.error < 1e-6
    typed = cli("invert", "--nu", 0, "--nh", 0.5, "--nz", edge, "--json").json
    assert (typed["unknown"], typed["value"]) == ("chi", pytest.approx(1, abs=1e-6))


@slow
def test_the_edge_is_where_the_mean_logarithm_of_the_growth_vanishes(example):
    edge = quad(lambda x: math.log1p(0.038 * x * x) * math.exp(-x * x / 2), -12, 12)[0] / math.sqrt(2 * math.pi)
    found = invert_model(example("cogarch"), nu=0, unknown="eta", within=(0.03, math.inf))
    assert abs(found.value - edge) <= found.error < 1e-8


@slow
def test_an_edge_with_no_power_tail_beside_it_is_found(example):
    model = example("two_time_scales").with_values(zumbach_norm=0)
    found = invert_model(model, nu=0, unknown="hawkes_norm_1", within=(0, 2))
    assert abs(found.value - 0.7) <= found.error < 1e-7


@slow
def test_a_power_is_found_to_its_four_decimals():
    model = replace(_diffusion("1 - v", r=1), observe="v^r")  # mu = 3 / r
    found = invert_model(model, nu=7, unknown="r", within=(0.5, 1.3))
    assert abs(found.value - 6 / 7) <= found.error <= 2e-4


@slow
def test_a_power_is_found_where_it_has_few_decimals_and_at_an_edge():
    model = _diffusion("1 + v / 5", "v^g", g=1)  # mu = 2 g - 1 above 1, and no stationary law below
    for nu, power in ((3, 1.25), (0, 1)):
        found = invert_model(model, nu=nu, unknown="g", within=(0.6, 1.45))
        assert abs(found.value - power) <= found.error <= 2e-4


@slow
def test_two_solutions_near_a_turning_point_are_both_found():
    found = invert_model(_diffusion("1 - (c - 1.75)^2 * v", c=1), nu=2.04, unknown="c")  # mu = 1 + 2 (c - 1.75)^2
    assert (found.value, found.others, found.status) == (pytest.approx(1.65), ((pytest.approx(1.85),),), "several")
    assert "more than one c" in found.cautions()[0]


@slow
@pytest.mark.parametrize(
    ("flow", "nu", "message"),
    [
        ("1 - c^2 * v", 1, "give nu from 2 to"),
        ("1 - c^2 * v", 0, "edge of stationarity"),
        ("1 - min(c, 1) * v", 6, "nu is 6 at every c that was tried from 1 to 4096"),
        ("c^2 + 1 - v", 5, "nu is 6 at every c"),
        ("1 - v - max(c, 0) * v^2 + v * min(c^2, 1)", 8, "jumps past"),
    ],
)
def test_it_says_why_there_is_no_value(flow, nu, message):
    with pytest.raises(NoAnswerError, match=message):
        invert_model(_diffusion(flow, c=1), nu=nu, unknown="c")


@slow
def test_a_root_of_the_leading_terms_is_no_answer_without_its_conditions(example, monkeypatch):
    calls = []

    def refuse(model, of, request):
        calls.append(model)
        raise NoAnswerError("no simulation")

    monkeypatch.setattr(verdict, "_simulate", refuse)
    dying = example("cogarch").with_values(b=0)
    for nu, message in ((4, "does not confirm"), (0, "not shown there")):
        with pytest.raises(NoAnswerError, match=message):
            invert_model(dying, nu=nu, unknown="eta", within=(0.03, math.inf))
    assert len(calls) == 1


@slow
def test_the_command_follows_a_curve(cli, example_file):
    words = ["invert", "--model", example_file("garch_diffusion"), "--nu", 6, "--for", "alpha", "--json"]
    found = cli(*words, "--vary", "theta=1,4,25", "--within", "0:3").json
    assert (found["values"], found["status"]) == ([pytest.approx(1), pytest.approx(2), None], ["ok", "ok", "none"])
    outcome = cli(*words, "--set", "theta=4")
    assert (outcome.json["value"], "more than one" in outcome.err) == (pytest.approx(2), True)
    assert cli(*words, "--within", "3:4").status == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unknown": "q"}, "use k, s"),
        ({"nu": -1}, "zero or positive"),
        ({"vary": {"k": [1]}}, "both varied"),
        ({"within": (1, np.nan)}, "two ends"),
    ],
)
def test_bad_input_is_refused(example, arguments, message):
    with pytest.raises(InputError, match=message):
        invert_model(example("garch"), **{"nu": 3, "unknown": "k"} | arguments)
