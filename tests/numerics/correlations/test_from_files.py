"""Estimates from users' files: the same events give the same numbers, however they were saved."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from qhawkes.numerics import InputError, estimate_correlations, read_events

EVENTS = ("correlations", "--lags", 2, "--bin-width", 2, "--json", "--events")


def quotes(seed=0, day="2024-03-14"):
    """Poisson events at the rate 1, with a mid that moves at half of them."""
    random = np.random.default_rng(seed)
    times = pd.Timestamp(f"{day} 10:00") + pd.to_timedelta(np.sort(random.choice(1_200_000, 1200, False)), "ms")
    mid, half = 18_750 + random.choice([-1, 0, 0, 1], 1200).cumsum(), random.integers(1, 4, 1200)
    return pd.DataFrame({"time": times, "price": mid / 100, "bid": (mid - half) / 100, "ask": (mid + half) / 100})


def one_side_a_row(frame):
    sides = frame.melt("time", ["bid", "ask"], "type", "value").rename(columns={"value": "price"})
    return sides.sort_values("time", kind="stable")


FORMS = {
    "noise.csv": lambda rows: rows[["time"]].assign(mid=(rows["bid"] + rows["ask"]) / 2),
    "date.csv": lambda rows: rows[["time", "price"]].assign(date=rows["time"]),
    "trades.parquet": lambda rows: rows[["time", "price"]],
    "trades.csv.gz": lambda rows: rows[["time", "price"]],
    "apart.csv": lambda rows: rows[["price"]].assign(date=rows["time"].dt.date, time=rows["time"].dt.time),
    "quotes.csv": lambda rows: rows[["time", "bid", "ask"]],
    "dt.csv": lambda rows: rows[["time", "price"]].set_axis(["DT", "PRICE"], axis=1),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms_of_the_same_events(name, tmp_path, cli):
    rows, path = quotes(), tmp_path / name
    getattr(FORMS[name](rows), "to_parquet" if name.endswith("parquet") else "to_csv")(path, index=False)
    jumps = np.diff(rows["price"], prepend=rows["price"][0])
    times = (rows["time"] - rows["time"][0]).dt.total_seconds().to_numpy()
    expected = estimate_correlations(times[jumps != 0], jumps[jumps != 0], [2], bin_width=2)
    found = cli(*EVENTS, path).json
    assert found["method"] == expected.method
    np.testing.assert_allclose([found["C"], *found["D"]], [expected.C, *expected.D], atol=1e-9)


def test_bids_and_asks_that_take_turns_are_not_one_price(tmp_path):
    rows = quotes()
    one_side_a_row(rows).to_csv(tmp_path / "XYZ.csv", index=False)
    with pytest.warns(UserWarning, match="taken as quotes"):
        (jumps,) = read_events(tmp_path / "XYZ.csv").jumps
    assert np.abs(jumps).max() < 0.016 and jumps.sum() == pytest.approx(rows["price"].diff().sum())


def test_every_file_is_read_and_the_stretch_is_of_each_path(tmp_path, cli):
    days = [quotes(seed, f"2024-03-{14 + seed}")[["time", "price"]] for seed in range(2)]
    for name, rows in zip("ab", days, strict=True):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    pd.concat(rows.assign(session=index) for index, rows in enumerate(days)).to_csv(tmp_path / "both.csv", index=False)
    window = ("--start", 120, "--end", 1080)
    apart = cli(*EVENTS, tmp_path / "a.csv", "--events", tmp_path / "b.csv", *window).json
    assert apart == cli(*EVENTS, tmp_path / "both.csv", *window).json and "in 2 paths" in apart["method"]
    assert abs(apart["mean_intensity"] - 0.5) < 4 * apart["mean_intensity_error"] < 0.1
    assert abs(apart["C"][0]) < 4 * apart["C_error"][0]
    assert "has rows only from 0 to" in cli(*EVENTS, tmp_path / "both.csv", "--end", 2000).err


@pytest.mark.parametrize("step", [1, 0.1, 1 / 60])
def test_bins_must_hold_whole_steps_of_the_stamps(step):
    random = np.random.default_rng(0)
    times, jumps = step * np.floor(random.exponential(size=6000).cumsum()), random.choice([-1, 1], 6000)
    lags = step * np.array([1, 2, 3])
    with pytest.raises(InputError, match=f"steps of {step:g}"):
        estimate_correlations(times, jumps, lags, bin_width=step / 2)
    for centres in (lags, lags + step / 2):
        found = estimate_correlations(times, jumps, centres, bin_width=step)
        assert np.all(np.abs(found.C) < 4 * found.C_error) and np.all(found.C_error < 0.05 / step**2)


def test_a_mask_is_not_ignored():
    times, jumps = np.random.default_rng(0).exponential(size=2000).cumsum(), np.ones(2000)
    masked = np.ma.masked_where(times > 1000, jumps)
    for arguments in ((times, masked), ([times], [masked]), (np.ma.array([times], mask=[masked.mask]), [jumps])):
        with pytest.raises(InputError, match="masked"):
            estimate_correlations(*arguments, [2], bin_width=2)


def test_a_plain_file_needs_no_extra(tmp_path):
    quotes()[["time", "price"]].to_csv(tmp_path / "XYZ.csv", index=False)
    program = (
        "import sys; sys.modules.update(pandas=None, pyarrow=None)\n"
        "from qhawkes.numerics import read_events\n"
        "print(len(read_events(sys.argv[1]).times[0]))"
    )
    run = subprocess.run([sys.executable, "-c", program, tmp_path / "XYZ.csv"], capture_output=True, check=True)
    assert int(run.stdout) == np.count_nonzero(np.diff(quotes()["price"]))
