"""`qhawkes calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from qhawkes.numerics.cli.fit_options import (
    BurnIn,
    ModelFile,
    Scale,
    Settings,
    Starts,
    Texts,
    Unit,
    check_output,
    finish,
    model_to_fit,
    refuse_unused,
)
from qhawkes.numerics.cli.grids import parse_grid
from qhawkes.numerics.cli.options import Json, Plot, Text, given, number_option
from qhawkes.numerics.cli.output import progress, show
from qhawkes.numerics.cli.reading_flags import DataSource, TickFiles, reads_ticks


@reads_ticks
def command(
    files: TickFiles,
    terms: Annotated[Text, number_option("--terms", "Exponentials in the Hawkes kernel (default: by BIC).")] = None,
    zumbach: Annotated[bool, typer.Option(help="Fit the Zumbach term; without it the model is linear Hawkes.")] = True,
    leverage: Annotated[bool, typer.Option("--leverage", help="Fit leverage too, at the Zumbach rate.")] = False,
    marks: Annotated[str, typer.Option(metavar="KIND", help="What of a change feeds back: signs or sizes.")] = "signs",
    pieces: Annotated[Text, number_option("--pieces", "Pieces of the day for the baseline (default: by BIC).")] = None,
    start: Annotated[Text, typer.Option(metavar="TIME", help="When observation began, if before the data.")] = None,
    end: Annotated[Text, typer.Option(metavar="TIME", help="When it ended: a number, or a date and time.")] = None,
    only: Annotated[Text, typer.Option(metavar="SYMBOL", help="Fit this symbol alone.")] = None,
    checks: Annotated[bool, typer.Option(help="Test the fit, and give its tail exponent.")] = True,
    shuffles: Annotated[Text, number_option("--shuffles", "Shuffles of the signs (default 199).")] = None,
    hold_out: Annotated[Text, number_option("--hold-out", "Last sessions to score apart (default a fifth).")] = None,
    bar: Annotated[Text, number_option("--bar", "Length of the bars whose returns are compared.")] = None,
    tail_fraction: Annotated[Text, number_option("--tail-fraction", "Share above the Hill cutoff (0.05).")] = None,
    horizons: Annotated[Text, typer.Option(metavar="LIST", help="Of the forecast, such as 60,300.")] = None,
    seed: Annotated[Text, number_option("--seed", "For the shuffles and the replicas (default 0).")] = None,
    threads: Annotated[Text, number_option("--threads", "Threads to use (default: one a core).")] = None,
    scheduler: Annotated[Text, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Save the fitted model.")] = None,
    intensity: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Save the intensity and the rescaled gap of each event.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
    model: ModelFile = None,
    settings: Settings = None,
    free: Annotated[Texts, typer.Option(metavar="NAMES", help="With --model: the parameters to fit.")] = None,
    kind: Annotated[Text, typer.Option(metavar="COLUMN", help="With --model: it names each row's event.")] = None,
    mark: Annotated[Text, typer.Option(metavar="COLUMN", help="With --model: it holds each row's mark.")] = None,
    unit: Unit = None,
    burn_in: BurnIn = None,
    scale: Scale = None,
    starts: Starts = None,
    *,
    source: DataSource,
) -> None:
    """Fit a QHawkes model, or a model file, to trades, quotes or times, by the exact likelihood of the events."""
    of_model = given(free=free or None, kind=kind, mark=mark, unit=unit, burn_in=burn_in, scale=scale, starts=starts)
    shared = given(
        pieces=pieces,
        start=start,
        end=end,
        only=only,
        checks=checks,
        bar=bar,
        tail_fraction=tail_fraction,
        horizons=None if horizons is None else parse_grid(horizons, "--horizons"),
        seed=seed,
    )
    built_in = given(terms=terms, leverage=leverage, shuffles=shuffles, hold_out=hold_out, threads=threads)
    if model is not None:
        from qhawkes.numerics.market.modelfit.api import fit_events

        built_in |= given(no_zumbach=not zumbach, marks=marks != "signs", scheduler=scheduler, intensity=intensity)
        refuse_unused(built_in, with_model=True)
        process = model_to_fit(model, settings, out, files)
        with progress("fitting") as report:
            fitted = fit_events(files, process, reading=source.reading, progress=report, **shared, **of_model)
        return finish(fitted, settings, out=out, plot=plot, as_json=as_json)
    refuse_unused(of_model | {"set": settings}, with_model=False)

    from qhawkes.numerics.common.executors import connect
    from qhawkes.numerics.market.events.api import calibrate
    from qhawkes.numerics.market.reading.inputs import find_files

    check_output(out, ".toml", files)
    check_output(intensity, ".csv", find_files(files, []))
    options = shared | built_in | given(zumbach=zumbach, marks=marks)
    with connect(scheduler) as executor:
        ticks = source.ticks(files)
        with progress("fitting") as report:
            fit = calibrate(ticks, **options, executor=executor, progress=report)
    if out is not None:
        fit.save(out)
    if intensity is not None:
        fit.save_events(intensity)
    show(fit, as_json=as_json, plot=plot)
