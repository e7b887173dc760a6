"""A law is given only if it is the one that the process has in the long run, on the side that is reported."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from qhawkes.numerics import ProcessModel, stationary_law
from qhawkes.numerics.law.wells import wells_of
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.system.record import System

slow = pytest.mark.slow
x, y = sp.symbols("x y", real=True)


def process(flow, noise, observe="x", **start):
    noises = {f"W{name}": {name: size} for name, size in noise.items()}
    return ProcessModel(state=list(flow), flow=flow, noises=noises, start=start, observe=observe)


def plane(*drift):
    one, zero = sp.S.One, sp.S.Zero
    return System(state=(x, y), drift=drift, noises=((one, zero), (zero, one)), observed=x, start=(zero, zero))


def two_wells(noise):
    """The gradient of a potential, in which x alone has the density exp((x^2 - x^4 / 2 + x / 50) / noise^2)."""
    return process({"x": "x - x^3 + 1/100 + 2*(y - x)", "y": "2*(x - y)"}, {"x": noise, "y": noise}, x=-1, y=-1)


def test_the_exponent_is_that_of_the_upper_side(diffusion):
    below = stationary_law(diffusion("-1 - x", "x", 0))
    assert below.exponent == math.inf and below.quantiles == pytest.approx(-stats.invgamma(3, scale=2).ppf(below.top))
    assert stationary_law(diffusion("-1 - x", "x", 0), of="-x").exponent == pytest.approx(3)


@slow
@pytest.mark.parametrize(("of", "mu"), [("x", 1 + 2 / 0.4**2), ("-x", 1 + 2 / 0.8**2)])
def test_each_side_has_its_own_exponent(diffusion, of, mu):
    model = diffusion("-x", "sqrt(1 + (x*(0.6 - 0.2*tanh(x)))^2)")
    assert stationary_law(model, of=of).exponent == pytest.approx(mu)


@pytest.mark.parametrize("method", ["auto", "simulation"])
@pytest.mark.parametrize("weakness", ["1e-3", "1e-70"])
def test_an_escape_is_seen_however_rare(diffusion, method, weakness):
    with pytest.raises(NotStationaryError, match="wanders off to"):
        stationary_law(diffusion(f"-x + {weakness}*x^2", "1/2"), method=method)


@pytest.mark.parametrize("size", ["1e50", "1e-50"])
def test_extreme_units_are_named_as_the_cause(diffusion, size):
    with pytest.raises(NoAnswerError, match="change its units"):
        stationary_law(diffusion("-2*x", size, 0))


@slow
def test_a_well_that_leaks_in_two_variables_is_refused():
    with pytest.raises(NoAnswerError, match="carries the state off|not stationary|no stationary law"):
        stationary_law(process({"x": "y - x + exp(x - 20)", "y": "-y"}, {"x": "1/5", "y": "1/5"}))


@slow
def test_the_mass_of_two_wells_is_right_or_withheld():
    def mass(power):
        return integrate.quad(lambda v: v**power * math.exp((v**2 - v**4 / 2 + v / 50) / 0.09), -3, 3)[0]

    law = stationary_law(two_wells("0.3"), top=[0.5])
    assert abs(law.mean() - mass(1) / mass(0)) < law.moment_errors[0] < 1e-4
    with pytest.raises(NoAnswerError, match="2 wells.*how the mass divides"):
        stationary_law(two_wells("0.06"))


@slow
@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(-2, 5), st.integers(-30, 30))
def test_three_wells_are_found_in_any_unit_and_at_any_place(power, shift):
    unit = sp.Integer(10) ** power
    u = x / unit - shift
    wells = wells_of(plane(-unit * u * (u**2 - 1) * (u**2 - 4), x - y))
    found = sorted(point[0] / float(unit) - shift for point in wells.points)
    assert found == pytest.approx([-2, 0, 2], abs=1e-3) and wells.escape is None


def test_a_cycle_is_a_well():
    pull = -(x**2 + y**2 - 1) * (x**2 + y**2 - 4) / 4
    wells = wells_of(plane(pull * x - y, pull * y + x))
    assert sorted(np.hypot(*point) for point in wells.points) == pytest.approx([0, 2], abs=1e-2)


@slow
def test_a_fast_swing_that_is_damped_slowly_is_no_well():
    wells = wells_of(plane(y, x - x**3 - y))
    assert sorted(point[0] for point in wells.points) == pytest.approx([-1, 1], abs=1e-3) and wells.escape is None


def test_a_sure_ruin_is_seen_however_rare():
    ruin = {"ruin": {"intensity": "1e-12", "jump": {"x": "-x"}}}
    model = ProcessModel(
        state=["x"],
        observe="x",
        clock=1,
        flow={"x": "x*(2 - x)"},
        noises={"W": {"x": "x"}},
        events=ruin,
        start={"x": 1},
    )
    with pytest.raises(NoAnswerError, match="at rest.*one point"):
        stationary_law(model)


@slow
def test_a_population_that_can_die_out_has_no_law_at_a_scale():
    def logistic(deaths):
        events = {
            "birth": {"intensity": "x", "jump": {"x": "1/T"}},
            "death": {"intensity": deaths, "jump": {"x": "-1/T"}},
        }
        return ProcessModel(state=["x"], observe="x", clock="T", events=events, start={"x": 1})

    with pytest.raises(NoAnswerError, match="can reach 0 and never leaves"):
        stationary_law(logistic("x^2"), scale=40, seed=1, effort=0.1)
    # If the last one cannot die, detailed balance gives Poisson's law without its zero.
    law = stationary_law(logistic("x*(x - 1/T)"), scale=2, seed=1, effort=0.1)
    assert abs(law.mean() - 1 / (1 - math.exp(-2))) < 4 * law.moment_errors[0] < 0.02


@pytest.mark.parametrize(
    ("flow", "of", "value"),
    [({"x": "-x"}, "min(sqrt(1 + 3*x^2), 5/2)^2", "6.25"), ({"x": "y - x", "y": "-y"}, "max(x + 2*y, -1)", "-1")],
)
@slow
def test_an_atom_is_named(flow, of, value):
    with pytest.raises(NoAnswerError, match=f"an atom at {value},"):
        stationary_law(process(flow, dict.fromkeys(flow, 1), of))
