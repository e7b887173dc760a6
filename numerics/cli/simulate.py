"""`qhawkes simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.options import Text, given, number_option
from qhawkes.numerics.cli.output import progress, show
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.theory.errors import InputError

# The cells of a grid that has no spacing: enough to draw a path, or few enough to read as a table.
_CELLS_OF_A_PATH, _CELLS_OF_A_TABLE = 2000, 10


@takes_model
def command(
    flags: ModelFlags,
    horizon: Annotated[str, number_option("--horizon", "Time to record, in the units of the model.")],
    scale: Annotated[Text, number_option("--scale", "T: events come at the rate T lambda (default 1).")] = None,
    diffusion: Annotated[bool, typer.Option("--diffusion", help="Simulate the limit, T = infinity.")] = False,
    of: Annotated[Text, typer.Option("--of", metavar="EXPR", help="What to observe (default: the model's).")] = None,
    step: Annotated[Text, number_option("--step", "Time step of the diffusion, or of a model with noise.")] = None,
    scheme: Annotated[Text, typer.Option(metavar="NAME", help="For the diffusion: splitting (default), euler.")] = None,
    seed: Annotated[Text, number_option("--seed", "Without one, a seed is drawn and printed.")] = None,
    paths: Annotated[Text, number_option("--paths", "Independent paths (default 1).")] = None,
    burn_in: Annotated[Text, number_option("--burn-in", "Time to run before recording (default 0).")] = None,
    record: Annotated[
        Text, typer.Option(metavar="WHAT", help="statistics, events, grid or bars. --out keeps events by default.")
    ] = None,
    spacing: Annotated[Text, number_option("--spacing", "Time between grid points, or length of a bar.")] = None,
    across_paths: Annotated[
        bool, typer.Option("--across-paths", help="Print each variable's mean and deviation over the paths, by time.")
    ] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the records to a .npz or .csv file.")] = None,
    psi: Annotated[Text, number_option("--psi", "Log-price of a unit jump in a CSV of bars (default 1e-4).")] = None,
    bar_seconds: Annotated[Text, number_option("--bar-seconds", "Seconds a bar in that CSV (default 300).")] = None,
    tolerance: Annotated[Text, number_option("--tolerance", "Relative error of long kernels (default 1e-6).")] = None,
    event_limit: Annotated[
        Text, number_option("--event-limit", "Most events of a path (default: none if Tr K <= 1, else over 1e8).")
    ] = None,
    memory_limit: Annotated[Text, number_option("--memory-limit", "Most bytes of records (default 2e9).")] = None,
    threads: Annotated[Text, number_option("--threads", "Threads to use (default: one a core).")] = None,
    scheduler: Annotated[Text, typer.Option(metavar="ADDRESS", help="Run the paths on this Dask scheduler.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a model, with exact events, or its limit diffusion."""
    model = flags.model()
    for_jumps, for_diffusion = given(scale=scale, event_limit=event_limit), given(scheme=scheme)
    for_bars = given(psi=psi, bar_seconds=bar_seconds)
    to_csv = out is not None and out.suffix.lower() == ".csv"
    if diffusion:
        _refuse(for_jumps, "is for the jump process: leave it out, or leave out --diffusion")
    else:
        _refuse(for_diffusion, "is for the diffusion: add --diffusion, or leave it out")
    if record != "bars" or not to_csv:
        _refuse(for_bars, "is for a CSV of bars: add --record bars --out FILE.csv, or leave it out")
    if across_paths and (record not in (None, "grid") or as_integer(paths or 1, "paths") < 2):
        raise InputError("--across-paths needs the grid of two paths or more: give --paths, and leave out --record")

    from qhawkes.numerics.common.executors import connect
    from qhawkes.numerics.simulation.api import has_events, simulate, simulate_diffusion
    from qhawkes.numerics.simulation.storage import check_columns, check_destination, save_simulation

    if record is None and spacing is None and out is not None and not (diffusion or across_paths) and has_events(model):
        record = "events"
    elif record is None:
        record = "grid" if out or plot or across_paths or spacing is not None else "statistics"
    settings = given(of=of, step=step, seed=seed, paths=paths, burn_in=burn_in, spacing=spacing, record=record)
    settings |= given(horizon=horizon, tolerance=tolerance, memory_limit=memory_limit, threads=threads)
    settings |= for_jumps | for_diffusion
    if record == "grid" and spacing is None:
        settings["spacing"] = positive(horizon, "horizon") / (_CELLS_OF_A_TABLE if across_paths else _CELLS_OF_A_PATH)
    if out is not None:
        check_destination(out, inputs=[flags.file] if flags.file else [], **for_bars)
    if to_csv:
        check_columns(model, record=record, of=of)

    with connect(scheduler) as executor, progress("simulating") as report:
        simulator = simulate_diffusion if diffusion else simulate
        run = simulator(model, executor=executor, progress=report, **settings)  # type: ignore[operator]
    try:
        if out is not None:
            save_simulation(run, out, **for_bars)
    finally:  # a file that cannot be written does not lose the summary and the seed
        show(run.across_paths() if across_paths else run, as_json=as_json, plot=plot)


def _refuse(typed: dict[str, Any], reason: str) -> None:
    if typed:
        raise InputError(f"--{next(iter(typed)).replace('_', '-')} {reason}")
