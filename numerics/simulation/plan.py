"""What to run and what to keep, checked before any work starts."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import as_integer, non_negative, non_negative_or_infinite, positive
from qhawkes.numerics.simulation.result import MemoryLimitError
from qhawkes.theory.errors import InputError

RECORDS = ("statistics", "events", "grid", "bars")
EVENT_BYTES = 16  # a time and a mark; the kind, where there are several, takes two more
BATCHES = 16  # tuned: the fewest samples from which a standard error is taken
MOST_STEPS = 1e15  # derived: beyond this, double precision cannot tell the times of two steps or events apart
STEPS_A_TIME_SCALE = 50  # tuned: the default step of a diffusion
_ROUNDING = 1e-12  # two times that differ by less than this share are taken to be equal
_MOST_PARTS = 10**4  # chosen: into which a cell may cut the interval of an event, for a step that divides both


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of a run. The grid has `cells` cells, and a scheme with a fixed step takes `steps` steps.

    `expected_events` is a guess at the events of one path, which sizes buffers and never changes a result. An
    engine's price is divided by `price_unit`.
    """

    horizon: float
    burn_in: float
    seed: int
    paths: int
    record: str
    cells: int
    memory_limit: float
    price_unit: float = 1.0
    steps: int = 0
    event_limit: float = math.inf
    expected_events: float = 0.0

    @property
    def step(self) -> float:
        """The length of a step."""
        return self.horizon / self.steps

    def in_steps(self, longest: float, intervals: Sequence[float] = ()) -> "Plan":
        """Return the plan with a step that divides the cells and any `intervals`, and a burn-in of whole steps."""
        cells = self.cells or 1
        cells *= math.lcm(*(_common_parts(self.horizon / cells, interval) for interval in intervals))
        if (self.horizon + self.burn_in) / min(longest, self.horizon / cells) > MOST_STEPS:
            raise InputError(f"a path would take over {MOST_STEPS:g} steps: shorten the run, or lengthen the step")
        plan = replace(self, steps=cells * max(1, math.ceil(self.horizon / cells / longest * (1 - _ROUNDING))))
        burn_in = math.ceil(self.burn_in / plan.step * (1 - _ROUNDING)) * plan.step
        return plan if math.isclose(burn_in, self.burn_in, rel_tol=_ROUNDING) else replace(plan, burn_in=burn_in)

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


def _common_parts(length: float, interval: float) -> int:
    """Return the fewest parts of a length that also divide an interval."""
    ratio = Fraction(length / interval).limit_denominator(_MOST_PARTS)
    if not math.isclose(ratio, length / interval, rel_tol=_ROUNDING):
        raise InputError(
            f"the step must divide the interval {interval:.15g} of an event: make the spacing, or else the horizon, a "
            "whole multiple of it"
        )
    return ratio.numerator


def make_plan(
    *, horizon: object, burn_in: object, seed: object, paths: object, record: object, spacing: object, memory: object
) -> Plan:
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
        if not cells or abs(ratio - cells) > _ROUNDING * cells:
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
