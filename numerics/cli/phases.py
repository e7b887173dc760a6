"""`qhawkes phases`: how the correlations decay when the kernels are power laws."""

from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options, output
from qhawkes.numerics.common.values import exact, positive
from qhawkes.numerics.correlations.phases import NAMES, phase_exponents
from qhawkes.theory.errors import InputError, NotConvergedError


def command(
    epsilon: Annotated[str, options.number_option("--epsilon", "The Hawkes kernel falls like t^(-1 - epsilon).")],
    delta: Annotated[str, options.number_option("--delta", "The Zumbach kernel falls like t^(-delta).")],
    critical: Annotated[bool, typer.Option("--critical", help="Take Tr K = 1.")] = False,
    verify: Annotated[bool, typer.Option("--verify", help="Solve the model, and measure its local slopes.")] = False,
    nh: Annotated[str | None, options.number_option("--nh", "With --verify: n_H (default 0.5, or 1 - n_Z).")] = None,
    nz: Annotated[
        str | None, options.number_option("--nz", "With --verify: n_Z (default 0.1, less if critical).")
    ] = None,
    max_lag: Annotated[
        str | None, options.number_option("--max-lag", "With --verify: last lag (default 1e30).")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Exponents beta, beta' and rho of the correlations, for power-law kernels."""
    point: dict[str, Any] = {
        "epsilon": exact(epsilon, "--epsilon"),
        "delta": exact(delta, "--delta"),
        "critical": critical,
    }
    flags = {"hawkes_norm": (nh, "--nh"), "zumbach_norm": (nz, "--nz"), "max_lag": (max_lag, "--max-lag")}
    settings: dict[str, Any] = {name: positive(text, flag) for name, (text, flag) in flags.items() if text is not None}
    if settings and not verify:
        raise InputError("--nh, --nz and --max-lag do not change the exponents: add --verify, or leave them out")
    if not verify:
        return output.show(phase_exponents(**point), as_json=as_json, plot=plot)
    from qhawkes.numerics.correlations.slopes import measure_slopes

    with output.progress("solving") as report:
        slopes = measure_slopes(**point, **settings, progress=report)
    output.show(slopes, as_json=as_json, plot=plot)
    if not slopes.passed:
        late = " and ".join(NAMES[name] for name, curve in slopes.curves.items() if curve.holds_from is None)
        raise NotConvergedError(
            f"{late} did not settle within 0.01 over the lags that could be resolved; slopes settle slowly near a "
            "boundary or for a small epsilon: raise --max-lag, or move the point"
        )
