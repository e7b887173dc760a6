"""Lists and grids of numbers, as they are typed on the command line."""

import math
from fractions import Fraction

from qhawkes.numerics.common.values import as_integer, exact, non_negative, non_negative_or_infinite, positive
from qhawkes.theory.errors import InputError

FORMS = "a number, a list a,b,c, an even grid start:stop:count, or a logarithmic one start:stop:count:log"


def _count(text: str, flag: str) -> int:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1:
        return 1
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(f"{flag} takes {FORMS}, not {text!r}")
    return as_integer(parts[2], f"the count of {flag}", least=1, most=1_000_000)


def grid_size(text: str, flag: str) -> int:
    """Return how many numbers the value of `flag` stands for, without making them."""
    return sum(_count(item, flag) for item in text.split(","))


def _piece(text: str, flag: str, signed: bool) -> list[float]:
    number = exact if signed else non_negative
    parts, count = [part.strip() for part in text.split(":")], _count(text, flag)
    if len(parts) == 1:
        return [float((non_negative_or_infinite if flag == "--chi" else number)(text, flag))]
    start, stop = ((positive if parts[3:] else number)(part, f"each end of {flag}") for part in parts[:2])
    if count == 1 and start != stop:
        raise InputError(f"a grid of one point cannot hold both ends of {flag}: give a count of 2 or more")
    shares = [Fraction(index, max(count - 1, 1)) for index in range(count)]
    if not parts[3:]:
        return [float(start + (stop - start) * share) for share in shares]  # exact, so that 0.3 is 0.3
    inner = [float(f"{10 ** ((1 - s) * math.log10(start) + s * math.log10(stop)):.14g}") for s in shares[1:-1]]
    return [float(start), *inner, float(stop)][:count]


def parse_grid(text: str, flag: str, *, signed: bool = False) -> list[float]:
    """Return the numbers that the value of `flag` stands for. They may be negative only if `signed`."""
    return [value for item in text.split(",") for value in _piece(item, flag, signed)]
