"""The `tail` command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.output import progress, show
from qhawkes.numerics.cli.point_flags import partial_point, settings_of
from qhawkes.numerics.common.files import check_writable
from qhawkes.numerics.common.values import as_integer, non_negative, non_negative_or_infinite, positive
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.common.values import Number
    from qhawkes.numerics.models.builtin import Model
    from qhawkes.numerics.tail.result import ModelTail

_GENERAL_METHODS = ("spectral", "moments", "particles", "simulation")
_PROOF_DIGITS = 12
_METHODS = "auto (default), spectral, moments, particles or simulation. For ZHawkes also shooting, fraction or series."


@takes_model
def command(
    flags: ModelFlags,
    of: options.Of = None,
    digits: Annotated[str | None, typer.Option(metavar="N", help="Give N significant digits, up to 100.")] = None,
    method: Annotated[str, typer.Option(metavar="M", help=_METHODS, show_default=False)] = "auto",
    seed: Annotated[str | None, typer.Option(metavar="N", help="Seed of the particles and the simulation.")] = None,
    effort: Annotated[str, options.number_option("--effort", "Multiplies the particles or the simulation.")] = "1",
    scale: Annotated[
        str | None, options.number_option("--scale", "With --method simulation, the scale T (default: the limit).")
    ] = None,
    prove: Annotated[
        Path | None, typer.Option("--prove", metavar="FILE.json", help="Prove mu of ZHawkes, and save the certificate.")
    ] = None,
    gradient: Annotated[bool, typer.Option("--gradient", help="Also give d mu / d parameter, for each.")] = False,
    covariance: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="That of the parameters: give the gradient and mu's standard error."),
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Solve for the tail exponents mu and nu of any model.

    --plot draws the simulated far tail beside mu or, with the solver for ZHawkes, F(u) and G(x).
    """
    from qhawkes.numerics.models.zhawkes_part import zhawkes_part

    chosen_seed = None if seed is None else as_integer(seed, "--seed")
    wanted_digits = None if digits is None else as_integer(digits, "--digits", least=1)
    work = float(positive(effort, "--effort"))
    if scale is not None and method != "simulation":
        raise InputError("--scale needs --method simulation: add it, or leave out --scale for the limit")
    if gradient or covariance is not None:
        if options.given(digits=digits, prove=prove, plot=plot) or method != "auto" or work != 1:
            raise InputError(
                "--gradient has its own method: leave out --digits, --effort, --method, --plot and --prove"
            )
        _differentiate(flags.model(), of, covariance, chosen_seed or 0, as_json)
        return
    if prove is not None:
        if of is not None or plot is not None or method != "auto":
            raise InputError("--prove has its own method, and is about the intensity: leave out --of, --method, --plot")
        _prove(flags, check_writable(prove, suffixes=[".json"]), wanted_digits, as_json)
        return
    if of is None and method not in _GENERAL_METHODS:
        model, point = _model_or_point(flags)
        if model is None or ((part := zhawkes_part(model)) and not part.has_leverage):
            from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent

            with progress("tail") as report:
                exponent = tail_exponent(model, **point, digits=wanted_digits, method=method, progress=report)
            show(exponent, as_json=as_json, plot=plot)
            return
    else:
        model = flags.model()
    if digits is not None:
        raise InputError(
            "--digits needs the solver for ZHawkes, with no leverage, --of or other --method: leave it out"
        )

    from qhawkes.numerics.tail.api import model_tail

    with progress("tail") as report:
        at = None if scale is None else positive(scale, "--scale")
        tail = model_tail(model, of=of, method=method, scale=at, seed=chosen_seed, effort=work, progress=report)
    try:
        if plot is not None:
            _draw(tail, model, plot, of=of, seed=chosen_seed, effort=work)
    finally:
        show(tail, as_json=as_json)


def _differentiate(model: "Model", of: str | None, covariance: Path | None, seed: int, as_json: bool) -> None:
    from qhawkes.numerics.study.files import read_covariance
    from qhawkes.numerics.study.gradient import model_gradient

    matrix = None if covariance is None else read_covariance(covariance, list(model.parameters))
    with progress("gradient") as report:
        slopes = model_gradient(model, of=of, covariance=matrix, seed=seed, progress=report)
    show(slopes, as_json=as_json)


def _draw(tail: "ModelTail", model: "Model", path: Path, *, of: str | None, seed: int | None, effort: float) -> None:
    """Draw the simulation on which a tail rests, or else a new one."""
    from qhawkes.numerics.plots.canvas import save_figure
    from qhawkes.numerics.plots.simulated_tail import plot_simulated_tail
    from qhawkes.numerics.simulation.splitting.api import simulate_tail

    with progress("simulation") as report:
        run = tail.simulation or simulate_tail(model, of=of, seed=seed, effort=effort, progress=report)
    save_figure(plot_simulated_tail(run, mu=None if tail.method == "simulation" else tail.mu), path)


def _model_or_point(flags: ModelFlags) -> tuple["Model | None", dict[str, "Number"]]:
    """Return the model of a file, or else the point (n_H, n_Z, chi), where chi may be 0 or infinite."""
    if flags.file is not None:
        return flags.model(), {}
    _, typed = partial_point(flags)
    if None in typed.values():
        raise InputError("give all of --nh, --nz and --chi (or --beta and --omega), or --model FILE.toml")
    # The point has no baseline of its own. This model carries one, and the point replaces its other parameters.
    has_baseline = flags.baseline is not None or "baseline" in settings_of(flags)
    carrier = replace(flags, nh="0", nz="0", chi=None).model() if has_baseline else None
    return carrier, {
        "hawkes_norm": non_negative(typed["hawkes_norm"], "--nh"),
        "zumbach_norm": non_negative(typed["zumbach_norm"], "--nz"),
        "chi": non_negative_or_infinite(typed["chi"], "--chi"),
    }


def _prove(flags: ModelFlags, path: Path, digits: int | None, as_json: bool) -> None:
    from qhawkes.numerics.tail.proof.api import prove_tail

    model, point = _model_or_point(flags)
    with progress("proof") as report:
        proof = prove_tail(model, **point, digits=digits or _PROOF_DIGITS, progress=report)
    proof.save(path)
    show(proof, as_json=as_json)
