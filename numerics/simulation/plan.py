"""What to run and what to keep, checked before any work starts."""

import math
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import as_integer, non_negative, non_negative_or_infinite, positive
from qhawkes.numerics.simulation.result import MemoryLimitError
from qhawkes.theory.errors import InputError

RECORDS = ("statistics", "events", "grid", "bars")
EVENT_BYTES = 16
BATCHES = 16


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of a run. The grid has `cells` cells, and a scheme with a fixed step takes `steps` steps.

    `expected_events` is a guess at the events of one path, which sizes buffers and never changes a result.
    """

    horizon: float
    burn_in: float
    seed: int
    paths: int
    record: str
    cells: int
    memory_limit: float
    scale: float = 1.0
    steps: int = 0
    event_limit: float = math.inf
    expected_events: float = 0.0

    def grid(self, first: int, last: int) -> Array:
        """Return the times of the grid points from `first` up to, but without, `last`."""
        indices = np.arange(first, last)
        return np.where(indices == self.cells, self.horizon, indices * self.horizon / self.cells)

    def batch_edges(self) -> list[float]:
        """Cut the horizon into batches, whose spread gives a standard error when there are too few paths to do so."""
        count = 1 if self.paths >= BATCHES else min(BATCHES, self.steps or BATCHES)
        units = self.steps or count
        return [self.horizon * (units * batch // count / units) for batch in range(count + 1)]

    def table_bytes(self, variables: int) -> int:
        """Return the size of all the records but the events."""
        each_cell = {"grid": variables + 2, "bars": 5}.get(self.record, 0)
        return 8 * (self.paths * (4 + variables + (self.cells + 1) * each_cell) + self.cells)

    def check_memory(self, needed: float) -> None:
        """Stop a run whose records need more bytes than the limit."""
        if needed > self.memory_limit:
            remedy = "use fewer paths" if self.record == "statistics" else "shorten the run, record less"
            raise MemoryLimitError(
                f"the {self.record} of this run need at least {needed:.3g} bytes, over the memory limit of "
                f"{self.memory_limit:.3g}: {remedy}, or raise the limit"
            )


def make_plan(*, horizon: Any, burn_in: Any, seed: Any, paths: Any, record: Any, spacing: Any, memory: Any) -> Plan:
    """Check the options that every simulator takes, and draw a seed if there is none."""
    if not isinstance(record, str) or record not in RECORDS:
        raise InputError(f"record must be one of {', '.join(RECORDS)}, not {record!r}")
    length, cells = positive(horizon, "horizon"), 0
    if record in ("grid", "bars"):
        if spacing is None:
            raise InputError(f"to record the {record}, give a spacing: the time from one point or bar to the next")
        ratio = length / positive(spacing, "spacing")
        cells = round(ratio)
        if cells > 2**53:
            raise InputError("the spacing is too fine for double precision over this horizon: widen it")
        if not cells or abs(ratio - cells) > 1e-12 * cells:
            nearest = max(cells, 1) * length / ratio
            raise InputError(f"the horizon must be a whole multiple of the spacing, such as {float(nearest):.15g}")
    elif spacing is not None:
        raise InputError(
            f"a spacing has no meaning for the record {record!r}: record the grid or bars, or leave it out"
        )
    return Plan(
        horizon=float(length),
        burn_in=float(non_negative(burn_in, "burn-in")),
        seed=secrets.randbits(48) if seed is None else as_integer(seed, "seed", most=2**128 - 1),
        paths=as_integer(paths, "paths", least=1, most=10**12),
        record=record,
        cells=cells,
        memory_limit=float(non_negative_or_infinite(memory, "memory limit")),
    )
