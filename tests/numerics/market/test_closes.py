"""Closing prices alone give whatever needs no range."""

import numpy as np
import pandas as pd
import pytest

from qhawkes.numerics import QARCH, InputError, NoAnswerError, normalise, read_bars, simulate_qarch, stylised_facts


@pytest.fixture(scope="module")
def closes(market):
    return market.bars(market.times(days=60))[["close"]]


@pytest.mark.parametrize("name", ["close", "Price", "Last", "XYZ"])
def test_a_return_runs_from_the_close_before_it_in_its_session(name, closes):
    panel = normalise(read_bars(closes.set_axis([name], axis=1)), daily="none", pattern="none", outlier_sigmas=None)
    returns = np.diff(np.log(closes.to_numpy().reshape(60, 78)))
    assert np.isnan(panel.returns[0, :, 0]).all()
    np.testing.assert_allclose(
        panel.returns[0, :, 1:], (returns - returns.mean()) / np.sqrt(np.mean(returns**2)), atol=1e-9
    )


@pytest.mark.parametrize("other", ["Volume", "Trades", "Open"])
def test_a_column_named_price_is_the_close_beside_other_columns(other, closes):
    bars = read_bars(pd.DataFrame({other: 1000.0, "Price": closes["close"]}))
    assert bars.closes_alone and np.array_equal(bars.close.ravel(), closes["close"])


def test_a_column_for_each_symbol(closes, market):
    other = market.bars(closes.index, seed=1, level=50)["close"]
    bars = read_bars(pd.DataFrame({"AAA": closes["close"], "BBB": other}))
    assert bars.symbols == ("AAA", "BBB") and np.array_equal(bars.close[1].ravel(), other)


def test_facts_leave_out_what_needs_a_range(closes, tmp_path, cli):
    closes.to_csv(tmp_path / "XYZ.csv")
    outcome, facts = cli("facts", tmp_path, "--json"), stylised_facts(tmp_path)
    assert outcome.json == facts.as_dict() and "need a high and a low" in str(facts)
    assert (facts.hill, facts.asymmetry, facts.return_hill.count) == (None, None, 45)
    assert [axes.get_title() for axes in facts.plot().axes] == ["Tail of the returns", "Hill plot"]
    with pytest.raises(NoAnswerError, match="closing prices alone"):
        facts.to_frame()
    with pytest.raises(InputError, match="--lags"):
        stylised_facts(tmp_path, lags=3)


@pytest.mark.slow
def test_fit_recovers_a_kernel_from_closes(market, tmp_path, cli):
    truth = {"g": 0.09, "alpha": 0.6, "k0": 0.14, "omega": 0.15}
    returns = simulate_qarch(QARCH.parametric(baseline=0.4, **truth, dof=15), bins=78, sessions=1500, seed=0)
    prices = pd.Series(100 * np.exp(1e-3 * returns.cumsum()), market.times(days=1500), name="close")
    prices.to_csv(tmp_path / "XYZ.csv")
    flags = ("--daily", "none", "--pattern", "none", "--outlier-sigmas", "none", "--long-lags", 0)
    fit = cli("fit", tmp_path, *flags, "--json").json
    for name, value in truth.items():
        assert abs(fit[name] - value) < 4 * fit["standard_errors"][name]
    assert fit["k0"] > 4 * fit["standard_errors"]["k0"]


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("tickers", ["C V T O LOW", "C XOM", "O H L C V", "AAPL N TS", "aapl c v", "T", "W X Y Z"])
def test_tickers_may_have_the_names_of_columns(tickers, daily, market, tmp_path):
    """The second symbol lies above the first and the fourth, and the third below, as a high and a low do."""
    times = pd.bdate_range("2020-01-01", periods=468) if daily else market.times()
    names, levels = tickers.split(), [110, 130, 100, 120, 40]
    frame = pd.DataFrame({name: market.bars(times, seed, levels[seed])["close"] for seed, name in enumerate(names)})
    frame.to_csv(tmp_path / "closes.csv")
    for bars in map(read_bars, (frame, tmp_path)):
        assert bars.symbols == tuple(sorted(names))
        np.testing.assert_allclose(bars.close.reshape(len(names), -1), frame[list(bars.symbols)].T)


@pytest.mark.parametrize("names", ["OHLCV", "CV", "ocv"])
def test_letters_that_do_name_the_parts_of_a_bar(names, market):
    frame = market.bars()
    bars = read_bars(frame.rename(columns=lambda name: name[0])[list(names.lower())].set_axis(list(names), axis=1))
    assert not bars.reading.warnings and np.array_equal(bars.close.ravel(), frame["close"])


def test_closes_that_grow_many_times_over_or_stand_in_a_long_table():
    steps = np.random.default_rng(0).normal([0, 0.005], 0.02, (1000, 2))
    frame = pd.DataFrame(10 * np.exp(steps.cumsum(0)), pd.bdate_range("2020-01-01", periods=1000), ["AAA", "BBB"])
    for form in (frame, frame.stack(), frame.rename_axis("date").reset_index().melt("date"), frame.assign(CCC=1.0)):
        bars = read_bars(form)
        np.testing.assert_array_equal(bars.close[..., 0], frame.T)
    assert "left out, 1: CCC" in bars.reading.warnings[0]


def test_in_a_wide_table_a_blank_is_a_hole_and_other_text_a_fault(closes):
    frame = pd.DataFrame({"AAA": closes["close"], "BBB": 2 * closes["close"]}).astype(str)
    frame.iloc[[5, 9], 1] = "", "#DIV/0!"
    bars = read_bars(frame)
    assert bars.count == frame.size - 2 and bars.reading.dropped == {"with a missing or unreadable price": 1}


@pytest.mark.parametrize("names", [["return"], ["Close"], ["AAA", "BBB"], None])
def test_a_file_of_returns_is_refused_as_such(names, closes, tmp_path, cli):
    returns = np.log(closes["close"]).diff().dropna()
    pd.DataFrame(dict.fromkeys(names or [""], returns)).to_csv(tmp_path / "XYZ.csv", header=bool(names))
    result = cli("fit", str(tmp_path / "XYZ.csv"))
    assert result.status == 2 and "seems to hold returns" in result.err


def test_closes_with_a_negative_code_for_holes_are_no_returns(closes):
    coded = closes.copy()
    coded.iloc[::3] = -1
    assert read_bars(coded).reading.dropped == {"with a price of zero or less": len(closes) // 3}
