"""`qhawkes ticks`, and the files that it writes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qhawkes.numerics import InputError, read_bars, read_events, read_ticks, save_ticks

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def frame():
    random = np.random.default_rng(0)
    seconds = np.sort(random.choice(3_600_000, (2, 600), replace=False)) / 1000 + [[0], [86_400]]
    times = pd.Timestamp("2024-03-14 10:00") + pd.to_timedelta(np.rint(1000 * seconds.ravel()), "ms")
    return pd.DataFrame({"time": times, "symbol": "=X", "price": (5000 + random.integers(-1, 2, 1200).cumsum()) / 100})


@pytest.fixture
def source(frame, tmp_path):
    frame.to_csv(tmp_path / "trades.csv", index=False)
    return tmp_path / "trades.csv"


def test_the_command_prints_the_result_and_its_events_read_back(source, tmp_path, cli):
    ticks, out = read_ticks(source), tmp_path / "events.csv"
    assert cli("ticks", source, "--out", out).out == f"{ticks}\n"
    assert cli("ticks", source, "--json").json == ticks.as_dict()
    again = read_ticks(out)
    assert again.as_dict()["sessions"] == ticks.as_dict()["sessions"]
    pd.testing.assert_frame_equal(again.to_frame(), ticks.to_frame())
    assert ",'=X," in out.read_text()
    assert [len(times) for times in read_events(out).times] == [len(session.times) for session in ticks.sessions]


def test_bars_agree_with_resampling_by_pandas(frame, source, tmp_path, cli):
    out = tmp_path / "bars.csv"
    assert cli("ticks", source, "--session", "10:00-11:00", "--out", out, "--bar-seconds", 300).status == 0
    bars = read_bars(out)
    assert (bars.symbols, bars.close.shape) == (("=X",), (1, 2, 12))
    for day, (_, rows) in enumerate(frame.groupby(frame["time"].dt.date)):
        prices = rows.set_index("time")["price"]
        expected = prices.resample("5min").ohlc()
        first = expected["close"].shift(fill_value=prices.iloc[0])
        np.testing.assert_allclose(bars.open[0, day], first)
        np.testing.assert_allclose(bars.close[0, day], expected["close"])
        np.testing.assert_allclose(bars.high[0, day], np.maximum(expected["high"], first))
        np.testing.assert_allclose(bars.low[0, day], np.minimum(expected["low"], first))
        assert bars.events[0, day].tolist() == (prices.diff().abs() > 0).resample("5min").sum().tolist()


def test_the_plot_draws_the_price(frame, drawn):
    curves = drawn(read_ticks(frame).plot())
    hours, path = curves["=X 2024-03-14"]
    prices = frame["price"][:600].to_numpy()
    np.testing.assert_allclose(prices[0] * np.exp(path), prices[np.diff(prices, prepend=0) != 0])
    assert 10 <= hours.min() < hours.max() <= 11
    assert np.nanmean(curves["rate"][1]) == pytest.approx(400 / 3600, rel=0.15)  # 800 events: four standard errors


def test_the_stored_files_of_version_1_open():
    (session,) = read_ticks(FIXTURES / "ticks_events_v1.csv").sessions
    assert (session.symbol, session.day, session.price, session.opens) == ("XYZ", "2024-03-15", 10, 36_000)
    assert session.times.tolist() == [36_020.5, 36_070, 36_110.25, 36_150]
    np.testing.assert_allclose(10 * np.exp(session.changes.cumsum()), [10.02, 10.01, 10.03, 10.02])
    bars = read_bars(FIXTURES / "ticks_bars_v1.csv", bar_seconds=60)
    assert (bars.close[0, 0, :3].tolist(), bars.events[0, 0, :3].tolist()) == ([10.02, 10.03, 10.02], [1, 2, 1])


def test_a_newer_version_is_refused_and_an_edited_file_is_read_by_its_rows(tmp_path):
    table, beside = (Path(shutil.copy(FIXTURES / f"ticks_events_v1.csv{end}", tmp_path)) for end in ("", ".json"))
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    ticks = read_ticks(table)
    assert ticks.events == 3 and "no longer fits" in ticks.warnings[0]
    beside.write_text(json.dumps(json.loads(beside.read_text()) | {"version": 2}))
    with pytest.raises(InputError, match="upgrade"):
        read_ticks(table)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--out", "trades.csv"), "which this run reads"),
        (("--out", "events.txt"), "end its name with .csv"),
        (("--bar-seconds", 60), "add --out"),
        (("--out", "bars.csv", "--bar-seconds", 0), "--bar-seconds"),
        (("--out", "bars.csv", "--bar-seconds", 80_000), "smaller --bar-seconds"),
        (("--ties", "drop"), "--ties"),
        (("--pause", "nan"), "--pause"),
    ],
)
def test_a_bad_request_is_one_line_and_writes_nothing(flags, words, source, cli, monkeypatch):
    monkeypatch.chdir(source.parent)
    before, outcome = source.read_bytes(), cli("ticks", source, *flags)
    assert outcome.status and words in outcome.err and outcome.err.count("\n") == 1
    assert [path.read_bytes() for path in source.parent.iterdir()] == [before]


@pytest.mark.parametrize("name", ["", "*.csv"], ids=["folder", "pattern"])
def test_a_file_that_is_read_through_another_name_is_not_replaced(name, source, cli):
    before, outcome = source.read_bytes(), cli("ticks", source.parent / name, "--out", source)
    assert (outcome.status, source.read_bytes()) == (2, before) and "which this run reads" in outcome.err


def test_times_alone_make_no_bars(frame, tmp_path):
    with pytest.raises(InputError, match="bars need prices"):
        save_ticks(read_ticks(frame[["time"]]), tmp_path / "bars.csv", bar_seconds=60)
