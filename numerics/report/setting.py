"""What every part of a report is given."""

import zlib
from dataclasses import dataclass
from pathlib import Path

from qhawkes.numerics.market.facts.result import Facts
from qhawkes.numerics.market.fit.api import MarketFit
from qhawkes.numerics.market.panel import Panel


@dataclass(frozen=True, eq=False)
class Market:
    """The user's bars, and what was measured on them."""

    panel: Panel
    fit: MarketFit
    facts: Facts


@dataclass(frozen=True)
class Setting:
    """The folder for figures, the seed, the amount of simulation, and the user's bars if there are any."""

    folder: Path
    seed: int
    effort: float
    market: Market | None = None

    def seed_for(self, purpose: str) -> int:
        """Return a seed of its own for each run, so that adding a run changes no other."""
        return self.seed << 32 | zlib.crc32(purpose.encode())
