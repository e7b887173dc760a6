"""The flags with which `fit` and `calibrate` take a model file, and the end of such a fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qhawkes.numerics.cli.model_flags import ModelFlags, named_values
from qhawkes.numerics.cli.options import Text, number_option
from qhawkes.numerics.cli.output import show, warn
from qhawkes.numerics.common.files import check_writable
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.market.modelfit.result import ModelFit
    from qhawkes.numerics.models.builtin import Model

Texts = list[str] | None
ModelFile = Annotated[Path | None, typer.Option("--model", metavar="FILE.toml", help="Fit this model file.")]
Settings = Annotated[
    Texts, typer.Option("--set", metavar="NAME=VALUE", help="With --model: a fixed or starting value. Repeatable.")
]
Unit = Annotated[Text, number_option("--unit", "With --model: the change of the log price that is 1 in the model.")]
BurnIn = Annotated[Text, number_option("--burn-in", "With --model: first observations that only move the state.")]
Scale = Annotated[Text, number_option("--scale", "With --model: the T at which it is fitted (default 1).")]
Starts = Annotated[Text, number_option("--starts", "With --model: starts of the search (default 4).")]


def refuse_unused(given: Mapping[str, Any], *, with_model: bool) -> None:
    """Refuse the first flag that has a value, where it would do nothing."""
    for name, value in given.items():
        if value is not None and value is not False and value != []:
            flag = f"--{name.replace('_', '-')}"
            if with_model:
                raise InputError(f"{flag} is for the built-in fit: leave it out, or leave out --model")
            raise InputError(f"{flag} is for the fit of a model file: give --model FILE.toml, or leave it out")


def check_output(path: Path | None, suffix: str, inputs: list[Path]) -> None:
    """Refuse a file of another kind, one that cannot be written, and one that the run reads."""
    if path is not None and check_writable(path, suffixes=[suffix], inputs=inputs).suffix.lower() != suffix:
        raise InputError(f"cannot write {path}: end its name with {suffix}")


def model_to_fit(file: Path, settings: Texts, out: Path | None, inputs: list[Path]) -> "Model":
    """Read the model, and refuse an --out that cannot be written or would replace it."""
    check_output(out, ".toml", [*inputs, file])
    return ModelFlags(file=file, settings=settings).model()


def finish(fit: "ModelFit", settings: Texts, *, out: Path | None, plot: Path | None, as_json: bool) -> None:
    """Save the model, and show the fit even if that fails."""
    try:
        if out is not None:
            fit.save(out)
    finally:
        show(fit, as_json=as_json, plot=plot)
    if moved := [name for name in named_values(settings or [], "--set", "VALUE") if name in fit.estimates]:
        warn(f"--set gave {', '.join(moved)} only a starting value: to keep it fixed, name the others in --free")
    if out is not None:
        saved = {name: float(fit.model.parameters[name]) for name in fit.estimates}
        if short := [name for name, value in fit.estimates.items() if abs(saved[name] - value) > 1e-9 * abs(value)]:
            warn(f"{out} has {', '.join(short)} to fewer than ten digits, as the limits of a model file ask")
