"""The moments of returns, as a result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult
from qhawkes.numerics.moments.result import at_scale, in_words

BY_LAG = ("autocorrelation", "leverage", "zumbach")


@dataclass(frozen=True, kw_only=True)
class ReturnMoments(PlottedResult, TabularResult):
    """The stationary moments of the return r over a bar, about its mean. A prime marks the bar that is a lag later.

    I is the variance that accrues in a bar: for a quadratic Hawkes model, the integral of the intensity. What is
    infinite is `math.inf`, and what is then undefined is `math.nan`. So is a statistic of a chain whose equations do
    not close, with a note.

    Attributes
    ----------
    variance, kurtosis : float
        E[r^2], and E[r^4] / E[r^2]^2, which is 3 for a normal law.
    autocorrelation, leverage, zumbach : tuple of float
        For each lag: the correlation of r^2 and r'^2; Cov(r, r'^2); and Cov(r^2, I') - Cov(I, r'^2).
    bars, kurtosis_by_bar : tuple of float
        Lengths from 1/64 of the bar to 64 times it, and the kurtosis at each. A chain has only whole steps.
    errors : mapping
        The error of each statistic, by its name and in its shape.
    bar : float
    lags : tuple of int
    scale : Fraction or None
        T, or None for the limit.
    notes, doubts : tuple of str
        All that changes how the numbers are read; and, of that, the conditions which could not be established.
    """

    variance: float
    kurtosis: float
    autocorrelation: tuple[float, ...]
    leverage: tuple[float, ...]
    zumbach: tuple[float, ...]
    bars: tuple[float, ...]
    kurtosis_by_bar: tuple[float, ...]
    errors: Mapping[str, float | tuple[float, ...]]
    bar: float
    lags: tuple[int, ...]
    scale: Fraction | None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    _drawn_by = "returns.plot_returns"

    @property
    def error_kind(self) -> ErrorKind:
        """The errors are those of rounding, with a margin."""
        return "bound"

    def cautions(self) -> tuple[str, ...]:
        """Return the doubts."""
        return self.doubts

    @property
    def _missing(self) -> str:
        """The word for a NaN. With a finite fourth moment the statistic exists, and was not found."""
        return "undefined" if np.isinf([self.variance, self.kurtosis]).any() else "not given"

    def _in_words(self, name: str) -> list[str]:
        pairs = zip(np.ravel(getattr(self, name)).tolist(), np.ravel(self.errors[name]).tolist(), strict=True)
        return [self._missing if np.isnan(value) else in_words(value, error) for value, error in pairs]

    def _blocks(self) -> Iterable[Block]:
        yield from (f"Returns r over bars of length {self.bar:.15g}, {at_scale(self.scale)}", "")
        yield from (Rows([(name, *self._in_words(name)) for name in ("variance", "kurtosis")]), "")
        yield Rows(list(zip(self.lags, *map(self._in_words, BY_LAG), strict=True)), header=("lag", *BY_LAG))
        yield from ("", "With ' for the later bar, and I for the variance that accrues in a bar, these are")
        yield from ("Corr(r^2, r'^2), Cov(r, r'^2) and Cov(r^2, I') - Cov(I, r'^2).", "")
        if np.isfinite(self.kurtosis):
            lengths = list(zip((f"{bar:.15g}" for bar in self.bars), self._in_words("kurtosis_by_bar"), strict=True))
            yield from (Rows(lengths[::2], header=("bar", "kurtosis")), "")
        yield from (f"{'Doubt' if note in self.doubts else 'Note'}: {note}." for note in self.notes)

    def _json(self) -> Mapping[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _columns(self) -> Mapping[str, object]:
        columns: dict[str, object] = {"lag": self.lags}
        for name in BY_LAG:
            columns |= {name: getattr(self, name), f"{name}_error": self.errors[name]}
        return columns
