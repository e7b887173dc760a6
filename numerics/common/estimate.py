"""Printing a number with its error."""

import math
from decimal import ROUND_CEILING, Context, Decimal


def with_error(value: float, error: float) -> str:
    """Format a value to the place of its error, which is rounded up to two digits.

    >>> with_error(2.21298912, 3.21e-4), with_error(1234.5, 56), with_error(2.0, 0), with_error(0, 1e-300)
    ('2.21299 +- 0.00033', '1234 +- 56', '2', '0 +- 1.0e-300')
    """
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:g}" if math.isinf(value) else f"{value:g} +- {error:g}"
    if error == 0:
        return f"{value:.15g}"
    bound = Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{error:.11e}")
    place = bound.adjusted() - 1
    margin = f"{bound:.{max(0, -place)}f}" if -5 <= place < 8 else f"{float(bound):.1e}"
    if not value:
        return f"0 +- {margin}"
    if not 1e-4 <= max(abs(value), error) < 1e9:
        return f"{value:.{min(16, max(0, Decimal(float(value)).adjusted() - place))}e} +- {margin}"
    return f"{value:.{max(0, -place)}f} +- {margin}"
