import signal
import subprocess
import sys

import pytest
from matplotlib.image import imread

from qhawkes.numerics import ZHawkes, load_simulation, simulate

MODEL = ("simulate", "--nh", "1/2", "--nz", "0.1")


def test_json_has_the_numbers_of_the_function(cli):
    result = cli(*MODEL, "--horizon", "1e3", "--scale", 4, "--paths", 2, "--seed", 7, "--json").json
    run = simulate(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), horizon=1000, scale=4, paths=2, seed=7)
    assert (result["events"], result["mean_intensity"], result["seed"]) == (run.events, run.mean_intensity, 7)


def test_the_table_reports_a_drawn_seed_that_repeats_the_run(cli):
    first = cli(*MODEL, "--horizon", 100)
    seed = next(line.split()[1] for line in first.out.splitlines() if line.startswith("seed"))
    assert cli(*MODEL, "--horizon", 100, "--seed", seed).out == first.out
    assert "+-" in first.out and "finite horizon" in first.err


@pytest.mark.parametrize(
    ("flags", "record"),
    [
        ((), "events"),
        (("--spacing", "1/100"), "grid"),
        (("--diffusion",), "grid"),
        (("--record", "bars", "--spacing", 5), "bars"),
        (("--record", "statistics"), "statistics"),
    ],
)
def test_each_record_is_written_and_drawn(cli, tmp_path, flags, record):
    files = "--out", tmp_path / "run.npz", "--plot", tmp_path / "run.png"
    result = cli(*MODEL, "--horizon", 50, "--seed", 1, *flags, *files, "--json").json
    run = load_simulation(tmp_path / "run.npz")
    assert (run.record, run.mean_intensity) == (record, result["mean_intensity"])
    assert imread(tmp_path / "run.png")[..., :3].std() > 0.05


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        (("--out", "missing/run.npz"), 2),
        (("--out", "run.txt"), 2),
        (("--plot", "run.gif"), 2),
        (("--diffusion", "--scale", 4), 2),
        (("--step", 0.1), 2),
        (("--psi", 0.1), 2),
        (("--record", "bars"), 2),
        (("--seed", -1), 2),
        (("--out", "run.npz"), 1),
        (("--event-limit", 1000), 1),
    ],
    ids=str,
)
def test_a_refusal_is_one_line_and_comes_before_a_long_run(cli, tmp_path, monkeypatch, flags, status):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*MODEL, "--horizon", "1e12", *flags)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_long_run_shows_progress_and_stops_on_ctrl_c():
    words = [sys.executable, "-m", "qhawkes.numerics.cli", *MODEL, "--horizon", "1e12", "--paths", "2"]
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        try:
            assert "simulating" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()
