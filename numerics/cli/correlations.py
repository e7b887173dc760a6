"""`qhawkes correlations`: C and D of a model or of events, and the kernel that they imply."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qhawkes.numerics.cli import options, output
from qhawkes.numerics.cli.grids import parse_grid
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.reading_flags import DataSource, reads_events
from qhawkes.numerics.common.values import exact, positive
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.common.arrays import Array
    from qhawkes.numerics.correlations.result import Correlations


Lags = Annotated[
    str | None, typer.Option("--lags", metavar="LIST", help="Such as 0.5,2,10 or 0:10:101 or 1:1e4:9:log.")
]
BinWidth = Annotated[
    str | None, typer.Option("--bin-width", metavar="LIST", help="Average over bins: one width, or one for each lag.")
]
EventFiles = Annotated[
    list[Path] | None,
    typer.Option("--events", metavar="FILE", help="Estimate from a simulation, trades or quotes; repeat it for more."),
]
Start = Annotated[str | None, options.number_option("--start", "With --events: skip events before this time.")]
End = Annotated[str | None, options.number_option("--end", "With --events: skip events after this time.")]
Psi = Annotated[
    str | None, options.number_option("--psi", "With --events: the standard deviation of a jump, if known.")
]
Blocks = Annotated[str | None, options.number_option("--blocks", "With --events: jackknife blocks (default 32).")]
Scale = Annotated[
    str | None, options.number_option("--scale", "The scale T, in the time unit of simulate (default 1).")
]
Recover = Annotated[bool, typer.Option("--recover", help="Recover the kernel K from C and D.")]
Summary = Annotated[bool, typer.Option("--summary", help="Give only Tr K, the mean, stationarity and positivity.")]


def _estimate(
    files: list[Path], source: DataSource, lags: Array, widths: Array, settings: dict[str, Fraction]
) -> Correlations:
    from qhawkes.numerics.correlations.estimators import estimate_correlations
    from qhawkes.numerics.market.reading.options import TickOptions
    from qhawkes.numerics.market.reading.ticks.events import gather_events

    window = {name: value for name, value in settings.items() if name in ("start", "end")}
    events, warnings = gather_events(files, TickOptions(**source.reading), window)
    for warning in warnings:
        output.warn(warning)
    arguments = vars(events).copy()
    arguments.update(settings)
    return estimate_correlations(**arguments, lags=lags, bin_width=widths)


@takes_model
@reads_events
def command(
    flags: ModelFlags,
    scale: Scale = None,
    lags: Lags = None,
    bin_width: BinWidth = None,
    events: EventFiles = None,
    start: Start = None,
    end: End = None,
    psi: Psi = None,
    blocks: Blocks = None,
    recover: Recover = False,
    summary: Summary = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
    *,
    source: DataSource,
) -> None:
    """Correlations C and D: exact for a model, estimated from events, or both side by side."""
    from qhawkes.numerics.correlations.exact import exact_correlations
    from qhawkes.numerics.correlations.inverse import check_even_grid, recover_kernel
    from qhawkes.numerics.correlations.norms import kernel_norms
    from qhawkes.numerics.correlations.result import checked_bins

    has_model = events is None or flags.given or scale is not None
    model = flags.model().as_qhawkes() if has_model else None
    time_scale = 1 if scale is None else positive(scale, "--scale")
    texts = options.given(start=start, end=end, psi=psi, blocks=blocks)
    settings = {name: exact(text, f"--{name}") for name, text in texts.items()}
    if settings and events is None:
        raise InputError("--start, --end, --psi and --blocks are for estimates: add --events FILE, or leave them out")
    if source.reading and events is None:
        flag = next(iter(source.reading)).replace("_", "-")
        raise InputError(f"--{flag} is for reading events: add --events FILE, or leave it out")
    if summary:
        if model is None or recover or any(flag is not None for flag in (events, lags, bin_width, plot)):
            raise InputError("--summary describes a model: give it only the model, --scale and --json")
        return output.show(kernel_norms(model, scale=time_scale), as_json=as_json)
    if lags is None:
        raise InputError("no lags: give --lags, such as 0.5,2,10, or ask for --summary")
    if events is not None and bin_width is None:
        raise InputError("an estimate needs bins: give --bin-width, at most the spacing of the lags")
    centres, widths = checked_bins(
        parse_grid(lags, "--lags"), parse_grid("0" if bin_width is None else bin_width, "--bin-width")
    )
    if recover:
        check_even_grid(centres, widths)
    result = None if model is None else exact_correlations(model, centres, bin_width=widths, scale=time_scale)
    if events is not None:
        estimate = _estimate(events, source, centres, widths, settings)
        result = estimate if result is None else estimate.beside(result)
    assert result is not None
    output.show(recover_kernel(result) if recover else result, as_json=as_json, plot=plot)
