"""The choices that several fits offer, checked before any work is done."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.theory.errors import InputError

_MOST_PIECES = 288  # five minutes, round the clock


def checked_flag(value: object, name: str) -> bool:
    """Return True or False, and refuse anything else."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False")
    return bool(value)


def checked_share(value: object, name: str) -> float:
    """Return a number between 0 and 1."""
    if (share := float(positive(value, name))) >= 1:
        raise InputError(f"{name} must be below 1, such as 0.01, not {share:g}")
    return share


def checked_horizons(horizons: Number | Sequence[Number]) -> tuple[float, ...]:
    """Return one or more positive lengths of time."""
    given = horizons.tolist() if isinstance(horizons, np.ndarray) else horizons
    several = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not len(several):
        raise InputError("there is no horizon to forecast over: give one or more lengths of time")
    return tuple(float(positive(horizon, "a horizon of the forecast")) for horizon in several)


def check_symbol(only: str | None, symbols: Sequence[str]) -> None:
    """Refuse the choice of a symbol that the data lack."""
    if only is not None and only not in symbols:
        raise InputError(f"there is no symbol {only!r}: choose from {', '.join(symbols)}")


@dataclass(kw_only=True)
class FitOptions:
    """What `calibrate` and the fits of a model file have in common. They describe it. None leaves it to the data."""

    checks: bool
    tail_fraction: Any  # a float, once it is checked
    horizons: Any  # likewise a tuple of floats, or None
    seed: int
    bar: Any = None  # likewise a float, or None
    pieces: int | None = None

    def __post_init__(self) -> None:
        self.checks = checked_flag(self.checks, "checks")
        self.tail_fraction = checked_share(self.tail_fraction, "the tail fraction")
        self.seed = as_integer(self.seed, "seed")
        if self.horizons is not None:
            self.horizons = checked_horizons(self.horizons)
        if self.bar is not None:
            self.bar = float(positive(self.bar, "bar"))
        if self.pieces is not None:
            self.pieces = as_integer(self.pieces, "pieces", least=1, most=_MOST_PIECES)
