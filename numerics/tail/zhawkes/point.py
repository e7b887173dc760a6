"""The point (n_H, n_Z, chi), which is all of a ZHawkes model that its tail depends on."""

from collections.abc import Sequence
from fractions import Fraction

from qhawkes.numerics.common.values import Number, non_negative, non_negative_or_infinite
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.zhawkes_part import zhawkes_part
from qhawkes.numerics.tail.zhawkes.bracket import Parameters
from qhawkes.theory.errors import InputError, NotConvergedError

Point = tuple[Fraction, Fraction, Number]  # exact; chi may be infinite
NAMES = ("hawkes_norm", "zumbach_norm", "chi")
SYMBOLS = ("n_H", "n_Z", "chi")
SMALLEST, LARGEST = 1e-15, 1e15  # tuned: within them, no product of parameters in the solvers overflows


def filled_from(model: Model | None, given: Sequence[object]) -> list[object]:
    """Return n_H, n_Z and chi as they were given, with the model's value for each that is None."""
    if model is None:
        return list(given)
    if (part := zhawkes_part(model)) is None or part.has_leverage:
        raise InputError(
            "this needs a ZHawkes model, with one exponential in each kernel and no leverage: "
            "for any other, use model_tail or 'qhawkes tail', and to sweep it, --vary"
        )
    return [getattr(part.model, name) if value is None else value for name, value in zip(NAMES, given, strict=True)]


def require_all(values: Sequence[object]) -> None:
    """Refuse a point that lacks a parameter."""
    if missing := [name for name, value in zip(NAMES, values, strict=True) if value is None]:
        raise InputError(f"{missing[0]} is missing: give a model, or all of hawkes_norm, zumbach_norm and chi")


def exact_point(model: Model | None, *given: object) -> Point:
    """Return (n_H, n_Z, chi) exactly, from the three values given and the model, or raise `InputError`."""
    n_h, n_z, chi = values = filled_from(model, given)
    require_all(values)
    return non_negative(n_h, "n_H"), non_negative(n_z, "n_Z"), non_negative_or_infinite(chi, "chi")


def float_point(point: Sequence[Number]) -> Parameters:
    """Return positive parameters as floats, or refuse those that would overflow the solvers."""
    n_h, n_z, chi = map(float, point)
    if not SMALLEST <= min(n_h, n_z, chi) <= max(n_h, n_z, chi) <= LARGEST:
        raise NotConvergedError(
            f"the solvers need each parameter between {SMALLEST:g} and {LARGEST:g}: give 0, or chi = inf, for a limit"
        )
    return n_h, n_z, chi
