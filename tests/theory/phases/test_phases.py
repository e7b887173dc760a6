from pathlib import Path

import pytest
import sympy as sp

from qhawkes.numerics.generated import phases as generated
from qhawkes.theory.chapters.phases import chapter, module
from qhawkes.theory.phases import equations
from qhawkes.theory.phases.balance import BETA, BETA_PRIME, TWO_RHO, balance, bands, boundaries
from qhawkes.theory.phases.equations import delta, epsilon
from qhawkes.theory.phases.polygons import feasible
from qhawkes.theory.typeset.codegen import module_source
from qhawkes.theory.typeset.render import markdown

HALF = sp.S.Half


def decays(solution, exponent):
    return {power.decay for power in solution.powers[exponent]}


def test_non_critical_exponents():
    solution = balance(critical=False)
    assert decays(solution, BETA) == {1 + epsilon, 4 * delta - 2}
    assert decays(solution, BETA_PRIME) == {1 + epsilon, 3 * delta - 1}
    assert decays(solution, TWO_RHO) == {2 * delta, 1 + epsilon + delta}
    assert set(solution.domain) == {epsilon, 2 * delta - 1, 1 - epsilon}


def test_critical_exponents_and_the_conditions_for_existence():
    solution = balance(critical=True)
    assert decays(solution, BETA) == {1 - 2 * epsilon, 4 * delta - 2 - 2 * epsilon}
    assert decays(solution, BETA_PRIME) == {1 - epsilon, 3 * delta - 1 - epsilon}
    assert decays(solution, TWO_RHO) == {2 * delta - epsilon, 1 + delta - epsilon}
    assert set(solution.domain) == {epsilon, 2 * delta - 1, 1 - 2 * epsilon, 2 * delta - 1 - epsilon}
    assert not any(condition.assumed for condition in solution.conditions)


@pytest.mark.parametrize(
    ("critical", "floors", "others"),
    [
        (False, [(3 + epsilon) / 4, (2 + epsilon) / 3, HALF], {1 + epsilon, sp.Rational(3, 4)}),
        (True, [sp.Rational(3, 4), sp.Rational(2, 3), (1 + epsilon) / 2], {1}),
    ],
)
def test_boundaries_come_out_as_the_papers_with_one_half_for_its_2(critical, floors, others):
    solution = balance(critical=critical)
    assert [sp.expand(band.lower) for band in bands(solution)] == floors
    assert {sp.expand(line.place) for line in boundaries(solution)} == set(floors[:2]) | others


def test_the_papers_critical_rho_contradicts_its_own_beta(monkeypatch):
    from qhawkes.theory.phases import balance as phase_balance

    powers, conditions = phase_balance.equation_powers()
    printed = powers | {TWO_RHO: [phase_balance.Slope(2 * delta)]}
    monkeypatch.setattr(phase_balance, "equation_powers", lambda: (printed, conditions))
    assert 4 * delta - 2 - 2 * epsilon not in decays(balance.__wrapped__(critical=True), BETA)


def test_the_exponents_follow_from_the_equations(monkeypatch):
    """With f in place of the double integral, C is that of a linear Hawkes process."""
    source = equations.T(equations.tau)
    monkeypatch.setitem(equations.RESOLVED, source, {"f": equations.f(equations.tau)})
    assert decays(balance.__wrapped__(critical=False), BETA) == {1 + epsilon, 2 * delta}


def test_feasibility_is_strict():
    assert not feasible([delta - epsilon, epsilon - delta])
    assert feasible([delta - epsilon, epsilon - delta + sp.Rational(1, 10**30)])


def test_the_generated_module_is_current():
    assert Path(generated.__file__).read_text(encoding="utf-8") == module_source(module())


def test_the_chapter_shows_the_steps_and_the_comparison():
    text = markdown(chapter())
    assert r"\beta = \min\left([W]_{L}, [U]_{L}" in text
    assert text.count("| agree |") == 6 and "| differ |" not in text
