"""A guess that changes the result gets a warning, a flag overrides it whole, and a bad print is named by its line."""

import numpy as np
import pandas as pd
import pytest

from qhawkes.numerics import InputError, read_bars, stylised_facts


@pytest.fixture
def path(tmp_path):
    return tmp_path / "XYZ.csv"


@pytest.mark.parametrize("spike", ["04:00", "08:00", "08:25", "17:30"])
def test_a_burst_in_the_extended_hours_does_not_move_the_session(spike, market):
    frame = market.bars(market.times(days=5, hours=("04:00", "20:00")))
    regular = frame.between_time("09:30", "15:55").index
    frame.loc[regular, "volume"] *= 100
    frame.loc[frame.at_time(spike).index, "volume"] *= 150
    bars = read_bars(frame)
    market.assert_same(bars, frame.loc[regular])
    assert bars.reading.session == "09:30-16:00" and "570 bars are dropped; see --session" in bars.cautions()[0]
    assert read_bars(frame, session="04:00-20:00").count == len(frame)


@pytest.mark.parametrize("session", [None, "09:15-15:15"])
def test_a_market_that_opens_on_a_quarter_is_not_stamped_late(session, market):
    frame = market.bars(market.times(days=5, hours=("09:15", "15:15"), minutes=15))
    bars = read_bars(frame, session=session)
    market.assert_same(bars, frame)
    assert (bars.reading.session, bars.cautions()) == ("09:15-15:15", ())


def test_stamps_taken_as_ends_are_a_warning_unless_the_flag_says_so(market):
    frame = market.bars(market.times(hours=("09:35", "16:05")))
    assert "see --stamps" in read_bars(frame).cautions()[0]
    assert [read_bars(frame, stamps=end).cautions() for end in ("start", "end")] == [(), ()]


@pytest.mark.parametrize(("role", "factor"), [("low", 0.01), ("low", 0.8), ("high", 10)])
def test_a_stray_high_or_low_is_named_by_its_line(role, factor, market, path):
    frame = market.bars(market.times(days=30))
    clean = stylised_facts(frame.drop(frame.index[1600]), lags=3, resamples=100)
    frame.loc[frame.index[1600], role] *= factor
    frame.to_csv(path)
    facts = stylised_facts(path, lags=3, resamples=100)
    assert "line 1602" in facts.warnings[0]
    np.testing.assert_allclose(facts.asymmetry.forward, clean.asymmetry.forward)
    assert read_bars(path, strays="none").count == len(frame)


def test_a_crash_that_stays_is_no_stray(market):
    frame = market.bars()
    frame.iloc[200, [2, 3]] *= 0.7
    frame.iloc[201:, :4] *= 0.7
    market.assert_same(read_bars(frame), frame)


def test_an_epoch_that_a_spreadsheet_rounded_gives_way_to_the_other_column(market, path):
    frame = market.bars().reset_index()
    frame.insert(0, "unix", [f"{time.value / 1e6:.5E}" for time in frame["time"]])
    frame.rename(columns={"time": "date"}).to_csv(path, index=False)
    market.assert_same(read_bars(path), frame)


@pytest.mark.parametrize("columns", [None, "time,open,high,low,close,volume"])
@pytest.mark.parametrize("unit", ["ms", "s"])
def test_times_after_midnight_take_the_date_of_the_name(unit, columns, market, tmp_path):
    frame = market.bars(market.times(first="2024-04-01", days=1))
    numbered = frame.set_axis((frame.index - frame.index.normalize()) // pd.Timedelta(1, unit))
    numbered.to_csv(tmp_path / "20240401_xyz_minute_trade.csv", header=False)
    bars = read_bars(tmp_path, columns=columns)
    market.assert_same(bars, frame)
    assert (str(bars.days[0]), bars.reading.session) == ("2024-04-01", "09:30-16:00")


@pytest.mark.parametrize("form", ["%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S000", "%d%b%Y:%H:%M:%S"])
def test_stamps_that_are_run_together(form, market, path):
    frame = market.bars()
    frame.to_csv(path, date_format=form)
    bars = read_bars(path)
    market.assert_same(bars, frame)
    assert bars.reading.first == "2024-03-06 09:30:00"


def test_a_zone_is_found_without_arrow(market, tmp_path, monkeypatch):
    """Arrow knows only the system's zones, which may lack the old names."""
    import pyarrow.compute

    for name in ("local_timestamp", "assume_timezone", "strftime"):
        monkeypatch.delattr(pyarrow.compute, name)
    frame = market.bars().tz_localize("US/Eastern")
    frame.to_parquet(tmp_path / "XYZ.parquet")
    for source in (frame, tmp_path):
        bars = read_bars(source)
        market.assert_same(bars, frame)
        assert bars.reading.session == "09:30-16:00"


def test_an_unknown_zone_is_named(market, tmp_path):
    import pyarrow as pa
    import pyarrow.parquet

    frame = market.bars()
    times = pa.array(frame.index.asi8).cast(pa.timestamp("ns", "Nowhere/Town"))
    pyarrow.parquet.write_table(pa.table({"time": times, **frame.to_dict("list")}), tmp_path / "XYZ.parquet")
    with pytest.raises(InputError, match="Nowhere/Town.*tzdata"):
        read_bars(tmp_path)


@pytest.mark.parametrize("name", ["numEvents", "No. Trades", "n", "Number of trades", "trade_count"])
def test_names_of_the_count_of_trades(name, market):
    frame = market.bars()
    counts = frame["volume"] // 100
    assert np.array_equal(read_bars(frame.assign(**{name: counts})).events.ravel(), counts)


@pytest.mark.parametrize(("cell", "symbol"), [("=1+1", "=1+1"), ("'=1+1", "=1+1"), ('="0700"', "0700")])
def test_a_symbol_keeps_its_equals_sign(cell, symbol, market, path):
    market.bars().assign(symbol=cell).to_csv(path)
    assert read_bars(path).symbols == (symbol,)


def test_a_workbook_has_a_symbol_on_each_sheet(market, tmp_path):
    frames = {name: market.bars(market.times(days=2), seed=seed) for seed, name in enumerate(["AAA", "BBB"])}
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made for a test"]}).to_excel(book, sheet_name="Notes", index=False)
        for name, frame in frames.items():
            frame.to_excel(book, sheet_name=name, startrow=2)
    bars = read_bars(tmp_path / "book.xlsx")
    assert bars.symbols == ("AAA", "BBB") and "Notes" in bars.reading.notes[0]
    for index, frame in enumerate(frames.values()):
        market.assert_same(bars, frame, index)
