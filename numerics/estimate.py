"""Printing a number with its error."""

import math


def with_error(value: float, error: float) -> str:
    """Format a value to the place of its error, which is rounded up to two digits.

    >>> with_error(2.21298912, 3.21e-4), with_error(1234.5, 56), with_error(2.0, 0)
    ('2.21299 +- 0.00033', '1234 +- 56', '2')
    """
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:g}" if math.isinf(value) else f"{value:g} +- {error:g}"
    if error == 0:
        return f"{value:.15g}"
    place = math.floor(math.log10(error)) - 1
    bound = math.ceil(error / 10.0**place - 1e-9) * 10.0**place
    if value and not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{max(0, math.floor(math.log10(abs(value))) - place)}e} +- {bound:.2g}"
    return f"{value:.{max(0, -place)}f} +- {bound:.{max(2, place + 2)}g}"
