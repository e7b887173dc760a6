"""`qhawkes simulate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.options import number_option
from qhawkes.numerics.cli.output import print_json, print_table, progress, warn
from qhawkes.numerics.common.estimate import with_error
from qhawkes.theory.errors import InputError

Text = str | None


def command(
    horizon: Annotated[str, number_option("--horizon", "Time to record, in the units of the kernels.")],
    nh: options.HawkesNorm = None,
    nz: options.ZumbachNorm = None,
    beta: options.HawkesRate = None,
    omega: options.ZumbachRate = None,
    baseline: options.Baseline = None,
    jumps: options.Jumps = None,
    kurtosis: options.Kurtosis = None,
    model_file: options.ModelFile = None,
    scale: Annotated[Text, number_option("--scale", "T: events come at the rate T lambda (default 1).")] = None,
    diffusion: Annotated[bool, typer.Option("--diffusion", help="Simulate the limit, T = infinity.")] = False,
    step: Annotated[Text, number_option("--step", "Time step of the diffusion.")] = None,
    scheme: Annotated[Text, typer.Option(metavar="NAME", help="For the diffusion: splitting (default), euler.")] = None,
    seed: Annotated[Text, number_option("--seed", "Without one, a seed is drawn and printed.")] = None,
    paths: Annotated[Text, number_option("--paths", "Independent paths (default 1).")] = None,
    burn_in: Annotated[Text, number_option("--burn-in", "Time to run before recording (default 0).")] = None,
    record: Annotated[
        Text, typer.Option(metavar="WHAT", help="statistics, events, grid or bars. --out keeps events by default.")
    ] = None,
    spacing: Annotated[Text, number_option("--spacing", "Time between grid points, or length of a bar.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the records to a .npz or .csv file.")] = None,
    psi: Annotated[Text, number_option("--psi", "Log-price of a unit jump in a CSV of bars (default 1e-4).")] = None,
    bar_seconds: Annotated[Text, number_option("--bar-seconds", "Seconds a bar in that CSV (default 300).")] = None,
    tolerance: Annotated[Text, number_option("--tolerance", "Relative error of power laws (default 1e-6).")] = None,
    event_limit: Annotated[
        Text, number_option("--event-limit", "Most events of a path (default: none if Tr K <= 1, else over 1e8).")
    ] = None,
    memory_limit: Annotated[Text, number_option("--memory-limit", "Most bytes of records (default 2e9).")] = None,
    threads: Annotated[Text, number_option("--threads", "Threads to use (default: one a core).")] = None,
    scheduler: Annotated[Text, typer.Option(metavar="ADDRESS", help="Run the paths on this Dask scheduler.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Simulate the jump process exactly, or its limit diffusion."""
    model = options.model_from(
        model_file, nh=nh, nz=nz, beta=beta, omega=omega, baseline=baseline, jumps=jumps, kurtosis=kurtosis
    )
    for_jumps = _given(scale=scale, tolerance=tolerance, event_limit=event_limit)
    for_diffusion = _given(step=step, scheme=scheme)
    for_bars = _given(psi=psi, bar_seconds=bar_seconds)
    if diffusion:
        _refuse(for_jumps, "is for the jump process: leave it out, or leave out --diffusion")
    else:
        _refuse(for_diffusion, "is for the diffusion: add --diffusion, or leave it out")
    if record != "bars" or out is None or out.suffix.lower() != ".csv":
        _refuse(for_bars, "is for a CSV of bars: add --record bars --out FILE.csv, or leave it out")
    options.check_plot(plot)

    from qhawkes.numerics.simulation.storage import check_destination, save_simulation

    if out is not None:
        check_destination(out, **for_bars)
    settings = _given(seed=seed, paths=paths, burn_in=burn_in, memory_limit=memory_limit, threads=threads)
    settings |= _what_to_record(record, spacing, horizon, out=bool(out), plot=bool(plot), diffusion=diffusion)

    from qhawkes.numerics.simulation.api import simulate, simulate_diffusion

    with ExitStack() as stack:
        if scheduler is not None:
            from qhawkes.numerics.common.executors import connect

            settings["executor"] = stack.enter_context(connect(scheduler))
        settings["progress"] = stack.enter_context(progress("simulating"))
        if diffusion:
            run = simulate_diffusion(model, horizon=horizon, **settings, **for_diffusion)  # type: ignore[arg-type]
        else:
            run = simulate(model, horizon=horizon, **settings, **for_jumps)  # type: ignore[arg-type]
    _print(run, as_json)
    if out is not None:
        save_simulation(run, out, **for_bars)
    if plot is not None:
        from qhawkes.numerics.plots.simulation import plot_simulation

        plot_simulation(run, plot)


def _given(**values: Text) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _refuse(given: dict[str, Any], reason: str) -> None:
    if given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} {reason}")


def _what_to_record(record: Text, spacing: Text, horizon: str, *, out: bool, plot: bool, diffusion: bool) -> dict:
    """Keep what the file or the plot needs, unless told otherwise. A grid has 2000 cells unless it has a spacing."""
    from qhawkes.numerics.common.values import positive

    if record is None:
        events = out and not diffusion and spacing is None
        record = "events" if events else "grid" if out or plot or spacing is not None else "statistics"
    if record == "grid" and spacing is None:
        return {"record": record, "spacing": positive(horizon, "horizon") / 2000}
    return {"record": record, "spacing": spacing}


def _print(run: Any, as_json: bool) -> None:
    if as_json:
        names = ("events", "mean_intensity", "mean_intensity_error", "seed", "horizon", "scale", "burn_in", "paths")
        print_json(
            {key: getattr(run, key) for key in (*names, "record", "method", "kernel_error", "parameters", "notes")}
        )
        return
    step = run.parameters.get("step") if run.scale == float("inf") else None
    rows = [
        ("step", f"{step:.6g}") if step else ("events", run.events),
        ("mean intensity", with_error(run.mean_intensity, run.mean_intensity_error)),
        ("paths", run.paths),
        ("horizon", f"{run.horizon:.15g}" + (f", after a burn-in of {run.burn_in:.15g}" if run.burn_in else "")),
        ("scale T", f"{run.scale:.15g}"),
        ("seed", run.seed),
        ("method", run.method),
    ]
    print_table(rows + ([("kernel error", f"{run.kernel_error:.2g} (relative)")] if run.kernel_error else []))
    for note in run.notes:
        warn(note)
