"""A run that cannot go on says which limit it met."""

import pytest

from qhawkes.numerics import InputError, NoAnswerError, ProcessModel, simulate


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"intensity": "1 - x", "jump": {"x": 0.7}}, "turns negative"),
        ({"intensity": "1 - x", "flow": {"x": 1}}, "turns negative"),
        ({"intensity": "1 - x", "flow": {"x": "1 + x^2"}}, "turns negative"),
        ({"events": {"a": {"intensity": 9}, "b": {"intensity": "1 - x", "jump": {"x": 0.7}}}}, "of b turns negative"),
        ({"intensity": "exp(x)", "jump": {"x": 1}}, "intensity passed the largest double"),
        ({"intensity": "1 / (1 - x)", "flow": {"x": 1}}, "explodes"),
        ({"intensity": 1, "flow": {"x": "1 + x^2"}}, "time 1.5708"),
        ({"intensity": 1, "jump": {"x": "sqrt(xi)"}}, "not defined"),
        ({"intensity": 1, "jump": {"x": -1}, "observe": "log(3 + x)"}, "observed quantity.* not defined"),
        ({"intensity": "1 + x", "jump": {"x": 1}}, r"limit of 1e\+06 events"),
    ],
)
def test_a_run_that_goes_wrong_says_why(fields, cause):
    with pytest.raises(NoAnswerError, match=cause):
        simulate(ProcessModel(state=["x"], **fields), horizon=1000, seed=1, event_limit=1e6)


def test_a_fault_is_seen_among_many_lanes():
    with pytest.raises(NoAnswerError, match="turns negative .* x = 1.4;"):
        simulate(ProcessModel(state=["x"], intensity="1 - x", jump={"x": 0.7}), horizon=1, paths=99, seed=1)


def test_a_burst_of_a_recurrent_process_is_not_called_an_explosion():
    """The intensity has the tail exponent 1, and a burst passes the largest double in a finite number of events."""
    model = ProcessModel(state=["x"], intensity="exp(x)", flow={"x": "-x"}, jump={"x": "xi"}, jumps={"law": "normal"})
    with pytest.raises(NoAnswerError, match="passed the largest double.* burst of a recurrent one"):
        simulate(model, horizon=1e7, seed=1)


@pytest.mark.parametrize("fields", [{"jump": {"x": "1 / (T - 1)"}}, {"clock": "T - 2"}, {"intensity": "log(x)"}])
def test_a_model_that_makes_no_sense_at_the_scale_or_start_is_refused(fields):
    with pytest.raises(InputError, match=f"process.{next(iter(fields))}"):
        simulate(ProcessModel(state=["x"], **{"intensity": 1} | fields), horizon=1, seed=1)


@pytest.mark.parametrize("name", ["time", "price"])
def test_a_variable_that_would_repeat_a_column_is_refused_before_the_run(cli, tmp_path, name):
    (tmp_path / "m.toml").write_text(f'version = 1\n[process]\nstate = ["{name}"]\nintensity = "1"\n')
    outcome = cli(
        "simulate", "--model", tmp_path / "m.toml", "--horizon", 1e12, "--spacing", 1e11, "--out", tmp_path / "a.csv"
    )
    assert outcome.status == 2 and "would repeat a column" in outcome.err
    with pytest.raises(InputError, match="would repeat a column"):
        simulate(ProcessModel(state=[name], intensity=1), horizon=1, record="grid", spacing=1).to_frame()
