"""The same bars, written as each vendor writes them, read back the same."""

import bz2
import gzip
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.numerics import read_bars
from qhawkes.numerics.market.reading.names import file_symbol

OHLC = "{o},{h},{l},{c}"
PLAIN = "time,open,high,low,close"
LAYOUTS = {
    "yfinance": (
        "Price,Close,High,Low,Open,Volume\nTicker,XYZ,XYZ,XYZ,XYZ,XYZ\nDatetime,,,,,",
        "{t:%F %T}+00:00,{c},{h},{l},{o},{v}",
    ),
    "yfinance history": ("Datetime,Open,High,Low,Close,Adj Close,Volume", "{t:%F %T}-05:00," + OHLC + ",1.5,{v}"),
    "tradingview": (PLAIN + ",MA,Volume,Volume MA", "{s}," + OHLC + ",NaN,{v},7"),
    "tradingview iso": (PLAIN, "{t:%FT%T}Z," + OHLC),
    "metatrader 4": (None, "{t:%Y.%m.%d,%H:%M}," + OHLC + ",{v}"),
    "metatrader 5": (
        "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>",
        "{t:%Y.%m.%d\t%T}\t{o}\t{h}\t{l}\t{c}\t{v}\t0\t2",
    ),
    "binance": (None, "{s}000," + OHLC + ",{v},{e}999,1.5,77,3.5,0.5,0"),
    "binance microseconds": (None, "{s}000000," + OHLC + ",{v},{e}999999,1.5,77,3.5,0.5,0"),
    "binance header": ("open_time,open,high,low,close,volume,close_time,count", "{s}000," + OHLC + ",{v},{e}999,7"),
    "stooq": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>",
        "XYZ.US,5,{t:%Y%m%d,%H%M%S}," + OHLC + ",{v},0",
    ),
    "stooq bare": (None, "XYZ.US,5,{t:%Y%m%d,%H%M%S}," + OHLC + ",{v},0"),
    "stooq polish": ("Data,Czas,Otwarcie,Najwyższy,Najniższy,Zamknięcie", "{t:%F,%T}," + OHLC),
    "finam": ("<DATE>;<TIME>;<OPEN>;<HIGH>;<LOW>;<CLOSE>", "{t:%d/%m/%y;%H:%M};{o};{h};{l};{c}"),
    "finam packed": ("<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", "{t:%d%m%y,%H%M}," + OHLC),
    "finam year first": ("<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", "{t:%y%m%d,%H%M%S}," + OHLC),
    "histdata": (None, "{t:%Y%m%d %H%M%S};{o};{h};{l};{c};0"),
    "dukascopy": ("Gmt time,Open,High,Low,Close,Volume", "{t:%d.%m.%Y %T}.000," + OHLC + ",{v}"),
    "dukascopy local": ("Local time,Open,High,Low,Close", "{t:%d.%m.%Y %T}.000 GMT+0100," + OHLC),
    "coinbase order": (None, "{s},{l},{h},{o},{c},{v}"),
    "close first": (None, "{t:%F %T},{c},{h},{l},{o},{v}"),
    "nanoseconds": (PLAIN, "{s}000000000," + OHLC),
    "float epoch": (PLAIN, "{s}.0," + OHLC),
    "packed stamp": (PLAIN, "{t:%Y%m%d%H%M}," + OHLC),
    "lost zeros": ("date," + PLAIN, "{t:%Y%m%d},{t.hour}{t:%M%S}," + OHLC),
    "time before date": ("Time,Date,O,H,L,C", "{t:%H:%M,%F}," + OHLC),
    "american": ("Date,Open,High,Low,Last", "{t.month}/{t.day}/{t:%Y %I:%M %p}," + OHLC),
    "day first": (PLAIN, "{t:%d/%m/%Y %H:%M}," + OHLC),
    "month name": (PLAIN, '"{t:%a, %b %d, %Y %I:%M:%S %p}",' + OHLC),
    "short month name": (PLAIN, "{t:%d-%b-%y %H:%M}," + OHLC),
    "dashes": (PLAIN, "{t:%F_%H-%M-%S}," + OHLC),
    "zone name": (PLAIN, "{t:%Y%m%d  %T} US/Eastern," + OHLC),
    "serial": (PLAIN, "{serial:.5f}," + OHLC),
    "serial apart": ("Date," + PLAIN, "{day},{fraction:.8f}," + OHLC),
    "midnight date": ("Date," + PLAIN, "{t:%F} 00:00:00,{t:%T}," + OHLC),
    "title": ("Export of 2024-03-15, 5 min\n\n# UTC\nDATE,OPEN,HIGH,LOW,CLOSE\n,USD,USD,USD,USD", "{t}," + OHLC),
    "row numbers": ("," + PLAIN, "{n},{t}," + OHLC),
    "numbered header": ("0,1,2,3,4", "{s}," + OHLC),
    "r": ('"XYZ.Open" "XYZ.High" "XYZ.Low" "XYZ.Close"', '"{t}" {o} {h} {l} {c}'),
    "spaces": ("datetime open high low close", "{t}  {o}   {h} {l} {c}"),
    "pipes": ("time|1. open|2. high|3. low|4. close", "{t}|{o}|{h}|{l}|{c}"),
    "bid only": ("date,BidOpen,BidHigh,BidLow,BidClose", "{t}," + OHLC),
    "foreign": ("aika,avaus,ylin,alin,päätös", "{t}," + OHLC),
    "one quoted column": (f'"{PLAIN}"', '"{t},' + OHLC + '"'),
    "dollars": (PLAIN, '{t},"${o:,.2f}","${h:,.2f}","${l:,.2f}","${c:,.2f}"'),
    "unix and date": ("unix,date,symbol,open,high,low,close,Volume BTC", "{s},{t},XYZ," + OHLC + ",{v}"),
}


