"""A mean over the mark that has no closed form is a decimal. Its rounding must not pass for a positive number."""

import pytest
import sympy as sp

from qhawkes.numerics import ProcessModel, model_tail
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail.argument import argument
from qhawkes.theory.tail.bounds import exceeds
from qhawkes.theory.tail.linear import contracts, decays, is_controllable

x, y = sp.symbols("x y", real=True)
DECIMALS = [sp.sqrt(n).n(35) / 4 for n in (2, 3, 5, 6, 7, 10, 11)]


@pytest.mark.parametrize("c", DECIMALS)
def test_a_square_with_a_decimal_still_vanishes(c):
    assert not exceeds((c * x + y) ** 2, x**2, Region([])) and not exceeds((c * x - 1) ** 2, sp.S.One, Region([]))
    assert exceeds((c * x + y) ** 2 + y**2 / 1000, x**2, Region([]))


@pytest.mark.parametrize("c", DECIMALS)
def test_a_matrix_of_decimals_on_the_edge_passes_no_test(c):
    exchange, one = sp.Matrix([[-c, 7 * c], [c / 7, -c]]), sp.eye(2)
    assert not decays(exchange) and decays(exchange - one / 1000)
    assert not contracts(one + exchange / 2) and contracts((one + exchange / 2) * sp.Rational(999, 1000))
    inputs = sp.Matrix([[1, c], [c, c * c]])
    assert not is_controllable(-one / 3, inputs) and is_controllable(sp.diag(-1, -2), inputs)


def test_a_barrier_is_not_passed_because_the_noise_holds_a_decimal():
    """The noise vanishes at 7, where the drift leads down. So there is no upper tail."""
    model = ProcessModel(
        state=["x"],
        intensity=1,
        flow={"x": "-x"},
        jump={"x": "(x - 7) * tanh(xi) / sqrt(9 * T)"},
        jumps={"law": "normal"},
        observe="x",
    )
    assert argument(model.definition.system(), "upper").findings["reached"].status != "shown"


@pytest.mark.parametrize("ratio", [7, 13])
def test_what_cancels_but_for_rounding_is_not_seen(ratio):
    """y stays at ratio * x, so what is observed is 0."""
    model = ProcessModel(
        state=["x", "y"],
        intensity="1 + x^2",
        flow={"x": "-x", "y": "-y"},
        jump={"x": "tanh(xi) / sqrt(T)", "y": f"{ratio} * tanh(xi) / sqrt(T)"},
        jumps={"law": "normal"},
        observe=f"y - {ratio} * x",
    )
    assert argument(lumped(model.definition.system())).findings["seen"].status != "shown"


@pytest.mark.slow
def test_the_simulation_of_a_limit_with_a_decimal_finds_its_root():
    model = ProcessModel(
        state=["x"], intensity="1 + x^2", flow={"x": "-x"}, jump={"x": "tanh(xi) / sqrt(T)"}, jumps={"law": "normal"}
    )
    root, seen = model_tail(model), model_tail(model, method="simulation", seed=1)
    assert abs(seen.mu - root.mu) < seen.error < root.mu / 4
