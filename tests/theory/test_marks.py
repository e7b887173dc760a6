"""Means over a mark, against scipy's laws and quadrature."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

from qhawkes.theory import MARK, Mark
from qhawkes.theory.errors import InputError
from qhawkes.theory.parsing import exp

LAWS = {
    "normal": (Mark(), stats.norm()),
    "exponential": (Mark(law="exponential"), stats.expon()),
    "lognormal": (Mark(law="lognormal", parameters=(-0.2, 0.5)), stats.lognorm(0.5, scale=np.exp(-0.2))),
    "student": (Mark(law="student", parameters=(6.5,)), stats.t(6.5)),
    "uniform": (Mark(law="uniform", parameters=(-1, 3)), stats.uniform(-1, 4)),
}
SYMMETRIC = ("normal", "student")


def number(expression):
    return float(expression.replace(exp, sp.exp))


def by_quadrature(function, law):
    value, (low, high) = sp.lambdify(MARK, function.replace(exp, sp.exp), "math"), law.support()
    edges = [low, *(kink for kink in (0, 0.5, 2) if low < kink < high), high]
    return sum(
        integrate.quad(lambda x: value(x) * law.pdf(x), *ends)[0] for ends in zip(edges, edges[1:], strict=False)
    )


@pytest.mark.parametrize("name", LAWS)
def test_moments_and_densities_are_scipys(name):
    mark, law = LAWS[name]
    assert [number(mark.moment(order)) for order in range(5)] == pytest.approx([law.moment(n) for n in range(5)])
    assert number(mark.density.xreplace({MARK: sp.Rational(7, 10)})) == pytest.approx(law.pdf(0.7))


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (abs(MARK) * (1 + MARK), tuple(LAWS)),
        (sp.Min(MARK, 0) ** 3 + 2 * sp.Max(MARK, 0), tuple(LAWS)),
        (abs(2 * MARK - 1) * sp.Min(MARK, 2), ("exponential", "uniform")),
        (MARK * exp(-MARK / 3), ("normal", "exponential", "uniform")),
    ],
    ids=str,
)
def test_closed_forms_agree_with_quadrature(function, names):
    for mark, law in map(LAWS.get, names):
        mean = mark.expectation(function)
        assert not mean.has(sp.Integral)
        assert number(mean) == pytest.approx(by_quadrature(function, law), rel=1e-7)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_a_kink_without_a_closed_form_stays_an_integral(name):
    assert LAWS[name][0].expectation(abs(MARK - 1)).has(sp.Integral)


def test_a_mean_that_does_not_exist_is_infinite():
    student = Mark(law="student", parameters=(3,))
    assert student.expectation(MARK**3) == student.expectation(sp.Max(MARK, 0) ** 3) == sp.oo
    assert student.expectation(sp.Max(MARK, 0) ** 2) == sp.Rational(3, 2)


@pytest.mark.parametrize(
    "arguments",
    [
        {"law": "student"},
        {"law": "lognormal", "parameters": (0, -1)},
        {"law": "uniform", "parameters": (1, 1)},
        {"law": "exponential", "parameters": (2,)},
        {"law": "cauchy"},
        {"values": (0, 1), "probabilities": (2, -1)},
    ],
    ids=str,
)
def test_bad_laws_are_refused(arguments):
    with pytest.raises(InputError):
        Mark(**arguments)
