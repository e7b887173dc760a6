"""The model flags as `sweep` and `invert` read them: a parameter may be left out, and chi may be 0 or infinite."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from qhawkes.numerics.cli.grids import grid_size, parse_grid
from qhawkes.numerics.cli.model_flags import ModelFlags, named_values
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.models.builtin import Model

Vary = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="NAME=GRID", help="Give any parameter of the model a grid of values. Repeatable."),
]
Seed = Annotated[str | None, typer.Option(metavar="N", help="Seed of any particles and simulation (default 0).")]


def settings_of(flags: ModelFlags) -> dict[str, str]:
    """Return the text of each value that --set gives."""
    return named_values(flags.settings or [], "--set", "VALUE")


def varied(flags: ModelFlags, texts: list[str]) -> dict[str, list[float]]:
    """Return the values that --vary gives each parameter."""
    from qhawkes.numerics.study.zhawkes_points import check_count

    grids = named_values(texts, "--vary", "GRID")
    if both := [name for name in grids if name in settings_of(flags)]:
        raise InputError(f"{both[0][:40]!a} has both --set and --vary: leave one out")
    check_count(math.prod(grid_size(text, "--vary") for text in grids.values()))
    return {name: parse_grid(text, "--vary", signed=True) for name, text in grids.items()}


def partial_point(flags: ModelFlags) -> tuple["Model | None", dict[str, str | None]]:
    """Return the model file's model, if any, and the text of each of n_H, n_Z and chi that the other flags give."""
    from qhawkes.numerics.tail.zhawkes.point import exact_point

    typed = {"hawkes_norm": flags.nh, "zumbach_norm": flags.nz, "chi": flags.chi}
    rest = replace(flags, nh=None, nz=None, chi=None)
    settings = settings_of(flags)
    if flags.file is not None:
        return rest.model(), typed
    typed |= {name: settings[name] for name in ("hawkes_norm", "zumbach_norm") if name in settings}
    if None not in (flags.chi, flags.beta, flags.omega):
        raise InputError("--chi is 2 omega / beta: give at most two of --chi, --beta and --omega")
    without_feedback = replace(rest, nh="0", nz="0").model()  # checks the flags that the tail does not depend on
    if not settings.keys().isdisjoint(("hawkes_rate", "zumbach_rate")):  # As elsewhere, --set comes after the flags.
        typed["chi"] = str(exact_point(replace(flags, nh="0", nz="0").model(), None, None, None)[2])
    elif flags.chi is None and (flags.beta is not None or flags.omega is not None):
        typed["chi"] = str(exact_point(without_feedback, None, None, None)[2])
    return None, typed
