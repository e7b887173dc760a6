"""Which column of trades or quotes is which: by the header where there is one, else by the content."""

import re
from collections.abc import Mapping, Set
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.market.reading.cells import as_text, coded_labels, label_text, looks_like_number, looks_like_price
from qhawkes.numerics.market.reading.layout import Columns, check_listed, column_samples, lettered_symbol, table_width
from qhawkes.numerics.market.reading.names import column_role, may_be_ticker, name_words
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.stamps import stamp_kind
from qhawkes.numerics.market.reading.table import RawTable, some_numbers
from qhawkes.numerics.market.reading.ticks.meanings import halt_words, is_no_trade, names_id, names_meaning, parts_rows
from qhawkes.numerics.market.reading.ticks.times import find_times, given_times, names_day, names_time
from qhawkes.numerics.market.reading.timing import When
from qhawkes.theory.errors import InputError

VALUE_ROLES = ("price", "bid", "ask", "mid", "change")

_PRICE, _TOP_LEVEL = "(?:price|px|prc|rate|quote)", "(?:0+|l?1|level1)"
_BID, _ASK = "(?:bids?|bp|n?bb|geld)", "(?:asks?|offer|ofr|ap|n?bo|brief)"
_BEST, _OF_THE_TOP = "(?:best|l1|n?bbo)", f"{_TOP_LEVEL}?{_PRICE}?{_TOP_LEVEL}?"
# Each role's names, run together in lower case. Where several columns fit, an earlier pattern wins.
_NAMES = {
    "bid": [f"{_BEST}{_BID}{_OF_THE_TOP}", f"{_BID}{_OF_THE_TOP}", f"{_PRICE}bid|buyprice"],
    "ask": [f"{_BEST}{_ASK}{_OF_THE_TOP}", f"{_ASK}{_OF_THE_TOP}", f"{_PRICE}(?:ask|offer)|sellprice"],
    "mid": [f"mid(?:{_PRICE}|point)?"],
    "price": [
        "(?:d|t|trade|trd|last|exec|execution|deal|transaction)?(?:price|px|prc)(?:int|usdt?|eur)?",
        "last|lastsale|lasttradedprice|preconegocio|ltp|p|preis|prix|precio|prezzo|preco|kurs|cena|цена|价格|成交价|価格",
        "close|rate",
    ],
    "change": ["jumps?|marks?|xi|(?:log)?returns?|pricechange|sign"],
    "symbol": [
        "symroot|symbol|ticker|ric",
        "(?:instrument|contract|product|market)(?:name)?|(?:currency|ccy)pair|eventsymbol|codigoinstrumento",
        "(?:inst|instrument|product|security)id|isin|issuecode|stockcode",
    ],
    "session": ["path|session|run|realisation|realization"],
    "venue": ["ex|exchange"],
    "suffix": ["symsuffix"],
    "state": ["intensity"],
    "depth": ["issnapshot|(?:book|price)?level|updatetype"],
}
# A bid and an ask lie within this share of each other.
_WIDEST_SPREAD = 0.05
# A column of kinds has no more values than this in a sample of its rows.
_MOST_KINDS = 20


@dataclass(frozen=True, kw_only=True)
class TickColumns(Columns):
    """The place of each role that the table has.

    `words` has the values of each column that may give the kind of a row, or the state of the market.
    """

    roles: dict[str, int]
    words: dict[int, set[str]]
    by_values: bool = False

    def ids(self) -> list[int]:
        """Return the columns that may number the rows: by their names, then those that have a letter or no name."""
        unused = [index for index in range(self.width) if index not in (*self.when.columns, *self.roles.values())]
        unnamed = [index for index in unused if not any(self.names) or len(self.names[index]) == 1]
        return [index for index in unused if names_id(self.names[index])] + unnamed

    def halts(self, table: RawTable) -> tuple[Mask, Mask]:
        """Tell which rows say that trading is halted, and which that it resumes."""
        marks = np.zeros((2, len(table.columns[0])), bool)
        for index, words in self.words.items():
            for rows, chosen in zip(marks, halt_words(self.names[index], words), strict=True):
                rows |= rows_with(table.columns[index], chosen)
        return marks[0], marks[1]


def _joined(name: str) -> str:
    return "".join(name_words(name))


def _word(cell: str) -> str:
    return label_text(cell).lower()


def column_words(column: pa.Array) -> set[str]:
    """Return the distinct values of a column, in lower case."""
    return set(map(_word, as_text(pc.unique(column)).to_pylist())) - {""}


def rows_with(column: pa.Array, words: Set[str]) -> Mask:
    """Tell which cells of a column are among some of its `column_words`."""
    if not words:
        return np.zeros(len(column), bool)
    codes, labels = coded_labels(column)
    return np.array([label.lower() in words for label in labels])[codes]


