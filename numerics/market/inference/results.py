"""What the results of fits, and their parts, have in common."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.theory.errors import QHawkesError

# An optional part of a fit: its name in the result, its name in a warning, and what makes it.
Check = tuple[str, str, Callable[[Progress], Any]]


class StatisticalResult(Result):
    """A dataclass of estimates. By default its JSON is its fields, save those that `repr` leaves out."""

    @property
    def error_kind(self) -> ErrorKind:
        """Errors are one standard error."""
        return "one sigma"

    def cautions(self) -> tuple[str, ...]:
        """Return the `warnings`, if it has any."""
        return getattr(self, "warnings", ())

    def _json(self) -> Mapping[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.repr}  # type: ignore[arg-type]


def run_checks(checks: Iterable[Check], progress: Progress) -> tuple[dict[str, Any], list[str]]:
    """Return the parts by name, and their warnings. A part that has no answer is left out, and a warning says why."""
    parts, warnings, waiting = {}, list[str](), list(checks)
    for place, (name, title, check) in enumerate(waiting):
        progress(place / len(waiting))
        try:
            part = parts[name] = check(part_of(progress, place / len(waiting), (place + 1) / len(waiting)))
            warnings += part.cautions() if isinstance(part, Result) else ()
        except QHawkesError as error:
            warnings.append(f"{title} is left out: {error}")
    progress(1.0)
    return parts, warnings


def bic(log_likelihood: float, parameters: int, observations: int) -> float:
    """Return Schwarz's Bayesian information criterion. Lower is better."""
    return parameters * math.log(observations) - 2 * log_likelihood


def estimate_text(value: float, error: float, why_no_error: str = "at its bound") -> str:
    """Format a parameter. One on a bound has no error, and the shape of a term that is absent has no value."""
    if math.isnan(value):
        return "undefined"
    return f"{value:.6g} ({why_no_error})" if math.isnan(error) else with_error(value, error)


def estimate_columns(estimates: Mapping[str, Any], errors: Mapping[str, Any]) -> dict[str, object]:
    """Return the table of estimates that are given by name."""
    standard_errors = [errors[name] for name in estimates]
    return {"parameter": list(estimates), "estimate": list(estimates.values()), "standard_error": standard_errors}


def attributes(part: object, names: str) -> dict[str, object]:
    """Return the attributes whose names are listed, with spaces between them."""
    return {name: getattr(part, name) for name in names.split()}
