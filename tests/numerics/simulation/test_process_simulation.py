import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qhawkes.numerics import InputError, JumpLaw, NoAnswerError, ProcessModel, ZHawkes, intensity_moments, simulate
from qhawkes.numerics.simulation.process.source import bound_source, values_source
from qhawkes.numerics.simulation.process.stepper import stepper_of
from qhawkes.numerics.simulation.streams import seed_streams

ZHAWKES = ProcessModel(
    state=["h", "z"],
    intensity="1 + h + z^2",
    flow={"h": "-h", "z": "-z / 2"},
    jump={"h": "xi^2 / (2 * T)", "z": "sqrt(0.05 / T) * xi"},
)
# The same process in u = log(1 + h), whose flow is not linear.
BENT = replace(
    ZHAWKES,
    state=["u", "z"],
    intensity="exp(u) + z^2",
    flow={"u": "exp(-u) - 1", "z": "-z / 2"},
    jump={"u": "log(1 + exp(-u) * xi^2 / (2 * T))", "z": "sqrt(0.05 / T) * xi"},
)


@pytest.mark.parametrize(
    ("model", "method"),
    [(ZHAWKES, "exact"), (replace(ZHAWKES, jumps=JumpLaw(name="normal")), "exact"), (BENT, "Runge-Kutta")],
)
def test_simulated_moments_are_the_exact_ones(model, method):
    run = simulate(model, scale=2, horizon=2000, burn_in=40, paths=16, seed=1)
    truth = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5, jumps=model.jumps)
    right, wrong = (intensity_moments(m, order=2, scale=2).values for m in (truth, replace(truth, hawkes_norm=0.53)))
    assert run.method.startswith(method)
    for sample, power in ((run.event_counts / 4000, 0), (run.path_means, 0), (run.path_squares, 1)):
        assert abs(sample.mean() - right[power]) < 4 * stats.sem(sample) < abs(sample.mean() - wrong[power])


@pytest.mark.parametrize("flow", ["1", "1 + 1e-99 * t^2"])
def test_a_peak_between_quiet_ends_gives_its_poisson_events(flow):
    model = ProcessModel(state=["t"], intensity="20 / (1 + 100 * (t - 1)^2)", flow={"t": flow}, clock=1)
    run = simulate(model, horizon=2, paths=600, record="events", seed=1)
    expected = 4 * math.atan(10)

    def law(width):
        return lambda t: (np.arctan((t - 1) / width) / math.atan(1 / width) + 1) / 2

    assert abs(run.events - 600 * expected) < 4 * math.sqrt(600 * expected)
    assert stats.kstest(run.times, law(0.1)).pvalue > 1e-3 > stats.kstest(run.times, law(0.15)).pvalue
    assert abs(run.path_means.mean() - expected / 2) < 4 * stats.sem(run.path_means) + 1e-8


def test_the_integrator_follows_a_known_flow_and_hits_the_drawn_times():
    model = ProcessModel(state=["x"], intensity="30 * x", flow={"x": "-x^2"}, start={"x": 1})

    def run(model):
        state, (times, marks) = np.ones(1), np.empty((2, 5000))
        _, count, *_ = stepper_of(model, 1).advance(state, seed_streams(1, 0, 1).ravel(), 0.0, 50.0, times, marks)
        return state[0], times[:count]

    (final, times), (_, steady) = run(model), run(replace(model, intensity=30))
    # With one seed both runs draw the same exponentials, and x = 1 / (1 + t) has the integral log(1 + t).
    assert final == pytest.approx(1 / 51, rel=1e-8)
    assert len(times) > 80 and np.log1p(times) == pytest.approx(steady[: len(times)], abs=1e-8)


def test_marks_follow_their_probabilities_and_threads_change_nothing():
    model = replace(ZHAWKES, jumps={"values": [-1, 0, 0.5], "probabilities": [0.2, 0.3, 0.5]})
    one, two = (simulate(model, horizon=1000, paths=4, record="events", seed=3, threads=n) for n in (1, 2))
    assert np.array_equal(one.times, two.times)
    counts = np.unique(one.marks, return_counts=True)[1]
    assert stats.chisquare(counts, one.events * np.array([0.2, 0.3, 0.5])).pvalue > 1e-3


TANGLED = ProcessModel(
    state=["x", "y"],
    intensity="(x-y)^2 * x^3 - abs(y) * tanh(x) + exp(-x * y) / (1 + y^4) - min(x, y^2) + max(x, 1)^-1.5 - log(3 + x)",
).numeric


@given(st.lists(st.floats(-2, 2), min_size=4, max_size=4))
def test_the_interval_bound_holds_over_the_box(corners):
    functions = []
    for source in (values_source([TANGLED.intensity], TANGLED), bound_source(TANGLED)):
        exec(source, names := {"math": math})
        functions.append(names["function"])
    low, high = np.sort(np.reshape(corners, (2, 2)), axis=0)
    value, bound, tight = np.empty((3, 1))
    functions[1]([*low, *high], bound)
    for share in np.random.default_rng(0).random((30, 2)):
        point = low + share * (high - low)
        functions[0](point, value)
        functions[1]([*point, *point], tight)
        assert value[0] <= bound[0] + 1e-12 and tight[0] == pytest.approx(value[0], abs=1e-12)


def test_names_never_reach_the_code_and_the_stepper_can_be_sent():
    model = ProcessModel(state=["math", "out"], intensity="import + math^2 + out^2", parameters={"import": 2})
    stepper = pickle.loads(pickle.dumps(stepper_of(model, 1)))
    assert "import" not in "".join(stepper.sources) and stepper.intensity(np.array([3.0, 4.0])) == 27


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"intensity": "1 - x", "jump": {"x": 0.7}}, "turns negative"),
        ({"intensity": "1 - x", "flow": {"x": "1 + x^2"}}, "turns negative"),
        ({"intensity": "exp(x)", "jump": {"x": 1}}, "explodes"),
        ({"intensity": "1 / (1 - x)", "flow": {"x": 1}}, "explodes"),
        ({"intensity": 1, "flow": {"x": "1 + x^2"}}, "time 1.5708"),
        ({"intensity": 1, "jump": {"x": "sqrt(xi)"}}, "not defined"),
    ],
)
def test_a_run_that_goes_wrong_says_why(fields, cause):
    with pytest.raises(NoAnswerError, match=cause):
        simulate(ProcessModel(state=["x"], **fields), horizon=1000, seed=1)


@pytest.mark.parametrize("fields", [{"jump": {"x": "1 / (T - 1)"}}, {"clock": "T - 2"}, {"intensity": "log(x)"}])
def test_a_model_that_makes_no_sense_at_the_scale_or_start_is_refused(fields):
    with pytest.raises(InputError, match=f"process.{next(iter(fields))}"):
        simulate(ProcessModel(state=["x"], **{"intensity": 1} | fields), horizon=1, seed=1)