def _named_roles(names: list[str]) -> dict[str, int]:
    joined = list(map(_joined, names))
    roles: dict[str, int] = {}
    for role, patterns in _NAMES.items():
        fitting = [index for pattern in patterns for index, name in enumerate(joined) if re.fullmatch(pattern, name)]
        if role == "symbol":
            fitting += [index for index, name in enumerate(names) if column_role(name)[0] == "symbol"]
        if fitting:
            roles[role] = fitting[0]
    return roles


def _header(table: RawTable, samples: list[list[str]]) -> list[str]:
    """Return the row above the data that names the most columns, or else the last if it is as wide as they are."""
    size, width = len(samples), table_width([""] * len(samples), samples)

    def is_full(row: list[str]) -> bool:
        return len(row) >= width and sum(map(bool, row)) >= width - 1  # a spreadsheet pads a title with empty cells

    known = [len(_named_roles(row)) + any(map(names_time, row)) + is_full(row) for row in table.preamble]
    if not any(known):
        return [""] * size
    row = table.preamble[max(range(len(known)), key=lambda index: (known[index], index))]
    if len(row) < width - 1 or (len(row) < width and not (_named_roles(row) and any(map(names_time, row)))):
        return [""] * size
    # R writes no name over its row labels, and spaces cut a stamp in two.
    return ([""] * (width - len(row)) + row + [""] * size)[:size]


def _meaningful(table: RawTable, names: list[str], samples: list[list[str]], taken: set[int]) -> dict[int, set[str]]:
    """Return the words of the columns that may say what a row is. Trades and halts may be few, so every row counts."""

    def may_mean(name: str, cells: set[str]) -> bool:
        if len(cells) > _MOST_KINDS:
            return False
        is_text = not all(map(looks_like_number, cells))
        return names_meaning(name) or (is_text and (not any(names) or any(is_no_trade(_word(cell)) for cell in cells)))

    chosen = [index for index, name in enumerate(names) if index not in taken and may_mean(name, set(samples[index]))]
    return {index: column_words(table.columns[index]) for index in chosen}


def _quote_pair(values: dict[int, Array]) -> tuple[int, int] | None:
    """Return the two columns of which one lies most surely just below the other."""
    shares = {}
    for bid, ask in permutations(values, 2):
        low, high = values[bid], values[ask]
        both = (low > 0) & (high > 0)
        if both.sum() < 0.1 * both.size and np.any(low > 0) and np.any(high > 0):
            # One side a row: compare each with the other's next quote.
            low, high = (np.interp(np.arange(x.size), np.flatnonzero(x > 0), x[x > 0]) for x in (low, high))
        else:
            low, high = low[both], high[both]
        if low.size and np.median(np.abs(high / low - 1)) < _WIDEST_SPREAD:
            shares[bid, ask] = np.mean(low < high) - np.mean(low > high) * 2
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best is not None and shares[best] > 0.4 else None


def _roles_by_values(table: RawTable, free: list[int], options: TickOptions) -> dict[str, int]:
    """Tell prices from sizes, codes and counters by how they move."""
    values = {index: some_numbers(table, index, options.decimal) for index in free}
    prices = {index: column for index, column in values.items() if looks_like_price(column)}
    # Some vendors write each trade as a bar, with its price four times.
    prices = {
        index: column
        for index, column in prices.items()
        if not any(other < index and np.array_equal(column, prices[other], equal_nan=True) for other in prices)
    }
    if not prices:
        signed = len(free) == 1 and np.any(values[free[0]] < 0) and np.any(values[free[0]] > 0)
        return {"change": free[0]} if signed else {}
    if len(prices) == 1:
        return {"price": next(iter(prices))}
    pair = _quote_pair(prices)
    if pair is None or len(prices) > 3:
        places = ", ".join(str(index + 1) for index in prices)
        raise InputError(
            f"{table.name}: the columns {places} could each be a price: {options.ask_columns}, "
            "or with the time alone if none is; bars are read by `qhawkes bars`"
        )
    in_order = [*pair, *(index for index in prices if index not in pair)]
    return dict(zip(("bid", "ask", "price"), in_order, strict=False))


def _unnamed_symbol(samples: list[list[str]], before: int) -> dict[str, int]:
    """Take words that come before the prices as the symbol. Those after them are venues, sides and flags."""
    for index, cells in enumerate(samples[:before]):
        words = {cell.lower() for cell in cells}
        is_text = cells and not any(looks_like_number(cell) or stamp_kind(cell) for cell in cells)
        flags = words & {"true", "false", "buy", "sell", "bid", "ask", "trade"} or max(map(len, words), default=0) < 2
        if is_text and not flags and len(words) <= max(1, len(cells) / 2):
            return {"symbol": index}
    return {}


