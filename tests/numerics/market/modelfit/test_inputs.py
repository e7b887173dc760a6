"""Each way of giving the same data gives the same fit."""

import numpy as np
import pandas as pd
import pytest

from qhawkes.numerics import InputError, fit_events, fit_returns, save_model, save_simulation, simulate


def test_closes_in_a_file_a_series_or_an_array_are_their_log_differences(kit, tmp_path):
    returns = kit.gjr_returns(600, seed=1)
    closes = pd.Series(
        50 * np.exp(np.cumsum([0, *returns]) / 100), pd.bdate_range("2020-01-01", periods=601), name="Close"
    )
    closes.to_csv(tmp_path / "closes.csv", index_label="Date")
    expected = fit_returns(returns, kit.gjr, checks=False)
    with_volume = pd.DataFrame({"Close": closes, "Volume": 7.0})
    for source in tmp_path / "closes.csv", closes, closes[::-1], closes.to_numpy(), with_volume, np.log(closes).diff():
        fit = fit_returns(source, kit.gjr, unit=0.01, checks=False)
        assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
        assert fit.warnings == expected.warnings
    frame = fit_returns(closes[::-1], kit.gjr, unit=0.01, checks=False).filter()
    assert frame.index.equals(closes.index[::-1])
    assert frame["return"].tolist() == pytest.approx([*returns[::-1], np.nan], nan_ok=True)
    for wrong, reason in (np.log(closes / 50), "not positive"), (np.exp(returns / 100), "ratios of prices"):
        with pytest.raises(InputError, match=reason):
            fit_returns(wrong, kit.gjr)


def test_a_hole_a_split_and_bars_of_another_length_are_pointed_out(kit):
    closes = pd.Series(np.exp(kit.gjr_returns(1000, seed=1).cumsum() / 100), pd.bdate_range("2020-01-01", periods=1000))
    split, holed = closes.where(closes.index < "2021-03-01", closes / 2), closes.drop(closes["2021-02":"2021-02"].index)
    for source, words in (split, "at 2021-03-01, makes"), (holed, "takes 31 days, up to 2021-03-01"), (closes, ""):
        fit = fit_returns(source, kit.gjr, unit=0.01, checks=False)
        assert [words in warning for warning in fit.warnings if "closes" in warning] == [True] * bool(words)
    with pytest.raises(InputError, match="these bars last 604,800 s"):
        fit.score(closes[::5])


def test_the_state_lasts_over_nights_only_if_asked_and_bars_keep_their_length(kit, tmp_path):
    returns = kit.gjr_returns(1200, seed=1).reshape(10, 120)
    opens = pd.bdate_range("2024-01-08 10:00", periods=10, normalize=False).to_numpy()
    times = (opens[:, None] + np.arange(121) * np.timedelta64(1, "m")).ravel()
    logs = np.cumsum(np.insert(returns, 0, 30.0, axis=1)) / 1e4  # a leap each night, which is no return
    pd.DataFrame({"time": times, "close": 50 * np.exp(logs)}).to_csv(tmp_path / "bars.csv", index=False)
    for nights, same in (False, returns), (True, returns.ravel()):
        fit = fit_returns(tmp_path / "bars.csv", kit.gjr, unit=1e-4, nights=nights, checks=False)
        assert (fit.observations, fit.sessions) == (1200, 1 if nights else 10)
        assert fit.log_likelihood == pytest.approx(fit_returns(same, kit.gjr, checks=False).log_likelihood, abs=1e-5)


def test_symbols_are_separate_histories_whose_errors_allow_for_moving_together(kit):
    returns = pd.Series(kit.gjr_returns(2000, seed=1), pd.bdate_range("2010-01-01", periods=2000))
    one, twins = (
        fit_returns(data, kit.gjr, checks=False) for data in (returns, pd.DataFrame({"A": returns, "B": returns}))
    )
    assert twins.log_likelihood == pytest.approx(2 * one.log_likelihood)
    assert twins.standard_errors == pytest.approx(one.standard_errors, rel=1e-3)
    assert twins.filter().loc["B", "variance"].tolist() == pytest.approx(one.filter()["variance"].tolist(), rel=1e-4)


