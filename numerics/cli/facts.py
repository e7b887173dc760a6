"""`qhawkes facts`: the tail, the time asymmetry and the apparent branching ratio of real or simulated bars."""

from typing import Annotated, Any

from qhawkes.numerics.cli.options import Json, Plot, number_option
from qhawkes.numerics.cli.output import show, warn
from qhawkes.numerics.cli.reading_flags import BarFiles, DataSource, reads_bars
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.theory.errors import NoAnswerError

Lags = Annotated[str | None, number_option("--lags", "Longest lag, in bars (default 36, or half a short session).")]
TailFraction = Annotated[str, number_option("--tail-fraction", "Share of the bars above the Hill cutoff.")]
Window = Annotated[str | None, number_option("--window", "Window of the branching ratio, in bars.")]
Resamples = Annotated[str, number_option("--resamples", "Resamples of the bootstrap.")]
Seed = Annotated[str, number_option("--seed", "Seed of the bootstrap.")]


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
    source: DataSource,
) -> None:
    """Measure the Hill exponent, time asymmetry and apparent branching ratio of real or simulated bars."""
    from qhawkes.numerics.market.facts.api import stylised_facts

    choices: dict[str, Any] = {
        "lags": None if lags is None else as_integer(lags, "--lags", least=1),
        "tail_fraction": float(positive(tail_fraction, "--tail-fraction")),
        "window": None if window is None else as_integer(window, "--window", least=1),
        "resamples": as_integer(resamples, "--resamples", least=100, most=100_000),
        "seed": as_integer(seed, "--seed"),
    }
    panel = source.panel(files, quiet=True)
    try:
        facts = stylised_facts(panel, **choices)
    except NoAnswerError:
        for warning in panel.warnings:  # they may hold the cause
            warn(warning)
        raise
    show(facts, as_json=json, plot=plot)