def lines(frame, row):
    for n, (t, o, h, low, c, v) in enumerate(frame.itertuples()):
        s = int(t.timestamp())
        day, fraction = 25569 + s // 86400, s % 86400 / 86400
        yield row.format(
            n=n, t=t, o=o, h=h, l=low, c=c, v=v, s=s, e=s + 299, day=day, fraction=fraction, serial=day + fraction
        )


@pytest.mark.parametrize(
    ("name", "newest_first"),
    [
        pytest.param(name, reverse, marks=pytest.mark.slow if place % 4 != 2 * reverse else ())
        for place, name in enumerate(LAYOUTS)
        for reverse in (False, True)
    ],
)
def test_vendor_layouts(name, newest_first, market, tmp_path):
    frame, (header, row) = market.bars(market.times(days=4, first="2024-03-11")), LAYOUTS[name]
    body = list(lines(frame, row))[:: -1 if newest_first else 1]
    (tmp_path / "XYZ.csv").write_text("\n".join([header] * bool(header) + body), encoding="utf-8")
    bars = read_bars(tmp_path / "XYZ.csv")
    market.assert_same(bars, frame)
    reading = bars.reading
    assert (reading.bars, reading.bar_seconds, reading.session) == (len(frame), 300, "09:30-16:00")
    assert (reading.first, reading.last) == ("2024-03-11 09:30:00", "2024-03-14 15:55:00")
    assert bars.symbols[0].startswith("XYZ") and not reading.dropped and not reading.warnings
    assert (bars.events is not None) == name.startswith("binance")


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("layouts")


