"""`qhawkes facts`: the tail, the time asymmetry and the apparent branching ratio of real or simulated bars."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from qhawkes.numerics.cli.bar_options import BarFiles, BarSource, reads_bars
from qhawkes.numerics.cli.options import Json, Plot, check_plot, number_option
from qhawkes.numerics.cli.output import print_json, print_table, warn
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import as_integer, positive

if TYPE_CHECKING:
    from qhawkes.numerics.market.facts.api import Facts
    from qhawkes.numerics.market.facts.tails import TailFit

Lags = Annotated[str | None, number_option("--lags", "Longest lag, in bars (default 36, or half a short session).")]
TailFraction = Annotated[str, number_option("--tail-fraction", "Share of the bars above the Hill cutoff.")]
Window = Annotated[str | None, number_option("--window", "Window of the branching ratio, in bars.")]
Resamples = Annotated[str, number_option("--resamples", "Resamples of the bootstrap.")]
Seed = Annotated[str, number_option("--seed", "Seed of the bootstrap.")]


def _tail_record(fit: "TailFit | None") -> dict[str, Any] | None:
    return None if fit is None else {"cumulative": fit.cumulative, "density": fit.density} | asdict(fit)


def _record(facts: "Facts") -> dict[str, Any]:
    return {
        "hill": _tail_record(facts.hill),
        "unfiltered_hill": _tail_record(facts.unfiltered_hill),
        "return_hill": _tail_record(facts.return_hill),
        "hill_curve": [_tail_record(fit) for fit in facts.hill_curve],
        "asymmetry": asdict(facts.asymmetry),
        "centred_asymmetry": facts.centred_asymmetry and asdict(facts.centred_asymmetry),
        "branching": facts.branching and asdict(facts.branching),
        "bars": facts.count,
        "bar_seconds": facts.bar_seconds,
        "method": facts.method,
        "warnings": facts.warnings,
    }


def _print_tails(facts: "Facts") -> None:
    suffix = "" if facts.unfiltered_hill is None else ", no day excluded"
    tails = {"volatility": facts.hill, f"volatility{suffix} ": facts.unfiltered_hill}
    rows = [
        (
            name,
            with_error(fit.cumulative, fit.error),
            "{:.2f} to {:.2f}".format(*fit.interval),
            with_error(fit.density, fit.error),
            f"{fit.cutoff:.3g}",
            f"{fit.count:,}",
        )
        for name, fit in (tails | {f"|return|{suffix}": facts.return_hill}).items()
        if fit is not None
    ]
    title = f"Hill, top {100 * facts.hill.fraction:g}%"
    print_table(rows, header=(title, "cumulative (nu)", "95% interval", "density (nu + 1)", "cutoff", "bars"))


def _print_asymmetry(facts: "Facts") -> None:
    found, centred = facts.asymmetry, facts.centred_asymmetry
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
        if lag in (1, 2, 3, 6, 12, 18, 24, found.lags[-1]) or lag % 36 == 0
    ]
    print_table(
        rows, header=("lag", "C(lag)", "C(-lag)", "Delta(lag)", "95% band", *(["centred Delta"] if centred else []))
    )
    if centred:
        print("Delta is the paper's; centred Delta leaves out what a time-of-day trend adds to it")


@reads_bars
def command(
    files: BarFiles,
    lags: Lags = None,
    tail_fraction: TailFraction = "0.01",
    window: Window = None,
    resamples: Resamples = "1000",
    seed: Seed = "0",
    plot: Plot = None,
    json: Json = False,
    *,
    source: BarSource,
) -> None:
    """Measure the Hill exponent, time asymmetry and apparent branching ratio of real or simulated bars."""
    from qhawkes.numerics.market.bars import duration
    from qhawkes.numerics.market.facts.api import stylised_facts

    check_plot(plot)
    choices: dict[str, Any] = {
        "lags": None if lags is None else as_integer(lags, "--lags", least=1),
        "tail_fraction": float(positive(tail_fraction, "--tail-fraction")),
        "window": None if window is None else as_integer(window, "--window", least=1),
        "resamples": as_integer(resamples, "--resamples", least=100, most=100_000),
        "seed": as_integer(seed, "--seed"),
    }
    panel = source.panel(files)
    facts = stylised_facts(panel, **choices)
    for warning in facts.warnings[len(panel.warnings) :]:
        warn(warning)
    if json:
        print_json(_record(facts))
    else:
        length = f" of {duration(facts.bar_seconds)}" if facts.bar_seconds else ""
        print(f"{facts.count:,} bars{length}", *facts.method, sep="\n  ", end="\n\n")
        _print_tails(facts)
        print()
        _print_asymmetry(facts)
        if (branching := facts.branching) is not None:
            ratio = with_error(branching.value, branching.value_error)
            print(f"\napparent branching ratio  {ratio}, in windows of {branching.window:,} bars")
        print(f"\n+- is one standard error ({facts.asymmetry.method}; for Hill, a jackknife)")
    if plot is not None:
        from qhawkes.numerics.plots.facts import plot_facts

        plot_facts(facts, plot)
