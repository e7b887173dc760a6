"""The `invert` command."""

from contextlib import suppress
from typing import Annotated

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.output import print_json, print_table
from qhawkes.numerics.common.estimate import with_error
from qhawkes.theory.errors import NoAnswerError

_KEYS = {"hawkes_norm": "n_h", "zumbach_norm": "n_z", "chi": "chi"}


def command(
    nu: Annotated[str, options.number_option("--nu", "The cumulative tail exponent of returns that is wanted.")],
    nh: options.HawkesNorm = None,
    nz: options.ZumbachNorm = None,
    chi: options.Chi = None,
    as_json: options.Json = False,
) -> None:
    """Given nu and two of --nh, --nz and --chi, find the third, and the derivatives of nu there."""
    from qhawkes.numerics.tail.zhawkes.inverse import invert_tail, tail_gradient

    found = invert_tail(nu, hawkes_norm=nh, zumbach_norm=nz, chi=chi)  # type: ignore[arg-type]
    point = {name: getattr(found, name) for name in _KEYS}
    slopes: dict[str, tuple[float, float]] = {}
    with suppress(NoAnswerError):  # on an edge of the parameter space
        gradient = tail_gradient(**point)
        slopes = {
            key: (getattr(gradient, name), e) for (name, key), e in zip(_KEYS.items(), gradient.error, strict=True)
        }
    if as_json:
        print_json(
            {_KEYS[name]: value for name, value in point.items()}
            | {"nu": found.nu, "unknown": _KEYS[found.unknown], "error": found.error}
            | {"gradient": {key: pair[0] for key, pair in slopes.items()} or None}
            | {"gradient_error": {key: pair[1] for key, pair in slopes.items()} or None}
        )
        return
    rows = [
        (
            key,
            with_error(point[name], found.error if name == found.unknown else 0),
            "solved" if name == found.unknown else "given",
            with_error(*slopes[key]) if slopes else "none on or next to an edge",
        )
        for name, key in _KEYS.items()
    ]
    print_table(rows, header=("parameter", f"value for nu = {found.nu:.15g} (cumulative)", "", "d nu / d parameter"))