def _in_the_form_of_bars(table: RawTable, names: list[str], options: TickOptions) -> dict[str, int]:
    """Refuse bars. Some programs write ticks under their header: all flat, or with no open and the quotes as range."""
    places = {column_role(name)[0]: index for index, name in reversed(list(enumerate(names)))}
    if not {"high", "low"} <= set(places):
        return {}
    high, low = (some_numbers(table, places[role], options.decimal) for role in ("high", "low"))
    if not np.any(high > low):
        return {"price": places["high"]}
    if "open" in places and not np.any(some_numbers(table, places["open"], options.decimal) > 0):
        return {"bid": places["low"], "ask": places["high"]}
    raise InputError(f"{table.name} holds bars, not trades or quotes: read it with `qhawkes bars`")


def _day_as_session(names: list[str], when: When) -> dict[str, int]:
    """Where the times have no dates, a column of days only labels the sessions."""
    days = [index for index, name in enumerate(names) if names_day(name) and index not in when.columns]
    return {"session": days[0]} if days and when.date is None else {}


def find_labelled_columns(table: RawTable, options: TickOptions, wanted: Mapping[str, str]) -> TickColumns:
    """Find the time of a table whose rows are events. `wanted` gives the name or the number of each role's column."""
    samples = column_samples(table, options)
    names = _header(table, samples)
    width, roles = table_width(names, samples), {}
    for role, name in wanted.items():
        places = [index for index, own in enumerate(names) if own and _joined(own) == _joined(name)]
        places = places or [index for index in range(width) if str(index + 1) == name]
        if len(places) != 1:
            choice = f"one of {', '.join(filter(None, names))}, or " if any(names) else ""
            raise InputError(
                f"{table.name} has {'several columns' if places else 'no column'} {name[:40]!r} for --{role}: "
                f"give {choice}a number from 1 to {width}"
            )
        roles[role] = places[0]
    listed = options.roles()
    known = _named_roles(names) if listed is None else listed
    if listed is None:
        when = find_times(table, names, samples, {*roles.values(), *known.values()}, options)
    else:
        check_listed(table, listed, width)
        when = given_times(listed.get("date"), listed.get("time"), names, samples)
    known = _day_as_session(names, when) | known
    if "change" in known:
        roles.setdefault("mark", known["change"])
    roles |= {
        role: known[role] for role in ("symbol", "session") if role in known and known[role] not in roles.values()
    }
    return TickColumns(names=names, when=when, roles=roles, width=width, words={})


def find_columns(table: RawTable, options: TickOptions) -> TickColumns:
    """Find the columns, or take them from --columns."""
    samples = column_samples(table, options)
    names = _header(table, samples)
    width = table_width(names, samples)
    if (roles := options.roles()) is not None:
        width = max(width, *(index + 1 for index, cells in enumerate(samples) if cells and index in roles.values()), 1)
        check_listed(table, roles, width)
        when = given_times(roles.pop("date", None), roles.pop("time", None), names, samples)
        words = _meaningful(table, names, samples, {*when.columns, *roles.values()} - {roles.get("side", -1)})
        return TickColumns(names=names, when=when, roles=roles, width=width, words=words)

    roles = lettered_symbol(names, samples) | _named_roles(names)
    if "price" in roles and list(map(_joined, names)).count(_joined(names[roles["price"]])) > 1:
        del roles["price"]  # Polygon's p is the bid, and its P the ask
    if "change" in names and not set(roles) & set(VALUE_ROLES):  # beside a price, it is rather that of the day
        roles["change"] = names.index("change")
    if "bid" not in roles:
        roles |= _in_the_form_of_bars(table, names, options)
    if "state" in roles and "price" in roles:
        raise InputError(f"{table.name} holds a simulation's grid, not its events: simulate with --record events")
    when = find_times(table, names, samples, set(roles.values()), options)
    roles = _day_as_session(names, when) | roles
    by_values = False
    if not set(roles) & set(VALUE_ROLES):
        taken = {*when.columns, *roles.values()}
        free = [index for index in range(width) if index not in taken and any(map(looks_like_number, samples[index]))]
        known = [index for index in free if column_role(names[index])[0] in ("volume", "events", "stamp")]
        unknown = [index for index in free if index not in known or may_be_ticker(names[index])]
        roles |= _roles_by_values(table, unknown, options)
        found = [roles[role] for role in VALUE_ROLES if role in roles]
        if free and not found and not any(names):
            raise InputError(
                f"{table.name}: no header names a price, and no column moves as one: {options.ask_columns}"
            )
        if not any(names):
            roles |= _unnamed_symbol(samples, min(found, default=width))
        by_values = bool(free)
    has_quotes = bool({"bid", "ask"} & set(roles))
    words = _meaningful(table, names, samples, {*when.columns, *roles.values()})
    side = next((index for index in words if parts_rows(names[index], words[index], has_quotes=has_quotes)), None)
    if side is not None and "price" in roles:
        if "depth" in roles and not has_quotes:
            raise InputError(f"{table.name} lists the levels of a book, with no trade and no best quote: export those")
        roles["side"] = side
    return TickColumns(names=names, when=when, roles=roles, width=width, words=words, by_values=by_values)
