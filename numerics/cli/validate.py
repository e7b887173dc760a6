"""`qhawkes validate`: theory against simulation."""

from typing import Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.output import progress, show
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.theory.errors import NoAnswerError


@takes_model
def command(
    flags: ModelFlags,
    scales: Annotated[
        str | None, typer.Option(metavar="LIST", help="Whole scales T to simulate (default 1,4,16,64,256).")
    ] = None,
    seed: Annotated[str | None, typer.Option(metavar="N", help="Random seed (default: drawn and reported).")] = None,
    effort: Annotated[str, options.number_option("--effort", "Multiply the amount of simulation (0.1 to 1000).")] = "1",
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Check the theory against exact simulations at growing scales T.

    With no model, run a fixed suite in which every check applies somewhere. Exit 1 if a check fails.
    """
    model = flags.model() if flags.given else None
    chosen_scales = None if scales is None else [as_integer(text, "--scales", least=1) for text in scales.split(",")]
    chosen_seed, amount = None if seed is None else as_integer(seed, "--seed"), float(positive(effort, "--effort"))

    from qhawkes.numerics.validation.suite import validate

    with progress("validating") as report:
        result = validate(model, scales=chosen_scales, seed=chosen_seed, effort=amount, progress=report)
    show(result, as_json=as_json, plot=plot if result.checks else None)
    if result.failed:
        raise NoAnswerError(
            f"{len(result.failed)} of {len(result.checks)} checks failed with seed {result.seed}: "
            "a false alarm goes away with another --seed, and a real difference grows with --effort"
        )
    if result.breakdowns:
        raise NoAnswerError("the process broke down at the scales listed: mend the model, or avoid them with --scales")
    if not result.checks:
        raise NoAnswerError("no check applies to this model: see the reasons listed")
