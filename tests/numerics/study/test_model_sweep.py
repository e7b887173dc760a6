"""Sweeps over any parameter: their values and statuses, their files, and where they run."""

import csv
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib.contour import ContourSet

from qhawkes.numerics import (
    InputError,
    ModelSweep,
    ProcessModel,
    load_model,
    load_sweep,
    model_sweep,
    model_tail,
    read_points,
    save_model,
)
from qhawkes.numerics.common.executors import connect
from qhawkes.numerics.study import outcomes
from qhawkes.numerics.tail import problems, verdict
from qhawkes.theory.errors import NoAnswerError, NotStationaryError

FIXTURES = Path(__file__).parents[2] / "fixtures"
slow = pytest.mark.slow


def _same_as_cold(model, swept):
    for place in np.ndindex(swept.status.shape):
        changed = model.with_values({name: float(values[place]) for name, values in swept.points.items()})
        if swept.status[place] == "not_stationary":
            with pytest.raises(NotStationaryError):
                model_tail(changed)
        else:
            tail = model_tail(changed)
            assert swept.mu[place] == pytest.approx(tail.mu, rel=0, abs=swept.error[place] + tail.error)
            assert swept.error[place] < 1e-5


@pytest.mark.parametrize(
    ("name", "parameter", "values"),
    [
        ("garch_diffusion", "theta", [1, 1.5]),
        pytest.param("cogarch", "phi", [0.03, 0.035, 0.04], marks=slow),
        pytest.param("zhawkes_process", "n_z", [0.05, 0.3], marks=slow),
        pytest.param("two_time_scales", "zumbach_norm", [0.1, 0.12, 0.3], marks=slow),
        pytest.param("kinked", "a", [0.2, 0.3], marks=slow),
    ],
)
def test_each_value_is_that_of_the_edited_file(example, tmp_path, name, parameter, values):
    swept = model_sweep(example(name), vary={parameter: values})
    save_model(example(name), tmp_path / "model.toml")
    text = (tmp_path / "model.toml").read_text()
    for value, mu, error in zip(values, swept.mu, swept.error, strict=True):
        if name == "two_time_scales":  # Its file holds an amplitude, which at this rate is the root of the norm.
            edited = text[: text.index("zumbach")].rstrip("[") + f"[zumbach]\nnorm = {value}\nrate = 0.5\n"
        else:
            edited = re.sub(rf"(?m)^{parameter} = .*$", f"{parameter} = {value}", text)
        (tmp_path / "edited.toml").write_text(edited)
        tail = model_tail(load_model(tmp_path / "edited.toml"))
        assert abs(mu - tail.mu) <= error + tail.error < 1e-5
    assert len(set(swept.mu)) == len(values)
    assert set(swept.conditions) == {"shown"}


@slow
@pytest.mark.parametrize(
    ("name", "parameter", "values", "status"),
    [
        ("two_time_scales", "zumbach_norm", [0.6, 0.68, 0.7, 0.8, 0.65, 0], "ok ok not not ok no"),
        ("two_time_scales", "hawkes_norm_2", [0.1, 0.05, 0, 0.05, 0.7], "ok ok ok ok not"),
        ("two_time_scales", "hawkes_rate_2", [3, 4, 5], "ok ok ok"),  # At 4 its two rates merge.
        ("cogarch", "phi", [0.05, 0.06, 0.05, 0], "ok not ok no"),
        ("kinked", "a", [0.1, 0, 0.2], "ok ok ok"),
    ],
)
def test_a_sweep_across_an_edge_or_a_vanishing_term_is_right_on_both_sides(example, name, parameter, values, status):
    swept = model_sweep(example(name), vary={parameter: values})
    assert [each.split("_")[0] for each in swept.status] == status.split()
    _same_as_cold(example(name), swept)


