"""The stationary law, as a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field

import sympy as sp

from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult
from qhawkes.numerics.law.checks import LawCheck
from qhawkes.numerics.law.distribution import BarReturn, DensityPlotData, Distribution
from qhawkes.numerics.law.line.feller import MEANINGS, FellerBoundary
from qhawkes.numerics.moments.result import in_words
from qhawkes.theory.typeset.latex import to_latex

_KEYS = (
    *("top", "quantiles", "quantile_errors", "hill", "hill_errors", "exponent", "exponent_error"),
    *("amplitude", "amplitude_error", "moments", "moment_errors", "resolved"),
)
_BAR_KEYS = ("shortfalls", "shortfall_errors", "kurtosis", "kurtosis_error")
_BY_FRACTION = {
    "quantile": "quantiles",
    "quantile_error": "quantile_errors",
    "hill": "hill",
    "hill_error": "hill_errors",
    "shortfall": "shortfalls",
    "shortfall_error": "shortfall_errors",
}


def _known(value: float, error: float) -> str:
    return "not known" if math.isnan(value) else in_words(value, error)


def _json_of(law: Distribution) -> dict[str, object]:
    own = {key: getattr(law, key) for key in _KEYS + _BAR_KEYS * isinstance(law, BarReturn)}
    return own | ({"losses": _json_of(law.losses)} if isinstance(law, BarReturn) and law.losses else {})


def _blocks_of(law: Distribution, symbol: str) -> Iterable[Block]:
    levels = list(map(in_words, law.quantiles, law.quantile_errors))
    hill = list(map(in_words, law.hill, law.hill_errors))
    if math.isnan(sum(law.quantiles)):
        levels, hill = (
            ["not resolved" if math.isnan(level) else cell for level, cell in zip(law.quantiles, cells, strict=True)]
            for cells in (levels, hill)
        )
    columns = {
        "top fraction": [f"{share:.12g}" for share in law.top],
        "level exceeded": levels,
        "Hill's exponent": hill,
    }
    lines = [("mean", _known(law.mean(), law.moment_errors[0]))]
    if isinstance(law, BarReturn):
        columns["expected shortfall"] = list(map(_known, law.shortfalls, law.shortfall_errors))
        lines = [*lines, ("kurtosis", _known(law.kurtosis, law.kurtosis_error))] if law.losses else []
    yield from (Rows(list(zip(*columns.values(), strict=True)), header=tuple(columns)), "")
    if math.isfinite(law.exponent):
        lines.append((f"{symbol}, in the tail C v^-{symbol}", in_words(law.exponent, law.exponent_error)))
        known = 0 < law.amplitude < math.inf
        lines.append(("amplitude C", in_words(law.amplitude, law.amplitude_error) if known else "not known"))
    else:
        lines.append(("power tail", "none" if math.isinf(law.exponent) else "not established"))
    yield from (Rows(lines), "")


@dataclass(frozen=True, kw_only=True, eq=False)
class StationaryLaw(Distribution, PlottedResult, TabularResult):
    """The stationary law of what a model observes. It is the `Distribution` of that quantity, with more.

    Attributes
    ----------
    returns : Distribution or None
        The law of |r| / sqrt(dt), where r is the change of the price over a short time dt. Its exponent is nu.
        With a `bar` it is a `BarReturn`: the law of r itself, over that time.
    scale, bar : float or None
        T, which is None for the limit, and the length of the bar.
    method : str
    boundaries : tuple of FellerBoundary
        In one variable, the two ends of its interval.
    closed_form : sympy expression or None
        In one variable, the density of that variable. Its constant factor comes from quadrature.
    checks : tuple of LawCheck
        The numbers that were compared with the exact moments and with the tail solver.
    seed : int or None
        That of the simulation, if anything was simulated.
    notes : tuple of str

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes, stationary_law
    >>> law = stationary_law(ZHawkes(hawkes_norm=0, zumbach_norm=0.25), of="z")
    >>> law.closed_form, round(float(law.sf(0)), 9)
    (0.84882636316/(z**2 + 1)**3, 0.5)
    """

    returns: Distribution | None
    scale: float | None = None
    bar: float | None = None
    method: str
    boundaries: tuple[FellerBoundary, ...]
    closed_form: sp.Expr | None
    checks: tuple[LawCheck, ...]
    seed: int | None
    notes: tuple[str, ...]
    _picture: DensityPlotData = field(repr=False)

    _drawn_by = "law.plot_law"

    @property
    def error_kind(self) -> ErrorKind:
        """ "bound" for a solution of the equation, and "one sigma" for a simulation."""
        return "bound" if self.seed is None else "one sigma"

    def _formula(self) -> str | None:
        return None if self.closed_form is None else str(self.closed_form).replace("**", "^")

    def _blocks(self) -> Iterable[Block]:
        yield from (
            f"Stationary law of {self.name}, {'in the limit' if self.scale is None else f'at T = {self.scale:g}'}",
            "",
        )
        yield from _blocks_of(self, "mu")
        if isinstance(self.returns, BarReturn) and self.returns.losses:
            yield from (f"The return r over a time of {self.bar:g}", "", *_blocks_of(self.returns, "nu"))
            yield from ("Its lower side: the loss -r", "", *_blocks_of(self.returns.losses, "nu"))
        elif self.returns is not None:
            yield from (f"Size of the return r over a short time dt: {self.returns.name}", "")
            yield from _blocks_of(self.returns, "nu")
        if self.checks:
            rows = [(c.name, in_words(c.value, c.error), in_words(c.known, c.known_error)) for c in self.checks]
            yield from (Rows(rows, header=("check", "this law", "moments or tail")), "")
        if self.closed_form is not None:
            (x,) = self._picture.names
            yield Formula(
                f"Density of {x}: {self._formula()}", f"p({to_latex(sp.Symbol(x))}) = {to_latex(self.closed_form)}"
            )
        for end in self.boundaries:
            yield f"Boundary {end.variable} = {end.at:.9g}: {end.kind} ({MEANINGS[end.kind]})."
        yield from (f"Note: {note}." for note in self.notes)
        yield f"Method: {self.method}" + ("." if self.seed is None else f", with the seed {self.seed}.")

    def _json(self) -> Mapping[str, object]:
        return {
            "observed": self.name,
            **_json_of(self),
            "returns": self.returns and _json_of(self.returns),
            "scale": self.scale,
            "bar": self.bar,
            "closed_form": self._formula(),
            "boundaries": [asdict(end) for end in self.boundaries],
            "checks": [asdict(check) for check in self.checks],
            "method": self.method,
            "seed": self.seed,
            "notes": self.notes,
        }

    def _columns(self) -> Mapping[str, object]:
        laws = {"": self, "return_": self.returns, "loss_": getattr(self.returns, "losses", None)}
        columns = {
            prefix + column: getattr(law, key)
            for prefix, law in laws.items()
            if law
            for column, key in _BY_FRACTION.items()
            if hasattr(law, key)
        }
        return {"top": self.top, **columns}
