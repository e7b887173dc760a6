"""--set, in the commands that read the flags of ZHawkes one by one, and in all the others."""

import importlib
import inspect

import pytest

from qhawkes.numerics import load_sweep
from qhawkes.numerics.cli import COMMANDS

POINT = ["--nh", 0.1, "--nz", 0.1, "--chi", 1]
SET = ["--set", "hawkes_norm=0", "--set", "zumbach_norm=1/4"]


def test_tail_takes_it_with_a_point(cli, tmp_path):
    assert cli("tail", *POINT, *SET, "--json").json["mu"] == 2.5
    assert cli("tail", "--nh", 0, "--nz", 1, "--chi", "inf", "--set", "zumbach_norm=0.5", "--json").json["mu"] == 1.5
    assert cli("tail", *POINT, "--set", "baseline=0").status == 1
    assert cli("tail", *POINT, "--set", "hawkes_rate=2", "--json").json == cli("tail", *POINT[:5], 0.5, "--json").json


@pytest.mark.slow
def test_sweep_and_invert_take_it_with_a_point_or_a_file(cli, tmp_path, example_file):
    out = ["--out", tmp_path / "a.csv"]
    cli("sweep", "--nh", 0.5, "--nz", "0.25,0.5", "--chi", 1, "--set", "hawkes_norm=0", *out)
    assert load_sweep(tmp_path / "a.csv").mu.tolist() == [2.5, 1.5]
    process = ["--model", example_file("zhawkes_process"), "--set", "n_h=0"]
    cli("sweep", *process, "--nz", 0.5, *out)
    assert load_sweep(tmp_path / "a.csv").mu.tolist() == [1.5]
    for words in (["--chi", 1, "--set", "hawkes_norm=0"], [*process, "--for", "nz"]):
        assert cli("invert", "--nu", 3, *words, "--json").json["value"] == pytest.approx(0.5)


def _takes_a_model(name):
    return "baseline" in inspect.signature(importlib.import_module(f"qhawkes.numerics.cli.{name}").command).parameters


@pytest.mark.parametrize("source", ["point", "file"])
@pytest.mark.parametrize("command", list(filter(_takes_a_model, COMMANDS)))
def test_no_command_ignores_it(cli, example_file, tmp_path, command, source):
    needed = {
        "sweep": ["--out", tmp_path / "a.csv"],
        "invert": ["--nu", 3],
        "simulate": ["--horizon", 1, "--out", tmp_path / "a.npz"],
        "derive": ["--out", tmp_path / "a"],
    }
    model = POINT if source == "point" else ["--model", example_file("zhawkes_process")]
    outcome = cli(command, *model, "--set", "nothing=1", *needed.get(command, []))
    assert (outcome.status, "no parameter 'nothing'; use" in outcome.err) == (2, True), outcome.err
