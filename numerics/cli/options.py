"""Options that several commands share. Numbers arrive as text, so that 1/3 stays exact."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qhawkes.numerics.common.values import non_negative, positive
from qhawkes.theory.errors import InputError


def number_option(flag: str, description: str) -> Any:
    """Declare an option whose value is a number such as 0.5, 1/3 or 6e-2."""
    return typer.Option(flag, metavar="NUMBER", help=description)


HawkesNorm = Annotated[str | None, number_option("--nh", "Hawkes norm n_H.")]
ZumbachNorm = Annotated[str | None, number_option("--nz", "Zumbach norm n_Z.")]
Chi = Annotated[str | None, number_option("--chi", "Ratio of time scales, chi = 2 omega / beta.")]
HawkesRate = Annotated[str | None, number_option("--beta", "Decay rate of the Hawkes kernel (default 1).")]
ZumbachRate = Annotated[str | None, number_option("--omega", "Decay rate of the Zumbach kernel (default 1).")]
Baseline = Annotated[str | None, number_option("--baseline", "Intensity without feedback (default 1).")]
Jumps = Annotated[str | None, typer.Option("--jumps", metavar="LAW", help="Jump law: discrete (default) or normal.")]
Kurtosis = Annotated[str | None, number_option("--kurtosis", "Kurtosis of discrete jumps (default 1: +-psi).")]
ModelFile = Annotated[Path | None, typer.Option("--model", metavar="FILE.toml", help="Read the model from a file.")]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw to a .png, .pdf or .svg file.")]


def model_from(
    file: Path | None,
    *,
    nh: str | None,
    nz: str | None,
    beta: str | None = None,
    omega: str | None = None,
    baseline: str | None = None,
    jumps: str | None = None,
    kurtosis: str | None = None,
) -> Any:
    """Return the model that the flags describe: a `ZHawkes`, or whatever the model file holds."""
    from qhawkes.numerics.models.builtin import JumpLaw, ZHawkes

    if file is not None:
        if any(flag is not None for flag in (nh, nz, beta, omega, baseline, jumps, kurtosis)):
            raise InputError("--model sets every parameter: leave out the other model flags, or edit the file")
        from qhawkes.numerics import load_model

        return load_model(file)
    if nh is None or nz is None:
        raise InputError("no model: give --nh and --nz, or --model FILE.toml")
    return ZHawkes(
        hawkes_norm=non_negative(nh, "--nh"),
        zumbach_norm=non_negative(nz, "--nz"),
        hawkes_rate=1 if beta is None else positive(beta, "--beta"),
        zumbach_rate=1 if omega is None else positive(omega, "--omega"),
        baseline=1 if baseline is None else non_negative(baseline, "--baseline"),
        jumps=JumpLaw(
            name="discrete" if jumps is None else jumps,
            kurtosis=None if kurtosis is None else positive(kurtosis, "--kurtosis"),
        ),
    )


def check_plot(path: Path | None) -> None:
    """Refuse a bad --plot before any work is done."""
    if path is not None:
        from qhawkes.numerics.plots.canvas import check_destination

        check_destination(path)