@pytest.mark.slow
@given(
    order=st.permutations(["time", "open", "high", "low", "close", "volume"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1251"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    decimal=st.sampled_from(".,"),
    case=st.sampled_from([str.upper, str.title, " {} ".format, None]),
)
def test_any_dialect_and_column_order(order, separator, encoding, ending, decimal, case, market, scratch):
    frame = market.bars(market.times(days=2), level=100.0)
    header = case is not None and [case(name) for name in order]
    text = frame.reset_index()[order].to_csv(sep=separator, decimal=decimal, index=False, header=header)
    (scratch / "a.csv").write_bytes(("Котировки\n" + text).replace("\n", ending).encode(encoding))
    market.assert_same(read_bars(scratch / "a.csv"), frame)


@pytest.mark.parametrize(
    ("write", "scale"),
    [
        (lambda x: f"{x:,.2f}".replace(",", "_").replace(".", ",").replace("_", "."), 1),
        (lambda x: f"{x:,.2f}".replace(",", "\u00a0").replace(".", ","), 1),
        (lambda x: f"{x:,.2f}".replace(",", "'"), 1),
        (lambda x: f"{x:.3f}", 1),
        (lambda x: f"{x:.3f}".replace(".", ","), 1),
        (lambda x: f"{x:,.0f}", 0),
        (lambda x: f"{x:,.0f}".replace(",", "."), 0),
    ],
)
def test_thousands_and_decimal_marks(write, scale, market, tmp_path):
    frame = market.bars().drop(columns="volume")
    assert frame["low"].min() < 999 and frame["high"].max() > 1001
    frame = frame if scale else (frame + [0, 1, -1, 0]).round()
    frame.map(write).to_csv(tmp_path / "a.csv", sep=";")
    market.assert_same(read_bars(tmp_path / "a.csv"), frame)


@pytest.mark.parametrize("kind", ["gz", "bz2", "xz", "zst", "zip", "tar"])
def test_compression_is_told_by_content(kind, market, tmp_path):
    frame, path = market.bars(), tmp_path / "bars.bin"
    data = frame.to_csv().encode()
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("XYZ.csv", data)
            archive.writestr("XYZ.txt", "a report of gaps")
    elif kind == "tar":
        (tmp_path / "XYZ.csv").write_bytes(data)
        with tarfile.open(path, "w:gz") as archive:
            archive.add(tmp_path / "XYZ.csv", "XYZ.csv")
    else:
        pack = {"gz": gzip, "bz2": bz2, "xz": lzma}.get(kind)
        path.write_bytes(pack.compress(data) if pack else pa.compress(data, "zstd", asbytes=True))
    market.assert_same(read_bars(path), frame)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.rename_axis(None),
        lambda frame: frame.tz_localize("America/New_York"),
        lambda frame: frame.set_axis(frame.index.as_unit("ms").asi8),
        lambda frame: frame.set_axis(frame.index.asi8 / 1e9).rename_axis("timestamp"),
        lambda frame: frame.assign(date=frame.index.date, time=frame.index.time).reset_index(drop=True),
        lambda frame: frame.assign(ticker=pd.Categorical(["XYZ"] * len(frame)), tags=[[1]] * len(frame)),
    ],
)
def test_parquet_and_frames(change, market, tmp_path):
    frame = market.bars()
    change(frame).to_parquet(tmp_path / "XYZ.parquet")
    for source in (tmp_path / "XYZ.parquet", change(frame)):
        bars = read_bars(source)
        market.assert_same(bars, frame)
        assert (bars.reading.first, bars.reading.session) == ("2024-03-06 09:30:00", "09:30-16:00")


@pytest.mark.parametrize("form", ["files", "long", "bare long", "wide", "wide by ticker", "flat", "parquet", "hive"])
def test_panels(form, market, tmp_path):
    # NA is a ticker, and C and LOW are also names of columns.
    frames = {name: market.bars(seed=seed).iloc[seed * 78 :] for seed, name in enumerate(["C", "LOW", "NA"])}
    long = pd.concat(frames, names=["symbol"]).swaplevel().sort_index()
    wide = pd.concat({name: frame.rename(columns=str.title) for name, frame in frames.items()}, axis=1, sort=True)
    if form == "files":
        for name, frame in frames.items():
            frame.to_csv(tmp_path / f"{name}_5min.csv")
    elif form == "hive":
        long.reset_index().to_parquet(tmp_path, partition_cols=["symbol"])
    elif form == "parquet":
        wide.swaplevel(axis=1).to_parquet(tmp_path / "all.parquet")
    elif "long" in form:
        long.to_csv(tmp_path / "all.csv", header=form == "long")
    else:
        flat = wide.set_axis([f"{role}_{name}" for name, role in wide.columns], axis=1)
        {"wide": wide.swaplevel(axis=1), "wide by ticker": wide, "flat": flat}[form].to_csv(tmp_path / "all.csv")
    bars = read_bars(tmp_path)
    assert bars.symbols == tuple(frames) and bars.reading.bars == len(long) and not bars.reading.warnings
    for index, frame in enumerate(frames.values()):
        market.assert_same(bars, frame, index)
    assert bars.complete_sessions == 4 and np.isnan(bars.open[2, :2]).all()