@slow
def test_a_block_is_solved_cold_only_once(example, monkeypatch):
    cold, solve = [], problems.spectral_root
    monkeypatch.setattr(problems, "spectral_root", lambda *a, **k: cold.append(1) or solve(*a, **k))
    grid = {"hawkes_norm_1": [0.3, 0.35], "zumbach_norm": np.linspace(0.3, 0.8, 6)}
    swept = model_sweep(example("two_time_scales"), vary=grid)
    assert (len(cold), set(swept.status.flat)) == (1, {"ok", "not_stationary"})
    assert swept.mu[0, 1] == pytest.approx(1, abs=swept.error[0, 1])  # There the norms add up to 1.


@slow
def test_a_verdict_is_not_carried_to_a_point_where_the_conditions_fail(example, monkeypatch):
    """With no source, the leading terms are the same, and the process dies out."""
    simulated = []

    def refuse(model, of, request):
        simulated.append((model.parameters["b"], request.seed))
        raise NoAnswerError("no simulation")

    monkeypatch.setattr(verdict, "_simulate", refuse)
    swept = model_sweep(example("cogarch"), vary={"b": [0.04, 0, 0.02]}, seed=7)
    assert swept.status.tolist() == ["ok", "no_answer", "ok"]
    assert (simulated, np.isnan(swept.mu[1])) == ([("0.0", 7)], True)


@slow
def test_a_point_that_rests_on_a_simulation_says_so(example):
    swept = model_sweep(example("path_dependent_2"), vary={"b2": [0.5]})
    assert (swept.conditions[0], swept.error_kind) == ("simulated", "simulated")
    assert swept.mu[0] == pytest.approx(1.758509, abs=1e-5)
    assert "simulation" in swept.cautions()[0]


def test_no_point_ends_the_run(example, monkeypatch):
    solve = outcomes.solve_tail

    def brittle(model, of, request):
        return 1 / 0 if model.parameters["k"] == "2.0" else solve(model, of, request)

    monkeypatch.setattr(outcomes, "solve_tail", brittle)
    swept = model_sweep(example("garch"), points={"k": [1, np.nan, 2, -0.5, -0.25, 1], "s": [1, 1, 1, 1, 1, 0]})
    assert swept.status.tolist() == ["ok", "invalid", "no_answer", "not_stationary", "ok", "no_power_tail"]
    np.testing.assert_array_equal(swept.mu, [3, np.nan, np.nan, np.nan, 0.5, np.inf])
    assert "ZeroDivisionError" in model_sweep(example("garch"), vary={"k": [2]}).cautions()[0]


def test_a_grid_keeps_its_order_and_gives_moments(example):
    k, s = np.array([1, 2])[:, None], np.array([0.5, 1, 2])
    swept = model_sweep(example("garch"), vary={"k": k.ravel(), "s": s}, moment=2)
    with np.errstate(divide="ignore"):
        assert swept.values == pytest.approx(np.where(2 * k > s**2, 2 / k / (2 * k - s**2), np.inf))
    assert swept.status[:, 2].tolist() == ["infinite"] * 2
    assert model_sweep(example("garch"), vary={"k": [1]}, of="v^2").mu == [1.5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"kk": [1]}}, "use k, s"),
        ({"vary": {"k": []}}, "no values"),
        ({"vary": {"k": [[1, 2]]}}, "flat list"),
        ({"points": {"k": [1, 2], "s": [1, 2, 3]}}, "same number"),
        ({"vary": {"k": [True]}}, "real number"),
        ({"vary": {"k": [1]}, "of": "w"}, "unknown name"),
        ({"vary": {"k": [1]}, "scale": 2}, "only a moment"),
        ({}, "either vary"),
    ],
)
def test_bad_input_is_refused_before_any_work(example, arguments, message):
    with pytest.raises(InputError, match=message):
        model_sweep(example("garch"), **arguments)


