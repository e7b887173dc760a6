"""Numbers as users give them: parsed exactly, and checked with a message that names the argument."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction

from qhawkes.theory.errors import InputError

Number = float | Fraction

# The exponent is bounded because Fraction("1e999999999") would compute that power of ten.
_DECIMAL = r"[+-]?(?:\d{1,300}\.?\d{0,300}|\.\d{1,300})(?:[eE][+-]?\d{1,3})?"
_RATIO = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", re.ASCII)


def exact(value: object, name: str) -> Fraction:
    """Return a finite number as a fraction. A float stands for its shortest decimal, so 0.1 is 1/10.

    >>> exact("6e-2", "n_z"), exact("1/3", "n_z"), exact(0.1, "n_z")
    (Fraction(3, 50), Fraction(1, 3), Fraction(1, 10))
    """
    number = None
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        number = Fraction(int(value.numerator), int(value.denominator))
    elif isinstance(value, str | Decimal | numbers.Real) and (match := _RATIO.fullmatch(str(value).strip())):
        denominator = Fraction(match[2] or 1)
        number = Fraction(match[1]) / denominator if denominator else None
    if number is None:
        raise InputError(f"{name} must be a finite number such as 0.5, 1/3 or 6e-2, not {repr(value)[:40]}")
    if number and not Fraction(1, 10**300) <= abs(number) <= 10**300:
        raise InputError(f"{name} is beyond double precision: give 0, or a size between 1e-300 and 1e300")
    return number


def non_negative(value: object, name: str) -> Fraction:
    """Return a finite number that is zero or more, as a fraction."""
    number = exact(value, name)
    if number < 0:
        raise InputError(f"{name} must be zero or positive, not {float(number):g}")
    return number


def non_negative_or_infinite(value: object, name: str) -> Number:
    """Like `non_negative`, but infinity is allowed and comes back as `math.inf`."""
    if isinstance(value, str | Decimal | float) and str(value).strip().lower().lstrip("+") in ("inf", "infinity"):
        return math.inf
    return non_negative(value, name)


def positive(value: object, name: str) -> Fraction:
    """Return a finite number above zero, as a fraction."""
    number = exact(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {float(number):g}")
    return number


def as_integer(value: object, name: str, *, least: int = 0, most: int | None = None) -> int:
    """Return a whole number in a range. 1e6 is accepted."""
    number = exact(value, name)
    if number.denominator != 1 or number < least or (most is not None and number > most):
        limits = f"at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number, {limits}, not {float(number):g}")
    return int(number)


def checked_effort(effort: Number) -> float:
    """Return a valid multiplier of the default amount of simulation."""
    value = float(positive(effort, "effort"))
    if not 0.1 <= value <= 1000:
        raise InputError(f"effort must be from 0.1 to 1000, not {value:g}")
    return value
