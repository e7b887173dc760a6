"""What a validation finds, and the rule by which it passes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from statistics import NormalDist
from typing import Any

from qhawkes.numerics.common.arrays import Array

FALSE_ALARM_RATE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Check:
    """One comparison of theory with simulation.

    Attributes
    ----------
    model, name : str
    scale : int or None
        T, or None for a check that is not made at one scale.
    theory, estimate, standard_error : float
    allowance : float
        The part of the difference that is not held against the theory: a measured bias, or the theory's own error.
    z : float
        The normal score of the rest of the difference, after corrections for the sample's size and skewness.
    """

    model: str = ""
    name: str
    scale: int | None
    theory: float
    estimate: float
    standard_error: float
    allowance: float
    z: float


@dataclass(frozen=True, kw_only=True)
class Omission:
    """A check that does not apply to a model at some `scales` (at all, if there are none), and why."""

    model: str = ""
    name: str
    scales: tuple[int, ...] = ()
    reason: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve:
    """Numbers for one panel of the plot. The `role` is "theory" or "estimate"."""

    model: str = ""
    panel: str
    role: str
    x: Array
    y: Array
    error: Array | None = None
    scale: int | None = None
    label: str = ""


Findings = Iterator[Check | Omission | Curve]


class LeftOut(Exception):
    """Raised with the reason why a check does not apply."""


@dataclass(frozen=True, kw_only=True)
class Validation:
    """The result of `validate`.

    Attributes
    ----------
    checks : tuple of Check
    omitted : tuple of Omission
        Checks that were left out. They count neither as passed nor as failed.
    seed : int
    effort : float
    """

    checks: tuple[Check, ...]
    omitted: tuple[Omission, ...]
    seed: int
    effort: float
    _curves: tuple[Curve, ...] = field(default=(), repr=False, compare=False)

    @property
    def threshold(self) -> float:
        """The largest |z| that passes. By Bonferroni's inequality, one correct run in a thousand goes beyond it."""
        return -NormalDist().inv_cdf(FALSE_ALARM_RATE / (2 * max(1, len(self.checks))))

    @property
    def failed(self) -> tuple[Check, ...]:
        """The checks whose z is beyond the threshold, or is not a number."""
        threshold = self.threshold
        return tuple(check for check in self.checks if not abs(check.z) <= threshold)

    @property
    def passed(self) -> bool:
        """Whether some check ran, and none failed."""
        return bool(self.checks) and not self.failed

    def as_dict(self) -> dict[str, Any]:
        """Return what `qhawkes validate --json` prints."""
        failed = self.failed
        return {
            "passed": self.passed,
            "seed": self.seed,
            "effort": self.effort,
            "threshold": self.threshold,
            "false_alarm_rate": FALSE_ALARM_RATE,
            "checks": [asdict(check) | {"passed": check not in failed} for check in self.checks],
            "omitted": [asdict(omission) for omission in self.omitted],
        }
