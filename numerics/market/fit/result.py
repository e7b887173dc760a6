"""What the three fits of a kernel share as results."""

import math

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, Result


class FitResult(Result):
    """A maximum of a likelihood, with standard errors and warnings."""

    warnings: tuple[str, ...]

    @property
    def error_kind(self) -> ErrorKind:
        """Sandwich standard errors."""
        return "one sigma"

    def cautions(self) -> tuple[str, ...]:
        """Return the `warnings`."""
        return self.warnings


def estimate_text(value: float, error: float) -> str:
    """Format a parameter. One on a bound has no error, and the shape of a term that is absent has no value."""
    if math.isnan(value):
        return "undefined"
    return f"{value:.3g} (at its bound)" if math.isnan(error) else with_error(value, error)


def attributes(part: object, names: str) -> dict[str, object]:
    """Return the attributes whose names are listed, with spaces between them."""
    return {name: getattr(part, name) for name in names.split()}
