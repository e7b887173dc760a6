"""The formulas that `derive` prints for mu and for a finite mean and variance."""

import math
from fractions import Fraction

import pytest
import sympy as sp

from qhawkes.numerics import ProcessModel, intensity_moments, model_tail
from qhawkes.numerics.tail.chapter import tail_chapter
from qhawkes.theory.typeset.document import Equation, Group, Heading


def _section(model):
    blocks, title = list(tail_chapter(model, {}).blocks), Heading("In the parameters")
    return blocks[blocks.index(title) + 1 :] if title in blocks else []


def _at(expression, values):
    return expression.xreplace({x: sp.Rational(str(values[x.name])) for x in expression.free_symbols})


def _diffusion(flow, noises, **more):
    parameters = {"k": 2, "s": 1, "c": 0.5}
    noises = {f"W{place}": {"v": noise} for place, noise in enumerate(noises)}
    return ProcessModel(state=["v"], flow={"v": flow}, noises=noises, start={"v": 1}, parameters=parameters, **more)


@pytest.mark.parametrize(
    "model",
    [
        _diffusion("k*(c - v)", ["s*v"]),
        _diffusion("k*v*(c - v)", ["s*v^1.5"]),
        _diffusion("c*abs(v) - k*v", ["s*v", "1"], observe="v^2"),
    ],
)
def test_the_formula_gives_mu_at_other_values(model):
    (formula,) = (block.right for block in _section(model) if isinstance(block, Equation) and block.left == r"\mu")
    values = {"k": 3, "s": 1.3, "c": 0.7}
    assert float(_at(formula, values)) == pytest.approx(model_tail(model.with_values(values)).mu)


def test_a_parameter_that_is_also_a_power_keeps_its_value():
    section = _section(_diffusion("1 - k*v", ["s*v"], observe="v^k"))
    formula = next(block.right for block in section if isinstance(block, Equation))
    assert (str(formula), [str(each.left) for each in section[-1].equations]) == ("1/2 + 2/s**2", ["k"])
    assert isinstance(section[-1], Group)


def test_there_is_none_where_the_conditions_are_not_shown(example):
    assert not _section(example("cogarch").with_values(b=0))


@pytest.mark.parametrize("flow", ["-k*v", "1 + k*v"], ids=["dies out", "not stationary"])
def test_a_root_that_is_not_the_tail_is_not_printed(flow):
    assert not any(isinstance(each, Equation) and each.left == r"\mu" for each in _section(_diffusion(flow, ["s*v"])))


def test_the_inequalities_tell_where_the_variance_is_finite(example):
    model = example("zhawkes_process")
    conditions = [block.left for block in _section(model) if isinstance(block, Equation)]
    assert str(conditions[0]) == "-n_h - n_z + 1"
    verdicts = set()
    for n_h, n_z in ((0.5, 0.22), (0.5, 0.23), (0.1, 0.3), (0.1, 0.33), (0.9, 0.9)):
        values = {**model.parameters, "n_h": Fraction(str(n_h)), "n_z": Fraction(str(n_z))}
        is_finite = math.isfinite(intensity_moments(model.with_values(values)).values[1])
        assert all(_at(condition, values) > 0 for condition in conditions) == is_finite
        verdicts.add(is_finite)
    assert verdicts == {True, False}
