"""The plan of one run of particles."""

from collections.abc import Callable
from dataclasses import dataclass

STEPS_PER_BLOCK = 4  # between two weighings of the particles. Tuned: weighing costs about as much as one step.


@dataclass(frozen=True, kw_only=True)
class Run:
    """Populations of `particles`, weighted by the `power` of what is observed, go through `stages` of `blocks`.

    `pulse` is called now and then. An exception that it raises stops the run.
    """

    power: float
    step: float
    particles: int
    blocks: int
    stages: int
    pulse: Callable[[], None] = lambda: None

    @property
    def stage_time(self) -> float:
        """The time that one stage covers."""
        return self.blocks * STEPS_PER_BLOCK * self.step