def test_format_two_opens_and_its_journal_resumes(example, tmp_path, monkeypatch):
    stored = load_sweep(FIXTURES / "sweep_v2.csv")
    assert stored.status.tolist() == ["not_stationary", "no_power_tail", "ok", "invalid"]
    assert (stored.mu[2], stored.points["s"][2], stored.conditions[2]) == (3, 1, "shown")
    (tmp_path / "a.csv.partial").write_bytes((FIXTURES / "sweep_v2.csv.partial").read_bytes())
    for other in ({"of": "v^2"}, {"seed": 1}, {"model": example("garch").with_values(k=2)}):
        with pytest.raises(InputError, match="not from this sweep"):
            model_sweep(**{"model": example("garch"), **other}, points=stored.points, out=tmp_path / "a.csv")
    monkeypatch.setattr(outcomes, "solve_tail", None)
    model_sweep(example("garch"), points=stored.points, out=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == (FIXTURES / "sweep_v2.csv").read_bytes()


def test_names_that_differ_in_case_or_belong_to_a_column_are_kept_apart(tmp_path):
    parameters = {"mu": 1, "K": 1, "k": 1}
    model = ProcessModel(state=["v"], flow={"v": "mu - k*v"}, noises={"W": {"v": "K*v"}}, parameters=parameters)
    (tmp_path / "in.csv").write_text("Läufe\nk;K;mu;kk\n1,5;1;2;0\n")
    warnings = []
    points = read_points(tmp_path / "in.csv", model=model, warn=warnings.append)
    model_sweep(model, points=points, out=tmp_path / "out.csv")
    assert (
        (tmp_path / "out.csv").read_text().startswith("parameter mu,K,k,mu,error,status,conditions\n2.0,1.0,1.5,4.0,")
    )
    stored = load_sweep(tmp_path / "out.csv")
    assert ({name: x[0] for name, x in stored.points.items()}, stored.mu) == ({"mu": 2, "K": 1, "k": 1.5}, [4])
    assert "kk" in warnings[0]
    again = read_points(tmp_path / "out.csv", model=model, warn=pytest.fail)
    assert {name: x[0] for name, x in again.items()} == {"mu": 2, "K": 1, "k": 1.5}
    model_sweep(model, vary={"k": [1]}, out=tmp_path / "out.csv")
    assert list(read_points(tmp_path / "out.csv", model=model)) == ["k"]


@pytest.mark.parametrize("spell", [str, str.upper])
@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        *(
            ("n_h,n_z,chi,mu,nu,a_star,error,status", "0,0.5,7,1.5,3,2,0,ok", x)
            for x in ("mu", "nu", "a_star", "error")
        ),
        *(("chi,mu,error,status,conditions", "7,1.5,0,ok,shown", x) for x in ("mu", "error")),
    ],
)
def test_the_results_of_a_sweep_are_not_taken_for_parameters(tmp_path, header, row, name, spell):
    def model(**parameters):
        return ProcessModel(state=["v"], flow={"v": "1 - v"}, noises={"W": {"v": f"{name}*v"}}, parameters=parameters)

    path, warnings = tmp_path / "swept.csv", []
    path.write_text(spell(f"{header}\n{row}\n"))
    assert read_points(path, model=model(chi=1, **{name: 1}), warn=warnings.append) == {"chi": [7]}
    assert f"the column {name} holds a sweep's results" in warnings[0]
    with pytest.raises(InputError, match=f"head one 'parameter {name}'"):
        read_points(path, model=model(**{name: 1}))
    path.write_text(f"{name},status\n2,ok\n")  # the user's own table
    assert read_points(path, model=model(**{name: 1})) == {name: [2]}


def test_a_grid_of_thirds_holds_thirds_and_an_invalid_point_says_why():
    process = {"state": ["v"], "noises": {"W": {"v": "v"}}, "parameters": {"p": 1}}
    swept = model_sweep(ProcessModel(**process, flow={"v": "1 - v"}, observe="v^p"), vary={"p": [1 / 3, 0.5**0.5]})
    assert (swept.mu[0], swept.status[1]) == (pytest.approx(9), "invalid")
    assert "number 2" in swept.notes[0]
    assert "four decimals" in swept.notes[0]
    cancelling = ProcessModel(**process, flow={"v": "1 - v - (1 - 3*p) * v^2"})
    assert model_sweep(cancelling, vary={"p": [1 / 3]}).mu == pytest.approx([3])


WORDS = ["--vary", "hawkes_norm_1=0.2:0.4:10", "--vary", "zumbach_norm=0.3:0.7:20", "--out"]


