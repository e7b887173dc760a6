"""The options of one call for a tail exponent."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import Number, as_integer
from qhawkes.numerics.models.builtin import check_model
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from qhawkes.numerics.tail.groups import SolvedModel


@dataclass(kw_only=True)
class Continuation:
    """A run of models that differ in their values, and how thoroughly each is solved.

    Attributes
    ----------
    tolerance : float
        The relative error of a root at which refinement may stop, if that is earlier than usual.
    cross_checks : bool
        Whether the other methods are held against an accurate spectral root.
    may_simulate : bool
        If not, a tail whose conditions are not shown raises `UnconfirmedError`.
    last : SolvedModel or None
    """

    tolerance: float = 0.0
    cross_checks: bool = False
    may_simulate: bool = True
    last: SolvedModel | None = None


@dataclass(frozen=True, kw_only=True)
class TailRequest:
    """The `method`, and the `seed` and `effort` of what is simulated. `progress` is called with the fraction done.

    The `side` "upper" asks for the tail of X, "lower" for that of -X, and "both" for that of |X|. Only the method
    "simulation" takes a `scale`. A `continuation` starts the spectral method from its last model, and keeps this one.
    """

    method: str
    side: Literal["both", "upper", "lower"] = "both"
    scale: Number | None = None
    seed: int = 0
    effort: float = 1.0
    progress: Progress | None = None
    continuation: Continuation | None = None


def drawn_seed(seed: int | None) -> int:
    """Return a valid seed, or a new one."""
    return secrets.randbits(32) if seed is None else as_integer(seed, "seed")


def check_model_or_qarch(model: object, of: str | None) -> None:
    """Refuse what has no tail to ask for."""
    if not isinstance(model, QARCH):
        check_model(model)
    elif of is not None:
        raise InputError("the tail of a QARCH model is that of its variance: leave out `of`")
