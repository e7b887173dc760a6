"""Version 3 of the model file: memories, events at fixed intervals, bounds, and parameters in powers."""

import math
from pathlib import Path

import pytest
import sympy as sp

from qhawkes.numerics import ProcessModel, load_model, save_model
from qhawkes.theory.errors import InputError

FIXTURES = Path(__file__).parents[2] / "fixtures"
MEMORY, DISCRETE = (FIXTURES / f"model_v3_{name}.toml" for name in ("memory", "discrete"))


def value(expression):
    return float(expression.replace(lambda part: type(part).__name__ == "exp", lambda part: sp.exp(part.args[0])))


@pytest.mark.parametrize("path", [MEMORY, DISCRETE])
def test_a_stored_file_opens_and_is_saved_whole(path, tmp_path):
    model = load_model(path)
    save_model(model, tmp_path / "again.toml")
    assert load_model(tmp_path / "again.toml") == model
    assert (tmp_path / "again.toml").read_text().startswith("version = 3")


def test_the_kernels_of_the_stored_file():
    (_, singular), (_, power_law) = load_model(MEMORY).numeric.memories
    assert value(singular(sp.S(3))) == pytest.approx(3**-0.3 * math.exp(-6))
    lag = sp.Symbol("t", positive=True)
    assert float(sp.Integral(power_law(lag), (lag, 0, sp.oo)).evalf()) == pytest.approx(0.4)


def test_the_stored_model_in_discrete_time():
    model = load_model(DISCRETE)
    assert model.bounds == {"floor": (0, math.inf), "weight": (0, 1)}
    assert model.numeric.is_discrete and model.numeric.rate == sp.Rational(1, 7)
    assert str(model.numeric.observed) == "v"


@pytest.mark.parametrize(
    "kernel",
    [
        {"order": 0.7, "rate": 2},
        {"order": 1.3, "rate": 2, "norm": 3},
        {"rate": [1, 2], "amplitude": [3, 4]},
        {"exponent": 1.5},
        {"exponent": 1.5, "time_scale": "1 / T", "norm": 2},
    ],
)
def test_a_kernel_keeps_its_values_in_event_time(kernel):
    model = ProcessModel(state=["x"], noises={"W": {"x": 1}}, memory={"x": kernel})
    before, after = (
        each.definition.at_scale(t).numeric.memories[0][1] for each, t in [(model, 5), (model.at_scale(5), 1)]
    )
    assert value(after(sp.S(10))) == pytest.approx(value(before(sp.S(2))))


def test_a_parameter_in_a_power_or_in_students_law_stays_a_symbol_in_the_general_form():
    model = ProcessModel(
        state=["x"],
        parameters={"p": 0.75, "nu": 5, "c": "3^p"},
        intensity="c * x^p",
        jump={"x": "xi"},
        jumps={"law": "student", "nu": "nu"},
    )
    general, (p, nu) = model.definition.general, model.definition.values
    assert general.intensity == 3**p * general.state[0] ** p
    assert general.mark.parameters == (nu,)


def test_a_model_with_a_memory_takes_a_power_with_many_digits():
    model = ProcessModel(
        state=["x"], parameters={"a": 0.61234567891234}, intensity="T^a", jump={"x": 1}, memory={"x": {"rate": 1}}
    )
    assert value(model.definition.at_scale(7).numeric.intensity) == pytest.approx(7**0.61234567891234)


@pytest.mark.parametrize(
    ("path", "old", "new", "cause"),
    [
        (MEMORY, "version = 3", "version = 2", r"\[memory\] is not in version 2 .* version = 3"),
        (MEMORY, "H = 0.2", "H = 0", "order must be above 1/2, or the noise"),
        (MEMORY, "jump.h = 1", "jump.v = 1", "infinite at the lag 0"),
        (MEMORY, "decay = 2", "decay = -2", "rate must be zero or positive"),
        (MEMORY, "exponent = 2.5", "exponent = 1", "exponent must be above 1"),
        (MEMORY, "exponent = 2.5", 'exponent = "T"', "cannot depend on T"),
        (MEMORY, "time_scale = 3", 'time_scale = "v"', "cannot depend on the state"),
        (MEMORY, "time_scale = 3", "rate = 3", "either an order, a rate or both"),
        (MEMORY, 'rate = "decay"', "rate = [1, 2]", "one amplitude or norm for each rate"),
        (MEMORY, "[memory.h]", "[memory.y]", "memory.y: no such variable"),
        (MEMORY, "1 - v", "gamma(v)", "numbers and parameters only"),
        (DISCRETE, "every = 7", "every = 0", "every must be positive"),
        (DISCRETE, "every = 7", 'every = "v"', "cannot depend on the state"),
        (DISCRETE, "every = 7", "every = 7\nintensity = 1", "one of the two"),
        (DISCRETE, "weight = [0, 1]", "weight = [1, 0]", "low end must come first"),
        (DISCRETE, "weight = [0, 1]", "weight = 1", r"must be \[low, high\]"),
        (DISCRETE, "weight = [0, 1]", "height = [0, 1]", "bounds.height: no such parameter"),
    ],
)
def test_a_mistake_is_named(path, old, new, cause, tmp_path):
    (tmp_path / "model.toml").write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "model.toml")
