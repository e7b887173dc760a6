"""What a validation finds, and the rule by which it passes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from statistics import NormalDist

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult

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
    """A check that was not made on a model at some `scales` (at any, if there are none), and why.

    It `fails` the validation if the cause is that the simulated process broke down: it exploded, or its intensity
    turned negative.
    """

    model: str = ""
    name: str
    scales: tuple[int, ...] = ()
    reason: str
    fails: bool = False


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
class Validation(PlottedResult, TabularResult):
    """The result of `validate`.

    Attributes
    ----------
    checks : tuple of Check
    omitted : tuple of Omission
        Checks that were left out. They count neither as passed nor as failed, unless the process broke down.
    seed : int
    effort : float
    """

    checks: tuple[Check, ...]
    omitted: tuple[Omission, ...]
    seed: int
    effort: float
    _curves: tuple[Curve, ...] = field(default=(), repr=False, compare=False)

    _drawn_by = "validation.draw_validation"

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
    def breakdowns(self) -> tuple[Omission, ...]:
        """The omissions at whose scales the process exploded, or its intensity turned negative."""
        return tuple(omission for omission in self.omitted if omission.fails)

    @property
    def passed(self) -> bool:
        """Whether some check ran, none failed, and the process broke down at no scale."""
        return bool(self.checks) and not self.failed and not self.breakdowns

    @property
    def verdict(self) -> str:
        """The outcome in a few sentences, with what it does not cover."""
        count, passing = len(self.checks), len(self.checks) - len(self.failed)
        word = "PASSED" if self.passed else "FAILED" if self.checks or self.breakdowns else "NOTHING CHECKED"
        sentences = [
            f"{word}: {passing} of {count} checks have |z| <= {self.threshold:.2f} "
            f"(false-alarm rate {FALSE_ALARM_RATE:g} for the whole run)."
        ]
        if self.breakdowns:
            scales = sorted({scale for omission in self.breakdowns for scale in omission.scales})
            sentences.append(f"The process broke down {_at(scales) or 'in the limit'}.")
        unchecked: dict[str, set[int]] = {}
        for item in self.omitted:
            if not item.fails:
                unchecked.setdefault(item.name, set()).update(item.scales)
        if unchecked:
            parts = (f"{name} {_at(sorted(scales))}".strip() for name, scales in unchecked.items())
            sentences.append(f"Not checked: {'; '.join(parts)}.")
        return " ".join([*sentences, f"Seed {self.seed}, effort {self.effort:g}."])

    @property
    def error_kind(self) -> ErrorKind:
        """Each estimate has its standard error."""
        return "one sigma"

    def _blocks(self) -> Iterator[Block]:
        failed = self.failed
        header = ["check", "T", "theory", "estimate", "std error", "allowance", "z", "result"]
        for model, checks in groupby(self.checks, key=lambda check: check.model):
            yield from (model, Rows([_row(check, failed=check in failed) for check in checks], header), "")
        if self.omitted:
            rows = [(item.name, ", ".join(map(str, item.scales)), item.reason) for item in self.omitted]
            yield from (Rows(rows, ["left out", "T", "reason"]), "")
        yield self.verdict

    def _json(self) -> dict[str, object]:
        failed = self.failed
        return {
            "passed": self.passed,
            "verdict": self.verdict,
            "seed": self.seed,
            "effort": self.effort,
            "threshold": self.threshold,
            "false_alarm_rate": FALSE_ALARM_RATE,
            "checks": [asdict(check) | {"passed": check not in failed} for check in self.checks],
            "omitted": [asdict(omission) for omission in self.omitted],
        }

    def _columns(self) -> dict[str, object]:
        failed = self.failed
        columns = {name: [getattr(check, name) for check in self.checks] for name in Check.__dataclass_fields__}
        return {**columns, "passed": [check not in failed for check in self.checks]}


def _at(scales: Sequence[int]) -> str:
    return f"at T = {', '.join(map(str, scales))}" if scales else ""


def _row(check: Check, *, failed: bool) -> list[str]:
    estimate, _, error = with_error(check.estimate, check.standard_error).partition(" +- ")
    allowance = f"{check.allowance:.2g}" if check.allowance > 1e-9 * abs(check.theory) else ""
    cells = [f"{check.theory:.6g}", estimate, error or "0", allowance, f"{check.z:+.1f}", "FAILED" if failed else "ok"]
    return [check.name, str(check.scale or ""), *cells]
