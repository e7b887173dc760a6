"""`qhawkes fit`."""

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
from qhawkes.numerics.cli.output import progress, show, warn
from qhawkes.numerics.cli.reading_flags import BarFiles, DataSource, reads_bars
from qhawkes.numerics.common.estimate import with_error

_LAGS, _LONG_LAGS = 18, 60


@reads_bars
def command(
    files: BarFiles,
    lags: Annotated[int, typer.Option(help="Largest lag of the kernel, in bars.")] = _LAGS,
    long_lags: Annotated[int, typer.Option(help="Largest lag of the long diagonal; 0 leaves it out.")] = _LONG_LAGS,
    free: Annotated[
        bool, typer.Option(help="Fit the free kernel too. With --model, --free NAMES lists the parameters to fit.")
    ] = True,
    tail_fraction: Annotated[str, number_option("--tail-fraction", "Share of returns above the Hill cutoff.")] = "0.01",
    seed: Annotated[int, typer.Option(help="Seed for simulating the fitted model and its tail.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Save the fitted model.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    model: ModelFile = None,
    settings: Settings = None,
    free_names: Annotated[Texts, typer.Option(hidden=True)] = None,
    unit: Unit = None,
    burn_in: BurnIn = None,
    nights: Annotated[bool, typer.Option("--nights", help="With --model: let the state last over nights.")] = False,
    normalise: Annotated[bool, typer.Option("--normalise", help="With --model: normalise intraday bars.")] = False,
    bar: Annotated[Text, number_option("--bar", "With --model: a bar's length in a diffusion's time.")] = None,
    scale: Scale = None,
    only: Annotated[Text, typer.Option(metavar="SYMBOL", help="With --model: fit this symbol alone.")] = None,
    starts: Starts = None,
    no_checks: Annotated[bool, typer.Option("--no-checks", help="With --model: give the estimates alone.")] = False,
    horizons: Annotated[Text, typer.Option(metavar="LIST", help="With --model: forecast over so many bars.")] = None,
    *,
    source: DataSource,
) -> None:
    """Fit the feedback kernel to price bars, and compare its tail with theirs. Or fit a model file to their returns."""
    of_model = given(unit=unit, burn_in=burn_in, nights=nights, bar=bar, scale=scale, only=only, starts=starts)
    if model is not None:
        from qhawkes.numerics.market.modelfit.api import fit_returns

        refuse_unused(
            {"lags": lags != _LAGS, "long_lags": long_lags != _LONG_LAGS, "no_free": not free}, with_model=True
        )
        process, normalising = model_to_fit(model, settings, out, files), normalise or source.normalising
        with progress("fitting") as report:
            fitted = fit_returns(
                source.panel(files, quiet=True) if normalising else files,
                process,
                free=free_names or None,
                reading=None if normalising else source.reading,
                checks=not no_checks,
                tail_fraction=tail_fraction,  # type: ignore[arg-type]
                horizons=None if horizons is None else parse_grid(horizons, "--horizons"),
                seed=seed,
                progress=report,
                **of_model,
            )
        return finish(fitted, settings, out=out, plot=plot, as_json=as_json)
    of_model |= given(set=settings, free=free_names, normalise=normalise, no_checks=no_checks, horizons=horizons)
    refuse_unused(of_model, with_model=False)

    from qhawkes.numerics.market.fit.api import check_options, fit_market

    options = check_options(lags=lags, long_lags=long_lags, free=free, tail_fraction=tail_fraction, seed=seed)
    check_output(out, ".toml", files)
    panel = source.panel(files)
    with progress("fitting") as report:
        fit = fit_market(panel, **options, progress=report)
    if out is not None:
        from qhawkes.numerics.models.writing import save_model

        save_model(fit.model, out, note=fit.note)
    show(fit, as_json=as_json, plot=plot)
    if out is not None and fit.predicted:
        terms = len(getattr(fit.model.hawkes, "rates", ()))
        shape = (
            f"; it keeps {terms} exponentials for phi, so its nu differs from the predicted one" if terms > 1 else ""
        )
        warn(f"wrote {out}: `tail --model` takes it as exact, and leaves out the fit's error{shape}")
    elif out is not None and fit.qarch_tail:
        nu = with_error(fit.qarch_tail.nu, fit.qarch_tail.error)
        warn(f"wrote {out}: `tail --model` gives the tail of its continuum limit, and not the fitted QARCH's nu = {nu}")
