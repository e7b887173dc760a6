"""The flags that give a model. They are the same in every command."""

from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qhawkes.numerics.cli.options import Command, Text, number_option, with_flags
from qhawkes.numerics.common.values import non_negative, positive
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.models.builtin import Model


@dataclass(frozen=True)
class ModelFlags:
    """The flags as they were typed."""

    nh: Annotated[Text, number_option("--nh", "Hawkes norm n_H.")] = None
    nz: Annotated[Text, number_option("--nz", "Zumbach norm n_Z.")] = None
    chi: Annotated[Text, number_option("--chi", "Ratio of time scales, 2 omega / beta, in place of a rate.")] = None
    beta: Annotated[Text, number_option("--beta", "Decay rate of the Hawkes kernel (default 1).")] = None
    omega: Annotated[Text, number_option("--omega", "Decay rate of the Zumbach kernel (default 1).")] = None
    baseline: Annotated[Text, number_option("--baseline", "Intensity without feedback (default 1).")] = None
    jumps: Annotated[Text, typer.Option("--jumps", metavar="LAW", help="Jump law: discrete (default), normal.")] = None
    kurtosis: Annotated[Text, number_option("--kurtosis", "Kurtosis of discrete jumps (default 1: +-psi).")] = None
    file: Annotated[Path | None, typer.Option("--model", metavar="FILE.toml", help="Read a model file.")] = None
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Give a parameter of the model another value. Repeatable."),
    ] = None

    @property
    def given(self) -> bool:
        """Whether any of the flags was typed."""
        return any(flag not in (None, []) for flag in astuple(self))

    def model(self) -> "Model":
        """Return the model that the flags describe: a `ZHawkes`, or whatever the model file holds."""
        model = self._described()
        return model.with_values(named_values(self.settings, "--set", "VALUE")) if self.settings else model

    def _described(self) -> "Model":
        from qhawkes.numerics.models.builtin import JumpLaw, ZHawkes

        if self.file is not None:
            if replace(self, file=None, settings=None).given:
                raise InputError(
                    "--model sets every parameter: leave out the other model flags, and use --set NAME=VALUE"
                )
            from qhawkes.numerics.models.reading import load_model

            return load_model(self.file)
        if self.nh is None or self.nz is None:
            raise InputError("no model: give --nh and --nz, or --model FILE.toml")
        beta = positive(1 if self.beta is None else self.beta, "--beta")
        omega = positive(1 if self.omega is None else self.omega, "--omega")
        if self.chi is not None:
            if self.beta is not None and self.omega is not None:
                raise InputError("--chi is 2 omega / beta: give at most two of --chi, --beta and --omega")
            chi = positive(self.chi, "--chi")
            beta, omega = (beta, chi * beta / 2) if self.omega is None else (2 * omega / chi, omega)
        return ZHawkes(
            hawkes_norm=non_negative(self.nh, "--nh"),
            zumbach_norm=non_negative(self.nz, "--nz"),
            hawkes_rate=beta,
            zumbach_rate=omega,
            baseline=1 if self.baseline is None else non_negative(self.baseline, "--baseline"),
            jumps=JumpLaw(
                name="discrete" if self.jumps is None else self.jumps,
                kurtosis=None if self.kurtosis is None else positive(self.kurtosis, "--kurtosis"),
            ),
        )


def named_values(texts: list[str], flag: str, what: str) -> dict[str, str]:
    """Return what follows each name in the uses of a flag, as in --set beta=2."""
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} takes NAME={what}, with no space around the sign, not {text[:40]!a}")
        if name in values:
            raise InputError(f"{flag} names {name[:40]!a} twice; give it once")
        values[name] = value
    return values


def takes_model(command: Command) -> Command:
    """Give a command the model flags. It receives them as one `ModelFlags`, in its argument `flags`."""
    return with_flags(command, "flags", ModelFlags.__annotations__, ModelFlags)
