"""The derivatives of mu, against differences of plain solves and against equations that are solved here."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from qhawkes.numerics import (
    InputError,
    NoAnswerError,
    ProcessModel,
    ZHawkes,
    model_gradient,
    model_tail,
    tail_gradient,
)
from qhawkes.numerics.study.outcomes import parameter_values

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("garch_diffusion", "differences"),
        pytest.param("zhawkes_process", "differences", marks=slow),
        pytest.param("cogarch", "adjoint", marks=slow),
        pytest.param("two_time_scales", "adjoint", marks=slow),
        pytest.param("kinked", "adjoint", marks=slow),
    ],
)
def test_the_gradient_is_a_central_difference(example, name, method):
    model = example(name)
    slopes, values = model_gradient(model), parameter_values(model)
    assert slopes.methods == dict.fromkeys(values, method)
    for parameter, value in values.items():
        step = Fraction(f"{float(value) / 4000:.0e}")
        above, below = (model_tail(model.with_values({parameter: value + side * step})).mu for side in (1, -1))
        assert slopes.gradient[parameter] == pytest.approx((above - below) / float(2 * step), rel=1e-5, abs=1e-8)
        assert slopes.gradient_error[parameter] < 1e-5 * max(1, abs(slopes.gradient[parameter]))


def _awkward_mu(eta, phi, g, d, top, r, e):
    def growth(p):
        return (
            quad(lambda x: (1 + phi * (x + g) ** d) ** p - 1, 0, top, epsabs=0, epsrel=1e-13)[0] / top - (eta - e) * p
        )

    return brentq(growth, 0.1, 20, xtol=1e-14) / r


@slow
def test_no_parameter_is_lost_wherever_it_stands(example):
    model = example("awkward")
    slopes, values = model_gradient(model), {name: float(x) for name, x in parameter_values(model).items()}
    assert slopes.mu == pytest.approx(_awkward_mu(**values))
    for name, value in values.items():
        true = (_awkward_mu(**values | {name: value + 1e-5}) - _awkward_mu(**values | {name: value - 1e-5})) / 2e-5
        assert abs(slopes.gradient[name] - true) <= slopes.gradient_error[name] + 1e-7 < 1e-3 * abs(true), name
    assert [name for name, method in slopes.methods.items() if method == "differences"] == ["d", "r", "e"]


@slow
def test_the_degrees_of_freedom_of_a_mark_count():
    shock = {"intensity": 1, "jumps": {"law": "student", "nu": "dof"}, "jump": {"x": "c * xi^2"}}
    model = ProcessModel(
        state=["x"], observe="x", clock=1, flow={"x": "-x"}, events={"shock": shock}, parameters={"dof": 5, "c": 1}
    )
    assert model_gradient(model).gradient == pytest.approx({"dof": 0.5, "c": 0}, abs=1e-7)


@slow
def test_zhawkes_meets_its_own_gradient_and_has_one_side_at_zero():
    model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, hawkes_rate=2)
    old, new = tail_gradient(model), model_gradient(model).gradient
    assert [2 * new[name] for name in ("hawkes_norm", "zumbach_norm", "zumbach_rate")] == pytest.approx(
        [old.hawkes_norm, old.zumbach_norm, old.chi], rel=1e-7
    )
    near = tail_gradient(model, hawkes_norm=1e-5).hawkes_norm / 2
    for value in (0, 1e-12):  # A fit leaves the second for the first.
        slopes = model_gradient(model.with_values(hawkes_norm=value), names=["hawkes_norm"])
        assert slopes.gradient["hawkes_norm"] == pytest.approx(near, rel=1e-4)
        assert "from above only" in slopes.notes[0]


def _diffusion(flow, **parameters):
    return ProcessModel(state=["v"], flow={"v": flow}, noises={"W": {"v": "v"}}, start={"v": 1}, parameters=parameters)


@pytest.mark.parametrize(
    ("flow", "value"), [("1 - max(c, 1)*v", 1), ("1 - v - abs(c)*v", 0), ("1 - v - c*v^2", 0), ("1 - v^c", 1)]
)
def test_a_kink_or_a_jump_gives_no_derivative(flow, value):
    slopes = model_gradient(_diffusion(flow, c=value))
    assert math.isnan(slopes.gradient["c"])
    assert "by c is not given" in slopes.notes[0]
    assert slopes.as_dict()["gradient"] == {"c": None}
    assert slopes.standard_error([[0]]) == 0
    with pytest.raises(NoAnswerError, match="no derivative by c"):
        slopes.standard_error([[1]])


def test_the_standard_error_is_that_of_the_delta_method(example):
    slopes = model_gradient(example("garch"))  # The gradient is (2, -4).
    expected = math.sqrt(4 * 0.01 - 16 * 0.005 + 16 * 0.04)
    assert slopes.standard_error(np.array([[0.01, 0.005], [0.005, 0.04]])) == pytest.approx(expected)
    assert slopes.standard_error({"s": {"s": 0.04, "k": 0.005}, "k": {"k": 0.01}}) == pytest.approx(expected)
    for bad in ([[1]], [[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]], {"q": {"q": 1}}, {"k": 1}):
        with pytest.raises(InputError):
            slopes.standard_error(bad)


def test_the_command_reads_a_covariance(cli, example_file, tmp_path):
    words = ["tail", "--model", example_file("garch_diffusion"), "--set", "theta=1", "--gradient"]
    path = tmp_path / "covariance.csv"
    path.write_text("name;Alpha;theta\ntheta;0,005;0,01\nalpha;0,04;\n")
    found = cli(*words, "--covariance", path, "--json").json
    assert (found["mu"], found["gradient"]) == (3, pytest.approx({"theta": 2, "w": 0, "alpha": -4}))
    assert found["standard_error"] == pytest.approx(math.sqrt(0.6))
    path.write_text(",theta,remarks,\ntheta,0.25,fitted,\n")
    assert cli(*words, "--covariance", path, "--json").json["standard_error"] == pytest.approx(1)
    for text, message in (
        ("theta\n1\n", "first column"),
        (",theta,x\ntheta,1,0\nx,0,1\n", "no parameter 'x'"),
        (",theta\ntheta,\n", "line 2: the variance of theta"),
    ):
        path.write_text(text)
        outcome = cli(*words, "--covariance", path)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert cli(*words, "--set", "alpha=0").status == 1
    assert cli(*words, "--method", "particles").status == 2
