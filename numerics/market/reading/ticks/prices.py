"""The price of each row of a table: a trade's, or the mid of quotes that may come one side at a time."""

from dataclasses import dataclass, field, replace

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.cells import decimal_mark, numbers, unreadable
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.table import RawTable
from qhawkes.numerics.market.reading.ticks.columns import VALUE_ROLES, TickColumns, column_words, rows_with
from qhawkes.numerics.market.reading.ticks.meanings import row_role
from qhawkes.numerics.market.reading.ticks.prints import CHANGES, TIMES_ALONE, Prints, carried_forward
from qhawkes.theory.errors import InputError

# Databento marks a missing price with the largest integer.
_LARGEST_INTEGER = 9.2e18
# Quotes hardly ever cross. Trades that are labelled by the side that they hit do so often. Tuned.
_LEAST_UNCROSSED = 0.97


@dataclass(frozen=True, kw_only=True)
class RowPrices:
    """`values` has a column for the bid and one for the ask if it is `two_sided`, with NaN where a row has none.

    `absent` marks the rows that are of another kind, by the reason for leaving them out, and `faults` the broken ones.
    """

    kind: str
    values: Array
    roles: tuple[str, ...] = ()
    decimal: str = "point"
    absent: dict[str, Mask] = field(default_factory=dict)
    faults: dict[str, Mask] = field(default_factory=dict)

    @property
    def two_sided(self) -> bool:
        """Whether the mid has yet to be taken."""
        return self.values.ndim == 2


def _read(table: RawTable, index: int, decimal: str) -> tuple[Array, Mask]:
    """Return a column's numbers, and which cells hold something else than a number or a blank."""
    values = numbers(table.columns[index], decimal)
    return np.where(np.abs(values) < _LARGEST_INTEGER, values, np.nan), unreadable(table.columns[index], values)


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _by_side(
    table: RawTable, columns: TickColumns, prices: Array, options: TickOptions, account: Account
) -> dict[str, Array]:
    """Part one column of prices into trades, bids and asks by the word beside each."""
    column = table.columns[columns.roles["side"]]
    words = column_words(column)
    spelt = {role: {word for word in words if row_role(word) == role} for role in ("price", "bid", "ask")}
    # Where some rows are marked as the national best, the others are those of one exchange.
    spelt |= {side: {word for word in spelt[side] if word.endswith("nb")} or spelt[side] for side in ("bid", "ask")}
    rows = {role: rows_with(column, chosen) for role, chosen in spelt.items()}
    has_quotes = bool({"bid", "ask", "mid"} & set(columns.roles))
    if has_quotes or not rows["bid"].any():
        del rows["bid"], rows["ask"]  # a list of orders, in which A means that one is added
    parted = {role: np.where(chosen, prices, np.nan) for role, chosen in rows.items() if chosen.any()}
    if not parted and not has_quotes:
        raise InputError(f"{table.name} lists orders, with no trade and no best quote: export those")
    if set(parted) != {"bid", "ask"} or options.columns or options.price in ("mid", "bid", "ask"):
        return parted
    bid, ask = carried_forward(np.stack([parted["bid"], parted["ask"]], axis=1), np.zeros(len(prices), bool)).T
    if options.price == "trade" or np.sum(bid < ask) < _LEAST_UNCROSSED * np.isfinite(bid + ask).sum():
        return {"price": prices}
    account.warnings.append(f"the bids and asks of {table.name} are taken as quotes: for trades, give --price trade")
    return parted


def _chosen_kind(name: str, found: dict[str, Array], options: TickOptions, account: Account) -> str:
    """Choose among the prices that a table has. The mid comes first, since trades bounce between bid and ask."""
    kinds = {"mid": "mid" in found or {"bid", "ask"} <= set(found), "trade": "price" in found}
    kinds |= {side: side in found for side in ("bid", "ask")}
    offered = [kind for kind, is_there in kinds.items() if is_there]
    if options.price:
        if options.price not in offered:
            advice = f"choose {' or '.join(offered)}" if offered else "leave it out"
            raise InputError(f"{name} has no {options.price} price for --price: {advice}, or {options.ask_columns}")
        return options.price
    if "change" in found and (not offered or np.any(found["change"] < 0)):
        return CHANGES
    if offered[:2] == ["mid", "trade"]:
        account.warnings.append("there are both quotes and trades, and the mid of the quotes is taken; see --price")
    if offered in (["bid"], ["ask"]):
        account.warnings.append(f"{name} has only the {offered[0]}, so that is followed, and not the mid")
    return offered[0] if offered else TIMES_ALONE


def row_prices(table: RawTable, columns: TickColumns, options: TickOptions, account: Account) -> RowPrices:
    """Read the prices that --price asks for, or the best that the table has."""
    places = {role: columns.roles[role] for role in VALUE_ROLES if role in columns.roles}
    decimal = options.decimal or decimal_mark([table.columns[index] for index in places.values()], table.name)
    cells = {role: _read(table, index, decimal) for role, index in places.items()}
    # A column of nothing but zeros or blanks stands in a vendor's layout for what this market does not have.
    found = {role: values for role, (values, _) in cells.items() if np.any(np.abs(values) > 0)}
    if places and not found:
        raise InputError(
            f"{table.place(0)}: no price can be read, here or below: give --decimal, or {options.ask_columns}"
        )
    if "side" in columns.roles and "price" in found:
        found |= _by_side(table, columns, found.pop("price"), options, account)
    kind = _chosen_kind(table.name, found, options, account)
    if kind == TIMES_ALONE:
        return RowPrices(kind=kind, values=np.zeros(len(table.columns[0])))
    if kind == CHANGES:
        faults = {"with no readable change": np.isnan(found["change"])}
        return RowPrices(kind=kind, values=found["change"], roles=("change",), decimal=decimal, faults=faults)

    both_sides = kind == "mid" and {"bid", "ask"} <= set(found)
    roles = ("bid", "ask") if both_sides else ("price" if kind == "trade" else kind,)
    written = tuple(role for role in roles if role in places) or ("price",)
    faulty = np.any([cells[role][1] for role in written], axis=0)
    values = np.stack([found[role] for role in roles], axis=1)
    # A spread, or a simulated price that starts at zero, may be negative. Elsewhere zero stands for no price.
    if np.mean(values < 0) < 0.01:
        values = _positive(values)
    empty = np.isnan(values).all(axis=1) & ~faulty
    prices = RowPrices(
        kind=kind,
        values=values if both_sides else values[:, 0],
        roles=written + ("side",) * ("side" in columns.roles),
        decimal=decimal,
        faults={"with an unreadable price": faulty},
    )
    if len(found) > len(roles) or "side" in columns.roles:
        return replace(prices, absent={f"with no {'quote' if both_sides else kind}": empty})
    return replace(prices, faults=prices.faults | {"with no price above zero": empty})


def with_mid(prints: Prints, account: Account) -> Prints:
    """Take the mid of ordered quotes. A side that a row leaves out keeps its last quote."""
    bid, ask = carried_forward(prints.values, prints.mornings()).T
    known = np.isfinite(bid + ask)
    account.leave_out(~known, "before both sides were quoted")
    return replace(prints, values=(bid + ask) / 2, spreads=ask - bid).take(known)
