"""`qhawkes validate`: theory against simulation."""

from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.output import print_json, print_table, progress
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.theory.errors import NoAnswerError

if TYPE_CHECKING:
    from qhawkes.numerics.validation.results import Check, Validation


def command(
    nh: options.HawkesNorm = None,
    nz: options.ZumbachNorm = None,
    beta: options.HawkesRate = None,
    omega: options.ZumbachRate = None,
    baseline: options.Baseline = None,
    jumps: options.Jumps = None,
    kurtosis: options.Kurtosis = None,
    file: options.ModelFile = None,
    seed: Annotated[str | None, typer.Option(metavar="N", help="Random seed (default: drawn and reported).")] = None,
    effort: Annotated[str, options.number_option("--effort", "Multiply the amount of simulation (0.1 to 1000).")] = "1",
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Check the theory against exact simulations at T = 1, 4, 16, 64, 256.

    With no model, run a fixed suite in which every check applies somewhere. Exit 1 if a check fails.
    """
    flags = {"nh": nh, "nz": nz, "beta": beta, "omega": omega, "baseline": baseline}
    flags |= {"jumps": jumps, "kurtosis": kurtosis}
    given = file is not None or any(flag is not None for flag in flags.values())
    model = options.model_from(file, **flags) if given else None
    chosen, amount = None if seed is None else as_integer(seed, "--seed"), float(positive(effort, "--effort"))
    options.check_plot(plot)

    from qhawkes.numerics.validation.suite import validate

    with progress("validating") as report:
        result = validate(model, seed=chosen, effort=amount, progress=report)
    if json:
        print_json(result.as_dict())
    else:
        _print(result)
    if not result.checks:
        raise NoAnswerError("no check applies to this model: see the reasons listed")
    if plot is not None:
        from qhawkes.numerics.plots.validation import plot_validation

        plot_validation(result, plot)
    if result.failed:
        raise NoAnswerError(
            f"{len(result.failed)} of {len(result.checks)} checks failed with seed {result.seed}: "
            "a false alarm goes away with another --seed, and a real difference grows with --effort"
        )


def _row(check: "Check", failed: bool) -> list[str]:
    from qhawkes.numerics.common.estimate import with_error

    estimate, _, error = with_error(check.estimate, check.standard_error).partition(" +- ")
    allowance = f"{check.allowance:.2g}" if check.allowance > 1e-9 * abs(check.theory) else ""
    cells = [f"{check.theory:.6g}", estimate, error or "0", allowance, f"{check.z:+.1f}", "FAILED" if failed else "ok"]
    return [check.name, str(check.scale or ""), *cells]


def _print(result: "Validation") -> None:
    from qhawkes.numerics.validation.results import FALSE_ALARM_RATE

    failed = result.failed
    header = ["check", "T", "theory", "estimate", "std error", "allowance", "z", "result"]
    for model, checks in groupby(result.checks, key=lambda check: check.model):
        print(model)
        print_table([_row(check, check in failed) for check in checks], header=header)
        print()
    if result.omitted:
        rows = [(item.name, ", ".join(map(str, item.scales)), item.reason) for item in result.omitted]
        print_table(rows, header=["left out", "T", "reason"])
        print()
    print(
        f"{'PASSED' if result.passed else 'FAILED'}: {len(result.checks) - len(failed)} of {len(result.checks)} checks "
        f"have |z| <= {result.threshold:.2f} (false-alarm rate {FALSE_ALARM_RATE:g} for the whole run). "
        f"Seed {result.seed}, effort {result.effort:g}."
    )
