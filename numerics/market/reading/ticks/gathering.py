"""The steps of reading ticks, in order, up to the stretches that `read_ticks` and `read_events` both start from."""

import os
from dataclasses import replace
from pathlib import Path

from qhawkes.numerics.common.extras import require
from qhawkes.numerics.market.reading.account import Account
from qhawkes.numerics.market.reading.options import TickOptions
from qhawkes.numerics.market.reading.ticks.joining import joined
from qhawkes.numerics.market.reading.ticks.plain import plain_prints
from qhawkes.numerics.market.reading.ticks.prints import Prints
from qhawkes.numerics.market.reading.ticks.saved import saved_stretches
from qhawkes.numerics.market.reading.ticks.stretches import Stretch, stretches
from qhawkes.theory.errors import InputError

_OF_THE_CELLS = ("columns", "date_order", "decimal", "encoding", "date", "time_unit", "price")


def _as_file(source: object) -> Path | None:
    """Return the path of one file. Folders, patterns and frames are left to the reader of tables."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path) and not set("*?[") & set(str(path)):
        raise InputError(f"cannot read {source}: there is no such file or folder; check its name")
    return path if path.is_file() else None


def gather(sources: list[object], options: TickOptions, account: Account, *, as_paths: bool) -> list[Stretch]:
    """Read every source.

    With `as_paths`, as correlations want them, plain files keep their unit of time and need no extra, and a
    --session of 24 hours does not cut them into days.
    """
    if options.timezone or options.stamp_zone:
        require("market")
    may_be_plain = as_paths and all(getattr(options, name) is None for name in _OF_THE_CELLS)
    saved: list[Stretch] = []
    found: list[Prints] = []
    others: list[object] = []
    seen: set[Path] = set()
    for source in sources:
        if (path := _as_file(source)) is None:
            others.append(source)
            continue
        if path.resolve() in seen:
            account.warnings.append(f"{source} is named more than once, and is read once")
            continue
        seen.add(path.resolve())
        try:
            if (own := saved_stretches(path, account)) is not None:
                saved += own
            elif may_be_plain and (plain := plain_prints(path, account)) is not None:
                found += plain
            else:
                others.append(source)
        except OSError as error:
            raise InputError(f"cannot read {source}: {error.strerror}; check the file") from error
    if saved and not found and not others and replace(options, ties=None, strays=None) != TickOptions():
        raise InputError("saved events and simulations are read as they are: leave out the flags of reading")
    if others:
        require("market")
        from qhawkes.numerics.market.reading.ticks.tables import table_prints

        found += table_prints(others, options, account)
    return all_stretches(saved, found, options, account, daily=not as_paths)


def all_stretches(
    saved: list[Stretch], found: list[Prints], options: TickOptions, account: Account, *, daily: bool
) -> list[Stretch]:
    """Join the prints of each symbol, cut them as `stretches` does, and add them to those that were `saved`."""
    for prints in joined(found, options.symbol, account):
        saved += stretches(prints, options, account, daily=daily)
    if account.noise:
        account.notes.append(f"differences of price that are only rounding noise: {account.noise:,}")
    if not saved:
        reasons = "".join(f", {count:,} {reason}" for reason, count in account.dropped.items())
        raise InputError(f"no row is left of {account.rows:,}{reasons}: check the files and the flags")
    return saved