def test_kinds_come_from_a_column_from_signs_or_from_symbols(kit, ticks, tmp_path):
    times, signs, end = ticks
    names, window = np.where(signs > 0, "up", "DOWN"), {"start": 0, "end": end, "checks": False}
    expected = fit_events(times, kit.up_and_down, kind=names, **window).log_likelihood
    table = pd.DataFrame({"time": times, "what": names, "size": 3}, index=np.arange(len(times)) + 7)
    table[::-1].to_csv(tmp_path / "kinds.csv", index=False, sep=";", decimal=",")
    prices = pd.DataFrame({"time": [0, *times], "price": 500 + np.cumsum([0, *signs]) / 100})
    for source, options in [
        (times, {"changes": signs * 1e-4}),
        (tmp_path / "kinds.csv", {"kind": "What"}),
        (tmp_path / "kinds.csv", {"kind": "2"}),
        (prices, {}),
        (table[["time", "what"]].rename(columns={"what": "symbol"}), {}),
        (table, {"kind": "what"}),
    ]:
        fit = fit_events(source, kit.up_and_down, **options, **window)
        assert fit.log_likelihood == pytest.approx(expected, abs=1e-6), options
    assert fit.filter().index.equals(table.index)
    assert fit.filter()["kind"].tolist() == [name.lower() for name in names]
    for options, reason in (
        ({"kind": "side"}, "no column 'side'"),
        ({"kind": "size"}, "have others"),
        ({}, "nothing tells"),
    ):
        with pytest.raises(InputError, match=reason):
            fit_events(table if options else times, kit.up_and_down, **options)


def test_events_that_share_a_stamp_are_all_kept(kit, ticks):
    times, signs, _ = ticks
    stamps = pd.Timestamp("2024-03-15 09:30") + pd.to_timedelta(np.floor(100 * times) * 10, "ms")
    fit = fit_events(stamps, kit.up_and_down, kind=np.where(signs > 0, "up", "down"), checks=False)
    assert fit.observations == len(times)
    assert "share their stamp" in fit.warnings[0]
    assert abs(fit.estimates["beta"] - 5) < 4 * fit.standard_errors["beta"]
    bare = fit_events(np.floor(100 * times) / 100, kit.up_and_down, kind=fit.filter()["kind"].values, checks=False)
    assert bare.estimates == pytest.approx(fit.estimates, rel=1e-3)


def test_stamps_keep_their_zone_and_idle_marks_are_pointed_out(kit, ticks):
    stamps = pd.Timestamp("2024-03-15 09:30", tz="Europe/Paris") + pd.to_timedelta(ticks[0], "s")
    for marks in None, ticks[1]:
        fit = fit_events(stamps, kit.hawkes, mark=marks, checks=False)
        assert fit.filter().index.equals(stamps)
        assert any("have no effect" in warning for warning in fit.warnings) == (marks is not None)
    sized = kit.process({"b": 1, "s": 1}, state=["x"], intensity="b", jump={}, jumps={"law": "lognormal", "sigma": "s"})
    with pytest.raises(InputError, match="is -1, and its law allows only 0 to inf"):
        fit_events(ticks[0], sized, mark=ticks[1])


@pytest.mark.parametrize("name", ["run.csv", "run.npz"])
def test_the_command_reads_a_saved_simulation_with_its_kinds(kit, cli, tmp_path, name):
    run = simulate(kit.up_and_down, horizon=500, paths=3, seed=1, record="events")
    save_simulation(run, tmp_path / name)
    save_model(kit.up_and_down, tmp_path / "model.toml")
    expected = fit_events(run, kit.up_and_down, checks=False)
    for flags in [], ["--kind", "kind"]:
        found = cli(
            "calibrate", tmp_path / name, "--model", tmp_path / "model.toml", "--no-checks", "--json", *flags
        ).json
        assert found["estimates"] == pytest.approx(expected.estimates)
        assert found["standard_errors"] == pytest.approx(expected.standard_errors)
        assert (found["log_likelihood"], found["sessions"]) == (pytest.approx(expected.log_likelihood), 3)


@pytest.mark.slow
def test_marks_come_from_a_column_and_the_day_finds_its_shape(kit, tmp_path):
    generator = np.random.default_rng(1)
    days = []
    for day in pd.bdate_range("2024-01-08", periods=5):
        seconds = np.concatenate(
            [3600 * (hour + generator.random(count)) for hour, count in enumerate([400, 100, 100], 10)]
        )
        days.append(pd.DataFrame({"time": day + pd.to_timedelta(np.sort(seconds), "s")}))
    table = pd.concat(days).assign(magnitude=generator.lognormal(0, 0.5, 3000))
    table.to_csv(tmp_path / "quakes.csv", index=False)
    model = kit.process({"b": 1, "s": 1}, state=["x"], intensity="b", jump={}, jumps={"law": "lognormal", "sigma": "s"})
    fit = fit_events(tmp_path / "quakes.csv", model, mark="magnitude", reading={"session": "10:00-13:00"}, checks=False)
    assert fit.estimates == pytest.approx(
        {"b": 600 / 10_800, "s": np.sqrt(np.mean(np.log(table["magnitude"]) ** 2))}, rel=0.01
    )
    assert np.all(np.abs(fit.shape - [2, 2, 0.5, 0.5, 0.5, 0.5]) < 4 * fit.shape_errors)
    assert fit.score(tmp_path / "quakes.csv") == pytest.approx(fit.log_likelihood)
