"""The model flags as `sweep` and `invert` read them: a parameter may be left out, and chi may be 0 or infinite."""

from dataclasses import replace
from typing import TYPE_CHECKING

from qhawkes.numerics.cli.model_flags import ModelFlags
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.models.builtin import Model


def partial_point(flags: ModelFlags) -> tuple["Model | None", dict[str, str | None]]:
    """Return the model file's model, if any, and the text of each of n_H, n_Z and chi that the other flags give."""
    from qhawkes.numerics.tail.zhawkes.point import exact_point

    typed = {"hawkes_norm": flags.nh, "zumbach_norm": flags.nz, "chi": flags.chi}
    rest = replace(flags, nh=None, nz=None, chi=None)
    if flags.file is not None:
        return rest.model(), typed
    if None not in (flags.chi, flags.beta, flags.omega):
        raise InputError("--chi is 2 omega / beta: give at most two of --chi, --beta and --omega")
    without_feedback = replace(rest, nh="0", nz="0").model()  # checks the flags that the tail does not depend on
    if flags.chi is None and (flags.beta is not None or flags.omega is not None):
        typed["chi"] = str(exact_point(without_feedback, None, None, None)[2])
    return None, typed
