"""`qhawkes correlations`: C and D of a model or of events, and the kernel that they imply."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qhawkes.numerics.cli import options, output
from qhawkes.numerics.cli.grids import parse_grid
from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import exact, positive
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.correlations.inverse import RecoveredKernel
    from qhawkes.numerics.correlations.result import Correlations
    from qhawkes.numerics.models.builtin import QHawkes

_WIDEST_MATRIX = 4

Lags = Annotated[
    str | None, typer.Option("--lags", metavar="LIST", help="Such as 0.5,2,10 or 0:10:101 or 1:1e4:9:log.")
]
BinWidth = Annotated[
    str | None, typer.Option("--bin-width", metavar="LIST", help="Average over bins: one width, or one for each lag.")
]
EventsFile = Annotated[
    Path | None,
    typer.Option("--events", metavar="FILE", help="Estimate from a simulation (.npz), or a CSV of time and jump."),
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


def _summarise(model: QHawkes, *, as_json: bool) -> None:
    from qhawkes.numerics.models.positivity import check_positivity

    positivity, finite = check_positivity(model), model.trace < 1
    mean = model.mean_intensity if finite else math.inf
    norms = {"n_h": model.hawkes_norm, "n_z": model.zumbach_norm, "trace": model.trace}
    if as_json:
        output.print_json(norms | {"mean_intensity": mean, "finite_mean": finite, "positivity": vars(positivity)})
        return
    rows = [(label, f"{value:.12g}") for label, value in zip(("n_H", "n_Z", "Tr K"), norms.values(), strict=True)]
    stationarity = (
        "Tr K < 1 holds" if finite else "Tr K < 1 fails: no stationary state has a baseline and a finite mean"
    )
    rows += [("mean intensity", f"{mean:.12g}"), ("stationarity", stationarity)]
    output.print_table([*rows, ("positivity", f"{positivity.verdict}: {positivity.reason}")])


def _estimate(file: Path, lags: Array, widths: Array, settings: dict[str, Any]) -> Correlations:
    from qhawkes.numerics.correlations.estimators import estimate_correlations
    from qhawkes.numerics.correlations.events import read_events

    events = read_events(file)
    if events.end is not None and not all(0 <= settings.get(name, 0) <= events.end for name in ("start", "end")):
        raise InputError(f"--start and --end must be within the simulated 0 to {events.end:g}")
    return estimate_correlations(**(vars(events) | settings), lags=lags, bin_width=widths)


def _as_json(result: Correlations) -> dict[str, Any]:
    return {name: value for name, value in vars(result).items() if not name.startswith("_")} | {"blocks": result.blocks}


def _print_matrix(name: str, lags: Array, matrices: dict[str, tuple[Array, Array]]) -> None:
    """Print symmetric matrices with their errors: as a square if there is one and it is small, else a pair a line."""
    labels, size = [f"{lag:.10g}" for lag in lags], range(len(lags))
    cells = [[[with_error(v[i, j], e[i, j]) for j in size] for i in size] for v, e in matrices.values()]
    print()
    if len(cells) == 1 and len(lags) <= _WIDEST_MATRIX:
        output.print_table([(labels[i], *cells[0][i]) for i in size], header=(name, *labels))
    else:
        rows = [(labels[i], labels[j], *(matrix[i][j] for matrix in cells)) for i in size for j in size[i:]]
        output.print_table(rows, header=("lag 1", "lag 2", *(f"{name} {kind}".strip() for kind in matrices)))


def _print_correlations(results: dict[str, Correlations]) -> None:
    first = next(iter(results.values()))
    for result in results.values():
        mean = with_error(result.mean_intensity, result.mean_intensity_error)
        print(f"{result.method}; mean intensity {mean}")
    print()
    columns = {"lag": [f"{lag:.10g}" for lag in first.lags]}
    if first.bin_width.any():
        columns["bin width"] = [f"{width:.10g}" for width in first.bin_width]
    columns |= {f"C {kind}".strip(): list(map(with_error, r.C, r.C_error)) for kind, r in results.items()}
    output.print_table(zip(*columns.values(), strict=True), header=list(columns))
    _print_matrix("D", first.lags, {kind: (result.D, result.D_error) for kind, result in results.items()})


def _print_kernel(kernel: RecoveredKernel) -> None:
    values = map(with_error, kernel.hawkes, kernel.hawkes_error)
    output.print_table(zip((f"{lag:.10g}" for lag in kernel.lags), values, strict=True), header=("lag", "phi"))
    _print_matrix("K", kernel.lags, {"": (kernel.quadratic, kernel.quadratic_error)})


def _report(results: list[Correlations], *, recover: bool, plot: Path | None, as_json: bool) -> None:
    """Print the first result, or the kernel that it implies. A second one is the exact value of an estimate."""
    from qhawkes.numerics.correlations.inverse import recover_kernel

    result, reference = results[0], results[1] if len(results) > 1 else None
    kernel = recover_kernel(result) if recover else None
    if as_json:
        extras = {"exact": reference and _as_json(reference), "kernel": kernel and vars(kernel)}
        output.print_json(_as_json(result) | {name: extra for name, extra in extras.items() if extra})
    elif kernel:
        _print_kernel(kernel)
    else:
        _print_correlations({"estimated": result, "exact": reference} if reference else {"": result})
    if plot:
        from qhawkes.numerics.plots.correlations import plot_correlations, plot_kernel

        if kernel:
            plot_kernel(kernel, plot)
        else:
            plot_correlations(result, plot, exact=reference)


def command(
    nh: options.HawkesNorm = None,
    nz: options.ZumbachNorm = None,
    beta: options.HawkesRate = None,
    omega: options.ZumbachRate = None,
    baseline: options.Baseline = None,
    jumps: options.Jumps = None,
    kurtosis: options.Kurtosis = None,
    model_file: options.ModelFile = None,
    scale: Scale = None,
    lags: Lags = None,
    bin_width: BinWidth = None,
    events: EventsFile = None,
    start: Start = None,
    end: End = None,
    psi: Psi = None,
    blocks: Blocks = None,
    recover: Recover = False,
    summary: Summary = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Correlations C and D: exact for a model, estimated from events, or both side by side."""
    from qhawkes.numerics.correlations.exact import exact_correlations, kernel_model
    from qhawkes.numerics.correlations.inverse import check_even_grid
    from qhawkes.numerics.correlations.result import checked_bins

    flags = {
        "nh": nh,
        "nz": nz,
        "beta": beta,
        "omega": omega,
        "baseline": baseline,
        "jumps": jumps,
        "kurtosis": kurtosis,
    }
    has_model = events is None or any(flag is not None for flag in (model_file, scale, *flags.values()))
    model = kernel_model(options.model_from(model_file, **flags)) if has_model else None
    time_scale = 1 if scale is None else positive(scale, "--scale")
    texts = {"start": start, "end": end, "psi": psi, "blocks": blocks}
    settings = {name: exact(text, f"--{name}") for name, text in texts.items() if text is not None}
    if settings and events is None:
        raise InputError("--start, --end, --psi and --blocks are for estimates: add --events FILE, or leave them out")
    if summary:
        if model is None or recover or any(flag is not None for flag in (events, lags, bin_width, plot)):
            raise InputError("--summary describes a model: give it only the model, --scale and --json")
        return _summarise(model.at_scale(time_scale), as_json=as_json)
    if lags is None:
        raise InputError("no lags: give --lags, such as 0.5,2,10, or ask for --summary")
    if events is not None and bin_width is None:
        raise InputError("an estimate needs bins: give --bin-width, at most the spacing of the lags")
    centres, widths = checked_bins(
        parse_grid(lags, "--lags"), parse_grid("0" if bin_width is None else bin_width, "--bin-width")
    )
    if recover:
        check_even_grid(centres, widths)
    options.check_plot(plot)
    results = [] if model is None else [exact_correlations(model, centres, bin_width=widths, scale=time_scale)]
    if events is not None:
        results.insert(0, _estimate(events, centres, widths, settings))
    _report(results, recover=recover, plot=plot, as_json=as_json)
