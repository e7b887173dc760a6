"""The four limit formulas for a*, evaluated at given parameters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction

import numpy as np

from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.generated import limits
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.tail.zhawkes.point import LARGEST, SMALLEST, Point, exact_point


@dataclass(frozen=True)
class Limit(Result):
    """What one limit formula gives: an approximation, whose error is its distance from `tail_exponent`.

    `printed_a_star` is the value of the paper's formula for the same limit.

    Examples
    --------
    >>> tail_limits(hawkes_norm=0.5, zumbach_norm=0.25, chi=4)[0].name
    'chi -> inf'
    """

    name: str
    a_star: float
    mu: float
    printed_a_star: float

    @property
    def error_kind(self) -> ErrorKind:
        """The formula is evaluated exactly. How well it approximates the tail is not estimated."""
        return "none"

    def _blocks(self) -> Iterator[Block]:
        yield f"An approximation for {self.name}, of unknown accuracy here: compare it with tail_exponent."
        yield Rows(
            [
                (Formula("mu", r"\mu"), f"{self.mu:.6g}"),
                (Formula("a*", "a^*"), f"{self.a_star:.6g}"),
                ("a* by the paper's formula", f"{self.printed_a_star:.6g}"),
            ]
        )

    def _json(self) -> dict[str, object]:
        return asdict(self)


def _largest_root(polynomial: Sequence[float]) -> float:
    return float(max(np.roots(polynomial).real))


def tail_limits(
    model: Model | None = None,
    *,
    hawkes_norm: Number | None = None,
    zumbach_norm: Number | None = None,
    chi: Number | None = None,
) -> tuple[Limit, ...]:
    """Return the limit formulas that can be evaluated here, however far the parameters are from each limit.

    They are "chi -> 0" (to first order), "chi -> inf" (for n_Z < 1/3 and n_H + n_Z < 1), "n_H -> 0" (for n_Z < 1) and
    "n_Z -> 0". All need 0 < n_H < 1 and a positive, finite n_Z and chi. One that gives a negative a* is left out.
    The arguments are those of `tail_exponent`.

    Examples
    --------
    >>> last = tail_limits(hawkes_norm=0.8, zumbach_norm=0.001, chi=1)[-1]
    >>> last.name, round(last.a_star, 5), round(last.printed_a_star, 3)
    ('n_Z -> 0', 0.90983, 0.811)
    """
    return limits_at(exact_point(model, hawkes_norm, zumbach_norm, chi))


def limits_at(point: Point) -> tuple[Limit, ...]:
    """Return `tail_limits` at a point that is already checked."""
    n_h, n_z, chi = point
    if n_h >= 1 or not SMALLEST <= min(point) <= max(point) <= LARGEST:
        return ()
    zeroth, first, _ = limits.fast_hawkes(*point)
    pairs = {"chi -> 0": (zeroth + chi * first, limits.printed_fast_hawkes(*point))}
    if n_z < Fraction(1, 3) and n_h + n_z < 1:
        pairs["chi -> inf"] = limits.slow_hawkes(*point), limits.printed_slow_hawkes(*point)
    if n_z < 1:
        pairs["n_H -> 0"] = limits.weak_hawkes(*point), limits.printed_weak_hawkes(*point)
    growth = _largest_root([float(entry) for entry in limits.weak_zumbach_condition(*point)])
    if growth > 0:
        printed = _largest_root([float(entry) for entry in limits.printed_weak_zumbach_condition(*point)])
        pairs["n_Z -> 0"] = 1 / limits.weak_zumbach(Fraction(growth), *point) - 1, printed
    return tuple(
        Limit(name, float(ours), float(generated.exponent(ours, *point)), float(printed))
        for name, (ours, printed) in pairs.items()
        if 0 <= ours < math.inf
    )
