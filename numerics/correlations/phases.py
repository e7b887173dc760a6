"""How C and D decay when the kernels are power laws. The formulas are generated from the exact equations.

This module imports nothing heavy, and decides every boundary with exact fractions.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.results import ErrorKind, PlottedResult
from qhawkes.numerics.common.values import Number, exact
from qhawkes.numerics.generated import phases as generated
from qhawkes.theory.errors import InputError, NoAnswerError

NAMES = {"beta": "beta", "beta_prime": "beta'", "rho": "rho"}
SYMBOLS = {"beta": r"\beta", "beta_prime": r"\beta'", "rho": r"\rho"}
_MEANINGS = {
    "beta": Formula("C(tau) ~ tau^-beta", r"C(\tau) \sim \tau^{-\beta}"),
    "beta_prime": Formula("D(tau, tau) ~ tau^-beta'", r"D(\tau, \tau) \sim \tau^{-\beta'}"),
    "rho": Formula("D(tau, 2 tau) ~ tau^-2rho", r"D(\tau, 2\tau) \sim \tau^{-2\rho}"),
}


def formula_latex(formula: str) -> str:
    """Return the LaTeX of a generated formula in epsilon and delta."""
    return formula.replace("epsilon", r"\epsilon ").replace("delta", r"\delta ")


def _number(value: Fraction) -> str:
    """Write a short decimal if that is exact, and else the fraction as well."""
    text = f"{float(value):.10g}"
    return text if Fraction(text) == value else f"{value} ({float(value):.6g})"


@dataclass(frozen=True, kw_only=True)
class Phase(PlottedResult):
    """The exponents of C(tau) ~ tau^(-beta), D(tau, tau) ~ tau^(-beta') and D(tau, 2 tau) ~ tau^(-2 rho), exactly.

    Attributes
    ----------
    phase : str
        Such as "non-critical 2", numbered as in the paper from large delta to small, or "critical 1-2" between two.
    long_memory : bool
        Whether beta < 1.
    formulas, dominant : mapping
        For "beta", "beta_prime" and "rho": the formula that holds here, and the term that it comes from.
    published : mapping
        The values that the paper prints, under the same keys.
    boundaries : tuple of str
        The boundaries on which the point lies. On one, the power laws may have logarithmic corrections.
    notes : tuple of str
        Why a value differs from the paper's.
    """

    epsilon: Fraction
    delta: Fraction
    critical: bool
    beta: Fraction
    beta_prime: Fraction
    rho: Fraction
    phase: str
    long_memory: bool
    formulas: Mapping[str, str]
    dominant: Mapping[str, str]
    published: Mapping[str, Fraction]
    boundaries: tuple[str, ...]
    notes: tuple[str, ...]

    _drawn_by = "phases.draw_phase"

    @property
    def error_kind(self) -> ErrorKind:
        """The formulas are evaluated in fractions."""
        return "exact"

    def _blocks(self) -> Iterator[Block]:
        memory = "long (beta < 1)" if self.long_memory else "not long (beta >= 1)"
        yield from (Rows([("phase", self.phase), ("memory", memory)]), "")
        exponents = [
            (
                Formula(label, SYMBOLS[name]),
                _number(getattr(self, name)),
                _number(self.published[name]),
                Formula(self.formulas[name], formula_latex(self.formulas[name])),
                _MEANINGS[name],
            )
            for name, label in NAMES.items()
        ]
        yield from (Rows(exponents, ("exponent", "by scaling", "published", "formula", "meaning")), "")
        yield Rows([(label, self.dominant[name]) for name, label in NAMES.items()], ("", "dominant term"))
        yield ""
        yield from (f"On the boundary {line}. Logarithmic corrections are possible." for line in self.boundaries)
        yield from (f"Note: {note}." for note in self.notes)
        yield "The formulas come from a scaling argument. They are checked against exact solutions, not proved."

    def _json(self) -> dict[str, object]:
        fractions = {name: str(getattr(self, name)) for name in NAMES}
        return vars(self) | {"exact": fractions, "on_boundary": bool(self.boundaries)}


def derived(epsilon: Any, delta: Any, *, critical: bool) -> dict[str, Any]:
    """Return the generated formulas at a point, or over arrays."""
    return dict((generated.critical if critical else generated.non_critical)(epsilon, delta))


def _differences(rho: Fraction, published: Fraction, origin: str, *, critical: bool) -> tuple[str, ...]:
    notes = []
    if critical:
        notes.append(
            "rho is not the paper's delta: at Tr K = 1 the diagonal of K amplifies D by tau^epsilon, "
            "a factor that the paper's own beta needs"
        )
    if rho != published and "carried" in origin:
        notes.append(
            "rho is not the paper's delta: for delta this large, D at one short lag, carried to long lags by the "
            "diagonal of K, outlasts the direct term 2 K m^2"
        )
    return tuple(notes)


def phase_exponents(*, epsilon: Number | str, delta: Number | str, critical: bool = False) -> Phase:
    """Return the exponents and the phase for phi(t) ~ t^(-1 - epsilon) and K(t, s) = k(t) k(s) with k(t) ~ t^(-delta).

    They come from balancing the powers of the terms in the exact equations. That is a scaling argument, not a proof,
    and it needs amplitudes small enough that E[lambda^2] is finite. `measure_slopes` checks it at any point.

    Parameters
    ----------
    epsilon, delta : number or str
        Read exactly, so that 0.75 and "3/4" are both on a boundary. The analysis covers 0 < epsilon < 1 and
        delta > 1/2, and in the critical case epsilon < 1/2 and delta > (1 + epsilon) / 2.
    critical : bool
        Whether Tr K = 1, with the baseline 0 and the mean intensity finite.

    Raises
    ------
    NoAnswerError
        Naming the condition that fails.

    Examples
    --------
    >>> result = phase_exponents(epsilon=0.2, delta=0.71, critical=True)
    >>> print(result.phase, result.beta, result.beta_prime, result.rho, result.published["rho"])
    critical 2 11/25 4/5 61/100 71/100
    """
    epsilon, delta = exact(epsilon, "epsilon"), exact(delta, "delta")
    if critical not in (True, False):
        raise InputError(f"critical must be True or False, not {critical!r}")
    case, kind = derived(epsilon, delta, critical=critical), "critical" if critical else "non-critical"
    for margin, inequality, failure, assumed in case["conditions"]:
        if margin <= 0:
            verdict = "the exponents are not known" if assumed else f"no {kind} process with finite correlations exists"
            raise NoAnswerError(f"{verdict}: {failure}; it needs {inequality}")

    values, formulas, dominant = {}, {}, {}
    for name, powers in case["powers"]:
        values[name] = min(value for value, _, _ in powers)
        leading = [power for power in powers if power[0] == values[name]]
        formulas[name] = " = ".join(formula for _, formula, _ in leading)
        dominant[name] = "; tied with ".join(origin for _, _, origin in leading)
    number = 1 + sum(delta < floor for floor in case["floors"])
    published = dict(zip(NAMES, next(row[1:] for row in case["published"] if delta >= row[0]), strict=True))
    return Phase(
        epsilon=epsilon,
        delta=delta,
        critical=bool(critical),
        beta=values["beta"],
        beta_prime=values["beta_prime"],
        rho=values["rho"],
        phase=f"{kind} {number}" + (f"-{number + 1}" if delta in case["floors"] else ""),
        long_memory=values["beta"] < 1,
        formulas=formulas,
        dominant=dominant,
        published=published,
        boundaries=tuple(f"delta = {text}: {change}" for place, text, change in case["boundaries"] if place == delta),
        notes=_differences(values["rho"], published["rho"], dominant["rho"], critical=critical),
    )
