"""A `MarketFit` as rows of text, and as the dictionary of `qhawkes fit --json`."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.market.facts.tails import TailFit
from qhawkes.numerics.market.fit.api import MarketFit
from qhawkes.numerics.market.fit.diagonal import DiagonalFit
from qhawkes.numerics.market.fit.free import FreeFit
from qhawkes.numerics.market.fit.parametric import ParametricFit

Rows = list[tuple[str, str]]

# The attribute of `ParametricFit`, its key in JSON, and its label.
_PARAMETERS = (
    *[(name, name, name) for name in ("g", "alpha", "k0", "omega", "baseline", "dof")],
    *(("hawkes_norm", "n_h", "n_H"), ("zumbach_norm", "n_z", "n_Z"), ("trace", "trace", "Tr K")),
)


def _estimate(value: float, error: float) -> str:
    if math.isnan(value):
        return "undefined"
    return f"{value:.3g} (at its bound)" if math.isnan(error) else with_error(value, error)


def _parametric_rows(fit: ParametricFit) -> Rows:
    rows = [(label, _estimate(getattr(fit, name), fit.standard_errors[name])) for name, _, label in _PARAMETERS]
    return [*rows, ("likelihood ratio", f"{fit.likelihood_ratio:.1f} against no Zumbach term")]


def _free_rows(free: FreeFit) -> Rows:
    scores = np.abs(free.model.leverage) / free.leverage_error
    return [
        ("Tr K", with_error(free.trace, free.trace_error)),
        ("dof", _estimate(free.model.dof, free.dof_error)),
        ("top eigenvalues", ", ".join(map(with_error, free.eigenvalues[:3], free.eigenvalues_error))),
        ("rank one", f"k k accounts for {free.off_diagonal_share:.0%} of the off-diagonal's sum of squares"),
        ("leverage", f"{np.sum(scores > 2)} of {len(scores)} lags are over two standard errors from 0"),
    ]


def _long_rows(long: DiagonalFit) -> Rows:
    errors = long.standard_errors
    return [
        ("g'", _estimate(long.g, errors["g"])),
        ("alpha'", _estimate(long.alpha, errors["alpha"])),
        ("n_H, free phi", _estimate(long.hawkes_norm, errors["hawkes_norm"])),
    ]


def _hill(tail: TailFit | None, source: str) -> str:
    if tail is None:
        return "none: see the warning"
    return f"{with_error(tail.cumulative, tail.error)}  Hill, top {100 * tail.fraction:g}% of {source}"


def _tail_rows(fit: MarketFit) -> Rows:
    rows = [("predicted", "none: see the warning")]
    if tail := fit.predicted:
        where = "" if math.isnan(tail.chi) else f"  at chi = {tail.chi:.2g}"
        rows = [("predicted", with_error(tail.nu, tail.error) + where)]
        if where and not math.isnan(tail.fast_hawkes):
            rows.append(("same, chi -> 0", with_error(tail.fast_hawkes, tail.fast_hawkes_error)))
    rows.append(("measured", _hill(fit.measured, "the bars' |r|")))
    rows.append(("fitted QARCH", _hill(fit.simulated, f"its simulated |r| (seed {fit.seed}; error of the run alone)")))
    return rows


def sections(fit: MarketFit) -> list[tuple[str, Rows]]:
    """Return the title and the rows of each part of the fit."""
    main = fit.parametric
    parts = [(f"Parametric kernel: {main.lags} lags, {main.observations:,} returns", _parametric_rows(main))]
    if fit.free:
        parts.append((f"Free kernel: {main.lags} lags", _free_rows(fit.free)))
    if long := fit.long_range:
        title = f"Long diagonal, k held: {len(long.hawkes)} lags, {long.observations:,} returns"
        parts.append((title, _long_rows(long)))
    return [*parts, ("Cumulative tail exponent of returns, nu", _tail_rows(fit))]


def _attributes(part: object, names: str) -> dict[str, Any]:
    return {name: getattr(part, name) for name in names.split()}


def _free_dictionary(free: FreeFit) -> dict[str, Any]:
    return _attributes(free.model, "baseline kernel leverage dof") | _attributes(
        free,
        "baseline_error kernel_error leverage_error dof_error trace trace_error eigenvalues eigenvalues_error "
        "eigenvectors hawkes hawkes_error zumbach zumbach_error off_diagonal_share log_likelihood",
    )


def dictionary(fit: MarketFit) -> dict[str, Any]:
    """Return every number of the fit."""
    main = fit.parametric
    long_names = "g alpha hawkes hawkes_error hawkes_norm standard_errors log_likelihood observations"
    return {
        **{key: getattr(main, name) for name, key, _ in _PARAMETERS},
        "standard_errors": {key: main.standard_errors[name] for name, key, _ in _PARAMETERS},
        **_attributes(main, "likelihood_ratio log_likelihood lags observations method"),
        "free": fit.free and _free_dictionary(fit.free),
        "long_range": fit.long_range and _attributes(fit.long_range, long_names),
        **{name: part and asdict(part) for name, part in _attributes(fit, "predicted measured simulated").items()},
        **_attributes(fit, "bar_seconds seed warnings"),
    }
