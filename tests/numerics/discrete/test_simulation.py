"""Events at fixed intervals in the generated simulator."""

import math

import numpy as np
import pytest

from qhawkes.numerics import InputError, NoAnswerError, ProcessModel, simulate

NORMAL = {"law": "normal"}


def counter(every, **others):
    return ProcessModel(state=["n"], price="n", events={"tick": {"every": every, "jump": {"n": "1"}}}, **others)


def test_a_path_is_the_recursion_of_its_own_marks():
    jump = {"v": "0.02 + (0.03 * xi^2 + 0.12 * min(xi, 0)^2 - 0.12) * v", "p": "sqrt(v) * xi"}
    model = ProcessModel(
        state=["v", "p"], price="p", start={"v": 1}, events={"day": {"every": 1, "jump": jump, "jumps": NORMAL}}
    )
    events = simulate(model, horizon=2000, seed=1, record="events")
    grid = simulate(model, horizon=2000, seed=1, record="grid", spacing=1, paths=9)
    variances = [1.0]
    for xi in events.marks:
        variances.append(0.02 + (0.03 * xi**2 + 0.12 * min(xi, 0) ** 2 + 0.88) * variances[-1])
    assert np.array_equal(events.times, np.arange(1, 2001))
    assert grid.state("v")[0] == pytest.approx(variances, rel=1e-12)
    assert np.diff(grid.price[0]) == pytest.approx(np.sqrt(variances[:-1]) * events.marks, abs=1e-11)
    assert events.mean_observed == pytest.approx(np.mean(variances[:-1]), rel=1e-12)
    assert abs(events.marks.var() - 1) < 4 * math.sqrt(2 / 2000)


@pytest.mark.parametrize(
    ("every", "scale", "spacing", "each"),
    [("0.1", 1, 0.3, 3), ("1/T", 7, 1, 7), ("1/3", 1, 1 / 3, 1), ("0.7", 5, 0.7, 1)],
)
@pytest.mark.parametrize("burn_in", [0, 2.1, 0.05])
def test_an_event_belongs_to_the_bar_that_ends_with_it(every, scale, spacing, each, burn_in):
    run = simulate(counter(every), horizon=2100, scale=scale, record="bars", spacing=spacing, burn_in=burn_in)
    assert (run.bar_counts == each).all() and (run.bars[0, :, 3] - run.bars[0, :, 0] == each).all()
    assert run.final_states[0, 0] - run.events == math.ceil(burn_in * each / spacing - 1e-9)


def test_kinds_that_meet_come_in_their_order():
    events = {"double": {"every": "0.3", "jump": {"x": "x"}}, "add": {"every": "0.1", "jump": {"x": "1"}}}
    run = simulate(ProcessModel(state=["x"], events=events), horizon=0.6, record="events")
    assert list(run.kinds) == [1, 1, 0, 1, 1, 1, 0, 1] and list(run.times) == [0.1, 0.2, 0.3, 0.3, 0.4, 0.5, 0.6, 0.6]
    assert run.final_states[0, 0] == ((2 * 2 + 1) + 2) * 2 + 1


@pytest.mark.parametrize(("flow", "mean"), [("-x", 1 - math.exp(-1)), ("-x^2", math.log(2))])
def test_a_flow_acts_between_the_events(flow, mean):
    reset = {"reset": {"every": 1, "jump": {"x": "1 - x"}}}
    model = ProcessModel(state=["x"], flow={"x": flow}, start={"x": 1}, events=reset)
    run = simulate(model, horizon=4000, seed=2, record="grid", spacing=0.5)
    halfway = math.exp(-0.5) if flow == "-x" else 2 / 3
    assert run.state("x")[0] == pytest.approx([1, halfway] * 4000 + [1], rel=1e-8)
    assert abs(run.mean_observed - mean) < 4 * 0.2 / math.sqrt(4000)  # x has a deviation under 0.2


def test_random_events_see_the_rate_that_a_periodic_one_sets():
    events = {"flip": {"every": 1, "jump": {"on": "1 - 2 * on"}}, "hit": {"intensity": "0.1 + on", "jump": {"n": "1"}}}
    run = simulate(
        ProcessModel(state=["on", "n"], price="n", events=events), horizon=2e4, record="bars", spacing=1, seed=3
    )
    counts = (run.bars[0, :, 3] - run.bars[0, :, 0]).reshape(-1, 2)
    assert (abs(counts.mean(axis=0) - [0.1, 1.1]) < 4 * np.sqrt(np.array([0.1, 1.1]) / 1e4)).all()
    assert run.mean_intensity == pytest.approx(0.6)


def test_a_noise_acts_between_the_events():
    halve = {"halve": {"every": "0.3", "jump": {"x": "-x / 2"}}}
    model = ProcessModel(state=["x"], noises={"W": {"x": "1"}}, events=halve)
    run = simulate(model, horizon=6, paths=4000, seed=4, step=0.07)
    variance = 0.3 / 3  # V = (V + 0.3) / 4
    assert run.parameters["step"] == pytest.approx(0.06)
    assert abs(run.final_states.var() / variance - 1) < 4 * math.sqrt(2 / 4000)
    with pytest.raises(InputError, match="whole multiple"):
        simulate(model, horizon=math.pi)


def test_a_chain_that_explodes_says_so():
    with pytest.raises(NoAnswerError, match="overflows"):
        simulate(
            ProcessModel(state=["x"], start={"x": 1}, events={"e": {"every": 1, "jump": {"x": "x * 1.5"}}}), horizon=1e4
        )


def test_a_mean_that_is_sampled_has_an_error_though_the_path_is_sure():
    doses = ProcessModel(state=["x"], flow={"x": "-x"}, events={"dose": {"every": 1, "jump": {"x": "1"}}})
    run = simulate(doses, horizon=160, burn_in=30, seed=1)
    assert 0 < abs(run.mean_observed - 1) < 4 * run.mean_observed_error < 0.1  # what is added each day decays each day
    assert not any("nothing is random" in note for note in run.notes)
