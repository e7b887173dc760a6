"""The `tail` command."""

import math
from dataclasses import asdict
from decimal import Context, Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.output import print_json, print_table, progress, warn
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import as_integer, non_negative, non_negative_or_infinite
from qhawkes.theory.errors import InputError

_METHODS = (
    "auto (default), shooting, fraction or series. For other kernels in a model file: auto, moments or particles."
)


def _moments(highest: int | None) -> str:
    if not highest:
        return "all are finite" if highest is None else "none is finite, not even the mean"
    return f"E[lambda^k] is finite up to k = {highest}, and infinite from k = {highest + 1}"


def _rows(tail: Any, nearest: Any) -> list[tuple[str, str, str]]:
    def show(digits: str | None, value: float, error: float) -> str:
        if digits is None or not (value or error):
            return with_error(value, error)
        return f"{digits} (within 1 in the last digit)"

    density_digits = tail.nu_digits and f"{Context(prec=500).add(Decimal(tail.nu_digits), 1):f}"
    rows = [
        ("mu", show(tail.mu_digits, tail.mu, tail.error), "cumulative: P(lambda > v) ~ v^-mu"),
        ("nu", show(tail.nu_digits, tail.nu, 2 * tail.error), "cumulative: P(|return| > r) ~ r^-nu"),
        (
            "nu + 1",
            show(density_digits, tail.nu + 1, 2 * tail.error + math.ulp(tail.nu + 1) * bool(tail.error)),
            "density of returns",
        ),
        ("a*", show(tail.a_star_digits, tail.a_star, tail.a_star_error), "mean of H / Z^2 at large Z^2"),
    ]
    if nearest:
        values = f"nu = {2 * nearest.mu:.4g}, a* = {nearest.a_star:.4g}"
        rows.append(("nearest limit", values, f"approximation for {nearest.name}"))
    return rows


def _zhawkes(parameters: dict[str, Any], digits: Any, method: str, plot: Path | None, as_json: bool) -> None:
    from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
    from qhawkes.numerics.tail.zhawkes.limits import tail_limits

    tail = tail_exponent(**parameters, digits=digits, method=method)
    nearest = min(tail_limits(**parameters), key=lambda limit: abs(limit.mu - tail.mu), default=None)
    if as_json:
        fields = {key: value for key, value in asdict(tail).items() if digits or not key.endswith("_digits")}
        lower = math.inf if tail.finite_moments is None else tail.finite_moments
        rounding = math.ulp(tail.mu) if tail.mu_digits else 0  # `error` then bounds the digits, not the double
        estimates = {tail.method: {"mu": tail.mu, "error": tail.error + rounding}}
        fields |= {"lower": lower, "upper": lower + 1, "estimates": estimates, "seed": None}
        print_json(fields | {"exponents": "cumulative", "nearest_limit": nearest and asdict(nearest)})
    else:
        if math.isfinite(tail.mu):
            print_table(_rows(tail, nearest))
            print()
        print(f"Moments: {_moments(tail.finite_moments)}.", f"Method: {tail.method}.", *tail.notes, sep="\n")
    if plot is not None:
        from qhawkes.numerics.plots.tail_profiles import plot_profiles

        plot_profiles(plot, **parameters)


def _other_kernels(model: Any, method: str, seed: Any, as_json: bool) -> None:
    from qhawkes.numerics.tail.api import model_tail

    with progress("particles") as report:
        tail = model_tail(model, method=method, seed=seed, progress=report)
    if as_json:
        print_json(tail.as_dict() | {"finite_moments": tail.lower, "exponents": "cumulative", "nearest_limit": None})
    else:
        print_table(tail.rows())
    for note in tail.notes:
        warn(note)


def command(
    nh: options.HawkesNorm = None,
    nz: options.ZumbachNorm = None,
    chi: options.Chi = None,
    digits: Annotated[str | None, typer.Option(metavar="N", help="Give N significant digits, up to 100.")] = None,
    method: Annotated[str, typer.Option(metavar="M", help=_METHODS, show_default=False)] = "auto",
    model_file: options.ModelFile = None,
    seed: Annotated[str | None, typer.Option(metavar="N", help="Seed of a model file's particle estimate.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Solve for the tail exponents mu and nu, and for a*. --plot draws F(u) and G(x)."""
    options.check_plot(plot)
    if seed is not None:
        as_integer(seed, "--seed")
    parameters: dict[str, Any]
    if model_file is None:
        if nh is None or nz is None or chi is None:
            raise InputError("give all of --nh, --nz and --chi, or --model FILE.toml")
        parameters = {"hawkes_norm": non_negative(nh, "--nh"), "zumbach_norm": non_negative(nz, "--nz")}
        return _zhawkes(parameters | {"chi": non_negative_or_infinite(chi, "--chi")}, digits, method, plot, as_json)
    from qhawkes.numerics.models.builtin import ZHawkes

    model = options.model_from(model_file, nh=nh, nz=nz, beta=chi)
    kernels = model.as_kernels()
    if isinstance(kernels, ZHawkes) and method not in ("moments", "particles"):
        parameters = {"hawkes_norm": kernels.hawkes_norm, "zumbach_norm": kernels.zumbach_norm, "chi": kernels.chi}
        return _zhawkes(parameters, digits, method, plot, as_json)
    if digits is not None or plot is not None:
        raise InputError("--digits and --plot need one exponential in each kernel and no leverage: leave them out")
    return _other_kernels(model, method, seed, as_json)
