"""`qhawkes phases`: how the correlations decay when the kernels are power laws."""

from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qhawkes.numerics.cli import options, output
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import exact, positive
from qhawkes.numerics.correlations.phases import NAMES, Phase, phase_exponents
from qhawkes.theory.errors import InputError, NotConvergedError

if TYPE_CHECKING:
    from qhawkes.numerics.correlations.slopes import Slopes

_FUNCTIONS = {
    "beta": "C(tau) ~ tau^-beta",
    "beta_prime": "D(tau, tau) ~ tau^-beta'",
    "rho": "D(tau, 2 tau) ~ tau^-2rho",
}


def _number(value: Fraction) -> str:
    """Write a short decimal if that is exact, and else the fraction as well."""
    text = f"{float(value):.10g}"
    return text if Fraction(text) == value else f"{value} ({float(value):.6g})"


def _as_json(phase: Phase, slopes: "Slopes | None") -> dict[str, Any]:
    result = vars(phase) | {
        "exact": {name: str(getattr(phase, name)) for name in NAMES},
        "on_boundary": bool(phase.boundaries),
    }
    if slopes:
        norms = {"passed": slopes.passed, "n_h": slopes.hawkes_norm, "n_z": slopes.zumbach_norm}
        result["verification"] = norms | {name: vars(curve) for name, curve in slopes.curves.items()}
    return result


def _print_phase(phase: Phase) -> None:
    memory = "long (beta < 1)" if phase.long_memory else "not long (beta >= 1)"
    output.print_table([("phase", phase.phase), ("memory", memory)])
    print()
    output.print_table(
        [
            (
                label,
                _number(getattr(phase, name)),
                _number(phase.published[name]),
                phase.formulas[name],
                _FUNCTIONS[name],
            )
            for name, label in NAMES.items()
        ],
        header=("exponent", "derived", "published", "formula", "meaning"),
    )
    print()
    output.print_table([(label, phase.dominant[name]) for name, label in NAMES.items()], header=("", "dominant term"))
    remarks = [f"On the boundary {line}. Logarithmic corrections are possible." for line in phase.boundaries]
    remarks += [f"Note: {note}." for note in phase.notes]
    if remarks:
        print("", *remarks, sep="\n")


def _print_slopes(slopes: "Slopes") -> None:
    print(f"\nLocal slopes of the exact solution, with n_H = {slopes.hawkes_norm:g} and n_Z = {slopes.zumbach_norm:g}:")
    rows = []
    for name, curve in slopes.curves.items():
        near = int(abs(curve.lags - 100).argmin())
        measured = (f"{with_error(curve.values[i], curve.errors[i])} at {curve.lags[i]:.2g}" for i in (near, -1))
        onset = "not reached" if curve.holds_from is None else f"{curve.holds_from:.2g}"
        rows.append((NAMES[name], f"{curve.predicted:.6g}", *measured, onset))
    output.print_table(
        rows, header=("exponent", "derived", "at a short lag", "at the last lag", "within 0.01 from lag")
    )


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
    options.check_plot(plot)
    phase, slopes = phase_exponents(**point), None
    if verify:
        from qhawkes.numerics.correlations.slopes import measure_slopes

        with output.progress("solving") as report:
            slopes = measure_slopes(**point, **settings, progress=report)
    if as_json:
        output.print_json(_as_json(phase, slopes))
    else:
        _print_phase(phase)
        if slopes:
            _print_slopes(slopes)
    if plot:
        from qhawkes.numerics.plots.phases import plot_phases

        plot_phases(phase, plot, slopes=slopes)
    if slopes and not slopes.passed:
        late = " and ".join(NAMES[name] for name, curve in slopes.curves.items() if curve.holds_from is None)
        raise NotConvergedError(
            f"{late} did not settle within 0.01 over the lags that could be resolved; slopes settle slowly near a "
            "boundary or for a small epsilon: raise --max-lag, or move the point"
        )
