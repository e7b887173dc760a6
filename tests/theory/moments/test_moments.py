from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from qhawkes.numerics import growth_rate
from qhawkes.theory.chapters.moments import chapter
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import act, limit
from qhawkes.theory.moments.formulas import moment_formulas
from qhawkes.theory.moments.matrix import moment_matrix
from qhawkes.theory.moments.monomials import NotClosedError, moment_generator
from qhawkes.theory.moments.stationary import is_stable
from qhawkes.theory.process import MARK, SCALE, JumpProcess, Mark
from qhawkes.theory.typeset.document import Equation
from qhawkes.theory.zhawkes import baseline, beta, n_h, n_z, omega, zhawkes_process

x, y = sp.symbols("x y", real=True)
COUPLED = JumpProcess(
    state=(x, y),
    flow=(y - 2 * x, 1 - y),
    intensity=2 + x * y,
    jump=((1 + y) * MARK / sp.sqrt(SCALE), MARK / sp.sqrt(3 * SCALE) + MARK**2 / SCALE),
    mark=Mark(),
)
AT_SCALE, IN_LIMIT = moment_generator(COUPLED, scale=SCALE), moment_generator(COUPLED)


def image(generator, monomial):
    return sum(c * generator.expression(m) for m, c in generator.row(monomial).items())


@settings(max_examples=8)
@given(st.tuples(st.integers(0, 3), st.integers(0, 2)))
def test_rows_are_the_derived_generator(monomial):
    function = AT_SCALE.expression(monomial)
    assert sp.expand(image(AT_SCALE, monomial) - act(COUPLED, function)) == 0
    assert sp.expand(image(IN_LIMIT, monomial) - limit(COUPLED).act(function)) == 0


def test_the_matrix_is_the_same_at_every_scale_and_for_every_jump_law():
    process = zhawkes_process()
    for other in (process, replace(process, mark=Mark())):
        assert moment_matrix(other, 3, scale=SCALE) == moment_matrix(process, 3)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_top_eigenvalue_is_the_growth_rate(order):
    values = {n_h: "0.5", n_z: "0.2", beta: 1, omega: "1.5"}
    _, matrix = moment_matrix(zhawkes_process().substitute(values), order)
    top = np.linalg.eigvals(np.array(matrix, dtype=float)).real.max()
    assert matrix.shape == (order + 1, order + 1)
    assert top == pytest.approx(growth_rate(order, hawkes_norm=0.5, zumbach_norm=0.2, chi=3).value, rel=1e-9)


def test_formulas_without_hawkes_are_those_of_the_student_law():
    formulas = moment_formulas(moment_generator(zhawkes_process().substitute({n_h: 0})), 4)
    # baseline / lambda has the beta law with parameters mu = (1 + 1 / n_Z) / 2 and 1/2.
    mu, expected = (1 + 1 / n_z) / 2, 1
    assert len(formulas) == 4
    for order, formula in enumerate(formulas, 1):
        expected *= baseline * (mu + sp.S.Half - order) / (mu - order)
        assert sp.cancel(formula - expected) == 0


def test_formulas_without_zumbach_give_the_variance_of_linear_hawkes():
    mean, second = moment_formulas(moment_generator(zhawkes_process().substitute({n_z: 0}), scale=SCALE), 2)
    assert sp.cancel(second - mean**2 - n_h**2 * beta * mean / (2 * SCALE * (1 - n_h))) == 0


def test_the_chapter_derives_the_approach_to_the_limit():
    last = chapter().blocks[-1]
    assert isinstance(last, Equation)
    assert [last.right.subs(SCALE, size) for size in (1, 4)] == [Fraction(23149, 4014), Fraction(83389, 16056)]


@pytest.mark.parametrize(("damping", "stable"), [("1/1000000000000000000000", True), (0, False), ("-1/1000", False)])
def test_stability_with_oscillation_is_decided_exactly(damping, stable):
    flow = (sp.sqrt(2) * y - sp.Rational(damping) * x, -x)
    generator = moment_generator(JumpProcess(state=(x, y), flow=flow, intensity=1, jump=(0, 0), mark=Mark(), clock=1))
    assert is_stable(generator, [(2, 0), (1, 1), (0, 2)]) is stable


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"flow": (-(x**3),)}, r"E\[x\] depends on the higher E\[x\*\*3\]"),
        ({"intensity": sp.exp(x)}, "not a polynomial"),
    ],
)
def test_moments_that_do_not_close_say_why(change, cause):
    process = replace(JumpProcess(state=(x,), flow=(-x,), intensity=x, jump=(1 / SCALE,), mark=Mark()), **change)
    generator = moment_generator(process, scale=1)
    with pytest.raises(NotClosedError, match=cause):
        generator.blocks(generator.power(1), most=100)


def test_a_root_in_the_jump_closes_when_only_its_square_counts():
    signs = Mark(values=(-1, 1), probabilities=("1/2", "1/2"))
    process = JumpProcess(state=(x,), flow=(1 - x,), intensity=1, jump=(sp.sqrt(x / SCALE) * MARK,), mark=signs)
    assert image(moment_generator(process, scale=2), (2,)) == 3 * x - 2 * x**2


def test_an_intensity_that_grows_with_the_scale_has_no_limit():
    with pytest.raises(NoAnswerError, match="diverges with T"):
        moment_generator(JumpProcess(state=(x,), flow=(-x,), intensity=SCALE, jump=(1 / SCALE,), mark=Mark(), clock=1))