def test_overlapping_files_of_one_symbol(market, tmp_path):
    frame = market.bars()
    frame[:300].to_csv(tmp_path / "XYZ-5m-2024-03-06.csv")
    frame[250:].to_csv(tmp_path / "XYZ-5m-2024-03-11.csv")
    bars = read_bars([tmp_path / "XYZ-*.csv", tmp_path / "XYZ-5m-2024-03-11.csv"])
    market.assert_same(bars, frame)
    assert bars.symbols == ("XYZ",) and bars.reading.dropped == {"repeated": 50}


def test_file_names_do_not_overrule_the_bars(market, tmp_path):
    for seed in (1, 2):
        market.bars(seed=seed).to_csv(tmp_path / f"200{seed}.csv")
    assert read_bars(tmp_path).symbols == ("2001", "2002")
    frame, paths = market.bars(), [tmp_path / "early.csv", tmp_path / "late.csv"]
    frame[:234].to_csv(paths[0])
    frame[234:].to_csv(paths[1])
    assert "--symbol" in read_bars(paths).reading.warnings[0]
    market.assert_same(read_bars(paths, symbol="XYZ"), frame)


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("DAT_ASCII_EURUSD_M1_201901.csv", "EURUSD"),
        ("YNDX_160101_161231.csv", "YNDX"),
        ("EURUSD_M5_202001020000_202012312355.csv", "EURUSD"),
        ("EURUSD_Candlestick_5_M_BID_01.01.2020-31.01.2020.csv", "EURUSD_BID"),
        ("NYSE_X, 5_a1b2c.csv", "NYSE_X"),
        ("1000SHIBUSDT-5m-2024-01.zip", "1000SHIBUSDT"),
        ("XYZ/2024/01.csv", "XYZ"),
        ("000001.SZ.csv", "000001.SZ"),
        ("stock_12.csv", "stock_12"),
        ("3M.csv", "3M"),
        ("XYZ.tar.gz/2024-01.csv", "XYZ"),
        ("market/DATA.csv", "market"),
    ],
)
def test_symbol_from_file_name(name, symbol):
    assert file_symbol(name) == symbol


@pytest.mark.parametrize("ticker", ["BTC-USD", "PX", "TIME"])
def test_tickers_that_read_like_parts_of_a_columns_name(ticker, market):
    frames = {name: market.bars(seed=seed).rename(columns=str.title) for seed, name in enumerate(["A", ticker])}
    wide = pd.concat(frames, axis=1)
    for table in (wide, wide.swaplevel(axis=1), wide.set_axis([f"{b}_{a}" for a, b in wide.columns], axis=1)):
        bars = read_bars(table)
        assert bars.symbols == ("A", ticker)
        market.assert_same(bars, market.bars(seed=1), 1)


def test_a_ticker_is_not_taken_for_a_year():
    assert [file_symbol(name) for name in ("1925.T.csv", "2010.SR_2024.csv", "X_2024.csv")] == [
        "1925.T",
        "2010.SR",
        "X",
    ]


@pytest.mark.parametrize(
    "content", ["", "No data", "Price,Close,High,Low,Open\nTicker,1925.T,1925.T,1925.T,1925.T\nDate,,,,"]
)
def test_a_delisted_symbols_empty_file_is_named_and_left_out(content, market, tmp_path):
    market.bars().to_csv(tmp_path / "XYZ.csv")
    (tmp_path / "GONE.csv").write_text(content)
    bars = read_bars(tmp_path)
    assert bars.symbols == ("XYZ",) and "GONE.csv" in bars.reading.warnings[0]
