"""A variable without noise is put at its rest only where its way there leaves no trace."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qhawkes.numerics import ProcessModel, stationary_law
from qhawkes.numerics.law.problem import problem_of
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.law.transient import after_transient
from qhawkes.theory.system.record import System


def process(flow, noise, observe="x", **start):
    noises = {f"W{name}": {name: size} for name, size in noise.items()}
    return ProcessModel(state=list(flow), flow=flow, noises=noises, start=start, observe=observe)


def test_a_source_that_decays_has_moved_the_process():
    law = stationary_law(process({"x": "y + x*(1 - x)", "y": "-y"}, {"x": "x"}, y=1))
    assert law.quantiles == pytest.approx(stats.expon(scale=0.5).isf(law.top))
    with pytest.raises(NotStationaryError, match="ends up at 0"):
        stationary_law(process({"x": "y - x", "y": "-y"}, {"x": "x"}, y=1))
    with pytest.raises(NoAnswerError, match="how the mass divides"):
        stationary_law(process({"x": "y + x - x^3", "y": "-y"}, {"x": "x"}, x=-1, y=1))


def faded(flow_of_p, flow_of_u="p - u"):
    """The noise of p fades with x = exp(-t)."""
    return process({"x": "-x", "p": flow_of_p, "u": flow_of_u}, {"p": "x", "u": 1}, "u", x=1)


def test_a_noise_that_fades_is_forgotten_by_a_stable_drift():
    law = stationary_law(faded("2 - p"))
    assert law.quantiles == pytest.approx(stats.norm(2, 0.5**0.5).isf(law.top))


@pytest.mark.parametrize("flow", ["0", "p", "p - p^3"])
def test_what_a_fading_noise_has_moved_is_not_put_at_its_start(flow):
    assert len(problem_of(faded(flow), None).system.state) == 3


def test_a_difference_keeps_what_a_transient_gave_it():
    model = ProcessModel(
        state=["x", "p", "q"],
        flow={"x": "-x", "p": "x*(1 + q^2) - q", "q": "-q"},
        noises={"W": {"p": 1, "q": 1}},
        start={"x": 1},
        observe="p",
    )
    assert len(problem_of(model, None).system.state) == 3


@pytest.mark.slow
def test_the_law_holds_what_a_fading_noise_leaves_behind():
    # p ends as a normal variable of variance 1/2, to which the noise of u adds as much.
    law = stationary_law(faded("0"), top=[0.1], seed=1)
    (level,), (error,) = law.quantiles, law.quantile_errors
    assert abs(level - stats.norm.isf(0.1)) < 4 * error < abs(level - stats.norm(0, 0.5**0.5).isf(0.1))


def test_a_transient_may_cross_two_levels_that_lead_apart():
    # At rest, the drift at 0 leads down and that at 1 leads up, so there is a law on each side.
    model = process({"x": "9*y - (x + 1)*(x - 1/2)*(x - 2)", "y": "-y"}, {"x": "x*(1 - x)/(1 + x^2)"}, x=-1, y=1)
    assert len(problem_of(model, None).system.state) == 2


@pytest.mark.parametrize("flow", ["(1 - x)^3", "(1 - x)^2"])
def test_a_variable_that_comes_to_rest_slowly_still_does(flow):
    law = stationary_law(process({"x": flow, "u": "x - u"}, {"u": 1}, "u"))
    assert law.quantiles == pytest.approx(stats.norm(1, 0.5**0.5).isf(law.top))


def test_a_fading_noise_that_can_kill_is_refused():
    # While s lasts, the noise is Feller's, which reaches 0. Nine paths in ten end there.
    model = process({"x": "x*(1 - x)", "s": "-s"}, {"x": "sqrt(x^2/4 + s*x)"}, x=1, s=10)
    with pytest.raises(NoAnswerError, match="may reach or cross 0 until s"):
        stationary_law(model)


def test_a_fading_noise_in_proportion_to_the_state_cannot_kill():
    law = stationary_law(process({"x": "x*(1 - x)", "s": "-s"}, {"x": "x*(1 + s)"}, x=1, s=10))
    assert law.quantiles == pytest.approx(stats.expon(scale=0.5).isf(law.top))


@pytest.mark.parametrize("flow", ["1 - x^2 - s", "1 - x + s*x^2", "1 - x^3 + s*x^3"])
def test_a_transient_that_may_explode_is_not_dropped(flow):
    assert len(problem_of(process({"x": flow, "s": "-s"}, {"x": "x/2"}, x=1, s=20), None).system.state) == 2


def test_a_slow_factor_is_not_dropped():
    model = process({"x": "s*x - tanh(x)", "s": "-s^3"}, {"x": 1}, s=1)  # x grows as exp(sqrt(2 t)) for ever.
    assert len(problem_of(model, None).system.state) == 2


@settings(max_examples=8, derandomize=True, deadline=None)
@given(start=st.sampled_from([0.25, 0.999, 1.001, 1.5]), source=st.integers(1, 100))
def test_a_variable_leaves_an_unstable_point_however_near_it_was_drawn(start, source):
    flow = {"x": "c - x", "c": "(c - 1)*(2 - c)*c - s*(c - 1)", "s": "-s/10"}
    (drift,) = (system := problem_of(process(flow, {"x": 1}, c=start, s=source), None).system).drift
    assert drift + system.state[0] == (2 if start > 1 else 0)


def test_a_mode_that_the_start_does_not_excite_does_not_count():
    # a - b grows if it can. From a = b = 3 both tend to 1, and from a = 3, b = 2 they part.
    flow = {"x": "a*b - x", "a": "1 - b", "b": "1 - a"}
    assert stationary_law(process(flow, {"x": 1}, a=3, b=3)).mean() == pytest.approx(1)
    with pytest.raises(NotStationaryError, match="does not come to rest"):
        stationary_law(process(flow, {"x": 1}, a=3, b=2))


def test_a_linear_rest_is_found_where_no_analysis_has_removed_the_unstable_mode():
    x, a, b = state = sp.symbols("x a b", real=True)
    noise, start = sp.S([1, 0, 0]), sp.S([0, 3, 3])
    system = System(
        state=state, drift=(a * b - x, 1 - b, 1 - a), noises=(tuple(noise),), observed=x, start=tuple(start)
    )
    assert after_transient(system).drift == (1 - x,)


def test_a_closed_exchange_rests_where_its_total_puts_it():
    # The total of a and b falls by what s takes: 3 - 1.
    flow = {"x": "a^2 - x", "a": "b - a - s", "b": "a - b", "s": "-s"}
    assert stationary_law(process(flow, {"x": 1}, a=3, s=1)).mean() == pytest.approx(1)
