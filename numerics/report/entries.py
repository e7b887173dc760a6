"""What a report is made of, and the rule that turns numbers into verdicts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

SPREAD = 3

RULE = (
    "A printed number stands for an interval: half a unit of its last digit either way, unless the row shows another. "
    f"Our value stands for {SPREAD} errors either way. A number **agrees** "
    "if the two meet, and a range or a bound if it "
    "holds all of ours. It is **inconclusive** if ours straddles the end of a range. Otherwise it **differs**, or "
    "**depends on choices** if another choice that the paper leaves open agrees, or misses on the other side."
)


@dataclass(frozen=True)
class Claim:
    """What the paper prints, and the values that it allows. A range must hold our whole interval to be confirmed."""

    text: str
    low: float
    high: float
    is_range: bool = False

    def verdict(self, value: float, error: float) -> str:
        """Compare with a value of ours.

        >>> printed("0.74").verdict(0.7449, 0), printed("0.74").verdict(0.76, 0.001)
        ('agrees', 'differs')
        >>> [Claim("under 1", 0, 1, is_range=True).verdict(value, 0.1) for value in (0.5, 0.9, 1.5)]
        ['agrees', 'inconclusive', 'differs']
        """
        if math.isnan(value + error):
            return "inconclusive"
        least, most = value - SPREAD * error, value + SPREAD * error
        if most < self.low or least > self.high:
            return "differs"
        return "inconclusive" if self.is_range and not self.low <= least <= most <= self.high else "agrees"


def printed(digits: str) -> Claim:
    """Return the claim that a value rounds to these digits."""
    half = 0.5 * 10.0 ** int(Decimal(digits).as_tuple().exponent)
    return Claim(digits, float(digits) - half, float(digits) + half)


def formula(value: float, *, tolerance: float = 1e-9) -> Claim:
    """Return the claim of a printed formula. One that holds only in a limit needs a relative tolerance."""
    slack = tolerance * abs(value)
    return Claim(
        f"{value:.5g}" + (f" (to {100 * tolerance:g}%)" if tolerance >= 1e-5 else ""), value - slack, value + slack
    )


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One number: as the paper prints it (empty if it is ours alone), our value and error, and the verdict."""

    quantity: str
    printed: str
    value: float
    error: float
    verdict: str


def compare(
    quantity: str, claim: Claim, value: float, error: float = 0.0, *, others: Iterable[tuple[float, float]] = ()
) -> Entry:
    """Judge a claim. `others` are our value and error under the other choices that the paper leaves open."""
    verdict = claim.verdict(value, error)
    known = [other for other in others if not math.isnan(sum(other))]
    crossed = any((other > claim.high) if value < claim.low else (other < claim.low) for other, _ in known)
    if verdict == "differs" and (crossed or any(claim.verdict(*other) == "agrees" for other in known)):
        verdict = "depends on choices"
    return Entry(quantity=quantity, printed=claim.text, value=float(value), error=float(error), verdict=verdict)


def confirm(quantity: str, value: float, error: float, *, check: tuple[float, float]) -> Entry:
    """Judge a result of ours against an independent value, with its own error."""
    met = abs(value - check[0]) <= SPREAD * math.hypot(error, check[1])
    verdict = "confirmed" if met else "not confirmed"
    return Entry(quantity=quantity, printed="", value=float(value), error=float(error), verdict=verdict)


@dataclass(frozen=True)
class Table:
    """How a result moves with a choice. Cells are plain text."""

    caption: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, kw_only=True)
class Section:
    """A part of the report. `text` is Markdown, `notes` are plain text, and each figure is (file name, caption)."""

    title: str
    text: str
    entries: tuple[Entry, ...]
    tables: tuple[Table, ...] = ()
    figures: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Report:
    """The paper's numbers beside ours.

    Attributes
    ----------
    sections : tuple of Section
        Each has a `title` and `entries`, and each entry a `quantity`, `printed`, `value`, `error` and `verdict`.
    seed : int
    effort : float
    qhawkes : str
        The release that made it.
    """

    sections: tuple[Section, ...]
    seed: int
    effort: float
    qhawkes: str

    @property
    def verdicts(self) -> dict[str, int]:
        """The number of entries with each verdict."""
        found = [entry.verdict for section in self.sections for entry in section.entries]
        return {verdict: found.count(verdict) for verdict in sorted(set(found))}
