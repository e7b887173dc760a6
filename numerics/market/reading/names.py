"""What the names of columns and files say."""

import datetime
import re
import unicodedata
from functools import lru_cache
from pathlib import PurePath

from qhawkes.numerics.market.reading.inputs import SUFFIXES
from qhawkes.numerics.market.reading.options import PRICES

_NAMES = {
    "open": "open o opening first otwarcie eroffnung ouverture apertura abertura открытие откр 开盘 开盘价 始値",
    "high": "high h hi highest max maximum najwyzszy hoch haut maximo maxima massimo максимум макс 最高 最高价 高値",
    "low": "low l lo lowest min minimum najnizszy tief bas minimo minima минимум мин 最低 最低价 安値",
    "close": "close c closing last closelast zamkniecie schluss cloture cierre fechamento chiusura "
    "закрытие 收盘 收盘价 終値",
    "volume": "volume vol v tickvol tickvolume ticks realvolume volumefrom wolumen volumen объем 成交量 出来高",
    "events": "events trades count n tradecount tradescount transactions barcount cnt deals 成交笔数",
    "symbol": "symbol symbols sym ticker tic instrument pair code tscode stock asset security secid ric permno"
    " variable",
    "stamp": "time date datetime timestamp t ts dt day unix epoch gmttime localtime opentime timeopen start begin "
    "datum zeit uhrzeit data czas fecha hora heure дата время 日期 时间",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_FILLERS = {"price", "prices", "px", "prc", "value", "kurs"}
_TIME_WORDS = {"time", "date", "datetime", "timestamp"}
_COUNTED, _NUMBER_OF = "(?:trade|event|transaction|deal)s?", "(?:n|no|nb|nr|num|number|count|cnt|total)"
_COUNT_OF_TRADES = re.compile(f"{_NUMBER_OF}(?:of)?{_COUNTED}|{_COUNTED}(?:num|count|cnt)")
_SUFFIXES = re.compile(f"({'|'.join(map(re.escape, SUFFIXES))})+$", re.IGNORECASE)
_ONE_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(0[1-9]|1[0-2])\2([0-3]\d)(?!\d)")
_TICK_NOISE = re.compile(
    r"_\d+_\d+_(?:message|orderbook)_\d+|(?<![a-z\d])(?:(?:agg)?trades?|quotes?|ticks?|bookticker)(?![a-z\d])"
    r"|(?<=_)t(?=(?:_(?:last|bid|ask))?_*$)|(?<=[._])(?:last|bid|ask)(?=_*$)",
    re.IGNORECASE,
)
_DATES = re.compile(
    r"(?!^\d{4}\.[a-z]{1,2}(?![a-z\d]))"  # 1925.T is a ticker in Tokyo
    r"(?<![a-z\d])(?:(?:19|20)\d\d(?:[-_.]?(?:0[1-9]|1[0-2])(?:[-_.]?[0-3]\d(?:\d{4}|\d{6})?)?|[-_]?q[1-4])?"
    r"|\d\d\.\d\d\.\d{4}|\d\d(?:0[1-9]|1[0-2])[0-3]\d[-_]\d{6})(?![a-z\d])",
    re.IGNORECASE,
)
_NOISE = re.compile(
    r"\(\d+\)$|,\s*\d+[a-z]?(?:_\w+)?(?=\s*(?:\(\d+\))?$)|^dat_[a-z]+_|_candlestick_\d+_[a-z]+|^part[-_]\d.*"
    r"|(?<![a-z\d])(?:\d+[-_ ]?(?:s|sec|m|min|mins|minutes?|h|hour|hours|d|day)|data|bars|ohlcv?|klines)(?![a-z\d])"
    r"|(?<=[-_ ])(?:[mh]\d\d?|part[-_ ]?\d+)(?![a-z\d])",
    re.IGNORECASE,
)


def name_words(name: str) -> list[str]:
    """Split a column's name into plain words, in lower case and without accents."""
    name = re.sub(r"^\W*\d\. ", "", name).replace("ż", "z")
    name = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


@lru_cache(maxsize=4096)  # each step of the search for a layout asks about every name
def column_role(name: str) -> tuple[str | None, str]:
    """Return what a column holds, and the rest of its name, which may be a symbol or a side of the book.

    >>> [column_role(name) for name in ("<OPEN>", "Adj Close", "BRK-B.High", "Close time", "Low (USD)", "rsi")]
    [('open', ''), ('close', 'Adj'), ('high', 'BRK-B'), ('end', ''), ('low', 'USD'), (None, '')]
    """
    # In Close_PX and ('TIME', 'Open') the capitals are a ticker, unlike in CLOSE_PX and Open Time.
    parts = sorted(re.findall(r"[^\W_]+", name), key=str.isupper)
    mixed = [part.isupper() for part in parts] == [False, True]
    if mixed and parts[0].lower() in (*PRICES, "volume") and parts[1].lower() in _FILLERS | _TIME_WORDS:
        return parts[0].lower(), parts[1]
    words = [word for word in name_words(name) if word not in _FILLERS]
    joined = "".join(words)
    if joined in ("closetime", "timeclose", "endtime", "end"):
        return "end", ""
    if joined in _ROLE_OF:
        return _ROLE_OF[joined], ""
    if _COUNT_OF_TRADES.fullmatch(joined):
        return "events", ""
    if _TIME_WORDS & set(words):
        return "stamp", ""
    # Capitals come last, since LOW and OPEN are also tickers.
    for spell in (str.lower, str.title, str.upper):
        for role in (*PRICES, "volume"):
            word = spell(role)
            whole_word = rf"(?:(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z])|(?<=^bid)|(?<=^ask)|(?<=^adj)){word}(?![a-z])"
            rest, found = re.subn(whole_word, "", name, count=1)
            if found:
                return role, re.sub(r"^[^\w^]+|\W+$", "", rest.replace("_", " ").strip()).strip()
    return None, ""


def may_be_ticker(name: str) -> bool:
    """Tell whether a name that has a role could also be a symbol, as C, V, T and LOW are."""
    return len(name) == 1 or (len(name) <= 4 and name.isupper() and name not in ("TIME", "DATE", "LAST"))


def symbol_key(symbol: str) -> str:
    """Return what the spellings of one symbol share: they may differ in case, in Unicode form, or by a final point."""
    return unicodedata.normalize("NFKC", symbol).casefold().rstrip(".")


def file_stem(name: str) -> str:
    """Return a file's name without its folder and suffixes."""
    return _SUFFIXES.sub("", PurePath(name).name)


def file_day(name: str) -> datetime.date | None:
    """Return the one day that a file's name gives, or else that of its archive or folder.

    >>> [str(file_day(name)) for name in ("20240315_quote.zip/a.csv", "X_2024-03-15.csv", "X_20240101_20240131.csv")]
    ['2024-03-15', '2024-03-15', 'None']
    """
    for part in PurePath(name).parts[:-3:-1]:
        days = {(int(year), int(month), int(day)) for year, _, month, day in _ONE_DAY.findall(part)}
        if not days:
            continue
        try:
            return datetime.date(*days.pop()) if len(days) == 1 else None
        except ValueError:
            return None
    return None


def file_symbol(name: str, *, ticks: bool = False) -> str:
    """Guess the symbol from a file's name, less its dates and bar length, or else from its folder.

    >>> [file_symbol(name) for name in ("ABC-1m-2021-11-27.csv.gz", "X_Y, 5 (1).csv", "DE/2020-01.csv", "600519.csv")]
    ['ABC', 'X_Y', 'DE', '600519']
    """
    path = PurePath(name)
    for folder in path.parts[:-1]:
        key, _, value = folder.partition("=")
        if value and column_role(key)[0] == "symbol":
            return value
    for part in (file_stem(name), *map(file_stem, reversed(path.parts[:-1]))):
        bare = _TICK_NOISE.sub("", _DATES.sub("", part)) if ticks else _DATES.sub("", part)
        symbol = re.sub(r"([-_ ])[-_ ]+", r"\1", _NOISE.sub("", bare)).strip("-_ .,/")
        if symbol and not re.fullmatch(r"\d\d?|\w+=\d*", symbol):
            return symbol
    return file_stem(name)