@pytest.fixture(scope="module")
def plain_run(tmp_path_factory):
    path, out = Path(__file__).parents[3] / "docs/examples/two_time_scales.toml", tmp_path_factory.mktemp("a") / "a.csv"
    command = [sys.executable, "-m", "qhawkes.numerics.cli", "sweep", "--model", path, *WORDS]
    subprocess.run([*command, out], check=True)
    return command, out.read_bytes()


@slow
def test_a_killed_sweep_ends_with_the_file_of_a_plain_run(cli, tmp_path, plain_run):
    (command, expected), journal = plain_run, tmp_path / "out.csv.partial"
    with subprocess.Popen([*command, tmp_path / "out.csv"]) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 1000):
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert cli(*command[3:], tmp_path / "out.csv").status == 0
    assert (tmp_path / "out.csv").read_bytes() == expected


@slow
def test_a_cluster_gives_the_file_of_a_plain_run(cli, example, tmp_path, plain_run):
    from distributed import LocalCluster

    command, expected = plain_run
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    grid = {"phi": np.linspace(0.03, 0.052, 12)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert cli(*command[3:], tmp_path / "out.csv", "--scheduler", cluster.scheduler_address).status == 0
        with connect(cluster.scheduler_address) as executor:
            model_sweep(example("cogarch"), vary=grid, out=tmp_path / "far.csv", executor=executor)
    model_sweep(example("cogarch"), vary=grid, out=tmp_path / "near.csv")
    assert (tmp_path / "out.csv").read_bytes() == expected
    assert (tmp_path / "far.csv").read_bytes() == (tmp_path / "near.csv").read_bytes()


def test_the_command_sets_varies_and_refuses(cli, example_file, tmp_path):
    words = ["sweep", "--model", example_file("garch_diffusion"), "--out", tmp_path / "a.csv"]
    assert cli(*words, "--set", "theta=2", "--vary", "alpha=-2:1:2", "--json").json["status"] == {"ok": 2}
    with (tmp_path / "a.csv").open() as file:
        assert [(row["alpha"], row["mu"]) for row in csv.DictReader(file)] == [("-2.0", "2.0"), ("1.0", "5.0")]
    for more, message in (
        (["--vary", "sigma=1,2"], "use theta, w, alpha"),
        (["--vary", "w=1,2", "--set", "w=1"], "both --set and --vary"),
        (["--vary", "w=1,2", "--vary", "theta=1,2", "--vary", "alpha=1,2", "--plot", tmp_path / "a.png"], "3 do"),
        (["--moment", "2"], "needs --vary"),
    ):
        outcome = cli(*words, *more)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err


def _garch_grid(k, s, name="k"):
    k, s = np.meshgrid(k, s, indexing="ij")
    mu = 1 + 2 * k / s**2
    status = np.where(mu > 0, "ok", "not_stationary")
    mu = np.where(mu > 0, mu, np.nan)
    return ModelSweep(points={name: k, "s": s}, values=mu, error=0 * mu, status=status, conditions=status)


def test_the_phase_diagram_has_its_three_curves_in_their_places():
    figure = _garch_grid(np.linspace(-2.1, 2.2, 23), np.linspace(0.8, 1.9, 17), "$k_1$").plot()
    axes = figure.axes[0]
    curves = {each.get_label(): each for each in axes.collections if isinstance(each, ContourSet) and not each.filled}
    for (label, curve), mu in zip(sorted(curves.items()), (1, 0, 2), strict=True):
        k, s = curve.get_paths()[0].vertices.T
        assert k == pytest.approx((mu - 1) * s**2 / 2, abs=0.02), label
        assert np.ptp(s) == pytest.approx(1.1)
    assert axes.get_xlabel() == r"\$k_1\$"


def test_one_parameter_gives_a_curve(drawn):
    (k, mu), *_ = drawn(_garch_grid([2, -1, 1], [1]).plot()).values()
    np.testing.assert_array_equal([k, mu], [[-1, 1, 2], [np.nan, 3, 5]])
