import csv
import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from qhawkes.numerics import (
    InputError,
    ProcessModel,
    ZHawkes,
    load_simulation,
    save_simulation,
    simulate,
    simulate_diffusion,
)

MODEL = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1)
QUEUE = ProcessModel(
    state=["n"],
    events={"come": {"intensity": 2, "jump": {"n": 1}}, "go": {"intensity": "n", "jump": {"n": -1}}},
    observe="n^2",
)
FIXTURES = Path(__file__).parents[2] / "fixtures"


def run_of(record):
    if record.startswith("queue "):
        record = record.removeprefix("queue ")
        return simulate(QUEUE, horizon=6, paths=2, seed=1, record=record, spacing={"grid": 2}.get(record))
    if record == "diffusion":
        return simulate_diffusion(MODEL, horizon=6, seed=1, record="grid", spacing=2)
    return simulate(MODEL, horizon=6, paths=2, seed=2**100, record=record, spacing={"grid": 2, "bars": 2}.get(record))


def read(path):
    with path.open(newline="") as file:
        rows = list(csv.reader(file))
    return dict(zip(rows[0], zip(*rows[1:], strict=True), strict=True))


@pytest.mark.parametrize("record", ["statistics", "events", "grid", "bars", "diffusion", "queue events", "queue grid"])
def test_a_run_loads_back_whole(record, tmp_path):
    run = run_of(record)
    save_simulation(run, tmp_path / "run.NPZ")
    loaded = load_simulation(tmp_path / "run.NPZ")
    for field in fields(run):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(run, field.name))
    assert [path.name for path in tmp_path.iterdir()] == ["run.NPZ"]


def test_files_of_version_1_still_open():
    run = load_simulation(FIXTURES / "simulation_v1.npz")
    assert (run.seed, run.paths, run.record, run.parameters["hawkes_norm"]) == (1, 2, "events", 0.5)
    times, _ = run.path_events(1)
    assert 0.5 * np.exp(times - run.horizon).sum() == pytest.approx(run.final_states[1, 0])


def test_a_file_of_version_1_keeps_every_number_and_gains_the_new_attributes():
    run = load_simulation(FIXTURES / "simulation_v1.npz")
    with np.load(FIXTURES / "simulation_v1.npz") as archive:
        for name in set(archive) - {"header"}:
            np.testing.assert_array_equal(getattr(run, name), archive[name], strict=True)
        assert run.mean_observed == json.loads(str(archive["header"]))["mean_intensity"]
    assert (run.kind_names, set(run.kinds), run.observed_name) == (("event",), {0}, None)


def test_files_of_version_2_still_open():
    run = load_simulation(FIXTURES / "simulation_v2.npz")
    assert (run.kind_names, run.observed_name, run.paths) == (("come", "go"), "n^2", 2)
    queue = np.cumsum(np.append(0, 1 - 2 * run.path_kinds(1)))
    assert queue[-1] == run.final_states[1, 0]
    assert queue**2 @ np.diff([0, *run.path_events(1)[0], 6]) / 6 == pytest.approx(run.observed_means[1])


def test_the_csv_of_events_keeps_the_layout_of_version_2(tmp_path):
    save_simulation(load_simulation(FIXTURES / "simulation_v2.npz"), tmp_path / "events.csv")
    old, new = FIXTURES / "simulation_events_v2.csv", tmp_path / "events.csv"
    assert read(old) == read(new) and set(read(new)["kind"]) == {"come", "go"}
    old_header, new_header = (json.loads(Path(f"{path}.json").read_text()) for path in (old, new))
    assert old_header["version"] == 2 and old_header.keys() <= new_header.keys()


def test_an_event_of_no_known_kind_is_refused(tmp_path):
    with np.load(FIXTURES / "simulation_v2.npz") as archive:
        np.savez(tmp_path / "bad.npz", **{**archive, "kinds": archive["kinds"] + 1})
    with pytest.raises(InputError, match="not a whole"):
        load_simulation(tmp_path / "bad.npz")


def test_the_csv_of_bars_keeps_the_layout_of_version_1(tmp_path):
    save_simulation(run_of("bars"), tmp_path / "bars.csv")
    old, new = FIXTURES / "simulation_bars_v1.csv", tmp_path / "bars.csv"
    assert list(read(old)) == list(read(new)) and read(old)["time"] == read(new)["time"]
    old_header, new_header = (json.loads(Path(f"{path}.json").read_text()) for path in (old, new))
    assert old_header["version"] == 1 and old_header.keys() <= new_header.keys()


@pytest.mark.parametrize(
    ("record", "column", "expected"),
    [
        ("statistics", "mean_intensity", lambda run: run.path_means),
        ("events", "time", lambda run: run.times),
        ("grid", "Z", lambda run: run.state("Z")),
        ("bars", "low", lambda run: 100 * np.exp(0.01 * run.bars[..., 2])),
        ("bars", "volume", lambda run: run.bar_counts),
    ],
)
def test_a_csv_keeps_every_digit_and_its_seed(record, column, expected, tmp_path):
    run = run_of(record)
    save_simulation(run, tmp_path / "run.csv", psi=0.01)
    np.testing.assert_allclose(np.array(read(tmp_path / "run.csv")[column], float), expected(run).ravel(), rtol=3e-16)
    assert json.loads((tmp_path / "run.csv.json").read_text())["seed"] == run.seed


def test_the_name_of_a_state_stays_text(tmp_path):
    save_simulation(replace(run_of("grid"), state_names=("=1+1", "a,b")), tmp_path / "run.csv")
    assert list(read(tmp_path / "run.csv"))[-2:] == ["'=1+1", "a,b"]


def test_prices_that_overflow_are_refused(tmp_path):
    with pytest.raises(InputError, match="psi"):
        save_simulation(run_of("bars"), tmp_path / "run.csv", psi=1000)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 3}, {}, "version 3.*upgrade"),
        ({"format": "other"}, {}, "not a whole"),
        ({"record": "bars"}, {}, "not a whole"),
        ({"horizon": None}, {}, "not a whole"),
        ({}, {"times": np.zeros(1)}, "not a whole"),
        ({}, {"offsets": np.zeros(3, int)}, "not a whole"),
        ({}, {"marks": np.array([{}])}, "not a whole"),
    ],
)
def test_a_newer_or_altered_file_is_refused(header, arrays, message, tmp_path):
    with np.load(FIXTURES / "simulation_v1.npz") as archive:
        header = json.dumps(json.loads(str(archive["header"])) | header)
        np.savez(tmp_path / "bad.npz", **{**archive, **arrays, "header": header})
    with pytest.raises(InputError, match=message):
        load_simulation(tmp_path / "bad.npz")


def test_a_damaged_or_missing_file_is_refused(tmp_path):
    whole = (FIXTURES / "simulation_v1.npz").read_bytes()
    for content in (b"", b"time,mark\n", whole[:-30], whole[:500] + b"x" + whole[501:]):
        (tmp_path / "bad.npz").write_bytes(content)
        with pytest.raises(InputError, match="not a whole"):
            load_simulation(tmp_path / "bad.npz")
    for path in (tmp_path, tmp_path / "missing.npz"):
        with pytest.raises(InputError, match="cannot read"):
            load_simulation(path)
