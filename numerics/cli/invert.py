"""The `invert` command."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.model_flags import ModelFlags, takes_model
from qhawkes.numerics.cli.output import progress, show
from qhawkes.numerics.cli.point_flags import Seed, Vary, partial_point, varied
from qhawkes.numerics.common.values import exact, non_negative, positive
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.models.builtin import Model

_UNKNOWNS = {"nh": "hawkes_norm", "nz": "zumbach_norm", "chi": "chi"}
_TRIAL_NORM = "0.25"  # from which the search for a norm sets out


@takes_model
def command(
    flags: ModelFlags,
    nu: Annotated[
        str,
        options.number_option("--nu", "The cumulative exponent 2 mu that is wanted; 0 for the edge of stationarity."),
    ],
    unknown: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="NAME", help="With --model, the parameter to find; for ZHawkes also nh, nz, chi."
        ),
    ] = None,
    vary: Vary = None,
    within: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="The range to search (default: the parameter's bounds).")
    ] = None,
    of: options.Of = None,
    seed: Seed = None,
    as_json: options.Json = False,
) -> None:
    """Find the value of a parameter that gives a wanted nu, or the edge of stationarity. --vary follows that curve.

    For ZHawkes, give two of --nh, --nz and --chi to find the third, and the derivatives of nu there. --beta and --omega
    may stand for --chi. --model gives each parameter that is neither typed nor solved for.
    """
    given: dict[str, Any]
    model, given = partial_point(flags)
    is_plain = not (vary or options.given(within=within, of=of, seed=seed)) and non_negative(nu, "--nu") > 0
    if model is not None and unknown is None:
        raise InputError(f"say what to solve for: give --for and one of {', '.join(_choices(model))}")
    is_of_point = unknown is None or (unknown in _UNKNOWNS and (model is None or _is_zhawkes(model)))
    if is_of_point and is_plain:
        from qhawkes.numerics.tail.zhawkes.inverse import invert_tail

        show(invert_tail(nu, model, **given, unknown=_UNKNOWNS.get(unknown or "")), as_json=as_json)  # type: ignore[arg-type]
        return

    from qhawkes.numerics.study.inversion import invert_model

    if is_of_point and (model is None or unknown not in model.parameters):
        model, name, shown = _as_model(model, given, _UNKNOWNS.get(unknown or ""), has_more=bool(vary or of))
    else:
        model, name, shown = flags.model(), str(unknown), str(unknown)
    grids = varied(flags, vary) if vary else None
    with progress("invert") as report:
        rest = options.given(vary=grids, within=within and _ends(within), of=of, seed=seed)
        found = invert_model(model, nu=nu, unknown=name, progress=report, **rest)  # type: ignore[arg-type]
    show(replace(found, unknown=shown), as_json=as_json)


def _is_zhawkes(model: "Model") -> bool:
    from qhawkes.numerics.models.zhawkes_part import zhawkes_part

    return (part := zhawkes_part(model)) is not None and not part.has_leverage


def _choices(model: "Model") -> list[str]:
    return list(dict.fromkeys([*(_UNKNOWNS if _is_zhawkes(model) else ()), *model.parameters]))


def _as_model(
    model: "Model | None", given: dict[str, Any], unknown: str | None, *, has_more: bool
) -> tuple["Model", str, str]:
    """Return a point of ZHawkes as a model, with the name of the unknown in it and the name to show.

    Its Hawkes rate is 2, so that chi is its Zumbach rate.
    """
    from qhawkes.numerics.models.builtin import ZHawkes
    from qhawkes.numerics.tail.zhawkes.inverse import unknown_index
    from qhawkes.numerics.tail.zhawkes.point import NAMES, filled_from

    if has_more:
        raise InputError("--vary and --of use the model's own names: give the whole model, and such a name to --for")
    index = unknown_index(unknown, model, tuple(given.values()))
    n_h, n_z, chi = (
        value or _TRIAL_NORM if place == index else value
        for place, value in enumerate(filled_from(model, list(given.values())))
    )
    point = ZHawkes(hawkes_norm=n_h, zumbach_norm=n_z, hawkes_rate=2, zumbach_rate=positive(chi, "--chi"))  # type: ignore[arg-type]
    return point, NAMES[index].replace("chi", "zumbach_rate"), NAMES[index]


def _ends(text: str) -> list[float]:
    ends = [end.strip().lower() for end in text.split(":")]
    if len(ends) != 2:
        raise InputError(f"--within takes LOW:HIGH, such as 0:1 or 0:inf, not {text[:40]!a}")
    return [float(end if end.lstrip("+-") == "inf" else exact(end, "each end of --within")) for end in ends]
