"""The stylised facts as a result."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import PlottedResult, TabularResult
from qhawkes.numerics.market.bars import duration
from qhawkes.numerics.market.facts.asymmetry import PAPER_LAGS, Asymmetry
from qhawkes.numerics.market.facts.branching import Branching
from qhawkes.numerics.market.facts.tails import TailFit
from qhawkes.numerics.market.inference.results import StatisticalResult
from qhawkes.theory.errors import NoAnswerError

_SHOWN_LAGS = (1, 2, 3, 6, 12, 18, 24)


def _tail_record(fit: TailFit | None) -> dict[str, object] | None:
    return None if fit is None else {"cumulative": fit.cumulative, "density": fit.density} | asdict(fit)


def _asymmetry_table(found: Asymmetry, centred: Asymmetry | None) -> Rows:
    rows = [
        (
            lag,
            with_error(found.forward[index], found.forward_error[index]),
            with_error(found.backward[index], found.backward_error[index]),
            with_error(found.delta[index], found.delta_error[index]),
            "{:.3g} to {:.3g}".format(*found.delta_band[:, index]),
            *([with_error(centred.delta[index], centred.delta_error[index])] if centred else []),
        )
        for index, lag in enumerate(found.lags)
        if lag in (*_SHOWN_LAGS, found.lags[-1]) or lag % PAPER_LAGS == 0
    ]
    return Rows(rows, ("lag", "C(lag)", "C(-lag)", "Delta(lag)", "95% band", *(["centred Delta"] if centred else [])))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Facts(StatisticalResult, PlottedResult, TabularResult):
    """What `stylised_facts` measured.

    Attributes
    ----------
    hill : TailFit or None
        The tail of the Rogers-Satchell volatility, on the panel as normalised: the paper's measure. None for
        closing prices alone, which have no such volatility.
    unfiltered_hill : TailFit or None
        The same with the days that the outlier filter excluded, if it excluded any.
    return_hill : TailFit or None
        The tail of the absolute returns, always with those days. None if too few distinct returns lie in the tail.
    hill_curve : tuple of TailFit
        `hill` at a range of cutoffs. A power law shows as a plateau. For closing prices alone, `return_hill`.
    survival : ndarray, shape (2, points)
        Volatilities, and the share of the bars at or above each. For closing prices alone, absolute returns.
    asymmetry : Asymmetry or None
        By the paper's formula. None for closing prices alone. This is the table of `to_frame`.
    centred_asymmetry : Asymmetry or None
        The same with the means taken over the pairs at each lag, so that a time-of-day trend does not count as
        asymmetry. None for bars that have no days.
    branching : Branching or None
        None without event counts.
    count : int
        The number of bars used.
    bar_seconds : float or None
    method, warnings : tuple of str

    Examples
    --------
    >>> import numpy as np
    >>> from qhawkes.numerics import Panel, stylised_facts
    >>> stylised_facts(Panel.from_returns(np.random.default_rng(0).normal(size=9000)), lags=2).to_frame()["lag"].size
    2
    """

    _drawn_by = "facts.plot_facts"

    hill: TailFit | None
    unfiltered_hill: TailFit | None
    return_hill: TailFit | None
    hill_curve: tuple[TailFit, ...]
    survival: Array
    asymmetry: Asymmetry | None
    centred_asymmetry: Asymmetry | None
    branching: Branching | None
    count: int
    bar_seconds: float | None
    method: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Facts of {self.count} bars: see .hill, .asymmetry and .branching>"

    def _tail_table(self) -> Rows:
        suffix = ", no day excluded" if any("excluded" in step for step in self.method) else ""
        tails = [("volatility", self.hill), (f"volatility{suffix}", self.unfiltered_hill)]
        fits = [(name, fit) for name, fit in [*tails, (f"|return|{suffix}", self.return_hill)] if fit is not None]
        rows = [
            (
                name,
                with_error(fit.cumulative, fit.error),
                "{:.2f} to {:.2f}".format(*fit.interval),
                with_error(fit.density, fit.error),
                f"{fit.cutoff:.3g}",
                f"{fit.count:,}",
            )
            for name, fit in fits
        ]
        title = f"Hill, top {100 * fits[0][1].fraction:g}%"
        return Rows(rows, (title, "cumulative (nu)", "95% interval", "density (nu + 1)", "cutoff", "bars"))

    def _blocks(self) -> Iterator[Block]:
        yield f"{self.count:,} bars" + (f" of {duration(self.bar_seconds)}" if self.bar_seconds else "")
        yield from (f"  {step}" for step in self.method)
        yield from ("", self._tail_table(), "")
        if self.asymmetry is None:
            yield "The tail of the volatility and the time asymmetry need a high and a low, and are left out."
        else:
            yield _asymmetry_table(self.asymmetry, self.centred_asymmetry)
        if self.centred_asymmetry is not None:
            yield "Delta is the paper's; centred Delta leaves out what a time-of-day trend adds to it"
        if self.branching is not None:
            ratio = with_error(self.branching.value, self.branching.value_error)
            yield from ("", f"apparent branching ratio  {ratio}, in windows of {self.branching.window:,} bars")
        yield ""
        others = f"; for C and Delta, from a {self.asymmetry.method}" if self.asymmetry else ""
        yield f"Hill's errors come from a jackknife over blocks of time{others}."

    def _json(self) -> Mapping[str, object]:
        parts = {name: getattr(self, name) for name in ("asymmetry", "centred_asymmetry", "branching")}
        return {
            **{name: _tail_record(getattr(self, name)) for name in ("hill", "unfiltered_hill", "return_hill")},
            "hill_curve": [_tail_record(fit) for fit in self.hill_curve],
            **{name: part and asdict(part) for name, part in parts.items()},
            "bars": self.count,
            "bar_seconds": self.bar_seconds,
            "method": self.method,
            "warnings": self.warnings,
        }

    def _columns(self) -> Mapping[str, object]:
        if self.asymmetry is None:
            raise NoAnswerError("closing prices alone have no time asymmetry to tabulate: see hill_curve")
        names = [f"{curve}{suffix}" for curve in ("forward", "backward", "delta") for suffix in ("", "_error")]
        columns = {"lag": self.asymmetry.lags} | {name: getattr(self.asymmetry, name) for name in names}
        if (centred := self.centred_asymmetry) is not None:
            columns |= {"centred_delta": centred.delta, "centred_delta_error": centred.delta_error}
        return columns
